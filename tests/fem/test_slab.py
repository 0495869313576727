"""The slab solver against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from pwtiar.fem.slab import Slab

OMEGA, CORE, CLADDING, PEC = 4.0, 12.0, 2.1, np.nan


def slab(polarization, permittivities, thicknesses):
    tensors = np.repeat(np.array(permittivities, complex)[:, None], 3, axis=1)
    return Slab.of(OMEGA, polarization, np.array([0, *thicknesses, 0.0]), tensors)


def symmetric_fundamental(polarization, thickness):
    """The root of k d / 2 = arctan(r q / k), with r = 1 in TE and the ratio of the permittivities in TM."""
    ratio = 1 if polarization == "TE" else CORE / CLADDING

    def mismatch(square):
        k, q = OMEGA * np.sqrt([CORE - square, square - CLADDING])
        return k * thickness / 2 - np.arctan2(ratio * q, k)

    return np.sqrt(brentq(mismatch, CLADDING, CORE, xtol=1e-14))


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("thickness", [1e-3, 0.22, 100])
def test_the_fundamental_of_a_symmetric_slab_and_of_its_grounded_half(polarization, thickness):
    truth = symmetric_fundamental(polarization, thickness)
    assert abs(slab(polarization, [CLADDING, CORE, CLADDING], [thickness]).highest_index() - truth) < 1e-10
    if polarization == "TM":  # an even H_y does not feel a conductor in the middle
        assert abs(slab("TM", [PEC, CORE, CLADDING], [thickness / 2]).highest_index() - truth) < 1e-10


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_newton_finds_the_fundamental_in_the_core(polarization):
    first = slab(polarization, [CLADDING, CORE, CLADDING], [0.22]).modes[0]
    assert abs(first.n_eff - symmetric_fundamental(polarization, 0.22)) < 1e-7
    assert (first.peak_layer, first.leakage) == (1, 0)


def test_parallel_plates():
    assert slab("TM", [PEC, CORE, PEC], [0.5]).highest_index() == pytest.approx(CORE**0.5, abs=1e-10)
    truth = np.sqrt(CORE - (np.pi / (OMEGA * 0.5)) ** 2)
    assert slab("TE", [PEC, CORE, PEC], [0.5]).highest_index() == pytest.approx(truth, abs=1e-10)


def test_a_surface_plasmon_is_slower_than_light():
    metal = -20 + 1j
    truth = np.sqrt((metal * CLADDING / (metal + CLADDING)).real)
    assert slab("TM", [metal, CLADDING], []).highest_index() == pytest.approx(truth, abs=1e-7)


def test_without_a_guided_mode_the_denser_half_space_is_slowest():
    assert slab("TE", [CORE, CLADDING, 1], [0.3]).highest_index() == pytest.approx(CORE**0.5)
