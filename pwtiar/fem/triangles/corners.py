"""How singular the field is at the nodes where interfaces meet or bend."""

from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.singularity import singularity
from pwtiar.fem.triangles.curves import Curves
from pwtiar.fem.triangles.interfaces import on_strips
from pwtiar.geometry.guide import Guide


@dataclass(frozen=True)
class Corner:
    """The field has a term like r^2 log r, and for TM or at a conductor one like r^exponent."""

    node: int
    source: float  # the size of the first term, for a field of size 1 and r in periods
    exponent: float
    kink: float  # how far the exponents lie from a flat interface's 1: the size of the second term


def find_corners(guide: Guide, walls: Array, curves: Curves) -> list[Corner]:
    """`walls` says which materials are conductors that hold no field."""
    start, end = curves.ends.T
    lone_circles = (start == end) & (np.bincount(curves.ends.ravel())[start] == 2)
    inner = np.flatnonzero(curves.inner & ~lone_circles)
    nodes = curves.ends[inner].T.ravel()
    angles = np.angle(np.append(curves.heading(inner, 0.0), -curves.heading(inner, 1.0)))
    ahead, strips = curves.sides[inner].T.ravel(), np.tile(on_strips(guide, curves)[inner], 2)
    # Curves that leave a cusp in one direction are told apart by their bending.
    bending = np.divide(1, curves.radii[inner], out=np.zeros(len(inner)), where=curves.sweeps[inner] > 0)
    bending = np.append(bending, -bending)
    corners = []
    for node in np.unique(nodes[~curves.on_seam[nodes]]):
        rays = np.flatnonzero(nodes == node)
        directions = (angles[rays] + 1e-9 * bending[rays]) % (2 * np.pi)
        rays, directions = rays[np.argsort(directions)], np.sort(directions)
        materials = ahead[rays]
        if walls[materials].all():
            continue
        values = np.where(walls, 0, guide.permittivities)[materials]
        jumps = values - np.roll(values, 1)
        # The floor stands for the weaker terms that a jump in curvature leaves.
        source = max(abs(jumps @ np.exp(2j * directions)), 0.1 * abs(jumps).max()) * guide.omega**2
        exponent, kink = singularity(guide, walls, directions, materials, strips[rays])
        if guide.polarization == "TM" or walls[materials].any():
            source = max(source, np.ptp(abs(bending[rays])) ** 2)
        corners.append(Corner(int(node), float(source), exponent, kink))
    return corners
