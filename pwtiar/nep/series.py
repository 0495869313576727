"""Taylor coefficients of a function from its values alone, by Cauchy's formula on circles.

The coefficients of f(center + radius t) are the Fourier coefficients of its values on |t| = 1. An analytic
function has no negative powers, so their size measures the error.

Reference: B. Fornberg, Numerical differentiation of analytic functions, ACM Trans. Math. Softw. 7 (1981).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array

_INSIDE = 0.9  # of the way to the nearest branch point
_LEAST_SAMPLES = 400  # the aliasing, 0.9 ** 400, is then below rounding
_ANALYTIC = 1e-10  # the relative size of the negative powers, at most, on a circle without singularities
_SHRINK = 0.75  # of a circle that holds a singularity
_MOST_SHRINKS = 70  # down to 1e-9 of the first circle
_STEEP = 1e3  # a function that outgrows its first three coefficients by more drowns them in rounding
_MOST_HALVINGS = 6  # of the circle, to recover those coefficients
_SIGNIFICANT = 4  # times the largest negative power: smaller coefficients are rounding


@dataclass(frozen=True)
class Series:
    """The Taylor series about t = 0 of a scalar multiple of M(point(t)).

    The coefficients hold no factorials, and t is scaled so that they do not overflow.
    """

    functions: Array  # (order + 1, n_terms), of the f_t
    symbols: Array  # (order + 1, n_coefficients), of s
    point: Callable[[Array], Array]  # maps t to x
    degree: int | None = None  # of a polynomial, whose Krylov vectors need only this many blocks


@dataclass(frozen=True)
class _CircleExpansion:
    """What the values on one circle say of some functions."""

    coefficients: Array  # (order + 1, n_functions); those that are only noise are 0
    noise: Array  # (n_functions,), the error of a coefficient
    sizes: Array  # (n_functions,), the largest modulus on the circle


def cauchy_series(
    functions: Callable[[Array], Array], center: complex, order: int, reach: float, branch_points: Array
) -> tuple[Array, float]:
    """Return the coefficients of functions(center + radius t), as (order + 1, n_functions), and that radius.

    `functions` gives a row for each point. The radius is `reach`, or less if a singularity is nearer.
    """
    widest = min(reach, _INSIDE * abs(branch_points - center).min(initial=np.inf))
    with np.errstate(all="ignore"):
        # If no circle passes, it is rounding that spoils them, and the widest is best.
        for radius in [*widest * _SHRINK ** np.arange(_MOST_SHRINKS), widest]:
            expansion = _expand(functions, center, radius, order)
            if np.all(expansion.noise <= _ANALYTIC * expansion.sizes):
                break

        # The first coefficients of a steep function, such as an exponential, are better on smaller circles.
        coefficients = expansion.coefficients
        noise = expansion.noise
        for halving in range(1, _MOST_HALVINGS + 1):
            if np.all(expansion.sizes <= _STEEP * abs(coefficients[:3]).max(axis=0)):
                break
            expansion = _expand(functions, center, radius / 2**halving, order)
            rescaling = 2.0 ** (halving * np.arange(order + 1)[:, None])
            better = expansion.noise * rescaling < noise
            coefficients = np.where(better, expansion.coefficients * rescaling, coefficients)
            noise = np.fmin(noise, expansion.noise * rescaling)
    return coefficients, float(radius)


def _expand(
    functions: Callable[[Array], Array], center: complex, radius: float, order: int
) -> _CircleExpansion:
    n_samples = 2 ** int(max(2 * order, _LEAST_SAMPLES)).bit_length()  # the next power of two
    values = functions(center + radius * np.exp(2j * np.pi * np.arange(n_samples) / n_samples))
    coefficients = np.fft.fft(values, axis=0, norm="forward")
    sizes = abs(values).max(axis=0)
    negative_powers = coefficients[-n_samples // 8 :]
    noise = np.maximum(abs(negative_powers).max(axis=0), np.finfo(float).eps * sizes / _SIGNIFICANT)
    coefficients = np.where(abs(coefficients) > _SIGNIFICANT * noise, coefficients, 0)
    return _CircleExpansion(coefficients[: order + 1], noise, sizes)
