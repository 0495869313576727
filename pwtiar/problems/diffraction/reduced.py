"""M(t) u = b(t) at many points for a few factorizations: Galerkin's projection on a greedily chosen basis.

Each round factorizes where the estimated error is largest, and adds the exact solution there and some
corrections for the other points. How far a round moves the answers is the error of the round before.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.path import PathProblem
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.parallel.direct import Solver

Source = Callable[[Array], Array]  # of t: the amplitudes a, a row for each point, with b = T^H a

_CORRECTIONS = 6  # for each factorization
_TRAINING = 40  # points among which the worst is corrected
_PROBES = 4  # random sums of the error, whose size stands for its norm
_BATCH = 128  # projected systems that are solved together
_NARROW, _LINEARIZATIONS = 1e-4, 3  # a mesh moves a line by less than this share, so broader ones stay
MOST_VECTORS = 240  # beyond them, a projected solve costs as much as a sparse one


class ReducedModel:
    """All methods are collective. Solutions are coefficients in Z, a row for each point."""

    def __init__(self, problem: PathProblem, source: Source, t: Array) -> None:
        self.problem, self.source, self.t, self.comm = problem, source, t, problem.comm
        self.subspace = Subspace(problem, 1 if len(t) == 1 else MOST_VECTORS)
        self.solves = 0
        self._exact: dict[int, Array] = {}  # the solutions at the points of the factorizations
        self._probes: tuple[Array, Array] | None = None

    def fit(
        self, change: Callable[[Array, Array], float], tol: float, seeds: Sequence[int]
    ) -> tuple[Array, float]:
        """The solutions at all points, and their error: `change` between those of the last two rounds.

        The points with the numbers `seeds` are solved exactly, as at lines that are too narrow to be felt.
        """
        with Factors(self.problem) as factors:
            for point in dict.fromkeys([int(np.argsort(self.t)[len(self.t) // 2]), *seeds]):
                if self.subspace.room > _CORRECTIONS or not self._exact:
                    self._enrich(factors.at(self.t[point]), point)
            solutions, error = self._everywhere(), np.inf
            while len(self._exact) < len(self.t) and error > tol and self.subspace.room > 0:
                errors = self._errors(self.t, solutions)
                errors[list(self._exact)] = -1
                worst = self.comm.share(int(errors.argmax()))
                self._enrich(factors.at(self.t[worst]), worst)
                before, solutions = solutions, self._everywhere()
                error = float(self.comm.max(change(self._padded(before), solutions)))
        return solutions, 0.0 if len(self._exact) == len(self.t) else error

    def solutions(self, t: Array) -> Array:
        """Of the projected problem."""
        subspace = self.subspace

        def solve(part: Array) -> Array:
            matrices = subspace.combinations(*self.problem.coefficients(part))
            return np.linalg.solve(matrices, (self.source(part) @ subspace.moments.conj().T)[..., None])[
                ..., 0
            ]

        with self.problem.monitor.phase("reduced model"):
            own = np.array_split(t, self.comm.size)[self.comm.rank]
            with self.comm.together():
                parts = [solve(own[i : i + _BATCH]).ravel() for i in range(0, len(own), _BATCH)]
            return self.comm.concatenate(np.concatenate([np.empty(0, complex), *parts])).reshape(len(t), -1)

    def pole(self, guess: complex) -> complex | None:
        """The projected problem's pole near a guess, or None. Not collective.

        Measured data have values only at real t, so M is linearized there. For a narrow line that is exact.
        """
        from scipy.linalg import eigvals

        step, x = _NARROW * max(abs(guess), 1), guess
        if abs(guess.imag) > step:
            return guess
        for _ in range(_LINEARIZATIONS):
            here, beside = self.subspace.combinations(
                *self.problem.coefficients(x.real + np.array([0, step / 100]))
            )
            poles = x.real + eigvals(here, (here - beside) * 100 / step)
            x = complex(poles[np.nan_to_num(abs(poles - guess), nan=np.inf).argmin()])
            if not abs(x - guess) < step:
                return None
        return x

    def _everywhere(self) -> Array:
        found = np.zeros((len(self.t), self.subspace.size), complex)
        if (others := np.setdiff1d(np.arange(len(self.t)), list(self._exact))).size:
            found[others] = self.solutions(self.t[others])
        for point, row in self._exact.items():
            found[point, : len(row)] = row
        return found

    def _padded(self, rows: Array) -> Array:
        return np.pad(rows, [(0, 0), (0, self.subspace.size - rows.shape[1])])

    def _solve(self, solver: Solver, rhs: Array) -> Array:
        self.solves += 1
        with self.problem.monitor.phase("solve"):
            return self.subspace.extend(solver.solve(rhs))

    def _rhs(self, t: Array) -> Array:
        return self.problem.fourier_adjoint(self.source(t)[0], np.zeros(self.problem.rows.count, complex))

    def _enrich(self, solver: Solver, point: int) -> None:
        self.problem.monitor.progress(f"factorization {len(self._exact) + 1} of this level")
        self._exact[point] = self._solve(solver, self._rhs(self.t[point : point + 1]))
        if len(self._exact) == len(self.t):
            return
        self._probes = self._probes or self._probe(solver)
        # Nearest to the factorization, its corrections gain most.
        nearest = np.argsort(abs(self.t - self.t[point]))[: max(len(self.t) // len(self._exact), _TRAINING)]
        t = self.t[nearest[:: -(1 + len(nearest) // _TRAINING)]]
        for _ in range(min(_CORRECTIONS, self.subspace.room)):
            solutions = self.solutions(t)
            i = self.comm.share(int(self._errors(t, solutions).argmax()))
            image = self.subspace.image(*self.problem.coefficients(t[i : i + 1]), solutions[i : i + 1])
            self._solve(solver, image - self._rhs(t[i : i + 1]))

    def _probe(self, solver: Solver) -> tuple[Array, Array]:
        """p^T A_j and p^T T^H for some p = M^-T (random), so that p^T (residual) is a sum of the error."""
        problem = self.problem
        probes = solver.solve_many(np.array([problem.rows.random(seed) for seed in range(_PROBES)]), True)
        images = np.array([[matrix.apply_transpose(p) for p in probes] for matrix in problem.matrices])
        return images, self.comm.sum([problem.fourier_coefficients(p.conj()) for p in probes]).conj()

    def _errors(self, t: Array, solutions: Array) -> Array:
        """Up to a common factor."""
        assert self._probes is not None
        (images, moments), (functions, symbols) = self._probes, self.problem.coefficients(t)
        projected = self.comm.sum(images @ self.subspace.basis.vectors.T)  # [term, probe, vector]
        sums = np.einsum("tj,jpt->tp", functions, projected @ solutions.T)
        sums += (symbols * (solutions @ self.subspace.moments) - self.source(t)) @ moments.T
        return np.linalg.norm(sums, axis=1)
