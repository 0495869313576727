"""One rank's rows of a user's matrix, checked as they come in.

A matrix arrives in pieces of bounded size, so that no rank holds a second copy of the whole.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

Piece = tuple[Array, Array, Array]  # rows, columns and values, with indices from 0

CHUNK = 1 << 18  # entries of a piece
_LARGEST = 2**31 - 1  # rows that 32-bit indices can number
_NUMERIC_KINDS = "biufc"  # NumPy's codes for booleans, integers, and real and complex numbers


def check_shape(shape: Any) -> int:
    """Return the size of a square matrix of this shape, or raise InputError."""
    sizes = [int(size) for size in shape]
    if len(sizes) != 2 or sizes[0] != sizes[1] or not 0 < sizes[0] <= _LARGEST:
        found = " x ".join(map(str, sizes)) or "a single number"
        raise InputError(f"the matrix is {found}; it must be square, with 1 to {_LARGEST:,} rows")
    return sizes[0]


def matrix_size(matrix: Any) -> int:
    """Return the size of a square SciPy or NumPy matrix of numbers, or raise InputError."""
    if matrix.dtype.kind not in _NUMERIC_KINDS:
        raise InputError("the matrix must hold numbers")
    return check_shape(matrix.shape)


def pieces_of(matrix: Any, start: int, stop: int) -> Iterator[Piece]:
    """Yield the entries of a SciPy or NumPy matrix: those in the rows start to stop, and maybe others."""
    if not sparse.issparse(matrix):
        step = max(CHUNK // matrix.shape[1], 1)
        for first in range(start, stop, step):
            part = np.asarray(matrix[first : min(first + step, stop)])
            i, j = np.nonzero(part)
            yield i + first, j, part[i, j]
    elif matrix.format in ("csr", "csc"):
        yield from compressed(matrix.format, matrix.shape[0], matrix.indptr, matrix.indices, matrix.data)
    else:
        matrix = matrix.tocoo()
        for first in range(0, matrix.nnz, CHUNK):
            chunk = slice(first, first + CHUNK)
            yield matrix.row[chunk], matrix.col[chunk], matrix.data[chunk]


def compressed(layout: str, size: int, starts: Array, indices: Any, values: Any) -> Iterator[Piece]:
    """Yield the entries of a "csr" or "csc" layout. `indices` and `values` are read once, in order."""
    starts = starts.astype(np.int64)
    if len(starts) != size + 1 or starts[0] or np.any(np.diff(starts) < 0) or starts[-1] > len(indices):
        raise InputError("the lengths of the matrix's rows or columns do not add up, so it is damaged")
    for first in range(0, starts[-1], CHUNK):
        last = min(first + CHUNK, starts[-1])
        outer = np.searchsorted(starts, np.arange(first, last), "right") - 1
        inner = indices[first:last]
        if layout == "csr":
            yield outer, inner, values[first:last]
        else:
            yield inner, outer, values[first:last]


def checked(size: int, i: Array, j: Array, values: Array) -> Piece:
    """Return a piece with 32-bit indices and values in double precision, or raise InputError."""
    if values.dtype.kind not in _NUMERIC_KINDS:
        raise InputError("the matrix must hold numbers")
    in_range = all(not indices.size or 0 <= indices.min() <= indices.max() < size for indices in (i, j))
    if not in_range or not len(i) == len(j) == len(values):
        raise InputError("the matrix has a row or column number beyond its size, so it is damaged")
    bad = ~np.isfinite(values)
    if bad.any():
        first = bad.argmax()
        raise InputError(
            f"the entry in row {i[first] + 1}, column {j[first] + 1} (counted from 1) is "
            f"{'NaN' if np.isnan(values[first]) else 'infinite'}; all must be finite"
        )
    return (
        i.astype(np.int32),
        j.astype(np.int32),
        values.astype(complex if values.dtype.kind == "c" else float),
    )


class Entries:
    """Keeps the entries in this rank's rows, by default an even share. Nothing here communicates."""

    def __init__(self, comm: Comm, size: int, rows: Partition | None = None) -> None:
        self.rows = rows or Partition.even(comm, size)
        self._parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]

    @classmethod
    def of(cls, matrix: Any, comm: Comm, rows: Partition | None = None) -> "Entries":
        """Take the entries of a whole SciPy or NumPy matrix. The partition `rows` serves if it fits."""
        size = matrix_size(matrix)
        entries = cls(comm, size, rows if rows and rows.size == size else None)
        for piece in pieces_of(matrix, entries.rows.start, entries.rows.stop):
            entries.add(*piece)
        return entries

    def add(self, i: Array, j: Array, values: Array) -> None:
        """Add entries with global indices, counted from 0. Entries at one place add up."""
        i, j, values = checked(self.rows.size, i, j, values)
        own = self.rows.owned(i)
        self._parts.append((i[own] - self.rows.start, j[own], values[own]))

    def take(self) -> sparse.csr_array:
        """Return this rank's rows, with global column numbers, and forget them to free the memory."""
        i, j, values = map(np.concatenate, zip(*self._parts, strict=True))
        del self._parts[1:]
        return sparse.csr_array((values, (i, j)), (self.rows.count, self.rows.size))
