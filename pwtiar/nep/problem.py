"""What the eigensolver asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwtiar.arrays import Array
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.parallel.direct import Solver
from pwtiar.parallel.partition import Partition

_INSIDE, _ALIASING = 0.9, 400  # 0.9 ** 400 is below rounding


class Operator(Protocol):
    """A distributed linear map; both products are collective and return a new array."""

    def apply(self, vector: Array) -> Array: ...

    def apply_transpose(self, vector: Array) -> Array: ...


@dataclass(frozen=True)
class Series:
    """Taylor coefficients, one order a row, of a scalar multiple of M(point(t)) about t = 0.

    They hold no factorials, and t is scaled so that they do not overflow.
    """

    functions: Array
    symbols: Array
    point: Callable[[Array], Array]
    degree: int | None = None  # of a polynomial, whose Krylov vectors need only this many blocks


class Problem(ABC):
    """M(x) = sum of f_t(x) A_t, plus T^H diag(s(x)) T for a short, wide T, which is empty by default."""

    rows: Partition
    matrices: Sequence[Operator]
    monitor: Monitor
    branch_points: Array = np.empty(0, complex)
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

    def series(self, shift: complex, order: int) -> Series:
        """The Taylor series on the largest disc that is free of singularities."""
        return self._cauchy_series(shift, order, abs(shift) or 1)

    def _cauchy_series(self, shift: complex, order: int, reach: float) -> Series:
        """By Cauchy's formula, on a circle of radius `reach` or just within the nearest singularity."""
        radius = min(reach, _INSIDE * abs(self.branch_points - shift).min(initial=np.inf))
        count = 1 << int(max(order + 1, _ALIASING).bit_length())
        circle = shift + radius * np.exp(2j * np.pi * np.arange(count) / count)
        functions, symbols = (
            np.fft.fft(values[0], axis=0, norm="forward")[: order + 1]
            for values in (self.functions(circle), self.symbols(circle))
        )
        return Series(functions, symbols, lambda t: shift + radius * t)

    def symbols(self, x: Array) -> tuple[Array, Array]:
        """s and its derivative, a row for each point."""
        return (np.empty((len(x), 0), complex),) * 2

    def moments(self, vector: Array) -> Array:
        """This rank's share of T vector; the shares add up."""
        return np.empty(0, complex)

    def adjoint_moments(self, amplitudes: Array, total: Array) -> Array:
        """Add T^H amplitudes to `total`, and return it."""
        return total

    def shift_for(self, box: Box) -> complex:
        """A good shift for finding everything in a box."""
        return box.center + (0.013 + 0.007j) * box.diameter

    def series_for(self, box: Box, shift: complex, order: int) -> Series:
        """The series, with t scaled for a search of this box."""
        if type(self).series is Problem.series:
            return self._cauchy_series(shift, order, box.diameter)
        return self.series(shift, order)

    def outline(self, box: Box, count: int) -> Array:
        """About `count` points round what is sought in a box."""
        return box.outline(count)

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
        return self.adjoint_moments(amplitudes, total)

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
        return self.adjoint_moments(symbols * self.rows.comm.sum(self.moments(vector)), total)
