"""A unit cell along a path t -> (omega, k), where gamma = i k, as a function of t.

Resonances take t = omega at a fixed k. A spectrum takes t = omega with k = omega n sin(angle), and an angle
scan takes t = angle at a fixed omega.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import CellForm, Port, Symbol, Term
from pwtiar.fem.dtn import joint_symbol, on_sheet
from pwtiar.fem.operator import CellOperator, CellProblem
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm

Path = Callable[[Array], tuple[Array, Array]]  # both results have the shape of t

_PLACES = np.array([0, 0.2361, 0.618, 0.8541, 1])  # in a range, where terms are compared
_PROPORTIONAL = 1e-14  # terms whose ratio changes less along the path share one matrix
_STEP = 1e-6  # of the differences for slopes, relative; they only steer Newton's method
_GRAZING = 2e-15  # of kappa^2: a square of k_x that is smaller is rounding, at a Rayleigh anomaly
_SCAN, _NEWTON_STEPS = 129, 8  # for the thresholds


def _values(form: CellForm, terms: Sequence[Term], path: Path, t: Array) -> Array:
    """What multiplies the matrix of each term (column) at each t."""
    omega, k = path(t)
    return np.column_stack([term.weight(omega) * (1j * k - form.origin) ** term.power for term in terms])


def _ports_at(ports: Sequence[Port], path: Path, t: Array) -> tuple[Symbol, Array, Array]:
    """The symbols, g = gamma + 2 pi i m, and k_x^2 = kappa^2 + g^2: a row for each t."""
    omega, k = path(t[:, None])
    symbol = joint_symbol(ports, omega)
    g = 1j * (k + 2 * np.pi * np.concatenate([np.empty(0), *(port.harmonics for port in ports)]))
    return symbol, g, symbol.kappa**2 + g**2


def _with_slope(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array]:
    step = _STEP * np.maximum(abs(t), _STEP**0.5)
    here, above, below = np.split(function(np.concatenate([t, t + step, t - step])), 3)
    return here, ((above - below).T / (2 * step)).T


def thresholds(ports: Sequence[Port], path: Path, low: float, high: float) -> Array:
    """The Rayleigh thresholds, where an order grazes a half-space, near low <= t <= high.

    They are the branch points of M, and are complex if the half-space has loss or gain.
    """
    scan = np.linspace(low, high, _SCAN)
    place, moment = np.nonzero(np.diff(_ports_at(ports, path, scan + 0j)[2].real > 0, axis=0))
    t = scan[place] + 0j
    for _ in range(_NEWTON_STEPS if t.size else 0):
        squares, slopes = _with_slope(lambda x: _ports_at(ports, path, x)[2], t)
        step = squares[np.arange(len(t)), moment] / slopes[np.arange(len(t)), moment]
        t -= step
    return t[abs(step) < _STEP * (high - low)] if t.size else t


class PathOperator(CellOperator[Any]):
    """Collective. The terms, summed as far as they keep in proportion for low <= t <= high.

    So a fixed k leaves a matrix for each dispersive material and two more, and a single point leaves one.
    """

    def __init__(
        self, form: CellForm, path: Path, low: float, high: float, comm: Comm, monitor: Monitor
    ) -> None:
        values = _values(form, form.terms, path, low + (high - low) * _PLACES)
        leaders: dict[int, Array] = {}  # the term that stands for a sum, and the sum's weights
        for j in np.flatnonzero(values.any(axis=0)):
            own, largest = values[:, j], np.argmax(abs(values[:, j]))
            for leader, weights in leaders.items():
                ratio = own[largest] / (values[largest, leader] or np.inf)
                if abs(own - ratio * values[:, leader]).max() <= _PROPORTIONAL * abs(own[largest]):
                    weights[j] = ratio
                    break
            else:
                leaders[j] = np.eye(len(form.terms), dtype=complex)[j]
        leaders = dict(comm.share(list(leaders.items())))  # rounding must not part the ranks
        self.path, self.leaders = path, [form.terms[j] for j in leaders]
        super().__init__(form, comm, monitor, np.array(list(leaders.values())))


class PathProblem(CellProblem[Any]):
    """M(t), with the DtN maps of outgoing waves.

    Without an `anchor`, t must be real. With one, the maps are continued from that real t: the cuts point
    away from it, and miss any convex region round it that is free of the `singular` points.
    """

    operator: PathOperator

    def __init__(self, operator: PathOperator, anchor: float | None = None, singular: Any = ()) -> None:
        super().__init__(operator)
        self.path, self.branch_points, self._anchor = operator.path, np.array(singular, complex), None
        if anchor is not None:
            self._anchor = self.roots(np.array([anchor + 0j]))[2]

    def roots(self, t: Array) -> tuple[Symbol, Array, Array]:
        """The ports' symbols, g = gamma + 2 pi i m and s = i k_x: a row for each t, a column a moment."""
        symbol, g, square = _ports_at(self.discretization.ports, self.path, t)
        if self._anchor is not None:
            return symbol, g, self._anchor * np.sqrt(-square / self._anchor**2)
        # The vector maps divide by s, so there an order that grazes is let decay a little.
        least = 0 if symbol.numerator is None else -np.sqrt(_GRAZING) * abs(symbol.kappa)
        s = on_sheet("outgoing", g, 0, symbol.kappa)
        return symbol, g, np.where(abs(square) <= _GRAZING * abs(symbol.kappa) ** 2, least, s)

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        symbol, g, s = self.roots(x)
        return self._functions(x), symbol(g, s)

    def _functions(self, x: Array) -> Array:
        return _values(self.discretization, self.operator.leaders, self.path, x)

    def functions(self, x: Array) -> tuple[Array, Array]:
        return _with_slope(self._functions, x)

    def symbols(self, x: Array) -> tuple[Array, Array]:
        """Only what is smooth is differenced. The square root's slope must be exact near a threshold."""

        def smooth(t: Array) -> Array:
            symbol, g, square = _ports_at(self.discretization.ports, self.path, t)
            a, b, c = symbol.numerator or (0, 0, 0)
            return np.stack([square, symbol.factor, a + g * (b + g * c)], axis=1)

        assert self._anchor is not None
        (square, factor, top), (d_square, d_factor, d_top) = (
            a.swapaxes(0, 1) for a in _with_slope(smooth, x)
        )
        s = self._anchor * np.sqrt(-square / self._anchor**2)
        with np.errstate(all="ignore"):
            d_s, inverse = -d_square / (2 * s), np.where(top == 0, 0, 1 / s)
            slope = d_factor * s + d_top * inverse + (factor - top * inverse**2) * d_s
            return factor * s + top * inverse, slope

    def material_error(self, t: complex, left: Array, right: Array) -> float:
        """Collective. How far models of the materials may move a root t, where left^T M' right = 1.

        The models are surface impedances, and rational functions in the place of measured data.
        """
        point, comm = np.array([t]), self.comm
        omega, (functions, symbols) = self.path(point)[0], self.coefficients(point)
        error = self.operator.model_error(omega[0], left, right)
        for term, matrix, value in zip(self.operator.leaders, self.matrices, functions[0], strict=True):
            if (medium := term.weight.medium) and (doubt := medium.fit_error(omega)[0, term.weight.axis]):
                share = doubt / abs(medium(omega)[0, term.weight.axis])
                error += share * abs(value * comm.dot(left.conj(), matrix.apply(right)))
        ports, (symbol, _, s) = self.discretization.ports, self.roots(point)
        shares = [np.max(port.medium.fit_error(omega) / abs(port.medium(omega))) for port in ports]
        moments = comm.sum(self.fourier_coefficients(left.conj())).conj() * comm.sum(
            self.fourier_coefficients(right)
        )
        # D changes with eps through its factor and through s.
        change = abs(moments * symbols[0]) * (1 + abs(symbol.kappa[0] / s[0]) ** 2 / 2)
        return float(error + change @ np.repeat(shares, [len(port.harmonics) for port in ports]))
