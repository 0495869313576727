"""Counts the modes in a cell on M itself, which knows nothing of what Arnoldi has found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwtiar.fem.problem import WaveguideProblem
from pwtiar.nep.box import Box
from pwtiar.nep.contour import Winding, wind
from pwtiar.nep.search import Outcome, Pair, Settings, search

LARGEST = 60_000  # unknowns; each rank factorizes the whole matrix, at its share of the points
_ATTEMPTS = 4


def count_missing(problem: WaveguideProblem, cell: Box, pairs: Sequence[Pair]) -> Winding:
    """Collective. The winding of det M round the cell, less one for each pair inside it."""
    with problem.monitor.phase("count"):
        return wind(
            problem.log_determinants,
            cell,
            np.array([pair.value for pair in pairs], complex),
            problem.branch_points,
        )


def confirm(problem: WaveguideProblem, cell: Box, outcome: Outcome, settings: Settings, key: str) -> bool:
    """Collective. Whether the count agrees with `outcome`, which gains the pairs that it had missed."""
    for attempt in range(1, _ATTEMPTS + 1):
        problem.monitor.progress("counting the modes")
        winding = count_missing(
            problem, cell, [pair for pair in outcome.pairs if pair.error < 1e-4 * cell.diameter]
        )
        if winding.missing < 1 or attempt == _ATTEMPTS or settings.steps is not None:
            break
        boxes = (
            [cell.around(guess, cell.diameter / 8) for guess in winding.guesses()] if attempt % 2 else [cell]
        )
        again = replace(settings, seed=1000 * attempt, probe=True)
        more = search(problem, boxes, again, f"{key}/again{attempt}", outcome.pairs)
        outcome.pairs, outcome.steps = more.pairs, outcome.steps + more.steps
    return winding.resolved and winding.missing == 0
