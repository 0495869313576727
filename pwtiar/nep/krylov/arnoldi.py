"""What the two algorithms of Jarlebring, Mele and Runborg share: y_1, the matrix H_k and its Ritz values.

The paper's blocks carry factorials, which overflow at 171. Here block i of a Krylov vector is weights[i]
times a Taylor coefficient, and the weights are the paper's 1/i! for as long as that is safe.

Reference: E. Jarlebring, G. Mele and O. Runborg, The waveguide eigenvalue problem and the tensor infinite
Arnoldi method, SIAM J. Sci. Comput. 39 (2017).
"""

from abc import ABC, abstractmethod

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.series import Series
from pwtiar.parallel.direct import Solver

_SMALLEST_WEIGHT = 1e-100  # its square must not underflow
_BREAKDOWN = 1e-14  # a smaller beta, relative to its column, is rounding


class Arnoldi(ABC):
    """One run at one shift, of as many steps as the series has orders. Every step is collective.

    `solver` solves with M at the shift, and `start` holds the coefficients of x_1 in the subspace's Z.
    """

    width = 1  # vectors that a step adds

    def __init__(self, subspace: Subspace, solver: Solver, series: Series, start: Array) -> None:
        self.subspace = subspace
        self.problem = subspace.problem
        self.solver = solver
        self.series = series
        self.start = start
        self.starts = start  # all start vectors, as the constructor takes them
        self.length = len(series.functions) - 1
        log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, self.length + 1))))
        self.weights = np.exp(np.maximum(-log_factorials, np.log(_SMALLEST_WEIGHT)))
        self.hessenberg = np.zeros((self.length + 1, self.length), complex)
        self.sizes = [subspace.size]  # of Z, after each step
        self.broke_down = False
        self.solve_tol: float | None = None  # lets an iterative solver stop before it has all digits

    @property
    def steps(self) -> int:
        return len(self.sizes) - 1

    @property
    def exhausted(self) -> bool:
        return self.steps == self.length or self.broke_down

    @abstractmethod
    def step(self) -> None:
        """Make one pass of the algorithm's loop over k."""

    @abstractmethod
    def first_blocks(self) -> Array:
        """Return the coefficients in Z of each Krylov vector's first block."""

    def _derivative_sum(self, blocks: Array) -> Array:
        """Return the sum over i of M^(i)(0) y_{i+1}, from the long vectors y_2 ... y_{k+1}, each times i!."""
        problem = self.problem
        orders = slice(1, len(blocks) + 1)
        fourier = problem.rows.comm.sum([problem.fourier_coefficients(block) for block in blocks])
        amplitudes = (self.series.symbols[orders] * fourier).sum(axis=0)
        return problem.combine(self.series.functions[orders].T @ blocks, amplitudes)

    def _y_1(self, derivative_sum: Array) -> Array:
        """Return y_1 = -M(0)^-1 times the sum over i of M^(i)(0) y_{i+1}."""
        with self.problem.monitor.phase("solve"):
            if self.solve_tol is None:
                solution = self.solver.solve(derivative_sum)
            else:
                solution = self.solver.solve_roughly(derivative_sum, self.solve_tol)
        solution *= -1
        return solution

    def _expand_hessenberg(self, column: Array) -> None:
        """Add the column (h, beta) to H_k."""
        self.hessenberg[: len(column), self.steps] = column
        self.broke_down = not abs(column[-1]) > _BREAKDOWN * np.linalg.norm(column)
        self.sizes.append(self.subspace.size)

    def ritz(self) -> tuple[Array, Array]:
        """Return the Ritz values, and a row of coefficients in Z for each.

        These are the last two steps of both algorithms: an eigenvalue mu of H_k gives the root t = 1 / mu.
        """
        mu, vectors = np.linalg.eig(self.hessenberg[: self.steps, : self.steps])
        with np.errstate(all="ignore"):
            points = self.series.point(1 / mu)
        finite = np.isfinite(points)
        return points[finite], vectors.T[finite] @ self.first_blocks()[: self.steps]
