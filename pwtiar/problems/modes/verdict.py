"""Tells the forward modes in a window from the other roots, and picks the harmonic that is reported."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.modes.window import TURN, SearchWindow
from pwtiar.problems.spectrum import Root

_SOLVER_SAFETY = 10.0  # on the search's own estimate of its error
_ROUNDING = 1e-12  # of gamma
_FORWARD_BIAS = 2.0  # a standing wave has two equal harmonics, and the one with positive index stands for it
_ECHO = 0.02  # of a box: so near a root of the next box, one beyond its own box is a copy of it
_TRAVELLING = 0.02  # a flux below this share of a plain wave's is that of a standing wave, but for errors
_MISS = "near miss: "


class Wave(NamedTuple):
    """What the verdict needs to know of a root's field. It must be the same on every rank."""

    flux: float  # the power along z, scaled so that it is Im gamma for a plain wave
    strengths: Array  # the squared size of each space harmonic, in the order of an FFT

    def dominant(self, gamma: complex) -> int:
        """The strongest harmonic."""
        count = len(self.strengths)
        orders = np.rint(np.fft.fftfreq(count) * count)
        return int(orders[np.argmax(self.strengths * _FORWARD_BIAS ** (gamma.imag + TURN * orders > 0))])


@dataclass(frozen=True)
class Verdict:
    """On a mode, a candidate, or a backward wave."""

    root: Root
    gamma: complex  # as reported
    harmonic: int  # of the root, at which it is reported
    dominant: int  # likewise, the strongest
    reason: str | None = None  # why it is only a candidate
    backward: bool = False  # whether its power runs against its phase, so that it is no mode of the window

    def facts(self, omega: float) -> dict[str, Any]:
        """Those keywords of a `Mode` that do not depend on the kind of guide."""
        n_eff, estimate = complex(self.gamma.imag, -self.gamma.real + 0.0) / omega, self.root.estimate
        return {
            "gamma": self.gamma,
            "n_eff": n_eff,
            "dominant_n_eff": n_eff + TURN * (self.dominant - self.harmonic) / omega,
            "error_estimate": float(estimate / omega) if np.isfinite(estimate) else None,
            "gamma_error": self.root.pair.error,
            "reason": self.reason,
            "near_miss": bool(self.reason and self.reason.startswith(_MISS)),
        }


def judge(window: SearchWindow, roots: Sequence[Root], waves: Sequence[Wave]) -> list[Verdict]:
    """The verdicts on those roots that the user should hear of."""
    rows = [(root, wave) for root, wave in zip(roots, waves, strict=True) if not _is_echo(root, roots)]
    # At a band edge a mode and its backward twin merge, and rounding decides which way each of them points.
    merged = [row for row in rows if window.sheet == "outgoing" and _at_band_edge(window, row[0])]
    merged.sort(key=lambda row: row[1].flux - row[0].pair.value.real, reverse=True)
    forward = {id(root): 2 * place < len(merged) for place, (root, _) in enumerate(merged)}
    verdicts = (_verdict(window, root, wave, forward.get(id(root))) for root, wave in rows)
    return [verdict for verdict in verdicts if verdict is not None]


def may_matter(window: SearchWindow, root: Root, wave: Wave) -> bool:
    """False for a root that no finer mesh will make a mode or a backward wave of this window."""
    gamma = root.pair.value
    dominant = gamma + 1j * TURN * wave.dominant(gamma)
    travels_back = window.sheet == "outgoing" and -wave.flux > max(abs(gamma.real), abs(dominant.imag) / 4)
    if window.slab:
        return dominant == gamma
    strong = wave.strengths >= wave.strengths.max() / _FORWARD_BIAS**2  # so it may yet become the strongest
    along = gamma.imag + TURN * np.rint(np.fft.fftfreq(len(strong)) * len(strong))[strong]
    near = bool(np.any((along > window.low - window.pad / 4) & (along < window.high + 2 * window.pad)))
    return near or not (travels_back or window.dominant_only)


def kind_of(n_eff: complex, error: float | None, wave: Wave, omega: float, radiates: bool) -> str:
    """It is "leaky" if it radiates, in a "gap" if it decays faster than power flows, else "guided"."""
    if radiates:
        return "leaky"
    decays = abs(n_eff.imag) > (error or 0) + _ROUNDING
    return "gap" if decays and abs(wave.flux) < abs(n_eff.imag) * omega else "guided"


def _noises(root: Root) -> tuple[float, float]:
    """How far gamma may be from the discrete root, and from the true one."""
    solver = _SOLVER_SAFETY * root.pair.error + _ROUNDING * max(abs(root.pair.value), 1)
    return solver, solver + (2 * root.estimate if np.isfinite(root.estimate) else 0)


def _at_band_edge(window: SearchWindow, root: Root) -> bool:
    gamma = root.pair.value
    bragg = 0 if window.slab else np.pi * round(gamma.imag / np.pi)
    return root.pair.converged and abs(gamma - 1j * bragg) <= min(_noises(root)[1], window.pad / 10)


def _overhang(root: Root) -> float:
    """How far a root lies above or below its box, where it is off the sheet if the edge is a cut."""
    return max(root.box.low.imag - root.pair.value.imag, root.pair.value.imag - root.box.high.imag)


def _is_echo(root: Root, roots: Sequence[Root]) -> bool:
    """Whether a root beyond its box only repeats a mode that the neighbouring box has."""
    gaps = np.array([other.pair.value - root.pair.value for other in roots if _overhang(other) <= 0], complex)
    gaps -= 1j * TURN * np.rint(gaps.imag / TURN)
    return _overhang(root) > 0 and bool(np.any(abs(gaps) < _ECHO * root.box.diameter))


def _is_forward(window: SearchWindow, root: Root, flux: float) -> bool:
    """Power flows toward +z. In a gap none flows, and the forward mode is the one that decays that way."""
    growth = root.pair.value.real
    if abs(growth) <= min(_noises(root)[1] + window.rise, abs(flux)):
        return flux >= 0
    return growth <= 0 or flux > _SOLVER_SAFETY * growth  # a travelling wave that grows is a near miss


def _verdict(window: SearchWindow, root: Root, wave: Wave, forward: bool | None) -> Verdict | None:
    gamma, outgoing = root.pair.value, window.sheet == "outgoing"
    (solver_noise, noise), dominant = _noises(root), wave.dominant(gamma)
    if window.slab and dominant != 0:
        return None
    if forward is False:
        return None
    if outgoing and forward is None and not _is_forward(window, root, wave.flux):
        strongest = gamma + 1j * TURN * dominant
        clear = -wave.flux > _TRAVELLING * strongest.imag > 0 and wave.strengths.argmax() == dominant % len(
            wave.strengths
        )
        inside = window.low <= strongest.imag <= window.high and _overhang(root) <= 0
        wanted = clear and inside and root.pair.converged and gamma.real <= window.depth
        return Verdict(root, strongest, dominant, dominant, backward=True) if wanted else None
    if 0 < gamma.real <= (noise if outgoing else solver_noise) and not window.rise:
        gamma = complex(0, gamma.imag)
    inside_at = window.harmonics(gamma, 0 if outgoing else -solver_noise)
    near_at = window.harmonics(gamma, 2 * window.pad)
    if window.dominant_only:
        # Below a default window lie only the modes of the claddings.
        if dominant not in near_at or gamma.imag + TURN * dominant < window.low - noise:
            return None
        harmonic = dominant
    else:
        count = len(wave.strengths)
        harmonic = max(
            inside_at or near_at or range(1),
            key=lambda k: np.inf if k == dominant else wave.strengths[k] if 2 * abs(k) < count else -abs(k),
        )
    reason = None
    if not root.pair.converged:
        reason = f"not converged: gamma is uncertain by {root.pair.error:.0e}"
    elif _overhang(root) > 0 and harmonic in inside_at:
        reason = _MISS + "just behind the branch cut of a light line"
    elif gamma.real > 0 and not window.rise:
        reason = _MISS + "Re gamma > 0, which a finer mesh may undo"
    elif harmonic not in inside_at or not -window.depth - solver_noise <= gamma.real <= window.rise:
        reason = _MISS + "just outside the window"
    return Verdict(root, gamma + 1j * TURN * harmonic, harmonic, dominant, reason)
