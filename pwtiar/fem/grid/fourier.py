"""An iterative solver for the grid: GMRES, preconditioned by M with only its low harmonics left coupled.

Write M = P + V. The preconditioner P is M among the low space harmonics, which a sparse LU solves, and the
guide averaged along z for the others, which are tridiagonal systems. V is the rest of the guide's variation
along z. GMRES (Saad and Schultz, 1986) solves

    x + P^-1 V x = P^-1 b

for the spectra of the lines on which V acts. That residual measures the error in x, not a second difference
of it, so it has no rounding floor that grows like 1 / h^2. If GMRES stalls, more harmonics are coupled.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError, SingularError
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.averaged import LEAST_LINES, AveragedLines, GridProblem, line_shares
from pwtiar.fem.grid.schur import schur_solver
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import Solver, factorize
from pwtiar.parallel.iterative import gmres_solver
from pwtiar.parallel.layout import Layout, even_shares
from pwtiar.parallel.memory import require_memory
from pwtiar.parallel.partition import Partition

CYCLE = 20  # steps of GMRES between restarts
_MARGIN = 20.0  # how many times the variation of kappa^2 the first uncoupled harmonic's (2 pi k)^2 must be
_MOST_HARMONICS = 256  # the largest |k| that is ever coupled; a quarter of it at the start
_STALLED = 1e-3  # a cycle that reduces the residual less than this has stalled
_MOST_CYCLES = 12
_TOLERANCE = 1e-11  # relative; about what an LU leaves on the paper's large grids
_ROUNDING_FLOOR = 1e-5  # relative: the most that is put down to rounding, close to an eigenvalue
_BYTES_PER_ENTRY = 150  # of the low harmonics' matrix, with its copies and its factors


def fourier_solver(
    problem: GridProblem, shift: complex, symbols: Array, harmonics: int | None = None
) -> Solver:
    """Collective. Return a solver for M(shift), given the DtN symbols there.

    The harmonics with |k| <= `harmonics` start coupled. By default `coupled_harmonics` chooses them.
    """
    grid = problem.discretization
    assert isinstance(grid, Grid)
    if grid.lines < LEAST_LINES:
        return schur_solver(problem, shift, symbols)
    if harmonics is None:
        harmonics = coupled_harmonics(grid, shift, grid.nz)
    return _FourierSolver(grid, problem.rows, shift, symbols, harmonics)


def coupled_harmonics(grid: Grid, shift: complex, nz: int) -> int:
    """Return the largest |k| to couple at first. Higher harmonics decay too fast for the guide to mix them.

    `grid` may be a coarse stand-in for the true grid, which has `nz` nodes in a period.
    """
    omega = grid.guide.omega
    kappa_squared = omega**2 * np.array([shape.permittivity for shape in grid.guide.shapes] + [0])
    variation = omega**2 * grid.permittivity.contrast
    wavenumber = np.sqrt(kappa_squared.real.max() + _MARGIN * variation) + abs(shift)
    needed = wavenumber / (2 * np.pi)
    affordable = math.sqrt(nz) / 5  # coupling that many costs about as much as the step that it saves
    return min(int(np.ceil(max(needed, affordable))), _MOST_HARMONICS // 4)


def low_block_bytes(lines: float, width: int) -> float:
    """Return the memory that it takes to couple `width` harmonics on so many lines."""
    return _BYTES_PER_ENTRY * 3.0 * lines * width**2


class _Variation:
    """K less its average along z: the only term of M that couples the harmonics.

    It acts on `grid.varied_lines`. The ranks share those evenly, whichever rows of M they own. `columns`
    stands for the places of the low harmonics in a spectrum.
    """

    def __init__(self, grid: Grid, comm: Comm) -> None:
        self._grid = grid
        self.shares = even_shares(comm, grid.varied_lines)
        self.layout = Layout(comm, self.shares, (0, grid.nz))
        self._with_neighbours = Layout(comm, self.shares + (-1, 1), (0, grid.nz))
        own = self.layout.own_rows
        self._stencils = [
            (slice(lines.start - own.start, lines.stop - own.start), grid.variation(lines))
            for lines in grid.chunks(own.start, own.stop)
        ]

    def low_blocks(self, columns: Array) -> Array:
        """Return the entries among the low harmonics, with the axes [own line, k, band, l].

        The entry from harmonic l to harmonic k is the sum, over the three steps along z, of the stencil's
        Fourier coefficient k - l times exp(2 pi i l step / nz).
        """
        nz = self._grid.nz
        harmonics = self._grid.harmonics[columns]
        widest = np.ptp(harmonics)  # of the differences k - l
        roots_of_unity = np.exp(-2j * np.pi * np.arange(nz) / nz)
        transform = roots_of_unity[np.outer(np.arange(nz), np.arange(-widest, widest + 1)) % nz] / nz
        differences = harmonics[:, None] - harmonics + widest  # as columns of the transform
        phases = np.exp(2j * np.pi * np.outer((-1, 0, 1), harmonics) / nz)

        blocks = np.empty((len(self.layout.own_rows), len(columns), 3, len(columns)), complex)
        for lines, stencil in self._stencils:
            flat = stencil.reshape(-1, nz)
            if np.iscomplexobj(flat):
                coefficients = flat @ transform
            else:  # a real product takes half the time
                coefficients = (flat @ transform.view(float)).view(complex)
            coefficients = coefficients.reshape(*stencil.shape[:3], -1)
            blocks[lines] = np.einsum("ibskl,sl->ikbl", coefficients[..., differences], phases)
        return blocks

    def low_matrix(self, lines: range, blocks: Array) -> sparse.csr_array:
        """Return the `low_blocks` as the sparse rows of a run of lines that includes this rank's."""
        own = self.layout.own_rows
        width = blocks.shape[1]
        reached_lines = self._grid.neighbours(np.array(own, int))
        columns = width * reached_lines[:, None, :, None] + np.arange(width)
        empty_rows = (own.start - lines.start) * width
        full_rows_before = np.clip(np.arange(len(lines) * width + 1) - empty_rows, 0, len(own) * width)
        arrays = (
            blocks.ravel(),
            np.broadcast_to(columns, blocks.shape).ravel(),
            3 * width * full_rows_before,
        )
        return sparse.csr_array(arrays, shape=(len(lines) * width, self._grid.lines * width))

    def apply(self, spectra: Array, columns: Array, blocks: Array) -> Array:
        """Collective. Return V times the lines' spectra: the whole variation, less its `low_blocks`."""
        from scipy import fft

        spectra = self.layout.move(spectra, self._with_neighbours)
        low = spectra[:, columns]
        product = self._apply_stencils(fft.ifft(spectra, overwrite_x=True))
        product = fft.fft(product, overwrite_x=True)
        low_by_band = np.hstack([low[:-2], low[1:-1], low[2:]])[:, :, None]
        product[:, columns] -= (blocks.reshape(-1, len(columns), 3 * len(columns)) @ low_by_band)[:, :, 0]
        return product

    def _apply_stencils(self, field: Array) -> Array:
        """Return the product with a field[line, node] that has one more line at either end."""
        nz = self._grid.nz
        product = np.empty(self.layout.shape, complex)
        for lines, stencil in self._stencils:
            near = field[lines.start : lines.stop + 2]
            wrapped = np.hstack([near[:, -1:], near, near[:, :1]])
            total = product[lines]
            total[:] = 0
            for band, step in np.ndindex(3, 3):
                total += stencil[:, band, step] * wrapped[band : band + len(total), step : step + nz]
        return product


class _FourierSolver(Solver):
    """The method of this module at one shift.

    `harmonics` is the largest |k| that is coupled, and `steps` counts the steps of GMRES so far.
    """

    def __init__(self, grid: Grid, rows: Partition, shift: complex, symbols: Array, harmonics: int) -> None:
        self.comm = rows.comm
        self.steps = 0
        self._grid = grid
        self._shift = shift
        self._symbols = symbols
        self._owned = Layout(self.comm, line_shares(grid, rows), (0, grid.nz))
        self._averaged = AveragedLines(grid, self.comm, range(grid.lines), shift, symbols)
        if self._averaged.singular:
            raise SingularError("the Fourier preconditioner is singular at the shift; move the shift")
        self._low_lu: Solver | None = None  # a guide that is uniform along z needs none
        if grid.varied_lines:
            self._variation = _Variation(grid, self.comm)
            self._couple(harmonics)
            own_size = math.prod(self._variation.layout.shape)
            self._gmres = gmres_solver(self.comm, self._gmres_step, own_size, CYCLE)

    def _couple(self, harmonics: int) -> None:
        """Factorize M among the harmonics with |k| up to this one."""
        grid = self._grid
        self.harmonics = harmonics
        self._low_columns = np.flatnonzero(abs(grid.harmonics) <= harmonics)
        width = len(self._low_columns)
        # The uniform lines are cheap, and go to the first and the last rank.
        shares = self._variation.shares.copy()
        shares[0, 0] = 0
        shares[-1, 1] = grid.lines
        self._low_layout = Layout(self.comm, shares, (0, width))
        lines = self._low_layout.own_rows
        rows = Partition(self.comm, grid.lines * width, lines.start * width, lines.stop * width)

        bands = np.transpose(grid.fourier_bands(self._shift, self._symbols, lines, self._low_columns))
        columns = width * grid.neighbours(np.array(lines, int))[:, None, :] + np.arange(width)[:, None]
        indptr = 3 * np.arange(rows.count + 1)
        averaged = sparse.csr_array((bands.ravel(), columns.ravel(), indptr), shape=(rows.count, rows.size))
        self._low_blocks = self._variation.low_blocks(self._low_columns)
        self._low_lu = factorize(rows, averaged + self._variation.low_matrix(lines, self._low_blocks))

    def _couple_more(self) -> None:
        """Couple about twice as many harmonics, if there are more."""
        harmonics = min(2 * self.harmonics + 2, _MOST_HARMONICS)
        if harmonics > self.harmonics and len(self._low_columns) < self._grid.nz:
            need = low_block_bytes(len(self._grid.varied_lines), min(2 * harmonics + 1, self._grid.nz))
            require_memory(self.comm, need, f"the Fourier solver stalled, and coupling {harmonics} harmonics")
            self._release_low_lu()
            self._couple(harmonics)

    def _precondition(self, spectra: Array, layout: Layout) -> Array:
        """Apply P^-1 to spectra that are zero outside a layout, and return the result in that layout."""
        by_harmonics = self._averaged.layout
        solution = self._averaged.solve(layout.move(spectra, by_harmonics, "F"))
        solution = by_harmonics.move(solution, layout)
        if self._low_lu is not None:
            narrow = replace(layout, columns=(0, len(self._low_columns)))
            low = narrow.move(spectra[:, self._low_columns], self._low_layout)
            low = self._low_lu.solve(low.ravel()).reshape(low.shape)
            solution[:, self._low_columns] = self._low_layout.move(low, narrow)
        return solution

    def _apply_variation(self, x: Array) -> Array:
        """Return V x, for the flattened spectra x of the varied lines."""
        spectra = x.reshape(self._variation.layout.shape)
        return self._variation.apply(spectra, self._low_columns, self._low_blocks)

    def _gmres_step(self, x: Array) -> Array:
        """Return x + P^-1 V x."""
        self.steps += 1
        product = self._precondition(self._apply_variation(x), self._variation.layout).ravel()
        product += x
        return product

    def _iterate(self, spectra: Array, tolerance: float) -> Array:
        """Solve for the spectra of all lines, by cycles of GMRES that each end with the true residual."""
        owned = self._owned
        varied = self._variation.layout
        solution = self._precondition(spectra, owned)
        if len(self._low_columns) == self._grid.nz:  # then P is M
            return solution

        residual = owned.move(solution, varied).ravel()
        x = np.zeros_like(residual)
        size = self.comm.norm(residual)
        error = size
        for _ in range(_MOST_CYCLES):
            if error <= tolerance * size:
                return solution
            if not np.isfinite(error):
                break
            del solution  # GMRES needs the memory
            error_before = error
            update, claimed_error = self._gmres.cycle(residual, tolerance * size / 2)
            x += update
            size = self.comm.norm(x)
            if claimed_error > max(tolerance * size, _STALLED * error_before):
                self._couple_more()
            # P^-1 (b - V x) extends x to all lines, and its distance from x is the residual.
            solution = self._precondition(spectra - varied.move(self._apply_variation(x), owned), owned)
            residual = owned.move(solution, varied).ravel() - x
            error = self.comm.norm(residual)
            # Close to an eigenvalue, rounding leaves a residual along its mode that no solver could remove.
            stagnant = claimed_error <= tolerance * size and error > error_before / 10
            if stagnant and error < _ROUNDING_FLOOR * size:
                return solution
        raise PwtiarError(
            f"the Fourier solver stalled at a relative error of {error / size:.1e} with the harmonics up to "
            f"{self.harmonics} coupled; use --linear-solver mumps (superlu without PETSc), or move the shift"
        )

    def solve(self, rhs: Array) -> Array:
        return self.solve_roughly(rhs, _TOLERANCE)

    def solve_roughly(self, rhs: Array, tolerance: float) -> Array:
        from scipy import fft

        spectra = fft.fft(np.asarray(rhs, complex).reshape(self._owned.shape))
        if self._low_lu is None:
            spectra = self._precondition(spectra, self._owned)
        else:
            spectra = self._iterate(spectra, tolerance)
        return fft.ifft(spectra, overwrite_x=True).ravel()

    def _release_low_lu(self) -> None:
        if self._low_lu is not None:
            self._low_lu.close()
        self._low_lu = None

    def close(self) -> None:
        self._release_low_lu()
        if self._grid.varied_lines:
            self._gmres.close()
            del self._gmres, self._variation, self._low_blocks
        del self._averaged
