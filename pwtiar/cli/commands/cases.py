"""List the packaged cases, or print one to start from, as in: pwtiar cases soi-coupler > mine.toml"""

import argparse
import tomllib

from pwtiar.io.case_file import packaged_cases, packaged_text
from pwtiar.parallel import runtime

# The command that a case was written for, by the table that it has.
_COMMANDS = {"device": "device", "resonances": "resonances", "incidence": "diffract"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this case, with its comments")


def run(arguments: argparse.Namespace) -> int:
    text = _listing() if arguments.name is None else packaged_text(arguments.name).rstrip()
    if runtime.launched_rank() == 0:
        print(text)
    return 0


def _listing() -> str:
    lines = [f"{'case':18}{'command':12}what it is"]
    for name in packaged_cases():
        text = packaged_text(name)
        keys = tomllib.loads(text)
        command = next((command for table, command in _COMMANDS.items() if table in keys), "solve")
        lines.append(f"{name:18}{command:12}{text.splitlines()[0].lstrip('# ')}")
    return "\n".join([*lines, "", "To start from one: pwtiar cases soi-coupler > mine.toml"])
