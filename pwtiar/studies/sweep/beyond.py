"""Where to look for a mode that is being followed, when the case's window may not hold it."""

import numpy as np

from pwtiar.case import Case
from pwtiar.studies.sweep.point import Region, TrackedMode

FARTHEST = 0.3  # beyond the window, in Re n_eff and in Im n_eff: a window says what the user cares for
_SLACK = 0.05  # round a foretold n_eff, for the bend of its branch
_DEEPER = 0.15  # Im n_eff rises like a square root at a band edge, so no slope foretells it


def half_space_indices(case: Case) -> list[float | None]:
    """Of the substrate and the cover; None for a perfect conductor."""
    guide = case.guide()
    return [
        None if side is None else float(np.sqrt(complex(side)).real)
        for side in (guide.substrate, guide.cover)
    ]


def region_near(case: Case, window: Region, last: TrackedMode, aim: complex, spread: float) -> Region | None:
    """Round a branch's last mode and `aim`, in the case at its next point; None too far from the window."""
    values, spread = np.array([last.mode.n_eff, aim]), spread + _SLACK
    low = max(window.low - FARTHEST, min(values.real) - spread)
    high = min(window.high + FARTHEST, max(values.real) + spread)
    # A mode that falls to a half-space's index is cut off; the leaky one beyond is another.
    for before, now in zip(half_space_indices(last.case), half_space_indices(case), strict=True):
        if before is not None and now is not None and last.mode.n_eff.real > before:
            low = max(low, now)
    depth = min(window.max_imag + FARTHEST, max(values.imag) + _DEEPER)
    return Region.rounded(low, high, depth) if low < high else None


def region_between(first: TrackedMode, second: TrackedMode, slack: float = _SLACK) -> Region | None:
    """For a value between those of two modes of one branch; None on the decaying sheet."""
    if first.case.window().sheet != "outgoing":
        return None
    values = np.array([first.mode.n_eff, second.mode.n_eff])
    spread = slack + abs(values[0] - values[1]) / 2
    # Between two points outside a gap, Re n_eff strays about as far as Im n_eff rises.
    depth = max(values.imag) + _DEEPER + spread
    return Region.rounded(min(values.real) - spread, max(values.real) + spread, depth)
