"""General problems against dense companion matrices, Lambert's W and closed forms."""

import json

import known_problems as known
import launch
import numpy as np
import pytest
from references import mismatch
from scipy import sparse

import pwtiar

LINE = [(sparse.diags(np.arange(1.0, 301)), "1"), ("identity", "-x")]


def check(maker, seed, n, count, **options):
    rng = np.random.default_rng(seed)
    terms, values = maker(rng, n)
    target, radius = known.choose_disc(rng, maker, values, count)
    result = pwtiar.solve_nep(terms, target=target, radius=radius, **options)
    assert result.converged, result
    assert known.error_of(result, values, target, radius) < 1e-9
    assert result.residuals.max(initial=0) < 1e-8
    return result


@pytest.mark.parametrize("n", [1, 4, 70])
@pytest.mark.parametrize("maker", known.MAKERS)
def test_every_eigenvalue_in_the_disc(maker, n):
    check(maker, n, n, 6)


@pytest.mark.parametrize("maker, seed", [*((known.copies, seed) for seed in range(12)), (known.jordan, 85)])
def test_no_copy_is_lost_where_the_projection_is_exact(maker, seed):
    check(maker, seed, 5, 30)


@pytest.mark.mpi
@pytest.mark.parametrize("n", [2, 70])
@pytest.mark.parametrize("maker", [known.delay, known.jordan, known.badly_scaled])
def test_on_several_ranks(maker, n):
    check(maker, n, n, 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(120))
def test_many_random_problems(seed):
    rng = np.random.default_rng([seed, 1])
    options = {"max_basis": 24} if seed % 3 == 0 else {}
    check(known.MAKERS[seed % 8], seed, rng.choice([1, 2, 5, 30, 90]), rng.choice([1, 4, 10, 30]), **options)


@pytest.mark.parametrize("ranks", [1, 2, 3, 7])
def test_all_copies_of_a_multiple_eigenvalue(ranks):
    script = """
import json, numpy as np, pwtiar
from scipy import sparse
line = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (12, 12))
square = pwtiar.solve_nep([(sparse.kronsum(line, line), "1"), ("identity", "-x**2")], target=0.5, radius=0.2)
tiny = pwtiar.solve_nep([(np.diag([2.0, 2, 2]), "1"), ("identity", "-x**2")], target=1, radius=1)
for result in (square, tiny):
    if result._comm.rank == 0:
        print(json.dumps([result.to_dict(), int(np.linalg.matrix_rank(result.eigenvectors, 1e-3))]))
"""
    done = launch.python(script, ranks=ranks)
    assert done.returncode == 0, done.stderr
    line = 2 - 2 * np.cos(np.pi * np.arange(1, 13) / 13)
    square = np.sqrt(line[:, None] + line).ravel()
    for text, truth in zip(done.stdout.splitlines(), [square[square < 0.7], [2**0.5] * 3], strict=True):
        document, independent = json.loads(text)
        assert mismatch([complex(*entry["value"]) for entry in document["eigenvalues"]], truth) < 1e-9
        assert document["converged"] and document["ranks"] == ranks and independent == len(truth)


@pytest.mark.parametrize("where", [{"radius": 2}, {"count": 5}])
def test_a_target_that_is_an_eigenvalue_and_eigenvalues_on_the_edge(where):
    result = pwtiar.solve_nep(LINE, target=100, **where)
    assert result.converged and abs(result.eigenvalues[0] - 100) < 1e-7
    assert mismatch(result.eigenvalues, np.arange(98, 103)) < 1e-7


@pytest.mark.parametrize("maker", [known.polynomial, known.delay, known.string])
def test_the_nearest(maker):
    terms, values = maker(np.random.default_rng(5), 40)
    result = pwtiar.solve_nep(terms, target=0.1 + 0.3j, count=7)
    assert mismatch(result.eigenvalues, values[np.argsort(abs(values - 0.1 - 0.3j))[:7]]) < 1e-8


def test_many_more_eigenvalues_than_unknowns():
    result = pwtiar.solve_nep([("identity", "sin(x)")], target=0, radius=70)
    assert result.converged and mismatch(result.eigenvalues, np.pi * np.arange(-22, 23)) < 1e-11


def test_more_eigenvalues_than_the_basis_holds(monkeypatch):
    from pwtiar.parallel.basis import Basis

    sizes, extend = [], Basis.extend
    monkeypatch.setattr(Basis, "extend", lambda self, v: (extend(self, v), sizes.append(self.size))[0])
    result = pwtiar.solve_nep(LINE, target=100, radius=12.5, max_basis=20)
    assert result.converged and mismatch(result.eigenvalues, np.arange(88, 113)) < 1e-7
    assert max(sizes) <= 20


@pytest.mark.parametrize(
    "options",
    [{"method": "iar"}, {"method": "tiar"}, {"extraction": "hessenberg"}, {"shift": 0.1j}, {"steps": 40}],
)
def test_the_solver_options(options):
    check(known.delay, 3, 70 if "steps" not in options else 5, 3, **options)


@pytest.mark.slow
def test_300_steps_do_not_overflow():
    terms = [(sparse.diags(np.linspace(1, 9e3, 400)), "1"), ("identity", "-sqrt(x)")]
    result = pwtiar.solve_nep(terms, target=1.2, radius=0.5, steps=300)
    assert result.steps == 300 and mismatch(result.eigenvalues, [1]) < 1e-9


@pytest.mark.slow
def test_eigenvalues_that_crowd_toward_zero():
    values = 10 ** np.linspace(-6, 3, 200)
    result = pwtiar.solve_nep([(sparse.diags(values), "1"), ("identity", "-x")], target=0, radius=1e-3)
    assert result.converged and mismatch(result.eigenvalues, values[values < 1e-3]) < 1e-14


def test_close_eigenvalues_are_not_taken_for_a_defective_one():
    result = pwtiar.solve_nep([([[1, 1], [0, 1.00001]], "1"), ("identity", "-x")], target=0, radius=2)
    assert mismatch(result.eigenvalues, [1, 1.00001]) < 1e-9


@pytest.mark.parametrize(("text", "count"), [("x**3 - 3*x**2 + 3*x - 1", 3), ("(x - 1)**5", 5)])
def test_a_multiple_root(text, count):
    result = pwtiar.solve_nep([(1, text)], target=0, radius=2)
    assert result.converged and mismatch(result.eigenvalues, [1] * count) < 1e-9


def test_a_disc_whose_square_holds_a_branch_point():
    roots = np.array([0.1, 0.2, 1, 2]) * np.exp(0.4j)
    result = pwtiar.solve_nep([(np.diag(roots), "1"), ("identity", "-sqrt(x)")], target=1 + 1j, radius=1.41)
    assert result.converged and mismatch(result.eigenvalues, roots[:3] ** 2) < 1e-10


def test_fewer_eigenvalues_than_were_asked_for():
    result = pwtiar.solve_nep([(1, "x**2 - 2")], target=0, count=5)
    assert not result.converged and "Only 2 of the 5" in str(result)
    assert mismatch(result.eigenvalues, [2**0.5, -(2**0.5)]) < 1e-12


def test_an_unreachable_tolerance_is_not_claimed():
    result = pwtiar.solve_nep(LINE, target=100, radius=0.5, tol=1e-18)
    assert not result.converged and not result.eigenvalues.size
    assert [round(candidate.value.real, 6) for candidate in result.candidates] == [100]
