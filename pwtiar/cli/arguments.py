"""The arguments that several commands share."""

import argparse
import inspect
from dataclasses import fields, replace
from typing import Any

from pwtiar.case import Case
from pwtiar.cli.notes import on_replaced_settings, on_unread_settings
from pwtiar.io.case_file import case_from_tables, parse_assignments, read_tables
from pwtiar.options import Declaration, GuideOptions, RunOptions, declarations
from pwtiar.parallel.comm import Comm


def _complex_number(text: str) -> complex:
    try:
        return complex(text.replace(" ", "").replace("\N{MINUS SIGN}", "-").replace("i", "j"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a complex number such as -3-3.14j") from None


def add_options(parser: argparse.ArgumentParser, kind: type, without: tuple[str, ...] = ()) -> None:
    """Add a flag for each option of the dataclass `kind`, except those named in `without`."""
    defaults = {item.name: item.default for item in fields(kind)}
    own = inspect.get_annotations(kind)
    own_first = sorted(declarations(kind).items(), key=lambda item: item[0] not in own)
    for name, declaration in own_first:
        if declaration.flag and name not in without:
            _add_flag(parser, name, declaration, defaults[name])


def add_accuracy(parser: argparse.ArgumentParser, error: str) -> None:
    """Add --accuracy for a command in which it bounds another `error` than that of n_eff."""
    declaration = replace(declarations(GuideOptions)["accuracy"], help=f"wanted {error}")
    _add_flag(parser, "accuracy", declaration, default=None)


def _add_flag(parser: argparse.ArgumentParser, name: str, declaration: Declaration, default: Any) -> None:
    """Add one flag. Its default is only shown: a flag that is not given is left to the public function."""
    details: dict[str, Any] = {"default": None, "help": declaration.help}
    if default:
        details["help"] += f" ({default})"
    if declaration.word is bool:
        details["action"] = "store_true"
    else:
        details["action"] = "append" if declaration.repeatable else "store"
        details["type"] = _complex_number if declaration.word is complex else declaration.word
        details["nargs"] = declaration.words
        details["choices"] = declaration.choices
        details["metavar"] = declaration.metavar
    parser.add_argument(f"--{name.replace('_', '-')}", **details)
    parser.set_defaults(option_names=[*(parser.get_default("option_names") or ()), name])


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options that were given, as keywords for the command's public function."""
    values = {name: getattr(arguments, name) for name in arguments.option_names}
    return {name: value for name, value in values.items() if value is not None}


def add_case(parser: argparse.ArgumentParser, *tables: str) -> None:
    """Add the case and --set. The keys of the command's own `tables` may be set without a prefix."""
    parser.set_defaults(tables=tables, tables_read=tables or ("search",))
    parser.add_argument("case", metavar="CASE", help="a case file, or a name that `pwtiar cases` lists")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override a parameter or key; repeatable",
    )


def case_of(arguments: argparse.Namespace, comm: Comm) -> Case:
    """Collective. Return the case that the arguments name, with the changes of --set.

    Changes without effect are added to `arguments.notes`.
    """
    overrides = parse_assignments(arguments.set)

    def read() -> tuple[dict[str, Any], list[str]]:
        table = read_tables(arguments.case)
        notes = on_replaced_settings(arguments, table)
        case = case_from_tables(table, arguments.case, overrides, arguments.tables)
        return case.to_dict(), notes + on_unread_settings(arguments, case)

    table, notes = comm.decide(read)
    vars(arguments).setdefault("notes", []).extend(notes)
    return Case.from_dict(table)


def add_vary(parser: argparse.ArgumentParser, help: str = "repeat the run over a range") -> None:
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=FROM:TO:COUNT", help=help)


def add_varied_case(parser: argparse.ArgumentParser, example: str, error: str, *tables: str) -> None:
    """Add all arguments of a command that solves a case once, or over a range such as `example`."""
    add_case(parser, *tables)
    add_vary(parser, f"repeat the run over a range, such as {example}")
    add_accuracy(parser, error)
    add_options(parser, RunOptions)
    add_output(parser)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    parser.add_argument(
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="save the result: .h5 with fields, .csv, .json, or a picture; repeatable",
    )
