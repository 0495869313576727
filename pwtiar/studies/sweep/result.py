"""What `sweep` and `tune` return."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.codec import IfSet, StoredAs, Unlisted, reported, strict_json
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.problems.result import CaseResult


@dataclass(frozen=True)
class Gap:
    """A stop band along a branch of a sweep.

    Attributes
    ----------
    branch : int
        The place of the branch in `Sweep.branches`.
    low, high : float or None
        The band's edges, in the swept parameter. An edge is None if the sweep did not reach it.
    edge_error : float or None
        The estimated error of the edges, in the swept parameter.
    peak_value : float
        The value of the parameter at which Im n_eff is largest.
    peak_n_eff, peak_loss_db_per_cm : complex, and float or None
        The effective index and the loss there.
    kappa : float or None
        The coupling coefficient, in 1 / unit. It is None if the range misses the middle of the band.

    Examples
    --------
    >>> (gap,) = pwtiar.sweep("soi-coupler", "period=0.272:0.3:5", accuracy=1e-2).gaps
    >>> gap.low < gap.peak_value < gap.high
    True
    """

    branch: int
    low: float | None
    high: float | None
    edge_error: float | None
    peak_value: float
    peak_n_eff: complex
    peak_loss_db_per_cm: float | None
    kappa: float | None = None


@dataclass(frozen=True)
class Alternative:
    """Another place at which the goal of `tune` is met. It is rough, since it comes from the first scan."""

    value: float
    n_eff: complex
    same_branch: bool  # whether it is the tuned mode that meets the goal again


@dataclass(frozen=True, kw_only=True)
class Sweep(CaseResult):
    """The modes over the values of one parameter, or over a map of two, linked into branches.

    Like every result it has its `case`, `converged`, `notes` and the other facts of the run.

    Attributes
    ----------
    names : tuple of str
        The varied name, or the two of a map.
    axes : tuple of tuple of float
        The values of each name.
    branches : tuple of tuple of Mode or None
        Each branch has a mode, or None, for each of `values`.
    main_index : int or None
        The place of the branch that holds the main mode at the most points.
    gaps : tuple of Gap
        The stop bands.
    failed : tuple of int
        The places in `values` that could not be solved.
    complete : bool or None
        Whether an independent count agrees at every solved point. It is None on the uniform grid.
    nx, nz : int or None
        The size of the uniform grid, if that was used.

    Examples
    --------
    >>> swept = pwtiar.sweep("soi-coupler", {"period": [0.62, 0.64]}, accuracy=1e-2)
    >>> swept.values, swept.n_eff.shape
    ((0.62, 0.64), (1, 2))
    """

    names: tuple[str, ...]
    axes: tuple[tuple[float, ...], ...]
    branches: tuple[tuple[Mode | None, ...], ...]
    main_index: Annotated[int | None, StoredAs("main")] = None
    gaps: tuple[Gap, ...] = ()
    failed: tuple[int, ...] = ()
    complete: bool | None = None
    nx: IfSet[int | None] = None
    nz: IfSet[int | None] = None

    @property
    @reported
    def values(self) -> tuple[Any, ...]:
        """The value at each point. In a map these are pairs, of which the second changes fastest."""
        return self.axes[0] if len(self.axes) == 1 else tuple(itertools.product(*self.axes))

    @property
    def main(self) -> tuple[Mode | None, ...] | None:
        """The branch of the core's fundamental mode, or None if that was not found."""
        return None if self.main_index is None else self.branches[self.main_index]

    @property
    def n_eff(self) -> Array:
        """The effective indices by branch and then by each axis, with NaN where there is no mode."""
        missing = complex(np.nan, np.nan)
        rows = [[missing if mode is None else mode.n_eff for mode in branch] for branch in self.branches]
        return np.array(rows, complex).reshape(len(rows), *map(len, self.axes))

    @property
    @reported
    def band_edges(self) -> tuple[float, ...]:
        """The edges of all stop bands, in rising order."""
        return tuple(sorted(edge for gap in self.gaps for edge in (gap.low, gap.high) if edge is not None))

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        document = super().to_dict()
        if self.nx is not None:
            del document["complete"]  # the uniform grid has no count
        return document


@dataclass(frozen=True, kw_only=True)
class Tuned(Result):
    """The `Result` at the value that meets a goal. Its `case` has that value, and `modes` the tuned mode.

    If no value meets the goal, they are those that came nearest, and `converged` is false.

    Attributes
    ----------
    name : str
        The name that was varied.
    goal : mapping of str to float
        The quantity and its wanted value.
    value, value_error : float or None
        The value that meets the goal, and its estimated error. They are None if the goal was not met.
    ends : tuple of (float, float or None)
        Each end of the range, with the goal's quantity there.
    others : tuple
        Where else the goal is met, roughly. Each has a `value`, an `n_eff` and `same_branch`.

    Examples
    --------
    >>> tuned = pwtiar.tune("soi-coupler", "period=0.6:0.66", "angle_deg=10", accuracy=1e-2)
    >>> tuned.name, round(tuned.value, 2)
    ('period', 0.64)
    """

    name: str
    goal: Mapping[str, float]
    value: float | None
    value_error: float | None
    ends: Unlisted[tuple[tuple[float, float | None], ...]]
    others: tuple[Alternative, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        quantity = next(iter(self.goal))
        ends = [{"value": value, quantity: reached} for value, reached in self.ends]
        return super().to_dict() | {"ends": strict_json(ends)}
