"""With no window, the answer holds the mode that the guide was built for, and names it."""

import re

import launch
import numpy as np
import pytest
from fourier_modal import Grating, beyn
from hard_guides import BACKWARD, GUIDES, WEAK_GAP, eps, on_wafer, stack
from lamellar import seeds
from references import VALUES, mismatch
from scipy.optimize import brentq
from transfer_matrices import slab_modes

import pwtiar

LONG = ("copper-grooves", "copper-strips", "long-period-130", "metal-ground", "staircase-100")


def fourier_modal(case, guess):
    """The n_eff near a guess, and its own error."""
    period = case.value("period")
    value = lambda material: case.number(material.index, "index") ** 2  # noqa: E731
    layers = [
        (
            layer.thickness / period,
            value(layer.material),
            [(s.start, s.stop, value(s.material)) for s in layer.segments],
        )
        for layer in case.layers
    ]
    sides = value(case.substrate), value(case.cover)
    grating = Grating(case.value("wavelength") / period, sides[0], layers, sides[1], case.polarization)
    rough, fine = (
        grating.polish(guess, order, guess.real) for order in ((6, 12) if len(layers) > 50 else (15, 30))
    )
    return fine, abs(fine - rough)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in LONG)) for n in GUIDES])
def test_hard_guides(name):
    case, truth, tolerance = GUIDES[name]
    result = pwtiar.solve(case)
    truth, uncertainty = fourier_modal(case, 2.7 + 0.01j) if truth is None else (truth, 0)
    nearest = min(result.modes, key=lambda mode: abs(mode.n_eff - truth))
    assert result.converged and abs(nearest.n_eff - truth) < tolerance + uncertainty
    assert nearest is result.main or name == "surface-wave"


def test_what_is_said_of_the_modes():
    (bound,) = pwtiar.solve(GUIDES["beams-from-noise"][0], accuracy=1e-3).modes
    assert (bound.kind, bound.radiation) == ("gap", ())
    metal = BACKWARD.number(BACKWARD.substrate.index, "index") ** 2
    film = [(BACKWARD.layers[0].thickness, 4)]
    plasmons = slab_modes(BACKWARD.value("wavelength"), metal, film, 1, "TM", 1, 30, 1)
    _, backward = sorted(plasmons.real)
    said = re.search(r"backward wave, n_eff = ([\d.]+),", pwtiar.solve(BACKWARD).notes[0])
    assert float(said[1]) == pytest.approx(backward, abs=1e-7)
    plasmon = pwtiar.solve(GUIDES["gap-plasmon"][0]).main
    assert (plasmon.kind, plasmon.absorbed_fraction) == ("guided", 1)
    coupler = pwtiar.solve(GUIDES["oxide-mode"][0], accuracy=1e-3)
    (unetched,) = slab_modes(1.55, 1.444**2, [(0.22, 3.476**2)], 1, "TE", 1.444, 3.476, 0.01)
    assert max(mode.n_eff.real for mode in coupler.modes) < unetched.real
    assert (
        coupler.to_dict()["window"]["n_eff"][0] == 1.444 and coupler.main.dominant_n_eff == coupler.main.n_eff
    )


@pytest.mark.parametrize("marks", [None, pytest.param(None, marks=pytest.mark.mpi)])
def test_all_modes_of_a_uniaxial_slab(marks):
    found = [mode.n_eff for mode in pwtiar.solve(GUIDES["uniaxial"][0]).modes]
    # The Fourier modal solver with one harmonic is exact for a slab. Beyn's method finds all its roots.
    permittivities = [1.66**2, (1.8**2, 1.6**2, 1.6**2), 1.53**2, 1.66**2]
    slab = Grating(0.6328, 1.5**2, [(0.5, value, []) for value in permittivities], 1, "TM")
    edges = np.linspace(1.501, 1.799, 7)
    truth = [
        root
        for low, high in zip(edges, edges[1:], strict=False)
        for root in beyn(lambda n: slab.matrix(n, 0, 1.6), low - 0.01j, high + 0.01j)
    ]
    assert len(truth) == 4 and mismatch(found, truth) < 1e-6


def test_strips_of_no_thickness():
    result = pwtiar.solve("strip-antenna", accuracy=1e-5)
    assert result.converged and abs(result.main.n_eff - complex(*VALUES["strip_antenna"]["n_eff"])) < 1e-5
    assert "thin conductor" in [line.get_label() for line in result.case.plot().axes[0].lines]


def test_e_and_h_of_a_slab_carry_its_power_at_its_index():
    """For TE, -H_x / E_y is n_eff; for TM, eps E_x / H_y is."""
    for polarization, (top, bottom, factor) in {"TE": ("Hx", "Ey", -1), "TM": ("Ex", "Hy", 4)}.items():
        mode = pwtiar.solve(stack(1.5, [(0.6, 2)], 1, polarization=polarization)).main
        fields = mode.fields(0.2, 0.3)
        assert factor * fields[top] / fields[bottom] == pytest.approx(mode.n_eff, rel=1e-6)
        x = np.linspace(-6, 6, 24001)
        energy = abs(mode.field(x, 0)) ** 2
        assert mode.confinement == pytest.approx([energy[abs(x - 0.3) < 0.3].sum() / energy.sum()], abs=2e-3)
        assert sum(value != 0 for value in fields.values()) == 3


@pytest.mark.parametrize("seed", seeds(12, 150))
def test_the_main_mode_of_a_random_slab_is_its_slowest(seed):
    rng = np.random.default_rng(seed)
    metal = complex(-rng.uniform(20, 120), rng.uniform(1, 8))
    layers = [(rng.uniform(0.05, 0.4), rng.uniform(2, 3.5) ** 2) for _ in range(rng.integers(1, 4))]
    sides = [rng.uniform(1, 1.5) ** 2, rng.uniform(1, 1.5) ** 2]
    if seed % 3 == 1:
        sides[rng.integers(2)] = metal
    elif seed % 3 == 2:
        layers.insert(rng.integers(len(layers) + 1), (rng.uniform(0.02, 0.06), metal))
    polarization = "TM" if seed % 2 else "TE"
    floor = max(np.sqrt(complex(side)).real for side in sides if side.real > 0)
    truth = slab_modes(1.0, sides[0], layers, sides[1], polarization, floor, 9.0, 1.0)
    truth = truth[abs(truth.imag) < 0.2 * truth.real]
    case = stack(
        eps(sides[0]), [(d, eps(e)) for d, e in layers], eps(sides[1]), 1.0, polarization=polarization
    )
    result = pwtiar.solve(case)
    assert result.converged
    if truth.size:
        assert abs(result.main.n_eff - truth[truth.real.argmax()]) < 1e-6
    else:
        assert result.main is None or result.main.n_eff.real < floor


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_the_main_mode_of_a_random_grating_grows_from_its_slabs_fundamental(seed):
    """The independent solver follows that mode while the teeth rise out of their mean."""
    rng = np.random.default_rng(seed)
    period, core, fill = rng.uniform(0.4, 0.9), rng.uniform(2, 3.5), rng.uniform(0.3, 0.7)
    film, etch, polarization = (
        rng.uniform(0.5, 0.8) / core,
        rng.uniform(0.03, 0.08),
        "TM" if seed % 4 == 3 else "TE",
    )
    below = [(rng.uniform(1, 3), 1.444)] * (seed % 2)
    substrate = 3.476 if below else 1.444
    mean = fill * core**2 + 1 - fill
    slab = [(film, core**2), (etch, mean)]
    n = max(slab_modes(1.55, 1.444**2, slab, 1.0, polarization, 1.444, core, 0.01), key=np.real)
    for share in np.linspace(0.05, 1, 12):
        teeth = etch / period, mean + share * (1 - mean), [(0, fill, mean + share * (core**2 - mean))]
        layers = [*((d / period, index**2, []) for d, index in below), (film / period, core**2, []), teeth]
        n = Grating(1.55 / period, substrate**2, layers, 1.0, polarization).polish(n + 1e-4j, 12, n.real)
    case = stack(
        substrate,
        [*below, (film, core), (etch, 1, (0, fill, core))],
        1,
        period=period,
        polarization=polarization,
    )
    result = pwtiar.solve(case, accuracy=1e-4)
    assert result.converged and abs(result.main.n_eff - complex(n.real, abs(n.imag))) < 3e-3


@pytest.mark.slow
def test_tune_keeps_to_the_core_on_a_wafer():
    result = pwtiar.tune(on_wafer(2, 1, 1), "period=0.5:1.0", "angle_deg=-15")
    truth, uncertainty = fourier_modal(on_wafer(2, 1, 1).replace(period=result.value), 2.7 + 0.01j)
    assert abs(result.main.n_eff - truth) < 1e-5 + uncertainty
    # The grating equation gives the angle of order -1 in air.
    assert truth.real - 1.55 / result.value == pytest.approx(np.sin(np.radians(-15)), abs=1e-5 + uncertainty)


def test_a_weak_gap_is_placed_and_drawn_within_its_width():
    """By coupled modes, the peak is mid-gap, and kappa is pi times the gap's width in n_g / wavelength."""
    result = pwtiar.sweep(WEAK_GAP, "wavelength=1.549:1.551:5")
    (gap,) = result.gaps

    def mean_slab_index(wavelength):
        return max(slab_modes(wavelength, 1.444**2, [(4, 1.45**2)], 1.444**2, "TE", 1.444, 1.45, 1e-3).real)

    bragg = brentq(lambda wavelength: 2 * 0.5357 * mean_slab_index(wavelength) - wavelength, 1.549, 1.551)
    slope = (mean_slab_index(bragg + 1e-3) - mean_slab_index(bragg - 1e-3)) / 2e-3
    group_index = mean_slab_index(bragg) - bragg * slope
    assert gap.peak_value == pytest.approx(bragg, abs=2e-7)
    assert gap.kappa == pytest.approx(np.pi * group_index * (gap.high - gap.low) / bragg**2, rel=0.02)
    loss = result.plot().axes[1]
    assert loss.get_ylim()[1] > gap.peak_loss_db_per_cm and "edges 1.5501" in loss.texts[0].get_text()
    assert "kappa" in str(result)


def test_a_weak_loss_gets_a_logarithmic_axis():
    result = pwtiar.solve(stack(1.5, [(1, 2 + 1e-5j)], 1))
    assert result.plot(kind="spectrum").axes[0].get_yscale() == "symlog"


def test_a_long_phase_shows_progress():
    lines = []
    pwtiar.solve(GUIDES["long-period"][0], progress=lines.append)
    assert lines.count("counting the roots") >= 20


def test_the_table_marks_the_main_mode_and_states_the_window():
    text = launch.pwtiar("solve", "four-layer-slab").stdout
    assert text.count("MAIN") == 1 and "<= Re n_eff <=" in text


def test_the_wave_that_clings_to_a_ground_plane():
    """A surface plasmon has n_eff^2 = eps / (eps + 1), which for eps = -1e8 is 5e-9 from the light line.

    That is far closer than the step of a difference.
    """
    case = GUIDES["metal-ground"][0].updated({"search.n_eff": [0.99, 1.01], "search.max_imag": 1e-3})
    (mode,) = pwtiar.solve(case, accuracy=1e-4).modes
    assert mode.n_eff.real - 1 == pytest.approx(5e-9, rel=1e-3)
    assert (mode.kind, mode.group_index) == ("guided", pytest.approx(1, abs=1e-6))
    assert abs(mode.field(-1e-3, 0.0)) == pytest.approx(1, abs=0.01)  # it peaks under the sheet


def test_the_group_index_just_above_cut_off():
    """The slab is written as a grating, so that its root is found at another harmonic."""
    core = 1.55 / (2 * np.sqrt(2**2 - 1.5**2)) * (1 + 3e-4)
    case = stack(1.5, [(core, 2, (0, 0.5, 2 + 1e-12))], 1.5, 1.55, period=0.4)
    case = case.updated({"search.n_eff": [1.5 + 1.55 / 0.4, 1.6 + 1.55 / 0.4], "search.max_imag": 1e-3})
    mode = min(pwtiar.solve(case, accuracy=1e-9).modes, key=lambda mode: mode.n_eff.real)
    u = 2 * np.pi / 1.55 * core / 2 * np.sqrt(4 - (n := mode.dominant_n_eff.real) ** 2)
    w = -u / np.tan(u)
    inside = w * (1 + w / (u**2 + w**2)) / (1 + w)  # the share of the power in the core
    assert 0 < n - 1.5 < 1e-6
    assert mode.group_index == pytest.approx((4 * inside + 2.25 * (1 - inside)) / n, abs=1e-6)
