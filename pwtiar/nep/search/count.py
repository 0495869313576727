"""The verdict on completeness: the argument principle on M itself, which knows nothing of Z."""

from dataclasses import replace

import numpy as np

from pwtiar.nep.box import Box
from pwtiar.nep.contour import wind
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.driver import search
from pwtiar.nep.search.settings import Outcome, Settings

_ATTEMPTS = 4
_LOCATED = 1e-4  # of the box: dividing by a root that is known less well would roughen det M, not smooth it


def confirm(problem: Problem, box: Box, outcome: Outcome, settings: Settings, key: str = "") -> Outcome:
    """Collective. Count the roots in a box, and search again for those that `outcome` lacks.

    The winding number of det M(x) / prod(x - x_j) round the box, for the known roots x_j, is the number
    of roots that are missing, and its moments say where they are.

    Returns the outcome with the pairs that were gained, and with `complete` set.
    """
    for attempt in range(1, _ATTEMPTS + 1):
        problem.monitor.progress("counting the modes")
        known = [pair.value for pair in outcome.pairs if pair.error < _LOCATED * box.diameter]
        with problem.monitor.phase("count"):
            winding = wind(problem.log_determinants, box, np.array(known, complex), problem.branch_points)
        if winding.missing < 1 or attempt == _ATTEMPTS or settings.steps is not None:
            break
        boxes = [box.around(guess, box.diameter / 8) for guess in winding.guesses()] if attempt % 2 else [box]
        again = replace(settings, seed=1000 * attempt, probe=True)
        more = search(problem, boxes, again, f"{key}/again{attempt}", outcome.pairs)
        outcome = replace(outcome, pairs=more.pairs, steps=outcome.steps + more.steps)
    return replace(outcome, complete=winding.resolved and winding.missing == 0)
