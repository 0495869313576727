"""Links the modes of neighbouring points into branches, by the overlap of their fields."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from pwtiar.studies.sweep.point import Found

Place = tuple[int, ...]
Branch = dict[Place, Found]

SAME = 0.3  # the least likeness of one mode at two points; a travelling and a standing wave have 0.5
_RETURNING = 0.7  # a branch that has vanished yields to one that has not
_MEMORY = 0.3  # the weight of the last point but one, which decides where the last was an exact crossing
_RECENT = 400  # points of a vanished branch among which the nearest is sought
_MOVE = 0.1  # the most that a change of n_eff takes from a likeness


def likeness(old: Found, new: Found) -> tuple[float, int]:
    """About the squared overlap, and the harmonic of `new` that continues `old`."""
    change, zone = new.mode.n_eff - old.mode.n_eff, new.zone
    nearest = round(-change.real / zone) if zone else 0
    shifts = range(nearest - bool(zone), nearest + bool(zone) + 1)
    moves = abs(change + zone * np.array(shifts))
    scores = old.profile.overlaps(new.profile, shifts) ** 2 - _MOVE * moves / (moves + 0.3)
    best = int(np.argmax(scores - 0.3 * moves / (zone or 1)))
    return float(scores[best]), shifts[best]


def best_match(old: Found, others: Sequence[Found]) -> Found | None:
    """The one that continues `old`, at the harmonic that does."""
    scored = [(*likeness(old, other), other) for other in others]
    score, turns, other = max(scored, key=lambda item: item[0], default=(0, 0, old))
    return other.shifted(turns) if score >= SAME else None


def step(place: Place, axis: int, count: int) -> Place:
    return (*place[:axis], place[axis] + count, *place[axis + 1 :])


class Linker:
    """Remembers its comparisons, since the points are linked again whenever modes are added."""

    def __init__(self) -> None:
        self._likeness = cache(likeness)

    def _compare(self, old: tuple[Found, int], new: Found) -> tuple[float, int]:
        score, turns = self._likeness(old[0], new)
        return score, turns + old[1] if new.zone else 0

    def _score(self, trail: dict[Place, tuple[Found, int]], place: Place, new: Found) -> tuple[float, int]:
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

    def link(self, points: dict[Place, list[Found]]) -> list[list[tuple[Place, int, int]]]:
        """Each branch's places, with the number of its mode there and the harmonic that continues it.

        Branches are in the order in which they appear.
        """
        trails: list[dict[Place, tuple[Found, int]]] = []
        for place, found in points.items():
            table = [[self._score(trail, place, new) for new in found] for trail in trails]
            scores = np.array([[score for score, _ in row] for row in table]).reshape(len(table), len(found))
            owners = _assign(scores)
            for j, new in enumerate(found):
                if j in owners:
                    trails[owners[j]][place] = new, table[owners[j]][j][1]
                else:
                    trails.append({place: (new, 0)})
        return [[(at, points[at].index(own), turns) for at, (own, turns) in t.items()] for t in trails]


def _assign(scores: np.ndarray) -> dict[int, int]:
    """The row of each column that has one, for the largest total."""
    allowed = scores >= SAME
    if allowed.sum(axis=0).max(initial=0) <= 1 and allowed.sum(axis=1).max(initial=0) <= 1:
        rows, columns = np.nonzero(allowed)
    else:
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(np.where(allowed, scores, 0), maximize=True)
    return {int(j): int(i) for i, j in zip(rows, columns, strict=True) if allowed[i, j]}
