"""The nonlinear Arnoldi method, from which the last digits of a root come.

For a Ritz pair (x, v), Z gains the correction M(shift)^-1 M(x) v, and Rayleigh-Ritz improves the pair. With
the shift beside the root, each correction gains several digits.

Reference: H. Voss, An Arnoldi method for nonlinear eigenvalue problems, BIT 44 (2004).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.arnoldi import Arnoldi
from pwtiar.nep.krylov.iar import Iar
from pwtiar.nep.krylov.tiar import BlockTiar, Tiar, Wtiar
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.ritz import CORRECTION_TOL, Ritz, RitzPairs
from pwtiar.nep.search.settings import Outcome

_METHODS: dict[str, type[Iar | Tiar]] = {"iar": Iar, "tiar": Tiar, "wtiar": Wtiar}

# Lengths relative to the diameter of the box.
OFFSET = 2e-4  # of a shift from its root
_SMALL_OFFSET = 2e-6  # the same for a root whose neighbours are as near as the usual shift
_ROAMING = 2e-3  # no true eigenvalue still moves so far after all its corrections

MOST_NEAR_CORRECTIONS = 8  # of one root, at a shift beside it
_MOST_FAR_CORRECTIONS = 150  # of one root, at the user's shift
_FAR_LAG = 4  # corrections over which a value must have stood still, if the shift is far
_HESSENBERG_STEPS = 14  # bring H_k's value to rounding at a shift beside the root
_HESSENBERG_SAFETY = 1.1  # the error of H_k's value, relative to its distance from the projected root


class NonlinearArnoldi:
    """Corrects Ritz pairs and locks them into an outcome. All methods are collective."""

    def __init__(self, ritz: RitzPairs, factors: Factors, outcome: Outcome) -> None:
        self.ritz = ritz
        self.factors = factors
        self.outcome = outcome
        self.subspace = ritz.subspace
        self.problem = factors.problem
        self.settings = ritz.settings

    def step(self) -> None:
        """Correct the first active root once. A root that does not settle is locked as unconverged."""
        ritz = self.ritz
        root = ritz.active[0]
        pinned = self.settings.pinned
        most_corrections = _MOST_FAR_CORRECTIONS if pinned else MOST_NEAR_CORRECTIONS
        if len(root.changes) >= most_corrections or not self._make_room(1):
            self._give_up(root)
            return
        if not pinned:
            # A value that stands still while its vector does not has neighbours as near as the shift.
            crowded = len(root.changes) > 2 and ritz.settled(root)
            self.shift_beside(root.value, _SMALL_OFFSET if crowded else OFFSET)

        before = root.value
        root.defect = ritz.correct([root], self.factors.solver())
        ritz.follow([root])
        root.changes.append(abs(root.value - before))
        if not pinned:
            root.error = root.changes[-1]
        elif len(root.changes) >= _FAR_LAG:  # convergence is slow, so the last change alone says too little
            root.error = 2 * sum(root.changes[-_FAR_LAG:])
        self.outcome.steps += 1
        if np.isfinite(root.value):
            self.problem.monitor.progress(f"correcting {root.value:.6f}, last change {root.changes[-1]:.0e}")
        else:
            self.problem.monitor.progress(f"dropping {before:.6f}, which was a root of the projection only")
        self.lock([root for root in ritz.active if ritz.converged(root)])

    def _give_up(self, root: Ritz) -> None:
        root.error = max([root.error, *root.changes[-3:]])
        out_of_corrections = len(root.changes) == MOST_NEAR_CORRECTIONS
        roaming = out_of_corrections and root.error > _ROAMING * self.ritz.box.diameter
        if roaming and self.settings.probe:  # a fresh run will show whether anything is there
            self.ritz.roots.remove(root)
            self.ritz.lost = True
        else:
            self.lock([root])

    def _make_room(self, n_vectors: int) -> bool:
        """Restart if Z cannot take so many more vectors. Return whether it then can."""
        if self.subspace.room < n_vectors:
            self.ritz.compress()
        return self.subspace.room >= n_vectors

    def shift_beside(self, value: complex, relative_offset: float = OFFSET) -> None:
        """Factorize beside a value, unless the present shift is about as near."""
        offset = relative_offset * self.ritz.box.diameter
        shift = self.problem.shift_near(value, offset)
        if abs(shift - self.factors.shift) < 2 * offset:
            shift = self.factors.shift
        self.factors.at(shift, nudge=-offset)

    def lock(self, roots: Sequence[Ritz]) -> None:
        """Put these roots into the outcome."""
        if not roots:
            return
        if self.settings.extraction == "hessenberg" and not self.settings.pinned:
            for root in roots:
                self._read_hessenberg_beside(root)
        self.outcome.pairs += self.ritz.lock(roots)

    def _read_hessenberg_beside(self, root: Ritz) -> None:
        """Take a root from H_k, which gives it well only after a short run at a shift beside it."""
        self._make_room(_HESSENBERG_STEPS)
        self.shift_beside(root.value)
        length = max(min(_HESSENBERG_STEPS, self.subspace.room), 1)
        arnoldi = self.new_run(length, root.vector)
        while not arnoldi.exhausted:
            self.advance(arnoldi, "reading H_k, step")
        read_hessenberg(arnoldi, [root])

    def inverse_iteration(self, seed: int) -> Array:
        """Add two iterates from a random vector to Z, and return the coefficients of the second."""
        problem = self.problem
        solver = self.factors.solver()
        with problem.monitor.phase("solve"):
            first = solver.solve_roughly(problem.source(seed), CORRECTION_TOL)
        rhs = problem.apply(self.factors.shift, first, derivative=True)
        self.subspace.extend(first)
        with problem.monitor.phase("solve"):
            second = solver.solve_roughly(rhs, CORRECTION_TOL)
        return self.subspace.extend(second)

    def new_run(self, length: int, start: Array) -> Arnoldi:
        """Begin a run of the user's infinite Arnoldi method at the present shift.

        `start` holds the coefficients of the start vector, or a row of them for each of several.
        """
        series = self.problem.series(self.factors.shift, length, self.ritz.box.diameter / 2)
        method = BlockTiar if start.ndim > 1 else _METHODS[self.settings.method]
        return method(self.subspace, self.factors.solver(), series, start)

    def advance(self, arnoldi: Arnoldi, label: str = "step") -> None:
        """Take one step of such a run."""
        with counted_step(self.problem):
            arnoldi.step()
        self.outcome.steps += arnoldi.width
        self.problem.monitor.progress(f"{label} {arnoldi.steps} at shift {self.factors.shift:.3f}")


@contextmanager
def counted_step(problem: Problem) -> Iterator[None]:
    """Count the communication of a block as that of one step. The monitor keeps the most of any step."""
    comm = problem.rows.comm
    before = np.array([comm.reductions, comm.broadcasts, comm.bytes])
    yield
    after = np.array([comm.reductions, comm.broadcasts, comm.bytes])
    problem.monitor.traffic = np.maximum(problem.monitor.traffic, after - before).tolist()


def nearest_in_hessenberg(arnoldi: Arnoldi, roots: Sequence[Ritz]) -> tuple[Array, Array, Array]:
    """Collective. Return for each root the nearest Ritz value of H_k, its coefficients, and its error."""
    values, vectors = arnoldi.problem.rows.comm.decide(arnoldi.ritz)
    distances = abs(np.array([root.value for root in roots])[:, None] - values)
    nearest = distances.argmin(axis=1)
    return values[nearest], vectors[nearest], _HESSENBERG_SAFETY * distances.min(axis=1)


def read_hessenberg(arnoldi: Arnoldi, roots: Sequence[Ritz]) -> None:
    """Collective. Put H_k's own Ritz pairs in place of the projected roots, which measure their errors."""
    for root, value, vector, error in zip(roots, *nearest_in_hessenberg(arnoldi, roots), strict=True):
        root.value = complex(value)
        root.vector = vector / np.linalg.norm(vector)
        root.error = max(root.error, float(error))
