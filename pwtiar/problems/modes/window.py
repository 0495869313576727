"""The search window in the plane of gamma, cut into cells in which the DtN maps are analytic."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Window
from pwtiar.errors import InputError
from pwtiar.fem.dtn import wavenumber
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.nep.box import Box

TURN = 2 * np.pi  # gamma's step from one space harmonic to the next
_MAX_IMAG, _MAX_DECAY = 0.1, 1.0
_CLEAR = 1e-12  # how far cells keep from a cut, relative to |gamma|
_MOST_CELLS = 60


def _indices(permittivities: list[complex]) -> list[float]:
    return [float(np.sqrt(value).real) for value in permittivities if is_dielectric(value)]


def usual_range(guide: Guide) -> tuple[float, float]:
    """From the cladding's index to the core's; a substrate as dense as the core does not count."""
    sides = [complex(side) for side in (guide.substrate, guide.cover) if side is not None]
    everything = sides + [complex(shape.permittivity) for shape in guide.shapes]
    high = max(_indices(everything[len(sides) :]) or _indices(everything) or [1.0])
    claddings = [index for index in _indices(sides) if index < high]
    if guide.polarization == "TM" and not all(map(is_dielectric, everything)):
        return max(claddings or _indices(sides) or [0.0]), 2 * max(
            _indices(everything) or [1.0]
        )  # slow waves
    # Between ground planes the TEM mode lies at the core's index itself.
    return max(claddings, default=0.0), high * (1.001 if len(sides) < 2 else 1)


@dataclass(frozen=True)
class SearchWindow:
    """low <= Im gamma <= high and -depth <= Re gamma <= 0, where gamma = i omega n_eff."""

    guide: Guide
    sheet: str
    low: float
    high: float
    depth: float

    @classmethod
    def of(cls, guide: Guide, window: Window) -> "SearchWindow":
        if window.sheet == "decaying":
            return cls(guide, "decaying", -TURN, 0.0, window.max_decay or _MAX_DECAY)
        low, high = window.n_eff or usual_range(guide)
        imag = _MAX_IMAG if window.max_imag is None else window.max_imag
        return cls(guide, "outgoing", guide.omega * low, guide.omega * high, guide.omega * imag)

    @property
    def slab(self) -> bool:
        """Whether modes have no space harmonics."""
        return self.sheet == "outgoing" and self.guide.uniform

    @property
    def pad(self) -> float:
        """How far beyond the window the search goes, to show near misses."""
        if self.sheet == "decaying":
            return 0.05 * max(self.depth, 1)
        width = self.high - self.low
        return 0.02 * (width if self.slab else min(width, TURN)) + 0.003 * self.guide.omega

    @property
    def reach(self) -> float:
        return max(float(abs(cell.corners).max()) for cell in self.cells)

    @cached_property
    def _branch_points(self) -> Array:
        """Those of harmonic 0."""
        sides = [side for side in (self.guide.substrate, self.guide.cover) if side is not None]
        return (1j * wavenumber(self.guide, np.array(sides)) * np.array([[1], [-1]])).ravel()

    @cached_property
    def cells(self) -> list[Box]:
        left, points = -self.depth - self.pad, self._branch_points
        if self.sheet == "decaying":
            if np.any((points.real < -_CLEAR) & (points.real > left)):
                raise InputError(
                    "a lossy half-space puts a branch cut across the decaying sheet's strip; "
                    'search the outgoing sheet (search.sheet = "outgoing"), or lower max_decay'
                )
            return [Box(complex(left, -TURN), complex(-1e-9, 0))]
        # Guided modes lie on the imaginary axis, so the cells reach across it.
        right = min(max(0.1 * self.depth, self.pad), 0.05 * self.guide.omega)
        cuts = points.imag[(points.real > left - _CLEAR) & (points.real < right)]
        edges = self._edges(cuts)
        if len(edges) > _MOST_CELLS:
            raise InputError("the search window crosses too many light lines; narrow search.n_eff")
        clear = _CLEAR * max(abs(edges).max(), self.guide.omega)
        return [
            Box(complex(left, a + clear), complex(right, b - clear))
            for a, b in pairwise(edges)
            if b - a > 100 * clear
        ]

    def _edges(self, cuts: Array) -> Array:
        low, high = self.low - self.pad, self.high + self.pad
        if not self.slab:
            # Fields vary least along z in the zone of their strongest harmonic, below the densest material.
            top = self.guide.omega * usual_range(self.guide)[1]
            if high - low >= TURN:
                high = np.clip(min(high, top), TURN / 2, None)
                high += (cuts[0] - high + TURN / 2) % TURN - TURN / 2 if cuts.size else 0.0137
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
        first, last = (
            np.ceil((self.low - slack - gamma.imag) / TURN),
            (self.high + slack - gamma.imag) // TURN,
        )
        if self.slab or self.sheet == "decaying":
            return range(int(first <= 0 <= last))
        return range(int(first), int(last) + 1)

    def holds(self, gamma: complex, slack: float = 0.0) -> bool:
        """Whether a harmonic of gamma lies in the window, or within `slack` of it."""
        return -self.depth - slack <= gamma.real <= slack and len(self.harmonics(gamma, slack)) > 0

    def __str__(self) -> str:
        if self.sheet == "decaying":
            return f"-{self.depth:g} < Re gamma < 0 and -2 pi < Im gamma < 0"
        low, high, imag = (value / self.guide.omega for value in (self.low, self.high, self.depth))
        return f"{low:.6g} <= Re n_eff <= {high:.6g} and Im n_eff <= {imag:.6g}"
