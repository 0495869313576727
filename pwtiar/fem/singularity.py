"""How singular the field is where interfaces meet or bend."""

from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss, shape_functions
from pwtiar.geometry.guide import Guide

_DEGREE = 8
_CUSP = 1e-5  # radians; narrower sectors do not count
_SHIFT = 0.3 + 0.4j  # the pencil is shifted and inverted, because a metal can make either matrix singular


def singularity(
    guide: Guide, walls: Array, rays: Array, materials: Array, strips: Array
) -> tuple[float, float]:
    """The exponent s of the field's term r^s at a point, at most 1, and how far it is from a flat interface.

    Interfaces leave the point at the rising angles `rays`, some of them along `strips`, and `materials` lie
    anticlockwise of them. The exponents solve -(c f')' = s^2 c f round the point, by one element a sector.
    """
    widths, conducts = np.diff(rays, append=rays[0] + 2 * np.pi), walls[materials]
    ends = strips | conducts | np.roll(conducts, 1)
    if guide.polarization == "TE" and not ends.any():
        return 1.0, 0.0
    c_x, c_z, _ = guide.coefficients_of(materials)
    # Sector k has the functions from _DEGREE k on. At a conductor it ends in one of its own.
    count, (stiffness, mass) = len(rays), _sector()
    left, right = np.zeros((2, (_DEGREE + 1) * count, (_DEGREE + 1) * count), complex)
    for k in np.flatnonzero(~conducts):
        following, width = (k + 1) % count, max(widths[k], _CUSP)
        last = _DEGREE * count + k if ends[following] else _DEGREE * following
        index, c = np.append(_DEGREE * k + np.arange(_DEGREE), last), c_x[k] * np.sqrt(c_z[k] / c_x[k])
        np.add.at(left, np.ix_(index, index), 2 * c / width * stiffness)
        np.add.at(right, np.ix_(index, index), c * width / 2 * mass)
    free = right.any(axis=0)
    if guide.polarization == "TE":
        free[_DEGREE * count :] = free[_DEGREE * np.flatnonzero(ends)] = False
    left, right = left[np.ix_(free, free)], right[np.ix_(free, free)]
    inverses = np.linalg.eigvals(np.linalg.solve(left - _SHIFT * right, right))
    roots = np.sqrt(_SHIFT + 1 / inverses[np.argsort(-abs(inverses))[: 5 + ends.sum()]])
    if guide.polarization == "TM":  # a constant in each part that conductors leave
        roots = roots[np.argsort(abs(roots))[max(np.sum(ends & ~conducts), 1) :]]
    roots = roots[np.argsort(roots.real)[: 1 if ends.any() else 2]]
    kink = abs(roots - np.maximum(np.rint(roots.real), 1)).max() if ends.any() else abs(roots - 1).max()
    if guide.polarization == "TM" and np.any(c_x != c_z):  # a tensor shears the angles
        kink = max(kink, float(abs(1 - np.sqrt(c_z[~conducts] / c_x[~conducts])).max()))
    return float(min(roots[0].real, 1.0)), float(min(kink, 1.0))


@cache
def _sector() -> tuple[Array, Array]:
    t, w = gauss(_DEGREE + 1)
    values, slopes = shape_functions(_DEGREE, t)
    return slopes.T * w @ slopes, values.T * w @ values
