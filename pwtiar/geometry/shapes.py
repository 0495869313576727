"""Shapes in the (x, z) plane. A guide gives each the number of its material, and the permittivity there."""

from dataclasses import dataclass, field

import numpy as np

from pwtiar.arrays import Array

SAME_PLACE = 1e-10  # coordinates closer than this differ only by rounding


@dataclass(frozen=True)
class PolygonShape:
    """A simple polygon of (x, z) vertices, in either orientation."""

    vertices: tuple[tuple[float, float], ...]
    permittivity: complex = field(default=np.nan, compare=False)
    material: int = 0

    @classmethod
    def box(
        cls, x0: float, x1: float, z0: float, z1: float, permittivity: complex = np.nan
    ) -> "PolygonShape":
        return cls(((x0, z0), (x1, z0), (x1, z1), (x0, z1)), permittivity)

    @property
    def edges(self) -> list[tuple[tuple[float, float], tuple[float, float]]]:
        return list(zip(self.vertices, self.vertices[1:] + self.vertices[:1], strict=True))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Least and greatest x, then least and greatest z."""
        x, z = zip(*self.vertices, strict=True)
        return min(x), max(x), min(z), max(z)

    @property
    def rectilinear(self) -> bool:
        return all(min(abs(a[0] - b[0]), abs(a[1] - b[1])) < SAME_PLACE for a, b in self.edges)

    def contains(self, x: Array, z: Array) -> Array:
        inside = np.zeros(np.broadcast(x, z).shape, bool)
        for (x0, z0), (x1, z1) in self.edges:
            if x0 != x1:
                inside ^= ((x0 <= x) != (x1 <= x)) & (z < z0 + (x - x0) * (z1 - z0) / (x1 - x0))
        return inside


@dataclass(frozen=True)
class CircleShape:
    center: tuple[float, float]
    radius: float
    permittivity: complex = field(default=np.nan, compare=False)
    material: int = 0

    rectilinear = False

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        (x, z), r = self.center, self.radius
        return x - r, x + r, z - r, z + r

    def contains(self, x: Array, z: Array) -> Array:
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
    """The whole numbers m for which the shape, moved by m along z, meets 0 <= z <= 1."""
    _, _, low, high = shape.bounds
    return range(int(np.ceil(-high)), int(np.floor(1 - low)) + 1)
