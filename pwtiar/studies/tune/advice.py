"""The notes of `tune`: what the user should know of a tuned design, or of a goal that was not met."""

from collections.abc import Sequence

import numpy as np

from pwtiar.problems.modes.result import Mode
from pwtiar.studies.sweep.point import TrackedMode
from pwtiar.studies.sweep.result import Alternative
from pwtiar.studies.sweep.stop_band import bragg_order, in_stop_band, q_squared
from pwtiar.studies.tune.goal import Goal, beam

NO_MAIN_MODE = (
    "No mode in the window is the main mode, so the first that meets the goal was taken; "
    "check that it is the one you mean, or choose with --mode."
)
_AT_BRAGG = 1e-6  # in n_eff; a mode so near a Bragg condition is at it, also if it has no error estimate
_UNUSUAL = 1.5  # a group index so many times larger or smaller than its branch's usual one is the gap's doing
_FAINT = 0.1  # of the branch's usual radiation; a design then needs ten times the length
_MOST_LISTED = 4  # places at which other modes meet the goal; the result holds them all


def _radiated(mode: Mode) -> float:
    """Return the part of Im n_eff that the beam into the cover takes."""
    order = beam(mode)
    if order is None:
        return 0.0
    return mode.n_eff.imag * (1 - (mode.absorbed_fraction or 0)) * order.power_fraction


def _is_at_band_edge(tuned: TrackedMode, branch: Sequence[TrackedMode]) -> bool:
    """Whether the backward wave shapes the mode: it is at a Bragg condition, or unusually slow or fast."""
    if not tuned.harmonic_spacing:
        return False
    mode = tuned.mode
    off_bragg = abs(q_squared(tuned, bragg_order(tuned))) ** 0.5 / tuned.omega
    if in_stop_band(tuned) or off_bragg <= 2 * (mode.error_estimate or 0) + _AT_BRAGG:
        return True
    usual = [other.mode.group_index for other in branch if other.mode.group_index and not in_stop_band(other)]
    if not usual or mode.group_index is None:
        return False
    return not 1 / _UNUSUAL < mode.group_index / float(np.median(usual)) < _UNUSUAL


def warnings(goal: Goal, tuned: TrackedMode, branch: Sequence[TrackedMode]) -> list[str]:
    """Return the warnings about a mode that meets the goal. `branch` holds its modes over the scan."""
    notes = []
    if _is_at_band_edge(tuned, branch):
        cure = "Aim a few degrees away." if goal.is_angle else "A sweep shows the gap."
        notes.append(
            "Warning: the tuned mode lies in a stop band or at a band edge, where the grating reflects it "
            f"and a small change of the design changes it greatly. {cure}"
        )
    radiating = [_radiated(other.mode) for other in branch if _radiated(other.mode) > 0]
    usual = float(np.median(radiating)) if radiating else 0.0
    radiated = _radiated(tuned.mode)
    if goal.is_angle and (tuned.mode.loss_is_bound or radiated <= _FAINT * usual):
        elsewhere = f", against about {usual:.1e} elsewhere in the range" if radiating else ""
        notes.append(
            "Warning: the tuned mode hardly radiates into the cover. Its beam takes "
            f"{max(radiated, tuned.mode.error_estimate or 0):.1e} of Im n_eff or less{elsewhere}."
        )
    return notes


def alternatives(name: str, others: Sequence[Alternative]) -> list[str]:
    """Return the notes on the other values of `name` at which the goal is met."""
    notes = []
    again = [f"{other.value:.3g}" for other in others if other.same_branch]
    if again:
        notes.append(f"The same mode also meets the goal near {name} = {', '.join(again)}.")
    foreign = [other for other in others if not other.same_branch]
    if foreign:
        places = [
            f"{other.value:.3g} (n_eff about {other.n_eff.real:.2f})" for other in foreign[:_MOST_LISTED]
        ]
        if len(foreign) > _MOST_LISTED:
            places.append(f"and at {len(foreign) - _MOST_LISTED} more values")
        notes.append(
            f"Other modes meet the goal near {name} = {', '.join(places)}. To take one, --set {name} to that "
            "value, and give --mode the number that `solve` then shows for it."
        )
    return notes


def not_in_window(name: str, n_values: int, missing_number: int | None) -> str:
    """Return the note for a scan that met no mode at all, or only lacks the mode of `missing_number`."""
    what = "No mode is" if missing_number is None else f"Mode {missing_number} is not"
    return f"{what} in the window at any of {n_values} values of {name} in this range; widen the window."


def not_reached(name: str, goal: Goal, ends: Sequence[tuple[float, float | None]]) -> str:
    """Return the note for a goal outside the range. `ends` holds each end and the goal's quantity there."""
    reached = " and ".join(
        f"{'no value' if quantity is None else format(quantity, '.7g')} at {name} = {value:.10g}"
        for value, quantity in ends
    )
    return (
        f"The goal {goal.name} = {goal.value:g} is not reached in this range: {goal.name} has {reached}. "
        "Widen or move the range."
    )
