"""Checking one case against SLEPc."""

from collections.abc import Callable
from typing import Any

from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.modes import Mode, Result
from pwtiar.api.public import publish
from pwtiar.api.running import running
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.options import Options
from pwtiar.report.crosscheck import crosscheck_page
from pwtiar.report.page import Page
from pwtiar.studies import crosscheck as records


class Crosscheck(records.Crosscheck, Result):
    """The modes, each beside SLEPc's root."""

    case: Case
    modes: tuple[Mode, ...]

    def _page(self) -> Page:
        return crosscheck_page(self)


def crosscheck(
    case: CaseLike, *, progress: Callable[[str], None] | None = None, comm: Any = None, **keywords: Any
) -> Crosscheck:
    """Solve as `solve` does, with its keywords, and compare each mode with SLEPc's."""
    options, ranks = Options.of(**keywords), Comm.of(comm)
    case = shared_case(case, ranks)
    with running(ranks, {}, None, None, progress) as monitor:
        return publish(records.crosscheck_case(case, options, ranks, monitor))
