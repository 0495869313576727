"""M(x) = sum of f_i(x) A_i, as the eigensolver sees it."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import SingularError
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.problem import Operator, Problem, Series
from pwtiar.nep.split.disc import Disc, largest_analytic
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.terms import Terms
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
        signs = [self._hermitian_sign(matrix) for matrix in self.matrices]
        self.hermitian_signs = signs if all(signs) else None

    def _hermitian_sign(self, matrix: Operator) -> int:
        """1 for a Hermitian matrix, -1 for a skew one, and otherwise 0."""
        vector = self.rows.random(0)
        image, adjoint = matrix.apply(vector), matrix.apply_transpose(vector.conj()).conj()
        limit = 1e-15 * self.comm.norm(image)
        return next((sign for sign in (1, -1) if self.comm.norm(image - sign * adjoint) <= limit), 0)

    def functions(self, x: Array) -> tuple[Array, Array]:
        return self.formulas(x)

    def factorize(self, shift: complex) -> Solver:
        solver = self.terms.factorize(shift, self.formulas(np.array([shift]))[0][0])
        return solver if self._scales is None else _ScaledSolver(solver, *self._scales)

    def series(self, shift: complex, order: int) -> Series:
        return self.series_for(self.disc.box, shift, order)

    def series_for(self, box: Box, shift: complex, order: int) -> Series:
        """All terms are analytic for |t| <= 1, so Cauchy's estimate bounds the coefficients."""
        wanted = Disc(shift, box.diameter / 2)
        scale = self.comm.decide(lambda: largest_analytic(self.formulas, wanted, precision=0.2).radius)
        coefficients = self.comm.decide(lambda: self.formulas.series(shift, scale, order))
        degree = int(np.flatnonzero(coefficients.any(axis=1)).max(initial=1))
        symbols = np.empty((order + 1, 0), complex)
        return Series(coefficients, symbols, lambda t: shift + scale * t, degree if degree < order else None)

    def outline(self, box: Box, count: int) -> Array:
        """The box's corners beyond the disc are cut off."""
        offsets = box.outline(count) - self.disc.center
        points = self.disc.center + offsets * self.disc.radius / np.maximum(abs(offsets), self.disc.radius)
        low, high = box.low, box.high
        return np.clip(points.real, low.real, high.real) + 1j * np.clip(points.imag, low.imag, high.imag)

    def sizes(self) -> Array:
        """Collective. Roughly the norms of the balanced matrices."""
        if self._scales is None:
            return self.terms.norms
        vector = self.rows.random(0)
        return np.array([self.comm.max(abs(A.apply(vector)).max(initial=0)) for A in self.matrices])

    def singular_anywhere(self) -> bool:
        """Collective. Whether an arbitrary point passes for an eigenvalue."""
        point, rhs = self.disc.center + (0.371 + 0.523j) * self.disc.radius, self.rows.random(0)
        try:
            with self.factorize(point) as solver:
                growth = self.comm.norm(solver.solve(rhs)) / self.comm.norm(rhs)
        except SingularError:
            return True
        return not growth * (abs(self.formulas(np.array([point]))[0][0]) @ self.sizes()) < 1e14

    def eigenvector(self, vector: Array) -> Array:
        """Collective. The unit vector of the user's own problem."""
        vector = vector if self._scales is None else vector * self._scales[1]
        return vector / self.comm.norm(vector)

    def residual(self, value: complex, eigenvector: Array) -> float:
        """Collective. The backward error |M v| / sum of |f_i| |A_i|."""
        weights = self.formulas(np.array([value, value + 1e-3j * self.disc.radius]))[0]
        products = (w * A.apply(eigenvector) for w, A in zip(weights[0], self.terms.matrices, strict=True))
        norm, (size, nearby) = self.comm.norm(np.asarray(sum(products))), abs(weights) @ self.terms.norms
        # Where all f_i vanish together, as in sin(x) = 0, the quotient takes its size from close by.
        return float(norm / (size if norm < 1e-3 * size else max(size, nearby, 1e-300)))
