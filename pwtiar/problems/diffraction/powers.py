"""The waves and the absorbed powers at the points of a scan, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.cell import Waves

Label = tuple[str, int, int | None]


@dataclass(frozen=True)
class Powers:
    """The first axis runs over the points. Powers are shares of the incident one."""

    labels: Sequence[Label]
    amplitudes: Array  # as in `Waves`
    weights: Array  # the efficiency of a unit amplitude
    sines: Array
    absorbed: Array  # [point, layer]

    @classmethod
    def of(cls, waves: Waves, incident: Array, absorbed: Array) -> "Powers":
        weights = waves.powers / incident[:, None, None]
        return cls(waves.labels, waves.amplitudes, weights, waves.sines, absorbed / incident[:, None])

    @property
    def efficiencies(self) -> Array:
        """[point, order]"""
        return np.sum(self.weights * abs(self.amplitudes) ** 2, axis=2)

    def into(self, side: str) -> Array:
        return self.efficiencies @ np.array([label[0] == side for label in self.labels], float)

    def _with(self, labels: Sequence[Label]) -> list[Array]:
        """The amplitudes, weights and sines of these orders, which are 0 where there is no such order."""
        places = [self.labels.index(label) if label in self.labels else -1 for label in labels]
        arrays = self.amplitudes, self.weights, self.sines
        return [np.pad(array, [(0, 0), (0, 1), (0, 0)])[:, places] for array in arrays]

    def __add__(self, other: "Powers") -> "Powers":
        """Of two sectors. Fields of different symmetries absorb apart."""
        labels = list(dict.fromkeys([*self.labels, *other.labels]))
        (a, *mine), (b, *theirs) = self._with(labels), other._with(labels)
        weights, sines = (np.where(x != 0, x, y) for x, y in zip(mine, theirs, strict=True))
        return Powers(labels, a + b, weights, sines, self.absorbed + other.absorbed)

    def distance(self, other: "Powers") -> Array:
        """At each point, the largest difference in a power, or in an amplitude whose square is one."""
        labels = list(dict.fromkeys([*self.labels, *other.labels]))
        (a, v, _), (b, w, _) = self._with(labels), other._with(labels)
        powers = np.sum(v * abs(a) ** 2 - w * abs(b) ** 2, axis=2)
        sums = np.column_stack([self.into(side) - other.into(side) for side in ("substrate", "cover")])
        waves = np.linalg.norm(np.sqrt(v) * a - np.sqrt(w) * b, axis=2)
        parts = powers, sums, sums.sum(axis=1, keepdims=True), waves, self.absorbed - other.absorbed
        return abs(np.hstack(parts)).max(axis=1)

    def plain(self) -> list[object]:
        return [getattr(self, item.name) for item in fields(self)]

    @classmethod
    def from_plain(cls, data: Sequence[Array]) -> "Powers":
        return cls([tuple(label) for label in data[0]], *data[1:])
