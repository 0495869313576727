"""Whether Z has seen everything in a box.

The solution of M(x) v = b has a pole at each eigenvalue. If Z reproduces it round the edge of the box,
for a random b, then no eigenvalue inside can be absent from Z.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.krylov.arnoldi import Arnoldi

_POINTS = 14
_INSIDE = 0.999  # keeps the points off branch points on the edge
_NEWEST = 3  # steps whose share in the solutions stands for the error


class Coverage:
    """The projected solutions at points round a box, for the b from which an Arnoldi run started."""

    def __init__(self, arnoldi: Arnoldi, shift: complex, box: Box) -> None:
        self._arnoldi, self._subspace = arnoldi, arnoldi.subspace
        self._points = box.center + _INSIDE * (box.outline(_POINTS) - box.center)
        with self._subspace.problem.monitor.phase("extract"):
            self._solutions: Array = self._subspace.problem.rows.comm.decide(lambda: self._solve(shift))

    def _solve(self, shift: complex) -> Array:
        start, matrices = self._arnoldi.start, self._subspace.matrices(np.append(self._points, shift))
        rhs = matrices[-1, :, : len(start)] @ start
        try:
            solutions = np.linalg.solve(matrices[:-1], rhs[None, :, None])[..., 0]
        except np.linalg.LinAlgError:
            return np.ones((len(self._points), len(rhs)), complex)
        return solutions / np.linalg.norm(solutions, axis=1, keepdims=True)

    def estimate(self) -> float:
        """The largest share that the newest steps contribute. It costs no solve."""
        if self._subspace.complete:
            return 0.0
        sizes = self._arnoldi.sizes
        newest = self._solutions[:, sizes[max(len(sizes) - 1 - -(-_NEWEST // self._arnoldi.width), 0)] :]
        return float(abs(newest).max(initial=0))

    def residual(self) -> float:
        """The true, preconditioned residual of all the solutions at once, for one solve."""
        problem = self._subspace.problem
        phases = np.exp(1j * np.arange(len(self._points)) ** 2) / np.sqrt(len(self._points))
        with problem.monitor.phase("solve"):
            rhs = self._subspace.residual(self._points, phases[:, None] * self._solutions)
            solution = self._arnoldi.solver.solve(rhs)
        # Exact solutions would give back a multiple of the start vector.
        start = self._subspace.basis.combine(self._arnoldi.start / np.linalg.norm(self._arnoldi.start))
        solution -= problem.rows.comm.dot(start, solution) * start
        return problem.rows.comm.norm(solution)
