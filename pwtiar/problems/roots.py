"""The roots of a nonlinear eigenproblem in some boxes, followed and counted from level to level.

The first two levels search each box, and the argument principle confirms the number of roots. Finer
levels only refine the known roots, for as long as these stand nearly still. The roots may be gamma or omega.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from pwtiar.errors import PwtiarError
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.problem import Problem
from pwtiar.nep.search import MARGIN, Outcome, Pair, Settings, confirm, refine, search
from pwtiar.parallel.comm import Comm
from pwtiar.problems.guesses import Guess, pair_off
from pwtiar.problems.refinement import Convergence, Hierarchy, Mesh, estimate_error, refine_levels
from pwtiar.problems.spectrum import Operator, Root, Spectrum

ROUNDING = 1e-13  # of a root, relative to the largest in the boxes
_ROUGH = 1e-7  # the tolerance of level 0, which is never the last, in diameters of the box
_STILL = 0.2 * MARGIN  # a root that moves less, in diameters, cannot have slipped into a box unseen
_FEW = 6  # up to this many roots in a box, refining each is cheaper than a search
_COUNTABLE = 60_000  # unknowns of a two-dimensional mesh
_PLANAR_COST = 20.0  # solves that a factorization of such a mesh is worth
_DENSE_SHARE = 15.0  # the dense blocks of m moments cost as much as (m / this)^2 unknowns


@dataclass(frozen=True)
class _BoxRoots:
    """What one level knows of one box."""

    roots: tuple[Root, ...] = ()
    complete: bool | None = None
    covered: bool = True


@dataclass(frozen=True)
class _Level(Generic[Operator]):
    operator: Operator
    boxes: tuple[_BoxRoots, ...]


class RootFinder(Hierarchy[Mesh, _Level[Operator]]):
    """A subclass says what is solved: `mesh`, `cost`, `assemble`, `view` and `holds`. Then call `find`.

    Parameters: `boxes`, boxes in which M is analytic; `pad`, how far they reach beyond the window;
    `unit`, the root for which the reported quantity is 1, so that `accuracy` holds for root / unit;
    `convergence`, as in `estimate_error`; `expected`, start values from neighbouring points of a sweep.
    """

    key = ""  # goes before the keys of the checkpoints

    def __init__(
        self,
        boxes: Sequence[Box],
        pad: float,
        unit: complex,
        convergence: Convergence | bool,
        settings: Settings,
        accuracy: float,
        comm: Comm,
        monitor: Monitor,
        expected: Sequence[Guess] = (),
    ) -> None:
        self.boxes, self.pad, self.unit, self.convergence = boxes, pad, unit, convergence
        self.accuracy, self.comm, self.monitor, self.expected = accuracy, comm, monitor, expected
        self.goal = accuracy * abs(unit)
        self.floor = ROUNDING * max([1.0, *(float(abs(box.corners).max()) for box in boxes)])
        self.settings = replace(settings, tol=min(settings.tol, max(self.goal / 10, 10 * self.floor)))
        self._steps = 0
        self._arnoldi_history: list[dict[str, Any]] = []

    @abstractmethod
    def assemble(self, mesh: Mesh) -> Operator:
        """Collective. The matrices of a level."""

    @abstractmethod
    def view(self, operator: Operator, box: Box) -> Problem:
        """Collective. The eigenproblem, on the sheet of this box."""

    @abstractmethod
    def holds(self, value: complex, slack: float) -> bool:
        """Whether a root lies in the window, or within `slack` of it."""

    def wanted(self, operator: Operator, root: Root) -> bool:
        """Collective. False for a root that is surely no answer, so that its error does not matter."""
        return True

    def model_error(self, operator: Operator, root: Root) -> float:
        """Collective. An error of the root that no finer level lessens."""
        return 0.0

    def image(self, value: complex, other: complex) -> complex:
        """Of the values that stand for the same root, the one nearest `other`."""
        return value

    def countable(self, level: int, problem: Problem) -> bool:
        """Whether the roots of this level are worth a count, which takes some twenty factorizations."""
        work = max(problem.rows.size * self.settings.factor_cost / _PLANAR_COST, problem.rows.size)
        work += (len(problem.fourier_coefficients(np.zeros(problem.rows.count, complex))) / _DENSE_SHARE) ** 2
        return work <= (_COUNTABLE if level < 2 else _COUNTABLE // 4)

    def find(self) -> Spectrum[Operator]:
        """Collective. The wanted roots of the best level. Notes tell of whatever fell short."""
        refined = refine_levels(self, self.accuracy, self.comm, self.monitor)
        boxes = refined.answer.boxes
        roots = [self._judged(root) for box in boxes for root in box.roots]
        verdicts = {box.complete for box in boxes}
        complete = False if False in verdicts else None if None in verdicts else True
        missing = complete is False or any(box.complete is None and not box.covered for box in boxes)
        if missing:
            self.monitor.note(
                "The independent count does not confirm the number of modes, so one may be missing. "
                "Try a narrower window."
            )
        elif complete is None:
            self.monitor.note("The search covered the window, but the mesh is too large for a count.")
        model_error = max((root.model_error for root in roots if self._matters(root)), default=0.0)
        if model_error > self.goal:
            self.monitor.note(
                f"The accuracy {self.accuracy:g} was not reached: the model of a material, such as a metal's "
                f"surface impedance, may move {self.quantity} by {model_error / abs(self.unit):.1e}."
            )
        settled = refined.reached and not missing and model_error <= self.goal
        history = {
            "levels": refined.levels,
            "steps": self._arnoldi_history,
            "roots": self._record(roots) if settled and complete else [],
        }
        wanted = tuple(root for root in roots if root.wanted)
        return Spectrum(
            refined.answer.operator, wanted, refined.unknowns, self._steps, settled, complete, history
        )

    def solve(
        self, mesh: Mesh, level: int, previous: _Level[Operator] | None
    ) -> tuple[_Level[Operator], float]:
        if previous:
            previous.operator.release_factorization()
        operator = self.assemble(mesh)
        try:
            before = previous.boxes if previous else [_BoxRoots()] * len(self.boxes)
            boxes = tuple(self._solve_box(operator, level, index, old) for index, old in enumerate(before))
        except PwtiarError:
            operator.close()
            raise
        errors = [
            root.estimate - root.model_error * (root.model_error > self.goal)
            for box in boxes
            for root in box.roots
            if self._matters(root)
        ]
        return _Level(operator, boxes), max(errors, default=0.0) / abs(self.unit)

    def _matters(self, root: Root) -> bool:
        """A root of unknown error matters if it is in the window; the others, if they could be."""
        return root.wanted and self.holds(root.pair.value, min(root.estimate, self.pad / 2))

    def release(self, answer: _Level[Operator]) -> None:
        answer.operator.close()

    def _solve_box(self, operator: Operator, level: int, index: int, old: _BoxRoots) -> _BoxRoots:
        box, key = self.boxes[index], f"{self.key}level{level}/cell{index}"
        problem, settings = self.view(operator, box), self.settings
        if level == 0:
            settings = replace(settings, tol=max(settings.tol, _ROUGH * box.diameter))
        followed, passed_over = old.roots, tuple[Root, ...]()
        outcome = self._follow(problem, box, level, old, settings, key)
        if outcome is None:
            outcome = self._search(problem, box, level, old, settings, key)
        elif level > 0:
            followed = tuple(root for root in old.roots if root.wanted)
            passed_over = tuple(root for root in old.roots if not root.wanted)
        self._steps = outcome.steps + (self._steps if settings.steps is None else 0)
        values = [pair.value for pair in outcome.pairs]
        partners = dict(self.comm.decide(lambda: list(pair_off(values, _values(followed)).items())))
        roots = []
        for number, pair in enumerate(outcome.pairs):
            root = Root(box, pair)
            if number in partners:
                last = followed[partners[number]]
                root = replace(root, earlier=(*last.earlier, last.pair.value), model_error=last.model_error)
            root = replace(root, wanted=self.wanted(operator, root))
            if root.wanted and len(root.moves) == 1:
                root = replace(root, model_error=self.model_error(operator, root))
            roots.append(replace(root, estimate=self._estimate(root) + root.model_error))
        return _BoxRoots((*roots, *passed_over), outcome.complete, outcome.covered)

    def _follow(
        self, problem: Problem, box: Box, level: int, old: _BoxRoots, settings: Settings, key: str
    ) -> Outcome | None:
        """Refine the roots that neighbours or coarser levels foretell; None where it takes a search."""
        if settings.pinned or settings.extraction != "projected":
            return None
        if level == 0:
            if not (self.expected and self.countable(level, problem)):
                return None
            values = [self.image(self.unit * guess.value, box.center) for guess in self.expected]
            near = [value for value in values if box.distance(value) <= MARGIN * box.diameter + self.pad]
            outcome = confirm(problem, box, refine(problem, box, near, settings), settings)
            return outcome if outcome.complete else None
        roots = [root for root in old.roots if root.wanted]
        still = level > 1 and all(root.moves and root.moves[-1] < _STILL * box.diameter for root in roots)
        if not (old.complete and (still or self.expected)) or len(roots) > _FEW:
            return None
        outcome = refine(problem, box, _values(roots), settings, f"{key}/refine")
        if self.comm.decide(lambda: len(outcome.pairs) != len(roots) or self._differ(outcome.pairs, roots)):
            return None
        return replace(outcome, complete=True)

    def _search(
        self, problem: Problem, box: Box, level: int, old: _BoxRoots, settings: Settings, key: str
    ) -> Outcome:
        outcome = search(problem, [box], settings, key, expected=_values(old.roots))
        self._arnoldi_history = outcome.history or self._arnoldi_history
        if old.complete and not self.comm.decide(lambda: self._differ(outcome.pairs, old.roots)):
            return replace(outcome, complete=True)
        if self.countable(level, problem):
            return confirm(problem, box, outcome, self.settings, key)
        return replace(outcome, complete=False if old.complete is False else None)

    def _differ(self, pairs: Sequence[Pair], old: Sequence[Root]) -> bool:
        """Whether a root in or near the window has come or gone, so that the last count no longer holds."""
        new, before = [pair.value for pair in pairs], _values(old)
        kept = {i: j for i, j in pair_off(new, before).items() if abs(new[i] - before[j]) < self.pad}
        changed = [x for i, x in enumerate(new) if i not in kept]
        changed += [x for j, x in enumerate(before) if j not in kept.values()]
        return any(self.holds(value, self.pad / 2) for value in changed)

    def _estimate(self, root: Root) -> float:
        """From the root's own moves, or from the neighbours' where they foretold the root."""
        if not root.moves:
            return np.inf
        value, size = root.pair.value, abs(self.unit)
        borrowed = [
            size * guess.error([move / size for move in root.moves]) + self.floor
            for guess in self.expected
            if abs(self.image(self.unit * guess.value, value) - value) <= self.pad
        ]
        own = estimate_error(root.moves, self.convergence, self.floor)
        return min(own, max(borrowed, default=np.inf)) + root.pair.error

    def _judged(self, root: Root) -> Root:
        """Converged means accurate enough, whatever became of the search's own tolerance."""
        pair = root.pair
        if root.estimate - root.model_error <= self.goal:
            pair = replace(pair, converged=True)
        elif root.estimate > self.pad:  # it may belong to the mesh, not to the guide
            pair = replace(pair, converged=False, error=min(root.estimate, root.box.diameter))
        elif root.moves and pair.error <= max(root.moves[-1], self.goal):
            pair = replace(pair, converged=True)
        return replace(root, pair=pair)

    def _record(self, roots: Sequence[Root]) -> list[Any]:
        """What neighbours may start from: nothing, unless level 0 was good enough to count on."""
        size = abs(self.unit)
        rough = any(sum(root.moves) > self.pad / 2 or (root.wanted and not root.moves) for root in roots)
        if rough or len(roots) > _FEW * len(self.boxes):
            return []
        return [
            [root.pair.value / self.unit, [move / size for move in root.moves], root.estimate / size]
            for root in roots
        ]


def _values(roots: Sequence[Root]) -> list[complex]:
    return [root.pair.value for root in roots]
