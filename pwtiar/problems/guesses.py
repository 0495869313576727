"""Start values for the roots at a point of a sweep, from two neighbours that were solved in full.

The neighbours give each root's value, so that it is refined and not searched for. They also show how the
error falls from level to level, so that the last level, which only proves the one before it, can be left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array

_SAFETY = 3.0  # on a borrowed error
_ALIKE = 10.0  # the most by which a move may differ from the neighbours' for their errors to be borrowed


def pair_off(new: Sequence[complex] | Array, old: Sequence[complex] | Array) -> dict[int, int]:
    """The old value that belongs to each new one, nearest first; some may be left over."""
    distances = abs(np.array(new, complex)[:, None] - np.array(old, complex))
    partners: dict[int, int] = {}
    for i, j in zip(*np.unravel_index(np.argsort(distances, axis=None), distances.shape), strict=True):
        if i not in partners and j not in partners.values():
            partners[int(i)] = int(j)
    return partners


@dataclass(frozen=True)
class Guess:
    """A root as the neighbours foretell it, in the unit in which it is reported, such as n_eff."""

    value: complex
    histories: tuple[tuple[list[float], float], ...] = ()  # each neighbour's moves and its final error

    def error(self, moves: list[float]) -> float:
        """A bound on the error after these moves: the neighbours' at that level, scaled up."""
        level, bounds = len(moves), []
        for theirs, last in self.histories:
            if len(theirs) <= level or not moves[-1] / _ALIKE < theirs[level - 1] < moves[-1] * _ALIKE:
                return np.inf
            error = last if len(theirs) == level + 1 else sum(theirs[level:]) + last
            bounds.append(max(error, theirs[level]) * max(1, moves[-1] / theirs[level - 1]))
        return _SAFETY * max(bounds) if len(bounds) == 2 else np.inf


def guesses(before: list[Any], after: list[Any], share: float) -> list[Guess]:
    """For a point `share` of the way between two others; none if either has no record.

    A record is `history["roots"]` of a spectrum: for each root its value, its moves and its error.
    """
    partners = pair_off([row[0] for row in before], [row[0] for row in after])
    return [
        Guess((1 - share) * before[i][0] + share * after[j][0], (tuple(before[i][1:]), tuple(after[j][1:])))
        for i, j in partners.items()
    ]
