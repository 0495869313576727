"""One sweep, from its values to its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.groups import ROWS_PER_RANK, TaskCost
from pwtiar.problems.modes.derivative import neighbours
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.polarizations import is_one_class, other_class_note
from pwtiar.problems.modes.solve import solve_cost
from pwtiar.run import measured
from pwtiar.studies.points.pool import PointPool, summary
from pwtiar.studies.points.vary import Vary
from pwtiar.studies.sweep.boxes import box_between
from pwtiar.studies.sweep.dispersion import with_dispersion
from pwtiar.studies.sweep.follow import Branch, BranchFollower, main_first
from pwtiar.studies.sweep.gaps import GapFinder, SuspectedGap, suspected_gaps
from pwtiar.studies.sweep.point import PointSolver, TrackedMode, best_match
from pwtiar.studies.sweep.result import Gap, Sweep

_FIELD_BYTES = 50e6  # for the fields of all points together, which every rank holds
_FLANK_POINTS = 5  # on each side of a gap, which help to place its edges


def sweep_case(vary: Vary, options: Options, comm: Comm, monitor: Monitor) -> Sweep:
    """Collective. Return the modes at each value as branches, and for one varied name their gaps."""
    ordered, places = vary.monotonic()
    pool = pool_for(ordered, options, comm, monitor)
    follower = BranchFollower(ordered, options, pool, field_bytes=_FIELD_BYTES / len(places))
    branches = follower.branches()
    follower.note_points()
    can_have_gaps = len(vary.names) == 1 and vary.sample.window().sheet == "outgoing"
    gaps = _GapSearch(ordered, options, pool).gaps(branches) if can_have_gaps else []
    answers = [follower.answers[place] for place in places]
    if not branches and any(answer.failure is None for answer in answers):
        monitor.note("No point has a mode in the window; `solve` at one of them suggests where to look.")
    if is_one_class(vary.sample):
        monitor.note(other_class_note(vary.sample))
    modes = [
        with_dispersion({place: tracked.mode for place, tracked in branch.items()}, vary.names)
        for branch in branches
    ]
    facts: dict[str, Any] = summary(answers) | {"steps": follower.steps}
    return Sweep(
        case=vary.case,
        names=vary.names,
        axes=vary.axes,
        branches=tuple(tuple(branch.get(place) for place in places) for branch in modes),
        main_index=next(iter(main_first(branches)), None),
        gaps=tuple(gaps),
        nx=options.nx,
        nz=options.nz,
        **facts,
        **measured(comm, monitor),
    )


def pool_for(vary: Vary, options: Options, comm: Comm, monitor: Monitor) -> PointPool:
    """Collective. Return a pool whose groups of ranks suit the solves at these points."""
    for name in options.derivative:
        neighbours(vary.sample, name)  # refuses a wrong name before the long work
    if options.grid is None or comm.size == 1:
        return PointPool(comm, monitor)
    unknowns, memory = comm.decide(lambda: _cost(vary.sample, options))
    return PointPool(comm, monitor, TaskCost(ranks=max(unknowns // ROWS_PER_RANK, 1), memory=memory))


def _cost(case: Case, options: Options) -> tuple[int, float]:
    """Return about how many unknowns and bytes one solve takes."""
    try:
        return solve_cost(case, options)
    except InputError:  # the point says so itself, and others may be sound
        return 0, 0.0


@dataclass(frozen=True)
class _GapSearch:
    """Measures the gaps of a sweep over one name. Each suspected gap is one task of the pool."""

    vary: Vary
    options: Options
    pool: PointPool

    def gaps(self, branches: Sequence[Branch]) -> list[Gap]:
        """Collective. Return the gaps of all branches."""
        axis = self.vary.axes[0]
        rising = sorted(range(len(axis)), key=lambda index: axis[index])
        tasks = {}
        owners = []
        for number, branch in enumerate(branches):
            line = [branch.get((index,)) for index in rising]
            for suspect in suspected_gaps(line):
                tasks[f"branch {number} {suspect}"] = partial(self._measure, line, suspect)
                owners.append(number)
        answers = self.pool.run(tasks, "band gaps")
        return [
            Gap(branch=number, **answer) for number, answer in zip(owners, answers, strict=True) if answer
        ]

    def _measure(
        self, line: Sequence[TrackedMode | None], suspect: SuspectedGap, group: Comm, _: Monitor
    ) -> dict[str, Any] | None:
        """Collective on the group. Return the fields of one `Gap`, or None if it proves to be none."""
        values = sorted(self.vary.axes[0])
        inside = range(suspect.start, suspect.stop)
        before = _flank(line, range(suspect.start - 1, -1, -1))
        after = _flank(line, range(suspect.stop, len(line)))
        modes = {}
        for index in (*before, *inside, *after):
            tracked = line[index]
            assert tracked is not None
            modes[values[index]] = tracked
        probe = partial(self._probe, group)
        finder = GapFinder(modes, suspect.order, probe, self._case_at, self.options.accuracy)
        return finder.measure(
            inside=[values[index] for index in inside],
            before=values[before[0]] if before else None,
            after=values[after[0]] if after else None,
        )

    def _case_at(self, value: float) -> Case:
        return self.vary.case_at({self.vary.names[0]: value})

    def _probe(self, group: Comm, value: float, below: TrackedMode, above: TrackedMode) -> TrackedMode | None:
        """Collective on the group. Solve for the mode that continues these two at a value between them."""
        value = group.share(value)
        solver = PointSolver(self.options, box=box_between(below, above))
        answer = self.pool.attempt(self.vary, {self.vary.names[0]: value}, solver, group)
        found = [TrackedMode.unpack(packed, self._case_at(value), 0) for packed in answer.get("found", [])]
        return best_match([below, above], found)


def _flank(line: Sequence[TrackedMode | None], outward: range) -> list[int]:
    """Return the first few of these indices, up to where the branch has no mode."""
    indices = []
    for index in outward[:_FLANK_POINTS]:
        if line[index] is None:
            break
        indices.append(index)
    return indices
