"""Eigenvalues of multiplicity 2 to 8 are merged whatever the rounding, and close distinct ones never are."""

from math import comb

import numpy as np
import pytest
from references import mismatch

import pwtiar
from pwtiar.nep.clusters import find_cluster, split_at_widest_gap
from pwtiar.nep.moments import contour_moments, locate_poles

MULTIPLICITIES = range(2, 9)


def check(terms, expected, target=0, radius=2):
    result = pwtiar.solve_nep(terms, target=target, radius=radius)
    assert result.converged, result
    assert len(result.eigenvalues) == len(expected)
    assert mismatch(result.eigenvalues, expected) < 1e-9


def expanded(m):
    """(x - 1)^m multiplied out, which is rounding noise within about 2 (1e-16)^(1/m) of its root."""
    return " + ".join(f"({comb(m, k) * (-1) ** (m - k)})*x**{k}" for k in range(m + 1))


def jordan_block(m, n):
    """A matrix with one Jordan block of size m at 1, the eigenvalue -0.5, and others from 3 up."""
    values = np.concatenate([np.ones(m), [-0.5], 3 + np.arange(n - m - 1)])
    jordan = np.diag(values) + np.diag(1.0 * (np.diff(values) == 0), 1)
    rotation = np.linalg.qr(np.random.default_rng(m).normal(size=(n, n)))[0]
    return [(rotation @ jordan @ rotation.T, "1"), ("identity", "-x")]


def ring(m, radius):
    return 1 + radius * np.exp(2j * np.pi * np.arange(m) / m)


@pytest.mark.parametrize("m", MULTIPLICITIES)
def test_a_power(m):
    check([(1, f"(x - 1)**{m}")], [1] * m)


@pytest.mark.parametrize("m", MULTIPLICITIES)
def test_a_power_that_is_multiplied_out(m):
    check([(1, expanded(m))], [1] * m)


@pytest.mark.parametrize("m", MULTIPLICITIES)
def test_a_jordan_block(m):
    check(jordan_block(m, m + 1), [1] * m + [-0.5])


@pytest.mark.parametrize("m", [3, 8])
def test_a_jordan_block_in_a_projection(m):
    check(jordan_block(m, 50), [1] * m + [-0.5])


@pytest.mark.parametrize("m", MULTIPLICITIES)
def test_a_false_copy_does_not_hide_a_neighbour(m):
    check([(1, f"(x - 1)**{m} * (x - 1.01)")], [1] * m + [1.01])


def test_two_multiple_roots_side_by_side():
    check([(1, "(x - 1)**5 * (x - 1.001)**3")], [1] * 5 + [1.001] * 3)


@pytest.mark.parametrize("m", MULTIPLICITIES)
def test_a_ring_of_simple_roots_is_not_merged(m):
    """From afar it differs from a multiple root by only 1e-3 ** m."""
    check([(1, f"(x - 1)**{m} - 1e-3**{m}")], ring(m, 1e-3))


@pytest.mark.mpi
def test_a_jordan_block_on_several_ranks():
    check(jordan_block(6, 7), [1] * 6 + [-0.5])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("m", MULTIPLICITIES)
def test_a_cluster_does_not_depend_on_the_noise(m, seed):
    rng = np.random.default_rng(seed)

    def noisy(split):
        return lambda x: np.log((x - 1) ** m - split + 1e-15 * rng.normal(size=(len(x), 2)) @ [1, 1j])

    cluster = find_cluster(noisy(0), 1.01, 0.5)
    assert cluster.count == m and abs(cluster.mean - 1) < 1e-12
    assert 0.1 < cluster.spread / 1e-15 ** (1 / m) < 10
    assert find_cluster(noisy(1e-12), 1.01, 0.5) is None


def test_groups_are_split_at_the_widest_gap():
    parts = split_at_widest_gap(np.array([0, 5, 1, 5.5, 2j]))
    assert sorted(sorted(part) for part in parts) == [[0, 2, 4], [1, 3]]
    assert split_at_widest_gap(np.ones(3)) == []


def test_moments_give_the_poles_and_the_ranges_of_their_residues():
    nodes = np.exp(2j * np.pi * np.arange(128) / 128)
    places = np.array([0.3, -0.2j, 0.5 + 0.1j])
    left, right = np.random.default_rng(0).normal(size=(2, 3, 2))
    values = (
        np.einsum("kj,ja,jb->kab", 1 / (nodes[:, None] - places), left, right) + np.exp(nodes)[:, None, None]
    )
    poles = locate_poles(contour_moments(nodes, values * nodes[:, None, None] / 128, 3), noise=1e-12)
    assert len(poles.places) == 3 and mismatch(poles.places, places) < 1e-12
    for place, vector in zip(poles.places, poles.vectors, strict=True):
        assert abs(np.linalg.det([vector, left[abs(places - place).argmin()]])) < 1e-12


def test_multiple_roots_at_zero_and_elsewhere():
    check([(1, "sin(x)**4")], [0] * 4 + [np.pi] * 4, target=1.5, radius=2.5)


@pytest.mark.parametrize("seed", range(2))
def test_a_cluster_that_only_the_rounding_of_the_entries_splits(seed):
    """The projection is graded, so its determinant has far less noise than the matrices have error."""
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(50, 50)))[0]
    first = np.eye(50)[0]
    diagonals = {"x**8 * (x - 1.6)": first, "1": (1 - first) * np.arange(3, 53), "-x": 1 - first}
    terms = [(rotation * diagonal @ rotation.T, text) for text, diagonal in diagonals.items()]
    check(terms, [0] * 8 + [1.6])
