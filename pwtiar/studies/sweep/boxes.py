"""Where to look for a mode that is being followed, if the case's window may miss it or is too large.

Each function returns a rectangle in the plane of n_eff, or None where there is none to search. A window on
the decaying sheet is not such a rectangle, so there the case's own window is searched.
"""

import numpy as np

from pwtiar.case import Case
from pwtiar.studies.sweep.point import IndexBox, TrackedMode

FARTHEST = 0.3  # beyond the window, in Re n_eff and in Im n_eff: a window says what the user cares for
_SLACK = 0.05  # round an extrapolated n_eff, for the bend of its branch
_CLOSE_SLACK = 0.02  # round an n_eff that is known well: a small box is searched much sooner
_EXTRA_DEPTH = 0.15  # Im n_eff rises like a square root at a band edge, so no slope predicts it


def half_space_indices(case: Case) -> list[float | None]:
    """Return the real indices of the substrate and the cover, with None for a perfect conductor."""
    guide = case.guide()
    return [
        None if permittivity is None else float(np.sqrt(complex(permittivity)).real)
        for permittivity in (guide.substrate, guide.cover)
    ]


def box_ahead(
    case: Case, window: IndexBox, last: TrackedMode, predicted: complex, spread: float
) -> IndexBox | None:
    """Return a box for the next point of a branch, or None if that lies too far from the `window`.

    `case` is the case at that point. The box holds the `last` mode of the branch and the `predicted` n_eff,
    with `spread` to spare on either side.
    """
    values = np.array([last.mode.n_eff, predicted])
    margin = spread + _SLACK
    low = max(window.low - FARTHEST, min(values.real) - margin)
    high = min(window.high + FARTHEST, max(values.real) + margin)
    # A mode that falls to a half-space's index is cut off; the leaky one beyond is another mode.
    for before, now in zip(half_space_indices(last.case), half_space_indices(case), strict=True):
        if before is not None and now is not None and last.mode.n_eff.real > before:
            low = max(low, now)
    depth = min(window.max_imag + FARTHEST, max(values.imag) + _EXTRA_DEPTH)
    return IndexBox.rounded(low, high, depth) if low < high else None


def box_between(first: TrackedMode, second: TrackedMode, slack: float = _SLACK) -> IndexBox | None:
    """Return a box for a point that lies between those of two modes of one branch."""
    if first.case.window().sheet != "outgoing":
        return None
    values = np.array([first.mode.n_eff, second.mode.n_eff])
    margin = slack + abs(values[0] - values[1]) / 2
    # Between two points outside a gap, Re n_eff strays about as far as Im n_eff rises.
    depth = max(values.imag) + _EXTRA_DEPTH + margin
    return IndexBox.rounded(min(values.real) - margin, max(values.real) + margin, depth)


def box_round(like: TrackedMode, n_eff: complex, slack: float = 0.0) -> IndexBox | None:
    """Return a small box for a mode of the same branch as `like`, whose `n_eff` is predicted well."""
    if like.case.window().sheet != "outgoing":
        return None
    margin = slack + _CLOSE_SLACK
    return IndexBox.rounded(n_eff.real - margin, n_eff.real + margin, max(n_eff.imag, 0) + margin)
