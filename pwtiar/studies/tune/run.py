"""One tuning: a rough scan over the range, the search on the branch that is meant, and a last solve."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np

from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Result
from pwtiar.problems.modes.solve import solve_case
from pwtiar.run import measured, ranks_for
from pwtiar.studies.points.branches import SAME
from pwtiar.studies.points.pool import Pool
from pwtiar.studies.points.vary import Vary
from pwtiar.studies.sweep.follow import Branch, BranchFollower, main_first
from pwtiar.studies.sweep.point import PointSolver, TrackedMode, best_match, likeness, tracked
from pwtiar.studies.sweep.result import Alternative, Tuned
from pwtiar.studies.sweep.run import pool_for
from pwtiar.studies.tune import advice
from pwtiar.studies.tune.crossing import GoalSeeker, Trial, brackets, region_round
from pwtiar.studies.tune.goal import Goal

SCAN = 7  # values, enough to tell a branch again from one to the next
_ROUGH = 1e-2  # the scan only brackets the goal, which the two coarsest meshes do


def tune_case(
    vary: Vary, goal: Goal, number: int | None, options: Options, comm: Comm, monitor: Monitor
) -> Tuned:
    """Collective. `vary` holds the values of the scan.

    `number` is the mode in the table of `solve` for `vary.case`, from 1; None is the main mode.
    """
    comm, [name], [values] = ranks_for(options.linear_solver, comm), vary.names, vary.axes
    with pool_for(vary, options, comm, monitor) as pool:
        meant = _main if number is None else partial(_like, _numbered(vary, number, options, pool))
        rough = replace(options, derivative=(), accuracy=max(options.accuracy, _ROUGH))
        follower = BranchFollower(vary, rough, pool)
        branches = follower.branches(backward=True, followed=meant)
        follower.note_points()
        seeker, own = GoalSeeker(follower, goal, options), meant(branches)
        ways = (seeker.crossings, seeker.near_ends)
        met = next(((branch, trial) for branch in own for way in ways for trial in way(branch)), None)
        branch, trial = met or _nearest(seeker, own)
        line = [(values[index], branch[index,]) for index in (0, len(values) - 1) if (index,) in branch]
        at_ends = {value: item.mode for (value, _), item in zip(line, seeker.accurate(line), strict=True)}
    ends = tuple(
        (end, goal.quantity(at_ends[end]) if end in at_ends else None) for end in (values[0], values[-1])
    )
    result, final = _final(vary, trial, options, comm, monitor)
    value = error = None
    if met and trial and final:
        own_error = final.mode.error_estimate if options.grid is None else final.mode.gamma_error
        off = abs(trial.miss + (final.mode.n_eff - trial.item.mode.n_eff).real) + (own_error or 0)
        value, error = trial.value, off / abs(trial.slope) if abs(trial.slope) > 0 else None
        notes = advice.warnings(goal, final, list(branch.values()))
    else:
        notes = [advice.not_met(name, goal, ends, number, len(values), bool(branches), bool(own))]
    others = tuple(_alternatives(seeker, branches, branch, value))
    if own and number is None and not main_first(branches) and len(branches) > 1:
        notes.append(advice.NO_MAIN)
    for note in [*notes, *advice.alternatives(name, others)]:
        monitor.note(note)
    facts = {item.name: getattr(result, item.name) for item in fields(result)} | measured(comm, monitor)
    facts |= {"converged": result.converged and value is not None, "steps": result.steps + follower.steps}
    facts["main_index"] = 0 if final and number is None and main_first(branches) else None
    goals = {goal.name: goal.value}
    return Tuned(**facts, name=name, goal=goals, value=value, value_error=error, ends=ends, others=others)


def _main(branches: list[Branch]) -> list[Branch]:
    """The main branch, and those that are main only where it is absent. Without any main mode, all."""
    first, *rest = [branches[number] for number in main_first(branches)] or [{}]
    if not first:
        return branches
    return [first, *(b for b in rest if not any(place in first for place in b))]


def _numbered(vary: Vary, number: int, options: Options, pool: Pool) -> TrackedMode:
    """Collective. The mode that `solve` gives this number."""
    solver = PointSolver(replace(options, derivative=()))
    [answer] = pool.solve(vary, {"numbered": ({}, solver)}, "numbering the modes")
    found = answer.data.get("found", [])
    if not 1 <= number <= len(found):
        there = answer.failure or (f"they are numbered from 1 to {len(found)}" if found else "none was found")
        raise InputError(f"there is no mode {number} in the table of `solve` for this case; {there}")
    return TrackedMode.unpack(found[number - 1], vary.case, 0)


def _like(mode: TrackedMode, branches: list[Branch]) -> list[Branch]:
    """The branch of this mode, if there is one."""
    scores = [max(likeness(mode, item)[0] for item in branch.values()) for branch in branches]
    return [branches[int(np.argmax(scores))]] if max(scores, default=0) >= SAME else []


def _nearest(seeker: GoalSeeker, branches: list[Branch]) -> tuple[Branch, Trial | None]:
    def miss(item: TrackedMode) -> float:
        reached = seeker.goal.quantity(item.mode)
        return np.inf if reached is None else reached - seeker.goal.value

    rows = [(b, Trial(value, item, miss(item))) for b in branches for value, item in seeker.line(b)]
    return min(rows, key=lambda row: abs(row[1].miss)) if rows else ({}, None)


def _alternatives(
    seeker: GoalSeeker, branches: list[Branch], own: Branch, value: float | None
) -> Iterator[Alternative]:
    """Where else the scan crosses the goal."""
    for branch in branches:
        for a, b, order in brackets(seeker.goal, seeker.line(branch)):
            taken = branch is own and value is not None and (value - a.value) * (value - b.value) <= 0
            if (a.miss < 0) != (b.miss < 0) and not taken and seeker.goal.concerns(order, a.item, b.item):
                share, first, second = a.miss / (a.miss - b.miss), a.item.mode.n_eff, b.item.mode.n_eff
                where = a.value + share * (b.value - a.value)
                yield Alternative(where, first + share * (second - first), branch is own)


def _final(
    vary: Vary, trial: Trial | None, options: Options, comm: Comm, monitor: Monitor
) -> tuple[Result, TrackedMode | None]:
    """The one mode, solved on all ranks, with its field and derivatives."""
    case = trial.item.case if trial else vary.sample
    region = trial and region_round(trial.item, trial.item.mode.n_eff)
    result = solve_case(region.on(case) if region else case, options, comm, monitor, advise=trial is None)
    match = best_match([trial.item], tracked(result)) if trial else None
    modes = (replace(match.mode, _case=case),) if match else ()
    return replace(result, case=case, modes=modes, candidates=()), match
