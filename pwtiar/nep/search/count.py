"""The proof that a search is complete: the argument principle on M itself, which knows nothing of Z.

The winding number of det M(x) / prod(x - x_j) round a box, for the known roots x_j, is the number of roots
that are missing, and its moments say where they are. Each sample costs a factorization of M, so the count is
made on coarse meshes only.
"""

from dataclasses import replace

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.contour import FEWEST_SAMPLES, FIRST_SAMPLES, Winding, wind
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.driver import search
from pwtiar.nep.search.settings import Outcome, Settings

_MOST_COUNTS = 4
_LOCATED = 1e-4  # of the box: dividing by a root that is known less well would roughen det M, not smooth it
_AROUND_GUESS = 1 / 8  # of the box: half the side of the square in which a missing root is sought
_SEEDS_PER_SEARCH = 1000  # more than one search uses, so that the next starts from other vectors


def confirm(problem: Problem, box: Box, outcome: Outcome, settings: Settings, key: str = "") -> Outcome:
    """Collective. Count the roots in a box, and search again for those that `outcome` lacks.

    Returns the outcome with the pairs that were gained, and with `complete` set. The further searches are
    checkpointed under `key`. All counts together take about `settings.most_samples` factorizations at most.
    """
    samples_left = settings.most_samples
    first_samples = FEWEST_SAMPLES if settings.factor_cost else FIRST_SAMPLES
    for attempt in range(1, _MOST_COUNTS + 1):
        winding = _count_missing(problem, box, outcome, samples_left, first_samples)
        samples_left -= len(winding.points)
        may_go_on = attempt < _MOST_COUNTS and samples_left > 0 and settings.steps is None
        if winding.missing < 1 or not may_go_on:
            break
        # The guesses may mislead, so every second search takes the whole box.
        if attempt % 2 == 1:
            boxes = [box.around(guess, _AROUND_GUESS * box.diameter) for guess in winding.guesses()]
        else:
            boxes = [box]
        probing = replace(settings, seed=_SEEDS_PER_SEARCH * attempt, probe=True)
        more = search(problem, boxes, probing, f"{key}/again{attempt}", known=outcome.pairs)
        outcome = replace(outcome, pairs=more.pairs, steps=outcome.steps + more.steps)
    return replace(
        outcome, complete=winding.resolved and winding.missing == 0, count_gave_up=not winding.resolved
    )


def _count_missing(
    problem: Problem, box: Box, outcome: Outcome, most_samples: int, first_samples: int
) -> Winding:
    """Collective. Follow det M round the box, with the well located roots divided out."""

    def log_determinants(points: Array) -> Array:
        problem.monitor.progress("counting the modes")
        return problem.log_determinants(points)

    known = np.array([pair.value for pair in outcome.pairs if pair.error < _LOCATED * box.diameter], complex)
    with problem.monitor.phase("count"):
        return wind(log_determinants, box, known, problem.branch_points, most_samples, first_samples)
