"""Shapes in the (x, z) plane, or in the plan view (y, z) of a three-dimensional unit cell.

A guide gives each of its shapes the number of its `material`, and the `permittivity` at its frequency.
"""

import cmath
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pwtiar.arrays import Array

SAME_PLACE = 1e-10  # periods; coordinates closer than this differ only by rounding

Point = tuple[float, float]


@dataclass(frozen=True)
class PolygonShape:
    """A simple polygon of (x, z) vertices, in either orientation."""

    vertices: tuple[Point, ...]
    permittivity: complex = field(default=np.nan, compare=False)
    material: int = 0

    @classmethod
    def box(
        cls, x0: float, x1: float, z0: float, z1: float, permittivity: complex = np.nan
    ) -> "PolygonShape":
        """Return the rectangle x0 <= x <= x1, z0 <= z <= z1."""
        return cls(((x0, z0), (x1, z0), (x1, z1), (x0, z1)), permittivity)

    @property
    def edges(self) -> list[tuple[Point, Point]]:
        """Each vertex with the next one."""
        return list(zip(self.vertices, self.vertices[1:] + self.vertices[:1], strict=True))

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then the least and the greatest z."""
        x, z = zip(*self.vertices, strict=True)
        return min(x), max(x), min(z), max(z)

    @property
    def rectilinear(self) -> bool:
        """Whether every edge runs along an axis."""
        return all(min(abs(x1 - x0), abs(z1 - z0)) < SAME_PLACE for (x0, z0), (x1, z1) in self.edges)

    @property
    def numbers(self) -> Array:
        """The lengths that draw it, as rows (x, z)."""
        return np.array(self.vertices)

    def shifted(self, along_x: float, along_z: float) -> Self:
        """Return a copy that is moved by these lengths."""
        return replace(self, vertices=tuple((x + along_x, z + along_z) for x, z in self.vertices))

    def contains(self, x: Array, z: Array) -> Array:
        """Return which points are inside: those from which a ray along z crosses an odd number of edges."""
        inside = np.zeros(np.broadcast(x, z).shape, bool)
        for (x0, z0), (x1, z1) in self.edges:
            if x0 != x1:
                level_with_edge = (x0 <= x) != (x1 <= x)
                z_of_edge = z0 + (x - x0) * (z1 - z0) / (x1 - x0)
                inside ^= level_with_edge & (z < z_of_edge)
        return inside


def flattened(w: Any, flattening: Any) -> Any:
    """Return w + f conj(w). This linear map takes circles to ellipses of flattening f."""
    return w + flattening * np.conj(w)


def unflattened(points: Any, flattening: Any) -> Any:
    """Undo `flattened`."""
    return (points - flattening * np.conj(points)) / (1 - abs(flattening) ** 2)


@dataclass(frozen=True)
class EllipseShape:
    """A `flattened` disc about a `center` (x, z). As complex numbers x + iz, its outline is

        center + radius (exp(i t) + flattening exp(-i t)).

    With the semi-axes a and b, of which a makes the angle phi with the x axis, the radius is (a + b) / 2, and
    the flattening is exp(2 i phi) (a - b) / (a + b).
    """

    center: Point
    radius: float
    permittivity: complex = field(default=np.nan, compare=False)
    material: int = 0
    flattening: complex = 0j

    rectilinear = False

    @staticmethod
    def with_axes(center: Point, a: float, b: float, angle: float = 0.0) -> "EllipseShape":
        """Return the ellipse with these semi-axes, or a point if it has no area. `angle` is phi."""
        if min(a, b) <= SAME_PLACE:
            return CircleShape(center, 0.0)
        if abs(a - b) <= SAME_PLACE:
            return CircleShape(center, (a + b) / 2)
        return EllipseShape(center, (a + b) / 2, flattening=cmath.rect((a - b) / (a + b), 2 * angle))

    @property
    def half_height(self) -> float:
        """How far it reaches from its centre along x."""
        return self.radius * abs(1 + self.flattening)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then the least and the greatest z."""
        x, z = self.center
        half_length = self.radius * abs(1 - self.flattening)
        return x - self.half_height, x + self.half_height, z - half_length, z + half_length

    @property
    def half_chord(self) -> float:
        """Half of the longest chord along z, which runs through the centre."""
        return self.radius * (1 - abs(self.flattening) ** 2) / abs(1 + self.flattening)

    @property
    def shear(self) -> float:
        """The slope dz/dx of the line on which the middles of all chords along z lie."""
        return 2 * self.flattening.imag / abs(1 + self.flattening) ** 2

    @property
    def numbers(self) -> Array:
        """The lengths that draw it, as rows (x, z)."""
        return np.array(
            [self.center, (self.half_height, self.half_chord), (0, self.shear * self.half_height)]
        )

    def at(self, t: Array) -> Array:
        """Return the points of the outline, as x + iz."""
        return complex(*self.center) + flattened(self.radius * np.exp(1j * t), self.flattening)

    def shifted(self, along_x: float, along_z: float) -> Self:
        """Return a copy that is moved by these lengths."""
        x, z = self.center
        return replace(self, center=(x + along_x, z + along_z))

    def contains(self, x: Array, z: Array) -> Array:
        """Return which points are inside."""
        offsets = (x - self.center[0]) + 1j * (z - self.center[1])
        return abs(unflattened(offsets, self.flattening)) < self.radius


class CircleShape(EllipseShape):
    """An ellipse that has no flattening."""


PERFECT_STRIP = -1  # in place of the material of a strip that is a perfect conductor
NO_STRIP = -2


@dataclass(frozen=True)
class Strip:
    """A conductor of no thickness at a height x, from z = start to z = stop, at most a period on."""

    x: float
    start: float
    stop: float
    material: int = PERFECT_STRIP  # or the number of a `Sheet` among a guide's media

    @property
    def whole(self) -> bool:
        """Whether it has no edges, and so parts the guide in two."""
        return self.stop - self.start > 1 - SAME_PLACE


Shape = PolygonShape | EllipseShape


def periodic_copies(shape: Shape) -> range:
    """Return the whole numbers m for which the shape, moved by m along z, meets 0 <= z <= 1."""
    _, _, low, high = shape.bounds
    return range(int(np.ceil(-high)), int(np.floor(1 - low)) + 1)


def distinct(values: Array, tolerance: float = SAME_PLACE) -> Array:
    """Return coordinates in rising order, without those that lie within `tolerance` of the one before."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > tolerance]
