"""M(x) = sum of f_i(x) A_i, as the eigensolver sees it."""

import copy
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import SingularError
from pwtiar.monitor import Monitor
from pwtiar.nep.problem import Operator, Problem
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.region import Region, padding
from pwtiar.nep.split.terms import Terms
from pwtiar.parallel.direct import Solver

_STEP = 1e-5  # relative, of the difference quotients; their error is its eighth power, and rounding over it
_LEAST_STEP = 1e-12  # of |x|, whose own rounding spoils shorter ones
_CIRCLE = np.exp(2j * np.pi * np.arange(8) / 8)
_SYMMETRIC = 1e-15  # relative mismatch of a product with a matrix and with its transpose
_SINGULAR = 0.03  # iterative refinement changes a solution by more only if rounding decides it


class _Scaled:
    """diag(left) A diag(right)."""

    def __init__(self, matrix: Operator, left: Array, right: Array) -> None:
        self._matrix, self._left, self._right = matrix, left, right

    def apply(self, vector: Array) -> Array:
        return self._left * self._matrix.apply(self._right * vector)

    def apply_transpose(self, vector: Array) -> Array:
        return self._right * self._matrix.apply_transpose(self._left * vector)


class _ScaledSolver(Solver):
    def __init__(self, solver: Solver, left: Array, right: Array) -> None:
        self.comm, self._solver, self._left, self._right = solver.comm, solver, left, right

    def solve(self, rhs: Array) -> Array:
        return self._solver.solve(rhs / self._left) / self._right

    def solve_transpose(self, rhs: Array) -> Array:
        return self._solver.solve_transpose(rhs / self._right) / self._left

    def solve_many(self, rhs: Array, transpose: bool = False) -> Array:
        first, last = (self._right, self._left) if transpose else (self._left, self._right)
        return self._solver.solve_many(rhs / first, transpose) / last

    def close(self) -> None:
        self._solver.close()


class SplitProblem(Problem):
    """Rows and columns are balanced for the first region: a projection would lose the small ones."""

    def __init__(self, terms: Terms, formulas: Formulas, region: Region, monitor: Monitor) -> None:
        """Collective. Raises InputError if a cut meets the region."""
        self.terms, self.formulas, self.monitor = terms, formulas, monitor
        self.rows, self.comm, self.matrices = terms.rows, terms.comm, terms.matrices
        self._enter(region)
        typical = np.nanmedian(abs(formulas(self.box.outline(12))), axis=0)
        self._scales = terms.balance(self.comm.broadcast(typical))
        if self._scales is not None:
            self.matrices = [_Scaled(matrix, *self._scales) for matrix in terms.matrices]
        signs = [self._symmetry(matrix, conjugate=True) for matrix in self.matrices]
        self.hermitian_signs = signs if all(signs) else None
        self._regular = False  # whether some shift has shown that det M is not zero everywhere

    def _enter(self, region: Region) -> None:
        pad, self.poles = self.comm.decide(lambda: padding(self.formulas, region))
        self.region, self.box = region, region.box.padded(pad)

    def within(self, region: Region) -> "SplitProblem":
        """Collective. The same problem, with the same balance, in another region."""
        other = copy.copy(self)
        other._enter(region)
        return other

    def _symmetry(self, matrix: Operator, conjugate: bool) -> int:
        """1 if a matrix equals its transpose, or its adjoint; -1 if it is minus that; otherwise 0."""
        vector, mirror = self.rows.random(0), np.conj if conjugate else np.asarray
        image, other = matrix.apply(vector), mirror(matrix.apply_transpose(mirror(vector)))
        limit = _SYMMETRIC * self.comm.norm(image)
        return next((sign for sign in (1, -1) if self.comm.norm(image - sign * other) <= limit), 0)

    @cached_property
    def symmetric(self) -> bool:
        """Collective. Whether M is its own transpose."""
        return all(self._symmetry(matrix, conjugate=False) == 1 for matrix in self.matrices)

    def functions(self, x: Array) -> tuple[Array, Array]:
        """The derivatives are Cauchy integrals on eight points, so that any function will do."""
        to_pole = abs(x[:, None] - self.poles).min(axis=1, initial=self.box.diameter)
        steps = np.maximum(_STEP * np.minimum(self.box.magnitude(x), to_pole), _LEAST_STEP * abs(x))
        values = self.formulas(x + np.append(0, _CIRCLE)[:, None] * steps)
        with np.errstate(all="ignore"):
            return values[0], np.tensordot(_CIRCLE[:4].conj(), values[1:5] - values[5:], 1) / (
                8 * steps[:, None]
            )

    def factorize(self, shift: complex) -> Solver:
        solver = self.terms.factorize(shift, self.formulas(shift))
        solver = solver if self._scales is None else _ScaledSolver(solver, *self._scales)
        if not self._regular:
            rhs = self.rows.random(0)
            solution = solver.solve(rhs)
            change = solver.solve(rhs - self.apply(shift, solution))
            if not self.comm.norm(change) < _SINGULAR * self.comm.norm(solution):
                solver.close()
                raise SingularError("rounding alone decides the solution of M(x) v = b")
            self._regular = True
        return solver

    def unbalanced(self, vector: Array, left: bool = False) -> Array:
        """Collective. The unit eigenvector of the user's own problem."""
        vector = vector if self._scales is None else vector * self._scales[0 if left else 1]
        return vector / self.comm.norm(vector)

    def residual(self, value: complex, eigenvector: Array) -> float:
        """Collective. The backward error |M v| / sum of |f_i| |A_i|."""
        weights = self.formulas([value, value + 1e-3j * self.region.radius])
        products = (w * A.apply(eigenvector) for w, A in zip(weights[0], self.terms.matrices, strict=True))
        norm, (size, nearby) = self.comm.norm(np.asarray(sum(products))), abs(weights) @ self.terms.norms
        # Where all f_i vanish together, as in sin(x) = 0, the quotient takes its size from close by.
        return float(norm / (size if norm < 1e-3 * size else max(size, nearby, 1e-300)))
