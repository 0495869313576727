"""Rational approximation by the AAA algorithm of Nakatsukasa, Sète and Trefethen (2018).

SciPy has one only from version 1.15, and it does not give the fits of lower degree.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pwtiar.arrays import Array

_EXACT = 1e-12  # a relative misfit that is rounding
_MOST_POLES = 30
_GRID = 17  # points along each side of a rectangle
_FAINT = 1e-8  # a pole whose relative residue is smaller is one that rounding made, beside a zero


@dataclass(frozen=True)
class Rational:
    """The barycentric form: sum(w f / (z - support)) / sum(w / (z - support))."""

    support: tuple[complex, ...]
    values: tuple[complex, ...]
    weights: tuple[complex, ...]

    def __call__(self, z: Array) -> Array:
        distances = np.subtract.outer(z, self.support)
        terms = self.weights / np.where(distances == 0, 1e-150, distances)  # there the term outweighs all
        return terms @ np.array(self.values) / terms.sum(axis=-1)

    def poles(self) -> tuple[Array, Array]:
        """The poles, and their residues."""
        from scipy import linalg

        pencil = np.diag(np.array([0, *self.support], complex))
        pencil[0, 1:], pencil[1:, 0] = self.weights, 1
        poles = linalg.eigvals(pencil, np.diag([0.0] + [1.0] * len(self.support)))
        poles = poles[np.isfinite(poles)]
        with np.errstate(all="ignore"):
            inverse = 1 / np.subtract.outer(poles, self.support)
            residues = (
                -(inverse * self.weights) @ np.array(self.values) / (inverse**2 @ np.array(self.weights))
            )
        return poles, np.nan_to_num(residues)


def approximations(z: Array, f: Array) -> Iterator[tuple[Rational, float]]:
    """Fits of degree 0, 1, ..., each with its largest relative misfit, until one is exact."""
    free, fit = np.ones(len(z), bool), np.full(len(z), f.mean())
    while free.sum() > len(z) // 2:
        free[np.argmax(np.where(free, abs(f - fit), -1))] = False
        loewner = np.subtract.outer(f[free], f[~free]) / np.subtract.outer(z[free], z[~free])
        weights = np.linalg.svd(loewner, full_matrices=False)[2][-1].conj()
        rational = Rational(*(tuple(map(complex, part)) for part in (z[~free], f[~free], weights)))
        fit = rational(z)
        yield rational, (misfit := float(abs(f - fit).max() / abs(f).max()))
        if misfit < _EXACT:
            return


def poles_within(function: Callable[[Array], Array], low: complex, high: complex) -> Array:
    """The poles of a meromorphic function in the rectangle between two corners. For zeros, pass 1 / f."""
    steps = (np.arange(_GRID) + 0.5) / _GRID
    z = (low + np.add.outer(steps * (high - low).real, 1j * steps * (high - low).imag)).ravel()
    with np.errstate(all="ignore"):
        f = function(z)
    if not (finite := np.isfinite(f)).all():
        return z[~finite]
    if not f.any():
        return z[:0]
    rational, _ = min(islice(approximations(z, f), _MOST_POLES), key=lambda fit: fit[1])
    poles, residues = rational.poles()
    inside = (low.real <= poles.real) & (poles.real <= high.real)
    inside &= (low.imag <= poles.imag) & (poles.imag <= high.imag)
    return poles[inside & (abs(residues) > _FAINT * np.median(abs(f)) * abs(high - low))]
