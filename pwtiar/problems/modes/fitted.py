"""Fitted high-order elements, refined level by level until the modes stand still."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from pwtiar.errors import InputError, PwtiarError
from pwtiar.fem.discretization import Discretization
from pwtiar.fem.fitted import elements
from pwtiar.fem.problem import WaveguideProblem
from pwtiar.geometry.guide import Guide
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.search import MARGIN, Outcome, Pair, Settings, refine, search
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import direct_name
from pwtiar.parallel.memory import available_memory, require_memory
from pwtiar.problems.modes import count
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.spectrum import Root, Spectrum, pair_off
from pwtiar.problems.modes.window import SearchWindow

_LEVELS = 9
_LARGEST = 400_000
_BYTES_PER_UNKNOWN = 20_000
_FEW = 6  # up to this many modes in a cell, a factorization for each is cheaper than a search
_CROWD = 8
_ROUNDING = 1e-13  # relative to gamma


def estimate_error(moves: list[float], guide: Guide, floor: float) -> float:
    """A bound on the newest level's error from the moves so far: as a rule, the error of the level before."""
    smooth = guide.uniform or guide.polarization == "TE"
    if len(moves) < 2:
        # One small move may be luck, where errors of both signs cancel.
        return (2 if smooth else 10) * moves[0] + floor if moves else np.inf
    before, last = moves[-2:]
    ratio = min(last / max(before, floor), 0.9) if last > 100 * floor else 0
    return max(last * max(1, 3 * ratio / (1 - ratio)), before * (1e-3 if smooth else 1e-2)) + floor


class Ladder:
    def __init__(
        self, window: SearchWindow, options: Options, comm: Comm, monitor: Monitor, largest: int = _LARGEST
    ) -> None:
        self.window, self.options, self.comm, self.monitor, self.largest = (
            window,
            options,
            comm,
            monitor,
            largest,
        )
        self.goal = options.accuracy * window.guide.omega
        self.floor = _ROUNDING * max(window.reach, 1)
        self.tol = min(options.tol, max(self.goal / 10, 10 * self.floor))
        self.settings = options.settings(tol=self.tol)
        self.roots: dict[Box, list[Root]] = {cell: [] for cell in window.cells}
        self.complete = dict.fromkeys(window.cells, False)
        self.steps, self.level = 0, -1
        self.history: dict[str, list[dict[str, Any]]] = {"levels": [], "steps": []}

    def run(self) -> Spectrum:
        """Collective."""
        discretization = self.mesh(0)
        size = discretization.space.size
        if size > self.largest:
            raise InputError(
                f"this guide needs {size:,} unknowns even at the lowest accuracy; check the units, "
                "or make thick outer layers into half-spaces"
            )
        require_memory(self.comm, size * _BYTES_PER_UNKNOWN, f"a mesh of {size:,} unknowns")
        while True:
            problem = WaveguideProblem(discretization, self.comm, self.monitor)
            try:
                worst = self.climb(problem)
                finer = self._finer(worst)
            except PwtiarError:
                problem.close()
                raise
            if finer is None:
                return self.spectrum(problem, worst)
            problem.close()
            discretization = finer

    def mesh(self, level: int) -> Discretization:
        """Collective."""
        with self.monitor.phase("assemble"), self.comm.together():
            mesh = elements(self.window.guide, level, self.window.reach, self.window.slab)
        numbering = [array.tobytes() for array in mesh.space.arrays().values() if array.dtype.kind == "i"]
        if np.ptp(self.comm.concatenate(np.array([zlib.crc32(b"".join(numbering))]))):
            raise PwtiarError("the ranks built different meshes; run on nodes with one kind of processor")
        return mesh

    def rough(self, cell: Box) -> Settings:
        """For the first level, which is never the last."""
        return replace(self.settings, tol=max(self.tol, 1e-7 * cell.diameter))

    def _finer(self, worst: float) -> Discretization | None:
        errors = [level["error"] for level in self.history["levels"][1:]]
        stalled = len(errors) > 3 and min(errors[-2:]) >= min(errors[:-2])
        if (worst <= self.goal and self.level > 0) or stalled or self.level + 1 == _LEVELS:
            return None
        finer = self.mesh(self.level + 1)
        size = finer.space.size
        if size > self.largest or (
            size > 20_000 and size * _BYTES_PER_UNKNOWN > available_memory(self.comm)[0]
        ):
            return None
        return finer

    def climb(self, problem: WaveguideProblem) -> float:
        """Solve the next level, and return the largest error that matters."""
        self.level += 1
        self.monitor.progress(f"level {self.level}: {problem.rows.size:,} unknowns")
        for index, cell in enumerate(self.window.cells):
            on_sheet = problem.on(self.window.sheet, cell.center)
            self.roots[cell] = self._solve_cell(on_sheet, cell, f"level{self.level}/cell{index}")
        roots = [root for roots in self.roots.values() for root in roots]
        # A root of unknown error matters if it is in the window; the others, if they could be.
        worst = max(
            (
                r.estimate
                for r in roots
                if self.window.holds(r.pair.value, min(r.estimate, self.window.pad / 2))
            ),
            default=0.0,
        )
        self.history["levels"].append(
            {"unknowns": problem.rows.size, "error": worst / self.window.guide.omega}
        )
        return worst

    def _solve_cell(self, problem: WaveguideProblem, cell: Box, key: str) -> list[Root]:
        old = self.roots[cell]
        outcome = self._follow(problem, cell, old, key)
        if outcome is None:
            outcome = search(
                problem, self._tiles(cell, old), self.settings if self.level else self.rough(cell), key
            )
            self.history["steps"] = outcome.history or self.history["steps"]
            if not self.complete[cell] or self.comm.decide(lambda: self._differ(outcome.pairs, old)):
                self._count(problem, cell, outcome, key)
        self.steps = outcome.steps + (self.steps if self.options.steps is None else 0)
        roots = [Root(cell, pair) for pair in outcome.pairs]
        partners = self.comm.decide(
            lambda: list(pair_off([r.pair.value for r in roots], [r.pair.value for r in old]).items())
        )
        for i, j in partners:
            root = roots[i]
            root.moves = [*old[j].moves, abs(root.pair.value - old[j].pair.value)]
            root.estimate = estimate_error(root.moves, self.window.guide, self.floor) + root.pair.error
        return roots

    def _tiles(self, box: Box, old: list[Root]) -> list[Box]:
        """Halve a box that the last level found too crowded for one shift."""
        inside = [root for root in old if box.distance(root.pair.value) == 0]
        apart = {round(root.pair.value.imag / box.diameter, 2) for root in inside}
        if len(apart) <= _CROWD or self.settings.pinned:
            return [box]
        return [tile for half in box.halves() for tile in self._tiles(half, inside)]

    def _differ(self, pairs: list[Pair], old: list[Root]) -> bool:
        """Whether a root in or near the window has come or gone, so that the last count no longer holds."""
        new, before, pad = [pair.value for pair in pairs], [root.pair.value for root in old], self.window.pad
        kept = {i: j for i, j in pair_off(new, before).items() if abs(new[i] - before[j]) < pad}
        changed = [x for i, x in enumerate(new) if i not in kept]
        changed += [x for j, x in enumerate(before) if j not in kept.values()]
        return any(self.window.holds(value, pad / 2) for value in changed)

    def _count(self, problem: WaveguideProblem, cell: Box, outcome: Outcome, key: str) -> None:
        small = problem.rows.size <= (count.LARGEST if self.level < 2 else count.LARGEST // 4)
        self.complete[cell] = small and count.confirm(problem, cell, outcome, self.settings, key)

    def _follow(self, problem: WaveguideProblem, cell: Box, old: list[Root], key: str) -> Outcome | None:
        """Once two levels agree closely on a counted set of modes, finer ones need only refine them."""
        still = all(root.moves and root.moves[-1] < 0.2 * MARGIN * cell.diameter for root in old)
        plain = not self.settings.pinned and self.settings.extraction == "projected"
        if self.level < 2 or not (still and plain and self.complete[cell]) or len(old) > _FEW:
            return None
        outcome = refine(problem, cell, [root.pair.value for root in old], self.settings, f"{key}/refine")
        return outcome if len(outcome.pairs) == len(old) else None

    def spectrum(self, problem: WaveguideProblem, worst: float) -> Spectrum:
        roots = [root for roots in self.roots.values() for root in roots]
        for root in roots:
            pair = root.pair
            pair.converged |= self.tol < pair.error <= self.options.tol  # more was asked than the user did
            if root.estimate > max(self.goal, self.window.pad):  # it may belong to the mesh, not to the guide
                pair.converged, pair.error = False, min(root.estimate, root.cell.diameter)
        complete, reached = all(self.complete.values()), worst <= self.goal and self.level > 0
        if not reached:
            error = worst / self.window.guide.omega
            state = (
                f"the error of n_eff is up to {error:.1e}" if np.isfinite(error) else "the modes still move"
            )
            wanted, size = self.options.accuracy, problem.rows.size
            self.monitor.note(f"The accuracy {wanted:g} was not reached with {size:,} unknowns: {state}.")
        if not complete:
            self.monitor.note(
                "The independent count does not confirm the number of modes, so one may be missing. "
                "Try a narrower window."
            )
        return Spectrum(
            problem, roots, direct_name(self.comm), self.steps, reached and complete, self.history, complete
        )
