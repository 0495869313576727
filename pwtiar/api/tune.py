"""Finding the parameter that meets a goal."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pwtiar.api.calls import takes
from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import input_notes, running
from pwtiar.options import GuideOptions, RunOptions, SolverOptions, count_option
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.solve import options_for
from pwtiar.studies.points.vary import read_range
from pwtiar.studies.sweep.result import Tuned
from pwtiar.studies.tune.goal import Goal
from pwtiar.studies.tune.run import SCAN, tune_case


@dataclass(frozen=True)
class TuneCall(RunOptions, SolverOptions, GuideOptions):
    """The arguments of `tune`."""

    case: CaseLike
    vary: Mapping[str, Sequence[float] | str] | str | Sequence[str]
    goal: Mapping[str, float] | str | Sequence[str]
    mode: int | None = count_option("tune the mode of this number in the table of `solve`, not the main mode")


@takes(TuneCall)
def tune(call: TuneCall) -> Tuned:
    """Find the value of one name of the case at which a mode has a wanted angle or effective index.

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    vary : mapping or str
        The name and its range, as `{"period": (low, high)}` or `"period=0.6:0.7"`.
    goal : mapping or str
        `{"angle_deg": 10}`, for the strongest order into the cover, or `{"n_eff": 2.7}`.
    {options}

    Returns
    -------
    Tuned
        The `value` and its mode. If the range does not reach the goal, `value` is None, `converged` is false,
        and `ends` tells what the range does reach.

    Examples
    --------
    >>> tuned = pwtiar.tune("soi-coupler", {"period": (0.6, 0.66)}, {"angle_deg": 10}, accuracy=1e-2)
    >>> [round(order.angle_deg) for order in tuned.main.radiation if order.side == "cover"]
    [10]
    """
    ranks = Comm.of(call.comm)
    case = shared_case(call.case, ranks)
    options = options_for(call, case)
    scan = read_range(case, call.vary, SCAN)
    goal = Goal.read(scan.sample, call.goal)
    identity: dict[str, Any] = {
        "command": "tune",
        "case": case.to_dict(),
        "options": asdict(options),
        "vary": [*scan.names, scan.values[0], scan.values[-1]],
        "goal": [goal.name, goal.value],
        "mode": call.mode,
    }
    notes = input_notes(case, scan)
    with running(ranks, identity, call.checkpoint, call.time_limit, call.progress, notes) as monitor:
        return tune_case(scan, goal, call.mode, options, ranks, monitor)
