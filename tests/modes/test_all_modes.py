"""All polarizations, labels, and what is read off a mode, against slabs and pipes that have closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import pwtiar
from pwtiar import Case, GaussianBeam, InputError, Layer, Patch, Segment

CORE = 3.48
CLADDING = 1.444
THICKNESS = 0.3
PIPE_WIDTH = 7.0
PIPE_HEIGHT = 0.5
PIPE_INDEX = np.sqrt(1.5**2 - (15 / (2 * PIPE_WIDTH)) ** 2)


def slab(thickness=THICKNESS, polarization="all", **more):
    layers = [Layer(thickness, CORE)]
    return Case(
        unit="um",
        wavelength=1.55,
        polarization=polarization,
        substrate=CLADDING,
        layers=layers,
        cover=CLADDING,
        **more,
    )


def wire(width, polarization):
    core = Layer(0.22, "SiO2", patches=[Patch(y=(-width / 2, width / 2), material="Si")])
    return Case(
        unit="um", wavelength=1.55, polarization=polarization, substrate="SiO2", layers=[core], cover="SiO2"
    )


def rates(n_eff, wavelength=1.55):
    """The wavenumber across the core, and the decay in the cladding."""
    k = 2 * np.pi / wavelength
    return k * np.sqrt(CORE**2 - n_eff**2), k * np.sqrt(n_eff**2 - CLADDING**2)


def slab_index(label, wavelength=1.55):
    ratio = 1 if label.startswith("TE") else (CORE / CLADDING) ** 2

    def phase(n_eff):
        across, decay = rates(n_eff, wavelength)
        return across * THICKNESS - 2 * np.arctan2(ratio * decay, across) - int(label[2]) * np.pi

    return brentq(phase, CLADDING, CORE, xtol=1e-15)


def slab_profile(label):
    """The field of a fundamental mode against the distance from the middle of the core."""
    across, decay = rates(slab_index(label))
    half = THICKNESS / 2
    return lambda x: np.cos(across * min(abs(x), half)) * np.exp(-decay * max(abs(x) - half, 0))


def integral(function, low=0.0, high=5.0):
    return quad(function, low, high, points=[THICKNESS / 2] if low < THICKNESS / 2 < high else None)[0]


@pytest.fixture(scope="module")
def slab_modes():
    return pwtiar.solve(slab())


def test_a_slab_lists_both_polarizations_with_labels(slab_modes):
    assert [mode.label for mode in slab_modes.modes] == ["TE0", "TM0", "TE1", "TM1"]
    assert slab_modes.converged and slab_modes.complete and slab_modes.main.label == "TE0"
    for mode in slab_modes.modes:
        assert mode.n_eff == pytest.approx(slab_index(mode.label), abs=1e-6)


def test_a_stored_mode_keeps_its_polarization(slab_modes, tmp_path):
    slab_modes.save(tmp_path / "slab.h5")
    te, tm, *_ = pwtiar.load_result(tmp_path / "slab.h5").modes
    assert te.fields(0.15, 0)["Hy"] == 0 and tm.fields(0.15, 0)["Ey"] == 0
    assert abs(tm.fields(0.15, 0)["Hy"]) == pytest.approx(1, abs=1e-3)
    assert tm.confinement_by_material == slab_modes.modes[1].confinement_by_material


def test_a_window_that_misses_the_top_gives_no_labels():
    result = pwtiar.solve(slab(search=pwtiar.Search(n_eff=(1.5, 2.0))))
    assert result.modes and all(mode.label is None for mode in result.modes)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-6])
def test_the_error_of_the_group_index_holds(accuracy):
    for mode in pwtiar.solve(slab(), accuracy=accuracy).modes:
        below, above = (slab_index(mode.label, 1.55 + step) for step in (-1e-6, 1e-6))
        exact = slab_index(mode.label) - 1.55 * (above - below) / 2e-6
        assert abs(mode.group_index - exact) < mode.group_index_error < 1000 * accuracy


def test_the_group_index_loses_digits_at_a_band_edge():
    def main(period, accuracy):
        tooth = Layer(0.07, CLADDING, segments=[Segment(0, "period/2", CORE)])
        layers = [Layer(0.15, CORE), tooth]
        case = Case(
            unit="um", wavelength=1.55, period=period, substrate=CLADDING, layers=layers, cover=CLADDING
        )
        return pwtiar.solve(case, accuracy=accuracy).main

    far, near, exact = main(0.25, 1e-3), main(0.2957, 1e-3), main(0.2957, 1e-7)
    assert near.group_index > 3 * far.group_index
    assert 10 * far.group_index_error < near.group_index_error
    assert abs(near.group_index - exact.group_index) < near.group_index_error


def test_the_share_of_the_energy_in_each_material(slab_modes):
    te, tm, *_ = slab_modes.modes
    half = THICKNESS / 2
    e_y = slab_profile("TE0")
    core = CORE**2 * integral(lambda x: e_y(x) ** 2, high=half)
    cladding = CLADDING**2 * integral(lambda x: e_y(x) ** 2, low=half)
    share = core / (core + cladding)
    assert te.confinement_by_material == pytest.approx({"n=3.48": share, "n=1.444": 1 - share}, abs=1e-5)

    # Without dispersion, a material's share of the energy is (n / n_g) d n_eff / d n.
    case = Case(
        wavelength=1.55,
        polarization="TM",
        parameters={"n": CORE},
        substrate=CLADDING,
        layers=[Layer(THICKNESS, pwtiar.Material(index="n"))],
        cover=CLADDING,
    )
    slope = pwtiar.solve(case, derivative="n").main.derivatives["n"].real
    assert tm.confinement_by_material["n=3.48"] == pytest.approx(CORE * slope / tm.group_index, abs=1e-5)


def test_overlaps_of_a_slab(slab_modes):
    te0, tm0, te1, _ = slab_modes.modes
    assert te0.overlap(te0) == pytest.approx(1) and te0.overlap(te1) < 1e-9 and te0.overlap(tm0) == 0
    e_y = slab_profile("TE0")
    for waist in (0.2, 1.0):
        product = integral(lambda x, waist=waist: e_y(x) * np.exp(-((x / waist) ** 2)))
        exact = product**2 / (integral(lambda x: e_y(x) ** 2) * waist * np.sqrt(np.pi / 8))
        assert te0.overlap(GaussianBeam(waist)) == pytest.approx(exact, abs=1e-5)
    assert te0.overlap(GaussianBeam(0.2, polarization="TM")) == 0
    assert te0.overlap(GaussianBeam(0.2, center=(2, 0))) < 1e-6


def test_an_overlap_across_units_and_its_refusals(slab_modes):
    in_nm = slab("300 nm", "TE").replace(unit="nm", wavelength=1550)
    assert slab_modes.main.overlap(pwtiar.solve(in_nm).main) == pytest.approx(1, abs=1e-7)
    with pytest.raises(InputError, match="different wavelengths"):
        slab_modes.main.overlap(pwtiar.solve(in_nm.replace(wavelength=1310)).main)
    with pytest.raises(InputError, match="a Mode or a GaussianBeam"):
        slab_modes.main.overlap(5.2)
    for waist in (0, -1, "5 um", (1, 2, 3), np.nan):
        with pytest.raises(InputError, match="waist must be"):
            GaussianBeam(waist)


def test_a_sweep_over_the_wavelength_gives_the_dispersion():
    swept = pwtiar.sweep(slab(), {"wavelength": [1.55, 1.51, 1.53, 1.57, 1.59]})
    assert "D (ps/nm/km)" in str(swept)
    for branch in swept.branches[:3]:
        assert len({mode.label for mode in branch}) == 1
        for wavelength, mode in zip(swept.values, branch, strict=True):
            indices = [slab_index(mode.label, wavelength + step) for step in (-1e-4, 0, 1e-4)]
            exact = -wavelength * np.diff(indices, 2)[0] / 1e-8 * 1e12 / 299_792_458
            assert abs(mode.dispersion - exact) < mode.dispersion_error < 30
            assert mode.dispersion == pytest.approx(exact, abs=1)


@pytest.mark.parametrize(
    ("work", "name"),
    [
        (pwtiar.device, "coupler-device"),
        (pwtiar.diffract, "metal-lamellar"),
        (pwtiar.resonances, "cylinder-bic"),
    ],
)
def test_all_is_refused_where_it_has_no_meaning(work, name):
    with pytest.raises(InputError, match=r'"all".*TE.*TM'):
        work(pwtiar.load_case(name, polarization="all"))


def test_the_other_class_of_a_wide_wire_is_named():
    result = pwtiar.solve(wire(1.0, "TE"))
    assert [mode.label for mode in result.modes] == ["TE0", "TE2", "TM1"]
    assert "the class with E_y even in y" in str(result)
    [note] = result.notes
    assert "TE1 near n_eff = 2.4" in note and "TM0 near n_eff = 1.9" in note and "polarization=all" in note


def test_all_modes_of_a_wire():
    result = pwtiar.solve(wire(0.5, "all"))
    assert [mode.label for mode in result.modes] == ["TE0", "TM0", "TE1"] and not result.notes
    te0, tm0, _ = result.modes
    assert result.main is te0 and te0.overlap(tm0) < 1e-9
    assert set(te0.confinement_by_material) == {"Si", "SiO2"}
    step = 0.004  # the faces of the core lie midway between the samples
    x, y = np.arange(-0.4 + step / 2, 0.62, step), np.arange(-0.65 + step / 2, 0.65, step)
    fields = te0.fields(x[:, None], y, 0.0)
    intensity = sum(abs(fields[name]) ** 2 for name in ("Ex", "Ey", "Ez"))
    assert te0.effective_area == pytest.approx(
        step**2 * intensity.sum() ** 2 / np.sum(intensity**2), rel=0.01
    )


def pipe(polarization):
    half = PIPE_WIDTH / 2
    walls = [Patch(y=ends, material="PEC") for ends in ((-half - 1, -half), (half, half + 1))]
    return Case(
        unit="mm",
        wavelength=15,
        width=PIPE_WIDTH + 2,
        polarization=polarization,
        substrate="PEC",
        layers=[Layer(PIPE_HEIGHT, 1.5, patches=walls)],
        cover="PEC",
    )


def test_the_area_and_the_overlap_of_a_metal_pipe():
    """TE10 has E_x = cos(pi y / a), so its area is 2 a b / 3."""
    a, b = PIPE_WIDTH, PIPE_HEIGHT
    [mode] = pwtiar.solve(pipe("all"), accuracy=1e-5).modes
    assert mode.n_eff == pytest.approx(PIPE_INDEX, abs=1e-5)
    assert mode.effective_area == pytest.approx(2 * a * b / 3, rel=1e-3)
    along_x = quad(lambda x: np.exp(-((x / 0.3) ** 2)), -b / 2, b / 2)[0]
    along_y = quad(lambda y: np.cos(np.pi * y / a) * np.exp(-((y / 2.5) ** 2)), -a / 2, a / 2)[0]
    exact = (along_x * along_y) ** 2 / (a * b / 2 * np.pi * 0.3 * 2.5 / 2)
    assert mode.overlap(GaussianBeam((0.3, 2.5))) == pytest.approx(exact, abs=1e-4)


def test_an_empty_class_names_the_mode_of_the_other():
    """The TE10 mode of a pipe has E along x, and so is in the class that is called TM."""
    result = pwtiar.solve(pipe("TE"))
    assert not result.modes
    assert any(f"near n_eff = {PIPE_INDEX:.3f}" in note for note in result.notes), result.notes
