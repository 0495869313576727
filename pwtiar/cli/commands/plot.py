"""Draw a saved result, or a case. A case is solved first for any kind but its geometry."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from pwtiar.api.results import load_result
from pwtiar.api.solve import solve
from pwtiar.api.views import view_of
from pwtiar.case import Case
from pwtiar.case.schema import COMMAND_TABLES
from pwtiar.cli.arguments import case_of
from pwtiar.cli.report import Progress
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.report.plots.canvas import PARTS, check_path, checked_options, write

_HDF5_SIGNATURE = b"\x89HDF"
_OPTIONS = ("periods", "part")
_CASE_KINDS = ("geometry", "field", "pattern", "spectrum", "convergence")
_WITHOUT_MODES = ("geometry", "spectrum", "convergence")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(tables=(), tables_read=("search", *COMMAND_TABLES))
    add = parser.add_argument
    add("case", metavar="RESULT_OR_CASE", help="an .h5 file from --output, a case file, or a packaged case")
    add("--kind", help=f"what to draw, such as {', '.join(_CASE_KINDS)} (what suits the file)")
    add("--mode", type=int, metavar="N", help="the mode, or a sweep's branch, as numbered in its table")
    add("--periods", type=int, metavar="N", help="how many periods of the field or the geometry to show")
    add("--part", choices=PARTS, help="of the field (real)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change the case; repeatable")
    add("--output", action="append", metavar="FILE", help=".png, .svg or .pdf (NAME-KIND.png); repeatable")


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    for path in arguments.output or ():
        comm.decide(partial(check_path, path))
    if not comm.decide(lambda: _is_result(Path(arguments.case))):
        return _plot(case_of(arguments, comm), arguments, comm)
    if arguments.set:
        raise InputError(f"--set changes a case, but {arguments.case} is a finished result; solve it again")
    return int(comm.decide(lambda: _plot(load_result(arguments.case), arguments, Comm())))


def _plot(subject: Any, arguments: argparse.Namespace, comm: Comm) -> int:
    """Collective. Draw a case or a result into each file, and return the exit code."""
    kind = _kind(subject, arguments)
    code = 0
    options = checked_options(kind, {name: getattr(arguments, name) for name in _OPTIONS}, *_OPTIONS)
    if isinstance(subject, Case) and kind != "geometry":
        progress = Progress()
        try:
            subject = solve(subject, progress=progress, comm=comm)
        finally:
            progress.clear()
        comm.decide(lambda: print(subject, flush=True))
        code = 0 if subject.converged else 3
    if kind == "geometry":
        figure = (subject if isinstance(subject, Case) else subject.case).plot(**options)
    else:
        figure = view_of(subject).figure(kind, arguments.mode, **options)
    suffix = "" if arguments.mode is None else f"-{arguments.mode}"
    for file in arguments.output or [f"{Path(arguments.case).stem}-{kind}{suffix}.png"]:
        comm.decide(partial(write, figure, file))
        comm.decide(partial(print, f"wrote {file}", flush=True))
    return code


def _is_result(path: Path) -> bool:
    if path.suffix.lower() in (".csv", ".json"):
        raise InputError(f"cannot draw {path}, which holds neither case nor fields; use --output FILE.h5")
    try:
        if path.is_file():
            with open(path, "rb") as file:
                if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                    return True
    except OSError:
        pass  # whoever reads it will say what is wrong
    return path.suffix.lower() in (".h5", ".hdf5")


def _kind(subject: Any, arguments: argparse.Namespace) -> str:
    """Return the kind of plot. The default is the subject's first; a mode or a part asks for the field."""
    what, kinds = (
        ("a case", _CASE_KINDS)
        if isinstance(subject, Case)
        else ("this result", view_of(subject).plot_kinds())
    )
    of_field = "field" in kinds and (arguments.mode is not None or arguments.part is not None)
    kind = arguments.kind or ("field" if of_field else kinds[0])
    if kind not in kinds:
        raise InputError(f"{what} has no {kind} plot; choose --kind from {', '.join(kinds)}")
    if arguments.mode is not None and kind in _WITHOUT_MODES:
        raise InputError(f"--mode has no meaning for the {kind} plot; leave it out")
    return str(kind)
