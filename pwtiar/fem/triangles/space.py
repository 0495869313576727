"""Piecewise polynomials on curved triangles, described by plain arrays."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Samples
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import Patches, quadrature

_INWARD = 1e-9  # slopes are taken this far inside an element, since its map may be singular at a corner


class TriangleSpace:
    """Curved triangles, the patches, tile one period; each is divided into one or more elements.

    patch_corners[p, k] is the (x, z) of corner k, anticlockwise.
    patch_turns[p, k] is the angle through which the side facing corner k turns (see `mapping`).
    element_patches[e] is the patch that holds element e, in rising order.
    element_corners[e, k] are the barycentric coordinates, in that patch, of the element's corner k.
    element_unknowns[e, j] is the unknown that multiplies function j of `basis` there, or -1 if none does.
    An element inside a conductor has no unknowns at all.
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

    def geometry(self, elements: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        """At points of elements: the place, the Jacobian, and the gradients of coordinates 1 and 2.

        `weights` has a row for each point, and may have a first axis for the elements. Vectors are x + iz.
        """
        places, slopes = self.patches.map(self.parents[elements], weights @ self.corners[elements])
        first, second = np.einsum("eqk,ejk->jeq", slopes, self.steps[elements])
        jacobian = (np.conj(first) * second).imag
        return places, jacobian, -1j * second / jacobian, 1j * first / jacobian

    def sampler(self, x: Array, z: Array) -> sparse.csr_array:
        element, weights = self._locate(x, z)
        return self._matrix(element, self._functions(weights))

    def gradient(self, x: Array, z: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        element, weights = self._locate(x, z)
        weights = weights + _INWARD * (1 / 3 - weights)
        one, two = self.geometry(element, weights[:, None])[2:]
        by_one, by_two = (self._functions(weights + step).imag / basis.STEP for step in basis.COMPLEX_STEPS)
        both = one * by_one + two * by_two
        return self._matrix(element, both.real), self._matrix(element, both.imag)

    def integration(self, coefficients: Array, x_cuts: Sequence[float] = ()) -> Samples:
        """A cut that is no interface is followed only as closely as the quadrature points lie."""
        elements, degree = np.flatnonzero(self.degrees), int(self.degrees.max())
        points, weights = quadrature(degree + 2)
        places, jacobian, one, two = self.geometry(elements, points)
        table = basis.tabulate(degree, degree + 2)
        local = np.append(coefficients, 0)[self.unknowns[elements, : table.shape[2]]]
        u, by_one, by_two = local @ table.transpose(0, 2, 1)
        slopes = one.real * by_one + two.real * by_two, one.imag * by_one + two.imag * by_two
        return Samples(*map(np.ravel, (places.real, places.imag, abs(jacobian) * weights, u, *slopes)))

    def _functions(self, weights: Array) -> Array:
        pieces = np.array_split(weights, 1 + len(weights) // 4096)  # that fit the cache
        return np.vstack([basis.evaluate(int(self.degrees.max()), piece) for piece in pieces])

    def _matrix(self, element: Array, values: Array) -> sparse.csr_array:
        columns = self.unknowns[element, : values.shape[1]]
        present = columns >= 0
        indptr = np.append(0, np.cumsum(present.sum(axis=1)))
        return sparse.csr_array((values[present], columns[present], indptr), shape=(len(element), self.size))

    def _locate(self, x: Array, z: Array) -> tuple[Array, Array]:
        seam = self.patches.corners.imag.min()
        points = np.clip(x, *self.x_range) + 1j * (seam + (np.asarray(z) - seam) % 1.0)
        patch, weights = self.patches.locate(points)
        if np.any(patch < 0):
            raise ValueError(f"no element holds the point x + iz = {points[np.argmin(patch)]}")
        return self._elements(patch, weights)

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
