"""Straight lines and circular arcs that meet only at their ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError
from pwtiar.geometry.guide import SAME_PLACE

OUTSIDE = -1  # stands for a material


class MeshError(PwtiarError):
    """No valid mesh could be made."""

    @classmethod
    def near(cls, point: complex) -> "MeshError":
        return cls(
            f"The shapes cannot be meshed near x = {point.real:.6g}, z = {point.imag % 1:.6g} (in periods). "
            "Interfaces there nearly coincide: make them meet exactly, or move them further apart."
        )


@dataclass(frozen=True)
class Frame:
    """The meshed rectangle: low <= x <= high, and one period along z from the seam."""

    low: float
    high: float
    seam: float

    @property
    def corners(self) -> Array:
        return np.array([self.low, self.high, self.high + 1j, self.low + 1j]) + 1j * self.seam

    def depth(self, points: Array) -> Array:
        """How far inside the points lie; negative outside."""
        x, z = points.real, points.imag - self.seam
        return np.minimum(np.minimum(x - self.low, self.high - x), np.minimum(z, 1 - z))


@dataclass(frozen=True, eq=False)
class Curves:
    """The interfaces in a frame, and the frame's own sides. Each runs from t = 0 to t = 1."""

    frame: Frame
    nodes: Array
    ends: Array  # the first and the last node of each curve
    centers: Array
    sweeps: Array  # the angle of an arc, which runs anticlockwise; 0 for a line
    sides: Array  # the material on the left and on the right; OUTSIDE beyond the frame

    def __len__(self) -> int:
        return len(self.ends)

    def at(self, curve: Array, t: Array | float) -> Array:
        (start, end), center, sweep = self._parts(curve)
        on_arc = center + (start - center) * np.exp(1j * sweep * t)
        return np.where(sweep > 0, on_arc, start + t * (end - start))

    def heading(self, curve: Array, t: Array | float) -> Array:
        """The unit tangent."""
        (start, end), center, sweep = self._parts(curve)
        tangent = np.where(sweep > 0, 1j * (self.at(curve, t) - center), end - start)
        return tangent / abs(tangent)

    def foot(self, curve: Array, points: Array) -> Array:
        """The t nearest to each point, on the whole line or circle."""
        (start, end), center, sweep = self._parts(curve)
        arc = sweep > 0
        angle = np.angle((points - center) * np.conj(start - center)) % (2 * np.pi)
        along = ((points - start) / np.where(arc, 1, end - start)).real
        return np.where(arc, angle / np.where(arc, sweep, 1), along)

    def _parts(self, curve: Array) -> tuple[Array, Array, Array]:
        return np.moveaxis(self.nodes[self.ends[curve]], -1, 0), self.centers[curve], self.sweeps[curve]

    @cached_property
    def radii(self) -> Array:
        return np.where(self.sweeps > 0, abs(self.nodes[self.ends[:, 0]] - self.centers), 0.0)

    @cached_property
    def lengths(self) -> Array:
        return np.where(self.sweeps > 0, self.radii * self.sweeps, abs(np.diff(self.nodes[self.ends])[:, 0]))

    @cached_property
    def inner(self) -> Array:
        """Which curves are interfaces, and not part of the frame."""
        return np.all(self.sides != OUTSIDE, axis=1)

    @cached_property
    def on_seam(self) -> Array:
        """Which nodes lie on either copy of the seam."""
        return abs(abs(self.nodes.imag - self.frame.seam - 0.5) - 0.5) < 2 * SAME_PLACE

    @cached_property
    def twins(self) -> Array:
        """The curves along the seam, and in a second row their copies one period on."""
        middle = self.at(np.arange(len(self)), 0.5)
        order = np.argsort(middle.real, kind="stable")
        first, second = (order[abs(middle[order].imag - self.frame.seam - z) < SAME_PLACE] for z in (0, 1))
        if len(first) != len(second):
            raise MeshError.near(middle[first[0]])
        return np.array([first, second])

    def area(self, material: int) -> float:
        """The exact area of one material, as the integral of x dz round it."""
        start, end = self.nodes[self.ends].T
        under = ((start + end).real / 2 - self.frame.low) * (end - start).imag
        under += self.radii**2 * (self.sweeps - np.sin(self.sweeps)) / 2
        return float(under @ (self.sides == material) @ [1, -1])
