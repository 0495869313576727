"""Guesses how large a disc holds a number of eigenvalues. Only the search in it is trusted."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import disc
from pwtiar.nep.contour import determinant_poles, wind
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Wtiar
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.problem import SplitProblem
from pwtiar.nep.split.region import Region, padding, widest

_ASKEW = 0.8 + 0.6j  # off the lines of symmetry
_SMALLEST = 1e-6  # radius, relative to the target
_GROWTH, _PRECISION = 4, 1.05  # factors between the radii that are tried


def radius_of_change(formulas: Formulas, norms: Array, target: complex, share: float) -> float:
    """The distance from the target over which M changes by a share of its size."""
    radii = 2.0 ** np.arange(-200, 200)
    radii = radii[radii >= _SMALLEST * abs(target)]
    with np.errstate(all="ignore"):
        values = formulas(np.append(target, target + _ASKEW * radii))
        size, changes = abs(values[0]) @ norms, abs(values[1:] - values[0]) @ norms
    changed = changes > share * size
    return float(radii[changed.argmax()]) if size > 0 and changed.any() else share**0.4 * (abs(target) or 1)


def guess_radius(problem: SplitProblem, farthest: float, count: int, length: int) -> float | None:
    """Collective. Where the problem projected on a short run has `count` roots, beyond the problem's disc.

    If it has fewer, the radius of those that it gains; None if it gains none.
    """
    comm, region, subspace = problem.comm, problem.region, Subspace(problem, length + 1)
    with Factors(problem) as factors:
        solver = factors.at(region.center + 0.3 * _ASKEW * region.radius, 0.1 * region.radius)
        vector = solver.solve(problem.source(0))
        vector /= comm.norm(vector)
        growth = comm.norm(solver.solve(problem.apply(factors.shift, vector, derivative=True)))
        reach = min(max(region.radius, 1 / (growth or 1e-300)), farthest)
        series = problem.series(factors.shift, length, reach)
        arnoldi = Wtiar(subspace, solver, series, subspace.extend(vector))
        while not arnoldi.exhausted and not subspace.complete:
            arnoldi.step()
    with problem.monitor.phase("extract"):
        return comm.decide(lambda: _radius_of(problem, subspace, reach, farthest, count))


def _radius_of(
    problem: SplitProblem, subspace: Subspace, reach: float, farthest: float, count: int
) -> float | None:
    center = problem.region.center

    def inside(radius: float) -> int:
        box, poles = disc(center, radius), padding(problem.formulas, Region(center, radius))[1]
        poles = determinant_poles(subspace.log_determinants, poles, box)
        return wind(
            lambda x: subspace.log_determinants(x) + np.log(x[:, None] - poles).sum(axis=1), box
        ).missing

    low = high = problem.region.radius
    best, most = None, inside(low)
    count, cause = max(count, most + 1), ""
    while high < farthest and most < count and not cause:
        wanted = min(max(_GROWTH * high, reach / _GROWTH), farthest)
        low, (high, cause) = high, widest(problem.formulas, Region(center, wanted))
        if (found := inside(high)) > most:
            best, most = (low, high), found
    if best is None:
        return None
    low, high = best
    while high > _PRECISION * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if inside(middle) >= min(count, most) else (middle, high)
    return _PRECISION * high
