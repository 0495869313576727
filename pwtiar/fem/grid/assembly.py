"""The paper's discretization: bilinear elements on a uniform grid, closed by one-sided differences.

The matrix is M = B0 + gamma B1 + gamma^2 B2 plus the DtN terms. With u the trial and v the test function,
the rows of the inner nodes hold the integrals

    B0:  -u_x v_x - u_z v_z + kappa^2 u v,        B1:  2 u_z v,        B2:  u v,

where kappa^2 = omega^2 eps. The part of B0 with kappa^2 is called K. The rows of an open boundary say that
the normal derivative, by a one-sided difference of second order, equals the DtN map of the field there.

A *line* is the nz nodes at one x. Each line couples to three lines, its *bands*: itself and its neighbours,
or on a boundary itself and the next two. A *stencil* is an array of matrix entries with the axes
[line, band, step along z, node], where the steps are -1, 0 and 1.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.fem.discretization import LinearSolver, Port, Term, Weight
from pwtiar.fem.form import WeakForm
from pwtiar.fem.grid.permittivity import PermittivityIntegrals
from pwtiar.fem.tensor.space import TensorSpace
from pwtiar.geometry.guide import Guide
from pwtiar.parallel.partition import Partition

# Integrals of a hat function v with the hats u before, at and after it, for a spacing of 1.
_MASS = np.array([1, 4, 1]) / 6  # u v
_STIFFNESS = np.array([-1.0, 2.0, -1.0])  # u' v'
_SLOPE = np.array([-0.5, 0.0, 0.5])  # u' v
_ONE_SIDED = np.array([-1.5, 2.0, -0.5])  # the paper's d0, d1 and d2, times h_x
_NODES_IN_CACHE = 2**14  # stencils are worked on in pieces of about this many nodes
_LEAST_CHUNK = 4  # lines; each piece also evaluates one more row of elements

Weights = tuple[complex, complex, complex]  # of B0, B1 and B2


class Grid:
    """A `Discretization` of a TE guide by nx + 2 lines of nz nodes, from the substrate up to the cover.

    Node j of line i is the unknown i nz + j. The boundary rows are multiplied by h_z, which makes them as
    large as the others. To save memory the materials are summed at the guide's frequency, so that the
    terms are B0, B1 and B2. `linear_solver` may be `schur_solver` or `fourier_solver`.
    """

    origin = 0j
    galerkin = False
    bordered = False
    terms = tuple(Term(Weight(), power) for power in range(3))

    def __init__(self, guide: Guide, nx: int, nz: int, linear_solver: LinearSolver | None = None) -> None:
        if nx < 1 or nz < 1:
            raise InputError(f"the grid needs nx and nz of at least 1, not {nx} and {nz}")
        if guide.sheets:
            raise InputError("the paper's grid cannot hold a conducting sheet; leave out --nx and --nz")
        if guide.strips or any(guide.perfect[shape.material] for shape in guide.shapes):
            raise InputError(
                "on the paper's grid only the substrate or the cover can be PEC; leave out --nx and --nz"
            )
        self.guide = guide
        self.linear_solver = linear_solver
        self.omega = guide.omega
        self.nx = nx
        self.nz = nz
        self.lines = nx + 2
        self.block = nz
        self.size = self.lines * nz
        self.hx = (guide.top - guide.bottom) / (nx + 1)
        self.hz = 1 / nz

    def iterative_method(self, rows: Partition, weights: Array) -> None:
        """Return None, since the grid's matrices are always assembled."""

    def morph(self, guide: Guide) -> "Grid":
        return Grid(guide, self.nx, self.nz, self.linear_solver)

    @cached_property
    def _x_lines(self) -> Array:
        return np.linspace(self.guide.bottom, self.guide.top, self.lines)

    @cached_property
    def space(self) -> TensorSpace:
        z = np.arange(self.nz + 1) / self.nz
        return TensorSpace(self._x_lines, np.ones(self.nx + 1, int), z, np.ones(self.nz, int))

    @cached_property
    def harmonics(self) -> Array:
        """The nz space harmonics that the grid resolves, in the order of the FFT."""
        return np.fft.ifftshift(np.arange(self.nz) - self.nz // 2)

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        form = WeakForm(self.guide)
        planes = (self.guide.bottom, self.guide.top)
        unknowns = (np.arange(self.nz), np.arange(self.size - self.nz, self.size))
        return tuple(
            form.port(side, planes[side], unknowns[side], self.harmonics, transform=None)
            for side in form.open_sides
        )

    @cached_property
    def permittivity(self) -> PermittivityIntegrals:
        """The integrals of the permittivity over the elements."""
        return PermittivityIntegrals(self.guide, self._x_lines, self.nz)

    @cached_property
    def varied_lines(self) -> range:
        """The lines from the first to the last that touch an element where the guide changes along z."""
        rows = np.flatnonzero(self.permittivity.varied)
        return range(rows[0], rows[-1] + 2) if rows.size else range(0)

    def neighbours(self, lines: Array) -> Array:
        """Return the line to which each band of these lines couples, with the shape (n_lines, 3)."""
        return np.clip(lines, 1, self.nx)[:, None] + np.arange(-1, 2)

    def chunks(self, first: int, last: int) -> Iterator[slice]:
        """Divide the lines first <= line < last into runs whose stencils fit in the cache."""
        step = max(_NODES_IN_CACHE // self.nz, _LEAST_CHUNK)
        return (slice(line, min(line + step, last)) for line in range(first, last, step))

    # Bands, with the shape (lines, 3).

    @cached_property
    def _ungrounded(self) -> Array:
        """Which bands couple to a line that is not on a ground plane, where the field is zero."""
        free = np.ones(self.lines, bool)
        free[0] = self.guide.substrate is not None
        free[-1] = self.guide.cover is not None
        return free[self.neighbours(np.arange(self.lines))]

    @cached_property
    def _in_weak_form(self) -> Array:
        """Which bands hold the weak form: not those of a boundary line, nor those to a ground plane."""
        mask = self._ungrounded.copy()
        mask[[0, -1]] = False
        return mask

    @cached_property
    def _boundary_bands(self) -> Array:
        """The entries of the boundary rows without the DtN term. They do not couple along z."""
        bands = np.zeros((self.lines, 3))
        if self.guide.substrate is None:
            bands[0, 0] = 1
        else:
            bands[0] = _ONE_SIDED * self._ungrounded[0] * self.hz / self.hx
        if self.guide.cover is None:
            bands[-1, -1] = 1
        else:
            bands[-1] = _ONE_SIDED[::-1] * self._ungrounded[-1] * self.hz / self.hx
        return bands

    @cached_property
    def mean_bands(self) -> Array:
        """The integrals in x of two hats times kappa^2, averaged along z."""
        with_empty_rows = np.pad(self.permittivity.means, ((1, 1), (0, 0)))
        return self._bands_between(with_empty_rows) * self._in_weak_form

    def _bands_between(self, rows: Array) -> Array:
        """Turn the integrals of eps over n + 1 rows of elements into bands of kappa^2 for the lines between.

        The second axis of `rows` holds the three products of hats in x; further axes are kept.
        """
        lower_hat, both_hats, upper_hat = np.moveaxis(rows, 1, 0)
        bands = np.stack([both_hats[:-1], upper_hat[:-1] + lower_hat[1:], both_hats[1:]], axis=1)
        return self.guide.omega**2 * bands

    # Stencils.

    def material(self, lines: slice) -> Array:
        """Return the stencil of K on these lines."""
        bands = self._bands_between(self.permittivity.integrals(lines.start - 1, lines.stop))
        bands[~self._in_weak_form[lines]] = 0
        # Node j is the lower end of element j along z, and the upper end of element j - 1.
        lower_hat, both_hats, upper_hat = np.moveaxis(bands, 2, 0)
        to_previous = np.roll(both_hats, 1, axis=2)
        to_itself = lower_hat + np.roll(upper_hat, 1, axis=2)
        return np.stack([to_previous, to_itself, both_hats], axis=2)

    def variation(self, lines: slice) -> Array:
        """Return the stencil of K on these lines, less that of the guide averaged along z."""
        return self.material(lines) - self._mean_stencil(lines)[..., None]

    def _mean_stencil(self, lines: slice) -> Array:
        """Return the stencil of K for the guide averaged along z. It has no axis for the nodes."""
        return self.mean_bands[lines, :, None] * (self.hz * _MASS)

    def _constant_stencil(self, weights: Weights) -> Array:
        """Return the stencil of a weighted sum of B0 - K, B1 and B2. It has no axis for the nodes."""
        w0, w1, w2 = weights
        along_z = -w0 * _STIFFNESS / self.hz + 2 * w1 * _SLOPE + w2 * self.hz * _MASS
        inner = np.outer(self.hx * _MASS, along_z) - w0 * np.outer(_STIFFNESS / self.hx, self.hz * _MASS)
        stencil = self._in_weak_form[:, :, None] * inner
        stencil[:, :, 1] += w0 * self._boundary_bands
        return stencil

    # Sparse rows.

    def rows(self, start: int, stop: int, weights: Array) -> Iterator[sparse.csr_array]:
        return (self._assemble(start, stop, tuple(np.real_if_close(row))) for row in weights)

    def shifted_rows(self, start: int, stop: int, gamma: complex) -> sparse.csr_array:
        """Return the rows start to stop of B0 + gamma B1 + gamma^2 B2."""
        return self._assemble(start, stop, (1, gamma, gamma**2))

    def _assemble(self, start: int, stop: int, weights: Weights) -> sparse.csr_array:
        """Return the rows start to stop of a weighted sum of B0, B1 and B2.

        Every row has equally many entries, so the arrays of CSR are filled directly, for whole lines.
        """
        lines = range(start // self.nz, -(-stop // self.nz))
        only_b1 = not (weights[0] or weights[2])
        steps = np.array([-1, 1] if only_b1 else [-1, 0, 1])  # B1 has no entry between nodes at the same z
        reached = (np.arange(self.nz)[:, None] + steps) % self.nz
        values = self._row_values(lines, steps, weights)
        columns = self._row_columns(lines, np.sort(reached))
        for node in {0, self.nz - 1}:  # their neighbours wrap round the period, and the columns must rise
            values[:, node] = values[:, node][..., np.argsort(reached[node])]

        width = 3 * len(steps)
        skipped = start - lines.start * self.nz
        asked = slice(skipped * width, (skipped + stop - start) * width)
        indptr = np.arange(0, (stop - start) * width + 1, width, dtype=columns.dtype)
        arrays = (values.ravel()[asked], columns.ravel()[asked], indptr)
        matrix = sparse.csr_array(arrays, shape=(stop - start, self.size))
        matrix.sum_duplicates()  # with nz < 3, several steps reach one node
        matrix.eliminate_zeros()
        return matrix

    def _row_values(self, lines: range, steps: Array, weights: Weights) -> Array:
        """Return the entries of these lines' rows, with the axes [line, node, band, step]."""
        constant = self._constant_stencil(weights)[:, None, :, steps + 1]
        values = np.empty((len(lines), self.nz, 3, len(steps)), complex)
        for chunk in self.chunks(lines.start, lines.stop):
            part = values[chunk.start - lines.start : chunk.stop - lines.start]
            if weights[0]:
                part[:] = np.moveaxis(weights[0] * self.material(chunk), 3, 1) + constant[chunk]
            else:
                part[:] = constant[chunk]
        return values

    def _row_columns(self, lines: range, reached: Array) -> Array:
        """Return the columns that go with `_row_values`, given the nodes reached[node, step] along z."""
        most_entries = 9 * len(lines) * self.nz
        index_type = np.int32 if max(self.size, most_entries) < 2**31 else np.int64
        from_first_band = (self.nz * np.arange(3)[:, None] + reached[:, None, :]).astype(index_type)
        first_bands = self.neighbours(np.arange(lines.start, lines.stop))[:, 0]
        return (self.nz * first_bands).astype(index_type)[:, None, None, None] + from_first_band

    # The matrix after an FFT along z.

    def dtn_symbols(self, symbols: Array) -> dict[int, Array]:
        """Return, for each open boundary line, the eigenvalues h_z D_k of the DtN term in its rows."""
        parts = self.hz * np.reshape(symbols, (-1, self.nz))
        return {int(port.unknowns[0]) // self.nz: part for port, part in zip(self.ports, parts, strict=True)}

    def fourier_bands(self, gamma: complex, symbols: Array, lines: range, columns: Array) -> list[Array]:
        """Return M(gamma) of the guide averaged along z, in which the space harmonics decouple.

        `symbols` are the ports' DtN symbols at gamma, and `columns` are places in `harmonics`. The result is
        the three bands, each with the shape (n_columns, n_lines).
        """
        # The eigenvalues of the circulant matrices along z.
        angle = 2 * np.pi * self.harmonics[columns, None] / self.nz
        mass_z = self.hz * (2 + np.cos(angle)) / 3
        rest_z = -4 * np.sin(angle / 2) ** 2 / self.hz + 2j * gamma * np.sin(angle) + gamma**2 * mass_z
        factors_z = np.hstack([mass_z, rest_z, np.ones_like(rest_z)])
        # The matrices in x that they multiply.
        own = slice(lines.start, lines.stop)
        helmholtz_x = self.mean_bands[own] - self._in_weak_form[own] * _STIFFNESS / self.hx
        mass_x = self._in_weak_form[own] * self.hx * _MASS
        factors_x = np.stack([helmholtz_x, mass_x, self._boundary_bands[own]]).astype(complex)

        bands = [factors_z @ np.ascontiguousarray(factors_x[:, :, band]) for band in range(3)]
        for line, symbol in self.dtn_symbols(symbols).items():
            if line in lines:
                diagonal = bands[0] if line == 0 else bands[2]
                diagonal[:, line - lines.start] += symbol[columns]
        return bands

    def paper_residual(self, rows: Partition, residual: Array, gamma: complex, symbols: Array) -> float:
        """Collective. Return the paper's relative residual E, given M(gamma) v for a unit vector v.

        E divides the norm of M v by the sum of the 1-norms of M's terms, here those of the guide averaged
        along z.
        """
        squared_norm = np.vdot(residual, residual).real
        for port in self.ports:  # the paper's boundary rows lack the factor h_z
            trace = residual[port.unknowns[rows.owned(port.unknowns)] - rows.start]
            squared_norm += (self.nz**2 - 1) * np.vdot(trace, trace).real

        scale = (abs(_ONE_SIDED[1]) + 2 * abs(_ONE_SIDED[0])) / self.hx + abs(symbols).sum()
        stencils = (
            self._constant_stencil((1, 0, 0)) + self._mean_stencil(slice(None)),
            self._constant_stencil((0, 1, 0)),
            self._constant_stencil((0, 0, 1)),
        )
        for power, stencil in enumerate(stencils):
            # The paper has one matrix among the inner lines, and another from them to the boundaries.
            band_sums = abs(stencil[1:-1]).sum(axis=2)
            norm_to_boundaries = max(band_sums[0, 0], band_sums[-1, 2])
            band_sums[0, 0] = 0
            band_sums[-1, 2] = 0
            inner_norm = band_sums.sum(axis=1).max()
            scale += abs(gamma) ** power * (inner_norm + norm_to_boundaries)
        return float(np.sqrt(rows.comm.sum(squared_norm)) / scale)
