"""The discretization by fitted triangles."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port, stand_off
from pwtiar.fem.tensor.space import gauss, shape_functions
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.corners import Corner, find_corners
from pwtiar.fem.triangles.curves import Frame, MeshError
from pwtiar.fem.triangles.grading import refine
from pwtiar.fem.triangles.integrals import element_matrices
from pwtiar.fem.triangles.interfaces import find_interfaces, trace
from pwtiar.fem.triangles.mesh import Mesh
from pwtiar.fem.triangles.mesher import triangulate
from pwtiar.fem.triangles.sizing import Sizing
from pwtiar.fem.triangles.space import TriangleSpace
from pwtiar.geometry.guide import SAME_PLACE, Circle, Guide


class TriangleElements:
    """Each level raises the degree by two and grades the corners further, on one mesh.

    `reach` is the largest |gamma| that is sought.
    """

    block = 1

    def __init__(self, guide: Guide, level: int, reach: float) -> None:
        self._distance, self._harmonics = stand_off(guide, reach)
        mesh, corners, longest = _base_mesh(guide, float(reach))
        self._elements = refine(mesh, corners, longest, level)
        self._settle(guide, mesh)

    def _settle(self, guide: Guide, mesh: Mesh) -> None:
        self.guide, self.mesh = guide, mesh
        patches, elements = mesh.patches, self._elements
        corners = np.stack([patches.corners.real, patches.corners.imag], axis=-1)
        self.space = TriangleSpace(
            corners, patches.turns, elements.parents, elements.corners, elements.unknowns
        )
        vars(self).pop("ports", None)

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        ports = []
        for side, value, x in self._half_spaces():
            if value is not None:
                z, numbers = self._trace(x)
                turn = np.pi * self._harmonics.max() * abs(np.diff(z)).max()
                t, w = gauss(int(turn) + numbers.shape[1] + 12)
                waves = np.exp(
                    -2j * np.pi * self._harmonics[:, None, None] * (z @ [(1 - t) / 2, (1 + t) / 2])
                )
                moments = (waves * w * abs(np.diff(z)) / 2) @ shape_functions(numbers.shape[1] - 1, t)[0]
                unknowns, columns = np.unique(numbers[numbers >= 0], return_inverse=True)
                transform = np.zeros((len(self._harmonics), len(unknowns)), complex)
                np.add.at(transform.T, columns, moments[:, numbers >= 0].T)
                ports.append(Port(side, x, value, unknowns.astype(int), self._harmonics, transform))
        return tuple(ports)

    def _half_spaces(self) -> list[tuple[str, complex | None, float]]:
        frame = self.mesh.curves.frame
        return [("substrate", self.guide.substrate, frame.low), ("cover", self.guide.cover, frame.high)]

    def _trace(self, x: float) -> tuple[Array, Array]:
        """For each edge on an outer plane, the z of its ends and its unknowns: end, inner ones, end."""
        space = self.space
        places = space.patches.corners[space.parents]
        off_plane = abs(places.real - x) > 2 * SAME_PLACE
        on_plane = ~np.any((space.corners > 0) & off_plane[:, None], axis=2)
        element, side = np.nonzero(on_plane[:, basis.SIDES].all(axis=2))
        ends = basis.SIDES[side]
        z = np.einsum("eij,ej->ei", space.corners[element[:, None], ends], places[element].imag)
        homes = basis.layout(int(self._elements.degrees.max()))[0]
        inner = np.array([np.flatnonzero(homes == 3 + k) for k in range(3)])[side]
        return z, space.unknowns[element[:, None], np.column_stack([ends[:, 0], inner, ends[:, 1]])]

    def rows(self, start: int, stop: int) -> Iterator[sparse.csr_matrix]:
        space, guide = self.space, self.guide
        grounded = np.zeros(space.size + 1, bool)  # the last entry takes the absent functions, numbered -1
        for _, value, x in self._half_spaces():
            if value is None and guide.polarization == "TE":
                grounded[self._trace(x)[1]] = True
        unknowns = np.where(grounded[space.unknowns], -1, space.unknowns)
        owned = (unknowns >= start) & (unknowns < stop)
        c, m = guide.coefficients(self.mesh.permittivities(guide)[space.parents])

        ones = start + np.flatnonzero(grounded[start:stop]).astype(np.int32)
        rows, columns = [ones], [ones]
        parts: list[list[Array]] = [[np.full(len(ones), value, complex)] for value in (1, 0, 0)]
        kinds = np.where(owned.any(axis=1), 2 * space.degrees + space.patches.curved[space.parents], 0)
        for kind in np.unique(kinds[kinds > 0]):
            degree, width = int(kind // 2), basis.count(int(kind // 2))
            members = np.flatnonzero(kinds == kind)
            for group in np.array_split(members, 1 + len(members) * width**2 // 200_000):
                kept = owned[group, :width, None] & (unknowns[group, None, :width] >= 0)
                stiffness, convection, mass = (
                    a[kept] for a in element_matrices(space, group, degree, kind % 2 == 1)
                )
                rows.append(np.broadcast_to(unknowns[group, :width, None], kept.shape)[kept])
                columns.append(np.broadcast_to(unknowns[group, None, :width], kept.shape)[kept])
                each_c, each_m = (np.repeat(values[group], kept.sum(axis=(1, 2))) for values in (c, m))
                parts[0].append(guide.omega**2 * each_m * mass - each_c * stiffness)
                parts[1].append(each_c * convection)
                parts[2].append(each_c * mass)
        where = np.concatenate(rows) - start, np.concatenate(columns)
        while parts:
            yield sparse.csr_matrix((np.concatenate(parts.pop(0)), where), shape=(stop - start, space.size))

    def morph(self, guide: Guide) -> "TriangleElements | None":
        (pattern, lengths), (old_pattern, old_lengths) = _drawing(guide), _drawing(self.guide)
        if pattern[:2] != old_pattern[:2]:
            return None
        mesh = self.mesh
        if pattern != old_pattern or not np.allclose(lengths, old_lengths, 1e-15, 1e-15):
            try:
                fitted = mesh.moved(
                    trace(guide, Frame(*_planes(guide, self._distance), mesh.curves.frame.seam))
                )
                if fitted is None:
                    return None
                fitted.verify(guide)
            except MeshError:
                return None
            mesh = fitted
        moved = copy(self)
        moved._settle(guide, mesh)
        return moved


def _planes(guide: Guide, distance: float) -> tuple[float, float]:
    low = guide.bottom if guide.substrate is None else guide.extent[0] - distance
    return low, guide.top if guide.cover is None else guide.extent[1] + distance


def _drawing(guide: Guide) -> tuple[list[int], Array]:
    """All that places the interfaces: which sides are open and which materials equal, then the lengths."""
    values = [guide.substrate, guide.cover, *(shape.permittivity for shape in guide.shapes)]
    outlines = [
        np.ravel((*s.center, s.radius) if isinstance(s, Circle) else s.vertices) for s in guide.shapes
    ]
    pattern = [guide.substrate is None, guide.cover is None, *map(values.index, values), *map(len, outlines)]
    return pattern, np.concatenate([[guide.bottom, guide.top], *outlines])


@lru_cache(maxsize=8)
def _base_mesh(guide: Guide, reach: float) -> tuple[Mesh, list[Corner], Array]:
    """The verified mesh, its corners, and the longest edge that the waves would allow in each triangle."""
    curves = find_interfaces(guide, *_planes(guide, stand_off(guide, reach)[0]))
    corners = find_corners(guide, curves)
    sizing = Sizing(guide, reach, curves, corners)
    mesh = triangulate(curves, sizing)
    mesh.verify(guide)
    return mesh, corners, sizing.longest(mesh)
