"""The winding number on functions whose zeros are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from pwtiar.nep.box import Box
from pwtiar.nep.contour import FEWEST_SAMPLES, wind
from pwtiar.parallel.direct import log_determinant

BOX, NONE = Box(-1 - 2j, 1 + 2j), np.empty(0, complex)


def polynomial(zeros, slope=0):
    return lambda x: np.log(np.prod(x[:, None] - zeros, axis=1) * np.exp(slope * x))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(0, 25), st.floats(0, 40))
def test_counts_random_zeros_under_a_fast_turning_factor(seed, count, slope):
    zeros = np.random.default_rng(seed).uniform([-1.5, -2.5], [1.5, 2.5], (count, 2)) @ [1, 1j]
    winding = wind(polynomial(zeros, slope), BOX, zeros[:2], NONE)
    assert winding.resolved and winding.missing == np.sum(BOX.distance(zeros[2:]) == 0)


@pytest.mark.parametrize("height", np.linspace(0, 0.6, 7))
def test_sees_a_double_zero_just_inside_the_edge(height):
    assert wind(polynomial(np.full(2, 1 - 1e-7 + 1j * height)), BOX, NONE, NONE).missing == 2


def test_sees_a_zero_beside_a_branch_point():
    point = 1 + 1e-12 + 0.123j
    for offset, inside in ((1e-4, 1), (-1e-4, 0)):  # with the other sign it lies on the other sheet
        winding = wind(lambda x, c=offset: np.log(np.sqrt(point - x) - c), BOX, NONE, np.array([point]))
        assert winding.resolved and winding.missing == inside


@pytest.mark.parametrize("power", [-4, -1, 0, 2])
@pytest.mark.parametrize("offset", [-0.3, 1e-3, 0.3])
def test_a_power_of_the_root_at_a_branch_point_on_the_edge_costs_few_samples(power, offset):
    point = 1 + 0.123j

    def log_det(x):
        root = np.sqrt(point - x)
        return power * np.log(root) + np.log(root - offset)

    known = np.array([point - offset**2]) if offset == 1e-3 else NONE
    winding = wind(log_det, BOX, known, np.array([point, point + 1e-16]))
    assert winding.resolved and winding.missing == (offset == 0.3)
    assert winding.branch_powers.powers.tolist() == [power / 2] and len(winding.points) < 45


@pytest.mark.parametrize("power", [-1, 0])
@pytest.mark.parametrize("offset", [-1e-2, -1e-4, 1e-4 * np.exp(1.2j), 1e-4])
def test_a_zero_just_behind_a_branch_point_costs_few_samples(power, offset):
    point = 1 + 0.123j

    def log_det(x):
        root = np.sqrt(point - x)
        return power * np.log(root) + np.log((root - offset) * (root + 3))

    winding = wind(log_det, BOX, NONE, np.array([point]))
    is_inside = offset == 1e-4
    assert winding.resolved and winding.missing == is_inside
    assert is_inside or len(winding.points) < 45


def test_locates_what_is_missing_and_notices_what_is_invented():
    zeros = np.array([0.3 + 1j, -0.5 - 0.7j, 0.1])
    guesses = wind(polynomial(zeros), BOX, zeros[2:], NONE).guesses()
    assert abs(guesses[:, None] - zeros[:2]).min(axis=0).max() < 0.1
    assert wind(polynomial(zeros), BOX, np.append(zeros, 0.5j), NONE).missing == -1


@pytest.mark.parametrize("seed", range(5))
def test_sparse_determinant_has_the_right_sign(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((30, 30, 2)) @ [1, 1j] * (rng.random((30, 30)) < 0.3)
    assert np.exp(log_determinant(sparse.csr_matrix(matrix))) == pytest.approx(np.linalg.det(matrix))


def test_a_count_from_the_fewest_samples_misses_no_zero_or_close_pair():
    rng = np.random.default_rng(1)
    for trial in range(150):
        box = Box(0j, complex(1, 10 ** rng.uniform(-1.3, 0)))
        count = rng.integers(0, 8)
        near = rng.uniform(-1, 2, count) + 1j * box.span.imag * rng.uniform(-1, 2, count)
        if trial % 3 == 0:
            near = np.repeat(near, 2) + 1e-3 * rng.normal(size=2 * count)
        far = box.center + rng.uniform(2, 30, 50) * np.exp(1j * rng.uniform(0, 3, 50))
        winding = wind(polynomial(np.append(near, far)), box, first_samples=FEWEST_SAMPLES)
        assert winding.resolved and winding.missing == np.sum(box.distance(near) == 0)
