"""The design of a grating that couples most light into its fibre."""

import os
from collections.abc import Callable
from typing import Any

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import input_notes, running
from pwtiar.options import check_tolerance
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.solve import ACCURACY
from pwtiar.studies.optimize.run import Optimized, optimize_case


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

    The search is local, and starts from the case's own design. The result is never worse than that.

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    accuracy : float
        The wanted error of the couplings of the start and of the result.
    checkpoint, time_limit, progress, comm
        As in `solve`.

    Returns
    -------
    Optimized
        The device of the best design, whose `case` holds that design.

    Examples
    --------
    >>> small = {"device.periods": 4, "fiber.waist": 2, "fiber.position": 3, "optimize.iterations": 1}
    >>> best = pwtiar.optimize(pwtiar.load_case("coupler-device", **small), accuracy=0.1)
    >>> best.couplings >= best.start_couplings
    True
    """
    check_tolerance("accuracy", accuracy)
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    identity = {"command": "optimize", "case": case.to_dict(), "accuracy": accuracy}
    notes = input_notes(case, sizes_are_fixed=False)
    with running(ranks, identity, checkpoint, time_limit, progress, notes) as monitor:
        return optimize_case(case, accuracy, ranks, monitor)
