"""The wavenumbers and rates of decay of the fields in a cell, from which its mesh is sized."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.slab import Slab
from pwtiar.fem.vector.axis import Axis
from pwtiar.fem.vector.profiles import Content, Profiles, profiles
from pwtiar.geometry.guide import is_dielectric
from pwtiar.geometry.shapes import SAME_PLACE
from pwtiar.geometry.solid import FAR, Solid

_PHASE = 9.0  # radians of the fastest wave across one interval
_DIELECTRIC_EDGE, _METAL_EDGE = 0.75, 0.5  # the least exponents of the field at an edge
_LEAST_APERTURE = 0.02  # of the largest index; it keeps a cell with no contrast from an endless margin
_METAL_APERTURE = 0.5  # likewise where a metal guides, which needs no contrast of index
WEAK_DECAY = 1 / 15  # the slowest decay beside a lone guide that is usually admitted, against the fastest
_MARGIN, _WIDENING = 2.0, 1.3  # beside a lone guide, in lengths of that decay; and the growth a level
_OPAQUE = 1e4  # a metal of larger |eps| binds no wave to its surface that is worth the name
_SMALL_MOVE = 1e-2  # of an axis: interfaces that have moved less are taken for the same


@dataclass(frozen=True)
class Budget:
    """A function whose share of the energy is s costs (log s / log share) ** norm.

    A norm of 1 would bound the total degree of a product, and infinity that of each factor.
    A product of functions of x, y and z is kept if its factors cost 1 at most. A function and its derivative
    cost the same, so the gradient of each scalar product is kept with it, and no false mode can arise.
    """

    share: float
    norm: float = 1.0

    def costs(self, shares: Array) -> Array:
        """Of functions whose shares fall along the last axis. The first is always affordable."""
        costs = np.maximum(np.log(shares) / np.log(self.share), 0) ** self.norm
        costs[..., :1] = np.minimum(costs[..., :1], 1 / 3)
        return costs


@dataclass(frozen=True)
class Division:
    """An axis cut at its interfaces and, where they are far apart, between them."""

    interfaces: Array  # with both ends of the axis
    lines: Array
    parts: tuple[Profiles, ...]

    def moved(self, interfaces: Array) -> "Division | None":
        """The same functions between slightly other interfaces; None if these are not the same."""
        if len(interfaces) != len(self.interfaces):
            return None
        if abs(interfaces - self.interfaces).max() > _SMALL_MOVE * np.ptp(interfaces):
            return None
        return Division(interfaces, np.interp(self.lines, self.interfaces, interfaces), self.parts)

    def axis(self, budget: Budget, ends: complex | tuple[bool, bool]) -> Axis:
        costs = (budget.costs(part.shares) for part in self.parts)
        return Axis.of(self.lines, self.parts, [each[each <= 1] for each in costs], ends)


@dataclass(frozen=True)
class Scales:
    """All in radians a period. `reach` and `slowest` are as in a `Request`."""

    solid: Solid
    reach: float = 0.0
    slowest: float = 0.0

    @cached_property
    def used(self) -> Array:
        """The materials of the cell."""
        solid = self.solid
        thick = [stratum for stratum in solid.strata if stratum.high > stratum.low]
        painted = [footprint.material for stratum in thick for footprint in stratum.footprints]
        return np.unique([*solid.half_spaces, *(stratum.background for stratum in thick), *painted])

    def wavenumber_in(self, materials: Array | list[int]) -> float:
        """The largest wavenumber in these materials."""
        return self.solid.omega * float(self.solid.indices(materials).max(initial=0))

    @cached_property
    def largest_wavenumber(self) -> float:
        return max(self.wavenumber_in(self.used), self.reach) or self.solid.omega

    @cached_property
    def least_wavenumber(self) -> float:
        return self.solid.omega * float(min(self.solid.indices(self.used), default=1.0))

    @cached_property
    def metallic(self) -> bool:
        """Whether a metal or a perfect conductor has edges."""
        solid = self.solid
        strata = [stratum for stratum, has in zip(solid.strata, solid.patterned, strict=True) if has]
        found = [
            m for s in strata for m in (s.background, *(footprint.material for footprint in s.footprints))
        ]
        return not is_dielectric(solid.tensors[found]).all()

    @cached_property
    def plasmonic(self) -> bool:
        """Whether there is a metal that the field enters, so that it may bear waves slower than light."""
        values = self.solid.tensors[self.used]
        return bool(np.any(~is_dielectric(values) & (abs(values) < _OPAQUE)))

    def _aperture(self, floor: float) -> float:
        least = _METAL_APERTURE if self.metallic else _LEAST_APERTURE
        return float(
            np.sqrt(max(self.largest_wavenumber**2 - floor**2, (least * self.largest_wavenumber) ** 2))
        )

    @cached_property
    def fastest_decay(self) -> float:
        """The fastest that a guided wave decays in the cladding."""
        return self._aperture(self.least_wavenumber) if self.solid.isolated else self.largest_wavenumber

    @cached_property
    def fastest_side_decay(self) -> float:
        """The fastest that a mode of a lone guide decays along y."""
        return self._aperture(self.cutoff)

    @property
    def slowest_side_decay(self) -> float:
        """The slowest that it does."""
        return self.slowest or WEAK_DECAY * self.fastest_side_decay

    def margin(self, level: int) -> float:
        """The cladding on each side of a lone guide. It grows, so that its error shows between levels."""
        return _MARGIN * _WIDENING**level / self.slowest_side_decay

    @cached_property
    def cutoff(self) -> float:
        """The largest wavenumber of a wave that travels beside a lone guide. Slower waves are bound to it."""
        solid = self.solid
        beside = solid.plan(np.array([[-FAR], [FAR]]) / 2, (np.arange(64) + 0.5) / 64)
        open_sides = self.wavenumber_in(list(solid.half_spaces))
        if np.all(beside == solid.half_spaces[0]) and len(set(solid.half_spaces)) == 1:
            return open_sides
        return max(open_sides, self._slab_wavenumber(solid.tensors[beside[:, 0]].mean(axis=1)))

    def densest_slab(self) -> float:
        """The wavenumber of the slowest mode, were each stratum filled with its densest material."""
        tensors = self.solid.tensors.real
        return self._slab_wavenumber(np.array([tensors[s.materials].max(axis=0) for s in self.solid.strata]))

    def _slab_wavenumber(self, layers: Array) -> float:
        """Return the wavenumber of the slowest wave, TE or TM, along plain layers in place of the strata.

        `layers` has the shape (n_strata, 3), and holds their permittivities.
        """
        solid = self.solid
        substrate, cover = solid.tensors[list(solid.half_spaces)]
        thicknesses = np.array([stratum.high - stratum.low for stratum in solid.strata])
        thick = thicknesses > 0
        tensors = np.vstack([substrate, layers[thick], cover])
        slabs = (Slab.of(solid.omega, name, np.pad(thicknesses[thick], 1), tensors) for name in ("TE", "TM"))
        return solid.omega * max(slab.highest_index() for slab in slabs)

    def skins(self, permittivities: Array) -> tuple[complex, ...]:
        """The wavenumbers in those of the materials that are metals."""
        values = np.unique(permittivities[~np.isnan(permittivities) & ~is_dielectric(permittivities)])
        roots = self.solid.omega * np.sqrt(values + 0j)
        return tuple(complex(abs(root.real), abs(root.imag)) for root in roots if root.imag)

    def divide(
        self,
        ends: Array,
        faces: Array,
        edges: Array,
        waves: list[float],
        skins: list[tuple[complex, ...]],
        slowest: float,
    ) -> Division:
        """Cut the intervals between `ends`, given their largest wavenumbers and those of their metals.

        `faces` are the places of all interfaces along the axis, and `edges` of those that have edges.
        `slowest` is the least rate of decay that matters.
        """
        solid = self.solid
        sizes = [solid.width or np.ptp(solid.span) or np.inf, np.inf if solid.uniform_z else 1.0]
        scale = max(self.fastest_decay, np.pi / min(sizes))
        exponent = _METAL_EDGE if self.metallic else _DIELECTRIC_EDGE
        lines, parts = [ends[:1]], []
        for low, high, wave, metals in zip(ends, ends[1:], waves, skins, strict=False):
            cuts = np.linspace(low, high, max(int(np.ceil(wave * (high - low) / _PHASE)), 1) + 1)
            length = cuts[1] - cuts[0]
            for start, stop in zip(cuts, cuts[1:], strict=False):
                to_edges, to_faces = (_gaps(places, start, stop, length) for places in (edges, faces))
                rates = _tidy(wave * length), _tidy(scale * length), _tidy(slowest * length)
                depths = tuple(k * length for k in metals)
                parts.append(profiles(Content(*rates, exponent, to_edges, to_faces, depths)))
            lines.append(cuts[1:])
        return Division(ends, np.concatenate(lines), tuple(parts))


def _tidy(value: float) -> float:
    """Rounded, so that equal intervals share their profiles."""
    return float(f"{value:.6g}")


def _gaps(places: Array, start: float, stop: float, unit: float) -> tuple[float, float]:
    """From each end of an interval outward to the nearest place."""
    below, above = (
        _tidy(np.where(gaps < SAME_PLACE, 0, gaps)[gaps > -10 * SAME_PLACE].min(initial=np.inf) / unit)
        for gaps in (start - places, places - stop)
    )
    return below, above
