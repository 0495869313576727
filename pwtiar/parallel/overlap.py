"""Work that reaches beyond a rank's own rows: the halo of a vector, and the additive Schwarz method.

Both cost least if the rows of each rank lie together in space, which `bisection_order` sees to.
"""

from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import SingularError
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Resource
from pwtiar.parallel.direct import Solver, factorize
from pwtiar.parallel.matrix import Matrix, petsc_options
from pwtiar.parallel.mumps import ORDERING, ORDERINGS
from pwtiar.parallel.partition import Partition

_PREFIX = "schwarz_"  # of the PETSc options by which users can change the method
_DIGITS = 7  # to which places are compared, so that rounding does not reorder them
_SMALLEST_PART = 16  # points that are not halved again


def bisection_order(points: Array) -> Array:
    """Return an order of some points in which any range of them is compact.

    It is recursive coordinate bisection (Berger and Bokhari, IEEE Trans. Comput. 36, 1987): the points are
    halved across their longest extent, and so is each half. `points` has the shape (n_points, n_axes).
    """
    points = points.round(_DIGITS)
    axis = int(np.ptp(points, axis=0).round(_DIGITS).argmax())
    order = np.lexsort((*points.T, points[:, axis]))
    if len(order) <= _SMALLEST_PART:
        return order
    return np.concatenate([half[bisection_order(points[half])] for half in np.array_split(order, 2)])


class Halo(Resource):
    """The entries of a distributed vector that this rank needs, whoever owns them. All is collective.

    `indices` are their distinct global numbers, in any order.
    """

    def __init__(self, rows: Partition, indices: Array) -> None:
        self.rows = rows
        self.comm = rows.comm
        self._indices = indices
        if self.comm.size == 1:
            return
        petsc = runtime.petsc()
        self._spread = petsc.Vec().createMPI((rows.count, rows.size), comm=self.comm.mpi)
        self._local = petsc.Vec().createSeq(len(indices), comm=petsc.COMM_SELF)
        wanted = petsc.IS().createGeneral(indices.astype(petsc.IntType), comm=petsc.COMM_SELF)
        self._scatter = petsc.Scatter().create(self._spread, wanted, self._local, None)
        wanted.destroy()

    def gather(self, vector: Array) -> Array:
        """Return the needed entries of a vector."""
        if self.comm.size == 1:
            return vector[self._indices]
        self._spread.array[:] = vector
        self._scatter.scatter(self._spread, self._local)
        return self._local.array_r.copy()

    def add_up(self, entries: Array) -> Array:
        """Return the vector in which the entries of all ranks are summed. It is the transpose of `gather`."""
        if self.comm.size == 1:
            vector = np.zeros(self.rows.count, complex)
            vector[self._indices] = entries
            return vector
        self._local.array[:] = entries
        self._spread.zeroEntries()
        self._scatter.scatter(self._local, self._spread, addv=True, mode="reverse")
        return self._spread.array_r.copy()

    def close(self) -> None:
        if self.comm.size > 1:
            for item in (self._scatter, self._local, self._spread):
                item.destroy()


def schwarz(rows: Partition, local: Any) -> Solver:
    """Collective. Return an approximate inverse of the matrix whose rows here are `local`.

    It is the restricted additive Schwarz method (Cai and Sarkis, SIAM J. Sci. Comput. 21, 1999). Each rank
    factorizes its own rows and those that they are coupled to. On one rank that is an exact LU.
    """
    if rows.comm.size == 1:
        return factorize(rows, local)
    return _AdditiveSchwarz(Matrix(rows, local))


class _AdditiveSchwarz(Solver):
    """PETSc's PCASM, with MUMPS on each rank's part. It owns its matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self.comm = matrix.comm
        self._matrix = matrix
        petsc = runtime.petsc()
        self._pc = petsc.PC().create(self.comm.mpi)
        self._pc.setOptionsPrefix(_PREFIX)
        self._pc.setOperators(matrix.mat)
        defaults = {
            "pc_type": "asm",
            "sub_pc_type": "lu",
            # PETSc's own LU takes the empty matrix of a rank without rows, which MUMPS refuses.
            "sub_pc_factor_mat_solver_type": "mumps" if matrix.rows.count else "petsc",
            f"sub_mat_mumps_icntl_{ORDERING}": str(ORDERINGS["AMF"]),
            "sub_mat_mumps_icntl_14": "100",  # percent of spare workspace, whose pages count only if used
        }
        with petsc_options({_PREFIX + key: value for key, value in defaults.items()}):
            self._pc.setFromOptions()
            self._pc.setUp()
            trial = self.solve(np.ones(matrix.rows.count, complex))  # the first use factorizes the parts
        if not np.isfinite(self.comm.norm(trial)):
            self.close()
            raise SingularError("a rank could not factorize its part of a matrix; move the shift")

    def solve(self, rhs: Array) -> Array:
        return self._matrix.run(self._pc.apply, rhs)

    def solve_transpose(self, rhs: Array) -> Array:
        return self._matrix.run(self._pc.applyTranspose, rhs)

    def close(self) -> None:
        self._pc.destroy()
        self._matrix.close()
