"""A small sample of a mode's field, by which it is known again at a neighbouring point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.geometry.guide import is_dielectric

_HARMONICS = 8  # that are kept; the rest hold little of any mode's energy
_FAINTEST = 1e-3  # of the strongest harmonic's energy
_ACROSS, _ALONG = (48, 600), (8, 128)  # the fewest and most samples in x and in z


class HasField(Protocol):
    def field(self, x: Any, z: Any) -> Array: ...


@dataclass(frozen=True)
class Profile:
    """The strongest space harmonics across the guide. Lengths are in the case's unit."""

    lines: Array  # the interfaces, so that layers are compared with themselves as they move
    x: Array
    orders: Array  # counted from the harmonic that is reported
    values: Array  # a row for each order, with one cut after another

    @classmethod
    def of(cls, mode: HasField, gamma: complex, case: Case) -> "Profile":
        """Of a field that gains exp(gamma) in a period. Collective if the field is spread over ranks."""
        guide = case.guide()
        lines = np.unique(np.clip(guide.blocks[0], *guide.extent))
        return cls.sampled(
            lambda x, z: mode.field(x, z[:, None])[None], gamma, case, lines, guide.permittivities
        )

    @classmethod
    def sampled(
        cls, cuts: Callable[[Array, Array], Array], gamma: complex, case: Case, lines: Array, media: Array
    ) -> "Profile":
        """Like `of`. `cuts(x, z)` gives the field as [cut, z, x], and `media` are the permittivities."""
        densest = case.guide().omega * np.sqrt(media[is_dielectric(media)].real.max(initial=1.0))
        low, high = lines[0] - 2 / densest, lines[-1] + 2 / densest
        x = np.linspace(low, high, int(np.clip(4 * densest * (high - low), *_ACROSS))) * case.scale
        count = int(np.clip(8 + 2 * (densest + abs(gamma)) / np.pi, *_ALONG))
        z = np.arange(count) / count
        values = np.fft.fft(np.hstack(list(cuts(x, z * case.scale))) * np.exp(-gamma * z[:, None]), axis=0)
        energies = (abs(values) ** 2).sum(axis=1)
        kept = np.argsort(-energies, kind="stable")[:_HARMONICS]
        kept = kept[energies[kept] >= _FAINTEST * energies.max()]
        orders = np.rint(np.fft.fftfreq(count)[kept] * count).astype(int)
        values = values[kept] / (np.sqrt(energies[kept].sum()) or 1)
        return cls(lines * case.scale, x, orders, values.astype(np.complex64))

    def overlaps(self, other: "Profile", shifts: range) -> list[Array]:
        """With the other's orders lowered by each shift, the inner products of like harmonics.

        Their sum, or the sum of their sizes, lies between 0 and 1 in size.
        """
        x = self.x
        if len(self.lines) == len(other.lines):
            x = x + np.interp(x, self.lines, other.lines - self.lines)
        rows = other.values.reshape(-1, len(other.x))
        moved = np.array([np.interp(x, other.x, row) for row in rows]).reshape(len(other.values), -1)
        products = self.values.conj() @ moved.T / (np.linalg.norm(moved) or 1)
        return [products[self.orders[:, None] == other.orders - shift] for shift in shifts]
