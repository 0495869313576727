"""Three-dimensional guides against references, two-dimensional solves and their own symmetries."""

import base64
from xml.etree import ElementTree

import launch
import numpy as np
import pytest
from hard_guides import stack
from lamellar import random_grating, seeds
from references import VALUES, mismatch

import pwtiar
from pwtiar import Case, InputError, Layer, Patch, Search

STRIP_TE, STRIP_TM, BRAGG, BRAGG_EDGES, ANTENNA, NANOBEAM, MEMBRANE, W1 = VALUES["three_dimensions"]["cases"]
slow, mpi = pytest.mark.slow, pytest.mark.mpi
QUICK = pytest.mark.parametrize("marks", [None, pytest.param(None, marks=mpi)])
SLOW_ON_RANKS = pytest.mark.parametrize("marks", [None, pytest.param(None, marks=[mpi, slow])])
SLOW = pytest.mark.parametrize(
    "marks", [pytest.param(None, marks=slow), pytest.param(None, marks=[mpi, slow])]
)


def indices(result):
    return [mode.n_eff for mode in result.modes]


@QUICK
@pytest.mark.parametrize("row", [STRIP_TE, STRIP_TM], ids=["TE", "TM"])
def test_strip(row, marks):
    result = pwtiar.solve(pwtiar.load_case("strip", polarization=row["polarization"]), accuracy=1e-5)
    assert result.converged and abs(result.main.n_eff - complex(*row["n_eff"])) < 1e-5
    assert (result.main.te_fraction > 0.9) == (row is STRIP_TE)


def test_a_periodic_guide_in_its_gap():
    result = pwtiar.solve("sidewall-bragg", accuracy=2e-3)
    error = abs(result.main.n_eff - complex(*BRAGG["n_eff"]))
    assert result.converged and result.main.kind == "gap"
    assert error < result.main.error_estimate + BRAGG["accuracy"]


def test_a_periodic_guide_that_radiates():
    result = pwtiar.solve("sidewall-antenna", accuracy=1e-2)
    truth = complex(*ANTENNA["n_eff"])
    assert result.converged
    assert abs(result.main.n_eff - truth) < result.main.error_estimate + ANTENNA["accuracy"][0]
    assert result.main.n_eff.imag == pytest.approx(truth.imag, rel=0.03)


def test_the_band_edges_of_a_guide_with_round_holes():
    result = pwtiar.resonances("nanobeam", accuracy=1e-2)
    assert result.converged and result.complete
    assert mismatch([mode.wavelength for mode in result.modes], NANOBEAM["band_edges_um"]) < 2e-3


def test_the_reflectance_and_the_resonance_of_a_crossed_grating():
    lit = pwtiar.diffract("membrane", accuracy=1e-2)
    (mode,) = pwtiar.resonances("membrane", accuracy=1e-2).modes
    assert abs(lit.reflectance - MEMBRANE["reflectance"]) < lit.error_estimate + MEMBRANE["accuracy"]
    assert abs(mode.k0 / complex(*MEMBRANE["k0"]) - 1) < mode.error_estimate + MEMBRANE["accuracy"]


def test_a_photonic_crystal_guide():
    result = pwtiar.solve("w1")
    assert result.converged and result.complete
    assert mismatch(indices(result), [complex(*W1["n_eff"])]) < 1e-3


@SLOW
def test_sidewall_bragg_in_its_gap(marks):
    result = pwtiar.solve("sidewall-bragg", accuracy=1e-4)
    assert result.converged and result.main.kind == "gap"
    assert abs(result.main.n_eff - complex(*BRAGG["n_eff"])) < 1e-4


@SLOW_ON_RANKS
def test_the_band_edges_of_sidewall_bragg(marks):
    result = pwtiar.resonances("sidewall-bragg", accuracy=1e-4)
    assert result.converged and result.complete
    assert mismatch([mode.wavelength for mode in result.modes], BRAGG_EDGES["band_edges_um"]) < 1e-4


@SLOW
def test_sidewall_antenna(marks):
    result = pwtiar.solve("sidewall-antenna")
    error = result.main.n_eff - complex(*ANTENNA["n_eff"])
    assert result.converged and abs(error.real) < 1e-3 and abs(error.imag) < 1e-5
    assert sorted(order.order_y for order in result.main.radiation) == [-1, -1, 0, 0, 1, 1]


@SLOW
def test_nanobeam(marks):
    result = pwtiar.resonances("nanobeam")
    assert (
        result.converged
        and mismatch([mode.wavelength for mode in result.modes], NANOBEAM["band_edges_um"]) < 1e-3
    )


@SLOW_ON_RANKS
def test_membrane(marks):
    lit, (mode,) = pwtiar.diffract("membrane"), pwtiar.resonances("membrane").modes
    assert lit.converged and lit.reflectance == pytest.approx(MEMBRANE["reflectance"], abs=1e-3)
    assert mode.k0 == pytest.approx(complex(*MEMBRANE["k0"]), rel=1e-3)


def test_without_mpi():
    document = launch.solve_json("solve", "strip", env={"PWTIAR_BACKEND": "scipy"})
    assert document["backend"] == "scipy"
    assert document["modes"][document["main"]]["n_eff"][0] == pytest.approx(STRIP_TE["n_eff"][0], abs=1e-3)


def test_a_cell_that_is_uniform_in_y_has_the_planar_modes_of_both_polarizations():
    """A tiny n_y leaves no mirror plane, so that nothing sorts the modes."""
    window = Search((1.6, 3.0), 0.1)
    flat = stack(1.444, [(0.15, 3.48), (0.07, 1.444, (0, 0.5, 3.48))], 1.444, period=0.63, search=window)
    truth = [
        n
        for side in ("TE", "TM")
        for n in indices(pwtiar.solve(flat.replace(polarization=side), accuracy=1e-4))
    ]
    layers = [Layer(0.15, 3.48), Layer(0.07, 1.444, patches=[Patch(3.48, z=(0, 0.315))])]
    solid = Case(
        unit="um", wavelength=1.55, period=0.63, substrate=1.444, layers=layers, cover=1.444, search=window
    )
    assert (
        len(truth) >= 2 and mismatch(indices(pwtiar.solve(solid.updated({"search.n_y": 1e-4}))), truth) < 1e-3
    )


@pytest.mark.parametrize("seed", seeds(6, 40))
def test_an_oblique_slab_mode_keeps_its_wavenumber(seed):
    """Smooth fields converge in leaps, between which a level must not seem to have converged."""
    rng = np.random.default_rng(seed)
    layers = [(rng.uniform(0.15, 0.5), rng.uniform(2.2, 3.5)) for _ in range(1 + seed % 2)]
    slab, accuracy = stack(1.444, layers, 1.444 if seed % 3 else 1), 10.0 ** -rng.integers(4, 9)
    truth = np.sqrt(pwtiar.solve(slab, accuracy=1e-10).main.n_eff ** 2 - 1)
    oblique = pwtiar.solve(slab.updated({"search.n_y": 1.0}), accuracy=accuracy)
    assert oblique.converged and abs(np.array(indices(oblique)) - truth).min() < accuracy


def test_a_homogeneous_cell_has_no_root_but_the_known_one():
    """Between conductors that is the TEM wave. The patch differs only enough to be meshed."""
    layer = Layer(0.2, 2, patches=[Patch(2 + 1e-9, y=(0.05, 0.2), z=(0.1, 0.25))])
    case = Case(
        wavelength=1.55,
        period=0.35,
        width=0.3,
        substrate="PEC",
        cover="PEC",
        layers=[layer],
        search=Search((0.3, 2.15), 0.3),
    )
    result = pwtiar.solve(case)
    assert result.complete and mismatch(indices(result), [2]) < 1e-4


def holes(y=0.0, z=0.0, shape=None, **more):
    patch = shape or Patch(1, y=(y - 0.2, y + 0.2), z=(z, z + 0.4))
    layer = Layer(0.3, more.pop("film", 2), patches=[patch])
    return Case(wavelength=1.3, period=1, width=0.9, substrate=1.4, layers=[layer], cover=1, **more)


def test_half_a_cell_equals_the_whole_and_a_shift_changes_nothing(monkeypatch):
    def efficiencies(case):
        return {
            (o.side, o.order, o.order_y): o.efficiency for o in pwtiar.diffract(case, accuracy=1e-2).orders
        }

    centred = efficiencies(holes())
    assert len(centred) == 4 and efficiencies(holes(0.13, 0.71)) == pytest.approx(centred, abs=1e-9)
    monkeypatch.setattr("pwtiar.geometry.solid.Solid.mirrors", {})
    assert efficiencies(holes()) == pytest.approx(centred, abs=1e-2)


@pytest.mark.parametrize(
    "shape",
    [
        None,
        pytest.param(Patch(1, circle=((0.1, 0.3), 0.25)), marks=slow),
        pytest.param(Patch(1, polygon=[(-0.3, 0.1), (0.3, 0.3), (0, 0.8)]), marks=slow),
    ],
)
def test_oblique_diffraction_conserves_energy(shape):
    case = holes(
        shape=shape, film=2 + 0.02j, polarization="TM", incidence={"angle_deg": 25, "azimuth_deg": 30}
    )
    result = pwtiar.diffract(case, accuracy=0.3)
    assert result.absorption[0] > 0.01 and len(result.orders) > 3
    assert result.reflectance + result.transmittance + result.absorption[0] == pytest.approx(1, abs=1e-8)


@slow
def test_a_spectrum_at_normal_incidence_lists_the_membranes_line():
    result = pwtiar.diffract("membrane", "wavelength=2.45:2.6:16", accuracy=1e-2)
    (line,) = (line for line in result.resonances if not line.width_is_bound)
    single = pwtiar.diffract(pwtiar.load_case("membrane", wavelength=result.values[7]), accuracy=1e-2)
    assert line.k0 == pytest.approx(complex(*MEMBRANE["k0"]), rel=1e-2)
    assert result.points[7].reflectance == pytest.approx(single.reflectance, abs=1e-2)


def test_sweep_and_tune_take_a_straight_guide():
    case = pwtiar.load_case("strip", **{"search.n_eff": [2.2, 2.7]})
    line = pwtiar.sweep(case, "wavelength=1.54:1.56:3").main
    slope = (line[2].n_eff - line[0].n_eff).real / 0.02
    assert line[1].group_index == pytest.approx(line[1].n_eff.real - 1.55 * slope, abs=5e-3)
    assert pwtiar.tune(case, "wavelength=1.5:1.6", f"n_eff={STRIP_TE['n_eff'][0]}").value == pytest.approx(
        1.55, abs=1e-3
    )


def test_fields_are_saved_drawn_and_exported(tmp_path):
    result = pwtiar.solve("strip")
    for suffix in ("h5", "vtr", "png"):
        result.save(tmp_path / f"strip.{suffix}")
    inside, outside = (
        pwtiar.load_result(tmp_path / "strip.h5").main.fields(0.11, y, 0)["Ey"]
        for y in (0.25 - 1e-6, 0.25 + 1e-6)
    )
    assert abs(outside / inside) == pytest.approx((3.476 / 1.444) ** 2, rel=0.15)
    arrays = {
        item.get("Name"): base64.b64decode(item.text)
        for item in ElementTree.parse(tmp_path / "strip.vtr").iter("DataArray")
    }
    x, y, z = (np.frombuffer(arrays[name], "<f8", offset=8) for name in "xyz")
    values = np.frombuffer(arrays["E_real"], "<f4", offset=8).reshape(len(z), len(y), len(x), 3)
    assert values[0, 40, 50, 1] == pytest.approx(result.main.fields(x[50], y[40], z[0])["Ey"].real, abs=1e-6)
    titles = [axes.get_title().split(" at ")[0] for axes in pwtiar.load_case("nanobeam").plot().axes]
    assert titles == ["plan", "side view", "cross-section"]


@pytest.mark.parametrize(
    ("name", "overrides", "options", "cause"),
    [
        ("sidewall-antenna", {"width": 0.005}, {}, "wid"),
        ("strip", {}, {"nx": 20}, "--nx and --nz"),
        ("sidewall-antenna", {"width": 300}, {}, "unit mistake"),
    ],
)
def test_bad_input_names_its_cause(name, overrides, options, cause):
    with pytest.raises(InputError, match=cause):
        pwtiar.solve(pwtiar.load_case(name, **overrides), **options)


def test_a_cell_that_cannot_fit_is_refused_with_its_need(monkeypatch):
    monkeypatch.setattr("pwtiar.parallel.memory.available_memory", lambda comm: (1e7, "this test"))
    with pytest.raises(InputError, match=r"unknowns needs about [\d.]+ MB"):
        pwtiar.solve("w1")


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_edge_elements_are_honest_on_gratings_that_the_scalar_ones_solve(seed):
    """A tiny azimuth calls for edge elements, and changes the efficiencies by its square."""
    case, _ = random_grating(5 * seed + seed % 3, incidence={"angle_deg": 7 + 2 * seed})
    accuracy = 10.0 ** -(3 + seed % 3)
    scalar = pwtiar.diffract(case, accuracy=accuracy / 30)
    vector = pwtiar.diffract(case.updated({"incidence.azimuth_deg": 1e-4}), accuracy=accuracy)
    assert vector.converged
    for mine, truth in zip(vector.orders, scalar.orders, strict=True):
        assert mine.efficiency == pytest.approx(truth.efficiency, abs=accuracy)
        assert mine.amplitude == pytest.approx(truth.amplitude, abs=10 * accuracy)
