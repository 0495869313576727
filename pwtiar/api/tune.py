"""Finding the parameter that meets a goal."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pwtiar.api.calls import takes
from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.modes import Mode, Result
from pwtiar.api.public import publish
from pwtiar.api.running import running
from pwtiar.io.atomic import PathLike
from pwtiar.options import GuideOptions, RunOptions, SolverOptions, count_option
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.solve import options_for
from pwtiar.report.page import Page
from pwtiar.report.sweep import tuned_page
from pwtiar.studies.points.vary import read_range
from pwtiar.studies.sweep import result as records
from pwtiar.studies.tune.goal import Goal
from pwtiar.studies.tune.run import SCAN, tune_case


class Tuned(records.Tuned, Result):
    """The mode that meets the goal, in the tuned `case`. If none does, the one that came nearest."""

    case: Case
    modes: tuple[Mode, ...]

    def _page(self) -> Page:
        return tuned_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.sweep import save_tuned

        save_tuned(self, path)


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

    If the range does not reach the goal, `value` is None, `converged` is false, and `ends` tells what it does
    reach. `others` lists where else the goal is met.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a packaged case.
    vary
        The name and its range, as `{"period": (low, high)}` or `"period=0.6:0.7"`.
    goal
        `{"angle_deg": 10}`, for the strongest order into the cover, or `{"n_eff": 2.7}`.
    {options}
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
    with running(ranks, identity, call.checkpoint, call.time_limit, call.progress, case.notes) as monitor:
        return publish(tune_case(scan, goal, call.mode, options, ranks, monitor))
