"""The symbols s_k(gamma) of the Dirichlet-to-Neumann maps, on the decaying and the outgoing sheet."""

from collections.abc import Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port
from pwtiar.geometry.guide import Guide


def wavenumber(guide: Guide, permittivity: Array | complex) -> Array:
    return guide.omega * np.sqrt(np.asarray(permittivity, complex) + 0j)  # + 0j clears a negative zero


def on_sheet(sheet: str, gamma: complex, harmonics: Array, kappa: Array) -> Array:
    """s_k by the sheet's own rule: a harmonic goes as exp(s_k d) at a distance d from the guide."""
    q = -1j * gamma + 2 * np.pi * harmonics
    below, above = (np.where(x.real > 0, np.sqrt(x), 1j * np.sqrt(-x)) for x in (kappa - q, kappa + q))
    s = 1j * below * above
    return np.where(s.real > 0, -s, s) if sheet == "decaying" else s


class Branch:
    """All ports' symbols, continued from a point of a sheet along straight lines.

    The cuts then point away from that anchor, and miss any convex region round it without branch points.
    """

    def __init__(self, guide: Guide, ports: Sequence[Port], sheet: str, anchor: complex) -> None:
        self.harmonics = np.concatenate([np.empty(0), *(port.harmonics for port in ports)])
        permittivity = np.repeat([port.permittivity for port in ports], [len(p.harmonics) for p in ports])
        self.kappa, self.c = wavenumber(guide, permittivity), guide.coefficients(permittivity)[0]
        self.points = -2j * np.pi * self.harmonics + 1j * np.array([self.kappa, -self.kappa])
        self._at_anchor = on_sheet(sheet, anchor, self.harmonics, self.kappa)
        self._inverse = 1 / (anchor - self.points)

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        """s_k and its derivative, a row for each gamma."""
        roots = np.sqrt((gamma[:, None, None] - self.points) * self._inverse)
        s = self._at_anchor * roots[:, 0] * roots[:, 1]
        with np.errstate(all="ignore"):
            return s, -(gamma[:, None] + 2j * np.pi * self.harmonics) / s

    def cayley_series(self, shift: complex, order: int, radius: float = 1.0) -> Array:
        """Taylor coefficients of (1 - l) s_k(gamma(l)) in l / radius, by the paper's recurrence."""
        g, h = shift + 2j * np.pi * self.harmonics, np.conj(shift) - 2j * np.pi * self.harmonics
        c = g**2 + self.kappa**2
        a, b = radius**2 * (h**2 + self.kappa**2) / c, 2 * radius * (g * h - self.kappa**2) / c
        f = np.empty((order + 2, len(c)), complex)
        f[0] = self(np.array([shift]))[0][0]
        f[1] = b * f[0] / 2
        for n in range(2, order + 1):
            f[n] = -(2 * a * (n - 3) * f[n - 2] + b * (2 * n - 3) * f[n - 1]) / (2 * n)
        return f[: order + 1]
