"""A unit cell along a path t -> (omega, k), where gamma = i k, as a matrix function of t.

Resonances take t = omega at a fixed k. A spectrum takes t = omega with k = omega n sin(angle), and an angle
scan takes t = angle at a fixed omega. As in `dtn`, the diffraction order m has g = gamma + 2 pi i m and
s = i k_x, where k_x^2 = kappa^2 + g^2.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import CellForm, Port, Symbol, Term
from pwtiar.fem.dtn import joint_harmonics, joint_symbol, on_sheet
from pwtiar.fem.operator import CellOperator, CellProblem
from pwtiar.geometry.guide import X
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm

Path = Callable[[Array], tuple[Array, Array]]  # omega and k, both with the shape of t

# Where in a range of t two terms are compared. The spacing is uneven, so that no symmetry fools the test.
_COMPARED_AT = np.array([0, 0.2361, 0.618, 0.8541, 1])
_PROPORTIONAL = 1e-14  # terms whose ratio changes less along the path share one matrix
_DIFFERENCE_STEP = 1e-6  # relative; the slopes only steer Newton's method, so 1e-10 of rounding is harmless
_LEAST_SCALE = 1e-3  # near t = 0, the step is relative to this
_GRAZING = 2e-15  # of kappa^2: a k_x^2 that is smaller is rounding, at a Rayleigh anomaly
_SCAN_POINTS = 129  # at which a range is searched for thresholds
_NEWTON_STEPS = 8  # from a point of the scan, these reach a threshold to rounding


def _term_values(form: CellForm, terms: Sequence[Term], path: Path, t: Array) -> Array:
    """Return what multiplies the matrix of each term, with the shape (n_points, n_terms)."""
    omega, k = path(t)
    return np.column_stack([term.weight(omega) * (1j * k - form.origin) ** term.power for term in terms])


def _orders_at(ports: Sequence[Port], path: Path, t: Array) -> tuple[Symbol, Array, Array]:
    """Return the ports' joint symbol, g and k_x^2, with the shape (n_points, n_coefficients)."""
    omega, k = path(t[:, None])
    symbol = joint_symbol(ports, omega)
    g = 1j * (k + 2 * np.pi * joint_harmonics(ports))
    return symbol, g, symbol.kappa**2 + g**2


def _with_slope(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array]:
    """Return the values of a function, whose first axis goes with t, and their central differences."""
    step = _DIFFERENCE_STEP * np.maximum(abs(t), _LEAST_SCALE)
    here, above, below = np.split(function(np.concatenate([t, t + step, t - step])), 3)
    return here, ((above - below).T / (2 * step)).T


def thresholds(ports: Sequence[Port], path: Path, low: float, high: float) -> Array:
    """Return the Rayleigh thresholds near low <= t <= high: the t at which an order grazes a half-space.

    They are the zeros of k_x^2 and the branch points of M, and are complex if the half-space has loss or
    gain. A scan finds where the real part of k_x^2 changes its sign, and Newton's method goes on from there.
    """

    def k_x_squared(t: Array) -> Array:
        return _orders_at(ports, path, t)[2]

    scan = np.linspace(low, high, _SCAN_POINTS) + 0j
    propagating = k_x_squared(scan).real > 0
    places, orders = np.nonzero(propagating[1:] != propagating[:-1])
    t = scan[places]
    if not t.size:
        return t
    each = np.arange(len(t))
    for _ in range(_NEWTON_STEPS):
        squares, slopes = _with_slope(k_x_squared, t)
        step = squares[each, orders] / slopes[each, orders]
        t -= step
    converged = abs(step) < _DIFFERENCE_STEP * (high - low)
    return t[converged]


def _group_proportional(values: Array) -> dict[int, Array]:
    """Gather the columns of `values` that are multiples of one another, and leave out those that vanish.

    The first column of a group is its leader. For each leader, the result holds the ratio of every column to
    it, or 0 for the columns of other groups.
    """
    groups: dict[int, Array] = {}
    for index in np.flatnonzero(values.any(axis=0)):
        column = values[:, index]
        peak = np.argmax(abs(column))
        for leader, ratios in groups.items():
            if values[peak, leader] == 0:
                continue
            ratio = column[peak] / values[peak, leader]
            if abs(column - ratio * values[:, leader]).max() <= _PROPORTIONAL * abs(column[peak]):
                ratios[index] = ratio
                break
        else:
            groups[index] = np.zeros(values.shape[1], complex)
            groups[index][index] = 1
    return groups


class PathOperator(CellOperator[Any]):
    """The terms of a form, summed as far as they keep in proportion for low <= t <= high.

    So a fixed k leaves a matrix for each dispersive material and two more, and a single point leaves one.
    `leaders` holds the term that multiplies each matrix. Building one is collective.
    """

    def __init__(
        self, form: CellForm, path: Path, low: float, high: float, comm: Comm, monitor: Monitor
    ) -> None:
        values = _term_values(form, form.terms, path, low + (high - low) * _COMPARED_AT)
        groups = _group_proportional(values)
        groups = dict(comm.share(list(groups.items())))  # rounding must not part the ranks
        self.path = path
        self.leaders = [form.terms[leader] for leader in groups]
        super().__init__(form, comm, monitor, np.array(list(groups.values())))


class PathProblem(CellProblem[Any]):
    """M(t), with the DtN maps of outgoing waves.

    Without an `anchor`, t must be real. With one, the maps are continued from that real t: the cuts point
    away from it, and miss any convex region round it that is free of the `singular` points.
    """

    operator: PathOperator

    def __init__(self, operator: PathOperator, anchor: float | None = None, singular: Any = ()) -> None:
        super().__init__(operator)
        self.path = operator.path
        self.branch_points = np.array(singular, complex)
        self._s_at_anchor: Array | None = None
        if anchor is not None:
            self._s_at_anchor = self.roots(np.array([anchor + 0j]))[2]

    def roots(self, t: Array) -> tuple[Symbol, Array, Array]:
        """Return the ports' joint symbol, g and s, with the shape (n_points, n_coefficients)."""
        symbol, g, k_x_squared = _orders_at(self.discretization.ports, self.path, t)
        if self._s_at_anchor is not None:
            return symbol, g, self._continued_root(k_x_squared)
        s = on_sheet("outgoing", g, 0, symbol.kappa)
        if symbol.numerator is None:
            return symbol, g, np.where(abs(k_x_squared) <= _GRAZING * abs(symbol.kappa) ** 2, 0, s)
        # The vector maps divide by s, so an order that grazes is made to decay a little. If it runs along y,
        # its kappa vanishes too, so the half-space's own wavenumber is the measure.
        rounding = _GRAZING * abs(self._squared_wavenumbers(t))
        return symbol, g, np.where(abs(k_x_squared) <= rounding, -np.sqrt(rounding), s)

    def _squared_wavenumbers(self, t: Array) -> Array:
        """Return omega^2 eps of the half-space of each coefficient, as (n_points, n_coefficients)."""
        omega, _ = self.path(t)
        ports = self.discretization.ports
        by_port = np.column_stack([omega**2 * port.medium(omega)[:, X] for port in ports])
        return np.repeat(by_port, [len(port.harmonics) for port in ports], axis=1)

    def _continued_root(self, k_x_squared: Array) -> Array:
        """Return the root s of -k_x^2 that lies within a right angle of its value at the anchor."""
        assert self._s_at_anchor is not None
        return self._s_at_anchor * np.sqrt(-k_x_squared / self._s_at_anchor**2)

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        symbol, g, s = self.roots(x)
        return self._function_values(x), symbol(g, s)

    def _function_values(self, x: Array) -> Array:
        return _term_values(self.discretization, self.operator.leaders, self.path, x)

    def functions(self, x: Array) -> tuple[Array, Array]:
        return _with_slope(self._function_values, x)

    def symbols(self, x: Array) -> tuple[Array, Array]:
        """Return D = factor s + numerator / s and dD/dt. The problem must have an anchor.

        Only the smooth parts are differenced, since the slope of s must be exact near a threshold.
        """

        def smooth_parts(t: Array) -> Array:
            symbol, g, k_x_squared = _orders_at(self.discretization.ports, self.path, t)
            return np.stack([k_x_squared, symbol.factor, symbol.numerator_at(g)], axis=1)

        values, slopes = _with_slope(smooth_parts, x)
        k_x_squared, factor, numerator = values.swapaxes(0, 1)
        d_k_x_squared, d_factor, d_numerator = slopes.swapaxes(0, 1)
        s = self._continued_root(k_x_squared)
        with np.errstate(all="ignore"):
            d_s = -d_k_x_squared / (2 * s)
            inverse = np.where(numerator == 0, 0, 1 / s)  # a scalar symbol stays finite where s = 0
            slope = d_factor * s + d_numerator * inverse + (factor - numerator * inverse**2) * d_s
            return factor * s + numerator * inverse, slope

    def material_error(self, t: complex, left: Array, right: Array) -> float:
        """Collective. Return how far models of the materials may move a root t, to first order.

        The models are surface impedances, and rational functions in the place of measured data. The
        eigenvectors must be scaled to left^T M'(t) right = 1.
        """
        point = np.array([t])
        omega, _ = self.path(point)
        error = self.operator.model_error(omega[0], left, right)
        error += self._fit_error_in_mesh(point, left, right)
        error += self._fit_error_in_half_spaces(point, left, right)
        return float(error)

    def _fit_error_in_mesh(self, point: Array, left: Array, right: Array) -> float:
        """Collective. Return the sum over the matrices of |delta eps / eps| |f_j left^T A_j right|."""
        omega, _ = self.path(point)
        functions = self._function_values(point)[0]
        error = 0.0
        for term, matrix, function in zip(self.operator.leaders, self.matrices, functions, strict=True):
            medium = term.weight.medium
            if medium is None:
                continue
            fit_error = medium.fit_error(omega)[0, term.weight.axis]
            if fit_error:
                relative_error = fit_error / abs(medium(omega)[0, term.weight.axis])
                error += relative_error * abs(function * self.comm.dot(left.conj(), matrix.apply(right)))
        return error

    def _fit_error_in_half_spaces(self, point: Array, left: Array, right: Array) -> float:
        """Collective. Return a bound on |left^T T^H diag(delta D) T right| from the half-spaces' errors."""
        omega, _ = self.path(point)
        ports = self.discretization.ports
        by_port = [np.max(port.medium.fit_error(omega) / abs(port.medium(omega))) for port in ports]
        relative_errors = np.repeat(by_port, [len(port.harmonics) for port in ports])
        left_coefficients = self.comm.sum(self.fourier_coefficients(left.conj())).conj()
        right_coefficients = self.comm.sum(self.fourier_coefficients(right))
        symbol, g, s = self.roots(point)
        contributions = abs(left_coefficients * right_coefficients * symbol(g, s)[0])
        # D changes with eps through its factor, and through s by |delta s / s| = |kappa / s|^2 / 2.
        sensitivities = 1 + abs(symbol.kappa[0] / s[0]) ** 2 / 2
        return (contributions * sensitivities) @ relative_errors
