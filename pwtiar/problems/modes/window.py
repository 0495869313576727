"""The search window in the plane of gamma, cut into boxes in which the DtN maps are analytic."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.nep.box import Box
from pwtiar.problems.modes.result import Bounds

TURN = 2 * np.pi  # gamma's step from one space harmonic to the next
MARGIN = 0.003  # in n_eff: more than the coarsest mesh of a guide with strong contrast moves a mode
_CLEAR = 1e-12  # how far boxes keep from a cut, relative to |gamma|
_MOST_BOXES = 60
_ASKEW = 0.0137  # keeps the edge of a zone off the Bragg condition, where roots gather


@dataclass(frozen=True)
class SearchWindow:
    """low <= Im gamma <= high and -depth <= Re gamma <= rise, where gamma = i omega n_eff."""

    omega: float
    sheet: str
    low: float
    high: float
    depth: float
    light: tuple[
        complex, ...
    ] = ()  # the half-spaces' wavenumbers, which give the branch points of harmonic 0
    top: float = np.inf  # no mode has its strongest harmonic above this Im gamma
    slab: bool = False  # whether modes have no space harmonics
    rise: float = 0.0  # above zero only in a guide with gain
    dominant_only: bool = False  # whether a mode is in the window only if its strongest harmonic is
    two_way: bool = False  # whether the boxes reach as far to the right, where lossy backward waves lie
    margin: float = MARGIN

    @classmethod
    def of(cls, bounds: Bounds, omega: float, **more: Any) -> "SearchWindow":
        """From the terms of a case, and further fields."""
        if bounds.n_eff is None:
            return cls(omega, bounds.sheet, -TURN, 0.0, bounds.max_decay or 0.0, **more)
        low, high, depth = (omega * (value or 0.0) for value in (*bounds.n_eff, bounds.max_imag))
        return cls(omega, bounds.sheet, low, high, depth, rise=-omega * (bounds.min_imag or 0.0), **more)

    @property
    def bounds(self) -> Bounds:
        """In the terms of a case."""
        if self.sheet == "decaying":
            return Bounds(self.sheet, max_decay=self.depth)
        low, high, depth, rise = (
            float(f"{value / self.omega:.14g}") for value in (self.low, self.high, self.depth, self.rise)
        )
        return Bounds(self.sheet, (low, high), depth, -rise or None)

    @property
    def has_harmonics(self) -> bool:
        """Whether gamma + 2 pi i k stands for the same mode as gamma, for every integer k."""
        return not self.slab and self.sheet != "decaying"

    @property
    def pad(self) -> float:
        """How far beyond the window the search goes, to show near misses."""
        if self.sheet == "decaying":
            return 0.05 * max(self.depth, 1)
        width = self.high - self.low
        return 0.02 * (width if self.slab else min(width, TURN)) + self.margin * self.omega

    @property
    def reach(self) -> float:
        """The largest |gamma| that a mesh must serve."""
        return max(float(abs(box.corners).max()) for box in self.boxes)

    @cached_property
    def boxes(self) -> list[Box]:
        left = -self.depth - self.pad
        points = (1j * np.array(self.light, complex) * np.array([[1], [-1]])).ravel()
        if self.sheet == "decaying":
            if np.any((points.real < -_CLEAR) & (points.real > left)):
                raise InputError(
                    "a lossy half-space puts a branch cut across the decaying sheet's strip; "
                    'search the outgoing sheet (search.sheet = "outgoing"), or lower max_decay'
                )
            return [Box(complex(left, -TURN), complex(-1e-9, 0))]
        # Guided modes lie on the imaginary axis, so the boxes reach across it.
        right = min(max(0.1 * self.depth, self.pad), 0.05 * self.omega)
        right += max(self.rise, self.depth * self.two_way)
        cuts = points.imag[(points.real > left - _CLEAR) & (points.real < right)]
        edges = self._edges(cuts)
        if len(edges) > _MOST_BOXES:
            raise InputError("the search window crosses too many light lines; narrow search.n_eff")
        clear = _CLEAR * max(abs(edges).max(), self.omega)
        return [
            Box(complex(left, a + clear), complex(right, b - clear))
            for a, b in pairwise(edges)
            if b - a > 100 * clear
        ]

    def _edges(self, cuts: Array) -> Array:
        low, high, top = self.low - self.pad, self.high + self.pad, self.top
        if not self.slab:
            # Fields vary least along z in the zone of their strongest harmonic.
            if high - low >= TURN:
                high = np.clip(min(high, top), TURN / 2, None)
                high += (cuts[0] - high + TURN / 2) % TURN - TURN / 2 if cuts.size else _ASKEW
                inner = high - (high - cuts) % TURN
                return np.unique([high - TURN, *inner, high])
            move = TURN * np.rint((np.clip((low + high) / 2, -top, top) - (low + high) / 2) / TURN)
            low, high = low + move, high + move
            cuts = low + (cuts - low) % TURN
        cuts = cuts[(cuts > low) & (cuts < high)]
        slack = self.pad * (1 + 1e-9)
        low, high = max([low, *cuts[cuts < low + slack]]), min([high, *cuts[cuts > high - slack]])
        return np.unique([low, *cuts[(cuts > low) & (cuts < high)], high])

    def harmonics(self, gamma: complex, slack: float = 0.0) -> range:
        """The k for which gamma + 2 pi i k lies between low and high."""
        first = np.ceil((self.low - slack - gamma.imag) / TURN)
        last = (self.high + slack - gamma.imag) // TURN
        if self.slab or self.sheet == "decaying":
            return range(int(first <= 0 <= last))
        return range(int(first), int(last) + 1)

    def holds(self, gamma: complex, slack: float = 0.0) -> bool:
        """Whether a harmonic of gamma lies in the window, or within `slack` of it."""
        right = max(self.rise, self.depth * self.two_way)
        return -self.depth - slack <= gamma.real <= right + slack and len(self.harmonics(gamma, slack)) > 0
