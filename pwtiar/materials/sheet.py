"""Conducting sheets of no thickness.

A sheet of conductivity sigma carries the current sigma E along itself. It is the limit of a layer whose
thickness d vanishes while (eps - 1) d stays at the *susceptibility*

    chi = i Z_0 sigma / omega,

which is a length in the case's scale. Loss is Im chi > 0. An inductive sheet, such as graphene or a thin
metal, has Re chi < 0 and bears a TM plasmon.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.materials.medium import Medium
from pwtiar.materials.permittivity import Permittivity

_PROBES = 65  # frequencies at which a range is checked for gain
_ROUNDING = 1e-14  # of |chi|: a lossless formula may leave so much of an imaginary part


@dataclass(frozen=True)
class Susceptibility(Permittivity):
    """chi = i impedance written^exponent / omega, for a conductivity (exponent 1) or a resistance (-1)."""

    written: Permittivity  # in S, or in ohms a square
    exponent: int
    impedance: float  # of the vacuum, in ohms
    gain: bool  # whether the sheet may amplify

    def __call__(self, omega: Array) -> Array:
        return 1j * self.impedance * self.written(omega) ** self.exponent / omega

    def continued(self, low: float, high: float) -> Permittivity:
        if not self.gain and np.any(_loss(self(np.linspace(low, high, _PROBES))) < 0):
            raise InputError(
                "a sheet has gain in this range of frequencies, where the real part of its conductivity is "
                "negative; if that is meant, write gain = true beside it"
            )
        return replace(self, written=self.written.continued(low, high))

    def fit_error(self, omega: Array) -> Array:
        return abs(self(omega) / self.written(omega)) * self.written.fit_error(omega)


@dataclass(frozen=True)
class Sheet(Medium):
    """A conducting sheet, whose one entry of `axes` is its susceptibility.

    It fills no volume. Whatever asks for its permittivity only sorts materials, and is given that of a metal
    with the sheet's sign of loss.
    """

    def __call__(self, omega: Any) -> Array:
        return -1 + 1j * _loss(self.susceptibility(omega))

    @property
    def susceptibility(self) -> Medium:
        """chi, as the isotropic medium that gives the weak form its weight."""
        return Medium(self.axes)

    def chi(self, omega: Any) -> Array:
        """Return the susceptibility, in the shape of omega."""
        return self.axes[0](np.asarray(omega))

    def plasmon_wavenumber(self, omega: float, permittivities: complex) -> complex:
        """Return the quasi-static wavenumber of a plasmon, given the sum of the permittivities beside it.

        The sheet bears one only if the real part is positive.
        """
        return complex(-permittivities / self.chi(omega))


def _loss(chi: Array) -> Array:
    """Return Im chi / |chi|, or 0 where that is only rounding."""
    share = chi.imag / abs(chi)
    return np.where(abs(share) > _ROUNDING, share, 0.0)
