"""Seeded random gratings against a Fourier modal solver: none missed, none invented, and honest estimates."""

import numpy as np
import pytest
from fourier_modal import Grating
from lamellar import grating_case, seeds

import pwtiar

ACCURACY = 1e-4
EDGE = 0.004  # the contour integrals keep this far from light lines and the window's edges


def random_grating(seed):
    rng = np.random.default_rng(seed)
    wavelength, core = rng.uniform(1.3, 4), rng.uniform(3, 12)
    sides = rng.uniform(1, 2.3, 2)
    layers = [(wavelength * rng.uniform(0.05, 0.3), core, [])]
    for _ in range(rng.integers(1, 3)):
        start = rng.uniform(0, 0.4)
        tooth = (start, start + rng.uniform(0.2, 0.6), rng.uniform(2.5, core) + 0.05j * (rng.random() < 0.2))
        layers.append((wavelength * rng.uniform(0.02, 0.15), rng.uniform(1, 2.3), [tooth]))
    high = core**0.5
    window = max(high - rng.uniform(0.6, 1.2), 0.5), high, rng.uniform(0.05, 0.15)
    return (wavelength, sides[0], layers, sides[1], "TM" if seed % 3 == 2 else "TE"), window


def is_forward(grating, n, reference):
    """With a little loss added, a forward mode decays toward +z."""
    if abs(n.imag) > 1e-9:
        return n.imag > 0
    layers = [(thickness, eps + 1e-5j, segments) for thickness, eps, segments in grating.layers]
    lossy = Grating(
        grating.wavelength, grating.sides[0], layers, grating.sides[1], "TM" if grating.tm else "TE"
    )
    return lossy.polish(n, 7, reference).imag > 0


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_random_grating(seed):
    guide, (low, high, max_imag) = random_grating(seed)
    grating = Grating(*guide)
    result = pwtiar.solve(
        grating_case(*guide, search=pwtiar.Search((low, high), max_imag)), accuracy=ACCURACY
    )
    assert result.converged and result.complete, result.notes
    for mode in result.modes:
        coarse, fine = (grating.polish(mode.n_eff, order, mode.n_eff.real) for order in (20, 40))
        assert abs(mode.n_eff - fine) <= min(3 * mode.error_estimate, ACCURACY) + abs(fine - coarse)
    found = np.array([mode.n_eff for mode in result.modes])
    edges = [low, *grating.light_lines(low, high), high]
    for a, b in zip(np.add(edges, EDGE), np.subtract(edges[1:], EDGE), strict=False):
        rough = grating.roots(a, b, max_imag - EDGE) if a < b else []
        expected = [n for n in rough if is_forward(grating, n, (a + b) / 2)]
        assert len(expected) == np.sum((found.real > a) & (found.real < b) & (found.imag < max_imag - EDGE))
        assert all(abs(found - n).min() < 0.02 for n in expected)
