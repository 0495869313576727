"""The elements along x that all cross-sections share.

Beyond the stack x is stretched into the complex plane, where outgoing waves decay. The elements of that
absorber grow geometrically, so that it also takes waves near grazing, which a long device sends.
"""

import bisect
import cmath
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import Line
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.device.layout import Fill, Layout, index_of

LARGEST = 900  # unknowns; a dense eigenproblem of this size takes several seconds
_RATIO = 0.2  # of neighbouring elements toward a corner
_GROWTH = 3.5  # of neighbouring elements away from the guide
_PHASE = 16.0  # radians of the shortest wave across one element, at most
_DEGREES_PER_RADIAN = 0.5
_DECAYS = 2.5  # decay lengths across the element beside the core, or under a metal's surface
_THINNEST = 1e-7  # radians in vacuum across an element; the eigenvalues of a thinner one drown the others
_STRETCH = cmath.rect(1, math.radians(45))
_ABSORBER = 2.5  # radians of the half-space's wave across the absorber's first element

Element = tuple[float, int]  # its width and its degree


@dataclass(frozen=True)
class Mesh:
    """An element without width stands where some cross-section has a strip, and parts the field there."""

    line: Line
    stretch: Array  # dx / d(coordinate) in each element; 1 outside the absorbers
    patterned: Array  # whether an element differs between the cross-sections, or touches a strip
    singular: bool  # whether the field's gradient is unbounded at corners

    @cached_property
    def middles(self) -> Array:
        return (self.line.breaks[1:] + self.line.breaks[:-1]) / 2

    @cached_property
    def real(self) -> Array:
        """Which elements lie between the absorbers."""
        return self.stretch == 1

    @cached_property
    def faces(self) -> Array:
        """The breaks at which the absorbers of the substrate and the cover begin."""
        return np.flatnonzero(self.real)[[0, -1]] + [0, 1]

    def matches(self, other: "Mesh") -> bool:
        """Whether the two differ only by moved breaks, so that their errors are alike."""
        return np.array_equal(self.line.degrees, other.line.degrees)


@dataclass(frozen=True)
class _Band:
    """Between two neighbouring lines of the device. Wavenumbers are the largest of any cross-section."""

    wave: float
    skin: float  # the rate of decay in a metal
    patterned: bool


def mesh_of(layout: Layout, level: int, reach: tuple[float, float] = (math.inf, -math.inf)) -> Mesh:
    """Each level raises the degrees, grades deeper into the corners, and deepens the absorbers.

    The absorbers keep clear of the range `reach` of x.
    """
    sections, k = layout.sections, layout.k
    strips = {x for section in sections for x in section.strips}
    lines = sorted(strips)
    for height in sorted({x for section in sections for x in section.lines}):
        if all(abs(height - other) * k > _THINNEST for other in lines):
            bisect.insort(lines, height)
    sides = sections[0].fills[0], sections[0].fills[-1]
    shortest = max(k * abs(index_of(f)) for s in sections for f in s.fills if _carries_waves(f) or f is None)
    shortest = max(shortest, k)
    if sides[0] is not None:
        lines.insert(0, min(lines[0] - _buffer(sides[0], k, shortest), reach[0]))
    if sides[1] is not None:
        lines.append(max(lines[-1] + _buffer(sides[1], k, shortest), reach[1]))
    x = np.array(lines)
    fills = list(zip(*(section.at((x[1:] + x[:-1]) / 2) for section in sections), strict=True))
    bands = [_band(set(band), k) for band in fills]
    conductors = bool(strips) or any(None in band for band in fills)
    singular = conductors or layout.polarization == "TM"
    beside = np.pad([band.patterned for band in bands], 1)
    corners = (beside[1:] | beside[:-1] | np.isin(x, [*strips])) & ~np.isin(x, [*layout.stairs])
    corners[[0, -1]] = False  # a ground plane mirrors the walls that stand on it
    sizes = _sizes(layout, x, bands, corners, shortest)
    layers = 2 + 2 * level if conductors else 1 + (3 * level + 1) // 2 if singular else (level + 1) // 2
    widths, degrees, patterned = [], [], []
    for index, band in enumerate(bands):
        ends = lines[index : index + 2]
        depths = layers * corners[index : index + 2]
        stair = not layout.stairs.isdisjoint(ends)
        elements = _divide(ends[1] - ends[0], band, sizes[index], depths, 2 if stair else 3 + level, k)
        if ends[0] in strips and index > 0:
            elements.insert(0, (0.0, 1))
        widths.append(ends[0] + np.cumsum([0.0, *(width for width, _ in elements[:-1])]))
        degrees += [degree for _, degree in elements]
        patterned += [band.patterned or not strips.isdisjoint(ends)] * len(elements)
    below, above = (np.reshape(_absorber(side, k, level), (-1, 2)) for side in sides)
    breaks = [x[0] - np.cumsum(below[:, 0])[::-1], *widths, x[-1:], x[-1] + np.cumsum(above[:, 0])]
    line = Line(
        np.concatenate(breaks), np.concatenate([below[::-1, 1], degrees, above[:, 1]]).astype(int), False
    )
    outer = len(below), len(above)
    stretch = np.pad(np.ones(len(degrees), complex), outer, constant_values=_STRETCH)
    return Mesh(line, stretch, np.pad(patterned, outer), singular)


def _carries_waves(fill: Fill) -> bool:
    return bool(is_dielectric(index_of(fill) ** 2))


def _wavenumber(fill: Fill, k: float) -> float:
    """The larger of those along x and along z."""
    return 0.0 if fill is None else k * math.sqrt(abs(fill[2]) / min(abs(fill[0]), abs(fill[1])))


def _band(fills: set[Fill], k: float) -> _Band:
    wave = max(_wavenumber(fill, k) * _carries_waves(fill) for fill in fills)
    skin = max(_wavenumber(fill, k) * (not _carries_waves(fill)) for fill in fills)
    return _Band(wave, skin, len(fills) > 1)


def _buffer(side: Fill, k: float, shortest: float) -> float:
    """The depth of a half-space that is not stretched."""
    return _DECAYS / max(shortest, _wavenumber(side, k))


def _sizes(layout: Layout, x: Array, bands: list[_Band], corners: Array, shortest: float) -> Array:
    """For the lower and the upper end of each band, the widest element that resolves the field there."""
    tail = _DECAYS / shortest
    # The near field of a short period is steeper still. In halves, so that most designs share one mesh.
    period = min(sum(cell.lengths) for cell, _ in layout.runs)
    near = tail / 2 ** max(math.ceil(math.log2(2 * tail / period)), 0)
    distances = abs(x[:, None] - x[corners]).min(axis=1, initial=np.inf)
    at_lines = near + (_GROWTH - 1) * distances
    sizes = np.column_stack([at_lines[:-1], at_lines[1:]])
    for index, band in enumerate(bands):
        for end, other in enumerate((index - 1, index + 1)):
            if not 0 <= other < len(bands):
                continue
            if band.skin:
                sizes[index, end] = min(sizes[index, end], _DECAYS / band.skin)
            inner = 0 < other < len(bands) - 1
            if bands[other].wave > band.wave and inner:
                sizes[index, end] = min(sizes[index, end], tail)
            if corners[index + end] and bands[other].patterned and not layout.stairs:
                sizes[index, end] = min(sizes[index, end], _GROWTH * (x[other + 1] - x[other]))
    return sizes


def _divide(height: float, band: _Band, sizes: Array, layers: Array, degree: int, k: float) -> list[Element]:
    """Elements that grow from the `sizes` at both ends, with so many `layers` more toward a corner."""
    ends: tuple[list[float], list[float]] = [], []
    following, rest = sizes.copy(), height
    widest = _PHASE / band.wave if band.wave else math.inf
    while rest > 1.6 * following.min() and following.min() < widest:
        end = int(following.argmin())
        ends[end].append(min(following[end], rest / 2))
        rest -= ends[end][-1]
        following[end] *= _GROWTH
    count = max(math.ceil(rest / widest), 1)
    widths = [*ends[0], *[rest / count] * count, *ends[1][::-1]]

    def own(width: float) -> int:
        return degree + int(_DEGREES_PER_RADIAN * (band.wave * width + min(band.skin * width, _DECAYS)))

    graded: list[list[Element]] = []
    outer = widths[0], widths[-1]
    for end, depth in zip((0, -1), layers, strict=True):
        cuts = [cut for j in range(depth, 0, -1) if (cut := outer[end] * _RATIO**j) * k > _THINNEST]
        steps = [high - low for low, high in itertools.pairwise([0.0, *cuts])]
        graded.append([(step, 2 + (degree - 2) * j // len(steps)) for j, step in enumerate(steps)])
        widths[end] -= sum(steps)
    return [*graded[0], *((width, own(width)) for width in widths), *graded[1][::-1]]


def _absorber(side: Fill, k: float, level: int) -> list[Element]:
    """From the inside out."""
    if side is None:
        return []
    count = 3 + level if _carries_waves(side) else 2
    first = _ABSORBER / _wavenumber(side, k)
    return [(first * _GROWTH**j, max(4 + level - j // 2, 2)) for j in range(count)]
