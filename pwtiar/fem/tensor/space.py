"""Piecewise polynomials on a line, and their tensor products."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pwtiar.arrays import Array


def shape_functions(degree: int, t: Array) -> tuple[Array, Array]:
    """Values and slopes on [-1, 1], a column each: left hat, integrated Legendre bubbles, right hat."""
    p = legendre.legvander(t, degree)
    j = np.arange(2, degree + 1)
    half = np.full_like(t, 0.5)
    values = np.column_stack([(1 - t) / 2, (p[:, 2:] - p[:, :-2]) / np.sqrt(4 * j - 2), (1 + t) / 2])
    return values, np.column_stack([-half, p[:, 1:-1] * np.sqrt(j - 0.5), half])


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on [-1, 1]."""
    return legendre.leggauss(count)


class Line:
    """Elements between `breaks`, numbered vertex, bubbles, vertex, ... A periodic line spans one period."""

    def __init__(self, breaks: Array, degrees: Array, periodic: bool) -> None:
        self.breaks, self.degrees, self.periodic = np.asarray(breaks, float), np.asarray(degrees), periodic
        self.first = np.append(0, np.cumsum(self.degrees))
        self.size = int(self.first[-1]) + (not periodic)

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    def basis(self, points: Array) -> tuple[Array, Array]:
        """For each point, the numbers and values of the functions that live there, padded with zeros."""
        if self.periodic:
            points = self.breaks[0] + (points - self.breaks[0]) % 1.0
        element = np.clip(np.searchsorted(self.breaks, points, "right") - 1, 0, len(self.degrees) - 1)
        t = 2 * (points - self.breaks[element]) / self.widths[element] - 1
        values = np.zeros((len(points), self.degrees.max() + 1))
        for degree in np.unique(self.degrees):
            chosen = self.degrees[element] == degree
            values[chosen, : degree + 1] = shape_functions(degree, t[chosen])[0]
        return (self.first[element, None] + np.arange(values.shape[1])) % self.size, values


class TensorSpace:
    """Unknown i * z.size + j multiplies the i-th function of x and the j-th of z: rows form z-lines."""

    def __init__(self, x_breaks: Array, x_degrees: Array, z_breaks: Array, z_degrees: Array) -> None:
        self.x, self.z = Line(x_breaks, x_degrees, False), Line(z_breaks, z_degrees, True)
        self.size = self.x.size * self.z.size
        self.x_range = (float(x_breaks[0]), float(x_breaks[-1]))

    def sampler(self, x: Array, z: Array) -> sparse.csr_matrix:
        (i, f), (j, g) = self.x.basis(x), self.z.basis(z)
        columns = i[:, :, None] * self.z.size + j[:, None, :]
        indptr = np.arange(len(x) + 1) * i.shape[1] * j.shape[1]
        values = f[:, :, None] * g[:, None, :]
        return sparse.csr_matrix((values.ravel(), columns.ravel(), indptr), shape=(len(x), self.size))

    def arrays(self) -> dict[str, Array]:
        return {
            "x_breaks": self.x.breaks,
            "x_degrees": self.x.degrees,
            "z_breaks": self.z.breaks,
            "z_degrees": self.z.degrees,
        }
