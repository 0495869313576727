"""Where the modes of a three-dimensional guide are sought, and the pieces that one basis can serve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwtiar.case import Window
from pwtiar.errors import InputError
from pwtiar.fem.vector.scales import WEAK_DECAY, Scales
from pwtiar.geometry.guide import is_dielectric
from pwtiar.geometry.solid import Solid
from pwtiar.nep.box import Box
from pwtiar.problems.modes.window import MARGIN, TURN, SearchWindow
from pwtiar.problems.solid import ASK_FOR_WIDTH

_USUAL_IMAG, _DEEPEST = 0.1, 0.6  # of the first window; the second holds for a strong grating
_SAFETY = 1.2  # on the depth of a stop band, which a mean across the guide tells only roughly
_SAMPLES = 64  # along y and z, for a mean of the permittivity
_DEEPER = 2.5  # the factor on Im n_eff of the next window
_HEADROOM = 0.02  # above the densest slab, as a share of the contrast: a stop band bends n_eff that far
_PLASMON = 2.0  # beside a metal, modes are sought up to this many times the largest index
_MARGIN_SHARE = 0.05  # of the contrast, since a mesh's error falls with that
_SPAN = 1.6  # of a piece, in the least wavenumber of the materials
_FAINT = 1 / 200  # like WEAK_DECAY, for the last window


@dataclass(frozen=True)
class Piece:
    """Cells that share the wavenumber k_z in their basis, and the range of Im gamma that they answer for."""

    boxes: list[Box]
    k_z: float
    low: float
    high: float


class Outlook:
    """What the materials tell of the modes. Wavenumbers are in radians a period."""

    def __init__(self, solid: Solid, asked: Window) -> None:
        self.solid, self.asked, self.scales = solid, asked, Scales(solid)
        self.k_y = asked.n_y * solid.omega
        if asked.sheet != "outgoing":
            raise InputError("the decaying sheet is for two-dimensional guides; leave out search.sheet")
        if asked.n_y and solid.isolated:
            raise InputError("a guide that stands alone has no search.n_y; leave it out, or give a width")

    def _along(self, wavenumber: float) -> float:
        """What is left for z in a layer that is uniform in y."""
        return float(np.sqrt(max(wavenumber**2 - (self.k_y if self.solid.uniform_y else 0) ** 2, 0)))

    @cached_property
    def _top(self) -> float:
        """No mode is slower."""
        solid, scales = self.solid, self.scales
        if scales.plasmonic:
            return _PLASMON * scales.largest_wavenumber
        core = (
            scales.wavenumber_in([m for stratum in solid.strata for m in stratum.materials])
            or scales.largest_wavenumber
        )
        slab = core if scales.metallic else min((solid.strata and scales.densest_slab()) or core, core)
        return self._along(slab) + _HEADROOM * max(core - scales.least_wavenumber, MARGIN * core)

    @cached_property
    def floor(self) -> float:
        """The cladding's wavenumber. A half-space as dense as the core does not count."""
        solid, scales = self.solid, self.scales
        inner = [m for stratum in solid.strata for m in stratum.materials]
        sides = [scales.wavenumber_in([side]) for side in solid.half_spaces]
        lighter = [wave for wave in sides if wave < scales.wavenumber_in(inner) or scales.plasmonic]
        if len(lighter) < 2 and inner:
            lighter.append(solid.omega * min(solid.indices(inner), default=0.0))
        return self._along(max(lighter, default=0.0))

    def _stop_band(self, order: int) -> float:
        """Roughly the largest Im n_eff in a stop band, by coupled waves."""
        solid, t = self.solid, (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        y = solid.span[0] + t * (solid.width or np.ptp(solid.span))
        values = solid.tensors[solid.plan(y[:, None], t), 1]
        harmonic = (
            np.where(is_dielectric(values), values, 0).mean(axis=1)
            @ np.exp(2j * np.pi * order * t)
            / _SAMPLES
        )
        return min(_SAFETY * float(abs(harmonic).max()) * solid.omega / (TURN * order), _DEEPEST)

    def _light(self, depth: float) -> tuple[complex, ...]:
        """The wavenumbers along z of the orders in y that graze in a half-space, or nearly do."""
        solid, found = self.solid, []
        step = 0.0 if solid.uniform_y else TURN / (solid.width or np.inf)
        for eps in {solid.tensors[side, 0] for side in solid.half_spaces if not solid.media[side].perfect}:
            reach = np.sqrt(solid.omega**2 * max(eps.real, 0) + (depth + solid.omega) ** 2)
            orders = np.arange(np.ceil((-reach - self.k_y) / step), (reach - self.k_y) / step) if step else 0
            found += np.sqrt(solid.omega**2 * eps - np.unique((self.k_y + step * orders) ** 2) + 0j).tolist()
        return tuple(found)

    def windows(self) -> Iterator[SearchWindow]:
        """The one to search first, and then those for a main mode that decays fast or is barely bound."""
        solid, asked, omega = self.solid, self.asked, self.solid.omega
        low, high = (omega * n for n in asked.n_eff) if asked.n_eff else (self.floor, self._top)
        usual = min(_USUAL_IMAG, max(self._top - self.floor, 0) / omega + MARGIN)
        if not solid.uniform_z and low // np.pi < high // np.pi:
            usual = max(usual, self._stop_band(int(min(high, self._top) // np.pi) or 1))
        depth = omega * (usual if asked.max_imag is None else asked.max_imag)
        window = SearchWindow(
            omega,
            "outgoing",
            low,
            max(high, low + MARGIN * omega * (not asked.n_eff)),
            depth,
            self._light(_DEEPER * depth),
            max(self._top, high),
            solid.uniform_z,
            rise=depth * bool(np.any(solid.tensors.imag < 0)),
            dominant_only=asked.n_eff is None,
            margin=min(
                MARGIN,
                _MARGIN_SHARE * (self.scales.largest_wavenumber - self.scales.least_wavenumber) / omega
                or MARGIN,
            ),
        )
        first = self._bound(window, _FAINT if asked.n_eff else WEAK_DECAY) if solid.isolated else window
        yield first
        if asked.n_eff is None and asked.max_imag is None and not solid.uniform_z:
            yield replace(first, depth=_DEEPER * depth)
        if asked.n_eff is None and solid.isolated:
            height = 3 * (first.low - self.scales.cutoff)
            faint = replace(window, high=first.low + height, margin=height / omega / 30)
            yield self._bound(replace(faint, depth=min(depth, height), rise=min(window.rise, height)), _FAINT)

    def _bound(self, window: SearchWindow, slowest: float) -> SearchWindow:
        """The part in which a lone guide's modes decay sideways at least that fast, in every harmonic."""
        cutoff = float(np.hypot(self.scales.cutoff, slowest * self.scales.fastest_side_decay))
        zones = range(int(window.low // TURN), int(window.high // TURN) + 1)
        ranges = [(TURN * m + cutoff, TURN * (m + 1) - cutoff) for m in zones]
        ranges = [(cutoff, np.inf), (-np.inf, -cutoff)] if window.slab else ranges
        ranges = sorted((max(a, window.low), min(b, window.high)) for a, b in ranges)
        if not (ranges := [(a, b) for a, b in ranges if a < b]):
            raise self.radiating(window)
        # The harmonics of the mesh graze just below the cut-off, so the boxes must end there.
        return replace(window, low=ranges[0][0], high=ranges[-1][1], light=(cutoff,))

    def radiating(self, window: SearchWindow) -> InputError:
        """For a lone guide that has no bound mode in a window."""
        solid, scales = self.solid, self.scales
        cutoff, omega = scales.cutoff / solid.omega, solid.omega
        if scales.wavenumber_in(list(solid.half_spaces)) >= self._top - _HEADROOM * scales.largest_wavenumber:
            cause = (
                "its modes leak into a half-space as dense as the core; if the oxide is thick, make that the"
            )
            cause += " substrate and leave the wafer out"
        elif not solid.uniform_z and window.high >= TURN - omega * cutoff - window.pad:
            cause = (
                f"with this period, a mode radiates unless {cutoff:.4g} < n_eff < {TURN / omega - cutoff:.4g}"
            )
            cause = cause if omega * cutoff < np.pi else "with this period, every mode radiates"
        else:
            cause = (
                f"a mode with n_eff below {cutoff:.4g} leaks into the cladding or the layers beside the guide"
            )
        return InputError(
            f"the guide stands alone, and has no bound mode in the window: {cause}. {ASK_FOR_WIDTH}"
        )

    def is_bound(self, window: SearchWindow, gamma: complex) -> bool:
        """Whether a root is on a lone guide's side of the cut-off. Beyond it, roots belong to the mesh."""
        along = abs(gamma.imag if window.slab else gamma.imag - TURN * round(gamma.imag / TURN))
        return not self.solid.isolated or along > window.light[0].real

    def slowest_decay(self, window: SearchWindow) -> float:
        """Sideways from a lone guide, of the modes in a window."""
        if not self.solid.isolated:
            return 0.0
        edges = np.array([[box.low.imag, box.high.imag] for box in self.boxes(window)])
        along = abs(edges if window.slab else edges - TURN * np.rint(edges / TURN)).min()
        return min(
            float(np.sqrt(along**2 - self.scales.cutoff**2)), WEAK_DECAY * self.scales.fastest_side_decay
        )

    def boxes(self, window: SearchWindow) -> list[Box]:
        return [box for box in window.boxes if self.is_bound(window, box.center)]

    def pieces(self, window: SearchWindow) -> list[Piece]:
        """False roots keep further from k_z than the least wavenumber of the materials, which limits a piece.

        A plane wave along z has no false roots. Where a box must be cut, its parts overlap.
        """
        widest, pad = np.inf if self.solid.uniform_z else _SPAN * self.scales.least_wavenumber, window.pad
        groups: list[list[tuple[Box, float, float]]] = []
        for box in self.boxes(window):
            ends = np.linspace(box.low.imag, box.high.imag, max(int(np.ceil(box.span.imag / widest)), 1) + 1)
            limits = [-np.inf, *ends[1:-1], np.inf]
            for low, high in zip(limits, limits[1:], strict=False):
                corners = max(low - pad, ends[0]), min(high + pad, ends[-1])
                part = Box(complex(box.low.real, corners[0]), complex(box.high.real, corners[1]))
                if not groups or part.high.imag - groups[-1][0][0].low.imag > widest:
                    groups.append([])
                groups[-1].append((part, low - pad / 2, high + pad / 2))
        return [
            Piece(
                boxes := [row[0] for row in rows], Box.enclosing(boxes).center.imag, rows[0][1], rows[-1][2]
            )
            for rows in groups
        ]
