"""What the user should know of a tuned design, or of a goal that was not met."""

from collections.abc import Sequence

import numpy as np

from pwtiar.problems.modes.result import Mode
from pwtiar.studies.sweep.point import TrackedMode
from pwtiar.studies.sweep.result import Alternative
from pwtiar.studies.sweep.stop_band import bragg_order, square, stopped
from pwtiar.studies.tune.goal import Goal, beam

NO_MAIN = (
    "No mode in the window is the main mode, so the first that meets the goal was taken; "
    "check that it is the one you mean, or choose with --mode."
)
_UNUSUAL = 1.5  # a group index so many times larger or smaller than its branch's usual one is the gap's doing
_FAINT = 0.1  # of the branch's usual radiation; a design then needs ten times the length
_MOST_LISTED = 4


def _radiated(mode: Mode) -> float:
    """The part of Im n_eff that the beam into the cover takes."""
    order = beam(mode)
    return mode.n_eff.imag * (1 - (mode.absorbed_fraction or 0)) * order.power_fraction if order else 0.0


def _at_band_edge(item: TrackedMode, branch: Sequence[TrackedMode]) -> bool:
    """Whether the backward wave shapes the mode: it is at a Bragg condition, or unusually slow or fast."""
    mode = item.mode
    offset = abs(square(item, bragg_order(item))) ** 0.5 / item.omega
    if stopped(item) or offset <= 2 * (mode.error_estimate or 0) + 1e-6:
        return bool(item.zone)
    usual = [other.mode.group_index for other in branch if other.mode.group_index and not stopped(other)]
    if not (item.zone and usual and mode.group_index is not None):
        return False
    return not 1 / _UNUSUAL < mode.group_index / float(np.median(usual)) < _UNUSUAL


def warnings(goal: Goal, item: TrackedMode, branch: Sequence[TrackedMode]) -> list[str]:
    """For a mode that meets the goal, given its branch over the scan."""
    notes = []
    if _at_band_edge(item, branch):
        cure = "Aim a few degrees away." if goal.name == "angle_deg" else "A sweep shows the gap."
        notes.append(
            "Warning: the tuned mode lies in a stop band or at a band edge, where the grating reflects it "
            f"and a small change of the design changes it greatly. {cure}"
        )
    usual = [loss for other in branch if (loss := _radiated(other.mode)) > 0]
    radiated = _radiated(item.mode)
    faint = item.mode.loss_is_bound or radiated <= _FAINT * float(np.median(usual or [0]))
    if goal.name == "angle_deg" and faint:
        elsewhere = f", against about {np.median(usual):.1e} elsewhere in the range" if usual else ""
        notes.append(
            "Warning: the tuned mode hardly radiates into the cover. Its beam takes "
            f"{max(radiated, item.mode.error_estimate or 0):.1e} of Im n_eff or less{elsewhere}."
        )
    return notes


def alternatives(name: str, others: Sequence[Alternative]) -> list[str]:
    """The other places at which the goal is met."""
    notes = []
    if again := [f"{other.value:.3g}" for other in others if other.same_branch]:
        notes.append(f"The same mode also meets the goal near {name} = {', '.join(again)}.")
    foreign = [other for other in others if not other.same_branch]
    if foreign:
        places = [f"{o.value:.3g} (n_eff about {o.n_eff.real:.2f})" for o in foreign[:_MOST_LISTED]]
        places += [f"and at {len(foreign) - _MOST_LISTED} more values"] * (len(foreign) > _MOST_LISTED)
        notes.append(
            f"Other modes meet the goal near {name} = {', '.join(places)}. To take one, --set {name} to that "
            "value, and give --mode the number that `solve` then shows for it."
        )
    return notes


def not_met(
    name: str,
    goal: Goal,
    ends: Sequence[tuple[float, float | None]],
    number: int | None,
    scan: int,
    any_mode: bool,
    own_mode: bool,
) -> str:
    """Why there is no value."""
    if not own_mode:
        what = f"Mode {number} is not" if any_mode else "No mode is"
        return f"{what} in the window at any of {scan} values of {name} in this range; widen the window."
    values = " and ".join(
        f"{'no value' if got is None else format(got, '.7g')} at {name} = {value:.10g}" for value, got in ends
    )
    return (
        f"The goal {goal.name} = {goal.value:g} is not reached in this range: {goal.name} has {values}. "
        "Widen or move the range."
    )
