"""Find the value of a parameter that gives an angle or an effective index."""

import argparse
from functools import partial

from pwtiar.api.tune import TuneCall, tune
from pwtiar.cli.arguments import add_case, add_options, add_output, case_of, keywords
from pwtiar.cli.report import report
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=FROM:TO", help="what to vary")
    parser.add_argument(
        "--goal",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="angle_deg, of the strongest order into the cover, or n_eff",
    )
    add_options(parser, TuneCall)
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    call = partial(tune, case, arguments.vary, arguments.goal, comm=comm, **keywords(arguments))
    return 0 if report(arguments, comm, lambda progress: call(progress=progress)).converged else 3
