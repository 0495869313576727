"""A vector mode's field, as a result keeps it."""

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
    """A `ModeField`. Its main `component` has a peak of 1, in the plane at y = `plane`."""

    vector: VectorField
    gamma: complex
    component: str
    plane: float
    coherence: float  # of that component across the core: 1 if it has no node

    def __call__(self, x: Array, z: Array) -> Array:
        return self.values(x, self.plane, z)[self.component]

    def values(self, x: Any, y: Any, z: Any) -> dict[str, Array]:
        """All components by name."""
        if not all(np.isfinite(values).all() for values in (x, y, z)):
            raise InputError("the field's x, y and z must be finite numbers")
        return dict(zip(COMPONENTS, self.vector(x, y, z), strict=True))

    def components(self, case: Case, *points: Array) -> dict[str, Array]:
        return self.values(*points) if len(points) == 3 else self.values(points[0], 0.0, points[1])

    def plain(self, room: float = np.inf) -> list[Any] | None:
        arrays = self.vector.arrays()
        fits = sum(array.nbytes for array in arrays.values()) <= room
        return [arrays, self.gamma, self.component, self.plane, self.coherence] if fits else None

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> "SpatialField":
        """The inverse of `plain`."""
        return cls(VectorField.from_arrays(data[0]), *data[1:])
