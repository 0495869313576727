"""MUMPS's orderings on the Schur complement of the paper's benchmark, as ratios from one run.

    mpiexec -n 2 python benchmarks/orderings.py [--case tausch] [--nx 640] [--solves 35]

The cost is that of the set-up and so many solves, from the quickest of the rounds.
"""

import argparse
import time

import numpy as np

import pwtiar
from pwtiar.fem.grid import Grid, schur_solver
from pwtiar.fem.problem import WaveguideProblem
from pwtiar.monitor import Monitor
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm

ORDERINGS = {"AMD": 0, "AMF": 2, "PORD": 4, "QAMD": 6}  # values of ICNTL(7) that every MUMPS has
SHIFT = -1 - np.pi * 1j


def measure(problem, ordering):
    """Seconds for the set-up and for one solve."""
    symbols, rhs = problem.symbols(np.array([SHIFT]))[0][0], problem.rows.random(0)
    marks = [time.perf_counter()]
    with schur_solver(problem, SHIFT, symbols, {7: ordering}) as solver:
        for _ in range(4):
            marks.append(time.perf_counter())
            solver.solve(rhs)
    seconds = problem.comm.max(np.diff(marks))
    return seconds[0], seconds[1:].min()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", default="tausch")
    parser.add_argument("--nx", type=int, default=640)
    parser.add_argument("--solves", type=int, default=35)
    parser.add_argument("--rounds", type=int, default=2)
    arguments, comm = parser.parse_args(), Comm.of()
    if comm.mpi is None:
        raise SystemExit(f"this needs MUMPS, but {runtime.fallback_reason()}")
    grid = Grid(pwtiar.load_case(arguments.case).guide(), arguments.nx, arguments.nx + 1)
    with runtime.single_threaded(), WaveguideProblem(grid, comm, Monitor()) as problem:
        problem = problem.on("decaying", SHIFT)
        rounds = [[measure(problem, code) for code in ORDERINGS.values()] for _ in range(arguments.rounds)]
    best = np.min(rounds, axis=0)
    costs = best @ (1, arguments.solves)
    if comm.rank == 0:
        print(f"{arguments.case} {grid.nx}x{grid.nz}, ranks: {comm.size}")
        print("ordering  set-up (s)  solve (s)  cost / least")
        for name, (setup, solve), cost in zip(ORDERINGS, best, costs, strict=True):
            print(f"{name:8}  {setup:10.2f}  {solve:9.3f}  {cost / costs.min():12.2f}")


if __name__ == "__main__":
    main()
