"""Finds the value of a parameter at which a mode meets a goal.

A coarse sweep follows the branches over the range. The goal is turned into a wanted Re n_eff, which is smooth
also where the order does not radiate, and a bracketed secant finds it on one branch.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.dtn import wavenumber
from pwtiar.geometry.guide import is_dielectric
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode, Order, Result
from pwtiar.problems.modes.solve import solve_case
from pwtiar.problems.modes.window import TURN
from pwtiar.run import measured, ranks_for
from pwtiar.studies.sweep.beyond import FARTHEST, region_between
from pwtiar.studies.sweep.link import Branch, best_match
from pwtiar.studies.sweep.point import Found, Point
from pwtiar.studies.sweep.pool import pooled
from pwtiar.studies.sweep.profile import Profile
from pwtiar.studies.sweep.request import evenly
from pwtiar.studies.sweep.result import Tuned
from pwtiar.studies.sweep.run import checked_sample, note_points
from pwtiar.studies.sweep.solver import PointSolver, Region
from pwtiar.studies.sweep.survey import Survey

_SCAN = 7
_MOST_STEPS = 30
_HALVINGS = 8


@dataclass(frozen=True)
class Goal:
    name: str
    value: float

    def beam(self, mode: Mode) -> Order | None:
        into_cover = (order for order in mode.radiation if order.side == "cover")
        return max(into_cover, key=lambda order: order.power_fraction, default=None)

    def quantity(self, mode: Mode) -> float | None:
        if self.name == "n_eff":
            return mode.n_eff.real
        return beam.angle_deg if (beam := self.beam(mode)) else None

    def miss(self, mode: Mode, order: int) -> float:
        """How far Re n_eff is above the one that meets the goal with this order."""
        if self.name == "n_eff":
            return mode.n_eff.real - self.value
        guide = mode._case.guide()
        along = wavenumber(guide, guide.cover or 0).real * np.sin(np.radians(self.value))
        return float(mode.n_eff.real + (TURN * order - along) / guide.omega)

    def orders(self, first: Found, second: Found) -> list[int]:
        """Those that could meet it between two modes."""
        if self.name == "n_eff" or not (first.zone and second.zone):
            return [0]
        ends = [round(-self.miss(item.mode, 0) / item.zone) for item in (first, second)]
        return sorted(range(min(ends), max(ends) + 1), key=abs)


@dataclass(frozen=True)
class _Trial:
    value: float
    found: Found
    miss: float
    slope: float = np.nan


def _task(name: str, value: float, region: Region | None, solver: PointSolver) -> Any:
    return solver.solve({name: value}, region=region).pack(0)


class _Tuner:
    """All methods are collective."""

    def __init__(self, case: Case, survey: Survey, goal: Goal, options: Options) -> None:
        self.case, self.survey, self.goal, self.name = case, survey, goal, survey.names[0]
        self.allowed = options.accuracy if options.grid is None else 100 * options.tol

    def crossings(self, branch: Branch) -> Iterator[_Trial]:
        """Where the branch meets the goal, in the order of the range."""
        line = [(self.survey.axes[0][index], found) for (index,), found in branch.items()]
        for ends in pairwise(line * 2 if len(line) == 1 else line):
            for order in self.goal.orders(ends[0][1], ends[1][1]):
                a, b = (_Trial(value, found, self.goal.miss(found.mode, order)) for value, found in ends)
                yield from self._between(a, b, order)

    def fringes(self, branch: Branch) -> Iterator[_Trial]:
        """Where it does so between an end of the branch, such as a cut-off, and the scan's next value."""
        values = self.survey.axes[0]
        for ((index,), found), way in product(branch.items(), (-1, 1)):
            if (index + way,) in branch or not 0 <= index + way < len(values):
                continue
            order, lost = self.goal.orders(found, found)[0], values[index + way]
            last = _Trial(values[index], found, self.goal.miss(found.mode, order))
            for _ in range(_HALVINGS):
                value = (last.value + lost) / 2
                region = region_between(last.found.mode, last.found.mode, FARTHEST)
                if (near := self._at(value, region, last.found)) is None:
                    lost = value
                    continue
                trial = _Trial(value, near, self.goal.miss(near.mode, order))
                yield from self._between(last, trial, order)
                # Past the goal, or not coming near it fast enough.
                if trial.miss * last.miss <= 0 or abs(trial.miss) > 0.9 * abs(last.miss):
                    break
                last = trial

    def _between(self, a: _Trial, b: _Trial, order: int) -> Iterator[_Trial]:
        if a.miss * b.miss <= 0 or min(abs(a.miss), abs(b.miss)) <= self.allowed / 10:
            best = self._solve(a, b, order)
            beam = self.goal.beam(best.found.mode)
            strongest = self.goal.name == "n_eff" or (beam is not None and beam.order == order)
            if strongest and abs(best.miss) <= self.allowed:
                yield best

    def _solve(self, a: _Trial, b: _Trial, order: int) -> _Trial:
        """Inverse interpolation through the best trials, kept within the bracket."""
        trials, width, stalled = [a, b], abs(b.value - a.value), False
        for _ in range(_MOST_STEPS):
            trials.sort(key=lambda trial: abs(trial.miss))
            if abs(trials[0].miss) <= self.allowed / 10 or abs(b.value - a.value) <= 1e-9 * width:
                break
            misses, values = np.array([(trial.miss, trial.value) for trial in trials[:4]]).T
            with np.errstate(all="ignore"):
                weights = [np.prod(np.delete(misses / (misses - miss), i)) for i, miss in enumerate(misses)]
                value = self.survey.pool.comm.share(float(np.dot(weights, values)))
            if stalled or not (value - a.value) * (value - b.value) < 0:
                value = (a.value + b.value) / 2
            region = region_between(a.found.mode, b.found.mode)
            if (found := self._at(value, region, a.found, b.found)) is None:
                break
            trial = _Trial(value, found, self.goal.miss(found.mode, order))
            stalled = not stalled and abs(trial.miss) > abs(trials[0].miss) / 2
            a, b = (trial, b) if trial.miss * a.miss > 0 else (a, trial)
            trials.append(trial)
        best = min(trials, key=lambda trial: abs(trial.miss))
        other = next((t for t in trials if abs(t.miss - best.miss) > 100 * self.allowed), trials[-1])
        return replace(best, slope=(other.miss - best.miss) / ((other.value - best.value) or np.nan))

    def _at(self, value: float, region: Region | None, *known: Found) -> Found | None:
        task = partial(_task, self.name, value, region)
        [packed] = self.survey.pool.run({f"tune {task.args}": task}, f"trying {self.name} = {value:.8g}")
        point = Point.unpack(
            packed, self.case.updated({self.name: value}) if packed["found"] else self.case, 0
        )
        self.survey.steps += point.steps
        return next(filter(None, (best_match(old, point.found) for old in known)), None)


def tune_case(
    case: Case,
    name: str,
    ends: tuple[float, float],
    goal: Goal,
    options: Options,
    comm: Comm,
    monitor: Monitor,
) -> Tuned:
    """Collective."""
    comm, axes = ranks_for(options.linear_solver, comm), {name: evenly(*ends, _SCAN)}
    sample = checked_sample(case, axes, options)
    cover = sample.guide().cover
    if goal.name == "angle_deg" and (cover is None or not is_dielectric(cover)):
        raise InputError("nothing radiates into a metal cover, so there is no angle; use the goal n_eff")
    with pooled(case, sample, replace(options, derivative=()), comm, monitor, _SCAN) as pool:
        survey = Survey(case, axes, pool, fields=False)
        branches, tuner = survey.branches(backward=True), _Tuner(case, survey, goal, options)
        note_points(survey, monitor)
        ways = (tuner.crossings, tuner.fringes)
        met = next(((branch, trial) for branch in branches for way in ways for trial in way(branch)), None)
    branch, trial = met or _nearest(branches, axes[name], goal)
    reached = tuple(
        (value, goal.quantity(branch[index,].mode) if (index,) in branch else None)
        for index, value in zip((0, _SCAN - 1), ends, strict=True)
    )
    result = _final(sample if trial is None else trial.found.mode._case, trial, options, comm, monitor)
    value = error = None
    if met and trial and result.modes:
        [mode] = result.modes
        own = mode.error_estimate if options.grid is None else mode.gamma_error
        off = abs(trial.miss + (mode.n_eff - trial.found.mode.n_eff).real) + (own or 0)
        value, error = trial.value, off / abs(trial.slope) if abs(trial.slope) > 0 else None
    else:
        monitor.note(_not_met(name, goal, reached, bool(branches)))
    facts = {item.name: getattr(result, item.name) for item in fields(result)} | measured(comm, monitor)
    facts |= {"converged": result.converged and value is not None, "steps": result.steps + survey.steps}
    return Tuned(
        **facts, name=name, goal={goal.name: goal.value}, value=value, value_error=error, ends=reached
    )


def _nearest(branches: list[Branch], values: tuple[float, ...], goal: Goal) -> tuple[Branch, _Trial | None]:
    rows = [
        (
            branch,
            _Trial(
                values[index],
                found,
                np.inf if (got := goal.quantity(found.mode)) is None else got - goal.value,
            ),
        )
        for branch in branches
        for (index,), found in branch.items()
    ]
    return min(rows, key=lambda row: abs(row[1].miss)) if rows else ({}, None)


def _final(case: Case, trial: _Trial | None, options: Options, comm: Comm, monitor: Monitor) -> Result:
    """The one mode, solved on all ranks, with its field and derivatives."""
    region = trial and region_between(trial.found.mode, trial.found.mode)
    if trial and region:
        region = replace(region, max_imag=trial.found.mode.n_eff.imag + 0.02)
    result = solve_case(region.on(case) if region else case, options, comm, monitor)
    modes = [replace(mode, _case=case) for mode in result.modes]
    found = [Found(m, Profile.of(m._field, m.gamma, case.guide(), case.scale)) for m in modes if m._field]
    match = best_match(trial.found, found) if trial else None
    return replace(result, case=case, modes=(match.mode,) if match else (), candidates=())


def _not_met(name: str, goal: Goal, ends: tuple[tuple[float, float | None], ...], any_mode: bool) -> str:
    if not any_mode:
        return f"No mode is in the window at any of {_SCAN} values of {name} in this range; widen the window."
    values = " and ".join(
        f"{'no value' if got is None else format(got, '.7g')} at {name} = {value:.10g}" for value, got in ends
    )
    return (
        f"The goal {goal.name} = {goal.value:g} is not reached in this range: {goal.name} has {values}. "
        "Widen or move the range."
    )
