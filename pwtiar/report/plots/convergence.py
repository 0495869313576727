"""How a solve's errors fell: with the mesh, and with the Arnoldi steps."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.problems.modes.result import Result
from pwtiar.report.page import flagged
from pwtiar.report.plots.canvas import Picture, title_of


def _column(records: list[dict[str, Any]], key: str) -> Array:
    """Return one key of all records, with NaN for what is unknown or has no logarithm."""
    values = np.array([record.get(key) for record in records], float)
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def draw_convergence(result: Result) -> Picture:
    """Draw a panel for the levels of the mesh and one for the Arnoldi steps, as far as they were recorded."""
    levels, steps = (result._history.get(key, []) for key in ("levels", "steps"))
    panels = [
        (draw, records)
        for draw, records in ((_draw_levels, levels), (_draw_steps, steps))
        if any(np.isfinite(_column(records, key)).any() for key in ("error", "coverage"))
    ]
    if not panels:
        raise InputError(
            "this result has no record of its convergence: a run with --steps, or one by nonlinear "
            "Arnoldi alone, keeps none. Draw the field or the spectrum instead"
        )
    figure = Picture(3 + 3.4 * len(panels), 4.2, flagged(title_of(result.case), result.converged, "\n"))
    for axes, (draw, records) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        draw(axes, records)
        axes.grid(color="0.9")
    return figure


def _draw_levels(axes: Any, records: list[dict[str, Any]]) -> None:
    unknowns = _column(records, "unknowns")
    errors = _column(records, "error")
    known = np.isfinite(errors)
    axes.loglog(unknowns[known], errors[known], "o-")
    axes.set_xticks(unknowns[known], [f"{count:,.0f}" for count in unknowns[known]])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="unknowns", ylabel=r"estimated error of $n_\mathrm{eff}$, worst mode")
    axes.set_title("refinement of the mesh", fontsize="medium")


def _draw_steps(axes: Any, records: list[dict[str, Any]]) -> None:
    steps = _column(records, "steps")
    # Each interval between light lines counts its own steps; lay them end to end, with a break between.
    starts = np.flatnonzero(np.diff(steps) <= 0) + 1
    for start in starts:
        steps[start:] += steps[start - 1] - (steps[start] - records[start]["steps"])
    searched = np.isfinite(_column(records, "coverage")).any()  # or else each mode had a shift of its own
    error = r"estimated error of $\gamma$, worst mode" if searched else r"change of $\gamma$, mode after mode"
    curves = {"coverage": "residual over the window", "error": error}
    for key, label in curves.items():
        values = _column(records, key)
        if np.isfinite(values).any():
            x = np.insert(steps, starts, np.nan)
            y = np.insert(values, starts, np.nan)
            axes.semilogy(x, y, "o-", markersize=4, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Arnoldi step", ylabel="residual or error")
    axes.set_title("search for the modes" if searched else "steps from the fitted modes", fontsize="medium")
    axes.legend(fontsize="small")
