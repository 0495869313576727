"""A permittivity that the user wrote as a formula in the wavelength or the frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case.scope import Scope
from pwtiar.case.units import LIGHT_SPEED, METRES, in_unit
from pwtiar.errors import InputError
from pwtiar.expression import Functions, parse
from pwtiar.materials.permittivity import Fitted, Permittivity, real_axis
from pwtiar.spelling import shown

_ANALYTIC = {
    **{name: getattr(np, name) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np.emath, name) for name in ("sqrt", "log", "log10")},
    "asin": np.emath.arcsin,
    "acos": np.emath.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "atanh": np.emath.arctanh,
}
_PROBES = 65  # frequencies at which a range is checked for gain


@dataclass(frozen=True)
class Written(Permittivity):
    """Only the material follows omega: the geometry keeps its sizes at the case's own wavelength."""

    steps: tuple[tuple[str, str], ...]  # the parameters that follow the wavelength, then the formula itself
    constants: tuple[tuple[str, complex], ...]
    power: int  # 2 for an index
    scale: float
    metres: float | None
    gain: bool

    @classmethod
    def of(cls, text: str, power: int, scope: Scope, gain: bool) -> "Written | None":
        """None if the formula does not depend on the wavelength."""
        following = {"wavelength", "frequency"}
        steps = []
        for name, formula in [*scope.formulas.items(), ("", in_unit(text, scope.unit))]:
            if name not in ("wavelength", "frequency", "period") and parse(formula).names & following:
                following.add(name)
                steps.append((name, formula))
        if "" not in following:
            return None
        needed = {""}
        for name, formula in reversed(steps):
            needed |= parse(formula).names if name in needed else set()
        constants = tuple((name, scope.values[name]) for name in sorted(needed - following))
        metres = None if scope.unit is None else METRES[scope.unit]
        return cls(tuple(s for s in steps if s[0] in needed), constants, power, scope.scale, metres, gain)

    @property
    def _analytic(self) -> bool:
        return all(parse(formula).calls <= _ANALYTIC.keys() for _, formula in self.steps)

    def __call__(self, omega: Array) -> Array:
        if self._analytic:
            with np.errstate(all="ignore"):
                return np.asarray(self._value(omega, _ANALYTIC), complex)
        return np.vectorize(self._value, [complex])(real_axis(omega))

    def _value(self, omega: Array, *functions: Functions) -> Array:
        wavelength = 2 * np.pi * self.scale / omega
        values: dict[str, Any] = dict(self.constants) | {"wavelength": wavelength}
        if self.metres is not None:
            values["frequency"] = LIGHT_SPEED / self.metres / wavelength
        for name, formula in self.steps:
            values[name] = parse(formula).evaluate(values, *functions)
        return values[""] ** self.power

    def continued(self, low: float, high: float) -> Permittivity:
        omega = np.linspace(low, high, _PROBES)
        if not self.gain and (growing := omega[self(omega).imag < 0]).size:
            raise InputError(
                f"{shown(self.steps[-1][1])} has gain, a negative imaginary part, at the wavelength "
                f"{2 * np.pi * self.scale / growing[0]:g}; if that is meant, write gain = true beside it"
            )
        return self if self._analytic else Fitted.to(self, low, high)
