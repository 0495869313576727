"""TIAR against SLEPc, both on MUMPS with one ordering, at equal accuracy, as ratios from one run.

    python benchmarks/slepc_race.py [GUN.mat] [--nx 320] [--rounds 3] [--cpu]

`gun` (the NLEVP collection's file) races NLEIGS, with neither side's loading counted. The waveguide races PEP
on the truncated polynomial. PEP is told where to expand and which degree suffices, while our time is that
of a whole `solve`, search included. Each time is the quickest of the rounds.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import pwtiar
from pwtiar.api.crosscheck import crosscheck
from pwtiar.fem.grid import Grid
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.io.matrices.file import read_matrix
from pwtiar.monitor import Monitor
from pwtiar.nep.slepc import load_slepc
from pwtiar.nep.split.terms import StoredTerms
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import petsc_options
from pwtiar.studies.crosscheck import expand_beside

CUTOFF = 108.8774**2
GUN = {"K": "1", "M": "-x", "W1": "1j*sqrt(x)", "W2": f"1j*sqrt(x - {CUTOFF})"}
TARGET, RADIUS = 62500, 30000
ACCURACY = 1e-9  # of the waveguide's gamma


def nleigs(terms, slepc):
    """As in SLEPc's own example for this problem."""

    def rational(*coefficients):
        function = slepc.FN().create(comm)
        function.setType("rational")
        function.setRationalNumerator(coefficients)
        return function

    def root(branch_point):
        outer, function = slepc.FN().create(comm), slepc.FN().create(comm)
        outer.setType("sqrt")
        outer.setScale(1, 1j)
        function.setType("combine")
        function.setCombineChildren(slepc.FN.CombineType.COMPOSE, rational(1, -branch_point), outer)
        return function

    comm = terms.comm.mpi
    nep = slepc.NEP().create(comm)
    nep.setOptionsPrefix("race_")
    functions = [rational(1), rational(-1, 0), root(0), root(CUTOFF)]
    nep.setSplitOperator([matrix.mat for matrix in terms.matrices], functions)
    options = {
        "nep_type": "nleigs",
        "nep_nev": 13,
        "nep_target": TARGET,
        "rg_type": "ellipse",
        "rg_ellipse_center": TARGET,
        "rg_ellipse_radius": RADIUS,
        "nep_nleigs_ksp_type": "preonly",
        "nep_nleigs_pc_type": "lu",
        "nep_nleigs_pc_factor_mat_solver_type": "mumps",
    }
    with petsc_options({f"race_{key}": str(value) for key, value in options.items()}):
        nep.setFromOptions()
        nep.solve()
    values = np.array([nep.getEigenpair(index) for index in range(nep.getConverged())])
    nep.destroy()
    return values


def error(found, truth):
    """The distance from the worst-served true value to a found one."""
    return abs(np.array(truth)[:, None] - np.array(found)).min(axis=1).max()


def race(name, runners, truth, arguments, comm):
    """The two take turns, so that a busy machine slows both."""
    clock = time.process_time if arguments.cpu else time.perf_counter
    best, errors = dict.fromkeys(runners, np.inf), {}
    for _ in range(arguments.rounds):
        for runner, run in runners.items():
            started = clock()
            values = run()
            best[runner] = min(best[runner], float(comm.max(clock() - started)))
            errors[runner] = error(values, truth)
    if comm.rank == 0:
        for runner in runners:
            print(f"{name:<16}{runner:<22}{best[runner]:7.2f} s   error {errors[runner]:.0e}")
        ours, theirs = best.values()
        print(f"{name:<16}TIAR is {theirs / ours:.2f} times as fast\n", flush=True)


def gun(arguments, comm):
    slepc = load_slepc(comm)
    with StoredTerms([read_matrix(f"{arguments.gun}:{name}", Path(), comm) for name in GUN], comm) as terms:
        pairs = [
            (matrix.mat, function) for matrix, function in zip(terms.matrices, GUN.values(), strict=True)
        ]

        def ours(tol):
            result = pwtiar.solve_nep(pairs, target=TARGET, radius=RADIUS, tol=tol)
            assert result.converged and len(result.eigenvalues) == 13
            return result.eigenvalues

        truth = ours(1e-13)
        reached = error(nleigs(terms, slepc), truth)
        tol = next(tol for tol in 10.0 ** -np.arange(6, 14) if error(ours(tol), truth) <= reached)
        runners = {f"TIAR, tol {tol:g}": lambda: ours(tol), "NLEIGS": lambda: nleigs(terms, slepc)}
        race("gun", runners, truth, arguments, comm)


def waveguide(arguments, comm):
    case, nx = pwtiar.load_case("tausch"), arguments.nx
    check = crosscheck(case, nx=nx, tol=1e-11)
    assert check.agree
    truth = [mode.gamma for mode in check.modes]

    def pep(degree):
        values = []
        with WaveguideOperator(Grid(case.guide(), nx, nx + 1), comm, Monitor()) as problem:
            for gamma in truth:
                polynomial, count = expand_beside(problem.on("decaying", gamma), gamma, truth)
                with polynomial:
                    values += list(polynomial.roots(degree, count, ACCURACY)[0])
        return values

    degree = next(degree for degree in range(4, 20) if error(pep(degree), truth) <= ACCURACY)
    runners = {
        "TIAR": lambda: [mode.gamma for mode in pwtiar.solve(case, nx=nx, tol=ACCURACY).modes],
        f"PEP, degree {degree}": lambda: pep(degree),
    }
    race(f"tausch {nx}x{nx + 1}", runners, truth, arguments, comm)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("gun", nargs="?", metavar="GUN.mat", help="without it, only the waveguide races")
    parser.add_argument("--nx", type=int, default=320, help="the waveguide's grid; 0 leaves it out")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="CPU time, for one rank on a busy machine")
    arguments, comm = parser.parse_args(), Comm.of()
    with runtime.single_threaded():
        if arguments.gun:
            gun(arguments, comm)
        if arguments.nx:
            waveguide(arguments, comm)


if __name__ == "__main__":
    main()
