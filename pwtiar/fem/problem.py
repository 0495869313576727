"""A unit cell at a fixed frequency as an eigenproblem in gamma, with the paper's Cayley transformation."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import weights_at
from pwtiar.fem.dtn import DtnBranch
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.operator import CellOperator, CellProblem, Form
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.problem import Series
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import Solver

LinearSolver = Callable[
    ["GammaProblem", complex, Array], Solver
]  # of a problem, a shift and the symbols there


def whole_solver(problem: "GammaProblem", shift: complex, symbols: Array) -> Solver:
    """Factorize all of M: the Galerkin boundary block has no cheap inverse, so MUMPS eliminates it."""
    return problem.operator.factorizer.factorize(problem.own_rows(shift))


class WaveguideOperator(CellOperator[Form]):
    """Collective. The terms summed at the form's own frequency, to B0, B1 and B2."""

    def __init__(
        self, discretization: Form, comm: Comm, monitor: Monitor, solver: LinearSolver = whole_solver
    ) -> None:
        super().__init__(
            discretization, comm, monitor, weights_at(discretization.terms, discretization.omega)
        )
        self.solver = solver

    def on(self, sheet: str, anchor: complex) -> "GammaProblem[Form]":
        """The problem whose DtN maps are continued from this point of the "decaying" or "outgoing" sheet."""
        return GammaProblem(self, sheet, anchor)

    @cached_property
    def norms(self) -> Array:
        """Collective. The largest row sum of each matrix."""
        sums = (abs(matrix.local()).sum(axis=1) for matrix in self.matrices)
        return self.comm.max([row_sums.max(initial=0.0) for row_sums in sums])


class GammaProblem(CellProblem[Form]):
    """M(gamma) = B0 + d B1 + d^2 B2 + T^H diag(D(gamma)) T on one branch of D, where d = gamma - origin."""

    operator: WaveguideOperator[Form]

    def __init__(self, operator: WaveguideOperator[Form], sheet: str, anchor: complex) -> None:
        super().__init__(operator)
        self.branch = DtnBranch(self.discretization.omega, self.discretization.ports, sheet, anchor)
        self.branch_points = np.unique(self.branch.points)

    def functions(self, x: Array) -> tuple[Array, Array]:
        powers = (x[:, None] - self.discretization.origin) ** np.arange(3)
        return powers, powers[:, [0, 0, 1]] * np.arange(3)

    def symbols(self, x: Array) -> tuple[Array, Array]:
        return self.branch.symbols(x)

    def residual(self, gamma: complex, vector: Array) -> float:
        """Collective. The paper's relative residual E of a unit vector, or its like for fitted elements."""
        point, residual = np.array([gamma]), self.apply(gamma, vector)
        functions, symbols = self.functions(point)[0][0], self.symbols(point)[0][0]
        if isinstance(self.discretization, Grid):
            return self.discretization.paper_residual(self.rows, residual, gamma, symbols)
        return self.comm.norm(residual) / float(self.operator.norms @ abs(functions) + abs(symbols).sum())

    def factorize(self, shift: complex) -> Solver:
        return self.operator.solver(self, shift, self.symbols(np.array([shift]))[0][0])

    def shift_for(self, box: Box) -> complex:
        """Left of the imaginary axis, and the further the taller the box, to keep off the branch points."""
        depth = max(-box.center.real, 0.1 * box.span.real) + 0.2 * box.span.imag
        return complex(-depth, box.center.imag + 0.01 * box.span.imag)

    def shift_near(self, value: complex, offset: float) -> complex:
        return value - (offset if abs(value.real - offset) > offset / 2 else 2 * offset)  # off the axis

    def source(self, seed: int) -> Array:
        return self.matrices[2].apply(self.rows.random(seed))

    def series(self, shift: complex, order: int, reach: float = 1.0) -> Series:
        """Of (1 - l)^2 M(gamma(l)), with gamma = (shift + l conj(shift)) / (1 - l) and l = radius t."""
        mirror, points = np.conj(shift), self.branch_points
        with np.errstate(divide="ignore"):
            # Only a lossy half-space brings branch points inside the unit circle.
            radius = float(np.min(abs(points - shift) / abs(points + mirror), initial=1))
        denominator = np.array([1, -radius])
        numerator = np.array([shift, radius * mirror]) - self.discretization.origin * denominator
        functions = np.zeros((order + 3, 3), complex)
        for term, factors in enumerate([(denominator,) * 2, (numerator, denominator), (numerator,) * 2]):
            functions[:3, term] = np.convolve(*factors)
        return Series(
            functions[: order + 1],
            self.branch.symbol_series(shift, order, radius),
            lambda t: (shift + radius * t * mirror) / (1 - radius * t),
        )
