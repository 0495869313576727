"""How large a triangle may be: set by the wavelength, the skin depth and the nearest singularity."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.corners import Corner
from pwtiar.fem.triangles.curves import Curves
from pwtiar.fem.triangles.mapping import LAST, NEXT
from pwtiar.fem.triangles.mesh import TriangleMesh
from pwtiar.geometry.guide import SAME_PLACE, Guide

PHASE = 5.0  # the most that the shortest wave advances along an edge, in radians
LONGEST = 0.72  # periods: the diagonal of a square of half a period
# Polynomials on an edge converge at a rate set by the ellipse through the nearest singularity that has its
# foci at the edge's ends. This is the least ratio of that ellipse's length to the edge's.
CLEARANCE = 1.3
FINEST = 1e-6  # periods: details below this are fitted, but the mesh is not graded down to them


class Sizing:
    def __init__(
        self, guide: Guide, walls: Array, reach: float, curves: Curves, corners: list[Corner]
    ) -> None:
        from scipy.spatial import KDTree

        self.guide, self.reach = guide, reach
        kappa = guide.omega * np.sqrt(np.where(walls[:, None], 0, guide.active_permittivities))
        fastest = np.maximum(abs(kappa.real) + reach, np.hypot(abs(kappa), max(reach, 1.0)))
        self.by_waves = PHASE / fastest.max(axis=1)  # the longest edge in each material, at its surface
        self._damping = np.where(walls, 1, (abs(kappa.imag) / np.maximum(abs(kappa), 1e-300)).min(axis=1))
        # A singularity has a place, a distance off the plane, and a radius within which it is not felt.
        rows = [(curves.nodes[corner.node], FINEST, 0.0) for corner in corners]
        circles = np.unique(np.c_[curves.centers, curves.radii][curves.sweeps > 0], axis=0)
        rows += [(center, 0.0, radius.real) for center, radius in circles]
        if guide.polarization == "TM":
            rows += [gap for center, radius in circles for gap in _gaps(guide, curves, center, radius.real)]
        table = np.array(rows, complex).reshape(-1, 3)
        self.places = np.concatenate([table[:, 0] + shift for shift in (0, -1j, 1j)])
        self.offsets, self.radii = np.tile(table[:, 1:].real.T, 3)
        self.graded = np.tile(np.arange(len(table)) < len(corners), 3)
        self.tree = KDTree(np.c_[self.places.real, self.places.imag, self.offsets])

    def longest(self, mesh: TriangleMesh) -> Array:
        """The longest edge that the waves allow in each triangle."""
        from scipy.spatial import KDTree

        values, plane = mesh.materials(self.guide), np.c_[mesh.points.real, mesh.points.imag]
        result = np.full(len(values), min(LONGEST, PHASE / max(self.reach, 1.0)))
        curves, segments = mesh.curves, mesh.segments
        for value in np.unique(values):
            size, damping, inside = self.by_waves[value], self._damping[value], values == value
            shore = (curves.inner & np.any(curves.sides == value, axis=1))[segments.curve]
            depth = np.zeros(len(values))
            if shore.any():
                depth = (
                    KDTree(plane[segments.ends[shore].ravel()]).query(plane)[0][mesh.triangles].min(axis=1)
                )
            # Waves die out with depth in a metal, and short waves do so outside the material that bears them.
            result = np.minimum(result, np.where(inside, size + 2 * damping * depth, 2 * size + 2 * depth))
        return result

    def crowded(self, mesh: TriangleMesh) -> Array:
        """Which triangles have an edge too close to a singularity that is not one of its own ends."""
        if not self.places.size:
            return np.zeros(len(mesh.triangles), bool)
        corners = mesh.patches.corners
        start, end = corners[:, NEXT].reshape(-1, 1), corners[:, LAST].reshape(-1, 1)
        middle = (start + end) / 2
        ranks = np.arange(1, min(5, len(self.places)) + 1)
        near = self.tree.query(np.c_[middle.real, middle.imag, np.zeros(len(middle))], ranks)[1]
        a, b = abs(self.places[near] - start), abs(self.places[near] - end)
        felt = np.maximum(a, b) > self.radii[near] + 4 * SAME_PLACE
        felt &= ~self.graded[near] | (np.minimum(a, b) > SAME_PLACE)
        length = np.hypot(a, self.offsets[near]) + np.hypot(b, self.offsets[near])
        return np.any((felt & (length < CLEARANCE * abs(end - start))).reshape(len(corners), -1), axis=1)


def _gaps(guide: Guide, curves: Curves, center: complex, radius: float) -> list[tuple[complex, float, float]]:
    """Where a circle comes close to another curve. A TM field varies there over sqrt(gap * radius)."""
    others = np.flatnonzero(
        curves.inner & ((abs(curves.centers - center) > SAME_PLACE) | (curves.sweeps == 0))
    )
    t = curves.foot(others, np.array(center))
    within = (t > -1e-6) & (t < 1 + 1e-6)
    feet = curves.at(others[within], t[within])
    gaps = abs(abs(feet - center) - radius)
    # At a finite contrast the images that cause this fade before they pile up.
    moduli = np.nan_to_num(abs(guide.active_permittivities), nan=np.inf)[
        np.unique(curves.sides[curves.inner])
    ]
    floor = radius * max(moduli.min() / moduli.max(), 0.005)
    close = gaps < 0.3 * radius
    return [
        (foot, max(np.sqrt(g * radius), floor), 0.0) for foot, g in zip(feet[close], gaps[close], strict=True)
    ]
