"""Find what a finite grating reflects, transmits, radiates and couples into a fibre.

--output also takes the Touchstone files .s2p and, with a fibre, .s3p.
"""

import argparse
from functools import partial

from pwtiar.api.device import device
from pwtiar.cli.arguments import add_case, add_options, add_output, add_vary, case_of, keywords
from pwtiar.cli.report import report
from pwtiar.io.results.touchstone import SUFFIXES, check_touchstone
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser, "device", "fiber")
    add_vary(parser, "repeat the run over a range, such as wavelength=1.5:1.6:101")
    parser.add_argument("--accuracy", type=float, metavar="E", help="wanted error of every power (1e-4)")
    add_options(parser, "checkpoint", "time_limit")
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    varied = arguments.vary[0].partition("=")[0].strip() if arguments.vary else None
    check_touchstone(arguments.output, case, varied)
    call = partial(device, case, arguments.vary, comm=comm, **keywords(arguments))
    return 0 if report(arguments, comm, lambda progress: call(progress=progress), SUFFIXES).converged else 3
