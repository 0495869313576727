"""The functions of one coordinate: continuous ones, and the discontinuous ones that hold their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss
from pwtiar.fem.vector.profiles import TERMS, Profiles, legendre_values

_ROUNDING = 1e-13  # an integral this much below the norms of its two factors is zero


@dataclass(frozen=True, eq=False)
class Axis:
    """Piecewise polynomials times exp(i wave t), with three quantities to each function.

    "value" and "slope" belong to the continuous functions, and "normal" to the discontinuous ones, which
    carry the component of E along this axis. The others are zero. A function has `costs` as in `Budget`.
    """

    breaks: Array  # of the graded elements
    intervals: Array  # for each element, the interval between interfaces that holds it
    values: sparse.csr_array  # [element and Legendre term, function]
    slopes: sparse.csr_array
    continuous: Array
    costs: Array
    wave: float = 0.0
    _products: dict[Any, sparse.csr_array] = field(default_factory=dict, repr=False)

    @classmethod
    def plane_wave(cls, wavenumber: float, parity: int = 0) -> "Axis":
        """For a direction in which nothing changes: exp(i k t) alone, in the components of one parity."""
        continuous = np.array([parity > 0] if parity else [True, False])
        values = np.outer(np.arange(TERMS) == 0, np.ones(len(continuous)))
        matrices = sparse.csr_array(values), sparse.csr_array(values * 1j * wavenumber * continuous)
        return cls(
            np.arange(2.0), np.zeros(1, int), *matrices, continuous, np.zeros(len(continuous)), wavenumber
        )

    @classmethod
    def of(
        cls,
        lines: Array,
        parts: Sequence[Profiles],
        costs: Sequence[Array],
        ends: complex | tuple[bool, bool],
    ) -> "Axis":
        """Hats at the lines, and between them as many profiles and their integrals as have costs.

        `ends` is the Floquet factor from the first line to the last, or tells whether each is an electric
        wall, where the continuous functions vanish.
        """
        lengths, counts = np.diff(lines), np.array([len(cost) for cost in costs])
        # Each interval has its left hat, the constant, and pairs of an integral and its profile.
        first = np.append(0, np.cumsum(2 * counts + 2))
        top = np.append(0, np.cumsum([TERMS * (len(part.breaks) - 1) for part in parts]))
        entries = []
        for i, (part, count, length) in enumerate(zip(parts, counts, lengths, strict=True)):
            f, g = (a[..., : count + 1].reshape(-1, count + 1) for a in (part.functions, part.integrals))
            values, slopes = np.zeros((2, len(f), 2 * count + 3))
            values[:, 1:-1:2] = f
            values[:, 0::2] = np.column_stack([f[:, 0] - g[:, 0], g[:, 1:], g[:, 0]]) * length**0.5
            slopes[:, 0::2] = np.column_stack([-f[:, 0], f[:, 1:], f[:, 0]]) / length**0.5
            rows, columns = np.indices(values.shape).reshape(2, -1)
            entries.append((rows + top[i], columns + first[i], values.ravel(), slopes.ravel()))
        rows, columns, *data = map(np.concatenate, zip(*entries, strict=True))
        kept, last = np.ones(first[-1] + 1, bool), columns == first[-1]
        if isinstance(ends, tuple):
            kept[[0, -1]] = np.logical_not(ends)
        else:
            kept[-1], columns[last] = False, 0
            data = [np.where(last, ends * part, part) for part in data]
        norms = np.sqrt(np.bincount(columns, abs(data[0]) ** 2))[columns]
        matrices = [sparse.csr_array((a / norms, (rows, columns)), shape=(top[-1], len(kept))) for a in data]
        each = np.concatenate([*(np.repeat(np.append(0, cost), 2) for cost in costs), [0]])
        starts = [
            line + length * p.breaks[:-1] for line, length, p in zip(lines, lengths, parts, strict=False)
        ]
        return cls(
            np.concatenate([*starts, lines[-1:]]),
            np.repeat(np.arange(len(parts)), np.diff(top) // TERMS),
            matrices[0][:, kept],
            matrices[1][:, kept],
            (np.arange(len(kept)) % 2 == 0)[kept],
            each[kept],
        )

    @property
    def size(self) -> int:
        return len(self.costs)

    @property
    def lines(self) -> Array:
        """The ends of the intervals."""
        return self.breaks[np.flatnonzero(np.diff(self.intervals, prepend=-1, append=-1))]

    def _quantity(self, name: str) -> sparse.csr_array:
        if name not in self._products:
            kept = sparse.diags((self.continuous != (name == "normal")).astype(float))
            self._products[name] = sparse.csr_array((self.slopes if name == "slope" else self.values) @ kept)
            self._products[name].eliminate_zeros()
        return self._products[name]

    def product(self, test: str, trial: str, weights: Array | None = None) -> sparse.csr_array:
        """The sparse matrix of the integrals of conj(test) weight trial, with a weight for each interval."""
        key = test, trial, None if weights is None else weights.tobytes()
        if key not in self._products:
            left, right = self._quantity(test), self._quantity(trial)
            if weights is not None:
                right = sparse.diags(np.repeat(weights[self.intervals], TERMS)) @ right
            matrix = sparse.coo_array(left.conj().T @ right)
            norms = [
                np.sqrt(np.bincount(a.indices, abs(a.data) ** 2, self.size)) for a in (left, right.tocsr())
            ]
            matrix.data[abs(matrix.data) < _ROUNDING * norms[0][matrix.row] * norms[1][matrix.col]] = 0
            matrix.eliminate_zeros()
            self._products[key] = sparse.csr_array(matrix)
        return self._products[key]

    def sample(self, name: str, points: Array) -> sparse.csr_array:
        """A quantity of each function (column) at each point (row), sparse."""
        element = np.clip(np.searchsorted(self.breaks, points, "right") - 1, 0, len(self.intervals) - 1)
        widths = np.diff(self.breaks)[element]
        values = legendre_values(np.clip(2 * (points - self.breaks[element]) / widths - 1, -1, 1), widths)
        if self.wave:
            values = values * np.exp(1j * self.wave * points)[:, None]
        columns = element[:, None] * TERMS + np.arange(TERMS)
        layout = values.ravel(), columns.ravel(), TERMS * np.arange(len(points) + 1)
        return sparse.csr_array(layout, shape=(len(points), self.values.shape[0])) @ self._quantity(name)

    def fourier(self, name: str, wavenumbers: Array) -> Array:
        """The mean over the axis of each function (column) times exp(-i q t), for each q (row)."""
        q, back = np.unique(wavenumbers - self.wave, return_inverse=True)
        moments = np.empty((len(q), len(self.intervals), TERMS), complex)
        for element, (start, width) in enumerate(zip(self.breaks, np.diff(self.breaks), strict=False)):
            t, weights = gauss(TERMS + 8 * int(np.ceil(abs(q).max() * width / 24)))
            waves = np.exp(-1j * np.outer(q, start + width * (t + 1) / 2)) * weights
            moments[:, element] = waves @ legendre_values(t, 4 / width)
        return (moments.reshape(len(q), -1) @ self._quantity(name))[back] / np.ptp(self.breaks)

    def arrays(self) -> dict[str, Array]:
        """What `from_arrays` needs."""
        dense = {name: getattr(self, name).toarray() for name in ("values", "slopes")}
        names = ("breaks", "intervals", "continuous", "costs", "wave")
        return dense | {name: np.asarray(getattr(self, name)) for name in names}

    @classmethod
    def from_arrays(cls, values: Array, slopes: Array, wave: Array, **others: Any) -> "Axis":
        return cls(
            values=sparse.csr_array(values), slopes=sparse.csr_array(slopes), wave=float(wave), **others
        )
