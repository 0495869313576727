"""Notes on what was written on the command line but has no effect.

They are kept with the parsed arguments, and join the notes of the command's result.
"""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from pwtiar.case import Case
from pwtiar.case.omissions import unused_parameters
from pwtiar.case.overrides import replaced_overrides, top_key
from pwtiar.case.schema import COMMAND_TABLES
from pwtiar.io.case_file import parse_assignments


def _names(assignments: Sequence[str]) -> list[str]:
    return [assignment.partition("=")[0].strip() for assignment in assignments]


def on_replaced_settings(arguments: argparse.Namespace, table: dict[str, Any]) -> list[str]:
    """Return a note for each --set that a later one or --vary undoes. `table` is the unchanged case."""
    notes = []
    names = _names(arguments.set)
    for index, assignment in enumerate(arguments.set):
        if names[index] in names[index + 1 :]:
            notes.append(f"--set {assignment} has no effect, since {names[index]} is set again.")
    # `tune --mode` numbers the modes in the case as it is set, before anything is varied.
    varied = [] if getattr(arguments, "mode", None) else _names(getattr(arguments, "vary", []))
    overrides = parse_assignments(arguments.set)
    by_setting = replaced_overrides(table, overrides, arguments.tables, varied=[])
    for name in replaced_overrides(table, overrides, arguments.tables, varied) or by_setting:
        cause = "a later --set" if name in by_setting else "--vary"
        notes.append(f"--set {name}={overrides[name]} has no effect, since {cause} replaces it.")
    return notes


def on_unread_settings(arguments: argparse.Namespace, case: Case) -> list[str]:
    """Return a note for each --set of a parameter that nothing uses, or in a table that goes unread."""
    ignored_tables = {"search", *COMMAND_TABLES} - set(arguments.tables_read)
    ranges = [text.partition("=")[2] for flag in ("vary", "goal") for text in getattr(arguments, flag, [])]
    unused = unused_parameters(case) - set(re.findall(r"\w+", " ".join(ranges))) if arguments.set else set()
    notes = []
    for name, value in parse_assignments(arguments.set).items():
        table = top_key(name, arguments.tables)
        if name.removeprefix("parameters.") in unused:
            notes.append(
                f"--set {name}={value} has no effect, since nothing in the case uses that parameter."
            )
        elif name not in case.parameters and table in ignored_tables and value.lower() != "none":
            notes.append(f"--set {name}={value} has no effect, since this command does not read [{table}].")
    return notes
