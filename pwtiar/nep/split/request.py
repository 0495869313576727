"""What a user asks of a general problem."""

import cmath
from dataclasses import dataclass
from numbers import Number
from typing import Any

from pwtiar.errors import InputError
from pwtiar.expression import parse
from pwtiar.nep import options as checks
from pwtiar.spelling import shown

_SMALLEST_RADIUS = 1e-10  # of the target's size


def _number(name: str, value: Any) -> complex:
    """From a number, arithmetic in text, or [re, im]."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return _number(name, value[0]) + 1j * _number(name, value[1])
    if isinstance(value, str):
        try:
            value = parse(value.strip()).evaluate({})
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    try:
        if isinstance(value, Number) and not isinstance(value, bool) and cmath.isfinite(value):  # type: ignore[arg-type]
            return complex(value)  # type: ignore[call-overload]
    except OverflowError:
        pass
    raise InputError(f"{name} must be a finite number; got {shown(value)}")


@dataclass(frozen=True)
class Request:
    """Named as on the command line. Exactly one of `radius` and `count` is set."""

    target: complex
    radius: float | None
    count: int | None
    tol: float
    method: str
    shift: complex | None
    steps: int | None
    extraction: str
    linear_solver: str
    max_basis: int | None

    @classmethod
    def of(cls, target: Any, radius: Any, count: Any, **options: Any) -> "Request":
        if target is None:
            raise InputError("the target is missing: give the point round which eigenvalues are wanted")
        if (radius is None) == (count is None):
            raise InputError(
                "give either radius, for all eigenvalues within it, or count, for those nearest to the target"
                + ", but not both" * (count is not None)
            )
        center = _number("target", target)
        if radius is not None:
            size = _number("radius", radius)
            if size.imag or not 1e-100 < size.real < 1e100:
                raise InputError(f"radius must be a positive number, 1e-100 to 1e100; got {shown(radius)}")
            if (radius := size.real) < _SMALLEST_RADIUS * abs(center):
                raise InputError(f"the radius {radius:g} is lost in the target's rounding; take a larger one")
        elif isinstance(count, str | float):
            number = _number("count", count)
            count = int(number.real) if number == int(number.real) else count
        checks.check_count("count", count, 1)
        checks.check_count("steps", options["steps"], 1)
        checks.check_count("max_basis", options["max_basis"], checks.SMALLEST_BASIS)
        checks.check_tolerance("tol", options["tol"])
        checks.check_choice("method", options["method"], checks.METHODS)
        checks.check_choice("extraction", options["extraction"], checks.EXTRACTIONS)
        checks.check_choice("linear solver", options["linear_solver"], checks.LINEAR_SOLVERS)
        checks.check_shift(options["shift"])
        if options["linear_solver"] == "fourier":
            raise InputError("the Fourier solver is for waveguides only; use mumps or superlu")
        options["shift"] = None if options["shift"] is None else complex(options["shift"])
        return cls(center, radius, count and int(count), **options)
