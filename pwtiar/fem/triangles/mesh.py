"""A mesh of curved triangles that follows the interfaces: its checks, and its motion with them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.curves import OUTSIDE, Curves, MeshError
from pwtiar.fem.triangles.mapping import LAST, NEXT, Patches, lattice, quadrature
from pwtiar.geometry.guide import SAME_PLACE, Guide

# Points inside a triangle, off the lines of symmetry along which outlines hidden by painting may run.
PROBES = np.array([(0.3617, 0.3291, 0.3092), (0.83, 0.09, 0.08), (0.07, 0.82, 0.11), (0.1, 0.06, 0.84)])


@dataclass(frozen=True, eq=False)
class Segments:
    """The mesh edges on the curves, in order along each."""

    curve: Array
    span: Array  # t at both ends
    ends: Array  # the points there


@dataclass(frozen=True, eq=False)
class TriangleMesh:
    """The points begin with the nodes of the curves. Those on the seam appear twice, a period apart."""

    curves: Curves
    segments: Segments
    points: Array
    triangles: Array  # anticlockwise

    @cached_property
    def side_segments(self) -> Array:
        """The segment on each side of each triangle, or -1."""
        wanted = self._key(self.triangles[:, NEXT], self.triangles[:, LAST])
        keys = self._key(*self.segments.ends.T)
        order = np.argsort(keys)
        found = order[np.searchsorted(keys[order], wanted) % len(keys)]
        return np.where(keys[found] == wanted, found, -1)

    def _key(self, a: Array, b: Array) -> Array:
        return np.minimum(a, b).astype(np.int64) * len(self.points) + np.maximum(a, b)

    @cached_property
    def patches(self) -> Patches:
        segments, side = self.segments, self.side_segments
        turns = (self.curves.sweeps[segments.curve] * np.diff(segments.span)[:, 0])[side]
        turns *= np.where(segments.ends[side, 0] == self.triangles[:, NEXT], 1, -1)
        return Patches(self.points[self.triangles], np.where(side < 0, 0.0, turns))

    @cached_property
    def _twin_ends(self) -> list[Array]:
        """The ends of the segments along the seam, and of their copies."""
        curve = self.segments.curve
        return [np.vstack([self.segments.ends[curve == c] for c in side]) for side in self.curves.twins]

    @cached_property
    def vertices(self) -> Array:
        """For each point, its number once the two copies of the seam are one."""
        same = np.arange(len(self.points))
        first, second = self._twin_ends
        same[second] = first
        return np.unique(same, return_inverse=True)[1]

    @cached_property
    def edges(self) -> Array:
        """For each side of each triangle, a number that it shares with its neighbour, also over the seam."""
        keys = self._key(self.triangles[:, NEXT], self.triangles[:, LAST])
        distinct, numbers = np.unique(keys.ravel(), return_inverse=True)
        first, second = (np.searchsorted(distinct, self._key(*ends.T)) for ends in self._twin_ends)
        same = np.arange(len(distinct))
        same[second] = first
        return same[numbers].reshape(-1, 3)

    def materials(self, guide: Guide) -> Array:
        points = self.patches.sample(np.arange(len(self.triangles)), PROBES[:1])[0][:, 0]
        return guide.material(points.real, points.imag)

    def distorted(self, least: float, steps: int) -> Array:
        """Which triangles have a Jacobian below `least` times that of their chords, on a lattice.

        In a sharp corner between two curves the bound falls to zero, as the Jacobian does in a cusp.
        """
        patches, weights = self.patches, lattice(steps)
        curved = np.flatnonzero(patches.curved)
        fixed, chords = self.side_segments[curved] >= 0, patches.chords[curved]
        sharp = fixed[:, NEXT] & fixed[:, LAST] & ((chords[:, NEXT] / chords[:, LAST]).real < 0)
        bound = least * (1 - np.max(sharp[:, None, :] * weights, axis=2)) - 1e-5
        bad = patches.flat_jacobian <= 0
        jacobians = patches.sample(curved, weights)[1]
        bad[curved] |= np.any(jacobians < bound * patches.flat_jacobian[curved, None], axis=1)
        return bad

    def verify(self, guide: Guide) -> None:
        """Raise MeshError unless the triangles tile the period and each holds one material."""
        each, frame = np.arange(len(self.triangles)), self.curves.frame
        self._require(~self.distorted(0.05, 12))

        first, second = (self.points[ends] for ends in self._twin_ends)
        if first.shape != second.shape or abs(second - first - 1j).max() > 4 * SAME_PLACE:
            raise MeshError.near(first[0, 0])
        corners, vertices = self.patches.corners, self.vertices[self.triangles]
        outer = np.minimum(corners.real - frame.low, frame.high - corners.real) < 2 * SAME_PLACE
        outer = outer[:, NEXT] & outer[:, LAST] & (abs(self.patches.chords.real) < 4 * SAME_PLACE)
        direction = np.sign(vertices[:, LAST] - vertices[:, NEXT])
        uses = np.bincount(self.edges.ravel())[self.edges]
        balance = np.bincount(self.edges.ravel(), direction.ravel())[self.edges]
        self._require(np.all((direction != 0) & np.where(outer, uses == 1, (uses == 2) & (balance == 0)), 1))

        probes = self.patches.sample(each, PROBES)[0]
        values = guide.material(probes.real, probes.imag)
        self._require(np.all(values == values[:, :1], axis=1))
        points, weights = quadrature(8)
        areas, curved = self.patches.flat_jacobian / 2, np.flatnonzero(self.patches.curved)
        areas[curved] = self.patches.sample(curved, points)[1] @ weights
        sides = self.curves.sides
        for value in np.unique(np.append(values[:, 0], sides[sides != OUTSIDE])):
            inside = values[:, 0] == value
            if abs(areas[inside].sum() - self.curves.area(value)) > 1e-9 * (1 + frame.high - frame.low):
                raise MeshError.near(probes[np.argmin(np.where(inside, areas, np.inf)), 0])

    def _require(self, good: Array) -> None:
        if not good.all():
            raise MeshError.near(self.patches.corners[np.argmin(good)].mean())

    def moved(self, target: Curves) -> "TriangleMesh | None":
        """This mesh on slightly different curves, not yet verified; None if they connect differently."""
        from scipy.spatial import KDTree

        curves = _matched(self.curves, target)
        if curves is None:
            return None
        points, ends = self.points.copy(), self.segments.ends
        points[ends] = curves.at(self.segments.curve[:, None], self.segments.span)
        points[: len(curves.nodes)] = curves.nodes
        bound = ends.max() + 1
        if bound < len(points):  # the free points follow the nearest curves, so that small triangles survive
            plane = np.c_[self.points.real, self.points.imag]
            distances, nearest = KDTree(plane[:bound]).query(plane[bound:], 4)
            shifts = (points - self.points)[nearest]
            points[bound:] += np.average(shifts, axis=1, weights=distances**-2.0)
        return TriangleMesh(curves, self.segments, points, self.triangles)


def _matched(old: Curves, new: Curves) -> Curves | None:
    """The new curves and nodes in the order of the old."""
    from scipy.spatial import KDTree

    if len(old) != len(new) or len(old.nodes) != len(new.nodes):
        return None
    order = np.arange(len(old))
    if not np.array_equal(old.ends, new.ends):
        before, after = (c.at(order[:, None], np.array([0, 0.5, 1])).copy().view(float) for c in (old, new))
        order = KDTree(after).query(before)[1]
    node = np.zeros(len(old.nodes), int)
    node[old.ends] = new.ends[order]
    if (
        len(set(order)) < len(order)
        or not np.array_equal(node[old.ends], new.ends[order])
        or not np.array_equal(old.sweeps > 0, new.sweeps[order] > 0)
    ):
        return None
    parts = {name: getattr(new, name)[order] for name in ("centers", "sweeps", "sides")}
    return replace(new, nodes=new.nodes[node], ends=old.ends, **parts)
