"""The functions of one coordinate: continuous ones, and the discontinuous ones that hold their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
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
    values: Array  # [element and Legendre term, function]
    slopes: Array
    continuous: Array
    costs: Array
    wave: float = 0.0
    _products: dict[Any, sparse.csr_array] = field(default_factory=dict, init=False, repr=False)
    _moments: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def plane_wave(cls, wavenumber: float, parity: int = 0) -> "Axis":
        """For a direction in which nothing changes: exp(i k t) alone, in the components of one parity."""
        continuous = np.array([parity > 0] if parity else [True, False])
        values = np.outer(np.arange(TERMS) == 0, np.ones(len(continuous)))
        matrices = 1.0 * values, values * 1j * wavenumber * continuous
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
        values, slopes = np.zeros((2, top[-1], first[-1] + 1), float if isinstance(ends, tuple) else complex)
        for i, (part, count, length) in enumerate(zip(parts, counts, lengths, strict=True)):
            f, g = (a[..., : count + 1].reshape(-1, count + 1) for a in (part.functions, part.integrals))
            block = np.s_[top[i] : top[i + 1], first[i] : first[i + 1] + 1]
            values[block][:, 1::2] = f
            values[block][:, ::2] = np.column_stack([f[:, 0] - g[:, 0], g[:, 1:], g[:, 0]]) * length**0.5
            slopes[block][:, ::2] = np.column_stack([-f[:, 0], f[:, 1:], f[:, 0]]) / length**0.5
        kept = np.ones(first[-1] + 1, bool)
        if isinstance(ends, tuple):
            kept[[0, -1]] = np.logical_not(ends)
        else:
            kept[-1] = False
            for matrix in (values, slopes):
                matrix[:, 0] += ends * matrix[:, -1]
        norms = np.linalg.norm(values, axis=0)
        each = np.concatenate([*(np.repeat(np.append(0, cost), 2) for cost in costs), [0]])
        starts = [
            line + length * p.breaks[:-1] for line, length, p in zip(lines, lengths, parts, strict=False)
        ]
        return cls(
            np.concatenate([*starts, lines[-1:]]),
            np.repeat(np.arange(len(parts)), np.diff(top) // TERMS),
            (values / norms)[:, kept],
            (slopes / norms)[:, kept],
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

    def _quantity(self, name: str) -> Array:
        return (self.slopes if name == "slope" else self.values) * (self.continuous != (name == "normal"))

    def product(self, test: str, trial: str, weights: Array | None = None) -> sparse.csr_array:
        """The matrix of the integrals of conj(test) weight trial, with a weight for each interval."""
        key = test, trial, None if weights is None else weights.tobytes()
        if key not in self._products:
            left, right = self._quantity(test), self._quantity(trial)
            if weights is not None:
                right = right * np.repeat(weights[self.intervals], TERMS)[:, None]
            matrix, norms = left.conj().T @ right, (np.linalg.norm(part, axis=0) for part in (left, right))
            self._products[key] = sparse.csr_array(matrix * (abs(matrix) > _ROUNDING * np.outer(*norms)))
        return self._products[key]

    def sample(self, name: str, points: Array) -> Array:
        """A quantity of each function (column) at each point (row)."""
        points, back = np.unique(points, return_inverse=True)
        element = np.clip(np.searchsorted(self.breaks, points, "right") - 1, 0, len(self.intervals) - 1)
        widths = np.diff(self.breaks)[element]
        terms = legendre_values(np.clip(2 * (points - self.breaks[element]) / widths - 1, -1, 1), widths)
        values = np.einsum("pt,ptf->pf", terms, self._quantity(name).reshape(-1, TERMS, self.size)[element])
        return (values * np.exp(1j * self.wave * points)[:, None])[back]

    def fourier(self, name: str, wavenumbers: Array) -> Array:
        """The mean over the axis of each function (column) times exp(-i q t), for each q (row)."""
        from scipy.special import spherical_jn

        q, back = np.unique(wavenumbers - self.wave, return_inverse=True)
        key, n, widths = q.tobytes(), np.arange(TERMS), np.diff(self.breaks)
        if key not in self._moments:
            # The integral of P_n(t) exp(-i a t) from -1 to 1 is 2 (-i)^n j_n(a).
            a, phases = np.outer(q, widths / 2)[..., None], np.outer(q, self.breaks[:-1] + widths / 2)
            bessel = spherical_jn(n, abs(a)) * np.where(a > 0, -1j, 1j) ** n
            self._moments[key] = (
                np.sqrt(np.outer(widths, 2 * n + 1)) * bessel * np.exp(-1j * phases)[..., None]
            )
        return (self._moments[key].reshape(len(q), -1) @ self._quantity(name))[back] / np.ptp(self.breaks)

    def arrays(self) -> dict[str, Array]:
        """The keywords that rebuild this axis."""
        return {each.name: np.asarray(getattr(self, each.name)) for each in fields(self) if each.init}
