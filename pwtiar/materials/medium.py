"""A material as the solvers see it: its permittivity as a function of the frequency.

omega is the vacuum wavenumber times the case's scale, as in `Guide.omega`. The time factor is
exp(-i omega t), so that loss is a positive imaginary part.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array


class Permittivity(ABC):
    """One entry of the diagonal tensor."""

    misfit = 0.0  # the largest relative distance from the data that it stands for

    @abstractmethod
    def __call__(self, omega: Array) -> Array:
        """The values, in the shape of omega."""

    def continued(self, low: float, high: float) -> "Permittivity":
        """The same, as an analytic function round the real range low <= omega <= high."""
        return self


@dataclass(frozen=True)
class Constant(Permittivity):
    value: complex

    def __call__(self, omega: Array) -> Array:
        return np.full(omega.shape, self.value, complex)


@dataclass(frozen=True)
class Medium:
    """A diagonal permittivity (x across the layers, y across the guide, z along it), or a perfect conductor.

    Equal materials compare equal and hash alike, so a geometry can number them.
    """

    axes: tuple[Permittivity, ...]  # one if isotropic, else three; none for a perfect conductor

    @classmethod
    def constant(cls, *values: complex) -> "Medium":
        """Of one permittivity, or of three."""
        return cls(tuple(Constant(complex(value)) for value in values))

    def __call__(self, omega: Any) -> Array:
        """(eps_x, eps_y, eps_z) in a new last axis; NaN in a perfect conductor.

        A complex omega needs `continued` first, since measured data have values only on the real axis.
        """
        omega = np.asarray(omega)
        values = [axis(omega) for axis in self.axes or (Constant(np.nan),)]
        return np.stack(values * (3 // len(values)), axis=-1)

    @property
    def perfect(self) -> bool:
        return not self.axes

    @property
    def isotropic(self) -> bool:
        return len(set(self.axes)) < 2

    @property
    def dispersive(self) -> bool:
        return not all(isinstance(axis, Constant) for axis in self.axes)

    @property
    def misfit(self) -> float:
        """The largest relative error of a permittivity that `continued` had to fit to a table."""
        return max((axis.misfit for axis in self.axes), default=0.0)

    def continued(self, low: float, high: float) -> "Medium":
        """A medium that is analytic round the real range low <= omega <= high.

        Formulas stay as they are, and a table becomes a rational function. Raises InputError if the range
        leaves the data.
        """
        return Medium(tuple(axis.continued(low, high) for axis in self.axes))


PEC = Medium(())
