"""Chooses the command, and keeps PETSc's options apart from its own."""

import argparse
import codecs
import gc
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NoReturn

from pwtiar.cli.failure import guarded
from pwtiar.errors import InputError
from pwtiar.parallel import runtime
from pwtiar.spelling import printable, suggestion
from pwtiar.version import VERSION

COMMANDS = {
    "cases": "list the packaged cases, or print one to start from",
    "solve": "find the modes of a waveguide",
    "sweep": "follow the modes over the wavelength or a parameter",
    "tune": "find the parameter that gives an angle or an index",
    "resonances": "find the wavelengths at which a grating rings, and their Q",
    "diffract": "find what a grating does to a plane wave",
    "device": "find what a finite grating reflects, radiates and couples into a fibre",
    "optimize": "find the grating that couples most light into its fibre",
    "nep": "solve a general nonlinear eigenproblem",
    "crosscheck": "compare with SLEPc on the truncated polynomial",
    "plot": "draw a result or a case",
    "scaling": "run or gather a scaling study",
    "doctor": "check the installation",
}
_PETSC_OPTION = re.compile(r"-[a-z]+_\w+|-info|-mpidump")
_NEGATIVE = re.compile(r"-[\d.(]")  # the start of a value that argparse would take for an option
_PAIRS = {"--rectangle", "--interval"}  # options that take two numbers
_ASCII = {"µ": "u", "μ": "u", "°": " deg", "±": "+-", "×": "x", "−": "-", "…": "..."}
_HELP = "\n".join(
    [
        "usage: pwtiar [COMMAND] [options]\n\nModes of open periodic waveguides.\n",
        *(f"  {name:<12}{text}" for name, text in COMMANDS.items()),
        "\nWithout a command: solve tausch --nx 320 --nz 321. See also pwtiar COMMAND --help.",
    ]
)


class _StoreLast(argparse.Action):
    """Stores a flag's value as argparse does, and adds to `notes` if that replaces another value."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.get(self.dest, values) != values:
            note = f"{option_string} is given more than once, and only the last counts."
            vars(namespace).setdefault("notes", []).append(note)
        given[self.dest] = values
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    """A parser that raises InputError for a mistake, and prints its help on one rank only."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.register("action", None, _StoreLast)
        self.register("action", "store", _StoreLast)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def print_help(self, file: object = None) -> None:
        if runtime.launched_rank() == 0:
            super().print_help()


def _split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return our arguments and PETSc's. Those have one dash and an underscore, and may take a value."""
    own: list[str] = []
    petsc: list[str] = []
    previous = ""
    for argument in arguments:
        is_value = not argument.startswith("-") or bool(_NEGATIVE.match(argument))
        is_petsc_value = _PETSC_OPTION.fullmatch(previous) and is_value and not _is_command_or_case(argument)
        if _PETSC_OPTION.fullmatch(argument) or is_petsc_value:
            petsc.append(argument)
        elif _NEGATIVE.match(argument) and _PAIRS.intersection(own[-2:]):
            own.append(f" {argument}")  # with a space, argparse takes it for a value
        elif _NEGATIVE.match(argument) and previous.startswith("--") and "=" not in previous:
            own[-1] += f"={argument}"  # argparse would take -3-3.14j for an option
        else:
            own.append(argument)
        previous = argument
    return own, petsc


def _check_petsc_files(arguments: Sequence[str]) -> None:
    """Refuse the files that PETSc would fail on with a call stack of its own, the log's only at the end."""
    for name, value in pairwise(arguments):
        if name == "-options_file" and not os.path.isfile(value):
            raise InputError(f"-options_file {value}: there is no such file")
        if name == "-log_view" and ":" in value:
            folder = os.path.dirname(value.split(":")[1])
            if folder and not os.path.isdir(folder):
                raise InputError(f"-log_view {value}: there is no folder {folder}; make it first")


def _is_command_or_case(argument: str) -> bool:
    from pwtiar.io.case_file import packaged_cases

    return argument in COMMANDS or argument.endswith(".toml") or argument in packaged_cases()


def _dispatch(arguments: Sequence[str]) -> int:
    """Run the command that the arguments name, and return its exit code."""
    own, petsc = _split(arguments)
    _check_petsc_files(petsc)
    runtime.pass_to_petsc(petsc)
    if own[:1] in (["-h"], ["--help"], ["--version"]):
        if runtime.launched_rank() == 0:
            print(f"pwtiar {VERSION}" if own[0] == "--version" else _HELP)
        return 0
    if not own or own[0].startswith("-"):
        has_grid = any(argument.startswith(("--nx", "--nz")) for argument in own)
        own = ["solve", "tausch", *([] if has_grid else ["--nx", "320", "--nz", "321"]), *own]
    name = own[0]
    if name not in COMMANDS:
        hint = f"did you mean: solve {name}?" if _is_command_or_case(name) else suggestion(name, COMMANDS)
        raise InputError(f"unknown command {name!r}; {hint}")
    # Imports leave no garbage, and to look through them for it takes a tenth of a short run.
    gc.disable()
    command = importlib.import_module(f"pwtiar.cli.commands.{name}")
    gc.freeze()
    gc.enable()
    parser = _Parser(prog=f"pwtiar {name}", description=command.__doc__, allow_abbrev=False)
    command.configure(parser)
    parsed, unknown = parser.parse_known_args(own[1:])
    known = re.findall(r"--[\w-]+", parser.format_usage())
    if unknown:
        word = unknown[0].partition("=")[0]
        parser.error(
            f"unknown option {word}; {suggestion(word, known)}" if word[0] == "-" else f"unexpected {word!r}"
        )
    for word in petsc:
        meant = "-" + word.replace("_", "-")
        if meant in known:  # PETSc would take it, and ignore it
            parser.error(f"unknown option {word}; did you mean {meant!r}?")
    if petsc and hasattr(parsed, "option_names") and runtime.petsc() is None:
        note = f"PETSc's options have no effect ({' '.join(petsc)}), since {runtime.fallback_reason()}."
        vars(parsed).setdefault("notes", []).append(note)
    elif petsc and not hasattr(parsed, "option_names"):
        note = f"Warning: nothing used the PETSc options {' '.join(petsc)}, since {name} takes none."
        vars(parsed).setdefault("notes", []).append(note)
    code = int(command.run(parsed))
    if runtime.launched_rank() == 0:
        for note in vars(parsed).get("notes", []):  # those that no result has taken
            print(f"pwtiar: {printable(note)}", file=sys.stderr)
    return code


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Return what to print for a character that the locale does not have, and where to go on."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _ASCII.get(character, ascii(character)[1:-1]), error.start + 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, by default on its own command line, and return the exit code."""
    runtime.start_single_threaded()
    codecs.register_error("pwtiar", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pwtiar")
    return guarded(lambda: _dispatch(sys.argv[1:] if arguments is None else arguments))
