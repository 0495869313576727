"""The nonlinear Arnoldi method (H. Voss, BIT 44, 2004), from which the last digits of a root come.

Z gains M(shift)^-1 M(x) v for a Ritz pair (x, v), and Rayleigh-Ritz improves the pair. With the shift beside
the root, each such correction gains several digits.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.arnoldi import Arnoldi
from pwtiar.nep.krylov.block import BlockTiar
from pwtiar.nep.krylov.iar import Iar
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Tiar, Wtiar
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.ritz import ROUGH, Ritz, RitzPairs
from pwtiar.nep.search.settings import Outcome, Settings

_METHODS: dict[str, type[Iar | Tiar]] = {"iar": Iar, "tiar": Tiar, "wtiar": Wtiar}
_OFFSET = 2e-4  # of a shift from its root, in diameters of the box
_CLOSER = 1e-2  # of that offset, for a root whose neighbours are as near as the shift
_NEAR_TRIES, _FAR_TRIES = 8, 150  # corrections of one root, at a shift beside it and at the user's
_FAR_LAG = 4  # corrections over which a value must have stood still, if the shift is far
_ROAMING = 2e-3  # of the box: no eigenvalue still moves so far after all its corrections
_READING_STEPS = 14  # bring H_k's value to rounding at a shift beside the root
_NEIGHBOURHOOD = 0.02  # of the box: a guess could be drawn to a finished root this near


class NonlinearArnoldi:
    """Corrects Ritz pairs and locks them into an outcome. All methods are collective."""

    def __init__(self, ritz: RitzPairs, factors: Factors, outcome: Outcome) -> None:
        self.ritz, self.factors, self.outcome = ritz, factors, outcome
        self.subspace, self.problem, self.settings = ritz.subspace, factors.problem, ritz.settings

    def step(self) -> None:
        """One correction of the first active root. A root that does not settle is locked as unconverged."""
        ritz, root, pinned = self.ritz, self.ritz.active[0], self.settings.pinned
        if len(root.changes) >= (_FAR_TRIES if pinned else _NEAR_TRIES) or not self._make_room(1):
            self._give_up(root)
            return
        if not pinned:
            # A value that stands still while its vector does not has neighbours as near as the shift.
            self.shift_beside(root.value, _CLOSER if len(root.changes) > 2 and ritz.settled(root) else 1.0)
        before, root.defect = root.value, ritz.correct([root], self.factors.at(self.factors.shift))
        ritz.follow([root])
        root.changes.append(abs(root.value - before))
        if not pinned:
            root.error = root.changes[-1]
        elif len(root.changes) >= _FAR_LAG:
            root.error = 2 * sum(root.changes[-_FAR_LAG:])
        self.outcome.steps += 1
        self.problem.monitor.progress(f"correcting {root.value:.6f}, last change {root.changes[-1]:.0e}")
        self.lock([root for root in ritz.active if ritz.converged(root)])

    def _give_up(self, root: Ritz) -> None:
        root.error = max([root.error, *root.changes[-3:]])
        roaming = len(root.changes) == _NEAR_TRIES and root.error > _ROAMING * self.ritz.box.diameter
        if roaming and self.settings.probe:  # a fresh run will show whether anything is there
            self.ritz.roots.remove(root)
            self.ritz.lost = True
        else:
            self.lock([root])

    def _make_room(self, wanted: int) -> bool:
        if self.subspace.room < wanted:
            self.ritz.compress()
        return self.subspace.room >= wanted

    def shift_beside(self, value: complex, closeness: float = 1.0) -> None:
        """Factorize beside a value, unless the present shift is about as near."""
        offset = closeness * _OFFSET * self.ritz.box.diameter
        shift = self.problem.shift_near(value, offset)
        self.factors.at(
            self.factors.shift if abs(shift - self.factors.shift) < 2 * offset else shift, -offset
        )

    def lock(self, roots: Sequence[Ritz]) -> None:
        if self.settings.extraction == "hessenberg" and not self.settings.pinned:
            for root in roots:
                self._read_beside(root)
        self.outcome.pairs += self.ritz.lock(roots) if roots else []

    def _read_beside(self, root: Ritz) -> None:
        """H_k gives a root well only from a short run at a shift beside it."""
        self._make_room(_READING_STEPS)
        self.shift_beside(root.value)
        arnoldi = self.arnoldi(max(min(_READING_STEPS, self.subspace.room), 1), root.vector)
        while not arnoldi.exhausted:
            self.advance(arnoldi, "reading H_k, step")
        read_hessenberg(arnoldi, [root])

    def inverse_iteration(self, seed: int) -> Array:
        """Two steps from a random vector, at the present shift. Returns the coefficients of the last."""
        solver, rhs = self.factors.at(self.factors.shift), self.problem.source(seed)
        for last in (False, True):
            with self.problem.monitor.phase("solve"):
                vector = solver.solve_roughly(rhs, ROUGH)
            rhs = rhs if last else self.problem.apply(self.factors.shift, vector, derivative=True)
            start = self.subspace.extend(vector)
        return start

    def arnoldi(self, length: int, start: Array) -> Arnoldi:
        """A new run of the user's infinite Arnoldi method, at the present shift."""
        shift = self.factors.shift
        series = self.problem.series(shift, length, self.ritz.box.diameter / 2)
        method = BlockTiar if start.ndim > 1 else _METHODS[self.settings.method]
        return method(self.subspace, self.factors.at(shift), series, start)

    def advance(self, arnoldi: Arnoldi, label: str = "step") -> None:
        """One step of such a run, with its communication counted."""
        comm, monitor = self.problem.rows.comm, self.problem.monitor
        before = np.array([comm.reductions, comm.broadcasts, comm.bytes])
        arnoldi.step()
        spent = [comm.reductions, comm.broadcasts, comm.bytes] - before
        monitor.traffic = np.maximum(monitor.traffic, spent).tolist()
        self.outcome.steps += arnoldi.width
        monitor.progress(f"{label} {arnoldi.steps} at shift {self.factors.shift:.3f}")


def nearest_hessenberg(arnoldi: Arnoldi, roots: Sequence[Ritz]) -> tuple[Array, Array, Array]:
    """For each root, H_k's nearest Ritz value, its vector, and an error: just over their distance."""
    values, vectors = arnoldi.problem.rows.comm.decide(arnoldi.ritz)
    distances = abs(np.array([root.value for root in roots])[:, None] - values)
    nearest = distances.argmin(axis=1)
    return values[nearest], vectors[nearest], 1.1 * distances.min(axis=1)


def read_hessenberg(arnoldi: Arnoldi, roots: Sequence[Ritz]) -> None:
    """Put H_k's own Ritz pairs in place of the projected roots, which then only tell how good they are."""
    for root, value, vector, error in zip(roots, *nearest_hessenberg(arnoldi, roots), strict=True):
        root.value, root.vector = complex(value), vector / np.linalg.norm(vector)
        root.error = max(root.error, float(error))


def refine(
    problem: Problem, box: Box, guesses: Sequence[complex], settings: Settings, key: str = ""
) -> Outcome:
    """Collective. The eigenpair near each guess, by nonlinear Arnoldi at a shift beside it.

    Others are not sought, and a guess that leads out of `box` gives no pair. Equal guesses give different
    pairs. The work is checkpointed under `key`.
    """
    rows, monitor, done, outcome = problem.rows, problem.monitor, 0, Outcome()
    if saved := monitor.recall(key, rows.start, rows.stop):
        done, outcome = saved.shared["done"], Outcome.restore(saved)
    with Factors(problem) as factors:
        subspace = Subspace(problem, _NEAR_TRIES + 3)
        ritz = RitzPairs(subspace, box, settings)
        method = NonlinearArnoldi(ritz, factors, outcome)
        for index, guess in enumerate(guesses[done:], done):
            near = [pair for pair in outcome.pairs if abs(pair.value - guess) < _NEIGHBOURHOOD * box.diameter]
            # Roots much closer together than the shift need a start vector each, or they would stay mixed.
            twins = sum(abs(other - guess) < _OFFSET * box.diameter for other in guesses[index:])
            subspace.basis.reserve(settings.capacity(len(near) + 2 * twins + _NEAR_TRIES + 1))
            ritz.restart(box, near[: subspace.basis.capacity - 4])
            method.shift_beside(guess)
            for seed in range(index, index + min(twins, max(subspace.room // 2 - 1, 1))):
                start = method.inverse_iteration(settings.seed + seed)
            outcome.steps += 1
            ritz.roots.append(Ritz(guess, start / np.linalg.norm(start)))
            ritz.follow(ritz.active)
            while ritz.active:
                method.step()
            snapshot = partial(outcome.snapshot, rows.start, done=index + 1)
            monitor.offer(key, snapshot, finished=index + 1 == len(guesses))
    return outcome
