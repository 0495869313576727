"""A waveguide in numbers: x runs up through the layers, z along the guide, and the period is 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwtiar.arrays import Array

SAME_PLACE = 1e-10  # coordinates closer than this differ only by rounding


def is_dielectric(permittivity: Any) -> Any:
    """Whether waves travel in a material; in a metal or a good conductor they only decay."""
    return np.real(permittivity) > np.imag(permittivity)


@dataclass(frozen=True)
class Polygon:
    """A simple polygon of (x, z) vertices, in either orientation."""

    vertices: tuple[tuple[float, float], ...]
    permittivity: complex

    @classmethod
    def box(cls, x0: float, x1: float, z0: float, z1: float, permittivity: complex) -> "Polygon":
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
class Circle:
    center: tuple[float, float]
    radius: float
    permittivity: complex

    rectilinear = False

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        (x, z), r = self.center, self.radius
        return x - r, x + r, z - r, z + r

    def contains(self, x: Array, z: Array) -> Array:
        return np.hypot(x - self.center[0], z - self.center[1]) < self.radius


Shape = Polygon | Circle


def periodic_copies(shape: Shape) -> range:
    """The whole numbers m for which the shape, moved by m along z, meets 0 <= z <= 1."""
    _, _, low, high = shape.bounds
    return range(int(np.ceil(-high)), int(np.floor(1 - low)) + 1)


@dataclass(frozen=True)
class Guide:
    """Shapes painted in order, repeated along z, that fill bottom <= x <= top.

    Layers and their segments come first, as boxes. A half-space of None is a perfect conductor.
    """

    omega: float
    polarization: str
    substrate: complex | None
    cover: complex | None
    bottom: float
    top: float
    shapes: tuple[Shape, ...]

    def permittivity(self, x: Array, z: Array) -> Array:
        """The permittivity at points; NaN inside a perfect conductor."""
        x, z = np.broadcast_arrays(np.asarray(x, float), np.mod(z, 1.0))
        below, above = (np.nan if side is None else side for side in (self.substrate, self.cover))
        values = np.where(x < (self.bottom + self.top) / 2, complex(below), complex(above))
        for shape in self.shapes:
            for copy in periodic_copies(shape):
                values[shape.contains(x, z - copy)] = shape.permittivity
        return values

    def coefficients(self, permittivity: Array | complex) -> tuple[Array, Array]:
        """c and m of the equation div(c grad v) + omega^2 m v = 0."""
        values = np.asarray(permittivity, complex)
        ones = np.ones_like(values)
        return (ones, values) if self.polarization == "TE" else (1 / values, ones)

    @property
    def rectilinear(self) -> bool:
        """Whether every interface runs along an axis."""
        return all(shape.rectilinear for shape in self.shapes)

    @cached_property
    def blocks(self) -> tuple[Array, Array, Array]:
        """Lines in x and z through all vertices and extremes, and the permittivity amid each block.

        The z lines span one period from the first. Only a rectilinear guide is constant on the blocks.
        """
        points = [
            point
            for shape in self.shapes
            for point in (
                shape.vertices if isinstance(shape, Polygon) else np.reshape(shape.bounds, (2, 2)).T
            )
        ]
        x, z = np.array([(self.bottom, 0.0), (self.top, 0.0), *points]).T
        x, z = _distinct(x), _distinct(np.append(z % 1.0, 1.0))
        return x, z, self.permittivity((x[1:] + x[:-1])[:, None] / 2, (z[1:] + z[:-1]) / 2)

    @cached_property
    def uniform(self) -> bool:
        """Whether nothing changes along z, so that the guide is a plain slab."""
        values = self.blocks[2]
        return self.rectilinear and bool(np.all(values == values[:, :1]))

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The x of the outermost interfaces: outer layers of a half-space's own material do not count."""
        x, _, values = self.blocks
        plain = np.ones(len(values), bool)
        for shape in self.shapes:
            if not shape.rectilinear:
                low, high = shape.bounds[:2]
                plain &= (x[1:] < low + SAME_PLACE) | (x[:-1] > high - SAME_PLACE)
        first = np.flatnonzero(~(plain & np.all(values == self.substrate, axis=1)))
        last = np.flatnonzero(~(plain & np.all(values == self.cover, axis=1)))
        low, high = x[first[0] if first.size else -1], x[last[-1] + 1 if last.size else 0]
        return (float(low), float(high)) if low <= high else (self.bottom, self.top)


def _distinct(values: Array) -> Array:
    values = np.sort(values)
    return values[np.append(True, np.diff(values) > SAME_PLACE)]
