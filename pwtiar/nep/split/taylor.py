"""Arithmetic on truncated power series."""

import cmath
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.split.operand import ALGEBRAIC_SLOPES, SLOPES, Operand, is_whole


class Taylor(Operand):
    """Coefficients by rising order, without factorials. Beyond a polynomial's degree they are zero."""

    def __init__(self, coefficients: Array) -> None:
        self.coefficients = coefficients

    @classmethod
    def line(cls, point: complex, scale: float, order: int) -> "Taylor":
        """point + scale t."""
        return cls(np.pad(np.array([point, scale], complex), (0, order))[: order + 1])

    def _lift(self, other: Any) -> Array:
        if isinstance(other, Taylor):
            return other.coefficients
        return np.pad([complex(other)], (0, len(self.coefficients) - 1))

    def __add__(self, other: Any) -> "Taylor":
        return Taylor(self.coefficients + self._lift(other))

    def __mul__(self, other: Any) -> "Taylor":
        if not isinstance(other, Taylor):
            return Taylor(self.coefficients * other)
        return Taylor(np.convolve(self.coefficients, other.coefficients)[: len(self.coefficients)])

    def power(self, exponent: complex) -> "Taylor":
        if is_whole(exponent) and exponent.real >= 0:  # the recurrence would divide by a zero of the base
            total = Taylor(self._lift(1))
            for digit in f"{int(exponent.real):b}":
                total = total * total * self if digit == "1" else total * total
            return total
        if is_whole(exponent) and exponent != -1:
            return self.power(-1).power(-exponent)
        u, orders = self.coefficients, np.arange(len(self.coefficients))
        f = self._lift(complex(u[0]) ** exponent)
        for k in orders[1:]:  # from u f' = exponent u' f
            f[k] = (((exponent + 1) * orders[1 : k + 1] - k) * u[1 : k + 1]) @ f[k - 1 :: -1] / (k * u[0])
        return Taylor(f)

    def call(self, name: str) -> "Taylor":
        if name == "sqrt":
            return self.power(0.5)
        u, orders = self.coefficients, np.arange(len(self.coefficients))
        f, rate = self._lift(getattr(cmath, name)(u[0])), orders * u
        if name in ALGEBRAIC_SLOPES:
            f[1:] = (ALGEBRAIC_SLOPES[name](self) * Taylor(rate)).coefficients[1:] / orders[1:]
            return Taylor(f)
        # f' = g u', where g is built up beside f.
        sign = -1 if name in ("sin", "cos", "tanh") else 1
        g = self._lift(SLOPES[name](u[0], f[0]))
        for k in orders[1:]:
            f[k] = rate[1 : k + 1] @ g[k - 1 :: -1] / k
            if name in ("tan", "tanh"):
                g[k] = sign * f[: k + 1] @ f[k::-1]
            else:
                g[k] = sign * rate[1 : k + 1] @ f[k - 1 :: -1] / k
        return Taylor(f)
