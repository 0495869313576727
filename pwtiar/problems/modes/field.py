"""A mode's field, inside the mesh and beyond it."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.fem.discretization import Samples, Space
from pwtiar.fem.tensor.space import TensorSpace
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

WHOLE_UP_TO = 200_000  # unknowns; a larger field stays spread over the ranks
_CHUNK = 20_000  # points that are sampled at once
_INTEGRATED_UP_TO = 400_000  # unknowns; only the uniform grid has more
_COARSE = 256, 128  # cells in x and z, which integrate a smooth field to four digits


@dataclass(frozen=True)
class Tail:
    """Beyond the plane at x, u is the sum of amplitudes exp(exponents |distance| + 2 pi i harmonics z)."""

    side: str
    x: float
    harmonics: Array
    exponents: Array
    amplitudes: Array

    def __call__(self, x: Array, z: Array) -> Array:
        distance = abs(x - self.x)
        alive = (self.exponents.real * distance.min(initial=np.inf) > -40) & (self.amplitudes != 0)
        phases = distance[:, None] * self.exponents[alive] + 2j * np.pi * z[:, None] * self.harmonics[alive]
        return np.exp(phases) @ self.amplitudes[alive]

    def derivative(self, by: str) -> "Tail":
        """By "x" or "z", or by nothing."""
        outward = 1 if self.side == "cover" else -1
        factor = {"": 1, "x": outward * self.exponents, "z": 2j * np.pi * self.harmonics}[by]
        return replace(self, amplitudes=factor * self.amplitudes)


@dataclass(frozen=True)
class Field:
    """u(x, z) exp(gamma z), with lengths in periods, and u periodic."""

    space: Space
    rows: Partition
    coefficients: Array  # this rank's rows
    gamma: complex
    tails: tuple[Tail, ...]

    @classmethod
    def whole(
        cls, arrays: dict[str, Array], coefficients: Array, gamma: complex, tails: Iterable[Tail]
    ) -> "Field":
        """From stored parts, on this rank alone. `arrays` are those of its space."""
        if "x_breaks" in arrays:
            space: Space = TensorSpace(**arrays)
        else:
            from pwtiar.fem.triangles import TriangleSpace

            space = TriangleSpace(**arrays)
        if coefficients.shape != (space.size,):
            raise ValueError("a field does not fit its mesh")
        return cls(space, Partition.even(Comm(), space.size), coefficients, gamma, tuple(tails))

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> "Field":
        """The inverse of `plain`."""
        arrays, coefficients, gamma, tails = data
        return cls.whole(arrays, coefficients, gamma, (Tail(*tail) for tail in tails))

    def plain(self, room: float = np.inf) -> list[Any] | None:
        """As data that ranks can share; None if it is spread over them, or takes more than `room` bytes."""
        if self.rows.count < self.rows.size or self.coefficients.nbytes > room:
            return None
        arrays = self.space.arrays()
        if self.coefficients.nbytes + sum(np.asarray(part).nbytes for part in arrays.values()) > room:
            return None
        return [arrays, self.coefficients, self.gamma, list(map(astuple, self.tails))]

    def gathered(self) -> "Field":
        """Collective. Small fields are copied to every rank, so that any rank can use them alone."""
        if self.rows.size > WHOLE_UP_TO:
            return self
        whole = Partition.even(Comm(), self.rows.size)
        return Field(self.space, whole, self.rows.comm.concatenate(self.coefficients), self.gamma, self.tails)

    def periodic_part(self, x: Array, z: Array, by: str = "") -> Array:
        """u at flat arrays of points, or its derivative `by` "x" or "z"; zero inside a conductor."""
        values, (low, high) = np.zeros(len(x), complex), self.space.x_range
        inside = np.flatnonzero((x >= low) & (x <= high))
        for start in range(0, len(inside), _CHUNK):
            part = inside[start : start + _CHUNK]
            points = x[part], z[part]
            sampler = self.space.gradient(*points)[by == "z"] if by else self.space.sampler(*points)
            values[part] = own_columns(sampler, self.rows) @ self.coefficients
        values = self.rows.comm.sum(values)
        for tail in self.tails:
            beyond = np.flatnonzero(x < low if tail.side == "substrate" else x > high)
            chunk = max(100 * _CHUNK // len(tail.harmonics), 1)
            for start in range(0, len(beyond), chunk):
                part = beyond[start : start + chunk]
                values[part] = tail.derivative(by)(x[part], z[part])
        return values

    def __call__(self, x: Array, z: Array, by: str = "") -> Array:
        x, z = np.broadcast_arrays(x, z)
        return self.periodic_part(x.ravel(), z.ravel(), by).reshape(x.shape) * np.exp(self.gamma * z)

    def components(self, case: Case, *points: Array, omega: complex | None = None) -> dict[str, Array]:
        """From curl E = i omega H and curl H = -i omega eps E."""
        guide, (x, z) = case.guide(), np.broadcast_arrays(*points)
        if omega is not None:
            guide = guide.at_complex_frequency(omega)
        v = self(x, z)
        v_x, v_z = self(x, z, "x"), self(x, z, "z") + self.gamma * v
        c_x, c_z, _ = guide.coefficients_of(guide.material(x, z))
        across, along = 1j * c_z * v_z / guide.omega, -1j * c_x * v_x / guide.omega
        own = {"Ey": v, "Hx": across, "Hz": along}
        own = own if guide.polarization == "TE" else {"Hy": v, "Ex": -across, "Ez": -along}
        return {name: own.get(name, np.zeros_like(v)) for name in ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")}

    def integration(self, x_cuts: Sequence[float]) -> Samples:
        """Collective. As `Space.integration`; a very large field is first sampled on a coarser grid."""
        if self.rows.size <= _INTEGRATED_UP_TO:
            return self.space.integration(self.rows.comm.concatenate(self.coefficients), x_cuts)
        x, z = np.linspace(*self.space.x_range, _COARSE[0] + 1), np.linspace(0, 1, _COARSE[1] + 1)
        values = self.periodic_part(np.repeat(x, len(z) - 1), np.tile(z[:-1], len(x)))
        space = TensorSpace(x, np.ones(len(x) - 1, int), z, np.ones(len(z) - 1, int))
        return space.integration(values, x_cuts)


def own_columns(sampler: Any, rows: Partition) -> Any:
    return sampler if rows.count == rows.size else sampler[:, rows.start : rows.stop]
