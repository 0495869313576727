"""A mesh of curved triangles that follows the interfaces: its topology, its checks, and its motion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.curves import OUTSIDE, Curves, MeshError, as_pairs
from pwtiar.fem.triangles.mapping import LAST, NEXT, Patches, lattice, quadrature
from pwtiar.geometry.guide import SAME_PLACE, Guide

# Points inside a triangle, off the lines of symmetry along which outlines hidden by painting may run.
_PROBES = np.array([(0.3617, 0.3291, 0.3092), (0.83, 0.09, 0.08), (0.07, 0.82, 0.11), (0.1, 0.06, 0.84)])
_LEAST_JACOBIAN = 0.05  # of the straight triangle's, in a valid mesh
_JACOBIAN_STEPS = 12  # of the lattice on which that is checked
_JACOBIAN_SLACK = 1e-5  # lets rounding take the Jacobian just below zero in a cusp
_AREA_POINTS = 8  # along each axis of the quadrature rule for areas
_AREA_TOLERANCE = 1e-9  # relative to the frame; outlines may be off by SAME_PLACE along their whole length
_FOLLOWED_POINTS = 4  # a free point moves with this many of the nearest points on curves


@dataclass(frozen=True, eq=False)
class Segments:
    """The mesh edges that lie on the curves, in order along each.

    Attributes
    ----------
    curve : (n_segments,)
        The curve on which each lies.
    span, ends : (n_segments, 2)
        The curve's parameter t at both ends, and the numbers of the mesh points there.
    """

    curve: Array
    span: Array
    ends: Array


@dataclass(frozen=True, eq=False)
class TriangleMesh:
    """Triangles that fill the frame of some curves.

    Attributes
    ----------
    points : (n_points,)
        The nodes of the curves, then the other points on curves, and then the free points. Those on the seam
        appear twice, a period apart.
    triangles : (n_triangles, 3)
        The numbers of their corners, anticlockwise. Side k faces corner k.
    """

    curves: Curves
    segments: Segments
    points: Array
    triangles: Array

    def _key(self, a: Array, b: Array) -> Array:
        """Return one integer for each pair of points, whichever comes first."""
        return np.minimum(a, b).astype(np.int64) * len(self.points) + np.maximum(a, b)

    @property
    def _side_keys(self) -> Array:
        return self._key(self.triangles[:, NEXT], self.triangles[:, LAST])

    @cached_property
    def side_segments(self) -> Array:
        """The segment on each side of each triangle, or -1."""
        side_keys = self._side_keys
        segment_keys = self._key(*self.segments.ends.T)
        order = np.argsort(segment_keys)
        candidates = order[np.searchsorted(segment_keys[order], side_keys) % len(order)]
        return np.where(segment_keys[candidates] == side_keys, candidates, -1)

    @cached_property
    def patches(self) -> Patches:
        """The triangles with their curved sides."""
        segments = self.segments
        on_side = self.side_segments
        segment_turns = self.curves.sweeps[segments.curve] * np.diff(segments.span)[:, 0]
        same_direction = segments.ends[on_side, 0] == self.triangles[:, NEXT]
        turns = np.where(same_direction, segment_turns[on_side], -segment_turns[on_side])
        flattenings = np.where(on_side < 0, 0j, self.curves.flattenings[segments.curve[on_side]])
        return Patches(self.points[self.triangles], np.where(on_side < 0, 0.0, turns), flattenings)

    @cached_property
    def _seam_segments(self) -> list[Array]:
        """The ends of the segments along the seam, and the ends of their copies."""
        segments = self.segments
        return [
            np.vstack([segments.ends[segments.curve == curve] for curve in curves])
            for curves in self.curves.twins
        ]

    @cached_property
    def vertices(self) -> Array:
        """The number of each point, once the seam and its copy are one."""
        originals, copies = self._seam_segments
        representatives = np.arange(len(self.points))
        representatives[copies] = originals
        return np.unique(representatives, return_inverse=True)[1]

    @cached_property
    def edges(self) -> Array:
        """For each side of each triangle, a number that it shares with its neighbour, also over the seam."""
        keys, numbers = np.unique(self._side_keys.ravel(), return_inverse=True)
        originals, copies = (np.searchsorted(keys, self._key(*ends.T)) for ends in self._seam_segments)
        representatives = np.arange(len(keys))
        representatives[copies] = originals
        return representatives[numbers].reshape(-1, 3)

    def materials(self, guide: Guide) -> Array:
        """Return the material of each triangle."""
        points, _ = self.patches.sample(np.arange(len(self.triangles)), _PROBES[:1])
        return guide.material(points[:, 0].real, points[:, 0].imag)

    def distorted(self, least: float, steps: int) -> Array:
        """Return which triangles have a Jacobian below `least` times the straight one, on `lattice(steps)`.

        Toward a sharp corner between two curves the bound falls to zero, as the Jacobian does in a cusp.
        """
        patches = self.patches
        barycentric = lattice(steps)
        curved = np.flatnonzero(patches.curved)
        on_curve = self.side_segments[curved] >= 0
        chords = patches.chords[curved]
        acute = (chords[:, NEXT] / chords[:, LAST]).real < 0
        sharp = on_curve[:, NEXT] & on_curve[:, LAST] & acute
        nearness_to_sharp = np.where(sharp[:, None, :], barycentric, 0).max(axis=2)
        bound = least * (1 - nearness_to_sharp) - _JACOBIAN_SLACK

        _, jacobians = patches.sample(curved, barycentric)
        bad = patches.flat_jacobian <= 0
        bad[curved] |= np.any(jacobians < bound * patches.flat_jacobian[curved, None], axis=1)
        return bad

    def verify(self, guide: Guide) -> None:
        """Raise a MeshError unless the triangles tile the period and each holds one material."""
        self._require(~self.distorted(_LEAST_JACOBIAN, _JACOBIAN_STEPS))
        self._verify_seam()
        self._verify_neighbours()
        self._verify_materials(guide)

    def _require(self, good: Array) -> None:
        """Raise a MeshError at the first triangle that is not good."""
        if not good.all():
            raise MeshError.near(self.patches.corners[np.argmin(good)].mean())

    def _verify_seam(self) -> None:
        """Check that the seam and its copy are divided alike."""
        originals, copies = (self.points[ends] for ends in self._seam_segments)
        if originals.shape != copies.shape or abs(copies - originals - 1j).max() > 4 * SAME_PLACE:
            raise MeshError.near(originals[0, 0])

    def _verify_neighbours(self) -> None:
        """Check that an edge on a port has one triangle, and any other has two that run opposite ways."""
        frame = self.curves.frame
        x = self.patches.corners.real
        corner_on_port = np.minimum(x - frame.low, frame.high - x) < 2 * SAME_PLACE
        along_z = abs(self.patches.chords.real) < 4 * SAME_PLACE
        on_port = corner_on_port[:, NEXT] & corner_on_port[:, LAST] & along_z

        vertices = self.vertices[self.triangles]
        directions = np.sign(vertices[:, LAST] - vertices[:, NEXT])
        uses = np.bincount(self.edges.ravel())[self.edges]
        net_directions = np.bincount(self.edges.ravel(), directions.ravel())[self.edges]
        well_shared = np.where(on_port, uses == 1, (uses == 2) & (net_directions == 0))
        self._require(np.all(well_shared & (directions != 0), axis=1))

    def _verify_materials(self, guide: Guide) -> None:
        """Check that each triangle holds one material, and that each material has its exact area."""
        patches = self.patches
        probes, _ = patches.sample(np.arange(len(self.triangles)), _PROBES)
        found = guide.material(probes.real, probes.imag)
        materials = found[:, 0]
        self._require(np.all(found == materials[:, None], axis=1))

        barycentric, weights = quadrature(_AREA_POINTS)
        curved = np.flatnonzero(patches.curved)
        areas = patches.flat_jacobian / 2
        areas[curved] = patches.sample(curved, barycentric)[1] @ weights
        frame = self.curves.frame
        tolerance = _AREA_TOLERANCE * (1 + frame.high - frame.low)
        sides = self.curves.sides
        for material in np.unique(np.append(materials, sides[sides != OUTSIDE])):
            inside = materials == material
            if abs(areas[inside].sum() - self.curves.area(material)) > tolerance:
                smallest = np.argmin(np.where(inside, areas, np.inf))
                raise MeshError.near(probes[smallest, 0])

    def moved(self, target: Curves) -> "TriangleMesh | None":
        """Return this mesh on slightly different curves, unverified, or None if they connect differently."""
        from scipy.spatial import KDTree

        curves = _in_order_of(self.curves, target)
        if curves is None:
            return None
        segments = self.segments
        points = self.points.copy()
        points[segments.ends] = curves.at(segments.curve[:, None], segments.span)
        points[: len(curves.nodes)] = curves.nodes
        # The free points follow the nearest curves, so that small triangles survive.
        first_free = segments.ends.max() + 1
        if first_free < len(points):
            old = as_pairs(self.points)
            distances, nearest = KDTree(old[:first_free]).query(old[first_free:], _FOLLOWED_POINTS)
            shifts = (points - self.points)[nearest]
            points[first_free:] += np.average(shifts, axis=1, weights=distances**-2.0)
        return TriangleMesh(curves, segments, points, self.triangles)


def _in_order_of(old: Curves, new: Curves) -> Curves | None:
    """Return the new curves and nodes numbered as the old ones are, or None if they do not correspond."""
    from scipy.spatial import KDTree

    if len(old) != len(new) or len(old.nodes) != len(new.nodes):
        return None
    each = np.arange(len(old))

    def landmarks(curves: Curves) -> Array:
        """Return the start, the middle and the end of each curve, as a row of six real numbers."""
        return curves.at(each[:, None], np.array([0, 0.5, 1])).copy().view(float)

    successors = each
    if not np.array_equal(old.ends, new.ends):
        _, successors = KDTree(landmarks(new)).query(landmarks(old))
    node_successors = np.zeros(len(old.nodes), int)
    node_successors[old.ends] = new.ends[successors]

    one_to_one = len(set(successors)) == len(successors)
    same_connections = np.array_equal(node_successors[old.ends], new.ends[successors])
    same_kinds = np.array_equal(old.sweeps > 0, new.sweeps[successors] > 0)
    if not (one_to_one and same_connections and same_kinds):
        return None
    return replace(
        new,
        nodes=new.nodes[node_successors],
        ends=old.ends,
        centers=new.centers[successors],
        sweeps=new.sweeps[successors],
        flattenings=new.flattenings[successors],
        sides=new.sides[successors],
    )
