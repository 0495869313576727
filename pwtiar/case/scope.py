"""The numbers behind a case's names. Its wavelength, period and parameters may be defined by one another."""

import keyword
import math
import unicodedata
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pwtiar.case.units import HERTZ, LIGHT_SPEED, METRES, in_unit, is_length, split_frequency
from pwtiar.case.values import At, FrozenMapping, Quantity, Real, quantity, real_number
from pwtiar.errors import InputError
from pwtiar.expression import parse
from pwtiar.spelling import shown

_POSITIVE = ("wavelength", "frequency", "period")
_RESERVED = (*_POSITIVE, "polarization", "unit")


def checked_parameters(parameters: Any) -> FrozenMapping:
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters must be a table of names and values; got {shown(parameters)}")
    for name in parameters:
        if name in _RESERVED:
            raise InputError(
                f"{name} is a key of the case, not a parameter; in a file, put it above all tables"
            )
        usable = isinstance(name, str) and name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        if not usable or keyword.iskeyword(name) or name == "pi":
            raise InputError(
                f"{shown(name)} cannot name a parameter; use letters, digits and _, with a letter first, "
                "and neither pi nor a Python keyword"
            )
    return FrozenMapping({name: quantity(value, f"parameters.{name}") for name, value in parameters.items()})


class Scope:
    def __init__(
        self,
        unit: str | None,
        wavelength: Real | None,
        frequency: Real | None,
        period: Real | None,
        parameters: Mapping[str, Quantity],
        width: Real | None = None,
    ) -> None:
        self.unit = unit
        self.values: dict[str, complex] = {}
        definitions = dict(parameters)
        if period is not None:
            definitions["period"] = period
        if width is not None and width != "width":  # which may also name a parameter
            if "width" in parameters:
                raise InputError("width is both a key of the case and a parameter; rename the parameter")
            definitions["width"] = width
        if wavelength is not None:
            definitions["wavelength"] = wavelength
            if unit is not None:
                definitions["frequency"] = f"{LIGHT_SPEED / METRES[unit]!r} / wavelength"
        elif unit is None:
            raise InputError('a frequency needs a unit for the lengths, such as unit = "mm"')
        else:
            definitions["frequency"], frequency_unit = split_frequency(frequency)
            definitions["wavelength"] = f"{LIGHT_SPEED / METRES[unit]!r} / frequency"
        self._written = dict(definitions)
        for name, value in definitions.items():
            with At(name):
                definitions[name] = in_unit(value, unit) if isinstance(value, str) else value
        order = _in_order(definitions)
        self.formulas = {name: text for name in order if isinstance(text := definitions[name], str)}
        for name in order:
            value = self.number(definitions[name], name)
            if name == "frequency" and wavelength is None:
                value *= HERTZ[frequency_unit]
            if name in _POSITIVE:
                value = real_number(value, name)
                if not 0 < value < math.inf:
                    raise InputError(f"{name} must be positive and finite, but is {value:g}")
            self.values[name] = value
        self.wavelength = self.values["wavelength"].real
        self.period = None if period is None else self.values["period"].real
        self.scale = self.period or self.wavelength
        self.width = None if width is None else self.real("width", "width")
        if self.width is not None and self.width <= 0:
            raise InputError(f"width must be positive, but is {self.width:g}")

    def number(self, value: Quantity, key: str, **more: complex) -> complex:
        """The value of a number or of arithmetic, which may use `more` names. `key` names it in messages."""
        if not isinstance(value, str):
            return value
        with At(key):
            return parse(in_unit(value, self.unit)).evaluate(self.values | more)

    def real(self, value: Real, key: str) -> float:
        return real_number(self.number(value, key), key)

    def pure(self, value: Quantity, key: str) -> complex:
        """Like `number`, for what has no unit."""
        if self._is_length(value):
            raise InputError(f"{key} has no unit, but {shown(value)} is a length")
        return self.number(value, key)

    def fraction(self, value: Real, key: str) -> float:
        """A place along z as a share of the period. It is one already, unless it is written with a unit."""
        return self.real(value, key) / (self.scale if self._is_length(value) else 1)

    def _is_length(self, value: Quantity) -> bool:
        while isinstance(value, str) and value in self._written:
            value = self._written[value]
        return isinstance(value, str) and is_length(value)

    def length(self, value: float) -> str:
        """A length as messages show it."""
        return f"{value:g} {self.unit}" if self.unit else f"{value:g}"


def _in_order(definitions: Mapping[str, Quantity]) -> list[str]:
    """The names, each after those that it uses."""
    uses = {}
    for name, value in definitions.items():
        if isinstance(value, str):
            with At(name):
                parse(value).check(definitions)
            uses[name] = sorted(parse(value).names)
    try:
        formulas = [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1][-10:]))
        raise InputError(f"circular definition: {circle}; give one of these a number") from None
    return [name for name in definitions if name not in uses] + formulas
