"""Run or gather a strong or weak scaling study, and model it for 64 to 1,024 ranks."""

import argparse
import json
import os
import shlex
import signal
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pwtiar.cluster import spatial_model
from pwtiar.cluster.figures import FORMATS, plot_study
from pwtiar.cluster.launcher import Launcher
from pwtiar.cluster.model import Forecast, Network, forecast
from pwtiar.cluster.runs import ScalingSeries, gather
from pwtiar.cluster.study import Study, launch
from pwtiar.errors import InputError
from pwtiar.io.case_file import read_case
from pwtiar.options import GuideOptions, SolverOptions, declarations
from pwtiar.parallel import runtime
from pwtiar.spelling import printable

_NX = 320  # the grid of the paper's benchmark
_SOLVERS = declarations(SolverOptions)["linear_solver"].choices or ()
_STARTS = declarations(GuideOptions)["start"].choices or ()


def _count(text: str) -> int:
    if not (text.strip().isdecimal() and 0 < int(text) < 10**7):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 9999999")
    return int(text)


def _counts(text: str) -> list[int]:
    return [_count(part) for part in text.split(",")]


def _size(text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    if not (name.isidentifier() and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a parameter with its value, such as periods=16")
    return name, _count(value)


def _list_of(choices: Sequence[str]) -> Callable[[str], list[str]]:
    """Return a reader of some of the choices, with commas between them."""

    def read(text: str) -> list[str]:
        if not set(text.split(",")) <= set(choices):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list of {', '.join(choices)}")
        return list(dict.fromkeys(text.split(",")))

    return read


def configure(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", required=True, metavar="strong|weak|report")
    for kind, purpose in [
        ("strong", "one grid on more and more ranks"),
        ("weak", "grids that grow with them"),
    ]:
        add = studies.add_parser(kind, help=purpose, description=purpose).add_argument
        add("case", nargs="?", default="tausch", help="a file or a packaged case (default: tausch)")
        add("--nx", type=_count, help=f"the grid of a 2-D case; if weak, on the most ranks (default: {_NX})")
        add("--nz", type=_count, help="(default: nx + 1)")
        add(
            "--size",
            type=_size,
            metavar="NAME=N",
            help="a parameter that sizes a 3-D case, as --nx does a grid",
        )
        add("--ranks", type=_counts, default=[1, 2], help="numbers of ranks (default: 1,2)")
        add("--linear-solver", type=_list_of(_SOLVERS), help="one or more (default: mumps; in 3-D auto)")
        add("--start", type=_list_of(_STARTS), default="fitted", help="fitted (the default), cold, or both")
        add("--options", default="", help="more arguments of solve, as in --options='--steps 40'")
        add("--launcher", help="what starts the ranks (default: PWTIAR_LAUNCHER, or mpiexec)")
        add("--directory", type=Path, default=Path("results/scaling"), help="keeps the runs, to resume from")
    add = studies.add_parser("report", help="gather finished runs").add_argument
    add("paths", nargs="+", type=Path, metavar="PATH", help="files of solve --json, or folders of them")
    add("--cores", type=_count, help="mark runs on more ranks as oversubscribed, if they do not say")
    for study in studies.choices.values():
        add = study.add_argument
        add("--json", action="store_true", help="print one JSON document in place of the tables")
        add("--plot", type=Path, metavar="FILE", help="draw the study, as PNG, SVG or PDF")
        add("--model-nx", type=_count, metavar="NX", help="model a finer grid than the one measured")
        add("--latency", type=float, default=Network.latency, help="the model's seconds a message")
        add("--bandwidth", type=float, default=Network.bandwidth, help="the model's bytes a second and rank")


def run(arguments: argparse.Namespace) -> int:
    if runtime.is_launched():
        raise InputError("scaling starts its own ranks; run it without -n, mpiexec or srun, and give --ranks")
    network = Network(arguments.latency, arguments.bandwidth)
    plot = arguments.plot
    if plot and plot.suffix.lower() not in FORMATS:
        raise InputError(f"--plot {plot} must end in {', '.join(FORMATS)}")
    if plot and plot.parent != vars(arguments).get("directory") and not os.access(plot.parent, os.W_OK):
        raise InputError(f"cannot write {plot}: its folder is missing or not writable")
    files, failures = (arguments.paths, []) if arguments.study == "report" else _launch(arguments)
    study = [
        (series, forecast(series, network, arguments.model_nx) or spatial_model.forecast(series, network))
        for series in gather(files, vars(arguments).get("cores"))
    ]
    if arguments.json:
        print(json.dumps({"format": 1, "series": [_document(*pair) for pair in study], "failed": failures}))
    else:
        print("\n\n".join(f"{_measured(series)}\n\n{_modelled(model)}" for series, model in study))
    for failure in failures:
        print(failure, file=sys.stderr)
    if plot:
        plot_study(study, plot)
    return 1 if failures else 0


def _launch(arguments: argparse.Namespace) -> tuple[list[Path], list[str]]:
    """Make the study's runs. Return their files, and a line for each that failed."""
    try:
        options = shlex.split(arguments.options)
    except ValueError as error:
        raise InputError(f"cannot read --options: {error}") from None
    grid = _grid(arguments)
    study = Study(
        kind=arguments.study,
        case=arguments.case,
        grid=grid,
        ranks=arguments.ranks,
        solvers=arguments.linear_solver or ["mumps" if grid else "auto"],
        options=options,
        starts=arguments.start,
        size=arguments.size,
    )
    # By default SIGTERM would end this process alone, and leave the ranks running.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    launcher = Launcher.find(arguments.launcher)
    return launch(study, launcher, arguments.directory, lambda text: print(text, file=sys.stderr, flush=True))


def _grid(arguments: argparse.Namespace) -> tuple[int, int] | None:
    """Return nx and nz, or None for a three-dimensional case, which has only fitted elements."""
    try:
        three_dimensional = read_case(arguments.case).three_dimensional
    except InputError:  # --options may mend the case; if not, the first run says what is wrong
        three_dimensional = False
    if not three_dimensional:
        if arguments.size:
            raise InputError(
                f"--size is for a three-dimensional case; give the grid of {arguments.case} by --nx"
            )
        nx = arguments.nx or _NX
        return nx, arguments.nz or nx + 1
    cannot_grow = arguments.study == "weak" and not arguments.size
    if arguments.nx or arguments.nz or cannot_grow or "cold" in arguments.start:
        raise InputError(
            f"{arguments.case} is three-dimensional, so it has no grid to set, grow or start cold; choose "
            "its mesh with --options='--level 4', and name a parameter that grows, as w1-supercell does with "
            "--size periods=8"
        )
    return None


def _document(series: ScalingSeries, model: Forecast | None) -> dict[str, Any]:
    runs = [{**asdict(run), "efficiency": series.efficiency(run)} for run in series.runs]
    return {"kind": series.kind, "title": series.title, "runs": runs, "model": model and asdict(model)}


def _table(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Return the lines of a table with its columns set right, from rows that map headings to cells."""
    columns = [[name, *(str(row[name]) for row in rows)] for name in rows[0]]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(line) for line in zip(*padded, strict=True)]


def _measured(series: ScalingSeries) -> str:
    """Return the tables of a series, with a legend of the marks that they use."""
    summary = []
    phases = []
    for run in series.runs:
        ranks = str(run.ranks) + {True: "*", None: "?", False: " "}[run.oversubscribed]
        reductions, broadcasts, size = run.communication.values()
        summary.append(
            {
                "ranks": ranks,
                "unknowns": f"{run.n:,}",
                "steps": f"{run.steps}{' ' if run.converged else '!'}",
                "seconds": f"{run.total:.2f}",
                "efficiency": f"{series.efficiency(run):.0%}",
                "MB/rank": f"{run.largest_rank_memory_mb:.0f}",
                "reductions/step": f"{reductions:.1f}" if reductions else "-",
                "broadcasts/step": f"{broadcasts:.1f}" if reductions else "-",
                "kB/step": f"{size / 1e3:.0f}" if reductions else "-",
            }
        )
        phases.append(
            {"ranks": ranks}
            | {printable(name): f"{run.seconds.get(name, 0):.2f}" for name in series.phases()}
        )
    marks = "".join(row["ranks"] + row["steps"] + row["kB/step"] for row in summary)
    legend = {
        "*": "oversubscribed: more ranks than cores, so the time says nothing of scaling",
        "?": "not known to have had a core for each rank; --cores says how many there were",
        "!": "not converged",
        "-": "not counted, since the run needed no Arnoldi step",
    }
    notes = [f"{mark} {text}" for mark, text in legend.items() if mark in marks]
    return "\n".join(
        [
            f"Measured: {printable(series.title)}",
            *_table(summary),
            "Seconds by phase:",
            *_table(phases),
            *notes,
        ]
    )


def _modelled(model: Forecast | None) -> str:
    """Return the table of a model with its assumptions, or the reason why there is none."""
    if model is None:
        return (
            "No model: it needs a run that was not oversubscribed, on the paper's grid by mumps or fourier, "
            "or in three dimensions by kronecker."
        )
    rows = [
        {"ranks": point.ranks, "grid" if point.nx else "mesh": point.mesh, "seconds": f"{point.total:.2f}"}
        | {name: f"{seconds:.2f}" for name, seconds in point.seconds.items()}
        | {"efficiency": f"{point.efficiency:.0%}"}
        for point in model.points
    ]
    assumptions = [f"- {line}" for line in model.assumptions]
    return "\n".join(
        [f"{model.label}:", *_table(rows), f"Limited by {model.limit}.", "Assumed:", *assumptions]
    )
