"""The busiest rank's share of the work, when groups of ranks share classes, pieces and points.

    python benchmarks/shares.py [sweep] [bands] [antenna] [--ranks 1,8,64]

The work is counted and not timed, so the figures hold on any number of cores. A rank's work is the number of
matrix rows that it holds, summed over all meshes that it helps to solve. Each rank takes about 100 MB.
"""

import argparse
import subprocess
import sys
from unittest import mock

from timing import MPI_SETTINGS

import pwtiar
from pwtiar.fem.operator import CellOperator
from pwtiar.parallel.comm import Comm

WORK = {
    "sweep": lambda: pwtiar.sweep("soi-coupler", "period=0.6:0.66:129", accuracy=1e-2),
    "bands": lambda: pwtiar.resonances("sidewall-bragg", "k=0.485:0.5:8"),
    "antenna": lambda: pwtiar.solve("sidewall-antenna"),
}


def count(name):
    rows = []
    assemble = CellOperator.__init__

    def counted(operator, *arguments):
        assemble(operator, *arguments)
        rows.append(operator.rows.count)

    with mock.patch.object(CellOperator, "__init__", counted):
        result = WORK[name]()
    comm = Comm.of()
    by_rank = comm.collect(sum(rows))
    if comm.rank == 0:
        print(
            f"{name:8} {comm.size:5} {sum(map(bool, by_rank)):7} {sum(by_rank):9,} {max(by_rank):9,}"
            f" {max(by_rank) / sum(by_rank):7.1%} {result.converged!s:>9}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("work", nargs="*", help=", ".join(WORK))
    parser.add_argument("--ranks", default="1,8,64")
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.launched:
        for name in arguments.work or WORK:
            count(name)
        return
    print("work     ranks working      rows   busiest   share converged", flush=True)
    for ranks in arguments.ranks.split(","):
        command = ["mpiexec", "-n", ranks, sys.executable, *sys.argv, "--launched"]
        subprocess.run(command, env=MPI_SETTINGS, check=True)


if __name__ == "__main__":
    main()
