"""Find eigenvalues of M(x) = sum of f_i(x) A_i, as given in a problem file."""

import argparse

from pwtiar.api.nep import NepCall, solve_nep
from pwtiar.cli.arguments import add_options, add_output, keywords
from pwtiar.cli.report import report
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM.toml", help="the terms, and where to search")
    add_options(parser, NepCall)
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    options = keywords(arguments)
    result = report(
        arguments,
        comm,
        lambda progress: solve_nep(arguments.problem, progress=progress, comm=comm, **options),
    )
    return 0 if result.converged or arguments.steps is not None else 3
