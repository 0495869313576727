"""Checking one case against SLEPc."""

from collections.abc import Callable
from typing import Any

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import running
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import Options
from pwtiar.studies.crosscheck import Crosscheck, crosscheck_case


def crosscheck(
    case: CaseLike, *, progress: Callable[[str], None] | None = None, comm: Any = None, **keywords: Any
) -> Crosscheck:
    """Solve as `solve` does, with its keywords, and compare each mode with SLEPc's."""
    options, ranks = Options.of(**keywords), Comm.of(comm)
    case = shared_case(case, ranks)
    with running(ranks, {}, None, None, progress) as monitor:
        return crosscheck_case(case, options, ranks, monitor)
