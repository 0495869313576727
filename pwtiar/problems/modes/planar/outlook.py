"""Where a guide's modes must lie, from the plain slabs that bound it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.case import Window
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.problems.modes.planar.stack import SlabMode, Stack
from pwtiar.problems.modes.result import Bounds

USUAL_IMAG = 0.1  # Im n_eff of a mode that is gone within a few wavelengths
_MAX_DECAY = 1.0  # the paper's
_ROOM = 1.5  # on an estimate of Im n_eff
_CONFINED = 0.25  # the most `escape` of a leaky wave that a barrier holds back; without one it is about 1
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
    def stacks(self) -> list[Stack]:
        return Stack.bounding(self.guide)

    @cached_property
    def metal_grating(self) -> bool:
        """Whether a conductor takes up part of the period."""
        light, last = (np.sum(s.thicknesses[s.indices == 0]) for s in (self.stacks[0], self.stacks[-1]))
        return bool(last > light)

    @cached_property
    def contrast(self) -> float:
        """Between the materials; 1 or more with a metal."""
        indices = np.concatenate([stack.indices for stack in self.stacks])
        return float(np.ptp(indices)) or 1.0

    @cached_property
    def buffer(self) -> float:
        """The index of a light layer that parts the core from a dense half-space, as on a wafer; else 0."""
        indices = self.stacks[min(1, len(self.stacks) - 1)].indices
        rows = [side[1] for side in (indices, indices[::-1]) if len(side) > 3 and _is_buffer(side)]
        return float(max(rows, default=0.0))

    @cached_property
    def cladding(self) -> float:
        """The index below which a mode is no longer held by the core."""
        return max(material_range(self.guide)[0], self.buffer)

    def _held(self, stack: Stack) -> list[complex]:
        """The modes of a slab that the window should hold."""
        densest, sides = stack.indices[1:-1].max(initial=0), stack.indices[[0, -1]]
        lightest = stack.indices[stack.indices > 0].min(initial=np.inf)

        def in_buffer(mode: SlabMode) -> bool:
            outermost = mode.peak_row in (1, len(stack.indices) - 2)
            return outermost and mode.n_eff.real < self.buffer == stack.indices[mode.peak_row]

        modes = [mode for mode in stack.modes if not in_buffer(mode)]
        held = [
            mode.n_eff
            for mode in modes
            if (abs(mode.n_eff.imag) < USUAL_IMAG or (stack.plasmonic and mode.n_eff.real > lightest))
            and mode.escape < _CONFINED
        ]
        # The fundamental may absorb or leak as it will, unless a core that could guide it is cut off.
        top = [m.n_eff for m in modes if m.n_eff.real > sides.max() or m.n_eff.real < densest <= sides.max()]
        return top[:1] + held

    @cached_property
    def _modes(self) -> list[list[complex]]:
        return [self._held(stack) for stack in self.stacks]

    @cached_property
    def _tops(self) -> list[float]:
        """The fundamental of each slab, or the cladding where it has none."""
        return [max((n.real for n in modes), default=self.cladding) for modes in self._modes]

    @property
    def has_mode(self) -> bool:
        return any(self._modes)

    @property
    def spread(self) -> float:
        """How far the grating can move the fundamental."""
        return max(self._tops) - min(self._tops)

    @property
    def floor(self) -> float:
        """The core's fundamental lies above this index, if its field reaches the grating at all."""
        if (
            self.metal_grating
            or not self._modes[0]
            or (len(self.stacks) > 1 and self.spread < 1e-5 * self.contrast)
        ):
            return self.buffer
        return max(self._tops[0] - self.spread / 2, self.buffer)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and greatest Re n_eff of the default window, and its greatest and least Im n_eff."""
        guide, modes = self.guide, np.array([n for modes in self._modes for n in modes], complex)
        low, high = self.cladding, material_range(guide)[1]
        low = low if low < high else 0.0
        width = high - low
        if self.metal_grating and guide.polarization == "TM":
            high = max(high, 1.02 * np.pi / guide.omega)  # a corrugation slows a wave up to the zone's edge
        elif not (guide.uniform or self.metal_grating) and self.has_mode:
            top = max(self._tops)
            high = min(high, _rounded(top + max(self.spread / 4, (top - low) / 20), width / 10, up=True))
        if modes.size and modes.real.max() > high / 1.1 and any(stack.plasmonic for stack in self.stacks):
            high = _rounded(1.25 * modes.real.max(), modes.real.max(), up=True)
        if modes.size and (least := modes.real.min()) < low:
            light_lines = [index for index in self.stacks[0].indices[[0, -1]] if index < least]
            low = max(
                [_rounded(least - max(width / 20, self.spread / 2), width, up=False), 0.0, *light_lines]
            )
        coupling = _METAL_IMAG if self.metal_grating else _ROOM * self.spread / np.pi
        least_depth = min(USUAL_IMAG, width / 2)
        depth = max(_ROOM * abs(modes.imag).max(initial=0) + coupling, least_depth)
        depth = _rounded(depth, depth, up=True)
        return low, high, depth, -depth if np.any(guide.seen.imag < 0) else 0.0


def _is_buffer(indices: np.ndarray) -> bool:
    """For rows that begin with a half-space."""
    return bool(0 < indices[1] < min(indices[0], indices[2:-1].max()))
