"""A direct solver for the grid: FFT for the boundaries and the uniform layers next to them, LU for the rest.

The lines that are kept for the sparse LU are the *core*, and its first and last lines are its *ends*.
Eliminating a uniform layer is a tridiagonal solve for each space harmonic, so the Schur complement differs
from the core's own rows only by a circulant matrix on each end.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.averaged import LEAST_LINES, AveragedLines, GridProblem, line_shares
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import Factorizer, Solver
from pwtiar.parallel.layout import Layout, even_shares
from pwtiar.parallel.mumps import ORDERING, ORDERINGS
from pwtiar.parallel.partition import Partition

# Nested dissection saves little work here, and shares it less evenly; see benchmarks/balance.py.
_CONTROLS = {ORDERING: ORDERINGS["AMF"]}
_RESONANT = 100.0  # a layer that amplifies a field on its edge this much would cost digits
_SHARES_TO_TRY = (1.0, 0.93, 0.8, 0.5)  # of a uniform layer, until one does not resonate
_LEAST_CORE = 3  # lines, as many as a boundary row couples
_TILE = 5  # nodes along a side of the tiles whose parts MUMPS may analyse as blocks


class _End(IntEnum):
    """An end of the core."""

    LOWER = 0
    UPPER = 1


def schur_solver(problem: GridProblem, shift: complex, symbols: Array) -> Solver:
    """Collective. Factorize M(shift), given the DtN symbols there."""
    assert isinstance(problem.discretization, Grid)
    return _SchurSolver(problem.discretization, problem.rows, shift, symbols, problem.operator.factorizer)


def _uniform_depths(grid: Grid) -> tuple[int, int]:
    """Return how many lines are uniform and outside the core, from the substrate up and the cover down."""
    middle = grid.lines // 2
    varied = grid.varied_lines or range(middle, middle)
    below = min(varied.start, grid.lines - _LEAST_CORE)
    above = grid.lines - max(varied.stop, below + _LEAST_CORE)
    return below, above


@dataclass
class _EliminatedLayer:
    """The lines beyond one end of the core."""

    averaged: AveragedLines
    edge: int  # the index, among those lines, of the one next to the core
    coupling: Array  # between that line and the core's end, for this rank's harmonics
    symbol: Array  # the eigenvalues of the circulant that the elimination adds to the end, for all harmonics


def _eliminate(
    grid: Grid, comm: Comm, end: _End, depth: int, shift: complex, symbols: Array
) -> _EliminatedLayer | None:
    """Collective. Eliminate up to `depth` lines beyond one end, or return None if that is of no use.

    With the field held at zero on the core, a layer may resonate at the shift. A thinner one is tried then.
    """
    for share in _SHARES_TO_TRY:
        count = int(share * depth)
        if count < LEAST_LINES:
            break
        if end == _End.LOWER:
            lines = range(count)
            edge = -1
        else:
            lines = range(grid.lines - count, grid.lines)
            edge = 0
        averaged = AveragedLines(grid, comm, lines, shift, symbols)
        if averaged.singular:
            continue
        own_harmonics = np.array(averaged.layout.own_columns, int)
        edge_line = range(lines[edge], lines[edge] + 1)
        downward, _, upward = grid.fourier_bands(shift, symbols, edge_line, own_harmonics)
        coupling = (upward if end == _End.LOWER else downward)[:, 0]
        response = np.zeros(averaged.layout.shape, complex, "F")
        response[edge] = coupling
        averaged.solve(response)
        if comm.max(abs(response).max(initial=0.0)) < _RESONANT:
            symbol = comm.concatenate(-coupling * response[edge])
            return _EliminatedLayer(averaged=averaged, edge=edge, coupling=coupling, symbol=symbol)
    return None


def _tile_parts(positions: Array) -> Array:
    """Number the parts of the tiles along one axis, where edges of one node alternate with interiors."""
    tiles, within = np.divmod(positions, _TILE)
    return 2 * tiles + np.minimum(within, 1)


class _Core:
    """The numbering and the matrix of the lines that are kept.

    The rows of the two ends are dense, so all ranks share them. Each rank numbers its `nodes` of the lower
    end, then those of the upper end, and then its own `inner` lines.
    """

    def __init__(self, grid: Grid, comm: Comm, shares: Array, ends: tuple[int, int]) -> None:
        self.grid = grid
        self.ends = ends
        lower, upper = ends
        inner_shares = np.clip(shares, lower + 1, upper)
        node_shares = even_shares(comm, range(grid.nz))
        self.inner = range(*inner_shares[comm.rank])
        self.nodes = slice(*node_shares[comm.rank])

        line_counts = np.diff(inner_shares).ravel()
        node_counts = np.diff(node_shares).ravel()
        bounds = np.append(0, np.cumsum(2 * node_counts + line_counts * grid.nz))
        starts = bounds[:-1]
        self.rows = Partition(comm, int(bounds[-1]), int(bounds[comm.rank]), int(bounds[comm.rank + 1]))

        # The new number of each node of the ends, and what is added to the numbers on each inner line.
        lower_numbers = np.arange(grid.nz) + np.repeat(starts - node_shares[:, 0], node_counts)
        upper_numbers = lower_numbers + np.repeat(node_counts, node_counts)
        self._end_numbers = (lower_numbers, upper_numbers)
        offsets_by_rank = starts + 2 * node_counts - inner_shares[:, 0] * grid.nz
        self._offsets = np.zeros(grid.lines, np.int64)
        self._offsets[lower + 1 : upper] = np.repeat(offsets_by_rank, line_counts)

    def block_labels(self) -> Array:
        """Return for each row of the whole core the number of its block, for MUMPS's analysis.

        The inner lines are tiled with small squares. A tile has four blocks: its corner node, two edges and
        its interior. So a separator along the edges stays one node thick; between whole tiles it would take
        many times the operations. The ends count as edges.
        """
        nz = self.grid.nz
        lower, upper = self.ends
        lines = np.arange(lower + 1, upper)[:, None]
        nodes = np.arange(nz)
        labels = np.empty(self.rows.size, np.int64)
        along = _tile_parts(nodes)
        across = len(_End) + _tile_parts(lines - lower)
        labels[lines * nz + nodes + self._offsets[lines]] = across * nz + along
        for end, numbers in zip(_End, self._end_numbers, strict=True):
            labels[numbers] = end * nz + along
        return labels

    def _renumber(self, part: sparse.csr_array) -> sparse.csr_array:
        """Return these rows without the eliminated columns, and with the others in the core's numbering."""
        nz = self.grid.nz
        line = part.indices // nz
        numbers = part.indices + self._offsets.astype(line.dtype)[line]
        for end, end_numbers in zip(self.ends, self._end_numbers, strict=True):
            on_end = np.flatnonzero(line == end)
            numbers[on_end] = end_numbers[part.indices[on_end] - end * nz]
        eliminated = (line < self.ends[_End.LOWER]) | (line > self.ends[_End.UPPER])
        part.data[eliminated] = 0
        numbers[eliminated] = 0
        part = sparse.csr_array((part.data, numbers, part.indptr), shape=(part.shape[0], self.rows.size))
        part.eliminate_zeros()
        return part

    def _circulant_rows(self, line: int, eigenvalues: Array) -> sparse.csr_array:
        """Return this rank's rows of a circulant matrix on one line, in the grid's numbering."""
        nz = self.grid.nz
        nodes = np.arange(nz)
        values = np.fft.ifft(eigenvalues)[nodes[self.nodes, None] - nodes]
        count = len(values)
        arrays = (values.ravel(), np.tile(line * nz + nodes, count), nz * np.arange(count + 1))
        return sparse.csr_array(arrays, shape=(count, self.grid.size))

    def matrix(self, shift: complex, circulants: list[Array | None]) -> sparse.csr_array:
        """Return this rank's rows of the Schur complement, given the eigenvalues of each end's circulant."""
        grid = self.grid
        parts = []
        for end, eigenvalues in zip(self.ends, circulants, strict=True):
            first = end * grid.nz
            part = grid.shifted_rows(first + self.nodes.start, first + self.nodes.stop, shift)
            if eigenvalues is not None:
                part += self._circulant_rows(end, eigenvalues)
            parts.append(self._renumber(part))
        parts.append(
            self._renumber(grid.shifted_rows(self.inner.start * grid.nz, self.inner.stop * grid.nz, shift))
        )
        return sparse.vstack(parts, "csr")


class _SchurSolver(Solver):
    """Block elimination of M(shift): the layers, then the core, and back-substitution into the layers."""

    def __init__(
        self, grid: Grid, rows: Partition, shift: complex, symbols: Array, factorizer: Factorizer
    ) -> None:
        self.comm = rows.comm
        self._nz = grid.nz
        self._shares = line_shares(grid, rows)
        self._own_lines = range(*self._shares[self.comm.rank])

        self._layers: dict[_End, _EliminatedLayer] = {}
        counts = [0, 0]
        for end, depth in zip(_End, _uniform_depths(grid), strict=True):
            layer = _eliminate(grid, self.comm, end, depth, shift, symbols)
            if layer is not None:
                self._layers[end] = layer
                counts[end] = len(layer.averaged.lines)
        ends = (counts[_End.LOWER], grid.lines - 1 - counts[_End.UPPER])
        self._core = _Core(grid, self.comm, self._shares, ends)

        # Where the guide varies right up to a boundary, that line stays: it brings one dense block, not two.
        dtn = grid.dtn_symbols(symbols)
        circulants = [self._layers[end].symbol if end in self._layers else dtn.get(ends[end]) for end in _End]
        with factorizer.using(self._core.rows, _CONTROLS, self._core.block_labels):
            self._lu = factorizer.factorize(self._core.matrix(shift, circulants))

    def _local(self, lines: range) -> slice:
        """Return where those of the lines that this rank owns are in its part of a vector."""
        own = self._own_lines
        start, stop = np.clip([lines.start, lines.stop], own.start, own.stop) - own.start
        return slice(start, stop)

    def _by_lines(self, lines: range) -> Layout:
        """Return the layout in which each rank has those of the lines that it owns."""
        return Layout(self.comm, np.clip(self._shares, lines.start, lines.stop), (0, self._nz))

    def _solve_core(self, ends: Array, inner: Array, transpose: bool) -> tuple[Array, Array]:
        """Collective. Solve with the Schur complement.

        `ends`, of the shape (2, nz), is this rank's summand of the right-hand side on the ends, and `inner`
        is the right-hand side on its inner lines. Of the solution, every rank gets the whole ends.
        """
        nodes = self._core.nodes
        own_ends = self.comm.sum(ends)[:, nodes]
        rhs = np.concatenate([own_ends.ravel(), inner.ravel()])
        solution = self._lu.solve_transpose(rhs) if transpose else self._lu.solve(rhs)
        ends = np.zeros_like(ends)
        ends[:, nodes] = solution[: own_ends.size].reshape(own_ends.shape)
        return self.comm.sum(ends), solution[own_ends.size :].reshape(-1, self._nz)

    def _solve(self, rhs: Array, transpose: bool) -> Array:
        from scipy import fft

        # The transpose of ifft diag fft is fft diag ifft.
        to_spectra, from_spectra = (fft.ifft, fft.fft) if transpose else (fft.fft, fft.ifft)
        rhs = np.asarray(rhs, complex).reshape(-1, self._nz)
        owned_ends = {
            end: line - self._own_lines.start
            for end, line in zip(_End, self._core.ends, strict=True)
            if line in self._own_lines
        }

        # Eliminate the layers, which changes the right-hand side on the ends.
        layer_spectra = {}
        ends = np.zeros((2, self._nz), complex)
        for end, layer in self._layers.items():
            lines = layer.averaged.lines
            by_harmonics = layer.averaged.layout
            spectra = self._by_lines(lines).move(to_spectra(rhs[self._local(lines)]), by_harmonics, "F")
            at_edge = layer.averaged.solve(spectra.copy("F"), transpose)[layer.edge]
            ends[end, by_harmonics.own_columns] = -layer.coupling * at_edge
            layer_spectra[end] = spectra
        ends = from_spectra(ends)
        for end, line in owned_ends.items():
            ends[end] += rhs[line]

        inner = self._local(self._core.inner)
        ends, inner_solution = self._solve_core(ends, rhs[inner], transpose)
        solution = np.empty_like(rhs)
        solution[inner] = inner_solution
        for end, line in owned_ends.items():
            solution[line] = ends[end]

        # Substitute the ends back into the layers.
        for end, layer in self._layers.items():
            lines = layer.averaged.lines
            by_harmonics = layer.averaged.layout
            spectra = layer_spectra[end]
            spectra[layer.edge] -= layer.coupling * to_spectra(ends[end])[by_harmonics.own_columns]
            spectra = by_harmonics.move(layer.averaged.solve(spectra, transpose), self._by_lines(lines))
            solution[self._local(lines)] = from_spectra(spectra, overwrite_x=True)
        return solution.ravel()

    def solve(self, rhs: Array) -> Array:
        return self._solve(rhs, transpose=False)

    def solve_transpose(self, rhs: Array) -> Array:
        return self._solve(rhs, transpose=True)

    def close(self) -> None:
        self._layers = {}
        self._lu.close()
