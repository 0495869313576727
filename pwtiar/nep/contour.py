"""Counting the zeros of det M in a box, by the argument principle.

Once round the edge of a box, the phase of an analytic function grows by 2 pi for each zero inside. `wind`
follows that phase with as few samples as it can, since each sample costs a factorization.

Boxes end at the branch points of M, where det M may vanish or be infinite: the DtN map of a vector field has
the factor 1 / sqrt(x - b) for each order that grazes at b. `BranchPowers` measures such powers of x - b and
divides them out, which changes no count, since they have no zero in the box.

Reference: L. M. Delves and J. N. Lyness, A numerical method for locating the zeros of an analytic function,
Math. Comp. 21 (1967).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box, square
from pwtiar.nep.moments import contour_moments, locate_poles

LogDeterminant = Callable[[Array], Array]
"""Takes an array of points, and returns any branch of log det M at each."""

NO_POINTS = np.empty(0, complex)
MOST_GUESSES = 6  # the coarse samples of a count locate no more zeros than this
MOST_SAMPLES = 4000  # a determinant that needs more is rounding noise
FIRST_SAMPLES = 20
FEWEST_SAMPLES = 10  # to start from where each is dear; a rough edge is halved from there

_REFIT_SAMPLES = 100  # up to so many, the trend is fitted anew
_MOSTLY = 0.5  # while more than this share of the segments is rough,
_HIGHEST_DEGREE = 6  # with a polynomial of this degree at most
_LARGEST_TURN = 1.5  # radians from one sample to the next; a turn is ambiguous at pi
_LARGEST_BEND = 0.5  # of log det from one segment to the next; a zero that is passed unseen bends it by more
_SHORTEST_SEGMENT = 1e-13  # relative to its place: below this, rounding moves the samples
_SAMPLES_PER_DEGREE = 5  # of the trend, whose real part has two coefficients for each degree
_MOMENT_ERROR = 3e-3  # relative error of the midpoint rule on a count's samples
_NEAR_BRANCH_POINT = 1e-3  # of the diameter: within this, the square root at a branch point matters
_ON_SAMPLE = 1e-9  # of a segment: a point this near to one of its ends needs no sample of its own
_BRANCH_CLEARANCE = 2e-12  # relative: no sample is nearer to a branch point, whose place has rounding errors
_MOST_CLEARANCE = 1e-5  # of the diameter, which limits that clearance in a tiny box
_PROBE_RATIO = 100.0  # of the two distances from a branch point at which the power of det M is measured
_POLE_CLEARANCE = 1e-10  # relative: closer to a simple pole, its term drowns the rest of the matrix


@dataclass(frozen=True)
class BranchPowers:
    """The factors (x - b)^m with which det M vanishes or grows at the branch points b on a box's edge.

    A wave that is almost bound, as on a good conductor, adds a zero just behind b on the other sheet. With
    r = sqrt((x - b) / inward), that is a further factor 1 - r / r_0.
    """

    places: Array  # (n_points,): the distinct b
    powers: Array  # (n_points,): the m, which are multiples of 1/2
    inward: Array  # (n_points,): the step from b toward the centre of the box, to the nearest safe sample
    inverse_zeros: Array  # (n_points,): the 1 / r_0, or 0 where there is no such zero

    @classmethod
    def measure(cls, log_det: LogDeterminant, box: Box, branch_points: Array) -> "BranchPowers":
        """Read each power from the slope of log |det M| against log |x - b|, between two points beside b."""
        size = max(box.diameter, abs(box.center))
        clearance = min(_BRANCH_CLEARANCE * size, _MOST_CLEARANCE * box.diameter)
        repeats = np.tril(abs(branch_points[:, None] - branch_points) < clearance, -1).any(axis=1)
        places = branch_points[~repeats]
        if not places.size:
            return cls(places=places, powers=np.empty(0), inward=NO_POINTS, inverse_zeros=NO_POINTS)
        inward = clearance * np.exp(1j * np.angle(box.center - places))
        near, far = np.split(log_det(np.append(places + inward, places + _PROBE_RATIO * inward)), 2)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((far - near).real / np.log(_PROBE_RATIO), posinf=0, neginf=0)
            powers = np.rint(2 * slopes) / 2
            # What the power leaves of the change is the quotient of 1 - r / r_0 at the two points.
            quotients = np.exp(far - near) / _PROBE_RATIO**powers
            zeros = (quotients - np.sqrt(_PROBE_RATIO)) / (quotients - 1)
            is_near = abs(zeros**2 * inward) < _NEAR_BRANCH_POINT * box.diameter
            is_outside = (zeros.real < 0) | (box.distance(places + zeros**2 * inward) > 0)
            inverse_zeros = np.where(is_near & is_outside & (abs(zeros) > 1), 1 / zeros, 0)
        return cls(places=places, powers=powers, inward=inward, inverse_zeros=inverse_zeros)

    def logarithm(self, x: Array) -> Array:
        """Return the logarithm of the product of the factors, with their cuts turned away from the box."""
        squares = (x[:, None] - self.places) / self.inward
        singular = self.powers != 0
        of_powers = np.log(squares[:, singular]) @ self.powers[singular]
        return of_powers + np.log(1 - np.sqrt(squares) * self.inverse_zeros).sum(axis=1)

    def cleared(self, points: Array) -> Array:
        """Return the points, of which any that lies on a branch point has been moved into the box."""
        for place, step in zip(self.places, self.inward, strict=True):
            points = np.where(abs(points - place) < abs(step), place + step, points)
        return points


@dataclass(frozen=True)
class Winding:
    """The course of log det M round a box, with the known zeros divided out."""

    box: Box
    points: Array  # (n_samples,), anticlockwise on the edge
    changes: Array  # (n_samples,), of log det from each point to the next
    resolved: bool  # whether the samples lie close enough for the count to be trusted
    branch_powers: BranchPowers  # which are divided out too

    @property
    def missing(self) -> int:
        """The number of zeros in the box less those known. It is negative if a known one is no zero."""
        return int(np.rint(self.changes.imag.sum() / (2 * np.pi)))

    def guesses(self) -> Array:
        """Return rough places of the missing zeros. Zeros that lie close together give one guess.

        The zeros are the poles of (log det M)', whose moments follow from `changes` by the midpoint rule.
        """
        if self.missing < 1:
            return NO_POINTS
        center = self.box.center
        radius = self.box.diameter / 2
        midpoints = (self.points + np.roll(self.points, -1)) / 2
        blocks = min(self.missing, MOST_GUESSES)
        moments = contour_moments((midpoints - center) / radius, self.changes / (2j * np.pi), blocks)
        return center + radius * locate_poles(moments, relative_noise=_MOMENT_ERROR).places


def wind(
    log_det: LogDeterminant,
    box: Box,
    known: Array = NO_POINTS,
    branch_points: Array = NO_POINTS,
    most_samples: int = MOST_SAMPLES,
    first_samples: int = FIRST_SAMPLES,
) -> Winding:
    """Follow log det M round a box, and halve each segment of the edge until it is smooth there.

    Dividing out the `known` zeros changes the count by a known amount, and leaves few samples to take.
    A turn that is lost between two samples shows as a bend beside them, in the phase or in the modulus.
    The halving ends once there are more than `most_samples`, and the count is then not `resolved`.
    """
    near_edge = box.distance(branch_points) < _NEAR_BRANCH_POINT * box.diameter
    branch_points = branch_points[near_edge]
    without_known = _deflated(log_det, box, known, branch_points)
    branch_powers = BranchPowers.measure(without_known, box, branch_points)

    def deflated(x: Array) -> Array:
        return without_known(x) - branch_powers.logarithm(x)

    points = branch_powers.cleared(_with_samples_beside(box.outline(first_samples), branch_powers.places))
    values = deflated(points)
    trend = _fit_trend(points, values, box, first_samples // _SAMPLES_PER_DEGREE)
    shortest = _SHORTEST_SEGMENT * max(box.diameter, abs(box.center))
    while True:
        segments = _Segments.between(points, values - trend(points))
        if first_samples < len(points) <= _REFIT_SAMPLES and segments.rough.mean() > _MOSTLY:
            # The first samples were too few for the trend.
            trend = _fit_trend(points, values, box, min(len(points) // _SAMPLES_PER_DEGREE, _HIGHEST_DEGREE))
            segments = _Segments.between(points, values - trend(points))
        to_halve = np.flatnonzero(segments.rough & (abs(segments.steps) > shortest))
        if not to_halve.size or len(points) > most_samples or not segments.all_finite:
            resolved = segments.all_finite and not segments.rough.any()
            return Winding(box, points, segments.changes, resolved, branch_powers)
        midpoints = box.onto_edge(points[to_halve] + segments.steps[to_halve] / 2)
        points = np.insert(points, to_halve + 1, midpoints)
        values = np.insert(values, to_halve + 1, deflated(midpoints))


def _deflated(log_det: LogDeterminant, box: Box, known: Array, branch_points: Array) -> LogDeterminant:
    """Return log(det M / the product of a factor for each known zero z).

    The factor is x - z. Beside a branch point b, det M is smooth only in r(x) = sqrt(x - b), so there the
    factor is r(x) - r(z).
    """
    candidates = np.append(branch_points, np.inf)
    nearest = candidates[abs(known[:, None] - candidates).argmin(axis=1)]
    beside = (abs(known - nearest) < _NEAR_BRANCH_POINT * box.diameter) & (box.distance(known) == 0)

    def square_root(x: Array) -> Array:
        # The quotient turns the root's cut away from the box.
        return np.sqrt((x - nearest[beside]) / (box.center - nearest[beside]))

    def deflated(x: Array) -> Array:
        with np.errstate(all="ignore"):
            plain_factors = x[:, None] - known[~beside]
            root_factors = square_root(x[:, None]) - square_root(known[beside])
            return log_det(x) - np.log(np.hstack([plain_factors, root_factors])).sum(axis=1)

    return deflated


@dataclass(frozen=True)
class _Segments:
    """The segments of a closed contour. Each array has an entry for the segment that follows a sample."""

    steps: Array  # of x
    changes: Array  # of log det, with the phase's change between -pi and pi
    rough: Array  # whether the segment is too long for its change to be trusted
    all_finite: bool

    @classmethod
    def between(cls, points: Array, values: Array) -> "_Segments":
        with np.errstate(invalid="ignore"):
            steps = np.roll(points, -1) - points
            changes = np.roll(values, -1) - values
        finite = np.isfinite(changes)
        changes = np.where(finite, changes, 0)
        changes.imag = (changes.imag + np.pi) % (2 * np.pi) - np.pi
        slopes = changes / np.where(steps == 0, 1, steps)
        from_previous = abs(slopes - np.roll(slopes, 1))
        from_next = abs(slopes - np.roll(slopes, -1))
        bends = np.maximum(from_previous, from_next) * abs(steps)
        rough = (abs(changes.imag) > _LARGEST_TURN) | (bends > _LARGEST_BEND)
        return cls(steps=steps, changes=changes, rough=rough, all_finite=bool(finite.all()))


def _fit_trend(points: Array, values: Array, box: Box, degree: int) -> Callable[[Array], Array]:
    """Return a polynomial that takes the far zeros' share out of log det, or 0 if none helps.

    Thousands of far zeros turn the phase too fast to follow. The modulus has no such ambiguity, and it
    determines an analytic function, so the polynomial's real part is fitted to log |det|. Subtracting a
    polynomial never changes the winding number.
    """

    def powers(x: Array) -> Array:
        return np.vander((x - box.center) / box.diameter, degree + 1)

    coefficients = np.zeros(degree + 1, complex)
    if np.isfinite(values).all():
        sampled = powers(points)
        real_parts = np.hstack([sampled.real, -sampled.imag])
        real, imaginary = np.linalg.lstsq(real_parts, values.real, rcond=None)[0].reshape(2, -1)
        fitted = real + 1j * imaginary
        rough_before = _Segments.between(points, values).rough.sum()
        rough_after = _Segments.between(points, values - sampled @ fitted).rough.sum()
        if rough_after < rough_before:
            coefficients = fitted
    return lambda x: powers(x) @ coefficients


def _with_samples_beside(points: Array, branch_points: Array) -> Array:
    """Add the nearest point of the contour for each branch point: a zero beside it shows only there."""
    for branch_point in np.unique(branch_points):
        steps = np.roll(points, -1) - points
        fractions = np.clip(((branch_point - points) / steps).real, 0, 1)
        nearest = points + fractions * steps
        segment = int(np.argmin(abs(nearest - branch_point)))
        if _ON_SAMPLE < fractions[segment] < 1 - _ON_SAMPLE:
            points = np.insert(points, segment + 1, nearest[segment])
    return points


def pole_clearances(poles: Array, box: Box) -> Array:
    """Return how near to each pole a zero can still be told from it. Poles repeat by their order."""
    orders = np.sum(poles[:, None] == poles, axis=1)
    return box.magnitude(poles) * _POLE_CLEARANCE ** (1 / orders)


def determinant_poles(log_det: LogDeterminant, poles: Array, box: Box) -> Array:
    """Return the poles of M, each as often as its order in det M.

    That order grows with the rank of the pole's residue, so it is counted on a tiny square round the pole.
    """
    if not poles.size:
        return poles
    places, first = np.unique(poles, return_index=True)
    clearances = pole_clearances(poles, box)[first]
    orders = [
        max(-wind(log_det, square(place, clearance)).missing, 0)
        for place, clearance in zip(places, clearances, strict=True)
    ]
    return np.repeat(places, orders)


def without_poles(log_det: LogDeterminant, poles: Array) -> LogDeterminant:
    """Return log(det M(x) * the product of x - p over these poles), whose winding counts only zeros."""
    return lambda x: log_det(x) + np.log(x[:, None] - poles).sum(axis=1)
