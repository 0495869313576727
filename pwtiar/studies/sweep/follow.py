"""Solves all points of a sweep, links their modes into branches, and follows those out of the window."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from pwtiar.problems.modes.options import Options
from pwtiar.studies.points.branches import BranchTracker, Link, Place, step
from pwtiar.studies.points.continuation import change_at, solve_by_continuation
from pwtiar.studies.points.pool import Answer, Pool, note_answers
from pwtiar.studies.points.vary import Change, Vary
from pwtiar.studies.sweep.beyond import region_near
from pwtiar.studies.sweep.point import PointSolver, Region, TrackedMode, likeness

Branch = dict[Place, TrackedMode]

_AHEAD = 16  # the most points at which one branch is sought beyond the window at once
_UNKNOWN_MOVE = 0.25  # of n_eff in one step, allowed for where a branch has no slope yet
_NEAR = 0.04  # a region that held an aim with so much room in n_eff need not be searched again
_SAME_ERRORS = 3.0  # two solves of one mode differ by less than so many times their estimated errors
_SAME_FIELD = 0.9  # and their likeness is above this, unless the mode is degenerate


class BranchFollower:
    """Collective. Every rank ends with all points. The values of each axis must rise or fall.

    `room` is the number of bytes for the fields of one point.
    """

    def __init__(self, vary: Vary, options: Options, pool: Pool, room: float = 0.0) -> None:
        self.vary, self.pool, self._solver = vary, pool, PointSolver(options, room)
        self.steps = 0
        self._tracker, self._shifted = BranchTracker(likeness), cache(TrackedMode.shifted)
        self.answers = solve_by_continuation(vary, lambda start: replace(self._solver, expected=start), pool)
        self._modes = {at: self._unpack(change_at(vary, at), answer) for at, answer in self.answers.items()}

    def _unpack(self, change: Change, answer: Answer) -> list[TrackedMode]:
        self.steps += answer.data.get("steps", 0)
        found = answer.data.get("found", [])
        case = self.vary.case_at(change) if found else self.vary.case
        return [TrackedMode.unpack(packed, case, self.pool.comm.rank) for packed in found]

    def modes_at(self, points: Sequence[tuple[Change, PointSolver]], what: str) -> list[list[TrackedMode]]:
        """The modes at further values, which join no branch."""
        tasks = {
            f"{change} {solver.region} {solver.options.accuracy}": (change, solver)
            for change, solver in points
        }
        answers = dict(zip(tasks, self.pool.solve(self.vary, tasks, what), strict=True))
        return [self._unpack(change, answers[key]) for key, (change, _) in tasks.items()]

    def note_points(self) -> None:
        """Pass the points' notes and failures on to the monitor."""
        note_answers(self.vary.changes, list(self.answers.values()), self.pool.monitor)

    def branches(
        self, backward: bool = False, followed: Callable[[list[Branch]], list[Branch]] = list
    ) -> list[Branch]:
        """Each starts in the window. Those that `followed` picks are followed out of it.

        With `backward` they are also followed to before they came in.
        """
        tried: dict[Place, list[Region]] = {place: [] for place in self.answers}
        ways = list(itertools.product(range(len(self.vary.axes)), (1, -1) if backward else (1,)))
        while True:
            linked = self.pool.comm.decide(partial(self._tracker.link, self._modes))
            trails = ([Link(tuple(place), *rest) for place, *rest in rows] for rows in linked)
            branches = [branch for trail in trails if (branch := self._from_window(trail, backward))]
            searches = []
            for branch, (axis, way) in itertools.product(followed(branches), ways):
                for place, aim, region in self._beyond_ends(branch, axis, way):
                    if not any(_covers(old, region, aim) for old in tried[place]):
                        tried[place].append(region)
                        searches.append((place, region))
            if not searches:
                return branches
            tasks = {
                f"{place} {region}": (change_at(self.vary, place), replace(self._solver, region=region))
                for place, region in searches
            }
            answers = self.pool.solve(self.vary, tasks, "beyond the window")
            for (place, _), answer in zip(searches, answers, strict=True):
                self._add(place, answer)

    def _from_window(self, trail: list[Link], whole: bool) -> Branch:
        """The branch from its first point in the window, where it has the window's harmonic."""
        kept = list(itertools.dropwhile(lambda link: not self._modes[link.place][link.number].inside, trail))
        return {
            link.place: self._shifted(self._modes[link.place][link.number], link.harmonic - kept[0].harmonic)
            for link in (trail if whole and kept else kept)
        }

    def _beyond_ends(self, branch: Branch, axis: int, way: int) -> Iterator[tuple[Place, complex, Region]]:
        """Where a branch may go on. The longer it has been out of the window, the more points are tried."""
        values = self.vary.axes[axis]
        for end, last in branch.items():
            if step(end, axis, way) in branch:
                continue
            slope, before = None, branch.get(step(end, axis, -way))
            if before is not None:
                slope = (last.mode.n_eff - before.mode.n_eff) / (values[end[axis]] - values[end[axis] - way])
            outside = itertools.takewhile(
                lambda mode: mode is not None and not mode.inside,
                (branch.get(step(end, axis, -way * count)) for count in range(_AHEAD)),
            )
            rest = range(end[axis] + way, len(values) if way > 0 else -1, way)
            places = (step(end, axis, index - end[axis]) for index in rest)
            ahead = (place for place in places if self.answers[place].failure is None)
            for place in itertools.islice(ahead, max(len(list(outside)) - 1, 1)):
                if place in branch:
                    break
                move = (slope or 0) * (values[place[axis]] - values[end[axis]])
                aim, spread = last.mode.n_eff + move, _UNKNOWN_MOVE if slope is None else abs(move)
                if region := self._region(place, last, aim, spread):
                    yield place, aim, region

    def _region(self, place: Place, last: TrackedMode, aim: complex, spread: float) -> Region | None:
        case = self.vary.case_at(change_at(self.vary, place))
        if case.window().sheet != "outgoing":
            return None
        # The checkpoints of release 1.0 do not say which window was searched.
        low, high = case.window().n_eff or (aim.real, aim.real)
        bounds = self.answers[place].data.get("window") or (low, high, case.window().max_imag or aim.imag)
        return region_near(case, Region(*bounds), last, aim, spread)

    def _add(self, place: Place, more: Answer) -> None:
        answer, known = self.answers[place], self._modes[place]
        found = self._unpack(change_at(self.vary, place), more)
        new = [mode for mode in found if not any(_same(old, mode) for old in known)]
        known += new
        if more.failure is not None:
            note = f"a branch could not be followed beyond the window: {more.failure}"
            self.answers[place] = replace(answer, notes=[*answer.notes, note])
        elif new and not more.data["converged"]:
            notes = list(dict.fromkeys([*answer.notes, *more.notes]))
            self.answers[place] = replace(answer, data={**answer.data, "converged": False}, notes=notes)


def main_first(branches: Sequence[Branch]) -> list[int]:
    """The numbers of the branches that hold a main mode, by the number of points at which they do."""
    votes = [sum(mode.main for mode in branch.values()) for branch in branches]
    return sorted((number for number, count in enumerate(votes) if count), key=lambda number: -votes[number])


def _same(old: TrackedMode, new: TrackedMode) -> bool:
    """Whether two solves of one point have found one mode."""
    score, turns = likeness(old, new)
    errors = sum((item.mode.error_estimate or 0) + item.mode.gamma_error for item in (old, new))
    distance = abs(new.mode.n_eff + turns * new.zone - old.mode.n_eff)
    return distance <= _SAME_ERRORS * errors + 1e-10 and (score > _SAME_FIELD or old.inside)


def _covers(old: Region, new: Region, aim: complex) -> bool:
    middle = min(max(aim.real, new.low), new.high)
    return old.low <= max(new.low, middle - _NEAR) and min(new.high, middle + _NEAR) <= old.high
