"""Light a grating with a plane wave, and find where its power goes."""

import argparse
from functools import partial

from pwtiar.api.diffract import diffract
from pwtiar.cli.arguments import add_varied_case, case_of, keywords
from pwtiar.cli.report import field_suffixes, report
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_varied_case(
        parser, "wavelength=0.8:0.9:1001", "error of every efficiency (1e-6; in 3-D 1e-3)", "incidence"
    )


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    call = partial(diffract, case, arguments.vary, comm=comm, **keywords(arguments))
    also = () if arguments.vary else field_suffixes(case)
    return 0 if report(arguments, comm, lambda progress: call(progress=progress), also).converged else 3
