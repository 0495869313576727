"""The roots that a discretization gives, with their errors against the continuum."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from pwtiar.fem.operator import CellOperator
from pwtiar.nep.box import Box
from pwtiar.nep.search import Pair
from pwtiar.problems.refinement import Convergence, estimate_error

_ROUNDING = 1e-11  # of a root, against its size

Operator = TypeVar("Operator", bound=CellOperator[Any])


@dataclass(frozen=True)
class Root:
    """An eigenpair on one mesh, with what the coarser meshes tell of its error."""

    box: Box  # in which it was found; this fixes the sheet of the DtN maps
    pair: Pair
    estimate: float = np.inf  # of the error against the continuum
    model_error: float = 0.0  # the part of it that no finer level lessens
    earlier: tuple[complex, ...] = ()  # its values on the coarser levels
    wanted: bool = True  # if not, it is known only for the count's sake, and may be of a coarser level
    slopes: Mapping[str, complex] | None = None  # its derivatives, if they come from another mesh

    @property
    def moves(self) -> list[float]:
        """How far the value moved from each level to the next."""
        return [abs(new - old) for old, new in pairwise([*self.earlier, self.pair.value])]

    def loss_error(self, unit: complex, convergence: Convergence) -> float:
        """Estimate the error of Im (value / unit) alone. As a rule it converges long before the rest."""
        losses = np.imag(np.array([*self.earlier, self.pair.value]) / unit)
        floor = (self.pair.error + _ROUNDING * abs(self.pair.value)) / abs(unit)
        of_mesh = estimate_error(abs(np.diff(losses)).tolist(), convergence, floor)
        return float(min(of_mesh + self.model_error / abs(unit), self.estimate / abs(unit)))

    def without_vectors(self) -> "Root":
        """Return what does not depend on the ranks that hold the root, and can be sent to others."""
        return replace(self, pair=replace(self.pair, vector=np.empty(0, complex), left=None))


@dataclass(frozen=True)
class Spectrum(Generic[Operator]):
    """The roots of one discretization. Its operator is open, and the receiver closes it."""

    operator: Operator
    roots: tuple[Root, ...]
    unknowns: int
    steps: int
    settled: bool  # whether the accuracy was reached, and no root is known to be missing
    complete: bool | None  # whether the count agrees; None if there was no count
    history: dict[str, list[Any]]  # "levels", "steps", and "roots" for `guesses.guesses`
    eigensolver: str  # the method that ran on this mesh
    linear_solver: str | None = None  # if it is not the ranks' usual direct one
    may_lack_a_root: bool = False  # whether a count disagrees, or there is neither a count nor a full search


def all_complete(parts: Iterable[bool | None]) -> bool | None:
    """Combine the counts of several parts: False if any disagrees, else None if any was not made."""
    found = set(parts)
    if False in found:
        return False
    return None if None in found else True
