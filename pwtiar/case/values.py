"""Checks of the single values that a case is made of. `key` is the name that a message gives the value."""

import cmath
import numbers
from collections.abc import Iterable, Iterator, Mapping
from types import TracebackType
from typing import Any

import numpy as np

from pwtiar.case.units import in_unit, split_frequency, without_degrees
from pwtiar.errors import InputError
from pwtiar.expression import parse
from pwtiar.spelling import shown, suggestion

Quantity = float | complex | str  # a number, or arithmetic that is evaluated later
Real = float | str

_ROUNDING = 1e-14  # of the real part: a smaller imaginary part is left over from complex arithmetic


class At:
    """Puts a place, such as `layer.2`, before the message of an `InputError` that is raised inside."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, InputError):
            raise InputError(f"{self._place}: {error}") from None


class FrozenMapping(Mapping[str, Any]):
    """A mapping that never changes. Unlike a mapping proxy, it can be hashed and copied."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def assign(frozen: object, **fields: Any) -> None:
    """Fill a frozen dataclass from its own `__init__`."""
    vars(frozen).update(fields)


def quantity(value: Any, key: str) -> Quantity:
    """Return a finite number, or text that parses. A number in quotes becomes that number."""
    if value is None:
        raise InputError(f"{key} is missing")
    if isinstance(value, str):
        if key.endswith("_deg"):
            value = without_degrees(value)
        with At(key):
            parse(in_unit(value.strip(), "m"))
        if not value.strip("+- jJ()"):  # complex() would read the name j as the imaginary unit
            return str(value.strip())
        try:
            value = complex(value)
        except ValueError:
            return str(value.strip())
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | complex | numbers.Number):
        hint = ', and a complex one is written "3.4+0.002j"' if isinstance(value, list | tuple) else ""
        raise InputError(f"{key} must be a number or arithmetic in quotes{hint}; got {shown(value)}")
    try:
        number = complex(value)  # type: ignore[arg-type]
    except OverflowError:
        number = complex("inf")
    if not cmath.isfinite(number):
        raise InputError(f"{key} is {'NaN' if cmath.isnan(number) else 'infinite'}; give a finite number")
    return number if number.imag else number.real


def real_number(value: complex, key: str) -> float:
    """Return the real part of a number, or refuse one that is not real."""
    if abs(value.imag) > _ROUNDING * abs(value.real):
        raise InputError(f"{key} must be real, but is {value:g}")
    return value.real


def real(value: Any, key: str) -> Real:
    """Do as `quantity`, for what must be real. Arithmetic is checked when it is evaluated."""
    checked = quantity(value, key)
    return checked if isinstance(checked, str) else real_number(checked, key)


def tidy_frequency(value: Any) -> Real:
    """Return a frequency as a quantity in Hz, or as text that ends in the canonical name of its unit."""
    amount, unit = split_frequency(value)
    amount = real(amount, "frequency")
    return amount if unit == "Hz" else f"{amount} {unit}"


def frozen(value: Any) -> Any:
    """Return a copy of a nest of tables and lists that can be hashed, and never changes."""
    if isinstance(value, Mapping):
        return FrozenMapping({key: frozen(item) for key, item in value.items() if item is not None})
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        return plain(value)
    return tuple(map(frozen, value)) if isinstance(value, list | tuple | range) else value


def sequence(value: Any, key: str) -> tuple[Any, ...]:
    """Return the items of a list, or refuse what is none."""
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        raise InputError(f"{key} must be a list; got {shown(value)}")
    return tuple(value)


def pair(value: Any, key: str, form: str) -> tuple[Real, Real]:
    """Return two real quantities. `form`, such as "[x, z]", says in a message what they stand for."""
    items = () if isinstance(value, str | Mapping) or not np.iterable(value) else tuple(value)
    if len(items) != 2:
        hint = " (a decimal comma splits a number in two; use a point)" if len(items) in (3, 4) else ""
        raise InputError(f"{key} must be two numbers, {form}; got {shown(value)}{hint}")
    return real(items[0], key), real(items[1], key)


def instances(value: Any, key: str, *kinds: type) -> tuple[Any, ...]:
    """Return the items of a list, which must all be of these kinds."""
    items = sequence(value, key)
    for item in items:
        if not isinstance(item, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            raise InputError(f"{key} must hold {wanted} objects; got {shown(item)}")
    return items


def flag(value: Any, key: str) -> bool:
    """Return a boolean, which may be written as "true" or "false"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return choice(value, key, ("true", "false")) == "true"


def choice(value: Any, key: str, choices: Iterable[str]) -> str:
    """Return the one of the choices that was meant, however it was capitalized."""
    for option in choices:
        if isinstance(value, str) and value.strip().casefold() == option.casefold():
            return option
    raise InputError(f"unknown {key} {shown(value)}; {suggestion(value, choices)}")


def plain(value: Quantity) -> float | str:
    """Return the form that TOML and JSON can hold, and that `quantity` reads back exactly."""
    return f"{value.real!r}{value.imag:+}j" if isinstance(value, complex) else value
