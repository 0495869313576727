"""What a user asks of a general problem."""

import cmath
from dataclasses import asdict, dataclass, replace
from numbers import Number
from typing import Any

from pwtiar.errors import InputError
from pwtiar.expression import parse
from pwtiar.nep.split.region import Region
from pwtiar.options import ExperimentOptions, SolverOptions, check_count, copied
from pwtiar.spelling import shown

EXTENTS = ("radius", "count", "rectangle", "interval")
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


def _ends(name: str, value: Any) -> tuple[complex, complex]:
    """The lowest and the highest corner of a rectangle or an interval."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        example = "[1, 5]" if name == "interval" else '["1-2j", "5+2j"]'
        raise InputError(f"{name} must be two numbers, such as {example}; got {shown(value)}")
    a, b = (_number(name, item) for item in value)
    if name == "interval" and (a.imag or b.imag or a == b):
        raise InputError("an interval needs two different real ends; for complex ones, give a rectangle")
    if name == "rectangle" and (a.real == b.real or a.imag == b.imag):
        raise InputError(
            "a rectangle's corners must differ in both parts; on the real axis, give an interval"
        )
    return complex(min(a.real, b.real), min(a.imag, b.imag)), complex(
        max(a.real, b.real), max(a.imag, b.imag)
    )


@dataclass(frozen=True, kw_only=True)
class NepRequest(ExperimentOptions, SolverOptions):
    """Where to search, and with which options. Exactly one of `radius` and `count` is set."""

    target: complex
    radius: float | None
    count: int | None
    corners: tuple[complex, complex] | None  # of a rectangle or an interval, within the radius
    left: bool

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must have been made for."""
        return {k: v for k, v in asdict(self).items() if k != "left" and (v or k != "corners")}

    @classmethod
    def of(cls, where: dict[str, Any], options: SolverOptions, left: bool) -> "NepRequest":
        """`where` holds one of EXTENTS, and for a radius or a count also the target."""
        given = [name for name in EXTENTS if where.get(name) is not None]
        if len(given) != 1:
            raise InputError(
                "give either radius, for all eigenvalues within it of the target, or count, for those "
                "nearest to the target, or a rectangle or an interval"
                + f", but not both {' and '.join(given[:2])}"
                * bool(given)
            )
        target, radius, count, corners = where.get("target"), where.get("radius"), where.get("count"), None
        if given[0] in ("rectangle", "interval"):
            corners = _ends(given[0], where[given[0]])
            target, radius = Region.between(*corners).center, Region.between(*corners).radius
        if target is None:
            raise InputError("the target is missing: give the point round which eigenvalues are wanted")
        center = _number("target", target)
        if radius is not None:
            size = _number("radius", radius)
            if size.imag or not 1e-100 < size.real < 1e100:
                raise InputError(f"radius must be a positive number, 1e-100 to 1e100; got {shown(radius)}")
            if (radius := size.real) < _SMALLEST_RADIUS * abs(center):
                raise InputError(f"the {given[0]} is lost in the rounding of {center:g}; take a larger one")
        elif isinstance(count, str | float):
            number = _number("count", count)
            count = int(number.real) if number == int(number.real) else count
        check_count("count", count, 1)
        if options.linear_solver == "fourier":
            raise InputError("the Fourier solver is for waveguides only; use mumps or superlu")
        request = copied(
            options,
            cls,
            target=center,
            radius=radius,
            count=None if count is None else int(count),
            corners=corners,
            left=left,
        )
        return request if request.shift is None else replace(request, shift=complex(request.shift))
