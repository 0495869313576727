"""Find what a finite grating reflects, transmits, radiates and couples into a fibre.

Several --vary give every combination, and the peak over the last name at each corner of the others.
--output also takes the Touchstone files .s2p and, with a fibre, .s3p, and .gds for the layout.
"""

import argparse
from functools import partial

from pwtiar.api.device import device
from pwtiar.case import Case
from pwtiar.cli.arguments import add_varied_case, case_of, keywords
from pwtiar.cli.layout import add_layout, report_with_layout
from pwtiar.io.case_file import parse_assignments
from pwtiar.io.results.touchstone import SUFFIXES, check_touchstone
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.request import replaced_name_notes


def configure(parser: argparse.ArgumentParser) -> None:
    add_varied_case(
        parser, "wavelength=1.5:1.6:101", "error of every power (1e-4; in 3-D 1e-3)", "device", "fiber"
    )
    add_layout(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    varied = " and ".join(text.partition("=")[0].strip() for text in arguments.vary) or None
    for path in arguments.output:
        check_touchstone(path, case, varied)
    call = partial(device, case, arguments.vary, comm=comm, **keywords(arguments))
    note_settings_under_each(arguments, case)
    result = report_with_layout(arguments, comm, case, lambda progress: call(progress=progress), SUFFIXES)
    return 0 if result.converged else 3


def note_settings_under_each(arguments: argparse.Namespace, case: Case) -> None:
    """Add a note for each --set that the case's `each` overrides."""
    arguments.notes += replaced_name_notes(case, parse_assignments(arguments.set), "--set")
