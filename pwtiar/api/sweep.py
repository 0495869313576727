"""Following modes over a parameter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pwtiar.api.calls import takes
from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.modes import Mode
from pwtiar.api.public import Shown, place_of, publish
from pwtiar.api.running import running
from pwtiar.io.atomic import PathLike
from pwtiar.options import GuideOptions, RunOptions, SolverOptions
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.solve import options_for
from pwtiar.report.page import Page
from pwtiar.report.sweep import sweep_page
from pwtiar.studies.points.vary import read_vary
from pwtiar.studies.sweep import result as records
from pwtiar.studies.sweep.run import sweep_case


class Sweep(records.Sweep, Shown):
    """Each of `branches` has a mode, or None, for each of `values`."""

    branches: tuple[tuple[Mode | None, ...], ...]

    def _plot_kinds(self) -> Sequence[str]:
        return ["map" if len(self.names) > 1 else "dispersion", "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.sweep import plot_sweep

        options.setdefault("branch", place_of(number, len(self.branches), "branch"))
        return plot_sweep(self, **options)

    def _page(self) -> Page:
        return sweep_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.sweep import save_sweep

        save_sweep(self, path)


@dataclass(frozen=True)
class SweepCall(RunOptions, SolverOptions, GuideOptions):
    """The arguments of `sweep`."""

    case: CaseLike
    vary: Mapping[str, Iterable[float] | str] | str | Sequence[str]


@takes(SweepCall)
def sweep(call: SweepCall) -> Sweep:
    """Follow the modes over one name of the case, or map them over two.

    A point that cannot be solved is None in every branch, with a note.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a packaged case.
    vary
        The names and their values, as `{"period": values}` or `"period=0.5:0.7:21"`.
    {options}
    """
    ranks = Comm.of(call.comm)
    case = shared_case(call.case, ranks)
    options = options_for(call, case)
    values = read_vary(case, call.vary)
    identity = {
        "command": "sweep",
        "case": case.to_dict(),
        "options": asdict(options),
        "vary": values.identity,
    }
    with running(ranks, identity, call.checkpoint, call.time_limit, call.progress, case.notes) as monitor:
        return publish(sweep_case(values, options, ranks, monitor))
