"""The matrices of a unit cell on the ranks, and what its problems in gamma and in omega share."""

from collections.abc import Iterator
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import SingularError
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.pattern import JointPattern
from pwtiar.monitor import Monitor
from pwtiar.nep.problem import Problem
from pwtiar.parallel.comm import Comm, Resource
from pwtiar.parallel.determinant import log_determinant
from pwtiar.parallel.direct import Factorizer, Solver
from pwtiar.parallel.matrix import Matrix
from pwtiar.parallel.partition import Partition

Form = TypeVar("Form", bound=CellForm)

_SMALL = 1500  # unknowns a rank, up to which SuperLU alone is quicker than MUMPS


class CellOperator(Resource, Generic[Form]):
    """Collective. Assembles this rank's rows of the matrices  sum_j weights[i, j] A_j,  and of T.

    Without `weights`, each term of the form has its own matrix.
    """

    def __init__(
        self, discretization: Form, comm: Comm, monitor: Monitor, weights: Array | None = None
    ) -> None:
        self.discretization, self.comm, self.monitor = discretization, comm, monitor
        self.weights = np.eye(len(discretization.terms)) if weights is None else weights
        self.rows = Partition.even(comm, discretization.size, discretization.block)
        self.factorizer = Factorizer(self.rows)  # keeps MUMPS's analysis from shift to shift
        with monitor.phase("assemble"):
            self.matrices = list(self._assemble(self.weights))
            inexact = {j: term for j, term in enumerate(discretization.terms) if term.uncertainty}
            alone = np.eye(len(discretization.terms))[list(inexact)]
            self._models = list(zip(inexact.values(), self._assemble(alone), strict=True)) if inexact else []
        ends = np.cumsum([0, *(len(port.harmonics) for port in discretization.ports)])
        self._width = int(ends[-1])
        self._traces = [
            (port, slice(*ends[index : index + 2]), owned, port.unknowns[owned] - self.rows.start)
            for index, port in enumerate(discretization.ports)
            if (owned := self.rows.owned(port.unknowns)).any()
        ]

    def _assemble(self, weights: Array) -> Iterator[Matrix]:
        with self.comm.together():
            parts = self.discretization.rows(self.rows.start, self.rows.stop, weights)
        for _ in weights:
            with self.comm.together():
                local = next(parts)
            yield Matrix(self.rows, local)
            del local  # PETSc has its own copy

    @cached_property
    def hermitian_signs(self) -> list[int] | None:
        """For each matrix B the sign with B^H = sign B, if all have one, as in a lossless guide."""
        form = self.discretization
        adjoint = self.weights.conj() * [(-1) ** term.power for term in form.terms]
        even, odd = (np.all(adjoint == sign * self.weights, axis=1) for sign in (1, -1))
        return np.where(even, 1, -1).tolist() if form.galerkin and np.all(even | odd) else None

    def fourier_coefficients(self, vector: Array) -> Array:
        """This rank's share of T vector; the shares add up."""
        moments = np.zeros(self._width, complex)
        for port, harmonics, owned, local in self._traces:
            trace = np.zeros(len(owned), complex)
            trace[owned] = vector[local]
            moments[harmonics] = port.fourier_coefficients(trace)
        return moments

    def fourier_adjoint(self, amplitudes: Array, total: Array) -> Array:
        """Add T^H amplitudes to `total`, and return it."""
        for port, harmonics, owned, local in self._traces:
            total[local] += port.fourier_adjoint(amplitudes[harmonics])[owned]
        return total

    @cached_property
    def pattern(self) -> JointPattern:
        """Of this rank's rows."""
        return JointPattern(
            [matrix.local() for matrix in self.matrices], self.discretization.ports, self.rows.start
        )

    @cached_property
    def whole_pattern(self) -> JointPattern:
        """Of all rows. Only small problems can afford it."""
        if self.comm.size == 1:
            return self.pattern
        form = self.discretization
        return JointPattern(list(form.rows(0, form.size, self.weights)), form.ports, 0)

    @property
    def inexact(self) -> bool:
        """Whether a term is only a model, as a surface impedance is."""
        return bool(self._models)

    def model_error(self, omega: complex, left: Array, right: Array) -> float:
        """Collective. sum_j uncertainty_j |weight_j(omega) left^T A_j right|, for terms without gamma.

        With eigenvectors that are scaled to left^T M' right = 1, it is the models' error in the eigenvalue.
        """
        return float(
            sum(
                term.uncertainty * abs(term.weight(omega) * self.comm.dot(left.conj(), matrix.apply(right)))
                for term, matrix in self._models
            )
        )

    def release_factorization(self) -> None:
        """Collective. Free all that only a factorization needs. The next one builds it again."""
        self.factorizer.release()
        for name in ("pattern", "whole_pattern"):
            vars(self).pop(name, None)

    def close(self) -> None:
        self.factorizer.close()
        for matrix in (*self.matrices, *(matrix for _, matrix in self._models)):
            matrix.close()


class CellProblem(Problem, Generic[Form]):
    """A view of an operator as a function of one variable. It owns nothing, and never changes.

    A subclass gives `functions`, one for each of the operator's matrices, `symbols` and `branch_points`.
    """

    matrices: list[Matrix]

    def __init__(self, operator: CellOperator[Form]) -> None:
        self.operator, self.discretization = operator, operator.discretization
        self.comm, self.rows, self.monitor = operator.comm, operator.rows, operator.monitor
        self.matrices, self.hermitian_signs = operator.matrices, operator.hermitian_signs

    def fourier_coefficients(self, vector: Array) -> Array:
        return self.operator.fourier_coefficients(vector)

    def fourier_adjoint(self, amplitudes: Array, total: Array) -> Array:
        return self.operator.fourier_adjoint(amplitudes, total)

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """The values of `functions` and of `symbols`."""
        return self.functions(x)[0], self.symbols(x)[0]

    def _matrix(self, pattern: JointPattern, x: complex) -> sparse.csr_array:
        functions, symbols = self.coefficients(np.array([x]))
        return pattern.matrix(functions[0], symbols[0])

    def own_rows(self, x: complex) -> sparse.csr_array:
        """This rank's rows of M(x)."""
        return self._matrix(self.operator.pattern, x)

    def whole_matrix(self, x: complex) -> sparse.csr_array:
        """All of M(x), on this rank alone."""
        return self._matrix(self.operator.whole_pattern, x)

    def factorize(self, shift: complex) -> Solver:
        return self.operator.factorizer.factorize(self.own_rows(shift))

    def log_determinants(self, points: Array) -> Array:
        """By MUMPS; of a small matrix, each rank factorizes all, at its share of the points."""
        if self.rows.size > _SMALL * self.comm.size:
            return np.array([self._log_determinant(x) for x in points], complex)
        values = np.zeros(len(points), complex)
        with self.comm.together():
            for index in range(self.comm.rank, len(points), self.comm.size):
                values[index] = log_determinant(self.whole_matrix(points[index]))
        return self.comm.sum(values)

    def _log_determinant(self, x: complex) -> complex:
        self.monitor.progress("counting the roots")
        try:
            with self.operator.factorizer.factorize(self.own_rows(x)) as lu:
                return lu.log_determinant()
        except SingularError:
            return complex(-np.inf)
