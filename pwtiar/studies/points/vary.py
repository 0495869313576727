"""Reads `vary`, given as Python values or as the command line's text."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.case.schema import KEYS
from pwtiar.case.units import HERTZ, known_length_unit, split_frequency
from pwtiar.errors import InputError
from pwtiar.spelling import shown

Change = Mapping[str, float]

SPECTRAL = ("wavelength", "frequency")
_MOST_POINTS = 100_000  # every rank holds all answers
_PURE_NUMBERS = (
    "from",
    "to",
    "index",
    "permittivity",
    "n_eff",
    "angle_deg",
    "azimuth_deg",
    "k",
)  # keys that take no unit
_STEPS = "NAME=FROM:TO:COUNT, such as period=0.5:0.7:21"
_RANGE = "NAME=FROM:TO, such as period=0.5:0.7"


@dataclass(frozen=True)
class Vary:
    """A case, and the values that one or two of its names take."""

    case: Case
    names: tuple[str, ...]  # as the user wrote them
    axes: tuple[tuple[float, ...], ...]  # the values of each name
    table: str | None = None  # the table whose keys may be named without it

    @property
    def values(self) -> tuple[Any, ...]:
        """Numbers; for two names, pairs, of which the second changes fastest."""
        return self.axes[0] if len(self.axes) == 1 else tuple(itertools.product(*self.axes))

    @property
    def changes(self) -> list[dict[str, float]]:
        """Each of `values`, by name."""
        return [dict(zip(self.names, row, strict=True)) for row in itertools.product(*self.axes)]

    @property
    def identity(self) -> list[Any]:
        """What a checkpoint must agree with."""
        return list(zip(self.names, self.axes, strict=True))

    def case_at(self, change: Change) -> Case:
        """The case with these values; `InputError` if they make it invalid."""
        own = set(KEYS.get(self.table or "?", ())) - {*self.case.parameters, *KEYS[""]}
        return self.case.updated(
            {f"{self.table}.{name}" if name in own else name: value for name, value in change.items()}
        )

    @cached_property
    def sample(self) -> Case:
        """The case at the first value where it is valid. If there is none, the request is at fault."""
        failure = None
        for change in self.changes:
            try:
                return self.case_at(change)
            except InputError as error:
                failure = failure or f"no value of --vary gives a valid case; at {label(change)}: {error}"
        raise InputError(failure)

    def monotonic(self) -> tuple["Vary", list[tuple[int, ...]]]:
        """The distinct values, rising unless they were given falling, and the place of each of `values`."""
        axes = [sorted(set(axis), reverse=list(axis) == sorted(axis, reverse=True)) for axis in self.axes]
        indices = [{value: index for index, value in enumerate(axis)} for axis in axes]
        rows = ([index[value] for value in axis] for index, axis in zip(indices, self.axes, strict=True))
        return replace(self, axes=tuple(map(tuple, axes))), list(itertools.product(*rows))


def label(change: Change) -> str:
    """A point, as messages name it."""
    return ", ".join(f"{name} = {value:.10g}" for name, value in change.items())


def read_vary(case: Case, vary: Any, *, most: int = 2, table: str | None = None) -> Vary:
    """The values that `vary` asks for, checked against the case.

    Parameters
        vary: "NAME=FROM:TO:COUNT", a list of such texts, or a dict of names and their values or texts.
        most: 1, or 2 to allow a map.
        table: lets "k" stand for "resonances.k", for example.
    """
    items = assignments(vary, "vary", _STEPS)
    if len(items) > most:
        allowed = "a sweep varies one name and a map two" if most > 1 else "this command varies one name"
        raise InputError(f"{allowed}, not {len(items)}; fix the others with --set")
    axes = {name: _axis(case, name, given) for name, given in items}
    if len(axes) < len(items):
        raise InputError(f"{items[0][0]} is varied twice; a map needs two different names")
    if axes.keys() == set(SPECTRAL):
        raise InputError("vary the wavelength or the frequency, not both")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"a sweep can have {_MOST_POINTS:,} points at most; take larger steps")
    return _checked(Vary(case, tuple(axes), tuple(axes.values()), table))


def read_range(case: Case, vary: Any, count: int) -> Vary:
    """`count` even steps over "NAME=FROM:TO" or {NAME: (FROM, TO)}."""
    (name, given), *others = assignments(vary, "vary", _RANGE)
    if others:
        raise InputError("tune varies one name; fix the others with --set")
    ends = _parts(name, given, 2, _RANGE) if isinstance(given, str) else given
    if not isinstance(ends, list | tuple | np.ndarray) or np.size(ends) != 2:
        raise InputError(f"the range of {name} must be (low, high); got {shown(given)}")
    return _checked(Vary(case, (name,), (_evenly(name, *_ends(case, name, *ends), count),)))


def _checked(vary: Vary) -> Vary:
    _ = vary.sample  # refuses a wrong name before the long work
    return vary


def assignments(given: Any, option: str, form: str) -> list[tuple[str, Any]]:
    """The names and values in a dict, in the text NAME=VALUE, or in a list of such texts."""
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


def number(case: Case, name: str, value: Any) -> float:
    """Text may be arithmetic over the case's parameters, and a length or a frequency may have its unit."""
    value, unit = value.item() if isinstance(value, np.generic) else value, "Hz"
    if isinstance(value, str) and "," in value and "(" not in value:
        raise InputError(
            f"{name}: {shown(value)} has a comma; write decimals with a point, and ranges with colons"
        )
    if name == "frequency":
        value, unit = split_frequency(value)
    elif _unit(value) and name.rpartition(".")[2] in _PURE_NUMBERS:
        raise InputError(f"{name} is no length, so {shown(value)} can have no unit")
    try:
        return float(case.real(value, name) * HERTZ[unit])
    except InputError as error:
        raise InputError(f"{shown(value)} is not a number for {name}: {error}") from None


def _parts(name: str, text: str, count: int, form: str) -> list[str]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != count or not all(parts):
        raise InputError(f"--vary takes {form}; got {shown(f'{name}={text}')}")
    return parts


def _unit(value: Any) -> str:
    """The unit in which a text ends, or nothing."""
    word = re.search(r"(?<=[\d.\s)])[^\W\d]+$", value) if isinstance(value, str) else None
    return word[0] if word and (known_length_unit(word[0]) or word[0].lower().endswith("hz")) else ""


def _ends(case: Case, name: str, first: Any, last: Any) -> tuple[float, float]:
    """A unit on one end holds for both, as in 28:32 GHz."""
    unit = _unit(first) or _unit(last)
    ends = [
        f"{end} {unit}" if unit and isinstance(end, str) and not _unit(end) else end for end in (first, last)
    ]
    return number(case, name, ends[0]), number(case, name, ends[1])


def _evenly(name: str, first: float, last: float, count: int) -> tuple[float, ...]:
    """Rounded, so that 0.288 is not 0.28800000000000003."""
    if first == last:
        raise InputError(f"the range of {name} is empty, as both ends are {first:g}; give two different ends")
    places = 14 - math.floor(math.log10(max(abs(first), abs(last))))
    inner = np.linspace(first, last, count)[1:-1].tolist()
    return (first, *(round(value, places) + 0.0 for value in inner), last)


def _question_step(name: str, parts: list[str], countable: bool) -> None:
    """Refuses what reads better in MATLAB's order, FROM:STEP:TO."""
    try:
        first, step, last = (float(part.removesuffix(_unit(part))) for part in parts)
        steps = (last - first) / step
        whole = math.isclose(steps, round(steps))
    except (ValueError, ArithmeticError):
        return
    # 600:10:650 would fall to a small part of its start, in about as many points as that start is large.
    # Among small numbers that can well be meant, as in 1:0.2:5.
    fall, growth = (4, 5) if first >= 20 else (10, 2)
    likely = abs(step) <= first / (fall if whole else 20) and last <= growth * first
    if steps >= 1 and (likely or not countable):
        meant = f"{name}={parts[0]}:{parts[2]}:{round(steps) + 1}"
        otherwise = f" If you do mean {parts[2]} points, write {name}={parts[1]}:{parts[0]}:{parts[2]}."
        raise InputError(
            f"--vary takes NAME=FROM:TO:COUNT, with the number of points last, but {':'.join(parts)} looks "
            f"like FROM:STEP:TO. For steps of {parts[1]}, write {meant}." + otherwise * countable
        )


def _axis(case: Case, name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, str):
        first, last, count = parts = _parts(name, given, 3, _STEPS)
        digits = count.isdecimal()
        countable = digits and len(count) < 10 and 1 <= int(count) <= _MOST_POINTS
        if countable or not digits:
            _question_step(name, parts, countable)
        if not countable:
            raise InputError(
                f"--vary takes {_STEPS}; COUNT is the number of points, up to {_MOST_POINTS:,}, "
                f"and not {shown(count)}"
            )
        low, high = _ends(case, name, first, last)
        if int(count) == 1 and low != high:
            raise InputError(f"one point cannot span {name}={given}; give a COUNT of 2 or more")
        return _evenly(name, low, high, int(count)) if int(count) > 1 else (low,)
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise InputError(f"the values of {name} must be a list of numbers; got {shown(given)}")
    values = tuple(number(case, name, value) for value in itertools.islice(given, _MOST_POINTS + 1))
    if not values:
        raise InputError(f"{name} has no values; give at least one")
    return values
