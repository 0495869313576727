"""What a mesh is made for, and the part of the cell that it must cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.vector.profiles import FIRST_SHARE, SHARE_A_LEVEL
from pwtiar.fem.vector.scales import Budget, Scales
from pwtiar.fem.vector.symmetry import Span, SymmetryClass
from pwtiar.geometry.shapes import SAME_PLACE
from pwtiar.geometry.solid import Solid

_NORM, _FLAT_NORM = 1.6, 8.0  # of the budget: the best for the work in three dimensions, and in two
_STAND_OFF = 4.0  # from the patches to a port, in lengths of the fastest decay
_STAND_OFF_PHASE = 2.5  # and at most this many radians of a wave that radiates


@dataclass(frozen=True)
class MeshRequest:
    """What a mesh is made for. Wavenumbers are in radians a period, and those of Bloch's are in the basis."""

    solid: Solid
    symmetry: SymmetryClass
    level: int
    k_y: float = 0.0
    k_z: float = 0.0
    reach: float = 0.0  # the largest wavenumber that is sought, where it exceeds those of the materials
    slowest: float = 0.0  # the least rate at which a field must decay beside a lone guide, if not the usual

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.solid, self.reach, self.slowest)

    @property
    def budget(self) -> Budget:
        return Budget(FIRST_SHARE * SHARE_A_LEVEL**self.level, _FLAT_NORM if self.solid.flat else _NORM)

    @cached_property
    def edges(self) -> Array:
        """The x at which patches have edges."""
        strata = [
            stratum for stratum, has in zip(self.solid.strata, self.solid.patterned, strict=True) if has
        ]
        return np.unique([x for stratum in strata for x in (stratum.low, stratum.high)])

    @cached_property
    def spans(self) -> tuple[Span, Span, Span]:
        return self._span_x(), self._span_y(), self._span_z()

    def _span_x(self) -> Span:
        solid, scales, ends = self.solid, self.scales, list(self.solid.extent)
        for side, (sign, material) in enumerate(zip((-1, 1), solid.half_spaces, strict=True)):
            distance = _STAND_OFF / scales.fastest_decay
            if not solid.isolated:
                periods = max((solid.width or 0) * (not solid.uniform_y), float(not solid.uniform_z))
                phase = _STAND_OFF_PHASE / max(scales.wavenumber_in([material]), SAME_PLACE)
                distance = min(distance, phase, periods / 2 or np.inf)
            # Plain layers keep the port from the patches as well as the half-space does.
            clear = abs(ends[side] - self.edges[-side]) if self.edges.size else distance * bool(solid.strata)
            if clear < distance / 2 and not solid.media[material].perfect:
                ends[side] += sign * (distance - clear)
        return Span(solid.mirrors["x"] if self.symmetry.x else ends[0], ends[1], self.symmetry.x)

    def _span_y(self) -> Span:
        solid, parity = self.solid, self.symmetry.y
        if solid.uniform_y:
            return Span(0.0, 1.0, parity, wavenumber=self.k_y)
        if solid.width:
            return self._periodic("y", parity, solid.width, self.k_y)
        # Neighbours of opposite sign leave no wave that is uniform in y, which would pass for a weak mode.
        center = solid.mirrors["y"] if parity else sum(solid.span) / 2
        half = max(abs(np.array(solid.span) - center)) + self.scales.margin(self.level)
        return Span(center if parity else center - half, center + half, parity, 2 * half, np.pi / (2 * half))

    def _span_z(self) -> Span:
        if self.solid.uniform_z:
            return Span(0.0, 1.0, wavenumber=self.k_z)
        return self._periodic("z", self.symmetry.z, 1.0, self.k_z)

    def _periodic(self, axis: str, parity: int, period: float, wavenumber: float) -> Span:
        solid = self.solid
        start = solid.mirrors[axis] if parity else solid.seam(axis)
        return Span(start, start + period / (2 if parity else 1), parity, period, wavenumber)

    @cached_property
    def faces(self) -> list[Array]:
        """The places of the interfaces along x, y and z, with their nearest periodic copies."""
        solid = self.solid
        found = [solid.heights]
        for lines, span, period in zip(solid.lines, self.spans[1:], (solid.width, 1.0), strict=True):
            turns = np.floor(span.start / period) + np.arange(-1, 3) if period else np.zeros(1)
            found.append((lines + (period or 0) * turns[:, None]).ravel())
        return found

    @cached_property
    def interfaces(self) -> list[Array]:
        """Along x, y and z: the ends of the span, and the interfaces between them."""
        return [
            np.array(
                [
                    span.start,
                    *x[abs(2 * x - span.start - span.stop) < span.stop - span.start - 20 * SAME_PLACE],
                    span.stop,
                ]
            )
            for x, span in zip(self.faces, self.spans, strict=True)
        ]
