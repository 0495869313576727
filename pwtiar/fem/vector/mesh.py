"""The mesh of one sector of a cell: the functions along x, and those of the plan view."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pwtiar.fem.vector.axis import Axis
from pwtiar.fem.vector.plan import Plan, RectangularPlan
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.fem.vector.scales import WEAK_DECAY, Division

# Of the hat on a port. The field is smooth there, and each function of the plan adds a dense row to M.
# A higher cost would show in the error of weakly bound modes.
_PORT_COST = 0.25


class PlanMesh(Protocol):
    def plan(self, request: MeshRequest) -> Plan: ...

    def moved(self, request: MeshRequest) -> "PlanMesh | None":
        """The same functions on a slightly changed cell; None if an interface has come or gone."""


@dataclass(frozen=True)
class Rectangles:
    """The divisions of y and z. An axis along which nothing changes has None, and one plane wave."""

    divisions: tuple[Division | None, ...]

    @classmethod
    def of(cls, request: MeshRequest) -> "Rectangles":
        solid = request.solid
        return cls(
            (
                None if solid.uniform_y else _divide(request, 1),
                None if solid.uniform_z else _divide(request, 2),
            )
        )

    def plan(self, request: MeshRequest) -> Plan:
        axes = (
            division.axis(request.budget, span.ends)
            if division
            else Axis.plane_wave(span.wavenumber, span.parity)
            for division, span in zip(self.divisions, request.spans[1:], strict=True)
        )
        return RectangularPlan(*axes)

    def moved(self, request: MeshRequest) -> "Rectangles | None":
        if not request.solid.rectilinear:
            return None
        pairs = list(zip(self.divisions, request.interfaces[1:], strict=True))
        moved = tuple(old and old.moved(ends) for old, ends in pairs)
        uniform = request.solid.uniform_y, request.solid.uniform_z
        same = all(
            (old is None) == (new is None) == flat
            for old, new, flat in zip(self.divisions, moved, uniform, strict=True)
        )
        return Rectangles(moved) if same else None


@dataclass(frozen=True)
class Mesh:
    request: MeshRequest
    heights: Division
    view: PlanMesh

    @classmethod
    def of(cls, request: MeshRequest) -> "Mesh":
        if request.solid.rectilinear:
            return cls(request, _divide(request, 0), Rectangles.of(request))
        from pwtiar.fem.vector.triangles.tiling import Tiling

        return cls(request, _divide(request, 0), Tiling.of(request))

    def moved(self, request: MeshRequest) -> "Mesh | None":
        """The same functions on a slightly changed cell; None if an interface has come or gone."""
        heights, view = self.heights.moved(request.interfaces[0]), self.view.moved(request)
        return Mesh(request, heights, view) if heights and view else None

    @cached_property
    def x(self) -> Axis:
        solid, parity = self.request.solid, self.request.symmetry.x
        below, above = (solid.media[material].perfect for material in solid.half_spaces)
        axis = self.heights.axis(self.request.budget, (parity < 0 if parity else below, above))
        costs = axis.costs.copy()
        costs[[0, -1]] += _PORT_COST * np.array([not (parity or below), not above])
        return replace(axis, costs=costs)

    @cached_property
    def plan(self) -> Plan:
        return self.view.plan(self.request)


def _divide(request: MeshRequest, index: int) -> Division:
    """Along x (index 0), y or z."""
    scales, solid = request.scales, request.solid
    middles = [(ends[1:] + ends[:-1]) / 2 for ends in request.interfaces]
    if index:
        slabs = [np.unique(slab) for slab in np.moveaxis(solid.material(*np.ix_(*middles)), index, 0)]
    else:
        slabs = [np.unique(solid.materials_at(x)) for x in middles[0]]
    if index == 2:
        waves = [scales.largest_wavenumber] * len(slabs)
    else:
        # A mode that is bound to a lone guide spends at least the cut-off's wavenumber along z.
        spent = scales.cutoff if solid.isolated else 0.0
        waves = [float(np.sqrt(max(scales.wavenumber_in(slab) ** 2 - spent**2, 0))) for slab in slabs]
    skins = [scales.skins(solid.tensors[slab]) for slab in slabs]
    faces = request.faces[index]
    edges = faces if index else request.edges
    slowest = min(scales.slowest_side_decay if solid.isolated else np.inf, WEAK_DECAY * scales.fastest_decay)
    return scales.divide(request.interfaces[index], faces, edges, waves, skins, slowest)
