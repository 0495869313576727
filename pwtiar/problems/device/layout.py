"""Cuts a device into sections that are uniform along z. Slanted and round walls become staircases.

A `Guide` measures lengths in periods. What this module returns is in the case's unit, since the periods of a
device may differ.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.geometry.guide import SAME_PLACE, EllipseShape, Guide, Shape, is_dielectric
from pwtiar.problems.device.request import DeviceRequest

_HEIGHT_DIGITS = 10  # of a height in wavelengths; the rest differs from period to period by rounding
_STAIR_PHASE = 0.4  # radians of the shortest wave across a stair of level 0
_WALL_SAMPLES = 4  # slices in which a wall is sampled to find its slope


class Cladding(IntEnum):
    """The two half-spaces, in the order of rising x."""

    SUBSTRATE = 0
    COVER = 1


class Fill(NamedTuple):
    """A material, as the coefficients of  (c_x v_x)_x + (c_z v_z)_z + k^2 m v = 0.

    For TE, v = E_y, c = 1 and m = eps_y. For TM, v = H_y, c_x = 1 / eps_z, c_z = 1 / eps_x and m = 1.
    None stands in its place for a perfect conductor.
    """

    c_x: complex
    c_z: complex
    m: complex


def index_of(fill: Fill | None) -> complex:
    """Return the effective index of a plane wave along z, or 0 in a perfect conductor."""
    return 0j if fill is None else complex(np.sqrt(fill.m / fill.c_z))


def carries_waves(fill: Fill | None) -> bool:
    """Return whether the material is a dielectric. In a metal or a conductor the field only decays."""
    return bool(is_dielectric(index_of(fill) ** 2))


@dataclass(frozen=True)
class CrossSection:
    """Layers between the heights `lines`. `fills` has one entry more, since it begins with the substrate."""

    lines: tuple[float, ...]
    fills: tuple[Fill | None, ...]
    strips: tuple[float, ...] = ()  # the heights of conductors without thickness

    def at(self, x: Array) -> list[Fill | None]:
        """Return the material at each of the heights."""
        return [self.fills[index] for index in np.searchsorted(self.lines, x)]

    def half_space(self, side: Cladding) -> Fill | None:
        """Return the material of the substrate or of the cover."""
        return self.fills[0] if side is Cladding.SUBSTRATE else self.fills[-1]


@dataclass(frozen=True)
class SlicedPeriod:
    """One period, as its sections from left to right."""

    sections: tuple[CrossSection, ...]
    lengths: tuple[float, ...]
    stairs: frozenset[float] = frozenset()  # the heights of the lines that only the staircase has made

    @property
    def blocks(self) -> tuple[None, ...]:
        """As in `waves.Period`. Every interface is a plane."""
        return (None,) * len(self.sections)

    @property
    def length(self) -> float:
        return sum(self.lengths)


@dataclass(frozen=True, kw_only=True)
class DeviceLayout:
    """A whole device as sections. z = 0 is the start of the first period."""

    k: float  # the vacuum wavenumber
    polarization: str
    ports: tuple[CrossSection, CrossSection]  # the plain guides on the left and on the right
    runs: tuple[tuple[SlicedPeriod, int], ...]  # a period, and how often it repeats
    top: float  # the height of the top of the stack

    @cached_property
    def sections(self) -> list[CrossSection]:
        """The different cross-sections, beginning with those of the ports."""
        inner = [section for period, _ in self.runs for section in period.sections]
        return list(dict.fromkeys([*self.ports, *inner]))

    @cached_property
    def length(self) -> float:
        return math.fsum(period.length * count for period, count in self.runs)

    @cached_property
    def longest_period(self) -> float:
        return max(period.length for period, _ in self.runs)

    @cached_property
    def stairs(self) -> frozenset[float]:
        """The heights of all lines that only staircases have made."""
        return frozenset().union(*(period.stairs for period, _ in self.runs))

    def half_space(self, side: Cladding) -> Fill | None:
        """Return the material of the substrate or of the cover, which all sections share."""
        return self.ports[0].half_space(side)


def lay_out(request: DeviceRequest, level: int) -> DeviceLayout:
    """Return the sections of a device. Each level has twice as many stairs as the one before."""
    case = request.case
    left = _filled_section(case) if request.guide is None else _slice_period(request.guide, 0).sections[0]
    right = left if request.output is None else _slice_period(request.output, 0).sections[0]
    return DeviceLayout(
        k=2 * math.pi / case.value("wavelength"),
        polarization=case.polarization,
        ports=(left, right),
        runs=tuple((_slice_period(period, level), count) for period, count in request.runs),
        top=max(period.guide().top * period.scale for period, _ in request.runs),
    )


def _slice_period(case: Case, level: int) -> SlicedPeriod:
    """Return the sections of one period. Neighbours with the same cross-section become one."""
    guide = case.guide()
    x, z, materials = _rectangles(guide, level)
    heights = _heights(case, x)
    fills = _fills(guide)
    sections: list[CrossSection] = []
    widths: list[float] = []
    for column, (start, stop) in zip(materials.T.tolist(), itertools.pairwise(z.tolist()), strict=True):
        middle = (start + stop) / 2
        strips = [strip.x for strip in guide.strips if (middle - strip.start) % 1 < strip.stop - strip.start]
        section = _cross_section(heights, _stacked(guide, fills, column), _heights(case, strips))
        if sections and section == sections[-1]:
            widths[-1] += stop - start
        else:
            sections.append(section)
            widths.append(stop - start)
    stairs: set[float] = set()
    if not guide.rectilinear:
        stairs = set(heights) - set(_heights(case, _true_lines(guide)))
    return SlicedPeriod(tuple(sections), tuple(width * case.scale for width in widths), frozenset(stairs))


def _filled_section(case: Case) -> CrossSection:
    """Return the default plain guide: at each height the densest material, and only the endless strips."""
    guide = case.guide()
    x, _, materials = _rectangles(guide, 0)
    density = np.where(guide.perfect, -np.inf, guide.permittivities.real)
    densest = [max(row, key=lambda material: density[material]) for row in materials.tolist()]
    sheets = [strip.x for strip in guide.strips if strip.whole]
    return _cross_section(_heights(case, x), _stacked(guide, _fills(guide), densest), _heights(case, sheets))


def _heights(case: Case, x: Iterable[float]) -> list[float]:
    """Turn heights in periods into the case's unit, rounded so that different periods agree on them."""
    digits = _HEIGHT_DIGITS - math.floor(math.log10(case.value("wavelength")))
    nudge = math.pi * 10.0 ** -(digits + 4)  # so that no decimal number lies half way between two others
    scale = case.scale
    return [round(float(height) * scale + nudge, digits) for height in x]


def _fills(guide: Guide) -> list[Fill | None]:
    """Return the coefficients of each of the guide's materials."""
    rows = np.transpose(guide.coefficients_of(np.arange(len(guide.media)))).tolist()
    return [None if perfect else Fill(*row) for perfect, row in zip(guide.perfect, rows, strict=True)]


def _stacked(guide: Guide, fills: Sequence[Fill | None], materials: Sequence[int]) -> list[Fill | None]:
    """Return the fills of a column of materials, between those of the substrate and the cover."""
    substrate, cover = guide.half_spaces
    return [fills[material] for material in (substrate, *materials, cover)]


def _cross_section(lines: list[float], fills: list[Fill | None], strips: list[float]) -> CrossSection:
    """Drop the lines between equal fills, so that equal cross-sections compare equal."""
    kept = [index for index in range(len(lines)) if fills[index] != fills[index + 1]]
    return CrossSection(
        lines=tuple(lines[index] for index in kept),
        fills=(fills[0], *(fills[index + 1] for index in kept)),
        strips=tuple(sorted(set(strips))),
    )


def _true_lines(guide: Guide) -> list[float]:
    """Return the heights of horizontal interfaces and of strips, and the extremes of polygons."""
    lines = [guide.bottom, guide.top, *(strip.x for strip in guide.strips)]
    for shape in guide.shapes:
        if not isinstance(shape, EllipseShape):
            lines += shape.bounds[:2]
            lines += [x for (x, _), (next_x, _) in shape.edges if abs(x - next_x) < SAME_PLACE]
    return lines


def _rectangles(guide: Guide, level: int) -> tuple[Array, Array, Array]:
    """Return a grid on whose rectangles the period, or its staircase, is constant.

    The staircase keeps the area of every shape within every stair.

    Returns
    -------
    x, z : (n_x + 1,) and (n_z + 1,)
        The lines of the grid.
    materials : (n_x, n_z)
        The number of the material in each rectangle.
    """
    lines, z, _ = guide.blocks
    if guide.rectilinear:
        return lines, z, guide.block_materials
    stair_tops = [_stair_tops(guide, low, high, level) for low, high in itertools.pairwise(lines)]
    x = np.concatenate([lines[:1], *stair_tops])
    stairs = []  # the walls of each, and the materials between them
    for low, high in itertools.pairwise(x):
        walls = _within_period([wall for shape in guide.shapes for wall in _mean_walls(shape, low, high)])
        stairs.append((walls, guide.material(np.array((low + high) / 2), _middles(walls))))
    strip_ends = [end for strip in guide.strips for end in (strip.start, strip.stop)]
    z = _within_period([*strip_ends, *(wall for walls, _ in stairs for wall in walls)])
    middles = _middles(z)
    return x, z, np.array([materials[np.searchsorted(walls, middles) - 1] for walls, materials in stairs])


def _middles(ends: Array) -> Array:
    return (ends[1:] + ends[:-1]) / 2


def _within_period(places: list[float]) -> Array:
    """Return the distinct places modulo the period, in order from 0 to 1 and with both of these."""
    z = np.sort(np.append(np.mod(places, 1.0), [0.0, 1.0]))
    return z[np.append(True, np.diff(z) > SAME_PLACE)]


def _stair_tops(guide: Guide, low: float, high: float, level: int) -> Array:
    """Return the upper ends of the stairs between two neighbouring lines of the guide."""
    middle = (low + high) / 2
    slanted = [
        shape
        for shape in guide.shapes
        if not shape.rectilinear and shape.bounds[0] < middle < shape.bounds[1]
    ]
    run = max((_run_of_walls(shape, low, high) for shape in slanted), default=0.0)
    if run < SAME_PLACE:
        return np.array([high])
    wavenumber = guide.omega * math.sqrt(np.nanmax(guide.permittivities.real, initial=1.0))
    count = math.ceil(wavenumber * math.sqrt(run * (high - low)) / _STAIR_PHASE) * 2**level
    ellipse = next((shape for shape in slanted if isinstance(shape, EllipseShape)), None)
    if ellipse is None:
        return np.linspace(low, high, count + 1)[1:]
    # Equal steps of the angle make the stairs thin where the ellipse's wall is flat.
    center_x, _ = ellipse.center
    first, last = np.arcsin(np.clip((np.array([low, high]) - center_x) / ellipse.half_height, -1, 1))
    angles = np.linspace(first, last, count + 1)[1:-1]
    return np.append(center_x + ellipse.half_height * np.sin(angles), high)


def _run_of_walls(shape: Shape, low: float, high: float) -> float:
    """Return about how far any wall of the shape moves along z between two heights."""
    step = (high - low) / _WALL_SAMPLES
    walls = [_mean_walls(shape, low + i * step, low + (i + 1) * step) for i in range(_WALL_SAMPLES)]
    # The middles of the slices span one step less than the whole height.
    return float(np.ptp(walls, axis=0).max()) * _WALL_SAMPLES / (_WALL_SAMPLES - 1)


def _mean_walls(shape: Shape, low: float, high: float) -> list[float]:
    """Return the mean z of each wall of a shape between two heights, between which it has no vertex."""
    middle = (low + high) / 2
    if not shape.bounds[0] < middle < shape.bounds[1]:
        return []
    if isinstance(shape, EllipseShape):
        center_x, center_z = shape.center
        t = np.clip((np.array([low, high]) - center_x) / shape.half_height, -1, 1)
        area = (t * np.sqrt(1 - t**2) + np.arcsin(t)) / 2  # the integral of sqrt(1 - t^2)
        half_width = shape.half_chord * float((area[1] - area[0]) / (t[1] - t[0]))
        middle_z = center_z + shape.shear * (middle - center_x)
        return [middle_z - half_width, middle_z + half_width]
    return [
        z + (middle - x) * (next_z - z) / (next_x - x)
        for (x, z), (next_x, next_z) in shape.edges
        if (x < middle) != (next_x < middle)
    ]
