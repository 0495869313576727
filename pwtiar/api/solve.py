"""Solving one case."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.modes import Result
from pwtiar.api.public import publish
from pwtiar.api.running import running
from pwtiar.nep.options import check_resumable
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import USUAL_ACCURACY, Options
from pwtiar.problems.modes.solve import solve_case, suited


def solve(
    case: CaseLike,
    *,
    nx: int | None = None,
    nz: int | None = None,
    accuracy: float = USUAL_ACCURACY,
    tol: float = 1e-9,
    method: str = "wtiar",
    shift: complex | None = None,
    steps: int | None = None,
    extraction: str = "projected",
    linear_solver: str = "auto",
    max_basis: int | None = None,
    derivative: str | Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Result:
    """Find the modes in the case's search window. The keywords are the command line's options.

    Without `nx` and `nz`, fitted elements are refined until n_eff is within `accuracy`. A run that falls
    short still returns, with `converged` false. `progress` is called with a line of text now and then.
    """
    options = Options.of(
        nx=nx,
        nz=nz,
        accuracy=accuracy,
        tol=tol,
        method=method,
        shift=shift,
        steps=steps,
        extraction=extraction,
        linear_solver=linear_solver,
        max_basis=max_basis,
        derivative=derivative,
    )
    check_resumable(method, checkpoint)
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    options = suited(options, case)
    identity = {"command": "solve", "case": case.to_dict(), "options": asdict(options)}
    with running(ranks, identity, checkpoint, time_limit, progress, case.notes) as monitor:
        return publish(solve_case(case, options, ranks, monitor))
