"""Derivatives against central differences of whole solves, and fields against closed forms."""

import numpy as np
import pytest

import pwtiar
from pwtiar import Case, Layer


def difference(case, name, step=2e-4, **options):
    values = [case.value(name) + sign * step for sign in (-1, 1)]
    below, above = (pwtiar.solve(case.updated({name: value}), **options).modes[0].n_eff for value in values)
    return (above - below) / (2 * step)


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({}, {}),
        ({"polarization": "TM", "period": 0.7, "search.n_eff": [1.7, 1.9]}, {"accuracy": 1e-3}),
        ({}, {"nx": 21, "nz": 30, "tol": 1e-11}),
    ],
    ids=["TE", "TM", "grid"],
)
def test_derivatives_agree_with_central_differences(overrides, options):
    case = pwtiar.load_case("soi-coupler", etch=0.073, fill=0.51, **overrides)
    (mode,) = pwtiar.solve(case, derivative=["etch", "period"], **options).modes
    for name, value in mode.derivatives.items():
        assert value == pytest.approx(difference(case, name, **options), rel=2e-4)


def test_the_group_index_includes_material_dispersion():
    case = Case(unit="um", wavelength=1.55, substrate="SiO2", layers=[Layer(0.22, "Si")], cover="air")
    (mode,) = pwtiar.solve(case).modes
    assert mode.group_index == pytest.approx(
        (mode.n_eff - 1.55 * difference(case, "wavelength")).real, abs=1e-5
    )
    frozen = case.updated({"layer.1.index": 3.4757, "substrate.index": 1.44402})
    assert mode.group_index > pwtiar.solve(frozen).modes[0].group_index + 0.05


def test_a_slabs_field_is_the_closed_form_everywhere():
    case = Case(unit="nm", wavelength=1550, substrate=1.5, layers=[Layer(220, 3.5)], cover=1.5)
    (mode,) = pwtiar.solve(case, accuracy=1e-10).modes
    k0, n = 2 * np.pi / 1550, mode.n_eff.real
    x, z = np.linspace(-900, 1200, 43)[:, None], np.array([0, 333, -5000])
    inside, outside, distance = k0 * np.sqrt(3.5**2 - n**2), k0 * np.sqrt(n**2 - 1.5**2), abs(x - 110)
    profile = np.cos(inside * np.minimum(distance, 110)) * np.exp(-outside * np.maximum(distance - 110, 0))
    assert abs(mode.field(x, z) - profile * np.exp(1j * k0 * n * z)).max() < 1e-5
    assert np.ndim(mode.field(110, 0)) == 0


def test_a_leaky_field_solves_the_helmholtz_equation_inside_and_outside_the_mesh():
    (mode,) = pwtiar.solve("soi-coupler", accuracy=1e-8).modes
    h, k0 = 1e-3, 2 * np.pi / 1.55
    for x, index in ((-1.5, 1.444), (-0.1575, 1.444), (0.07, 3.48), (0.3, 1.444), (2.0, 1.444)):
        middle, *around = mode.field(x + h * np.array([0, 1, -1, 0, 0]), 1.4 + h * np.array([0, 0, 0, 1, -1]))
        assert (sum(around) - 4 * middle) / h**2 == pytest.approx(-((k0 * index) ** 2) * middle, rel=2e-3)
    assert mode.field(0.1, 0.2 + 0.63) == pytest.approx(mode.field(0.1, 0.2) * np.exp(mode.gamma))
