"""Solving one case."""

from dataclasses import asdict, dataclass

from pwtiar.api.calls import takes
from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import check_resumable, input_notes, running
from pwtiar.options import ExperimentOptions, GuideOptions, RunOptions, SolverOptions
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.result import Result
from pwtiar.problems.modes.solve import options_for, solve_case


@dataclass(frozen=True)
class SolveCall(RunOptions, ExperimentOptions, SolverOptions, GuideOptions):
    """The arguments of `solve`."""

    case: CaseLike


@takes(SolveCall)
def solve(call: SolveCall) -> Result:
    """Find the modes in the case's search window. The keywords are the command line's options.

    Without `nx` and `nz`, fitted elements are refined until n_eff is within `accuracy`.

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    {options}

    Returns
    -------
    Result
        The modes. A run that falls short returns too, with `converged` false.

    Examples
    --------
    >>> result = pwtiar.solve("soi-coupler", accuracy=1e-3)
    >>> round(result.main.n_eff.real, 2)
    2.69
    """
    check_resumable(call.method, call.checkpoint)
    ranks = Comm.of(call.comm)
    case = shared_case(call.case, ranks)
    options = options_for(call, case)
    identity = {"command": "solve", "case": case.to_dict(), "options": asdict(options)}
    notes = input_notes(case)
    if options.grid is not None and call.accuracy is not None:
        notes.append(
            "The uniform grid is not refined, so the accuracy has no effect; raise nx for a smaller error."
        )
    with running(ranks, identity, call.checkpoint, call.time_limit, call.progress, notes) as monitor:
        return solve_case(case, options, ranks, monitor)
