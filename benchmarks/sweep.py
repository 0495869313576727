"""What a 191-point sweep costs, in single `solve` commands, as a ratio from one run.

    python benchmarks/sweep.py [--ranks 2] [--rounds 1] [--cpu]

Both are whole processes, start-up included, and the solve runs on one rank. Each time is the median of its
runs. With `--cpu`, for a busy machine, the time is the processor's, divided by the number of ranks; waiting
ranks use the processor too, so there --ranks 1 is the fairer figure.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import time

SOLVE = ["solve", "soi-coupler"]
SWEEP = ["sweep", "soi-coupler", "--vary", "period=0.25:0.63:191"]
OPEN_MPI = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def processor_time():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(arguments, ranks, cpu):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    clock = processor_time if cpu else time.perf_counter
    start = clock()
    done = subprocess.run(
        [*launcher, sys.executable, "-m", "pwtiar", *arguments, "--json"],
        env=OPEN_MPI | dict(os.environ),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return (clock() - start) / (ranks if cpu else 1), json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--cpu", action="store_true")
    options = parser.parse_args()
    solves, sweeps = [], []
    for _ in range(options.rounds):
        solves += [timed(SOLVE, 1, options.cpu)[0] for _ in range(3)]
        seconds, document = timed(SWEEP, options.ranks, options.cpu)
        sweeps.append(seconds)
        solves += [timed(SOLVE, 1, options.cpu)[0] for _ in range(3)]
        if len(document["branches"]) != 1 or None in document["branches"][0]:
            sys.exit("the sweep did not give one whole branch")
    solve, sweep = statistics.median(solves), statistics.median(sweeps)
    print(f"solve {solve:.2f} s; sweep on {options.ranks} ranks {sweep:.1f} s, or {sweep / solve:.1f} solves")


if __name__ == "__main__":
    main()
