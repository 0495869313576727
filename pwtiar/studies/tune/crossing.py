"""Where a branch meets the goal: bracketed by a rough scan, then found by inverse interpolation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from pwtiar.problems.modes.options import Options
from pwtiar.studies.sweep.beyond import FARTHEST, region_between
from pwtiar.studies.sweep.follow import Branch, BranchFollower
from pwtiar.studies.sweep.point import PointSolver, Region, TrackedMode, best_match
from pwtiar.studies.tune.goal import Goal

_MOST_STEPS = 30  # interpolation takes about three; the rest is for halving
_HALVINGS = 8  # of the step to a cut-off
_AIM = 0.1  # the search goes on to this share of the allowed miss, so that the last solve stays within it
_GRID_MISS = 100  # on the uniform grid the miss may be so many times the eigenvalue's tolerance
_NARROWEST = 1e-9  # of the first bracket; a miss that is left then is a jump of the branch
_HOPELESS = 0.9  # a miss that falls by less on the way to a cut-off will not reach zero
_NODES = 4  # of the inverse interpolation
_SLOPE_BASE = 100  # allowed misses between two trials, so that their errors leave the slope alone
_CLOSE = 0.02  # in n_eff, round a foretold mode: a small region is searched much sooner


@dataclass(frozen=True)
class Trial:
    """A branch's mode at one value."""

    value: float
    item: TrackedMode
    miss: float
    slope: float = np.nan  # of the miss


def region_round(item: TrackedMode, n_eff: complex, slack: float = 0.0) -> Region | None:
    """For a mode like `item` that is foretold well; None on the decaying sheet."""
    if item.case.window().sheet != "outgoing":
        return None
    slack += _CLOSE
    return Region.rounded(n_eff.real - slack, n_eff.real + slack, max(n_eff.imag, 0) + slack)


def brackets(goal: Goal, line: Sequence[tuple[float, TrackedMode]]) -> Iterator[tuple[Trial, Trial, int]]:
    """The neighbours on a branch, with each order that could meet the goal between them."""
    for ends in pairwise([*line, *line] if len(line) == 1 else line):
        for order in goal.orders(ends[0][1], ends[1][1]):
            a, b = (Trial(value, item, goal.miss(item, order)) for value, item in ends)
            yield a, b, order


class GoalSeeker:
    """All methods are collective."""

    def __init__(self, follower: BranchFollower, goal: Goal, options: Options) -> None:
        self.follower, self.goal, self.options = follower, goal, replace(options, derivative=())
        [self.name], [self.values] = follower.vary.names, follower.vary.axes
        self.allowed = options.accuracy if options.grid is None else _GRID_MISS * options.tol

    def line(self, branch: Branch) -> list[tuple[float, TrackedMode]]:
        return [(self.values[index], item) for (index,), item in branch.items()]

    def accurate(self, line: Sequence[tuple[float, TrackedMode]]) -> list[TrackedMode]:
        """These modes of the scan, solved again if they lack the accuracy that was asked for."""
        rough = {value: item for value, item in line if not self._is_accurate(item)}
        points = [
            ({self.name: value}, PointSolver(self.options, region=region_round(item, item.mode.n_eff)))
            for value, item in rough.items()
        ]
        found = dict(zip(rough, self.follower.modes_at(points, "trying the scan again"), strict=True))
        return [best_match([item], found.get(value, [])) or item for value, item in line]

    def _is_accurate(self, item: TrackedMode) -> bool:
        return (item.mode.error_estimate or 0) <= self.options.accuracy

    def crossings(self, branch: Branch) -> Iterator[Trial]:
        """Where the branch meets the goal, in the order of the range."""
        for a, b, order in brackets(self.goal, self.line(branch)):
            yield from self._between(self._signed(a, order), self._signed(b, order), order)

    def near_ends(self, branch: Branch) -> Iterator[Trial]:
        """Where it does so between an end of the branch, such as a cut-off, and the scan's next value."""
        for ((index,), item), way in product(branch.items(), (-1, 1)):
            if (index + way,) in branch or not 0 <= index + way < len(self.values):
                continue
            order, lost = self.goal.orders(item, item)[0], self.values[index + way]
            last = self._signed(Trial(self.values[index], item, self.goal.miss(item, order)), order)
            for _ in range(_HALVINGS):
                value = (last.value + lost) / 2
                trial = self._at(value, region_between(last.item, last.item, FARTHEST), order, last)
                if trial is None:
                    lost = value
                    continue
                yield from self._between(last, trial, order)
                if trial.miss * last.miss <= 0 or abs(trial.miss) > _HOPELESS * abs(last.miss):
                    break
                last = trial

    def _signed(self, trial: Trial, order: int) -> Trial:
        """A point of the scan, known well enough to tell on which side of the goal it lies."""
        if abs(trial.miss) > (trial.item.mode.error_estimate or 0) + self.allowed:
            return trial
        [item] = self.accurate([(trial.value, trial.item)])
        return Trial(trial.value, item, self.goal.miss(item, order))

    def _between(self, a: Trial, b: Trial, order: int) -> Iterator[Trial]:
        if a.miss * b.miss <= 0 or min(abs(a.miss), abs(b.miss)) <= _AIM * self.allowed:
            best = self._solve(a, b, order)
            if abs(best.miss) <= self.allowed and self.goal.concerns(order, best.item):
                yield best

    def _solve(self, a: Trial, b: Trial, order: int) -> Trial:
        """Inverse interpolation through the best trials, kept within the bracket."""
        trials, width, stalled = [a, b], abs(b.value - a.value), False
        for _ in range(_MOST_STEPS):
            trials.sort(key=lambda trial: abs(trial.miss))
            if abs(trials[0].miss) <= _AIM * self.allowed or abs(b.value - a.value) <= _NARROWEST * width:
                break
            misses, values = np.array([(trial.miss, trial.value) for trial in trials[:_NODES]]).T
            with np.errstate(all="ignore"):
                weights = [np.prod(np.delete(misses / (misses - miss), i)) for i, miss in enumerate(misses)]
                value = self.follower.pool.comm.share(float(np.dot(weights, values)))
            if stalled or not (value - a.value) * (value - b.value) < 0:
                value = (a.value + b.value) / 2
            share, move = (value - a.value) / (b.value - a.value), b.item.mode.n_eff - a.item.mode.n_eff
            small = region_round(a.item, a.item.mode.n_eff + share * move, min(share, 1 - share) * abs(move))
            trial = self._at(value, small, order, a, b) or self._at(
                value, region_between(a.item, b.item), order, a, b
            )
            if trial is None:
                break
            stalled = not stalled and abs(trial.miss) > abs(trials[0].miss) / 2
            a, b = (trial, b) if trial.miss * a.miss > 0 else (a, trial)
            trials.append(trial)
        best = min(trials, key=lambda trial: abs(trial.miss))
        other = next((t for t in trials if abs(t.miss - best.miss) > _SLOPE_BASE * self.allowed), trials[-1])
        return replace(best, slope=(other.miss - best.miss) / ((other.value - best.value) or np.nan))

    def _at(self, value: float, region: Region | None, order: int, *known: Trial) -> Trial | None:
        point = {self.name: value}, PointSolver(self.options, region=region)
        [found] = self.follower.modes_at([point], f"trying {self.name} = {value:.8g}")
        item = best_match([trial.item for trial in known], found)
        return Trial(value, item, self.goal.miss(item, order)) if item else None
