"""The design of a grating that couples most light into its fibre."""

import os
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.device import Device
from pwtiar.api.public import publish
from pwtiar.api.running import running
from pwtiar.io.atomic import PathLike
from pwtiar.io.results.optimize import SUFFIXES, save_optimized
from pwtiar.options import check_tolerance
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.solve import ACCURACY
from pwtiar.report.optimize import optimized_page
from pwtiar.report.page import Page
from pwtiar.studies.optimize import run as records


class Optimized(records.Optimized, Device):
    """The `Device` of the best design. Its values are in `design` and in `case`; `save` writes that as .toml.

    `plot` also has the kind "design".
    """

    case: Case
    _SUFFIXES: ClassVar[Sequence[str]] = SUFFIXES

    def _plot_kinds(self) -> Sequence[str]:
        return [*super()._plot_kinds(), "design"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.device import draw_design

        if kind != "design":
            return super()._figure(kind, number, **options)
        checked_options(kind, options)
        return draw_design(self)

    def _page(self) -> Page:
        return optimized_page(self)

    def _write(self, path: PathLike) -> None:
        save_optimized(self, path)


def optimize(
    case: CaseLike,
    *,
    accuracy: float = ACCURACY,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Optimized:
    """Vary what the case's table [optimize] leaves free, so that the mean coupling into the fibre is largest.

    The search is local, and starts from the case's own design; the result is never worse than that.
    The keywords are those of `device`. `accuracy` holds for the couplings of the start and of the result.
    """
    check_tolerance("accuracy", accuracy)
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    identity = {"command": "optimize", "case": case.to_dict(), "accuracy": accuracy}
    with running(ranks, identity, checkpoint, time_limit, progress, case.notes) as monitor:
        return publish(records.optimize_case(case, accuracy, ranks, monitor))
