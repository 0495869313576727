"""The grid's linear solvers, by their residuals and by the eigenvalues that they lead to."""

import launch
import numpy as np
import pytest
from drawn_guides import redrawn, summed
from grid_problems import (
    BURIED,
    FILM,
    JARLEBRING,
    TAUSCH,
    box,
    check_solvers,
    eigenvalue,
    guide,
    problem,
    symbols,
)
from references import VALUES, numbers
from scipy import linalg

from pwtiar.errors import InputError, PwtiarError
from pwtiar.fem.grid import Grid, choice, choose_solver, fourier, fourier_solver, schur_solver
from pwtiar.geometry.guide import CircleShape
from pwtiar.parallel import mumps, runtime
from pwtiar.parallel.comm import Comm

needs_petsc = pytest.mark.skipif(runtime.petsc() is None, reason="needs PETSc")
VECTORS = 18


def error_against_lu(grid, gamma, tolerance=1e-11, **options):
    """The Fourier solver's relative error, and the harmonics and steps that it took."""
    with problem(grid) as case:
        rhs, s = case.rows.random(0), symbols(grid, gamma)
        with schur_solver(case, gamma, s) as lu, fourier_solver(case, gamma, s, **options) as solver:
            exact = lu.solve(rhs)
            error = np.linalg.norm(solver.solve_roughly(rhs, tolerance) - exact) / np.linalg.norm(exact)
            return error, solver.harmonics, solver.steps


@pytest.mark.parametrize("backend", ["scipy", pytest.param("petsc", marks=needs_petsc)])
def test_solves_on_one_rank(backend):
    check_solvers(Comm() if backend == "scipy" else Comm.of())


@pytest.mark.mpi
def test_solves_on_all_ranks():
    check_solvers(Comm.of())


@needs_petsc
@pytest.mark.parametrize("ranks", [2, 7])
def test_solves_under_mpiexec(ranks):
    done = launch.python(
        "from grid_problems import *; check_solvers(Comm.of(), [(3, 4), (22, 21)], [TAUSCH, BURIED])", ranks
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("solver", [schur_solver, fourier_solver])
@pytest.mark.parametrize("size", ["10x11", "80x81"])
def test_the_benchmark_has_the_reference_eigenvalues(solver, size):
    with problem(Grid(TAUSCH, *map(int, size.split("x")))) as case:
        for expected in numbers(VALUES["tausch_grid"]["gamma"][size]):
            assert abs(eigenvalue(case, solver, expected) - expected) < 1e-11


def test_the_slanted_guide_has_the_reference_eigenvalue():
    expected = numbers(VALUES["jarlebring_grid"]["gamma"]["320x321"])[4]
    with problem(Grid(JARLEBRING, 320, 321)) as case:
        assert abs(eigenvalue(case, fourier_solver, expected, steps=2) - expected) < 2e-9


def test_the_blocks_for_the_analysis_leave_thin_separators():
    grid = Grid(TAUSCH, 60, 45)
    with problem(grid) as case, schur_solver(case, -1 - 3j, symbols(grid, -1 - 3j)) as solver:
        core = solver._core
        labels = core.block_labels()
        pattern = core.matrix(-1 - 3j, [None, None]).tocoo()
    _, blocks, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    assert len(sizes) < len(labels) / 4
    # The interiors of two tiles never touch.
    first, second = blocks[pattern.row], blocks[pattern.col]
    interiors = (sizes[first] == 16) & (sizes[second] == 16)
    assert interiors.any() and np.array_equal(first[interiors], second[interiors])


@needs_petsc
def test_an_analysis_by_blocks_costs_few_more_operations(monkeypatch):
    if not mumps.offers_blocks():
        pytest.skip("this PETSc has no MatMumpsSetBlk")
    grid = Grid(TAUSCH, 160, 161)

    def analysed():
        with problem(grid, Comm.of()) as case, schur_solver(case, -1 - 3j, symbols(grid, -1 - 3j)) as solver:
            instance = solver._lu._mumps
            return instance._factor.getMumpsIcntl(15), instance.analysis.operations

    by_blocks, operations = analysed()
    monkeypatch.setattr(mumps, "offers_blocks", lambda: False)
    assert by_blocks == 1 and analysed()[0] == 0 and operations < 1.3 * analysed()[1]


def test_a_resonant_layer_is_not_eliminated():
    grid = Grid(TAUSCH, 40, 11)
    depth = grid.varied_lines.start
    grid = grid.morph(redrawn(TAUSCH, shapes=(box(0, FILM, 0, 1, 12), *TAUSCH.shapes[1:])))
    blocks = [part[: depth * 11, : depth * 11].toarray() for part in summed(grid)]
    # The zeroth harmonic of the layer, held at zero where the grating begins.
    b0, _, b2 = (block.reshape(depth, 11, depth, 11).sum(axis=3)[:, 0] for block in blocks)
    gamma = 8j
    for _ in range(60):
        b0[0, 0] = blocks[0][0, 0] + grid.hz * symbols(grid, gamma)[0]
        squares = linalg.eigvals(b0, b2).real
        gamma = 1j * np.sqrt(squares[squares < 12 * np.pi**2].max())
    assert np.linalg.cond(b0 + gamma**2 * b2) > 1e13
    with problem(grid) as case, schur_solver(case, gamma, symbols(grid, gamma)) as solver:
        rhs = case.rows.random(0)
        assert abs(case.multiply(gamma, solver.solve(rhs)) - rhs).max() < 1e-11


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_the_tolerance_bounds_the_error_near_an_eigenvalue(tolerance):
    gamma = numbers(VALUES["tausch_grid"]["gamma"]["80x81"])[0] - 1e-3
    assert error_against_lu(Grid(TAUSCH, 80, 81), gamma, tolerance)[0] < tolerance


@pytest.mark.parametrize("size", ["10x11", "20x21", "80x81"])
def test_a_shift_on_an_eigenvalue_gives_its_mode(size):
    gamma = numbers(VALUES["tausch_grid"]["gamma"][size])[0]
    grid = Grid(TAUSCH, *map(int, size.split("x")))
    with problem(grid) as case, fourier_solver(case, gamma, symbols(grid, gamma)) as solver:
        mode = solver.solve(case.rows.random(0))
        assert np.linalg.norm(case.multiply(gamma, mode)) < 1e-11 * np.linalg.norm(mode)


def test_the_steps_do_not_grow_with_the_grid():
    coarse, fine = (error_against_lu(Grid(BURIED, n, n), -0.3 - 2j, harmonics=4)[2] for n in (30, 120))
    assert fine <= coarse + 1 < 15


def test_a_rough_solve_takes_fewer_steps():
    rough, fine = (
        error_against_lu(Grid(BURIED, 30, 30), -0.3 - 2j, t, harmonics=4)[2] for t in (1e-4, 1e-11)
    )
    assert rough < fine


@needs_petsc
def test_a_run_with_transposes_ends_without_a_traceback():
    done = launch.pwtiar("solve", "tausch", "--nx", 20, "--linear-solver", "fourier", ranks=2)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr


def test_a_metal_is_solved():
    metal = guide(
        1, box(0, 1, 0, 1, 12), box(0.6, 1, 0.2, 0.5, -3000 + 500j), CircleShape((0.3, 0), 0.2, -100)
    )
    assert error_against_lu(Grid(metal, 12, 200), -0.1 - 3j)[0] < 1e-10


def test_a_stall_brings_more_harmonics_or_an_error(monkeypatch):
    grid = Grid(JARLEBRING, 40, 41)
    error, harmonics, _ = error_against_lu(grid, -0.5 - 1j, harmonics=0)
    assert error < 1e-10 and harmonics > 0
    monkeypatch.setattr(fourier, "_MOST_HARMONICS", 0)
    monkeypatch.setattr(fourier, "_MOST_CYCLES", 2)
    with pytest.raises(PwtiarError, match="stalled"):
        error_against_lu(grid, -0.5 - 1j, harmonics=0)


def choose(monkeypatch, comm, nx, nz, requested="auto", gigabytes=24):
    monkeypatch.setattr(choice, "room_for", lambda comm, needed: (gigabytes * 1e9, "the test"))
    return choose_solver(Grid(TAUSCH, nx, nz), comm, requested, VECTORS)


@needs_petsc
def test_the_choice_with_petsc(monkeypatch):
    comm = Comm.of()
    assert choose(monkeypatch, comm, 1280, 1281)[0] == "mumps"
    assert choose(monkeypatch, comm, 1800, 1801, "mumps")[0] == "mumps"
    assert choose(monkeypatch, comm, 3000, 3001)[0] == "fourier"
    for nx, nz, gigabytes in [(1280, 1281, 3), (10, 40001, 24)]:
        name, reason = choose(monkeypatch, comm, nx, nz, gigabytes=gigabytes)
        assert name == "fourier" and "MUMPS needs about" in reason
    with pytest.raises(InputError, match=r"MUMPS needs about .* GB.*--linear-solver fourier"):
        choose(monkeypatch, comm, 3000, 3001, "mumps", gigabytes=16)
    if np.iinfo(runtime.petsc().IntType).bits == 32:
        with pytest.raises(InputError, match="32-bit.*more ranks"):
            choose(monkeypatch, comm, 20000, 20001, gigabytes=1e6)


def test_the_choice_without_petsc(monkeypatch):
    assert choose(monkeypatch, Comm(), 320, 321)[0] == "superlu"
    assert choose(monkeypatch, Comm(), 1280, 1281)[0] == "fourier"
    with pytest.raises(InputError, match="MUMPS needs PETSc"):
        choose(monkeypatch, Comm(), 10, 11, "mumps")


@pytest.mark.parametrize(("nx", "nz"), [(10**5, 10**5), (10**12, 1), (1, 10**12), (10**30, 10**30)])
def test_a_grid_that_cannot_fit_is_refused_at_once(nx, nz):
    with pytest.raises(InputError, match="needs about .* of memory"):
        choose_solver(Grid(JARLEBRING, nx, nz), Comm.of(), "auto", VECTORS)
