"""Piecewise polynomials on curved triangles, described by plain arrays."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import Patches


class TriangleSpace:
    """Curved triangles, the patches, tile one period; each is divided into one or more elements.

    patch_corners[p, k] is the (x, z) of corner k, anticlockwise.
    patch_turns[p, k] is the angle through which the side facing corner k turns (see `mapping`).
    element_patches[e] is the patch that holds element e, in rising order.
    element_corners[e, k] are the barycentric coordinates, in that patch, of the element's corner k.
    element_unknowns[e, j] is the unknown that multiplies function j of `basis` there, or -1 if none does.
    """

    def __init__(
        self,
        patch_corners: Array,
        patch_turns: Array,
        element_patches: Array,
        element_corners: Array,
        element_unknowns: Array,
    ) -> None:
        self.patches = Patches(np.asarray(patch_corners) @ np.array([1, 1j]), np.asarray(patch_turns))
        self.parents, self.corners = np.asarray(element_patches), np.asarray(element_corners)
        self.unknowns = np.asarray(element_unknowns)
        self.size = int(self.unknowns.max()) + 1
        x = self.patches.corners.real
        self.x_range = (float(x.min()), float(x.max()))

    def arrays(self) -> dict[str, Array]:
        return {
            "patch_corners": np.stack([self.patches.corners.real, self.patches.corners.imag], axis=-1),
            "patch_turns": self.patches.turns,
            "element_patches": self.parents,
            "element_corners": self.corners,
            "element_unknowns": self.unknowns,
        }

    @cached_property
    def degrees(self) -> Array:
        """The highest degree in each element."""
        width = self.unknowns.shape[1]
        return np.max((self.unknowns >= 0) * basis.layout(int(np.sqrt(2 * width)))[2][:width], axis=1)

    @cached_property
    def _minor(self) -> Array:
        """Each element's two smallest coordinates. Close to a patch's corner the third rounds to 1."""
        return np.argsort(self.corners.sum(axis=1), axis=1, kind="stable")[:, :2]

    @cached_property
    def steps(self) -> Array:
        """The change of the patch's coordinates from each element's corner 0 to its corners 1 and 2."""
        steps = self.corners[:, 1:] - self.corners[:, :1]
        steps[np.arange(len(steps)), :, 3 - self._minor.sum(axis=1)] -= steps.sum(axis=2)
        return steps

    def sampler(self, x: Array, z: Array) -> sparse.csr_matrix:
        seam = self.patches.corners.imag.min()
        points = np.clip(x, *self.x_range) + 1j * (seam + (np.asarray(z) - seam) % 1.0)
        patch, weights = self.patches.locate(points)
        if np.any(patch < 0):
            raise ValueError(f"no element holds the point x + iz = {points[np.argmin(patch)]}")
        element, weights = self._elements(patch, weights)
        columns = self.unknowns[element]
        values = np.empty(columns.shape)
        for start in range(0, len(points), 4096):  # in pieces that fit the cache
            part = slice(start, start + 4096)
            values[part] = basis.evaluate(int(self.degrees.max()), weights[part])[:, : columns.shape[1]]
        present = columns >= 0
        indptr = np.append(0, np.cumsum(present.sum(axis=1)))
        return sparse.csr_matrix((values[present], columns[present], indptr), shape=(len(points), self.size))

    def _elements(self, patch: Array, weights: Array) -> tuple[Array, Array]:
        """The element that holds each point of a patch, and the coordinates in it."""
        inverse = np.linalg.inv(np.take_along_axis(self.steps, self._minor[:, None, :], axis=2))
        trial, stop = np.searchsorted(self.parents, patch), np.searchsorted(self.parents, patch, "right")
        element, local = trial.copy(), np.zeros_like(weights)
        best, i = np.full(len(patch), -np.inf), np.arange(len(patch))
        while i.size:
            e = trial[i]
            offset = np.take_along_axis(weights[i] - self.corners[e, 0], self._minor[e], axis=1)
            along = np.einsum("ij,ijk->ik", offset, inverse[e])
            along = np.column_stack([1 - along.sum(axis=1), along])
            depth = along.min(axis=1)
            better = depth > best[i]
            best[i[better]], element[i[better]], local[i[better]] = depth[better], e[better], along[better]
            trial[i] += 1
            i = i[(depth < 0) & (trial[i] < stop[i])]
        return element, local
