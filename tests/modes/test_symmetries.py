"""Guides that must have the same modes."""

import numpy as np
import pytest
from references import mismatch

import pwtiar
from pwtiar import Case, Circle, Layer, Polygon, Search, Segment


def indices(case, accuracy=1e-6, **options):
    result = pwtiar.solve(case, accuracy=accuracy, **options)
    assert result.converged and result.modes, result.notes
    return np.array([mode.n_eff for mode in result.modes])


def grating(layers, polarization="TE", substrate=1.0, window=(1.7, 2.3), **more):
    search = Search(window, 0.1)
    return Case(
        wavelength=1.9,
        period=1,
        polarization=polarization,
        substrate=substrate,
        layers=layers,
        cover=1.0,
        search=search,
        **more,
    )


CORE, TEETH = Layer(0.35, 2.4), Layer(0.1, 1.0, [Segment(0.2, 0.55, 2.4)])


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_shifting_a_grating_along_z_changes_nothing(polarization):
    wrapped = Polygon([(0.35, 0.83), (0.45, 0.83), (0.45, 1.18), (0.35, 1.18)], 2.4)
    moved = grating([CORE, Layer(0.1, 1.0)], polarization, window=(1.1, 2.3), shapes=[wrapped])
    assert (
        mismatch(indices(moved, 1e-4), indices(grating([CORE, TEETH], polarization, window=(1.1, 2.3)), 1e-4))
        < 1e-8
    )


@pytest.mark.parametrize(("polarization", "parity"), [("TE", -1), ("TM", 1)])
def test_a_ground_plane_equals_its_mirror_image(polarization, parity):
    window = 1.3, 2.4
    whole = pwtiar.solve(grating([TEETH, CORE, CORE, TEETH], polarization, window=window), accuracy=1e-4)
    sides = [mode.field([0.3, 0.6], 0.3) for mode in whole.modes]
    images = [
        mode.n_eff for mode, (a, b) in zip(whole.modes, sides, strict=True) if abs(a / b - parity) < 1e-3
    ]
    assert mismatch(indices(grating([CORE, TEETH], polarization, "PEC", window), 1e-4), images) < 1e-6


def test_the_uniform_grid_serves_the_outgoing_sheet_and_a_ground_plane():
    for case in (
        pwtiar.load_case("soi-coupler", period=0.25),
        grating([CORE, TEETH], "TE", "PEC", (1.3, 2.4)),
    ):
        coarse, fine = (mismatch(indices(case, nx=n - 1, nz=n), indices(case)) for n in (40, 80))
        assert fine < 2e-3 and 3 < coarse / fine < 5


def test_a_mode_is_reported_once_at_the_harmonic_in_the_window():
    coupler, zone = pwtiar.load_case("soi-coupler"), 1.55 / 0.63
    (home,) = indices(coupler)
    (folded,) = pwtiar.solve(coupler.updated({"search.n_eff": [2.6 - zone, 2.8 - zone]})).modes
    assert abs(folded.n_eff + zone - home) < 1e-6 and {order.order for order in folded.radiation} == {0}
    wide = indices(coupler.updated({"search.n_eff": [-3, 6]}), 1e-4)
    assert np.sum(abs(wide.imag - home.imag) < 1e-5) == 1 and abs(wide - home).min() < 1e-5


def test_a_doubled_period_has_the_same_mode():
    doubled = Layer(0.1, 1.0, [Segment(0.1, 0.275, 2.4), Segment(0.6, 0.775, 2.4)])
    (single,) = indices(grating([CORE, TEETH]))
    assert abs(indices(grating([CORE, doubled]).replace(period=2)) - single).min() < 1e-6


def test_a_slab_with_a_period_has_no_folded_modes():
    slab = pwtiar.load_case("four-layer-slab")
    assert mismatch(indices(slab.replace(period=900)), indices(slab)) < 1e-6


def test_tm_round_holes_at_high_contrast():
    def holes(z):
        return grating([Layer(0.6, 13**0.5)], "TM", window=(2.2, 3.0), shapes=[Circle((0.3, z), 0.15, 1.0)])

    assert mismatch(indices(holes(0.5), 1e-3), indices(holes(0.93), 1e-5)) < 1e-3


def test_without_a_window_the_guided_modes_are_found():
    for name in ("soi-coupler", "soi-on-silicon"):
        case = pwtiar.load_case(name)
        usual = case.updated({"search.n_eff": None, "search.max_imag": None})
        assert abs(indices(usual, 1e-4) - indices(case, 1e-4)[0]).min() < 1e-4
