"""The distributed orthonormal basis Z."""

from collections.abc import Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.parallel.partition import Partition

_ROUNDING = 1e-14
_ROTATION_CHUNK = 1 << 14
_FEW_ROWS = 6  # BLAS repacks Z for a product of matrices, which pays only for more rows than this


def _each(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, for a matrix as large as Z."""
    if rows.ndim == 1 or len(rows) > _FEW_ROWS:
        return rows @ matrix
    products = np.empty((len(rows), matrix.shape[1]), complex)
    for row, product in zip(rows, products, strict=True):
        np.matmul(row, matrix, out=product)
    return products


class Basis:
    """Holds this rank's rows of Z, one vector after another. Coefficients are the same on every rank."""

    def __init__(self, rows: Partition, capacity: int) -> None:
        self.rows, self.capacity = rows, min(capacity, rows.size)
        self.size = 0
        self._store = np.empty((self.capacity, rows.count), complex)  # pages count only once they are used

    @property
    def vectors(self) -> Array:
        return self._store[: self.size]

    def reserve(self, capacity: int) -> None:
        """Make room for at least this many vectors; Z may be emptied."""
        if self.capacity < min(capacity, self.rows.size):
            self.capacity, self.size = min(capacity, self.rows.size), 0
            self._store = np.empty((self.capacity, self.rows.count), complex)

    def load(self, vectors: Sequence[Array]) -> None:
        self.size = len(vectors)
        for place, vector in zip(self._store, vectors, strict=False):
            place[:] = vector

    def combine(self, coefficients: Array) -> Array:
        """Z times each row of coefficients."""
        return _each(coefficients, self._store[: coefficients.shape[-1]])

    def extend(self, vector: Array) -> Array:
        """Add a vector's new direction, if it has one, and return its coefficients. Overwrites `vector`.

        Classical Gram-Schmidt, always twice: two allreduces, and no choice on which ranks could differ.
        """
        first, before = self._subtract(vector)
        second, between = self._subtract(vector)
        after = max(between**2 - float(np.vdot(second, second).real), 0.0) ** 0.5
        if self.size == self.rows.size or not after > max(0.5 * between, _ROUNDING * before):
            return first + second
        np.multiply(vector, 1 / after, out=self._store[self.size])
        self.size += 1
        return np.append(first + second, after)

    def extend_many(self, vectors: Array) -> Array:
        """Like `extend` for each row, with the products in blocks. Z must be far from spanning everything."""
        old, block, mixture = self.size, vectors, np.eye(len(vectors))
        known = np.zeros((len(vectors), old), complex)  # vectors = known Z + mixture block
        for _ in range(2):
            shares = self.rows.comm.sum(_each(block.conj(), self.vectors.T)).conj()
            own, rows = Basis(self.rows, len(block)), np.zeros((len(block),) * 2, complex)
            rest: Array = block - _each(shares, self.vectors)
            for row, vector in zip(rows, rest, strict=True):
                coefficients = own.extend(vector)
                row[: len(coefficients)] = coefficients
            known, mixture, block = known + mixture @ shares, mixture @ rows[:, : own.size], own.vectors
        self.size = old + len(block)
        self._store[old : self.size] = block
        return np.hstack([known, mixture])

    def _subtract(self, vector: Array) -> tuple[Array, float]:
        conjugate = vector.conj()
        sums = self.rows.comm.sum(np.append(self.vectors @ conjugate, conjugate @ vector)).conj()
        if self.size:
            vector -= np.matmul(sums[:-1], self.vectors, out=conjugate)
        return sums[:-1], float(np.sqrt(sums[-1].real))

    def rotate(self, coefficients: Array) -> None:
        """Replace Z in place by the combinations in these orthonormal rows."""
        count = len(coefficients)
        for start in range(0, self.rows.count, _ROTATION_CHUNK):
            part = self._store[:, start : start + _ROTATION_CHUNK]
            part[:count] = coefficients @ part[: self.size]
        self.size = count
