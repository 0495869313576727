"""Rectangles in the complex plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array


@dataclass(frozen=True)
class Box:
    low: complex
    high: complex

    @classmethod
    def enclosing(cls, boxes: Sequence["Box"]) -> "Box":
        corners = np.concatenate([box.corners for box in boxes])
        x, y = corners.real, corners.imag
        return cls(complex(x.min(), y.min()), complex(x.max(), y.max()))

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

    def around(self, point: complex, radius: float) -> "Box":
        """The part of this box within a square about the nearest point in it."""

        def clip(x: complex) -> complex:
            return complex(
                min(max(x.real, self.low.real), self.high.real),
                min(max(x.imag, self.low.imag), self.high.imag),
            )

        middle, reach = clip(point), radius * (1 + 1j)
        return Box(clip(middle - reach), clip(middle + reach))

    def halves(self) -> list["Box"]:
        """Cut across the longer side, a little off the middle, where symmetry puts eigenvalues."""
        side = self.span.real if self.span.real > self.span.imag else 1j * self.span.imag
        return [Box(self.low + 0.52 * side, self.high), Box(self.low, self.high - 0.48 * side)]

    def outline(self, count: int) -> Array:
        """About `count` points round the edge, anticlockwise, with the corners."""
        corners = self.corners
        sides = np.roll(corners, -1) - corners
        shares = np.maximum(np.rint(count * abs(sides) / abs(sides).sum()), 1)
        return np.concatenate(
            [a + d * np.arange(m) / m for a, d, m in zip(corners, sides, shares, strict=True)]
        )
