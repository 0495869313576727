"""The modes at one point of a sweep, and their form as plain data that ranks share and checkpoints hold."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import UnitCell, unit_cell
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.derivative import omega_slope
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode, Order, Result
from pwtiar.problems.modes.solve import solve_case
from pwtiar.problems.modes.window import TURN
from pwtiar.studies.points.branches import SAME, likeness_of
from pwtiar.studies.points.profile import Profile

_LONG_WAY = 0.3  # in n_eff
_HARMONIC_PENALTY = 0.3  # in a gap two harmonics overlap alike, and the nearer one continues the branch


@dataclass(frozen=True)
class Region:
    """A window of n_eff other than the case's own."""

    low: float
    high: float
    max_imag: float

    @classmethod
    def rounded(cls, *bounds: float) -> "Region":
        """So that a restart on another machine asks for the same."""
        return cls(*(round(float(bound), 9) for bound in bounds))

    def on(self, case: Case) -> Case:
        return case.updated({"search.n_eff": [self.low, self.high], "search.max_imag": self.max_imag})


@dataclass(frozen=True, eq=False)
class TrackedMode:
    """A mode at one point, with what it takes to know it again at the next."""

    mode: Mode
    case: Case
    profile: Profile
    inside: bool = True  # whether it was found in the case's own window
    main: bool = False  # whether it is the main mode of that window

    @cached_property
    def model(self) -> UnitCell:
        return unit_cell(self.case)

    @property
    def omega(self) -> float:
        return self.case.guide().omega

    @property
    def zone(self) -> float:
        """The step of n_eff from one space harmonic to the next; 0 where there is no choice of one."""
        fixed = self.model.uniform or self.case.window().sheet == "decaying"
        return 0.0 if fixed else TURN / self.omega

    def shifted(self, turns: int) -> "TrackedMode":
        """The same mode, reported at another space harmonic."""
        if not (turns and self.zone):
            return self
        mode, step = self.mode, turns * self.zone

        def slope(name: str) -> float:
            return -step * omega_slope(self.case, name)

        group = mode.group_index
        moved = replace(
            mode,
            gamma=mode.gamma + 1j * TURN * turns,
            n_eff=mode.n_eff + step,
            radiation=tuple(replace(order, order=order.order - turns) for order in mode.radiation),
            group_index=group and group + step - self.case.value("wavelength") * slope("wavelength"),
            derivatives={name: d if d is None else d + slope(name) for name, d in mode.derivatives.items()},
        )
        return replace(self, mode=moved, profile=replace(self.profile, orders=self.profile.orders - turns))

    def pack(self, room: float) -> dict[str, Any]:
        """The field goes along if it is whole and takes no more than `room` bytes."""
        mode = self.mode
        table = {item.name: getattr(mode, item.name) for item in fields(mode) if item.name[0] != "_"}
        table |= {"radiation": list(map(astuple, mode.radiation)), "derivatives": dict(mode.derivatives)}
        return {
            "mode": table,
            "profile": astuple(self.profile),
            "inside": self.inside,
            "main": self.main,
            "field": mode._field and mode._field.plain(room),
        }

    @classmethod
    def unpack(cls, packed: Mapping[str, Any], case: Case, rank: int) -> "TrackedMode":
        table: dict[str, Any] = {
            name: tuple(item) if isinstance(item, list) else item for name, item in packed["mode"].items()
        }
        table["radiation"] = tuple(Order(*row) for row in table["radiation"])
        field = packed["field"] and unit_cell(case).field_from(packed["field"])
        mode = Mode(**table, _case=case, _field=field, _rank=rank)
        return cls(mode, case, Profile(*packed["profile"]), packed["inside"], packed.get("main", False))


def tracked(result: Result, inside: bool = True) -> list[TrackedMode]:
    """Collective. The modes of a solve."""
    case, model = result.case, unit_cell(result.case)

    def profile(mode: Mode) -> Profile:
        cuts = partial(model.cuts, mode)
        return Profile.sampled(cuts, mode.gamma, case, model.interfaces, model.permittivities)

    return [TrackedMode(m, case, profile(m), inside, inside and m is result.main) for m in result.modes]


def likeness(old: TrackedMode, new: TrackedMode) -> tuple[float, int]:
    """About the squared overlap, and the harmonic of `new` that continues `old`."""
    change, zone = new.mode.n_eff - old.mode.n_eff, new.zone
    nearest = round(-change.real / zone) if zone else 0
    shifts = range(nearest - bool(zone), nearest + bool(zone) + 1)
    moves = abs(change + zone * np.array(shifts))
    # Each harmonic keeps its own phase, since a standing wave moves along z as it crosses a gap.
    overlaps = [abs(products).sum() for products in old.profile.overlaps(new.profile, shifts)]
    scores = np.array([likeness_of(*pair) for pair in zip(overlaps, moves / _LONG_WAY, strict=True)])
    best = int(np.argmax(scores - _HARMONIC_PENALTY * moves / (zone or 1)))
    return float(scores[best]), shifts[best]


def best_match(known: Sequence[TrackedMode], others: Sequence[TrackedMode]) -> TrackedMode | None:
    """The one of `others` that continues the known modes of a branch, at the harmonic that does."""
    scored = [(*likeness(old, other), other) for old in known for other in others]
    score, turns, other = max(scored, key=lambda item: item[0], default=(0, 0, known[0]))
    return other.shifted(turns) if score >= SAME else None


@dataclass(frozen=True)
class PointSolver:
    """Solves one point as `solve` would, and returns plain data."""

    options: Options
    room: float = 0.0  # bytes for the fields
    region: Region | None = None
    expected: Sequence[Guess] = ()

    def __call__(self, case: Case, comm: Comm, monitor: Monitor) -> dict[str, Any]:
        """Collective."""
        searched = case if self.region is None else self.region.on(case)
        result = solve_case(searched, self.options, comm, monitor, self.expected, advise=False)
        modes, window = tracked(result, self.region is None), result.window
        return {
            "found": [mode.pack(self.room / len(modes)) for mode in modes],
            "window": [*window.n_eff, window.max_imag] if window and window.n_eff else None,
            "roots": list(result._roots),
            **{
                name: getattr(result, name)
                for name in ("converged", "complete", "n", "steps", "linear_solver")
            },
        }
