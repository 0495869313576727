"""Multiple eigenvalues that lack eigenvectors.

Rounding splits one of multiplicity m by the m-th root of the machine's precision, but hardly moves the mean.
So values that their errors cannot tell apart are replaced by their mean, which a contour integral gives.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Wtiar
from pwtiar.nep.search import Pair, Settings
from pwtiar.nep.split.problem import SplitProblem
from pwtiar.nep.split.region import Region, widest

_REACHES = (1e-2, 3e-4, 1e-5, 1e-7)  # of the radius: values this close are tried as one cluster
_OVERLAP = 10  # errors: first-order theory understates how far a cluster's members lie from its mean
_PARALLEL = 1e-4  # an eigenvalue of the vectors' Gram matrix below this shows that they are dependent
_ISOLATED = 0.05  # of the distance to any other eigenvalue or singularity, for a cluster's spread
_CIRCLE, _POINTS = 0.25, 32  # of that distance; the trapezoidal rule then errs by 0.25 ** 32
_STEPS = 22  # beyond the multiplicity
_NULL = 1e-11  # relative singular value of the projected matrix


@dataclass
class Mean(Pair):
    """One copy of a cluster's mean. `error` is the mean's own."""

    spread: float = 0.0  # how far from it the cluster's values may lie


def merge_defective(problem: SplitProblem, pairs: list[Pair], settings: Settings) -> list[Pair]:
    """Collective. The pairs, with each cluster counted anew and replaced by copies of its mean."""
    tried: set[tuple[int, ...]] = set()
    merged: set[int] = set()
    means: list[Pair] = []
    values = np.array([pair.value for pair in pairs], complex)
    for reach in _REACHES:
        for value in values:
            members = np.flatnonzero(abs(values - value) < reach * problem.region.radius).tolist()
            if len(members) < 2 or tuple(members) in tried or merged.intersection(members):
                continue
            tried.add(tuple(members))
            if new := _merge(problem, [pairs[i] for i in members], np.delete(values, members), settings):
                merged.update(members)
                means += new
    return [pair for index, pair in enumerate(pairs) if index not in merged] + means


def _merge(problem: SplitProblem, cluster: list[Pair], others: Array, settings: Settings) -> list[Pair]:
    """Nothing if the members can be told apart, or have a vector each."""
    comm, values = problem.comm, np.array([pair.value for pair in cluster])
    center, errors = complex(values.mean()), np.array([pair.error for pair in cluster])
    spread = float(abs(values - center).max())
    # A member that rounding has left at the centre may look accurate.
    if np.any(abs(values - center) > _OVERLAP * errors + spread / 2):
        return []
    vectors = np.array([pair.vector for pair in cluster])
    gram = comm.sum(vectors.conj() @ vectors.T)
    chains = comm.decide(lambda: int(np.sum(np.linalg.eigvalsh(gram) > _PARALLEL)))
    room = float(abs(np.append(others, problem.poles) - center).min(initial=problem.region.radius / 2))
    if chains == len(cluster) or spread >= _ISOLATED * room:
        return []
    radius = _CIRCLE * comm.decide(lambda: widest(problem.formulas, Region(center, room))[0])
    length = len(cluster) + _STEPS
    starts = max(min(chains + 1, len(cluster) - 1, settings.capacity() // length), chains)
    subspace = Subspace(problem, settings.capacity(starts * length))
    earlier = _explore(problem, subspace, center, radius, starts)
    if (found := comm.decide(partial(_mean, subspace, earlier, center, radius))) is None:
        return []
    value, error, rows = found
    spread = float(abs(values - value).max() + min(errors.max(), spread))
    return [Mean(value, error, True, subspace.basis.combine(row), spread=spread) for row in rows]


def _explore(problem: SplitProblem, subspace: Subspace, center: complex, radius: float, starts: int) -> int:
    """Fill Z with a whole Jordan chain from each start, and return its size before the last steps."""
    whole = subspace.basis.capacity == problem.rows.size
    length = subspace.basis.capacity if whole else subspace.basis.capacity // starts - 1
    # A near shift converges in few steps, and a far one magnifies rounding less.
    share = 0.9 if whole else min(0.9, 4 * 1e-13 ** (1 / max(length, 3)))
    with Factors(problem) as factors:
        solver = factors.at(center + (0.8 + 0.6j) * share * radius, 0.05 * radius)
        series, runs = problem.series(factors.shift, length, radius), []
        for seed in range(starts):
            runs.append(Wtiar(subspace, solver, series, subspace.extend(solver.solve(problem.source(seed)))))
        earlier = subspace.size
        for _ in range(length):
            earlier = subspace.size
            for run in runs:
                if not run.exhausted and not subspace.complete:
                    run.step()
    return subspace.size if subspace.complete else earlier


def _mean(subspace: Subspace, earlier: int, center: complex, radius: float) -> list[Any] | None:
    """The mean of the projected roots in a circle, its error, and a null vector for each of them."""
    circle = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)

    def integrate(size: int, radius: float) -> tuple[int, complex]:
        """log det P = count * log(x - center) - (the sum of the roots' offsets) / (x - center) - ..."""
        signs, moduli = np.linalg.slogdet(subspace.matrices(center + radius * circle, size))
        phases = np.unwrap(np.angle(np.append(signs, signs[0])))
        count = round((phases[-1] - phases[0]) / (2 * np.pi))
        periodic = moduli - moduli[0] + 1j * (phases[:-1] - 2 * np.pi * count * np.arange(_POINTS) / _POINTS)
        return count, center - radius * (periodic * circle).mean() / max(count, 1)

    (count, mean), (again, other) = integrate(subspace.size, radius), integrate(earlier, 0.8 * radius)
    if count < 1 or count != again:
        return None
    matrices = subspace.matrices(np.array([mean, center + radius]))
    _, singular, right = np.linalg.svd(matrices[0])
    null = right[singular <= max(_NULL * np.linalg.norm(matrices[1]), singular[-1])].conj()[::-1]
    return [complex(mean), 2 * float(abs(mean - other)), null[np.arange(count) % len(null)]]
