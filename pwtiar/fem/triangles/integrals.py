"""The stiffness, convection and mass matrices of single elements."""

from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss, shape_functions
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import quadrature
from pwtiar.fem.triangles.space import TriangleSpace


def element_matrices(space: TriangleSpace, elements: Array, degree: int, curved: bool) -> tuple[Array, ...]:
    """The integrals of u_x v_x, of u_z v_z, of u_z v - u v_z and of u v; v goes with the row."""
    count = degree + 4
    points, weights = quadrature(count) if curved else (np.full((1, 3), 1 / 3), np.ones(1))
    _, jacobian, one, two = space.geometry(elements, points)
    area = abs(jacobian) * weights
    if curved:
        values, by_one, by_two = basis.tabulate(degree, count)
        root = np.sqrt(area)[..., None]
        by_x = root * (one.real[..., None] * by_one + two.real[..., None] * by_two)
        by_z = root * (one.imag[..., None] * by_one + two.imag[..., None] * by_two)
        values = root * values
        convection = _products(values, by_z)
        stiffness = _products(by_x, by_x), _products(by_z, by_z)
        return *stiffness, convection - convection.transpose(0, 2, 1), _products(values, values)
    factors = (
        *(np.hstack([a**2, a * b, b**2]) * area for a, b in ((one.real, two.real), (one.imag, two.imag))),
        np.hstack([one.imag, two.imag]) * area,
        area,
    )
    return tuple(np.tensordot(f, table, 1) for f, table in zip(factors, _reference(degree), strict=True))


def side_matrices(space: TriangleSpace, elements: Array, sides: Array, degree: int) -> tuple[Array, ...]:
    """The integrals of u v along sides of elements, for the functions of `shape_functions`.

    Then, flat, for both ends of each side: its direction with the element on the right, and whether it
    arrives at that end.
    """
    t, weights = gauss(degree + 4)
    t, ends = np.concatenate([t, [-1, 1]]), np.eye(3)[basis.SIDES[sides]]
    points = np.column_stack([1 - t, 1 + t]) / 2 @ ends
    slopes = space.patches.map(space.parents[elements], points @ space.corners[elements])[1]
    step = np.einsum("ej,ejk->ek", (ends[:, 1] - ends[:, 0])[:, 1:], space.steps[elements])
    tangents = np.einsum("eqk,ek->eq", slopes, step) / 2
    values = shape_functions(degree, t[:-2])[0]
    mass = values.T * (abs(tangents[:, None, :-2]) * weights) @ values
    clockwise = space.geometry(elements, np.full((1, 3), 1 / 3))[1] < 0
    forward = clockwise != (sides[:, None] == 1)  # side 1 runs against the other two
    return mass, (np.where(forward, 1, -1) * tangents[:, -2:]).ravel(), np.hstack([~forward, forward]).ravel()


def _products(left: Array, right: Array) -> Array:
    return left.transpose(0, 2, 1) @ right


@cache
def _reference(degree: int) -> tuple[Array, ...]:
    """The parts from which a straight element's matrices are summed."""
    table = basis.tabulate(degree, degree + 1)
    g = (table.transpose(0, 2, 1) * quadrature(degree + 1)[1])[:, None] @ table
    stiffness = np.array([g[1, 1], g[1, 2] + g[2, 1], g[2, 2]])
    return stiffness, stiffness, g[0, 1:] - g[1:, 0], g[0, :1]
