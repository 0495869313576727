"""How large a triangle may be: set by the wavelength, the skin depth and the nearest singularity."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.form import travelling_plasmons
from pwtiar.fem.triangles.corners import SingularNode
from pwtiar.fem.triangles.curves import Curves, as_pairs
from pwtiar.fem.triangles.mapping import LAST, NEXT
from pwtiar.fem.triangles.mesh import TriangleMesh
from pwtiar.geometry.guide import Guide
from pwtiar.geometry.shapes import SAME_PLACE, unflattened

_PHASE_PER_EDGE = 5.0  # the most that the shortest wave advances along an edge, in radians
_LONGEST_EDGE = 0.72  # periods: the diagonal of a square of half a period
_GROWTH = 2  # edges may grow this fast with the distance from an interface
# Polynomials on an edge converge at a rate set by the ellipse through the nearest singularity that has its
# foci at the edge's ends (Bernstein's ellipse). This is the least ratio of its length to the edge's.
_CLEARANCE = 1.3
_NEAREST_SINGULARITIES = 5  # that are checked for each edge
_FINEST = 1e-6  # periods: details below this are fitted, but the mesh is not graded down to them
_NARROW_GAP = 0.3  # of a circle's radius; in a wider gap the field varies no faster than round the circle
_LEAST_GAP_SCALE = 0.005  # of the radius: how far the mesh is graded into a gap between conductors
_END_SLACK = 1e-6  # of a curve's parameter, so that a gap at its very end counts
_GAP_SAMPLES = 360  # along the arc of an ellipse, among which its narrowest gaps are sought


class _Singularity(NamedTuple):
    """A point at which the field, continued analytically, is singular."""

    place: complex
    offset: float = 0.0  # its distance off the real plane
    # Edges inside the ellipse of this radius, flattening and centre, taken from `place`, do not feel it.
    radius: float = 0.0
    flattening: complex = 0j
    to_center: complex = 0j
    is_corner: bool = False  # `grading` takes care of the edges that end at a corner


class Sizing:
    """The limits on the edges of a mesh for some curves.

    `unmeshed` says which materials are conductors without field, and `largest_wavenumber` bounds |gamma|.
    `longest_by_material` holds the longest edge in each material, at its surface.
    """

    def __init__(
        self,
        guide: Guide,
        unmeshed: Array,
        largest_wavenumber: float,
        curves: Curves,
        corners: list[SingularNode],
    ) -> None:
        from scipy.spatial import KDTree

        self.guide = guide
        along_z = max(largest_wavenumber, 1.0)
        self._longest_anywhere = min(_LONGEST_EDGE, _PHASE_PER_EDGE / along_z)
        kappa = guide.omega * np.sqrt(np.where(unmeshed[:, None], 0, guide.active_permittivities))
        # The periodic part of the field oscillates at up to kappa + |gamma|, and decays at up to their hypot.
        fastest = np.maximum(abs(kappa.real) + largest_wavenumber, np.hypot(abs(kappa), along_z))
        self.longest_by_material = _PHASE_PER_EDGE / fastest.max(axis=1)
        # From 0 where waves travel freely, to 1 where they only decay.
        damping = abs(kappa.imag) / np.maximum(abs(kappa), np.finfo(float).tiny)
        self._damping = np.where(unmeshed, 1, damping.min(axis=1))

        in_frame = list(_singularities(guide, curves, corners))
        periodic = [each._replace(place=each.place + shift) for shift in (0, -1j, 1j) for each in in_frame]
        self._places = np.array([each.place for each in periodic], complex)
        self._offsets = np.array([each.offset for each in periodic], float)
        self._radii = np.array([each.radius for each in periodic], float)
        self._flattenings = np.array([each.flattening for each in periodic], complex)
        self._centers = np.array([each.place + each.to_center for each in periodic], complex)
        self._is_corner = np.array([each.is_corner for each in periodic], bool)
        self._tree = KDTree(np.column_stack([as_pairs(self._places), self._offsets]))

    def longest(self, mesh: TriangleMesh) -> Array:
        """Return the longest edge that the waves allow in each triangle."""
        materials = mesh.materials(self.guide)
        longest = np.full(len(materials), self._longest_anywhere)
        for material in np.unique(materials):
            at_surface = self.longest_by_material[material]
            distances = _distances_to_surface(mesh, material)
            # Waves die out with depth in a metal, and short waves do so outside the material that bears them.
            inside = at_surface + _GROWTH * self._damping[material] * distances
            outside = _GROWTH * (at_surface + distances)
            longest = np.minimum(longest, np.where(materials == material, inside, outside))
        heights = mesh.patches.corners.real
        for x, wavenumber in travelling_plasmons(self.guide):
            distances = abs(heights - x).min(axis=1)
            longest = np.minimum(longest, _PHASE_PER_EDGE / wavenumber + _GROWTH * distances)
        return longest

    def crowded(self, mesh: TriangleMesh) -> Array:
        """Return which triangles have an edge too close to a singularity that is not one of its own ends."""
        if not self._places.size:
            return np.zeros(len(mesh.triangles), bool)
        corners = mesh.patches.corners
        start = corners[:, NEXT].ravel()
        end = corners[:, LAST].ravel()
        middles = np.column_stack([as_pairs((start + end) / 2), np.zeros(len(start))])
        _, near = self._tree.query(middles, np.arange(1, min(_NEAREST_SINGULARITIES, len(self._places)) + 1))

        # These have the shape (n_edges, n_nearest).
        to_start = abs(self._places[near] - start[:, None])
        to_end = abs(self._places[near] - end[:, None])
        from_centers = np.array([start, end])[..., None] - self._centers[near]
        spokes = abs(unflattened(from_centers, self._flattenings[near]))
        beyond_radius = spokes.max(axis=0) > self._radii[near] + 4 * SAME_PLACE
        own_corner = self._is_corner[near] & (np.minimum(to_start, to_end) <= SAME_PLACE)
        ellipse_length = np.hypot(to_start, self._offsets[near]) + np.hypot(to_end, self._offsets[near])
        too_close = beyond_radius & ~own_corner & (ellipse_length < _CLEARANCE * abs(end - start)[:, None])
        return too_close.reshape(len(corners), -1).any(axis=1)


def _distances_to_surface(mesh: TriangleMesh, material: int) -> Array:
    """Return how far each triangle is from the points on a material's interfaces, or 0 if it has none."""
    from scipy.spatial import KDTree

    curves = mesh.curves
    on_surface = (curves.inner & np.any(curves.sides == material, axis=1))[mesh.segments.curve]
    if not on_surface.any():
        return np.zeros(len(mesh.triangles))
    points = as_pairs(mesh.points)
    distances, _ = KDTree(points[mesh.segments.ends[on_surface].ravel()]).query(points)
    return distances[mesh.triangles].min(axis=1)


def _singularities(guide: Guide, curves: Curves, corners: list[SingularNode]) -> Iterator[_Singularity]:
    """Yield the corners, the foci of ellipses as seen from outside, and for TM the narrow gaps."""
    for corner in corners:
        yield _Singularity(curves.nodes[corner.node], offset=_FINEST, is_corner=True)
    arcs = np.column_stack([curves.centers, curves.radii, curves.flattenings])[curves.sweeps > 0]
    ellipses = np.unique(arcs, axis=0)
    for center, radius, flattening in ellipses:
        to_focus = 2 * radius * np.sqrt(flattening)
        for step in (to_focus, -to_focus) if flattening else (0j,):
            yield _Singularity(center + step, radius=radius.real, flattening=flattening, to_center=-step)
    if guide.polarization != "TM":
        return
    gaps = [_gaps_of_circle(curves, center, radius.real) for center, radius, flat in ellipses if not flat]
    gaps += [_gaps_of_arc(curves, arc) for arc in np.flatnonzero(curves.flattenings)]
    yield from _narrow_gaps(guide, curves, [gap for own in gaps for gap in own])


class _Gap(NamedTuple):
    """Where an arc, whose radius of curvature is `radius` there, comes nearest to another curve."""

    foot: complex  # on the other curve
    width: float
    radius: float


def _gaps_of_circle(curves: Curves, center: complex, radius: float) -> list[_Gap]:
    concentric = (curves.sweeps > 0) & (abs(curves.centers - center) <= SAME_PLACE)
    others = np.flatnonzero(curves.inner & ~concentric)
    t = curves.foot(others, np.array(center))
    on_curve = (t > -_END_SLACK) & (t < 1 + _END_SLACK)
    feet = curves.at(others[on_curve], t[on_curve])
    return [_Gap(foot, abs(abs(foot - center) - radius), radius) for foot in feet]


def _gaps_of_arc(curves: Curves, arc: Array) -> list[_Gap]:
    """Return the gaps of an ellipse's arc, as the local minima of its samples' distances to other curves."""
    same_ellipse = (curves.centers == curves.centers[arc]) & (curves.flattenings == curves.flattenings[arc])
    others = np.flatnonzero(curves.inner & ~same_ellipse)[:, None]
    t = np.arange(-1, _GAP_SAMPLES + 2) / _GAP_SAMPLES  # a sample beyond each end shows a minimum on it
    samples = curves.at(arc, t)
    feet = curves.at(others, np.clip(curves.foot(others, samples), 0, 1))
    widths = abs(feet - samples)
    is_least = (widths[:, 1:-1] < widths[:, :-2]) & (widths[:, 1:-1] <= widths[:, 2:])
    other, sample = np.nonzero(np.pad(is_least, ((0, 0), (1, 1))))
    return list(map(_Gap, feet[other, sample], widths[other, sample], 1 / curves.curvature(arc, t[sample])))


def _narrow_gaps(guide: Guide, curves: Curves, gaps: list[_Gap]) -> Iterator[_Singularity]:
    """Yield the gaps that are narrow. A TM field varies there over sqrt(width * radius)."""
    if not gaps:
        return
    # At a finite contrast, the image charges that cause this fade before they pile up.
    present = np.unique(curves.sides[curves.inner])
    moduli = np.nan_to_num(abs(guide.active_permittivities), nan=np.inf)[present]
    least_scale = max(moduli.min() / moduli.max(), _LEAST_GAP_SCALE)
    for foot, width, radius in gaps:
        if width < _NARROW_GAP * radius:
            yield _Singularity(foot, offset=max(np.sqrt(width * radius), least_scale * radius))
