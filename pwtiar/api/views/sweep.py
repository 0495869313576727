"""The views of the results of `sweep` and `tune`."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from pwtiar.api.views.modes import ResultView, mode_cells
from pwtiar.api.views.view import View, index_of
from pwtiar.case import Case
from pwtiar.codec import Tree
from pwtiar.io.results.csv_table import CsvTable, Row
from pwtiar.report.page import Page
from pwtiar.report.sweep import sweep_page, tuned_page
from pwtiar.studies.sweep.result import Sweep, Tuned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SweepView(View[Sweep]):
    record = Sweep

    def page(self) -> Page:
        return sweep_page(self.result)

    def table(self) -> CsvTable:
        """Return a row for each point of each branch."""
        sweep = self.result
        modes = [mode for branch in sweep.branches for mode in branch if mode is not None]
        derivatives = dict.fromkeys(name for mode in modes for name in mode.derivatives)
        varied = [_varied_column(name, "branch") for name in sweep.names]
        rows = []
        for number, branch in enumerate(sweep.branches, 1):
            for values, mode in zip(itertools.product(*sweep.axes), branch, strict=True):
                place: Row = dict(zip(varied, values, strict=True))
                rows.append(place | {"branch": number} | mode_cells(mode, derivatives) | _about_run(sweep))
        return CsvTable(rows, [*varied, "branch", *mode_cells(None)])

    def plot_kinds(self) -> Sequence[str]:
        return ["map" if len(self.result.names) > 1 else "dispersion", "geometry"]

    def figure(self, kind: str, number: int | None, **options: Any) -> "Figure":
        from pwtiar.report.plots.sweep import plot_sweep

        options.setdefault("branch", index_of(number, len(self.result.branches), "branch"))
        return plot_sweep(self.result, **options)

    def to_tree(self) -> Tree:
        return super().to_tree() | {"n_eff": self.result.n_eff}

    @classmethod
    def from_tree(cls, tree: Tree) -> Sweep:
        """Rebuild the sweep, and give each mode the case of its own point."""
        sweep: Sweep = super().from_tree(tree)

        @cache
        def case_at(values: tuple[float, ...]) -> Case:
            return sweep.case.updated(dict(zip(sweep.names, values, strict=True)))

        branches = tuple(
            tuple(
                None if mode is None else replace(mode, _case=case_at(values))
                for mode, values in zip(branch, itertools.product(*sweep.axes), strict=True)
            )
            for branch in sweep.branches
        )
        return replace(sweep, branches=branches)


class TunedView(ResultView[Tuned]):
    record = Tuned

    def page(self) -> Page:
        return tuned_page(self.result)

    def table(self) -> CsvTable:
        """Return the tuned mode. There is no row if the goal was not met, lest a near miss pass for it."""
        tuned = self.result
        found = {_varied_column(tuned.name, "value_error"): tuned.value, "value_error": tuned.value_error}
        modes = () if tuned.value is None else tuned.modes
        rows = [found | mode_cells(mode) | _about_run(tuned) for mode in modes]
        return CsvTable(rows, [*found, *mode_cells(None)])


def _about_run(result: Sweep | Tuned) -> Row:
    case = result.case
    return {
        "case": case.name,
        "polarization": case.polarization,
        "unit": case.unit,
        "converged": result.converged,
    }


def _varied_column(name: str, own_column: str) -> str:
    """Return the column of a varied name, which a user may have named like one of the other columns."""
    taken = (own_column, *mode_cells(None), "case", "converged", "format")
    return f"parameters.{name}" if name in taken else name
