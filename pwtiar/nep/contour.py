"""The argument principle: the winding number of a determinant counts its zeros in a box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box, square

LogDeterminant = Callable[[Array], Array]

NO_POINTS = np.empty(0, complex)
_FIRST_POINTS = 20
_MOST_POINTS = 4000  # a determinant that needs more is rounding noise
_LARGEST_TURN = 1.5  # radians from sample to sample; a turn is ambiguous at pi
_LARGEST_BEND = 0.5  # of log det from piece to piece; a zero that is passed unseen bends it by more
_SHORTEST = 1e-13  # piece of the edge, relative to its place: below this, rounding moves the samples
_TREND_DEGREE = 4  # its real part has 9 coefficients, for the first 20 samples
_MOST_GUESSES = 6  # power sums locate no more zeros than this
_BESIDE_EDGE = 1e-3  # of the diameter: a branch point this near gets a sample of its own
_POLE_CLEARANCE = 1e-10  # relative: closer to a simple pole, its term drowns the rest of the matrix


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
        count, center, radius = min(self.missing, _MOST_GUESSES), self.box.center, self.box.diameter / 2
        if count < 1:
            return NO_POINTS
        middles = ((self.points + np.roll(self.points, -1)) / 2 - center) / radius
        sums = (
            middles ** np.arange(1, count + 1)[:, None] @ self.changes / (2j * np.pi) * count / self.missing
        )
        polynomial = [1.0 + 0j]
        for k in range(1, count + 1):
            polynomial.append(-np.dot(polynomial[::-1], sums[:k]) / k)
        return center + radius * np.roots(polynomial)


def wind(
    log_det: LogDeterminant, box: Box, known: Array = NO_POINTS, branch_points: Array = NO_POINTS
) -> Winding:
    """Sample the edge until log det is smooth from each piece to the next.

    Dividing out the known zeros changes the count by a known amount, and leaves few points to take.
    A turn lost between two samples would show as a bend beside them, in the phase or in the modulus.
    """

    # Beside a branch point, a zero is a simple one of the square root.
    anchors = np.append(branch_points[box.distance(branch_points) < _BESIDE_EDGE * box.diameter], np.inf)
    anchors = anchors[abs(known[:, None] - anchors).argmin(axis=1)]
    beside = (abs(known - anchors) < _BESIDE_EDGE * box.diameter) & (box.distance(known) == 0)

    def root(x: Array) -> Array:
        return np.sqrt((x - anchors[beside]) / (box.center - anchors[beside]))

    def deflated(x: Array) -> Array:
        with np.errstate(all="ignore"):
            factors = np.hstack([x[:, None] - known[~beside], root(x[:, None]) - root(known[beside])])
            return log_det(x) - np.log(factors).sum(axis=1)

    points = _with_nearest(box.outline(_FIRST_POINTS), branch_points, box)
    values = deflated(points)
    trend = _trend(points, values, box)
    values -= trend(points)
    shortest = _SHORTEST * max(box.diameter, abs(box.center))
    while True:
        steps, changes, finite, rough = _pieces(points, values)
        split = np.flatnonzero(rough & (abs(steps) > shortest))
        if not split.size or len(points) > _MOST_POINTS or not finite.all():
            return Winding(box, points, changes, bool(finite.all() and not rough.any()))
        middles = box.onto_edge(points[split] + steps[split] / 2)
        points, values = (
            np.insert(points, split + 1, middles),
            np.insert(values, split + 1, deflated(middles) - trend(middles)),
        )


def _pieces(points: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """Between neighbouring samples: the step, the values' change, and whether it is finite and rough."""
    with np.errstate(invalid="ignore"):
        steps, changes = np.roll(points, -1) - points, np.roll(values, -1) - values
    finite = np.isfinite(changes)
    changes = np.where(finite, changes, 0)
    changes.imag = (changes.imag + np.pi) % (2 * np.pi) - np.pi
    slopes = changes / np.where(steps == 0, 1, steps)
    bends = np.maximum(abs(slopes - np.roll(slopes, 1)), abs(slopes - np.roll(slopes, -1))) * abs(steps)
    return steps, changes, finite, (abs(changes.imag) > _LARGEST_TURN) | (bends > _LARGEST_BEND)


def _trend(points: Array, values: Array, box: Box) -> Callable[[Array], Array]:
    """A polynomial that takes the far zeros' share out of log det, or 0 if none helps.

    Thousands of them turn its phase fast. Its modulus has no such ambiguity, and fixes an analytic function.
    No polynomial changes the winding number.
    """

    def powers(x: Array) -> Array:
        return np.vander((x - box.center) / box.diameter, _TREND_DEGREE + 1)

    fit = np.zeros(_TREND_DEGREE + 1, complex)
    if np.isfinite(values).all():
        basis = np.hstack([powers(points).real, -powers(points).imag])
        tried = [1, 1j] @ np.linalg.lstsq(basis, values.real, rcond=None)[0].reshape(2, -1)
        before, after = (_pieces(points, values - powers(points) @ c)[3].sum() for c in (fit, tried))
        fit = tried if after < before else fit
    return lambda x: powers(x) @ fit


def _with_nearest(points: Array, branch_points: Array, box: Box) -> Array:
    """Add a sample beside each branch point at the edge: a zero next to one shows only there."""
    for point in np.unique(branch_points[box.distance(branch_points) < _BESIDE_EDGE * box.diameter]):
        steps = np.roll(points, -1) - points
        shares = np.clip(((point - points) / steps).real, 0, 1)
        piece = int(np.argmin(abs(points + shares * steps - point)))
        if 1e-9 < shares[piece] < 1 - 1e-9:
            points = np.insert(points, piece + 1, points[piece] + shares[piece] * steps[piece])
    return points


def pole_clearances(poles: Array, box: Box) -> Array:
    """How near to each pole a zero can still be told from it. A pole is listed as often as its order."""
    return box.magnitude(poles) * _POLE_CLEARANCE ** (1 / np.sum(poles[:, None] == poles, axis=1))


def determinant_poles(log_det: LogDeterminant, poles: Array, box: Box) -> Array:
    """The poles of a matrix, each as often as its order in the determinant, which grows with its rank."""
    places, first = np.unique(poles, return_index=True)
    rims = zip(places, pole_clearances(poles, box)[first], strict=True)
    return (
        np.repeat(places, [max(-wind(log_det, square(*rim)).missing, 0) for rim in rims])
        if poles.size
        else poles
    )
