"""Pictures of cases and results. Importing this package loads Matplotlib, so do it where it is used.

Each function returns the figure, and saves it if a path is given. Nothing is communicated, so one rank may
call alone, except that a field too large for one rank is evaluated by all.
"""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.nep.options import check_choice, check_count
from pwtiar.nep.split.result import NepResult
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.report.plots.canvas import Destination, check_path, write
from pwtiar.report.plots.convergence import draw_convergence
from pwtiar.report.plots.field import PARTS, draw_field
from pwtiar.report.plots.geometry import draw_geometry
from pwtiar.report.plots.spectrum import draw_eigenvalues, draw_spectrum
from pwtiar.report.plots.sweep import draw_curves, draw_map
from pwtiar.spelling import suggestion
from pwtiar.studies.sweep.result import Sweep

__all__ = ["KINDS", "PARTS", "checked_options", "plot_case", "plot_mode", "plot_result", "plot_sweep"]

_MOST_PERIODS = 200
KINDS = ("field", "geometry", "spectrum", "convergence")
_OPTIONS = {
    "field": ("periods", "part"),
    "geometry": ("periods",),
    "dispersion": ("branch",),
    "map": ("branch",),
}


def plot_case(case: Case, path: Destination = None, **options: Any) -> Figure:
    """The geometry. A case belongs to no group of ranks, so whoever calls writes."""
    given = checked_options("geometry", options)
    return _made(lambda: draw_geometry(case, **given), path, 0)


def plot_mode(mode: Mode, path: Destination = None, **options: Any) -> Figure:
    given = checked_options("field", options)
    return _made(lambda: draw_field(mode, **given), path, mode._rank)


def plot_result(
    result: Result | NepResult, path: Destination = None, kind: str = "field", **options: Any
) -> Figure:
    """The field is that of the first mode. A general problem has only a spectrum."""
    if isinstance(result, NepResult):
        check_choice("kind of plot", kind, ["spectrum"])
        checked_options(kind, options)
        return _made(lambda: draw_eigenvalues(result), path, result._comm.rank)
    check_choice("kind of plot", kind, KINDS)
    given = checked_options(kind, options)
    if kind == "field" and not result.modes:
        raise InputError(
            'this result has no mode, so no field; the kind "spectrum" shows where it was sought'
        )
    drawings = {
        "field": lambda: draw_field(result.modes[0], **given),
        "geometry": lambda: draw_geometry(result.case, **given),
        "spectrum": lambda: draw_spectrum(result),
        "convergence": lambda: draw_convergence(result),
    }
    return _made(drawings[kind], path, result._comm.rank)


def plot_sweep(sweep: Sweep, path: Destination = None, **options: Any) -> Figure:
    """Curves of all branches, or a map of the first; `branch` picks one by its place in `branches`."""
    kind = "map" if len(sweep.names) > 1 else "dispersion"
    branch, count = checked_options(kind, options).get("branch"), len(sweep.branches)
    if not count:
        raise InputError("this sweep found no mode, so there is nothing to draw; widen its search window")
    check_count("branch", branch, 0)
    if branch is not None and branch >= count:
        raise InputError(f"there is no branch {branch}; this sweep's are numbered from 0 to {count - 1}")
    if kind == "map":
        return _made(lambda: draw_map(sweep, branch or 0), path, sweep._comm.rank)
    numbers = range(count) if branch is None else [branch]
    return _made(lambda: draw_curves(sweep, numbers), path, sweep._comm.rank)


def checked_options(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """None stands for the default."""
    given = {name: value for name, value in options.items() if value is not None}
    known = _OPTIONS.get(kind, ())
    for name in sorted(given.keys() - known):
        hint = suggestion(name, known) if known else "it takes none"
        raise InputError(f"the {kind} plot has no option {name!r}; {hint}")
    check_count("periods", given.get("periods"), 1)
    if given.get("periods", 1) > _MOST_PERIODS:
        raise InputError(f"at most {_MOST_PERIODS} periods can be drawn; got {given['periods']}")
    check_choice("part", given.get("part", PARTS[0]), PARTS)
    return given


def _made(draw: Callable[[], Figure], path: Destination, rank: int) -> Figure:
    check_path(path)
    figure = draw()
    if path is not None and rank == 0:
        write(figure, path)
    return figure
