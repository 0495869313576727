"""Taylor coefficients from values alone, by Cauchy's formula on circles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array

_INSIDE, _LEAST_SAMPLES = (
    0.9,
    400,
)  # of the way to a branch point; the aliasing, 0.9 ** 400, is below rounding
_ANALYTIC = 1e-10  # relative size of the negative powers, which an analytic function lacks
_SHRINK, _MOST_SHRINKS = 0.75, 70  # down to 1e-9 of the first circle
_STEEP = 1e3  # a function that outgrows its first coefficients by more drowns them in rounding
_MOST_HALVINGS = 6
_NOISE = 4  # times the largest negative power: smaller coefficients are rounding


@dataclass(frozen=True)
class Series:
    """Taylor coefficients, one order a row, of a scalar multiple of M(point(t)) about t = 0.

    They hold no factorials, and t is scaled so that they do not overflow.
    """

    functions: Array
    symbols: Array
    point: Callable[[Array], Array]
    degree: int | None = None  # of a polynomial, whose Krylov vectors need only this many blocks


def cauchy_series(
    functions: Callable[[Array], Array], center: complex, order: int, reach: float, branch_points: Array
) -> tuple[Array, float]:
    """The coefficients of functions(center + radius t), an order a row, and that radius.

    `functions` gives a row for each point. The radius is `reach`, or less if a singularity is nearer.
    """
    count = 1 << int(max(2 * order, _LEAST_SAMPLES)).bit_length()
    circle = np.exp(2j * np.pi * np.arange(count) / count)

    def expand(radius: float) -> tuple[Array, Array, Array]:
        values = functions(center + radius * circle)
        table, sizes = np.fft.fft(values, axis=0, norm="forward"), abs(values).max(axis=0)
        noise = np.maximum(abs(table[-count // 8 :]).max(axis=0), np.finfo(float).eps * sizes / _NOISE)
        return np.where(abs(table) > _NOISE * noise, table, 0)[: order + 1], noise, sizes

    widest = min(reach, _INSIDE * abs(branch_points - center).min(initial=np.inf))
    with np.errstate(all="ignore"):
        # If no circle passes, it is rounding that spoils them, and the widest is best.
        for radius in [*widest * _SHRINK ** np.arange(_MOST_SHRINKS), widest]:
            table, noise, sizes = expand(radius)
            if np.all(noise <= _ANALYTIC * sizes):
                break
        for halving in range(1, _MOST_HALVINGS + 1):
            if np.all(sizes <= _STEEP * abs(table[:3]).max(axis=0)):
                break
            inner, inner_noise, sizes = expand(radius / 2**halving)
            growth = 2.0 ** (halving * np.arange(order + 1)[:, None])
            better = inner_noise * growth < noise
            table, noise = np.where(better, inner * growth, table), np.fmin(noise, inner_noise * growth)
    return table, float(radius)
