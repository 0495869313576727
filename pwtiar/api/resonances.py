"""Complex frequencies at a real Bloch wavenumber."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.public import VTK, Public, Shown, place_of
from pwtiar.api.running import once_or_varied
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import default_accuracy
from pwtiar.problems.resonances import result as records
from pwtiar.problems.resonances.solve import solve_resonances
from pwtiar.report.page import Page
from pwtiar.report.resonances import bands_page, resonances_page
from pwtiar.studies import bands


class Resonance(records.Resonance, Public):
    """A field that rings by itself: its `wavelength`, its `q`, and the complex vacuum wavenumber `k0`."""

    def plot(self, path: PathLike | None = None, **options: Any) -> Any:
        """Draw the field, with the options `periods` and `part`. Returns the figure."""
        from pwtiar.report.plots.canvas import checked_options, made
        from pwtiar.report.plots.resonances import draw_resonance

        options = checked_options("field", options, "periods", "part")
        return made(lambda: draw_resonance(self, **options), path, self._rank)


class Resonances(records.Resonances, Shown):
    """The `modes` in a case's window, by rising frequency."""

    case: Case
    modes: tuple[Resonance, ...]
    _SUFFIXES: ClassVar[Sequence[str]] = VTK

    def _plot_kinds(self) -> Sequence[str]:
        return [*["field"] * bool(self.modes), "spectrum", "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.resonances import draw_poles

        if kind == "spectrum":
            return draw_poles(self, **checked_options(kind, options))
        if (place := place_of(number, len(self.modes), "resonance")) is not None:
            return self.modes[place].plot(**options)
        # A bound state cannot be seen from outside, so the sharpest line that can is what users mean.
        return max(self.modes, key=lambda mode: (not mode.q_is_bound, abs(mode.q))).plot(**options)

    def _fields(self) -> Sequence[Any]:
        return [mode._field for mode in self.modes]

    def _page(self) -> Page:
        return resonances_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.resonances import save_resonances

        save_resonances(self, path)


class Bands(bands.Bands, Shown):
    """Each of `branches` has a resonance, or None, for each of `values`."""

    case: Case
    branches: tuple[tuple[Resonance | None, ...], ...]

    def _plot_kinds(self) -> Sequence[str]:
        return ["bands", "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.resonances import draw_bands

        if not self.branches:
            raise InputError(
                "no resonance was found, so there is nothing to draw; widen resonances.wavelength"
            )
        place = place_of(number, len(self.branches), "branch")
        numbers = range(len(self.branches)) if place is None else [place]
        return draw_bands(self, numbers, **checked_options(kind, options))

    def _page(self) -> Page:
        return bands_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.resonances import save_bands

        save_bands(self, path)


def resonances(
    case: CaseLike,
    vary: Mapping[str, Iterable[float] | str] | str | Sequence[str] | None = None,
    *,
    accuracy: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Any:
    """Find the complex frequencies at which M(omega, i k) is singular, in the window of [resonances].

    Parameters
        vary: one name and its values, as {"k": values} or "k=0:0.5:51".
        accuracy: the wanted relative error of k0; 1e-6, or in three dimensions 1e-3.
        checkpoint, time_limit, progress, comm: as in `solve`.

    Returns `Resonances`, or with `vary` their `Bands`. Either has `converged` if `accuracy` was reached.
    """
    ranks, solvers = Comm.of(comm), (solve_resonances, bands.solve_bands)
    case = shared_case(case, ranks)
    request = case, vary, default_accuracy(case) if accuracy is None else accuracy
    return once_or_varied(
        "resonances", "resonances", solvers, *request, ranks, checkpoint, time_limit, progress
    )
