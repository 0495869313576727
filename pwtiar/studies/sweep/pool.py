"""Shares independent tasks among groups of ranks, in rounds with a checkpoint after each."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import available_memory
from pwtiar.problems.modes.fitted import elements
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.run import ranks_for
from pwtiar.studies.sweep.solver import PointSolver

Task = Callable[[PointSolver], Any]  # returns plain data

_FIRST_ROUND, _LONGEST_ROUND = 0.5, 4.0  # seconds, after which a group starts no further task
_ROWS_PER_RANK = 20_000  # with fewer, another rank only slows a solve down


class Pool:
    """What a task gives depends on its key alone, so neither the groups nor a restart can change it."""

    def __init__(self, solver: PointSolver, comm: Comm, monitor: Monitor, groups: int, own: int) -> None:
        self.solver, self.comm, self.monitor, self.groups, self.own = solver, comm, monitor, groups, own
        self._done: dict[str, Any] = {}
        self._round, self._seconds = 0, _FIRST_ROUND
        while saved := monitor.recall(f"round{self._round}"):
            self._done |= saved.shared
            self._round += 1

    def run(self, tasks: Mapping[str, Task], what: str) -> list[Any]:
        """Collective. Every rank gets every task's answer."""
        while pending := [key for key in tasks if key not in self._done]:
            group, deadline, answers = self.solver.comm, time.monotonic() + self._seconds, {}
            for turn, key in enumerate(pending[self.own :: self.groups]):
                self.monitor.progress(
                    f"{what}: {len(tasks) - len(pending) + turn * self.groups} of {len(tasks)}"
                )
                answers[key] = tasks[key](self.solver)
                if group.max(int(time.monotonic() > deadline)):
                    break
            with self.monitor.phase("wait"):
                parts = self.comm.collect(answers if group.rank == 0 else {})
            answers = {key: answer for part in parts for key, answer in part.items()}
            self._done |= answers
            self.monitor.offer(f"round{self._round}", partial(Snapshot, answers), finished=True)
            self._round, self._seconds = self._round + 1, min(2 * self._seconds, _LONGEST_ROUND)
        return [self._done[key] for key in tasks]


def _size(case: Case, options: Options) -> tuple[int, float]:
    """Roughly the unknowns and the bytes of one point."""
    if options.grid is not None:
        size = options.grid[0] * options.grid[1]
        return size, size * (1500 if options.linear_solver == "fourier" or size > 2_000_000 else 6000)
    try:
        window = SearchWindow.of(case.guide(), case.window())
        size = 16 * elements(window.guide, 0, window.reach, window.slab).space.size
    except InputError:
        size = 0
    return size, 20_000 * size


def _groups(sample: Case, options: Options, comm: Comm, points: int) -> int:
    if comm.size == 1 or options.linear_solver == "superlu":
        return comm.size
    size, needed = comm.decide(lambda: _size(sample, options))
    ranks = max(min(comm.size // points, size // _ROWS_PER_RANK), 1)
    return int(max(min(comm.size // ranks, available_memory(comm)[0] // max(needed, 1)), 1))


@contextmanager
def pooled(
    case: Case, sample: Case, options: Options, comm: Comm, monitor: Monitor, points: int
) -> Iterator[Pool]:
    """Collective. Single ranks solve the points, unless those are few and large or would fill the memory."""
    groups = _groups(sample, options, comm, points)
    own = comm.rank * groups // comm.size
    with comm.split(own) as group:
        solver = PointSolver(case, options, ranks_for(options.linear_solver, group), monitor)
        yield Pool(solver, comm, monitor, groups, own)
