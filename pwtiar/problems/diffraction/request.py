"""A case's table [incidence] in numbers, and the points at which the grating is lit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.values import At, choice
from pwtiar.errors import InputError
from pwtiar.geometry.guide import X, Y, Z
from pwtiar.materials.medium import Medium
from pwtiar.problems.cell import Setting

SIDES = ("substrate", "cover")
_FAINT_LOSS = 1e-12  # of eps: a formula's rounding, not a loss


@dataclass(frozen=True)
class Incidence:
    angle_deg: float
    azimuth_deg: float
    side: str


def read_incidence(case: Case) -> Incidence:
    table = case.table("incidence")
    with At("incidence"):
        angle, azimuth = (case.real(table.get(key, 0.0), key) for key in ("angle_deg", "azimuth_deg"))
        if abs(angle) >= 90:
            raise InputError(
                f"angle_deg is {angle:g}; it is from the normal, and must lie between -90 and 90"
            )
        return Incidence(angle, azimuth, choice(table.get("side", "cover"), "side", SIDES))


@dataclass(frozen=True)
class Scan:
    """A plane wave on a case's grating at some t, which is omega, or with `of_angle` its angle in radians."""

    case: Case
    incidence: Incidence
    t: Array
    of_angle: bool = False
    continued: bool = False  # whether t may also be complex

    @classmethod
    def single(cls, case: Case) -> "Scan":
        return cls(case, read_incidence(case), np.array([case.guide().omega]))

    @cached_property
    def _medium(self) -> Medium:
        """Of the side that the light comes from."""
        guide, side = self.case.guide(), self.incidence.side
        medium = guide.media[guide.half_spaces[SIDES.index(side)]]
        other = f'light it from the other side with incidence.side = "{SIDES[side == SIDES[0]]}"'
        if medium.perfect:
            raise InputError(f"light cannot come from the {side}, which is a conductor; {other}")
        omega = np.array([guide.omega]) if self.of_angle else self.t
        eps = medium(omega)
        if np.any(eps.real <= 0) or np.any(abs(eps.imag) > _FAINT_LOSS * eps.real):
            raise InputError(
                f"light cannot come from the {side}, which absorbs or amplifies it, so that its power is not "
                f"defined; give the {side} a real index, or {other}"
            )
        return medium.continued(omega.min(), omega.max()) if self.continued else medium

    @property
    def forward(self) -> tuple[float, float]:
        """The y and z of the plane of incidence, which are exact at right angles."""
        azimuth = math.radians(self.incidence.azimuth_deg)
        return round(math.sin(azimuth), 15), round(math.cos(azimuth), 15)

    def _tangential(self, t: Array) -> tuple[Array, Array]:
        """omega, and the wavenumber along the stack."""
        omega, angle = (self.case.guide().omega, t) if self.of_angle else (t, self.angle)
        eps = self._medium(omega) if np.iscomplexobj(t) else self._medium(omega).real
        if self.case.polarization == "TE":
            index = np.sqrt(eps[..., Y])
        else:
            index = (np.sin(angle) ** 2 / eps[..., X] + np.cos(angle) ** 2 / eps[..., Z]) ** -0.5
        return omega + 0 * t, omega * index * np.sin(angle)

    @property
    def angle(self) -> float:
        return math.radians(self.incidence.angle_deg)

    def path(self, t: Array) -> tuple[Array, Array]:
        """omega and k_z."""
        omega, along = self._tangential(t)
        return omega, along * self.forward[1]

    @property
    def setting(self) -> Setting:
        omega, along = self._tangential(self.t)
        k_y, k_z = along[abs(along).argmax()] * np.array(self.forward) + 0.0
        azimuth = math.atan2(*self.forward)
        return Setting(
            omega.min(), omega.max(), float(k_z), float(k_y), self.continued, self.incidence.side, azimuth
        )
