"""The ladder of refinement on one mesh: rising degree, and rings of smaller elements round the corners."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.waveguide.triangles import basis
from pwtiar.waveguide.triangles.corners import Corner
from pwtiar.waveguide.triangles.mesh import Mesh

FIRST_DEGREE = 4
RATIO = 0.25  # of one ring's size to the last one's
GAIN = 12.0  # the least factor by which a level's new rings cut a corner's error
BEARABLE = 0.1  # what the corners may add up to at level 0, in the measure of `_rings`
MOST_NEW_RINGS = 8


@dataclass(frozen=True, eq=False)
class Elements:
    """Triangles inside those of the mesh. Each lists its vertices by rising number, so neighbours agree."""

    parents: Array
    corners: Array  # barycentric coordinates in the parent
    vertices: Array
    edges: Array  # the edge that faces each vertex
    degrees: Array
    x: Array  # roughly, of each corner

    @cached_property
    def unknowns(self) -> Array:
        """The number of each element's basis functions, rising with x; -1 where it has none.

        An edge takes the lower degree of its two elements.
        """
        edge_degrees = np.full(self.edges.max() + 1, self.degrees.max())
        np.minimum.at(edge_degrees, self.edges, self.degrees[:, None])
        first_edge = self.vertices.max() + 1
        inside = first_edge + len(edge_degrees) + np.arange(len(self.degrees))
        homes = np.column_stack([self.vertices, first_edge + self.edges, inside])
        inner = (self.degrees - 1) * (self.degrees - 2) // 2
        counts = np.concatenate([np.ones(first_edge, int), edge_degrees - 1, inner])
        x = np.zeros(len(counts))
        x[homes] = np.column_stack([self.x, self.x[:, basis.SIDES].mean(axis=2), self.x.mean(axis=1)])
        order = np.argsort(x.round(9), kind="stable")
        first = np.empty_like(counts)
        first[order] = np.cumsum(counts[order]) - counts[order]
        home, number, _ = basis.layout(int(self.degrees.max()))
        return np.where(number < counts[homes][:, home], first[homes][:, home] + number, -1).astype(np.int32)


def refine(mesh: Mesh, corners: list[Corner], longest: Array, level: int) -> Elements:
    """The elements of a level. `longest` is the edge that the waves would allow in each triangle."""
    sizes = abs(mesh.patches.chords).max(axis=1)
    top = FIRST_DEGREE + 2 * level
    degrees = top - (sizes < longest / 5)  # triangles made small by the geometry hold little of the field
    rings, slopes = np.zeros(len(mesh.points), int), np.zeros(len(mesh.points))
    for corner in corners:
        around = np.any(mesh.triangles == corner.node, axis=1)
        size = sizes[around].max()
        rings[corner.node], slopes[corner.node] = _rings(
            corner, size, longest[around].min(), len(corners), level
        )

    # A new vertex is known by its corner, the mesh edge that it lies on and its ring.
    numbers: dict[tuple[int, int, int], int] = {}
    first_new, unit = mesh.vertices.max() + 1, np.eye(3).tolist()
    rows: list[tuple[int, int, list[_Vertex]]] = []
    for parent, (triangle, edges) in enumerate(
        zip(mesh.triangles.tolist(), mesh.edges.tolist(), strict=True)
    ):
        places = mesh.points[triangle].tolist()
        own = [_Vertex(mesh.vertices[triangle[k]], unit[k], places[k]) for k in range(3)]
        outline, inner = [], []
        for k, point in enumerate(triangle):
            pairs = []
            for ring in range(1, rings[point] + 1):
                pair = []
                for other in ((k + 2) % 3, (k + 1) % 3):
                    number = numbers.setdefault((point, edges[3 - k - other], ring), first_new + len(numbers))
                    pair.append(own[k].toward(own[other], RATIO**ring, number))
                pairs.append(pair)
            outline += pairs[0] if pairs else [own[k]]
            for ring, pair in enumerate(pairs, 1):
                degree = max(2, degrees[parent] - int(slopes[point] * ring))
                if ring == len(pairs):
                    inner.append((parent, degree, [own[k], *pair]))
                elif abs(places[k - 1] - places[k]) < abs(places[k - 2] - places[k]):
                    inner += [
                        (parent, degree, [*pair, pairs[ring][1]]),
                        (parent, degree, [pair[0], *pairs[ring]]),
                    ]
                else:
                    inner += [
                        (parent, degree, [*pair, pairs[ring][0]]),
                        (parent, degree, [pair[1], *pairs[ring]]),
                    ]
        rows += [(parent, degrees[parent], piece) for piece in _clip_ears(outline)] + inner
    return _collect(mesh, rows)


def _rings(corner: Corner, size: float, longest: float, count: int, level: int) -> tuple[int, float]:
    """How many rings a corner gets, and how fast the degree may fall from one to the next.

    A term a r^s leaves an error like a^2 h^(2s) in the innermost ring. A weak corner waits for the level at
    which that would show; from then on it gains rings at every level.
    """
    terms = [(2.0, (0.03 * corner.source * size**2) ** 2)]
    if corner.kink > 1e-4:
        terms.append(
            (max(corner.exponent, 0.05), (3 * corner.kink * (size / longest) ** corner.exponent) ** 2)
        )
    most = 0
    for exponent, error in terms:
        per_ring = -2 * exponent * np.log(RATIO)
        excess = np.log(max(error * count / BEARABLE, 1e-300))
        wait = min(max(0, int(-excess / np.log(2 * GAIN))), 3)
        first = int(np.clip(np.ceil(excess / per_ring), 0, MOST_NEW_RINGS))
        most = max(most, first + min(int(np.ceil(np.log(GAIN) / per_ring)), MOST_NEW_RINGS) * (level - wait))
    return most, min(1.2 * terms[-1][0], 2.0)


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


def _collect(mesh: Mesh, rows: list[tuple[int, int, list[_Vertex]]]) -> Elements:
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
    return Elements(parents, corners, vertices, edges, degrees, x)
