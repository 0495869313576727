"""Straight lines and circular arcs in the complex plane: where they cross, and a network of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError
from pwtiar.geometry.guide import SAME_PLACE

OUTSIDE = -1  # stands for the material beyond the frame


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
    centers, sweeps : (n_curves,)
        The centre and the angle of an arc, which runs anticlockwise. A line has the sweep 0.
    sides : (n_curves, 2)
        The material on the left and on the right, or OUTSIDE.
    """

    frame: Frame
    nodes: Array
    ends: Array
    centers: Array
    sweeps: Array
    sides: Array

    def __len__(self) -> int:
        return len(self.ends)

    def _describe(self, curve: Array) -> tuple[Array, Array, Array, Array]:
        """Return the start, the end, the centre and the sweep of these curves."""
        start, end = np.moveaxis(self.nodes[self.ends[curve]], -1, 0)
        return start, end, self.centers[curve], self.sweeps[curve]

    def at(self, curve: Array, t: Array | float) -> Array:
        """Return the point at t."""
        start, end, center, sweep = self._describe(curve)
        on_arc = center + (start - center) * np.exp(1j * sweep * t)
        return np.where(sweep > 0, on_arc, start + t * (end - start))

    def heading(self, curve: Array, t: Array | float) -> Array:
        """Return the unit tangent at t."""
        start, end, center, sweep = self._describe(curve)
        tangent = np.where(sweep > 0, 1j * (self.at(curve, t) - center), end - start)
        return tangent / abs(tangent)

    def foot(self, curve: Array, points: Array) -> Array:
        """Return the t nearest to each point, on the whole line or circle of which the curve is a part."""
        start, end, center, sweep = self._describe(curve)
        is_arc = sweep > 0
        angle = np.angle((points - center) * np.conj(start - center)) % (2 * np.pi)
        on_arc = angle / np.where(is_arc, sweep, 1)
        on_line = ((points - start) / np.where(is_arc, 1, end - start)).real
        return np.where(is_arc, on_arc, on_line)

    @cached_property
    def radii(self) -> Array:
        """The radius of each arc, and 0 for a line."""
        return np.where(self.sweeps > 0, abs(self.nodes[self.ends[:, 0]] - self.centers), 0.0)

    @cached_property
    def lengths(self) -> Array:
        """The length along each curve."""
        start, end = self.nodes[self.ends].T
        return np.where(self.sweeps > 0, self.radii * self.sweeps, abs(end - start))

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
        on_left, on_right = (along_chords + circular_segments) @ (self.sides == material)
        return float(on_left - on_right)


# Below, `lines` has the shape (n_lines, 2) and holds the two ends of each line.


def line_coordinates(lines: Array, points: Array) -> Array:
    """Return (distance along the line) + i (distance to its left), with the shape (n_lines, n_points)."""
    starts = lines[:, :1]
    steps = lines[:, 1:] - starts
    return (points - starts) * np.conj(steps) / abs(steps)


def line_crossings(lines: Array) -> Array:
    """Return the points where two lines properly cross. One that ends on another is left out."""
    # How far the start and the end of line j lie to the left of line i.
    of_start = line_coordinates(lines, lines[:, 0]).imag
    of_end = line_coordinates(lines, lines[:, 1]).imag
    straddles = (of_start * of_end < 0) & (np.minimum(abs(of_start), abs(of_end)) > SAME_PLACE)
    i, j = np.nonzero(np.triu(straddles & straddles.T))
    return lines[j, 0] + (lines[j, 1] - lines[j, 0]) * of_start[i, j] / (of_start[i, j] - of_end[i, j])


def line_circle_crossings(lines: Array, centers: Array, radii: Array) -> Array:
    """Return the points where a circle crosses or touches a line, between the line's ends."""
    coordinates = line_coordinates(lines, centers)
    line, circle = np.nonzero(abs(coordinates.imag) < radii + SAME_PLACE)
    along = coordinates[line, circle].real
    distance = abs(coordinates[line, circle].imag)
    touches = distance > radii[circle] - SAME_PLACE
    half_chord = np.sqrt(np.where(touches, 0, radii[circle] ** 2 - distance**2))
    step = lines[line, 1] - lines[line, 0]
    t = (along + np.array([-half_chord, half_chord])) / abs(step)
    return (lines[line, 0] + t * step)[(t > 0) & (t < 1)]


def circle_crossings(centers: Array, radii: Array) -> Array:
    """Return the points where two circles cross or touch."""
    i, j = np.triu_indices(len(centers), 1)
    distance = abs(centers[j] - centers[i])
    overlap = np.minimum(radii[i] + radii[j] - distance, distance - abs(radii[i] - radii[j]))
    meet = (overlap > -SAME_PLACE) & (distance > SAME_PLACE)
    i, j, distance, overlap = (values[meet] for values in (i, j, distance, overlap))
    touches = overlap < SAME_PLACE
    # The common chord crosses the line of the centres at this distance from centre i.
    along = (distance**2 + radii[i] ** 2 - radii[j] ** 2) / (2 * distance)
    along = np.where(touches, np.sign(along) * radii[i], along)
    half_chord = np.where(touches, 0, np.sqrt(np.maximum(radii[i] ** 2 - along**2, 0)))
    offsets = along + 1j * np.array([-half_chord, half_chord])
    return (centers[i] + offsets * (centers[j] - centers[i]) / distance).ravel()
