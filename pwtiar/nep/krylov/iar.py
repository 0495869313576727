"""The infinite Arnoldi method: algorithm 1 of Jarlebring, Mele and Runborg, kept as the baseline."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Arnoldi
from pwtiar.nep.problem import Series
from pwtiar.parallel.direct import Solver


class Iar(Arnoldi):
    """Stores every block of every Krylov vector. Z is kept up beside them only for the extraction."""

    def __init__(self, subspace: Subspace, solver: Solver, series: Series, start: Array) -> None:
        super().__init__(subspace, solver, series, start)
        self.vectors = [subspace.basis.combine(start[None] / np.linalg.norm(start))]
        self._first = np.zeros((self.length + 1, subspace.basis.capacity), complex)
        self._first[0, : len(start)] = start / np.linalg.norm(start)

    def step(self) -> None:
        problem, k = self.subspace.problem, self.steps + 1
        with problem.monitor.phase("multiply"):
            taylor = self.vectors[-1] / self.weights[:k, None]
            rhs = self._image_of_blocks(taylor)
        new = np.vstack([self._solve(rhs), taylor * self.weights[1 : k + 1, None]])
        first = self.subspace.extend(new[0].copy())
        with problem.monitor.phase("orthogonalize"):
            column = np.zeros(k + 1, complex)
            for _ in range(2):
                h = problem.rows.comm.sum([np.vdot(old, new[: len(old)]) for old in self.vectors])
                for factor, old in zip(h, self.vectors, strict=True):
                    new[: len(old)] -= factor * old
                column[:k] += h
            column[k] = problem.rows.comm.norm(new)
            new /= column[k] or 1
            self.vectors.append(new)
        self._first[k, : len(first)] = first
        self._first[k] = (self._first[k] - column[:k] @ self._first[:k]) / (column[k] or 1)
        self._record(column)

    def first_blocks(self) -> Array:
        return self._first[:, : self.subspace.size]
