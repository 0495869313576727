"""Operands that carry derivatives through a user's expression."""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.expression import FUNCTIONS

# The derivative on the principal branch, from the argument: an array or an operand.
ALGEBRAIC_SLOPES: dict[str, Callable[[Any], Any]] = {
    "log": lambda u: 1 / u,
    "log10": lambda u: 1 / (math.log(10) * u),
    "asin": lambda u: (1 - u * u) ** -0.5,
    "acos": lambda u: -((1 - u * u) ** -0.5),
    "atan": lambda u: 1 / (1 + u * u),
    "asinh": lambda u: (1 + u * u) ** -0.5,
    "acosh": lambda u: (u - 1) ** -0.5 * (u + 1) ** -0.5,
    "atanh": lambda u: 1 / (1 - u * u),
}
# The derivative from the argument and the value.
SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "sqrt": lambda u, f: 0.5 / f,
    "exp": lambda u, f: f,
    "sin": lambda u, f: np.cos(u),
    "cos": lambda u, f: -np.sin(u),
    "tan": lambda u, f: 1 + f * f,
    "sinh": lambda u, f: np.cosh(u),
    "cosh": lambda u, f: np.sinh(u),
    "tanh": lambda u, f: 1 - f * f,
}


def is_whole(number: complex) -> bool:
    return number.imag == 0 and number.real % 1 == 0


class Operand:
    """All arithmetic, from a sum, a product, a constant power and the named functions."""

    def __add__(self, other: Any) -> Self:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Self:
        raise NotImplementedError

    def power(self, exponent: complex) -> Self:
        raise NotImplementedError

    def call(self, name: str) -> Self:
        raise NotImplementedError

    def __radd__(self, other: Any) -> Self:
        return self + other

    def __rmul__(self, other: Any) -> Self:
        return self * other

    def __neg__(self) -> Self:
        return self * -1.0

    def __sub__(self, other: Any) -> Self:
        return self + -other

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __truediv__(self, other: Any) -> Self:
        return self * (other.power(-1) if isinstance(other, Operand) else 1 / other)

    def __rtruediv__(self, other: Any) -> Self:
        return self.power(-1) * other

    def __pow__(self, other: Any) -> Self:
        return (self.call("log") * other).call("exp") if isinstance(other, Operand) else self.power(other)

    def __rpow__(self, other: Any) -> Self:
        return (self * cmath.log(other)).call("exp")


def _call(name: str, *arguments: Any) -> Any:
    if not any(isinstance(argument, Operand) for argument in arguments):
        return FUNCTIONS[name](*arguments)
    if name in ("radians", "degrees"):
        return arguments[0] * FUNCTIONS[name](1.0)
    if name not in SLOPES and name not in ALGEBRAIC_SLOPES:
        raise InputError(f"{name} is not analytic, so its argument must not depend on x")
    return arguments[0].call(name)


OPERAND_FUNCTIONS = {name: partial(_call, name) for name in FUNCTIONS}
_UFUNCS = {name: getattr(np, name.replace("a", "arc", name[0] == "a")) for name in SLOPES | ALGEBRAIC_SLOPES}


class Jet(Operand):
    """Values and first derivatives at some points. `uses` collects each function's name and argument."""

    def __init__(self, value: Array, slope: Any, uses: list[tuple[str, "Jet"]]) -> None:
        self.value, self.slope, self.uses = value, slope, uses

    def __add__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.slope + other.slope, self.uses)
        return Jet(self.value + other, self.slope, self.uses)

    def __mul__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            slope = self.slope * other.value + self.value * other.slope
            return Jet(self.value * other.value, slope, self.uses)
        return Jet(self.value * other, self.slope * other, self.uses)

    def power(self, exponent: complex) -> "Jet":
        if exponent == 0:
            return self * 0.0 + 1.0
        if not is_whole(exponent) or exponent.real < 0:
            self.uses.append(("division" if is_whole(exponent) else "fractional power", self))
        lower = self.value ** (exponent - 1)
        return Jet(lower * self.value, exponent * self.slope * lower, self.uses)

    def call(self, name: str) -> "Jet":
        self.uses.append((name, self))
        value = _UFUNCS[name](self.value)
        slope = SLOPES[name](self.value, value) if name in SLOPES else ALGEBRAIC_SLOPES[name](self.value)
        return Jet(value, slope * self.slope, self.uses)
