"""How singular the field is at the nodes where interfaces meet or bend."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss, shape_functions
from pwtiar.fem.triangles.curves import Curves
from pwtiar.geometry.guide import SAME_PLACE, Guide


@dataclass(frozen=True)
class Corner:
    """The field has a term like r^2 log r, and for TM one like r^exponent."""

    node: int
    source: float  # the size of the first term, for a field of size 1 and r in periods
    exponent: float
    kink: float  # how far the exponents lie from a flat interface's 1: the size of the second term


def find_corners(guide: Guide, curves: Curves) -> list[Corner]:
    start, end = curves.ends.T
    lone_circles = (start == end) & (np.bincount(curves.ends.ravel())[start] == 2)
    inner = np.flatnonzero(curves.inner & ~lone_circles)
    nodes = curves.ends[inner].T.ravel()
    angles = np.angle(np.append(curves.heading(inner, 0.0), -curves.heading(inner, 1.0)))
    ahead, behind = np.vstack([curves.sides[inner], curves.sides[inner, ::-1]]).T
    # Curves that leave a cusp in one direction are told apart by their bending.
    bending = np.divide(1, curves.radii[inner], out=np.zeros(len(inner)), where=curves.sweeps[inner] > 0)
    bending = np.append(bending, -bending)
    corners = []
    for node in np.unique(nodes[~curves.on_seam[nodes]]):
        rays = np.flatnonzero(nodes == node)
        directions, values = angles[rays] + 1e-9 * bending[rays], ahead[rays]
        x = curves.nodes[node].real
        if min(x - curves.frame.low, curves.frame.high - x) < 2 * SAME_PLACE:  # a conductor is a mirror
            directions, values = np.append(directions, np.pi - directions), np.append(values, behind[rays])
        order = np.argsort(directions % (2 * np.pi))
        directions, values = directions[order] % (2 * np.pi), values[order]
        widths = np.diff(directions, append=directions[0] + 2 * np.pi)
        jumps = values - np.roll(values, 1)
        # The floor stands for the weaker terms that a jump in curvature leaves.
        source = max(abs(jumps @ np.exp(2j * directions)), 0.1 * abs(jumps).max()) * guide.omega**2
        exponent, kink = 1.0, 0.0
        if guide.polarization == "TM":
            wide = widths > 1e-5
            exponent, kink = _exponent(widths[wide], 1 / values[wide])
            source = max(source, np.ptp(abs(bending[rays])) ** 2)
        corners.append(Corner(int(node), float(source), exponent, kink))
    return corners


def _exponent(widths: Array, coefficients: Array) -> tuple[float, float]:
    """From the two lowest s > 0 with -(c f')' = s^2 c f round the node, by one element a sector."""
    stiffness, mass = _sector()
    degree = len(mass) - 1
    size = degree * len(widths)
    left, right = np.zeros((2, size, size), complex)
    for sector, (width, c) in enumerate(zip(widths, coefficients, strict=True)):
        index = (sector * degree + np.arange(degree + 1)) % size
        np.add.at(left, np.ix_(index, index), 2 * c / width * stiffness)
        np.add.at(right, np.ix_(index, index), c * width / 2 * mass)
    # Shifted and inverted, because a metal can make either matrix singular.
    shift = 0.3 + 0.4j
    inverses = np.linalg.eigvals(np.linalg.solve(left - shift * right, right))
    roots = np.sqrt(shift + 1 / inverses[np.argsort(-abs(inverses))[:5]])
    roots = roots[np.argsort(abs(roots))[1:]]
    roots = roots[np.argsort(roots.real)[:2]]
    return float(min(roots[0].real, 1.0)), float(min(abs(roots - 1).max(), 1.0))


@cache
def _sector() -> tuple[Array, Array]:
    t, w = gauss(9)
    values, slopes = shape_functions(8, t)
    return slopes.T * w @ slopes, values.T * w @ values
