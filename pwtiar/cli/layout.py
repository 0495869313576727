"""The layout files of `device` and `optimize`, and what rounding to their grid does to the result."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from pwtiar.api.device import device
from pwtiar.api.layout import save_gds, save_teeth
from pwtiar.case import Case
from pwtiar.cli.report import Progress, report
from pwtiar.errors import InputError, PwtiarError
from pwtiar.io import gds
from pwtiar.io.atomic import check_writable
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.result import Device, Response
from pwtiar.report.layout import layer_note, rounding_note
from pwtiar.studies.points.vary import SPECTRAL


def add_layout(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gds-width", metavar="LENGTH", help="width of a 2-D device in a .gds file (12 um)")
    parser.add_argument("--teeth", metavar="FILE.csv", help="write a row for each period, for layout scripts")


def report_with_layout(
    arguments: argparse.Namespace,
    comm: Comm,
    case: Case,
    call: Callable[[Progress], Any],
    also: Sequence[str],
) -> Any:
    """Collective. Do as `report`, and write the layout files. Those that cannot be are refused first."""
    masks = [path for path in arguments.output if Path(path).suffix.lower() in gds.SUFFIXES]
    arguments.output = [path for path in arguments.output if path not in masks]
    _check(arguments, comm, case, masks)
    results = []

    def call_and_round(progress: Progress) -> Any:
        result = call(progress)
        results.append(result)
        return _with_rounded(result, arguments, comm, progress) if masks else result

    try:
        return report(arguments, comm, call_and_round, (*dict.fromkeys([*also, *gds.SUFFIXES]),))
    finally:  # also if another file could not be written
        for result in results:
            if arguments.teeth is not None:
                save_teeth(result.case, arguments.teeth, comm=comm)
            for path in masks:
                save_gds(result.case, path, width=arguments.gds_width, comm=comm)


def _check(arguments: argparse.Namespace, comm: Comm, case: Case, masks: Sequence[str]) -> None:
    if arguments.gds_width is not None and not masks:
        raise InputError("--gds-width is the width in a GDS file; add --output design.gds")
    paths = [*masks, *([] if arguments.teeth is None else [arguments.teeth])]
    if not paths:
        return
    for varied in getattr(arguments, "vary", ()):
        name = varied.partition("=")[0].strip()
        if name not in SPECTRAL:
            raise InputError(f"a layout shows one design, and --vary {name} gives many; choose with --set")
    for path in paths:
        comm.decide(partial(check_writable, path))
    if arguments.teeth is not None:
        from pwtiar.studies.mask.teeth import period_rows

        if Path(arguments.teeth).suffix.lower() != ".csv" or arguments.teeth in arguments.output:
            raise InputError(f"--teeth needs a file of its own that ends in .csv; got {arguments.teeth}")
        period_rows(case)
    if masks:
        gds.load_gdstk()
        _drawn(case, arguments)


def _drawn(case: Case, arguments: argparse.Namespace) -> tuple[Case, str]:
    """Return the case on the grid, and the note on the layers of its mask."""
    from pwtiar.studies.mask.drawing import draw_mask
    from pwtiar.studies.mask.rounding import rounded_case

    width = None if arguments.gds_width is None else case.real(arguments.gds_width, "--gds-width")
    rounded = rounded_case(case)
    return rounded, layer_note(draw_mask(rounded, width).heights, case)


def _with_rounded(result: Any, arguments: argparse.Namespace, comm: Comm, progress: Progress) -> Any:
    """Collective. Return the result with the performance of its rounded design. A failure loses nothing."""
    case = result.case
    notes = list(result.notes)
    try:
        rounded, layers = _drawn(case, arguments)
        notes.append(layers)
        after = result
        if rounded is not case:
            if isinstance(result, Device) and result.fiber is not None:
                rounded = rounded.updated({"fiber": vars(result.fiber)})
            after = device(
                rounded,
                getattr(arguments, "vary", None) or None,
                accuracy=arguments.accuracy,
                progress=lambda text: progress(f"rounded design: {text}"),
                comm=comm,
            )
    except PwtiarError as error:
        return replace(result, converged=False, notes=(*notes, f"The rounded design was not solved: {error}"))
    notes.append(rounding_note(result, after))
    if isinstance(result, Device):
        response = Response(**{item.name: getattr(after, item.name) for item in fields(Response)})
        result = replace(result, rounded=response)
    return replace(result, converged=result.converged and after.converged, notes=tuple(notes))
