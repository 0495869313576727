"""The search for all eigenvalues in some boxes.

For each box: an Arnoldi run from a random vector, Rayleigh-Ritz on its basis, and nonlinear Arnoldi for the
roots that have not converged. A policy then says whether the box is done, halved, or tried again.
"""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.monitor import Snapshot
from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.arnoldi import Arnoldi
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Tiar
from pwtiar.nep.problem import Problem
from pwtiar.nep.search import stopping
from pwtiar.nep.search.copies import further_copies
from pwtiar.nep.search.coverage import Coverage
from pwtiar.nep.search.nonlinear_arnoldi import NonlinearArnoldi, read_hessenberg
from pwtiar.nep.search.policies import Findings, Task, policy_for
from pwtiar.nep.search.ritz import RitzPairs
from pwtiar.nep.search.settings import Outcome, Pair, Settings

_COVERED, _PROBED = 1e-4, 1e-3  # errors of the resolvent, in a first run and in a repeated one
_SLACK = 10  # by which the true residual of the resolvent may exceed those estimates
_SPARE = 6  # vectors beyond one run's own
_NEARBY = 0.3  # of the box: locked pairs this near slow a run down unless they are deflated
_NUDGE = -0.02  # of the box, from a shift that is an eigenvalue
_DENSE = 32  # unknowns, up to which a probing search projects on the whole space
_CROWD = 8  # expected roots that one run resolves; those within a hundredth of the box count as one
_UNRESOLVED, _FEW = 1e-4, 4  # of the box; with more roots this uncertain, halving beats correcting each
_MOST_RUNS, _RUNS_PER_PAIR = 200, 3


def search(
    problem: Problem,
    boxes: Sequence[Box],
    settings: Settings,
    key: str = "",
    known: Sequence[Pair] = (),
    expected: Sequence[complex] = (),
) -> Outcome:
    """Collective. All eigenpairs in some boxes, in which M must be analytic but for its `poles`.

    `known` pairs are not found again, and head the outcome. Boxes that the `expected` values crowd are split
    at once. The work is checkpointed under `key`.
    """
    crowd = np.array(() if settings.pinned else expected, complex)
    tasks = [Task(part) for box in boxes for part in _uncrowded(box, crowd)]
    with Factors(problem) as factors:
        return _Search(factors, boxes[0], tasks, settings, key, known).run()


def _uncrowded(box: Box, values: Array) -> list[Box]:
    inside = values[box.distance(values) == 0]
    if len(np.unique(np.round(inside / box.diameter, 2))) <= _CROWD:
        return [box]
    return [part for half in box.halves() for part in _uncrowded(half, inside)]


def _most_copies(pairs: Sequence[Pair], box: Box) -> int:
    values = np.array([pair.value for pair in pairs], complex)
    return int(np.sum(abs(values[:, None] - values) < _UNRESOLVED * box.diameter, axis=1).max(initial=0))


@dataclass
class _Position:
    """How far the newest task has come."""

    runs: int = 0
    pairs_before: int = 0
    covered: bool | None = None  # None until its Arnoldi run has ended


class _Search:
    def __init__(
        self,
        factors: Factors,
        region: Box,
        tasks: list[Task],
        settings: Settings,
        key: str,
        known: Sequence[Pair],
    ) -> None:
        self.factors, self.problem, self.settings, self.key = factors, factors.problem, settings, key
        self.monitor, rows = self.problem.monitor, self.problem.rows
        saved = self.monitor.recall(key, rows.start, rows.stop)
        self.outcome = Outcome.restore(saved) if saved else Outcome(list(known))
        self.length = settings.steps or settings.patience
        self.subspace = Subspace(self.problem, settings.capacity(self.length + _SPARE))
        self.ritz = RitzPairs(self.subspace, region, settings)
        self.method = NonlinearArnoldi(self.ritz, factors, self.outcome)
        self.tasks, self.position = tasks, _Position()
        self.arnoldi: Arnoldi | None = None
        if saved:
            self._restore(saved)

    @property
    def budget(self) -> int:
        return sys.maxsize if self.settings.steps is None else self.settings.steps - self.outcome.steps

    def run(self) -> Outcome:
        while self.tasks:
            task = self.tasks[-1]
            if self.position.covered is None:
                self.position.covered = self._explore(task)
            while self.ritz.active:
                self.method.step()
                self._lock()
                self.monitor.offer(self.key, self._snapshot)
            if self.ritz.lost and self.subspace.complete:
                self.position.covered &= self._recover()
            self._plan(self.tasks.pop().box)
            self.monitor.offer(self.key, self._snapshot, finished=not self.tasks)
        return self.outcome

    def _explore(self, task: Task) -> bool:
        """An Arnoldi run, and its Ritz pairs. Returns whether they stand for all eigenvalues in the box."""
        ritz, settings, threshold = self.ritz, self.settings, _PROBED if task.probing else _COVERED
        arnoldi = self.arnoldi = self.arnoldi or self._start(task.box)
        counted = None
        while counted is None and not arnoldi.exhausted:
            if settings.steps is None and stopping.due(arnoldi):
                counted = self._extract_if_finished(arnoldi, threshold)
            if counted is None:
                self.method.advance(arnoldi)
                self.monitor.offer(self.key, self._snapshot)
        self.arnoldi = None
        exact = self.subspace.complete
        covered = exact or Coverage(arnoldi, self.factors.shift, task.box).residual() < _SLACK * threshold
        if counted is None and (covered or settings.pinned):
            counted = ritz.extract()
            stopping.estimate(ritz, arnoldi, ritz.active)
        covered &= bool(counted) or not settings.probe
        if not settings.pinned:
            covered &= sum(root.error > _UNRESOLVED * task.box.diameter for root in ritz.active) <= _FEW
        ritz.check(arnoldi.solver)
        if settings.pinned and settings.extraction == "hessenberg":
            read_hessenberg(arnoldi, ritz.active)
        self._lock()
        if not (covered or settings.pinned):  # the halves will find the others again
            ritz.roots = [root for root in ritz.roots if root.locked]
        return covered

    def _start(self, box: Box) -> Arnoldi:
        pairs, subspace, settings = self.outcome.pairs, self.subspace, self.settings
        distances = box.distance([pair.value for pair in pairs]) / box.diameter
        count = max(self._held_in(box), min(int(np.sum(distances < _NEARBY)), subspace.basis.capacity // 3))
        self._reserve(count)
        size = self.problem.rows.size
        dense = settings.plain and settings.probe and size <= settings.capacity(_DENSE)
        self.ritz.restart(
            box, [pairs[index] for index in np.argsort(distances, kind="stable")[:count]], dense
        )
        if settings.shift is None:
            solver = self.factors.at(self.problem.shift_for(box), _NUDGE * box.diameter)
        else:
            solver = self.factors.at(settings.shift)
        first, width = settings.seed + settings.width * self.position.runs, settings.width
        with self.monitor.phase("solve"):
            vectors = solver.solve_many(np.array([self.problem.source(first + i) for i in range(width)]))
        start = subspace.extend_many(vectors) if width > 1 else subspace.extend(vectors[0])
        self.position = _Position(self.position.runs + 1, len(pairs))
        length = min(self.length, self.budget, subspace.room - 1) // width
        return self.method.arnoldi(0 if dense else length, start)

    def _extract_if_finished(self, arnoldi: Arnoldi, threshold: float) -> bool | None:
        """None while the run should go on, and otherwise the verdict of `RitzPairs.extract`."""
        ritz, history = self.ritz, self.outcome.history
        uncovered = Coverage(arnoldi, self.factors.shift, ritz.box).estimate()
        history.append({"steps": self.outcome.steps, "coverage": uncovered, "error": None})
        if uncovered > threshold:
            return None
        # The slowest root shows whether the others are worth the work, and they whether a count is.
        known = sorted(ritz.active, key=lambda root: -root.error / self.settings.allowed(root.value))
        for roots in filter(None, (known[:1], known[1:] if len(known) > _CROWD else [])):
            ritz.follow(roots)
            roots = [root for root in roots if root in ritz.roots]
            if roots and stopping.unfinished(ritz, arnoldi, roots, history):
                return None
        counted, ritz.lost = ritz.extract(), False
        return None if stopping.unfinished(ritz, arnoldi, ritz.active, history) else counted

    def _recover(self) -> bool:
        """No run follows an exact projection, so roots that rounding scatters are taken as they are."""
        counted = self.ritz.extract()
        if roots := self.ritz.active:
            if not self.settings.pinned:  # a resumed search has no factors
                self.method.shift_beside(roots[0].value)
            self.ritz.estimate(roots, self.subspace.size)
            self.ritz.check(self.factors.at(self.factors.shift))
            self.method.lock(roots)
        return counted

    def _lock(self) -> None:
        """Lock the converged roots, and all of them if no corrections are allowed."""
        final = self.budget == 0 or (self.settings.pinned and self.settings.extraction == "hessenberg")
        self.method.lock([root for root in self.ritz.active if final or self.ritz.converged(root)])

    def _plan(self, box: Box) -> None:
        """Ask the policy what follows from the finished task."""
        settings, pairs, position = self.settings, self.outcome.pairs, self.position
        gained, exact = len(pairs) > position.pairs_before, self.subspace.complete
        if settings.width > 1 and position.covered and _most_copies(pairs, box) < settings.width:
            gained = False  # a spare start vector has shown that no copy is left
        if gained and settings.probe and not (settings.pinned or exact):
            pairs += further_copies(self.factors, box, pairs, settings)
        full = self._held_in(box) + _SPARE > settings.capacity() and not exact
        findings = Findings(bool(position.covered), gained or self.ritz.lost, full, exact)
        following = policy_for(settings)(box, findings, settings)
        position.covered = None
        if self.budget == 0:
            self.outcome.covered, self.tasks = findings.covered and not self.tasks, []
        elif following is None or position.runs >= _MOST_RUNS + _RUNS_PER_PAIR * len(pairs):
            self.outcome.covered, self.tasks = False, []
        else:
            self.tasks += following

    def _reserve(self, locked: int) -> None:
        self.subspace.basis.reserve(self.settings.capacity(locked + self.length + _SPARE))

    def _held_in(self, box: Box) -> int:
        """How many locked pairs a run in this box would find again unless they stay in Z."""
        distances = box.distance([pair.value for pair in self.outcome.pairs])
        return int(np.sum(distances <= 2 * self.ritz.margin(box)))

    def _snapshot(self) -> Snapshot:
        boxes = [[task.box.low, task.box.high, task.probing] for task in self.tasks]
        saved = self.outcome.snapshot(self.problem.rows.start, boxes=boxes)
        if self.tasks:
            saved.vectors = [*saved.vectors, *self.subspace.basis.vectors]
            subspace = [self.subspace.terms, self.subspace.moments, self.ritz.state()]
            saved.shared.update(position=asdict(self.position), shift=self.factors.shift, subspace=subspace)
            if isinstance(self.arnoldi, Tiar):
                saved.shared["arnoldi"] = [self.arnoldi.length, self.arnoldi.starts, self.arnoldi.state()]
        return saved

    def _restore(self, saved: Snapshot) -> None:
        region = self.ritz.box
        self.tasks = [Task(region.part(low, high), probing) for low, high, probing in saved.shared["boxes"]]
        if not self.tasks:
            return
        shared = _migrated(saved.shared)
        self.position = _Position(**shared["position"])
        self.subspace.terms, self.subspace.moments, ritz = shared["subspace"]
        self.ritz.restore(ritz)
        self._reserve(len(self.outcome.pairs))
        self.subspace.basis.load(saved.vectors[len(self.outcome.pairs) :])
        if "arnoldi" in shared or (self.settings.pinned and self.position.covered is not None):
            self.factors.at(shared["shift"])
        if "arnoldi" in shared:
            length, start, state = shared["arnoldi"]
            self.arnoldi = self.method.arnoldi(length, start)
            if isinstance(self.arnoldi, Tiar):
                self.arnoldi.restore(state)


def _migrated(shared: dict[str, Any]) -> dict[str, Any]:
    """Release 1.0 saved its position as a list, with a negative number of pairs after a lost root."""
    if isinstance(shared["position"], dict):
        return shared
    exploring, covered, runs, before, shift = shared["position"]
    terms, moments, ritz = shared["subspace"]
    roots = [root for root in ritz["roots"] if root["locked"] or exploring or covered]
    return shared | {
        "position": asdict(_Position(runs, max(before, 0), None if exploring else covered)),
        "shift": shift,
        "subspace": [terms, moments, ritz | {"roots": roots, "lost": before < 0}],
    }
