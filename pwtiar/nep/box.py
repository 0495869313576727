"""The regions that are searched: rectangles in the complex plane, whole or cut to a disc."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array

NEAR_ZERO = 5e-4  # of the diameter: for points nearer to 0, "relative" means relative to this
_CUT = 0.52  # where a box is halved: off the middle, on which symmetry puts eigenvalues


@dataclass(frozen=True)
class Box:
    """The rectangle from its lower left corner `low` to its upper right corner `high`."""

    low: complex
    high: complex

    @classmethod
    def enclosing(cls, boxes: Sequence["Box"]) -> "Box":
        """Return the smallest rectangle that holds all these boxes."""
        corners = np.concatenate([box.corners for box in boxes])
        low = complex(corners.real.min(), corners.imag.min())
        high = complex(corners.real.max(), corners.imag.max())
        return Box(low, high)

    @property
    def center(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def span(self) -> complex:
        """The width, plus i times the height."""
        return self.high - self.low

    @property
    def diameter(self) -> float:
        return abs(self.span)

    @property
    def corners(self) -> Array:
        """The four corners, anticlockwise from `low`."""
        return np.array([self.low, self.low + self.span.real, self.high, self.high - self.span.real])

    def distance(self, points: Any) -> Array:
        """Return how far each point lies outside, which is exactly 0 for a point inside."""
        offset = np.asarray(points, complex) - self.center
        beyond_sides = np.maximum(abs(offset.real) - self.span.real / 2, 0)
        beyond_ends = np.maximum(abs(offset.imag) - self.span.imag / 2, 0)
        return np.hypot(beyond_sides, beyond_ends)

    def magnitude(self, points: Any) -> Array:
        """Return the size against which an error in each point is measured: |x|, unless that is nearly 0."""
        return np.maximum(abs(np.asarray(points)), NEAR_ZERO * self.diameter)

    def part(self, low: complex, high: complex) -> "Box":
        """Return the part of this region between two corners."""
        return Box(low, high)

    def around(self, point: complex, half_side: float) -> "Box":
        """Return the part of this region within a square about the point, or about the nearest one inside."""
        middle = self._clip(point)
        to_corner = half_side * (1 + 1j)
        return self.part(self._clip(middle - to_corner), self._clip(middle + to_corner))

    def _clip(self, x: complex) -> complex:
        """Return the point of the rectangle that is nearest to x."""
        real = min(max(x.real, self.low.real), self.high.real)
        imaginary = min(max(x.imag, self.low.imag), self.high.imag)
        return complex(real, imaginary)

    def halves(self) -> list["Box"]:
        """Split the region across its longer side. The upper or right half comes first."""
        side = self.span.real if self.span.real > self.span.imag else 1j * self.span.imag
        return [
            self.part(self.low + _CUT * side, self.high),
            self.part(self.low, self.high - (1 - _CUT) * side),
        ]

    def padded(self, width: float) -> "Box":
        """Return the region with a rim of this width."""
        return Box(self.low - width * (1 + 1j), self.high + width * (1 + 1j))

    def outline(self, count: int) -> Array:
        """Return about `count` evenly spaced points round the edge, anticlockwise, with the corners."""
        corners = self.corners
        sides = np.roll(corners, -1) - corners
        counts = np.maximum(np.rint(count * abs(sides) / abs(sides).sum()), 1)
        points = [
            corner + side * np.arange(n_points) / n_points
            for corner, side, n_points in zip(corners, sides, counts, strict=True)
        ]
        return self.onto_edge(np.concatenate(points))

    def onto_edge(self, points: Array) -> Array:
        """Move points between the neighbours of an outline onto the edge, where that is curved."""
        return points


@dataclass(frozen=True)
class RoundedBox(Box):
    """The intersection of a rectangle with the disc of `radius` about `pivot`."""

    pivot: complex
    radius: float

    def distance(self, points: Any) -> Array:
        return np.maximum(super().distance(points), abs(np.asarray(points) - self.pivot) - self.radius)

    def part(self, low: complex, high: complex) -> "RoundedBox":
        """Return the part between two corners, in the smallest rectangle, whose centre lies in the disc."""
        nearest = Box(low, high)._clip(self.pivot) - self.pivot
        # The longest chords of the disc that cross the rectangle pass through its point nearest to the pivot.
        half_width = np.sqrt(max(self.radius**2 - nearest.imag**2, 0))
        half_height = np.sqrt(max(self.radius**2 - nearest.real**2, 0))
        to_corner = complex(half_width, half_height)
        tight = Box(self.pivot - to_corner, self.pivot + to_corner)
        return RoundedBox(tight._clip(low), tight._clip(high), self.pivot, self.radius)

    def padded(self, width: float) -> "RoundedBox":
        box = super().padded(width)
        return RoundedBox(box.low, box.high, self.pivot, self.radius + width)

    def onto_edge(self, points: Array) -> Array:
        """Move each point along its ray from the centre, until it meets the circle or a side."""
        rays = (points - self.center) / abs(points - self.center)
        offset = self.center - self.pivot
        along = (offset * rays.conj()).real
        to_circle = np.sqrt(along**2 + self.radius**2 - abs(offset) ** 2) - along
        to_side = 0.5 / np.maximum(abs(rays.real) / self.span.real, abs(rays.imag) / self.span.imag)
        return self.center + rays * np.minimum(to_circle, to_side)


def disc(center: complex, radius: float) -> RoundedBox:
    return RoundedBox(center - radius * (1 + 1j), center + radius * (1 + 1j), center, radius)


def square(center: complex, half_side: float) -> Box:
    return Box(center, center).padded(half_side)
