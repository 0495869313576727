"""Tells whether a mode lies in a stop band, and interpolates a branch through one.

With q the distance of gamma from a multiple of i pi, a mode and its backward twin have the same q^2, which is
smooth through both edges: positive in the gap and negative outside. So nothing need be solved at an edge,
where the two merge and gamma is ill-conditioned.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from pwtiar.problems.modes.result import Mode

NODES = 6


def bragg_order(mode: Mode) -> int:
    return round(mode.gamma.imag / np.pi)


def square(mode: Mode, order: int | None) -> complex:
    """q^2. Two different modes that meet make a gap of no Bragg order, in which only the decay is smooth."""
    return complex(mode.gamma.real if order is None else mode.gamma - 1j * np.pi * order) ** 2


def lossless(mode: Mode) -> bool:
    guide = mode._case.guide()
    materials = [guide.substrate or 0, guide.cover or 0, *(shape.permittivity for shape in guide.shapes)]
    return not mode.radiation and not any(complex(value).imag for value in materials)


def stopped(mode: Mode) -> bool:
    """Whether it decays though nothing takes its power, or by more than it is off the Bragg condition."""
    if mode.n_eff.imag <= (mode.error_estimate or 0) + 1e-10:
        return False
    return lossless(mode) or (not mode._case.guide().uniform and square(mode, bragg_order(mode)).real > 0)


def gap_order(mode: Mode) -> int | None:
    """That of the gap in which a mode is stopped."""
    order = bragg_order(mode)
    locked = square(mode, order).real > 0.99 * mode.gamma.real**2
    return order if locked or not lossless(mode) else None


@dataclass(frozen=True)
class Curve:
    """q^2 as a function of the swept value."""

    modes: Mapping[float, Mode]
    order: int | None

    def nodes(self, near: float, count: int = NODES) -> list[float]:
        values: list[float] = []
        for value in sorted(self.modes, key=lambda value: abs(value - near)):
            usable = self.order is not None or stopped(self.modes[value])
            # Nodes that all but coincide would magnify their errors.
            if usable and all(abs(value - old) > 0.02 * abs(value - near) for old in values[:count]):
                values.append(value)
        return values[:count]

    def fit(self, near: float, count: int = NODES) -> Polynomial:
        values = self.nodes(near, count)
        span = max(abs(value - near) for value in values) or 1.0
        squares = [square(self.modes[value], self.order) for value in values]
        return Polynomial.fit(values, squares, len(values) - 1, domain=[near - span, near + span])

    def zero(self, inner: float, outer: float, count: int) -> float | None:
        """Where the fit falls through zero between the two."""
        middle = (inner + outer) / 2
        for _ in range(2):
            fit = self.fit(middle, max(count, 1))
            roots = Polynomial(fit.coef.real, fit.domain).roots()
            roots = [r.real for r in roots if r.imag == 0 and (r.real - inner) * (r.real - outer) <= 0]
            if not roots:
                return None
            middle = float(min(roots, key=lambda root: abs(root - middle)))
        return middle

    def noise(self, zero: float) -> float:
        """How far the errors of the modes can move a zero."""
        values, total = np.array(self.nodes(zero)), 0.0
        for index, value in enumerate(values):
            mode, others = self.modes[value], np.delete(values, index)
            error = (mode.error_estimate or 0) * mode._case.guide().omega + mode.gamma_error
            weight = abs(np.prod((zero - others) / (value - others)))
            total += weight * error * (2 * abs(square(mode, self.order)) ** 0.5 + error)
        return float(total / max(abs(self.fit(zero).deriv()(zero).real), 1e-300))

    def worth(self, near: float) -> float:
        """The change of the value that moves the uncoupled wave's n_eff by 1, from the bend of q^2."""
        values = self.nodes(near)
        rate = np.sqrt(abs(self.fit(near).deriv(2)(near)) / 2) / self.modes[values[0]]._case.guide().omega
        return float(1 / max(rate, 0.01 / np.ptp(values)))

    def losses(self, near: float, trials: np.ndarray) -> np.ndarray:
        """Im n_eff."""
        values = sorted(self.modes)
        omegas = np.interp(trials, values, [self.modes[value]._case.guide().omega for value in values])
        return np.sqrt(self.fit(near)(trials)).real / omegas
