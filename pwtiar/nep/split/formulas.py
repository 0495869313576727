"""The scalar functions f_i(x) of a split form: values, series, and where they are analytic."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.expression import Expression, parse
from pwtiar.nep.split.operand import OPERAND_FUNCTIONS, Jet
from pwtiar.nep.split.singular import find_singularity
from pwtiar.nep.split.taylor import Taylor
from pwtiar.spelling import shown


def _parsed(text: Any) -> Expression:
    if isinstance(text, bool) or not isinstance(text, str | int | float | complex | np.number):
        raise InputError(f'the function must be text in x, such as "exp(-x)"; got {shown(text)}')
    expression = parse(str(text).strip())
    with np.errstate(all="ignore"):
        _jet(expression, np.array([0.3 + 0.4j]))
    return expression


def _jet(expression: Expression, x: Array) -> Jet:
    variable = Jet(x, 1.0, [])
    value = expression.evaluate({"x": variable}, OPERAND_FUNCTIONS)
    return value if isinstance(value, Jet) else variable * 0.0 + value


class Formulas:
    """Nothing here communicates."""

    def __init__(self, texts: Sequence[Any]) -> None:
        self._expressions = []
        for number, text in enumerate(texts, 1):
            try:
                self._expressions.append(_parsed(text))
            except InputError as error:
                raise InputError(f"term {number}: {error}") from None
        self.texts = tuple(expression.text for expression in self._expressions)
        self._varying = [(i, item) for i, item in enumerate(self._expressions) if item.names]
        if not self._varying:
            raise InputError('no term depends on x, so there are no eigenvalues; add one with function "-x"')
        self._constants = np.array([0 if e.names else e.evaluate({}) for e in self._expressions], complex)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The values and the derivatives, a row for each point."""
        both = np.zeros((2, len(x), len(self.texts)), complex)
        both[0], x = self._constants, np.asarray(x, complex)
        with np.errstate(all="ignore"):
            for index, expression in self._varying:
                jet = _jet(expression, x)
                both[0, :, index], both[1, :, index] = jet.value, jet.slope
        return both[0], both[1]

    def series(self, point: complex, scale: float, order: int) -> Array:
        """The Taylor coefficients of f_i(point + scale t), an order a row."""
        coefficients = np.zeros((order + 1, len(self.texts)), complex)
        coefficients[0], variables = self._constants, {"x": Taylor.line(point, scale, order)}
        for index, expression in self._varying:
            coefficients[:, index] = expression.evaluate(variables, OPERAND_FUNCTIONS).coefficients
        return coefficients

    def rounding(self, point: complex, reach: float) -> Array:
        """A bound on the rounding in each f_i near a point; cancellation shows against the series."""
        shares = np.exp(1j * np.arange(12))
        values, slopes = self(point + reach * shares)
        smooth = np.polynomial.polynomial.polyval(shares, self.series(point, reach, 16)).T
        return (2e-15 * (abs(values) + abs(point * slopes)) + 10 * abs(values - smooth)).max(axis=0)

    def obstacle(self, edge: Callable[[Array], Array]) -> str | None:
        """What keeps a term from being analytic within the closed curve edge(0) to edge(1), if anything."""
        for index, expression in self._varying:
            if cause := find_singularity(partial(_jet, expression), edge):
                return f"term {index + 1}, {shown(expression.text)}, {cause}"
        return None
