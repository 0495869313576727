"""The view of the result of `optimize`: that of a device, with the design as a picture and as a case file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pwtiar.api.views.device import DeviceView
from pwtiar.io.atomic import PathLike, replacing
from pwtiar.io.case_file import case_text
from pwtiar.io.results.output import CASE_FILE
from pwtiar.report.optimize import optimized_page
from pwtiar.report.page import Page
from pwtiar.studies.optimize.run import Optimized

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OptimizedView(DeviceView[Optimized]):
    record = Optimized
    suffixes = (*CASE_FILE, *DeviceView.suffixes)

    def page(self) -> Page:
        return optimized_page(self.result)

    def plot_kinds(self) -> Sequence[str]:
        return [*super().plot_kinds(), "design"]

    def figure(self, kind: str, number: int | None, **options: Any) -> "Figure":
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.device import draw_design

        if kind != "design":
            return super().figure(kind, number, **options)
        checked_options(kind, options)
        return draw_design(self.result)

    def export(self, path: PathLike, suffix: str) -> None:
        if suffix in CASE_FILE:
            self.result._comm.decide(lambda: self._write_case(path))
        else:
            super().export(path, suffix)

    def _write_case(self, path: PathLike) -> None:
        with replacing(path) as file:
            file.write(case_text(self.result.case).encode())
