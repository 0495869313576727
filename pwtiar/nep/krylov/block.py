"""Algorithm 2 on several start vectors at once, which share Z and the tensor.

A sparse solve costs little more for four right-hand sides than for one, and Gram-Schmidt becomes products of
matrices. An eigenvalue also shows as many eigenvectors as there are starts. H_k is not kept.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Wtiar
from pwtiar.nep.series import Series
from pwtiar.parallel.direct import Solver


class BlockTiar(Wtiar):
    """`starts` has a row of coefficients for each start vector. The steps are numbered as in `Tiar`."""

    def __init__(self, subspace: Subspace, solver: Solver, series: Series, starts: Array) -> None:
        super().__init__(subspace, solver, series, starts[0])
        self.starts, self.width = starts, len(starts)
        self.a = np.zeros((self.width * len(self.a), *self.a.shape[1:]), complex)
        self.a[: self.width, 0, : starts.shape[1]] = np.linalg.qr(starts.T)[0].T

    def step(self) -> None:
        subspace, series, monitor, k = self.subspace, self.series, self.problem.monitor, self.steps + 1
        old, new = slice((k - 1) * self.width, k * self.width), slice(k * self.width, (k + 1) * self.width)
        a_k = self.a[old, :k, : subspace.size]
        orders, taylor = slice(1, a_k.shape[1] + 1), a_k / self.weights[: a_k.shape[1], None]
        with monitor.phase("multiply"):  # steps 2 and 3
            rhs = subspace.images(series.functions[orders], series.symbols[orders], taylor)
        with monitor.phase("solve"):
            y_1 = -self.solver.solve_many(rhs)
        t = subspace.extend_many(y_1)  # step 4
        with monitor.phase("orthogonalize"):
            g = self.a[new, : k + 1]  # step 5
            g[:, 0, : t.shape[1]] = t
            g[:, 1:, : a_k.shape[2]] = taylor[:, : g.shape[1] - 1] * self.weights[1 : g.shape[1], None]
            f, comm = g.reshape(self.width, -1).copy(), self.problem.rows.comm
            earlier = self.a.reshape(len(self.a), -1)[: new.start, : f.shape[1]]
            for _ in range(2 * (comm.rank == 0)):  # steps 6 to 10
                f[:] = np.linalg.qr((f - (earlier @ f.conj().T).conj().T @ earlier).T)[0].T
            g[:] = comm.broadcast(f).reshape(g.shape)
        self.sizes.append(subspace.size)
