"""Multiple eigenvalues that lack eigenvectors.

Rounding splits one of multiplicity m by the m-th root of the machine's precision, but hardly moves the mean.
So values that rounding cannot tell apart are replaced by their mean, which a contour integral gives.
"""

from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Tiar
from pwtiar.nep.search import Pair, Settings
from pwtiar.nep.split.disc import Disc, largest_analytic
from pwtiar.nep.split.problem import SplitProblem

_REACHES = (1e-2, 3e-4, 1e-5, 1e-7)  # of the radius: values this close are tried as one cluster
_POINTS = 32
_STEPS = 22  # beyond the multiplicity


def merge_defective(problem: SplitProblem, pairs: list[Pair], settings: Settings) -> None:
    """Collective. Changes the pairs in place."""
    tried: set[tuple[int, ...]] = set()
    merged: set[int] = set()
    means: list[Pair] = []
    values = np.array([pair.value for pair in pairs], complex)
    for reach in _REACHES:
        for value in values:
            members = np.flatnonzero(abs(values - value) < reach * problem.disc.radius).tolist()
            if len(members) < 2 or tuple(members) in tried or merged.intersection(members):
                continue
            tried.add(tuple(members))
            if new := _merge(problem, [pairs[i] for i in members], np.delete(values, members), settings):
                merged.update(members)
                means += new
    pairs[:] = [pair for index, pair in enumerate(pairs) if index not in merged] + means


def _merge(problem: SplitProblem, cluster: list[Pair], others: Array, settings: Settings) -> list[Pair]:
    """The cluster with its mean for a value, and counted anew; nothing if its members can be told apart."""
    comm, values = problem.comm, np.array([pair.value for pair in cluster])
    center, vectors = complex(values.mean()), np.array([pair.vector for pair in cluster])
    gram = comm.sum(vectors.conj() @ vectors.T)
    chains = comm.decide(lambda: int(np.sum(np.linalg.eigvalsh(gram) > 1e-4)))
    room = Disc(center, float(abs(others - center).min(initial=0.5 * problem.disc.radius)))
    if chains == len(cluster) or abs(values - center).max() > 0.05 * room.radius:
        return []
    circle = Disc(center, 0.25 * comm.decide(lambda: largest_analytic(problem.formulas, room, 0.2).radius))
    length = len(cluster) + _STEPS
    starts = max(min(chains + 1, len(cluster) - 1, (settings.max_basis or 1 << 30) // length), chains)
    subspace = Subspace(problem, min(starts * length, settings.max_basis or 1 << 30))
    earlier = _explore(problem, subspace, circle, starts)
    found = comm.decide(partial(_mean, problem, subspace, earlier, circle, cluster, problem.sizes()))
    if found is None:
        return []
    value, error, rows = found
    converged = error <= settings.allowed(max(abs(value), problem.disc.radius))
    return [Pair(value, error, converged, subspace.basis.combine(row)) for row in rows]


def _explore(problem: SplitProblem, subspace: Subspace, circle: Disc, starts: int) -> int:
    """Fill Z with a whole chain from each start, and return its size before the last steps."""
    whole = subspace.basis.capacity == problem.rows.size
    length = subspace.basis.capacity if whole else subspace.basis.capacity // starts - 1
    # A near shift converges in few steps, and a far one magnifies rounding less.
    share = 0.9 if whole else min(0.9, 4 * 1e-13 ** (1 / max(length, 3)))
    with Factors(problem) as factors:
        solver = factors.at(circle.center + (0.8 + 0.6j) * share * circle.radius, 0.05 * circle.radius)
        series, runs = problem.series_for(circle.box, factors.shift, length), []
        for seed in range(starts):
            start = subspace.extend(solver.solve(problem.source(seed)))
            runs.append(Tiar(subspace, solver, series, start, lean=True, shared=True))
        earlier = subspace.size
        for _ in range(length):
            earlier = subspace.size
            for run in runs:
                if not run.exhausted and not subspace.complete:
                    run.step()
    return subspace.size if subspace.complete else earlier


def _mean(
    problem: SplitProblem, subspace: Subspace, earlier: int, circle: Disc, cluster: list[Pair], sizes: Array
) -> list[Any] | None:
    """The mean of the projected roots in the circle, its error, and a null vector for each copy."""
    values, unsettled = np.array([pair.value for pair in cluster]), not all(p.converged for p in cluster)

    def integrate(size: int, scale: float) -> tuple[complex, complex]:
        points = circle.times(scale).outline(_POINTS)
        matrices, slopes = np.split(subspace.matrices(points, size, derivative=True), 2)
        offsets = points - circle.center
        traces = np.trace(np.linalg.solve(matrices, slopes), axis1=1, axis2=2) * offsets
        return traces.mean(), circle.center + (traces * offsets).mean() / max(np.rint(traces.mean().real), 1)

    (count, mean), (_, other) = integrate(subspace.size, 1), integrate(earlier, 0.8)
    copies = int(np.rint(np.nan_to_num(count.real)))
    noise = problem.formulas.rounding(mean, float(abs(values - mean).max())) @ sizes
    between = np.linalg.svd(subspace.matrices(mean + 0.382 * (values - mean)), compute_uv=False)[:, -1].max()
    _, singular, right = np.linalg.svd(subspace.matrices(np.array([mean]))[0])
    # Where the f_i are free of rounding, as in (x - 1)**5, it is Newton's method that blurs the root.
    blurred = between <= noise or (unsettled and singular[-1] < 1e-3 * between)
    if not (blurred and copies > 0 and abs(count - copies) < 1e-3):
        return None
    null = right[singular <= max(100 * noise, singular[-1])].conj()
    return [complex(mean), 2 * float(abs(mean - other)), null[np.arange(copies) % len(null)]]
