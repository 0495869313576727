"""Following modes over a parameter."""

from dataclasses import asdict, dataclass

from pwtiar.api.calls import takes
from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import VaryLike, input_notes, running
from pwtiar.options import GuideOptions, RunOptions, SolverOptions
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.solve import options_for
from pwtiar.studies.points.vary import read_vary
from pwtiar.studies.sweep.result import Sweep
from pwtiar.studies.sweep.run import sweep_case


@dataclass(frozen=True)
class SweepCall(RunOptions, SolverOptions, GuideOptions):
    """The arguments of `sweep`."""

    case: CaseLike
    vary: VaryLike


@takes(SweepCall)
def sweep(call: SweepCall) -> Sweep:
    """Follow the modes over one name of the case, or map them over two.

    A point that cannot be solved is None in every branch, with a note.

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    vary : mapping or str
        The names and their values, as `{"period": values}` or `"period=0.5:0.7:21"`.
    {options}

    Returns
    -------
    Sweep
        The branches, and their stop bands.

    Examples
    --------
    >>> swept = pwtiar.sweep("soi-coupler", "period=0.62:0.64:2", accuracy=1e-2)
    >>> [mode.kind for mode in swept.main]
    ['leaky', 'leaky']
    """
    ranks = Comm.of(call.comm)
    case = shared_case(call.case, ranks)
    options = options_for(call, case)
    values = read_vary(case, call.vary)
    identity = {
        "command": "sweep",
        "case": case.to_dict(),
        "options": asdict(options),
        "vary": values.identity,
    }
    notes = input_notes(case, values)
    with running(ranks, identity, call.checkpoint, call.time_limit, call.progress, notes) as monitor:
        return sweep_case(values, options, ranks, monitor)
