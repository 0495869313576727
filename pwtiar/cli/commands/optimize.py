"""Find the grating that couples most light into its fibre.

--output also takes .toml, for the design as a case that `device` reads, and .gds, for its layout.
"""

import argparse
from functools import partial

from pwtiar.api.optimize import optimize
from pwtiar.api.views.optimize import OptimizedView
from pwtiar.cli.arguments import add_accuracy, add_case, add_options, add_output, case_of, keywords
from pwtiar.cli.commands.device import note_settings_under_each
from pwtiar.cli.layout import add_layout, report_with_layout
from pwtiar.io.results.touchstone import check_touchstone
from pwtiar.options import RunOptions
from pwtiar.parallel.comm import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser, "optimize", "device", "fiber")
    add_accuracy(parser, "error of every power (1e-4)")
    add_options(parser, RunOptions)
    add_output(parser)
    add_layout(parser)


def run(arguments: argparse.Namespace) -> int:
    comm = Comm.of()
    case = case_of(arguments, comm)
    for path in arguments.output:
        check_touchstone(path, case, None)
    call = partial(optimize, case, comm=comm, **keywords(arguments))
    note_settings_under_each(arguments, case)
    result = report_with_layout(
        arguments, comm, case, lambda progress: call(progress=progress), OptimizedView.suffixes
    )
    return 0 if result.converged else 3
