"""The search region of a vector guide: its windows, and the pieces of them that one basis can serve.

Wavenumbers are in radians a period, so that Im gamma is one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pwtiar.case import Window
from pwtiar.errors import InputError
from pwtiar.fem.vector.scales import WEAK_DECAY, Scales
from pwtiar.geometry.guide import X, Y, is_dielectric
from pwtiar.geometry.solid import Solid
from pwtiar.nep.box import Box
from pwtiar.problems.modes.window import MARGIN, TURN, SearchWindow
from pwtiar.problems.solid import ASK_FOR_WIDTH

_USUAL_IMAG = 0.1  # Im n_eff of a mode that is gone within a few wavelengths
_DEEPEST_STOP_BAND = 0.6  # the most Im n_eff of a first window, however strong the grating
_STOP_BAND_SAFETY = 1.2  # on the depth of a stop band, which a mean across the guide tells only roughly
_SAMPLES = 64  # along y and z, for a mean of the permittivity
_DEEPER = 2.5  # the factor on Im n_eff of the second window
_HEADROOM = 0.02  # above the densest slab, as a share of the contrast: a stop band bends n_eff that far
_PLASMON_FACTOR = 2.0  # beside a metal, modes are sought up to this many times the largest index
_MARGIN_SHARE = 0.05  # of the contrast, since a mesh's error falls with that
_WIDEST_PIECE = 1.6  # in the least wavenumber of the materials; see `pieces`
_BARELY_BOUND = 1 / 200  # like WEAK_DECAY, for a window that the user gave and for the one at the cut-off
_CUTOFF_OVERLAP = 3  # the window at the cut-off reaches so many times its own gap into the first window
_CUTOFF_MARGINS = 30  # that overlap is so many of its margins


@dataclass(frozen=True, kw_only=True)
class WindowPiece:
    """Search boxes that share the wavenumber k_z in their basis, and the Im gamma that they answer for."""

    boxes: list[Box]
    k_z: float
    low: float
    high: float


class VectorSearchRegion:
    """What the materials and the user's window tell of where the modes lie."""

    def __init__(self, solid: Solid, asked: Window) -> None:
        if asked.sheet != "outgoing":
            raise InputError("the decaying sheet is for two-dimensional guides; leave out search.sheet")
        if asked.n_y and solid.isolated:
            raise InputError("a guide that stands alone has no search.n_y; leave it out, or give a width")
        self.solid = solid
        self.asked = asked
        self.scales = Scales(solid)
        self.k_y = asked.n_y * solid.omega

    @cached_property
    def floor(self) -> float:
        """The cladding's wavenumber along z. A half-space as dense as the core is no cladding."""
        solid = self.solid
        scales = self.scales
        inner = self._inner_materials
        half_spaces = [scales.wavenumber_in([side]) for side in solid.half_spaces]
        claddings = [k for k in half_spaces if k < scales.wavenumber_in(inner) or scales.plasmonic]
        if len(claddings) < 2 and inner:  # then the lightest layer is one, as a buried oxide is
            claddings.append(solid.omega * min(solid.indices(inner), default=0.0))
        return self._along_z(max(claddings, default=0.0))

    @cached_property
    def _ceiling(self) -> float:
        """The wavenumber along z that no mode exceeds."""
        scales = self.scales
        if scales.plasmonic:
            return _PLASMON_FACTOR * scales.largest_wavenumber
        core = scales.wavenumber_in(self._inner_materials) or scales.largest_wavenumber
        slowest = core
        if self.solid.strata and not scales.metallic:
            slowest = min(scales.densest_slab() or core, core)
        return self._along_z(slowest) + _HEADROOM * max(core - scales.least_wavenumber, MARGIN * core)

    @property
    def _inner_materials(self) -> list[int]:
        return [material for stratum in self.solid.strata for material in stratum.materials]

    def _along_z(self, wavenumber: float) -> float:
        """Return what is left of a wavenumber for z. Only a guide that is uniform in y spends any on k_y."""
        k_y = self.k_y if self.solid.uniform_y else 0.0
        return float(np.sqrt(max(wavenumber**2 - k_y**2, 0)))

    def windows(self) -> Iterator[SearchWindow]:
        """Yield the first window, and then those for a main mode that decays fast or is barely bound."""
        solid = self.solid
        asked = self.asked
        whole = self._whole_window()
        first = (
            self._bound_part(whole, _BARELY_BOUND if asked.n_eff else WEAK_DECAY) if solid.isolated else whole
        )
        yield first
        if asked.n_eff is not None:
            return
        if asked.max_imag is None and not solid.uniform_z:
            yield replace(first, depth=_DEEPER * whole.depth)
        if solid.isolated:
            overlap = _CUTOFF_OVERLAP * (first.low - self.scales.cutoff)
            at_cutoff = replace(
                whole,
                high=first.low + overlap,
                depth=min(whole.depth, overlap),
                rise=min(whole.rise, overlap),
                margin=overlap / solid.omega / _CUTOFF_MARGINS,
            )
            yield self._bound_part(at_cutoff, _BARELY_BOUND)

    def _whole_window(self) -> SearchWindow:
        """Return the user's window with its defaults filled in, whether or not its modes would be bound."""
        solid = self.solid
        asked = self.asked
        omega = solid.omega
        low, high = (omega * n for n in asked.n_eff) if asked.n_eff else (self.floor, self._ceiling)
        depth = omega * (self._usual_imag(low, high) if asked.max_imag is None else asked.max_imag)
        least_width = 0.0 if asked.n_eff else MARGIN * omega
        has_gain = np.any(solid.tensors.imag < 0)
        contrast = (self.scales.largest_wavenumber - self.scales.least_wavenumber) / omega
        return SearchWindow(
            omega=omega,
            sheet="outgoing",
            low=low,
            high=max(high, low + least_width),
            depth=depth,
            light=self._light_lines(_DEEPER * depth),
            top=max(self._ceiling, high),
            slab=solid.uniform_z,
            rise=depth if has_gain else 0.0,
            dominant_only=asked.n_eff is None,
            margin=min(MARGIN, _MARGIN_SHARE * contrast or MARGIN),
        )

    def _usual_imag(self, low: float, high: float) -> float:
        """Return the default for the greatest Im n_eff, in a window between two wavenumbers."""
        usual = min(_USUAL_IMAG, max(self._ceiling - self.floor, 0) / self.solid.omega + MARGIN)
        holds_bragg_condition = low // np.pi < high // np.pi
        if self.solid.uniform_z or not holds_bragg_condition:
            return usual
        order = int(min(high, self._ceiling) // np.pi) or 1
        return max(usual, self._stop_band_depth(order))

    def _stop_band_depth(self, order: int) -> float:
        """Estimate the largest Im n_eff in the stop band of a Bragg order m, by coupled-wave theory.

        It is |eps_m| / (2 n_eff), with n_eff = pi m / omega. Here eps_m is the Fourier coefficient along z of
        the permittivity's mean over y, in the layer where that is largest.
        """
        solid = self.solid
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        y = solid.span[0] + shares * (solid.width or np.ptp(solid.span))
        permittivities = solid.tensors[solid.plan(y[:, None], shares), Y]  # (n_strata, n_y, n_z)
        means = np.where(is_dielectric(permittivities), permittivities, 0).mean(axis=1)
        coefficients = means @ np.exp(2j * np.pi * order * shares) / _SAMPLES
        depth = _STOP_BAND_SAFETY * float(abs(coefficients).max()) * solid.omega / (TURN * order)
        return min(depth, _DEEPEST_STOP_BAND)

    def _light_lines(self, depth: float) -> tuple[complex, ...]:
        """Return the k_z at which the orders along y graze a half-space, as far as a window can meet them."""
        solid = self.solid
        omega = solid.omega
        open_sides = (side for side in solid.half_spaces if not solid.media[side].perfect)
        found = []
        for permittivity in {solid.tensors[side, X] for side in open_sides}:
            q_y = np.array([self.k_y])
            if solid.width and not solid.uniform_y:
                step = TURN / solid.width
                largest = np.sqrt(omega**2 * max(permittivity.real, 0) + (depth + omega) ** 2)
                orders = np.arange(np.ceil((-largest - self.k_y) / step), (largest - self.k_y) / step)
                q_y = self.k_y + step * orders
            found += np.sqrt(omega**2 * permittivity - np.unique(q_y**2) + 0j).tolist()
        return tuple(found)

    def _bound_part(self, window: SearchWindow, least_decay: float) -> SearchWindow:
        """Cut a window down to where all harmonics of an isolated guide's modes decay sideways.

        `least_decay` is the slowest decay that is admitted, as a share of the fastest.
        """
        cutoff = float(np.hypot(self.scales.cutoff, least_decay * self.scales.fastest_side_decay))
        if window.slab:
            bound = [(-np.inf, -cutoff), (cutoff, np.inf)]
        else:
            zones = range(int(window.low // TURN), int(window.high // TURN) + 1)
            bound = [(TURN * zone + cutoff, TURN * (zone + 1) - cutoff) for zone in zones]
        clipped = [(max(low, window.low), min(high, window.high)) for low, high in bound]
        edges = [edge for low, high in clipped if low < high for edge in (low, high)]
        if not edges:
            raise self._no_bound_mode(window)
        # The harmonics of the mesh graze just below the cut-off, so the search boxes must end there.
        return replace(window, low=min(edges), high=max(edges), light=(cutoff,))

    def _no_bound_mode(self, window: SearchWindow) -> InputError:
        """Explain why an isolated guide has no bound mode in a window."""
        solid = self.solid
        scales = self.scales
        cutoff_index = scales.cutoff / solid.omega
        if (
            scales.wavenumber_in(list(solid.half_spaces))
            >= self._ceiling - _HEADROOM * scales.largest_wavenumber
        ):
            cause = (
                "its modes leak into a half-space as dense as the core; "
                "if the oxide is thick, make that the substrate and leave the wafer out"
            )
        elif solid.uniform_z or window.high < TURN - scales.cutoff - window.pad:
            cause = (
                f"a mode with n_eff below {cutoff_index:.4g} leaks into the cladding "
                "or the layers beside the guide"
            )
        elif scales.cutoff < np.pi:
            highest = TURN / solid.omega - cutoff_index
            cause = f"with this period, a mode radiates unless {cutoff_index:.4g} < n_eff < {highest:.4g}"
        else:
            cause = "with this period, every mode radiates"
        return InputError(
            f"the guide stands alone, and has no bound mode in the window: {cause}. {ASK_FOR_WIDTH}"
        )

    def is_bound(self, window: SearchWindow, gamma: complex) -> bool:
        """Tell whether a root is above an isolated guide's cut-off. Below it, roots belong to the mesh."""
        return not self.solid.isolated or _fastest_harmonic(window, gamma.imag) > window.light[0].real

    def slowest_decay(self, window: SearchWindow) -> float:
        """Return the least rate at which the modes of a window decay beside an isolated guide, or else 0."""
        if not self.solid.isolated:
            return 0.0
        edges = (corner.imag for box in self._boxes(window) for corner in (box.low, box.high))
        k_z = min(_fastest_harmonic(window, edge) for edge in edges)
        return min(
            float(np.sqrt(k_z**2 - self.scales.cutoff**2)), WEAK_DECAY * self.scales.fastest_side_decay
        )

    def _boxes(self, window: SearchWindow) -> list[Box]:
        return [box for box in window.boxes if self.is_bound(window, box.center)]

    def pieces(self, window: SearchWindow) -> list[WindowPiece]:
        """Group a window's search boxes into pieces that are free of spurious modes.

        Spurious modes keep farther from the basis's k_z than the least wavenumber of the materials, which
        limits the width of a piece. A guide that is uniform along z has none.
        """
        widest = np.inf if self.solid.uniform_z else _WIDEST_PIECE * self.scales.least_wavenumber
        pieces: list[WindowPiece] = []
        for box in self._boxes(window):
            for part, low, high in _overlapping_parts(box, widest, window.pad):
                boxes = [part]
                if pieces and part.high.imag - pieces[-1].boxes[0].low.imag <= widest:
                    previous = pieces.pop()
                    boxes = [*previous.boxes, part]
                    low = previous.low
                pieces.append(
                    WindowPiece(boxes=boxes, k_z=Box.enclosing(boxes).center.imag, low=low, high=high)
                )
        return pieces


def _fastest_harmonic(window: SearchWindow, k_z: float) -> float:
    """Return the least |k_z + 2 pi m| over the space harmonics m, of which a straight guide has only 0."""
    return abs(k_z if window.slab else k_z - TURN * round(k_z / TURN))


def _overlapping_parts(box: Box, widest: float, pad: float) -> Iterator[tuple[Box, float, float]]:
    """Cut a box along Im gamma into equal parts, each of which reaches `pad` into its neighbours.

    With each part come the least and the greatest Im gamma that it answers for.
    """
    count = max(int(np.ceil(box.span.imag / widest)), 1)
    cuts = np.linspace(box.low.imag, box.high.imag, count + 1)[1:-1]
    for low, high in pairwise([-np.inf, *cuts, np.inf]):
        lower_corner = complex(box.low.real, max(low - pad, box.low.imag))
        upper_corner = complex(box.high.real, min(high + pad, box.high.imag))
        yield Box(lower_corner, upper_corner), low - pad / 2, high + pad / 2
