"""The roots of a unit cell's matrix M in some boxes, followed and counted from level to level.

The first two levels search each box, and the argument principle confirms the number of roots. Finer levels
only refine the known roots, for as long as these stand nearly still. The roots may be gamma or omega. Where a
search of level 1 is dear, it is left out if the known roots move so little that no other can have come in.
The fields of level 0 say where the finer levels spend their unknowns.

A search takes many solves at one shift, so it has an LU wherever one fits. Known roots of a level that has an
iterative solver are refined without one, by the Jacobi-Davidson method.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, cast

import numpy as np

from pwtiar.arrays import Array
from pwtiar.codec import from_tree, to_tree
from pwtiar.errors import PwtiarError
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.operator import CellProblem
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.problem import Problem
from pwtiar.nep.search import MARGIN, Outcome, Pair, Settings, confirm, refine
from pwtiar.nep.search.jacobi_davidson import close_groups
from pwtiar.options import NONLINEAR_ARNOLDI
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import Outgrown
from pwtiar.problems.cell.protocol import UnitCell
from pwtiar.problems.following import last_and_first_values, refine_roots
from pwtiar.problems.guesses import Guess, pair_off
from pwtiar.problems.refinement import Cost, Hierarchy, estimate_error, refine_levels
from pwtiar.problems.resume import MeshGuard, guarding, resume_search
from pwtiar.problems.spectrum import Operator, Root, Spectrum, all_complete

JACOBI_DAVIDSON = "jacobi-davidson"
ROUNDING = 1e-13  # of a root, relative to the largest in the boxes
_TOL_MARGIN = 10  # the search's tolerance keeps this factor below the goal, and above rounding
_ROUGH = 1e-7  # the tolerance of level 0, which is never the last, in diameters of the box
_STILL = 0.2 * MARGIN  # a root that moves less, in diameters, cannot have slipped into a box unseen
_STILL_IN_PADS = 0.5  # nor through the pad into the window, which must do where a search is very dear
_FIRST_MOVE_IN_PADS = 0.1  # a mode that level 0 has missed would have erred ten times as much as known ones
_LATER_MOVE_IN_PADS = 0.25  # the same after a finer search, whose errors are less a matter of luck
_LOSSY = 10.0  # a root is damped if its loss is so many times the error of its search
_FEW = 6  # up to this many roots in a box, refining each is cheaper than a search

# A count takes some twenty factorizations. Its work is measured in unknowns of a two-dimensional mesh.
_COUNTABLE = 60_000  # on the first two levels
_COUNTABLE_AGAIN = 15_000  # on finer ones
# The work, in the same measure, after which the search of one box gives up, and its counts do. Each is
# some tens of seconds. However large the mesh, they may take several times what they usually need.
_SEARCH_BUDGET = 600_000
_FEWEST_RUNS = 16
_COUNT_BUDGET = 6_000_000
_FEWEST_SAMPLES = 150
_LU_FOR_SEARCH = 120_000  # unknowns, up to which a search is quicker with an LU than with GMRES
_MOST_SHOWN = 3  # roots in the line that reports a level
_FACTOR_COST_2D = 20.0  # solves that a factorization of a two-dimensional mesh is worth
_DENSE_SHARE = 15.0  # the DtN blocks of m Fourier coefficients cost as much as (m / this)^2 unknowns


@dataclass(frozen=True)
class _BoxRoots:
    """What one level knows of one box."""

    roots: tuple[Root, ...] = ()
    complete: bool | None = None  # whether a count confirms their number; None if there was no count
    covered: bool = True  # whether the search reached all of the box
    count_gave_up: bool = False  # whether the count came to no number
    searched: bool = False  # whether there was a search, and not only corrections of known roots
    iterative: bool = False  # whether that work did without an LU

    @property
    def may_lack_a_root(self) -> bool:
        """Whether the count disagrees, or there is neither a count nor a full search."""
        return not self.covered if self.complete is None else not self.complete


@dataclass(frozen=True)
class _LevelRoots(Generic[Operator]):
    """The open operator of one level, and its roots in each box."""

    operator: Operator | None  # None if a smaller group of ranks has solved the level
    boxes: tuple[_BoxRoots, ...]


class RootFinder(Hierarchy[CellForm, _LevelRoots[Operator]]):
    """Finds the roots on the meshes of one symmetry class of a unit cell. All methods are collective.

    A subclass says in which variable M is solved, by `assemble`, `view` and `holds`. Then call `find`.

    Parameters
    ----------
    cell
        Gives the meshes, their limits and their cost, and the rule for their error.
    boxes
        Rectangles in the complex plane in which M is analytic.
    pad
        How far the boxes reach beyond the window that the user asked for.
    unit
        The root for which the reported quantity is 1, so that `accuracy` holds for root / unit.
    expected
        Start values from neighbouring points of a sweep.
    key
        Goes before the keys of the checkpoints.
    """

    shown_name: str  # of the values that `shown` gives
    window_keys: str  # of a case, which set the window

    def __init__(
        self,
        cell: UnitCell,
        *,
        boxes: Sequence[Box],
        pad: float,
        unit: complex,
        settings: Settings,
        accuracy: float,
        comm: Comm,
        monitor: Monitor,
        expected: Sequence[Guess] = (),
        key: str = "",
    ) -> None:
        self.cell = cell
        self.levels, self.largest = cell.limits
        self.boxes = boxes
        self.pad = pad
        self.unit = unit
        self.accuracy = accuracy
        self.comm = comm
        self.monitor = monitor
        self.expected = expected
        self.key = key

        self.goal = accuracy * abs(unit)  # the error that a root may have
        self.floor = ROUNDING * max([1.0, *(float(abs(box.corners).max()) for box in boxes)])
        needed_tol = max(self.goal / _TOL_MARGIN, _TOL_MARGIN * self.floor)
        self.settings = replace(settings, tol=min(settings.tol, needed_tol), factor_cost=cell.factor_cost)
        self._steps = 0
        self._arnoldi_history: list[dict[str, Any]] = []
        self._solved: list[dict[str, Any]] = []  # of each level, what a larger group needs to go on from it

    # What a subclass supplies

    @abstractmethod
    def assemble(self, mesh: CellForm) -> Operator:
        """Return the matrices of a level."""

    @abstractmethod
    def view(self, operator: Operator, box: Box) -> CellProblem[Any]:
        """Return the eigenproblem, on the sheet of the DtN maps that this box lies on."""

    @abstractmethod
    def holds(self, value: complex, slack: float) -> bool:
        """Return whether a root lies in the window, or within `slack` of it."""

    @abstractmethod
    def root_filter(self, operator: Operator) -> Callable[[Root], bool]:
        """Return a test that is false for a root that is surely no answer, so that its error is no matter."""

    @abstractmethod
    def model_error(self, operator: Operator, root: Root) -> float:
        """Return the error of a root that no finer level lessens, as that of a surface impedance."""

    @abstractmethod
    def shown(self, value: complex) -> str:
        """Return a root as the user knows it, such as its n_eff."""

    @abstractmethod
    def shown_range(self, box: Box) -> str:
        """Return the words for the part of the user's window that a box stands for."""

    @property
    def sensitivity(self) -> float:
        """How far root / unit moves, as a rule, for a relative change of the frequency."""
        return 1.0

    def image(self, value: complex, other: complex) -> complex:
        """Of the values that stand for the same root as `value`, return the one nearest `other`."""
        return value

    # The loop over levels

    def find(self, begun: Sequence[dict[str, Any]] = ()) -> Spectrum[Operator]:
        """Return the wanted roots of the best level. Notes tell of whatever fell short.

        `begun` has the levels that a smaller group of ranks had solved when it raised `Outgrown`.
        """
        self._solved = list(begun)
        try:
            refined = refine_levels(self, self.accuracy, self.comm, self.monitor)
            best = refined.answer if refined.answer.operator else self._solve_again(refined.level)
        except Outgrown as outgrown:
            outgrown.begun = self._solved
            raise
        assert best.operator is not None
        boxes = best.boxes
        roots = [self._with_convergence(root) for box in boxes for root in box.roots]

        complete = all_complete(box.complete for box in boxes)
        missing = any(box.may_lack_a_root for box in boxes)
        if missing:
            self.monitor.note(self._why_incomplete(boxes))
        elif complete is None and not self.settings.survey:
            self.monitor.note("The search covered the window, but the mesh is too large for a count.")

        model_error = max((root.model_error for root in roots if self._matters(root)), default=0.0)
        if model_error > self.goal:
            self.monitor.note(
                f"The accuracy {self.accuracy:g} was not reached: the model of a material, such as a metal's "
                f"surface impedance, may move {self.quantity} by {model_error / abs(self.unit):.1e}."
            )

        settled = refined.reached and not missing and model_error <= self.goal
        method = best.operator.method
        return Spectrum(
            operator=best.operator,
            roots=tuple(root for root in roots if root.wanted),
            unknowns=refined.unknowns,
            steps=self._steps,
            settled=settled,
            complete=complete,
            linear_solver=method.name if method and any(box.iterative for box in boxes) else None,
            eigensolver=self._eigensolver(boxes),
            may_lack_a_root=missing,
            history={
                "levels": refined.levels,
                "steps": self._arnoldi_history,
                "roots": self._for_neighbours(roots) if settled and complete else [],
            },
        )

    def _eigensolver(self, boxes: Sequence[_BoxRoots]) -> str:
        """Return the name of the method that gave these roots."""
        if any(box.searched for box in boxes):
            return self.settings.method
        return JACOBI_DAVIDSON if any(box.iterative for box in boxes) else NONLINEAR_ARNOLDI

    def _why_incomplete(self, found: Sequence[_BoxRoots]) -> str:
        """Return the note on the first box that may lack a root."""
        box, roots = next(pair for pair in zip(self.boxes, found, strict=True) if pair[1].may_lack_a_root)
        where = self.shown_range(box)
        if roots.complete is None:
            cause = f"The search gave up before it had covered {where}"
        elif roots.count_gave_up:
            cause = f"The independent count gave up on {where}, at whose edge too many roots lie"
        else:
            cause = f"The independent count does not confirm the number of modes with {where}"
        return f"{cause}, so a mode may be missing. Narrow or move the window, with {self.window_keys}."

    def mesh(self, level: int) -> CellForm:
        focus = self._solved[level - 1]["focus"] if level else None
        cell = self.cell if focus is None else self.cell.focused(focus)
        return cell.common_mesh(level, self.comm, self.monitor)

    def cost(self, mesh: CellForm) -> Cost:
        return self.cell.cost(mesh.size)

    def useful_ranks(self, unknowns: int) -> float:
        return self.cell.useful_ranks(unknowns)

    def solve(
        self, mesh: CellForm, level: int, previous: _LevelRoots[Operator] | None
    ) -> tuple[_LevelRoots[Operator], float]:
        if level < len(self._solved):
            return self._take_over(level)
        if previous and previous.operator:
            previous.operator.release_factorization()
        coarser = previous.boxes if previous else [_BoxRoots()] * len(self.boxes)
        operator = self.assemble(mesh)
        try:
            is_wanted = self.root_filter(operator)
            boxes = tuple(
                self._solve_box(operator, level, index, old, is_wanted) for index, old in enumerate(coarser)
            )
            focus = self._focus_after(operator, level, coarser, boxes)
        except PwtiarError:
            operator.close()
            raise
        errors = [self._error_to_refine(root) for box in boxes for root in box.roots if self._matters(root)]
        error = max(errors, default=0.0) / abs(self.unit)
        portable = [replace(box, roots=tuple(map(Root.without_vectors, box.roots))) for box in boxes]
        self._solved.append(
            {
                "boxes": [to_tree(box) for box in portable],
                "error": error,
                "focus": focus,
                "steps": self._steps,
                "history": self._arnoldi_history,
            }
        )
        return _LevelRoots(operator, boxes), error

    def _focus_after(
        self, operator: Operator, level: int, before: Sequence[_BoxRoots], boxes: Sequence[_BoxRoots]
    ) -> Array | None:
        """Return the next level's focus: on the wanted roots of level 0, until another joins them."""
        wanted = [root for box in boxes for root in box.roots if root.wanted]
        if level > 0:
            n_before = sum(root.wanted for box in before for root in box.roots)
            same_roots = len(wanted) <= n_before and all(root.earlier for root in wanted)
            return self._solved[level - 1]["focus"] if same_roots else None
        if not wanted:
            return None
        pairs = [root.pair for root in wanted]
        losses = [abs((pair.value / self.unit).imag * self.unit) for pair in pairs]
        lossy = [loss > _LOSSY * (pair.error + self.floor) for loss, pair in zip(losses, pairs, strict=True)]
        return self.cell.focus(operator, pairs, lossy)

    def _take_over(self, level: int) -> tuple[_LevelRoots[Operator], float]:
        """Return a level as it was solved before, without its operator and its vectors."""
        solved = self._solved[level]
        self._steps = solved["steps"]
        self._arnoldi_history = solved["history"]
        boxes = tuple(from_tree(_BoxRoots, tree) for tree in solved["boxes"])
        return _LevelRoots(None, boxes), solved["error"]

    def _solve_again(self, level: int) -> _LevelRoots[Operator]:
        """Return a level with its vectors, which a smaller group has solved and no finer one has bettered."""
        del self._solved[level:]
        self._steps = 0
        previous = self._take_over(level - 1)[0] if level else None
        answer, _ = self.solve(self.mesh(level), level, previous)
        return answer

    def summary(self, answer: _LevelRoots[Operator]) -> str:
        roots = [root for box in answer.boxes for root in box.roots if self._matters(root)]
        if not roots:
            return "no root in the window"
        values = sorted(_values(roots), key=lambda value: -(value / self.unit).real)
        more = f" and {len(values) - _MOST_SHOWN} more" if len(values) > _MOST_SHOWN else ""
        return f"{self.shown_name} {', '.join(map(self.shown, values[:_MOST_SHOWN]))}{more}"

    def release(self, answer: _LevelRoots[Operator]) -> None:
        if answer.operator:
            answer.operator.close()

    def _matters(self, root: Root) -> bool:
        """Return whether a root is wanted, and lies in the window as far as its error can tell."""
        return root.wanted and self.holds(root.pair.value, min(root.estimate, self.pad / 2))

    def _error_to_refine(self, root: Root) -> float:
        """A model's error that exceeds the goal is left out, since refinement would never end otherwise."""
        if root.model_error > self.goal:
            return root.estimate - root.model_error
        return root.estimate

    # One box on one level

    def _solve_box(
        self, operator: Operator, level: int, index: int, old: _BoxRoots, is_wanted: Callable[[Root], bool]
    ) -> _BoxRoots:
        """Return the roots in a box, each linked to its forerunner among the `old` ones."""
        box = self.boxes[index]
        key = f"{self.key}level{level}/cell{index}"  # as released checkpoints spell it
        problem = self.view(operator, box)
        settings = self._with_budgets(problem)
        if level == 0:
            settings = replace(settings, tol=max(settings.tol, _ROUGH * box.diameter))

        method = operator.method
        if method and (settings.linear_solver != "auto" or problem.rows.size <= method.lu_for_roots_up_to):
            problem = problem.with_lu()
        forerunners, passed_over = self._roots_to_follow(problem, box, old)

        with guarding(problem, box, settings):
            if settings.pinned or settings.extraction != "projected":  # the user asked for the search itself
                outcome = None
            elif level == 0:
                outcome = self._start_from_neighbours(problem, box, settings)
            elif self._may_follow(problem, box, level, old):
                outcome = self._follow(problem, box, forerunners, settings, f"{key}/refine")
                outcome = outcome and replace(outcome, complete=old.complete)
            elif level == 1 or old.searched:
                outcome = self._follow_if_still(
                    problem, box, level, old, forerunners, settings, f"{key}/refine"
                )
            else:
                outcome = None

        searched = outcome is None
        if outcome is None:
            if problem.rows.size <= _LU_FOR_SEARCH:
                problem = problem.with_lu()
            with guarding(problem, box, settings) as guard:
                outcome = self._search(guard, level, old, key)
            forerunners = old.roots
            passed_over = ()

        operator.end_count()
        if settings.steps is None:
            self._steps += outcome.steps
        else:  # the user fixed the length of each run, and that is reported
            self._steps = outcome.steps

        pairs = self._physical(problem, outcome.pairs)
        values = [pair.value for pair in pairs]
        partners = dict(self.comm.decide(lambda: list(pair_off(values, _values(forerunners)).items())))
        roots = []
        for number, pair in enumerate(pairs):
            root = Root(box, pair)
            if number in partners:
                last = forerunners[partners[number]]
                root = replace(root, earlier=(*last.earlier, last.pair.value), model_error=last.model_error)
            root = replace(root, wanted=is_wanted(root))
            if root.wanted and len(root.moves) == 1:  # it hardly depends on the mesh, so once is enough
                root = replace(root, model_error=self.model_error(operator, root))
            roots.append(replace(root, estimate=self._mesh_error(root) + root.model_error))
        return _BoxRoots(
            roots=(*roots, *passed_over),
            complete=outcome.complete,
            covered=outcome.covered,
            count_gave_up=outcome.count_gave_up,
            searched=searched,
            iterative=problem.iterative,
        )

    def _physical(self, problem: Problem, pairs: Sequence[Pair]) -> list[Pair]:
        """Leave out the modes of a PML. A count needs them, but they change with every level."""
        operator = cast(CellProblem[Any], problem).operator
        return [pair for pair in pairs if not self.cell.belongs_to_pml(operator, pair)]

    def _start_from_neighbours(self, problem: Problem, box: Box, settings: Settings) -> Outcome | None:
        """Refine the roots that a sweep foretells. Return None unless a count shows that they are all."""
        if not (self.expected and self._is_countable(0, problem)):
            return None
        values = [self.image(self.unit * guess.value, box.center) for guess in self.expected]
        near = [value for value in values if box.distance(value) <= MARGIN * box.diameter + self.pad]
        outcome = confirm(problem, box, refine(problem, box, near, settings), settings)
        return outcome if outcome.complete else None

    def _may_follow(self, problem: Problem, box: Box, level: int, old: _BoxRoots) -> bool:
        """Return whether it is enough to refine the roots of the level before."""
        roots = [root for root in old.roots if root.wanted]
        if self.settings.survey:
            return old.covered and len(roots) <= _FEW
        if problem.iterative:
            trusted = not old.may_lack_a_root
            largest_move = max(_STILL * box.diameter, _STILL_IN_PADS * self.pad)
        else:
            trusted = bool(old.complete) and len(roots) <= _FEW
            largest_move = _STILL * box.diameter
        still = level > 1 and all(root.moves and root.moves[-1] < largest_move for root in roots)
        return trusted and (still or bool(self.expected and old.complete))

    def _follow_if_still(
        self,
        problem: CellProblem[Any],
        box: Box,
        level: int,
        old: _BoxRoots,
        roots: Sequence[Root],
        settings: Settings,
        key: str,
    ) -> Outcome | None:
        """Refine some roots of the last search. Return None unless their moves show that it missed none."""
        if not (problem.iterative and self.cell.errs_evenly and roots) or old.may_lack_a_root:
            return None
        outcome = self._follow(problem, box, roots, settings, key)
        if outcome is None:
            return None
        moves = [min(abs(pair.value - value) for value in _values(roots)) for pair in outcome.pairs]
        largest_move = self.pad * (_FIRST_MOVE_IN_PADS if level == 1 else _LATER_MOVE_IN_PADS)
        still = self.comm.share(bool(max(moves) < largest_move))
        return replace(outcome, complete=old.complete) if still else None

    def _roots_to_follow(
        self, problem: Problem, box: Box, old: _BoxRoots
    ) -> tuple[tuple[Root, ...], tuple[Root, ...]]:
        """Return the old roots that are worth refining, and those that are kept only for the count's sake.

        The first are the wanted ones, and any that an iterative solver might mistake for them.
        """
        roots = old.roots
        groups = [[index] for index in range(len(roots))]
        if problem.iterative:
            groups = self.comm.decide(lambda: close_groups(*last_and_first_values(roots), box))
        chosen = {index for group in groups for index in group if any(roots[i].wanted for i in group)}
        return (
            tuple(root for index, root in enumerate(roots) if index in chosen),
            tuple(root for index, root in enumerate(roots) if index not in chosen),
        )

    def _follow(
        self, problem: CellProblem[Any], box: Box, roots: Sequence[Root], settings: Settings, key: str
    ) -> Outcome | None:
        """Refine some roots of the level before. Return None if one is lost, so that it takes a search."""
        problem_on = partial(self._view_on, problem, box)
        outcome = refine_roots(problem, box, roots, settings, key, self.cell, problem_on)
        if outcome is None or len(self._physical(problem, outcome.pairs)) != len(roots):
            return None
        return None if self.comm.decide(partial(self._differ, outcome.pairs, roots)) else outcome

    def _view_on(
        self, problem: CellProblem[Any], box: Box, group: Comm, monitor: Monitor
    ) -> CellProblem[Any]:
        """Collective on a group of the ranks. Return the same problem there, with an operator of its own."""
        twin = copy(self)
        twin.comm = group
        twin.monitor = monitor
        view = twin.view(twin.assemble(problem.discretization), box)
        view.iterative = problem.iterative
        return view

    def _search(self, guard: MeshGuard, level: int, old: _BoxRoots, key: str) -> Outcome:
        """Search the box, and count its roots unless the count of the level before still holds."""
        outcome = resume_search(guard, key, expected=_values(old.roots))
        self._arnoldi_history = outcome.history or self._arnoldi_history
        pairs = self._physical(guard.problem, outcome.pairs)
        if old.complete and not self.comm.decide(lambda: self._differ(pairs, old.roots)):
            return replace(outcome, complete=True)
        if self._is_countable(level, guard.problem):
            return confirm(guard.problem, guard.box, outcome, self._with_budgets(guard.problem), key)
        complete = False if old.complete is False else None
        return replace(outcome, complete=complete, count_gave_up=old.count_gave_up)

    def _is_countable(self, level: int, problem: Problem) -> bool:
        """Return whether a count of this level's roots is worth its work."""
        if self.settings.survey:
            return False
        return self._work(problem) <= (_COUNTABLE if level < 2 else _COUNTABLE_AGAIN)

    def _with_budgets(self, problem: Problem) -> Settings:
        """Return the settings, with as many runs and samples as the size of this problem allows."""
        work = self._work(problem)
        return replace(
            self.settings,
            most_runs=int(np.clip(_SEARCH_BUDGET / work, _FEWEST_RUNS, self.settings.most_runs)),
            most_samples=int(np.clip(_COUNT_BUDGET / work, _FEWEST_SAMPLES, self.settings.most_samples)),
        )

    def _work(self, problem: Problem) -> float:
        """Return the work of a factorization, in unknowns of a two-dimensional mesh that is as dear."""
        n_coefficients = len(problem.fourier_coefficients(np.zeros(problem.rows.count, complex)))
        work = problem.rows.size * max(self.settings.factor_cost / _FACTOR_COST_2D, 1)
        return work + (n_coefficients / _DENSE_SHARE) ** 2

    def _differ(self, pairs: Sequence[Pair], old: Sequence[Root]) -> bool:
        """Return whether a root in or near the window has come or gone, so that the last count is void."""
        new = [pair.value for pair in pairs]
        before = _values(old)
        kept = {i: j for i, j in pair_off(new, before).items() if abs(new[i] - before[j]) < self.pad}
        come = [value for i, value in enumerate(new) if i not in kept]
        gone = [value for j, value in enumerate(before) if j not in kept.values()]
        return any(self.holds(value, self.pad / 2) for value in come + gone)

    # Errors

    def _mesh_error(self, root: Root) -> float:
        """Estimate it from the root's own moves, or from the neighbours' where they foretold the root."""
        if not root.moves:
            return np.inf
        value = root.pair.value
        scale = abs(self.unit)
        borrowed = [
            scale * guess.error([move / scale for move in root.moves]) + self.floor
            for guess in self.expected
            if abs(self.image(self.unit * guess.value, value) - value) <= self.pad
        ]
        convergence = self.cell.convergence
        least = scale * self.sensitivity * convergence.least_error(len(root.moves))
        own = max(estimate_error(root.moves, convergence, self.floor), least)
        return min(own, max(borrowed, default=np.inf)) + root.pair.error

    def _with_convergence(self, root: Root) -> Root:
        """Mark a root as converged if it is accurate enough, whatever became of the search's tolerance."""
        pair = root.pair
        if root.estimate - root.model_error <= self.goal:
            pair = replace(pair, converged=True)
        elif root.estimate > self.pad:  # it may belong to the mesh, not to the guide
            pair = replace(pair, converged=False, error=min(root.estimate, root.box.diameter))
        elif root.moves and pair.error <= max(root.moves[-1], self.goal):
            pair = replace(pair, converged=True)
        return replace(root, pair=pair)

    def _for_neighbours(self, roots: Sequence[Root]) -> list[Any]:
        """Return the record for `guesses.guesses`. It is empty unless level 0 was good enough to count on."""
        rough = any(sum(root.moves) > self.pad / 2 or (root.wanted and not root.moves) for root in roots)
        if rough or len(roots) > _FEW * len(self.boxes):
            return []
        scale = abs(self.unit)
        return [
            [root.pair.value / self.unit, [move / scale for move in root.moves], root.estimate / scale]
            for root in roots
        ]


def _values(roots: Sequence[Root]) -> list[complex]:
    return [root.pair.value for root in roots]
