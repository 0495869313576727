"""Triangles that follow the interfaces of a plan view, from the 2-D mesher with y in the place of x."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.triangles.corners import Corner
from pwtiar.fem.triangles.curves import Curves, Frame, MeshError
from pwtiar.fem.triangles.interfaces import trace
from pwtiar.fem.triangles.mapping import LAST, NEXT, Patches
from pwtiar.fem.triangles.mesh import TriangleMesh
from pwtiar.fem.triangles.mesher import triangulate
from pwtiar.fem.triangles.sizing import Sizing
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.fem.vector.triangles.plan import TriangularPlan
from pwtiar.geometry.guide import Guide
from pwtiar.geometry.shapes import SAME_PLACE
from pwtiar.geometry.solid import Solid
from pwtiar.materials.medium import Medium

_HIGHEST_DEGREE = 12
# The share of the energy in degree m + 1 beside an edge is taken as _EDGE_SHARE / m ** _EDGE_POWER. It then
# takes a higher degree at every level, and the error falls about as fast as that along x.
_EDGE_SHARE, _EDGE_POWER = 0.1, 6
_RIM, _WIDEST_RIM = 2.0, 0.5  # the mesher's own margin beside a lone guide: in lengths of decay, and periods
_GROWTH = 3.0  # from one band of triangles beyond it to the next


@dataclass(frozen=True)
class _Window(Frame):
    """A frame that may hold only half a period, and may be periodic along either axis."""

    length: float = 1.0
    periodic: tuple[bool, ...] = (False, True)

    @property
    def corners(self) -> Array:
        return np.array([self.low, self.high] * 2)[[0, 1, 3, 2]] + 1j * (
            self.seam + self.length * (np.arange(4) > 1)
        )

    def depth(self, points: Array) -> Array:
        return np.minimum(super().depth(points), self.seam + self.length - points.imag)


class _Outlines(Curves):
    frame: _Window

    @cached_property
    def twins(self) -> Array:
        """The curves along each periodic side of the frame, and their copies. Curve 0 is its own."""
        middles, (low, _, high, _) = self.at(np.arange(len(self)), 0.5), self.frame.corners
        pairs = [np.zeros((2, 1), int)]
        for turn in np.array([1, -1j])[list(self.frame.periodic)]:
            order = np.argsort((middles * turn).imag)
            first, second = (
                order[abs(((middles[order] - end) * turn).real) < SAME_PLACE] for end in (low, high)
            )
            if len(first) != len(second):
                raise MeshError.near(middles[first[0]])
            pairs.append(np.array([first, second]))
        return np.hstack(pairs)


@dataclass(frozen=True)
class _View(Guide):
    """A plan view as a guide. Each column of materials that is met becomes one material."""

    solid: Solid = field(kw_only=True)
    columns: dict[tuple[int, ...], int] = field(default_factory=dict, compare=False)

    def material(self, x: Array, z: Array) -> Array:
        stacked = self.solid.plan(x, z)
        met, which = np.unique(stacked.reshape(len(stacked), -1), axis=1, return_inverse=True)
        numbers = [self.columns.setdefault(tuple(column), len(self.columns)) for column in met.T.tolist()]
        return np.array(numbers)[which].reshape(stacked.shape[1:])

    @classmethod
    def traced(cls, solid: Solid, window: _Window) -> tuple["_View", Curves]:
        """The view, in which a column has its largest permittivity, and its interfaces."""
        shapes = solid.outlines_within(window.low, window.high)
        view = cls(solid.omega, "TE", (), (0, 0), window.low, window.high, tuple(shapes), solid=solid)
        curves = trace(view, window)
        values = (np.nan_to_num(solid.tensors[list(column)], nan=1.0).ravel() for column in view.columns)
        view = replace(view, media=tuple(Medium.constant(max(each, key=abs)) for each in values))
        return view, _Outlines(*(getattr(curves, each.name) for each in fields(curves)))


def _window(request: MeshRequest) -> _Window:
    solid, (_, across, along) = request.solid, request.spans
    low, high = across.start, across.stop
    if solid.isolated:
        rim = min(_RIM / request.scales.fastest_side_decay, _WIDEST_RIM)
        low, high = max(low, solid.span[0] - rim), solid.span[1] + rim
    return _Window(low, high, along.start, along.stop - along.start, (not across.parity, not along.parity))


@lru_cache(maxsize=8)
def _triangulated(solid: Solid, window: _Window) -> tuple[TriangleMesh, Array]:
    """The mesh, and the largest wavenumber in each triangle."""
    view, curves = _View.traced(solid, window)
    corners = [Corner(int(node), 0, 1, 0) for node in np.flatnonzero(window.depth(curves.nodes) > SAME_PLACE)]
    try:
        mesh = triangulate(curves, Sizing(view, np.zeros(len(view.media), bool), 0.0, curves, corners))
    except MeshError as error:
        raise MeshError(f"In the plan view, where x stands for y: {error}") from None
    return mesh, solid.omega * np.sqrt(abs(view.permittivities[mesh.materials(view)]))


@dataclass(frozen=True)
class Tiling:
    """The mesh of a plan, the number of bands that extend it beside a lone guide, and all costs."""

    mesh: TriangleMesh
    bands: int
    costs: Array

    @classmethod
    def of(cls, request: MeshRequest) -> "Tiling":
        solid, scales, window = request.solid, request.scales, _window(request)
        mesh, waves = _triangulated(solid, window)
        reach = (
            (request.spans[1].stop - solid.span[1]) / (window.high - solid.span[1]) if solid.isolated else 1
        )
        bands = int(np.ceil(np.log(reach) / np.log(_GROWTH)))
        patches = _with_bands(mesh, bands, request)
        sizes = abs(patches.chords).max(axis=1)
        sizes[len(waves) :] = abs(patches.chords[len(waves) :].imag).max(axis=1)
        waves = np.maximum(np.pad(waves, (0, len(sizes) - len(waves))), scales.largest_wavenumber)
        m = np.arange(1, _HIGHEST_DEGREE)
        # The share of Legendre's polynomial m in a wave, across a triangle's mean width.
        shares = (2 * m + 1) * np.cumprod(np.outer(waves * sizes / 3, 1 / (2 * m + 1)), axis=1) ** 2
        beyond = np.maximum(patches.corners.real - window.high, window.low - patches.corners.real).min(axis=1)
        weights = np.exp(-2 * scales.slowest_side_decay * np.maximum(beyond, 0))[:, None]
        costs = request.budget.costs(np.maximum(shares, _EDGE_SHARE / m**_EDGE_POWER) * weights)
        return cls(mesh, bands, np.pad(costs, ((0, 0), (1, 0))))

    def moved(self, request: MeshRequest) -> "Tiling | None":
        try:
            mesh = self.mesh.moved(_View.traced(request.solid, _window(request))[1])
        except MeshError:
            return None
        return None if mesh is None or mesh.distorted(0.05, 6).any() else replace(self, mesh=mesh)

    def plan(self, request: MeshRequest) -> TriangularPlan:
        return TriangularPlan.of(_with_bands(self.mesh, self.bands, request), self.costs, request.spans[1:])


def _with_bands(mesh: TriangleMesh, bands: int, request: MeshRequest) -> Patches:
    """The mesh's triangles, and ever longer ones from its sides to the ends of the span."""
    corners, frame, span = [mesh.patches.corners], mesh.curves.frame, request.spans[1]
    starts, stops = corners[0][:, NEXT].ravel(), corners[0][:, LAST].ravel()
    for side, end, edge in zip(
        (frame.low, frame.high), (span.start, span.stop), request.solid.span, strict=True
    ):
        if bands and abs(end - side) > SAME_PLACE:
            on = (abs(starts.real - side) < 2 * SAME_PLACE) & (abs(stops.real - side) < 2 * SAME_PLACE)
            a, b = 1j * starts[on].imag, 1j * stops[on].imag
            y = edge + np.geomspace(side - edge, end - edge, bands + 1)
            for near, far in zip(y, y[1:], strict=False):
                corners += [np.c_[near + b, near + a, far + a], np.c_[near + b, far + a, far + b]]
    every = np.vstack(corners)
    return Patches(every, np.pad(mesh.patches.turns, ((0, len(every) - len(corners[0])), (0, 0))))
