"""How to search, and what a search gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pwtiar.arrays import Array
from pwtiar.monitor import Snapshot


@dataclass(frozen=True)
class Settings:
    tol: float = 1e-9  # wanted error of an eigenvalue
    relative_tol: float = 0.0  # or this share of its size, if that is more
    vector_tol: float = 1e-4  # largest correction, of a unit eigenvector, that passes as converged
    method: str = "wtiar"
    extraction: str = "projected"
    shift: complex | None = None  # if given, the only point at which M is factorized
    steps: int | None = None  # if given, exactly this many
    max_basis: int | None = None
    patience: int = 60  # steps at one shift before new shifts are tried
    probe: bool = False  # try fresh start vectors until no further copy of a multiple eigenvalue appears
    strict: bool = False  # a box whose projected roots cannot all be accounted for counts as not covered
    wanted: Callable[[Array], Array] | None = None  # a mask that narrows the boxes
    seed: int = 0
    factor_cost: float = 8  # how many solves a factorization is worth

    def allowed(self, value: complex) -> float:
        return max(self.tol, self.relative_tol * abs(value))

    @property
    def pinned(self) -> bool:
        """Whether all work is done at one shift."""
        return self.shift is not None or self.steps is not None


@dataclass
class Pair:
    value: complex
    error: float
    converged: bool
    vector: Array  # this rank's rows of a unit vector


@dataclass
class Outcome:
    pairs: list[Pair] = field(default_factory=list)
    covered: bool = True  # whether the basis reproduced the resolvent all over the boxes
    steps: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)
    complete: bool | None = None  # whether the count on M agrees; None if it was not asked

    def snapshot(self, start: int, **more: Any) -> Snapshot:
        pairs = [[pair.value, pair.error, pair.converged] for pair in self.pairs]
        shared = {"pairs": pairs, "outcome": [self.covered, self.steps, list(self.history)], **more}
        return Snapshot(shared, [pair.vector for pair in self.pairs], start)

    @classmethod
    def restore(cls, saved: Snapshot) -> "Outcome":
        rows = zip(saved.shared["pairs"], saved.vectors, strict=False)
        pairs = [Pair(value, error, converged, vector.copy()) for (value, error, converged), vector in rows]
        return cls(pairs, *saved.shared["outcome"])
