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

# The functions that continue to complex frequencies. A formula with any other is fitted on the real axis.
_ANALYTIC = {
    **{name: getattr(np, name) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np.emath, name) for name in ("sqrt", "log", "log10")},
    "asin": np.emath.arcsin,
    "acos": np.emath.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "atanh": np.emath.arctanh,
}
_RESULT = ""  # the name of the last step, which no parameter can have
_PROBES = 65  # frequencies at which a range is checked for gain


@dataclass(frozen=True)
class FormulaPermittivity(Permittivity):
    """A formula as a function of omega.

    Only the material follows omega: the geometry keeps its sizes at the case's own wavelength.
    """

    steps: tuple[tuple[str, str], ...]  # the parameters that follow the wavelength, then the formula itself
    constants: tuple[tuple[str, complex], ...]  # the other names that the steps use
    power: int  # 2 for an index, and 1 for a permittivity
    scale: float  # the length by which omega is made dimensionless, in the case's unit
    metres: float | None  # in that unit
    gain: bool  # whether the imaginary part may be negative

    @classmethod
    def of(cls, text: str, power: int, scope: Scope, gain: bool) -> "FormulaPermittivity | None":
        """Return the permittivity text^power, or None if it does not depend on the wavelength."""
        varying = {"wavelength", "frequency"}
        steps = []
        for name, formula in [*scope.formulas.items(), (_RESULT, in_unit(text, scope.unit))]:
            if name not in ("wavelength", "frequency", "period") and parse(formula).names & varying:
                varying.add(name)
                steps.append((name, formula))
        if _RESULT not in varying:
            return None
        needed = {_RESULT}
        for name, formula in reversed(steps):
            if name in needed:
                needed |= parse(formula).names
        return cls(
            steps=tuple((name, formula) for name, formula in steps if name in needed),
            constants=tuple((name, scope.values[name]) for name in sorted(needed - varying)),
            power=power,
            scale=scope.scale,
            metres=None if scope.unit is None else METRES[scope.unit],
            gain=gain,
        )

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
        return values[_RESULT] ** self.power

    def continued(self, low: float, high: float) -> Permittivity:
        if not self.gain:
            self._refuse_gain(np.linspace(low, high, _PROBES))
        return self if self._analytic else Fitted.to(self, low, high)

    def _refuse_gain(self, omega: Array) -> None:
        with_gain = omega[self(omega).imag < 0]
        if with_gain.size:
            _, formula = self.steps[-1]
            raise InputError(
                f"{shown(formula)} has gain, a negative imaginary part, at the wavelength "
                f"{2 * np.pi * self.scale / with_gain[0]:g}; if that is meant, write gain = true beside it"
            )
