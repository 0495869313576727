"""What the two algorithms of Jarlebring, Mele and Runborg share: y_1, the matrix H_k and its Ritz values.

The paper's blocks carry factorials, which overflow at 171. Here block i of a Krylov vector is weights[i]
times a Taylor coefficient, and the weights are the paper's 1/i! for as long as that is safe.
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
        self.subspace, self.solver, self.series, self.start = subspace, solver, series, start
        self.starts = start  # as the constructor takes them
        self.problem, self.length = subspace.problem, len(series.functions) - 1
        logarithms = np.append(0, -np.cumsum(np.log(np.arange(1, self.length + 1))))
        self.weights = np.exp(np.maximum(logarithms, np.log(_SMALLEST_WEIGHT)))
        self.hessenberg = np.zeros((self.length + 1, self.length), complex)
        self.sizes = [subspace.size]  # of Z, after each step
        self.broke_down = False

    @property
    def steps(self) -> int:
        return len(self.sizes) - 1

    @property
    def exhausted(self) -> bool:
        return self.steps == self.length or self.broke_down

    @abstractmethod
    def step(self) -> None:
        """One pass of the algorithm's loop over k."""

    @abstractmethod
    def first_blocks(self) -> Array:
        """The coefficients in Z of each Krylov vector's first block."""

    def _derivative_sum(self, blocks: Array) -> Array:
        """The sum over i of M^(i)(0) y_{i+1}, from the long vectors y_2 ... y_{k+1}, each times i!."""
        problem, orders = self.problem, slice(1, len(blocks) + 1)
        moments = problem.rows.comm.sum([problem.fourier_coefficients(block) for block in blocks])
        amplitudes = (self.series.symbols[orders] * moments).sum(axis=0)
        return problem.combine(self.series.functions[orders].T @ blocks, amplitudes)

    def _y_1(self, derivative_sum: Array) -> Array:
        """y_1 = -M(0)^-1 times the sum over i of M^(i)(0) y_{i+1}."""
        with self.problem.monitor.phase("solve"):
            solution = self.solver.solve(derivative_sum)
        solution *= -1
        return solution

    def _expand_hessenberg(self, column: Array) -> None:
        """H_k gains the column (h, beta)."""
        self.hessenberg[: len(column), self.steps] = column
        self.broke_down = not abs(column[-1]) > _BREAKDOWN * np.linalg.norm(column)
        self.sizes.append(self.subspace.size)

    def ritz(self) -> tuple[Array, Array]:
        """The last two steps of both algorithms: 1/mu for H_k's eigenvalues mu, and coefficients in Z."""
        mu, vectors = np.linalg.eig(self.hessenberg[: self.steps, : self.steps])
        with np.errstate(all="ignore"):
            points = self.series.point(1 / mu)
        finite = np.isfinite(points)
        return points[finite], vectors.T[finite] @ self.first_blocks()[: self.steps]
