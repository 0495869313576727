"""Shares independent tasks among groups of ranks, in rounds with a checkpoint after each."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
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

Task = Callable[[Comm], Any]  # collective on a group; returns what `arrays.encode` takes
Solve = Callable[[Case, Comm, Monitor], dict[str, Any]]  # likewise

# Seconds after which a group starts no further task. Short rounds idle ranks, long ones delay checkpoints.
_FIRST_ROUND, _LONGEST_ROUND = 0.5, 4.0
_ROWS_PER_RANK = 20_000  # with fewer, another rank only slows a solve down
_MOST_NOTES = 12  # more would bury the result
_OUTCOME = ("failure", "refused", "invalid", "notes")


@dataclass(frozen=True)
class Cost:
    """Roughly what one task takes."""

    unknowns: int = 0
    memory: float = 0.0  # bytes


@dataclass(frozen=True)
class Answer:
    """What one point yields."""

    data: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None  # why there is nothing
    refused: bool = False  # whether that is the input's fault
    invalid: bool = False  # whether the case itself cannot be built here
    notes: Sequence[str] = ()


class Pool:
    """What a task gives depends on its key alone, so neither the groups nor a restart can change it."""

    def __init__(self, comm: Comm, monitor: Monitor, group: Comm, groups: int, own: int) -> None:
        self.comm, self.monitor, self._group, self._groups, self._own = comm, monitor, group, groups, own
        self._done: dict[str, Any] = {}
        self._round, self._seconds, self._status = 0, _FIRST_ROUND, ""
        while saved := monitor.recall(f"round{self._round}"):
            self._done |= saved.shared
            self._round += 1

    def run(self, tasks: Mapping[str, Task], what: str) -> list[Any]:
        """Collective. Every rank gets every task's answer. `what` names the tasks in the progress line."""
        while pending := [key for key in tasks if key not in self._done]:
            deadline, answers = time.monotonic() + self._seconds, {}
            for turn, key in enumerate(pending[self._own :: self._groups]):
                self._status = f"{what}: {len(tasks) - len(pending) + turn * self._groups} of {len(tasks)}"
                self.monitor.progress(self._status)
                answers[key] = tasks[key](self._group)
                if self._group.max(int(time.monotonic() > deadline)):
                    break
            with self.monitor.phase("wait"):
                parts = self.comm.collect(answers if self._group.rank == 0 else {})
            answers = {key: answer for part in parts for key, answer in part.items()}
            self._done |= answers
            self.monitor.offer(f"round{self._round}", partial(Snapshot, answers), finished=True)
            self._round, self._seconds = self._round + 1, min(2 * self._seconds, _LONGEST_ROUND)
        return [self._done[key] for key in tasks]

    def solve(self, vary: Vary, points: Mapping[str, tuple[Change, Solve]], what: str) -> list[Answer]:
        """Collective. Like `run`, for functions of the case at some values. A failure raises nothing."""
        tasks = {key: partial(self.attempt, vary, *point) for key, point in points.items()}
        return [
            Answer(
                {name: item for name, item in stored.items() if name not in _OUTCOME},
                **{name: stored[name] for name in _OUTCOME if name in stored},
            )
            for stored in self.run(tasks, what)
        ]

    def attempt(self, vary: Vary, change: Change, solve: Solve, group: Comm) -> dict[str, Any]:
        """Collective on the group of a task. What `solve` gives at one point, or why it gives nothing."""
        try:
            case = vary.case_at(change)
        except InputError as error:
            return {"failure": str(error), "refused": True, "invalid": True}
        # Checkpoints fall between points, and notes belong to their point.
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
            for name, seconds in monitor.timings().items():
                if name != "total":
                    self.monitor.seconds[name] += seconds
                    self.monitor.seconds["other"] -= seconds


def _groups(comm: Comm, tasks: int, cost: Cost) -> int:
    if comm.size == 1:
        return 1
    ranks = max(min(comm.size // tasks, cost.unknowns // _ROWS_PER_RANK), 1)
    return int(max(min(comm.size // ranks, available_memory(comm)[0] // max(cost.memory, 1)), 1))


@contextmanager
def sharing(comm: Comm, monitor: Monitor, tasks: int, cost: Cost | None = None) -> Iterator[Pool]:
    """Collective. Single ranks do the tasks, unless those are few and large or would fill the memory.

    A run has one pool, since the checkpoint numbers its rounds.
    """
    groups = _groups(comm, max(tasks, 1), cost or Cost())
    own = comm.rank * groups // comm.size
    with comm.split(own) as group:
        yield Pool(comm, monitor, group, groups, own)


def solve_points(
    vary: Vary, solve: Solve, comm: Comm, monitor: Monitor, cost: Cost | None = None
) -> list[Answer]:
    """Collective. Evaluate `solve(case, group, monitor)` at each of `vary.values`, and return the answers.

    The points are shared among the ranks and checkpointed through `monitor`, which also gets their notes.
    """
    changes = vary.changes
    with sharing(comm, monitor, len(changes), cost) as pool:
        answers = pool.solve(vary, {str(i): (change, solve) for i, change in enumerate(changes)}, "points")
    note_answers(changes, answers, monitor)
    return answers


def summary(answers: Sequence[Answer]) -> dict[str, Any]:
    """The facts of a whole run, from answers that hold "converged", "n", "steps" and "linear_solver".

    It also gives "failed", the places of those without data, and "complete" as far as they hold it.
    """
    solved = [answer.data for answer in answers if answer.failure is None]
    verdicts = {data.get("complete") for data in solved}
    return {
        "failed": tuple(index for index, answer in enumerate(answers) if answer.failure is not None),
        "converged": all(answer.invalid or answer.data.get("converged") for answer in answers),
        "complete": False if False in verdicts else None if None in verdicts else True,
        "n": max((data["n"] for data in solved), default=0),
        "steps": sum(data["steps"] for data in solved),
        "linear_solver": solved[0]["linear_solver"] if solved else "none",
    }


def note_answers(changes: Sequence[Change], answers: Sequence[Answer], monitor: Monitor) -> None:
    """Each remark once, with the points that it is about. If every point was refused, so is the request."""
    if all(answer.refused for answer in answers):
        index = next((i for i, answer in enumerate(answers) if not answer.invalid), 0)
        raise InputError(f"no point can be solved; at {label(changes[index])}: {answers[index].failure}")
    places: dict[str, list[str]] = {}
    for change, answer in zip(changes, answers, strict=True):
        for text in answer.notes if answer.failure is None else [f"not solved: {answer.failure}"]:
            places.setdefault(text, []).append(label(change))
    for text, where in list(places.items())[:_MOST_NOTES]:
        more = f" and {len(where) - 1} more up to {where[-1]}" * (len(where) > 1)
        everywhere = len(where) == len(answers) > 1
        monitor.note(f"At every point: {text}" if everywhere else f"Warning, at {where[0]}{more}: {text}")
    if len(places) > _MOST_NOTES:
        monitor.note(f"There are {len(places) - _MOST_NOTES} further warnings.")
