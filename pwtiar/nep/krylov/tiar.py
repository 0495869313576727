"""The tensor infinite Arnoldi method: algorithm 2 of Jarlebring, Mele and Runborg."""

from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.problem import Series
from pwtiar.parallel.direct import Solver

_SMALLEST_WEIGHT = 1e-100
_BREAKDOWN = 1e-14


class Arnoldi:
    """What IAR and TIAR share. Block i of a Krylov vector is weights[i] times a Taylor coefficient."""

    def __init__(self, subspace: Subspace, solver: Solver, series: Series, start: Array) -> None:
        self.subspace, self.solver, self.series, self.start = subspace, solver, series, start
        self.length = len(series.functions) - 1
        # The paper's 1/i!, held at a floor so that no entry can overflow or vanish.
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

    def step(self) -> None:
        raise NotImplementedError

    def first_blocks(self) -> Array:
        """The coefficients in Z of each Krylov vector's first block."""
        raise NotImplementedError

    def _solve(self, rhs: Array) -> Array:
        with self.subspace.problem.monitor.phase("solve"):
            solution = self.solver.solve(rhs)
        solution *= -1
        return solution

    def _image_of_blocks(self, blocks: Array) -> Array:
        """The right-hand side of the paper's y_1, from all of y_2 ... y_{k+1} as long vectors."""
        problem, orders = self.subspace.problem, slice(1, len(blocks) + 1)
        moments = problem.rows.comm.sum([problem.moments(block) for block in blocks])
        amplitudes = (self.series.symbols[orders] * moments).sum(axis=0)
        return problem.combine(self.series.functions[orders].T @ blocks, amplitudes)

    def _record(self, column: Array) -> None:
        self.hessenberg[: len(column), self.steps] = column
        self.broke_down = not abs(column[-1]) > _BREAKDOWN * np.linalg.norm(column)
        self.sizes.append(self.subspace.size)

    def steady_values(self, lag: int) -> Array:
        """H_k's Ritz values, those first that have moved least in the last steps."""
        with np.errstate(all="ignore"):
            now, before = (
                self.series.point(1 / np.linalg.eigvals(self.hessenberg[:k, :k]))
                for k in (self.steps, max(self.steps - lag, 1))
            )
            moves = np.nan_to_num(abs(now[:, None] - before), nan=np.inf).min(axis=1)
        return now[np.argsort(moves)][: np.isfinite(moves).sum()]

    def ritz(self) -> tuple[Array, Array]:
        """The paper's extraction: values from H_k, and a row of coefficients in Z for each."""
        values, vectors = np.linalg.eig(self.hessenberg[: self.steps, : self.steps])
        with np.errstate(all="ignore"):
            points = self.series.point(1 / values)
        finite = np.isfinite(points)
        return points[finite], vectors.T[finite] @ self.first_blocks()[: self.steps]


class Tiar(Arnoldi):
    """With `lean`, only the needed combinations of y_2 ... y_{k+1} are formed: the paper's WTIAR."""

    def __init__(
        self,
        subspace: Subspace,
        solver: Solver,
        series: Series,
        start: Array,
        lean: bool,
        shared: bool = False,
    ) -> None:
        """`shared` says that other runs extend Z too."""
        super().__init__(subspace, solver, series, start)
        self.lean = lean
        width = min(1 << 30 if shared else subspace.size + self.length, subspace.basis.capacity)
        self.depth = min(series.degree or self.length + 1, self.length + 1)
        self.tensor = np.zeros((self.length + 1, self.depth, width), complex)  # vector, block, column of Z
        self.tensor[0, 0, : len(start)] = start / np.linalg.norm(start)

    def step(self) -> None:
        subspace, monitor, k = self.subspace, self.subspace.problem.monitor, self.steps + 1
        used = min(k, self.depth)
        taylor = self.tensor[k - 1, :used, : subspace.size] / self.weights[:used, None]
        with monitor.phase("multiply"):
            if self.lean:
                rhs = subspace.image(
                    self.series.functions[1 : used + 1], self.series.symbols[1 : used + 1], taylor
                )
            else:
                rhs = self._image_of_blocks(subspace.basis.combine(taylor))
        first = subspace.extend(self._solve(rhs))
        with monitor.phase("orthogonalize"):
            new = self.tensor[k, : k + 1]
            new[0, : len(first)] = first
            new[1:, : taylor.shape[1]] = taylor[: len(new) - 1] * self.weights[1 : len(new), None]
            self._record(self._orthonormalize(new.reshape(-1), k))

    def _orthonormalize(self, new: Array, k: int) -> Array:
        """Rank 0's result stands everywhere, or unlike BLAS would let the replicas drift apart."""
        comm, column = self.subspace.problem.rows.comm, np.zeros(k + 1, complex)
        if comm.rank == 0:
            earlier = self.tensor.reshape(len(self.tensor), -1)[:k, : len(new)]
            for _ in range(2):
                h = (earlier @ new.conj()).conj()
                new -= h @ earlier
                column[:k] += h
            column[k] = np.linalg.norm(new)
            new /= column[k] or 1
        message = comm.broadcast(np.append(column, new))
        new[:] = message[k + 1 :]
        return message[: k + 1]

    def first_blocks(self) -> Array:
        return self.tensor[:, 0, : self.subspace.size]

    def state(self) -> dict[str, Any]:
        used = self.steps + 1
        return {
            "tensor": self.tensor[:used, :used, : self.subspace.size],
            "hessenberg": self.hessenberg,
            "sizes": self.sizes,
            "broke_down": self.broke_down,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.tensor[tuple(map(slice, state["tensor"].shape))] = state["tensor"]
        self.hessenberg, self.sizes, self.broke_down = (
            state["hessenberg"],
            state["sizes"],
            state["broke_down"],
        )
