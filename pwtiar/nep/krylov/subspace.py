"""The basis Z together with the small, replicated problem Z^H M(x) Z."""

import sys
from collections.abc import Callable
from itertools import product

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.problem import Problem
from pwtiar.parallel.basis import Basis

_BATCH = 32  # projected matrices that are formed together


class Subspace:
    """The projected matrices gain a row and a column with each vector, for one allreduce."""

    def __init__(self, problem: Problem, capacity: int) -> None:
        self.problem, self.basis = problem, Basis(problem.rows, capacity)
        self.terms = np.zeros((len(problem.matrices), 0, 0), complex)
        width = len(problem.fourier_coefficients(np.zeros(problem.rows.count, complex)))
        self.moments = np.zeros((0, width), complex)  # T Z, by rows

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def complete(self) -> bool:
        """Whether Z spans everything, so that the projection is exact."""
        return self.size == self.problem.rows.size

    @property
    def room(self) -> int:
        """How many more vectors can be offered."""
        basis = self.basis
        return sys.maxsize if basis.capacity == basis.rows.size else basis.capacity - basis.size

    def extend(self, vector: Array) -> Array:
        """Collective. Take in a vector, which is overwritten, and return its coefficients."""
        return self._take_in(self.basis.extend, vector)

    def extend_many(self, vectors: Array) -> Array:
        """Collective. Likewise for each row."""
        return self._take_in(self.basis.extend_many, vectors)

    def _take_in(self, orthogonalize: Callable[[Array], Array], vectors: Array) -> Array:
        monitor, old = self.problem.monitor, self.size
        with monitor.phase("orthogonalize"):
            coefficients = orthogonalize(vectors)
        if self.size > old:
            with monitor.phase("project"):
                self._border(old)
        return coefficients

    def _border(self, old: int) -> None:
        problem, vectors, signs = self.problem, self.basis.vectors, self.problem.hermitian_signs
        new, count, size = vectors[old:], len(problem.matrices), self.size
        images = np.empty((count if signs else 2 * count, *new.shape), complex)
        for (term, matrix), (index, vector) in product(enumerate(problem.matrices), enumerate(new)):
            np.conjugate(matrix.apply(vector), out=images[term, index])
            if not signs:
                images[count + term, index] = matrix.apply_transpose(vector.conj())
        products = (images.reshape(len(images) * len(new), -1) @ vectors.T).reshape(len(images), -1)
        if signs:
            products = np.vstack([products, np.array(signs)[:, None] * products])
        sums = problem.rows.comm.sum(
            np.append(products, [problem.fourier_coefficients(vector) for vector in new])
        )
        columns, rows = sums[: products.size].reshape(2, count, len(new), size)
        terms = np.empty((count, size, size), complex)
        terms[:, :old, :old], terms[:, :, old:], terms[:, old:] = (
            self.terms,
            columns.conj().swapaxes(1, 2),
            rows,
        )
        self.terms, self.moments = (
            terms,
            np.vstack([self.moments, sums[products.size :].reshape(len(new), -1)]),
        )

    def keep(self, combinations: Array) -> None:
        """Shrink to these orthonormal rows of coefficients."""
        self.basis.rotate(combinations)
        self.terms = combinations.conj() @ self.terms @ combinations.T
        self.moments = combinations @ self.moments

    def truncate(self, size: int) -> None:
        """Forget the newest vectors."""
        self.basis.size = size
        self.terms, self.moments = self.terms[:, :size, :size], self.moments[:size]

    def image(self, functions: Array, symbols: Array, coefficients: Array) -> Array:
        """Collective. The sum over j of M_j Z coefficients[j], where M_j has the j-th row of f_t and of s.

        The small factors are contracted first, so only one long vector is formed for each A_t.
        """
        amplitudes = (symbols * (coefficients @ self.moments[: coefficients.shape[1]])).sum(axis=0)
        return self.problem.combine(self.basis.combine(functions.T @ coefficients), amplitudes)

    def images(self, functions: Array, symbols: Array, coefficients: Array) -> Array:
        """Collective. `image` for each of a stack of coefficients, with one pass over Z."""
        amplitudes = (symbols * (coefficients @ self.moments[: coefficients.shape[2]])).sum(axis=1)
        small = functions.T @ coefficients
        long = self.basis.combine(small.reshape(-1, small.shape[2])).reshape(*small.shape[:2], -1)
        return np.array([self.problem.combine(*parts) for parts in zip(long, amplitudes, strict=True)])

    def residual(self, points: Array, coefficients: Array) -> Array:
        """Collective. The sum over j of M(points[j]) Z coefficients[j]."""
        return self.image(self.problem.functions(points)[0], self.problem.symbols(points)[0], coefficients)

    def matrices(self, x: Array, size: int | None = None, derivative: bool = False) -> Array:
        """Z^H M(x) Z at each point, on the first `size` vectors; on request stacked on its derivative."""
        functions, symbols = (
            np.concatenate(both) if derivative else both[0]
            for both in (self.problem.functions(x), self.problem.symbols(x))
        )
        return self.combinations(functions, symbols, size)

    def combinations(self, functions: Array, symbols: Array, size: int | None = None) -> Array:
        """The projected matrix for each row of f_t and of s."""
        terms, moments = self.terms[:, :size, :size], self.moments[:size]
        total = (functions @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
        if moments.size:
            conjugate = moments.conj()
            for matrix, values in zip(total, symbols, strict=True):
                matrix += (conjugate * values) @ moments.T
        return total

    def slopes(self, x: Array, vectors: Array) -> Array:
        """Z^H M'(x) Z times a row of coefficients at each point. Short rows stand for a smaller Z."""
        size = vectors.shape[1]
        functions, symbols, moments = (
            self.problem.functions(x)[1],
            self.problem.symbols(x)[1],
            self.moments[:size],
        )
        total = np.einsum("pt,tip->pi", functions, self.terms[:, :size, :size] @ vectors.T)
        return total + (symbols * (vectors @ moments)) @ moments.conj().T

    def log_determinants(self, x: Array) -> Array:
        """Some branch of log det Z^H M(x) Z at each point."""
        batches = (np.linalg.slogdet(self.matrices(x[i : i + _BATCH])) for i in range(0, len(x), _BATCH))
        return np.concatenate([moduli + 1j * np.angle(signs) for signs, moduli in batches])
