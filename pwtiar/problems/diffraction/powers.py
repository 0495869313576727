"""The diffraction orders and the absorbed powers at the points of a scan, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.cell.protocol import OrderLabel, OutgoingOrders


@dataclass(frozen=True)
class ScanPowers:
    """Where the power of a plane wave goes. All powers are shares of the incident one."""

    labels: Sequence[OrderLabel]
    amplitudes: Array  # (n_points, n_orders, n_polarizations), as in `OutgoingOrders`
    weights: Array  # of the same shape: the efficiency of a unit amplitude
    sines: Array  # (n_points, n_orders, 2)
    absorbed: Array  # (n_points, n_layers + 1): in each layer, and in the shapes outside the layers

    @classmethod
    def of(cls, outgoing: OutgoingOrders, incident_power: Array, absorbed: Array) -> "ScanPowers":
        """Divide the powers by `incident_power`, which has an entry for each point."""
        return cls(
            labels=outgoing.labels,
            amplitudes=outgoing.amplitudes,
            weights=outgoing.powers / incident_power[:, None, None],
            sines=outgoing.sines,
            absorbed=absorbed / incident_power[:, None],
        )

    @property
    def efficiencies(self) -> Array:
        """The power of each order in both polarizations together, of the shape (n_points, n_orders)."""
        return np.sum(self.weights * abs(self.amplitudes) ** 2, axis=2)

    def into(self, side: str) -> Array:
        """Return the power of all orders in the "substrate" or the "cover", at each point."""
        on_side = [index for index, label in enumerate(self.labels) if label[0] == side]
        return self.efficiencies[:, on_side].sum(axis=1)

    def _with_orders(self, labels: Sequence[OrderLabel]) -> "ScanPowers":
        """Return the same for another list of orders, with zeros for those that are new."""
        zero = len(self.labels)  # the index of a column of zeros that is appended
        columns = [self.labels.index(label) if label in self.labels else zero for label in labels]

        def picked(array: Array) -> Array:
            return np.pad(array, [(0, 0), (0, 1), (0, 0)])[:, columns]

        return replace(
            self,
            labels=labels,
            amplitudes=picked(self.amplitudes),
            weights=picked(self.weights),
            sines=picked(self.sines),
        )

    def _aligned(self, other: "ScanPowers") -> tuple["ScanPowers", "ScanPowers"]:
        """Return both with the same list of orders."""
        labels = list(dict.fromkeys([*self.labels, *other.labels]))
        return self._with_orders(labels), other._with_orders(labels)

    def __add__(self, other: "ScanPowers") -> "ScanPowers":
        """Superpose two symmetry classes. Their fields are orthogonal, so their absorbed powers add up."""
        first, second = self._aligned(other)
        return ScanPowers(
            labels=first.labels,
            amplitudes=first.amplitudes + second.amplitudes,
            weights=np.where(first.weights != 0, first.weights, second.weights),
            sines=np.where(first.sines != 0, first.sines, second.sines),
            absorbed=first.absorbed + second.absorbed,
        )

    def distance(self, other: "ScanPowers") -> Array:
        """Return at each point the largest difference in any power that is reported.

        Amplitudes count too, scaled so that their squares are efficiencies, since powers can agree by luck.
        """
        first, second = self._aligned(other)
        substrate = first.into("substrate") - second.into("substrate")
        cover = first.into("cover") - second.into("cover")
        waves = np.sqrt(first.weights) * first.amplitudes - np.sqrt(second.weights) * second.amplitudes
        differences = [
            first.efficiencies - second.efficiencies,
            substrate,
            cover,
            substrate + cover,
            np.linalg.norm(waves, axis=2),
            first.absorbed - second.absorbed,
        ]
        return abs(np.column_stack(differences)).max(axis=1)

    def plain(self) -> list[Any]:
        """Return the form that messages and checkpoints hold."""
        return [self.labels, self.amplitudes, self.weights, self.sines, self.absorbed]

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> "ScanPowers":
        """Invert `plain`."""
        labels, *arrays = data
        return cls([tuple(label) for label in labels], *arrays)
