"""The public forms of a mode and of a solve's result."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pwtiar.api.cases import Case
from pwtiar.api.public import VTK, Public, Shown, place_of
from pwtiar.io.atomic import PathLike
from pwtiar.problems.modes import result as records
from pwtiar.report.modes import result_page
from pwtiar.report.page import Page


class Mode(records.Mode, Public):
    """A field u(x, z) exp(gamma z / period) with u periodic. A candidate also has a `reason`."""

    def plot(self, path: PathLike | None = None, **options: Any) -> Any:
        """Draw the field over several periods, save it if a path is given, and return the figure."""
        from pwtiar.report.plots.modes import plot_mode

        return plot_mode(self, path, **options)


class Result(records.Result, Shown):
    """The modes in a case's window, by rising attenuation."""

    case: Case
    modes: tuple[Mode, ...]
    _SUFFIXES: ClassVar[Sequence[str]] = VTK

    def plot(self, path: PathLike | None = None, kind: str | None = "field", **options: Any) -> Any:
        """Draw the "field", "geometry", "spectrum" or "convergence", and return the figure."""
        from pwtiar.report.plots.modes import plot_result

        return plot_result(self, path, kind or "field", **options)

    def _plot_kinds(self) -> Sequence[str]:
        usual = ["field", "spectrum"] if self.modes else ["spectrum", "field"]
        return [*usual, "geometry", "convergence"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        place = place_of(number, len(self.modes), "mode")
        return self.plot(kind=kind, **options) if place is None else self.modes[place].plot(**options)

    def _fields(self) -> Sequence[Any]:
        return [mode._field for mode in self.modes]

    def _page(self) -> Page:
        return result_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.modes import save

        save(self, path)
