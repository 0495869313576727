"""Links the roots at neighbouring points of a sweep into branches, whatever they are roots of.

Roots are matched by the likeness of their fields and not by their values, so a branch goes straight through a
crossing with another. At each point, the roots are given to the branches by solving a linear assignment
problem.
"""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pwtiar.arrays import Array

Place = tuple[int, ...]  # a point of a sweep, as an index along each axis
Root = TypeVar("Root", bound=Hashable)

LEAST_LIKENESS = 0.3  # of one mode at two points; a travelling wave and a standing one have 0.5
_RETURN_WEIGHT = 0.7  # a branch that has vanished yields to one that has not
_MEMORY_WEIGHT = 0.3  # of the last point but one, which decides where the last was an exact crossing
_RECENT_POINTS = 400  # of a vanished branch, among which the nearest is sought; this bounds the work in a map
_MOVE_PENALTY = 0.1  # the most that a root's move takes from a likeness: it only decides between like fields


class Likeness(NamedTuple):
    """How well a new root continues an old one."""

    score: float  # about the squared overlap of their fields, so at most 1
    harmonic: int  # the space harmonic of the new root that continues the old one; 0 if there is no choice


class BranchPoint(NamedTuple):
    """One point of a branch."""

    place: Place
    number: int  # which of the roots at that place belongs to the branch
    harmonic: int  # the space harmonic of that root which continues the branch


def moved(place: Place, axis: int, steps: int) -> Place:
    """Return the place that lies `steps` further along an axis."""
    return (*place[:axis], place[axis] + steps, *place[axis + 1 :])


def likeness_score(overlap: float, distance: float) -> float:
    """Return the score of two roots from the overlap of their fields and the distance of their values.

    The unit of `distance` is such that 1 is a long way for one step of a sweep.
    """
    return overlap**2 - _MOVE_PENALTY * distance / (distance + 1)


class BranchTracker(Generic[Root]):
    """Links roots into branches by the function `likeness(old, new)`.

    It remembers its comparisons, since the points are linked again whenever roots are added.
    """

    def __init__(self, likeness: Callable[[Root, Root], Likeness]) -> None:
        self._likeness = cache(likeness)

    def link(self, points: Mapping[Place, Sequence[Root]]) -> list[list[BranchPoint]]:
        """Return the branches through the roots at all places, in the order in which they appear."""
        branches: list[dict[Place, BranchPoint]] = []
        for place, roots in points.items():
            table = [[self._continues(points, branch, place, root) for root in roots] for branch in branches]
            scores = np.array([[entry.score for entry in row] for row in table])
            owners = _assign(scores.reshape(len(branches), len(roots)))
            for number in range(len(roots)):
                if number in owners:
                    owner = owners[number]
                    branches[owner][place] = BranchPoint(place, number, table[owner][number].harmonic)
                else:
                    branches.append({place: BranchPoint(place, number, harmonic=0)})
        return [list(branch.values()) for branch in branches]

    def _continues(
        self,
        points: Mapping[Place, Sequence[Root]],
        branch: dict[Place, BranchPoint],
        place: Place,
        root: Root,
    ) -> Likeness:
        """Return how well a root at `place` continues a branch, with the harmonic from its start."""

        def compared_with(old: BranchPoint) -> Likeness:
            score, harmonic = self._likeness(points[old.place][old.number], root)
            return Likeness(score, harmonic + old.harmonic)

        along_axes = []
        for axis in range(len(place)):
            last = branch.get(moved(place, axis, -1))
            if last is None:
                continue
            score, harmonic = compared_with(last)
            last_but_one = branch.get(moved(place, axis, -2))
            earlier_score = score if last_but_one is None else compared_with(last_but_one).score
            mean_score = (score + _MEMORY_WEIGHT * earlier_score) / (1 + _MEMORY_WEIGHT)
            along_axes.append(Likeness(mean_score, harmonic))
        if along_axes:
            return max(along_axes)

        # The branch has no neighbour of this place, but it may return after an absence.
        recent = list(itertools.islice(reversed(branch), _RECENT_POINTS))
        distances = abs(np.array(recent) - place).sum(axis=1)
        score, harmonic = compared_with(branch[recent[distances.argmin()]])
        return Likeness(_RETURN_WEIGHT * score, harmonic)


def _assign(scores: Array) -> dict[int, int]:
    """Return the branch of each root that continues one, such that the total score is largest.

    `scores` has the shape (n_branches, n_roots).
    """
    allowed = scores >= LEAST_LIKENESS
    contested = (allowed.sum(axis=0) > 1).any() or (allowed.sum(axis=1) > 1).any()
    if contested:
        from scipy.optimize import linear_sum_assignment

        branches, roots = linear_sum_assignment(np.where(allowed, scores, 0), maximize=True)
    else:
        branches, roots = np.nonzero(allowed)
    pairs = zip(branches, roots, strict=True)
    return {int(root): int(branch) for branch, root in pairs if allowed[branch, root]}
