"""Left eigenvectors, and the error that rounding leaves in an eigenvalue.

A change E of M moves a simple eigenvalue by w^T E v, where w^T M = 0 and w^T M' v = 1. Here E v is the
rounding of the products with the A_i and of the f_i. It is measured, since a bound by norms is far too large
for a fine mesh.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.search import Pair, Settings, left_vectors
from pwtiar.nep.split.problem import SplitProblem

_SAFETY = 4  # standard deviations of a sum of rounding errors
_MISTRUST = 100  # by which the projected problem may understate a condition number
_COPIES = 1e-8  # relative distance within which one factorization cannot tell left vectors apart
_INDEPENDENT = 1e6  # the condition of W^T M' V, beyond which copies share their vectors
_IRRATIONAL = 0.6 * np.sqrt(2) + 0.5j  # a vector times this is rounded anew


def add_rounding(problem: SplitProblem, pairs: Sequence[Pair], settings: Settings) -> None:
    """Collective. Raises each pair's error to what its residual and rounding allow.

    A true left vector costs a factorization unless M is symmetric, so it is only made where it may matter.
    """
    comm = problem.comm
    for group in _groups(problem, pairs):
        parts = [_products(problem, pair) for pair in group]
        rough: list[Any] = [
            _MISTRUST * pair.sensitivity * (comm.norm(noise) + scatter @ [*map(comm.norm, images)])
            for pair, (images, noise, scatter) in zip(group, parts, strict=True)
        ]
        harmless = all(error <= settings.allowed(group[0].value) for error in rough)
        if not problem.symmetric and (harmless or not problem.terms.transposable):
            errors = rough
        else:
            errors = []
            for pair, w, (images, noise, scatter) in zip(group, _lefts(problem, group), parts, strict=True):
                shares = comm.sum(images @ w)
                residual = abs(shares @ problem.formulas(pair.value))
                errors.append(2 * residual + _SAFETY * comm.norm(w * noise) + scatter @ abs(shares))
        for pair, error in zip(group, comm.share(errors), strict=True):
            pair.error = max(pair.error, min(float(np.nan_to_num(error, nan=np.inf)), problem.region.radius))


def left_eigenvectors(problem: SplitProblem, pairs: Sequence[Pair]) -> list[Array]:
    """Collective. For each pair, the user's unit vector w with w^H M(x) = 0."""
    lefts = {}
    for group in _groups(problem, pairs):
        for pair, vector in zip(group, _lefts(problem, group), strict=True):
            lefts[id(pair)] = problem.unbalanced(vector, left=True).conj()
    return [lefts[id(pair)] for pair in pairs]


def _groups(problem: SplitProblem, pairs: Sequence[Pair]) -> Iterator[list[Pair]]:
    values, waiting = np.array([pair.value for pair in pairs]), np.ones(len(pairs), bool)
    while waiting.any():
        first = values[waiting.argmax()]
        members = waiting & (abs(values - first) <= _COPIES * problem.box.magnitude(first))
        waiting &= ~members
        yield [pairs[index] for index in np.flatnonzero(members)]


def _products(problem: SplitProblem, pair: Pair) -> tuple[Array, Array, Array]:
    """Each A_i v, a sample of the rounding in the sum of f_i A_i v, and the rounding of each f_i."""
    images, again = (np.array([A.apply(c * pair.vector) for A in problem.matrices]) for c in (1, _IRRATIONAL))
    noise = problem.formulas(pair.value) @ (again / _IRRATIONAL - images)
    return images, noise, problem.formulas.rounding(pair.value, float(problem.box.magnitude(pair.value)))


def _lefts(problem: SplitProblem, group: list[Pair]) -> Array:
    """Left vectors of the copies of one eigenvalue, with W^T M' V = I where they are independent."""
    if problem.symmetric:
        lefts = np.array([pair.vector for pair in group])
    else:
        lefts = left_vectors(problem, group, float(problem.box.magnitude(0)))
    slopes = np.array([problem.apply(pair.value, pair.vector, derivative=True) for pair in group])
    gram = problem.comm.sum(lefts @ slopes.T)

    def inverse() -> Array:
        if np.isfinite(gram).all() and np.linalg.cond(gram) < _INDEPENDENT:
            return np.linalg.inv(gram)
        return np.diag(1 / np.where(abs(gram.diagonal()) > 1e-100, gram.diagonal(), 1e-100))

    return problem.comm.decide(inverse) @ lefts
