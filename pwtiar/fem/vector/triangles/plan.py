"""The functions of a plan view that is cut into curved triangles. Points are y + iz."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss
from pwtiar.fem.triangles import basis
from pwtiar.fem.triangles.mapping import Patches, quadrature
from pwtiar.fem.vector.plan import Integrand
from pwtiar.fem.vector.symmetry import Span
from pwtiar.fem.vector.triangles import nedelec
from pwtiar.geometry.shapes import SAME_PLACE

_UPHILL = np.exp(
    0.7345j
)  # corners are ordered along this direction, which no side is likely to cross squarely
_HOMES = np.vstack([np.eye(3), (1 - np.eye(3)) / 2, np.full(3, 1 / 3)])  # corners, sides and the inside
_ROUNDING = 1e-13  # an integral of two unit functions that is this small is zero
_SCALAR = ("x", "dy", "dz")
_CHUNK = 2000  # points whose functions fit the cache


@dataclass(frozen=True, eq=False)
class TriangularPlan:
    """A `Plan` whose cells are the triangles, with `corners` and `turns` as in `Patches`.

    On triangle e, function j of `nedelec` times factors[e, j] is part of function unknowns[e, j] of the plan,
    or of none if that is -1. Its corner k is corner order[e, k] of the patch, so that neighbours run along
    their common side in the same direction.
    """

    corners: Array
    turns: Array
    order: Array
    unknowns: Array
    factors: Array
    costs: Array
    degree: int
    _products: dict[tuple[str, str], Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, patches: Patches, costs: Array, spans: Sequence[Span]) -> "TriangularPlan":
        """costs[e, n - 1] is that of the functions of degree n on triangle e. Those above 1 are left out."""
        from scipy.spatial import KDTree

        degree, each = int(np.any(costs <= 1, axis=0).sum()), np.arange(len(costs))
        order = np.argsort((patches.corners / _UPHILL).real, axis=1)
        places = patches.map(each, _HOMES[:, np.argsort(order)].transpose(1, 0, 2))[0]
        plane, phases = np.stack([places.real, places.imag]), np.ones(places.shape, complex)
        grounded = np.zeros(places.shape, bool)
        for t, span in zip(plane, spans, strict=True):
            first, last = (abs(t - end) < 10 * SAME_PLACE for end in (span.start, span.stop))
            if isinstance(span.ends, tuple):
                grounded |= (first & span.ends[0]) | (last & span.ends[1])
            else:
                t[last], phases[last] = span.start, phases[last] * span.ends
        points = plane.reshape(2, -1).T
        # Homes are numbered along y, so that a rank's rows lie together.
        rank = np.argsort(np.argsort(points[:, 0], kind="stable"))
        same = np.array(
            [rank[near].min() for near in KDTree(points).query_ball_point(points, 10 * SAME_PLACE)]
        )
        homes, numbers, degrees = nedelec.layout(degree)
        keys = same.reshape(places.shape)[:, homes] * len(homes) + numbers
        distinct, local = np.unique(keys.ravel(), return_inverse=True)
        local, least = local.reshape(keys.shape), np.full(len(distinct), np.inf)
        np.minimum.at(least, local, np.where(grounded[:, homes], np.inf, costs[:, degrees - 1]))
        kept = least <= 1
        unknowns = np.where(kept, np.cumsum(kept) - 1, -1)[local]
        plan = cls(patches.corners, patches.turns, order, unknowns, phases[:, homes], least[kept], degree)
        norms = np.sqrt(plan.form([(name, name, 1) for name in "xyz"]).diagonal().real)
        scaled = replace(plan, factors=plan.factors / norms[unknowns])
        scaled._products.update(plan._products)
        return scaled

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self.corners, self.turns)

    @cached_property
    def _area(self) -> float:
        return float(np.ptp(self.corners.real) * np.ptp(self.corners.imag))

    @cached_property
    def scalar(self) -> Array:
        return np.isin(np.arange(len(self.costs)), self.unknowns[:, self._columns("x")])

    @cached_property
    def centers(self) -> tuple[Array, Array]:
        points = self._patches.sample(np.arange(len(self.order)), np.array([(0.3617, 0.3291, 0.3092)]))[0][
            :, 0
        ]
        return points.real, points.imag

    def _columns(self, name: str) -> slice:
        count = basis.count(self.degree)
        return slice(count) if name in _SCALAR else slice(count, None)

    def _mapped(
        self, triangles: Array, weights: Array, names: Sequence[str]
    ) -> tuple[Array, Array, list[Array]]:
        """Points, Jacobians and quantities [triangle, point, function], for weights[triangle or 0, point]."""
        order = self.order[triangles][:, None]
        points, slopes = self._patches.map(triangles, np.take_along_axis(weights, np.argsort(order), axis=2))
        slopes = np.take_along_axis(slopes, order, axis=2)
        first, second = (slopes[..., k, None] - slopes[..., :1] for k in (1, 2))
        jacobians = (first.conj() * second).imag
        scalars, gradients, edges, curls = (
            values.reshape(*values.shape[:-2], *weights.shape[:2], -1)
            for values in nedelec.evaluate(self.degree, weights.reshape(-1, 3))
        )
        along = {"y": (second.imag, -first.imag), "z": (-second.real, first.real)}
        quantities = []
        for name in names:
            if name in ("x", "curl"):
                quantities.append(scalars + 0 * jacobians if name == "x" else curls / jacobians)
            else:
                (a, b), vectors = along[name[-1]], gradients if name in _SCALAR else edges
                quantities.append(vectors[0] * (a / jacobians) + vectors[1] * (b / jacobians))
        return points, abs(jacobians[..., 0]), quantities

    def _product(self, test: str, trial: str) -> Array:
        """The integrals on each triangle, without the factors."""
        if test > trial:
            return self._product(trial, test).transpose(0, 2, 1)
        if (test, trial) not in self._products:
            self._products[test, trial] = self._weighted[test].transpose(0, 2, 1) @ self._weighted[trial]
        return self._products[test, trial]

    @cached_property
    def _weighted(self) -> dict[str, Array]:
        """Each quantity at the points of a quadrature, times the root of their share of the plan."""
        names, (points, weights) = (*_SCALAR, "y", "z", "curl"), quadrature(self.degree + 3)
        _, jacobians, quantities = self._mapped(np.arange(len(self.order)), points[None], names)
        roots = np.sqrt(jacobians * weights / self._area)[..., None]
        return {name: values * roots for name, values in zip(names, quantities, strict=True)}

    def form(self, integrands: Sequence[Integrand]) -> sparse.csr_array:
        total = sparse.csr_array((len(self.costs),) * 2, dtype=complex)
        for kinds in {(test in _SCALAR, trial in _SCALAR) for test, trial, _ in integrands}:
            alike = [term for term in integrands if (term[0] in _SCALAR, term[1] in _SCALAR) == kinds]
            local = sum(np.reshape(weight, (-1, 1, 1)) * self._product(*names) for *names, weight in alike)
            left, right = (self._columns(name) for name in alike[0][:2])
            local = local * self.factors[:, left, None].conj() * self.factors[:, None, right]
            rows, columns = np.broadcast_arrays(self.unknowns[:, left, None], self.unknowns[:, None, right])
            sizes = abs(local)
            kept = (rows >= 0) & (columns >= 0) & (sizes > _ROUNDING * sizes.max(axis=(1, 2), keepdims=True))
            total += sparse.csr_array((local[kept], (rows[kept], columns[kept])), shape=total.shape)
        return total

    def _gather(self, name: str) -> sparse.csr_array:
        """From the functions of the plan to those of each triangle in turn, sparse."""
        unknowns, factors = (array[:, self._columns(name)].ravel() for array in (self.unknowns, self.factors))
        kept = np.flatnonzero(unknowns >= 0)
        return sparse.csr_array(
            (factors[kept], (kept, unknowns[kept])), shape=(len(unknowns), len(self.costs))
        )

    def evaluate(self, coefficients: Array, names: Sequence[str], y: Array, z: Array) -> list[Array]:
        triangles, weights = self._patches.locate(y + 1j * z)
        weights = np.take_along_axis(weights, self.order[triangles], axis=1)
        found = np.zeros((len(names), len(y), coefficients.shape[1]), complex)
        local = [self._gather(name) @ coefficients for name in names]
        for part in np.array_split(np.arange(len(y)), 1 + len(y) // _CHUNK):
            quantities = self._mapped(triangles[part], weights[part, None], names)[2]
            for values, quantity, own in zip(found, quantities, local, strict=True):
                width = quantity.shape[2]
                columns = (triangles[part, None] * width + np.arange(width)).ravel()
                arrays = quantity.ravel(), columns, width * np.arange(len(part) + 1)
                values[part] = sparse.csr_array(arrays, shape=(len(part), len(own))) @ own
        return list(found)

    def fourier(self, name: str, q_y: Array, q_z: Array) -> Array:
        chords = np.take_along_axis(self._patches.chords, self.order, axis=1)
        phases = abs(q_y).max() * abs(chords.real) + abs(q_z).max() * abs(chords.imag)
        # The rule fans out toward the shortest side, so that a slender triangle needs few points across.
        counts = self.degree // 2 + 4 * np.ceil(1 + np.sort(phases)[:, ::-2] / 12).astype(int)
        rules = np.column_stack([counts, np.argmin(phases, axis=1)])
        moments = np.zeros((*self.unknowns[:, self._columns(name)].shape, len(q_y)), complex)
        (q_y, across), (q_z, along) = (np.unique(q, return_inverse=True) for q in (q_y, q_z))
        for rule in np.unique(rules, axis=0):
            triangles, (nodes, weights) = np.flatnonzero(np.all(rules == rule, axis=1)), _fan(*rule)
            points, jacobians, (values,) = self._mapped(triangles, nodes[None], [name])
            for e, at, weighted in zip(
                triangles, points, values * (jacobians * weights)[..., None], strict=True
            ):
                waves = np.exp(-1j * np.outer(at.real, q_y))[:, across]
                waves *= np.exp(-1j * np.outer(at.imag, q_z))[:, along]
                moments[e] = (weighted.T @ np.ascontiguousarray(waves).view(float)).view(complex)
        return (self._gather(name).T @ moments.reshape(-1, len(across))).T / self._area

    def arrays(self) -> dict[str, Array]:
        return {each.name: np.asarray(getattr(self, each.name)) for each in fields(self) if each.init}


def _fan(outward: int, sideways: int, apex: int) -> tuple[Array, Array]:
    """Like `quadrature`, with these numbers of points away from a corner and along the side that it faces."""
    (s, s_weights), (t, t_weights) = gauss(outward), gauss(sideways)
    u, v = (grid.ravel() for grid in np.meshgrid((1 + s) / 2, (1 + t) / 2))
    points = np.roll(np.column_stack([1 - u, u * (1 - v), u * v]), apex, axis=1)
    return points, np.outer(t_weights, s_weights).ravel() * u / 4
