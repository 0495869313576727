"""The regions that are searched: rectangles in the complex plane, whole or cut to a disc."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array

NEAR_ZERO = 5e-4  # of the diameter: for points nearer to 0, "relative" means relative to this
_CUT = 0.52  # off the middle, where symmetry puts eigenvalues


@dataclass(frozen=True)
class Box:
    """The rectangle between two opposite corners."""

    low: complex
    high: complex

    @classmethod
    def enclosing(cls, boxes: Sequence["Box"]) -> "Box":
        corners = np.concatenate([box.corners for box in boxes])
        return Box(
            complex(corners.real.min(), corners.imag.min()), complex(corners.real.max(), corners.imag.max())
        )

    @property
    def center(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def span(self) -> complex:
        return self.high - self.low

    @property
    def diameter(self) -> float:
        return abs(self.span)

    @property
    def corners(self) -> Array:
        """Anticlockwise."""
        return np.array([self.low, self.low + self.span.real, self.high, self.high - self.span.real])

    def distance(self, points: Any) -> Array:
        """How far points lie outside."""
        offset = np.asarray(points, complex) - self.center
        beyond = abs(offset.real) - self.span.real / 2, abs(offset.imag) - self.span.imag / 2
        return np.hypot(*np.maximum(beyond, 0))

    def magnitude(self, points: Any) -> Array:
        """The size against which an error in each point is measured."""
        return np.maximum(abs(np.asarray(points)), NEAR_ZERO * self.diameter)

    def part(self, low: complex, high: complex) -> "Box":
        """What this region has between two corners."""
        return Box(low, high)

    def around(self, point: complex, radius: float) -> "Box":
        """The part of this box within a square about the nearest point in it."""
        middle, reach = self._clip(point), radius * (1 + 1j)
        return self.part(self._clip(middle - reach), self._clip(middle + reach))

    def _clip(self, x: complex) -> complex:
        return complex(
            min(max(x.real, self.low.real), self.high.real), min(max(x.imag, self.low.imag), self.high.imag)
        )

    def halves(self) -> list["Box"]:
        """The one way to split a region: across its longer side."""
        side = self.span.real if self.span.real > self.span.imag else 1j * self.span.imag
        return [
            self.part(self.low + _CUT * side, self.high),
            self.part(self.low, self.high - (1 - _CUT) * side),
        ]

    def padded(self, width: float) -> "Box":
        """The region with a rim of this width."""
        return Box(self.low - width * (1 + 1j), self.high + width * (1 + 1j))

    def outline(self, count: int) -> Array:
        """About `count` points round the edge, anticlockwise, with the corners."""
        corners = self.corners
        sides = np.roll(corners, -1) - corners
        shares = np.maximum(np.rint(count * abs(sides) / abs(sides).sum()), 1)
        pieces = zip(corners, sides, shares, strict=True)
        return self.onto_edge(np.concatenate([a + d * np.arange(m) / m for a, d, m in pieces]))

    def onto_edge(self, points: Array) -> Array:
        """Points between neighbours of an outline, moved onto the edge where that is curved."""
        return points


@dataclass(frozen=True)
class RoundedBox(Box):
    """What a rectangle has in common with the disc of `radius` about `pivot`."""

    pivot: complex
    radius: float

    def distance(self, points: Any) -> Array:
        return np.maximum(super().distance(points), abs(np.asarray(points) - self.pivot) - self.radius)

    def part(self, low: complex, high: complex) -> "RoundedBox":
        """The rectangle is drawn tight, so that its centre lies in the disc."""
        nearest = Box(low, high)._clip(self.pivot) - self.pivot
        x, y = (np.sqrt(max(self.radius**2 - offset**2, 0)) for offset in (nearest.imag, nearest.real))
        tight = Box(self.pivot - complex(x, y), self.pivot + complex(x, y))
        return RoundedBox(tight._clip(low), tight._clip(high), self.pivot, self.radius)

    def padded(self, width: float) -> "RoundedBox":
        box = super().padded(width)
        return RoundedBox(box.low, box.high, self.pivot, self.radius + width)

    def onto_edge(self, points: Array) -> Array:
        """Along the rays from the centre."""
        rays, offset = (points - self.center) / abs(points - self.center), self.center - self.pivot
        along = (offset * rays.conj()).real
        to_circle = np.sqrt(along**2 + self.radius**2 - abs(offset) ** 2) - along
        to_side = 0.5 / np.maximum(abs(rays.real) / self.span.real, abs(rays.imag) / self.span.imag)
        return self.center + rays * np.minimum(to_circle, to_side)


def disc(center: complex, radius: float) -> RoundedBox:
    return RoundedBox(center - radius * (1 + 1j), center + radius * (1 + 1j), center, radius)


def square(center: complex, half_side: float) -> Box:
    return Box(center, center).padded(half_side)
