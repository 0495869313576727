"""Following modes over a parameter."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.modes import Mode
from pwtiar.api.public import Shown, place_of, publish
from pwtiar.api.running import running
from pwtiar.io.atomic import PathLike
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import USUAL_ACCURACY, Options
from pwtiar.problems.modes.solve import suited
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


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[float] | str] | str | Sequence[str],
    *,
    nx: int | None = None,
    nz: int | None = None,
    accuracy: float = USUAL_ACCURACY,
    tol: float = 1e-9,
    method: str = "wtiar",
    linear_solver: str = "auto",
    max_basis: int | None = None,
    derivative: str | Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Sweep:
    """Follow the modes over `vary={"period": values}`, or over `"period=0.5:0.7:21"`. Two names make a map.

    The keywords are those of `solve`. A point that cannot be solved is None in every branch, with a note.
    """
    options = Options.of(
        nx=nx,
        nz=nz,
        accuracy=accuracy,
        tol=tol,
        method=method,
        linear_solver=linear_solver,
        max_basis=max_basis,
        derivative=derivative,
    )
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    options = suited(options, case)
    values = read_vary(case, vary)
    identity = {
        "command": "sweep",
        "case": case.to_dict(),
        "options": asdict(options),
        "vary": values.identity,
    }
    with running(ranks, identity, checkpoint, time_limit, progress, case.notes) as monitor:
        return publish(sweep_case(values, options, ranks, monitor))
