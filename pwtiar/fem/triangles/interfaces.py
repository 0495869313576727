"""The true interfaces of a guide: what is left of the shapes' outlines after painting and wrapping."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles import crossings
from pwtiar.fem.triangles.curves import OUTSIDE, Curves, Frame
from pwtiar.geometry.guide import SAME_PLACE, Circle, Guide

# Lines point into this half-plane, whose edge no drawing is likely to follow.
FORWARD = np.exp(0.7345j)


class Piece(NamedTuple):
    start: int
    end: int
    center: complex = 0j
    sweep: float = 0.0
    radius: float = 0.0
    sides: tuple[int, ...] = ()
    strip: bool = False


def find_interfaces(guide: Guide, low: float, high: float) -> Curves:
    """The interfaces between two planes, with the period cut open far from every corner."""
    drawn = [z for strip in guide.strips for z in (strip.start, strip.stop)]
    for shape in guide.shapes:
        drawn += shape.bounds[2:] if isinstance(shape, Circle) else [z for _, z in shape.vertices]
    trial = trace(guide, Frame(low, high, _widest_gap(np.array(drawn))))
    arcs = trial.sweeps > 0
    middles, radii = trial.centers[arcs].imag, trial.radii[arcs]
    avoid = np.concatenate([trial.nodes[~trial.on_seam].imag, middles - radii, middles + radii])
    return trace(guide, Frame(low, high, _widest_gap(avoid)))


def trace(guide: Guide, frame: Frame) -> Curves:
    """The interfaces in a given frame."""
    lines, centers, radii = _outlines(guide, frame)
    points = np.concatenate(
        [
            lines.ravel(),
            crossings.lines_with_lines(lines),
            crossings.lines_with_circles(lines, centers, radii),
            crossings.circles_with_circles(centers, radii),
            centers + radii,
        ]
    )
    nodes = _distinct(points[frame.depth(points) > -SAME_PLACE])
    pieces = _cut(nodes, lines, centers, radii)
    own = np.array([piece.radius for piece in pieces])
    drawn = _curves(frame, nodes, pieces)
    sides, strips = _sides(guide, drawn, own, lines, centers, radii), on_strips(guide, drawn)
    true = np.flatnonzero((sides[:, 0] != sides[:, 1]) | strips)
    pieces = _join(nodes, [pieces[i]._replace(sides=tuple(sides[i]), strip=strips[i]) for i in true])
    uses = np.bincount([node for piece in pieces for node in (piece.start, piece.end)])
    for piece in pieces:
        if piece.start == piece.end and uses[piece.start] == 2:  # a free circle always starts at its top
            nodes[piece.start] = piece.center + piece.radius
    return _curves(frame, nodes, pieces)


def on_strips(guide: Guide, curves: Curves) -> Array:
    """Which curves lie along the guide's strips."""
    points = curves.at(np.arange(len(curves))[:, None], np.array([0.3, 0.6]))
    return guide.on_strip(points.real, points.imag).all(axis=1)


def _widest_gap(z: Array) -> float:
    """A place in the widest gap; off its middle, where symmetric drawings have cusps and hidden vertices."""
    z = np.sort(z % 1.0) if z.size else np.zeros(1)
    gaps = np.diff(z, append=z[0] + 1)
    widest = np.argmax(gaps.round(9))
    return float(z[widest] + 0.4629 * gaps[widest]) % 1.0


def _outlines(guide: Guide, frame: Frame) -> tuple[Array, Array, Array]:
    """The frame's sides and every periodic copy of a polygon's edge, then the circles' centres and radii."""
    lines = list(zip(frame.corners, np.roll(frame.corners, -1), strict=True))
    circles = []
    for shape in guide.shapes:
        low, high = shape.bounds[2:]
        for copy in range(int(np.ceil(frame.seam - high)), int(np.floor(frame.seam + 1 - low)) + 1):
            if isinstance(shape, Circle):
                circles.append((complex(*shape.center) + 1j * copy, shape.radius))
            else:
                lines += [(complex(*a) + 1j * copy, complex(*b) + 1j * copy) for a, b in shape.edges]
    for strip, copy in product(guide.strips, range(-1, 3)):
        lines.append((complex(strip.x, strip.start + copy), complex(strip.x, strip.stop + copy)))
    ends = np.array([(a, b) if ((b - a) / FORWARD).real > 0 else (b, a) for a, b in lines])
    centers, radii = np.array(circles, complex).reshape(-1, 2).T
    return ends[abs(ends[:, 1] - ends[:, 0]) > SAME_PLACE], centers, radii.real


def _distinct(points: Array) -> Array:
    from scipy.spatial import KDTree

    pairs = KDTree(np.c_[points.real, points.imag]).query_pairs(2 * SAME_PLACE, output_type="ndarray")
    return np.delete(points, pairs[:, 1])


def _cut(nodes: Array, lines: Array, centers: Array, radii: Array) -> list[Piece]:
    """The outlines cut at every node on them. A stretch that several share is listed once."""
    near = 2 * SAME_PLACE
    straight: dict[Piece, None] = {}
    for line in lines:
        seen = crossings.relative(line[None], nodes)[0]
        on = np.flatnonzero(abs(seen - np.clip(seen.real, 0, abs(line[1] - line[0]))) < near)
        on = on[np.argsort(seen[on].real)]
        straight.update((Piece(a, b), None) for a, b in zip(on[:-1], on[1:], strict=True))
    pieces = list(straight)
    for i, (center, radius) in enumerate(zip(centers, radii, strict=True)):
        on = np.flatnonzero(abs(abs(nodes - center) - radius) < near)
        if on.size and not np.any(abs(centers[:i] - center) + abs(radii[:i] - radius) < near):
            on = on[np.argsort(np.angle(nodes[on] - center))]
            angles = np.angle(nodes[on] - center)
            sweeps = np.diff(angles, append=angles[0] + 2 * np.pi)
            pieces += [
                Piece(a, b, center, s, radius) for a, b, s in zip(on, np.roll(on, -1), sweeps, strict=True)
            ]
    return pieces


def _join(nodes: Array, pieces: list[Piece]) -> list[Piece]:
    """Drop the nodes at which one line or circle merely goes on."""
    pieces = list(pieces)
    arriving, leaving = defaultdict(list), defaultdict(list)
    for i, piece in enumerate(pieces):
        leaving[piece.start].append(i)
        arriving[piece.end].append(i)
    dropped = set()
    for node in list(arriving):
        if len(arriving[node]) != 1 or len(leaving[node]) != 1 or arriving[node] == leaving[node]:
            continue
        (i,), (j,) = arriving[node], leaving[node]
        first, second = pieces[i], pieces[j]
        if first.sweep or second.sweep:
            smooth = first.sweep * second.sweep > 0 and first.center == second.center
        else:
            chord = nodes[second.end] - nodes[first.start]
            smooth = abs(((nodes[node] - nodes[first.start]) / chord).imag * chord) < SAME_PLACE
        if smooth and (first.sides, first.strip) == (second.sides, second.strip):
            pieces[i] = first._replace(end=second.end, sweep=first.sweep + second.sweep)
            arriving[second.end] = [i if k == j else k for k in arriving[second.end]]
            dropped.add(j)
    return [piece for i, piece in enumerate(pieces) if i not in dropped]


def _curves(frame: Frame, nodes: Array, pieces: list[Piece]) -> Curves:
    starts, ends, centers, sweeps, _, sides, _ = map(np.array, zip(*pieces, strict=True))
    used, numbers = np.unique(np.r_[starts, ends], return_inverse=True)
    return Curves(frame, nodes[used], numbers.reshape(2, -1).T, centers, sweeps, sides)


def _sides(guide: Guide, curves: Curves, own: Array, lines: Array, centers: Array, radii: Array) -> Array:
    """The material just left and right of each curve. `own` holds the arcs' radii as drawn."""
    # Probe off the middle, where a symmetric neighbour would come closest.
    each, t, arcs = np.arange(len(curves)), 0.4371, curves.sweeps > 0
    left = 1j * curves.heading(each, t)
    points = np.where(arcs, curves.centers - own * left, curves.at(each, t))
    # A probe must clear outlines that coincide up to rounding, but not cross one that is merely tangent.
    same = abs(curves.centers[:, None] - centers) + abs(own[:, None] - radii) < 2 * SAME_PLACE
    gaps = np.where(same, 1, abs(abs(points[:, None] - centers) - radii)).min(axis=1, initial=1)
    seen = crossings.relative(lines, points[arcs])
    gaps[arcs] = np.minimum(gaps[arcs], abs(seen - np.clip(seen.real, 0, abs(np.diff(lines)))).min(axis=0))
    probes = points[:, None] + np.outer(left * np.clip(gaps / 2, 1e-14, 4 * SAME_PLACE), [1, -1])
    return np.where(curves.frame.depth(probes) > 0, guide.material(probes.real, probes.imag), OUTSIDE)
