"""An iterative solver: GMRES, preconditioned by M with only its low harmonics left coupled.

With M = P + V, GMRES solves x + P^-1 V x = P^-1 b for the spectra of the lines on which V acts. That residual
measures the error in x, not a second difference of it, so it has no rounding floor that grows like 1/h^2.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError, SingularError
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.schur import Problem, schur_solver
from pwtiar.fem.grid.strip import LEAST_LINES, Strip, line_shares
from pwtiar.fem.grid.variation import Variation
from pwtiar.parallel.direct import Solver, factorize
from pwtiar.parallel.iterative import gmres_solver
from pwtiar.parallel.layout import Layout
from pwtiar.parallel.memory import require_memory
from pwtiar.parallel.partition import Partition

CYCLE = 20  # steps of GMRES between restarts
_MARGIN = 20.0  # how many times the variation of kappa^2 the first uncoupled harmonic's (2 pi k)^2 must be
_MOST_HARMONICS = 256
_SLOW = 1e-3  # a cycle that reduces the residual less than this has stalled
_MOST_CYCLES = 12
_TOLERANCE = 1e-11  # relative; about what an LU leaves on the paper's large grids
_BYTES_PER_ENTRY = 150  # of the low harmonics' matrix, with its copies and its factors


def fourier_solver(problem: Problem, shift: complex, symbols: Array, harmonics: int | None = None) -> Solver:
    """Collective. Solves with M(shift), given the ports' symbols there; |k| <= `harmonics` start coupled."""
    grid = problem.discretization
    assert isinstance(grid, Grid)
    if grid.lines < LEAST_LINES:
        return schur_solver(problem, shift, symbols)
    harmonics = coupled_harmonics(grid, shift, grid.nz) if harmonics is None else harmonics
    return _Fourier(grid, problem.rows, shift, symbols, harmonics)


def coupled_harmonics(grid: Grid, shift: complex, nz: int) -> int:
    """The largest |k| to couple at first: beyond it, harmonics decay too fast for the guide to mix them."""
    values = grid.guide.omega**2 * np.array([shape.permittivity for shape in grid.guide.shapes] + [0])
    contrast = grid.guide.omega**2 * grid.cells.contrast
    wave = np.sqrt(values.real.max() + _MARGIN * contrast) + abs(shift)
    affordable = math.sqrt(nz) / 5  # coupling that many costs about as much as the step that it saves
    return min(int(np.ceil(max(wave / (2 * np.pi), affordable))), _MOST_HARMONICS // 4)


def low_block_bytes(lines: float, width: int) -> float:
    """The memory to couple `width` harmonics on so many lines."""
    return _BYTES_PER_ENTRY * 3.0 * lines * width**2


class _Fourier(Solver):
    def __init__(self, grid: Grid, rows: Partition, shift: complex, symbols: Array, harmonics: int) -> None:
        self.comm, self._grid, self._shift, self._symbols = rows.comm, grid, shift, symbols
        self.steps = 0
        self._owned = Layout(self.comm, line_shares(grid, rows), (0, grid.nz))
        self._strip = Strip(grid, self.comm, range(grid.lines), shift, symbols)
        if self._strip.singular:
            raise SingularError("the Fourier preconditioner is singular at the shift; move the shift")
        self._low: Solver | None = None
        if grid.varied_lines:
            self._variation = Variation(grid, self.comm)
            self._couple(harmonics)
            self._gmres = gmres_solver(self.comm, self._step, math.prod(self._variation.layout.shape), CYCLE)

    def _couple(self, harmonics: int) -> None:
        """Factorize M among the harmonics up to this one."""
        grid, variation = self._grid, self._variation
        self.harmonics, self._columns = harmonics, np.flatnonzero(abs(grid.harmonics) <= harmonics)
        width, shares = len(self._columns), variation.shares.copy()
        shares[0, 0], shares[-1, 1] = 0, grid.lines
        self._low_layout = Layout(self.comm, shares, (0, width))
        lines = self._low_layout.own_rows
        bands = np.transpose(grid.fourier_bands(self._shift, self._symbols, lines, self._columns))
        columns = width * grid.neighbours(np.array(lines, int))[:, None, :] + np.arange(width)[:, None]
        rows = Partition(self.comm, grid.lines * width, lines.start * width, lines.stop * width)
        arrays = (bands.ravel(), columns.ravel(), 3 * np.arange(rows.count + 1))
        self._blocks = variation.among(self._columns)
        local = sparse.csr_array(arrays, shape=(rows.count, rows.size)) + variation.matrix(
            lines, self._blocks
        )
        self._low = factorize(rows, local)

    def _precondition(self, spectra: Array, layout: Layout) -> Array:
        """P^-1 on spectra that are zero outside the layout, read back in the same layout."""
        strip = self._strip
        solution = strip.layout.move(strip.solve(layout.move(spectra, strip.layout, "F")), layout)
        if self._low is not None:
            narrow = replace(layout, columns=(0, len(self._columns)))
            low = narrow.move(spectra[:, self._columns], self._low_layout)
            low = self._low.solve(low.ravel()).reshape(low.shape)
            solution[:, self._columns] = self._low_layout.move(low, narrow)
        return solution

    def _scatter(self, flat: Array) -> Array:
        """V x."""
        return self._variation.apply(flat.reshape(self._variation.layout.shape), self._columns, self._blocks)

    def _step(self, flat: Array) -> Array:
        self.steps += 1
        product = self._precondition(self._scatter(flat), self._variation.layout).ravel()
        product += flat
        return product

    def _iterate(self, spectra: Array, tolerance: float) -> Array:
        comm, owned, varied = self.comm, self._owned, self._variation.layout

        def complete(guess: Array) -> tuple[Array, Array]:
            """P^-1 (b - V guess) on all lines, and the residual, which is its distance from the guess."""
            solution = self._precondition(spectra - varied.move(self._scatter(guess), owned), owned)
            return solution, owned.move(solution, varied).ravel() - guess

        solution = self._precondition(spectra, owned)
        if len(self._columns) == self._grid.nz:  # then P is M
            return solution
        residual = owned.move(solution, varied).ravel()
        guess, size = np.zeros_like(residual), comm.norm(residual)
        error = size
        for _ in range(_MOST_CYCLES):
            if error <= tolerance * size:
                return solution
            if not np.isfinite(error):
                break
            del solution
            before = error
            update, claimed = self._gmres.cycle(residual, tolerance * size / 2)
            guess += update
            size = comm.norm(guess)
            if claimed > max(tolerance * size, _SLOW * before):
                self._couple_more()
            solution, residual = complete(guess)
            error = comm.norm(residual)
            # Close to an eigenvalue, rounding leaves a residual along its mode that no solver could remove.
            if claimed <= tolerance * size and error > before / 10 and error < 1e-5 * size:
                return solution
        raise PwtiarError(
            f"the Fourier solver stalled at a relative error of {error / size:.1e} with the harmonics up to "
            f"{self.harmonics} coupled; use --linear-solver mumps (superlu without PETSc), or move the shift"
        )

    def _couple_more(self) -> None:
        harmonics = min(2 * self.harmonics + 2, _MOST_HARMONICS)
        if harmonics > self.harmonics and len(self._columns) < self._grid.nz:
            need = low_block_bytes(len(self._grid.varied_lines), min(2 * harmonics + 1, self._grid.nz))
            require_memory(self.comm, need, f"the Fourier solver stalled, and coupling {harmonics} harmonics")
            self._release()
            self._couple(harmonics)

    def solve(self, rhs: Array) -> Array:
        return self.solve_roughly(rhs, _TOLERANCE)

    def solve_roughly(self, rhs: Array, tolerance: float) -> Array:
        from scipy import fft

        spectra = fft.fft(np.asarray(rhs, complex).reshape(self._owned.shape))
        if self._low is None:
            spectra = self._precondition(spectra, self._owned)
        else:
            spectra = self._iterate(spectra, tolerance)
        return fft.ifft(spectra, overwrite_x=True).ravel()

    def _release(self) -> None:
        if self._low is not None:
            self._low.close()
        self._low = None

    def close(self) -> None:
        self._release()
        if self._grid.varied_lines:
            self._gmres.close()
            del self._gmres, self._variation, self._blocks
        del self._strip
