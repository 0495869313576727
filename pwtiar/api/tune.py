"""Finding the parameter that meets a goal."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.modes import Mode, Result
from pwtiar.api.public import publish
from pwtiar.api.running import running
from pwtiar.io.atomic import PathLike
from pwtiar.nep.options import check_count
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import USUAL_ACCURACY, Options
from pwtiar.problems.modes.solve import suited
from pwtiar.report.page import Page
from pwtiar.report.sweep import tuned_page
from pwtiar.studies.points.vary import read_range
from pwtiar.studies.sweep import result as records
from pwtiar.studies.tune.goal import Goal
from pwtiar.studies.tune.run import SCAN, tune_case


class Tuned(records.Tuned, Result):
    """The mode that meets the goal, in the tuned `case`. If none does, the one that came nearest."""

    case: Case
    modes: tuple[Mode, ...]

    def _page(self) -> Page:
        return tuned_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.sweep import save_tuned

        save_tuned(self, path)


def tune(
    case: CaseLike,
    vary: Mapping[str, Sequence[float] | str] | str | Sequence[str],
    goal: Mapping[str, float] | str | Sequence[str],
    *,
    mode: int | None = None,
    nx: int | None = None,
    nz: int | None = None,
    accuracy: float = USUAL_ACCURACY,
    tol: float = 1e-9,
    linear_solver: str = "auto",
    max_basis: int | None = None,
    derivative: str | Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Tuned:
    """Find the value in `vary={"period": (low, high)}` that meets `goal={"angle_deg": 10}` or an "n_eff".

    The angle is that of the strongest order into the cover. The main mode is tuned, unless `mode` gives the
    number of another in the table of `solve(case)`, from 1. The other keywords are those of `solve`.

    If the range does not reach the goal, `value` is None, `converged` is false, and `ends` tells what it does
    reach. `others` lists where else the goal is met.
    """
    options = Options.of(
        nx=nx,
        nz=nz,
        accuracy=accuracy,
        tol=tol,
        linear_solver=linear_solver,
        max_basis=max_basis,
        derivative=derivative,
    )
    check_count("mode", mode, 1)
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    options = suited(options, case)
    scan = read_range(case, vary, SCAN)
    wanted = Goal.read(scan.sample, goal)
    identity: dict[str, Any] = {"command": "tune", "case": case.to_dict(), "options": asdict(options)}
    identity |= {"vary": [*scan.names, scan.values[0], scan.values[-1]], "goal": [wanted.name, wanted.value]}
    identity |= {} if mode is None else {"mode": mode}
    with running(ranks, identity, checkpoint, time_limit, progress, case.notes) as monitor:
        return publish(tune_case(scan, wanted, mode, options, ranks, monitor))
