"""Independent work on groups of ranks: the sizes of the groups, the pool, and the commands that use it."""

import math

import numpy as np
import pytest

import pwtiar
from pwtiar.fem import determinants
from pwtiar.monitor import Monitor
from pwtiar.parallel import groups
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.groups import ALL_RANKS, TaskCost, claim_ranks, group_sizes
from pwtiar.parallel.memory import Outgrown, require_memory
from pwtiar.parallel.pool import share_out
from pwtiar.problems import following
from pwtiar.problems.cell import scalar, vector
from pwtiar.problems.roots import RootFinder

GB = 1e9


@pytest.fixture(autouse=True)
def sized_by_the_work(monkeypatch):
    monkeypatch.delenv("PWTIAR_ALL_RANKS")


@pytest.fixture
def alone():
    from mpi4py import MPI

    return MPI.COMM_SELF


@pytest.mark.parametrize(
    ("n_tasks", "cost", "sizes"),
    [
        (1, TaskCost(), [1]),
        (100, TaskCost(), [1] * 64),
        (4, TaskCost(ranks=6), [6] * 4),
        (3, TaskCost(ranks=ALL_RANKS), [22, 21, 21]),
        (100, TaskCost(memory=16 * GB), [16] * 4),
        (100, TaskCost(memory=17 * GB), [17] * 3),
        (100, TaskCost(memory=math.inf), [64]),
    ],
)
def test_groups_suit_the_work_and_the_memory(n_tasks, cost, sizes):
    assert group_sizes(64, n_tasks, cost, room=64 * GB) == sizes


@pytest.mark.mpi(min_size=3)
def test_a_task_that_outgrows_its_group_goes_on_in_a_larger_one():
    def small(group, monitor):
        monitor.note("from the small task")
        return group.size

    def large(group, monitor, begun=()):
        try:
            claim_ranks(group, useful_ranks=100)
        except Outgrown as outgrown:
            outgrown.begun = [group.size]
            raise
        return [*begun, group.size]

    comm, monitor = Comm.of(), Monitor()
    assert share_out([large, small, small], comm, monitor, TaskCost.growing(0)) == [[1, comm.size], 1, 1]
    assert monitor.notes == ["from the small task"]


@pytest.mark.mpi
def test_tasks_together_stay_within_the_memory(monkeypatch):
    comm = Comm.of()
    monkeypatch.setattr(groups, "available_memory", lambda comm: (comm.size * GB, "the test"))

    def task(group, monitor):
        require_memory(group, 1.5 * GB, "the task")
        return group.size

    assert share_out([task] * 3, comm, Monitor(), TaskCost()) == [2, 2, 2]


@pytest.mark.mpi
def test_the_error_of_one_group_stops_the_others():
    def endless(group, monitor):
        while True:
            monitor.offer("endless", None)

    def refused(group, monitor):
        raise pwtiar.InputError("of the second task")

    with pytest.raises(pwtiar.InputError, match="of the second task"):
        share_out([endless, refused], Comm.of(), Monitor(), TaskCost())


def same_modes(shared, single, tolerance=1e-9):
    assert len(shared.modes) == len(single.modes) > 0 and shared.main_index == single.main_index
    for one, other in zip(shared.modes, single.modes, strict=True):
        assert one.n_eff == pytest.approx(other.n_eff, abs=tolerance)
        assert one.error_estimate == pytest.approx(other.error_estimate, rel=1e-3)
        assert one.field(0.1, 0.2) == pytest.approx(other.field(0.1, 0.2), abs=1e-3)
    assert (shared.n, shared.converged, shared.complete) == (single.n, single.converged, single.complete)


@pytest.fixture
def levels(monkeypatch):
    """The class, the level and the size of the group, for each level that this rank works on."""
    solved, solve_box = [], RootFinder._solve_box

    def recorded(finder, operator, level, *more):
        solved.append((finder.key, level, finder.comm.size))
        return solve_box(finder, operator, level, *more)

    monkeypatch.setattr(RootFinder, "_solve_box", recorded)
    return solved


@pytest.mark.mpi
def test_a_small_problem_takes_one_rank(levels, alone):
    shared = pwtiar.solve("soi-coupler", accuracy=1e-3)
    assert bool(levels) == (Comm.of().rank == 0)
    single = pwtiar.solve("soi-coupler", accuracy=1e-3, comm=alone)
    same_modes(shared, single)
    assert shared.modes == single.modes and shared.notes == single.notes  # nothing is lost on the way


@pytest.mark.mpi(min_size=3)
def test_classes_begin_on_one_rank_and_go_on_with_more(levels, alone, monkeypatch):
    monkeypatch.setattr(vector.VectorCell, "useful_ranks", lambda cell, n: 9 * (n > 2 * cell.coarsest.size))
    comm = Comm.of()
    shared = pwtiar.solve("strip", accuracy=1e-3)
    everywhere = {tuple(row) for rows in comm.collect(levels) for row in rows}
    assert len({(key, level) for key, level, _ in everywhere}) == len(everywhere)  # none was done twice
    assert {size for _, level, size in everywhere if level == 0} == {1} < {size for *_, size in everywhere}
    same_modes(shared, pwtiar.solve("strip", accuracy=1e-3, comm=alone), tolerance=1e-6)


@pytest.mark.mpi
def test_groups_stop_together_and_one_rank_resumes(alone, tmp_path):
    comm = Comm.of()
    folder = comm.share(str(tmp_path / "state"))
    for _ in range(2):
        with pytest.raises(pwtiar.Interrupted):
            pwtiar.solve("strip", accuracy=1e-2, checkpoint=folder, time_limit=0)
    if comm.rank == 0:
        resumed = pwtiar.solve("strip", accuracy=1e-2, checkpoint=folder, comm=alone)
        assert any(note.startswith("Resumed") for note in resumed.notes)
        same_modes(resumed, pwtiar.solve("strip", accuracy=1e-2, comm=alone), tolerance=1e-6)
    comm.wait_for_all()


@pytest.mark.mpi
def test_resonances_and_diffraction_reach_every_rank(alone):
    shared, single = (pwtiar.resonances("resonant-filter", accuracy=1e-2, comm=c) for c in (None, alone))
    assert [mode.k0 for mode in shared.modes] == pytest.approx([mode.k0 for mode in single.modes])
    assert shared.modes[0].field(0.1, 0.2) == pytest.approx(single.modes[0].field(0.1, 0.2))
    shared, single = (pwtiar.diffract("resonant-filter", accuracy=1e-2, comm=c) for c in (None, alone))
    assert shared.orders == single.orders and np.isclose(shared.field(0.1, 0.2), single.field(0.1, 0.2))


@pytest.mark.mpi
def test_a_diffraction_moves_to_more_ranks_with_its_levels(alone, monkeypatch):
    monkeypatch.setattr(scalar.ScalarCell, "useful_ranks", lambda cell, n: 2 * (n > cell.coarsest.size))
    shared, single = (pwtiar.diffract("resonant-filter", accuracy=1e-2, comm=c) for c in (None, alone))
    assert shared.steps == single.steps and shared.reflectance == pytest.approx(single.reflectance, abs=1e-10)
    assert shared.field(0.1, 0.2) == pytest.approx(single.field(0.1, 0.2))


@pytest.mark.mpi
def test_a_level_of_a_smaller_group_is_solved_again_if_it_stays_the_best(alone, monkeypatch):
    """The second level is too large for one rank's memory, and then also for that of all."""
    cost = scalar.ScalarCell.cost
    monkeypatch.setattr(
        scalar.ScalarCell, "cost", lambda cell, n: cost(cell, n if n <= cell.coarsest.size else 10**12)
    )
    monkeypatch.setattr(scalar.ScalarCell, "limits", (9, math.inf))
    shared, single = (pwtiar.solve("soi-coupler", comm=c) for c in (None, alone))
    assert not shared.converged and any("Memory ended" in note for note in shared.notes)
    assert (shared.n, shared.steps) == (single.n, single.steps)
    values = [[mode.n_eff for mode in result.candidates] for result in (shared, single)]
    assert values[0] and values[0] == pytest.approx(values[1], abs=1e-9)


@pytest.mark.mpi
def test_groups_share_the_roots_of_a_box(alone, monkeypatch):
    refined, refine = [], following._refine
    monkeypatch.setattr(following, "_refine", lambda *given: refined.append(given) or refine(*given))
    monkeypatch.setattr(scalar.ScalarCell, "useful_ranks", lambda cell, n: 2)
    case = pwtiar.load_case("tausch")
    shared = pwtiar.solve(case, accuracy=1e-8)
    assert any(Comm.of().collect([problem.comm.size for problem, *_ in refined].count(1)))
    single = pwtiar.solve(case, accuracy=1e-8, comm=alone)
    assert len(shared.modes) == len(single.modes) > 1
    for other in single.modes:
        one = min(shared.modes, key=lambda mode: abs(mode.gamma - other.gamma))
        assert one.gamma == pytest.approx(other.gamma, abs=1e-9)
        assert one.field(0.1, 0.2) == pytest.approx(other.field(0.1, 0.2), abs=1e-4)


@pytest.mark.parametrize(("unknowns", "sizes"), [(900, [1] * 20), (6000, [4] * 16), (60_000, [64])])
def test_a_count_on_64_ranks_holds_only_a_small_matrix_whole(unknowns, sizes, monkeypatch):
    comm = Comm()
    comm.size = 64
    monkeypatch.setattr(groups, "available_memory", lambda comm: (64 * GB, "the test"))
    assert determinants.count_groups(comm, unknowns).sizes == sizes


@pytest.mark.mpi(min_size=3)
@pytest.mark.parametrize("sizes", [[2, 1], [2]])
def test_a_count_on_groups_agrees(sizes, monkeypatch):
    monkeypatch.setenv("PWTIAR_ALL_RANKS", "1")
    monkeypatch.setattr(determinants, "SMALL_MATRIX", 1)
    monkeypatch.setattr(
        determinants, "count_groups", lambda comm, _: groups.Grouping(comm, sizes, 64 * GB, TaskCost())
    )
    assert pwtiar.solve("strip", accuracy=1e-2).complete is True


@pytest.mark.mpi
def test_the_optimizer_takes_the_same_way_on_any_ranks(alone, tmp_path, monkeypatch):
    monkeypatch.setattr("pwtiar.studies.optimize.run._TRIAL_ITERATIONS", 1)
    small = {"device.periods": 8, "fiber.waist": 2, "fiber.position": 3, "optimize.iterations": 6}
    case = pwtiar.load_case("coupler-device", **small)
    folder = Comm.of().share(str(tmp_path / "state"))
    for _ in range(2):
        with pytest.raises(pwtiar.Interrupted):
            pwtiar.optimize(case, accuracy=0.01, checkpoint=folder, time_limit=0)
    shared = pwtiar.optimize(case, accuracy=0.01, checkpoint=folder)
    single = pwtiar.optimize(case, accuracy=0.01, comm=alone)
    assert shared.design == single.design and shared.history == single.history
    assert shared.coupling > shared.start_couplings[0]


@pytest.mark.mpi
def test_a_field_that_stays_spread_is_solved_on_all_ranks(levels, monkeypatch):
    monkeypatch.setattr("pwtiar.problems.modes.field.WHOLE_UP_TO", 0)
    monkeypatch.setattr("pwtiar.problems.refinement.WHOLE_UP_TO", 0)
    result = pwtiar.solve("soi-coupler", accuracy=1e-2)
    assert {size for *_, size in levels} == {Comm.of().size} and abs(result.main.field(0.1, 0.2)) > 0.1
