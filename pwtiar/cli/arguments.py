"""The arguments that several commands share."""

import argparse
from typing import Any

from pwtiar.api.cases import shared_case
from pwtiar.case import Case
from pwtiar.io.case_file import parse_assignments
from pwtiar.nep.options import EXTRACTIONS, LINEAR_SOLVERS, METHODS
from pwtiar.parallel.comm import Comm


def complex_number(text: str) -> complex:
    try:
        return complex(text.replace(" ", "").replace("\N{MINUS SIGN}", "-").replace("i", "j"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a complex number such as -3-3.14j") from None


_OPTIONS: dict[str, dict[str, Any]] = {
    "nx": {
        "type": int,
        "metavar": "N",
        "help": "interior lines of the paper's uniform grid across the guide",
    },
    "nz": {"type": int, "metavar": "N", "help": "its points in a period"},
    "accuracy": {"type": float, "metavar": "E", "help": "wanted error of n_eff (1e-6; in 3-D 1e-3)"},
    "tol": {"type": float, "metavar": "E", "help": "wanted error of the discrete eigenvalue (1e-9)"},
    "method": {"choices": METHODS, "help": "the Arnoldi variant (wtiar)"},
    "shift": {"type": complex_number, "metavar": "Z", "help": "factorize only here, as in --shift=-3-3.14j"},
    "steps": {"type": int, "metavar": "M", "help": "take exactly M steps, and report what they give"},
    "extraction": {"choices": EXTRACTIONS, "help": "where eigenvalues are read from (projected)"},
    "linear_solver": {"choices": LINEAR_SOLVERS, "help": "how to solve at a shift (auto)"},
    "max_basis": {"type": int, "metavar": "K", "help": "restart, so that Z never holds more than K vectors"},
    "derivative": {"action": "append", "metavar": "NAME", "help": "add d n_eff / d NAME; repeatable"},
    "checkpoint": {"metavar": "PATH", "help": "save the state here, and resume from it if it is there"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "then stop with a checkpoint and exit 75"},
}


def add_options(parser: argparse.ArgumentParser, *names: str) -> None:
    """The named keywords of the API as options; with no names, all of `solve`'s."""
    for name in names or _OPTIONS:
        parser.add_argument(f"--{name.replace('_', '-')}", **_OPTIONS[name])


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of `add_options` that were given."""
    return {name: value for name, value in vars(arguments).items() if name in _OPTIONS and value is not None}


def add_case(parser: argparse.ArgumentParser, *tables: str) -> None:
    """The keys of the command's own `tables` may be set without a prefix."""
    parser.set_defaults(tables=tables)
    parser.add_argument("case", metavar="CASE", help="a case file, or a name that `pwtiar cases` lists")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override a parameter or key; repeatable",
    )


def case_of(arguments: argparse.Namespace, comm: Comm) -> Case:
    return shared_case(arguments.case, comm, parse_assignments(arguments.set), arguments.tables)


def add_vary(parser: argparse.ArgumentParser, help: str = "repeat the run over a range") -> None:
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=FROM:TO:COUNT", help=help)


def add_varied_case(parser: argparse.ArgumentParser, example: str, error: str, *tables: str) -> None:
    """All that a command takes which solves a case once, or over `--vary`."""
    add_case(parser, *tables)
    add_vary(parser, f"repeat the run over a range, such as {example}")
    parser.add_argument("--accuracy", type=float, metavar="E", help=f"wanted {error}")
    add_options(parser, "checkpoint", "time_limit")
    add_output(parser)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    parser.add_argument(
        "--output", metavar="FILE", help="save the result: .h5 with fields, .csv, .json, or a picture"
    )
