"""Plain slabs that bound a guide, and their modes by transfer matrices. They only say where to search."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import Guide, X, Y, Z, is_dielectric

_CONDUCTOR = -1e12  # stands for a perfect one
_SHEET = 1e-4  # the thickness, in 1 / omega, that stands for none; it is a hundred skin depths
_COLUMNS = (np.arange(32) + 0.437) / 32  # where slanted and round shapes are probed
_ITERATIONS = 40
_STRAGGLERS = 12  # iterations, after which a few starts that still wander among dielectrics are dropped
_SETTLED = 1e-9  # Newton's last step, relative to n_eff
_TRACE = 1e-9j  # of loss in every material, which gives a backward wave a negative Im n_eff
_DISTINCT = 1e-7
_THINNEST_PHASE = 12.0  # a plasmon has |n_eff| omega thickness = log|r|, and no real metal reflects more


class SlabMode(NamedTuple):
    n_eff: complex
    peak_row: int  # where its power is densest
    escape: float  # its squared field where it leaves through a half-space, over that at its peak


class Row(NamedTuple):
    """A range of x in which no interface begins or ends."""

    low: float
    thickness: float
    materials: Array  # all that occur along z; -1 is the conductor of a strip


def rows_of(guide: Guide) -> list[Row]:
    """From the substrate up."""
    (x, z, _), found = guide.blocks, guide.block_materials
    if not guide.rectilinear:
        found = np.hstack([found, guide.material((x[1:] + x[:-1])[:, None] / 2, z[0] + _COLUMNS)])
    rows = [Row(low, high - low, np.unique(row)) for low, high, row in zip(x, x[1:], found, strict=False)]
    sheet = _SHEET / guide.omega
    for strip in guide.strips:
        beside = [] if strip.whole else [int(guide.material(np.array(strip.x), np.array(strip.stop)))]
        rows.append(Row(strip.x - sheet, sheet, np.array([-1, *beside])))
    return sorted(rows, key=lambda row: row.low)


@dataclass(frozen=True)
class Stack:
    """Rows of uniform material from the substrate to the cover, which are the first and the last."""

    omega: float
    tm: bool
    thicknesses: Array  # 0 for the half-spaces
    tensors: Array

    @classmethod
    def bounding(cls, guide: Guide, rows: list[Row]) -> list["Stack"]:
        """Each row of the guide filled with its lightest dielectric, with its densest, and with its metal.

        Stacks that are the same appear once, so that a plain slab gives one.
        """
        tensors = np.where(guide.perfect[:, None], _CONDUCTOR, guide.tensors + _TRACE * abs(guide.tensors))
        tensors = np.vstack([tensors, np.full(3, _CONDUCTOR)])
        values = np.append(np.nan_to_num(guide.permittivities, nan=_CONDUCTOR), _CONDUCTOR)
        metal, found = ~is_dielectric(values), []
        light, dense = (np.where(metal, np.inf, sign * values.real) for sign in (1, -1))
        for rank in (light, dense, np.where(metal, -np.inf, dense)):
            filling = (row.materials[rank[row.materials].argmin()] for row in rows)
            found.append((guide.half_spaces[0], *filling, guide.half_spaces[1]))
        thicknesses = np.array([0.0, *(row.thickness for row in rows), 0.0])
        return [
            cls._merged(guide, thicknesses, np.array(filling), tensors) for filling in dict.fromkeys(found)
        ]

    @classmethod
    def _merged(cls, guide: Guide, thicknesses: Array, filling: Array, tensors: Array) -> "Stack":
        starts = np.flatnonzero(np.append(True, filling[1:] != filling[:-1]))
        merged, filling = np.add.reduceat(thicknesses, starts), filling[starts]
        if len(filling) == 1:
            merged, filling = np.zeros(2), np.repeat(filling, 2)
        merged[[0, -1]] = 0
        return cls(guide.omega, guide.polarization == "TM", merged, tensors[filling])

    @cached_property
    def permittivities(self) -> Array:
        """The entry that sets each row's light line."""
        return self.tensors[:, X if self.tm else Y]

    @cached_property
    def indices(self) -> Array:
        """Of each row; 0 for a metal."""
        return np.where(is_dielectric(self.permittivities), np.sqrt(self.permittivities).real, 0)

    @property
    def plasmonic(self) -> bool:
        """Whether it may have waves that are slower than light in any of its dielectrics."""
        values = self.tensors[:, [X, Z]]
        return self.tm and bool(np.any(~is_dielectric(values) & (values != _CONDUCTOR)))

    def _rates(self, n: Array, reference: Array) -> tuple[Array, Array]:
        """q and c_x of each row, where the field goes as exp(+-q x); q is continued from `reference`."""
        eps, along = self.permittivities[:, None], self.tensors[:, Z, None]
        stretch, c = (along / eps, 1 / along) if self.tm else (1.0, np.ones_like(eps))
        squares, known = ((value**2 - eps) * stretch * self.omega**2 for value in (n, reference))
        rates = np.sqrt(known)
        radiating = reference.real < self.indices[[0, -1], None]
        rates[[0, -1]] = np.where(radiating, -1j * np.sqrt(-known[[0, -1]]), rates[[0, -1]])
        return rates * np.sqrt(squares / known), c

    def _mismatch(self, n: Array, reference: Array) -> Array:
        """Zero at a mode. The growth exp(q thickness) of each row is divided out."""
        q, c = self._rates(n, reference)
        admittance, decay = c * q, np.exp(-2 * q * self.thicknesses[:, None])
        u, flux = np.ones_like(n), admittance[0]
        for y, fade in zip(admittance[1:-1], decay[1:-1], strict=True):
            rising, falling = (u + flux / y) / 2, (u - flux / y) / 2 * fade
            u, flux = rising + falling, y * (rising - falling)
        return flux + admittance[-1] * u

    def _starts(self) -> Array:
        indices, inner = np.unique(self.indices), slice(1, -1)
        shares = np.linspace(0.02, 0.98, 14) ** 2
        edges = np.unique([0, *indices[:: -max(len(indices) // 6, 1)], *self.indices[[0, -1]]])
        net = (edges[1:, None] - np.diff(edges)[:, None] * np.append(shares, 0.999)).ravel()
        # The fundamental of each row by itself, between hard walls.
        own = np.sqrt(self.permittivities[inner] - (np.pi / (self.omega * self.thicknesses[inner])) ** 2)
        starts = [net + 1e-3j * net, own, (own + np.sqrt(self.permittivities[inner])) / 2]
        if self.plasmonic:
            a, b = self.permittivities[:-1], self.permittivities[1:]
            surfaces, densest = np.sqrt(a * b / (a + b)), max(indices[-1], 1)
            thinnest = self.omega * self.thicknesses[inner].min(initial=np.inf)
            slow = np.geomspace(1.001 * densest, max(_THINNEST_PHASE / thinnest, 3 * densest), 30)
            starts += [surfaces, 1.01 * surfaces, (slow[:, None] * [1 + 0.05j, 1 + 0.5j, 1 - 0.3j]).ravel()]
        return np.concatenate(starts) * (1 + 1e-7 + 1e-9j)

    @cached_property
    def modes(self) -> list[SlabMode]:
        """Those that travel farther than they decay, by falling index. Of a crowd, some may be missing."""
        with np.errstate(all="ignore"):
            n, roots = self._starts(), []
            for iteration in range(_ITERATIONS):
                h = 1e-7 * abs(n - np.sqrt(self.permittivities)[:, None]).min(axis=0) + 1e-13
                here, there = np.split(self._mismatch(np.append(n, n + h), np.tile(n, 2)), 2)
                step = h * here / (there - here)
                n = n - step
                done = abs(step) < _SETTLED * abs(n)
                roots += n[done].tolist()
                n = n[~done & (n.real > 0) & (abs(n.imag) < 3 * n.real)]
                if not n.size or (iteration > _STRAGGLERS and not (self.plasmonic or done.any())):
                    break
            found = np.array(
                sorted((n for n in roots if abs(n.imag) < n.real), key=lambda n: -n.real), complex
            )
            found = found[abs(np.diff(found, prepend=np.inf)) > _DISTINCT]
            return [SlabMode(*row) for row in zip(found.tolist(), *self._shapes(found), strict=True)]

    def _shapes(self, n: Array) -> tuple[list[int], list[float]]:
        """Each field is marched inward from the denser half-space, the way in which it grows."""
        way = 1 if self.indices[0] >= self.indices[-1] else -1
        q, c = (values[::way] for values in self._rates(n, n))
        u, flux, peaks = np.ones_like(n), c[0] * q[0], [np.ones(len(n))]
        for rate, weight, thickness in zip(q[1:-1], c[1:-1], self.thicknesses[::way][1:-1], strict=True):
            phase = rate * thickness * np.linspace(0, 1, 6)[:, None]
            values = u * np.cosh(phase) + flux / (weight * rate) * np.sinh(phase)
            u, flux = values[-1], flux * np.cosh(phase[-1]) + u * weight * rate * np.sinh(phase[-1])
            peaks.append(np.nan_to_num(abs(values**2), nan=np.inf).max(axis=0))
        rows = np.argmax(np.array(peaks) * abs(c[:-1]), axis=0)
        other = np.where(n.real < self.indices[::way][-1], np.nan_to_num(abs(u) ** 2), 0)
        escape = np.maximum(n.real < self.indices[::way][0], other) / np.max(peaks, axis=0)
        return (rows if way > 0 else len(q) - 1 - rows).tolist(), np.nan_to_num(escape).tolist()
