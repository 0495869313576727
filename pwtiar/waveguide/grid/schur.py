"""A direct solver for M(shift)."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from pwtiar.arrays import Array
from pwtiar.parallel.direct import Solver, factorize


def schur_solver(problem: Any, shift: complex, symbols: Array) -> Solver:
    grid, rows = problem.discretization, problem.rows
    local = grid.shifted_rows(rows.start, rows.stop, shift)
    for line, symbol in grid.dtn_symbols(symbols).items():
        if rows.start <= line * grid.nz < rows.stop:
            block = sparse.coo_matrix(linalg.circulant(np.fft.ifft(symbol)))
            where = (block.row + line * grid.nz - rows.start, block.col + line * grid.nz)
            local = local + sparse.csr_matrix((block.data, where), shape=local.shape)
    return factorize(rows, local)
