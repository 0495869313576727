"""One fine mesh of the W1 guide on one rank and on two: assembly, a factorization, and the mode's refinement.

python benchmarks/large_mesh.py [--level 4] [--ranks 1,2]
"""

import argparse
import subprocess
import sys

import numpy as np
from timing import MPI_SETTINGS

import pwtiar
from pwtiar.fem.path import PathOperator, PathProblem
from pwtiar.monitor import Monitor
from pwtiar.nep.box import square
from pwtiar.nep.search import Settings, refine
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import Setting, unit_cell
from pwtiar.problems.resonances.request import read_request
from pwtiar.run import measured

ROUGH_WAVELENGTH = 1.573  # from the coarse levels


def solve(level):
    case, comm, monitor = pwtiar.load_case("w1"), Comm.of(), Monitor()
    request, guess = read_request(case), 2 * np.pi * case.scale / ROUGH_WAVELENGTH
    k_z = 2 * np.pi * request.k
    cell = unit_cell(case, Setting(*request.omega, k_z, continued=True))
    mesh = cell.symmetry_classes()[0].discretize(level)
    with PathOperator(
        mesh, lambda omega: (omega, k_z + 0 * omega.real), *request.omega, comm, monitor
    ) as operator:
        (pair,) = refine(PathProblem(operator, guess), square(guess, 0.5), [guess], Settings(tol=1e-7)).pairs
    facts = measured(comm, monitor)
    if comm.rank == 0:
        phases = ", ".join(
            f"{name} {seconds:.1f}" for name, seconds in facts["seconds"].items() if seconds > 1
        )
        wavelength = 2 * np.pi * case.scale / pair.value.real
        print(
            f"{comm.size} ranks, {mesh.size:,} unknowns, {wavelength:.6f} um, "
            f"{facts['peak_memory_mb']:,.0f} MB: {phases}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--level", type=int, default=4)
    parser.add_argument("--ranks", default="1,2")
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.launched:
        with runtime.single_threaded():
            solve(arguments.level)
    else:
        for ranks in arguments.ranks.split(","):
            subprocess.run(
                ["mpiexec", "-n", ranks, sys.executable, *sys.argv, "--launched"],
                env=MPI_SETTINGS,
                check=True,
            )
