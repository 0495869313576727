"""Checking one case against SLEPc."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from pwtiar.api.calls import takes
from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import input_notes, running
from pwtiar.options import ExperimentOptions, GuideOptions, SolverOptions
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.solve import options_for
from pwtiar.studies.crosscheck import Crosscheck, crosscheck_case


@dataclass(frozen=True)
class CrosscheckCall(ExperimentOptions, SolverOptions, GuideOptions):
    """The arguments of `crosscheck`, which takes no checkpoint."""

    case: CaseLike
    _: KW_ONLY
    progress: Callable[[str], None] | None = None
    comm: Any = None


@takes(CrosscheckCall)
def crosscheck(call: CrosscheckCall) -> Crosscheck:
    """Solve as `solve` does, with its keywords, and compare each mode with SLEPc's."""
    ranks = Comm.of(call.comm)
    case = shared_case(call.case, ranks)
    options = options_for(call, case)
    with running(ranks, {}, None, None, call.progress, input_notes(case)) as monitor:
        return crosscheck_case(case, options, ranks, monitor)
