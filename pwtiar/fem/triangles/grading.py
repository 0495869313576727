"""hp refinement on one mesh: rising degree, and rings of smaller elements round the corners."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import count, zip_longest

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.corners import Corner
from pwtiar.fem.triangles.mesh import TriangleMesh

FIRST_DEGREE = 4
RATIO = 0.25  # of one ring's size to the last one's
GAIN = 12.0  # the least factor by which a level's new rings cut a corner's error
BEARABLE = 0.1  # what the corners may add up to at level 0, in the measure of `_rings`
MOST_NEW_RINGS = 8
LONGEST_WAIT = 3  # levels
_NO_KINK = 1e-4  # a weaker singularity of the gradient is rounding
_TINY = 15  # times shorter than the waves allow


@dataclass(frozen=True, eq=False)
class Elements:
    """Triangles inside those of the mesh. Each lists its vertices by rising number, so neighbours agree."""

    parents: Array
    corners: Array  # barycentric coordinates in the parent
    vertices: Array
    edges: Array  # the edge that faces each vertex
    carriers: Array  # the side of the parent along which that edge lies, or -1
    degrees: Array
    x: Array  # roughly, of each corner

    def unknowns(self, filled: Array, parted: Array, grounded: Array) -> Array:
        """The number of each element's basis functions, rising with x; -1 where it has none.

        An edge takes the lower degree of its two elements. Only `filled` elements hold a field. It may jump
        across the sides that are `parted`, and vanishes on those that are `grounded`.
        """
        vertices, edges = self._joined(parted) if parted.any() else (self.vertices, self.edges)
        edge_degrees = np.full(edges.max() + 1, self.degrees.max())
        np.minimum.at(edge_degrees, edges[filled], self.degrees[filled, None])
        first_edge = vertices.max() + 1
        inside = first_edge + len(edge_degrees) + np.arange(len(self.degrees))
        homes = np.column_stack([vertices, first_edge + edges, inside])
        inner = (self.degrees - 1) * (self.degrees - 2) // 2
        counts = np.concatenate([np.ones(first_edge, int), edge_degrees - 1, inner])
        counts *= np.bincount(homes[filled].ravel(), minlength=len(counts)) > 0
        counts[first_edge + edges[grounded]] = counts[vertices[:, basis.SIDES][grounded]] = 0
        x = np.zeros(len(counts))
        x[homes] = np.column_stack([self.x, self.x[:, basis.SIDES].mean(axis=2), self.x.mean(axis=1)])
        order = np.argsort(x.round(9), kind="stable")
        first = np.empty_like(counts)
        first[order] = np.cumsum(counts[order]) - counts[order]
        home, number, _ = basis.layout(int(self.degrees.max()))
        present = (number < counts[homes][:, home]) & filled[:, None]
        return np.where(present, first[homes][:, home] + number, -1).astype(np.int32)

    @cached_property
    def neighbours(self) -> Array:
        """For each side of each element, 3 * element + side of the other one there; itself at the frame."""
        own = np.arange(self.edges.size).reshape(-1, 3)
        sums, uses = np.bincount(self.edges.ravel(), own.ravel()), np.bincount(self.edges.ravel())
        return np.where(uses[self.edges] == 2, sums[self.edges].astype(int) - own, own)

    def _joined(self, parted: Array) -> tuple[Array, Array]:
        """New numbers of the vertices and edges, which elements do not share across parted sides."""
        from scipy.sparse import coo_array, csgraph

        own = np.arange(self.edges.size).reshape(-1, 3)
        other = np.where(parted, own, self.neighbours)
        here, there = ((3 * (side // 3)[..., None] + basis.SIDES[side % 3]).ravel() for side in (own, other))
        links = coo_array((np.ones(len(here)), (here, there)), shape=(own.size,) * 2)
        edges = np.unique(np.minimum(own, other).ravel(), return_inverse=True)[1]
        return csgraph.connected_components(links, directed=False)[1].reshape(-1, 3), edges.reshape(-1, 3)


def refine(mesh: TriangleMesh, corners: list[Corner], longest: Array, level: int) -> Elements:
    """The elements of a level. `longest` is the edge that the waves would allow in each triangle."""
    sizes = abs(mesh.patches.chords).max(axis=1)
    # Triangles made small by the geometry hold little of the field.
    degrees = FIRST_DEGREE + 2 * level - (sizes < longest / 5)
    if all(corner.kink <= _NO_KINK for corner in corners):  # and the tiniest see it as nearly linear
        degrees -= (sizes < longest / _TINY) * level
    drops = {}
    for corner in corners:
        around = np.any(mesh.triangles == corner.node, axis=1)
        drops[corner.node] = _rings(corner, sizes[around].max(), longest[around].min(), len(corners), level)

    # A new vertex is known by its corner, the mesh edge that it lies on and its ring.
    numbers: dict[tuple[int, int, int], int] = defaultdict(count(mesh.vertices.max() + 1).__next__)
    rows: list[tuple[int, int, list[_Vertex]]] = []
    unit = np.eye(3).tolist()
    for parent, triangle in enumerate(mesh.triangles):
        own = list(map(_Vertex, mesh.vertices[triangle].tolist(), unit, mesh.points[triangle].tolist()))
        outline, inner = [], []
        for k, point in enumerate(triangle):
            rings = drops.get(point, [])
            spokes = [(own[k - 1], mesh.edges[parent, k - 2]), (own[k - 2], mesh.edges[parent, k - 1])]
            pairs = [
                [own[k].toward(end, RATIO**ring, numbers[point, edge, ring]) for end, edge in spokes]
                for ring in range(1, len(rings) + 1)
            ]
            outline += pairs[0] if pairs else [own[k]]
            # Each ring is cut along its shorter diagonal.
            near = int(abs(own[k - 2].place - own[k].place) < abs(own[k - 1].place - own[k].place))
            for drop, pair, within in zip_longest(rings, pairs, pairs[1:]):
                pieces = [[*pair, within[1 - near]], [pair[near], *within]] if within else [[own[k], *pair]]
                inner += [(parent, max(2, degrees[parent] - drop), piece) for piece in pieces]
        rows += [(parent, degrees[parent], piece) for piece in _clip_ears(outline)] + inner
    return _collect(mesh, rows)


def _rings(corner: Corner, size: float, longest: float, peers: int, level: int) -> list[int]:
    """For each ring of a corner, from the outside in, by how much its degree is lowered.

    A term a r^s leaves an error like a^2 h^(2s) in the innermost ring. A weak corner waits for the level at
    which that would show; from then on it gains rings at every level.
    """
    terms = [(2.0, 0.03 * corner.source * size**2)]
    if corner.kink > _NO_KINK:
        terms.append((max(corner.exponent, 0.05), 3 * corner.kink * (size / longest) ** corner.exponent))
    rings, waits = 0, []
    for exponent, amplitude in terms:
        per_ring = -2 * exponent * np.log(RATIO)
        excess = np.log(max(amplitude**2 * peers / BEARABLE, 1e-300))
        waits.append(int(np.clip(-excess / np.log(2 * GAIN), 0, LONGEST_WAIT)))
        first, new = np.clip(np.ceil(np.array([excess, np.log(GAIN)]) / per_ring), 0, MOST_NEW_RINGS)
        rings = max(rings, int(first + new * (level - waits[-1])))
    slope = min(1.2 * terms[-1][0], 2.0)
    return [min(waits) + int(slope * ring) for ring in range(1, rings + 1)]


@dataclass(frozen=True)
class _Vertex:
    number: int
    weights: list[float]
    place: complex

    def toward(self, other: "_Vertex", part: float, number: int) -> "_Vertex":
        weights = [a + part * (b - a) for a, b in zip(self.weights, other.weights, strict=True)]
        return _Vertex(number, weights, self.place + part * (other.place - self.place))


def _clip_ears(outline: list[_Vertex]) -> list[list[_Vertex]]:
    """Triangles that fill a convex polygon, by its shortest diagonals."""
    pieces = []
    while len(outline) > 3:
        diagonals = [abs(outline[k].place - outline[k - 2].place) for k in range(len(outline))]
        k = diagonals.index(min(diagonals))
        pieces.append([outline[k - 2], outline[k - 1], outline[k]])
        del outline[k - 1]
    return [outline, *pieces]


def _collect(mesh: TriangleMesh, rows: list[tuple[int, int, list[_Vertex]]]) -> Elements:
    parents, degrees = np.array([row[:2] for row in rows]).T
    pieces = [sorted(row[2], key=lambda vertex: vertex.number) for row in rows]
    vertices = np.array([[vertex.number for vertex in piece] for piece in pieces])
    corners = np.array([[vertex.weights for vertex in piece] for piece in pieces])
    # Two edges can join the same vertices, one each way round the period; the mesh's edge tells them apart.
    along = np.all(corners[:, basis.SIDES] == 0, axis=2)
    carrier = np.where(
        along.any(axis=2), np.max(along * mesh.edges[parents, None], axis=2), -1 - parents[:, None]
    )
    keys = np.dstack([vertices[:, basis.SIDES], carrier]).reshape(-1, 3)
    edges = np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1, 3)
    x = np.einsum("eij,ej->ei", corners, mesh.patches.corners[parents].real)
    return Elements(
        parents, corners, vertices, edges, np.where(along.any(axis=2), along.argmax(axis=2), -1), degrees, x
    )
