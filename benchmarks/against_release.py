"""Time and memory against another checkout, such as the last release's, in turns.

python benchmarks/against_release.py OTHER_CHECKOUT
"""

import sys
import time

import timing

SECONDS = 45  # of turns for each command, whose quickest runs count
COMMANDS = [
    (1, "solve soi-coupler"),
    (1, "solve tausch --accuracy 1e-10"),
    (1, "solve jarlebring --accuracy 1e-4"),
    (2, "solve tausch --nx 640 --nz 641"),
    (2, "solve tausch --nx 1280 --nz 1281 --linear-solver fourier"),
    (2, "solve jarlebring --nx 160 --nz 161"),
    (2, "solve jarlebring --nx 400 --nz 401"),
    (2, "sweep soi-coupler --vary period=0.25:0.63:191"),
]

if __name__ == "__main__":
    for ranks, command in COMMANDS:
        runs = {sys.argv[1]: [], str(timing.ROOT): []}
        started = time.perf_counter()
        while time.perf_counter() - started < SECONDS:
            for checkout, done in runs.items():
                timing.MPI_SETTINGS["PYTHONPATH"] = checkout
                done.append(timing.timed(*command.split(), ranks=ranks))
        (old, new), (before, after) = (
            [min(run[key] for run in done) for done in runs.values()] for key in ("wall", "peak_memory_mb")
        )
        print(
            f"{command}, {ranks} ranks: {old:.2f} s to {new:.2f} s ({new / old:.2f}), "
            f"{before:.0f} MB to {after:.0f} MB ({after / before:.2f})",
            flush=True,
        )
