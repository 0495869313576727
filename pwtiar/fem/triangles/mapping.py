"""Triangles whose sides may be exact circular arcs, as images of barycentric coordinates l.

Side k runs from corner k + 1 to corner k + 2 and turns anticlockwise by an angle. The map is the affine
one plus, for each arc from a to b, 4 l_a l_b / (1 - t^2) times (arc - chord) at t = l_b - l_a.
"""

from functools import cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss

NEXT, LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
TERMS = 16  # of the series in t: exact to rounding for arcs of up to a quarter turn


class Patches:
    def __init__(self, corners: Array, turns: Array) -> None:
        self.corners, self.turns = corners, turns
        self.curved = np.any(turns != 0, axis=1)
        self.chords = corners[:, LAST] - corners[:, NEXT]
        self.flat_jacobian = (np.conj(self.chords[:, 0]) * self.chords[:, 1]).imag
        # The blend as a power series in t, which has no 0 / 0 at the ends of the arc.
        half = turns[..., None] / 2
        series = np.cumprod(1j * half / np.arange(2, TERMS + 2), axis=-1) / np.sinc(half / np.pi)
        for power in range(TERMS - 3, -1, -1):
            series[..., power] += series[..., power + 2]
        self._series = np.moveaxis(-2 * self.chords[..., None] * series, -1, 0)

    def map(self, patch: Array, weights: Array) -> tuple[Array, Array]:
        """Points, and their slopes by each of the three weights, for weights[i, ..., :] in patch[i]."""
        spread = (slice(None), *[None] * (weights.ndim - 2))
        origin = self.corners[patch, 0][spread]
        slopes = self.corners[patch][spread] - origin[..., None] + np.zeros(weights.shape)
        points = weights[..., 1] * slopes[..., 1] + weights[..., 2] * slopes[..., 2]
        for side, (a, b) in enumerate(zip(NEXT, LAST, strict=True)):
            arcs = np.flatnonzero(self.turns[patch, side])
            if arcs.size:
                first, second = weights[arcs, ..., a], weights[arcs, ..., b]
                t, owners = second - first, patch[arcs]
                blend, slope = np.zeros((2, *t.shape), complex)
                for term in self._series[::-1, :, side]:
                    slope = slope * t + blend
                    blend = blend * t + term[owners][spread]
                points[arcs] += first * second * blend
                slopes[arcs, ..., a] += second * (blend - first * slope)
                slopes[arcs, ..., b] += first * (blend + second * slope)
        return origin + points, slopes

    def sample(self, patch: Array, weights: Array) -> tuple[Array, Array]:
        """Points and Jacobians at the same rows of weights in each of some patches."""
        points, slopes = self.map(patch, np.broadcast_to(weights, (len(patch), *weights.shape)))
        return points, (np.conj(slopes[..., 1] - slopes[..., 0]) * (slopes[..., 2] - slopes[..., 0])).imag

    def hulls(self) -> Array:
        """For each patch, six points whose convex hull holds it."""
        middles = (self.corners[:, NEXT] + self.corners[:, LAST]) / 2
        return np.hstack([self.corners, middles - 0.5j * self.chords * np.tan(np.maximum(self.turns, 0) / 2)])

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The patch that holds each point and the weights there; -1 for a point outside them all."""
        import shapely

        hulls, margin = self.hulls(), 1e-9
        x, z = hulls.real, hulls.imag
        boxes = shapely.box(x.min(1) - margin, z.min(1) - margin, x.max(1) + margin, z.max(1) + margin)
        point, patch = shapely.STRtree(boxes).query(shapely.points(points.real, points.imag))
        offsets = points[point, None] - self.corners[patch][:, NEXT]
        weights = (np.conj(self.chords[patch]) * offsets).imag / self.flat_jacobian[patch, None]
        found, result = np.full(len(points), -1), np.zeros((len(points), 3))
        least = np.full(len(points), np.inf)
        exact = 2e-15 * max(1.0, abs(hulls).max())
        # The likeliest patch of each point goes first, which spares Newton's method most of the others.
        likely = weights.min(axis=1) >= 0
        for chosen in (likely, ~likely):
            i, owner, guess = point[chosen], patch[chosen], weights[chosen]
            for _ in range(40):
                open_ = least[i] > exact
                i, owner, guess = i[open_], owner[open_], np.maximum(guess[open_], 0)
                if not i.size:
                    break
                guess /= guess.sum(axis=1, keepdims=True)
                image, slopes = self.map(owner, guess)
                miss = points[i] - image
                np.minimum.at(least, i, abs(miss))
                best = abs(miss) == least[i]
                found[i[best]], result[i[best]] = owner[best], guess[best]
                sides = slopes[:, LAST] - slopes[:, NEXT]
                jacobian = (np.conj(sides[:, 0]) * sides[:, 1]).imag
                jacobian = np.maximum(jacobian, 1e-9 * self.flat_jacobian[owner])  # it vanishes in a cusp
                guess += (np.conj(sides) * miss[:, None]).imag / jacobian[:, None]
                i, owner, guess = (values[self.curved[owner]] for values in (i, owner, guess))
        return np.where(least < 1e-6, found, -1), result


@cache
def quadrature(count: int) -> tuple[Array, Array]:
    """Barycentric points and weights (of sum 1/2), exact up to degree 2 count - 2."""
    t, w = gauss(count)
    u, v = (grid.ravel() for grid in np.meshgrid((1 + t) / 2, (1 + t) / 2))
    return np.column_stack([1 - u, u * (1 - v), u * v]), np.outer(w, w).ravel() * u / 4


@cache
def lattice(steps: int) -> Array:
    """Evenly spaced barycentric points, those on the sides and corners included."""
    return np.array([(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)]) / steps
