"""A small sample of a mode's field, by which the mode is recognized at a neighbouring point of a sweep.

A Bloch mode is a sum of space harmonics, u(x, z) = sum over m of u_m(x) exp((gamma + 2 pi i m) z / period).
The sample holds the strongest u_m on an even grid in x. It does not depend on the mesh, so modes of
different geometries can be compared, and it is small enough for every rank to hold those of all points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.geometry.guide import is_dielectric

_MOST_HARMONICS = 8  # the rest hold little of any mode's energy
_FAINTEST = 1e-3  # a harmonic with a smaller share of the strongest one's energy is left out
_MARGIN = 2.0  # the grid reaches so many radians of the shortest wave into each half-space
_X_SAMPLES_PER_RADIAN = 4
_X_SAMPLES = (48, 600)  # the fewest and the most
_Z_SAMPLES = (8, 128)


class HasField(Protocol):
    """A mode or a resonance."""

    def field(self, x: Any, z: Any) -> Array: ...


@dataclass(frozen=True)
class HarmonicProfile:
    """The strongest space harmonics of a field, with norm 1. Lengths are in the case's unit."""

    lines: Array  # the x of the interfaces, so that a layer is compared with itself as it moves
    x: Array  # (n_x,)
    orders: Array  # (n_orders,), the m of each harmonic, counted from the one that is reported
    values: Array  # (n_orders, n_cuts * n_x), with one cut after another

    @classmethod
    def of(cls, mode: HasField, gamma: complex, case: Case) -> "HarmonicProfile":
        """Sample a scalar field that gains exp(gamma) in a period. Collective if ranks share the field."""
        guide = case.guide()
        lines = np.unique(np.clip(guide.blocks[0], *guide.extent))

        def one_cut(x: Array, z: Array) -> Array:
            return mode.field(x, z[:, None])[None]

        return cls.sampled(one_cut, gamma, case, lines, guide.permittivities)

    @classmethod
    def sampled(
        cls,
        cuts: Callable[[Array, Array], Array],
        gamma: complex,
        case: Case,
        lines: Array,
        permittivities: Array,
    ) -> "HarmonicProfile":
        """Sample any field that gains exp(gamma) in a period.

        `cuts(x, z)` returns an array (n_cuts, n_z, n_x), where a cut is one component in one plane of
        constant y. `lines` are the x of the interfaces, in periods.
        """
        densest = permittivities[is_dielectric(permittivities)].real.max(initial=1.0)
        wavenumber = case.guide().omega * np.sqrt(densest)
        low = lines[0] - _MARGIN / wavenumber
        high = lines[-1] + _MARGIN / wavenumber
        n_x = int(np.clip(_X_SAMPLES_PER_RADIAN * wavenumber * (high - low), *_X_SAMPLES))
        x = np.linspace(low, high, n_x) * case.scale
        # Harmonics up to this order can propagate somewhere. They are sampled at twice the Nyquist rate.
        highest_order = (wavenumber + abs(gamma)) / (2 * np.pi)
        n_z = int(np.clip(_Z_SAMPLES[0] + 4 * highest_order, *_Z_SAMPLES))
        z = np.arange(n_z) / n_z

        field = np.hstack(list(cuts(x, z * case.scale)))
        periodic_part = field * np.exp(-gamma * z[:, None])
        harmonics = np.fft.fft(periodic_part, axis=0)
        orders = np.rint(np.fft.fftfreq(n_z) * n_z).astype(int)

        energies = (abs(harmonics) ** 2).sum(axis=1)
        kept = np.argsort(-energies, kind="stable")[:_MOST_HARMONICS]
        kept = kept[energies[kept] >= _FAINTEST * energies.max()]
        values = harmonics[kept] / (np.sqrt(energies[kept].sum()) or 1)
        return cls(lines=lines * case.scale, x=x, orders=orders[kept], values=values.astype(np.complex64))

    def overlaps(self, other: "HarmonicProfile", shifts: range) -> list[Array]:
        """Return, for each shift, the inner products of each harmonic m with the other's harmonic m + shift.

        The moduli of the products for one shift add up to 1 at most, and to 1 for equal fields.
        """
        x = self.x
        if len(self.lines) == len(other.lines):
            x = x + np.interp(x, self.lines, other.lines - self.lines)  # stretched, so that interfaces match
        rows = other.values.reshape(-1, len(other.x))
        resampled = np.array([np.interp(x, other.x, row) for row in rows]).reshape(len(other.values), -1)
        products = self.values.conj() @ resampled.T / (np.linalg.norm(resampled) or 1)
        return [products[self.orders[:, None] == other.orders - shift] for shift in shifts]
