"""Shares independent tasks among groups of ranks: symmetry classes, roots, the points of a scan, and so on.

The work goes in rounds. Each round forms the groups that suit the tasks that are left, so the last tasks get
more ranks. A group does tasks for a few seconds, and then all ranks exchange the answers. A task's answer
depends on its key alone, so neither the groups nor a restart can change a result.

What a task takes shows only as its meshes are refined. One that proves too large for its group raises
`Outgrown`, and is called again by a larger group. If it `may_grow`, it can leave data in that error, which it
then gets back as the keyword `begun`. A task may open a pool of its own on its group.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from pwtiar.errors import PwtiarError
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.election import OneSidedError, all_failed
from pwtiar.parallel.groups import ONE_GROUP, Grouping, TaskCost
from pwtiar.parallel.meeting import GroupMonitor
from pwtiar.parallel.memory import Outgrown

T = TypeVar("T")

# It is collective on a group of ranks. Unless the pool has a `Packing`, it returns what `encode` takes.
Task = Callable[[Comm, Monitor], T]

# Seconds after which a group starts no further task. Short rounds idle ranks; long ones delay checkpoints.
_FIRST_ROUND = 0.5
_LONGEST_ROUND = 4.0


class Packing(NamedTuple):
    """How an answer travels from its group to all ranks. One that all ranks have found stays as it is."""

    pack: Callable[[Any], Any]  # collective on the group; returns what `arrays.encode` takes
    unpack: Callable[[Any], Any]


PLAIN = Packing(pack=lambda answer: answer, unpack=lambda answer: answer)


class Pool:
    """Runs tasks of about this `cost` on the ranks of `comm`. All methods are collective.

    With a `key`, the answers of each round are checkpointed under it, and those of an earlier run are taken
    up. No two pools of a run may have the same key. A `PwtiarError` of one task is raised on all ranks.
    """

    def __init__(
        self,
        comm: Comm,
        monitor: Monitor,
        cost: TaskCost | None = None,
        key: str | None = None,
        packing: Packing = PLAIN,
    ) -> None:
        self.comm = comm
        self.monitor = monitor
        self.cost = cost or TaskCost()
        self.done: dict[str, Any] = {}  # the answers so far
        self.status = ""  # the last line of progress
        self._key = key
        self._packing = packing
        self._begun: dict[str, Any] = {}  # what each task that outgrew its group has left
        self._round = 0
        # Tasks that may grow all get a trial first, so that the large ones can then share the ranks.
        self._round_seconds = math.inf if self.cost.may_grow else _FIRST_ROUND
        while key is not None and (saved := monitor.recall(f"{key}{self._round}")):
            self.done |= saved.shared
            self._round += 1

    def run(self, tasks: Mapping[str, Task[T]], what: str = "", trivial: bool = False) -> list[T]:
        """Return every task's answer on every rank. `what` names the tasks in the progress line, if at all.

        A task whose key was met before, in this run or in its checkpoint, is not done again. Tasks that
        are `trivial` are quicker done by all ranks than handed out.
        """
        while pending := {
            key: self._resumed(key, task) for key, task in tasks.items() if key not in self.done
        }:
            grouping = Grouping.plan(self.comm, len(pending), ONE_GROUP if trivial else self.cost)
            answers = self._run_round(grouping, pending, what, n_earlier=len(tasks) - len(pending))
            self._round_seconds = min(2 * self._round_seconds, _LONGEST_ROUND)
            self.done |= answers
            if answers and self._key is not None:
                self.monitor.offer(f"{self._key}{self._round}", partial(Snapshot, answers), finished=True)
                self._round += 1
        return [self.done[key] for key in tasks]

    def _resumed(self, key: str, task: Callable[..., T]) -> Task[T]:
        return partial(task, begun=self._begun[key]) if key in self._begun else task

    def _run_round(
        self, grouping: Grouping, tasks: Mapping[str, Task[Any]], what: str, n_earlier: int
    ) -> dict[str, Any]:
        """Return the answers of those tasks that the groups finish in one round."""
        deadline = time.monotonic() + self._round_seconds
        keys = list(tasks)

        def turns(group: Comm) -> Iterator[str]:
            """Yield the keys of this group's tasks, for as long as the round lasts."""
            for number in grouping.share_of(len(keys)):
                if what:
                    self.status = f"{what}: {n_earlier + number} of {n_earlier + len(keys)}"
                    self.monitor.progress(self.status)
                yield keys[number]
                if group.max(int(time.monotonic() > deadline)):
                    return

        if grouping.is_whole:
            return {key: tasks[key](self.comm, self.monitor) for key in turns(self.comm)}
        with grouping.split() as group:
            monitor = GroupMonitor(grouping, group, self.monitor)
            for key in turns(group):
                self._attempt(key, tasks[key], group, monitor)
            monitor.finish()
        return self._take_in({key: monitor.outcomes[key] for key in keys if key in monitor.outcomes})

    def _take_in(self, outcomes: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        """Return the answers among the outcomes of a round, and provide for the tasks that have none."""
        answers = {}
        for key, outcome in outcomes.items():
            if "answer" in outcome:
                answers[key] = self._packing.unpack(outcome["answer"])
                continue
            self.cost = self.cost.covering(outcome["ranks"], outcome["memory"])
            if self.cost.may_grow and outcome["begun"]:
                self._begun[key] = outcome["begun"]
        return answers

    def _attempt(self, key: str, task: Task[Any], group: Comm, monitor: GroupMonitor) -> None:
        """Collective on the group. Tell the monitor a task's answer, or how much more the task takes."""
        try:
            monitor.report(key, {"answer": self._packing.pack(task(group, monitor))})
        except Outgrown as outgrown:
            monitor.report(key, {"ranks": outgrown.ranks, "memory": outgrown.memory, "begun": outgrown.begun})
        except PwtiarError as error:
            if monitor.has_failed:
                raise
            if group.size > 1 and not all_failed(group.mpi):
                raise OneSidedError(f"on rank {self.comm.rank} but not on all: {error}") from error
            monitor.fail(error)


def share_out(
    tasks: Sequence[Task[T]], comm: Comm, monitor: Monitor, cost: TaskCost, packing: Packing = PLAIN
) -> list[T]:
    """Collective. Return the answers of the parts of one solve, which keep their own checkpoints."""
    pool = Pool(comm, monitor, cost, packing=packing)
    return pool.run({str(number): task for number, task in enumerate(tasks)})
