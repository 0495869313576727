"""Mirror planes split the fields of a cell into symmetry classes, each of which needs only a part of it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.vector.axis import EndConditions
from pwtiar.geometry.solid import Solid

_SAME_PHASE = 1e-12  # radians: a Floquet phase this near to a multiple of pi is one


@dataclass(frozen=True)
class SymmetryClass:
    """The parity of the tangential E about a mirror plane across each axis, or 0 where none is used.

    Parity -1 makes the plane an electric wall (PEC), and +1 a magnetic one. The normal component of E has the
    opposite parity, so TE fields, whose E_y is even in y, have y = -1.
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
    """Return the classes that together hold all fields with these Bloch wavenumbers.

    A mirror plane reverses the wavenumber across it, so it is of use only if the Floquet factor is 1 or -1.

    Parameters
    ----------
    k_y, k_z
        In radians a period. A `k_z` of None is unknown, as it is for modes.
    polarization
        "TE" or "TM" keeps only its own classes, provided that the fields are `polarized`. "all" keeps all.
    axes
        Only mirror planes across these axes are used.
    """
    if solid.uniform_y:
        mirrored_in_y = k_y == 0
    else:
        mirrored_in_y = "y" in solid.mirrors and _has_real_factor(k_y * (solid.width or 0))
    mirrored = {
        "x": "x" in solid.mirrors,
        "y": mirrored_in_y,
        "z": "z" in solid.mirrors and k_z is not None and _has_real_factor(k_z),
    }
    parities = {axis: (1, -1) if mirrored[axis] and axis in axes else (0,) for axis in "xyz"}
    if polarization in ("TE", "TM") and polarized(solid, k_y):
        parities["y"] = (-1,) if polarization == "TE" else (1,)
    return [SymmetryClass(x, y, z) for x, y, z in product(parities["x"], parities["y"], parities["z"])]


def polarized(solid: Solid, k_y: float) -> bool:
    """Tell whether y = 0 is a mirror plane of the cell and the wave, so that fields are either TE or TM."""
    return k_y == 0 and (solid.uniform_y or solid.mirrors.get("y") == 0)


def _has_real_factor(phase: float) -> bool:
    return abs(np.sin(phase)) < _SAME_PHASE


@dataclass(frozen=True)
class Span:
    """The part of one axis that is meshed, and how the field goes on beyond it.

    With a `parity`, as in `SymmetryClass`, the span starts at the mirror plane, and covers half of any
    period. The field repeats with the factor exp(i wavenumber period), unless the period is 0. Stored fields
    depend on the order of the attributes.
    """

    start: float
    stop: float
    parity: int = 0
    period: float = 0.0
    wavenumber: float = 0.0

    @property
    def ends(self) -> EndConditions:
        """The conditions that the symmetry and the period set at the start and the stop."""
        factor = complex(np.exp(1j * self.wavenumber * self.period))
        if not self.parity:
            return EndConditions(floquet_factor=factor) if self.period else EndConditions()
        # Half a period on lies a second mirror plane. Its parity is the first one's times the Floquet factor.
        second_is_odd = self.period > 0 and self.parity * factor.real < 0
        return EndConditions(lower_is_pec=self.parity < 0, upper_is_pec=second_is_odd)

    def fold(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the images of points in the span, whether each was reflected, and its Floquet factor."""
        offsets = points - self.start
        periods = np.zeros(len(points))
        if self.period:
            # With a mirror plane, the period that is folded has that plane in its middle.
            periods = np.floor(offsets / self.period + (0.5 if self.parity else 0.0))
            offsets = offsets - periods * self.period
        reflected = (offsets < 0) & (self.parity != 0)
        images = self.start + np.where(reflected, -offsets, offsets)
        return images, reflected, np.exp(1j * self.wavenumber * self.period * periods)
