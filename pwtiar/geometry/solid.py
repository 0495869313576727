"""A layered three-dimensional cell in numbers: x runs up, y across the guide, z along it, with period 1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import is_dielectric
from pwtiar.geometry.shapes import SAME_PLACE, CircleShape, PolygonShape, Shape, periodic_copies
from pwtiar.materials.medium import Medium

FAR = 1e5  # a patch that spans all of y ends here
_BESIDE = 1e-7  # how far from an outline its two sides are probed: far above rounding, far below any feature
_ASKEW = 1e-6  # radians: a wall that is turned less runs along an axis
_OFF_CENTER = 0.4371  # a share of an interval that no symmetry singles out
_ALONG = (np.arange(48) + _OFF_CENTER) / 48  # where an outline is probed


@dataclass(frozen=True)
class Footprint:
    """A shape in the plan view, whose first coordinate is y, and the number of its medium."""

    outline: Shape
    material: int


@dataclass(frozen=True)
class Stratum:
    """A layer: footprints painted in order over a background. With no thickness, only PEC counts."""

    low: float
    high: float
    background: int
    footprints: tuple[Footprint, ...] = ()

    @property
    def materials(self) -> list[int]:
        return [self.background, *(footprint.material for footprint in self.footprints)]


@dataclass(frozen=True)
class Solid:
    """Strata between two half-spaces. Materials are indices of `media`.

    `width` is the period in y. Without one the cell is a guide that stands alone, or is uniform in y.
    """

    omega: float
    media: tuple[Medium, ...]
    half_spaces: tuple[int, int]  # substrate and cover
    strata: tuple[Stratum, ...]
    width: float | None = None
    folded: bool = False  # whether fields have space harmonics along z, even if nothing changes along it

    def at(self, omega: float, change: Callable[[Medium], Medium] = lambda medium: medium) -> "Solid":
        """The same cell at another real frequency, with each medium passed through `change`."""
        return replace(self, omega=omega, media=tuple(map(change, self.media)))

    @cached_property
    def tensors(self) -> Array:
        """The permittivity of each medium along x, y and z; NaN for a perfect conductor."""
        return np.array([medium(self.omega) for medium in self.media])

    def indices(self, materials: Sequence[int] | Array) -> Array:
        """The refractive indices, along all axes, of those of the materials in which waves travel."""
        values = self.tensors[np.unique(np.asarray(materials, int))].ravel()
        return np.sqrt(values[is_dielectric(values)]).real

    @property
    def outlines(self) -> list[Shape]:
        return [footprint.outline for stratum in self.strata for footprint in stratum.footprints]

    @property
    def rectilinear(self) -> bool:
        return all(outline.rectilinear for outline in self.outlines)

    def plan(self, y: Array | float, z: Array | float) -> Array:
        """The material of each stratum (first axis) at points of the plan view."""
        y, z = np.broadcast_arrays(np.asarray(y, float), np.mod(z, 1.0))
        y = np.mod(y, self.width) if self.width else y
        found = np.empty((len(self.strata), *y.shape), int)
        for painted, stratum in zip(found[:, None], self.strata, strict=True):
            painted[:] = stratum.background
            for footprint in stratum.footprints:
                for shift in self._shifts(footprint.outline, 0.0, self.width or 0.0):
                    for copy in periodic_copies(footprint.outline):
                        painted[footprint.outline.contains(y - shift, z - copy)[None]] = footprint.material
        return found

    def _shifts(self, outline: Shape, start: float, stop: float) -> Array:
        """The multiples of the width by which an outline must move to meet start <= y <= stop."""
        low, high = outline.bounds[:2]
        if not self.width or high >= FAR:
            return np.zeros(1)
        return self.width * np.arange(np.ceil((start - high) / self.width), (stop - low) // self.width + 1)

    def outlines_within(self, start: float, stop: float) -> Iterator[Shape]:
        """The outlines and their copies along y that may meet start <= y <= stop. None reaches far beyond."""
        for outline in self.outlines:
            for shift in self._shifts(outline, start, stop):
                if isinstance(outline, CircleShape):
                    yield replace(outline, center=(outline.center[0] + shift, outline.center[1]))
                elif outline.bounds[1] >= FAR:
                    yield PolygonShape.box(start - 1, stop + 1, *outline.bounds[2:])
                else:
                    yield PolygonShape(tuple((y + shift, z) for y, z in outline.vertices))

    def materials_at(self, x: float) -> list[int]:
        """Those that the plane at a height may hold."""
        within = (stratum.materials for stratum in self.strata if stratum.low <= x < stratum.high)
        return next(within, [self.half_spaces[int(x > self.extent[0])]])

    def material(self, x: Array | float, y: Array | float, z: Array | float) -> Array:
        """The material at points, the half-spaces included."""
        x, y, z = np.broadcast_arrays(x, y, z)
        found = np.where(x < self.extent[0], *self.half_spaces)
        for stratum, painted in zip(self.strata, self.plan(y, z), strict=True):
            found = np.where((x >= stratum.low) & (x < stratum.high), painted, found)
        return found

    @property
    def extent(self) -> tuple[float, float]:
        """The x of the outermost interfaces."""
        return (self.strata[0].low, self.strata[-1].high) if self.strata else (0.0, 0.0)

    @property
    def heights(self) -> Array:
        """The rising x of the interfaces between strata."""
        return np.unique([self.extent[0], *(stratum.high for stratum in self.strata)])

    @cached_property
    def _probes(self) -> Array:
        """Pairs of points y + iz on either side of every outline, and so in every region of the plan."""
        points, normals = [np.full(1, _OFF_CENTER * (0.01 + 1j))], [np.ones(1, complex)]
        corners = np.array([complex(*vertex) for o in self.outlines for vertex in _landmarks(o)])
        for outline in self.outlines:
            if isinstance(outline, CircleShape):
                normals.append(np.exp(2j * np.pi * _ALONG))
                points.append(complex(*outline.center) + outline.radius * normals[-1])
                continue
            for a, b in (map(complex, *zip(*edge, strict=True)) for edge in outline.edges):
                # An edge is probed between all places where another outline may begin to hide it.
                along = ((self._copies(corners, a, b) - a) / (b - a)).real
                cuts = _distinct(np.clip(np.append(along, [0, 1]), 0, 1) * abs(b - a)) / abs(b - a)
                t = np.append(cuts[:-1] + _OFF_CENTER * np.diff(cuts), _ALONG[::4])
                points.append(a + t * (b - a))
                normals.append(np.full(len(t), 1j * (b - a) / abs(b - a)))
        return np.concatenate(points) + _BESIDE * np.outer([1, -1], np.concatenate(normals))

    def _copies(self, points: Array, a: complex, b: complex) -> Array:
        """The periodic copies of points that lie nearest to the middle of an edge."""
        offset, width = points - (a + b) / 2, self.width or np.inf
        across = np.rint(offset.real / width) * (self.width or 0)
        return points - across - 1j * np.rint(offset.imag)

    @cached_property
    def _interfaces(self) -> tuple[Array, Array]:
        """Points on the outlines that part two materials, and the unit normals there."""
        first, second = self._probes
        parting = np.any(self.plan(first.real, first.imag) != self.plan(second.real, second.imag), axis=0)
        parting &= abs(first.real) < FAR - 1
        return (first + second)[parting] / 2, (first - second)[parting] / (2 * _BESIDE)

    @cached_property
    def lines(self) -> tuple[Array, Array]:
        """The y and z of the interfaces of a rectilinear cell, within one period where there is one."""
        points, normals = self._interfaces
        y, z = points.real[abs(normals.real) > 0.5], points.imag[abs(normals.imag) > 0.5]
        return _distinct(_wrapped(y, self.width)), _distinct(_wrapped(z, 1.0))

    def seam(self, axis: str) -> float:
        """Where to cut the period along y or z: on an interface of rectangles, else far from corners."""
        index, period = (1, 1.0) if axis == "z" else (0, self.width or 1.0)
        if self.rectilinear:
            return float(next(iter(self.lines[index]), 0.0))
        ends = [end for outline in self.outlines for end in outline.bounds[2 * index :][:2]]
        places = np.sort(np.mod([*ends, *(p[index] for o in self.outlines for p in _landmarks(o))], period))
        gaps = np.diff(places, append=places[0] + period)
        widest = np.argmax(gaps.round(9))
        return float(places[widest] + _OFF_CENTER * gaps[widest])

    @property
    def uniform_y(self) -> bool:
        return not np.any(abs(self._interfaces[1].real) > _ASKEW)

    @property
    def uniform_z(self) -> bool:
        return not (self.folded or np.any(abs(self._interfaces[1].imag) > _ASKEW))

    @property
    def flat(self) -> bool:
        """Whether a mesh has two dimensions at most."""
        return self.uniform_y or self.uniform_z

    @property
    def isolated(self) -> bool:
        """Whether this is one guide with nothing beside it."""
        return self.width is None and not self.uniform_y

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and greatest y of the patches that do not span all of it."""
        ends = [y for outline in self.outlines for y in outline.bounds[:2] if abs(y) < FAR]
        return min(ends, default=0.0), max(ends, default=0.0)

    @cached_property
    def patterned(self) -> Array:
        """Which strata hold more than one material."""
        painted = self.plan(self._probes.real.ravel(), self._probes.imag.ravel())
        return np.any((painted != painted[:, :1])[:, abs(self._probes.real.ravel()) < FAR - 1], axis=1)

    def mirrored_in(self, axis: str, place: float) -> bool:
        """Whether the plane where the coordinate `axis` ("y" or "z") equals `place` is a mirror plane."""
        y, z = self._probes.real.ravel(), self._probes.imag.ravel()
        y, z = y[abs(y) < FAR / 2], z[abs(y) < FAR / 2]
        image = (2 * place - y, z) if axis == "y" else (y, 2 * place - z)
        return bool(np.array_equal(self.plan(y, z), self.plan(*image)))

    @cached_property
    def mirrors(self) -> dict[str, float]:
        """For each axis along which the cell varies and has a mirror plane, the place of one."""
        found = {"x": sum(self.extent) / 2} if self._stack_is_mirrored() else {}
        marks = np.array([point for outline in self.outlines for point in _landmarks(outline)]).reshape(-1, 2)
        for axis, uniform, places in zip("yz", (self.uniform_y, self.uniform_z), marks.T, strict=True):
            if not uniform:
                places = self.lines[axis == "z"] if self.rectilinear else places[abs(places) < FAR]
                # A mirror plane lies half-way between a landmark and its image.
                tried = [0.0, *_distinct((places[:3, None] + places).ravel() / 2)]
                found |= next(({axis: float(place)} for place in tried if self.mirrored_in(axis, place)), {})
        return found

    def _stack_is_mirrored(self) -> bool:
        if self.half_spaces[0] != self.half_spaces[1] or not self.strata:
            return False
        thickness = np.array([stratum.high - stratum.low for stratum in self.strata])
        painted = self.plan(self._probes.real, self._probes.imag)
        return bool(abs(thickness - thickness[::-1]).max() < SAME_PLACE and np.all(painted == painted[::-1]))


def _landmarks(outline: Shape) -> Sequence[tuple[float, float]]:
    return [outline.center] if isinstance(outline, CircleShape) else outline.vertices


def _wrapped(values: Array, period: float | None) -> Array:
    return values if period is None else (values + SAME_PLACE) % period - SAME_PLACE


def _distinct(values: Array) -> Array:
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > 10 * SAME_PLACE]
