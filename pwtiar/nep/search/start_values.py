"""Eigenpairs from start values, each at a shift of its own. No other eigenvalues are sought.

With the shift beside an eigenvalue, every solve shrinks the share of the other eigenvectors by the ratio of
the distances to them. So a few steps give all digits, whether they are steps of an infinite Arnoldi method or
corrections of nonlinear Arnoldi.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.nonlinear_arnoldi import MOST_NEAR_CORRECTIONS, OFFSET, NonlinearArnoldi, counted_step
from pwtiar.nep.search.ritz import CORRECTION_TOL, Ritz, RitzPairs
from pwtiar.nep.search.settings import Outcome, Settings
from pwtiar.options import NONLINEAR_ARNOLDI

# Lengths relative to the diameter of the box.
NEIGHBOURHOOD = 0.02  # a guess could be drawn to a finished root this near, which therefore stays in Z
_RUN_OFFSET = 2e-5  # of a run's shift from its guess; nearer, rounding would halt an iterative solver

_WORKING_VECTORS = 4  # that are kept free in Z: two start vectors and two steps
_LONGEST_RUN = 12  # steps; a guess that needs more is better served by a new shift
_STALLED = 0.5  # a step that leaves so much of the vector's error has met the rounding of the solves
_CHECK_MARGIN = 10  # a check costs a solve, so it waits until the foreseen error is this far below the goal
# An iterative solver's error lies mostly in high harmonics, which hardly move an eigenvalue. So its relative
# tolerance may exceed the eigenvalue's by this factor.
_SOLVE_SLACK = 100
_FINEST_SOLVE = 1e-11  # about what an LU leaves on a large grid


def refine(
    problem: Problem,
    box: Box,
    guesses: Sequence[complex],
    settings: Settings,
    key: str = "",
    by_method: bool = False,
) -> Outcome:
    """Collective. Return the eigenpair near each guess, in their order, from a shift beside it.

    A guess that leads out of `box` gives no pair. Equal guesses give different pairs. The work is
    checkpointed under `key`. It is done by nonlinear Arnoldi, or with `by_method` by `settings.method`.
    """
    rows = problem.rows
    saved = problem.monitor.recall(key, rows.start, rows.stop)
    n_done = saved.shared["done"] if saved else 0
    outcome = Outcome.restore(saved) if saved else Outcome()
    with Factors(problem) as factors:
        subspace = Subspace(problem, MOST_NEAR_CORRECTIONS + 3)
        corrector = NonlinearArnoldi(RitzPairs(subspace, box, settings), factors, outcome)
        for index in range(n_done, len(guesses)):
            if by_method and settings.method != NONLINEAR_ARNOLDI:
                _run_at_guess(corrector, guesses, index)
            else:
                _start_at_guess(corrector, guesses, index)
            while corrector.ritz.active:
                if settings.method == NONLINEAR_ARNOLDI:  # then these are the steps that a result reports
                    with counted_step(problem):
                        corrector.step()
                else:
                    corrector.step()
            snapshot = partial(outcome.snapshot, rows.start, done=index + 1)
            problem.monitor.offer(key, snapshot, finished=index + 1 == len(guesses))
    return outcome


def _restart(corrector: NonlinearArnoldi, guesses: Sequence[complex], index: int, n_steps: int) -> int:
    """Collective. Restart Z with the finished pairs near a guess, and with room for so many steps.

    Returns the number of start vectors that the guess needs. Roots much closer together than the shift need
    one each, or they would stay mixed.
    """
    ritz = corrector.ritz
    basis = corrector.subspace.basis
    diameter = ritz.box.diameter
    guess = guesses[index]
    finished = corrector.outcome.pairs
    neighbours = [pair for pair in finished if abs(pair.value - guess) < NEIGHBOURHOOD * diameter]
    n_twins = sum(abs(other - guess) < OFFSET * diameter for other in guesses[index:])
    basis.reserve(corrector.settings.capacity(len(neighbours) + 2 * n_twins + n_steps + 1))
    ritz.restart(ritz.box, neighbours[: basis.capacity - _WORKING_VECTORS])
    return min(n_twins, max(corrector.subspace.room // 2 - 1, 1))


def _activate(ritz: RitzPairs, guess: complex, start: Array) -> Ritz:
    root = Ritz(guess, start / np.linalg.norm(start))
    ritz.roots.append(root)
    return root


def _start_at_guess(corrector: NonlinearArnoldi, guesses: Sequence[complex], index: int) -> None:
    """Collective. Leave one active root at a guess, with a vector from inverse iteration."""
    n_starts = _restart(corrector, guesses, index, MOST_NEAR_CORRECTIONS)
    corrector.shift_beside(guesses[index])
    for number in range(n_starts):
        start = corrector.inverse_iteration(corrector.settings.seed + index + number)
    corrector.outcome.steps += 1
    corrector.ritz.follow([_activate(corrector.ritz, guesses[index], start)])


def _run_at_guess(corrector: NonlinearArnoldi, guesses: Sequence[complex], index: int) -> None:
    """Collective. Run the infinite Arnoldi method beside a guess, and lock its root if that converges.

    Otherwise the root stays active, for corrections at a better shift.
    """
    ritz = corrector.ritz
    problem = corrector.problem
    subspace = corrector.subspace
    settings = corrector.settings
    guess = guesses[index]
    n_starts = _restart(corrector, guesses, index, _LONGEST_RUN)
    corrector.shift_beside(guess, _RUN_OFFSET)
    solver = corrector.factors.solver()
    for number in range(1, n_starts):
        corrector.inverse_iteration(settings.seed + index + number)
    with problem.monitor.phase("solve"):
        start = subspace.extend(solver.solve_roughly(problem.source(settings.seed + index), CORRECTION_TOL))
    root = _activate(ritz, guess, start)

    arnoldi = corrector.new_run(min(_LONGEST_RUN, subspace.room - 1), start)  # a check needs one vector
    arnoldi.solve_tol = float(np.clip(_SOLVE_SLACK * settings.allowed(guess), _FINEST_SOLVE, CORRECTION_TOL))
    share = 1.0  # of the newest vector of Z in the root's vector, which is the error before that step
    while not arnoldi.exhausted:
        corrector.advance(arnoldi)
        value_before = root.value
        ritz.follow([root])
        if root not in ritz.roots:  # so small a projection may lack the root; the next step tries again
            root = _activate(ritz, guess, start)
            continue
        move = abs(root.value - value_before)
        corrector.outcome.history.append({"steps": corrector.outcome.steps, "coverage": None, "error": move})

        share_before = share
        share = float(np.linalg.norm(root.vector[arnoldi.sizes[-2] :]))
        gain = share / share_before if share_before else 1.0
        stalled = gain > _STALLED and share < settings.vector_tol
        if stalled or arnoldi.exhausted or _CHECK_MARGIN * gain * share < settings.allowed(root.value):
            root.error = 0.0  # the check raises it to what the true residual shows
            ritz.check(solver)
            if ritz.converged(root):
                corrector.lock([root])
                return
            if stalled:
                return
