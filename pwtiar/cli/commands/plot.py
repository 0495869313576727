"""Draw a saved result, or a case. A case is solved first for any kind but its geometry."""

import argparse
from pathlib import Path
from typing import Any

from pwtiar.api.results import load_result
from pwtiar.api.solve import solve
from pwtiar.case import Case
from pwtiar.cli.arguments import case_of
from pwtiar.cli.report import Progress
from pwtiar.errors import InputError
from pwtiar.nep.split.result import NepResult
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.result import Result
from pwtiar.report import plots
from pwtiar.report.plots.canvas import check_path, write
from pwtiar.studies.sweep.result import Sweep

_HDF5_SIGNATURE = b"\x89HDF"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="RESULT_OR_CASE", help="an .h5 file from --output, a case file, or a packaged case")
    add("--kind", choices=(*plots.KINDS, "dispersion", "map"), help="what to draw (what suits the file)")
    add("--mode", type=int, metavar="N", help="the mode, or a sweep's branch, as numbered in its table")
    add("--periods", type=int, metavar="N", help="how many periods of the field or the geometry to show")
    add("--part", choices=plots.PARTS, help="of the field (real)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change the case; repeatable")
    add("--output", metavar="FILE", help=".png, .svg or .pdf (NAME-KIND.png in this folder)")


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    comm.decide(lambda: check_path(arguments.output))
    if not comm.decide(lambda: _is_result(Path(arguments.case))):
        return _plot(case_of(arguments, comm), arguments, comm)
    if arguments.set:
        raise InputError(f"--set changes a case, but {arguments.case} is a finished result; solve it again")
    return int(comm.decide(lambda: _plot(load_result(arguments.case), arguments, Comm())))


def _plot(subject: Any, arguments: argparse.Namespace, comm: Comm) -> int:
    """Collective."""
    kind, options = _kind(subject, arguments), {"periods": arguments.periods, "part": arguments.part}
    plots.checked_options(kind, options)
    code = 0
    if isinstance(subject, Case) and kind != "geometry":
        progress = Progress()
        try:
            subject = solve(subject, progress=progress, comm=comm)
        finally:
            progress.clear()
        comm.decide(lambda: print(subject, flush=True))
        code = 0 if subject.converged else 3
    figure = _draw(subject, kind, arguments.mode, options)
    suffix = "" if arguments.mode is None else f"-{arguments.mode}"
    file = arguments.output or f"{Path(arguments.case).stem}-{kind}{suffix}.png"
    comm.decide(lambda: write(figure, file))
    comm.decide(lambda: print(f"wrote {file}", flush=True))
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
    """The first kind that the subject has is its default."""
    if isinstance(subject, Sweep):
        what, kinds = "this sweep", ["map" if len(subject.names) > 1 else "dispersion", "geometry"]
    elif isinstance(subject, NepResult):
        what, kinds = "a general problem's result", ["spectrum"]
    else:
        what, kinds = "a case" if isinstance(subject, Case) else "a solve's result", list(plots.KINDS)
        if arguments.mode is None and arguments.part is None:
            usual = "geometry" if isinstance(subject, Case) else "field" if subject.modes else "spectrum"
            kinds.sort(key=lambda kind: kind != usual)
    kind = arguments.kind or kinds[0]
    if kind not in kinds:
        raise InputError(f"{what} has no {kind} plot; choose --kind from {', '.join(kinds)}")
    if arguments.mode is not None and kind not in ("field", "dispersion", "map"):
        raise InputError(f"--mode has no meaning for the {kind} plot; leave it out")
    return kind


def _draw(subject: Any, kind: str, number: int | None, options: dict[str, Any]) -> Any:
    if kind == "geometry":
        return plots.plot_case(subject if isinstance(subject, Case) else subject.case, **options)
    if isinstance(subject, Sweep):
        return plots.plot_sweep(subject, branch=_place(number, len(subject.branches), "branch"))
    if isinstance(subject, Result) and number is not None:
        return plots.plot_mode(subject.modes[_place(number, len(subject.modes), "mode") or 0], **options)
    return plots.plot_result(subject, kind=kind, **options)


def _place(number: int | None, count: int, name: str) -> int | None:
    if number is not None and not 1 <= number <= count:
        there = f"they are numbered from 1 to {count}" if count else "none was found"
        raise InputError(f"there is no {name} {number}; {there}")
    return None if number is None else number - 1
