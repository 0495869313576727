"""Checks of the options that every kind of solve takes."""

import cmath
from collections.abc import Collection
from numbers import Integral, Number, Real
from typing import Any

from pwtiar.errors import InputError
from pwtiar.spelling import shown, suggestion

METHODS = ("wtiar", "tiar", "iar")
EXTRACTIONS = ("projected", "hessenberg")
LINEAR_SOLVERS = ("auto", "mumps", "fourier", "superlu")
SMALLEST_BASIS = 12


def check_count(name: str, value: Any, least: int) -> None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
        raise InputError(f"{name} must be a whole number of at least {least}; got {shown(value)}")


def check_tolerance(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number between 0 and 1, such as 1e-8; got {shown(value)}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {shown(value)}; {suggestion(value, choices)}")


def check_shift(value: Any) -> None:
    if value is not None and not (isinstance(value, Number) and cmath.isfinite(value)):  # type: ignore[arg-type]
        raise InputError(f"shift must be a finite complex number, such as -3-3.14j; got {shown(value)}")


def check_resumable(method: str, checkpoint: Any) -> None:
    if checkpoint is not None and method == "iar":
        raise InputError("IAR's basis is too large to checkpoint; use the default method, wtiar")
