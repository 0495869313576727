"""Shares independent tasks, such as the points of a sweep, among groups of ranks.

The work goes in rounds. In a round each group does tasks for a few seconds, then all ranks exchange the
answers, and a checkpoint is offered. A task's answer depends on its key alone, so neither the number of
groups nor a restart can change a result.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError, PwtiarError
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import available_memory
from pwtiar.studies.points.vary import Change, Vary, label

# Both are collective on a group of ranks, and return plain data that `arrays.encode` takes.
Task = Callable[[Comm], Any]
Solve = Callable[[Case, Comm, Monitor], dict[str, Any]]

# Seconds after which a group starts no further task. Short rounds idle ranks; long ones delay checkpoints.
_FIRST_ROUND = 0.5
_LONGEST_ROUND = 4.0
_ROWS_PER_RANK = 20_000  # with fewer, another rank only slows a solve down
_MOST_NOTES = 12  # more would bury the result


@dataclass(frozen=True)
class TaskCost:
    """Roughly what one task takes."""

    unknowns: int = 0
    memory: float = 0.0  # bytes


@dataclass(frozen=True)
class Answer:
    """What one point yields: the data of its solve, or the reason why there are none."""

    data: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None  # the message, if the point was not solved
    refused: bool = False  # whether the failure is the input's fault
    invalid: bool = False  # whether the case itself cannot be built at this point
    notes: Sequence[str] = ()

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Answer":
        """Read the flat table of `Pool.attempt`, which is what ranks exchange and checkpoints hold."""
        data = dict(stored)
        outcome = {
            name: data.pop(name) for name in ("failure", "refused", "invalid", "notes") if name in data
        }
        return cls(data, **outcome)


class Pool:
    """The ranks of `comm` in `n_groups` groups. This rank is in `group`, which has the `group_number`."""

    def __init__(self, comm: Comm, monitor: Monitor, group: Comm, n_groups: int, group_number: int) -> None:
        self.comm = comm
        self.monitor = monitor
        self._group = group
        self._n_groups = n_groups
        self._group_number = group_number
        self._done: dict[str, Any] = {}
        self._round = 0
        self._round_seconds = _FIRST_ROUND
        self._status = ""
        while saved := monitor.recall(f"round{self._round}"):
            self._done |= saved.shared
            self._round += 1

    def run(self, tasks: Mapping[str, Task], what: str) -> list[Any]:
        """Collective. Return every task's answer on every rank. `what` names the tasks in the progress line.

        A task whose key was met before, in this run or in its checkpoint, is not done again.
        """
        while any(key not in self._done for key in tasks):
            own_answers = self._work_for_a_round(tasks, what)
            with self.monitor.phase("wait"):
                parts = self.comm.collect(own_answers if self._group.rank == 0 else {})
            answers = {key: answer for part in parts for key, answer in part.items()}
            self._done |= answers
            self.monitor.offer(f"round{self._round}", partial(Snapshot, answers), finished=True)
            self._round += 1
            self._round_seconds = min(2 * self._round_seconds, _LONGEST_ROUND)
        return [self._done[key] for key in tasks]

    def _work_for_a_round(self, tasks: Mapping[str, Task], what: str) -> dict[str, Any]:
        """Collective on the group. Do its share of the pending tasks, until the round's time is up."""
        pending = [key for key in tasks if key not in self._done]
        deadline = time.monotonic() + self._round_seconds
        answers = {}
        for turn, key in enumerate(pending[self._group_number :: self._n_groups]):
            finished = len(tasks) - len(pending) + turn * self._n_groups
            self._status = f"{what}: {finished} of {len(tasks)}"
            self.monitor.progress(self._status)
            answers[key] = tasks[key](self._group)
            is_late = time.monotonic() > deadline
            if self._group.max(int(is_late)):
                break
        return answers

    def solve(self, vary: Vary, points: Mapping[str, tuple[Change, Solve]], what: str) -> list[Answer]:
        """Collective. Like `run`, for functions of the case at some values. A failure raises nothing."""
        tasks = {key: partial(self.attempt, vary, change, solve) for key, (change, solve) in points.items()}
        return [Answer.from_stored(stored) for stored in self.run(tasks, what)]

    def attempt(self, vary: Vary, change: Change, solve: Solve, group: Comm) -> dict[str, Any]:
        """Collective on the group of a task. Return what `solve` gives at one point, or why it fails."""
        try:
            case = vary.case_at(change)
        except InputError as error:
            return {"failure": str(error), "refused": True, "invalid": True}
        # Each point has its own monitor: checkpoints fall between points, and notes belong to their point.
        monitor = Monitor(lambda text: self.monitor.progress(f"{self._status}, {text}"))
        try:
            return solve(case, group, monitor) | {"notes": monitor.notes}
        except PwtiarError as error:
            return {"failure": str(error), "refused": isinstance(error, InputError)}
        except np.linalg.LinAlgError as error:
            if group.size > 1:  # the other ranks may not have failed
                raise
            return {"failure": f"a dense solve failed: {error}"}
        finally:
            self._add_timings(monitor)

    def _add_timings(self, point_monitor: Monitor) -> None:
        """Book a point's time under its phases. The run's own monitor has counted it as "other"."""
        self.monitor.traffic = np.maximum(self.monitor.traffic, point_monitor.traffic).tolist()
        for name, seconds in point_monitor.timings().items():
            if name != "total":
                self.monitor.seconds[name] += seconds
                self.monitor.seconds["other"] -= seconds


def _groups(comm: Comm, tasks: int, cost: TaskCost) -> int:
    """Collective. Return the number of groups: one for each rank, unless tasks are few or memory is short."""
    if comm.size == 1:
        return 1
    spare_ranks = comm.size // tasks
    useful_ranks = cost.unknowns // _ROWS_PER_RANK
    group_size = max(min(spare_ranks, useful_ranks), 1)
    tasks_that_fit = available_memory(comm)[0] // max(cost.memory, 1)
    return int(max(min(comm.size // group_size, tasks_that_fit), 1))


@contextmanager
def sharing(comm: Comm, monitor: Monitor, tasks: int, cost: TaskCost | None = None) -> Iterator[Pool]:
    """Collective. Open a pool whose groups suit that many tasks of that cost.

    A run may have only one pool, since the checkpoint numbers its rounds.
    """
    n_groups = _groups(comm, max(tasks, 1), cost or TaskCost())
    group_number = comm.rank * n_groups // comm.size
    with comm.split(group_number) as group:
        yield Pool(comm, monitor, group, n_groups, group_number)


def solve_points(
    vary: Vary, solve: Solve, comm: Comm, monitor: Monitor, cost: TaskCost | None = None
) -> list[Answer]:
    """Collective. Evaluate `solve(case, group, monitor)` at each of `vary.values`, and return the answers.

    The points are shared among the ranks and checkpointed through `monitor`, which also gets their notes.
    """
    changes = vary.changes
    points = {str(index): (change, solve) for index, change in enumerate(changes)}
    with sharing(comm, monitor, len(points), cost) as pool:
        answers = pool.solve(vary, points, "points")
    note_answers(changes, answers, monitor)
    return answers


def summary(answers: Sequence[Answer]) -> dict[str, Any]:
    """Return the facts of a whole run, as keywords for its result.

    The data of each solved point hold "converged", "n", "steps" and "linear_solver", and perhaps "complete"
    and "eigensolver". A point at which the case is invalid is listed as failed, but does not count against
    convergence.
    """
    solved = [answer.data for answer in answers if answer.failure is None]
    largest = max(solved, key=lambda data: data["n"], default={})
    return {
        "failed": tuple(index for index, answer in enumerate(answers) if answer.failure is not None),
        "converged": all(answer.invalid or answer.data.get("converged") for answer in answers),
        "complete": _all_complete(data.get("complete") for data in solved),
        "n": largest.get("n", 0),
        "eigensolver": largest.get("eigensolver"),
        "steps": sum(data["steps"] for data in solved),
        "linear_solver": solved[0]["linear_solver"] if solved else "none",
    }


def _all_complete(counts_agree: Iterable[bool | None]) -> bool | None:
    """Return False if a count of the roots disagrees anywhere, and otherwise None if one was not made."""
    outcomes = set(counts_agree)
    if False in outcomes:
        return False
    return None if None in outcomes else True


def note_answers(changes: Sequence[Change], answers: Sequence[Answer], monitor: Monitor) -> None:
    """Note each remark of the points once, with where it holds. Raise InputError if all were refused."""
    if all(answer.refused for answer in answers):
        index = next((index for index, answer in enumerate(answers) if not answer.invalid), 0)
        raise InputError(f"no point can be solved; at {label(changes[index])}: {answers[index].failure}")
    points_of: dict[str, list[str]] = {}
    for change, answer in zip(changes, answers, strict=True):
        remarks = answer.notes if answer.failure is None else [f"not solved: {answer.failure}"]
        for remark in remarks:
            points_of.setdefault(remark, []).append(label(change))
    for remark, points in list(points_of.items())[:_MOST_NOTES]:
        if len(points) == 1:
            monitor.note(f"Warning, at {points[0]}: {remark}")
        elif len(points) == len(answers):
            monitor.note(f"At every point: {remark}")
        else:
            monitor.note(f"Warning, at {points[0]} and {len(points) - 1} more up to {points[-1]}: {remark}")
    if len(points_of) > _MOST_NOTES:
        monitor.note(f"There are {len(points_of) - _MOST_NOTES} further warnings.")
