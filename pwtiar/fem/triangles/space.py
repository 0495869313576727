"""Piecewise polynomials on curved triangles, described by plain arrays that a result file can hold."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Samples
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import Patches, cross, quadrature

_INWARD = 1e-9  # slopes are taken this far inside an element, since its map may be singular at a corner
_POINTS_IN_CACHE = 4096  # the basis is evaluated for this many points at a time


class TriangleSpace:
    """A `Space` on curved triangles, the *patches*, that tile one period. Each holds one or more elements.

    Parameters
    ----------
    patch_corners : (n_patches, 3, 2)
        The (x, z) of each corner, anticlockwise.
    patch_turns : (n_patches, 3)
        The angle through which the side that faces each corner turns; see `mapping`.
    element_patches : (n_elements,)
        The patch that holds each element, in rising order.
    element_corners : (n_elements, 3, 3)
        The barycentric coordinates, in that patch, of each corner of the element.
    element_unknowns : (n_elements, n_functions)
        The unknown that multiplies each function of `basis` there, or -1 if none does. An element inside a
        conductor has no unknowns at all.
    patch_flattenings : (n_patches, 3), optional
        Of the sides that are arcs of ellipses; see `mapping`.
    """

    def __init__(
        self,
        patch_corners: Array,
        patch_turns: Array,
        element_patches: Array,
        element_corners: Array,
        element_unknowns: Array,
        patch_flattenings: Array | None = None,
    ) -> None:
        corners = np.asarray(patch_corners) @ np.array([1, 1j])
        self.patches = Patches(corners, np.asarray(patch_turns), patch_flattenings)
        self.parents = np.asarray(element_patches)
        self.corners = np.asarray(element_corners)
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
            "patch_flattenings": self.patches.flattenings,
        }

    @cached_property
    def degrees(self) -> Array:
        """The highest degree in each element, or 0 if it has no unknowns."""
        function_count = self.unknowns.shape[1]
        high_enough = int(np.sqrt(2 * function_count))  # as `basis.count` exceeds half the degree's square
        function_degrees = basis.layout(high_enough).degrees[:function_count]
        return np.where(self.unknowns >= 0, function_degrees, 0).max(axis=1)

    @cached_property
    def _small_coordinates(self) -> Array:
        """Which two of the patch's coordinates are smallest in each element.

        Only those have all their digits: close to a patch's corner the third rounds to 1.
        """
        return np.argsort(self.corners.sum(axis=1), axis=1, kind="stable")[:, :2]

    @cached_property
    def steps(self) -> Array:
        """The change of the patch's coordinates from each element's corner 0 to its corners 1 and 2.

        The shape is (n_elements, 2, 3). The change of the large coordinate is taken from the other two.
        """
        steps = self.corners[:, 1:] - self.corners[:, :1]
        large_coordinate = 3 - self._small_coordinates.sum(axis=1)
        steps[np.arange(len(steps)), :, large_coordinate] -= steps.sum(axis=2)
        return steps

    def geometry(self, elements: Array, barycentric: Array) -> tuple[Array, Array, Array, Array]:
        """Return the place, the Jacobian, and the gradients of the element's coordinates 1 and 2, at points.

        `barycentric` has the shape (n_points, 3) or (n_elements, n_points, 3), and each result the shape
        (n_elements, n_points). Places and gradients are complex numbers x + iz.
        """
        places, slopes = self.patches.map(self.parents[elements], barycentric @ self.corners[elements])
        toward_1, toward_2 = np.einsum("eqk,ejk->jeq", slopes, self.steps[elements])
        jacobian = cross(toward_1, toward_2)
        return places, jacobian, -1j * toward_2 / jacobian, 1j * toward_1 / jacobian

    def sampler(self, x: Array, z: Array) -> sparse.csr_array:
        elements, barycentric = self._locate(x, z)
        return self._by_unknowns(elements, self._functions(barycentric))

    def gradient(self, x: Array, z: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        elements, barycentric = self._locate(x, z)
        barycentric = barycentric + _INWARD * (1 / 3 - barycentric)
        _, _, gradient_1, gradient_2 = self.geometry(elements, barycentric[:, None])
        by_1, by_2 = (self._functions(barycentric + step).imag / basis.STEP for step in basis.COMPLEX_STEPS)
        gradients = gradient_1 * by_1 + gradient_2 * by_2
        return self._by_unknowns(elements, gradients.real), self._by_unknowns(elements, gradients.imag)

    def integration(self, coefficients: Array, x_cuts: Sequence[float] = ()) -> Samples:
        """Sample a field at quadrature points. A cut is followed exactly only where it is an interface."""
        elements = np.flatnonzero(self.degrees)
        degree = int(self.degrees.max())
        barycentric, weights = quadrature(degree + 2)
        places, jacobian, gradient_1, gradient_2 = self.geometry(elements, barycentric)
        table = basis.tabulate(degree, degree + 2)
        padded = np.append(coefficients, 0)  # the unknown -1 picks the zero
        local_coefficients = padded[self.unknowns[elements, : basis.count(degree)]]
        u, by_1, by_2 = local_coefficients @ table.transpose(0, 2, 1)
        return Samples(
            x=places.real.ravel(),
            z=places.imag.ravel(),
            weights=(abs(jacobian) * weights).ravel(),
            u=u.ravel(),
            u_x=(gradient_1.real * by_1 + gradient_2.real * by_2).ravel(),
            u_z=(gradient_1.imag * by_1 + gradient_2.imag * by_2).ravel(),
        )

    def _functions(self, barycentric: Array) -> Array:
        """Return the functions of `basis` at points, with the shape (n_points, n_functions)."""
        pieces = np.array_split(barycentric, 1 + len(barycentric) // _POINTS_IN_CACHE)
        return np.vstack([basis.evaluate(int(self.degrees.max()), piece) for piece in pieces])

    def _by_unknowns(self, elements: Array, values: Array) -> sparse.csr_array:
        """Move values[point, function] into the columns of the unknowns of each point's element."""
        columns = self.unknowns[elements, : values.shape[1]]
        present = columns >= 0
        indptr = np.append(0, np.cumsum(present.sum(axis=1)))
        return sparse.csr_array((values[present], columns[present], indptr), shape=(len(elements), self.size))

    def _locate(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Return the element that holds each point, and the barycentric coordinates in it."""
        seam = self.patches.corners.imag.min()
        points = np.clip(x, *self.x_range) + 1j * (seam + (np.asarray(z) - seam) % 1.0)
        patches, barycentric = self.patches.locate(points)
        if np.any(patches < 0):
            raise ValueError(f"no element holds the point x + iz = {points[np.argmin(patches)]}")
        return self._locate_in_patches(patches, barycentric)

    def _locate_in_patches(self, patches: Array, in_patch: Array) -> tuple[Array, Array]:
        """Do the same for points with these barycentric coordinates in these patches.

        Each point tries its patch's elements in turn. If rounding puts it outside all, it takes the nearest.
        """
        small = self._small_coordinates
        inverse_steps = np.linalg.inv(np.take_along_axis(self.steps, small[:, None, :], axis=2))
        next_element = np.searchsorted(self.parents, patches)
        end_of_patch = np.searchsorted(self.parents, patches, "right")
        best_element = next_element.copy()
        best_barycentric = np.zeros_like(in_patch)
        best_depth = np.full(len(patches), -np.inf)

        points = np.arange(len(patches))
        while points.size:
            element = next_element[points]
            offsets = np.take_along_axis(in_patch[points] - self.corners[element, 0], small[element], axis=1)
            last_two = np.einsum("ij,ijk->ik", offsets, inverse_steps[element])
            barycentric = np.column_stack([1 - last_two.sum(axis=1), last_two])
            depth = barycentric.min(axis=1)  # negative outside the element
            better = depth > best_depth[points]
            best_depth[points[better]] = depth[better]
            best_element[points[better]] = element[better]
            best_barycentric[points[better]] = barycentric[better]
            next_element[points] += 1
            points = points[(depth < 0) & (next_element[points] < end_of_patch[points])]
        return best_element, best_barycentric
