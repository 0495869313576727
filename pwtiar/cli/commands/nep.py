"""Find eigenvalues of M(x) = sum of f_i(x) A_i, as given in a problem file."""

import argparse

from pwtiar.api.nep import solve_nep
from pwtiar.cli.arguments import add_options, add_output, complex_number, keywords
from pwtiar.cli.report import report
from pwtiar.nep.split.request import EXTENTS
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM.toml", help="the terms, and where to search")
    parser.add_argument("--target", type=complex_number, metavar="Z", help="search round this point")
    parser.add_argument("--radius", type=float, metavar="R", help="find all eigenvalues this near")
    parser.add_argument("--count", type=int, metavar="N", help="find the N nearest eigenvalues")
    parser.add_argument(
        "--rectangle", type=complex_number, nargs=2, metavar="Z", help="find all between two corners"
    )
    parser.add_argument(
        "--interval", type=float, nargs=2, metavar="X", help="find the real ones between two ends"
    )
    parser.add_argument("--left", action="store_true", help="also store left eigenvectors in an .h5 output")
    parser.add_argument("--tol", type=float, metavar="E", help="wanted relative error of each (1e-9)")
    add_options(parser, "method", "shift", "steps", "extraction", "linear_solver", "max_basis")
    add_options(parser, "checkpoint", "time_limit")
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    options = keywords(arguments) | {name: getattr(arguments, name) for name in ("target", "left", *EXTENTS)}
    result = report(
        arguments,
        comm,
        lambda progress: solve_nep(arguments.problem, progress=progress, comm=comm, **options),
    )
    return 0 if result.converged or arguments.steps is not None else 3
