"""The grid's matrix for the guide averaged along z: one tridiagonal system in x for each space harmonic.

This is the Fourier analysis of Hockney's fast Poisson solver (J. ACM 12, 1965). Both solvers of the grid are
built on it. The *spectrum* of a line is the FFT of the field on it.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Discretization
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.operator import CellOperator
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.layout import Layout, even_shares
from pwtiar.parallel.partition import Partition

LEAST_LINES = 4  # with fewer, the rows of the two boundaries would reach each other


class GridProblem(Protocol):
    """What the grid's solvers need of an eigenproblem, whose discretization must be a `Grid`."""

    @property
    def discretization(self) -> Discretization: ...

    @property
    def rows(self) -> Partition: ...

    @property
    def operator(self) -> CellOperator[Any]: ...


def line_shares(grid: Grid, rows: Partition) -> Array:
    """Collective. Return the start and stop of each rank's lines, with the shape (n_ranks, 2)."""
    own_lines = np.array([rows.start, rows.stop]) // grid.nz
    return rows.comm.concatenate(own_lines).reshape(-1, 2)


class _ColumnOperation(NamedTuple):
    """The column of line `third` has had `ratio` times that of line `boundary` taken from it."""

    boundary: int
    third: int
    ratio: Array  # for each of this rank's harmonics


def _make_tridiagonal(
    outward: Array, main: Array, inward: Array, boundary: int, step: int
) -> _ColumnOperation:
    """Remove the third entry of a boundary row, in place, and put the other two where LAPACK expects them.

    The bands have the axes [harmonic, line]. `boundary` is the line's index in them, and `step` is 1 or -1,
    toward the inside. In the boundary row, `outward` holds the diagonal and `inward` the third entry.
    """
    ratio = inward[:, boundary] / outward[:, boundary]
    inward[:, boundary + step] -= ratio * outward[:, boundary + step]
    inward[:, boundary] = main[:, boundary]
    main[:, boundary] = outward[:, boundary]
    return _ColumnOperation(boundary, boundary + 2 * step, ratio)


class AveragedLines:
    """The LU factors of the averaged M(shift) on a run of lines, with the field held at zero beyond them.

    Building one is collective. Each rank factorizes all the lines of its own harmonics, so that no sweep
    crosses the ranks. `layout` says which harmonics those are.
    """

    def __init__(self, grid: Grid, comm: Comm, lines: range, shift: complex, symbols: Array) -> None:
        self.lines = lines
        self.layout = Layout(comm, (lines.start, lines.stop), even_shares(comm, range(grid.nz)))
        own_harmonics = np.array(self.layout.own_columns, int)
        lower, main, upper = grid.fourier_bands(shift, symbols, lines, own_harmonics)

        self._operations = []
        if 0 in lines:
            self._operations.append(_make_tridiagonal(lower, main, upper, boundary=0, step=1))
        if grid.lines - 1 in lines:
            self._operations.append(_make_tridiagonal(upper, main, lower, boundary=-1, step=-1))
        # The systems of all harmonics are chained into one, with zeros between them.
        lower[:, 0] = 0
        upper[:, -1] = 0

        self._factors = []
        status = 0
        if main.size:
            bands = (lower.ravel()[1:], main.ravel(), upper.ravel()[:-1])
            *self._factors, status = lapack.zgttrf(*bands, overwrite_dl=1, overwrite_d=1, overwrite_du=1)
        self.singular = bool(comm.max(status))

    def solve(self, values: Array, transpose: bool = False) -> Array:
        """Overwrite a right-hand side with the solution, and return it. This is not collective.

        `values` has the axes [line, own harmonic], and must be in Fortran's order.
        """
        if not values.size:
            return values
        chained = values.reshape(-1, 1, order="F")
        if transpose:
            for boundary, third, ratio in self._operations:
                values[third] -= ratio * values[boundary]
            lapack.zgttrs(*self._factors, chained, "T", overwrite_b=1)
        else:
            lapack.zgttrs(*self._factors, chained, "N", overwrite_b=1)
            for boundary, third, ratio in self._operations:
                values[boundary] -= ratio * values[third]
        return values
