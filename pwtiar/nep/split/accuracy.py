"""Left eigenvectors, and the error that rounding leaves in an eigenvalue.

A change E of M moves a simple eigenvalue by w^T E v, where w^T M = 0 and w^T M' v = 1. Here E v is the
rounding of the products with the A_i and of the f_i. It is measured, since a bound by norms is far too large
for a fine mesh.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.search import Pair, Settings, left_vectors
from pwtiar.nep.split.problem import SplitProblem

_SAFETY = 4  # standard deviations of a sum of rounding errors
_MISTRUST = 100  # by which the projected problem may understate a condition number
_COPIES = 1e-8  # relative distance within which one factorization cannot tell left vectors apart
_INDEPENDENT = 1e6  # the condition of W^T M' V, beyond which copies share their vectors
_IRRATIONAL = 0.6 * np.sqrt(2) + 0.5j  # a vector times this is rounded anew
_TINY = 1e-100  # stands for a w^T M' v that is 0


@dataclass(frozen=True)
class _Rounding:
    """A measurement of the rounding in M(x) v, for one eigenpair."""

    products: Array  # (n_terms, this rank's rows): each A_i v
    of_products: Array  # (this rank's rows,): a sample of the rounding error of the sum of f_i A_i v
    of_functions: Array  # (n_terms,): the rounding error of each f_i

    @classmethod
    def measure(cls, problem: SplitProblem, pair: Pair) -> "_Rounding":
        """Collective. Form the products twice, with different roundings, and take the difference."""
        products = np.array([matrix.apply(pair.vector) for matrix in problem.matrices])
        scaled = np.array([matrix.apply(_IRRATIONAL * pair.vector) for matrix in problem.matrices])
        return cls(
            products=products,
            of_products=problem.formulas(pair.value) @ (scaled / _IRRATIONAL - products),
            of_functions=problem.formulas.rounding(pair.value, float(problem.box.magnitude(pair.value))),
        )


def add_rounding(problem: SplitProblem, pairs: Sequence[Pair], settings: Settings) -> None:
    """Collective. Raise each pair's error to what its residual and rounding allow.

    A true left vector costs a factorization unless M is symmetric, so it is only made where it may matter.
    """
    for copies in _group_copies(problem, pairs):
        measurements = [(pair, _Rounding.measure(problem, pair)) for pair in copies]
        errors = [_rough_error(problem, pair, rounding) for pair, rounding in measurements]
        harmless = all(error <= settings.allowed(copies[0].value) for error in errors)
        if problem.symmetric or (not harmless and problem.terms.transposable):
            lefts = _dual_left_vectors(problem, copies)
            errors = [
                _first_order_error(problem, pair, rounding, left)
                for (pair, rounding), left in zip(measurements, lefts, strict=True)
            ]
        for pair, error in zip(copies, problem.comm.share(errors), strict=True):
            bounded = min(float(np.nan_to_num(error, nan=np.inf)), problem.region.radius)
            pair.error = max(pair.error, bounded)


def _rough_error(problem: SplitProblem, pair: Pair, rounding: _Rounding) -> float:
    """Collective. Return a generous bound, from the condition number that the projected problem shows."""
    comm = problem.comm
    product_norms = [comm.norm(product) for product in rounding.products]
    perturbation = comm.norm(rounding.of_products) + rounding.of_functions @ product_norms
    return float(_MISTRUST * pair.sensitivity * perturbation)


def _first_order_error(problem: SplitProblem, pair: Pair, rounding: _Rounding, left: Array) -> float:
    """Collective. Return |w^T E v| for the residual, and for the rounding of the products and the f_i."""
    comm = problem.comm
    by_term = comm.sum(rounding.products @ left)  # each w^T A_i v
    from_residual = 2 * abs(by_term @ problem.formulas(pair.value))
    from_products = _SAFETY * comm.norm(left * rounding.of_products)
    from_functions = rounding.of_functions @ abs(by_term)
    return float(from_residual + from_products + from_functions)


def left_eigenvectors(problem: SplitProblem, pairs: Sequence[Pair]) -> list[Array]:
    """Collective. Return for each pair the unit vector w of the user's problem with w^H M(x) = 0."""
    lefts = {}
    for copies in _group_copies(problem, pairs):
        for pair, vector in zip(copies, _dual_left_vectors(problem, copies), strict=True):
            lefts[id(pair)] = problem.unbalanced(vector, left=True).conj()
    return [lefts[id(pair)] for pair in pairs]


def _group_copies(problem: SplitProblem, pairs: Sequence[Pair]) -> Iterator[list[Pair]]:
    """Yield the pairs in groups that share an eigenvalue."""
    values = np.array([pair.value for pair in pairs])
    waiting = np.ones(len(pairs), bool)
    while waiting.any():
        first = values[waiting.argmax()]
        members = waiting & (abs(values - first) <= _COPIES * problem.box.magnitude(first))
        waiting &= ~members
        yield [pairs[index] for index in np.flatnonzero(members)]


def _dual_left_vectors(problem: SplitProblem, copies: list[Pair]) -> Array:
    """Collective. Return the left vectors of one eigenvalue, as the rows of W^T, with W^T M' V = I.

    Where the copies share their vectors, only the diagonal of that product is made 1.
    """
    if problem.symmetric:
        lefts = np.array([pair.vector for pair in copies])
    else:
        lefts = left_vectors(problem, copies, float(problem.box.magnitude(0)))
    derivatives = np.array([problem.apply(pair.value, pair.vector, derivative=True) for pair in copies])
    gram = problem.comm.sum(lefts @ derivatives.T)

    def inverse() -> Array:
        if np.isfinite(gram).all() and np.linalg.cond(gram) < _INDEPENDENT:
            return np.linalg.inv(gram)
        diagonal = gram.diagonal()
        return np.diag(1 / np.where(abs(diagonal) > _TINY, diagonal, _TINY))

    return problem.comm.decide(inverse) @ lefts
