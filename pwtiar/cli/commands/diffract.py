"""Light a grating with a plane wave, and find where its power goes.

--output also takes Touchstone files of the zeroth orders: .s1p, .s2p, and .s4p for both polarizations.
"""

import argparse
from functools import partial

from pwtiar.api.diffract import diffract
from pwtiar.cli.arguments import add_varied_case, case_of, keywords
from pwtiar.cli.report import field_suffixes, report
from pwtiar.io.atomic import as_path
from pwtiar.io.results.touchstone import GRATING_PORTS, check_touchstone
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_varied_case(
        parser, "wavelength=0.8:0.9:1001", "error of every efficiency (1e-6; in 3-D 1e-3)", "incidence"
    )


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    varied = arguments.vary[0].partition("=")[0].strip() if arguments.vary else None
    counts = []
    for path in arguments.output:
        if count := GRATING_PORTS.get(as_path(path).suffix.lower()):
            check_touchstone(path, case, varied)
            counts.append(count)
    ports = max(counts, default=None)
    call = partial(diffract, case, arguments.vary, ports=ports, comm=comm, **keywords(arguments))
    also = (*GRATING_PORTS, *(() if arguments.vary else field_suffixes(case)))
    return 0 if report(arguments, comm, lambda progress: call(progress=progress), also).converged else 3
