"""Sparse LU: MUMPS through PETSc, or SuperLU on the fallback."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError, SingularError
from pwtiar.parallel.comm import Comm, Resource
from pwtiar.parallel.matrix import Matrix, canonical
from pwtiar.parallel.mumps import Analysis, Mumps
from pwtiar.parallel.partition import Partition

# SuperLU keeps to the diagonal, and so to its ordering, unless a pivot is this small; MUMPS does the same.
_PIVOT_THRESHOLD = 0.01


class Solver(Resource):
    """Solves with one distributed matrix A. Vectors are this rank's rows, and every method is collective."""

    def solve(self, rhs: Array) -> Array:
        """A^-1 rhs."""
        raise NotImplementedError

    def solve_transpose(self, rhs: Array) -> Array:
        """A^-T rhs, without conjugation."""
        raise NotImplementedError

    def solve_roughly(self, rhs: Array, tolerance: float) -> Array:
        """A^-1 rhs, where a relative error of `tolerance` will do. Only an iterative solver gains by that."""
        return self.solve(rhs)

    def solve_many(self, rhs: Array, transpose: bool = False) -> Array:
        """A^-1 or A^-T times each row of `rhs`. An LU reads its factors once for all of them."""
        solve = self.solve_transpose if transpose else self.solve
        return np.array([solve(vector) for vector in rhs], complex).reshape(np.shape(rhs))

    def log_determinant(self) -> complex:
        """Some branch of log det A, the same on all ranks. Only an LU of all of A knows it."""
        raise NotImplementedError


class Factorizer(Resource):
    """Factorizes one matrix after another, and keeps MUMPS's analysis for as long as their pattern stays.

    `controls` are ICNTL values, which users may override. Without ICNTL(7), the ordering is chosen by counts.
    The memory of the last factors is held until the next factorization, or until this is closed.
    """

    def __init__(self, rows: Partition, controls: Mapping[int, int] | None = None) -> None:
        self.rows, self.comm, self._controls = rows, rows.comm, controls or {}
        self._idle: tuple[Mumps, bytes] | None = None  # an instance that no solver uses, and its pattern
        self._closed = False

    def analyze(self, local: Any) -> Analysis | None:
        """Collective. What `factorize` will cost, for which it then needs no analysis; None on SuperLU."""
        if self.comm.mpi is None:
            return None
        self._idle = self._instance(canonical(local))
        return self._idle[0].analysis

    def use(self, rows: Partition, controls: Mapping[int, int]) -> None:
        """Take these for the matrices that follow, such as Schur complements, whose size may vary."""
        self.rows, self._controls = rows, controls

    def factorize(self, local: Any) -> Solver:
        """Collective. The LU of the matrix whose rows here are `local`, a sparse array or matrix.

        Close the solver before the next call, or that one has to analyse again. Raises `SingularError`.
        """
        if self.comm.mpi is None:
            return _SuperLU(self.comm, local)
        mumps, pattern = self._instance(canonical(local))
        del local  # unless the caller holds on to it, the factors can have its memory
        try:
            mumps.factorize()
        except PwtiarError:
            mumps.matrix.close()
            raise
        return _MumpsLU(mumps, lambda: self._take_back(mumps, pattern))

    def _instance(self, local: sparse.csr_array) -> tuple[Mumps, bytes]:
        """An analysed instance whose matrix has these rows."""
        digest = hashlib.sha256(np.ascontiguousarray(local.indptr).data)
        digest.update(np.ascontiguousarray(local.indices).data)
        pattern = digest.digest()
        if self._idle is not None and not self.comm.max(int(pattern != self._idle[1])):
            (mumps, _), self._idle = self._idle, None
            mumps.matrix.refill(local)
            return mumps, pattern
        self.release()
        matrix = Matrix(self.rows, local)
        try:
            return Mumps.cheapest(matrix, self._controls), pattern
        except PwtiarError:
            matrix.close()
            raise

    def _take_back(self, mumps: Mumps, pattern: bytes) -> None:
        self.release()
        self._idle = mumps, pattern
        if self._closed or not mumps.is_open:
            self.release()

    def release(self) -> None:
        """Free the analysis and the last factors."""
        if self._idle is not None:
            (mumps, _), self._idle = self._idle, None
            mumps.close()
            mumps.matrix.close()

    def close(self) -> None:
        """Free what is kept. A solver that is still open frees its own factors later."""
        self._closed = True
        self.release()


def factorize(rows: Partition, local: Any, controls: Mapping[int, int] | None = None) -> Solver:
    """Collective. `Factorizer.factorize` for a single matrix: closing the solver frees everything."""
    handed_over = [local]
    del local  # so that the factors can have its memory
    with Factorizer(rows, controls) as factorizer:
        return factorizer.factorize(handed_over.pop())


def direct_name(comm: Comm) -> str:
    """The solver behind `factorize`."""
    return "superlu" if comm.mpi is None else "mumps"


def serial_lu(matrix: Any) -> Any:
    """SuperLU's factors of a whole matrix whose pattern is nearly symmetric. Not collective."""
    from scipy.sparse.linalg import splu

    columns = sparse.csc_array(matrix, dtype=complex)
    if columns.nnz > np.iinfo(np.intc).max:
        raise PwtiarError("the matrix would overflow SuperLU's 32-bit indices; use a coarser mesh or MUMPS")
    # Sparse arrays keep 64-bit indices, which SciPy 1.11 does not convert for SuperLU.
    columns.indices, columns.indptr = (
        part.astype(np.intc, copy=False) for part in (columns.indices, columns.indptr)
    )
    try:
        return splu(columns, "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" in str(error):  # SciPy tells its failures apart only by their text
            raise SingularError("SuperLU found the matrix singular at the shift; move the shift") from None
        raise PwtiarError(f"SuperLU failed ({error}); use a coarser mesh or MUMPS") from None


def _is_odd(permutation: Array) -> bool:
    """Label each cycle by its least member, doubling the stride each time."""
    own = np.arange(len(permutation))
    labels = own
    for _ in range(len(own).bit_length()):
        labels, permutation = np.minimum(labels, labels[permutation]), permutation[permutation]
    return bool(np.count_nonzero(labels != own) % 2)


class _SuperLU(Solver):
    def __init__(self, comm: Comm, matrix: Any) -> None:
        self.comm, self._lu = comm, serial_lu(matrix)

    def solve(self, rhs: Array) -> Array:
        return self._lu.solve(np.asarray(rhs, complex))

    def solve_transpose(self, rhs: Array) -> Array:
        return self._lu.solve(np.asarray(rhs, complex), "T")

    def solve_many(self, rhs: Array, transpose: bool = False) -> Array:
        return self._lu.solve(np.asarray(rhs, complex).T, "T" if transpose else "N").T

    def log_determinant(self) -> complex:
        lu = self._lu
        return complex(np.log(lu.U.diagonal()).sum()) + 1j * np.pi * _is_odd(lu.perm_r[lu.perm_c])

    def close(self) -> None:
        self._lu = None


class _MumpsLU(Solver):
    def __init__(self, mumps: Mumps, give_back: Callable[[], None]) -> None:
        self.comm = mumps.matrix.comm
        self._loan: tuple[Mumps, Callable[[], None]] | None = mumps, give_back

    @property
    def _mumps(self) -> Mumps:
        assert self._loan is not None, "the solver is closed, and the factors may be another matrix's"
        return self._loan[0]

    def solve(self, rhs: Array) -> Array:
        return self._mumps.solve(np.asarray(rhs), False)

    def solve_transpose(self, rhs: Array) -> Array:
        return self._mumps.solve(np.asarray(rhs), True)

    def solve_many(self, rhs: Array, transpose: bool = False) -> Array:
        return self._mumps.solve(np.asarray(rhs), transpose) if len(rhs) else np.array(rhs, complex)

    def log_determinant(self) -> complex:
        return self._mumps.log_determinant()

    def close(self) -> None:
        if self._loan is not None:
            (_, give_back), self._loan = self._loan, None
            give_back()
