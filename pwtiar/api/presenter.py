"""Prints, draws and saves cases and results. This module is the `Presenter` that their methods call.

What differs between the kinds of result is in their `views`.
"""

import json
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from pwtiar.api.views import kind_of, view_of
from pwtiar.io.atomic import PathLike, replacing
from pwtiar.io.results.output import HDF5, PICTURES, check_output
from pwtiar.options import check_choice
from pwtiar.report.page import page_html, page_text
from pwtiar.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pwtiar.case import Case
    from pwtiar.problems.modes.result import Mode
    from pwtiar.problems.resonances.result import Resonance


def text(result: Run) -> str:
    return page_text(view_of(result).page())


def html(result: Run) -> str:
    return page_html(view_of(result).page())


def save(result: Run, path: PathLike) -> None:
    """Collective. Write what the suffix of the path asks for."""
    view = view_of(result)
    comm = result._comm
    suffix = check_output(path, comm, view.suffixes)
    if suffix in HDF5:
        from pwtiar.io.results.store import write_result

        write_result(path, kind_of(result), view.to_tree(), comm)
    elif suffix == ".csv":
        from pwtiar.io.results.csv_table import write_csv

        write_csv(path, view.table(), comm)
    elif suffix == ".json":
        document = json.dumps(result.to_dict(), allow_nan=False, indent=1) + "\n"
        comm.decide(lambda: _write_text(path, document))
    elif suffix in PICTURES:
        from pwtiar.report.plots.canvas import write

        figure = view.figure(view.plot_kinds()[0], None)
        comm.decide(lambda: write(figure, path))
    else:
        view.export(path, suffix)


def _write_text(path: PathLike, contents: str) -> None:
    with replacing(path) as file:
        file.write(contents.encode())


def plot_result(result: Any, path: PathLike | None, kind: str | None, options: Mapping[str, Any]) -> "Figure":
    from pwtiar.report.plots.canvas import made

    view = view_of(result)
    kind = kind or view.plot_kinds()[0]
    check_choice("kind of plot", kind, view.plot_kinds())
    draw = result.case.plot if kind == "geometry" else partial(view.figure, kind, None)
    return made(lambda: draw(**options), path, result._comm.rank)


def plot_case(case: "Case", path: PathLike | None, options: Mapping[str, Any]) -> "Figure":
    from pwtiar.report.plots import geometry

    return geometry.plot_case(case, path, **options)


def plot_mode(mode: "Mode", path: PathLike | None, options: Mapping[str, Any]) -> "Figure":
    from pwtiar.report.plots.canvas import checked_options, made
    from pwtiar.report.plots.field import draw_field

    given = checked_options("field", dict(options), "periods", "part")
    return made(lambda: draw_field(mode, **given), path, mode._rank)


def plot_resonance(mode: "Resonance", path: PathLike | None, options: Mapping[str, Any]) -> "Figure":
    from pwtiar.report.plots.canvas import checked_options, made
    from pwtiar.report.plots.resonances import draw_resonance

    given = checked_options("field", dict(options), "periods", "part")
    return made(lambda: draw_resonance(mode, **given), path, mode._rank)
