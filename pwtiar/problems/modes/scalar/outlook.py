"""Where a guide's modes must lie, from the plain slabs that bound it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.case import Window
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.problems.modes.result import Bounds
from pwtiar.problems.modes.scalar.stack import Row, Stack, rows_of

USUAL_IMAG = 0.1  # Im n_eff of a mode that is gone within a few wavelengths
_MAX_DECAY = 1.0  # the paper's
_ROOM = 1.5  # on an estimate of Im n_eff
_CONFINED = 0.25  # the most `escape` of a leaky wave that a barrier holds back; without one it is about 1
_BEYOND = 1.2  # on an estimate of Re n_eff
_SLACK = 1e-6  # relative; more than the error of a slab's mode
_UNMOVED = 1e-5  # of the contrast: a mode that the grating moves by less belongs to another core
# In wavelengths. A grating folds all modes of such a cladding into one zone; a slab's are cheap.
_THICK = {False: 1.0, True: 8.0}
_DEEPER = 3.0  # the factor on Im n_eff of a second try
_RESONANT = 3.0  # nepers in a period, as in the stop band of deep grooves
_METAL_IMAG = 0.3  # no slab foretells what a grating of metal does


def _rounded(value: float, step: float, up: bool) -> float:
    """To two digits of the step, so that the window reads well and is the same on another machine."""
    places = 1 - int(np.floor(np.log10(step)))
    return float(round((np.ceil if up else np.floor)(value * 10.0**places) / 10.0**places, places))


def material_range(guide: Guide) -> tuple[float, float]:
    """From the cladding's index to the core's; a substrate as dense as the core does not count."""

    def indices(permittivities: list[complex]) -> list[float]:
        return [float(np.sqrt(value).real) for value in permittivities if is_dielectric(value)]

    sides = [side for side in (guide.substrate, guide.cover) if side is not None]
    inner = [complex(shape.permittivity) for shape in guide.shapes if not guide.perfect[shape.material]]
    high = max(indices(inner) or indices(sides) or [1.0])
    claddings = [index for index in indices(sides) if index < high]
    if guide.polarization == "TM" and not all(map(is_dielectric, sides + inner)):
        return max(claddings or indices(sides) or [0.0]), 2 * max(indices(sides + inner) or [1.0])
    # Between ground planes the TEM mode lies at the core's index itself.
    return max(claddings, default=0.0), high * (1.001 if len(sides) < 2 else 1)


def released_bounds(guide: Guide, asked: Window) -> Bounds:
    """The window of release 1.0, which took its defaults from the materials alone."""
    if asked.sheet == "decaying":
        return Bounds(asked.sheet, max_decay=asked.max_decay or _MAX_DECAY)
    depth = USUAL_IMAG if asked.max_imag is None else asked.max_imag
    return Bounds(asked.sheet, asked.n_eff or material_range(guide), depth)


@dataclass(frozen=True)
class Outlook:
    """All values are of n_eff.

    A grating's mode lies between the modes of its lightest and its densest slab. Their distance d bounds its
    coupling to the backward wave and to the radiation: in coupled-mode theory Im n_eff <= d / pi.
    """

    guide: Guide

    @cached_property
    def _rows(self) -> list[Row]:
        return rows_of(self.guide)

    @cached_property
    def stacks(self) -> list[Stack]:
        """The lightest slab first."""
        return Stack.bounding(self.guide, self._rows)

    @cached_property
    def _metal_grating(self) -> bool:
        """Whether a conductor takes up part of the period."""
        dielectric = np.append(is_dielectric(self.guide.permittivities), False)
        return any(len(row.materials) > 1 and not dielectric[row.materials].all() for row in self._rows)

    @cached_property
    def _gain(self) -> bool:
        return bool(np.any(self.guide.active_permittivities.imag < 0))

    @cached_property
    def contrast(self) -> float:
        """Between the indices of the materials, where a metal has 0."""
        return float(np.ptp(np.concatenate([stack.indices for stack in self.stacks]))) or 1.0

    @cached_property
    def _buffer(self) -> float:
        """The index of a light layer that parts the core from a dense half-space, as on a wafer; else 0."""
        return max((float(s.indices[row]) for s in self.stacks for row in _buffer_rows(s)), default=0.0)

    @cached_property
    def _modes(self) -> list[list[complex]]:
        """Those of each slab that a window should hold."""
        return [_held(stack) for stack in self.stacks]

    @cached_property
    def _tops(self) -> list[float]:
        """The fundamental of each slab, or the cladding's index where it has none."""
        cladding = max(material_range(self.guide)[0], self._buffer)
        forward = ([n.real for n in modes if n.imag > 0 or self._gain] for modes in self._modes)
        return [max(indices, default=cladding) for indices in forward]

    @cached_property
    def _thick_cladding(self) -> float:
        """The index of a thick layer below the fundamental's, which has many modes of its own; else 0."""
        least = _THICK[self.guide.uniform] * 2 * np.pi / self.guide.omega
        plain = [row for row in self._rows if len(row.materials) == 1 and row.materials[0] >= 0]
        values = [(row.thickness, self.guide.permittivities[row.materials[0]]) for row in plain]
        indices = [(thickness, np.sqrt(value).real) for thickness, value in values if is_dielectric(value)]
        return max(
            (n for thickness, n in indices if n * thickness > least and n < max(self._tops)), default=0.0
        )

    @property
    def _spread(self) -> float:
        """How far the grating can move the fundamental."""
        return max(self._tops) - min(self._tops)

    @property
    def floor(self) -> float:
        """The main mode lies above this index."""
        elsewhere = len(self.stacks) > 1 and self._spread < _UNMOVED * self.contrast  # than in the grating
        if self._metal_grating or elsewhere or not self._modes[0]:
            return self._buffer
        return max(self._tops[0] - self._spread / 2 - _SLACK * self._tops[0], self._buffer)

    @cached_property
    def _widest(self) -> tuple[float, float]:
        """The range of Re n_eff that the materials allow a mode of the core."""
        low, high = material_range(self.guide)
        if self._metal_grating and self.guide.polarization == "TM":
            # A corrugation binds a wave to its surface, and slows it up to the edge of the zone.
            low = max([low, *(index for index in self.stacks[0].indices[[0, -1]] if index <= high)])
            high = max(high, _rounded(_BEYOND * np.pi / self.guide.omega, high, up=True))
        return max(low, self._buffer), high

    @cached_property
    def bounds(self) -> Bounds:
        """The default window."""
        (low, high), spread = self._widest, self._spread
        modes = np.array([n for modes in self._modes for n in modes], complex)
        if self._thick_cladding:
            low = max(low, self._thick_cladding)
            modes = modes[modes.real > low]
        width, top = high - low, max(self._tops)
        if any(self._modes) and not (self.guide.uniform or self._metal_grating):
            high = min(high, _rounded(top + max(spread / 4, abs(top - low) / 20), width / 10, up=True))
        if any(stack.plasmonic for stack in self.stacks) and modes.size:
            high = max(high, _rounded(_BEYOND * modes.real.max(), modes.real.max(), up=True))
        if (least := modes.real.min(initial=low)) < low:
            light_lines = [index for index in self.stacks[0].indices[[0, -1]] if index < least]
            low = max([_rounded(least - max(width / 20, spread / 2), width, up=False), 0.0, *light_lines])
        coupling = _METAL_IMAG if self._metal_grating else _ROOM * spread / np.pi
        depth = max(_ROOM * abs(modes.imag).max(initial=0) + coupling, min(USUAL_IMAG, width / 2))
        depth = _rounded(depth, depth, up=True)
        return Bounds("outgoing", (float(low), float(high)), depth, -depth if self._gain else None)

    def second_try(self) -> tuple[float, float, float] | None:
        """The range of Re n_eff and the most Im n_eff for a main mode that the default window lacks."""
        if self.guide.uniform or not (self._metal_grating or any(self._modes)):
            return None  # the slabs are sure that there is none
        (low, high), depth = self.bounds.n_eff or self._widest, _DEEPER * (self.bounds.max_imag or 0)
        if self._metal_grating:
            depth = max(depth, _rounded(_RESONANT / self.guide.omega, depth, up=True))
        return min(low, self._widest[0]), max(high, self._widest[1]), depth


def _buffer_rows(stack: Stack) -> list[int]:
    """Those that are lighter than the half-space beside them, and than a layer on their other side."""
    n, last = stack.indices, len(stack.indices) - 1
    ends = [(1, 0), (last - 1, last)] if last > 2 else []
    return [row for row, side in ends if 0 < n[row] < min(n[side], n[1:-1].max())]


def _held(stack: Stack) -> list[complex]:
    """A slab's fundamental, its plasmons, and its modes that are confined and travel far."""
    densest, sides = stack.indices[1:-1].max(initial=0), stack.indices[[0, -1]].max()
    lightest, buffers = stack.indices[stack.indices > 0].min(initial=np.inf), _buffer_rows(stack)
    modes = [
        m for m in stack.modes if not (m.peak_row in buffers and m.n_eff.real < stack.indices[m.peak_row])
    ]
    held = [
        mode.n_eff
        for mode in modes
        if (abs(mode.n_eff.imag) < USUAL_IMAG or (stack.plasmonic and mode.n_eff.real > lightest))
        and mode.escape < _CONFINED
    ]
    # The fundamental may absorb or leak as it will, unless a core that could guide it is cut off.
    top = [mode.n_eff for mode in modes if mode.n_eff.real > sides or mode.n_eff.real < densest <= sides]
    return top[:1] + held
