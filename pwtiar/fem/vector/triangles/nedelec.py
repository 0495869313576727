"""The hierarchical edge functions on a triangle. Stored fields depend on them and on their order.

With barycentric coordinates l0, l1, l2, Whitney's function of a side is W(a, b) = la grad lb - lb grad la.
Nedelec's space of the first kind and of degree p is spanned by

- the three functions of Whitney, in the order of `basis.SIDES`;
- the gradients of the scalar functions of `basis`, from degree 2 to p;
- for n = 2, ..., p, the n functions W(0, 1) l2 q(i, n - 2 - i) for i < n - 1, and W(1, 2) l0 q(n - 2, 0),

where q(i, j) = (l0 + l1)^i P_i((l1 - l0) / (l0 + l1)) P_j^(2i + 2, 1)(2 l2 - 1), with Jacobi's polynomials.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles import basis

_SLOPES = np.rint(basis.COMPLEX_STEPS.imag / basis.STEP)  # of the coordinates, toward corners 1 and 2


@cache
def layout(degree: int) -> tuple[Array, Array, Array]:
    """Like `basis.layout`, for the scalar and then the edge functions."""
    homes, _, degrees = basis.layout(degree)
    steps = np.arange(2, degree + 1)
    rotational = np.repeat(steps, steps)
    homes = np.concatenate([homes, [3, 4, 5], homes[3:], np.full(len(rotational), 6)])
    numbers = np.tril(homes[:, None] == homes, -1).sum(axis=1)
    return homes, numbers, np.concatenate([degrees, degrees, rotational])


def evaluate(degree: int, weights: Array) -> tuple[Array, Array, Array, Array]:
    """The scalar functions and their gradients, then the edge functions and their curls.

    Each is [point, function], at rows of barycentric coordinates. Vectors have a first axis for their
    products with the two sides that leave corner 0.
    """
    scalars, gradients = _with_gradients(lambda at: basis.evaluate(degree, at), weights)
    a, b = basis.SIDES.T
    whitney = weights[:, a] * _SLOPES[:, None, b] - weights[:, b] * _SLOPES[:, None, a]
    curls = 2.0 * _cross(_SLOPES[:, a], _SLOPES[:, b])
    factors, slopes = _with_gradients(lambda at: _bubbles(degree, at), weights)
    sides = np.array([side for n in range(2, degree + 1) for side in [2] * (n - 1) + [0]], int)
    carriers = whitney[:, :, sides]
    edges = np.concatenate([whitney, gradients[:, :, 3:], carriers * factors], axis=2)
    rotations = curls[sides] * factors + _cross(slopes, carriers)
    return (
        scalars,
        gradients,
        edges,
        np.hstack([np.tile(curls, (len(weights), 1)), 0 * scalars[:, 3:], rotations]),
    )


def _cross(first: Array, second: Array) -> Array:
    return first[0] * second[1] - first[1] * second[0]


def _with_gradients(function: Callable[[Array], Array], weights: Array) -> tuple[Array, Array]:
    stepped = np.array([function(weights + step) for step in basis.COMPLEX_STEPS])
    return stepped[0].real, stepped.imag / basis.STEP


def _bubbles(degree: int, weights: Array) -> Array:
    """The factors of Whitney's functions in the third group."""
    l0, l1, l2 = weights.T
    across = [np.ones_like(l0), l1 - l0]
    for n in range(2, degree - 1):
        across.append(((2 * n - 1) * (l1 - l0) * across[-1] - (n - 1) * (l0 + l1) ** 2 * across[-2]) / n)
    upward = [basis.jacobi(degree - 2 - i, 2 * i + 2, 2 * l2 - 1) for i in range(degree - 1)]
    columns = []
    for n in range(2, degree + 1):
        columns += [l2 * across[i] * upward[i][n - 2 - i] for i in range(n - 1)] + [l0 * across[n - 2]]
    return np.reshape(columns, (-1, len(weights))).T
