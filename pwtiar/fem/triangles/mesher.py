"""Delaunay refinement that bounds the largest angle of a triangle, and leaves the smallest free.

It follows Ruppert, "A Delaunay refinement algorithm for quality 2-dimensional mesh generation", J. Algorithms
18 (1995). Each pass splits the segments that are encroached upon or, if there are none, inserts the
circumcentres of bad triangles.

Small angles do not harm the approximation (Babuška and Aziz, SIAM J. Numer. Anal. 13, 1976). So thin layers,
wedges and cusps are filled with few, slender triangles: a curve is cut straight across from any point that
comes close to it.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.curves import Curves, MeshError, as_pairs
from pwtiar.fem.triangles.mapping import LAST, NEXT, cross
from pwtiar.fem.triangles.mesh import Segments, TriangleMesh
from pwtiar.fem.triangles.sizing import Sizing

_LONGEST_ARC = np.radians(46)  # gives a circle eight segments, whatever the rounding
_SHARPEST_TURN = np.radians(65)  # of the tangent along a segment; only an ellipse's tip turns further
_WIDEST_FACING_ANGLE = np.radians(112)  # a triangle with a wider angle encroaches on the segment it faces
_WIDEST_ANGLE = np.radians(128)  # anywhere else
_LEAST_JACOBIAN = 0.3  # of the straight triangle's; the margin above a valid mesh's lets the mesh be moved
_JACOBIAN_STEPS = 6  # of the lattice on which that is checked
_NEARLY_A_PERIOD = 0.75  # a line that goes further along z is halved from the start
_SHORTEST_SEGMENT = 1e-9  # periods: one that is shorter, and still encroached upon, lies in rounding
_SHORTEST_CUT = 1e-10  # periods: a cut closer to a segment's end goes to its middle instead
_FURTHEST_INTRUDER = 0.6  # of a missing segment's length, from its middle; its diametral disc ends at 0.5
_OPEN_DISC = 0.999  # of a diametral disc's radius: a centre on its rim is not inside
_RIVAL_DISTANCE = 0.9  # of a circumradius: of the centres this close to one another, a pass inserts one
_GUARD_DISTANCE = 0.6  # of the frame's size: how far beyond its corners the guard points lie
_POINTS_PER_INTERFACE_POINT = 3  # grading away from a curve takes several points for each one on it
_MOST_POINTS = 30_000
_MOST_PASSES = 400


def triangulate(curves: Curves, sizing: Sizing) -> TriangleMesh:
    """Return a mesh that follows the curves and is as fine as `sizing` asks. It is not yet verified."""
    points_per_length = (1 / sizing.longest_by_material[curves.sides[curves.inner]]).max(axis=1)
    _check_size(_POINTS_PER_INTERFACE_POINT * curves.lengths[curves.inner] @ points_per_length)

    cuts = _first_cuts(curves)
    free_points = np.empty(0, complex)
    # The copy of a curve on the seam takes the cuts of its original.
    originals = np.arange(len(curves))
    originals[curves.twins[1]] = curves.twins[0]
    for _ in range(_MOST_PASSES):
        mesh = _delaunay(curves, [cuts[curve] for curve in originals], free_points)
        split, t = _encroached_segments(mesh)
        if not split.size:
            split, centers = _remedies_for_bad_triangles(mesh, sizing)
            if not split.size and not centers.size:
                return mesh
            t = mesh.segments.span[split].mean(axis=1)
            free_points = np.append(free_points, centers)
        _check_size(len(mesh.points))
        # Each segment gets one cut in a pass, and a segment on the seam is one with its copy.
        owners = originals[mesh.segments.curve[split]]
        identities = np.column_stack([owners, mesh.segments.span[split, 0]])
        _, distinct = np.unique(identities, axis=0, return_index=True)
        for curve, cut in zip(owners[distinct], t[distinct], strict=True):
            cuts[curve] = np.sort(np.append(cuts[curve], cut))
    raise MeshError.near(mesh.patches.corners[np.argmin(mesh.patches.flat_jacobian), 0])


def _check_size(points: float) -> None:
    if points > _MOST_POINTS:
        raise MeshError(
            f"The mesh would need more than {_MOST_POINTS} points. Check the units, "
            "and leave out coatings far thinner than a round shape."
        )


def _first_cuts(curves: Curves) -> list[Array]:
    """Return, for each curve, the rising t at which its first segments end."""
    arc_counts = np.maximum(np.ceil(curves.sweeps / _LONGEST_ARC), 2)
    # Halving the lines that span the period keeps any triangle from meeting itself across the seam.
    start, end = curves.nodes[curves.ends].T
    line_counts = np.where(abs((end - start).imag) > _NEARLY_A_PERIOD, 2, 1)
    counts = np.where(curves.sweeps > 0, arc_counts, line_counts).astype(int)
    cuts = [np.arange(count + 1) / count for count in counts]
    for curve in np.flatnonzero(curves.flattenings):
        cuts[curve] = _halved_at_tips(curves, curve, cuts[curve])
    return cuts


def _halved_at_tips(curves: Curves, curve: Array, cuts: Array) -> Array:
    """Return the cuts of an ellipse's arc, with segments halved until none of them turns sharply."""
    while True:
        headings = curves.heading(curve, cuts)
        sharp = abs(np.angle(headings[1:] / headings[:-1])) > _SHARPEST_TURN
        if not sharp.any():
            return cuts
        cuts = np.sort(np.append(cuts, (cuts[:-1] + cuts[1:])[sharp] / 2))


def _delaunay(curves: Curves, cuts: list[Array], free_points: Array) -> TriangleMesh:
    """Return the Delaunay triangles of the cuts and the free points. They may still lack some segments."""
    from scipy.spatial import Delaunay

    curve = np.repeat(np.arange(len(curves)), [len(t) - 1 for t in cuts])
    span = np.column_stack([np.concatenate([t[:-1] for t in cuts]), np.concatenate([t[1:] for t in cuts])])
    # Where a segment ends before its curve does, a new point joins it to the next one.
    continued = span[:, 1] < 1
    new_numbers = len(curves.nodes) + np.arange(continued.sum())
    ends = curves.ends[curve]
    ends[continued, 1] = new_numbers
    ends[np.roll(continued, 1), 0] = new_numbers
    points = np.concatenate([curves.nodes, curves.at(curve[continued], span[continued, 1]), free_points])

    # Guard points beyond the frame spare Qhull the rows of collinear points on its hull.
    frame = curves.frame.corners
    outward = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    guards = frame + outward * _GUARD_DISTANCE * max(1, abs(frame[1] - frame[0]))
    delaunay = Delaunay(as_pairs(np.append(points, guards) - frame.mean()))
    if delaunay.coplanar.size:  # points that Qhull could not tell from their neighbours
        raise MeshError.near(points[delaunay.coplanar[0, 0]])
    inside = delaunay.simplices.max(axis=1) < len(points)
    return TriangleMesh(curves, Segments(curve, span, ends), points, delaunay.simplices[inside].astype(int))


def _angles(mesh: TriangleMesh) -> Array:
    """Return the angle at each corner of each triangle, between the chords."""
    corners = mesh.points[mesh.triangles]
    return abs(np.angle((corners[:, LAST] - corners) * np.conj(corners[:, NEXT] - corners)))


def _encroached_segments(mesh: TriangleMesh) -> tuple[Array, Array]:
    """Return the segments that face a wide angle or are missing, and the t across from the intruder."""
    segments = mesh.segments
    sides = mesh.side_segments
    intruders = np.full(len(segments.curve), -1)
    wide = (sides >= 0) & (_angles(mesh) > _WIDEST_FACING_ANGLE)
    intruders[sides[wide]] = mesh.triangles[wide]
    for missing in np.setdiff1d(np.arange(len(intruders)), sides):
        intruders[missing] = _intruder_on_missing(mesh, segments.ends[missing])

    split = np.flatnonzero(intruders >= 0)
    start, end = mesh.points[segments.ends[split]].T
    lengths = abs(end - start)
    if np.any(lengths < _SHORTEST_SEGMENT):
        raise MeshError.near(start[np.argmin(lengths)])
    t = mesh.curves.foot(segments.curve[split], mesh.points[intruders[split]])
    t_start, t_end = segments.span[split].T
    well_inside = np.minimum(t - t_start, t_end - t) * lengths > _SHORTEST_CUT * (t_end - t_start)
    return split, np.where(well_inside, t, (t_start + t_end) / 2)


def _intruder_on_missing(mesh: TriangleMesh, ends: Array) -> int:
    """Return the point nearest to the middle of a segment that is no Delaunay edge."""
    start, end = mesh.points[ends]
    distances = abs(mesh.points - (start + end) / 2)
    distances[ends] = np.inf
    if distances.min() > _FURTHEST_INTRUDER * abs(end - start):
        raise MeshError.near(start)  # nothing is in its way, so it was lost to rounding
    return int(np.argmin(distances))


def _remedies_for_bad_triangles(mesh: TriangleMesh, sizing: Sizing) -> tuple[Array, Array]:
    """Return the segments to halve and the points to add, so as to remove the bad triangles."""
    patches = mesh.patches
    lengths = abs(patches.chords)
    distorted = mesh.distorted(_LEAST_JACOBIAN, _JACOBIAN_STEPS)
    # A triangle that an arc bulges into is mended by halving the arc that bulges furthest.
    dented = distorted & (patches.turns.min(axis=1) < 0)
    deepest_side = np.argmin(patches.turns * lengths, axis=1)
    denting = mesh.side_segments[dented, deepest_side[dented]]

    vertices = mesh.vertices[mesh.triangles]
    meets_itself = np.any(vertices == vertices[:, NEXT], axis=1)
    too_long = lengths.max(axis=1) > sizing.longest(mesh)
    too_obtuse = _angles(mesh).max(axis=1) > _WIDEST_ANGLE
    bad = distorted | meets_itself | too_long | too_obtuse | sizing.crowded(mesh)
    blocking, added = _place_circumcenters(mesh, *_circumcircles(patches.corners[bad & ~dented]))
    return np.unique(np.array([*denting, *blocking], int)), np.array(added, complex)


def _circumcircles(corners: Array) -> tuple[Array, Array]:
    """Return the centres and the radii of the circles through corners of the shape (n_triangles, 3)."""
    a = corners[:, 1] - corners[:, 0]
    b = corners[:, 2] - corners[:, 0]
    offsets = 1j * (abs(b) ** 2 * a - abs(a) ** 2 * b) / (2 * cross(a, b))
    return corners[:, 0] + offsets, abs(offsets)


def _place_circumcenters(mesh: TriangleMesh, centers: Array, radii: Array) -> tuple[list[int], list[complex]]:
    """Return the segments that are halved in the place of some centres, and the centres that are inserted.

    A centre in the diametral disc of a segment halves that segment, and so does one outside the frame.
    """
    from scipy.spatial import KDTree

    start, end = mesh.points[mesh.segments.ends].T
    middles = (start + end) / 2
    half_lengths = abs(end - start) / 2
    tree = KDTree(as_pairs(centers))
    in_discs = tree.query_ball_point(as_pairs(middles), _OPEN_DISC * half_lengths)
    blockers = np.full(len(centers), -1)
    for segment in np.argsort(half_lengths, kind="stable"):  # the longest comes last, and stays
        blockers[in_discs[segment]] = segment

    rivals = tree.query_ball_point(as_pairs(centers), _RIVAL_DISTANCE * radii)
    settled = np.zeros(len(centers), bool)
    halved = []
    inserted = []
    # The largest go first. Single precision keeps rounding from ordering circles of one size.
    for index in np.argsort(-radii.astype(np.float32), kind="stable"):
        if settled[index]:
            continue
        settled[rivals[index]] = True
        if blockers[index] >= 0:
            halved.append(int(blockers[index]))
        elif mesh.curves.frame.depth(centers[index]) > 0:
            inserted.append(centers[index])
        else:
            halved.append(int(np.argmin(abs(middles - centers[index]) / half_lengths)))
    return halved, inserted
