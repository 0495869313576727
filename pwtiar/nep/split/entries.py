"""One rank's rows of a user's matrix, checked as they come in."""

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
_LARGEST = 2**31 - 1


def check_shape(shape: Any) -> int:
    """The size of a square matrix."""
    sizes = [int(size) for size in shape]
    if len(sizes) != 2 or sizes[0] != sizes[1] or not 0 < sizes[0] <= _LARGEST:
        found = " x ".join(map(str, sizes)) or "a single number"
        raise InputError(f"the matrix is {found}; it must be square, with 1 to {_LARGEST:,} rows")
    return sizes[0]


def matrix_size(matrix: Any) -> int:
    """Of a SciPy or NumPy matrix."""
    if matrix.dtype.kind not in "biufc":
        raise InputError("the matrix must hold numbers")
    return check_shape(matrix.shape)


def pieces_of(matrix: Any, start: int, stop: int) -> Iterator[Piece]:
    """At least the entries in these rows of a SciPy or NumPy matrix, which is not copied whole."""
    if not sparse.issparse(matrix):
        for first in range(start, stop, step := max(CHUNK // matrix.shape[1], 1)):
            part = np.asarray(matrix[first : min(first + step, stop)])
            i, j = np.nonzero(part)
            yield i + first, j, part[i, j]
    elif matrix.format in ("csr", "csc"):
        yield from compressed(matrix.format, matrix.shape[0], matrix.indptr, matrix.indices, matrix.data)
    else:
        matrix = matrix.tocoo()
        for first in range(0, matrix.nnz, CHUNK):
            yield matrix.row[first:][:CHUNK], matrix.col[first:][:CHUNK], matrix.data[first:][:CHUNK]


def compressed(layout: str, size: int, starts: Array, indices: Any, values: Any) -> Iterator[Piece]:
    """The entries of a "csr" or "csc" layout. The last two are sliced once, from front to back."""
    starts = starts.astype(np.int64)
    if len(starts) != size + 1 or starts[0] or np.any(np.diff(starts) < 0) or starts[-1] > len(indices):
        raise InputError("the lengths of the matrix's rows or columns do not add up, so it is damaged")
    for first in range(0, starts[-1], CHUNK):
        last = min(first + CHUNK, starts[-1])
        outer, inner = np.searchsorted(starts, np.arange(first, last), "right") - 1, indices[first:last]
        yield (outer, inner, values[first:last]) if layout == "csr" else (inner, outer, values[first:last])


def checked(size: int, i: Array, j: Array, values: Array) -> Piece:
    """With indices that lie in the matrix, and finite values in double precision."""
    if values.dtype.kind not in "biufc":
        raise InputError("the matrix must hold numbers")
    if not len(i) == len(j) == len(values) or any(
        k.size and not 0 <= k.min() <= k.max() < size for k in (i, j)
    ):
        raise InputError("the matrix has a row or column number beyond its size, so it is damaged")
    if (bad := ~np.isfinite(values)).any():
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
        """From a whole SciPy or NumPy matrix. `rows` serves if it is of the same size."""
        size = matrix_size(matrix)
        entries = cls(comm, size, rows if rows and rows.size == size else None)
        for piece in pieces_of(matrix, entries.rows.start, entries.rows.stop):
            entries.add(*piece)
        return entries

    def add(self, i: Array, j: Array, values: Array) -> None:
        """Indices are global, from 0. Entries at one place add up."""
        i, j, values = checked(self.rows.size, i, j, values)
        own = self.rows.owned(i)
        self._parts.append((i[own] - self.rows.start, j[own], values[own]))

    def take(self) -> sparse.csr_array:
        """The rows, with global column numbers. They are not kept here."""
        i, j, values = map(np.concatenate, zip(*self._parts, strict=True))
        del self._parts[1:]
        return sparse.csr_array((values, (i, j)), (self.rows.count, self.rows.size))
