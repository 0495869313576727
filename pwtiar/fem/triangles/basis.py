"""The hierarchical basis on a triangle. Stored fields depend on these functions and on their order.

With barycentric coordinates l0, l1, l2, and L_n = (P_n - P_(n-2)) / sqrt(4n - 2) from Legendre's P_n, let
E_n(a, b) = (la + lb)^n L_n((lb - la) / (la + lb)). The basis is l0, l1, l2 and then, for n = 2, 3, ...:
- on the sides, E_n(1, 2), E_n(0, 2) and E_n(0, 1);
- inside, E_i(0, 1) l2 P_(n-1-i)^(2i-1, 1)(2 l2 - 1) for i = 2, ..., n - 1, with Jacobi's polynomials.
"""

from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.mapping import quadrature

SIDES = np.array([(1, 2), (0, 2), (0, 1)])
# A complex step toward corner 1 or 2 differentiates a polynomial to rounding.
STEP = 1e-30
COMPLEX_STEPS = 1j * STEP * np.array([(-1, 1, 0), (-1, 0, 1)])


def count(degree: int) -> int:
    """How many functions span the polynomials of a degree."""
    return (degree + 1) * (degree + 2) // 2


@cache
def layout(degree: int) -> tuple[Array, Array, Array]:
    """For each function: its home (corners 0-2, sides 3-5, inside 6), its number there, and its degree."""
    rows = [(corner, 0, 1) for corner in range(3)]
    for n in range(2, degree + 1):
        rows += [(3 + side, n - 2, n) for side in range(3)]
        rows += [(6, count(n - 4) + i, n) for i in range(n - 2)]
    homes, numbers, degrees = np.array(rows).T
    return homes, numbers, degrees


def evaluate(degree: int, weights: Array) -> Array:
    """Each function (column) at each row of barycentric coordinates."""
    hats = np.ascontiguousarray(weights.T)
    sides = [_side_functions(degree, hats[a], hats[b]) for a, b in SIDES]
    inside = {i: jacobi(degree - 1 - i, 2 * i - 1, 2 * hats[2] - 1) for i in range(2, degree)}
    columns = list(hats)
    for n in range(2, degree + 1):
        columns += [side[n] for side in sides]
        columns += [sides[2][i] * hats[2] * inside[i][n - 1 - i] for i in range(2, n)]
    return np.array(columns).T


@cache
def tabulate(degree: int, points: int) -> Array:
    """Values, and slopes toward corners 1 and 2, at the points of `quadrature(points)`."""
    first, second = (evaluate(degree, quadrature(points)[0] + step) for step in COMPLEX_STEPS)
    return np.array([first.real, first.imag / STEP, second.imag / STEP])


def _side_functions(degree: int, a: Array, b: Array) -> dict[int, Array]:
    t, scale = b - a, (a + b) ** 2
    p = [np.ones_like(t), t]
    for n in range(2, degree + 1):
        p.append(((2 * n - 1) * t * p[-1] - (n - 1) * scale * p[-2]) / n)
    return {n: (p[n] - scale * p[n - 2]) / np.sqrt(4 * n - 2) for n in range(2, degree + 1)}


def jacobi(degree: int, alpha: int, t: Array) -> list[Array]:
    """P_n^(alpha, 1)(t) for n = 0, ..., degree."""
    p = [np.ones_like(t), ((alpha + 3) * t + alpha - 1) / 2]
    for n in range(2, degree + 1):
        s = 2 * n + alpha + 1
        ahead = (s - 1) * (s * (s - 2) * t + alpha**2 - 1) * p[-1] - 2 * (n + alpha - 1) * n * s * p[-2]
        p.append(ahead / (2 * n * (n + alpha + 1) * (s - 2)))
    return p
