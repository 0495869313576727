"""Mirror planes split the fields of a cell into sectors, each of which needs only a part of the cell."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.solid import Solid

_SAME_PHASE = 1e-12


@dataclass(frozen=True)
class SymmetryClass:
    """The parity of the tangential E about a mirror plane across each axis; 0 where none is used.

    Parity -1 makes the plane an electric wall and +1 a magnetic one. TE, with E_y even, has y = -1.
    """

    x: int = 0
    y: int = 0
    z: int = 0


def symmetry_classes(
    solid: Solid,
    k_y: float = 0.0,
    k_z: float | None = None,
    polarization: str | None = None,
    axes: str = "xyz",
) -> list[SymmetryClass]:
    """The sectors that together hold all fields with these Bloch wavenumbers, in radians a period.

    A `k_z` of None is unknown, as for modes. Only mirror planes across the given `axes` are used. If
    `polarized`, a polarization keeps only its own sectors.
    """
    usable = {
        "x": "x" in solid.mirrors,
        "y": k_y == 0 if solid.uniform_y else "y" in solid.mirrors and _is_real(k_y * (solid.width or 0)),
        "z": "z" in solid.mirrors and k_z is not None and _is_real(k_z),
    }
    parities = {axis: (1, -1) if usable[axis] and axis in axes else (0,) for axis in "xyz"}
    if polarization and polarized(solid, k_y):
        parities["y"] = (-1,) if polarization == "TE" else (1,)
    return [SymmetryClass(*each) for each in product(*parities.values())]


def polarized(solid: Solid, k_y: float) -> bool:
    """Whether y = 0 is a mirror plane of the cell and the wave, so that fields are either TE or TM."""
    return k_y == 0 and (solid.uniform_y or solid.mirrors.get("y") == 0)


def _is_real(phase: float) -> bool:
    return abs(np.sin(phase)) < _SAME_PHASE


@dataclass(frozen=True)
class Span:
    """The part of one axis that is meshed, and how the field goes on beyond it.

    It starts at the mirror plane if there is a `parity`. The field repeats with the factor
    exp(i wavenumber period); with a period of 0 it does not repeat.
    """

    start: float
    stop: float
    parity: int = 0
    period: float = 0.0
    wavenumber: float = 0.0

    @property
    def ends(self) -> complex | tuple[bool, bool]:
        """The Floquet factor from start to stop, or whether each is an electric wall."""
        factor = np.exp(1j * self.wavenumber * self.period)
        if self.parity:
            return self.parity < 0, bool(self.period) and self.parity * factor.real < 0
        return complex(factor) if self.period else (False, False)

    def fold(self, points: Array) -> tuple[Array, Array, Array]:
        """The images of points in the span, whether each was reflected, and its Floquet factor."""
        offsets, turns = points - self.start, np.zeros(len(points))
        if self.period:
            turns = np.floor(offsets / self.period + 0.5 * abs(self.parity))
            offsets = offsets - turns * self.period
        reflected = (offsets < 0) & (self.parity != 0)
        factors = np.exp(1j * self.wavenumber * self.period * turns)
        return self.start + np.where(reflected, -offsets, offsets), reflected, factors
