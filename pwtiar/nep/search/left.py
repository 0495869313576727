"""Left eigenvectors, by inverse iteration with the transpose."""

from collections.abc import Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.factors import Factors
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.settings import Pair

_OFFSET = 1e-8  # of the shift, relative; two solves then leave an error of its square
_CLEARANCE = 1e-4  # the most that it may be of the distance to a branch point, for the same reason


def left_vectors(problem: Problem, copies: Sequence[Pair], scale: float) -> Array:
    """Collective. A w with w^T M(x) = 0 for each copy of one eigenvalue, for one factorization.

    `scale` is the size of the eigenvalues nearby, which matters where x is close to 0.
    """
    x, lefts = copies[0].value, []
    room = abs(problem.branch_points - x).min(initial=np.inf)
    offset = min(_OFFSET * max(abs(x), scale), _CLEARANCE * room or np.inf)
    with Factors(problem) as factors:
        solver = factors.at(x - offset, -offset)
        for pair in copies:
            vector = solver.solve_transpose(problem.apply(x, pair.vector, derivative=True).conj())
            vector = solver.solve_transpose(_slope_transpose(problem, x, vector))
            lefts.append(vector / problem.rows.comm.norm(vector))
    return np.array(lefts)


def left_vector(problem: Problem, pair: Pair, scale: float) -> Array:
    """Collective. The same for a simple eigenvalue, scaled so that w^T M'(x) v = 1."""
    vector = left_vectors(problem, [pair], scale)[0]
    return vector / problem.rows.comm.dot(
        vector.conj(), problem.apply(pair.value, pair.vector, derivative=True)
    )


def _slope_transpose(problem: Problem, x: complex, vector: Array) -> Array:
    """M'(x)^T vector."""
    functions, symbols = problem.functions(np.array([x]))[1][0], problem.symbols(np.array([x]))[1][0]
    total = sum(
        f * matrix.apply_transpose(vector) for f, matrix in zip(functions, problem.matrices, strict=True)
    )
    amplitudes = symbols.conj() * problem.rows.comm.sum(problem.fourier_coefficients(vector.conj()))
    return problem.fourier_adjoint(amplitudes, np.conj(total)).conj()
