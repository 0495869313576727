"""Find what a finite grating reflects, transmits, radiates and couples into a fibre.

--output also takes the Touchstone files .s2p and, with a fibre, .s3p.
"""

import argparse
from functools import partial

from pwtiar.api.device import device
from pwtiar.cli.arguments import add_varied_case, case_of, keywords
from pwtiar.cli.report import report
from pwtiar.io.results.touchstone import SUFFIXES, check_touchstone
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_varied_case(parser, "wavelength=1.5:1.6:101", "error of every power (1e-4)", "device", "fiber")


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    varied = arguments.vary[0].partition("=")[0].strip() if arguments.vary else None
    check_touchstone(arguments.output, case, varied)
    call = partial(device, case, arguments.vary, comm=comm, **keywords(arguments))
    return 0 if report(arguments, comm, lambda progress: call(progress=progress), SUFFIXES).converged else 3
