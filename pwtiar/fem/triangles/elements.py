"""The discretization by fitted triangles."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import lru_cache

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port
from pwtiar.fem.form import Integral, WeakForm, corner_deficit, stand_off
from pwtiar.fem.tensor.space import edge_fourier_integrals
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.corners import Corner, find_corners
from pwtiar.fem.triangles.curves import Frame, MeshError
from pwtiar.fem.triangles.grading import refine
from pwtiar.fem.triangles.integrals import element_matrices, side_matrices
from pwtiar.fem.triangles.interfaces import find_interfaces, on_strips, trace
from pwtiar.fem.triangles.mesh import TriangleMesh
from pwtiar.fem.triangles.mesher import triangulate
from pwtiar.fem.triangles.sizing import Sizing
from pwtiar.fem.triangles.space import TriangleSpace
from pwtiar.geometry.guide import SAME_PLACE, Circle, Guide

_ENTRIES_IN_CACHE = 200_000
Part = tuple[Array, Array, Mapping[Integral, Array]]  # for some elements: unknowns, material and matrices


class TriangleElements(WeakForm):
    """A `Discretization`. Each level raises the degree by two and grades the corners further, on one mesh.

    `reach` is the largest |gamma| that is sought.
    """

    block = 1

    def __init__(
        self, guide: Guide, level: int, reach: float, impedances: Mapping[int, float] | None = None
    ) -> None:
        super().__init__(guide, impedances)
        self._distance, self._harmonics = stand_off(guide, reach)
        mesh, corners, longest = _base_mesh(guide, tuple(self.unmeshed), float(reach))
        self._elements = elements = refine(mesh, corners, longest, level)
        materials = mesh.materials(guide)[elements.parents]
        filled, beyond = ~self.unmeshed[materials], materials[elements.neighbours // 3]
        # The curve along each side of each element, or -1.
        segments = np.where(
            elements.carriers < 0, -1, mesh.side_segments[elements.parents[:, None], elements.carriers]
        )
        self._curves = np.where(segments < 0, -1, mesh.segments.curve[segments])
        strips = np.append(on_strips(guide, mesh.curves), False)[self._curves]
        self._faces = filled[:, None] & self.unmeshed[beyond] & ~strips
        parted = strips | self.unmeshed[beyond] | ~filled[:, None]
        grounded = filled[:, None] & (strips | guide.perfect[beyond]) & (guide.polarization == "TE")
        self._unknowns = elements.unknowns(filled, parted, grounded)
        self._settle(mesh)

    def _settle(self, mesh: TriangleMesh) -> None:
        patches, elements, frame = mesh.patches, self._elements, mesh.curves.frame
        corners = np.stack([patches.corners.real, patches.corners.imag], axis=-1)
        self.space = TriangleSpace(corners, patches.turns, elements.parents, elements.corners, self._unknowns)
        self.mesh, self.size = mesh, self.space.size
        self.ports = tuple(self._port(side, (frame.low, frame.high)[side]) for side in self.open_sides)

    def _port(self, side: int, x: float) -> Port:
        space = self.space
        places = space.patches.corners[space.parents]
        off_plane = abs(places.real - x) > 2 * SAME_PLACE
        on_plane = ~np.any((space.corners > 0) & off_plane[:, None], axis=2)
        element, edge = np.nonzero(on_plane[:, basis.SIDES].all(axis=2))
        z = np.einsum("eij,ej->ei", space.corners[element[:, None], basis.SIDES[edge]], places[element].imag)
        numbers = self._along(element, edge)
        moments = edge_fourier_integrals(numbers.shape[1] - 1, z, self._harmonics)
        unknowns, columns = np.unique(numbers[numbers >= 0], return_inverse=True)
        transform = np.zeros((len(self._harmonics), len(unknowns)), complex)
        np.add.at(transform.T, columns, moments[:, numbers >= 0].T)
        return self.port(side, x, unknowns.astype(int), self._harmonics, transform)

    def _along(self, element: Array, side: Array) -> Array:
        """The unknowns on these sides of elements: one end, the inner ones, the other end."""
        homes, ends = basis.layout(int(self._elements.degrees.max()))[0], basis.SIDES[side]
        inner = np.array([np.flatnonzero(homes == 3 + k) for k in range(3)])[side]
        return self._unknowns[element[:, None], np.column_stack([ends[:, 0], inner, ends[:, 1]])]

    def rows(self, start: int, stop: int, weights: Array) -> Iterator[sparse.csr_array]:
        materials, tables = self.mesh.materials(self.guide)[self.space.parents], [*map(self.factors, weights)]
        pieces: list[list[tuple[Array, Array, Array]]] = [[] for _ in tables]
        for unknowns, material, integrals in self._parts(start, stop, materials):
            kept = ((unknowns >= start) & (unknowns < stop))[:, :, None] & (unknowns[:, None, :] >= 0)
            rows = np.broadcast_to(unknowns[:, :, None], kept.shape)[kept] - start
            columns = np.broadcast_to(unknowns[:, None, :], kept.shape)[kept]
            each = np.repeat(material, kept.sum(axis=(1, 2)))
            entries = {integral: matrices[kept] for integral, matrices in integrals.items()}
            for table, piece in zip(tables, pieces, strict=True):
                terms = (table[key][each] * part for key, part in entries.items() if table[key].any())
                values = sum(terms, np.zeros(len(each), complex))
                some = slice(None) if values.all() else values != 0
                piece.append((values[some], rows[some], columns[some]))
        nothing = np.empty(0, complex), np.empty(0, np.int32), np.empty(0, np.int32)
        while pieces:
            values, rows, columns = map(np.concatenate, zip(nothing, *pieces.pop(0), strict=True))
            yield sparse.csr_array((values, (rows, columns)), shape=(stop - start, self.size))

    def _parts(self, start: int, stop: int, materials: Array) -> Iterator[Part]:
        space, unknowns = self.space, self._unknowns
        owned = np.any((unknowns >= start) & (unknowns < stop), axis=1)
        kinds = np.where(owned, 2 * space.degrees + space.patches.curved[space.parents], 0)
        for kind in np.unique(kinds[kinds > 0]):
            degree, width = int(kind // 2), basis.count(int(kind // 2))
            members = np.flatnonzero(kinds == kind)
            for group in np.array_split(members, 1 + len(members) * width**2 // _ENTRIES_IN_CACHE):
                matrices = element_matrices(space, group, degree, kind % 2 == 1)
                yield unknowns[group, :width], materials[group], dict(zip(Integral, matrices, strict=False))
        if self.impedances and self._faces.any():
            yield from self._surfaces(materials)

    def _surfaces(self, materials: Array) -> Iterator[Part]:
        """The faces of the walls, and for TM their corners."""
        (element, side), curves = np.nonzero(self._faces), self.mesh.curves
        wall, curve = materials[self._elements.neighbours[element, side] // 3], self._curves[element, side]
        unknowns = self._along(element, side)
        mass, tangents, arrives = side_matrices(self.space, element, side, unknowns.shape[1] - 1)
        # An arc runs anticlockwise, so a wall on its left is convex.
        sign = np.where(curves.sides[curve, 0] == wall, 1, -1) * (curves.sweeps[curve] > 0)
        bend = sign / np.maximum(2 * curves.radii[curve], SAME_PLACE)
        yield unknowns, wall, {Integral.SURFACE: mass, Integral.BEND: bend[:, None, None] * mass}
        if self.guide.polarization == "TM":
            ends = unknowns[:, [0, -1]].ravel()
            order = np.argsort(ends, kind="stable")
            pairs = np.flatnonzero(np.diff(ends[order]) == 0)
            first, second = order[pairs], order[pairs + 1]
            # With the wall on the left, one face arrives at the corner and the other leaves.
            turn = np.angle(tangents[second] / tangents[first]) * np.where(arrives[first], 1, -1)
            deficits = corner_deficit(np.pi - turn)[:, None, None]
            yield ends[first, None], wall[first // 2], {Integral.BEND: deficits}

    def morph(self, guide: Guide) -> "TriangleElements | None":
        (pattern, lengths), (old_pattern, old_lengths) = _drawing(guide), _drawing(self.guide)
        mesh: TriangleMesh | None = self.mesh
        if pattern != old_pattern or not np.allclose(lengths, old_lengths, 1e-15, 1e-15):
            try:
                frame = Frame(*_planes(guide, self._distance), self.mesh.curves.frame.seam)
                if mesh := self.mesh.moved(trace(guide, frame)):
                    mesh.verify(guide)
            except MeshError:
                return None
        if mesh is None or np.any(on_strips(guide, mesh.curves) != on_strips(self.guide, self.mesh.curves)):
            return None
        moved, materials, before = copy(self), mesh.materials(guide), self.mesh.materials(self.guide)
        moved.refill(guide, materials, before)
        if np.any(moved.unmeshed[materials] != self.unmeshed[before]):
            return None
        moved._settle(mesh)
        return moved


def _planes(guide: Guide, distance: float) -> tuple[float, float]:
    return guide.extent[0] - distance, guide.extent[1] + distance


def _drawing(guide: Guide) -> tuple[list[int], Array]:
    """All that places the interfaces: the materials and the kinds of shape, then the lengths."""
    outlines = [
        np.ravel((*s.center, s.radius) if isinstance(s, Circle) else s.vertices) for s in guide.shapes
    ]
    outlines += [np.array([strip.x, strip.start, strip.stop]) for strip in guide.strips]
    pattern = [*guide.half_spaces, *(shape.material for shape in guide.shapes), *map(len, outlines)]
    return pattern, np.concatenate([[guide.bottom, guide.top], *outlines])


@lru_cache(maxsize=8)
def _base_mesh(
    guide: Guide, walls: tuple[bool, ...], reach: float
) -> tuple[TriangleMesh, list[Corner], Array]:
    """The verified mesh, its corners, and the longest edge that the waves would allow in each triangle."""
    curves = find_interfaces(guide, *_planes(guide, stand_off(guide, reach)[0]))
    corners = find_corners(guide, np.array(walls), curves)
    sizing = Sizing(guide, np.array(walls), reach, curves, corners)
    mesh = triangulate(curves, sizing)
    mesh.verify(guide)
    return mesh, corners, sizing.longest(mesh)
