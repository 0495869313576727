"""Tells whether a mode lies in a stop band, and interpolates a branch through one.

With q the distance of gamma from a multiple of i pi, a mode and its backward twin have the same q^2. In
coupled-mode theory q^2 = (kappa^2 - detuning^2) period^2, which is smooth through both edges: positive in
the gap and negative outside. So nothing need be solved at an edge, where the two modes merge.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from pwtiar.arrays import Array
from pwtiar.studies.sweep.point import TrackedMode

NODES = 6  # of one interpolation; a higher degree gains little on so smooth a function
_ROUNDING = 1e-10  # a smaller Im n_eff is no decay, even on a grid, where there is no estimate
_LOCKED = 0.99  # the share of |q|^2 that is decay in a lossless Bragg gap: all but for the error
_APART = 0.02  # nodes closer than this, relative to their distance, would magnify their errors
_FLATTEST = 0.01  # the least change of n_eff over the nodes that is assumed, to keep `scale` finite


def bragg_order(item: TrackedMode) -> int:
    return round(item.mode.gamma.imag / np.pi)


def square(item: TrackedMode, order: int | None) -> complex:
    """q^2. Two different modes that meet make a gap of no Bragg order, in which only the decay is smooth."""
    gamma = item.mode.gamma
    return complex(gamma.real if order is None else gamma - 1j * np.pi * order) ** 2


def lossless(item: TrackedMode) -> bool:
    return not (item.mode.radiation or item.mode.kind == "leaky" or item.model.permittivities.imag.any())


def stopped(item: TrackedMode) -> bool:
    """Whether it decays though nothing takes its power, or by more than it is off the Bragg condition."""
    if item.mode.n_eff.imag <= item.mode._imag_error + _ROUNDING:
        return False
    return lossless(item) or (bool(item.zone) and square(item, bragg_order(item)).real > 0)


def gap_order(item: TrackedMode) -> int | None:
    """That of the gap in which a mode is stopped."""
    order = bragg_order(item)
    locked = square(item, order).real > _LOCKED * item.mode.gamma.real**2
    return order if locked or not lossless(item) else None


@dataclass(frozen=True)
class BandCurve:
    """q^2 as a function of the swept value, through the modes of one branch."""

    modes: Mapping[float, TrackedMode]
    order: int | None

    def nodes(self, near: float, count: int = NODES) -> list[float]:
        values: list[float] = []
        for value in sorted(self.modes, key=lambda value: abs(value - near)):
            usable = self.order is not None or stopped(self.modes[value])
            if usable and all(abs(value - old) > _APART * abs(value - near) for old in values[:count]):
                values.append(value)
        return values[:count]

    def fit(self, near: float, fewer: int = 0) -> Polynomial:
        """Through the nearest nodes. With one `fewer` it differs by about its error."""
        values = self.nodes(near)
        values = values[: max(len(values) - fewer, 1)]
        span = max(abs(value - near) for value in values) or 1.0
        squares = [square(self.modes[value], self.order) for value in values]
        return Polynomial.fit(values, squares, len(values) - 1, domain=[near - span, near + span])

    def zero(self, inner: float, outer: float, fewer: int = 0) -> float | None:
        """Where the fit falls through zero between the two."""
        middle = (inner + outer) / 2
        for _ in range(2):
            fit = self.fit(middle, fewer)
            roots = Polynomial(fit.coef.real, fit.domain).roots()
            roots = [r.real for r in roots if r.imag == 0 and (r.real - inner) * (r.real - outer) <= 0]
            if not roots:
                return None
            middle = float(min(roots, key=lambda root: abs(root - middle)))
        return middle

    def noise(self, at: float) -> float:
        """How far the errors of the modes can move the fit there."""
        values, total = np.array(self.nodes(at)), 0.0
        for index, value in enumerate(values):
            item, others = self.modes[value], np.delete(values, index)
            error = (item.mode.error_estimate or 0) * item.omega + item.mode.gamma_error
            weight = abs(np.prod((at - others) / (value - others)))
            total += weight * error * (2 * abs(square(item, self.order)) ** 0.5 + error)
        return float(total)

    def scale(self, near: float) -> float:
        """The change of the value that moves the uncoupled wave's n_eff by 1, from the bend of q^2."""
        values = self.nodes(near)
        rate = np.sqrt(abs(self.fit(near).deriv(2)(near)) / 2) / self.modes[values[0]].omega
        return float(1 / max(rate, _FLATTEST / np.ptp(values)))

    def losses(self, near: float, trials: Array, fewer: int = 0) -> Array:
        """Im n_eff."""
        values = self.nodes(near)
        omegas = [self.modes[value].omega for value in values]
        fit = self.fit(near, fewer)
        omega = Polynomial.fit(values, omegas, len(values) - 1, domain=fit.domain)
        return np.sqrt(fit(trials)).real / omega(trials)

    def vertex(self, near: float) -> tuple[float, float] | None:
        """The value of no detuning, and |q| there, which is kappa times the period; None beyond the nodes.

        Loss makes the detuning complex, so the vertex of q^2 is sought in the complex plane.
        """
        fit, values = self.fit(near), self.nodes(near)
        place = complex(min(fit.deriv().roots(), key=lambda root: abs(root - near), default=np.nan))
        if not (min(values) < place.real < max(values) and abs(place.imag) < np.ptp(values)):
            return None
        return place.real, float(abs(fit(place)) ** 0.5)
