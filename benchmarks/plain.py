"""The unit of time T: the paper's recipe in serial SciPy, with nothing added.

    python benchmarks/plain.py [NX]

Assembly, the Schur complement by splu with MMD_AT_PLUS_A, and 100 WTIAR steps on one BLAS thread.
"""

import sys
import time

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, circulant
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import pwtiar
from pwtiar.fem.grid import Grid
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm

SHIFT, STEPS = -3 - np.pi * 1j, 100


def schur_solve(problem, nz):
    matrix = sum(SHIFT**power * term.local() for power, term in enumerate(problem.matrices))
    inner, outer = np.arange(nz, matrix.shape[0] - nz), np.r_[:nz, -nz:0]
    maps = [circulant(np.fft.ifft(s)) / nz for s in problem.symbols(np.array([SHIFT]))[0].reshape(2, nz)]
    inverse = sparse.csr_array(np.linalg.inv(matrix[outer][:, outer].toarray() + block_diag(*maps)))
    right, below = matrix[inner][:, outer], matrix[outer][:, inner]
    lu = splu((matrix[inner][:, inner] - right @ inverse @ below).tocsc(), "MMD_AT_PLUS_A")

    def solve(rhs):
        x = np.empty_like(rhs)
        x[inner] = lu.solve(rhs[inner] - right @ (inverse @ rhs[outer]))
        x[outer] = inverse @ (rhs[outer] - below @ x[inner])
        return x

    return solve


def gram_schmidt(basis, vector):
    coefficients = 0
    for _ in range(2):
        part = (basis @ vector.conj()).conj()
        vector, coefficients = vector - part @ basis, coefficients + part
    norm = np.linalg.norm(vector)
    return vector / norm, np.append(coefficients, norm)


def ritz_values(nx):
    grid = Grid(pwtiar.load_case("tausch").guide(), nx, nx + 1)
    problem = WaveguideOperator(grid, Comm(), Monitor()).on("decaying", SHIFT)
    solve, series = schur_solve(problem, nx + 1), problem.series(SHIFT, STEPS)
    z, tensor = np.empty((STEPS + 1, problem.rows.size), complex), np.zeros((STEPS + 1,) * 3, complex)
    weights = 1 / np.cumprod(np.append(1.0, np.arange(1, STEPS + 1)))[:, None]
    hessenberg, moments = np.zeros((STEPS + 1, STEPS), complex), []
    z[0], tensor[0, 0, 0] = gram_schmidt(z[:0], problem.rows.random(0))[0], 1
    for k in range(1, STEPS + 1):
        moments.append(problem.fourier_coefficients(z[k - 1]))
        taylor = tensor[k - 1, :k, :k] / weights[:k]
        amplitudes = (series.symbols[1 : k + 1] * (taylor @ moments)).sum(axis=0)
        rhs = problem.combine(series.functions[1 : k + 1][:2].T @ (taylor[:2] @ z[:k]), amplitudes)
        z[k], tensor[k, 0, : k + 1] = gram_schmidt(z[:k], -solve(rhs))
        tensor[k, 1 : k + 1, :k] = taylor * weights[1 : k + 1]
        new, hessenberg[: k + 1, k - 1] = gram_schmidt(tensor[:k].reshape(k, -1), tensor[k].ravel())
        tensor[k] = new.reshape(STEPS + 1, -1)
    return series.point(1 / np.linalg.eigvals(hessenberg[:-1]))


def measure(nx=640):
    """Seconds, and the Ritz values."""
    with threadpool_limits(1):
        start = time.perf_counter()
        found = ritz_values(nx)
        return time.perf_counter() - start, found


if __name__ == "__main__":
    print(f"T = {measure(*map(int, sys.argv[1:]))[0]:.1f} s")
