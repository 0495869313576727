"""One rank's rows of a user's matrix, checked as they come in."""

from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

_LARGEST = 2**31 - 1


def check_shape(shape: Any) -> int:
    """The size of a square matrix."""
    sizes = [int(size) for size in shape]
    if len(sizes) != 2 or sizes[0] != sizes[1] or not 0 < sizes[0] <= _LARGEST:
        found = " x ".join(map(str, sizes)) or "a single number"
        raise InputError(f"the matrix is {found}; it must be square, with 1 to {_LARGEST:,} rows")
    return sizes[0]


class Entries:
    """Keeps the entries in this rank's rows, by default an even share. Nothing here communicates."""

    def __init__(self, comm: Comm, size: int, rows: Partition | None = None) -> None:
        self.rows = rows or Partition.even(comm, size)
        self._parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]

    @classmethod
    def of(cls, matrix: Any, comm: Comm, rows: Partition | None = None) -> "Entries":
        """From a whole SciPy or NumPy matrix. `rows` serves if it is of the same size."""
        if matrix.dtype.kind not in "biufc":
            raise InputError("the matrix must hold numbers")
        size = check_shape(matrix.shape)
        entries = cls(comm, size, rows if rows and rows.size == size else None)
        if sparse.issparse(matrix):
            if hasattr(matrix, "check_format"):
                matrix.copy().check_format()  # SciPy would follow a wrong index out of its arrays
            matrix = matrix.tocoo()
            entries.add(matrix.row, matrix.col, matrix.data)
        else:
            part = np.asarray(matrix[entries.rows.start : entries.rows.stop])
            i, j = np.nonzero(part)
            entries.add(i + entries.rows.start, j, part[i, j])
        return entries

    def add(self, i: Array, j: Array, values: Array) -> None:
        """Indices are global, from 0. Entries at one place add up."""
        own = self.rows.owned(i)
        i, j, values = i[own], j[own], values[own].astype(complex if values.dtype.kind == "c" else float)
        if j.size and not 0 <= j.min() <= j.max() < self.rows.size:
            raise InputError("the matrix has a column number beyond its size, so it is damaged")
        if (bad := ~np.isfinite(values)).any():
            first = bad.argmax()
            raise InputError(
                f"the entry in row {i[first] + 1}, column {j[first] + 1} (counted from 1) is "
                f"{'NaN' if np.isnan(values[first]) else 'infinite'}; all must be finite"
            )
        self._parts.append(((i - self.rows.start).astype(np.int32), j.astype(np.int32), values))

    def take(self) -> sparse.csr_array:
        """The rows, with global column numbers. They are not kept here."""
        i, j, values = map(np.concatenate, zip(*self._parts, strict=True))
        del self._parts[1:]
        return sparse.csr_array((values, (i, j)), (self.rows.count, self.rows.size))
