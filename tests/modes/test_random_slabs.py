"""Seeded random slabs against transfer matrices: none missed, none invented, and honest estimates."""

import numpy as np
import pytest
from transfer_matrices import slab_modes

import pwtiar


def random_slab(seed):
    rng = np.random.default_rng(seed)

    def material(high, kinds):
        kind, index = rng.choice(kinds), rng.uniform(1, high)
        return {
            "plain": index**2,
            "lossy": complex(index, 10 ** rng.uniform(-4, -1.3)) ** 2,
            "metal": complex(-rng.uniform(25, 120), rng.uniform(1, 10)),
            "ground": None,
        }[kind]

    sides = [
        material(3.5 if rng.random() < 0.2 else 1.8, ["plain"] * 5 + ["lossy", "metal", "ground"])
        for _ in "ab"
    ]
    layers = [
        (10 ** rng.uniform(-1.7, 0.1), material(3.5, ["plain"] * 4 + ["lossy"]))
        for _ in range(rng.integers(1, 6))
    ]
    low = rng.uniform(0.3, 2)
    window = low, rng.uniform(low + 0.3, 3.8), rng.uniform(0.01, 0.2)
    return (1.0, sides[0], layers, sides[1], rng.choice(["TE", "TM"]), *window), 10.0 ** -rng.integers(4, 10)


def slab_case(wavelength, substrate, layers, cover, polarization, low, high, max_imag):
    def material(eps):
        return "PEC" if eps is None else pwtiar.Material(permittivity=eps)

    return pwtiar.Case(
        wavelength=wavelength,
        polarization=str(polarization),
        substrate=material(substrate),
        layers=[pwtiar.Layer(thickness, material(eps)) for thickness, eps in layers],
        cover=material(cover),
        search=pwtiar.Search((low, high), max_imag),
    )


def check(slab, accuracy):
    expected = slab_modes(*slab)
    result = pwtiar.solve(slab_case(*slab), accuracy=accuracy)
    assert result.converged and result.complete, result.notes
    assert len(result.modes) == len(expected)
    nearest = [np.argmin(abs(expected - mode.n_eff)) for mode in result.modes]
    assert len(set(nearest)) == len(expected)
    for mode, truth in zip(result.modes, expected[nearest], strict=True):
        assert abs(mode.n_eff - truth) <= min(3 * mode.error_estimate + 1e-12, accuracy)


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(s, marks=pytest.mark.slow) for s in range(20, 300))]
)
def test_random_slab(seed):
    check(*random_slab(seed))


@pytest.mark.parametrize("excess", [1e-2, 1e-4])
def test_a_mode_just_above_cut_off(excess):
    thickness = (1 + excess) / (2 * np.sqrt(4 - 2.25))  # the second mode appears at excess 0
    slab = 1.0, 2.25, [(thickness, 4.0)], 2.25, "TE", 1.5, 2.0, 0.01
    assert len(slab_modes(*slab)) == 2
    check(slab, 1e-9)


def test_a_thick_slab_with_many_modes():
    slab = 1.0, 2.1, [(12.0, 6.0)], 1.0, "TM", 1.3, 2.45, 0.02
    assert len(slab_modes(*slab)) > 45
    check(slab, 1e-7)


def test_a_plasmon_on_a_bare_metal():
    metal = -30 + 2j
    case = pwtiar.Case(
        wavelength=1, polarization="TM", substrate=pwtiar.Material(permittivity=metal), cover=1.5
    )
    (mode,) = pwtiar.solve(case, accuracy=1e-9).modes
    assert abs(mode.n_eff - np.sqrt(metal * 2.25 / (metal + 2.25))) < 1e-9


def test_both_copies_of_the_mode_of_two_distant_cores():
    (single,) = slab_modes(1.0, 1.0, [(0.1, 12.0)], 1.0, "TE", 2.0, 3.4, 0.01)
    slab = 1.0, 1.0, [(0.1, 12.0), (3.0, 1.0), (0.1, 12.0)], 1.0, "TE", 2.0, 3.4, 0.01
    result = pwtiar.solve(slab_case(*slab), accuracy=1e-9)
    assert result.complete and [abs(mode.n_eff - single) < 1e-9 for mode in result.modes] == [True, True]
    cores = np.array([mode.field([0.05, 3.15], 0) for mode in result.modes])
    assert np.linalg.cond(cores) < 100


def test_a_mode_just_below_cut_off_is_not_invented():
    thickness = (1 - 1e-2) / (
        2 * np.sqrt(4 - 2.25)
    )  # its root lies on the other sheet, beside the light line
    check((1.0, 2.25, [(thickness, 4.0)], 2.25, "TE", 1.4, 2.0, 0.01), 1e-9)


def test_copper_is_a_conductor_and_not_a_dense_dielectric():
    slab = 10.0, 1 + 3.5e7j, [(1.27, 10.2)], 1.0, "TM", 1.0, 3.3, 0.1
    (expected,) = slab_modes(*slab)
    (mode,) = pwtiar.solve(slab_case(*slab).updated({"search": None})).modes
    assert abs(mode.n_eff - expected) < 1e-6 and not mode.radiation


@pytest.mark.parametrize("gap", [0.6, 0.9, 1.1, 1.3, 1.6])
def test_the_nearly_equal_modes_of_two_cores(gap):
    """The odd one is that of a core on a ground plane, and to first order they straddle a lone core's."""
    slab = 1.0, 1.0, [(0.1, 12.0), (gap, 1.0), (0.1, 12.0)], 1.0, "TE", 2.0, 3.4, 0.01
    (single,) = slab_modes(1.0, 1.0, [(0.1, 12.0)], 1.0, *slab[4:])
    (odd,) = slab_modes(1.0, None, [(gap / 2, 1.0), (0.1, 12.0)], 1.0, *slab[4:])
    result = pwtiar.solve(slab_case(*slab), accuracy=1e-10)
    found = np.sort([mode.n_eff.real for mode in result.modes])
    assert result.converged and len(found) == 2 and abs(found[0] - odd) < 1e-10
    assert abs(found[1] - (2 * single - odd)) < 1e-10 + 100 * abs(single - odd) ** 2
