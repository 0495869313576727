"""Find the complex frequencies of a grating, and their Q, at a real Bloch wavenumber."""

import argparse
from functools import partial

from pwtiar.api.resonances import resonances
from pwtiar.cli.arguments import add_varied_case, case_of, keywords
from pwtiar.cli.report import field_suffixes, report
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_varied_case(parser, "k=0:0.5:51", "relative error of k0 (1e-6; in 3-D 1e-3)", "resonances")


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    call = partial(resonances, case, arguments.vary, comm=comm, **keywords(arguments))
    also = () if arguments.vary else field_suffixes(case)
    return 0 if report(arguments, comm, lambda progress: call(progress=progress), also).converged else 3
