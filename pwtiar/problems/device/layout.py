"""Cuts a device into sections that are uniform in z. Slanted and round walls become stairs."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.geometry.guide import SAME_PLACE, Circle, Guide, Shape
from pwtiar.problems.device.request import Request

Fill = tuple[complex, complex, complex] | None  # c_x, c_z and m of the wave equation; None in a conductor

_DIGITS = 10  # of a height in wavelengths; the rest differs from period to period by rounding
_STAIR = 0.4  # radians of the shortest wave across a stair of level 0


@dataclass(frozen=True)
class CrossSection:
    """Layers between the heights `lines`. `fills` has one entry more, since it begins with the substrate."""

    lines: tuple[float, ...]
    fills: tuple[Fill, ...]
    strips: tuple[float, ...] = ()  # the heights of conductors without thickness

    def at(self, x: Array) -> list[Fill]:
        return [self.fills[index] for index in np.searchsorted(self.lines, x)]


@dataclass(frozen=True)
class Cell:
    """One period, from left to right."""

    sections: tuple[CrossSection, ...]
    lengths: tuple[float, ...]
    stairs: frozenset[float] = frozenset()  # the lines that only the slicing has made


@dataclass(frozen=True)
class Layout:
    """A device as sections."""

    k: float  # the vacuum wavenumber
    polarization: str
    ports: tuple[CrossSection, CrossSection]
    runs: tuple[tuple[Cell, int], ...]  # a period, and how often it repeats
    top: float  # of the stack

    @cached_property
    def sections(self) -> list[CrossSection]:
        """The different cross-sections."""
        return list(dict.fromkeys([*self.ports, *(one for cell, _ in self.runs for one in cell.sections)]))

    @cached_property
    def length(self) -> float:
        return math.fsum(sum(cell.lengths) * count for cell, count in self.runs)

    @cached_property
    def stairs(self) -> frozenset[float]:
        return frozenset().union(*(cell.stairs for cell, _ in self.runs))


def index_of(fill: Fill) -> complex:
    """The effective index of a plane wave along z; 0 in a conductor."""
    return 0j if fill is None else complex(np.sqrt(fill[2] / fill[1]))


def lay_out(request: Request, level: int) -> Layout:
    """Each level has twice as many stairs as the one before."""
    case = request.case
    left = _filled(case) if request.guide is None else cell_of(request.guide, 0).sections[0]
    right = left if request.output is None else cell_of(request.output, 0).sections[0]
    runs = tuple((cell_of(cell, level), count) for cell, count in request.runs)
    top = max(cell.guide().top * cell.scale for cell, _ in request.runs)
    return Layout(2 * math.pi / case.value("wavelength"), case.polarization, (left, right), runs, top)


def cell_of(case: Case, level: int) -> Cell:
    guide = case.guide()
    x, z, materials = (
        (*guide.blocks[:2], guide.block_materials) if guide.rectilinear else _stairs(guide, level)
    )
    heights, fills = _heights(case, x), _fills(guide)
    columns = []
    for column, middle in zip(materials.T.tolist(), (z[1:] + z[:-1]) / 2, strict=True):
        strips = [s.x for s in guide.strips if (middle - s.start) % 1 < s.stop - s.start]
        below, above = guide.half_spaces
        layers = [fills[material] for material in (below, *column, above)]
        columns.append(_cross_section(heights, layers, _heights(case, np.array(strips))))
    sections, lengths = [], []
    for section, equal in itertools.groupby(zip(columns, np.diff(z), strict=True), lambda pair: pair[0]):
        sections.append(section)
        lengths.append(float(sum(width for _, width in equal)) * case.scale)
    stairs = () if guide.rectilinear else set(heights) - set(_heights(case, _true_lines(guide)))
    return Cell(tuple(sections), tuple(lengths), frozenset(stairs))


def _heights(case: Case, x: Array) -> list[float]:
    digits = _DIGITS - math.floor(math.log10(case.value("wavelength")))
    nudge = math.pi * 10.0 ** -(digits + 4)  # so that no decimal number lies half way between two others
    return [round(height + nudge, digits) for height in (x * case.scale).tolist()]


def _fills(guide: Guide) -> list[Fill]:
    """Of each material."""
    values = np.transpose(guide.coefficients_of(np.arange(len(guide.media)))).tolist()
    return [None if perfect else tuple(row) for perfect, row in zip(guide.perfect, values, strict=True)]


def _cross_section(lines: list[float], fills: list[Fill], strips: list[float]) -> CrossSection:
    """Without lines between equal fills, so that equal cross-sections compare equal."""
    kept = [index for index in range(len(lines)) if fills[index] != fills[index + 1]]
    return CrossSection(
        tuple(lines[index] for index in kept),
        (fills[0], *(fills[index + 1] for index in kept)),
        tuple(sorted(set(strips))),
    )


def _filled(case: Case) -> CrossSection:
    """The default plain guide: at each height the densest material, and only the strips without ends."""
    guide = case.guide()
    x, _, materials = (*guide.blocks[:2], guide.block_materials) if guide.rectilinear else _stairs(guide, 0)
    density = np.where(guide.perfect, -np.inf, guide.permittivities.real)
    densest = [max(row, key=lambda material: density[material]) for row in materials.tolist()]
    fills, (below, above) = _fills(guide), guide.half_spaces
    sheets = np.array([strip.x for strip in guide.strips if strip.whole])
    return _cross_section(
        _heights(case, x), [fills[material] for material in (below, *densest, above)], _heights(case, sheets)
    )


def _true_lines(guide: Guide) -> Array:
    """The heights of horizontal interfaces and of strips, and the extremes of polygons."""
    lines = [guide.bottom, guide.top, *(strip.x for strip in guide.strips)]
    for shape in guide.shapes:
        if not isinstance(shape, Circle):
            lines += [*shape.bounds[:2], *(a[0] for a, b in shape.edges if abs(a[0] - b[0]) < SAME_PLACE)]
    return np.array(lines)


def _stairs(guide: Guide, level: int) -> tuple[Array, Array, Array]:
    """Like `Guide.blocks`, for the staircase that keeps the area of every shape in every stair."""
    lines = guide.blocks[0]
    x = np.concatenate([lines[:1], *(_cuts(guide, *band, level) for band in itertools.pairwise(lines))])
    ends = [z for strip in guide.strips for z in (strip.start, strip.stop)]
    rows = []
    for low, high in itertools.pairwise(x):
        walls = _distinct([z for shape in guide.shapes for z in _walls(shape, low, high)])
        rows.append((walls, guide.material(np.array((low + high) / 2), (walls[1:] + walls[:-1]) / 2)))
    z = _distinct([*ends, *(wall for walls, _ in rows for wall in walls)])
    middles = (z[1:] + z[:-1]) / 2
    return x, z, np.array([materials[np.searchsorted(walls, middles) - 1] for walls, materials in rows])


def _distinct(places: list[float]) -> Array:
    """The places within one period, from 0 to 1."""
    z = np.sort(np.append(np.mod(places, 1.0), [0.0, 1.0]))
    return z[np.append(True, np.diff(z) > SAME_PLACE)]


def _cuts(guide: Guide, low: float, high: float, level: int) -> Array:
    """The upper ends of the stairs between two lines of the guide."""
    slanted = [s for s in guide.shapes if not s.rectilinear and s.bounds[0] < (low + high) / 2 < s.bounds[1]]
    quarter = (high - low) / 4
    run = 0.0  # how far a wall moves along z
    for shape in slanted:
        walls = [_walls(shape, low + i * quarter, low + (i + 1) * quarter) for i in range(4)]
        run = max(run, float(np.ptp(walls, axis=0).max()) * 4 / 3)
    if run < SAME_PLACE:
        return np.array([high])
    wavenumber = guide.omega * math.sqrt(np.nanmax(guide.permittivities.real, initial=1.0))
    count = math.ceil(wavenumber * math.sqrt(run * (high - low)) / _STAIR) << level
    if circle := next((shape for shape in slanted if isinstance(shape, Circle)), None):
        angles = np.arcsin(np.clip((np.array([low, high]) - circle.center[0]) / circle.radius, -1, 1))
        inner = circle.center[0] + circle.radius * np.sin(np.linspace(angles[0], angles[1], count + 1)[1:-1])
        return np.append(inner, high)
    return np.linspace(low, high, count + 1)[1:]


def _walls(shape: Shape, low: float, high: float) -> list[float]:
    """The mean z of each wall of a shape between two heights, between which it has no vertex."""
    middle = (low + high) / 2
    if not shape.bounds[0] < middle < shape.bounds[1]:
        return []
    if isinstance(shape, Circle):
        (x, z), radius = shape.center, shape.radius
        t = np.clip((np.array([low, high]) - x) / radius, -1, 1)
        half = radius * float(np.diff(t * np.sqrt(1 - t**2) + np.arcsin(t))[0] / (2 * np.diff(t)[0]))
        return [z - half, z + half]
    crossed = [(a, b) for a, b in shape.edges if (a[0] < middle) != (b[0] < middle)]
    return [a[1] + (middle - a[0]) * (b[1] - a[1]) / (b[0] - a[0]) for a, b in crossed]
