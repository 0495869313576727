"""What `sweep` and `tune` return."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.run import Run, plain


@dataclass(frozen=True)
class Gap:
    """A stop band of `branches[branch]`, in the swept parameter. An edge that was not reached is None."""

    branch: int
    low: float | None
    high: float | None
    edge_error: float | None  # in the swept parameter
    peak_value: float  # where Im n_eff is largest
    peak_n_eff: complex
    peak_loss_db_per_cm: float | None
    kappa: float | None = None  # the coupling coefficient in 1/unit; None if the range misses the middle


@dataclass(frozen=True)
class Alternative:
    """Another place at which the goal of `tune` is met, roughly, from its scan."""

    value: float
    n_eff: complex
    same_branch: bool  # whether it is the tuned mode that meets the goal again


@dataclass(frozen=True, kw_only=True)
class Sweep(Run):
    """Each branch has a mode, or None, for each of `values`."""

    case: Case
    names: tuple[str, ...]  # one, or two for a map
    axes: tuple[tuple[float, ...], ...]  # the values of each name
    branches: tuple[tuple[Mode | None, ...], ...]
    main_index: int | None = None  # the branch that holds the main mode at the most points
    gaps: tuple[Gap, ...] = ()
    failed: tuple[int, ...] = ()  # the places in `values` that could not be solved
    complete: bool | None = None  # whether a count agrees at every solved point; None on the uniform grid
    nx: int | None = None
    nz: int | None = None

    @property
    def values(self) -> tuple[Any, ...]:
        """Numbers; in a map, pairs, of which the second changes fastest."""
        return self.axes[0] if len(self.axes) == 1 else tuple(itertools.product(*self.axes))

    @property
    def main(self) -> tuple[Mode | None, ...] | None:
        """The branch of the mode that an engineer means."""
        return None if self.main_index is None else self.branches[self.main_index]

    @property
    def n_eff(self) -> Array:
        """By branch and then by each axis, with NaN where there is no mode."""
        missing = complex(np.nan, np.nan)
        rows = [[missing if mode is None else mode.n_eff for mode in branch] for branch in self.branches]
        return np.array(rows, complex).reshape(len(rows), *map(len, self.axes))

    @property
    def band_edges(self) -> tuple[float, ...]:
        """Those of all gaps, rising."""
        return tuple(sorted(edge for gap in self.gaps for edge in (gap.low, gap.high) if edge is not None))

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        extra = {"complete": self.complete} if self.nx is None else {"nx": self.nx, "nz": self.nz}
        table = {name: getattr(self, name) for name in ("names", "axes", "values", "failed", "band_edges")}
        table["main"] = self.main_index
        table["gaps"] = [asdict(gap) for gap in self.gaps]
        branches = [[mode and mode.to_dict() for mode in branch] for branch in self.branches]
        about = {"case": self.case.name, "unit": self.case.unit}
        return super().to_dict() | about | extra | plain(table) | {"branches": branches}


@dataclass(frozen=True, kw_only=True)
class Tuned(Result):
    """The mode that meets the goal, in the tuned `case`. If none does, the one that came nearest."""

    name: str
    goal: Mapping[str, float]
    value: float | None  # None if the goal was not met
    value_error: float | None
    ends: tuple[tuple[float, float | None], ...]  # each end of the range, and the goal's quantity there
    others: tuple[Alternative, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        table = {name: getattr(self, name) for name in ("name", "goal", "value", "value_error")}
        table["ends"] = [{"value": value, next(iter(self.goal)): reached} for value, reached in self.ends]
        table["others"] = [asdict(other) for other in self.others]
        return super().to_dict() | plain(table)
