"""Piecewise polynomials on a line, and their tensor products."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Samples

_ROUNDING = 1e-13  # entries of a reference element below this are zero by orthogonality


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


@cache
def _weighted_shapes(degree: int, count: int) -> Array:
    t, weights = gauss(count)
    return weights[:, None] * shape_functions(degree, t)[0]


@cache
def _reference(degree: int) -> tuple[Array, Array, Array]:
    """The nonzero places of an element's matrices, and there its mass, stiffness and convection."""
    t, weights = gauss(degree + 1)
    values, slopes = shape_functions(degree, t)
    convection = values.T * weights @ slopes
    matrices = np.array([values.T * weights @ values, slopes.T * weights @ slopes, convection - convection.T])
    matrices[abs(matrices) < _ROUNDING] = 0
    i, j = np.nonzero(matrices.any(axis=0))
    return i, j, matrices[:, i, j]


def edge_moments(degree: int, ends: Array, harmonics: Array) -> Array:
    """[harmonic, edge, function]: integrals of `shape_functions` times exp(-2 pi i k z) over the edges."""
    widths = abs(np.diff(ends))
    t = gauss(int(degree + 12 + 2 * widths.max() * abs(harmonics).max()))[0]
    waves = np.exp(-2j * np.pi * harmonics[:, None, None] * (ends @ [(1 - t) / 2, (1 + t) / 2]))
    return waves @ _weighted_shapes(degree, len(t)) * (widths / 2)


class Entries(NamedTuple):
    """All elements' integrals of u v, u' v' and u' v - u v'. The row goes with v, and places repeat."""

    row: Array
    column: Array
    element: Array
    mass: Array
    stiffness: Array
    convection: Array


class Line:
    """Elements between `breaks`, numbered vertex, bubbles, vertex, ... A periodic line spans one period.

    An element of no width joins nothing: the functions on its two sides are independent.
    """

    def __init__(self, breaks: Array, degrees: Array, periodic: bool) -> None:
        self.breaks, self.degrees, self.periodic = np.asarray(breaks, float), np.asarray(degrees), periodic
        self.first = np.append(0, np.cumsum(self.degrees))
        self.size = int(self.first[-1]) + (not periodic)

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def entries(self) -> Entries:
        parts = []
        for element in np.flatnonzero(self.widths):
            first, width = self.first[element], self.widths[element]
            i, j, values = _reference(int(self.degrees[element]))
            scaled = values * np.array([[width / 2], [2 / width], [1]])
            parts.append(
                ((first + i) % self.size, (first + j) % self.size, np.full(len(i), element), *scaled)
            )
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def matrices(self, coefficient: Array | float = 1.0) -> tuple[sparse.csr_array, ...]:
        """The mass, stiffness and convection matrices, with a coefficient for each element."""
        row, column, element, *values = self.entries
        factor = np.broadcast_to(coefficient, len(self.degrees))[element]
        return tuple(sparse.csr_array((factor * v, (row, column)), shape=(self.size,) * 2) for v in values)

    def fourier_moments(self, harmonics: Array) -> Array:
        """T[k, j], the integral of function j times exp(-2 pi i k z)."""
        moments = np.zeros((len(harmonics), self.size), complex)
        for element, (first, degree) in enumerate(zip(self.first, self.degrees, strict=False)):
            part = edge_moments(int(degree), self.breaks[None, element : element + 2], harmonics)[:, 0]
            moments[:, first : first + degree] += part[:, :-1]
            moments[:, (first + degree) % self.size] += part[:, -1]
        return moments

    @cached_property
    def supports(self) -> sparse.csr_array:
        """1 where a function (row) lives on an element (column)."""
        element = np.repeat(np.arange(len(self.degrees)), self.degrees + 1)
        function = (np.arange(len(element)) - element) % self.size
        return sparse.csr_array((np.ones(len(element)), (function, element)))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The element that holds each point, and the place in it from -1 to 1."""
        if self.periodic:
            points = self.breaks[0] + (points - self.breaks[0]) % 1.0
        element = np.clip(
            np.searchsorted(self.breaks, points, "right") - 1, *np.flatnonzero(self.widths)[[0, -1]]
        )
        return element, 2 * (points - self.breaks[element]) / self.widths[element] - 1

    def basis(self, points: Array, slopes: bool = False) -> tuple[Array, Array]:
        """For each point, the numbers and the values or slopes of the functions there, padded with zeros."""
        element, t = self.locate(points)
        values, degrees = shape_functions(self.degrees.max(), t)[slopes], self.degrees[element, None]
        places = np.arange(values.shape[1])  # a lower degree has the first bubbles, and then the right hat
        values = np.where(places < degrees, values, (places == degrees) * values[:, -1:])
        if slopes:
            values *= 2 / self.widths[element, None]
        return (self.first[element, None] + np.arange(values.shape[1])) % self.size, values

    def sampler(self, points: Array, slopes: bool = False) -> sparse.csr_array:
        """Each function (column), or its slope, at each point (row)."""
        columns, values = self.basis(points, slopes)
        indptr = np.arange(len(points) + 1) * columns.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), indptr), shape=(len(points), self.size))

    def quadrature(self, cuts: Sequence[float] = ()) -> tuple[Array, Array]:
        """Gauss points and weights for products of two functions, on the elements and between the cuts."""
        breaks = np.unique(np.clip([*self.breaks, *cuts], self.breaks[0], self.breaks[-1]))
        halves = np.diff(breaks) / 2
        middles = breaks[:-1] + halves
        rules = [gauss(int(degree) + 1) for degree in self.degrees[self.locate(middles)[0]]]
        t, weights = map(np.concatenate, zip(*rules, strict=True))
        piece = np.repeat(np.arange(len(rules)), [len(rule[0]) for rule in rules])
        return middles[piece] + halves[piece] * t, halves[piece] * weights


class TensorSpace:
    """The products of the functions of x and those of z, numbered along z first.

    If there are conductors, `filled[i, j]` says which pairs of elements hold the field, and `numbers[i, j]`
    gives the unknown of each product, or -1.
    """

    def __init__(
        self,
        x_breaks: Array,
        x_degrees: Array,
        z_breaks: Array,
        z_degrees: Array,
        filled: Array | None = None,
        numbers: Array | None = None,
    ) -> None:
        self.x, self.z = Line(x_breaks, x_degrees, False), Line(z_breaks, z_degrees, True)
        self.filled, self._numbers = filled, numbers
        self.size = self.x.size * self.z.size if numbers is None else int(numbers.max()) + 1
        self.x_range = (float(x_breaks[0]), float(x_breaks[-1]))

    def number(self, i: Array | int, j: Array) -> Array:
        """The unknown of function i of x times function j of z, or -1 if that product is none."""
        return i * self.z.size + j if self._numbers is None else self._numbers[i, j]

    def _filled(self, x: Array, z: Array) -> Array | bool:
        return self.filled is None or self.filled[self.x.locate(x)[0], self.z.locate(z)[0]] > 0

    def _sampler(self, x: Array, z: Array, by_x: bool = False, by_z: bool = False) -> sparse.csr_array:
        (i, f), (j, g) = self.x.basis(x, by_x), self.z.basis(z, by_z)
        columns = self.number(i[:, :, None], j[:, None, :])
        values = (f * np.reshape(self._filled(x, z), (-1, 1)))[:, :, None] * g[:, None, :] * (columns >= 0)
        indptr = np.arange(len(x) + 1) * i.shape[1] * j.shape[1]
        return sparse.csr_array((values.ravel(), np.maximum(columns, 0).ravel(), indptr), (len(x), self.size))

    def sampler(self, x: Array, z: Array) -> sparse.csr_array:
        return self._sampler(x, z)

    def gradient(self, x: Array, z: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self._sampler(x, z, by_x=True), self._sampler(x, z, by_z=True)

    def integration(self, coefficients: Array, x_cuts: Sequence[float] = ()) -> Samples:
        (x, x_weights), (z, z_weights) = self.x.quadrature(x_cuts), self.z.quadrature()
        table = np.append(coefficients, 0)[self.number(*np.ogrid[: self.x.size, : self.z.size])]
        fields = (
            self.x.sampler(x, by_x) @ (self.z.sampler(z, by_z) @ table.T).T
            for by_x, by_z in ((False, False), (True, False), (False, True))
        )
        parts = np.broadcast_arrays(x[:, None], z, np.outer(x_weights, z_weights), *fields)
        filled = np.broadcast_to(self._filled(x[:, None], z), parts[0].shape)
        return Samples(*(part[filled] for part in parts))

    def arrays(self) -> dict[str, Array]:
        arrays = {
            "x_breaks": self.x.breaks,
            "x_degrees": self.x.degrees,
            "z_breaks": self.z.breaks,
            "z_degrees": self.z.degrees,
        }
        if self.filled is not None and self._numbers is not None:
            arrays |= {"filled": self.filled.astype(np.int8), "numbers": self._numbers}
        return arrays
