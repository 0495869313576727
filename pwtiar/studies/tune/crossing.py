"""Finds where a branch meets the goal: a rough scan brackets the value, and inverse interpolation refines it.

The search is like Brent's (Algorithms for Minimization without Derivatives, 1973), with bisection as its
safeguard. It is not SciPy's, because every evaluation is a whole solve: it interpolates through up to four
trials and not three, and stops on the size of the miss and not on the width of the bracket.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pwtiar.problems.modes.options import Options
from pwtiar.studies.sweep.boxes import FARTHEST, box_between, box_round
from pwtiar.studies.sweep.follow import Branch, BranchFollower
from pwtiar.studies.sweep.point import IndexBox, PointSolver, TrackedMode, best_match
from pwtiar.studies.tune.goal import Goal

Line = Sequence[tuple[float, TrackedMode]]  # values of the varied name, each with the mode of one branch

_MOST_STEPS = 30  # interpolation takes about three; the rest is for bisection
_CUT_OFF_BISECTIONS = 8  # of the step in which a branch ends
_AIM = 0.1  # the search goes on to this share of the allowed miss, so that the last solve stays within it
_GRID_MISS = 100  # on the uniform grid the miss may be so many times the eigenvalue's tolerance
_NARROWEST = 1e-9  # of the first bracket; a miss that is left then is a jump of the branch
_HOPELESS = 0.9  # a miss that keeps more than this share on the way to a cut-off will not reach zero
_MOST_NODES = 4  # of the inverse interpolation
_SLOPE_BASE = 100  # allowed misses between two trials, so that their errors leave the slope alone


@dataclass(frozen=True)
class Trial:
    """A branch's mode at one value of the varied name, and by how much it misses the goal."""

    value: float
    tracked: TrackedMode
    miss: float  # see `Goal.miss`
    slope: float = np.nan  # of the miss by the value, where it is known


def brackets(goal: Goal, line: Line) -> Iterator[tuple[Trial, Trial, int]]:
    """Yield each two neighbours on a branch, once with each diffraction order that could meet the goal there.

    A branch of one point is its own neighbour, since it may meet the goal as it is.
    """
    neighbours = [(line[0], line[0])] if len(line) == 1 else pairwise(line)
    for (first_value, first), (second_value, second) in neighbours:
        for order in goal.orders(first, second):
            start = Trial(first_value, first, goal.miss(first, order))
            stop = Trial(second_value, second, goal.miss(second, order))
            yield start, stop, order


def _inverse_interpolation(trials: Sequence[Trial]) -> float:
    """Return the value at zero miss, by Lagrange's polynomial of the value as a function of the miss.

    That is the sum over j of value_j times the product over k != j of miss_k / (miss_k - miss_j). It is not
    finite if two misses are equal.
    """
    misses = np.array([trial.miss for trial in trials])
    values = np.array([trial.value for trial in trials])
    with np.errstate(all="ignore"):
        weights = [np.prod(np.delete(misses / (misses - miss), j)) for j, miss in enumerate(misses)]
        return float(np.dot(weights, values))


class GoalSeeker:
    """Seeks the goal on the branches of a scan. All methods that solve are collective."""

    def __init__(self, follower: BranchFollower, goal: Goal, options: Options) -> None:
        self.follower = follower
        self.goal = goal
        self.options = replace(options, derivative=())  # only the last solve needs them
        self.name = follower.vary.names[0]
        self.values = follower.vary.axes[0]
        self.allowed_miss = options.accuracy if options.grid is None else _GRID_MISS * options.tol

    def line(self, branch: Branch) -> Line:
        """Return the modes of a branch with their values."""
        return [(self.values[index], tracked) for (index,), tracked in branch.items()]

    def accurate(self, line: Line) -> list[TrackedMode]:
        """Return these modes of the scan, solved again if they lack the accuracy that was asked for."""
        rough = {
            value: tracked
            for value, tracked in line
            if (tracked.mode.error_estimate or 0) > self.options.accuracy
        }
        points = [
            ({self.name: value}, PointSolver(self.options, box=box_round(tracked, tracked.mode.n_eff)))
            for value, tracked in rough.items()
        ]
        found = dict(zip(rough, self.follower.modes_at(points, "trying the scan again"), strict=True))
        return [best_match([tracked], found.get(value, [])) or tracked for value, tracked in line]

    def crossings(self, branch: Branch) -> Iterator[Trial]:
        """Yield where a branch meets the goal: first between points of the scan, then near its cut-offs."""
        for start, stop, order in brackets(self.goal, self.line(branch)):
            yield from self._between(
                self._with_sure_sign(start, order), self._with_sure_sign(stop, order), order
            )
        for (index,), tracked in branch.items():
            for neighbour in (index - 1, index + 1):
                if 0 <= neighbour < len(self.values) and (neighbour,) not in branch:
                    yield from self._toward_cut_off(self.values[index], tracked, self.values[neighbour])

    def _toward_cut_off(self, value: float, tracked: TrackedMode, absent: float) -> Iterator[Trial]:
        """Bisect the step from a branch's end, at `value`, to the scan's next value, where it is `absent`."""
        order = self.goal.orders(tracked, tracked)[0]
        last = self._with_sure_sign(Trial(value, tracked, self.goal.miss(tracked, order)), order)
        for _ in range(_CUT_OFF_BISECTIONS):
            middle = (last.value + absent) / 2
            trial = self._try(middle, box_between(last.tracked, last.tracked, FARTHEST), order, last)
            if trial is None:
                absent = middle
                continue
            yield from self._between(last, trial, order)
            if trial.miss * last.miss <= 0 or abs(trial.miss) > _HOPELESS * abs(last.miss):
                break
            last = trial

    def _with_sure_sign(self, trial: Trial, order: int) -> Trial:
        """Return a point of the scan, solved well enough to tell on which side of the goal it lies."""
        if abs(trial.miss) > (trial.tracked.mode.error_estimate or 0) + self.allowed_miss:
            return trial
        [tracked] = self.accurate([(trial.value, trial.tracked)])
        return Trial(trial.value, tracked, self.goal.miss(tracked, order))

    def _between(self, start: Trial, stop: Trial, order: int) -> Iterator[Trial]:
        """Yield the trial that meets the goal between these two, if there is one."""
        changes_sign = start.miss * stop.miss <= 0
        if changes_sign or min(abs(start.miss), abs(stop.miss)) <= _AIM * self.allowed_miss:
            best = self._refine(start, stop, order)
            if abs(best.miss) <= self.allowed_miss and self.goal.concerns(order, best.tracked):
                yield best

    def _refine(self, start: Trial, stop: Trial, order: int) -> Trial:
        """Narrow the bracket from `start` to `stop`, and return the best trial, with its slope."""
        trials = [start, stop]
        narrowest = _NARROWEST * abs(stop.value - start.value)
        must_bisect = False
        for _ in range(_MOST_STEPS):
            trials.sort(key=lambda trial: abs(trial.miss))
            least_miss = abs(trials[0].miss)
            if least_miss <= _AIM * self.allowed_miss or abs(stop.value - start.value) <= narrowest:
                break
            value = self.follower.pool.comm.share(_inverse_interpolation(trials[:_MOST_NODES]))
            is_bracketed = (value - start.value) * (value - stop.value) < 0
            if must_bisect or not is_bracketed:
                value = (start.value + stop.value) / 2
            trial = self._try_between(value, start, stop, order)
            if trial is None:
                break
            # An interpolation that fails to halve the miss is followed by one bisection.
            must_bisect = not must_bisect and abs(trial.miss) > least_miss / 2
            if trial.miss * start.miss > 0:
                start = trial
            else:
                stop = trial
            trials.append(trial)

        best = min(trials, key=lambda trial: abs(trial.miss))
        far_enough = (
            trial for trial in trials if abs(trial.miss - best.miss) > _SLOPE_BASE * self.allowed_miss
        )
        other = next(far_enough, trials[-1])
        return replace(best, slope=(other.miss - best.miss) / ((other.value - best.value) or np.nan))

    def _try_between(self, value: float, start: Trial, stop: Trial, order: int) -> Trial | None:
        """Solve in a small box round the interpolated n_eff, and in a large one if the mode is not there."""
        share = (value - start.value) / (stop.value - start.value)
        move = stop.tracked.mode.n_eff - start.tracked.mode.n_eff
        predicted = start.tracked.mode.n_eff + share * move
        small_box = box_round(start.tracked, predicted, slack=min(share, 1 - share) * abs(move))
        trial = self._try(value, small_box, order, start, stop)
        return trial or self._try(value, box_between(start.tracked, stop.tracked), order, start, stop)

    def _try(self, value: float, box: IndexBox | None, order: int, *known: Trial) -> Trial | None:
        """Solve at a value, and return the mode that continues the `known` ones, if the box holds it."""
        point = ({self.name: value}, PointSolver(self.options, box=box))
        [found] = self.follower.modes_at([point], f"trying {self.name} = {value:.8g}")
        tracked = best_match([trial.tracked for trial in known], found)
        return None if tracked is None else Trial(value, tracked, self.goal.miss(tracked, order))
