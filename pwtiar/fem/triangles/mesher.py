"""Delaunay refinement, after Ruppert, that bounds the largest angle and leaves the smallest free.

Small angles do not harm the approximation, so thin layers, wedges and cusps are filled with few, slender
triangles: a curve is cut straight across from any point that comes close to it.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.curves import Curves, MeshError
from pwtiar.fem.triangles.mapping import LAST, NEXT
from pwtiar.fem.triangles.mesh import Segments, TriangleMesh
from pwtiar.fem.triangles.sizing import Sizing

ARC = np.radians(46)  # the longest arc
FACING = np.radians(112)  # the largest angle that faces a curve
OBTUSE = np.radians(128)  # the largest angle elsewhere
MOST_POINTS = 30_000
MOST_PASSES = 400


def triangulate(curves: Curves, sizing: Sizing) -> TriangleMesh:
    """A mesh that follows the curves and is as fine as `sizing` asks. It is not yet verified."""
    # Grading away from a curve takes several points for each one on it.
    _limit(3 * curves.lengths[curves.inner] @ (1 / sizing.by_waves[curves.sides[curves.inner]]).max(axis=1))
    counts = np.where(curves.sweeps > 0, np.maximum(np.ceil(curves.sweeps / ARC), 2), 1).astype(int)
    # Halving the lines that span the period keeps any triangle from meeting itself across the seam.
    counts[(counts == 1) & (abs(np.diff(curves.nodes[curves.ends]).imag[:, 0]) > 0.75)] = 2
    cuts, free = [np.arange(count + 1) / count for count in counts], np.empty(0, complex)
    source = np.arange(len(curves))
    source[curves.twins[1]] = curves.twins[0]
    for _ in range(MOST_PASSES):
        mesh = _delaunay(curves, [cuts[curve] for curve in source], free)
        split, t = _encroached(mesh)
        if not split.size:
            split, centers = _improve(mesh, sizing)
            if not split.size and not centers.size:
                return mesh
            t, free = mesh.segments.span[split].mean(axis=1), np.append(free, centers)
        _limit(len(mesh.points))
        # One cut a segment, where the two copies of the seam count as one.
        owners = source[mesh.segments.curve[split]]
        for i in np.unique(np.c_[owners, mesh.segments.span[split, 0]], axis=0, return_index=True)[1]:
            cuts[owners[i]] = np.sort(np.append(cuts[owners[i]], t[i]))
    raise MeshError.near(mesh.patches.corners[np.argmin(mesh.patches.flat_jacobian), 0])


def _limit(points: float) -> None:
    if points > MOST_POINTS:
        raise MeshError(
            f"The mesh would need more than {MOST_POINTS} points. Check the units, "
            "and leave out coatings far thinner than a round shape."
        )


def _delaunay(curves: Curves, cuts: list[Array], free: Array) -> TriangleMesh:
    """The Delaunay triangles of the points, which may still lack some segments."""
    from scipy.spatial import Delaunay

    curve = np.repeat(np.arange(len(curves)), [len(t) - 1 for t in cuts])
    span = np.column_stack([np.concatenate([t[:-1] for t in cuts]), np.concatenate([t[1:] for t in cuts])])
    within = span[:, 1] < 1
    ends = curves.ends[curve]
    ends[within, 1] = ends[np.roll(within, 1), 0] = len(curves.nodes) + np.arange(within.sum())
    points = np.concatenate([curves.nodes, curves.at(curve[within], span[within, 1]), free])
    # Points beyond the frame spare Qhull the rows of collinear points on its hull.
    frame = curves.frame.corners
    beyond = frame + np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) * 0.6 * max(1, abs(frame[1] - frame[0]))
    every = np.append(points, beyond) - frame.mean()
    found = Delaunay(np.c_[every.real, every.imag])
    if found.coplanar.size:  # points that Qhull could not tell from their neighbours
        raise MeshError.near(points[found.coplanar[0, 0]])
    triangles = found.simplices[found.simplices.max(axis=1) < len(points)].astype(int)
    return TriangleMesh(curves, Segments(curve, span, ends), points, triangles)


def _angles(mesh: TriangleMesh) -> Array:
    corners = mesh.points[mesh.triangles]
    return abs(np.angle((corners[:, LAST] - corners) * np.conj(corners[:, NEXT] - corners)))


def _encroached(mesh: TriangleMesh) -> tuple[Array, Array]:
    """The segments that are missing or face a wide angle, and the t across from the point at fault."""
    segments, sides = mesh.segments, mesh.side_segments
    culprit = np.full(len(segments.curve), -1)
    wide = (sides >= 0) & (_angles(mesh) > FACING)
    culprit[sides[wide]] = mesh.triangles[wide]
    for missing in np.setdiff1d(np.arange(len(culprit)), sides):
        distances = abs(mesh.points - mesh.points[segments.ends[missing]].mean())
        distances[segments.ends[missing]] = np.inf
        culprit[missing] = np.argmin(distances)
        if distances.min() > 0.6 * abs(np.diff(mesh.points[segments.ends[missing]])[0]):
            raise MeshError.near(mesh.points[segments.ends[missing, 0]])  # it was lost to rounding
    split = np.flatnonzero(culprit >= 0)
    lengths = abs(np.diff(mesh.points[segments.ends[split]]))[:, 0]
    if np.any(lengths < 1e-9):
        raise MeshError.near(mesh.points[segments.ends[split[np.argmin(lengths)], 0]])
    t = mesh.curves.foot(segments.curve[split], mesh.points[culprit[split]])
    start, end = segments.span[split].T
    inside = np.minimum(t - start, end - t) * lengths > 1e-10 * (end - start)
    return split, np.where(inside, t, (start + end) / 2)


def _improve(mesh: TriangleMesh, sizing: Sizing) -> tuple[Array, Array]:
    """The segments to halve and the points to add, so as to remove the bad triangles."""
    from scipy.spatial import KDTree

    patches = mesh.patches
    lengths = abs(patches.chords)
    distorted = mesh.distorted(0.3, 6)
    dented = distorted & (patches.turns.min(axis=1) < 0)
    deepest = np.argmin(patches.turns * lengths, axis=1)
    split = list(mesh.side_segments[dented, deepest[dented]])

    vertices = mesh.vertices[mesh.triangles]
    bad = distorted | (lengths.max(axis=1) > sizing.longest(mesh)) | sizing.crowded(mesh)
    bad |= (_angles(mesh).max(axis=1) > OBTUSE) | np.any(vertices == vertices[:, NEXT], axis=1)
    corners = patches.corners[bad & ~dented]
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    offsets = 1j * (abs(b) ** 2 * a - abs(a) ** 2 * b) / (2 * (np.conj(a) * b).imag)
    centers, radii = corners[:, 0] + offsets, abs(offsets)
    plane = np.c_[centers.real, centers.imag]

    # A centre that falls in the disc on a segment halves that segment instead.
    start, end = mesh.points[mesh.segments.ends].T
    middles, halves = (start + end) / 2, abs(end - start) / 2
    tree, blocker = KDTree(plane), np.full(len(centers), -1)
    discs = tree.query_ball_point(np.c_[middles.real, middles.imag], 0.999 * halves)
    for segment in np.argsort(halves, kind="stable"):
        blocker[discs[segment]] = segment
    taken, added = np.zeros(len(centers), bool), []
    rivals = tree.query_ball_point(plane, 0.9 * radii)
    for i in np.argsort(-radii.astype(np.float32), kind="stable"):
        if taken[i]:
            continue
        taken[rivals[i]] = True
        if blocker[i] >= 0:
            split.append(blocker[i])
        elif mesh.curves.frame.depth(centers[i]) > 0:
            added.append(centers[i])
        else:
            split.append(np.argmin(abs(middles - centers[i]) / halves))
    return np.unique(np.array(split, int)), np.array(added, complex)
