"""Fitted high-order elements for guides whose interfaces run along the axes, slabs included."""

import copy
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port, stand_off
from pwtiar.fem.tensor.mesh import Division, Layout, divide
from pwtiar.fem.tensor.space import Line, TensorSpace, gauss, shape_functions
from pwtiar.geometry.guide import Guide

_CONSTANT = Division(np.array([0]), np.array([0.0]), np.array([1]))  # one periodic hat is the function 1


@cache
def _reference(degree: int) -> tuple[Array, Array, Array]:
    """The nonzero places of an element's matrices, and there its mass, stiffness and u'v - uv'."""
    t, weights = gauss(degree + 1)
    values, slopes = shape_functions(degree, t)
    convection = values.T * weights @ slopes
    matrices = np.array([values.T * weights @ values, slopes.T * weights @ slopes, convection - convection.T])
    matrices[abs(matrices) < 1e-13] = 0
    i, j = np.nonzero(matrices.any(axis=0))
    return i, j, matrices[:, i, j]


def _entries(line: Line, intervals: Array) -> tuple[Array, ...]:
    """All elements' entries: row, column, interval, and the three values."""
    parts = []
    for first, degree, width, interval in zip(line.first, line.degrees, line.widths, intervals, strict=False):
        i, j, values = _reference(int(degree))
        scaled = values * np.array([[width / 2], [2 / width], [1]])
        parts.append(((first + i) % line.size, (first + j) % line.size, np.full(len(i), interval), *scaled))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _fourier_moments(line: Line, harmonics: Array) -> Array:
    moments = np.zeros((len(harmonics), line.size), complex)
    for first, degree, width, start in zip(line.first, line.degrees, line.widths, line.breaks, strict=False):
        t, weights = gauss(int(degree + 12 + 2 * width * abs(harmonics).max()))
        waves = np.exp(-2j * np.pi * harmonics[:, None] * (start + width * (t + 1) / 2))
        part = waves * (weights * width / 2) @ shape_functions(int(degree), t)[0]
        moments[:, first : first + degree] += part[:, :-1]
        moments[:, (first + degree) % line.size] += part[:, -1]
    return moments


class TensorElements:
    """A `Discretization`. With `slab`, fields are constant along z and there is one harmonic."""

    def __init__(self, guide: Guide, level: int, reach: float, slab: bool = False) -> None:
        self._stand_off, harmonics = stand_off(guide, reach)
        self._harmonics = np.array([0]) if slab else harmonics
        layout = Layout.of(guide, self._stand_off)
        across, along = divide(guide, layout, level, reach)
        self._divisions = across, _CONSTANT if slab else along
        self._place(guide, layout)

    def _place(self, guide: Guide, layout: Layout) -> None:
        self.guide, self._layout = guide, layout
        across, along = self._divisions
        self.space = TensorSpace(
            across.breaks(layout.x), across.degrees, along.breaks(layout.z), along.degrees
        )
        self.block = self.space.z.size
        transform = _fourier_moments(self.space.z, self._harmonics)
        sides = zip(
            ("substrate", "cover"), self.space.x_range, (guide.substrate, guide.cover), (0, -1), strict=True
        )
        lines = np.arange(self.space.x.size) * self.block
        self.ports = tuple(
            Port(side, x, permittivity, lines[end] + np.arange(self.block), self._harmonics, transform)
            for side, x, permittivity, end in sides
            if permittivity is not None
        )

    def morph(self, guide: Guide) -> "TensorElements | None":
        layout, old = Layout.of(guide, self._stand_off), self._layout
        if layout.permittivity.shape != old.permittivity.shape:
            return None
        # An interface that crosses z = 0 becomes the first or the last one.
        turn = int(np.argmin(abs((layout.z[:-1] - old.z[0] + 0.5) % 1 - 0.5)))
        z = np.append(layout.z[turn:-1], layout.z[: turn + 1] + 1)
        z -= np.rint(z[0] - old.z[0])
        if max(abs(z - old.z).max(), abs(layout.x - old.x).max() / np.ptp(old.x)) > 1e-2:
            return None
        moved = copy.copy(self)
        moved._place(guide, Layout(layout.x, z, np.roll(layout.permittivity, -turn, axis=1)))
        return moved

    def rows(self, start: int, stop: int) -> Iterator[sparse.csr_matrix]:
        guide, block, last = self.guide, self.block, self.space.x.size - 1
        sides = ((0, guide.substrate), (last, guide.cover))
        grounded = [line for line, side in sides if side is None and guide.polarization == "TE"]
        across = _entries(self.space.x, self._divisions[0].intervals)
        mine = (across[0] * block >= start) & (across[0] * block < stop)
        mine &= ~np.isin(across[0], grounded) & ~np.isin(across[1], grounded)
        xi, xj, layer, x_mass, x_stiffness, _ = (part[mine, None] for part in across)
        zi, zj, column, z_mass, z_stiffness, z_convection = _entries(
            self.space.z, self._divisions[1].intervals
        )
        c, m = (values[layer, column] for values in guide.coefficients(self._layout.permittivity))
        i, j = (xi * block + zi - start).astype(np.int32), (xj * block + zj).astype(np.int32)
        shape = (stop - start, self.space.size)

        def matrix(values: Array) -> sparse.csr_matrix:
            used = values != 0
            return sparse.csr_matrix((values[used], (i[used], j[used])), shape=shape)

        mass = x_mass * z_mass
        first = matrix(guide.omega**2 * m * mass - c * (x_stiffness * z_mass + x_mass * z_stiffness))
        for line in grounded:
            if start <= line * block < stop:
                own = line * block + np.arange(block)
                first += sparse.csr_matrix((np.ones(block), (own - start, own)), shape=shape)
        yield first
        yield matrix(c * (x_mass * z_convection))
        yield matrix(c * mass)
