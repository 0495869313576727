"""A direct solver: the boundary and the uniform layers next to it go by FFT, and what is left by sparse LU.

The Schur complement differs from the rows that are left only by a circulant on its first and last z-line.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Discretization
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.strip import LEAST_LINES, Strip, line_shares
from pwtiar.fem.operator import CellOperator
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import Factorizer, Solver
from pwtiar.parallel.layout import Layout, even_shares
from pwtiar.parallel.mumps import ORDERING, ORDERINGS
from pwtiar.parallel.partition import Partition

# Nested dissection saves little work here, and shares it less evenly; see benchmarks/balance.py.
_CONTROLS = {ORDERING: ORDERINGS["AMF"]}
_RESONANT = 100.0  # a layer that amplifies a field on its edge this much would cost digits
_RETREATS = (1.0, 0.93, 0.8, 0.5)  # the parts of a uniform layer to try to eliminate


class Problem(Protocol):
    """What the grid's solvers need of the eigenproblem."""

    @property
    def discretization(self) -> Discretization: ...

    @property
    def rows(self) -> Partition: ...

    @property
    def operator(self) -> CellOperator[Any]: ...


def schur_solver(problem: Problem, shift: complex, symbols: Array) -> Solver:
    """Collective. LU of M(shift), given the ports' symbols there."""
    assert isinstance(problem.discretization, Grid)
    return _Schur(problem.discretization, problem.rows, shift, symbols, problem.operator.factorizer)


def _uniform_depths(grid: Grid) -> tuple[int, int]:
    """How many lines can be eliminated from the substrate up, and from the cover down."""
    varied = grid.varied_lines or range(grid.lines // 2, grid.lines // 2)
    below = min(varied.start, grid.lines - 3)
    above = grid.lines - max(varied.stop, below + 3)
    return below if below >= LEAST_LINES else 0, above if above >= LEAST_LINES else 0


@dataclass
class _Layer:
    """Eliminated lines, seen from the first line that is kept."""

    strip: Strip
    edge: int  # the place in the strip of the line next to the kept one
    coupling: Array  # between those two lines, for this rank's harmonics
    symbol: Array  # what the elimination adds to the kept line, for all harmonics


def _eliminate(
    grid: Grid, comm: Comm, side: int, depth: int, shift: complex, symbols: Array
) -> _Layer | None:
    """As many of `depth` lines on one side as do not resonate when the field is held at zero beyond them."""
    for count in (int(part * depth) for part in _RETREATS if part * depth >= LEAST_LINES):
        lines, edge = (range(grid.lines - count, grid.lines), 0) if side else (range(count), -1)
        strip = Strip(grid, comm, lines, shift, symbols)
        last, own = range(lines[edge], lines[edge] + 1), np.array(strip.layout.own_columns, int)
        coupling = grid.fourier_bands(shift, symbols, last, own)[0 if side else 2][:, 0]
        response = np.zeros(strip.layout.shape, complex, "F")
        response[edge] = coupling
        if not strip.singular and comm.max(abs(strip.solve(response)).max(initial=0.0)) < _RESONANT:
            return _Layer(strip, edge, coupling, comm.concatenate(-coupling * response[edge]))
    return None


class _Core:
    """The numbering of the kept lines. A rank has its own inner lines, and a share of the two dense ends."""

    def __init__(self, grid: Grid, comm: Comm, shares: Array, ends: tuple[int, int]) -> None:
        self.grid, self.ends = grid, ends
        inner, nodes = np.clip(shares, ends[0] + 1, ends[1]), even_shares(comm, range(grid.nz))
        lines, widths = np.diff(inner).ravel(), np.diff(nodes).ravel()
        starts = np.append(0, np.cumsum(2 * widths + lines * grid.nz))
        self.rows = Partition(comm, int(starts[-1]), *starts[comm.rank : comm.rank + 2].tolist())
        self.inner, self.nodes = range(*inner[comm.rank]), slice(*nodes[comm.rank])
        first = np.arange(grid.nz) + np.repeat(starts[:-1] - nodes[:, 0], widths)
        self._end_numbers = first, first + np.repeat(widths, widths)
        self._offsets = np.zeros(grid.lines, np.int64)
        moves = starts[:-1] + 2 * widths - inner[:, 0] * grid.nz
        self._offsets[ends[0] + 1 : ends[1]] = np.repeat(moves, lines)

    def _renumber(self, part: sparse.csr_array) -> sparse.csr_array:
        """These rows without the eliminated columns, and with the others in the new numbering."""
        line = part.indices // self.grid.nz
        numbers = part.indices + self._offsets.astype(line.dtype)[line]
        for end, table in zip(self.ends, self._end_numbers, strict=True):
            at = np.flatnonzero(line == end)
            numbers[at] = table[part.indices[at] - end * self.grid.nz]
        gone = (line < self.ends[0]) | (line > self.ends[1])
        part.data[gone], numbers[gone] = 0, 0
        part = sparse.csr_array((part.data, numbers, part.indptr), shape=(part.shape[0], self.rows.size))
        part.eliminate_zeros()
        return part

    def matrix(self, shift: complex, circulants: list[Array | None]) -> sparse.csr_array:
        """This rank's rows, given the eigenvalues of what is added to each end."""
        nz, nodes, parts = self.grid.nz, self.nodes, []
        for end, symbol in zip(self.ends, circulants, strict=True):
            part = self.grid.shifted_rows(end * nz + nodes.start, end * nz + nodes.stop, shift)
            if symbol is not None:
                count = part.shape[0]
                values = np.fft.ifft(symbol)[np.arange(nz)[nodes, None] - np.arange(nz)].ravel()
                columns = np.tile(end * nz + np.arange(nz), count)
                part += sparse.csr_array((values, columns, nz * np.arange(count + 1)), shape=part.shape)
            parts.append(self._renumber(part))
        parts.append(
            self._renumber(self.grid.shifted_rows(self.inner.start * nz, self.inner.stop * nz, shift))
        )
        return sparse.vstack(parts, "csr")


class _Schur(Solver):
    def __init__(
        self, grid: Grid, rows: Partition, shift: complex, symbols: Array, factorizer: Factorizer
    ) -> None:
        self.comm, self._nz = rows.comm, grid.nz
        self._shares = line_shares(grid, rows)
        self._own = range(*self._shares[self.comm.rank])
        layers = [
            _eliminate(grid, self.comm, side, depth, shift, symbols)
            for side, depth in enumerate(_uniform_depths(grid))
        ]
        self._layers = {side: layer for side, layer in enumerate(layers) if layer is not None}
        below, above = (0 if layer is None else len(layer.strip.lines) for layer in layers)
        self._core = core = _Core(grid, self.comm, self._shares, (below, grid.nx + 1 - above))
        # Where the guide varies right up to a boundary, that line stays: it brings one dense block, not two.
        dtn = grid.dtn_symbols(symbols)
        circulants = [
            dtn.get(end) if layer is None else layer.symbol
            for end, layer in zip(core.ends, layers, strict=True)
        ]
        factorizer.use(core.rows, _CONTROLS)
        self._lu = factorizer.factorize(core.matrix(shift, circulants))

    def _part(self, lines: range) -> slice:
        """Where this rank has these lines."""
        return slice(*(np.clip([lines.start, lines.stop], self._own.start, self._own.stop) - self._own.start))

    def _solve(self, rhs: Array, transpose: bool) -> Array:
        from scipy import fft

        comm, core, nz = self.comm, self._core, self._nz
        # The transpose of ifft diag fft is fft diag ifft.
        forward, backward = (fft.ifft, fft.fft) if transpose else (fft.fft, fft.ifft)
        rhs = np.asarray(rhs, complex).reshape(-1, nz)
        ends, outer = np.zeros((2, nz), complex), {}
        for side, layer in self._layers.items():
            strip = layer.strip
            by_lines = Layout(comm, np.clip(self._shares, strip.lines.start, strip.lines.stop), (0, nz))
            spectra = by_lines.move(forward(rhs[self._part(strip.lines)]), strip.layout, "F")
            edge = strip.solve(spectra.copy("F"), transpose)[layer.edge]
            ends[side, strip.layout.own_columns] = -layer.coupling * edge
            outer[side] = by_lines, spectra
        ends = backward(ends)
        owned = [(side, end - self._own.start) for side, end in enumerate(core.ends) if end in self._own]
        for side, line in owned:
            ends[side] += rhs[line]

        reduced = np.concatenate([*comm.sum(ends)[:, core.nodes], rhs[self._part(core.inner)].ravel()])
        reduced = self._lu.solve_transpose(reduced) if transpose else self._lu.solve(reduced)
        ends[:] = 0
        count = ends[:, core.nodes].size
        ends[:, core.nodes] = reduced[:count].reshape(2, count // 2)
        ends = comm.sum(ends)

        solution = np.empty_like(rhs)
        solution[self._part(core.inner)] = reduced[count:].reshape(-1, nz)
        for side, line in owned:
            solution[line] = ends[side]
        for side, layer in self._layers.items():
            strip, (by_lines, spectra) = layer.strip, outer[side]
            spectra[layer.edge] -= layer.coupling * forward(ends[side])[strip.layout.own_columns]
            spectra = strip.layout.move(strip.solve(spectra, transpose), by_lines)
            solution[self._part(strip.lines)] = backward(spectra, overwrite_x=True)
        return solution.ravel()

    def solve(self, rhs: Array) -> Array:
        return self._solve(rhs, False)

    def solve_transpose(self, rhs: Array) -> Array:
        return self._solve(rhs, True)

    def close(self) -> None:
        self._layers = {}
        self._lu.close()
