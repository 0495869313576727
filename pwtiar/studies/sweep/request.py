"""Reads `vary` and `goal`, given as Python values or as the command line's text."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.case.units import HERTZ, split_frequency
from pwtiar.case.values import real, real_number
from pwtiar.errors import InputError
from pwtiar.expression import parse
from pwtiar.spelling import shown, suggestion

GOALS = ("angle_deg", "n_eff")
_MOST_POINTS = 100_000
_SWEEP = "NAME=FROM:TO:COUNT, such as period=0.5:0.7:21"
_TUNE = "NAME=FROM:TO, such as period=0.5:0.7"
_GOAL = "angle_deg=VALUE or n_eff=VALUE, such as angle_deg=10"


def _items(given: Any, option: str, form: str) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        items = [(str(name).strip(), value) for name, value in given.items()]
    else:
        items = []
        for text in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(text, str):
                raise InputError(f"{option} takes a dict of names and values, or {form}; got {shown(given)}")
            name, _, value = (part.strip() for part in text.partition("="))
            if not name or not value:
                raise InputError(f"--{option} takes {form}; got {shown(text)}")
            items.append((name, value))
    if not items:
        raise InputError(f"--{option} is missing; give {form}")
    return items


def _number(name: str, value: Any) -> float:
    """Text may be arithmetic, and a frequency may have its unit."""
    value, unit = value.item() if isinstance(value, np.generic) else value, "Hz"
    if isinstance(value, str) and "," in value and "(" not in value:
        raise InputError(
            f"{name}: {shown(value)} has a comma; write decimals with a point, and ranges with colons"
        )
    if name == "frequency":
        value, unit = split_frequency(value)
    amount = real(value, name)
    if isinstance(amount, str):
        try:
            amount = real_number(parse(amount).evaluate({}), name)
        except InputError as error:
            raise InputError(f"{name}: {shown(value)} is not a number in the case's unit: {error}") from None
    if not math.isfinite(amount):
        raise InputError(f"{name} must be finite; got {shown(value)}")
    return float(amount * HERTZ[unit])


def _parts(name: str, text: str, count: int, form: str) -> list[str]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != count or not all(parts):
        raise InputError(f"--vary takes {form}; got {shown(f'{name}={text}')}")
    return parts


def _ends(name: str, first: Any, last: Any) -> tuple[float, float]:
    if name == "frequency" and isinstance(first, str) and not first.lower().endswith("hz"):
        first = f"{first} {split_frequency(last)[1]}"  # as in 28:32GHz
    low, high = _number(name, first), _number(name, last)
    if low == high:
        raise InputError(f"the range of {name} is empty, as both ends are {low:g}; give two different ends")
    return low, high


def evenly(first: float, last: float, count: int) -> tuple[float, ...]:
    """Rounded, so that 0.288 is not 0.28800000000000003."""
    places = 14 - math.floor(math.log10(max(abs(first), abs(last))))
    inner = np.linspace(first, last, count)[1:-1].tolist()
    return (first, *(round(value, places) + 0.0 for value in inner), last)


def _axis(name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, str):
        first, last, count = _parts(name, given, 3, _SWEEP)
        if not (count.isdecimal() and len(count) < 10 and 1 <= int(count) <= _MOST_POINTS):
            raise InputError(
                f"--vary takes {_SWEEP}; COUNT is the number of points, up to {_MOST_POINTS:,}, "
                f"and not {shown(count)}"
            )
        if int(count) > 1:
            return evenly(*_ends(name, first, last), int(count))
        if _number(name, first) != _number(name, last):
            raise InputError(f"one point cannot span {name}={given}; give a COUNT of 2 or more")
        given = [first]
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise InputError(f"the values of {name} must be a list of numbers; got {shown(given)}")
    values = tuple(_number(name, value) for value, _ in zip(given, range(_MOST_POINTS + 1), strict=False))
    if not values:
        raise InputError(f"{name} has no values; give at least one")
    return values


def sweep_axes(vary: Any) -> dict[str, tuple[float, ...]]:
    """The values of each name."""
    items = _items(vary, "vary", _SWEEP)
    if len(items) > 2:
        raise InputError(
            f"a sweep varies one name and a map two, not {len(items)}; fix the others with --set"
        )
    axes = {name: _axis(name, given) for name, given in items}
    if len(axes) < len(items):
        raise InputError(f"{items[0][0]} is varied twice; a map needs two different names")
    if axes.keys() == {"wavelength", "frequency"}:
        raise InputError("vary the wavelength or the frequency, not both")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"a sweep can have {_MOST_POINTS:,} points at most; take larger steps")
    return axes


def tune_range(vary: Any) -> tuple[str, float, float]:
    (name, given), *others = _items(vary, "vary", _TUNE)
    if others:
        raise InputError("tune varies one name; fix the others with --set")
    ends = _parts(name, given, 2, _TUNE) if isinstance(given, str) else given
    if not isinstance(ends, list | tuple | np.ndarray) or np.size(ends) != 2:
        raise InputError(f"the range of {name} must be (low, high); got {shown(given)}")
    return name, *_ends(name, *ends)


def tune_goal(goal: Any) -> tuple[str, float]:
    (name, given), *others = _items(goal, "goal", _GOAL)
    if others:
        raise InputError(f"tune meets one goal; give {_GOAL}")
    if name not in GOALS:
        raise InputError(f"unknown goal {shown(name)}; {suggestion(name, GOALS)}")
    value = _number(name, given)
    if name == "angle_deg" and not abs(value) < 90:
        raise InputError(f"angle_deg is from the normal, so it lies between -90 and 90; got {value:g}")
    return name, value


def first_valid(case: Case, changes: Iterable[Mapping[str, float]]) -> Case:
    """The first of these changed cases that can be built. If none can, the request is at fault."""
    failure = None
    for change in changes:
        try:
            return case.updated(change)
        except InputError as error:
            failure = failure or f"no value of --vary gives a valid case; at {place(change)}: {error}"
    raise InputError(failure)


def place(change: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in change.items())
