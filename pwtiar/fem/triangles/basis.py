"""The hierarchical basis on a triangle. Stored fields depend on these functions and on their order.

With barycentric coordinates l0, l1, l2, and L_n = (P_n - P_(n-2)) / sqrt(4n - 2) from Legendre's P_n, let
E_n(a, b) = (la + lb)^n L_n((lb - la) / (la + lb)). The basis is l0, l1, l2 and then, for n = 2, 3, ...:

- on the sides, E_n(1, 2), E_n(0, 2) and E_n(0, 1);
- inside, E_i(0, 1) l2 P_(n-1-i)^(2i-1, 1)(2 l2 - 1) for i = 2, ..., n - 1, with Jacobi's polynomials.

The E_n are the scaled integrated Legendre polynomials of Schöberl and Zaglmayr, "High order Nédélec elements
with local complete sequence properties", COMPEL 24 (2005).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.mapping import quadrature

SIDES = np.array([(1, 2), (0, 2), (0, 1)])  # the corners of each side; side k faces corner k
# The mesh entities of a triangle are numbered: corners from 0, sides from FIRST_SIDE, and then the INSIDE.
FIRST_SIDE = 3
INSIDE = 6
# A complex step toward corner 1 or 2 differentiates a polynomial to rounding: f'(l) = Im f(l + i h) / h.
STEP = 1e-30
COMPLEX_STEPS = 1j * STEP * np.array([(-1, 1, 0), (-1, 0, 1)])


class BasisLayout(NamedTuple):
    """For each basis function: its mesh entity, its number among that entity's functions, and its degree."""

    entities: Array
    numbers: Array
    degrees: Array


def count(degree: int) -> int:
    """Return how many functions span the polynomials of a degree."""
    return (degree + 1) * (degree + 2) // 2


@cache
def layout(degree: int) -> BasisLayout:
    """Describe the functions up to a degree, in the order of `evaluate`."""
    rows = [(corner, 0, 1) for corner in range(3)]
    for n in range(2, degree + 1):
        rows += [(FIRST_SIDE + side, n - 2, n) for side in range(3)]
        inside_so_far = (n - 2) * (n - 3) // 2
        rows += [(INSIDE, inside_so_far + i, n) for i in range(n - 2)]
    return BasisLayout(*np.array(rows).T)


def evaluate(degree: int, barycentric: Array) -> Array:
    """Return the functions at points of the shape (n_points, 3), with the shape (n_points, count(degree))."""
    hats = np.ascontiguousarray(barycentric.T)
    sides = [_side_functions(degree, hats[a], hats[b]) for a, b in SIDES]
    jacobis = {i: jacobi(degree - 1 - i, 2 * i - 1, 2 * hats[2] - 1) for i in range(2, degree)}
    columns = list(hats)
    for n in range(2, degree + 1):
        columns += [side[n] for side in sides]
        columns += [sides[2][i] * hats[2] * jacobis[i][n - 1 - i] for i in range(2, n)]
    return np.array(columns).T


@cache
def tabulate(degree: int, points: int) -> Array:
    """Return the values and the slopes toward corners 1 and 2, at the points of `quadrature(points)`.

    The result has the shape (3, points^2, count(degree)).
    """
    barycentric, _ = quadrature(points)
    toward_1, toward_2 = (evaluate(degree, barycentric + step) for step in COMPLEX_STEPS)
    return np.array([toward_1.real, toward_1.imag / STEP, toward_2.imag / STEP])


def _side_functions(degree: int, a: Array, b: Array) -> dict[int, Array]:
    """Return E_n for n = 2, ..., degree, by a recurrence for (a + b)^n P_n that never divides by a + b."""
    t = b - a
    scale = (a + b) ** 2
    legendre = [np.ones_like(t), t]
    for n in range(2, degree + 1):
        legendre.append(((2 * n - 1) * t * legendre[-1] - (n - 1) * scale * legendre[-2]) / n)
    return {n: (legendre[n] - scale * legendre[n - 2]) / np.sqrt(4 * n - 2) for n in range(2, degree + 1)}


def jacobi(degree: int, alpha: int, t: Array) -> list[Array]:
    """Return Jacobi's polynomials P_n^(alpha, 1)(t) for n = 0, ..., degree, by their recurrence."""
    p = [np.ones_like(t), ((alpha + 3) * t + alpha - 1) / 2]
    for n in range(2, degree + 1):
        s = 2 * n + alpha + 1
        numerator = (s - 1) * (s * (s - 2) * t + alpha**2 - 1) * p[-1] - 2 * (n + alpha - 1) * n * s * p[-2]
        p.append(numerator / (2 * n * (n + alpha + 1) * (s - 2)))
    return p
