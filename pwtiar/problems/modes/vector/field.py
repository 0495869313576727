"""A vector field, as a result keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.vector.field import COMPONENTS, VectorField


@dataclass(frozen=True)
class SpatialField:
    """A `ModeField`: the sum of the fields of some sectors. `component` at y = `plane` shows it best."""

    sectors: tuple[VectorField, ...]
    gamma: complex
    component: str
    plane: float
    coherence: float = 0.0  # of that component across the core: 1 if it has no node

    def __call__(self, x: Array, z: Array) -> Array:
        return self.values(x, self.plane, z)[self.component]

    def values(self, x: Any, y: Any, z: Any) -> dict[str, Array]:
        """All components by name."""
        if not all(np.isfinite(values).all() for values in (x, y, z)):
            raise InputError("the field's x, y and z must be finite numbers")
        return dict(zip(COMPONENTS, np.sum([part(x, y, z) for part in self.sectors], axis=0), strict=True))

    def components(self, case: Case, *points: Array, omega: complex | None = None) -> dict[str, Array]:
        return self.values(*points) if len(points) == 3 else self.values(points[0], 0.0, points[1])

    def plain(self, room: float = np.inf) -> list[Any] | None:
        arrays = [part.arrays() for part in self.sectors]
        fits = sum(array.nbytes for part in arrays for array in part.values()) <= room
        return [arrays, self.gamma, self.component, self.plane, self.coherence] if fits else None

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> "SpatialField":
        """The inverse of `plain`."""
        return cls(tuple(map(VectorField.from_arrays, data[0])), *data[1:])
