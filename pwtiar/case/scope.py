"""The numbers behind a case's names. Its wavelength, period and parameters may be defined by one another."""

import cmath
import keyword
import math
import unicodedata
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pwtiar.case.units import HERTZ, LIGHT_SPEED, METRES, has_length, in_unit, is_length, split_frequency
from pwtiar.case.values import At, FrozenMapping, Quantity, Real, quantity, real_number
from pwtiar.errors import InputError
from pwtiar.expression import parse
from pwtiar.spelling import shown

_POSITIVE = ("wavelength", "frequency", "period")
_LENGTHS = ("wavelength", "period", "width", "bend_radius")
_MOST_PARTS = 16  # a whole divisor up to this cuts a length into parts; any other is itself a length
_RESERVED = (*_POSITIVE, "polarization", "unit")


def checked_parameters(parameters: Any) -> FrozenMapping:
    """Return the user's parameters as quantities, or refuse a name that arithmetic could not use."""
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
    """The values of a case's names, and the evaluation of arithmetic over them.

    Attributes
    ----------
    values : dict
        The number for each parameter, and for those of the wavelength, the frequency (in Hz), the period and
        the width that the case has.
    formulas : dict
        The arithmetic of the names that are defined by some, each after those that it uses.
    scale : float
        The length that is 1 in the geometry: the period, or without one the wavelength.
    """

    def __init__(
        self,
        unit: str | None,
        wavelength: Real | None,
        frequency: Real | None,
        period: Real | None,
        parameters: Mapping[str, Quantity],
        width: Real | None = None,
        bend_radius: Real | None = None,
    ) -> None:
        self.unit = unit
        self.values: dict[str, complex] = {}
        self.formulas: dict[str, str] = {}
        definitions = dict(parameters)
        if period is not None:
            definitions["period"] = period
        for name, value in (("width", width), ("bend_radius", bend_radius)):
            if value is not None and value != name:  # which may also name a parameter
                if name in parameters:
                    raise InputError(
                        f"{name} is both a key of the case and a parameter; rename the parameter"
                    )
                definitions[name] = value
        hertz = 1.0
        if wavelength is not None:
            definitions["wavelength"] = wavelength
            if unit is not None:
                definitions["frequency"] = f"{LIGHT_SPEED / METRES[unit]!r} / wavelength"
        elif unit is None:
            raise InputError('a frequency needs a unit for the lengths, such as unit = "mm"')
        else:
            definitions["frequency"], frequency_unit = split_frequency(frequency)
            hertz = HERTZ[frequency_unit]
            definitions["wavelength"] = f"{LIGHT_SPEED / METRES[unit]!r} / frequency"
        self._written = definitions
        self._evaluate(hertz)

        self.wavelength = self.values["wavelength"].real
        self.period = None if period is None else self.values["period"].real
        self.scale = self.period or self.wavelength
        self.width = None if width is None else self.real("width", "width")
        if self.width is not None and self.width <= 0:
            raise InputError(f"width must be positive, but is {self.width:g}")
        self.bend_radius = None if bend_radius is None else self.real("bend_radius", "bend_radius")

    def _evaluate(self, hertz: float) -> None:
        """Fill `values` and `formulas`. The frequency is written in units of so many Hz."""
        definitions = {}
        for name, written in self._written.items():
            with At(name):
                definitions[name] = in_unit(written, self.unit) if isinstance(written, str) else written
        for name in _in_order(definitions):
            definition = definitions[name]
            if isinstance(definition, str):
                self.formulas[name] = definition
            value = self.number(definition, name)
            if name == "frequency" and hertz != 1:
                value *= hertz
            if name in _POSITIVE:
                value = real_number(value, name)
                if not 0 < value < math.inf:
                    raise InputError(f"{name} must be positive and finite, but is {value:g}")
            self.values[name] = value

    def number(self, value: Quantity, key: str, **more: complex) -> complex:
        """Evaluate a number or arithmetic, which may use `more` names. `key` names it in messages."""
        if not isinstance(value, str):
            return value
        with At(key):
            return parse(in_unit(value, self.unit)).evaluate(self.values | more)

    def real(self, value: Real, key: str) -> float:
        """Do as `number`, for what must be real."""
        return real_number(self.number(value, key), key)

    def point(self, lengths: Sequence[Real], key: str) -> tuple[float, float]:
        """Evaluate a pair of lengths, and divide them by `scale`."""
        first, second = lengths
        return self.real(first, key) / self.scale, self.real(second, key) / self.scale

    def pure(self, value: Quantity, key: str) -> complex:
        """Do as `number`, for what has no unit."""
        if self.is_length(value):
            raise InputError(f"{key} has no unit, but {shown(value)} is a length")
        return self.number(value, key)

    def fraction(self, value: Real, key: str) -> float:
        """Return a place along z as a share of the period. It is one already, unless it is a length.

        A length is arithmetic over numbers with units that doubles if all lengths do. So "2 * groove" and
        "period - 100 nm" are lengths, and "300 nm / period" is none. Nor is "300 nm / 0.63", where the period
        is written as a bare number.
        """
        number = self.real(value, key)
        if not isinstance(value, str):
            return number
        texts = self._texts_behind(value)
        if not any(map(has_length, texts)) or self._divides_by_bare_period(texts):
            return number
        try:
            doubled = self._with_doubled_lengths(value)
        except InputError:  # the arithmetic of a length could not have failed
            return number
        return number / self.scale if cmath.isclose(doubled, 2 * number) else number

    def _texts_behind(self, text: str) -> list[str]:
        """Return some arithmetic, and that of all the parameters which it uses."""
        texts = [text]
        seen = set(_RESERVED)
        for known in texts:
            names = parse(in_unit(known, self.unit)).names - seen
            seen |= names
            texts += [str(self._written[name]) for name in sorted(names) if name in self.formulas]
        return texts

    def _divides_by_bare_period(self, texts: Sequence[str]) -> bool:
        """Say whether arithmetic that does not name the period divides by a number that stands for it."""
        formulas = [parse(in_unit(text, self.unit)) for text in texts]
        if any("period" in formula.names for formula in formulas):
            return False
        for formula in formulas:
            for divisor in formula.divisors():
                size = divisor.evaluate(self.values)
                is_count = size in range(1, _MOST_PARTS + 1)
                if not is_count or size == self.period:
                    return True
        return False

    def _with_doubled_lengths(self, text: str) -> complex:
        """Evaluate arithmetic as if the case's own lengths, and all numbers with a unit, were doubled."""
        values = {name: 2 * value if name in _LENGTHS else value for name, value in self.values.items()}
        for name in self.formulas:
            if name not in (*_LENGTHS, "frequency"):
                values[name] = parse(in_unit(str(self._written[name]), self.unit, times=2)).evaluate(values)
        return parse(in_unit(text, self.unit, times=2)).evaluate(values)

    def is_length(self, value: Quantity) -> bool:
        """Say whether a value is a number with a unit of length, or a name that stands for one."""
        while isinstance(value, str) and value in self._written:
            value = self._written[value]
        return isinstance(value, str) and is_length(value)

    def length(self, value: float) -> str:
        """Return a length as messages show it."""
        return f"{value:g} {self.unit}" if self.unit else f"{value:g}"


def _in_order(definitions: Mapping[str, Quantity]) -> list[str]:
    """Return the names, each after those that it uses."""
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
