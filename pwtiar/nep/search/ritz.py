"""The Ritz pairs of one box: extracted from Z, followed as Z grows, checked, and locked."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.krylov.newton import Newton
from pwtiar.nep.krylov.rayleigh_ritz import RayleighRitz
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.search.settings import Pair, Settings
from pwtiar.parallel.direct import Solver

MARGIN = 0.005  # of the whole region's diameter: roots this close outside a box are followed too
ROUGH = 1e-4  # an iterative solver's tolerance for a correction, which starts from the true residual
_WIDEST_MARGIN = 0.04  # of a small box's own diameter
_ROUNDING = 4e-16  # no relative error is claimed to be smaller
_CHECKS = 3  # solves that check any number of roots


@dataclass(eq=False)
class Ritz:
    value: complex
    vector: Array  # coefficients in the first vectors of Z
    error: float = np.inf
    defect: float = np.inf  # how much of its last correction lay outside Z
    changes: list[float] = field(default_factory=list)  # of the value, by each correction
    locked: bool = False


class RitzPairs:
    """Locked pairs stay in Z, so that they are deflated and not found twice. All methods are collective."""

    def __init__(self, subspace: Subspace, box: Box, settings: Settings) -> None:
        self.subspace, self.box, self.settings = subspace, box, settings
        self.roots: list[Ritz] = []
        self.lost = False  # whether a root has vanished since the last restart
        self._margin = MARGIN * box.diameter
        self._comm, self._monitor = subspace.problem.rows.comm, subspace.problem.monitor

    @property
    def active(self) -> list[Ritz]:
        return [root for root in self.roots if not root.locked]

    def margin(self, box: Box) -> float:
        """How far outside a box its roots are followed."""
        return min(max(self._margin, MARGIN * box.diameter), _WIDEST_MARGIN * box.diameter)

    def settled(self, root: Ritz) -> bool:
        return root.error <= self.settings.allowed(root.value)

    def converged(self, root: Ritz) -> bool:
        return self.settled(root) and root.defect <= self.settings.vector_tol

    def restart(self, box: Box, locked: Sequence[Pair], dense: bool = False) -> None:
        """Empty Z but for these pairs. If `dense`, Z becomes the identity."""
        self.box, self.lost = box, False
        self.subspace.truncate(0)
        rows = self.subspace.problem.rows
        for index in range(rows.size if dense else 0):
            self.subspace.extend((np.arange(rows.start, rows.stop) == index).astype(complex))
        self.roots = [Ritz(p.value, self.subspace.extend(p.vector.copy()), locked=True) for p in locked]

    def compress(self) -> None:
        """Thick restart: keep only the span of the locked and the Ritz vectors."""
        vectors = self._arrays(self.roots)[1]
        kept = self._comm.decide(lambda: np.linalg.qr(vectors.T)[0].T)
        self.subspace.keep(kept)
        for root, vector in zip(self.roots, vectors @ kept.conj().T, strict=True):
            root.vector = vector

    def extract(self) -> bool:
        """Find all roots in the box. Returns whether they are as many as the argument principle counts."""
        locked = [root for root in self.roots if root.locked]

        def work() -> tuple[Array, Array, bool]:
            small = RayleighRitz(self.subspace, self.box)
            small.follow(*self._arrays(locked), insist=True)
            first = len(small.values)
            small.follow(*self._arrays(self.active))
            agreed = small.complete()
            return small.values[first:], small.vectors[first:], agreed

        values, vectors, agreed = self._decide(work)
        found = [Ritz(complex(value), vector) for value, vector in zip(values, vectors, strict=True)]
        self.roots = locked + [root for root in found if self._within(root.value)]
        return bool(agreed)

    def follow(self, roots: Sequence[Ritz]) -> None:
        """Bring some active roots up to date with Z. One that vanishes or leaves the box is dropped."""
        others = [root for root in self.roots if root not in roots]

        def work() -> tuple[Array, Array]:
            small = RayleighRitz(self.subspace, self.box)
            small.assume(*self._arrays(others))
            if (places := small.follow(*self._arrays(roots))).min() < 0:
                small = RayleighRitz(self.subspace, self.box)  # deflation needs the other roots exactly
                small.follow(*self._arrays(others), insist=np.array([root.locked for root in others], bool))
                places = small.follow(*self._arrays(roots), insist=True)
            return np.append(small.values, np.nan)[places], np.pad(small.vectors, ((0, 1), (0, 0)))[places]

        for root, value, vector in zip(roots, *self._decide(work), strict=True):
            root.value, root.vector = complex(value), vector
            self.lost |= not np.isfinite(value)
        self.roots = [root for root in self.roots if root.locked or self._within(root.value)]

    def estimate(self, roots: Sequence[Ritz], earlier: int) -> None:
        """Take as each root's error how far it has moved since Z had `earlier` vectors."""
        moves = np.zeros(len(roots)) if self.subspace.complete else self._moves(roots, earlier)
        for root, move in zip(roots, moves, strict=True):
            root.error = float(move)

    def correct(self, roots: Sequence[Ritz], solver: Solver) -> float:
        """Add the roots' joint preconditioned residual to Z, and return the size of what is new in it."""
        values, vectors = self._arrays(roots)
        phases = np.exp(1j * np.arange(len(roots)) ** 2)
        with self._monitor.phase("multiply"):
            residual = self.subspace.residual(values, phases[:, None] * vectors)
        with self._monitor.phase("solve"):
            correction = solver.solve_roughly(residual, ROUGH)
        size = self.subspace.size
        return float(np.linalg.norm(self.subspace.extend(correction)[size:]))

    def check(self, solver: Solver) -> None:
        """Hold the error estimates against true residuals, since a stalled Arnoldi run also stands still.

        Roots share a correction, so each is moved by only its share. Z and the values stay as they were.
        """
        size, active = self.subspace.size, self.active
        claimed = active if len(active) <= _CHECKS else [root for root in active if self.settled(root)]
        for group in filter(None, (claimed[first::_CHECKS] for first in range(_CHECKS))):
            defect = self.correct(group, solver)
            for root, move in zip(group, self._moves(group, self.subspace.size), strict=True):
                root.error, root.defect = max(root.error, 2 * len(group) * float(move)), defect
            self.subspace.truncate(size)

    def lock(self, roots: Sequence[Ritz]) -> list[Pair]:
        """The finished pairs."""
        values, vectors = self._arrays(roots)
        sensitivities = self._decide(lambda: Newton(self.subspace, self.box).sensitivities(values, vectors))
        pairs = []
        for root, sensitivity in zip(roots, np.nan_to_num(sensitivities, nan=np.inf), strict=True):
            root.locked, root.error = True, max(root.error, _ROUNDING * abs(root.value))
            vector = self.subspace.basis.combine(root.vector)
            pairs.append(Pair(root.value, root.error, self.converged(root), vector, float(sensitivity)))
        return pairs

    def _moves(self, roots: Sequence[Ritz], size: int) -> Array:
        """The length of each root's Newton step in the projection on the first `size` vectors."""
        values, vectors = self._arrays(roots)
        moved = self._decide(lambda: Newton(self.subspace, self.box).step(values, vectors[:, :size])[0])
        return np.nan_to_num(abs(moved - values), nan=np.inf)

    def _within(self, value: complex) -> bool:
        return bool(self.box.distance(value) <= self.margin(self.box))

    def _arrays(self, roots: Sequence[Ritz]) -> tuple[Array, Array]:
        vectors = np.zeros((len(roots), self.subspace.size), complex)
        for row, root in zip(vectors, roots, strict=True):
            row[: len(root.vector)] = root.vector
        return np.array([root.value for root in roots], complex), vectors

    def _decide(self, work: Any) -> Any:
        with self._monitor.phase("extract"):
            return self._comm.decide(work)

    def state(self) -> dict[str, Any]:
        roots = [asdict(root) for root in self.roots]
        return {"box": [self.box.low, self.box.high], "roots": roots, "lost": self.lost}

    def restore(self, state: dict[str, Any]) -> None:
        self.box, self.lost = self.box.part(*state["box"]), state["lost"]
        self.roots = [Ritz(**root) for root in state["roots"]]
