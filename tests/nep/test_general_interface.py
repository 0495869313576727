"""The ways in and out of `nep`: files, PETSc matrices, matrix-free problems, results and exit codes."""

import csv
import re

import launch
import numpy as np
import pytest
from references import mismatch
from scipy import io, sparse
from scipy.special import lambertw

import pwtiar
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

N = 90
DIAGONAL = 3.0 * np.arange(N)
A = sparse.diags([DIAGONAL, np.ones(N - 1)], [0, 1], format="csr")
FUNCTIONS = ["1", "exp(-x) - x"]
TRUTH = DIAGONAL[:3] + lambertw(np.exp(-DIAGONAL[:3]), tol=1e-15)
DISC = {"target": 3, "radius": 3.3}
FILE = """format = 1
[[term]]
matrix = "a.mtx"
function = 1
[[term]]
matrix = "identity"
function = "exp(-x) - x"
[search]
target = "3+0j"
radius = 3.3
"""


@pytest.fixture
def problem(tmp_path):
    io.mmwrite(tmp_path / "a.mtx", A)
    (tmp_path / "problem.toml").write_text(FILE)
    return tmp_path / "problem.toml"


def assert_solved(result, matrix=A):
    assert result.converged and mismatch(result.eigenvalues, TRUTH) < 1e-9
    x, vectors = result.eigenvalues, result.eigenvectors
    if len(result.rows) < N:
        vectors = Comm.of().concatenate(vectors.ravel()).reshape(N, -1)
    assert np.allclose(np.linalg.norm(vectors, axis=0), 1)
    assert abs(matrix @ vectors + (np.exp(-x) - x) * vectors).max() < 1e-7


def test_results_are_saved_and_loaded(problem, tmp_path):
    document = launch.solve_json("nep", problem, "--output", tmp_path / "out.h5", ranks=2)
    loaded = pwtiar.load_result(tmp_path / "out.h5")
    assert_solved(loaded)
    assert loaded.to_dict() == document and document["ranks"] == 2
    assert {"value", "residual"} <= document["eigenvalues"][0].keys()
    loaded.save(tmp_path / "out.csv")
    with open(tmp_path / "out.csv") as file:
        assert [float(row["value_real"]) for row in csv.DictReader(file)] == loaded.eigenvalues.real.tolist()
    assert "3 eigenvalues within 3.3 of 3" in str(loaded) and "0.56714329" in loaded._repr_html_()


def test_an_empty_disc(problem, tmp_path):
    pwtiar.solve_nep(problem, radius=0.01).save(tmp_path / "out.h5")
    loaded = pwtiar.load_result(tmp_path / "out.h5")
    assert loaded.converged and loaded.eigenvectors.shape == (N, 0)


def test_what_converged_is_returned_with_exit_3(problem):
    problem.write_text(FILE.replace("exp(-x) - x", "-sqrt(x)"))
    document = launch.solve_json("nep", problem, "--target", "25", "--count", "4", code=3)
    assert mismatch([complex(*entry["value"]) for entry in document["eigenvalues"]], [36, 9]) < 1e-7
    assert not document["converged"] and "term 2" in " ".join(document["notes"])


def test_a_checkpoint_resumes_and_knows_its_matrices(tmp_path):
    options = {"target": 3, "count": 3, "checkpoint": tmp_path / "state"}
    with pytest.raises(pwtiar.Interrupted):
        pwtiar.solve_nep(list(zip([A, "identity"], FUNCTIONS, strict=True)), time_limit=1e-6, **options)
    with pytest.raises(pwtiar.InputError):
        pwtiar.solve_nep(list(zip([2 * A, "identity"], FUNCTIONS, strict=True)), **options)
    assert_solved(pwtiar.solve_nep(list(zip([A, "identity"], FUNCTIONS, strict=True)), **options))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a.mtx", "b.mtx", "term 1: .*b.mtx does not exist; did you mean"),
        ("identity", "small.mtx", "term 2: its matrix is 2 x 2, but that of term 1 is 90 x 90"),
        ("identity", "nan.mtx", "term 2: .*row 2, column 2 .*NaN"),
        ("identity", "cut.mtx", "term 2: .*truncated"),
        ("identity", "data.mat:Mas", "term 2: .*no variable 'Mas'; did you mean 'Mass'"),
        ("exp(", "expp(", "term 2: unknown function 'expp'"),
        ("- x", "- z", "term 2: unknown name 'z'"),
        ("exp(-x)", "exp(1/(x - 4))", "term 2, .*take a radius below 0.9"),
        ("exp(-x)", "sqrt(x)", "term 2, .*has a cut at x = -0.3.*take a radius below 2.9"),
        ("exp(-x)", "exp(900*x)", "term 2, .*overflows"),
        ("exp(-x) - x", "2", "no term depends on x"),
        ("function = 1", "", "term 1 needs a function"),
        ("radius", "raduis", "did you mean 'radius'"),
        ("radius = 3.3", "", "give either radius"),
        ("radius = 3.3", "radius = 3.3\ncount = 2", "not both"),
        ("radius = 3.3", "count = 2.5", "count must be a whole number"),
        ("3.3", "-1", "radius must be a positive"),
        ("3.3", "nan", "radius must be a finite"),
        ('target = "3+0j"', "", "target is missing"),
        ("format = 1", "format = 2", "reads format 1"),
    ],
)
def test_bad_problems(problem, tmp_path, old, new, message):
    io.mmwrite(tmp_path / "small.mtx", np.eye(2))
    io.mmwrite(tmp_path / "nan.mtx", sparse.diags([1, np.nan]))
    io.savemat(tmp_path / "data.mat", {"Mass": A, "K": A})
    (tmp_path / "cut.mtx").write_text((tmp_path / "a.mtx").read_text()[:400])
    problem.write_text(FILE.replace(old, new))
    with pytest.raises(pwtiar.InputError, match=message):
        pwtiar.solve_nep(problem)


def test_a_fault_in_the_last_ranks_rows_ends_all_with_one_message(problem, tmp_path):
    io.mmwrite(tmp_path / "a.mtx", sparse.diags([1, 2, np.nan]))
    done = launch.pwtiar("nep", problem, ranks=3, timeout=60)
    assert done.returncode == 2 and len(re.findall("term 1: .*NaN", done.stderr)) == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([A], "term 1 must be a pair"),
        ([(A, None)], "term 1: the function must be text"),
        ([(A, "1"), (np.ones((2, 3)), "x")], "term 2: the matrix is 2 x 3"),
        ([(None, "x")], "term 1: the matrix must hold numbers"),
        ([(np.diag([1.0, 0]), "x")], "singular everywhere"),
        (A, "lacks functions, apply"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(pwtiar.InputError, match=message):
        pwtiar.solve_nep(terms, **DISC)


class Diagonal:
    size, functions = N, FUNCTIONS

    def __init__(self):
        rows = Partition.even(Comm.of(), N)
        self.rows = range(rows.start, rows.stop)
        self.diagonals = np.array([DIAGONAL, np.ones(N)])[:, self.rows]

    def apply(self, term, vector):
        vector *= self.diagonals[term]
        return vector

    apply_transpose = apply

    def factorize(self, shift, weights):
        return lambda rhs: rhs / (weights @ self.diagonals)


@pytest.mark.parametrize("_", ["alone", pytest.param("on all ranks", marks=pytest.mark.mpi)])
def test_matrix_free(_):
    assert_solved(pwtiar.solve_nep(Diagonal(), **DISC), sparse.diags(DIAGONAL))


@pytest.mark.parametrize(
    ("member", "wrong", "message"),
    [
        ("apply_transpose", lambda term, vector: vector, "not the transpose"),
        ("apply", lambda term, vector: vector[1:], r"shape \(90,\)"),
        ("factorize", lambda shift, weights: np.copy, "does not solve"),
        ("rows", range(5), "must follow each other"),
    ],
)
def test_a_wrong_matrix_free_problem_is_caught(member, wrong, message):
    problem = Diagonal()
    setattr(problem, member, wrong)
    with pytest.raises(pwtiar.InputError, match=message):
        pwtiar.solve_nep(problem, **DISC)


@pytest.mark.mpi
def test_petsc_matrices_keep_their_partition_beside_whole_ones():
    comm = Comm.of()
    start, stop = (0, N - 1) if comm.rank == 0 else (N - 1, N - (comm.rank < comm.size - 1))
    local, sizes = A[start:stop].astype(complex), (stop - start, N)
    matrix = runtime.petsc().Mat().createAIJ((sizes, sizes), csr=(local.indptr, local.indices, local.data))
    result = pwtiar.solve_nep([(np.eye(N), FUNCTIONS[1]), (matrix, "1")], **DISC)
    assert result.rows == range(start, stop) and matrix.isAssembled()
    matrix.destroy()
    assert_solved(result)


@pytest.mark.parametrize("where", [["--rectangle", "-3-1j", "-0.5+1j"], ["--interval", "-3", "-0.5"]])
def test_a_region_with_negative_ends_on_the_command_line(tmp_path, where):
    (tmp_path / "p.toml").write_text('[[term]]\nmatrix = "identity"\nfunction = "x**2 - 4"\n')
    (entry,) = launch.solve_json("nep", tmp_path / "p.toml", *where)["eigenvalues"]
    assert entry["value"] == pytest.approx([-2, 0], abs=1e-9)
