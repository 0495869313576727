"""The options of the commands and of the public functions, each declared once.

An option is a field of a dataclass, made by `option`. The field gives its name, type and default, and
`option` adds its check and its help text. Everything else is derived from that:

- The records that the solvers read inherit the field, and `copied` fills it in.
- A public function takes it as a keyword, through `api.calls.takes`.
- A command takes it as a flag, through `cli.arguments.add_options`.

To add an option, add a field to the group below whose commands should take it. Give it the default None: a
checkpoint records the options of its work, and in one from an earlier release an absent option counts as
None.
"""

import cmath
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from numbers import Integral, Number, Real
from typing import Any, TypeVar

from pwtiar.errors import InputError
from pwtiar.spelling import shown, suggestion

NONLINEAR_ARNOLDI = "nonlinear-arnoldi"  # the one method that needs start values, and cannot search
_SMALLEST_BASIS = 12  # with fewer vectors, a restart keeps too little to make progress

Record = TypeVar("Record", bound=Any)


def check_count(name: str, value: Any, least: int) -> None:
    """Refuse anything but None or a whole number of at least `least`."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
        raise InputError(f"{name} must be a whole number of at least {least}; got {shown(value)}")


def check_tolerance(name: str, value: Any) -> None:
    """Refuse anything but a number between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number between 0 and 1, such as 1e-8; got {shown(value)}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse anything but one of the `choices`, and name the one that was probably meant."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {shown(value)}; {suggestion(value, choices)}")


def _check_complex(name: str, value: Any) -> None:
    if not (isinstance(value, Number) and cmath.isfinite(value)):  # type: ignore[arg-type]
        raise InputError(f"{name} must be a finite complex number, such as -3-3.14j; got {shown(value)}")


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What is known of an option besides its name, type and default."""

    help: str  # a phrase, for `--help` and for the docstrings of the public functions
    check: Callable[[str, Any], None] | None = None  # given the name and a value, it raises InputError
    flag: bool = True  # whether the command line has the option too
    word: type = str  # the type of one word after the flag; bool for a flag that takes none
    words: int | None = None  # how many words follow the flag, if several do
    metavar: str | None = None  # what stands for a word in `--help`
    choices: Sequence[str] | None = None
    repeatable: bool = False


def option(default: Any, help: str, **details: Any) -> Any:
    """Return a dataclass field that is an option. The `details` are those of a `Declaration`."""
    return field(default=default, kw_only=True, metadata={Declaration: Declaration(help=help, **details)})


def count_option(help: str, metavar: str = "N", least: int = 1) -> Any:
    """Return an option that is a whole number, or by default None."""
    return option(None, help, check=partial(check_count, least=least), word=int, metavar=metavar)


def tolerance_option(default: float | None, help: str) -> Any:
    """Return an option that is a number between 0 and 1."""
    return option(default, help, check=check_tolerance, word=float, metavar="E")


def choice_option(default: str | None, choices: Sequence[str], help: str) -> Any:
    """Return an option that is one of a few words."""
    return option(default, help, choices=choices)


def declarations(record: Any) -> dict[str, Declaration]:
    """Return the options of a dataclass, or of an instance of one, by name."""
    return {item.name: item.metadata[Declaration] for item in fields(record) if Declaration in item.metadata}


def checked(record: Record) -> Record:
    """Return a user's options with each None replaced by the default. Raise InputError for a bad value."""
    defaults = {item.name: item.default for item in fields(record)}
    missing = {}
    for name, declaration in declarations(record).items():
        value = getattr(record, name)
        if value is None:
            missing[name] = defaults[name]
        elif declaration.choices is not None:
            check_choice(name.replace("_", " "), value, declaration.choices)
        elif declaration.check is not None:
            declaration.check(name, value)
    return replace(record, **missing)


def copied(source: Any, kind: type[Record], /, **changes: Any) -> Record:
    """Return a record of `kind` with the options that it has in common with `source`, and with `changes`."""
    wanted = {item.name for item in fields(kind)}
    values = {name: getattr(source, name) for name in declarations(source) if name in wanted}
    return kind(**(values | changes))


@dataclass(frozen=True, kw_only=True)
class GuideOptions:
    """How a guide is discretized, and what is computed for each of its modes."""

    nx: int | None = count_option("interior lines of the paper's uniform grid across the guide")
    nz: int | None = count_option("points of that grid in a period")
    start: str | None = choice_option(
        None,
        ("fitted", "cold"),
        "take that grid's shifts from a fitted solve (the default), or search for them",
    )
    accuracy: float | None = tolerance_option(None, "wanted error of n_eff (1e-6; in 3-D 1e-3)")
    level: int | None = count_option("refine the mesh up to exactly this level, whatever its error", "L")
    derivative: str | Sequence[str] = option(
        (), "add the derivative of n_eff by this name, or by several", metavar="NAME", repeatable=True
    )


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How the discrete eigenproblem is solved."""

    tol: float = tolerance_option(1e-9, "wanted error of the discrete eigenvalue; relative for a general NEP")
    method: str = choice_option(
        "wtiar",
        ("wtiar", "tiar", "iar", NONLINEAR_ARNOLDI),
        "the Arnoldi method; the last only on the paper's grid",
    )
    linear_solver: str = choice_option(
        "auto", ("auto", "mumps", "fourier", "superlu"), "how the linear systems at a shift are solved"
    )
    max_basis: int | None = count_option(
        "restart, so that the basis Z never holds more vectors than this", "K", least=_SMALLEST_BASIS
    )


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions:
    """Choices that the search otherwise makes by itself. They serve to study the method on one problem."""

    shift: complex | None = option(
        None,
        "factorize only at this point, such as -3-3.14j",
        check=_check_complex,
        word=complex,
        metavar="Z",
    )
    steps: int | None = count_option("take exactly this many steps, and report what they give", "M")
    extraction: str = choice_option(
        "projected", ("projected", "hessenberg"), "where the eigenvalues are read from"
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The circumstances of a run. None of them changes its result."""

    checkpoint: str | os.PathLike[str] | None = option(
        None, "save the state in this folder, and resume from it if it is there", metavar="PATH"
    )
    time_limit: float | None = option(
        None,
        "stop with a checkpoint after this many seconds: exit 75, or `Interrupted` in Python",
        word=float,
        metavar="SECONDS",
    )
    progress: Callable[[str], None] | None = option(
        None, "a function that is called with a line of text now and then", flag=False
    )
    comm: Any = option(
        None, "the mpi4py communicator of the ranks that take part; by default all", flag=False
    )
