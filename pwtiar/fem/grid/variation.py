"""What the guide's variation along z adds to M: the only term that couples the harmonics."""

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.grid.assembly import Grid
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.layout import Layout, even_shares


class Variation:
    """K less its average, on `grid.varied_lines`. The ranks share those evenly, whichever rows they own."""

    def __init__(self, grid: Grid, comm: Comm) -> None:
        self._grid = grid
        self.shares = even_shares(comm, grid.varied_lines)
        self.layout = Layout(comm, self.shares, (0, grid.nz))
        self._halo = Layout(comm, self.shares + (-1, 1), (0, grid.nz))
        own = self.layout.own_rows
        self._stencils = [
            (slice(lines.start - own.start, lines.stop - own.start), grid.variation(lines))
            for lines in grid.chunks(own.start, own.stop)
        ]

    def among(self, columns: Array) -> Array:
        """The entries among these columns of a spectrum: [own line, harmonic, band, harmonic]."""
        nz, harmonics = self._grid.nz, self._grid.harmonics[columns]
        reach = np.ptp(harmonics)
        turns = np.outer(np.arange(nz), np.arange(-reach, reach + 1)) % nz
        waves = np.exp(-2j * np.pi * np.arange(nz) / nz)[turns] / nz
        phases = np.exp(2j * np.pi * np.outer((-1, 0, 1), harmonics) / nz)
        differences = harmonics[:, None] - harmonics + reach
        blocks = np.empty((len(self.layout.own_rows), len(columns), 3, len(columns)), complex)
        for lines, stencil in self._stencils:
            flat = stencil.reshape(-1, nz)
            moments = flat @ waves if np.iscomplexobj(flat) else (flat @ waves.view(float)).view(complex)
            moments = moments.reshape(*stencil.shape[:3], -1)
            blocks[lines] = np.einsum("ibskl,sl->ikbl", moments[..., differences], phases)
        return blocks

    def apply(self, spectra: Array, columns: Array, blocks: Array) -> Array:
        """Collective. The product with the lines' spectra, less the part that `among` gave."""
        from scipy import fft

        wide = self.layout.move(spectra, self._halo)
        low = wide[:, columns]
        wide = fft.ifft(wide, overwrite_x=True)
        product = np.empty(self.layout.shape, complex)
        for lines, stencil in self._stencils:
            near = wide[lines.start : lines.stop + 2]
            near = np.hstack([near[:, -1:], near, near[:, :1]])
            total = product[lines]
            total[:] = 0
            for band, step in np.ndindex(3, 3):
                total += stencil[:, band, step] * near[band : band + len(total), step : step + total.shape[1]]
        product = fft.fft(product, overwrite_x=True)
        neighbours = np.hstack([low[:-2], low[1:-1], low[2:]])[:, :, None]
        product[:, columns] -= (blocks.reshape(-1, len(columns), 3 * len(columns)) @ neighbours)[:, :, 0]
        return product

    def matrix(self, lines: range, blocks: Array) -> sparse.csr_array:
        """The blocks as sparse rows for a run of lines that holds this rank's."""
        own, width = self.layout.own_rows, blocks.shape[1]
        columns = width * self._grid.neighbours(np.array(own, int))[:, None, :, None] + np.arange(width)
        before = (own.start - lines.start) * width
        indptr = 3 * width * np.clip(np.arange(len(lines) * width + 1) - before, 0, len(own) * width)
        arrays = (blocks.ravel(), np.broadcast_to(columns, blocks.shape).ravel(), indptr)
        return sparse.csr_array(arrays, shape=(len(lines) * width, self._grid.lines * width))
