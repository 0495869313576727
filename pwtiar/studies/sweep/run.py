"""One sweep, from its axes to its result."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.derivative import neighbours
from pwtiar.problems.modes.options import Options
from pwtiar.run import measured
from pwtiar.studies.sweep.beyond import region_between
from pwtiar.studies.sweep.gaps import GapFinder, suspects
from pwtiar.studies.sweep.link import Branch, best_match
from pwtiar.studies.sweep.point import Found
from pwtiar.studies.sweep.pool import pooled
from pwtiar.studies.sweep.request import first_valid, place
from pwtiar.studies.sweep.result import Gap, Sweep
from pwtiar.studies.sweep.solver import PointSolver
from pwtiar.studies.sweep.survey import Survey

_MOST_NOTES = 12
_FLANK = 5  # points on each side of a gap that help to place its edges


def checked_sample(case: Case, axes: Mapping[str, Sequence[float]], options: Options) -> Case:
    """The case at one point. A request that no point could meet is refused before the long work."""
    sample = first_valid(
        case, (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))
    )
    for name in options.derivative:
        neighbours(sample, name)
    return sample


def _ordered(values: Sequence[float]) -> list[float]:
    """Distinct and rising, unless they were given falling."""
    return sorted(set(values), reverse=list(values) == sorted(values, reverse=True))


def sweep_case(
    case: Case, axes: Mapping[str, tuple[float, ...]], options: Options, comm: Comm, monitor: Monitor
) -> Sweep:
    """Collective."""
    sample, ordered = checked_sample(case, axes, options), {name: _ordered(axes[name]) for name in axes}
    indices = [{value: index for index, value in enumerate(axis)} for axis in ordered.values()]
    rows = ([index[value] for value in axis] for index, axis in zip(indices, axes.values(), strict=True))
    places = list(itertools.product(*rows))
    with pooled(case, sample, options, comm, monitor, len(places)) as pool:
        survey = Survey(case, ordered, pool)
        branches = survey.branches()
        gaps = (
            _gaps(survey, branches, options) if len(axes) == 1 and sample.window().sheet == "outgoing" else []
        )
    note_points(survey, monitor)
    points = survey.points
    solved = [point for point in points.values() if point.failure is None]
    if not branches and solved:
        monitor.note("No point has a mode in the window; `solve` at one of them suggests where to look.")
    nx, nz = options.grid or (None, None)
    return Sweep(
        case=case,
        names=tuple(axes),
        axes=tuple(axes.values()),
        branches=tuple(
            tuple(branch[at].mode if at in branch else None for at in places) for branch in branches
        ),
        gaps=tuple(gaps),
        failed=tuple(index for index, at in enumerate(places) if points[at].failure is not None),
        complete=all(point.complete for point in solved) if nx is None else None,
        nx=nx,
        nz=nz,
        n=max(point.n for point in points.values()),
        linear_solver=solved[0].linear_solver if solved else options.linear_solver,
        steps=survey.steps,
        converged=all(point.converged or point.invalid for point in points.values()),
        **measured(comm, monitor),
    )


def note_points(survey: Survey, monitor: Monitor) -> None:
    """Each remark once, with the points that it is about. If every point was refused, so is the request."""
    places: dict[str, list[str]] = {}
    for at, point in survey.points.items():
        for text in point.notes if point.failure is None else [f"not solved: {point.failure}"]:
            places.setdefault(text, []).append(place(survey.change(at)))
    remarks = []
    for text, where in places.items():
        more = f" and {len(where) - 1} more up to {where[-1]}" if len(where) > 1 else ""
        remarks.append(f"Warning, at {where[0]}{more}: {text}")
        if len(where) == len(survey.points) > 1:
            remarks[-1] = f"At every point: {text}"
    if all(point.refused for point in survey.points.values()):
        raise InputError(f"no point can be solved; at {places.popitem()[1][-1]}: {point.failure}")
    for remark in remarks[:_MOST_NOTES]:
        monitor.note(remark)
    if len(remarks) > _MOST_NOTES:
        monitor.note(f"There are {len(remarks) - _MOST_NOTES} further warnings.")


def _gaps(survey: Survey, branches: list[Branch], options: Options) -> list[Gap]:
    tasks, owners = {}, []
    indices, values = zip(*sorted(enumerate(survey.axes[0]), key=lambda item: item[1]), strict=True)
    for number, branch in enumerate(branches):
        line = [branch.get((index,)) for index in indices]
        for start, stop, order in suspects(line):
            before, after = (
                list(itertools.takewhile(line.__getitem__, side[:_FLANK]))
                for side in (range(start)[::-1], range(stop, len(line)))
            )
            nodes = {values[i]: found for i in (*before, *range(start, stop), *after) if (found := line[i])}
            where = (
                list(values[start:stop]),
                *(values[side[0]] if side else None for side in (before, after)),
            )
            key = f"gap {number} {start} {stop} {order}"
            tasks[key] = partial(_measure, survey.names[0], nodes, order, options.accuracy, where)
            owners.append(number)
    answers = survey.pool.run(tasks, "band gaps")
    return [Gap(branch=number, **answer) for number, answer in zip(owners, answers, strict=True) if answer]


def _measure(
    name: str, nodes: dict[float, Found], order: int | None, accuracy: float, where: Any, solver: PointSolver
) -> Any:
    def probe(value: float, below: Found, above: Found) -> Found | None:
        change = {name: solver.comm.share(value)}
        found = solver.solve(change, region=region_between(below.mode, above.mode)).found
        return best_match(below, found) or best_match(above, found)

    return GapFinder(nodes, order, probe, accuracy).measure(*where)
