"""A run of z-lines of the guide averaged along z: one tridiagonal system in x for each harmonic."""

import numpy as np
from scipy.linalg import lapack

from pwtiar.arrays import Array
from pwtiar.fem.grid.assembly import Grid
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.layout import Layout, even_shares
from pwtiar.parallel.partition import Partition

LEAST_LINES = 4  # with fewer, the rows of the two boundaries would reach each other


def line_shares(grid: Grid, rows: Partition) -> Array:
    """Collective. The start and stop of each rank's z-lines."""
    return rows.comm.concatenate(np.array([rows.start, rows.stop]) // grid.nz).reshape(-1, 2)


class Strip:
    """Each rank factorizes all the lines of its own harmonics, so no sweep crosses the ranks."""

    def __init__(self, grid: Grid, comm: Comm, lines: range, shift: complex, symbols: Array) -> None:
        self.lines = lines
        self.layout = Layout(comm, (lines.start, lines.stop), even_shares(comm, range(grid.nz)))
        lower, main, upper = grid.fourier_bands(shift, symbols, lines, np.array(self.layout.own_columns, int))
        # A boundary row has a third entry. Taking a multiple of its own column from that one removes it.
        self._folds: list[tuple[int, int, Array]] = []
        for line, end, inward, behind, ahead in (
            (0, 0, 1, lower, upper),
            (grid.nx + 1, -1, -1, upper, lower),
        ):
            if line in lines:
                ratio = ahead[:, end] / behind[:, end]
                ahead[:, end + inward] -= ratio * behind[:, end + inward]
                ahead[:, end], main[:, end] = main[:, end], behind[:, end]
                self._folds.append((end, end + 2 * inward, ratio))
            behind[:, end] = 0
        self._factors, status = [], 0
        if main.size:
            bands = (lower.ravel()[1:], main.ravel(), upper.ravel()[:-1])
            *self._factors, status = lapack.zgttrf(*bands, overwrite_dl=1, overwrite_d=1, overwrite_du=1)
        self.singular = bool(comm.max(status))

    def solve(self, values: Array, transpose: bool = False) -> Array:
        """Overwrites and returns an array [line, own harmonic] in Fortran's order. Not collective."""
        if not values.size:
            return values
        for end, third, ratio in self._folds if transpose else ():
            values[third] -= ratio * values[end]
        lapack.zgttrs(*self._factors, values.reshape(-1, 1, order="F"), "NT"[transpose], overwrite_b=1)
        for end, third, ratio in () if transpose else self._folds:
            values[end] -= ratio * values[third]
        return values
