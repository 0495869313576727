"""The paper's discretization: bilinear elements on a uniform grid, closed by one-sided differences."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.fem.discretization import Port, Term, Weight
from pwtiar.fem.form import WeakForm
from pwtiar.fem.grid.cells import Cells
from pwtiar.fem.tensor.space import TensorSpace
from pwtiar.geometry.guide import Guide
from pwtiar.parallel.partition import Partition

_MASS = np.array([1, 4, 1]) / 6
_STIFFNESS = np.array([-1.0, 2.0, -1.0])
_SLOPE = np.array([-0.5, 0.0, 0.5])
_ONE_SIDED = np.array([-1.5, 2.0, -0.5])  # d0, d1 and d2 times h_x
_NODES_IN_CACHE = 2**14


class Grid:
    """nx + 2 z-lines of nz nodes, from the substrate's boundary to the cover's. TE only.

    Each line couples to three, its *bands*: itself and its neighbours, or on a boundary itself and the next
    two. A *stencil* holds the entries [line, band, step along z, node]. Boundary rows are multiplied by h_z.
    To save memory, the materials are summed at the guide's frequency: the terms are B0, B1 and B2.
    """

    origin = 0j
    galerkin = False
    terms = tuple(Term(Weight(), power) for power in range(3))

    def __init__(self, guide: Guide, nx: int, nz: int) -> None:
        if nx < 1 or nz < 1:
            raise InputError(f"the grid needs nx and nz of at least 1, not {nx} and {nz}")
        if guide.strips or any(guide.perfect[shape.material] for shape in guide.shapes):
            raise InputError(
                "on the paper's grid only the substrate or the cover can be PEC; leave out --grid"
            )
        self.guide, self.omega, self.nx, self.nz = guide, guide.omega, nx, nz
        self.lines, self.block, self.size = nx + 2, nz, (nx + 2) * nz
        self.hx, self.hz = (guide.top - guide.bottom) / (nx + 1), 1 / nz

    def morph(self, guide: Guide) -> "Grid":
        return Grid(guide, self.nx, self.nz)

    @cached_property
    def space(self) -> TensorSpace:
        x, z = np.linspace(self.guide.bottom, self.guide.top, self.lines), np.arange(self.nz + 1) / self.nz
        return TensorSpace(x, np.ones(self.nx + 1, int), z, np.ones(self.nz, int))

    @cached_property
    def harmonics(self) -> Array:
        """In the order of the FFT."""
        return np.fft.ifftshift(np.arange(self.nz) - self.nz // 2)

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        form, planes = WeakForm(self.guide), (self.guide.bottom, self.guide.top)
        return tuple(
            form.port(
                side, planes[side], side * (self.size - self.nz) + np.arange(self.nz), self.harmonics, None
            )
            for side in form.open_sides
        )

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.guide, self.space.x.breaks, self.nz)

    @cached_property
    def varied_lines(self) -> range:
        """The lines from the first to the last that touch a cell where the guide changes along z."""
        rows = np.flatnonzero(self.cells.varied)
        return range(rows[0], rows[-1] + 2) if rows.size else range(0)

    def neighbours(self, lines: Array) -> Array:
        """The line that each band of these lines reaches."""
        return np.clip(lines, 1, self.nx)[:, None] + np.arange(-1, 2)

    @cached_property
    def _weak(self) -> Array:
        """Which bands hold the weak form: not those of a boundary line, nor those to a ground plane."""
        mask = self._free.copy()
        mask[[0, -1]] = False
        return mask

    @cached_property
    def _free(self) -> Array:
        """Which bands reach a line that is not on a ground plane."""
        free = np.ones(self.lines, bool)
        free[[0, -1]] = self.guide.substrate is not None, self.guide.cover is not None
        return free[self.neighbours(np.arange(self.lines))]

    @cached_property
    def _closure(self) -> Array:
        """The bands of the boundary rows, which do not reach along z."""
        bands = np.zeros((self.lines, 3))
        for line, order, side in ((0, 1, self.guide.substrate), (-1, -1, self.guide.cover)):
            open_row = _ONE_SIDED[::order] * self._free[line] * self.hz / self.hx
            bands[line] = (1, 0, 0)[::order] if side is None else open_row
        return bands

    @cached_property
    def mean_bands(self) -> Array:
        """The integrals in x of kappa^2, averaged along z, times two hats."""
        return self._from_cells(np.pad(self.cells.means, ((1, 1), (0, 0)))) * self._weak

    def _from_cells(self, rows: Array) -> Array:
        """Bands for the lines between these rows of cells."""
        bands = np.stack([rows[:-1, 1], rows[:-1, 2] + rows[1:, 0], rows[1:, 1]], axis=1)
        return self.guide.omega**2 * bands

    def chunks(self, first: int, last: int) -> Iterator[slice]:
        """These lines in runs that fit in the cache."""
        step = max(_NODES_IN_CACHE // self.nz, 4)
        return (slice(line, min(line + step, last)) for line in range(first, last, step))

    def material(self, lines: slice) -> Array:
        """The stencil of K."""
        bands = self._from_cells(self.cells.integrals(lines.start - 1, lines.stop))
        bands[~self._weak[lines]] = 0
        lower, mixed, upper = np.moveaxis(bands, 2, 0)
        return np.stack([np.roll(mixed, 1, axis=2), lower + np.roll(upper, 1, axis=2), mixed], axis=2)

    def variation(self, lines: slice) -> Array:
        """The stencil of K less that of the guide averaged along z."""
        return self.material(lines) - (self.mean_bands[lines, :, None] * (self.hz * _MASS))[..., None]

    def _constant(self, weights: tuple[complex, complex, complex]) -> Array:
        """The stencil of a sum of B0 without K, B1 and B2, which is the same for all nodes of a line."""
        w0, w1, w2 = weights
        along = -w0 * _STIFFNESS / self.hz + 2 * w1 * _SLOPE + w2 * self.hz * _MASS
        inside = np.outer(self.hx * _MASS, along) - w0 * np.outer(_STIFFNESS / self.hx, self.hz * _MASS)
        stencil = self._weak[:, :, None] * inside
        stencil[:, :, 1] += w0 * self._closure
        return stencil

    def _assemble(self, start: int, stop: int, weights: tuple[complex, complex, complex]) -> sparse.csr_array:
        """These rows of a weighted sum of B0, B1 and B2."""
        nz, first, last = self.nz, start // self.nz, -(-stop // self.nz)
        steps = np.array([0, 1, 2] if weights[0] or weights[2] else [0, 2])
        constant = self._constant(weights)[:, None, :, steps]
        shape = (last - first, nz, 3, len(steps))
        index = np.int32 if max(self.size, 9 * (last - first) * nz) < 2**31 else np.int64
        data, indices = np.empty(shape, complex), np.empty(shape, index)
        nodes = (np.arange(nz)[:, None] + steps - 1) % nz
        pattern = (nz * np.arange(3)[:, None] + np.sort(nodes)[:, None, :]).astype(index)
        corners = (nz * self.neighbours(np.arange(first, last))[:, 0]).astype(index)
        np.add(corners[:, None, None, None], pattern, out=indices)
        for lines in self.chunks(first, last):
            part = data[lines.start - first : lines.stop - first]
            if weights[0]:
                part[:] = np.moveaxis(weights[0] * self.material(lines), 3, 1) + constant[lines]
            else:
                part[:] = constant[lines]
        for node in {0, nz - 1}:  # their neighbours wrap round the period, and the columns must rise
            data[:, node] = data[:, node][..., np.argsort(nodes[node])]
        width = 3 * len(steps)
        asked = slice((start - first * nz) * width, (stop - first * nz) * width)
        indptr = np.arange(0, (stop - start) * width + 1, width, dtype=index)
        arrays = (data.ravel()[asked], indices.ravel()[asked], indptr)
        matrix = sparse.csr_array(arrays, shape=(stop - start, self.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def rows(self, start: int, stop: int, weights: Array) -> Iterator[sparse.csr_array]:
        return (self._assemble(start, stop, tuple(np.real_if_close(row))) for row in weights)

    def shifted_rows(self, start: int, stop: int, gamma: complex) -> sparse.csr_array:
        """These rows of B0 + gamma B1 + gamma^2 B2."""
        return self._assemble(start, stop, (1, gamma, gamma**2))

    def dtn_symbols(self, symbols: Array) -> dict[int, Array]:
        """For each open boundary line, the eigenvalues of the DtN term in its rows."""
        parts = self.hz * np.reshape(symbols, (-1, self.nz))
        return {int(port.unknowns[0]) // self.nz: part for port, part in zip(self.ports, parts, strict=True)}

    def fourier_bands(self, gamma: complex, symbols: Array, lines: range, columns: Array) -> list[Array]:
        """M(gamma) of the guide averaged along z, for some of `harmonics`: three bands [harmonic, line]."""
        angle = 2 * np.pi * self.harmonics[columns, None] / self.nz
        mass = self.hz * (2 + np.cos(angle)) / 3
        along = -4 * np.sin(angle / 2) ** 2 / self.hz + 2j * gamma * np.sin(angle) + gamma**2 * mass
        own = slice(lines.start, lines.stop)
        across = self.mean_bands[own] - self._weak[own] * _STIFFNESS / self.hx
        parts = np.stack([across, self._weak[own] * self.hx * _MASS, self._closure[own]]).astype(complex)
        factors = np.hstack([mass, along, np.ones_like(along)])
        bands = [factors @ np.ascontiguousarray(parts[:, :, band]) for band in range(3)]
        for line, symbol in self.dtn_symbols(symbols).items():
            if line in lines:
                bands[2 if line else 0][:, line - lines.start] += symbol[columns]
        return bands

    def paper_residual(self, rows: Partition, residual: Array, gamma: complex, symbols: Array) -> float:
        """Collective. The paper's E from M v for a unit v, with 1-norms of the guide averaged along z."""
        squares = np.vdot(residual, residual).real
        for port in self.ports:
            trace = residual[port.unknowns[rows.owned(port.unknowns)] - rows.start]
            squares += (self.nz**2 - 1) * np.vdot(trace, trace).real
        scale = (abs(_ONE_SIDED[1]) + 2 * abs(_ONE_SIDED[0])) / self.hx + abs(symbols).sum()
        mean = self.mean_bands[:, :, None] * (self.hz * _MASS)
        stencils = (self._constant((1, 0, 0)) + mean, self._constant((0, 1, 0)), self._constant((0, 0, 1)))
        for power, stencil in enumerate(stencils):
            sums = abs(stencil[1:-1]).sum(axis=2)
            coupling = max(sums[0, 0], sums[-1, 2])
            sums[0, 0] = sums[-1, 2] = 0
            scale += abs(gamma) ** power * (sums.sum(axis=1).max() + coupling)
        return float(np.sqrt(rows.comm.sum(squares)) / scale)
