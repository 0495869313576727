"""Follows the roots of the projected problem in one box, corrects them, and locks them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.krylov.projected import Projected
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.search.settings import Pair, Settings
from pwtiar.parallel.direct import Solver

MARGIN = 0.005  # of a box's diameter: roots this close outside are followed too
ROUGH = 1e-4  # an iterative solver's tolerance for a correction
_NONE = np.empty(0, complex)


@dataclass
class Ritz:
    value: complex
    vector: Array  # coefficients in the first vectors of Z
    error: float = np.inf
    defect: float = np.inf  # how much of its last correction lay outside Z
    changes: list[float] = field(default_factory=list)  # of the value, by each correction
    locked: bool = False


class Tracker:
    """Locked pairs stay in Z, so that they are deflated and not found twice. All methods are collective."""

    def __init__(self, subspace: Subspace, box: Box, settings: Settings) -> None:
        self.subspace, self.box, self.settings = subspace, box, settings
        self.roots: list[Ritz] = []
        self.accounted = True  # whether the last search for all roots found as many as it counted
        self.counting = True  # whether that search goes beyond the seeds
        self.lost = 0  # how many roots could not be followed
        self._margin = MARGIN * box.diameter
        self._comm, self._monitor = subspace.problem.rows.comm, subspace.problem.monitor

    @property
    def active(self) -> list[Ritz]:
        return [root for root in self.roots if not root.locked]

    def margin(self, box: Box) -> float:
        """How far outside a box its roots are followed. Halving the first box does not shrink this."""
        return min(max(self._margin, MARGIN * box.diameter), 0.04 * box.diameter)

    def restart(self, box: Box, locked: Sequence[Pair]) -> None:
        """Empty Z but for these pairs."""
        self.box = box
        self.subspace.truncate(0)
        self.roots = [
            Ritz(pair.value, self.subspace.extend(pair.vector.copy()), locked=True) for pair in locked
        ]

    def drop_unsettled(self) -> None:
        self.roots = [r for r in self.roots if r.locked or r.error <= self.settings.allowed(r.value)]

    def compress(self) -> None:
        """Thick restart: keep only the span of the locked and the Ritz vectors."""
        vectors = np.array([self._padded(root.vector) for root in self.roots])
        kept = self._comm.decide(lambda: np.linalg.qr(vectors.T)[0].T)
        self.subspace.keep(kept)
        for root, vector in zip(self.roots, vectors @ kept.conj().T, strict=True):
            root.vector = vector
        self.update()

    def _padded(self, vector: Array) -> Array:
        return np.pad(vector, (0, self.subspace.size - len(vector)))

    def update(self, seeds: Array | None = None, earlier: int | None = None) -> None:
        """Follow the roots into today's Z; with `seeds`, also find all others in the box.

        With `earlier`, a root's error is how far it has moved since Z had that size.
        """
        with self._monitor.phase("extract"):
            values, vectors, errors, accounted = self._comm.decide(lambda: self._solve(seeds, earlier))
        self.accounted = self.accounted if seeds is None else accounted
        self.roots += [Ritz(value, _NONE) for value in values[len(self.roots) :]]
        keep = np.isfinite(values) & (self.box.distance(values) <= self.margin(self.box))
        self.lost += sum(
            not (root.locked or np.isfinite(x)) for root, x in zip(self.roots, values, strict=True)
        )
        if self.settings.wanted is not None:
            keep &= self.settings.wanted(values)
        for root, value, vector, error in zip(self.roots, values, vectors, errors, strict=True):
            if not root.locked:
                root.value, root.vector = complex(value), vector
                root.error = root.error if earlier is None else float(error)
        self.roots = [root for root, kept in zip(self.roots, keep, strict=True) if kept or root.locked]

    def _solve(self, seeds: Array | None, earlier: int | None) -> tuple[Array, Array, Array, bool]:
        strict = self.settings.strict
        projected = Projected(self.subspace, self.box, patient=strict)
        values = projected.follow(np.array([root.value for root in self.roots], complex))
        if seeds is not None:
            known = values[np.isfinite(values)]
            values = np.append(values, projected.complete(known, seeds, self.counting)[len(known) :])
        errors = np.zeros(len(values))
        if earlier is not None and not self.subspace.complete:
            errors = abs(Projected(self.subspace, self.box, earlier, strict).follow(values) - values)
        elif earlier is not None and strict:
            errors = abs(Projected(self.subspace.rounded(), self.box, patient=True).follow(values) - values)
        fixed = {index: self._padded(root.vector) for index, root in enumerate(self.roots) if root.locked}
        wanted = self.settings.wanted or np.isfinite
        accounted = not any(
            wanted(np.append(box.outline(20), box.center)).any() for box in projected.unaccounted
        )
        return values, projected.vectors(values, fixed), np.nan_to_num(errors, nan=np.inf), accounted

    def correct(self, roots: Sequence[Ritz], solver: Solver) -> None:
        """Add each root's preconditioned residual to Z, and record how far that moves the root."""
        subspace, exact = self.subspace, solver.tolerance
        solver.tolerance = ROUGH
        before = [root.value for root in roots]
        for root in roots:
            with self._monitor.phase("multiply"):
                residual = subspace.residual(np.array([root.value]), root.vector[None])
            with self._monitor.phase("solve"):
                correction = solver.solve(residual)
            size = subspace.size
            root.defect = float(np.linalg.norm(subspace.extend(correction)[size:]))
        solver.tolerance = exact
        self.update()
        for root, value in zip(roots, before, strict=True):
            root.changes.append(abs(root.value - value) if np.isfinite(root.value) else np.inf)

    def check(self, solver: Solver) -> None:
        """Hold each error estimate against one true residual, since a stalled Arnoldi also stands still.

        Z and the roots are left as they were.
        """
        size, roots = self.subspace.size, self.roots
        active = self.active
        if len(active) > 3 and self.settings.strict and self._check_together(solver):
            return
        for first in range(0, len(active), room := self.subspace.room):
            self.roots = [Ritz(root.value, root.vector, locked=root.locked) for root in roots]
            group = active[first : first + room]
            trials = self.active[first : first + room]
            self.correct(trials, solver)
            for root, trial in zip(group, trials, strict=True):
                root.error, root.defect = max(root.error, 2 * trial.changes[0]), trial.defect
            self.subspace.truncate(size)
        self.roots = roots

    def _check_together(self, solver: Solver) -> bool:
        """One solve for all the roots, which is enough where all have converged with room to spare."""
        subspace, active, size = self.subspace, self.active, self.subspace.size
        if any(root.error > self.settings.allowed(root.value) for root in active):
            return False
        values, phases = np.array([root.value for root in active]), np.exp(1j * np.arange(len(active)) ** 2)
        with self._monitor.phase("multiply"):
            residual = subspace.residual(values, phases[:, None] * [self._padded(r.vector) for r in active])
        with self._monitor.phase("solve"):
            correction = solver.solve(residual)
        defect = float(np.linalg.norm(subspace.extend(correction)[size:]))
        with self._monitor.phase("extract"):
            moved = self._comm.decide(lambda: Projected(subspace, self.box).follow(values))
        subspace.truncate(size)
        errors = 2 * len(active) * abs(moved - values)  # each root has only its share of the correction
        if defect > self.settings.vector_tol or not np.all(errors <= [*map(self.settings.allowed, values)]):
            return False
        for root, error in zip(active, errors, strict=True):
            root.error, root.defect = max(root.error, float(error)), defect
        return True

    def converged(self, root: Ritz) -> bool:
        return root.error <= self.settings.allowed(root.value) and root.defect <= self.settings.vector_tol

    def lock(self, root: Ritz) -> Pair:
        root.locked = True
        self.roots.sort(key=lambda other: not other.locked)
        return Pair(root.value, root.error, self.converged(root), self.subspace.basis.combine(root.vector))

    def state(self) -> dict[str, Any]:
        return {"box": [self.box.low, self.box.high], "roots": [asdict(root) for root in self.roots]}

    def restore(self, state: dict[str, Any]) -> None:
        self.box, self.roots = Box(*state["box"]), [Ritz(**root) for root in state["roots"]]
