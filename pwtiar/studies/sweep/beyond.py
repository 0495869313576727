"""Where to look for a mode that is being followed, when the case's window may not hold it."""

import numpy as np

from pwtiar.case import Case
from pwtiar.fem.dtn import wavenumber
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.studies.sweep.solver import Region

FARTHEST = 0.3  # beyond the window, in Re n_eff and in Im n_eff
_SLACK = 0.05
_DEEPER = 0.15  # Im n_eff rises like a square root at a band edge, so no slope foretells it


def region_near(case: Case, last: Mode, aim: complex, spread: float) -> Region | None:
    """Round the mode and `aim`, in this case; None on the decaying sheet, and too far from the window."""
    guide = case.guide()
    window = SearchWindow.of(guide, case.window())
    if window.sheet != "outgoing":
        return None
    low, high, imag = (value / guide.omega for value in (window.low, window.high, window.depth))
    values, spread = np.array([last.n_eff, aim]), spread + _SLACK
    low, high = (
        max(low - FARTHEST, min(values.real) - spread),
        min(high + FARTHEST, max(values.real) + spread),
    )
    # A mode that falls to a half-space's index is cut off; the leaky one beyond is another.
    old = last._case.guide()
    for before, now in ((old.substrate, guide.substrate), (old.cover, guide.cover)):
        if (
            before is not None
            and now is not None
            and last.n_eff.real * old.omega > wavenumber(old, before).real
        ):
            low = max(low, float(wavenumber(guide, now).real / guide.omega))
    if low >= high:
        return None
    # Rounded, so that a restart on another machine asks for the same.
    bounds = (low, high, min(imag + FARTHEST, max(values.imag) + _DEEPER))
    return Region(*(round(float(bound), 9) for bound in bounds))


def region_between(first: Mode, second: Mode, slack: float = _SLACK) -> Region | None:
    """For a value between those of two modes of one branch; None on the decaying sheet."""
    if first._case.window().sheet != "outgoing":
        return None
    values = np.array([first.n_eff, second.n_eff])
    spread = slack + abs(first.n_eff - second.n_eff) / 2
    # Between two points outside a gap, Re n_eff strays about as far as Im n_eff rises.
    bounds = (min(values.real) - spread, max(values.real) + spread, max(values.imag) + _DEEPER + spread)
    return Region(*(round(float(bound), 9) for bound in bounds))
