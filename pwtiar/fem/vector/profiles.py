"""The few functions on an interval that matter most to a field, taken from elements graded to its ends.

Beside an edge of a block, a field is a sum of exponentials exp(-q d) of all rates q, with a power law for
their energies. Elsewhere it is a sum of waves. Graded elements of high degree hold all of these, but with
many unknowns. The singular value decomposition of those samples finds the combinations that are needed,
in order, and tells what share of the energy is lost without each.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss

TERMS = 14  # Legendre polynomials on each graded element
FIRST_SHARE, SHARE_A_LEVEL = 1e-2, 0.1  # of the energy that a function must carry to be kept
_STEEPEST = 1.01 * SHARE_A_LEVEL**0.5  # from one share to the next: an even and an odd function a level
_RATIO = 0.3  # of neighbouring graded elements
_LEAST_SHARE = 1e-11  # functions that carry less of the energy are never used
_SHARPEST = 1e-8  # the energy beyond the sharpest exponential that is sampled
_RATES_PER_DECADE = 5
_EDGE_ENERGY = 0.3  # of the field beside an edge, against that of the waves


@dataclass(frozen=True)
class Content:
    """What a field is made of on one interval. Wavenumbers and distances are in units of its length."""

    wave: float  # the largest real wavenumber
    scale: float  # the rate of decay that carries most energy
    slowest: float  # the least rate of decay that matters
    exponent: float  # the field goes as distance ** (exponent - 1) beside an edge
    edges: tuple[float, float]  # from each end outward to the nearest edge; inf if there is none
    faces: tuple[float, float]  # likewise to the nearest interface
    skins: tuple[complex, ...] = ()  # the wavenumbers in metals


@dataclass(frozen=True, eq=False)
class Profiles:
    """Orthonormal functions on [0, 1] of which the first is 1, and the integrals of the others from 0.

    Both are given in the orthonormal Legendre polynomials of the elements: [element, term, function].
    """

    breaks: Array
    functions: Array
    integrals: Array  # the first is t; the others vanish at both ends
    shares: Array  # of the energy in each function but the first, falling


def legendre_values(t: Array, widths: Array | float) -> Array:
    """The orthonormal Legendre polynomials of elements of these widths, at -1 <= t <= 1, in a last axis."""
    return legendre.legvander(t, TERMS - 1) * np.sqrt(
        (2 * np.arange(TERMS) + 1) / np.asarray(widths)[..., None]
    )


@lru_cache(maxsize=256)
def profiles(content: Content) -> Profiles:
    """The best functions for this content."""
    decays = [_decays(content, end) for end in (0, 1)]
    breaks = _graded(content, [abs(rates).max(initial=0) for rates, _ in decays])
    widths, (nodes, weights) = np.diff(breaks), gauss(TERMS + 2)
    t = breaks[:-1, None] + widths[:, None] * (nodes + 1) / 2
    waves = content.wave * np.linspace(0.3, 1, 4 + int(content.wave))
    share = min(content.scale, 1.0) / len(waves)  # a thin interval holds little of the energy
    samples = [np.sqrt(share) * np.exp(1j * t[..., None] * waves)]
    for distance, (rates, amplitudes) in zip((t, 1 - t), decays, strict=True):
        samples.append(amplitudes * np.exp(-distance[..., None] * rates))
    # The last term is left free, so that the integrals fit in the same polynomials.
    project = (legendre_values(nodes, 2.0) * weights[:, None]).T * (np.arange(TERMS) < TERMS - 1)[:, None]
    columns = np.sqrt(widths / 2)[:, None, None] * (project @ np.concatenate(samples, axis=-1))
    columns = np.hstack([part.reshape(-1, columns.shape[-1]) for part in (columns.real, columns.imag)])
    one = np.outer(np.sqrt(widths), np.arange(TERMS) == 0).ravel()
    vectors, values, _ = np.linalg.svd(columns - np.outer(one, one @ columns), full_matrices=False)
    vectors = vectors[:, values**2 > _LEAST_SHARE]
    vectors -= np.outer(one, one @ vectors)
    vectors *= np.where(vectors[0] > 0, 1, -1)  # so that all ranks, and a resumed run, have the same signs
    functions = np.column_stack([one, vectors]).reshape(len(widths), TERMS, -1)
    shares = values[: vectors.shape[1]] ** 2
    if min(content.edges) > 0:
        # Without an edge they fall so fast that a level might add none, and its error would go unseen.
        steps = _STEEPEST ** np.arange(len(shares))
        shares = np.maximum.accumulate(np.maximum(shares / steps, FIRST_SHARE * _STEEPEST)) * steps
    return Profiles(breaks, functions, _integrals(functions, widths), shares)


def _decays(content: Content, end: int) -> tuple[Array, Array]:
    """The rates q and the amplitudes of the exponentials that decay from one end."""
    scale, power = content.scale, 2 * content.exponent
    step = np.log(10) / _RATES_PER_DECADE
    rates = np.exp(np.arange(np.log(content.slowest), np.log(scale) - np.log(_SHARPEST) / power, step))
    energies = _EDGE_ENERGY * step / (scale / rates + (rates / scale) ** power)
    distances = np.where(rates > scale, content.edges[end], content.faces[end])
    skins = -1j * np.array(content.skins, complex)
    rates, energies = np.append(rates, skins), np.append(energies, np.ones(len(skins)))
    distances = np.append(distances, np.full(len(skins), content.faces[end]))
    energies = energies * np.exp(-2 * rates.real * distances)
    felt = energies > _LEAST_SHARE
    return rates[felt], np.sqrt(2 * rates.real * energies)[felt]


def _graded(content: Content, sharpest: list[float]) -> Array:
    """Elements that shrink toward each end until they resolve its sharpest exponential."""
    depths = [int(np.ceil(np.log(max(rate / 6, 1)) / -np.log(_RATIO))) for rate in sharpest]
    left, right = (0.5 * _RATIO ** np.arange(1, depth + 1) for depth in depths)
    return np.concatenate([[0], left[::-1], [0.5], 1 - right, [1]])


def _integrals(functions: Array, widths: Array) -> Array:
    norms = np.sqrt(2 * np.arange(TERMS) + 1)
    within = legendre.legint(np.diag(norms), lbnd=-1)[:TERMS] / (2 * norms[:, None])
    integrals = widths[:, None, None] * (within @ functions)
    totals = np.sqrt(widths)[:, None] * functions[:, 0]
    integrals[:, 0] += np.sqrt(widths)[:, None] * (np.cumsum(totals, axis=0) - totals)
    return integrals
