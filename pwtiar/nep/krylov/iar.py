"""The infinite Arnoldi method, IAR: algorithm 1 of Jarlebring, Mele and Runborg, kept as the baseline.

IAR is Arnoldi's method on an operator of infinite dimension, whose eigenvalues are the reciprocals of those
of M. The k-th Krylov vector has k blocks of length n, so k steps take memory for n k^2 / 2 numbers.

Reference: E. Jarlebring, W. Michiels and K. Meerbergen, A linear eigenvalue algorithm for the nonlinear
eigenvalue problem, Numer. Math. 122 (2012).
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.krylov.arnoldi import Arnoldi
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.series import Series
from pwtiar.parallel.direct import Solver


class Iar(Arnoldi):
    """Stores every block of every column of Q_k. Z is kept up beside them only for the extraction."""

    def __init__(self, subspace: Subspace, solver: Solver, series: Series, start: Array) -> None:
        super().__init__(subspace, solver, series, start)
        # Step 1: Q_1 = x_1 / |x_1|.
        self.q = [subspace.basis.combine(start[None] / np.linalg.norm(start))]
        # The coefficients in Z of the first block of each column.
        self._first = np.zeros((self.length + 1, subspace.basis.capacity), complex)
        self._first[0, : len(start)] = start / np.linalg.norm(start)

    def step(self) -> None:
        comm = self.problem.rows.comm
        monitor = self.problem.monitor
        k = self.steps + 1
        # Steps 2 to 4: y_j = q_{j-1,k} / (j - 1), then y_1, and y = vec(y_1 ... y_{k+1}).
        with monitor.phase("multiply"):
            taylor = self.q[-1] / self.weights[:k, None]
            rhs = self._derivative_sum(taylor)
        y = np.vstack([self._y_1(rhs), taylor * self.weights[1 : k + 1, None]])
        t = self.subspace.extend(y[0].copy())
        with monitor.phase("orthogonalize"):
            # Steps 5 to 7: h = Q_k^H y and y = y - Q_k h, twice.
            h = np.zeros(k, complex)
            for _ in range(2):
                overlaps = comm.sum([np.vdot(q, y[: len(q)]) for q in self.q])
                for factor, q in zip(overlaps, self.q, strict=True):
                    y[: len(q)] -= factor * q
                h += overlaps
            # Steps 8 to 11: beta = |y| and q_{k+1} = y / beta expand H_k and Q_k.
            beta = comm.norm(y)
            y /= beta or 1
            self.q.append(y)
        self._expand_hessenberg(np.append(h, beta))
        # The first block undergoes the same Gram-Schmidt step, on its coefficients.
        self._first[k, : len(t)] = t
        self._first[k] = (self._first[k] - h @ self._first[:k]) / (beta or 1)

    def first_blocks(self) -> Array:
        return self._first[:, : self.subspace.size]
