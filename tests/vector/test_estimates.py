"""The error estimates of three dimensions, against much finer meshes of the same seeded random cells."""

import numpy as np
import pytest
import random_cells

import pwtiar
from pwtiar.problems.refinement import Convergence, estimate_error

slow = pytest.mark.slow


def seeds(quick, *others):
    return pytest.mark.parametrize("seed", [quick, *(pytest.param(seed, marks=slow) for seed in others)])


def check_reflectance(case, rough, fine):
    answer, truth = (pwtiar.diffract(case, accuracy=accuracy) for accuracy in (rough, fine))
    assert answer.converged and truth.converged and truth.n > 1.5 * answer.n
    assert abs(answer.reflectance - truth.reflectance) < answer.error_estimate


@seeds(2, 0, 1, 3, 6, 9, 11, 14)
def test_dielectric_arrays(seed):
    check_reflectance(random_cells.array(seed), rough=1e-2, fine=1.5e-4)


@slow
@pytest.mark.parametrize(("seed", "rough", "fine"), [(7, 1e-2, 2e-3), (12, 1e-2, 1e-3), (15, 1e-2, 1e-3)])
def test_metals_and_perfect_conductors(seed, rough, fine):
    check_reflectance(random_cells.array(seed), rough, fine)


@slow
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5])
def test_resonances_and_their_losses(seed):
    answer, truth = (pwtiar.resonances(random_cells.membrane(seed), accuracy=each) for each in (1e-3, 3e-5))
    assert answer.converged and truth.converged and len(answer.modes) == len(truth.modes) > 0
    for mode, finer in zip(answer.modes, truth.modes, strict=True):
        error = (mode.k0 - finer.k0) / abs(mode.k0)
        assert abs(error) < mode.error_estimate
        assert abs(error.imag) < mode.loss_error + finer.loss_error


@slow
@pytest.mark.parametrize("seed", [0, 1])
def test_modes_in_a_band_gap(seed):
    answer, truth = (pwtiar.solve(random_cells.crystal(seed), accuracy=each) for each in (3e-3, 2e-4))
    [mode], [finer] = answer.modes, truth.modes
    assert mode.kind == "gap" and truth.n > answer.n
    assert abs(mode.n_eff - finer.n_eff) < mode.error_estimate


@pytest.mark.parametrize("rates", [(0.2, 0.25, 0.33), (0.4, 0.3, 0.25), (0.5, 0.1, 0.05), (0.1, 0.1, 0.5)])
def test_the_estimate_of_a_geometric_fall_covers_a_tail_at_its_slowest_rate(rates):
    convergence = Convergence(first_safety=100, largest_gain=2, slowest_rate=0.65, geometric=True)
    changes = np.cumprod([1, *rates]).tolist()
    assert estimate_error(changes, convergence, 1e-12) > changes[-1] * max(rates) / (1 - max(rates))


@slow
def test_the_estimate_of_w1_covers_its_error():
    mode = pwtiar.solve("w1").main
    assert abs(mode.n_eff - 2.41702) < mode.error_estimate < 1e-3


@slow
def test_the_l3_cavity_has_the_wavelength_and_the_q_of_a_guided_mode_expansion():
    """That method is good to some 5 nm and 10%."""
    result = pwtiar.resonances("l3-cavity")
    mode = result.modes[np.argmax([mode.wavelength for mode in result.modes])]
    assert result.converged and not mode.q_is_bound
    assert mode.wavelength == pytest.approx(1.55, abs=5e-3) and mode.q == pytest.approx(5200, rel=0.1)
