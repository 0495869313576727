"""The matrices A_i of a split form, distributed by rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.nep.problem import Operator
from pwtiar.nep.split.entries import Entries, check_shape
from pwtiar.parallel.comm import Comm, Resource
from pwtiar.parallel.direct import Factorizer, Solver, direct_name
from pwtiar.parallel.matrix import Matrix
from pwtiar.parallel.memory import require_memory
from pwtiar.parallel.partition import Partition

_SWEEPS = 30
_UNEVEN = 1e3  # rows whose sizes differ by less are left as they are
_BYTES_PER_ROW = 16 * 24  # the smallest basis, and work vectors


class Terms(Resource):
    """All methods are collective."""

    rows: Partition
    matrices: Sequence[Operator]
    norms: Array
    linear_solver: str
    transposable = True  # whether its solvers also solve with the transpose

    def factorize(self, shift: complex, weights: Array) -> Solver:
        """Of the sum of weights[i] A_i."""
        raise NotImplementedError

    def balance(self, weights: Array) -> tuple[Array, Array] | None:
        """Factors for the rows and the columns that even out the sum of weights[i] |A_i|, if it needs any."""
        return None

    def fingerprint(self) -> list[str]:
        """Tells matrices apart, whatever the partition."""
        left, right = self.rows.random(1), self.rows.random(2)
        return [f"{self.comm.dot(left, matrix.apply(right)):.7g}" for matrix in self.matrices]


class StoredTerms(Terms):
    matrices: list[Matrix]

    def __init__(self, parts: Sequence[Entries | None], comm: Comm) -> None:
        """None stands for the identity."""
        given = [(number, part.rows) for number, part in enumerate(parts, 1) if part is not None]
        first, rows = given[0] if given else (1, Partition.even(comm, 1))
        with comm.together():
            for number, other in given:
                if other.size != rows.size:
                    raise InputError(
                        f"term {number}: its matrix is {other.size} x {other.size}, but that of term {first} "
                        f"is {rows.size} x {rows.size}; all must be of one size"
                    )
                if other != rows:
                    raise InputError(f"term {number}: the ranks must own the same rows as in term {first}")
        require_memory(comm, rows.size * _BYTES_PER_ROW, f"a problem of {rows.size:,} unknowns")
        self.comm, self.rows, self.matrices = comm, rows, []
        self.linear_solver, self._factorizer = direct_name(comm), Factorizer(rows)
        norms = []
        for part in parts:
            local = part.take() if part else _identity(rows)
            norms.append(abs(local).sum(axis=1).max(initial=0.0))
            self.matrices.append(Matrix(rows, local))
        self.norms = comm.max(norms)

    def _sum(self, weights: Array, moduli: bool = False) -> sparse.csr_array:
        parts = (abs(matrix.local()) if moduli else matrix.local() for matrix in self.matrices)
        return sparse.csr_array(sum(part * weight for part, weight in zip(parts, weights, strict=True)))

    def factorize(self, shift: complex, weights: Array) -> Solver:
        return self._factorizer.factorize(self._sum(weights))

    def balance(self, weights: Array) -> tuple[Array, Array] | None:
        """Ruiz's iteration on the sums of the rows and columns."""
        left, right = np.ones((2, self.rows.count))
        with Matrix(self.rows, self._sum(weights, moduli=True)) as moduli:
            for sweep in range(_SWEEPS):
                sums = np.array([left * moduli.apply(right).real, right * moduli.apply_transpose(left).real])
                largest, negated = self.comm.max([sums.max(initial=0), -sums.min(initial=np.inf)])
                if negated == 0:
                    raise InputError(
                        "a row or a column is zero in all the terms, so M is singular everywhere"
                    )
                if sweep == 0 and largest < _UNEVEN * -negated:
                    return None
                if largest < 2 * -negated:
                    break
                left, right = [left, right] / np.sqrt(sums)
        return left, right

    def close(self) -> None:
        self._factorizer.close()
        for matrix in self.matrices:
            matrix.close()


def _identity(rows: Partition) -> sparse.csr_array:
    parts = np.ones(rows.count), np.arange(rows.start, rows.stop), np.arange(rows.count + 1)
    return sparse.csr_array(parts, (rows.count, rows.size))


def is_petsc(matrix: Any) -> bool:
    return hasattr(matrix, "getOwnershipRange") and hasattr(matrix, "getValuesCSR")


def petsc_entries(matrix: Any, comm: Comm) -> Entries:
    """Collective. A copy of the rows that this rank owns, or its share of a matrix that it holds whole."""
    with comm.together():
        if not matrix.handle or not matrix.isAssembled():
            raise InputError("the PETSc matrix is not assembled; call its assemble()")
        if not any(kind in matrix.getType() for kind in ("aij", "dense", "nest", "diagonal")):
            raise InputError(f"a PETSc matrix of type {matrix.getType()} has no entries; go matrix-free")
        if matrix.comm.size not in (1, comm.size):
            raise InputError(f"the PETSc matrix lives on {matrix.comm.size} ranks, but comm has {comm.size}")
        size, (start, stop) = check_shape(matrix.getSize()), matrix.getOwnershipRange()
    copy = matrix.convert("aij", type(matrix)())
    indptr, indices, values = copy.getValuesCSR()
    copy.destroy()
    entries = Entries(comm, size, Partition(comm, size, start, stop) if matrix.comm.size > 1 else None)
    with comm.together():
        entries.add(np.repeat(np.arange(start, stop), np.diff(indptr)), indices, values)
    return entries
