"""The functions of the plan view (y, z), and those for a plan whose interfaces run along the axes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.vector.axis import Axis
from pwtiar.fem.vector.kronecker import Pairs

Integrand = tuple[str, str, complex | Array]  # quantities of the test and trial function, and their weight


class Plan(Protocol):
    """Edge functions for (E_y, E_z), and continuous scalar ones for E_x, whose gradients lie among them.

    The quantities "y", "z" and "curl" belong to the first kind, and "x", "dy" and "dz" to the second.
    A cell is a part of the plan in which each stratum has one material.
    """

    @property
    def costs(self) -> Array: ...

    @property
    def scalar(self) -> Array:
        """Which functions are of the second kind."""
        ...

    @property
    def centers(self) -> tuple[Array, Array]:
        """The y and z of a point in each cell."""
        ...

    def form(self, integrands: Sequence[Integrand]) -> sparse.csr_array:
        """The sparse matrix of the mean over the plan of their sum. A weight may differ by cell."""
        ...

    def evaluate(self, coefficients: Array, names: Sequence[str], y: Array, z: Array) -> list[Array]:
        """Each named quantity at each point (row), for the sums of functions that the columns give."""
        ...

    def fourier(self, name: str, q_y: Array, q_z: Array) -> Array:
        """The mean over the plan of "y" or "z" times exp(-i q_y y - i q_z z), a row for each pair."""
        ...

    def arrays(self) -> dict[str, Array]: ...


# Each quantity as a sum of sign * (quantity along y) * (quantity along z).
_FACTORS = {
    "y": [(1, "normal", "value")],
    "z": [(1, "value", "normal")],
    "curl": [(1, "slope", "normal"), (-1, "normal", "slope")],
    "x": [(1, "value", "value")],
    "dy": [(1, "slope", "value")],
    "dz": [(1, "value", "slope")],
}


class RectangularPlan:
    """A `Plan` of the products of two axes. Its cells are the products of their intervals."""

    def __init__(self, y: Axis, z: Axis) -> None:
        self.y, self.z = y, z
        self._pairs = pairs = Pairs.within(y.costs, z.costs, y.continuous[:, None] | z.continuous)
        self.costs = y.costs[pairs.outer] + z.costs[pairs.inner]
        self.scalar = y.continuous[pairs.outer] & z.continuous[pairs.inner]
        middles = np.meshgrid(*((axis.lines[1:] + axis.lines[:-1]) / 2 for axis in (y, z)), indexing="ij")
        self._shape, self.centers = middles[0].shape, (middles[0].ravel(), middles[1].ravel())

    def form(self, integrands: Sequence[Integrand]) -> sparse.csr_array:
        area, factors = np.ptp(self.y.breaks) * np.ptp(self.z.breaks), []
        for test, trial, weight in integrands:
            for across, along, scale in self._separated(weight):
                for sign, test_y, test_z in _FACTORS[test]:
                    for other, trial_y, trial_z in _FACTORS[trial]:
                        inner = self.z.product(test_z, trial_z, along) * (sign * other * scale / area)
                        factors.append((self.y.product(test_y, trial_y, across), inner))
        return self._pairs.rows(factors)

    def _separated(self, weight: complex | Array) -> list[tuple[Array | None, Array | None, complex]]:
        """A weight as a sum of products of a weight along y, one along z and a number."""
        if not isinstance(weight, np.ndarray):
            return [(None, None, weight)]
        patterns, which = np.unique(weight.reshape(self._shape), axis=0, return_inverse=True)
        return [((which.ravel() == i).astype(float), row, 1) for i, row in enumerate(patterns) if row.any()]

    def evaluate(self, coefficients: Array, names: Sequence[str], y: Array, z: Array) -> list[Array]:
        table = np.zeros((self.y.size, self.z.size, coefficients.shape[1]), complex)
        table[self._pairs.outer, self._pairs.inner] = coefficients
        y, row = np.unique(y, return_inverse=True)

        def product(across: str, along: str) -> Array:
            lines = (self.y.sample(across, y) @ table.reshape(len(table), -1)).reshape(-1, table.shape[2])
            values = sparse.csr_array(self.z.sample(along, z))
            columns = values.indices + self.z.size * np.repeat(row, np.diff(values.indptr))
            return sparse.csr_array((values.data, columns, values.indptr), shape=(len(z), len(lines))) @ lines

        return [np.sum([sign * product(a, b) for sign, a, b in _FACTORS[name]], axis=0) for name in names]

    def fourier(self, name: str, q_y: Array, q_z: Array) -> Array:
        ((_, across, along),) = _FACTORS[name]
        return (
            self.y.fourier(across, q_y)[:, self._pairs.outer]
            * self.z.fourier(along, q_z)[:, self._pairs.inner]
        )

    def arrays(self) -> dict[str, Array]:
        axes = {"y": self.y, "z": self.z}
        return {f"{name}_{key}": value for name, axis in axes.items() for key, value in axis.arrays().items()}
