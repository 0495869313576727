"""IAR, TIAR and WTIAR against each other, and against algorithm 1 written out with dense matrices."""

import math
from contextlib import contextmanager

import numpy as np
import pytest
from references import VALUES, mismatch, numbers

import pwtiar
from pwtiar.fem.grid import Grid, schur_solver
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.monitor import Monitor
from pwtiar.nep.krylov.iar import Iar
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Tiar, Wtiar, tiar
from pwtiar.parallel.comm import Comm

SHIFT = -3 - np.pi * 1j
METHODS = {"iar": Iar, "tiar": Tiar, "wtiar": Wtiar}


@contextmanager
def tausch(nx, comm):
    grid = Grid(pwtiar.load_case("tausch").guide(), nx, nx + 1, schur_solver)
    with WaveguideOperator(grid, comm, Monitor()) as operator:
        yield operator.on("decaying", SHIFT)


def run(problem, method, steps, each=lambda: None):
    subspace = Subspace(problem, steps + 1)
    with problem.factorize(SHIFT) as solver:
        start = subspace.extend(problem.rows.random(1))
        arnoldi = METHODS[method](subspace, solver, problem.series(SHIFT, steps), start)
        while not arnoldi.exhausted:
            arnoldi.step()
            each()
    return arnoldi


def dense(problem, gamma):
    return np.array([problem.apply(gamma, unit) for unit in np.eye(problem.rows.size, dtype=complex)]).T


def papers_hessenberg(problem, steps):
    """Algorithm 1 as printed, with derivatives from a Cauchy integral of the transformed matrix."""
    circle = 0.5 * np.exp(2j * np.pi * np.arange(48) / 48)
    samples = [(1 - t) ** 2 * dense(problem, (SHIFT + t * np.conj(SHIFT)) / (1 - t)) for t in circle]
    taylor = np.fft.fft(samples, axis=0) / 48
    derivatives = [taylor[i] * 2**i * math.factorial(i) for i in range(steps + 1)]
    basis = np.zeros((steps + 1, steps + 1, problem.rows.size), complex)
    basis[0, 0] = problem.rows.random(1) / np.linalg.norm(problem.rows.random(1))
    hessenberg = np.zeros((steps + 1, steps), complex)
    for k in range(1, steps + 1):
        y = basis[k]
        y[1 : k + 1] = basis[k - 1, :k] / np.arange(1, k + 1)[:, None]
        y[0] = -np.linalg.solve(derivatives[0], sum(derivatives[i] @ y[i] for i in range(1, k + 1)))
        for j in range(k):
            hessenberg[j, k - 1] = np.vdot(basis[j], y)
            y -= hessenberg[j, k - 1] * basis[j]
        hessenberg[k, k - 1] = np.linalg.norm(y)
        y /= hessenberg[k, k - 1]
    return hessenberg


def test_all_methods_give_the_papers_hessenberg_matrix():
    with tausch(4, Comm()) as problem:
        expected = papers_hessenberg(problem, 8)
        for method in METHODS:
            assert abs(run(problem, method, 8).hessenberg - expected).max() < 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_all_methods_converge_to_the_same_modes(method):
    result = pwtiar.solve("tausch", nx=20, nz=21, method=method)
    assert (
        mismatch([mode.gamma for mode in result.modes], numbers(VALUES["tausch_grid"]["gamma"]["20x21"]))
        < 2e-9
    )


def test_plain_tiar_gives_a_mode_beside_its_shift():
    truth = numbers(VALUES["tausch_grid"]["gamma"]["20x21"])[0]
    with tausch(20, Comm()) as problem:
        values, vectors = tiar(problem, truth - 0.02, 15)
        assert abs(values[0] - truth) < 2e-9
        assert np.linalg.norm(problem.apply(values[0], vectors[0])) < 1e-8 * np.linalg.norm(vectors[0])


def test_the_subspace_holds_an_orthonormal_basis_and_the_projection():
    with tausch(6, Comm()) as problem:
        subspace = run(problem, "wtiar", 25).subspace
        z, gamma = subspace.basis.vectors.T, -0.4 - 2j
        assert abs(z.conj().T @ z - np.eye(26)).max() < 1e-14
        assert (
            abs(subspace.matrices(np.array([gamma]))[0] - z.conj().T @ dense(problem, gamma) @ z).max()
            < 1e-13
        )


def test_a_long_run_on_few_unknowns_ends_cleanly():
    with tausch(4, Comm()) as problem, np.errstate(over="raise", invalid="raise"):
        arnoldi = run(problem, "wtiar", 300)
    assert arnoldi.steps > 171 and arnoldi.subspace.size == 30
    assert np.isfinite(arnoldi.hessenberg).all()


def test_300_steps_do_not_overflow():
    with np.errstate(over="raise"):
        result = pwtiar.solve("tausch", nx=20, nz=21, steps=300, shift=SHIFT)
    assert result.steps == 300
    assert (
        mismatch([mode.gamma for mode in result.modes], numbers(VALUES["tausch_grid"]["gamma"]["20x21"]))
        < 2e-9
    )


def reductions_of_each_step(nx, comm):
    counts = []
    with tausch(nx, comm) as problem:
        run(problem, "wtiar", 30, lambda: counts.append(comm.reductions))
    return set(np.diff(counts))


@pytest.mark.mpi(min_size=2)
def test_reductions_grow_neither_with_k_nor_with_n():
    small, large = (reductions_of_each_step(nx, Comm.of()) for nx in (10, 40))
    assert len(small) == 1 and small == large


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("method", METHODS)
def test_the_hessenberg_matrix_is_replicated_and_the_same_as_on_one_rank(method):
    comm = Comm.of()
    with tausch(8, comm) as spread, tausch(8, Comm()) as whole:
        arnoldi = run(spread, method, 10)
        assert arnoldi.subspace.basis.vectors.shape[1] < whole.rows.size
        assert np.array_equal(arnoldi.hessenberg, comm.share(arnoldi.hessenberg))
        assert abs(arnoldi.hessenberg - run(whole, method, 10).hessenberg).max() < 1e-9
