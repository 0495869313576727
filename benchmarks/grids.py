"""The paper's grids on two ranks, in units of the plain method's time T from the same run.

    python benchmarks/grids.py [recipe] [large] [growth] [jarlebring]

All four parts take about ten minutes and 12 GB. Run it on an idle machine.
"""

import sys

import numpy as np
import plain
from timing import REFERENCES, describe, distance, judge, timed, values

PAPER = REFERENCES["tausch_paper"]["gamma"]


def grid(nx, *options, nz=None, ranks=2, case="tausch"):
    nz = nz or nx + 1
    run = timed("solve", case, "--nx", nx, "--nz", nz, *options, ranks=ranks)
    return describe(f"{case} {nx}x{nz} on {ranks} {' '.join(map(str, options))}".rstrip(), run)


def recipe():
    rounds = [(grid(640), grid(640, ranks=1)) for _ in range(4)]  # in turns, so that noise strikes both
    two, one = (min(runs, key=lambda run: run["wall"]) for runs in zip(*rounds, strict=True))
    paper = grid(640, "--shift=-3-3.141592653589793j", "--steps", 100, "--extraction", "hessenberg")
    judge("error in gamma", distance(values(two), REFERENCES["tausch_grid"]["gamma"]["640x641"]), 2e-9)
    judge("steps", two["steps"], 45)
    # The recipe is not charged for the projection, which only estimates its error here.
    bare = paper["wall"] - paper["seconds"]["project"] - paper["seconds"]["extract"]
    judge("the paper's recipe over the default", bare / two["wall"], at_least=2)
    judge("one rank over two", one["wall"] / two["wall"], at_least=1.3)
    judge("GB", two["peak_memory_mb"] / 1000, 2.5)


def large():
    unit, found = plain.measure()
    print(f"T = {unit:.1f} s, with an error of {distance(found, PAPER['640x641']):.0e} against Table 1")
    fourier, mumps = (grid(1280, "--linear-solver", name) for name in ("fourier", "mumps"))
    judge("Fourier over T", fourier["wall"] / unit, 0.4)
    judge("MUMPS over T", mumps["wall"] / unit, 1)
    judge("difference in gamma", distance(values(fourier), values(mumps)), 3e-9)
    finest = grid(3000)
    judge("time over T", finest["wall"] / unit, 3)
    judge("GB", finest["peak_memory_mb"] / 1000, 12)
    judge("distance from Table 1", distance(values(finest), PAPER["3000x3001"]), 6e-8)
    grid(1800, "--linear-solver", "mumps")


def growth():
    options = "--linear-solver", "fourier"
    runs = [grid(nx, *options, nz=nz) for nx, nz in ((640, 640), (1280, 1280), (3000, 3003))]
    n, wall, memory = (np.array([run[key] for run in runs]) for key in ("n", "wall", "peak_memory_mb"))
    for label, scaled in (("time / (n log n)", wall / n / np.log(n)), ("memory / n", memory / n)):
        judge(f"{label}, largest grid over smallest", scaled[-1] / scaled[0], 1)
    print(f"  a prime nz costs {grid(3000, *options)['wall'] / wall[-1]:.2f} times as much")
    largest = [grid(1280, *options, ranks=ranks)["largest_rank_memory_mb"] for ranks in (1, 2, 4)]
    judge(
        "the largest rank's memory, after over before a doubling",
        max(np.divide(largest[1:], largest[:-1])),
        1,
    )


def jarlebring():
    runs = [grid(640, "--linear-solver", name, case="jarlebring") for name in ("fourier", "mumps")]
    judge("modes missed or added", sum(abs(len(run["modes"]) - 10) for run in runs), 0)
    judge("difference in gamma", distance(*map(values, runs)), 3e-9)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recipe, large, growth, jarlebring)}
    for name in sys.argv[1:] or parts:
        parts[name]()
