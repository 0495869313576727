"""Solves a point from two neighbours that were solved in full.

They give each root's value, so that it is refined and not searched for. They also show how the error falls
from level to level, so that the last level, which only proves the one before it, can be left out. The modes
are still counted. At any doubt the point is solved in full.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.fem.problem import WaveguideProblem
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.search import MARGIN, refine
from pwtiar.parallel.comm import Comm, Resource
from pwtiar.parallel.direct import direct_name
from pwtiar.problems.modes import count
from pwtiar.problems.modes.fitted import Ladder, estimate_error
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.spectrum import Root, Spectrum, pair_off
from pwtiar.problems.modes.window import TURN, SearchWindow

_MOST_ROOTS = 6  # in a cell; for more, one search is cheaper than a factorization for each
_SAFETY = 3.0
_ALIKE = 10.0  # the most by which a move may differ from the neighbours' for their errors to be borrowed


def record(spectrum: Spectrum, window: SearchWindow) -> list[Any]:
    """What neighbours may start from: nothing, unless the lowest level was good enough to count on."""
    omega, roots = window.guide.omega, spectrum.roots
    rough = any(not root.moves or sum(root.moves) > window.pad / 2 for root in roots)
    if rough or not spectrum.settled or len(roots) > _MOST_ROOTS * len(window.cells):
        return []
    return [
        [r.pair.value / (1j * omega), [move / omega for move in r.moves], r.estimate / omega] for r in roots
    ]


@dataclass(frozen=True)
class Guess:
    """A root as the neighbours foretell it."""

    n_eff: complex
    histories: tuple[tuple[list[float], float], ...]  # each neighbour's moves and its final error

    def error(self, moves: list[float]) -> float:
        """A bound on the error of n_eff after these moves: the neighbours' at that level, scaled up."""
        level, bounds = len(moves), []
        for theirs, last in self.histories:
            if (
                len(theirs) <= level
                or not theirs[level - 1] / _ALIKE < moves[-1] < theirs[level - 1] * _ALIKE
            ):
                return np.inf
            error = last if len(theirs) == level + 1 else theirs[level] + sum(theirs[level + 1 :]) + last
            bounds.append(max(error, theirs[level]) * max(1, moves[-1] / theirs[level - 1]))
        return _SAFETY * max(bounds) if len(bounds) == 2 else np.inf


def guesses(before: list[Any], after: list[Any], share: float) -> list[Guess]:
    """For a point that lies `share` of the way between two records; none if either is empty."""
    partners = pair_off([row[0] for row in before], [row[0] for row in after])
    return [
        Guess((1 - share) * before[i][0] + share * after[j][0], (tuple(before[i][1:]), tuple(after[j][1:])))
        for i, j in partners.items()
    ]


class Continuation(Resource):
    def __init__(
        self, window: SearchWindow, options: Options, comm: Comm, monitor: Monitor, expected: list[Guess]
    ) -> None:
        self.window, self.comm, self.monitor, self.expected = window, comm, monitor, expected
        self.ladder = Ladder(window, options, comm, monitor)  # for its meshes and tolerances
        self.problem: WaveguideProblem | None = None
        self.steps = 0

    def run(self) -> Spectrum | None:
        """Collective. None where the neighbours are no guide."""
        window, roots = self.window, list[Root]()
        top = max(len(moves) for guess in self.expected for moves, _ in guess.histories)
        for level in range(top + 2):
            self.close()
            discretization = self.ladder.mesh(level)
            # The neighbours have shown that their own levels fit in memory.
            if discretization.space.size > (np.inf if 0 < level <= top else count.LARGEST // 2):
                return None
            self.problem = problem = WaveguideProblem(discretization, self.comm, self.monitor)
            older, roots = roots, []
            for cell in window.cells:
                on_sheet = problem.on(window.sheet, cell.center)
                old = [root for root in older if root.cell == cell]
                found = self._refine(on_sheet, cell, old) if level else self._start(on_sheet, cell)
                if found is None:
                    return None
                roots += found
            if level and self.comm.share(self._accurate(roots)):
                self.problem = None
                return Spectrum(problem, roots, direct_name(self.comm), self.steps, True, {}, True)
        return None

    def _accurate(self, roots: list[Root]) -> bool:
        window = self.window
        return all(
            root.estimate <= self.ladder.goal or not window.holds(root.pair.value, window.pad)
            for root in roots
        )

    def _near(self, gamma: complex, other: complex) -> complex:
        """The harmonic of gamma that is nearest the other."""
        fixed = self.window.slab or self.window.sheet == "decaying"
        return gamma if fixed else gamma + 1j * TURN * round((other - gamma).imag / TURN)

    def _start(self, problem: WaveguideProblem, cell: Box) -> list[Root] | None:
        values = [
            self._near(1j * self.window.guide.omega * guess.n_eff, cell.center) for guess in self.expected
        ]
        values = [
            value for value in values if cell.distance(value) <= MARGIN * cell.diameter + self.window.pad
        ]
        rough = self.ladder.rough(cell)
        outcome = refine(problem, cell, values, rough)
        complete = count.confirm(problem, cell, outcome, rough, "")
        self.steps += outcome.steps
        return [Root(cell, pair) for pair in outcome.pairs] if complete else None

    def _refine(self, problem: WaveguideProblem, cell: Box, old: list[Root]) -> list[Root] | None:
        if not old:
            return []
        values = [root.pair.value for root in old]
        outcome = refine(problem, cell, values, self.ladder.settings)
        self.steps += outcome.steps
        if len(outcome.pairs) != len(old) or not all(pair.converged for pair in outcome.pairs):
            return None
        roots = [Root(cell, pair) for pair in outcome.pairs]
        for i, j in pair_off([pair.value for pair in outcome.pairs], values).items():
            roots[i].moves = [*old[j].moves, abs(roots[i].pair.value - values[j])]
            roots[i].estimate = self._estimate(roots[i]) + roots[i].pair.error
        return roots if all(sum(root.moves) <= self.window.pad / 2 for root in roots) else None

    def _estimate(self, root: Root) -> float:
        guide, gamma, floor = self.window.guide, root.pair.value, self.ladder.floor
        own = estimate_error(root.moves, guide, floor)
        # Where the root is not about where they said, the neighbours are too far away to speak for it.
        near = [
            guess.error([move / guide.omega for move in root.moves])
            for guess in self.expected
            if abs(self._near(1j * guide.omega * guess.n_eff, gamma) - gamma) <= self.window.pad
        ]
        return min(own, guide.omega * max(near, default=np.inf) + floor)

    def close(self) -> None:
        if self.problem is not None:
            self.problem.close()
            self.problem = None
