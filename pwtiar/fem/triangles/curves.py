"""A network of straight lines and of arcs of ellipses, circles among them, in the complex plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError
from pwtiar.geometry.shapes import SAME_PLACE, flattened, unflattened

OUTSIDE = -1  # stands for the material beyond the frame
_FOOT_STEPS = 8  # of Newton's method for the nearest point of an ellipse
_LONGEST_FOOT_STEP = 0.5  # radians
_LENGTH_POINTS = 32  # of the midpoint rule for the length of an arc


class MeshError(PwtiarError):
    """No valid mesh could be made."""

    @classmethod
    def near(cls, point: complex) -> "MeshError":
        """Return the error that tells the user to look at this point."""
        return cls(
            f"The shapes cannot be meshed near x = {point.real:.6g}, z = {point.imag % 1:.6g} (in periods). "
            "Interfaces there nearly coincide: make them meet exactly, or move them further apart."
        )


def as_pairs(points: Array) -> Array:
    """Return a flat array of complex points as rows (x, z), as SciPy's spatial algorithms take them."""
    return np.column_stack([points.real, points.imag])


@dataclass(frozen=True)
class Frame:
    """The meshed rectangle: low <= x <= high, and one period along z.

    The *seam* is the line z = seam at which the period is cut open. Its copy is the frame's other end.
    """

    low: float
    high: float
    seam: float

    @property
    def corners(self) -> Array:
        """The four corners, anticlockwise from the lowest x and z."""
        return np.array([self.low, self.high, self.high + 1j, self.low + 1j]) + 1j * self.seam

    def depth(self, points: Array) -> Array:
        """Return how far inside the frame the points lie. It is negative outside."""
        x = points.real
        z = points.imag - self.seam
        return np.minimum(np.minimum(x - self.low, self.high - x), np.minimum(z, 1 - z))


@dataclass(frozen=True, eq=False)
class Curves:
    """The interfaces in a frame and the frame's own sides, cut so that they meet only at their ends.

    Each curve runs from t = 0 to t = 1. The methods take arrays of the curves' numbers, and broadcast them.

    Attributes
    ----------
    nodes : (n_nodes,)
        The points at which curves end.
    ends : (n_curves, 2)
        The first and the last node of each curve.
    centers, sweeps, flattenings : (n_curves,)
        An arc is a circle's arc of this angle, `flattened` about its centre. It runs anticlockwise. A line
        has the sweep 0.
    sides : (n_curves, 2)
        The material on the left and on the right, or OUTSIDE.
    """

    frame: Frame
    nodes: Array
    ends: Array
    centers: Array
    sweeps: Array
    flattenings: Array
    sides: Array

    def __len__(self) -> int:
        return len(self.ends)

    def _describe(self, curve: Array) -> tuple[Array, Array, Array, Array]:
        """Return the start, the end, the centre and the sweep of these curves."""
        start, end = np.moveaxis(self.nodes[self.ends[curve]], -1, 0)
        return start, end, self.centers[curve], self.sweeps[curve]

    def _spoke(self, curve: Array, t: Array | float) -> Array:
        """Return the step from an arc's centre to the point at t, before it is flattened."""
        start, _, center, sweep = self._describe(curve)
        return unflattened(start - center, self.flattenings[curve]) * np.exp(1j * sweep * t)

    def at(self, curve: Array, t: Array | float) -> Array:
        """Return the point at t."""
        start, end, center, sweep = self._describe(curve)
        on_arc = center + flattened(self._spoke(curve, t), self.flattenings[curve])
        return np.where(sweep > 0, on_arc, start + t * (end - start))

    def _velocity(self, curve: Array, t: Array | float) -> Array:
        """Return the derivative of the point by t."""
        start, end, _, sweep = self._describe(curve)
        on_arc = sweep * flattened(1j * self._spoke(curve, t), self.flattenings[curve])
        return np.where(sweep > 0, on_arc, end - start)

    def heading(self, curve: Array, t: Array | float) -> Array:
        """Return the unit tangent at t."""
        velocity = self._velocity(curve, t)
        return velocity / abs(velocity)

    def curvature(self, curve: Array, t: Array | float) -> Array:
        """Return the curvature at t. On an ellipse it is the semi-axes' product over the speed cubed."""
        product_of_axes = self.radii[curve] ** 2 * (1 - abs(self.flattenings[curve]) ** 2)
        return product_of_axes * (self.sweeps[curve] / abs(self._velocity(curve, t))) ** 3

    def foot(self, curve: Array, points: Array) -> Array:
        """Return the t nearest to each point, on the whole line or ellipse of which the curve is a part."""
        start, end, center, sweep = self._describe(curve)
        is_arc = sweep > 0
        flattening = self.flattenings[curve]
        first_spoke = self._spoke(curve, 0.0)
        angle = np.angle(unflattened(points - center, flattening) * np.conj(first_spoke))
        if np.any(flattening):
            angle = _nearest_angle(points - center, np.where(is_arc, first_spoke, 1), flattening, angle)
        on_arc = angle % (2 * np.pi) / np.where(is_arc, sweep, 1)
        on_line = ((points - start) / np.where(is_arc, 1, end - start)).real
        return np.where(is_arc, on_arc, on_line)

    @cached_property
    def radii(self) -> Array:
        """The radius of each arc, as in `EllipseShape`, and 0 for a line."""
        return np.where(self.sweeps > 0, abs(self._spoke(np.arange(len(self)), 0.0)), 0.0)

    @property
    def least_radii(self) -> Array:
        """The least radius of curvature on each arc's whole ellipse, b^2 / a, and 0 for a line."""
        return self.radii * (1 - abs(self.flattenings)) ** 2 / (1 + abs(self.flattenings))

    @cached_property
    def lengths(self) -> Array:
        """The length along each curve. It is approximate for an ellipse that is no circle."""
        t = (np.arange(_LENGTH_POINTS) + 0.5) / _LENGTH_POINTS
        return abs(self._velocity(np.arange(len(self))[:, None], t)).mean(axis=1)

    @cached_property
    def inner(self) -> Array:
        """Which curves are interfaces, and not part of the frame."""
        return np.all(self.sides != OUTSIDE, axis=1)

    @cached_property
    def on_seam(self) -> Array:
        """Which nodes lie on the seam or its copy."""
        from_middle = abs(self.nodes.imag - self.frame.seam - 0.5)
        return abs(from_middle - 0.5) < 2 * SAME_PLACE

    @cached_property
    def twins(self) -> Array:
        """The curves along the seam, and in a second row their copies one period on."""
        middles = self.at(np.arange(len(self)), 0.5)
        order = np.argsort(middles.real, kind="stable")
        z = middles[order].imag - self.frame.seam
        originals = order[abs(z) < SAME_PLACE]
        copies = order[abs(z - 1) < SAME_PLACE]
        if len(originals) != len(copies):
            raise MeshError.near(middles[originals[0]])
        return np.array([originals, copies])

    def area(self, material: int) -> float:
        """Return the exact area of one material, as the integral of x dz round it."""
        start, end = self.nodes[self.ends].T
        along_chords = ((start + end).real / 2 - self.frame.low) * (end - start).imag
        circular_segments = self.radii**2 * (self.sweeps - np.sin(self.sweeps)) / 2
        beyond_chords = circular_segments * (1 - abs(self.flattenings) ** 2)
        on_left, on_right = (along_chords + beyond_chords) @ (self.sides == material)
        return float(on_left - on_right)


def _nearest_angle(points: Array, first_spoke: Array, flattening: Array, angle: Array) -> Array:
    """Return the angle at which flattened(first_spoke exp(i angle)) is nearest to each point."""
    for _ in range(_FOOT_STEPS):
        spoke = first_spoke * np.exp(1j * angle)
        on_ellipse = flattened(spoke, flattening)
        tangent = flattened(1j * spoke, flattening)
        miss = points - on_ellipse
        # The second derivative of half the squared distance is kept positive, so that each step descends.
        second_derivative = abs(tangent) ** 2 + (miss * np.conj(on_ellipse)).real
        step = (miss * np.conj(tangent)).real / np.maximum(second_derivative, abs(tangent) ** 2 / 2)
        angle = angle + np.clip(step, -_LONGEST_FOOT_STEP, _LONGEST_FOOT_STEP)
    return angle
