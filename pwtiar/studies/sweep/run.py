"""One sweep, from its values to its result."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.derivative import neighbours
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.solve import solve_cost
from pwtiar.run import measured
from pwtiar.studies.points.pool import Cost, Pool, sharing, summary
from pwtiar.studies.points.vary import Vary
from pwtiar.studies.sweep.beyond import region_between
from pwtiar.studies.sweep.follow import Branch, BranchFollower, main_first
from pwtiar.studies.sweep.gaps import GapFinder, Suspect, suspects
from pwtiar.studies.sweep.point import PointSolver, TrackedMode, best_match
from pwtiar.studies.sweep.result import Gap, Sweep

_FIELD_BYTES = 50e6  # for the fields of all points together, which every rank holds
_FLANK = 5  # points on each side of a gap that help to place its edges


def _cost(case: Case, options: Options) -> tuple[int, float]:
    try:
        return solve_cost(case, options)
    except InputError:  # the point says so itself, and others may be sound
        return 0, 0.0


@contextmanager
def pool_for(vary: Vary, options: Options, comm: Comm, monitor: Monitor) -> Iterator[Pool]:
    """Collective. The ranks, in groups that suit these points."""
    for name in options.derivative:
        neighbours(vary.sample, name)  # refuses a wrong name before the long work
    cost = Cost(*comm.decide(lambda: _cost(vary.sample, options))) if comm.size > 1 else None
    with sharing(comm, monitor, len(vary.values), cost) as pool:
        yield pool


def sweep_case(vary: Vary, options: Options, comm: Comm, monitor: Monitor) -> Sweep:
    """Collective. The modes at each value, as branches, and for one name the gaps of those."""
    ordered, places = vary.monotonic()
    with pool_for(ordered, options, comm, monitor) as pool:
        follower = BranchFollower(ordered, options, pool, _FIELD_BYTES / len(places))
        branches = follower.branches()
        follower.note_points()
        has_gaps = len(vary.names) == 1 and vary.sample.window().sheet == "outgoing"
        gaps = _gaps(ordered, branches, options, pool) if has_gaps else []
    answers = [follower.answers[place] for place in places]
    if not branches and any(answer.failure is None for answer in answers):
        monitor.note("No point has a mode in the window; `solve` at one of them suggests where to look.")
    nx, nz = options.grid or (None, None)
    facts: dict[str, Any] = summary(answers) | {"steps": follower.steps}
    return Sweep(
        case=vary.case,
        names=vary.names,
        axes=vary.axes,
        branches=tuple(
            tuple(branch[at].mode if at in branch else None for at in places) for branch in branches
        ),
        main_index=next(iter(main_first(branches)), None),
        gaps=tuple(gaps),
        nx=nx,
        nz=nz,
        **facts,
        **measured(comm, monitor),
    )


def _gaps(vary: Vary, branches: list[Branch], options: Options, pool: Pool) -> list[Gap]:
    tasks, owners = {}, []
    indices, values = zip(*sorted(enumerate(vary.axes[0]), key=lambda item: item[1]), strict=True)
    for number, branch in enumerate(branches):
        line = [branch.get((index,)) for index in indices]
        for suspect in suspects(line):
            tasks[f"branch {number} {suspect}"] = partial(
                _measure, vary, values, line, suspect, options, pool
            )
            owners.append(number)
    answers = pool.run(tasks, "band gaps")
    return [Gap(branch=number, **answer) for number, answer in zip(owners, answers, strict=True) if answer]


def _measure(
    vary: Vary,
    values: Sequence[float],
    line: Sequence[TrackedMode | None],
    suspect: Suspect,
    options: Options,
    pool: Pool,
    group: Comm,
) -> dict[str, Any] | None:
    [name] = vary.names

    def probe(value: float, below: TrackedMode, above: TrackedMode) -> TrackedMode | None:
        change = {name: group.share(value)}
        answer = pool.attempt(vary, change, PointSolver(options, region=region_between(below, above)), group)
        found = [TrackedMode.unpack(packed, vary.case_at(change), 0) for packed in answer.get("found", [])]
        return best_match([below, above], found)

    inside = range(suspect.start, suspect.stop)
    before, after = (
        list(itertools.takewhile(line.__getitem__, side[:_FLANK]))
        for side in (range(suspect.start)[::-1], range(suspect.stop, len(line)))
    )
    modes = {values[index]: mode for index in (*before, *inside, *after) if (mode := line[index])}
    finder = GapFinder(
        modes, suspect.order, probe, lambda value: vary.case_at({name: value}), options.accuracy
    )
    nearest = (values[side[0]] if side else None for side in (before, after))
    return finder.measure([values[index] for index in inside], *nearest)
