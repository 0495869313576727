"""The matrices of single triangles: the integrals of `form.Integral`, with the test function v in the row."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.form import Integral
from pwtiar.fem.tensor.space import gauss, shape_functions
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import quadrature
from pwtiar.fem.triangles.space import TriangleSpace

_EXTRA_POINTS = 4  # beyond the degree, along each axis of a rule: a curved map is no polynomial
_CENTROID = np.full((1, 3), 1 / 3)


def curved_matrices(space: TriangleSpace, elements: Array, degree: int) -> dict[Integral, Array]:
    """Return the volume integrals of curved elements by quadrature.

    Each has the shape (n_elements, n_functions, n_functions).
    """
    count = degree + _EXTRA_POINTS
    barycentric, weights = quadrature(count)
    _, jacobian, gradient_1, gradient_2 = space.geometry(elements, barycentric)
    values, by_1, by_2 = basis.tabulate(degree, count)
    # The root of the weight goes into both factors. These have the axes [element, point, function].
    root = np.sqrt(abs(jacobian) * weights)[..., None]
    u = root * values
    u_x = root * (gradient_1.real[..., None] * by_1 + gradient_2.real[..., None] * by_2)
    u_z = root * (gradient_1.imag[..., None] * by_1 + gradient_2.imag[..., None] * by_2)
    u_z_v = _sum_over_points(u, u_z)
    return {
        Integral.STIFFNESS_X: _sum_over_points(u_x, u_x),
        Integral.STIFFNESS_Z: _sum_over_points(u_z, u_z),
        Integral.CONVECTION: u_z_v - u_z_v.transpose(0, 2, 1),
        Integral.MASS: _sum_over_points(u, u),
    }


def _sum_over_points(test: Array, trial: Array) -> Array:
    return test.transpose(0, 2, 1) @ trial


def straight_matrices(space: TriangleSpace, elements: Array, degree: int) -> dict[Integral, Array]:
    """Return the same for straight elements, as combinations of the matrices of the reference triangle."""
    _, jacobian, gradient_1, gradient_2 = space.geometry(elements, _CENTROID)
    scale = abs(jacobian)
    stiffness, convection, mass = _reference_matrices(degree)

    def stiffness_along(slope_1: Array, slope_2: Array) -> Array:
        return np.tensordot(np.hstack([slope_1**2, slope_1 * slope_2, slope_2**2]) * scale, stiffness, 1)

    slopes_z = np.hstack([gradient_1.imag, gradient_2.imag])
    return {
        Integral.STIFFNESS_X: stiffness_along(gradient_1.real, gradient_2.real),
        Integral.STIFFNESS_Z: stiffness_along(gradient_1.imag, gradient_2.imag),
        Integral.CONVECTION: np.tensordot(slopes_z * scale, convection, 1),
        Integral.MASS: np.tensordot(scale, mass, 1),
    }


@cache
def _reference_matrices(degree: int) -> tuple[Array, Array, Array]:
    """Return three stacks of integrals over the reference triangle, with u_1 the slope toward corner 1.

    They are (u_1 v_1, u_1 v_2 + u_2 v_1, u_2 v_2), then (u_1 v - u v_1, u_2 v - u v_2), and then (u v,).
    """
    table = basis.tabulate(degree, degree + 1)
    _, weights = quadrature(degree + 1)
    products = (table.transpose(0, 2, 1) * weights)[:, None] @ table  # [part of v, part of u, row, column]
    stiffness = np.array([products[1, 1], products[1, 2] + products[2, 1], products[2, 2]])
    return stiffness, products[0, 1:] - products[1:, 0], products[0, :1]


class SideIntegrals(NamedTuple):
    """What an impedance boundary needs of some sides of elements.

    Attributes
    ----------
    points, weights : (n_sides, n_points)
        A quadrature rule along each side.
    values : (n_points, degree + 1)
        The functions of `shape_functions` at those points.
    tangents, arrives : (n_sides, 2)
        At both ends: the side's direction with its element on the right, and whether that leads to this end.
    """

    points: Array
    weights: Array
    values: Array
    tangents: Array
    arrives: Array

    def mass(self, factors: Array | float = 1.0) -> Array:
        """Return the integrals of u v along each side, times factors that are given at the points."""
        return self.values.T * (factors * self.weights)[:, None] @ self.values


def side_integrals(space: TriangleSpace, elements: Array, sides: Array, degree: int) -> SideIntegrals:
    """Integrate along side sides[i] of element elements[i], for each i."""
    nodes, weights = gauss(degree + _EXTRA_POINTS)
    t = np.concatenate([nodes, [-1, 1]])  # the two ends come last
    ends = np.eye(3)[basis.SIDES[sides]]
    barycentric = np.column_stack([1 - t, 1 + t]) / 2 @ ends
    points, slopes = space.patches.map(space.parents[elements], barycentric @ space.corners[elements])
    step_in_patch = np.einsum("ej,ejk->ek", (ends[:, 1] - ends[:, 0])[:, 1:], space.steps[elements])
    tangents = np.einsum("eqk,ek->eq", slopes, step_in_patch) / 2  # the derivative of the place by t

    values, _ = shape_functions(degree, nodes)
    _, jacobian, _, _ = space.geometry(elements, _CENTROID)
    clockwise = jacobian < 0
    runs_backward = sides[:, None] == 1  # `basis.SIDES` lists side 1 against the other two
    element_on_right = clockwise != runs_backward
    return SideIntegrals(
        points=points[:, :-2],
        weights=abs(tangents[:, :-2]) * weights,
        values=values,
        tangents=np.where(element_on_right, tangents[:, -2:], -tangents[:, -2:]),
        arrives=np.hstack([~element_on_right, element_on_right]),
    )
