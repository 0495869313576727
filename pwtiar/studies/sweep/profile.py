"""A small likeness of a mode's field, by which it is known again at a neighbouring point."""

from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import Guide
from pwtiar.problems.modes.field import Field
from pwtiar.problems.modes.window import TURN, usual_range

_HARMONICS = 8
_FAINTEST = 1e-3  # of the strongest harmonic's energy


@dataclass(frozen=True)
class Profile:
    """The strongest space harmonics across the guide. Lengths are in the case's unit."""

    lines: Array  # the interfaces, so that layers are compared with themselves as they move
    x: Array
    orders: Array  # counted from the harmonic that is reported
    values: Array  # a row for each order

    @classmethod
    def of(cls, field: Field, gamma: complex, guide: Guide, scale: float) -> "Profile":
        """Collective if the field is spread over ranks. `gamma` is the one reported."""
        kappa, (low, high) = guide.omega * usual_range(guide)[1], guide.extent
        low, high = low - 2 / kappa, high + 2 / kappa
        x = np.linspace(low, high, int(np.clip(4 * kappa * (high - low), 48, 600)))
        count = int(np.clip(8 + 2 * (kappa + abs(field.gamma)) / np.pi, 8, 128))
        points = np.meshgrid(x, np.arange(count) / count)
        values = np.fft.fft(field.periodic_part(*map(np.ravel, points)).reshape(count, len(x)), axis=0)
        energies = (abs(values) ** 2).sum(axis=1)
        kept = np.argsort(-energies, kind="stable")[:_HARMONICS]
        kept = kept[energies[kept] >= _FAINTEST * energies.max()]
        orders = np.rint(np.fft.fftfreq(count)[kept] * count - (gamma - field.gamma).imag / TURN).astype(int)
        values = values[kept] / (np.sqrt(energies[kept].sum()) or 1)
        return cls(guide.blocks[0] * scale, x * scale, orders, values.astype(np.complex64))

    def overlaps(self, other: "Profile", shifts: range) -> Array:
        """From 0 to 1, with the other's orders lowered by each shift.

        Each harmonic keeps its own phase, since a standing wave moves along z as it crosses a gap.
        """
        x = self.x
        if len(self.lines) == len(other.lines):
            x = x + np.interp(x, self.lines, other.lines - self.lines)
        moved = np.array([np.interp(x, other.x, row) for row in other.values])
        products = abs(self.values.conj() @ moved.T) / (np.linalg.norm(moved) or 1)
        return np.array([products[self.orders[:, None] == other.orders - shift].sum() for shift in shifts])
