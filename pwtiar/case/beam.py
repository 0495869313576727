"""A beam in free space or in a fibre, with which a mode's overlap is taken."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pwtiar.case.values import assign, choice
from pwtiar.errors import InputError
from pwtiar.spelling import shown


@dataclass(frozen=True)
class GaussianBeam:
    """A paraxial beam along z, with its waist on the guide's end face. Lengths are in the case's unit.

    Parameters
    ----------
    waist : float or (float, float)
        The radius at which the field falls to 1/e, which is half the mode field diameter; or that along x
        and that along y.
    center : (float, float), optional
        The x and y of its axis. By default that goes through the centroid of the mode's power.
    polarization : {"TE", "TM"}, optional
        Whether E lies along y or along x. By default it is as in the mode.

    Examples
    --------
    >>> mode = pwtiar.solve("soi-coupler", accuracy=1e-3).main
    >>> mode.overlap(pwtiar.GaussianBeam(0.25)) > 0.9 > mode.overlap(pwtiar.GaussianBeam(2.0))
    True
    """

    waist: float | tuple[float, float]
    center: tuple[float, float] | None = None
    polarization: str | None = None

    def __post_init__(self) -> None:
        waists = (self.waist, self.waist) if isinstance(self.waist, Real) else self.waist
        if min(_pair(waists) or (0.0,)) <= 0:
            raise InputError(f"waist must be a positive number, or two for x and y; got {shown(self.waist)}")
        if self.center is not None and not _pair(self.center):
            raise InputError(f"center must be two numbers, x and y; got {shown(self.center)}")
        if self.polarization is not None:
            assign(self, polarization=choice(self.polarization, "polarization", ("TE", "TM")))


def _pair(values: Any) -> tuple[float, float] | None:
    """Return two finite numbers, or None if the values are anything else."""
    try:
        first, second = values
        return (first, second) if math.isfinite(first) and math.isfinite(second) else None
    except (TypeError, ValueError):
        return None
