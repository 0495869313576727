"""Solves single points on one group of ranks. A point that fails says why, and raises nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError, PwtiarError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.describe import Describer
from pwtiar.problems.modes.fitted import Ladder
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.spectrum import Spectrum
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.studies.sweep.continuation import Continuation, Guess, record
from pwtiar.studies.sweep.point import Found, Point
from pwtiar.studies.sweep.profile import Profile

Change = Mapping[str, float]


@dataclass(frozen=True)
class Region:
    """A window of n_eff other than the case's own."""

    low: float
    high: float
    max_imag: float

    def on(self, case: Case) -> Case:
        return case.updated({"search.n_eff": [self.low, self.high], "search.max_imag": self.max_imag})


class PointSolver:
    """All methods are collective on `comm`."""

    def __init__(self, case: Case, options: Options, comm: Comm, monitor: Monitor) -> None:
        self.case, self.options, self.comm, self._clock = case, options, comm, monitor

    def solve(self, change: Change, expected: Sequence[Guess] = (), region: Region | None = None) -> Point:
        try:
            case = self.case.updated(change)
        except InputError as error:
            return Point(failure=str(error), refused=True, invalid=True)
        monitor = Monitor()  # checkpoints fall between points, and notes belong to their point
        try:
            return self._solve(case, list(expected), region, monitor)
        except PwtiarError as error:
            return Point(failure=str(error), refused=isinstance(error, InputError))
        except np.linalg.LinAlgError as error:
            if self.comm.size > 1:
                raise
            return Point(failure=f"a dense solve failed: {error}")
        finally:
            for name, seconds in monitor.timings().items():
                if name != "total":
                    self._clock.seconds[name] += seconds
                    self._clock.seconds["other"] -= seconds

    def _spectrum(
        self, case: Case, window: SearchWindow, expected: list[Guess], monitor: Monitor
    ) -> Spectrum:
        options = self.options
        if options.grid is not None:
            from pwtiar.problems.modes.gridded import solve_on_grid

            return solve_on_grid(case, window, options, self.comm, monitor)
        if expected:
            with Continuation(window, options, self.comm, monitor, expected) as continuation:
                if (spectrum := continuation.run()) is not None:
                    return spectrum
        return Ladder(window, options, self.comm, monitor).run()

    def _solve(self, case: Case, expected: list[Guess], region: Region | None, monitor: Monitor) -> Point:
        guide = case.guide()
        own = SearchWindow.of(guide, case.window())
        window = own if region is None else SearchWindow.of(guide, region.on(case).window())
        spectrum = self._spectrum(case, window, expected, monitor)
        with spectrum.problem as problem:
            described = Describer(case, window, problem).modes(spectrum.roots, self.options.derivative)
        found = [
            Found(mode, Profile.of(mode._field, mode.gamma, guide, case.scale))
            for mode in described
            if mode.reason is None and mode._field is not None
        ]
        if region is not None:
            found = [replace(item, inside=own.holds(item.mode.gamma)) for item in found]
        unsettled = sum(
            not r.pair.converged and window.holds(r.pair.value, window.pad / 2) for r in spectrum.roots
        )
        for mode in described:
            if (
                mode.reason
                and mode.reason.startswith("near miss")
                and own.holds(mode.gamma, window.pad / 1000)
            ):
                monitor.note(f"A value at the rim of the window is left out as a {mode.reason}.")
        if unsettled:
            monitor.note("A value in the window did not converge, and is left out.")
        return Point(
            found,
            converged=spectrum.settled and not unsettled,
            complete=spectrum.complete,
            notes=monitor.notes,
            n=problem.rows.size,
            steps=spectrum.steps,
            linear_solver=spectrum.linear_solver,
            roots=record(spectrum, window) if self.options.grid is None else [],
        )
