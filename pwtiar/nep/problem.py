"""What the eigensolver asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pwtiar.arrays import Array
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.series import Series, cauchy_series
from pwtiar.parallel.direct import Solver
from pwtiar.parallel.partition import Partition

__all__ = ["Operator", "Problem", "Series"]


class Operator(Protocol):
    """A distributed linear map; both products are collective and return a new array."""

    def apply(self, vector: Array) -> Array: ...

    def apply_transpose(self, vector: Array) -> Array: ...


class Problem(ABC):
    """M(x) = sum of f_t(x) A_t, plus T^H diag(s(x)) T for a short, wide T, which is empty by default."""

    rows: Partition
    matrices: Sequence[Operator]
    monitor: Monitor
    branch_points: Array = np.empty(0, complex)
    poles: Array = np.empty(0, complex)  # of the f_t in the boxes that are searched, as often as their order
    hermitian_signs: Sequence[int] | None = None  # where known, the signs for which A_t^H = sign A_t

    @abstractmethod
    def functions(self, x: Array) -> tuple[Array, Array]:
        """The f_t and their derivatives, a row for each point."""

    @abstractmethod
    def factorize(self, shift: complex) -> Solver:
        """Collective. Raises SingularError at an eigenvalue."""

    def log_determinants(self, points: Array) -> Array:
        """Collective. Some branch of log det M at each point, the same on all ranks. Only `confirm` asks."""
        raise NotImplementedError

    def series(self, shift: complex, order: int, reach: float = 1.0) -> Series:
        """The Taylor series that the Arnoldi method works on, for eigenvalues within `reach` of the shift."""

        def coefficients(x: Array) -> Array:
            without_poles = np.prod((x[:, None] - self.poles) / (shift - self.poles), axis=1, keepdims=True)
            return without_poles * np.hstack([self.functions(x)[0], self.symbols(x)[0]])

        table, radius = self.rows.comm.decide(
            lambda: cauchy_series(coefficients, shift, order, reach, self.branch_points)
        )
        degree = int(np.flatnonzero(table.any(axis=1)).max(initial=1))
        functions, symbols = np.hsplit(table, [len(self.matrices)])
        return Series(functions, symbols, lambda t: shift + radius * t, degree if degree < order else None)

    def symbols(self, x: Array) -> tuple[Array, Array]:
        """s and its derivative, a row for each point."""
        return (np.empty((len(x), 0), complex),) * 2

    def fourier_coefficients(self, vector: Array) -> Array:
        """This rank's share of T vector; the shares add up."""
        return np.empty(0, complex)

    def fourier_adjoint(self, amplitudes: Array, total: Array) -> Array:
        """Add T^H amplitudes to `total`, and return it."""
        return total

    def shift_for(self, box: Box) -> complex:
        """A good shift for finding everything in a box: near its centre, but on no line of symmetry."""
        return box.center + (0.013 + 0.007j) * box.diameter

    def shift_near(self, value: complex, offset: float) -> complex:
        """A shift about `offset` from an eigenvalue."""
        return value - offset

    def source(self, seed: int) -> Array:
        """A random right-hand side that excites every eigenvector, whatever the partition."""
        return self.rows.random(seed)

    def combine(self, vectors: Sequence[Array] | Array, amplitudes: Array) -> Array:
        """Collective. The sum of A_t vectors[t], plus T^H amplitudes."""
        total = np.zeros(self.rows.count, complex)
        for matrix, vector in zip(self.matrices, vectors, strict=True):
            total += matrix.apply(vector)
        return self.fourier_adjoint(amplitudes, total)

    def apply(self, x: complex, vector: Array, derivative: bool = False) -> Array:
        """Collective. M(x) vector, or M'(x) vector."""
        point = np.array([x])
        return self.product(self.functions(point)[derivative][0], self.symbols(point)[derivative][0], vector)

    def product(self, functions: Array, symbols: Array, vector: Array) -> Array:
        """Collective. The product with the matrix that has these f_t and s."""
        total = np.zeros(self.rows.count, complex)
        for matrix, factor in zip(self.matrices, functions, strict=True):
            product = matrix.apply(vector)
            product *= factor
            total += product
        return self.fourier_adjoint(symbols * self.rows.comm.sum(self.fourier_coefficients(vector)), total)
