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
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import Options
from pwtiar.report.page import Page
from pwtiar.report.sweep import tuned_page
from pwtiar.studies.sweep import result as records
from pwtiar.studies.sweep.request import tune_goal, tune_range
from pwtiar.studies.tune import Goal, tune_case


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
    nx: int | None = None,
    nz: int | None = None,
    accuracy: float = 1e-6,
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

    The angle is that of the strongest order into the cover. The keywords are those of `solve`. If the range
    does not reach the goal, `value` is None, `converged` is false, and `ends` tells what it does reach.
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
    (name, low, high), wanted, ranks = tune_range(vary), tune_goal(goal), Comm.of(comm)
    case = shared_case(case, ranks)
    identity: dict[str, Any] = {"command": "tune", "case": case.to_dict(), "options": asdict(options)}
    identity |= {"vary": [name, low, high], "goal": list(wanted)}
    with running(ranks, identity, checkpoint, time_limit, progress) as monitor:
        return publish(tune_case(case, name, (low, high), Goal(*wanted), options, ranks, monitor))
