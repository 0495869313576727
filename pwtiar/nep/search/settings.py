"""How to search, and what a search gives back."""

import math
import sys
from dataclasses import dataclass, field
from typing import Any

from pwtiar.arrays import Array
from pwtiar.monitor import Snapshot
from pwtiar.options import ExperimentOptions, SolverOptions


@dataclass(frozen=True, kw_only=True)
class Settings(ExperimentOptions, SolverOptions):
    """What a caller asks of a search: the user's options, where `tol` is an absolute error, and more."""

    relative_tol: float = 0.0  # the error may be this share of the eigenvalue, if that is more than `tol`
    vector_tol: float = 1e-4  # largest correction, of a unit eigenvector, that passes as converged
    patience: int = 60  # steps at one shift before new shifts are tried
    probe: bool = False  # repeat each box from fresh start vectors, until that shows no further eigenvalue
    width: int = 1  # start vectors of a run; several need a problem of many unknowns
    factor_cost: float = 0.0  # how many solves a factorization is worth, if that is many
    seed: int = 0

    def allowed(self, value: complex) -> float:
        return max(self.tol, self.relative_tol * abs(value))

    def capacity(self, wanted: int = sys.maxsize) -> int:
        """As many of the wanted vectors as Z may hold."""
        return min(wanted, self.max_basis or wanted)

    @property
    def pinned(self) -> bool:
        """Whether all work is done at one shift."""
        return self.shift is not None or self.steps is not None

    @property
    def plain(self) -> bool:
        """Whether the choice of shifts and methods is left to the search."""
        return not self.pinned and self.method == "wtiar" and self.extraction == "projected"


@dataclass
class Pair:
    """An eigenvalue, an estimate of its error, and its vector."""

    value: complex
    error: float
    converged: bool
    vector: Array  # this rank's rows of a unit vector
    sensitivity: float = math.inf  # how far a residual of size 1 moves the value, as far as Z shows


@dataclass
class Outcome:
    pairs: list[Pair] = field(default_factory=list)
    covered: bool = True  # whether the basis reproduced the resolvent all over the boxes
    steps: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)
    complete: bool | None = None  # whether the count on M agrees; None if it was not asked

    def snapshot(self, start: int, **more: Any) -> Snapshot:
        pairs = [[pair.value, pair.error, pair.converged, pair.sensitivity] for pair in self.pairs]
        shared = {"pairs": pairs, "outcome": [self.covered, self.steps, list(self.history)], **more}
        return Snapshot(shared, [pair.vector for pair in self.pairs], start)

    @classmethod
    def restore(cls, saved: Snapshot) -> "Outcome":
        rows = zip(saved.shared["pairs"], saved.vectors, strict=False)
        pairs = [
            Pair(value, error, converged, vector.copy(), *more)
            for (value, error, converged, *more), vector in rows
        ]
        return cls(pairs, *saved.shared["outcome"])
