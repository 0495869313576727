"""A waveguide in numbers: x runs up through the layers, z along the guide, and the period is 1."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.shapes import SAME_PLACE, CircleShape, PolygonShape, Shape, Strip, periodic_copies
from pwtiar.materials.medium import Medium

__all__ = [
    "SAME_PLACE",
    "CircleShape",
    "Guide",
    "PolygonShape",
    "Shape",
    "Strip",
    "is_dielectric",
    "periodic_copies",
]

X, Y, Z = range(3)  # the axes of a permittivity tensor
_BAND = 1e-3  # relative: a table is continued from so narrow a range, which cannot leave its data by much


def is_dielectric(permittivity: Any) -> Any:
    """Whether waves travel in a material; in a metal or a conductor they only decay."""
    return np.real(permittivity) > abs(np.imag(permittivity))


@dataclass(frozen=True)
class Guide:
    """Shapes painted in order, repeated along z, that fill bottom <= x <= top. Build one with `Guide.of`.

    A material is a number that indexes `media`. Layers and their segments come first among the shapes, as
    boxes. Where one number stands for a permittivity, it is the entry of the tensor that sets the light line
    at `omega`: eps_y for TE and eps_x for TM. In a perfect conductor it is NaN.
    """

    omega: float
    polarization: str
    media: tuple[Medium, ...]
    half_spaces: tuple[int, int]  # the materials of the substrate and the cover
    bottom: float
    top: float
    shapes: tuple[Shape, ...]
    strips: tuple[Strip, ...] = ()
    layers: tuple[tuple[float, float], ...] = ()  # the lowest and highest x of each layer of the case

    @classmethod
    def of(
        cls,
        omega: float,
        polarization: str,
        substrate: Medium,
        cover: Medium,
        bottom: float,
        top: float,
        painted: Sequence[tuple[Shape, Medium]],
        strips: Iterable[Strip] = (),
        layers: Iterable[tuple[float, float]] = (),
    ) -> "Guide":
        """The guide with these shapes, each filled with its medium. Equal media are one material."""
        numbers: dict[Medium, int] = {}
        for medium in (substrate, cover, *(medium for _, medium in painted)):
            numbers.setdefault(medium, len(numbers))
        shapes = tuple(replace(shape, material=numbers[medium]) for shape, medium in painted)
        sides = numbers[substrate], numbers[cover]
        guide = cls(omega, polarization, tuple(numbers), sides, bottom, top, shapes, (*strips,), (*layers,))
        return guide.at(omega)

    def at(self, omega: float, media: Iterable[Medium] | None = None) -> "Guide":
        """The same drawing at another real frequency, and if given with other media in the same order."""
        guide = replace(self, omega=omega, media=self.media if media is None else tuple(media))
        values = guide.permittivities.tolist()
        return replace(guide, shapes=tuple(replace(s, permittivity=values[s.material]) for s in self.shapes))

    def at_complex_frequency(self, omega: complex) -> "Guide":
        """With the materials' values at the complex frequency of a resonance."""
        band = (1 - _BAND) * omega.real, (1 + _BAND) * omega.real
        return replace(self, omega=omega, media=tuple(m.continued(*band) for m in self.media))  # type: ignore[arg-type]

    @cached_property
    def tensors(self) -> Array:
        """(eps_x, eps_y, eps_z) of each material."""
        return np.array([medium(self.omega) for medium in self.media], complex)

    @property
    def permittivities(self) -> Array:
        """Of each material."""
        return self.tensors[:, Y if self.polarization == "TE" else X]

    @property
    def active_permittivities(self) -> Array:
        """The entries of `tensors` that the polarization feels: eps_y, or eps_x and eps_z."""
        return self.tensors[:, [Y] if self.polarization == "TE" else [X, Z]]

    @cached_property
    def perfect(self) -> Array:
        """Which materials are perfect conductors."""
        return np.array([medium.perfect for medium in self.media])

    @property
    def substrate(self) -> complex | None:
        """Its permittivity; None for a perfect conductor."""
        return self._unless_perfect(self.half_spaces[0])

    @property
    def cover(self) -> complex | None:
        """Its permittivity; None for a perfect conductor."""
        return self._unless_perfect(self.half_spaces[1])

    def _unless_perfect(self, material: int) -> complex | None:
        return None if self.perfect[material] else complex(self.permittivities[material])

    def material(self, x: Array, z: Array) -> Array:
        """The material at points."""
        x, z = np.broadcast_arrays(np.asarray(x, float), np.mod(z, 1.0))
        shape, order = x.shape, np.argsort(x, axis=None)
        x, z = x.ravel()[order], z.ravel()[order]
        found = np.where(x < (self.bottom + self.top) / 2, *self.half_spaces)
        for painted in self.shapes:
            level = slice(*np.searchsorted(x, painted.bounds[:2]))
            for copy in periodic_copies(painted) if level.stop > level.start else ():
                found[level][painted.contains(x[level], z[level] - copy)] = painted.material
        found[order] = found.copy()
        return found.reshape(shape)

    def on_strip(self, x: Array, z: Array) -> Array:
        """Whether points lie on one of the `strips`."""
        found = np.zeros(np.broadcast(x, z).shape, bool)
        for strip in self.strips:
            found |= (abs(x - strip.x) < 2 * SAME_PLACE) & ((z - strip.start) % 1 <= strip.stop - strip.start)
        return found

    def permittivity(self, x: Array, z: Array) -> Array:
        """The permittivity at points."""
        return self.permittivities[self.material(x, z)]

    def coefficients_of(self, materials: Array | int) -> tuple[Array, Array, Array]:
        """c_x, c_z and m of the equation (c_x v_x)_x + (c_z v_z)_z + omega^2 m v = 0; 0 in a conductor."""
        eps, ones = np.nan_to_num(self.tensors, nan=1.0), np.ones(len(self.media))
        values = (
            (ones, ones, eps[:, Y]) if self.polarization == "TE" else (1 / eps[:, Z], 1 / eps[:, X], ones)
        )
        c_x, c_z, m = (np.where(self.perfect, 0j, value)[materials] for value in values)
        return c_x, c_z, m

    @cached_property
    def rectilinear(self) -> bool:
        """Whether every interface runs along an axis."""
        return all(shape.rectilinear for shape in self.shapes)

    @cached_property
    def _lines(self) -> tuple[Array, Array]:
        points = [(self.bottom, 0.0), (self.top, 0.0)]
        for shape in self.shapes:
            points += (
                shape.vertices if isinstance(shape, PolygonShape) else [shape.bounds[::2], shape.bounds[1::2]]
            )
        points += [(strip.x, z) for strip in self.strips for z in (strip.start, strip.stop)]
        x, z = np.array(points).T
        return _distinct(x), _distinct(np.append(z % 1.0, 1.0))

    @cached_property
    def block_materials(self) -> Array:
        """The material amid each of the `blocks`."""
        x, z = self._lines
        return self.material((x[1:] + x[:-1])[:, None] / 2, (z[1:] + z[:-1]) / 2)

    @property
    def blocks(self) -> tuple[Array, Array, Array]:
        """Lines in x and z through all vertices and extremes, and the permittivity amid each block.

        The z lines span one period from the first. Only a rectilinear guide is constant on the blocks.
        """
        return *self._lines, self.permittivities[self.block_materials]

    @cached_property
    def uniform(self) -> bool:
        """Whether nothing changes along z, so that the guide is a plain slab."""
        materials, sheets = self.block_materials, all(strip.whole for strip in self.strips)
        return self.rectilinear and sheets and bool(np.all(materials == materials[:, :1]))

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The x of the outermost interfaces: outer layers of a half-space's own material do not count."""
        x, materials = self._lines[0], self.block_materials
        plain = np.ones(len(materials), bool)
        for shape in self.shapes:
            if not shape.rectilinear:
                low, high = shape.bounds[:2]
                plain &= (x[1:] < low + SAME_PLACE) | (x[:-1] > high - SAME_PLACE)
        first, last = (
            np.flatnonzero(~(plain & np.all(materials == side, axis=1))) for side in self.half_spaces
        )
        heights = [strip.x for strip in self.strips]
        low = min([x[first[0] if first.size else -1], *heights])
        high = max([x[last[-1] + 1 if last.size else 0], *heights])
        return (float(low), float(high)) if low <= high else (self.bottom, self.top)


def _distinct(values: Array) -> Array:
    values = np.sort(values)
    return values[np.append(True, np.diff(values) > SAME_PLACE)]
