"""A unit cell at a fixed frequency, as a nonlinear eigenproblem in the propagation constant gamma.

The branch points of a lossless guide lie on the imaginary axis, close to the eigenvalues, so a Taylor series
in gamma would converge in a small disc only. The Cayley transformation maps the whole left half-plane to the
unit disc; see section 4 of Jarlebring, Mele and Runborg, SIAM J. Sci. Comput. 39 (2017), "the paper".
"""

from functools import cache, cached_property, partial

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import weights_at
from pwtiar.fem.dtn import DtnBranch
from pwtiar.fem.operator import CellOperator, CellProblem, Form
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.problem import Series
from pwtiar.parallel.comm import Comm

# The shift for a box lies left of the imaginary axis by at least these shares of the box's width and height,
_SHIFT_BY_WIDTH = 0.1
_SHIFT_BY_HEIGHT = 0.2
# and this share of its height off its middle, where a symmetric spectrum has its line of symmetry.
_SHIFT_OFF_MIDDLE = 0.01


class WaveguideOperator(CellOperator[Form]):
    """The terms summed at the form's own frequency to B0, B1 and B2. Building one is collective."""

    def __init__(self, discretization: Form, comm: Comm, monitor: Monitor) -> None:
        weights = weights_at(discretization.terms, discretization.omega)
        super().__init__(discretization, comm, monitor, weights)
        # Each root of a box is looked at several times, and always on the same branch.
        self.branch_at = cache(partial(DtnBranch, discretization.omega, discretization.ports))

    def on(self, sheet: str, anchor: complex) -> "GammaProblem[Form]":
        """Return the problem whose DtN maps are continued from a point of a sheet; see `dtn.on_sheet`."""
        return GammaProblem(self, sheet, anchor)

    @cached_property
    def norms(self) -> Array:
        """Collective. The infinity norms of B0, B1 and B2."""
        if self.method is None:
            row_sums = [abs(matrix.local()).sum(axis=1) for matrix in self.matrices]
        else:
            row_sums = [matrix.row_sums() for matrix in self.method.matrices]
        return self.comm.max([sums.max(initial=0.0) for sums in row_sums])


class GammaProblem(CellProblem[Form]):
    """M(gamma) = B0 + d B1 + d^2 B2 + T^H diag(D(gamma)) T on one branch of D, where d = gamma - origin."""

    operator: WaveguideOperator[Form]

    def __init__(self, operator: WaveguideOperator[Form], sheet: str, anchor: complex) -> None:
        super().__init__(operator)
        self.branch = operator.branch_at(sheet, anchor)
        self.branch_points = np.unique(self.branch.points)

    def functions(self, x: Array) -> tuple[Array, Array]:
        """Return (1, d, d^2) and its derivative (0, 1, 2 d), each with the shape (n_points, 3)."""
        exponents = np.arange(3)
        powers = (x[:, None] - self.discretization.origin) ** exponents
        return powers, exponents * powers[:, [0, 0, 1]]

    def symbols(self, x: Array) -> tuple[Array, Array]:
        return self.branch.symbols(x)

    def residual(self, gamma: complex, vector: Array) -> float:
        """Collective. Return the relative residual of a unit vector v,

            |M(gamma) v| / (sum_p |d|^p |B_p| + sum_k |D_k|).

        The paper's grid has a `paper_residual`, which scales the rows and takes the norms as the paper does.
        """
        residual = self.apply(gamma, vector)
        (functions,), (symbols,) = self.coefficients(np.array([gamma]))
        paper_residual = getattr(self.discretization, "paper_residual", None)
        if paper_residual is not None:
            return paper_residual(self.rows, residual, gamma, symbols)
        scale = self.operator.norms @ abs(functions) + abs(symbols).sum()
        return self.comm.norm(residual) / float(scale)

    def shift_for(self, box: Box) -> complex:
        """Return a shift left of the imaginary axis, where the branch points lie: further for a tall box."""
        width = box.span.real
        height = box.span.imag
        distance = max(-box.center.real, _SHIFT_BY_WIDTH * width) + _SHIFT_BY_HEIGHT * height
        return complex(-distance, box.center.imag + _SHIFT_OFF_MIDDLE * height)

    def shift_near(self, value: complex, offset: float) -> complex:
        """Return a shift left of a value, but off the imaginary axis, where the Cayley map degenerates."""
        if abs(value.real - offset) > offset / 2:
            return value - offset
        return value - 2 * offset

    def source(self, seed: int) -> Array:
        """Return the load vector of a random field: the mass matrix B2 times random coefficients."""
        return self.matrices[2].apply(self.rows.random(seed))

    def series(self, shift: complex, order: int, reach: float = 1.0) -> Series:
        """Return the Taylor series of (1 - l)^2 M(gamma(l)) in t, where l = radius t.

        The Cayley transformation is gamma(l) = (shift + l conj(shift)) / (1 - l), and the radius is the
        distance to the nearest branch point in l. The series converges for |t| < 1, whatever `reach` is.
        """
        mirror = np.conj(shift)
        with np.errstate(divide="ignore"):
            distances = abs(self.branch_points - shift) / abs(self.branch_points + mirror)
        # Only a lossy half-space brings branch points inside the unit circle.
        radius = float(np.min(distances, initial=1))

        # d = numerator / denominator, both linear in t, so that the factors (1 - l)^2 d^p are quadratics.
        denominator = np.array([1, -radius])
        numerator = np.array([shift, radius * mirror]) - self.discretization.origin * denominator
        functions = np.zeros((order + 3, 3), complex)
        functions[:3, 0] = np.convolve(denominator, denominator)
        functions[:3, 1] = np.convolve(numerator, denominator)
        functions[:3, 2] = np.convolve(numerator, numerator)
        return Series(
            functions[: order + 1],
            self.branch.symbol_series(shift, order, radius),
            lambda t: (shift + radius * t * mirror) / (1 - radius * t),
        )
