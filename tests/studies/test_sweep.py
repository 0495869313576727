"""Sweeps against reference values, transfer matrices and single solves."""

import numpy as np
import pytest
from references import VALUES, mismatch
from transfer_matrices import slab_modes

import pwtiar
from pwtiar import Case, Layer, Search, Segment
from pwtiar.errors import PwtiarError
from pwtiar.studies.sweep import point, run

COUPLER = {
    float(row["set"][0].split("=")[1]) if row["set"] else 0.63: complex(*row["n_eff"])
    for row in VALUES["gratings"]["cases"]
    if row["case"] == "soi-coupler" and len(row["set"]) < 2
}


def slab(**changes):
    keys = {
        "substrate": 1.5,
        "cover": 1.0,
        "wavelength": 1,
        "layers": [Layer("d", 2.0)],
        "parameters": {"d": 0.5},
    }
    return Case(**keys | changes)


def two_guides(gap):
    layers = [Layer(0.2, 3.0), Layer(gap, 1.0), Layer("d", 3.0)]
    return slab(substrate=1.0, layers=layers, parameters={"d": 0.2}, search=Search((2.2, 2.9)))


def lone_guide(thickness):
    return max(slab_modes(1, 1, [(thickness, 9)], 1, "TE", 2.2, 2.9, 0.01), key=np.real)


def stack(high="2", **changes):
    """Layers along z between two ground planes, whose TM wave is that of a one-dimensional crystal."""
    layer = Layer(0.05, 1.5, [Segment(0, 0.4, high)])
    keys = {"substrate": "PEC", "cover": "PEC", "wavelength": 3, "period": 1, "polarization": "TM"}
    return Case(**keys | {"layers": [layer], "search": Search((1.2, 2.1), 0.3)} | changes)


def half_trace(wavelength, high=2.0):
    a, b = 2 * np.pi / wavelength * 0.4 * high, 2 * np.pi / wavelength * 0.6 * 1.5
    return np.cos(a) * np.cos(b) - (high / 1.5 + 1.5 / high) / 2 * np.sin(a) * np.sin(b)


def check_coupler(result):
    assert result.converged and result.complete and not result.failed
    [branch] = result.branches
    assert all(mode and mode.error_estimate <= 1e-6 and mode.group_index is not None for mode in branch)
    for period, expected in COUPLER.items():
        mode = branch[result.values.index(period)]
        assert abs(mode.n_eff - expected) <= mode.error_estimate + 1e-9
    assert abs(result.n_eff.real - 2.69).max() < 0.11
    [gap] = result.gaps
    assert gap.low < 0.288 < gap.high and gap.peak_n_eff.imag >= COUPLER[0.288].imag
    assert branch[-1].radiation[-1].order == -1


def test_one_branch_runs_from_guided_through_the_gap_to_forward_radiation():
    periods = [0.25, 0.288, 0.33, 0.372, 0.374, 0.5, 0.59, 0.63]
    check_coupler(pwtiar.sweep("soi-coupler", {"period": periods}))


@pytest.mark.slow
def test_the_coupler_in_191_steps():
    check_coupler(pwtiar.sweep("soi-coupler", "period=0.25:0.63:191"))


def test_points_that_start_from_neighbours_have_honest_errors():
    result = pwtiar.sweep("soi-coupler", "fill=0.4:0.6:21", derivative="fill")
    cold = pwtiar.solve("soi-coupler")
    assert result.steps < 21 * cold.steps / 2
    for index in (1, 10, 19):
        mode = result.branches[0][index]
        [exact] = pwtiar.solve(result.case.replace(fill=result.values[index]), accuracy=1e-8).modes
        assert abs(mode.n_eff - exact.n_eff) <= mode.error_estimate <= 1e-6
        assert mode.field(0.1, 0.2) / mode.field(0.2, 0) == pytest.approx(
            exact.field(0.1, 0.2) / exact.field(0.2, 0), rel=1e-3
        )
    middle, design = result.branches[0][10], VALUES["soi_coupler_design"]
    assert middle.group_index == pytest.approx(design["group_index"], abs=2e-6)
    assert middle.derivatives["fill"] == pytest.approx(complex(*design["dn_eff_dfill"]), abs=2e-6)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_modes_that_enter_start_branches_and_none_is_missed(polarization):
    result = pwtiar.sweep(slab(polarization=polarization, search=Search((1.5001, 2), 0.001)), "d=0.3:1.2:10")
    assert result.converged and len(result.branches) == 3
    for thickness, column in zip(result.values, result.n_eff.T, strict=True):
        expected = slab_modes(1, 2.25, [(thickness, 4)], 1, polarization, 1.5001, 2, 0.001)
        assert mismatch(column[np.isfinite(column)], expected) < 1e-6
        assert np.all(np.diff(column[: len(expected)].real) < 0)


def test_a_branch_ends_at_cut_off():
    result = pwtiar.sweep(slab(), "d=0.7:0.3:5")
    assert [[bool(mode) for mode in branch] for branch in result.branches] == [
        [True] * 5,
        [True] * 3 + [False] * 2,
    ]


@pytest.mark.parametrize("count", [6, 7])  # seven has a point at the crossing itself
def test_decoupled_guides_keep_their_identities(count):
    result = pwtiar.sweep(two_guides(1.0), {"d": np.linspace(0.17, 0.23, count)})
    fixed, growing = result.n_eff
    assert abs(fixed - lone_guide(0.2)).max() < 1e-6
    assert abs(growing - [lone_guide(d) for d in result.values]).max() < 1e-6


def test_a_resolved_anticrossing_is_followed_round_the_bend():
    upper, lower = pwtiar.sweep(two_guides(0.2), "d=0.17:0.23:13").n_eff.real
    assert np.all(upper > lower + 0.01)
    assert upper[0] == pytest.approx(lone_guide(0.2).real, abs=3e-3)
    assert upper[-1] == pytest.approx(lone_guide(0.23).real, abs=3e-3)


def test_a_branch_is_followed_a_limited_way_beyond_the_window():
    case = slab(substrate=1.0, layers=[Layer(0.1, "n")], parameters={"n": 2}, search=Search((1.5, 1.7)))
    result = pwtiar.sweep(case, "n=2:3:11")
    [found] = result.n_eff
    exact = np.array([slab_modes(1, 1, [(0.1, n**2)], 1, "TE", 1.01, 3, 0.01)[0] for n in result.values])
    expected = (exact.real >= 1.5) & (exact.real <= 2.0)
    assert not expected[0] and not expected[-1] and np.any(expected & (exact.real > 1.8))
    assert np.array_equal(np.isfinite(found), expected) and abs(found - exact)[expected].max() < 1e-6


@pytest.mark.parametrize(("high", "count"), [(2.0, 12), (2.0, 2), (1.51, 4)])  # the last two leap the gap
def test_band_edges_and_peak_match_a_one_dimensional_crystal(high, count):
    from scipy.optimize import brentq

    result = pwtiar.sweep(stack(high), f"wavelength=2.8:4.1:{count}")
    wavelengths = np.linspace(2.8, 4.1, 400_001)
    losses = np.arccosh(np.maximum(-half_trace(wavelengths, high), 1)) * wavelengths / (2 * np.pi)
    middle = wavelengths[losses.argmax()]
    edges = [brentq(lambda w: half_trace(w, high) + 1, middle, end, xtol=1e-14) for end in (2.8, 4.1)]
    [gap] = result.gaps
    assert abs(np.array(result.band_edges) - edges).max() <= gap.edge_error < 2e-5
    assert gap.peak_n_eff.imag == pytest.approx(losses.max(), abs=2e-6)
    gammas = np.array([mode.gamma for mode in result.branches[0]])
    assert abs(np.cosh(gammas) - half_trace(np.array(result.values), high)).max() < 1e-6
    assert np.all(np.diff(gammas.imag) < 1e-6)


def test_an_edge_outside_the_range_is_none():
    [gap] = pwtiar.sweep(stack(), "wavelength=3.4:4.1:5").gaps
    assert gap.low is None and half_trace(gap.high) == pytest.approx(-1, abs=1e-5)


def test_an_open_stop_band_is_found_between_the_steps():
    [gap] = pwtiar.sweep("strip-antenna", "frequency=19.25:20GHz:4", accuracy=1e-2).gaps
    assert gap.high == pytest.approx(19.64e9, abs=0.03e9)  # where the beam passes broadside, and vanishes


def test_loss_alone_makes_no_gap():
    assert not pwtiar.sweep(stack("1.5+0.05j"), "wavelength=2.8:3.2:9").gaps
    assert len(pwtiar.sweep(stack("2+0.01j"), "wavelength=2.8:4.1:9").gaps) == 1


def test_the_harmonic_stays_continuous_where_the_window_holds_several():
    case = stack(search=Search((1.69, 1.69 + 0.8)), wavelength=1, period=1.3, parameters={"n": 1.5})
    case = case.replace(**{"layer.1.index": "n", "layer.1.segments.1.index": "n + 0.01", "n": 2.4})
    result = pwtiar.sweep(case, "n=2.4:2.6:5", derivative="period")
    [branch] = result.branches
    assert abs(result.n_eff[0] - result.values).max() < 0.01
    assert all(abs(mode.derivatives["period"]) < 0.05 for mode in branch)


def test_a_map_is_a_sweep_for_each_value_of_the_first_name():
    case = slab(search=Search((1.5001, 2), 0.001))
    result = pwtiar.sweep(case, {"d": [0.3, 0.5, 0.7], "wavelength": [0.8, 1.0, 1.2]})
    assert result.values[:2] == ((0.3, 0.8), (0.3, 1.0)) and result.n_eff.shape == (3, 3, 3)
    for (d, wavelength), column in zip(result.values, result.n_eff.reshape(3, -1).T, strict=True):
        expected = np.sort(slab_modes(wavelength, 2.25, [(d, 4)], 1, "TE", 1.5001, 2, 0.001))[::-1]
        assert (
            abs(column[: len(expected)] - expected).max() < 1e-6 and np.isnan(column[len(expected) :]).all()
        )


def test_values_come_back_in_the_order_given():
    result = pwtiar.sweep(slab(), {"d": [0.3, 0.2, 0.25, 0.3]})
    [found] = result.n_eff.real
    assert result.values == (0.3, 0.2, 0.25, 0.3) and found[1] < found[2] < found[0] == found[3]


def test_a_frequency_may_have_its_unit():
    result = pwtiar.sweep(slab(unit="mm", wavelength=10, parameters={"d": 3}), "frequency=28:32 GHz:3")
    assert result.values == (28e9, 30e9, 32e9)
    [expected] = slab_modes(299.792458 / 30, 2.25, [(3, 4)], 1, "TE", 1.5001, 2, 0.001)
    assert abs(result.n_eff[0, 1] - expected) < 1e-6


def test_the_uniform_grid_can_be_swept():
    result = pwtiar.sweep("tausch", "wavelength=1.98:2:2", nx=20, nz=21)
    expected = [mode.gamma for mode in pwtiar.solve("tausch", nx=20, nz=21).modes]
    assert result.complete is None and mismatch([b[-1].gamma for b in result.branches], expected) < 1e-8


def test_an_invalid_point_is_a_null_and_a_warning():
    case = slab(layers=[Layer("2*abs(d - 0.5) - 0.1", 2)], parameters={"d": 0.3})
    result = pwtiar.sweep(case, "d=0.3:0.7:3")
    assert result.failed == (1,) and result.converged
    assert [bool(mode) for mode in result.branches[0]] == [True, False, True]
    assert any("d = 0.5" in note and "negative" in note for note in result.notes)


def test_a_point_that_fails_does_not_lose_the_sweep(monkeypatch):
    def failing(case, *arguments, solve=point.solve_case, **keywords):
        if case.value("d") == 0.25:
            raise PwtiarError("MUMPS failed")
        return solve(case, *arguments, **keywords)

    monkeypatch.setattr(point, "solve_case", failing)
    result = pwtiar.sweep(slab(), "d=0.2:0.3:3")
    assert result.failed == (1,) and not result.converged and "MUMPS failed" in str(result)
    assert [bool(mode) for mode in result.branches[0]] == [True, False, True]


def test_large_fields_are_not_kept(monkeypatch):
    monkeypatch.setattr(run, "_FIELD_BYTES", 100)
    with pytest.raises(pwtiar.InputError, match="solve its case again"):
        pwtiar.sweep(slab(), "d=0.2:0.3:2").branches[0][0].field(0, 0)
