"""Where a mode's field lies."""

import numpy as np
import pytest
from hard_guides import stack

import pwtiar


def test_the_confinement_of_a_slab_on_the_uniform_grid():
    """There the slab has harmonics that hold only rounding errors, some of which do not decay."""
    core, cladding, thickness = 3.48, 1.444, 0.22
    mode = pwtiar.solve(stack(cladding, [(thickness, core)], cladding, period=0.63), nx=80, nz=21).main
    k, q = 2 * np.pi / 1.55 * np.sqrt([core**2 - mode.n_eff.real**2, mode.n_eff.real**2 - cladding**2])
    inside = thickness / 2 + np.sin(k * thickness) / (2 * k)
    outside = np.cos(k * thickness / 2) ** 2 / q
    assert mode.confinement == pytest.approx([inside / (inside + outside)], abs=1e-3)
