"""Shapes in the (x, z) plane, or in the plan view (y, z) of a three-dimensional unit cell.

A guide gives each of its shapes the number of its `material`, and the `permittivity` at its frequency.
"""

from dataclasses import dataclass, field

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

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then the least and the greatest z."""
        x, z = zip(*self.vertices, strict=True)
        return min(x), max(x), min(z), max(z)

    @property
    def rectilinear(self) -> bool:
        """Whether every edge runs along an axis."""
        return all(min(abs(x1 - x0), abs(z1 - z0)) < SAME_PLACE for (x0, z0), (x1, z1) in self.edges)

    def contains(self, x: Array, z: Array) -> Array:
        """Return which points are inside: those from which a ray along z crosses an odd number of edges."""
        inside = np.zeros(np.broadcast(x, z).shape, bool)
        for (x0, z0), (x1, z1) in self.edges:
            if x0 != x1:
                level_with_edge = (x0 <= x) != (x1 <= x)
                z_of_edge = z0 + (x - x0) * (z1 - z0) / (x1 - x0)
                inside ^= level_with_edge & (z < z_of_edge)
        return inside


@dataclass(frozen=True)
class CircleShape:
    """A disc about a `center` (x, z)."""

    center: Point
    radius: float
    permittivity: complex = field(default=np.nan, compare=False)
    material: int = 0

    rectilinear = False

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then the least and the greatest z."""
        x, z = self.center
        return x - self.radius, x + self.radius, z - self.radius, z + self.radius

    def contains(self, x: Array, z: Array) -> Array:
        """Return which points are inside."""
        return np.hypot(x - self.center[0], z - self.center[1]) < self.radius


@dataclass(frozen=True)
class Strip:
    """A perfect conductor of no thickness at a height x, from z = start to z = stop, at most a period on."""

    x: float
    start: float
    stop: float

    @property
    def whole(self) -> bool:
        """Whether it has no edges, and so parts the guide in two."""
        return self.stop - self.start > 1 - SAME_PLACE


Shape = PolygonShape | CircleShape


def periodic_copies(shape: Shape) -> range:
    """Return the whole numbers m for which the shape, moved by m along z, meets 0 <= z <= 1."""
    _, _, low, high = shape.bounds
    return range(int(np.ceil(-high)), int(np.floor(1 - low)) + 1)


def distinct(values: Array, tolerance: float = SAME_PLACE) -> Array:
    """Return coordinates in rising order, without those that lie within `tolerance` of the one before."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > tolerance]
