"""Triangles whose sides may be exact arcs of ellipses, as images of barycentric coordinates l.

Side k runs from corner k + 1 to corner k + 2. It is the arc of a circle that turns anticlockwise by an angle,
and may then be `flattened`. The map is the affine one plus, for each arc from corner a to corner b,

    l_a l_b blend(t),    blend(t) = 4 (arc(t) - chord(t)) / (1 - t^2),    t = l_b - l_a.

This is the blending function method; see Szabó and Babuška, "Finite Element Analysis" (1991).
"""

from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss
from pwtiar.geometry.shapes import flattened, unflattened

# Side k runs from corner NEXT[k] to corner LAST[k].
NEXT = np.array([1, 2, 0])
LAST = np.array([2, 0, 1])

_TERMS = 16  # of the blend's series in t: exact to rounding for arcs of up to a quarter turn
_BOX_MARGIN = 1e-9  # periods; keeps a point on a patch's side inside its bounding box
_NEWTON_STEPS = 40  # in a cusp the convergence is only linear
_ROUNDING = 2e-15  # of the largest coordinate: a point that is missed by less has been found
_LEAST_JACOBIAN = 1e-9  # of the straight triangle's; it bounds Newton's step in a cusp
_OUTSIDE = 1e-6  # periods: a point that is missed by more lies in no patch


def cross(a: Array, b: Array) -> Array:
    """Return the cross product of plane vectors that are given as complex numbers."""
    return (np.conj(a) * b).imag


def _blend_series(chords: Array, turns: Array) -> Array:
    """Return the blend of each side as a power series in t, with the axes [power, patch, side].

    Unlike the closed form, the series has no 0 / 0 at the ends of the arc.
    """
    half_turns = turns[..., None] / 2
    series = np.cumprod(1j * half_turns / np.arange(2, _TERMS + 2), axis=-1) / np.sinc(half_turns / np.pi)
    for power in range(_TERMS - 3, -1, -1):  # the division by 1 - t^2
        series[..., power] += series[..., power + 2]
    return np.moveaxis(-2 * chords[..., None] * series, -1, 0)


class Patches:
    """Curved triangles, the *patches*, each with its map from barycentric coordinates.

    Attributes
    ----------
    corners : (n_patches, 3)
        The corners, anticlockwise.
    turns, chords : (n_patches, 3)
        The angle through which each side turns, and the step from its start to its end.
    flattenings : (n_patches, 3)
        That of the ellipse of which each side is an arc. Without them, all arcs are circular.
    curved, flat_jacobian : (n_patches,)
        Whether a side is an arc, and twice the area of the straight triangle with the same corners.
    """

    def __init__(self, corners: Array, turns: Array, flattenings: Array | None = None) -> None:
        self.corners = corners
        self.turns = turns
        self.flattenings = np.zeros(turns.shape, complex) if flattenings is None else flattenings
        self.curved = np.any(turns != 0, axis=1)
        self.chords = corners[:, LAST] - corners[:, NEXT]
        self.flat_jacobian = cross(self.chords[:, 0], self.chords[:, 1])
        self._circular_chords = unflattened(self.chords, self.flattenings)
        self._blend_series = flattened(_blend_series(self._circular_chords, turns), self.flattenings)

    def map(self, patch: Array, barycentric: Array) -> tuple[Array, Array]:
        """Return the images of barycentric[i, ..., :] in patch[i], and their derivatives by each coordinate.

        The derivatives have the shape of `barycentric`, and the points lack its last axis.
        """
        per_patch = (slice(None), *[None] * (barycentric.ndim - 2))  # broadcasts over the points in a patch
        # Measuring from corner 0 keeps the digits of a tiny patch.
        origin = self.corners[patch, 0][per_patch]
        slopes = self.corners[patch][per_patch] - origin[..., None] + np.zeros(barycentric.shape)
        points = barycentric[..., 1] * slopes[..., 1] + barycentric[..., 2] * slopes[..., 2]
        for side, (a, b) in enumerate(zip(NEXT, LAST, strict=True)):
            arcs = np.flatnonzero(self.turns[patch, side])
            if not arcs.size:
                continue
            l_a = barycentric[arcs, ..., a]
            l_b = barycentric[arcs, ..., b]
            t = l_b - l_a
            arc_patches = patch[arcs]
            blend, blend_slope = np.zeros((2, *t.shape), complex)
            for coefficients in self._blend_series[::-1, :, side]:  # Horner's rule
                blend_slope = blend_slope * t + blend
                blend = blend * t + coefficients[arc_patches][per_patch]
            points[arcs] += l_a * l_b * blend
            slopes[arcs, ..., a] += l_b * (blend - l_a * blend_slope)
            slopes[arcs, ..., b] += l_a * (blend + l_b * blend_slope)
        return origin + points, slopes

    def sample(self, patch: Array, barycentric: Array) -> tuple[Array, Array]:
        """Return the images of the same points in each patch and the Jacobians, as (n_patches, n_points)."""
        points, slopes = self.map(patch, np.broadcast_to(barycentric, (len(patch), *barycentric.shape)))
        return points, cross(slopes[..., 1] - slopes[..., 0], slopes[..., 2] - slopes[..., 0])

    def hulls(self) -> Array:
        """Return, for each patch, six points whose convex hull holds it.

        They are its corners and, for each side that bulges out, the point where its end tangents meet.
        """
        middles = (self.corners[:, NEXT] + self.corners[:, LAST]) / 2
        to_apexes = -0.5j * self._circular_chords * np.tan(np.maximum(self.turns, 0) / 2)
        return np.hstack([self.corners, middles + flattened(to_apexes, self.flattenings)])

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the patch that holds each point, or -1 if none does, and the barycentric coordinates there.

        Newton's method, kept inside the patch, runs for every patch whose bounding box holds the point.
        The iterate that comes nearest wins.
        """
        hulls = self.hulls()
        tolerance = _ROUNDING * max(1.0, abs(hulls).max())
        pair_points, pair_patches = _boxes_holding(hulls, points)
        offsets = points[pair_points, None] - self.corners[pair_patches][:, NEXT]
        if_straight = cross(self.chords[pair_patches], offsets) / self.flat_jacobian[pair_patches, None]

        best_patch = np.full(len(points), -1)
        best_barycentric = np.zeros((len(points), 3))
        least_miss = np.full(len(points), np.inf)
        # The likeliest patch of each point goes first, which spares Newton's method most of the others.
        likely = if_straight.min(axis=1) >= 0
        for pairs in (likely, ~likely):
            point, patch, guess = _select(pairs, pair_points, pair_patches, if_straight)
            for _ in range(_NEWTON_STEPS):
                point, patch, guess = _select(least_miss[point] > tolerance, point, patch, guess)
                if not point.size:
                    break
                guess = np.maximum(guess, 0)
                guess /= guess.sum(axis=1, keepdims=True)
                image, slopes = self.map(patch, guess)
                miss = points[point] - image
                np.minimum.at(least_miss, point, abs(miss))
                best = abs(miss) == least_miss[point]
                best_patch[point[best]] = patch[best]
                best_barycentric[point[best]] = guess[best]
                guess += self._newton_step(patch, slopes, miss)
                point, patch, guess = _select(self.curved[patch], point, patch, guess)
        return np.where(least_miss < _OUTSIDE, best_patch, -1), best_barycentric

    def _newton_step(self, patch: Array, slopes: Array, miss: Array) -> Array:
        """Return the change of the barycentric coordinates that moves their image by `miss`."""
        sides = slopes[:, LAST] - slopes[:, NEXT]
        jacobian = np.maximum(cross(sides[:, 0], sides[:, 1]), _LEAST_JACOBIAN * self.flat_jacobian[patch])
        return cross(sides, miss[:, None]) / jacobian[:, None]


def _select(mask: Array, *arrays: Array) -> list[Array]:
    return [array[mask] for array in arrays]


def _boxes_holding(hulls: Array, points: Array) -> Array:
    """Return the numbers of the point and of the hull, in two rows, wherever a hull's box holds a point."""
    import shapely

    x = hulls.real
    z = hulls.imag
    boxes = shapely.box(
        x.min(axis=1) - _BOX_MARGIN,
        z.min(axis=1) - _BOX_MARGIN,
        x.max(axis=1) + _BOX_MARGIN,
        z.max(axis=1) + _BOX_MARGIN,
    )
    return shapely.STRtree(boxes).query(shapely.points(points.real, points.imag))


@cache
def quadrature(count: int) -> tuple[Array, Array]:
    """Return count^2 barycentric points and their weights, of sum 1/2, exact up to the degree 2 count - 2.

    It is Gauss's rule on a square, one side of which is collapsed to a corner (Duffy's transformation).
    """
    t, weights = gauss(count)
    u, v = (grid.ravel() for grid in np.meshgrid((1 + t) / 2, (1 + t) / 2))
    return np.column_stack([1 - u, u * (1 - v), u * v]), np.outer(weights, weights).ravel() * u / 4


@cache
def lattice(steps: int) -> Array:
    """Return evenly spaced barycentric points, those on the sides and corners included."""
    return np.array([(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)]) / steps
