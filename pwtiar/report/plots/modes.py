"""The kinds of picture of a solve's result."""

from typing import Any

from matplotlib.figure import Figure

from pwtiar.errors import InputError
from pwtiar.options import check_choice
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.report.plots.canvas import Destination, checked_options, made
from pwtiar.report.plots.convergence import draw_convergence
from pwtiar.report.plots.field import draw_field
from pwtiar.report.plots.geometry import plot_case
from pwtiar.report.plots.spectrum import draw_spectrum

KINDS = ("field", "geometry", "spectrum", "convergence")


def plot_mode(mode: Mode, path: Destination = None, **options: Any) -> Figure:
    given = checked_options("field", options, "periods", "part")
    return made(lambda: draw_field(mode, **given), path, mode._rank)


def plot_result(result: Result, path: Destination = None, kind: str = "field", **options: Any) -> Figure:
    """The field is that of the main mode, or without one of the first."""
    check_choice("kind of plot", kind, KINDS)
    if kind == "field":
        if not result.modes:
            raise InputError(
                'this result has no mode, so no field; the kind "spectrum" shows where it was sought'
            )
        return plot_mode(result.main or result.modes[0], path, **options)
    if kind == "geometry":
        return made(lambda: plot_case(result.case, **options), path, result._comm.rank)
    checked_options(kind, options)
    draw = draw_spectrum if kind == "spectrum" else draw_convergence
    return made(lambda: draw(result), path, result._comm.rank)
