"""The eigenpairs of one discretization, before they are told apart and described as modes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.problem import WaveguideProblem
from pwtiar.nep.box import Box
from pwtiar.nep.search import Pair


@dataclass
class Root:
    cell: Box
    pair: Pair
    estimate: float = np.inf  # of the error in gamma against the continuum
    moves: list[float] = field(default_factory=list)  # of gamma, from each level to the next
    slopes: dict[str, complex] | None = None  # derivatives of gamma, where they come from elsewhere


@dataclass
class Spectrum:
    """Its problem is open, and the receiver closes it."""

    problem: WaveguideProblem
    roots: list[Root]
    linear_solver: str
    steps: int
    settled: bool  # whether the search ended as it should, and the accuracy was reached
    history: dict[str, list[dict[str, Any]]]
    complete: bool | None = None


def pair_off(new: Sequence[complex] | Array, old: Sequence[complex] | Array) -> dict[int, int]:
    """The old value that belongs to each new one, nearest first; some may be left over."""
    distances = abs(np.array(new, complex)[:, None] - np.array(old, complex))
    partners: dict[int, int] = {}
    for i, j in zip(*np.unravel_index(np.argsort(distances, axis=None), distances.shape), strict=True):
        if i not in partners and j not in partners.values():
            partners[int(i)] = int(j)
    return partners
