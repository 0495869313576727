"""Sparse LU: MUMPS through PETSc, or SuperLU on the fallback."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import PwtiarError, SingularError
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm, Resource
from pwtiar.parallel.matrix import Matrix, petsc_options
from pwtiar.parallel.partition import Partition

_AMF_ORDERING = 2
_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_WORKSPACE_PERCENT = (100, 400, 1600)
_SINGULAR = {-2, -6, -10}  # -2 is for a matrix with no entries
_NO_MEMORY = "it ran out of memory; use more nodes, a coarser grid or --linear-solver fourier"
_CAUSES = {
    -5: _NO_MEMORY,
    -7: _NO_MEMORY,
    -13: _NO_MEMORY,
    -19: "the memory limit -mat_mumps_icntl_23 is too small; raise it or leave it out",
    -38: "this MUMPS has no parallel ordering; leave out -mat_mumps_icntl_28 2",
    **dict.fromkeys(_SHORT_OF_WORKSPACE, "it stayed short of workspace; raise or drop -mat_mumps_icntl_23"),
}


class Solver(Resource):
    """Solves with one distributed matrix. Collective."""

    tolerance = 1e-11  # the relative error that an iterative solver aims for

    def solve(self, rhs: Array) -> Array:
        raise NotImplementedError

    def solve_transpose(self, rhs: Array) -> Array:
        raise NotImplementedError


def direct_name(comm: Comm) -> str:
    """The solver behind `factorize`."""
    return "superlu" if comm.mpi is None else "mumps"


def factorize(rows: Partition, local: sparse.csr_matrix, controls: Mapping[int, int] | None = None) -> Solver:
    """LU of the matrix whose rows here are `local`. `controls` are ICNTL values that users may override."""
    if rows.comm.mpi is None:
        return _SuperLU(rows, local)
    matrix = Matrix(rows, local)
    del local  # unless the caller holds on to it, the factors can have its memory
    return _Mumps(matrix, {7: _AMF_ORDERING, **(controls or {})})


def serial_lu(matrix: Any) -> Any:
    """SuperLU's factors of a whole matrix whose pattern is nearly symmetric. Not collective."""
    from scipy.sparse.linalg import splu

    try:
        columns = sparse.csc_matrix(matrix, dtype=complex)
        return splu(columns, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" in str(error):
            raise SingularError("SuperLU found the matrix singular at the shift; move the shift") from None
        raise PwtiarError(f"SuperLU failed ({error}); use a coarser grid or MUMPS") from None


class _SuperLU(Solver):
    def __init__(self, rows: Partition, local: sparse.csr_matrix) -> None:
        self.comm = rows.comm
        self._lu = serial_lu(local)

    def solve(self, rhs: Array) -> Array:
        return self._lu.solve(np.asarray(rhs, complex))

    def solve_transpose(self, rhs: Array) -> Array:
        return self._lu.solve(np.asarray(rhs, complex), "T")

    def close(self) -> None:
        self._lu = None


def _as_options(controls: Mapping[int, int]) -> dict[str, str]:
    return {f"mat_mumps_icntl_{key}": str(value) for key, value in controls.items()}


class _Mumps(Solver):
    def __init__(self, matrix: Matrix, controls: Mapping[int, int]) -> None:
        self.comm, self._matrix = matrix.comm, matrix
        status = self._attempt(controls, {})
        for percent in _WORKSPACE_PERCENT:
            if status not in _SHORT_OF_WORKSPACE:
                break
            self._release()
            status = self._attempt(controls, {14: percent})
        if status < 0:
            error = self._failure(status)
            self.close()
            raise error

    def _attempt(self, defaults: Mapping[int, int], forced: Mapping[int, int]) -> int:
        petsc = runtime.petsc()
        self._pc = petsc.PC().create(self.comm.mpi)
        self._pc.setType("lu")
        self._pc.setOperators(self._matrix.mat)
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._factor = self._pc.getFactorMatrix()
        # PETSc lets its options override calls, so a retry has to go through the options too.
        with petsc_options(_as_options(defaults)), petsc_options(_as_options(forced), force=True):
            try:
                self._pc.setUp()
            except petsc.Error as error:
                if self._factor.getMumpsInfog(1) >= 0:
                    self.close()
                    raise PwtiarError(f"PETSc could not start MUMPS; check its options: {error}") from None
        # A failed factorization raises nothing in PETSc, and its solves return NaN.
        return int(self._factor.getMumpsInfog(1))

    def _failure(self, status: int) -> PwtiarError:
        codes = f"MUMPS failed with INFOG(1) = {status}, INFOG(2) = {self._factor.getMumpsInfog(2)}"
        if status in _SINGULAR:
            return SingularError(f"{codes}: the matrix is singular at the shift; move the shift")
        cause = _CAUSES.get(status, "drop any -mat_mumps options, or look the code up in the MUMPS guide")
        return PwtiarError(f"{codes}: {cause}")

    def _run(self, operation: Any, rhs: Array) -> Array:
        try:
            solution = self._matrix.run(operation, rhs)
        except runtime.petsc().Error:
            if self._factor.getMumpsInfog(1) >= 0:
                raise
        if (status := self._factor.getMumpsInfog(1)) < 0:
            raise self._failure(status)
        return solution

    def solve(self, rhs: Array) -> Array:
        return self._run(self._factor.solve, rhs)

    def solve_transpose(self, rhs: Array) -> Array:
        return self._run(self._factor.solveTranspose, rhs)

    def _release(self) -> None:
        self._factor.destroy()
        self._pc.destroy()

    def close(self) -> None:
        self._release()
        self._matrix.close()
