"""Distributed matrices and their LU, and what happens when MUMPS fails."""

import launch
import numpy as np
import pytest
from scipy import sparse

from pwtiar.errors import PwtiarError, SingularError
from pwtiar.parallel import direct, mumps, runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import Matrix, petsc_options
from pwtiar.parallel.partition import Partition

needs_petsc = pytest.mark.skipif(runtime.petsc() is None, reason="needs PETSc")


@pytest.fixture(
    params=["scipy", pytest.param("petsc", marks=needs_petsc), pytest.param("mpi", marks=pytest.mark.mpi)]
)
def comm(request):
    return Comm() if request.param == "scipy" else Comm.of()


@pytest.fixture(params=[pytest.param("petsc", marks=needs_petsc), pytest.param("mpi", marks=pytest.mark.mpi)])
def mumps_comm():
    return Comm.of()


def mesh_matrix(side, diagonal=6.0):
    """Random, with the pattern of a square grid."""
    line = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (side, side)) if side > 1 else sparse.eye(1)
    matrix = sparse.csr_array(sparse.kron(line, line, "csr"), dtype=complex)
    matrix.data = np.random.default_rng(side).standard_normal(2 * matrix.nnz).view(complex)
    matrix.setdiag(diagonal * matrix.diagonal())
    return matrix


def check_solves(rows, matrix, controls=None):
    comm, rhs = rows.comm, rows.random(0)
    with direct.factorize(rows, matrix[rows.start : rows.stop], controls) as solver:
        for solve, whole in [(solver.solve, matrix), (solver.solve_transpose, matrix.T)] * 2:
            solution = comm.concatenate(solve(rhs))
            assert abs(whole @ solution - comm.concatenate(rhs)).max() < 1e-9 * abs(solution).max()


@pytest.mark.parametrize("side", [1, 2, 12])
@pytest.mark.parametrize("owner", ["all", "first", "last"])
def test_products_and_solves_whichever_ranks_own_rows(comm, side, owner):
    matrix, n = mesh_matrix(side), side**2
    rows = {
        "all": Partition.even(comm, n),
        "first": Partition(comm, n, n * (comm.rank > 0), n),
        "last": Partition(comm, n, 0, n * (comm.rank == comm.size - 1)),
    }[owner]
    check_solves(rows, matrix)
    own, vector = matrix[rows.start : rows.stop], rows.random(1)
    with Matrix(rows, own.copy()) as spread:
        for apply, whole in ((spread.apply, matrix), (spread.apply_transpose, matrix.T)):
            assert np.allclose(comm.concatenate(apply(vector)), whole @ comm.concatenate(vector))
        assert np.array_equal(spread.local().toarray(), own.toarray())


@pytest.mark.parametrize("side", [1, 2, 12])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_several_right_hand_sides_and_the_determinant(comm, side, count):
    matrix, rows = mesh_matrix(side, 0.5), Partition.even(comm, side**2)
    dense = matrix.toarray()
    rhs = np.random.default_rng(0).standard_normal((count, 2 * side**2)).view(complex)
    own = slice(rows.start, rows.stop)
    with direct.factorize(rows, matrix[own]) as solver:
        for transpose in (True, False, True):
            expected = np.linalg.solve(dense.T if transpose else dense, rhs.T).T
            assert np.allclose(solver.solve_many(rhs[:, own], transpose), expected[:, own])
            assert np.allclose(solver.solve((dense @ np.ones(side**2))[own]), 1)
        sign, size = np.linalg.slogdet(dense)
        assert np.exp(solver.log_determinant() - size) == pytest.approx(sign)


def test_the_analysis_is_kept_while_the_pattern_stays(mumps_comm, monkeypatch):
    analyses, analyze = [], mumps.Mumps._analyze
    monkeypatch.setattr(mumps.Mumps, "_analyze", lambda *a: analyses.append(analyze(*a)))
    rows = Partition.even(mumps_comm, 144)
    own, first, second = slice(rows.start, rows.stop), mesh_matrix(12), mesh_matrix(12, 3.0)
    wider = sparse.csr_array(first + sparse.coo_array(([1.0], ([143], [0])), first.shape))  # on one rank only

    def check(solver, matrix):
        assert np.allclose(solver.solve((matrix @ np.ones(144))[own]), 1)
        sign, size = np.linalg.slogdet(matrix.toarray())
        assert np.exp(solver.log_determinant() - size) == pytest.approx(sign)

    with direct.Factorizer(rows) as factorizer:
        assert factorizer.analyze(first[own]).entries > first.nnz
        for matrix, count in (
            (second, 1),
            (first, 1),
            (sparse.csr_matrix(second), 1),
            (wider, 2),
            (first, 3),
        ):
            with factorizer.factorize(matrix[own]) as solver:
                check(solver, matrix)
            assert len(analyses) == count
        with factorizer.factorize(first[own]) as one, factorizer.factorize(second[own]) as other:
            check(one, first)
            check(other, second)
        with pytest.raises(SingularError):
            factorizer.factorize(0 * first[own])
        last = factorizer.factorize(second[own])
    with last:
        check(last, second)


def test_a_solid_is_dissected_and_a_plane_is_not(mumps_comm):
    line = sparse.diags([1.0] * 5, range(-2, 3), (18, 18))
    solid = sparse.csr_array(sparse.kron(sparse.kron(line, line), line))

    def analysis(matrix, controls=None):
        rows = Partition.even(mumps_comm, matrix.shape[0])
        with direct.Factorizer(rows, controls) as factorizer:
            return factorizer.analyze(matrix[rows.start : rows.stop])

    assert analysis(mesh_matrix(70)).ordering == "AMF"
    assert analysis(solid).busiest_operations < analysis(solid, {7: 2}).busiest_operations


@pytest.mark.parametrize("matrix", [np.ones((4, 4)), np.diag([1.0, 2, 0, 3]), np.zeros((4, 4))])
def test_a_singular_matrix_is_named(comm, matrix):
    with pytest.raises(SingularError, match="singular"):
        check_solves(Partition.even(comm, 4), sparse.csr_matrix(matrix))


def test_a_short_workspace_is_retried(mumps_comm, monkeypatch):
    statuses, attempt = [], mumps.Mumps._attempt
    monkeypatch.setattr(mumps.Mumps, "_attempt", lambda *a: statuses.append(attempt(*a)) or statuses[-1])
    # Strict pivoting on a tiny diagonal makes far more fill than the analysis foresees.
    options = {"mat_mumps_icntl_14": "0", "mat_mumps_icntl_6": "0", "mat_mumps_cntl_1": "0.9"}
    with petsc_options(options):
        check_solves(Partition.even(mumps_comm, 3600), mesh_matrix(60, 1e-9))
        assert runtime.petsc().Options().getString("mat_mumps_icntl_14") == "0"
    assert statuses[0] in (-8, -9, -17, -20) and statuses[-1] >= 0


def test_a_memory_limit_that_is_too_small_is_explained(mumps_comm):
    with (
        petsc_options({"mat_mumps_icntl_23": "1"}),
        pytest.raises(PwtiarError, match="MUMPS.*INFOG.*icntl_23"),
    ):
        check_solves(Partition.even(mumps_comm, 10000), mesh_matrix(100))


def test_a_parallel_ordering_works_or_is_explained(mumps_comm):
    with petsc_options({"mat_mumps_icntl_28": "2"}):
        try:
            check_solves(Partition.even(mumps_comm, 400), mesh_matrix(20))
        except PwtiarError as error:
            assert "INFOG(1) = -38" in str(error) and "icntl_28" in str(error)


def test_the_users_ordering_wins_over_ours_in_silence(mumps_comm, capfd):
    rows = Partition.even(mumps_comm, 400)
    for options, expected in (({}, 6), ({"mat_mumps_icntl_7": "0"}, 0), ({}, 6)):
        local = mesh_matrix(20)[rows.start : rows.stop]
        with petsc_options(options), direct.factorize(rows, local, {7: 6}) as solver:
            assert mumps.ORDERINGS[solver._instance.analysis.ordering] == expected
    assert capfd.readouterr() == ("", "")


@needs_petsc
def test_an_option_that_petsc_cannot_read_is_explained():
    script = """
from scipy import sparse
from pwtiar.parallel.direct import *
from pwtiar.parallel.comm import Comm
rows = Partition.even(Comm.of(), 4)
try:
    factorize(rows, sparse.eye(4, format="csr")[rows.start : rows.stop])
except PwtiarError as error:
    print(error)
"""
    done = launch.python(script, 2, timeout=60, env={"PETSC_OPTIONS": "-mat_mumps_icntl_14 much"})
    assert done.returncode == 0 and done.stdout.count("check its options") == 2, done.stderr
