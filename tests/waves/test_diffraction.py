"""Diffraction against references, Fresnel's formulas, a Fourier modal solver and its own symmetries."""

import signal

import numpy as np
import pytest
from lamellar import grating_case, random_grating, seeds
from references import VALUES

import pwtiar
from pwtiar import Case, InputError, Layer

ROWS = VALUES["diffraction"]["cases"]
GLASS = 1.0, 2.25, [(0.5, 1.0, [(0, 0.4, 2.25)])], 1.0


def by_order(result, name="efficiency"):
    return {(order.side, order.order): getattr(order, name) for order in result.orders}


@pytest.mark.parametrize("marks", [None, pytest.param(None, marks=pytest.mark.mpi)])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['case']}-{row['polarization']}")
def test_references(row, marks):
    accuracy = 1e-5 if row["case"] == "conical" else 1e-6
    result = pwtiar.diffract(
        pwtiar.load_case(row["case"], polarization=row["polarization"]), accuracy=accuracy
    )
    truth = {
        (side, int(m)): value for side in ("cover", "substrate") for m, value in row.get(side, {}).items()
    }
    assert result.converged and by_order(result) == pytest.approx(truth, abs=accuracy)


@pytest.mark.parametrize("azimuth", [0, 37, 90, 180])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_lossy_film_follows_airy(polarization, azimuth):
    indices, angle, thickness = np.array([1.2, 2 + 0.1j, 1.5]), np.radians(40), 0.3
    k_x = 2 * np.pi * np.sqrt(indices**2 - (1.2 * np.sin(angle)) ** 2)
    y = k_x / indices**2 if polarization == "TM" else k_x
    (r01, r12), turn = (y[:-1] - y[1:]) / (y[:-1] + y[1:]), np.exp(1j * k_x[1] * thickness)
    r, t = np.array([r01 + r12 * turn**2, (1 + r01) * (1 + r12) * turn]) / (1 + r01 * r12 * turn**2)
    light = {"angle_deg": 40, "azimuth_deg": azimuth}
    film = Layer(thickness, indices[1])
    result = pwtiar.diffract(
        Case(
            wavelength=1, substrate=1.5, layers=[film], cover=1.2, polarization=polarization, incidence=light
        )
    )
    assert by_order(result, "amplitude") == pytest.approx({("cover", 0): r, ("substrate", 0): t}, abs=1e-6)
    assert result.absorption[0] == pytest.approx(1 - abs(r) ** 2 - abs(t) ** 2 * (y[2] / y[0]).real, abs=1e-6)
    assert result.orders[0].angle_deg == pytest.approx(40)
    if not azimuth:
        above = np.exp(-0.4j * k_x[0]) + r * np.exp(0.4j * k_x[0])
        assert result.field(thickness + 0.4, 0) == pytest.approx(above, abs=1e-5)


@pytest.mark.parametrize("seed", seeds(6, 80))
def test_random_gratings(seed):
    angle, side, accuracy = (
        np.random.default_rng([seed, 2]).uniform(-70, 70),
        ["cover", "substrate"][seed % 2],
        1e-5,
    )
    case, grating = random_grating(seed, incidence={"angle_deg": angle, "side": side})
    result = pwtiar.diffract(case, accuracy=accuracy)
    rough, fine = (grating.diffract(angle, order, side) for order in (30, 80))
    assert result.converged and by_order(result).keys() == fine.keys()
    for index, name in enumerate(("efficiency", "amplitude")):
        doubt = max(abs(fine[key][index] - rough[key][index]) for key in fine)
        truth = {key: pair[index] for key, pair in fine.items()}
        assert by_order(result, name) == pytest.approx(truth, abs=accuracy * (1 + 9 * index) + doubt)
    assert result.reflectance + result.transmittance + sum(result.absorption) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_reciprocity_on_a_lossy_blazed_grating(polarization):
    tooth = pwtiar.Polygon([(0, 0), (0, 1), (0.4, 0.8)], 1.8 + 0.05j)
    case = Case(
        wavelength=0.7,
        period=1,
        substrate=1.5,
        layers=[Layer(0.4, 1)],
        shapes=[tooth],
        cover=1,
        polarization=polarization,
    )
    there = pwtiar.diffract(case.updated({"incidence.angle_deg": 20}), accuracy=1e-4)
    order = next(order for order in there.orders if (order.side, order.order) == ("substrate", -1))
    back = pwtiar.diffract(
        case.updated({"incidence": {"angle_deg": -order.angle_deg, "side": "substrate"}}), accuracy=1e-4
    )
    assert by_order(back)["cover", -1] == pytest.approx(order.efficiency, abs=2e-4)
    assert there.absorption[0] == pytest.approx(there.absorptance, abs=1e-6)


@pytest.mark.parametrize(("polarization", "azimuth"), [("TE", 0), ("TM", 0), ("TE", 30)])
def test_a_rayleigh_anomaly_is_the_limit_of_its_neighbours(polarization, azimuth):
    """An efficiency goes there as the square root of the distance."""
    case = grating_case(*GLASS, polarization, incidence={"azimuth_deg": azimuth})
    at, near, far = (pwtiar.diffract(case.replace(wavelength=1 + d), accuracy=1e-4) for d in (0, 1e-8, 4e-8))
    assert at.converged and at.reflectance + at.transmittance == pytest.approx(1, abs=1e-7)
    assert at.reflectance == pytest.approx(2 * near.reflectance - far.reflectance, abs=2e-6)


@pytest.mark.parametrize("marks", [None, pytest.param(None, marks=pytest.mark.mpi)])
def test_a_coarse_spectrum_lists_and_draws_the_line_between_its_steps(marks):
    result = pwtiar.diffract("resonant-filter", "wavelength=0.8:0.9:11")
    bright, dark = result.resonances
    assert result.converged and result.column("reflectance").max() < 0.1 and len(result.points) == 11
    assert bright.k0 == pytest.approx(complex(*VALUES["resonances"]["cases"][1]["k0"][1]), rel=1e-6)
    assert dark.width_is_bound and bright.width == pytest.approx(bright.value / bright.q)
    assert result.plot().axes[-2].lines[0].get_ydata().max() > 0.99


def test_a_line_narrower_than_the_error_of_the_mesh_is_still_drawn():
    case = pwtiar.load_case("resonant-filter", **{"layer.2.thickness": 2e-4, "incidence.angle_deg": 1})
    result = pwtiar.diffract(case, "wavelength=0.845:0.87:5", accuracy=1e-4)
    assert len(result.resonances) == 1 and result.plot().axes[-2].lines[0].get_ydata().max() > 0.99


@pytest.mark.parametrize(
    ("seed", "vary"),
    [
        (1, "wavelength"),
        (0, "angle_deg"),
        *(pytest.param(s, ["wavelength", "angle_deg"][s % 2], marks=pytest.mark.slow) for s in range(2, 24)),
    ],
)
def test_the_reduced_model_equals_single_solves_across_thresholds(seed, vary):
    case, _ = random_grating(seed, incidence={"angle_deg": 25})
    values = (
        np.linspace(-60, 75, 121)
        if vary == "angle_deg"
        else case.value("wavelength") * np.linspace(1.3, 0.75, 121)
    )
    scan = pwtiar.diffract(case, {vary: values}, accuracy=1e-4)
    assert scan.converged and scan.steps < 121 * 4
    for place in np.argsort(-abs(np.gradient(scan.column("reflectance"))))[[0, 1, 40, 100]]:
        name = "incidence.angle_deg" if vary == "angle_deg" else vary
        single = pwtiar.diffract(case.updated({name: values[place]}), accuracy=1e-5)
        assert by_order(scan.points[place]) == pytest.approx(by_order(single), abs=1e-4)
        assert scan.points[place].absorption == pytest.approx(single.absorption, abs=1e-4)


def test_a_drawing_that_follows_the_wavelength_is_solved_point_by_point():
    coat = Layer("wavelength/4/1.5", 1.5)
    result = pwtiar.diffract(
        Case(wavelength=1, substrate=2.25, layers=[coat], cover=1), "wavelength=0.8:1.3:3"
    )
    assert result.column("reflectance").max() < 1e-10 and result.resonances is None


def test_a_spectrum_over_the_frequency_with_measured_gold():
    case = Case(unit="nm", wavelength=700, substrate=1.5, layers=[Layer(30, "Au")], cover=1)
    scan = pwtiar.diffract(case, "frequency=350:500 THz:7")
    single = pwtiar.diffract(case.updated({"frequency": scan.values[2]}))
    assert scan.converged and scan.points[2].absorption == pytest.approx(single.absorption, abs=1e-6)


@pytest.mark.parametrize("azimuth", [0, 30])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_shapes_beyond_the_layers_have_their_own_absorption(polarization, azimuth):
    metal = pwtiar.Material(permittivity=-3 + 1j)
    bars = [pwtiar.Polygon([(x, 0), (x, 0.2), (x + 0.1, 0.2), (x + 0.1, 0)], metal) for x in (-0.1, 0.1)]
    case = Case(wavelength=1, period=0.5, substrate=1.5, layers=[Layer(0.1, 2 + 0.1j)], shapes=bars, cover=1)
    light = {"polarization": polarization, "incidence.angle_deg": 20, "incidence.azimuth_deg": azimuth}
    result = pwtiar.diffract(case.updated(light), accuracy=3e-2)
    [in_film] = result.absorption
    assert in_film > 0.01 and in_film + result.absorption_in_shapes == pytest.approx(result.absorptance)
    assert "shapes outside the layers" in str(result) and "half-spaces" not in str(result)


def test_a_single_wave_stops_after_each_level_and_ends_with_its_field(tmp_path):
    fresh = pwtiar.diffract("resonant-filter", accuracy=1e-4)
    stops = 0
    for _ in range(9):
        try:
            resumed = pwtiar.diffract(fresh.case, accuracy=1e-4, checkpoint=tmp_path / "state", time_limit=0)
            break
        except pwtiar.Interrupted:
            stops += 1
    assert stops >= 2 and resumed.steps == 1
    assert resumed.reflectance == pytest.approx(fresh.reflectance, abs=1e-10)
    assert resumed.field(0.1, 0.1) == pytest.approx(fresh.field(0.1, 0.1), abs=1e-8)


def test_a_spectrum_resumes_at_its_level(tmp_path):
    def stop(line):
        if line.startswith("factorization 2") and seen.count("meshing level 1") == 2:
            signal.raise_signal(signal.SIGUSR1)
        seen.append(line)

    seen, request = [], ("resonant-filter", "wavelength=0.84:0.86:21")
    with pytest.raises(pwtiar.Interrupted):
        pwtiar.diffract(*request, checkpoint=tmp_path / "state", progress=stop)
    resumed, fresh = pwtiar.diffract(*request, checkpoint=tmp_path / "state"), pwtiar.diffract(*request)
    assert resumed.steps < fresh.steps
    assert resumed.column("reflectance") == pytest.approx(fresh.column("reflectance"), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "overrides", "cause"),
    [
        ("metal-lamellar", {"incidence.side": "substrate"}, "substrate, which absorbs"),
        ("strip-antenna", {"incidence.side": "substrate"}, "substrate, which is a conductor"),
        ("metal-lamellar", {"incidence.angle_deg": -90}, "between -90 and 90"),
        ("metal-lamellar", {"incidence.side": "top"}, "side"),
        ("strip", {}, "give the case a width"),
    ],
)
def test_bad_light_names_its_cause(name, overrides, cause):
    with pytest.raises(InputError, match=cause):
        pwtiar.diffract(pwtiar.load_case(name, **overrides))
