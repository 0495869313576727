"""Counting the zeros of a determinant in a box by its winding number."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box

_FIRST_POINTS = 20
_MOST_POINTS = 4000
_LARGEST_TURN = 1.5
_LARGEST_BEND = 0.5


@dataclass(frozen=True)
class Winding:
    """The walk round a box of log det M, with the known zeros divided out."""

    box: Box
    points: Array
    changes: Array
    resolved: bool

    @property
    def missing(self) -> int:
        """Zeros in the box less those known; negative if a known one is no zero."""
        return int(np.rint(self.changes.imag.sum() / (2 * np.pi)))

    def guesses(self) -> Array:
        """Roughly where the missing zeros are, from their power sums."""
        count, center, radius = min(self.missing, 6), self.box.center, self.box.diameter / 2
        if count < 1:
            return np.empty(0, complex)
        middles = ((self.points + np.roll(self.points, -1)) / 2 - center) / radius
        sums = (
            middles ** np.arange(1, count + 1)[:, None] @ self.changes / (2j * np.pi) * count / self.missing
        )
        polynomial = [1.0 + 0j]
        for k in range(1, count + 1):
            polynomial.append(-np.dot(polynomial[::-1], sums[:k]) / k)
        return center + radius * np.roots(polynomial)


def wind(log_det: Callable[[Array], Array], box: Box, known: Array, branch_points: Array) -> Winding:
    """Sample the edge until log det is smooth from each piece to the next.

    Dividing out the known zeros changes the count by a known amount, and leaves few points to take.
    A turn lost between two samples would show as a bend beside them, in the phase or in the modulus.
    """

    def deflated(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return log_det(x) - np.log(x[:, None] - known).sum(axis=1)

    points = _with_nearest(box.outline(_FIRST_POINTS), branch_points, box)
    values = deflated(points)
    shortest = 1e-13 * max(box.diameter, abs(box.center))
    while True:
        steps, changes = np.roll(points, -1) - points, np.roll(values, -1) - values
        finite = np.isfinite(changes)
        changes = np.where(finite, changes, 0)
        changes.imag = (changes.imag + np.pi) % (2 * np.pi) - np.pi
        slopes = changes / np.where(steps == 0, 1, steps)
        bends = np.maximum(abs(slopes - np.roll(slopes, 1)), abs(slopes - np.roll(slopes, -1))) * abs(steps)
        rough = (abs(changes.imag) > _LARGEST_TURN) | (bends > _LARGEST_BEND)
        split = np.flatnonzero(rough & (abs(steps) > shortest))
        if not split.size or len(points) > _MOST_POINTS or not finite.all():
            return Winding(box, points, changes, bool(finite.all() and not rough.any()))
        middles = points[split] + steps[split] / 2
        points, values = (
            np.insert(points, split + 1, middles),
            np.insert(values, split + 1, deflated(middles)),
        )


def _with_nearest(points: Array, branch_points: Array, box: Box) -> Array:
    """Add a sample beside each branch point at the edge: a zero next to one shows only there."""
    for point in np.unique(branch_points[box.distance(branch_points) < 1e-3 * box.diameter]):
        steps = np.roll(points, -1) - points
        shares = np.clip(((point - points) / steps).real, 0, 1)
        piece = int(np.argmin(abs(points + shares * steps - point)))
        if 1e-9 < shares[piece] < 1 - 1e-9:
            points = np.insert(points, piece + 1, points[piece] + shares[piece] * steps[piece])
    return points
