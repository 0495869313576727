"""Finds all eigenvalues in some boxes: Arnoldi runs, new shifts, restarts and locking.

An Arnoldi run from a random vector explores one box. Its converged roots are locked, and the others are
corrected one by one. A box that the run did not cover is halved, and each half gets its own shift.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwtiar.monitor import Snapshot
from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Arnoldi, Tiar
from pwtiar.nep.problem import Problem
from pwtiar.nep.search.coverage import Coverage
from pwtiar.nep.search.polish import Polisher, nearest_ritz, read_hessenberg
from pwtiar.nep.search.settings import Outcome, Pair, Settings
from pwtiar.nep.search.tracker import Tracker

_COVERED = 1e-4
_PROBED = 1e-3
_LAG = 4  # steps over which a value must have stood still
_SPARE = 6  # vectors beyond one run's own
_MOST_RUNS = 200


def search(
    problem: Problem,
    boxes: Sequence[Box],
    settings: Settings,
    key: str = "",
    known: Sequence[Pair] = (),
    expected: Sequence[complex] = (),
) -> Outcome:
    """Collective. The known pairs and all others. M must be analytic in each box.

    The work is checkpointed under `key`.
    """
    with Factors(problem) as factors:
        return _Search(factors, boxes, settings, key, known).run()


class _Search:
    def __init__(
        self, factors: Factors, boxes: Sequence[Box], settings: Settings, key: str, known: Sequence[Pair]
    ) -> None:
        self.factors, self.problem, self.settings, self.key = factors, factors.problem, settings, key
        self.monitor, rows = self.problem.monitor, self.problem.rows
        saved = self.monitor.recall(key, rows.start, rows.stop)
        self.outcome = Outcome.restore(saved) if saved else Outcome(list(known))
        self.length = settings.steps or settings.patience
        self.subspace = Subspace(self.problem, min(self.length + _SPARE, settings.max_basis or 1 << 30))
        self.tracker = Tracker(self.subspace, Box.enclosing(boxes), settings)
        self.polisher = Polisher(self.tracker, factors, self.outcome)
        self.from_hessenberg = settings.extraction == "hessenberg" and settings.pinned
        self.boxes = [(box, False) for box in boxes]  # with whether only further copies are sought
        self.arnoldi: Arnoldi | None = None
        self.exploring, self.covered = True, False
        self.runs, self.found_before = 0, 0
        if saved:
            self._restore(saved)

    @property
    def budget(self) -> int:
        return 1 << 30 if self.settings.steps is None else self.settings.steps - self.outcome.steps

    def run(self) -> Outcome:
        while self.boxes:
            if self.exploring:
                self._explore()
            while self.tracker.active and (self.covered or self.settings.pinned):
                if self.budget == 0 or self.from_hessenberg:
                    self.polisher.lock(self.tracker.active[0])
                elif self.settings.strict and self.polisher.drop_spurious():
                    self.found_before = -1  # so that a fresh run confirms that nothing is lost
                else:
                    lost = self.tracker.lost
                    self.polisher.advance()
                    if self.settings.strict and self.tracker.lost > lost:
                        self.found_before = -1
                    self.monitor.offer(self.key, self._snapshot)
            self._next_box()
            self.monitor.offer(self.key, self._snapshot, finished=not self.boxes)
        return self.outcome

    def _reserve(self, locked: int) -> None:
        self.subspace.basis.reserve(min(locked + self.length + _SPARE, self.settings.max_basis or 1 << 30))

    def _held_in(self, box: Box) -> int:
        """How many locked pairs a run in this box would find again unless they stay in Z."""
        distances = box.distance([pair.value for pair in self.outcome.pairs])
        return int(np.sum(distances <= 2 * self.tracker.margin(box)))

    def _start_run(self, box: Box) -> Arnoldi:
        pairs, subspace = self.outcome.pairs, self.subspace
        distances = box.distance([pair.value for pair in pairs]) / box.diameter
        count = max(self._held_in(box), min(int(np.sum(distances < 0.3)), subspace.basis.capacity // 3))
        self._reserve(count)
        self.tracker.restart(box, [pairs[index] for index in np.argsort(distances, kind="stable")[:count]])
        if self.settings.shift is None:
            solver = self.factors.at(self.problem.shift_for(box), -0.02 * box.diameter)
        else:
            solver = self.factors.at(self.settings.shift)
        with self.monitor.phase("solve"):
            vector = solver.solve(self.problem.source(self.settings.seed + self.runs))
        start = subspace.extend(vector)
        self.runs, self.found_before = self.runs + 1, len(pairs)
        return self.polisher.arnoldi(min(self.length, self.budget, subspace.room - 1), start)

    def _explore(self) -> None:
        box, probing = self.boxes[-1]
        arnoldi = self.arnoldi = self.arnoldi or self._start_run(box)
        threshold = _PROBED if probing else _COVERED
        while not arnoldi.exhausted:
            steps = arnoldi.steps
            due = steps > _LAG and (steps % max(2, steps // 16) == 0 or self.subspace.complete)
            if due and self.settings.steps is None and self._finished(arnoldi, threshold):
                break
            self.polisher.step(arnoldi)
            self.monitor.offer(self.key, self._snapshot)
        else:
            if self.settings.strict and not self.settings.pinned:
                uncovered = Coverage(arnoldi, self.factors.shift, box).estimate()
                self.tracker.counting = uncovered < 100 * threshold or arnoldi.broke_down
            self._extract(arnoldi, everything=True)
            self.tracker.accounted &= self.tracker.counting
            self.tracker.counting = True
        self.covered = Coverage(arnoldi, self.factors.shift, box).residual() < 10 * threshold
        if self.settings.strict:
            self.covered = (self.covered or self.subspace.complete) and self.tracker.accounted
            if not (self.covered or self.settings.pinned):  # the halves will find the others again
                self.tracker.drop_unsettled()
        self.tracker.check(arnoldi.solver)
        if self.from_hessenberg:
            read_hessenberg(arnoldi, self.tracker.active)
        self.arnoldi, self.exploring = None, False
        self.polisher.lock_converged()

    def _finished(self, arnoldi: Arnoldi, threshold: float) -> bool:
        """Whether the run has covered its box, and its roots stand still or gain no more."""
        uncovered = Coverage(arnoldi, self.factors.shift, self.tracker.box).estimate()
        record: dict[str, Any] = {"steps": self.outcome.steps, "coverage": uncovered, "error": None}
        self.outcome.history.append(record)
        if uncovered > threshold:
            return False
        for everything in (False, True) if self.tracker.active else (True,):
            self._extract(arnoldi, everything)
            errors = np.array([root.error for root in self.tracker.active])
            if self.from_hessenberg:
                errors += 1.1 * nearest_ritz(arnoldi, self.tracker.active)[2]
            record["error"] = float(errors.max(initial=0))
            allowed = [self.settings.allowed(root.value) for root in self.tracker.active]
            newest = [np.linalg.norm(root.vector[arnoldi.sizes[-2] :]) for root in self.tracker.active]
            moving = self.settings.strict and max(newest, default=0) > self.settings.vector_tol
            if (moving or np.any(errors > allowed)) and not self._stalled(arnoldi):
                return False
        return True

    def _stalled(self, arnoldi: Arnoldi) -> bool:
        """Rounding halts a long Taylor series; corrections at new shifts then do better."""
        *earlier, last = self.outcome.history
        first = last["steps"] - arnoldi.steps
        errors = [
            old["error"] for old in earlier if old["error"] and first < old["steps"] <= last["steps"] - 12
        ]
        return not self.settings.pinned and bool(errors) and last["error"] > min(errors) / 10

    def _extract(self, arnoldi: Arnoldi, everything: bool) -> None:
        with self.monitor.phase("extract"):
            lag = max(_LAG, arnoldi.steps // 12)
            seeds = self.problem.rows.comm.decide(lambda: arnoldi.steady_values(lag)) if everything else None
            self.tracker.update(seeds, arnoldi.sizes[max(arnoldi.steps - lag, 0)])

    def _next_box(self) -> None:
        box, _ = self.boxes.pop()
        settings, pairs = self.settings, self.outcome.pairs
        gained = len(pairs) > self.found_before
        crowded = self._held_in(box) + _SPARE > (settings.max_basis or np.inf) and not self.subspace.complete
        self.exploring = True
        if self.runs >= _MOST_RUNS or self.budget == 0 or (crowded and settings.pinned):
            unprobed = settings.strict and gained and self.budget > 0
            self.outcome.covered = self.covered and not self.boxes and not unprobed
            self.boxes = []
        elif settings.steps is not None:
            self.outcome.covered = self.covered
            self.boxes += [] if self.subspace.complete else [(box, self.covered)]
        elif self.covered:
            if settings.probe and gained and (settings.strict or not self.subspace.complete):
                self.boxes += [(half, True) for half in box.halves()] if crowded else [(box, True)]
        elif not settings.pinned:
            self.boxes += [(half, False) for half in box.halves()]
        elif gained:
            self.boxes.append((box, False))
        else:
            self.outcome.covered = False

    def _snapshot(self) -> Snapshot:
        boxes = [[box.low, box.high, probing] for box, probing in self.boxes]
        saved = self.outcome.snapshot(self.problem.rows.start, boxes=boxes)
        if self.boxes:
            saved.vectors = [*saved.vectors, *self.subspace.basis.vectors]
            position = [self.exploring, self.covered, self.runs, self.found_before, self.factors.shift]
            subspace = [self.subspace.terms, self.subspace.moments, self.tracker.state()]
            saved.shared.update(position=position, subspace=subspace)
            if isinstance(self.arnoldi, Tiar):
                saved.shared["arnoldi"] = [self.arnoldi.length, self.arnoldi.start, self.arnoldi.state()]
        return saved

    def _restore(self, saved: Snapshot) -> None:
        shared = saved.shared
        self.boxes = [(Box(low, high), probing) for low, high, probing in shared["boxes"]]
        if not self.boxes:
            return
        self.exploring, self.covered, self.runs, self.found_before, shift = shared["position"]
        self.subspace.terms, self.subspace.moments, tracker = shared["subspace"]
        self.tracker.restore(tracker)
        self._reserve(len(self.outcome.pairs))
        self.subspace.basis.load(saved.vectors[len(self.outcome.pairs) :])
        if "arnoldi" in shared or (self.settings.pinned and not self.exploring):
            self.factors.at(shift)
        if "arnoldi" in shared:
            length, start, state = shared["arnoldi"]
            self.arnoldi = self.polisher.arnoldi(length, start)
            if isinstance(self.arnoldi, Tiar):
                self.arnoldi.restore(state)
