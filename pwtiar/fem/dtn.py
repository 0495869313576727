"""The symbols of the Dirichlet-to-Neumann maps as functions of gamma, on the decaying or outgoing sheet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port, Symbol
from pwtiar.geometry.guide import Guide


def wavenumber(guide: Guide, permittivity: Array | complex) -> Array:
    return guide.omega * np.sqrt(np.asarray(permittivity, complex) + 0j)  # + 0j clears a negative zero


def on_sheet(sheet: str, gamma: Any, harmonics: Array | int, kappa: Array) -> Array:
    """s_k = i sqrt(kappa^2 + (gamma + 2 pi i k)^2) by the sheet's own rule.

    On the "decaying" sheet Re s_k <= 0. On the "outgoing" one, a harmonic within the light cone travels away
    from the guide and the others decay.
    """
    q = -1j * gamma + 2 * np.pi * harmonics
    below, above = (np.where(x.real > 0, np.sqrt(x), 1j * np.sqrt(-x)) for x in (kappa - q, kappa + q))
    s = 1j * below * above
    return np.where(s.real > 0, -s, s) if sheet == "decaying" else s


def joint_symbol(ports: Sequence[Port], omega: Any) -> Symbol:
    """The symbols of all ports, with an entry for each moment: at one frequency, or at a column of them."""
    symbols = [port.dtn_symbol(omega) for port in ports]

    def join(values: list[Any]) -> Array:
        rows = np.shape(omega)[:-1]
        parts = (np.broadcast_to(v, (*rows, len(p.harmonics))) for v, p in zip(values, ports, strict=True))
        return np.concatenate([np.empty((*rows, 0), complex), *parts], axis=-1)

    numerator = None
    if any(symbol.numerator is not None for symbol in symbols):
        numerator = [join([symbol.numerator[power] for symbol in symbols]) for power in range(3)]
    kappa, factor, stretch = (
        [s.kappa for s in symbols],
        [s.factor for s in symbols],
        [s.stretch for s in symbols],
    )
    return Symbol(join(kappa), join(factor), numerator, join(stretch))


class DtnBranch:
    """All ports' symbols at one frequency, continued in gamma from a point of a sheet along straight lines.

    The cuts then point away from that anchor, and miss any convex region round it without branch points.
    """

    def __init__(self, omega: float, ports: Sequence[Port], sheet: str, anchor: complex) -> None:
        self.harmonics = np.concatenate([np.empty(0), *(port.harmonics for port in ports)])
        self.symbol = joint_symbol(ports, omega)
        self.kappa = self.symbol.kappa
        self.points = -2j * np.pi * self.harmonics + 1j * np.array([self.kappa, -self.kappa])
        self._at_anchor = on_sheet(sheet, anchor, self.harmonics, self.kappa)
        self._inverse = 1 / (anchor - self.points)

    def roots(self, gamma: Array) -> Array:
        """s_k, a row for each gamma."""
        halves = np.sqrt((gamma[:, None, None] - self.points) * self._inverse)
        return self._at_anchor * halves[:, 0] * halves[:, 1]

    def exponents(self, gamma: complex) -> Array:
        """Each harmonic goes as exp(exponent d) at a distance d from its port."""
        return self.symbol.stretch * self.roots(np.array([gamma]))[0]

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        """s_k and its derivative, a row for each gamma."""
        s = self.roots(gamma)
        with np.errstate(all="ignore"):
            return s, -(gamma[:, None] + 2j * np.pi * self.harmonics) / s

    def symbols(self, gamma: Array) -> tuple[Array, Array]:
        """D and its derivative, a row for each gamma."""
        g, s = gamma[:, None] + 2j * np.pi * self.harmonics, self.roots(gamma)
        return self.symbol(g, s), self.symbol.slope(g, s)

    def cayley_series(self, shift: complex, order: int, radius: float = 1.0, power: int = 1) -> Array:
        """Taylor coefficients of ((1 - l) s_k(gamma(l)))^power in l / radius, for a power of 1 or -1.

        Here gamma(l) = (shift + l conj(shift)) / (1 - l). That function is the square root of a quadratic in
        l, or its inverse, which gives the three-term recurrence of the paper's section 4.1.
        """
        g, h = shift + 2j * np.pi * self.harmonics, np.conj(shift) - 2j * np.pi * self.harmonics
        c = g**2 + self.kappa**2
        a, b = radius**2 * (h**2 + self.kappa**2) / c, 2 * radius * (g * h - self.kappa**2) / c
        f = np.empty((order + 2, len(c)), complex)
        f[0] = self.roots(np.array([shift]))[0] ** power
        f[1] = power * b * f[0] / 2
        for n in range(2, order + 1):
            f[n] = -(2 * a * (n - 2 - power) * f[n - 2] + b * (2 * n - 2 - power) * f[n - 1]) / (2 * n)
        return f[: order + 1]

    def symbol_series(self, shift: complex, order: int, radius: float) -> Array:
        """Taylor coefficients of (1 - l)^2 D(gamma(l)) in l / radius."""
        series = self.symbol.factor * self.cayley_series(shift, order, radius)
        if self.symbol.numerator is not None:
            a, b, c = self.symbol.numerator
            turn = 2j * np.pi * self.harmonics
            g, h = shift + turn, radius * (np.conj(shift) - turn)  # (1 - l) (gamma + turn) = g + h l / radius
            quadratic = (
                a + g * (b + g * c),
                b * (h - radius * g) + 2 * (c * g * h - a * radius),
                a * radius**2 + h * (c * h - b * radius),
            )
            inverse = self.cayley_series(shift, order, radius, power=-1)
            for n, coefficient in enumerate(quadratic[: order + 1]):
                series[n:] += coefficient * inverse[: order + 1 - n]
        series[1:] = series[1:] - radius * series[:-1]
        return series
