"""Following modes over a parameter."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import running
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import Options
from pwtiar.studies.sweep.request import sweep_axes
from pwtiar.studies.sweep.result import Sweep
from pwtiar.studies.sweep.run import sweep_case


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[float] | str] | str | Sequence[str],
    *,
    nx: int | None = None,
    nz: int | None = None,
    accuracy: float = 1e-6,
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
    axes, ranks = sweep_axes(vary), Comm.of(comm)
    case = shared_case(case, ranks)
    identity = {
        "command": "sweep",
        "case": case.to_dict(),
        "options": asdict(options),
        "vary": [*axes.items()],
    }
    with running(ranks, identity, checkpoint, time_limit, progress) as monitor:
        return sweep_case(case, axes, options, ranks, monitor)
