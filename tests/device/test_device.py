"""Finite gratings against references, transfer matrices, coupled modes, `solve` and their own balance."""

import launch
import numpy as np
import pytest
from hard_guides import stack
from references import VALUES

import pwtiar
from pwtiar import InputError, Material

ROWS = VALUES["devices"]["cases"]
SHARES = ("reflectance", "transmittance", "coupling")


def total(result):
    return (
        result.reflectance
        + result.transmittance
        + result.other_modes
        + sum(result.radiated.values())
        + result.absorbed
    )


@pytest.mark.parametrize("marks", [None, pytest.param(None, marks=pytest.mark.mpi)])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["case"] + row.get("polarization", ""))
def test_references(row, marks):
    result = pwtiar.device(pwtiar.load_case(row["case"], polarization=row.get("polarization", "TE")))
    assert result.converged and result.error_estimate <= 1e-4
    for name in row.keys() & SHARES:
        assert abs(getattr(result, name) - row[name]) <= result.error_estimate + row["accuracy"]
    assert total(result) == pytest.approx(1, abs=1e-4) and abs(result.s - result.s.T).max() < 3e-4


def test_without_mpi():
    document = launch.solve_json("device", "coupler-device", env={"PWTIAR_BACKEND": "scipy"})
    assert document["backend"] == "scipy" and document["coupling"] == pytest.approx(
        ROWS[2]["coupling"], abs=1e-4
    )


ODD = {
    "lossy": stack(1.444, [(0.15, 3.476 + 0.003j), (0.07, 1, (0, 0.5, 3.476))], 1, period=0.6),
    "metal": stack(1.444, [(0.22, 3.476), (0.03, 1, (0, 0.3, "Au"))], 1, period=0.6),
    "crystal": stack(
        1.444, [(0.6, Material(index=[2.21, 2.21, 2.14]), (0, 0.3, 1.9))], 1, period=0.9, polarization="TM"
    ),
}


@pytest.mark.parametrize("name", [*ODD, "strips", "slanted"])
def test_power_adds_up_and_s_is_reciprocal(name):
    if name == "strips":
        case = pwtiar.load_case("strip-antenna")
    elif name == "slanted":
        groove = {"polygon": [[0.22, 0.05], [0.22, 0.4], [0.15, 0.3], [0.15, 0.2]], "index": 1}
        case = stack(1.444, [(0.22, 3.476)], 1, period=0.6).updated({"shape": [groove]})
    else:
        case = ODD[name]
    result = pwtiar.device(case.updated({"device.periods": 8}), accuracy=1e-3)
    assert result.converged and total(result) == pytest.approx(1, abs=1e-3)
    assert abs(result.s[0, 1] - result.s[1, 0]) < 1e-3 and (result.absorbed > 1e-3) == (
        name in ("lossy", "metal")
    )


@pytest.mark.parametrize("periods", [7, 10**6])
def test_between_two_conductors_it_equals_transfer_matrices(periods):
    case = stack(
        "PEC", [(0.1, 2, (0, 0.4, 1.5))], "PEC", period=0.3, polarization="TM", device={"periods": periods}
    )
    cell = np.eye(2)
    for n, length in ((1.5, 0.12), (2, 0.18)):  # of H_y and E_x
        phase = 2 * np.pi / 1.55 * n * length
        cell = (
            np.array([[np.cos(phase), 1j * n * np.sin(phase)], [1j * np.sin(phase) / n, np.cos(phase)]])
            @ cell
        )
    whole = np.linalg.matrix_power(cell, periods)
    r, t = np.linalg.solve(np.column_stack([whole @ [1, -0.5], [-1, -0.5]]), -whole @ [1, 0.5])
    result = pwtiar.device(case)
    assert (result.r, result.t) == pytest.approx((r, t), abs=1e-5)


def test_a_long_grating_decays_as_its_mode_does():
    case = pwtiar.load_case("soi-coupler")
    mode = pwtiar.solve(case).main
    short, long = (
        pwtiar.device(case.updated({"device.periods": count}), accuracy=1e-6) for count in (30, 50)
    )
    assert long.t / short.t == pytest.approx(np.exp(20 * mode.gamma), rel=5e-3)
    assert long.beams["cover"].angle_deg == pytest.approx(mode.radiation[-1].angle_deg, abs=0.1)


def test_a_weak_grating_follows_coupled_modes():
    case = stack(1.444, [(1, 1.6, (0, 0.5, 1.599))], 1.444, period=0.5, device={"periods": 1500})
    case = case.replace(period=1.55 / 2 / pwtiar.solve(case).main.n_eff.real)
    (gap,) = pwtiar.sweep(case, "wavelength=1.549:1.551:5").gaps
    result = pwtiar.device(case.replace(wavelength=gap.peak_value))
    assert result.reflectance == pytest.approx(np.tanh(gap.kappa * result.length) ** 2, abs=2e-3)
    assert 0.2 < result.reflectance < 0.9


def test_the_best_fibre_beats_its_neighbours():
    best = pwtiar.device(
        pwtiar.load_case("coupler-device", **{"fiber.angle_deg": None, "fiber.position": None})
    )
    for angle, position in ((0.3, 0), (-0.3, 0), (0, 0.3), (0, -0.3)):
        aim = {
            "fiber.angle_deg": best.fiber.angle_deg + angle,
            "fiber.position": best.fiber.position + position,
        }
        assert pwtiar.device(pwtiar.load_case("coupler-device", **aim)).coupling < best.coupling


def test_a_spectrum_in_touchstone_is_read_by_scikit_rf(tmp_path):
    import skrf

    document = launch.solve_json(
        "device",
        "coupler-device",
        "--vary",
        "wavelength=1.51:1.59:9",
        "--output",
        tmp_path / "a.s3p",
        ranks=2,
    )
    network, peak = skrf.Network(str(tmp_path / "a.s3p")), document["peak"]
    couplings = [point["coupling"] for point in document["points"]]
    assert 299792458 / network.f[::-1] * 1e6 == pytest.approx(document["values"])
    assert abs(network.s[::-1, 2, 0]) ** 2 == pytest.approx(couplings, abs=1e-8)
    assert np.interp(peak["band_1db"], document["values"], couplings) == pytest.approx(
        peak["power"] * 10**-0.1, rel=0.02
    )


def test_the_delay_of_a_plain_guide_is_its_group_index():
    case = pwtiar.load_case("cost268", groove=0)
    point = pwtiar.device(case, {"wavelength": [0.84]}).points[0]
    mode = pwtiar.solve(case).main
    assert point.group_delay["t"] == pytest.approx(20 * 0.43e-6 * mode.group_index / 299792458, rel=1e-4)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"device.each": {"groove": [0.2, 0.3]}}, "lists 2 values, but there are 25 periods"),
        ({"device.guide": {"groove": 0.2}}, "not uniform"),
        ({"device.guide": {"groove": 1, "etch": 0.22}}, "no .*mode"),
        ({"fiber.height": -0.1}, "inside the stack"),
        ({"device.periods": 2.5}, "whole number"),
    ],
)
def test_bad_input_names_its_cause(overrides, cause):
    with pytest.raises(InputError, match=cause):
        pwtiar.device(pwtiar.load_case("coupler-device", **overrides))
