"""What `tune` aims at: a real effective index, or the angle of the beam into the cover.

An angle is turned into an index by the grating equation for the order m,

    Re n_eff + m wavelength / period = n_cover sin(angle).

The difference of its two sides is smooth also where the order does not radiate, and so has no angle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.modes.result import Mode, Order
from pwtiar.spelling import shown, suggestion
from pwtiar.studies.points.vary import assignments, read_number
from pwtiar.studies.sweep.boxes import half_space_indices
from pwtiar.studies.sweep.point import TrackedMode

GOALS = ("angle_deg", "n_eff")
_FORM = "angle_deg=VALUE or n_eff=VALUE, such as angle_deg=10"


def beam(mode: Mode) -> Order | None:
    """Return the strongest order into the cover, or None if nothing radiates there."""
    into_cover = (order for order in mode.radiation if order.side == "cover")
    return max(into_cover, key=lambda order: order.power_fraction, default=None)


@dataclass(frozen=True)
class Goal:
    """The `value` that one of the quantities in `GOALS` should have."""

    name: str
    value: float

    @classmethod
    def read(cls, case: Case, goal: Any) -> "Goal":
        """Read a user's "angle_deg=10" or {"n_eff": 2.7}, and check it against the case."""
        (name, given), *others = assignments(goal, "goal", _FORM)
        if others:
            raise InputError(f"tune meets one goal; give {_FORM}")
        if name not in GOALS:
            raise InputError(f"unknown goal {shown(name)}; {suggestion(name, GOALS)}")
        value = read_number(case, name, given)
        cover = case.guide().cover
        if name == "angle_deg" and not abs(value) < 90:
            raise InputError(f"angle_deg is from the normal, so it lies between -90 and 90; got {value:g}")
        if name == "angle_deg" and (cover is None or not is_dielectric(cover)):
            raise InputError("nothing radiates into a metal cover, so there is no angle; use the goal n_eff")
        return cls(name, value)

    @property
    def is_angle(self) -> bool:
        return self.name == "angle_deg"

    def quantity(self, mode: Mode) -> float | None:
        """Return the goal's quantity for a mode, or None if that is an angle and the mode has no beam."""
        if not self.is_angle:
            return mode.n_eff.real
        order = beam(mode)
        return None if order is None else order.angle_deg

    def miss(self, tracked: TrackedMode, order: int) -> float:
        """Return how far a mode's Re n_eff is above the one that meets the goal with this order."""
        if not self.is_angle:
            return tracked.mode.n_eff.real - self.value
        _, n_cover = half_space_indices(tracked.case)
        order_index = tracked.mode.n_eff.real + 2 * np.pi * order / tracked.omega
        return float(order_index - (n_cover or 0) * np.sin(np.radians(self.value)))

    def orders(self, first: TrackedMode, second: TrackedMode) -> list[int]:
        """Return the diffraction orders that could meet the goal between two modes, the lowest first."""
        if not (self.is_angle and first.harmonic_spacing and second.harmonic_spacing):
            return [0]
        nearest = [round(-self.miss(tracked, 0) / tracked.harmonic_spacing) for tracked in (first, second)]
        return sorted(range(min(nearest), max(nearest) + 1), key=abs)

    def concerns(self, order: int, *modes: TrackedMode) -> bool:
        """Whether the goal is about this order: it is the beam of one of the modes, or none has a beam."""
        beams = [beam(tracked.mode) for tracked in modes]
        strongest = [found.order for found in beams if found is not None]
        return not self.is_angle or not strongest or order in strongest
