"""The paper's benchmark against SLEPc's PEP on the truncated polynomial, at equal accuracy.

    python benchmarks/slepc_race.py [--nx 320] [--rounds 3]

With a warm start, both know the modes from fitted elements, and factorize beside each; our time includes
that fitted solve, and PEP's does not. From cold, we search the paper's window, while PEP is still told where
the modes are to within a tenth of their distance from a branch point. PEP always gets the least degree that
suffices. It runs on MUMPS, as we do, and on one rank also on its default, PETSc's own LU.
Each time is the quickest of the rounds.
"""

import argparse
import time

import numpy as np

import pwtiar
from pwtiar.fem.grid import Grid
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.monitor import Monitor
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import petsc_options
from pwtiar.studies.crosscheck import TaylorPolynomial, expand_beside

ACCURACY = 1e-9  # of gamma
CASE = pwtiar.load_case("tausch")


def error(found, truth):
    """The distance from the worst-served true value to a found one."""
    return abs(np.array(truth)[:, None] - np.array(found)).min(axis=1, initial=np.inf).max()


def ours(nx, warm, tol=ACCURACY):
    result = pwtiar.solve(CASE, nx=nx, tol=tol, start="fitted" if warm else "cold")
    return [mode.gamma for mode in result.modes]


def pep(nx, warm, guesses, degree):
    values = []
    with WaveguideOperator(Grid(CASE.guide(), nx, nx + 1), Comm.of(), Monitor()) as operator:
        for gamma in guesses:
            problem = operator.on("decaying", gamma)
            with (
                TaylorPolynomial(problem, gamma, 1e-3)
                if warm
                else expand_beside(problem, gamma, guesses)[0] as polynomial
            ):
                values += list(polynomial.roots(degree, 1, ACCURACY)[0])
    return values


def pep_on_its_default(*arguments):
    with petsc_options({"crosscheck_st_pc_factor_mat_solver_type": "petsc"}):
        return pep(*arguments)


def race(nx, warm, truth, rounds):
    guesses, comm = [mode.gamma for mode in pwtiar.solve(CASE).modes], Comm.of()
    degree = next(d for d in range(2, 20) if error(pep(nx, warm, guesses, d), truth) <= ACCURACY)
    runners = {
        "pwtiar": lambda: ours(nx, warm),
        f"PEP, degree {degree}, MUMPS": lambda: pep(nx, warm, guesses, degree),
    }
    if comm.size == 1:
        runners[f"PEP, degree {degree}, default"] = lambda: pep_on_its_default(nx, warm, guesses, degree)
    best, errors = dict.fromkeys(runners, np.inf), {}
    for _ in range(rounds):  # the two take turns, so that a busy machine slows both
        for name, run in runners.items():
            started = time.perf_counter()
            errors[name] = error(run(), truth)
            best[name] = min(best[name], float(comm.max(time.perf_counter() - started)))
    if comm.rank == 0:
        for name in runners:
            print(f"{'warm' if warm else 'cold':<6}{name:<24}{best[name]:7.2f} s   error {errors[name]:.0e}")
        mine = best.pop("pwtiar")
        for name, theirs in best.items():
            print(f"      {theirs / mine:.2f} times as fast as {name}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nx", type=int, default=320)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with runtime.single_threaded():
        truth = ours(arguments.nx, True, 1e-11)
        for warm in (True, False):
            race(arguments.nx, warm, truth, arguments.rounds)
