"""Links the roots at neighbouring points into branches, whatever they are roots of."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

Place = tuple[int, ...]  # an index along each axis
T = TypeVar("T", bound=Hashable)

SAME = 0.3  # the least likeness of one mode at two points; a travelling and a standing wave have 0.5
_RETURNING = 0.7  # a branch that has vanished yields to one that has not
_MEMORY = 0.3  # the weight of the last point but one, which decides where the last was an exact crossing
_RECENT = 400  # points of a vanished branch among which the nearest is sought
_MOVE = 0.1  # the most that a root's move takes from a likeness, so that it only decides between like fields


class Link(NamedTuple):
    """One point of a branch."""

    place: Place
    number: int  # which of the roots there
    harmonic: int  # the space harmonic of that root which continues the branch


def step(place: Place, axis: int, count: int) -> Place:
    return (*place[:axis], place[axis] + count, *place[axis + 1 :])


def likeness_of(overlap: float, move: float) -> float:
    """For fields with this overlap, and roots `move` apart in a unit in which 1 is a long way."""
    return overlap**2 - _MOVE * move / (move + 1)


class BranchTracker(Generic[T]):
    """Remembers its comparisons, since the points are linked again whenever roots are added.

    `likeness(old, new)` gives about the squared overlap of two fields, and the harmonic of the new root that
    continues the old one, which is 0 where there is no such choice.
    """

    def __init__(self, likeness: Callable[[T, T], tuple[float, int]]) -> None:
        self._likeness = cache(likeness)

    def link(self, points: Mapping[Place, Sequence[T]]) -> list[list[Link]]:
        """The branches, in the order in which they appear, with the largest total likeness at each point."""
        trails: list[dict[Place, tuple[T, int]]] = []
        for place, roots in points.items():
            table = [[self._score(trail, place, new) for new in roots] for trail in trails]
            scores = np.array([[score for score, _ in row] for row in table]).reshape(len(table), len(roots))
            owners = _assign(scores)
            for j, new in enumerate(roots):
                if j in owners:
                    trails[owners[j]][place] = new, table[owners[j]][j][1]
                else:
                    trails.append({place: (new, 0)})
        return [[Link(at, points[at].index(own), turns) for at, (own, turns) in t.items()] for t in trails]

    def _compare(self, old: tuple[T, int], new: T) -> tuple[float, int]:
        score, turns = self._likeness(old[0], new)
        return score, turns + old[1]

    def _score(self, trail: dict[Place, tuple[T, int]], place: Place, new: T) -> tuple[float, int]:
        scores = []
        for axis in range(len(place)):
            last, before = (trail.get(step(place, axis, -count)) for count in (1, 2))
            if last is not None:
                score, turns = self._compare(last, new)
                earlier = score if before is None else self._compare(before, new)[0]
                scores.append(((score + _MEMORY * earlier) / (1 + _MEMORY), turns))
        if scores:
            return max(scores)
        places = list(itertools.islice(reversed(trail), _RECENT))
        nearest = places[abs(np.array(places) - place).sum(axis=1).argmin()]
        score, turns = self._compare(trail[nearest], new)
        return _RETURNING * score, turns


def _assign(scores: np.ndarray) -> dict[int, int]:
    """The row of each column that has one, for the largest total."""
    allowed = scores >= SAME
    if allowed.sum(axis=0).max(initial=0) <= 1 and allowed.sum(axis=1).max(initial=0) <= 1:
        rows, columns = np.nonzero(allowed)
    else:
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(np.where(allowed, scores, 0), maximize=True)
    return {int(j): int(i) for i, j in zip(rows, columns, strict=True) if allowed[i, j]}
