"""What one point of a sweep yields, as plain data that ranks can share and a checkpoint can hold."""

from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.problems.modes.derivative import omega_slope
from pwtiar.problems.modes.field import Field, Tail
from pwtiar.problems.modes.result import Mode, Order
from pwtiar.problems.modes.window import TURN
from pwtiar.studies.sweep.profile import Profile


@dataclass(frozen=True, eq=False)
class Found:
    """A mode at one point."""

    mode: Mode
    profile: Profile
    inside: bool = True  # whether it lies in the case's own window

    @property
    def zone(self) -> float:
        """The step of n_eff from one space harmonic to the next; 0 where there is no choice of one."""
        case = self.mode._case
        fixed = case.guide().uniform or case.window().sheet == "decaying"
        return 0.0 if fixed else TURN / case.guide().omega

    def shifted(self, turns: int) -> "Found":
        """The same mode, reported at another space harmonic."""
        if not turns:
            return self
        mode, step = self.mode, turns * self.zone

        def slope(name: str) -> float:
            return -step * omega_slope(mode._case, name)

        group = mode.group_index
        moved = replace(
            mode,
            gamma=mode.gamma + 1j * TURN * turns,
            n_eff=mode.n_eff + step,
            radiation=tuple(replace(order, order=order.order - turns) for order in mode.radiation),
            group_index=group and group + step - mode._case.value("wavelength") * slope("wavelength"),
            derivatives={name: d if d is None else d + slope(name) for name, d in mode.derivatives.items()},
        )
        return Found(moved, replace(self.profile, orders=self.profile.orders - turns), self.inside)

    def pack(self, room: float) -> dict[str, Any]:
        """The field goes along if it is whole and takes no more than `room` bytes."""
        mode, whole = self.mode, self.mode._field
        table = {item.name: getattr(mode, item.name) for item in fields(mode) if item.name[0] != "_"}
        table |= {
            "radiation": [astuple(order) for order in mode.radiation],
            "derivatives": dict(mode.derivatives),
        }
        packed = {"mode": table, "profile": astuple(self.profile), "inside": self.inside, "field": None}
        if whole is not None and whole.rows.count == whole.rows.size and 16 * whole.rows.size <= room:
            arrays = whole.space.arrays()
            if whole.coefficients.nbytes + sum(np.asarray(part).nbytes for part in arrays.values()) <= room:
                packed["field"] = [arrays, whole.coefficients, whole.gamma, list(map(astuple, whole.tails))]
        return packed

    @classmethod
    def unpack(cls, packed: dict[str, Any], case: Case, rank: int) -> "Found":
        table = packed["mode"] | {"radiation": tuple(Order(*row) for row in packed["mode"]["radiation"])}
        whole = packed["field"] and _field(*packed["field"])
        mode = Mode(**table, _case=case, _field=whole, _rank=rank)
        return cls(mode, Profile(*packed["profile"]), packed["inside"])


def _field(arrays: dict[str, Any], coefficients: Any, gamma: complex, tails: list[Any]) -> Field:
    return Field.whole(arrays, coefficients, gamma, (Tail(*tail) for tail in tails))


@dataclass
class Point:
    found: list[Found] = field(default_factory=list)
    failure: str | None = None  # why there is nothing
    refused: bool = False  # whether that is the input's fault
    invalid: bool = False  # whether the case itself cannot be built here
    converged: bool = False
    complete: bool | None = None
    notes: list[str] = field(default_factory=list)
    n: int = 0
    steps: int = 0
    linear_solver: str = ""
    # For neighbours to start from: each root's n_eff, its moves from level to level and its error, in n_eff.
    roots: list[Any] = field(default_factory=list)

    def pack(self, room: float) -> dict[str, Any]:
        return vars(self) | {"found": [found.pack(room / len(self.found)) for found in self.found]}

    @classmethod
    def unpack(cls, packed: dict[str, Any], case: Case, rank: int) -> "Point":
        return replace(cls(**packed), found=[Found.unpack(found, case, rank) for found in packed["found"]])
