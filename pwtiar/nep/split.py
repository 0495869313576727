"""M(x) = sum of f_i(x) A_i, as the eigensolver sees it."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.disc import Disc, largest_analytic
from pwtiar.nep.formulas import Formulas
from pwtiar.nep.problem import Operator, Problem, Series
from pwtiar.nep.terms import Terms
from pwtiar.parallel.direct import Solver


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

    def close(self) -> None:
        self._solver.close()


class SplitProblem(Problem):
    """Rows and columns are balanced for the given disc: a projection would lose the small ones."""

    def __init__(self, terms: Terms, formulas: Formulas, disc: Disc, monitor: Monitor) -> None:
        """Collective."""
        self.terms, self.formulas, self.disc, self.monitor = terms, formulas, disc, monitor
        self.rows, self.comm, self.matrices = terms.rows, terms.comm, terms.matrices
        typical = np.median(abs(formulas(disc.edge(np.arange(9) / 9))[0]), axis=0)
        self._scales = terms.balance(self.comm.broadcast(typical))
        if self._scales is not None:
            self.matrices = [_Scaled(matrix, *self._scales) for matrix in terms.matrices]

    def functions(self, x: Array) -> tuple[Array, Array]:
        return self.formulas(x)

    def factorize(self, shift: complex) -> Solver:
        solver = self.terms.factorize(shift, self.formulas(np.array([shift]))[0][0])
        return solver if self._scales is None else _ScaledSolver(solver, *self._scales)

    def series(self, shift: complex, order: int) -> Series:
        return self.series_for(Box(self.disc.center, self.disc.center + self.disc.radius), shift, order)

    def series_for(self, box: Box, shift: complex, order: int) -> Series:
        """All terms are analytic for |t| <= 1, so Cauchy's estimate bounds the coefficients."""
        wanted = Disc(shift, box.diameter / 2)
        scale = self.comm.decide(lambda: largest_analytic(self.formulas, wanted, precision=0.2).radius)
        coefficients = self.comm.decide(lambda: self.formulas.series(shift, scale, order))
        return Series(coefficients, np.empty((order + 1, 0), complex), lambda t: shift + scale * t)

    def eigenvector(self, vector: Array) -> Array:
        """Collective. The unit vector of the user's own problem."""
        vector = vector if self._scales is None else vector * self._scales[1]
        return vector / self.comm.norm(vector)

    def residual(self, value: complex, eigenvector: Array) -> float:
        """Collective. The backward error |M v| / sum of |f_i| |A_i|."""
        # Where all f_i vanish together, the quotient takes its size from close by.
        weights = self.formulas(np.array([value, value + 1e-4j * self.disc.radius]))[0]
        products = (w * A.apply(eigenvector) for w, A in zip(weights[0], self.terms.matrices, strict=True))
        return self.comm.norm(np.asarray(sum(products))) / float(np.max(abs(weights) @ self.terms.norms))
