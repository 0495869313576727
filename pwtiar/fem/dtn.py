"""The symbols of the Dirichlet-to-Neumann (DtN) maps as functions of the propagation constant gamma.

In a half-space with the wavenumber kappa, the space harmonic k goes as exp(s_k d) at a distance d, where

    s_k = i sqrt(kappa^2 + g^2),    g = gamma + 2 pi i k.

Each s_k has two branch points, at g = +-i kappa. A sheet is a choice of sign for every s_k. The notation is
that of the paper: Jarlebring, Mele and Runborg, "The waveguide eigenvalue problem and the tensor infinite
Arnoldi method", SIAM J. Sci. Comput. 39 (2017).
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port, Symbol
from pwtiar.geometry.guide import Guide


def wavenumber(guide: Guide, permittivity: Array | complex) -> Array:
    """Return omega sqrt(permittivity), which has a positive imaginary part in a metal without loss."""
    return guide.omega * np.sqrt(np.asarray(permittivity, complex) + 0j)  # + 0j clears a negative zero


def on_sheet(sheet: str, gamma: Any, harmonics: Array | int, kappa: Array) -> Array:
    """Return s_k with the sign that a sheet prescribes. The arguments are broadcast.

    On the "decaying" sheet Re s_k <= 0. On the "outgoing" one, a harmonic within the light cone travels away
    from the guide and the others decay.
    """
    k_z = -1j * gamma + 2 * np.pi * harmonics
    s = 1j * _outgoing_root(kappa - k_z) * _outgoing_root(kappa + k_z)
    if sheet == "decaying":
        return np.where(s.real > 0, -s, s)
    return s


def _outgoing_root(square: Array) -> Array:
    """Return the square root whose branch cut is the negative imaginary axis."""
    return np.where(square.real > 0, np.sqrt(square), 1j * np.sqrt(-square))


def joint_harmonics(ports: Sequence[Port]) -> Array:
    """Return the space harmonic k of each Fourier coefficient, for one port after the other."""
    return np.concatenate([np.empty(0), *(port.harmonics for port in ports)])


def joint_symbol(ports: Sequence[Port], omega: Any) -> Symbol:
    """Return the symbols of all ports as one, with an entry for each Fourier coefficient.

    For a scalar omega its attributes have the shape (n_coefficients,). For an omega of the shape
    (n_frequencies, 1) they have the shape (n_frequencies, n_coefficients).
    """
    symbols = [port.dtn_symbol(omega) for port in ports]
    leading_shape = np.shape(omega)[:-1]

    def join(values_by_port: Iterable[Any]) -> Array:
        parts = [np.empty((*leading_shape, 0), complex)]  # a guide between two conductors has no port
        for values, port in zip(values_by_port, ports, strict=True):
            parts.append(np.broadcast_to(values, (*leading_shape, len(port.harmonics))))
        return np.concatenate(parts, axis=-1)

    numerator = None
    if any(symbol.numerator is not None for symbol in symbols):
        numerator = [join(symbol.numerator[power] for symbol in symbols) for power in range(3)]
    return Symbol(
        kappa=join(symbol.kappa for symbol in symbols),
        factor=join(symbol.factor for symbol in symbols),
        numerator=numerator,
        stretch=join(symbol.stretch for symbol in symbols),
    )


class DtnBranch:
    """The symbols of all ports at one frequency, continued analytically in gamma from a point of a sheet.

    With its branch points p and q, each root is continued from the anchor a along straight lines:

        s(gamma) = s(a) sqrt((gamma - p) / (a - p)) sqrt((gamma - q) / (a - q)).

    The cuts then point away from the anchor, and miss any convex region round it without branch points.

    Attributes
    ----------
    harmonics, kappa : (n_coefficients,)
        The space harmonic and the half-space's wavenumber of each Fourier coefficient.
    points : (2, n_coefficients)
        The branch points p and q.
    """

    def __init__(self, omega: float, ports: Sequence[Port], sheet: str, anchor: complex) -> None:
        self.harmonics = joint_harmonics(ports)
        self.symbol = joint_symbol(ports, omega)
        self.kappa = self.symbol.kappa
        self._offsets = 2j * np.pi * self.harmonics  # g - gamma
        self.points = -self._offsets + 1j * np.array([self.kappa, -self.kappa])
        self._roots_at_anchor = on_sheet(sheet, anchor, self.harmonics, self.kappa)
        self._inverse_distances = 1 / (anchor - self.points)

    def roots(self, gamma: Array) -> Array:
        """Return s_k with the shape (n_gammas, n_coefficients)."""
        factors = np.sqrt((gamma[:, None, None] - self.points) * self._inverse_distances)
        return self._roots_at_anchor * factors[:, 0] * factors[:, 1]

    def exponents(self, gamma: complex) -> Array:
        """Return the e for which each harmonic goes as exp(e d) at a distance d from its port."""
        return self.symbol.stretch * self.roots(np.array([gamma]))[0]

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        """Return s_k and ds_k/dgamma, each with the shape (n_gammas, n_coefficients)."""
        g = gamma[:, None] + self._offsets
        s = self.roots(gamma)
        with np.errstate(all="ignore"):
            return s, -g / s

    def symbols(self, gamma: Array) -> tuple[Array, Array]:
        """Return D and dD/dgamma, each with the shape (n_gammas, n_coefficients)."""
        g = gamma[:, None] + self._offsets
        s = self.roots(gamma)
        return self.symbol(g, s), self.symbol.slope(g, s)

    def cayley_series(self, shift: complex, order: int, radius: float = 1.0, power: int = 1) -> Array:
        """Return the Taylor coefficients of f(t) = ((1 - l) s_k(gamma(l)))^power, where l = radius t.

        Here gamma(l) = (shift + l conj(shift)) / (1 - l) is the Cayley transformation, and `power` is 1 or
        -1. As f = f(0) (1 + b t + a t^2)^(power / 2), its coefficients obey a three-term recurrence, that of
        the paper's section 4.1. The result has the shape (order + 1, n_coefficients).
        """
        # (1 - l) (gamma(l) + 2 pi i k) = g + h l.
        g = shift + self._offsets
        h = np.conj(shift) - self._offsets
        constant = g**2 + self.kappa**2
        a = radius**2 * (h**2 + self.kappa**2) / constant
        b = 2 * radius * (g * h - self.kappa**2) / constant
        f = np.empty((order + 2, len(constant)), complex)
        f[0] = self.roots(np.array([shift]))[0] ** power
        f[1] = power * b * f[0] / 2
        for n in range(2, order + 1):
            f[n] = -(2 * a * (n - 2 - power) * f[n - 2] + b * (2 * n - 2 - power) * f[n - 1]) / (2 * n)
        return f[: order + 1]

    def symbol_series(self, shift: complex, order: int, radius: float) -> Array:
        """Return the Taylor coefficients of (1 - l)^2 D(gamma(l)), in the terms of `cayley_series`.

        With the numerator N of the `Symbol`, and S = (1 - l) s,

            (1 - l)^2 D = (1 - l) (factor S + (1 - l)^2 N / S).
        """
        series = self.symbol.factor * self.cayley_series(shift, order, radius)
        if self.symbol.numerator is not None:
            inverse = self.cayley_series(shift, order, radius, power=-1)
            for n, coefficient in enumerate(self._numerator_series(shift, radius)[: order + 1]):
                series[n:] += coefficient * inverse[: order + 1 - n]
        series[1:] = series[1:] - radius * series[:-1]  # the outer factor 1 - l
        return series

    def _numerator_series(self, shift: complex, radius: float) -> tuple[Array, Array, Array]:
        """Return the coefficients of (1 - l)^2 N, which is a quadratic in t = l / radius."""
        a, b, c = self.symbol.numerator
        # (1 - l) (gamma(l) + 2 pi i k) = g + h t.
        g = shift + self._offsets
        h = radius * (np.conj(shift) - self._offsets)
        constant = self.symbol.numerator_at(g)
        linear = b * (h - radius * g) + 2 * (c * g * h - a * radius)
        quadratic = a * radius**2 + h * (c * h - b * radius)
        return constant, linear, quadratic
