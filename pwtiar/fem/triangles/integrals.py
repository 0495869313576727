"""The stiffness, convection and mass matrices of single elements."""

from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import quadrature
from pwtiar.fem.triangles.space import TriangleSpace


def element_matrices(space: TriangleSpace, elements: Array, degree: int, curved: bool) -> tuple[Array, ...]:
    """The integrals of grad u . grad v, of u_z v - u v_z and of u v; v goes with the row."""
    count = degree + 4
    points, weights = quadrature(count) if curved else (np.full((1, 3), 1 / 3), np.ones(1))
    slopes = space.patches.map(space.parents[elements], points @ space.corners[elements])[1]
    first, second = np.einsum("eqk,ejk->jeq", slopes, space.steps[elements])
    jacobian = (np.conj(first) * second).imag
    # The gradients of the element's coordinates 1 and 2, as x + iz.
    one, two = -1j * second / jacobian, 1j * first / jacobian
    area = abs(jacobian) * weights
    if curved:
        values, by_one, by_two = basis.tabulate(degree, count)
        root = np.sqrt(area)[..., None]
        by_x = root * (one.real[..., None] * by_one + two.real[..., None] * by_two)
        by_z = root * (one.imag[..., None] * by_one + two.imag[..., None] * by_two)
        values = root * values
        convection = _products(values, by_z)
        stiffness = _products(by_x, by_x) + _products(by_z, by_z)
        return stiffness, convection - convection.transpose(0, 2, 1), _products(values, values)
    factors = (
        np.hstack([abs(one) ** 2, (np.conj(one) * two).real, abs(two) ** 2]) * area,
        np.hstack([one.imag, two.imag]) * area,
        area,
    )
    return tuple(np.tensordot(f, table, 1) for f, table in zip(factors, _reference(degree), strict=True))


def _products(left: Array, right: Array) -> Array:
    return left.transpose(0, 2, 1) @ right


@cache
def _reference(degree: int) -> tuple[Array, Array, Array]:
    """The parts from which a straight element's three matrices are summed."""
    table = basis.tabulate(degree, degree + 1)
    g = (table.transpose(0, 2, 1) * quadrature(degree + 1)[1])[:, None] @ table
    stiffness = np.array([g[1, 1], g[1, 2] + g[2, 1], g[2, 2]])
    return stiffness, g[0, 1:] - g[1:, 0], g[0, :1]
