"""Brings single roots to convergence by residual corrections, and locks them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.iar import Iar
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Arnoldi, Tiar
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.settings import Outcome, Pair, Settings
from pwtiar.nep.search.tracker import ROUGH, Ritz, Tracker

_OFFSET = 2e-4  # of a shift from its root, in diameters of the box
_NEAR_TRIES, _FAR_TRIES = 8, 150
_FAR_LAG = 4  # corrections over which a value must have stood still, if the shift is far
_ROAMING = 2e-3  # in diameters of the box
_READING_STEPS = 14


class Polisher:
    """Moves the shift beside each root, unless the user has pinned it. All methods are collective."""

    def __init__(self, tracker: Tracker, factors: Factors, outcome: Outcome) -> None:
        self.tracker, self.factors, self.outcome = tracker, factors, outcome
        self.subspace, self.problem, self.settings = tracker.subspace, factors.problem, tracker.settings

    def arnoldi(self, length: int, start: Array) -> Arnoldi:
        """A new run at the present shift."""
        shift, method = self.factors.shift, self.settings.method
        parts = (
            self.subspace,
            self.factors.at(shift),
            self.problem.series_for(self.tracker.box, shift, length),
            start,
        )
        return Iar(*parts) if method == "iar" else Tiar(*parts, lean=method == "wtiar")

    def step(self, arnoldi: Arnoldi, label: str = "step") -> None:
        """One Arnoldi step, with its communication counted."""
        comm, monitor = self.problem.rows.comm, self.problem.monitor
        before = np.array([comm.reductions, comm.broadcasts, comm.bytes])
        arnoldi.step()
        spent = [comm.reductions, comm.broadcasts, comm.bytes] - before
        monitor.traffic = np.maximum(monitor.traffic, spent).tolist()
        self.outcome.steps += 1
        monitor.progress(f"{label} {arnoldi.steps} at shift {self.factors.shift:.3f}")

    def make_room(self, wanted: int) -> bool:
        if self.subspace.room < wanted:
            self.tracker.compress()
        return self.subspace.room >= wanted

    def move_near(self, value: complex, closeness: float = 1.0) -> None:
        offset = closeness * _OFFSET * self.tracker.box.diameter
        shift = self.problem.shift_near(value, offset)
        self.factors.at(
            self.factors.shift if abs(shift - self.factors.shift) < 2 * offset else shift, -offset
        )

    def lock_converged(self) -> None:
        for root in self.tracker.active:
            if self.tracker.converged(root):
                self.lock(root)

    def lock(self, root: Ritz) -> None:
        settings = self.settings
        if settings.extraction == "hessenberg" and not settings.pinned:
            self.make_room(_READING_STEPS)
            self.move_near(root.value)
            arnoldi = self.arnoldi(max(min(_READING_STEPS, self.subspace.room), 1), root.vector)
            while not arnoldi.exhausted:
                self.step(arnoldi, "reading H_k, step")
            read_hessenberg(arnoldi, [root])
        root.error = max(root.error, 4e-16 * abs(root.value))
        self.outcome.pairs.append(self.tracker.lock(root))

    def drop_spurious(self) -> bool:
        """Forget the first active root if it still roams after all its corrections, as no eigenvalue does."""
        root, far = self.tracker.active[0], _ROAMING * self.tracker.box.diameter
        if self.settings.pinned or len(root.changes) < _NEAR_TRIES or max(root.changes[-3:]) < far:
            return False
        self.tracker.roots = [other for other in self.tracker.roots if other is not root]
        return True

    def advance(self) -> None:
        """One correction of the first active root; one that does not settle is locked as unconverged."""
        pinned, roomy = self.settings.pinned, self.make_room(1)
        for root in self.tracker.active[:1]:
            if not roomy or len(root.changes) >= (_FAR_TRIES if pinned else _NEAR_TRIES):
                self.lock(root)
                return
            if not pinned:
                # A value that stands still while its vector does not has neighbours as near as the shift.
                crowded = len(root.changes) > 2 and root.error <= self.settings.allowed(root.value)
                self.move_near(root.value, 1e-2 if crowded and self.settings.strict else 1.0)
            self.tracker.correct([root], self.factors.at(self.factors.shift))
            self.outcome.steps += 1
            if not pinned:
                root.error = root.changes[-1]
            elif len(root.changes) >= _FAR_LAG:
                root.error = 2 * sum(root.changes[-_FAR_LAG:])
            self.problem.monitor.progress(f"correcting {root.value:.6f}, last change {root.changes[-1]:.0e}")
            self.lock_converged()


def nearest_ritz(arnoldi: Arnoldi, roots: Sequence[Ritz]) -> tuple[Array, Array, Array]:
    """For each root, H_k's nearest Ritz value, its vector, and its distance."""
    values, vectors = arnoldi.subspace.problem.rows.comm.decide(arnoldi.ritz)
    distances = abs(np.array([root.value for root in roots])[:, None] - values)
    nearest = distances.argmin(axis=1)
    return values[nearest], vectors[nearest], distances.min(axis=1)


def read_hessenberg(arnoldi: Arnoldi, roots: Sequence[Ritz]) -> None:
    """Put H_k's own Ritz pairs in place of the projected roots, which then only tell how good they are."""
    for root, value, vector, distance in zip(roots, *nearest_ritz(arnoldi, roots), strict=True):
        root.value, root.vector = complex(value), vector / np.linalg.norm(vector)
        root.error = max(root.error, 1.1 * float(distance))


def refine(
    problem: Problem, box: Box, guesses: Sequence[complex], settings: Settings, key: str = ""
) -> Outcome:
    """Collective. The eigenpair near each guess, by a step at a shift beside it, then corrections.

    Others are not sought, and a guess that leads nowhere gives no pair. The work is checkpointed under `key`.
    """
    rows, monitor, done, outcome = problem.rows, problem.monitor, 0, Outcome()
    if saved := monitor.recall(key, rows.start, rows.stop):
        done, outcome = saved.shared["done"], Outcome.restore(saved)
    with Factors(problem) as factors:
        subspace = Subspace(problem, _NEAR_TRIES + 3)
        polisher = Polisher(Tracker(subspace, box, settings), factors, outcome)
        for index, guess in enumerate(guesses[done:], done):
            near = [pair for pair in outcome.pairs if abs(pair.value - guess) < 0.02 * box.diameter]
            subspace.basis.reserve(min(len(near) + _NEAR_TRIES + 3, settings.max_basis or 1 << 30))
            polisher.tracker.restart(box, near[: subspace.basis.capacity - 4])
            polisher.move_near(guess)
            solver = factors.at(factors.shift)
            solver.tolerance = ROUGH
            with monitor.phase("solve"):
                vector = solver.solve(problem.source(settings.seed + index))
            arnoldi = polisher.arnoldi(1, subspace.extend(vector))
            polisher.step(arnoldi)
            polisher.tracker.roots.append(Ritz(guess, arnoldi.start))
            polisher.tracker.update()
            while polisher.tracker.active:
                polisher.advance()
            snapshot = partial(outcome.snapshot, rows.start, done=index + 1)
            monitor.offer(key, snapshot, finished=index + 1 == len(guesses))
    return outcome


def left_vector(problem: Problem, pair: Pair, scale: float) -> Array:
    """Collective. The w with w^T M(x) = 0 and w^T M'(x) v = 1, for one factorization."""
    image = problem.apply(pair.value, pair.vector, derivative=True)
    offset = 1e-8 * max(abs(pair.value), scale)
    with Factors(problem) as factors:
        vector = factors.at(pair.value - offset, -offset).solve_transpose(image.conj())
    return vector / problem.rows.comm.dot(vector.conj(), image)
