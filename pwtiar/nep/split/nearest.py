"""Guesses how large a disc holds a number of eigenvalues. Only the search in it is trusted."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.contour import wind
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Tiar
from pwtiar.nep.split.disc import Disc, largest_analytic
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.problem import SplitProblem

_ASKEW = 0.8 + 0.6j
_NONE = np.empty(0, complex)


def smallest_disc(formulas: Formulas, norms: Array, target: complex) -> Disc:
    """A disc over which M changes by a small share, but by far more than rounding."""
    radii = 2.0 ** np.arange(-200, 200)
    radii = radii[radii >= 1e-7 * abs(target)]
    with np.errstate(all="ignore"):
        values = formulas(np.append(target, target + _ASKEW * radii))[0]
        size, changes = abs(values[0]) @ norms, abs(values[1:] - values[0]) @ norms
    radius = radii[np.argmax(changes > 1e-7 * size)] if 0 < size < np.inf else 1e-4 * (abs(target) or 1)
    return largest_analytic(formulas, Disc(target, 2 * float(radius))).times(0.5)


def guess_radius(problem: SplitProblem, disc: Disc, farthest: float, count: int, length: int) -> float | None:
    """Collective. Where the problem projected on a short run has `count` roots, beyond `disc`.

    If it has fewer, the radius of those that it gains; None if it gains none.
    """
    comm, subspace = problem.comm, Subspace(problem, length + 1)
    with Factors(problem) as factors:
        solver = factors.at(disc.center + 0.3 * _ASKEW * disc.radius, 0.02 * disc.radius)
        vector = solver.solve(problem.source(0))
        vector /= comm.norm(vector)
        growth = comm.norm(solver.solve(problem.apply(factors.shift, vector, derivative=True)))
        reach = min(max(disc.radius, 1 / (growth or 1e-300)), farthest)
        series = problem.series_for(Box(0, 2 * reach), factors.shift, length)
        arnoldi = Tiar(subspace, solver, series, subspace.extend(vector), lean=True)
        while not arnoldi.exhausted and not subspace.complete:
            arnoldi.step()
    with problem.monitor.phase("extract"):
        return comm.decide(lambda: _radius_of(subspace, disc, farthest, count))


def _radius_of(subspace: Subspace, disc: Disc, farthest: float, count: int) -> float | None:
    def log_det(x: Array) -> Array:
        signs, moduli = np.linalg.slogdet(subspace.matrices(x))
        return moduli + 1j * np.angle(signs)

    def inside(radius: float) -> int:
        return wind(log_det, Disc(disc.center, radius), _NONE, _NONE).missing  # type: ignore[arg-type]

    low = high = disc.radius
    best, most = None, inside(low)
    count = max(count, most + 1)
    while high < farthest:
        low, high = high, min(4 * high, farthest)
        if (found := inside(high)) > most:
            best, most = (low, high), found
        if found >= count:
            break
    if best is None:
        return None
    low, high = best
    while high > 1.05 * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if inside(middle) >= min(count, most) else (middle, high)
    return min(1.05 * high, farthest)
