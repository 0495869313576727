"""Solves all points, and follows the branches over them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

from pwtiar.case import Case
from pwtiar.studies.sweep.beyond import region_near
from pwtiar.studies.sweep.continuation import Guess, guesses
from pwtiar.studies.sweep.link import Branch, Linker, Place, likeness, step
from pwtiar.studies.sweep.point import Found, Point
from pwtiar.studies.sweep.pool import Pool
from pwtiar.studies.sweep.solver import Change, PointSolver, Region

_STRIDE = 8  # at most, from one point that is solved in full to the next
_AHEAD = 16  # the most points at which one branch is sought beyond the window at once
_FIELD_BYTES = 50e6  # for the fields of all points together


def _task(
    change: Change, expected: Sequence[Guess], region: Region | None, room: float, solver: PointSolver
) -> Any:
    return solver.solve(change, expected, region).pack(room)


class Survey:
    """Collective. Every rank ends with all points. The values of each axis must rise or fall."""

    def __init__(
        self, case: Case, axes: Mapping[str, Sequence[float]], pool: Pool, fields: bool = True
    ) -> None:
        self.names, self.axes, self.pool = list(axes), list(axes.values()), pool
        self.places: list[Place] = list(itertools.product(*(range(len(axis)) for axis in self.axes)))
        self.points: dict[Place, Point] = {}
        self.steps = 0
        self._room = fields * _FIELD_BYTES / len(self.places)
        self._base, self._linker, self._shifted = case, Linker(), cache(Found.shifted)
        self.case_at = cache(lambda place: case.updated(self.change(place)))
        self._solve_all()

    def change(self, place: Place) -> dict[str, float]:
        return {name: axis[index] for name, axis, index in zip(self.names, self.axes, place, strict=True)}

    def _solve(self, jobs: Sequence[tuple[Place, Sequence[Guess], Region | None]], what: str) -> list[Point]:
        tasks = {
            f"{place} {region or ''}": partial(_task, self.change(place), expected, region, self._room)
            for place, expected, region in jobs
        }
        points = [
            Point.unpack(packed, self.case_at(place) if packed["found"] else self._base, self.pool.comm.rank)
            for (place, *_), packed in zip(jobs, self.pool.run(tasks, what), strict=True)
        ]
        self.steps += sum(point.steps for point in points)
        return points

    def _solve_all(self) -> None:
        """Some points along the longest axis in full, then the others from the two of those beside them."""
        axis = max(range(len(self.axes)), key=lambda index: len(self.axes[index]))
        values, last = self.axes[axis], len(self.axes[axis]) - 1
        stride = min(max(len(values) // 5, 1), _STRIDE)
        first = [place for place in self.places if place[axis] % stride == 0 or place[axis] == last]
        points = dict(
            zip(first, self._solve([(place, (), None) for place in first], "first points"), strict=True)
        )
        jobs = []
        for place in self.places:
            if place not in points:
                back = place[axis] % stride
                a, b = step(place, axis, -back), step(place, axis, min(stride - back, last - place[axis]))
                share = (values[place[axis]] - values[a[axis]]) / (values[b[axis]] - values[a[axis]])
                jobs.append((place, guesses(points[a].roots, points[b].roots, share), None))
        points.update(zip([job[0] for job in jobs], self._solve(jobs, "points between"), strict=True))
        self.points = {place: points[place] for place in self.places}

    def branches(self, backward: bool = False) -> list[Branch]:
        """Each starts in the window and is followed out of it; with `backward`, also to before it came in."""
        tried: dict[Place, list[Region]] = {place: [] for place in self.places}
        while True:
            found = {place: point.found for place, point in self.points.items()}
            linked = self.pool.comm.decide(partial(self._linker.link, found))
            branches = [branch for rows in linked if (branch := self._from_window(rows, backward))]
            jobs: list[tuple[Place, Sequence[Guess], Region | None]] = []
            for branch, axis, way in itertools.product(
                branches, range(len(self.axes)), (1, -1)[: 1 + backward]
            ):
                for place, aim, region in self._loose_ends(branch, axis, way):
                    if not any(_covers(old, region, aim) for old in tried[place]):
                        tried[place].append(region)
                        jobs.append((place, (), region))
            if not jobs:
                return branches
            for (place, *_), more in zip(jobs, self._solve(jobs, "beyond the window"), strict=True):
                self._add(self.points[place], more)

    def _from_window(self, rows: list[Any], whole: bool) -> Branch:
        """The branch from its first point in the window, where it has the window's harmonic."""
        trail = [(tuple(at), self.points[tuple(at)].found[number], turns) for at, number, turns in rows]
        kept = list(itertools.dropwhile(lambda row: not row[1].inside, trail))
        return {
            place: self._shifted(found, turns - kept[0][2] if found.zone else 0)
            for place, found, turns in (trail if whole and kept else kept)
        }

    def _loose_ends(self, branch: Branch, axis: int, way: int) -> Iterator[tuple[Place, complex, Region]]:
        """The longer a branch has been out of the window, the more points ahead are tried at once."""
        values = self.axes[axis]
        for end, last in branch.items():
            if step(end, axis, way) in branch:
                continue
            slope, before = None, branch.get(step(end, axis, -way))
            if before is not None:
                slope = (last.mode.n_eff - before.mode.n_eff) / (values[end[axis]] - values[end[axis] - way])
            outside = itertools.takewhile(
                lambda found: found is not None and not found.inside,
                (branch.get(step(end, axis, -way * count)) for count in range(_AHEAD)),
            )
            rest = range(end[axis] + way, len(values) if way > 0 else -1, way)
            places = (step(end, axis, index - end[axis]) for index in rest)
            ahead = (place for place in places if self.points[place].failure is None)
            for place in itertools.islice(ahead, max(len(list(outside)) - 1, 1)):
                if place in branch:
                    break
                move = (slope or 0) * (values[place[axis]] - values[end[axis]])
                aim = last.mode.n_eff + move
                region = region_near(
                    self.case_at(place), last.mode, aim, 0.25 if slope is None else abs(move)
                )
                if region is not None:
                    yield place, aim, region

    @staticmethod
    def _add(point: Point, more: Point) -> None:
        new = [found for found in more.found if not any(_same(old, found) for old in point.found)]
        point.found += new
        if more.failure is not None:
            point.notes.append(f"a branch could not be followed beyond the window: {more.failure}")
        elif new and not more.converged:
            point.converged = False
            point.notes += [note for note in more.notes if note not in point.notes]


def _same(old: Found, new: Found) -> bool:
    """Whether two solves of one point have found one mode."""
    score, turns = likeness(old, new)
    errors = sum((item.mode.error_estimate or 0) + item.mode.gamma_error for item in (old, new))
    distance = abs(new.mode.n_eff + turns * new.zone - old.mode.n_eff)
    return distance <= 3 * errors + 1e-10 and (score > 0.9 or new.inside)


def _covers(old: Region, new: Region, aim: complex) -> bool:
    middle = min(max(aim.real, new.low), new.high)
    return old.low <= max(new.low, middle - 0.04) and min(new.high, middle + 0.04) <= old.high
