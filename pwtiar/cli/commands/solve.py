"""Find the modes in a case's search window."""

import argparse
from functools import partial

from pwtiar.api.solve import SolveCall, solve
from pwtiar.cli.arguments import add_case, add_options, add_output, case_of, keywords
from pwtiar.cli.report import field_suffixes, report
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_options(parser, SolveCall)
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    call = partial(solve, case, comm=comm, **keywords(arguments))
    result = report(arguments, comm, lambda progress: call(progress=progress), field_suffixes(case))
    return 0 if result.converged or arguments.steps is not None else 3
