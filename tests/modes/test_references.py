"""The packaged guides against their reference values."""

import numpy as np
import pytest
from references import VALUES, mismatch, numbers

import pwtiar
from pwtiar.io.case_file import parse_assignments

slow = pytest.mark.slow


def gammas(result):
    return [mode.gamma for mode in result.modes]


@pytest.mark.parametrize("nx", [10, 20, 40, 80, 160, 320, pytest.param(640, marks=slow)])
def test_tausch_on_the_papers_grids(nx):
    result, name = pwtiar.solve("tausch", nx=nx, nz=nx + 1), f"{nx}x{nx + 1}"
    assert result.converged and result.steps <= 45 and result.n == (nx + 2) * (nx + 1)
    assert mismatch(gammas(result), numbers(VALUES["tausch_grid"]["gamma"][name])) < 2e-9
    step = (2 / np.pi + 0.4) / (nx + 1)
    assert mismatch(gammas(result), numbers(VALUES["tausch_paper"]["gamma"][name])) < 0.2 * step**2
    for mode in result.modes:
        error = abs(numbers(VALUES["tausch_continuum"]["gamma"]) - mode.gamma).min() / np.pi
        assert error <= mode.error_estimate < 20 * error and mode.residual < 1e-10


def test_the_grid_converges_at_second_order_also_for_even_nz():
    limit = numbers(VALUES["tausch_continuum"]["gamma"])
    errors = [mismatch(gammas(pwtiar.solve("tausch", nx=n - 1, nz=n)), limit) for n in (16, 32, 64)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "options", [{}, *(pytest.param(o, marks=slow) for o in ({"max_basis": 40}, {"linear_solver": "fourier"}))]
)
def test_jarlebring_on_the_papers_grid(options):
    result = pwtiar.solve("jarlebring", nx=320, nz=321, **options)
    assert result.converged
    assert mismatch(gammas(result), numbers(VALUES["jarlebring_grid"]["gamma"]["320x321"])) < 4e-9


def test_modes_that_drift_across_the_axis_are_shown_as_near_misses():
    result = pwtiar.solve("jarlebring", nx=160, nz=161, max_basis=40)
    drifted = [mode for mode in result.candidates if mode.gamma.real > 0]
    assert len(result.modes) == 8 and len(drifted) == 2
    assert all("near miss" in mode.reason and abs(mode.gamma.real - 0.002) < 1e-3 for mode in drifted)


def test_tausch_in_the_continuum():
    result = pwtiar.solve("tausch", accuracy=1e-10)
    assert result.converged and result.complete
    assert mismatch(gammas(result), numbers(VALUES["tausch_continuum"]["gamma"])) < 1e-10


def test_jarlebring_in_the_continuum():
    result = pwtiar.solve("jarlebring", accuracy=3e-5)
    assert result.converged and result.complete
    assert mismatch(gammas(result), numbers(VALUES["jarlebring_continuum"]["gamma"])) < 5e-5


@pytest.mark.parametrize(
    "row", VALUES["gratings"]["cases"], ids=lambda row: " ".join([row["case"], *row["set"]])
)
def test_gratings(row):
    accuracy = max(row["accuracy"] * 10, 1e-8) if "polarization=TM" not in row["set"] else 1e-6
    result = pwtiar.solve(pwtiar.load_case(row["case"], **parse_assignments(row["set"])), accuracy=accuracy)
    (mode,) = result.modes
    assert result.converged and result.complete and mode.error_estimate <= accuracy
    assert abs(mode.n_eff - complex(*row["n_eff"])) <= mode.error_estimate + row["accuracy"]
    orders = [order for order in mode.radiation if order.power_fraction > 1e-6]
    assert [(order.side, order.order) for order in orders] == [
        (o["side"], o["order"]) for o in row["radiation"]
    ]
    for order, expected in zip(orders, row["radiation"], strict=True):
        assert order.angle_deg == pytest.approx(expected["angle_deg"], abs=1e-3)
        assert order.power_fraction == pytest.approx(expected["power_fraction"], abs=1e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_four_layer_slab(polarization):
    result = pwtiar.solve(pwtiar.load_case("four-layer-slab", polarization=polarization), accuracy=1e-9)
    expected = numbers(VALUES["four_layer_slab"]["n_eff"][polarization])
    assert result.complete and abs(np.array([mode.n_eff for mode in result.modes]) - expected).max() < 2e-9
    assert [mode.loss_is_bound for mode in result.modes] == [True] * 4 + [False] * 5


def test_the_cylinders_bound_state_has_no_loss():
    reference = VALUES["cylinder_bic"]
    (mode,) = pwtiar.solve("cylinder-bic", accuracy=1e-5).modes
    assert abs(mode.n_eff - reference["n_eff"][0]) < 1e-5 and abs(mode.n_eff.imag) < reference["imag_below"]


def test_the_couplers_group_index_and_derivative():
    reference = VALUES["soi_coupler_design"]
    (mode,) = pwtiar.solve("soi-coupler", derivative="fill").modes
    assert mode.group_index == pytest.approx(reference["group_index"], abs=1e-6)
    assert abs(mode.derivatives["fill"] - complex(*reference["dn_eff_dfill"])) < 1e-6
    assert mode.loss_db_per_cm == pytest.approx(20 * np.log10(np.e) * 2 * np.pi / 1.55e-4 * 0.0212095242)
    assert mode.decay_length == pytest.approx(1.55 / (4 * np.pi * 0.0212095242))
