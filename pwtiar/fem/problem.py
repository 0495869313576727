"""A discretized guide as a nonlinear eigenproblem, with the paper's Cayley transformation."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Discretization
from pwtiar.fem.dtn import Branch
from pwtiar.fem.pattern import Pattern
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.problem import Problem, Series
from pwtiar.parallel.comm import Comm, Resource
from pwtiar.parallel.direct import Solver, factorize
from pwtiar.parallel.matrix import Matrix
from pwtiar.parallel.partition import Partition

LinearSolver = Callable[["WaveguideProblem", complex, Array], Solver]


def whole_solver(problem: "WaveguideProblem", shift: complex, symbols: Array) -> Solver:
    """Factorize all of M: the Galerkin boundary block has no cheap inverse, so MUMPS eliminates it."""
    return factorize(problem.rows, problem.pattern.matrix(shift, symbols))


class WaveguideProblem(Problem, Resource):
    """Assembles this rank's rows. Choose a branch of the DtN maps with `on` before solving."""

    matrices: list[Matrix]
    branch: Branch

    def __init__(
        self,
        discretization: Discretization,
        comm: Comm,
        monitor: Monitor,
        solver: LinearSolver = whole_solver,
    ) -> None:
        self.discretization, self.comm, self.monitor, self._solver = discretization, comm, monitor, solver
        self.rows = Partition.even(comm, discretization.space.size, discretization.block)
        self.matrices = []
        with monitor.phase("assemble"):
            parts = discretization.rows(self.rows.start, self.rows.stop)
            for _ in range(3):
                with comm.together():
                    local: sparse.csr_matrix = next(parts)
                self.matrices.append(Matrix(self.rows, local))
                del local
        guide = discretization.guide
        materials = [guide.substrate or 0, guide.cover or 0, *(shape.permittivity for shape in guide.shapes)]
        if not hasattr(discretization, "paper_residual") and np.isreal(materials).all():
            self.hermitian_signs = (
                1,
                -1,
                1,
            )  # of a lossless Galerkin form
        ends = np.cumsum([0, *(len(port.harmonics) for port in discretization.ports)])
        self._width = int(ends[-1])
        self._traces = [
            (port, slice(*ends[index : index + 2]), owned, port.unknowns[owned] - self.rows.start)
            for index, port in enumerate(discretization.ports)
            if (owned := self.rows.owned(port.unknowns)).any()
        ]

    def on(self, sheet: str, anchor: complex) -> "WaveguideProblem":
        """Continue the DtN maps from this point of a sheet from now on."""
        self.branch = Branch(self.discretization.guide, self.discretization.ports, sheet, anchor)
        self.branch_points = np.unique(self.branch.points)
        return self

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(
            [matrix.local() for matrix in self.matrices], self.discretization.ports, self.rows.start
        )

    def functions(self, x: Array) -> tuple[Array, Array]:
        powers = x[:, None] ** np.arange(3)
        return powers, powers[:, [0, 0, 1]] * np.arange(3)

    def symbols(self, x: Array) -> tuple[Array, Array]:
        s, slope = self.branch(x)
        return self.branch.c * s, self.branch.c * slope

    def moments(self, vector: Array) -> Array:
        moments = np.zeros(self._width, complex)
        for port, harmonics, owned, local in self._traces:
            trace = np.zeros(len(owned), complex)
            trace[owned] = vector[local]
            moments[harmonics] = port.moments(trace)
        return moments

    def adjoint_moments(self, amplitudes: Array, total: Array) -> Array:
        for port, harmonics, owned, local in self._traces:
            total[local] += port.adjoint_moments(amplitudes[harmonics])[owned]
        return total

    def multiply(self, gamma: complex, symbols: Array, vector: Array) -> Array:
        """Collective. M(gamma) vector, with the symbols given."""
        return self.product(gamma ** np.arange(3), symbols, vector)

    def residual(self, gamma: complex, vector: Array) -> float:
        """Collective. The paper's relative residual E of a unit vector, or its like for fitted elements."""
        residual, symbols = self.apply(gamma, vector), self.symbols(np.array([gamma]))[0][0]
        if paper := getattr(self.discretization, "paper_residual", None):
            return float(paper(self.rows, residual, gamma, symbols))
        return self.comm.norm(residual) / float(self._norms @ abs(gamma) ** np.arange(3) + abs(symbols).sum())

    @cached_property
    def _norms(self) -> Array:
        sums = (abs(matrix.local()) @ np.ones(self.rows.size) for matrix in self.matrices)
        return self.comm.max([row_sums.max(initial=0.0) for row_sums in sums])

    def factorize(self, shift: complex) -> Solver:
        return self._solver(self, shift, self.symbols(np.array([shift]))[0][0])

    def shift_for(self, box: Box) -> complex:
        """Left of the imaginary axis, and the further the taller the box, to keep off the branch points."""
        depth = max(-box.center.real, 0.1 * box.span.real) + 0.2 * box.span.imag
        return complex(-depth, box.center.imag + 0.01 * box.span.imag)

    def shift_near(self, value: complex, offset: float) -> complex:
        return value - (offset if abs(value.real - offset) > offset / 2 else 2 * offset)  # off the axis

    def source(self, seed: int) -> Array:
        return self.matrices[2].apply(self.rows.random(seed))

    def series(self, shift: complex, order: int) -> Series:
        """Of (1 - l)^2 M(gamma(l)), with gamma = (shift + l conj(shift)) / (1 - l) and l = radius t."""
        mirror = np.conj(shift)
        with np.errstate(divide="ignore"):
            # Only a lossy half-space brings branch points inside the unit circle.
            radius = float(
                np.min(abs(self.branch_points - shift) / abs(self.branch_points + mirror), initial=1)
            )
        numerator, denominator = np.array([shift, radius * mirror]), np.array([1, -radius])
        functions = np.zeros((order + 3, 3), complex)
        for term, factors in enumerate([(denominator,) * 2, (numerator, denominator), (numerator,) * 2]):
            functions[:3, term] = np.convolve(*factors)
        symbols: Array = self.branch.c * self.branch.cayley_series(shift, order, radius)
        symbols[1:] = symbols[1:] - radius * symbols[:-1]
        return Series(
            functions[: order + 1], symbols, lambda t: (shift + radius * t * mirror) / (1 - radius * t)
        )

    def close(self) -> None:
        for matrix in self.matrices:
            matrix.close()
