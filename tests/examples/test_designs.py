"""The design examples, run as users run them.

Each expected value comes from the independent Fourier modal solver, from references.json, which names its
source, or from the formula or paper cited beside it. The other numbers restate an example's structure.
"""

import ast
import json
import re

import launch
import numpy as np
import pytest
import skrf
from fourier_modal import Grating
from references import VALUES
from scipy.optimize import brentq, minimize_scalar

import pwtiar

EXAMPLES = launch.ROOT / "examples"
SILICON, OXIDE = 3.48**2, 1.444**2
CORE = [(0.15, SILICON, []), (0.07, OXIDE, [(0, 0.5, SILICON)])]


def run(name, folder, files):
    """The example's output; it must write exactly these files."""
    done = launch.finish(launch.start([EXAMPLES / name, folder / "new", "--quick"], cwd=folder))
    assert (done.returncode, done.stderr) == (0, "")
    assert sorted(file.name for file in folder.rglob("*.*")) == sorted(files)
    return done.stdout


def after(label, text):
    """The numbers on the line that has this label."""
    return [float(word) for word in re.findall(r"\d[\d.]*(?:e-\d+)?", re.search(f"{label}:(.*)", text)[1])]


def grating(wavelength, period, substrate, layers, cover, polarization="TE"):
    scaled = [(thickness / period, *rest) for thickness, *rest in layers]
    return Grating(wavelength / period, substrate, scaled, cover, polarization)


def coupler_truth(period, box, order=20):
    """The beam's angle in air, and the share of the power that goes up."""
    guide = grating(1.55, period, SILICON, [(box, OXIDE, []), *CORE], OXIDE)
    n = guide.polish(2.7 + 0.02j, order, 2.7)
    traces = np.linalg.svd(guide.matrix(n, order, 2.7))[2][-1].reshape(4, -1)[[0, -1], order - 1]
    along = n - 1.55 / period
    down, up = np.sqrt(np.array([SILICON, OXIDE]) - along**2).real * abs(traces) ** 2
    return np.degrees(np.arcsin(along.real)), up / (up + down)


def test_the_coupler_meets_the_fibre_on_the_best_oxide(tmp_path):
    text = run("coupler.py", tmp_path, ["design.h5", "field.png", "oxide.png"])
    (box,), (period,) = after("buried oxide", text), after("\nperiod", text)
    angle, share = coupler_truth(period, box)
    assert angle == pytest.approx(10, abs=2e-3)
    assert after("upward share", text)[0] == pytest.approx(share, abs=2e-4)
    assert max(coupler_truth(period, other, 8)[1] for other in np.linspace(1.8, 2.4, 31)) < share + 2e-3
    assert pwtiar.load_result(tmp_path / "new" / "design.h5").value == pytest.approx(period, abs=1e-6)


def test_the_bragg_gap_has_the_right_edges_and_peak(tmp_path):
    text = run("bragg.py", tmp_path, ["dispersion.csv", "dispersion.png", "field.png"])

    def guide(wavelength):
        return grating(wavelength, 0.288, OXIDE, CORE, OXIDE)

    def determinant(wavelength):  # real, and zero where a mode lies on the edge of the zone
        n = wavelength / (2 * 0.288)
        return np.linalg.det(guide(wavelength).matrix(n + 0j, 20, n) / 50).real

    def attenuation(wavelength):
        n = wavelength / (2 * 0.288)
        return guide(wavelength).polish(n + 0.1j, 20, n).imag

    edges = [brentq(determinant, 1.49, 1.55), brentq(determinant, 1.55, 1.61)]
    assert after("band edges", text) == pytest.approx(edges, abs=3e-6)
    peak = minimize_scalar(lambda x: -attenuation(x), bounds=(1.53, 1.57), options={"xatol": 1e-5})
    place, imag = after("strongest at", text)
    assert place == pytest.approx(peak.x, abs=2e-4) and imag == pytest.approx(-peak.fun, abs=3e-6)
    decibels = 20 * np.log10(np.exp(2 * np.pi / peak.x * -peak.fun * 0.288))
    assert after("attenuation there", text) == pytest.approx([decibels], abs=3e-4)


def test_the_antenna_scans_as_its_mirror_image_does(tmp_path):
    text = run("antenna.py", tmp_path, ["scan.csv", "scan.png", "geometry.png", "field.png"])
    rows = np.loadtxt(text.splitlines()[1:])
    teeth = (0.35, 1, [(0, 0.5, 10.2)])
    for gigahertz, angle, length in rows:
        wavelength = 299.792458 / gigahertz
        guess = np.sin(np.radians(angle)) + wavelength / 5
        image = grating(wavelength, 5, 1, [teeth, (2 * 0.92, 10.2, []), teeth], 1, "TM")
        n = image.polish(guess + 0.02j, 30, guess)
        assert angle == pytest.approx(np.degrees(np.arcsin(n.real - wavelength / 5)), abs=0.03)
        assert length == pytest.approx(np.log(10) * wavelength / (4 * np.pi * n.imag), rel=5e-3)
    assert len(rows) == 4 and rows[0, 1] < -30 and rows[-1, 1] > 30


def test_the_loss_vanishes_at_the_published_frequency(tmp_path):
    text = run("bound_state.py", tmp_path, ["loss.csv", "loss.png", "bound.png", "leaky.png"])
    # Yuan and Lu (2017) give this frequency to four digits.
    assert after("frequency", text) == pytest.approx([0.4854], abs=5e-5)
    assert after("Im n_eff", text)[0] < 1e-7 and min(after("ends of the sweep", text)) > 1e-4
    # The reference is for exactly 0.4854, and n_eff rises by 19 for each unit of frequency.
    assert after("\nn_eff", text) == pytest.approx([VALUES["cylinder_bic"]["n_eff"][0]], abs=19 * 5e-5)


def test_the_notebook_runs_and_each_cell_shows_its_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((EXAMPLES / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    names, shown = {}, []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert cell["outputs"] == [] and cell["execution_count"] is None
        *body, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(body, []), cell["id"], "exec"), names)
        shown.append(eval(compile(ast.Expression(last.value), cell["id"], "eval"), names))
    assert [value._repr_png_()[1:4] for value in shown if hasattr(value, "savefig")] == [b"PNG"] * 3
    assert "<table>" in shown[1]._repr_html_() and "<table>" in shown[-1]._repr_html_()
    design, mode = VALUES["soi_coupler_design"], names["mode"]
    assert mode.n_eff == pytest.approx(complex(*VALUES["gratings"]["cases"][0]["n_eff"]), abs=1e-6)
    assert mode.derivatives["fill"] == pytest.approx(complex(*design["dn_eff_dfill"]), abs=1e-5)
    assert names["tuned"].value == pytest.approx(design["period_for_10_degrees"], abs=1e-6)
    assert not list(tmp_path.iterdir())


def test_the_filter_reflects_all_on_its_line_and_a_tilt_splits_it(tmp_path):
    text = run("filter.py", tmp_path, ["field.png", "spectrum.png", "bands.png"])
    k0 = complex(*VALUES["resonances"]["cases"][1]["k0"][1])
    assert after("line", text) == pytest.approx([2 * np.pi / k0.real, -k0.real / k0.imag / 2], rel=2e-4)
    low, high = after("lines at 1 degree", text)
    assert after("on the line", text)[0] > 0.99 and low < 2 * np.pi / k0.real < high


def test_the_lasers_threshold_makes_its_frequency_real(tmp_path):
    text = run("dfb.py", tmp_path, ["threshold.png"])
    (wavelength, q), (gain,) = after("without gain", text), after("threshold", text)
    active = (3.45 - 1j * gain * 1e-4 * wavelength / (4 * np.pi)) ** 2
    layers = [(0.25, active, []), (0.05, 3.17**2, [(0, 0.3, 3.45**2)])]
    laser = grating(wavelength, 0.475, 3.17**2, layers, 3.17**2)
    assert abs(laser.resonance(laser.k0 + 0j, 0, 20).imag) < 1e-3 * laser.k0 / (2 * q)


@pytest.mark.slow
def test_the_apodized_coupler_gains_on_the_uniform_one(tmp_path):
    text = run("apodized.py", tmp_path, ["design.toml", "design.png", "field.png", "spectrum.png"])
    (reference,) = (row["coupling"] for row in VALUES["devices"]["cases"] if row["case"] == "coupler-device")
    # The example tunes the reference's period a little, which can only help.
    assert reference < after("uniform coupling", text)[0] < after("apodized coupling", text)[0]
    assert pwtiar.device(tmp_path / "new" / "design.toml").coupling == pytest.approx(
        after("apodized coupling", text)[0], abs=1e-4
    )


@pytest.mark.slow
def test_the_shifted_grating_is_clear_where_a_plain_one_reflects(tmp_path):
    text = run("phase_shifted.py", tmp_path, ["spectrum.png", "filter.s2p"])
    # By coupled modes a plain grating of length L reflects tanh(kappa L)^2, and a shifted one nothing.
    kappa = after("stop band", text)[2]
    length = 300 * 0.45
    assert np.tanh(kappa * length) ** 2 > 0.8
    assert after("in the middle", text)[0] > 0.9


@pytest.mark.slow
def test_the_wires_window_lies_where_its_band_edges_put_it(tmp_path):
    text = run("wire_filter.py", tmp_path, ["spectrum.png", "filter.s2p", "filter.gds"])
    low, high, *_ = after("stop band", text)
    place, width, _, transmittance = after("window", text)
    assert (low + high) / 2 == pytest.approx(1.56, abs=1e-4)
    # Coupled modes, by which the example sizes its mirrors, know nothing of radiation and of the ends.
    assert place == pytest.approx(1.56, abs=(high - low) / 20)
    assert width == pytest.approx(0.001, rel=0.15)
    assert transmittance > 0.9
    assert after("as drawn", text)[0] == pytest.approx(transmittance, abs=0.02)


@pytest.mark.slow
def test_the_antennas_beam_is_that_of_its_mode(tmp_path):
    text = run("pattern.py", tmp_path, ["pattern.png", "field.png"])
    assert after("from the antenna", text) == pytest.approx(after("from the mode", text), abs=1)


@pytest.mark.slow
def test_kappa_from_the_band_edges_is_the_decay_in_the_gap(tmp_path):
    decay = 2e4 * np.pi / 1.55 * VALUES["three_dimensions"]["cases"][2]["n_eff"][1]
    assert after("kappa at 50 nm", run("sidewall.py", tmp_path, ["edges.png"]))[0] == pytest.approx(
        decay, rel=0.03
    )


@pytest.mark.slow
def test_the_array_steers_its_beam(tmp_path):
    """The grating equation gives the angle along the wires, from the reference value of the unsteered mode.

    The wires hardly couple, so steering leaves n_eff as it is.
    """
    along, across = after("order 0", run("phased_array.py", tmp_path, ["field.png"]))[:2]
    n_eff = VALUES["three_dimensions"]["cases"][4]["n_eff"][0]
    assert along == pytest.approx(np.degrees(np.arcsin((n_eff - 1.55 / 0.7) / 1.444)), abs=0.05)
    assert across == pytest.approx(10, abs=0.05)


def test_the_surface_passes_the_band_of_its_equivalent_circuit(tmp_path):
    """Each grid is a shunt inductance, as in Marcuvitz's Waveguide Handbook.

    X / Z0 is (p / wavelength) ln csc(pi w / 2p), plus a term for the slower decay of the first harmonics.
    """
    text = run("fss.py", tmp_path, ["fss.s2p", "spectrum.png"])
    network = skrf.Network(str(tmp_path / "new" / "fss.s2p"))
    index = np.sqrt(2.2 * (1 - 0.0009j))
    for wavelength, s in zip(299.792458e9 / network.f, network.s, strict=True):
        decay = np.sqrt(1 - np.array([1, 2.2]) * (5 / wavelength) ** 2).mean()
        angle = np.pi * 0.5 / (2 * 5)
        reactance = 5 / wavelength * (-np.log(np.sin(angle)) + np.cos(angle) ** 4 * (1 / decay - 1))
        grid = np.array([[1, 0], [1 / (1j * reactance), 1]])
        turn = 2 * np.pi * index * 7.62 / wavelength
        line = np.array(
            [[np.cos(turn), 1j * np.sin(turn) / index], [1j * np.sin(turn) * index, np.cos(turn)]]
        )
        assert s == pytest.approx(skrf.network.a2s((grid @ line @ grid)[None], 1)[0], abs=0.02)
    assert after("peak", text)[0] == pytest.approx(
        network.f[abs(network.s[:, 1, 0]).argmax()] / 1e9, abs=0.005
    )


def test_the_library_spans_a_turn_and_its_deflector_works(tmp_path):
    text = run("metasurface.py", tmp_path, ["library.csv", "library.png", "deflector.png"])
    table = np.genfromtxt(tmp_path / "new" / "library.csv", delimiter=",", names=True)
    silica = 1.45701**2  # Malitson's, at 633 nm
    cells = [grating(633, 250, silica, [(600, 1, [(0, w / 250, 2.4**2)])], 1, "TM") for w in table["ridge"]]
    amplitudes = [cell.diffract(0, 25, "substrate")["cover", 0][1] for cell in cells]
    assert table["cover_0_phase_deg"] == pytest.approx(np.degrees(np.unwrap(np.angle(amplitudes))), abs=0.1)
    assert after("range of the phase", text)[0] > 360
    share, angle = after("deflected", text)
    assert share > 0.6 and angle == pytest.approx(np.degrees(np.arcsin(633 / 1500)), abs=0.01)
