"""What `tune` aims at. An angle is turned into a Re n_eff, which is smooth also where nothing radiates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.modes.result import Mode, Order
from pwtiar.problems.modes.window import TURN
from pwtiar.spelling import shown, suggestion
from pwtiar.studies.points.vary import assignments, number
from pwtiar.studies.sweep.beyond import half_space_indices
from pwtiar.studies.sweep.point import TrackedMode

GOALS = ("angle_deg", "n_eff")
_FORM = "angle_deg=VALUE or n_eff=VALUE, such as angle_deg=10"


def beam(mode: Mode) -> Order | None:
    """The strongest order into the cover."""
    into_cover = (order for order in mode.radiation if order.side == "cover")
    return max(into_cover, key=lambda order: order.power_fraction, default=None)


@dataclass(frozen=True)
class Goal:
    name: str
    value: float

    @classmethod
    def read(cls, case: Case, goal: Any) -> "Goal":
        """From "angle_deg=10" or {"n_eff": 2.7}."""
        (name, given), *others = assignments(goal, "goal", _FORM)
        if others:
            raise InputError(f"tune meets one goal; give {_FORM}")
        if name not in GOALS:
            raise InputError(f"unknown goal {shown(name)}; {suggestion(name, GOALS)}")
        value, cover = number(case, name, given), case.guide().cover
        if name == "angle_deg" and not abs(value) < 90:
            raise InputError(f"angle_deg is from the normal, so it lies between -90 and 90; got {value:g}")
        if name == "angle_deg" and (cover is None or not is_dielectric(cover)):
            raise InputError("nothing radiates into a metal cover, so there is no angle; use the goal n_eff")
        return cls(name, value)

    def quantity(self, mode: Mode) -> float | None:
        if self.name == "n_eff":
            return mode.n_eff.real
        return order.angle_deg if (order := beam(mode)) else None

    def miss(self, item: TrackedMode, order: int) -> float:
        """How far Re n_eff is above the one that meets the goal with this order."""
        if self.name == "n_eff":
            return item.mode.n_eff.real - self.value
        along = (half_space_indices(item.case)[1] or 0) * np.sin(np.radians(self.value))
        return float(item.mode.n_eff.real + TURN * order / item.omega - along)

    def orders(self, first: TrackedMode, second: TrackedMode) -> list[int]:
        """Those that could meet it between two modes."""
        if self.name == "n_eff" or not (first.zone and second.zone):
            return [0]
        ends = [round(-self.miss(item, 0) / item.zone) for item in (first, second)]
        return sorted(range(min(ends), max(ends) + 1), key=abs)

    def concerns(self, order: int, *items: TrackedMode) -> bool:
        """Whether the goal is about this order of any of these modes, as it is if they show no beam."""
        strongest = [found.order for item in items if (found := beam(item.mode))]
        return self.name == "n_eff" or not strongest or order in strongest
