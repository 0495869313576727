"""Seeded random gratings of period 1, for both the package and the Fourier modal solver."""

import numpy as np
import pytest
from fourier_modal import Grating

import pwtiar


def seeds(quick, slow):
    """The first few run by default."""
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def material(eps):
    eps = list(eps) if np.ndim(eps) else eps
    return pwtiar.Material(permittivity=eps, gain=bool(np.any(np.imag(eps) < 0)))


def grating_case(wavelength, substrate, layers, cover, polarization, **tables):
    stack = [
        pwtiar.Layer(thickness, material(eps), [pwtiar.Segment(a, b, material(e)) for a, b, e in segments])
        for thickness, eps, segments in layers
    ]
    sides = {"substrate": material(substrate), "cover": material(cover)}
    return pwtiar.Case(
        wavelength=wavelength, period=1, polarization=polarization, layers=stack, **sides, **tables
    )


def random_grating(seed, **tables):
    """The case and its `Grating`. Some are lossy, amplifying or anisotropic."""
    rng = np.random.default_rng(seed)
    wavelength, core = rng.uniform(0.8, 2.2), rng.uniform(3, 7)
    substrate, cover = rng.uniform(1, 2.3, 2)
    film = [core, core + 0.03j, core - 0.01j, core * rng.uniform(0.85, 1.15, 3), core][seed % 5]
    substrate = substrate * rng.uniform(0.9, 1.1, 3) if seed % 5 == 3 else substrate
    layers = [(wavelength * rng.uniform(0.1, 0.35), film, [])]
    for _ in range(rng.integers(1, 3)):
        start = rng.uniform(0, 0.4)
        tooth = start, start + rng.uniform(0.2, 0.6), rng.uniform(2.5, core)
        layers.append((wavelength * rng.uniform(0.03, 0.2), rng.uniform(1, 2.3), [tooth]))
    guide = wavelength, substrate, layers, cover, "TM" if seed % 3 == 2 else "TE"
    return grating_case(*guide, **tables), Grating(*guide)
