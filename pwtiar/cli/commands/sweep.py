"""Follow the modes over the wavelength, the period or a parameter."""

import argparse
from functools import partial

from pwtiar.api.sweep import SweepCall, sweep
from pwtiar.cli.arguments import add_case, add_options, add_output, add_vary, case_of, keywords
from pwtiar.cli.report import report
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_vary(parser)
    add_options(parser, SweepCall)
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    call = partial(sweep, case_of(arguments, comm), arguments.vary, comm=comm, **keywords(arguments))
    return 0 if report(arguments, comm, lambda progress: call(progress=progress)).converged else 3
