"""Complex frequencies against references, closed forms, a Fourier modal solver and `solve`."""

import launch
import numpy as np
import pytest
from lamellar import random_grating, seeds
from references import VALUES, mismatch, numbers

import pwtiar
from pwtiar import Case, Layer, Material

GOLD, FILTER, LASER, _ = VALUES["resonances"]["cases"]
ON_RANKS = pytest.mark.parametrize("marks", [None, pytest.param(None, marks=pytest.mark.mpi)])


def k0_of(result):
    return np.array([mode.k0 for mode in result.modes])


@ON_RANKS
def test_gold_slits(marks):
    result = pwtiar.resonances("gold-slits", accuracy=1e-7)
    truth = numbers(GOLD["k0"])
    assert result.converged and result.complete and mismatch(k0_of(result), truth) < 1.3e-7 * abs(truth[0])
    assert [order.power_fraction for order in result.modes[0].radiation] == pytest.approx(
        [0.5, 0.5], abs=1e-6
    )


@ON_RANKS
def test_the_filter_has_a_bright_line_and_a_bound_state(marks):
    result = pwtiar.resonances("resonant-filter", accuracy=1e-8)
    assert result.converged and result.complete and mismatch(k0_of(result), numbers(FILTER["k0"])) < 1e-7
    dark, bright = result.modes
    assert dark.q_is_bound and dark.q > 1e7 and not dark.radiation
    assert not bright.q_is_bound and bright.q == pytest.approx(7.407153678 / 2 / 0.000981433, rel=1e-4)


@ON_RANKS
def test_with_gain_both_grow(marks):
    case = pwtiar.load_case("resonant-filter", **{"film": "2-0.001j", "layer.1.gain": True})
    result = pwtiar.resonances(case)
    assert mismatch(k0_of(result), numbers(LASER["k0"])) < 7e-6
    assert all(mode.grows for mode in result.modes) and str(result).count("grows") == 2


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_slab_rings_like_fabry_and_perot(polarization):
    window = {"wavelength": [0.9, 3.5], "min_q": 2}
    case = Case(
        wavelength=2, substrate=1, layers=[Layer(1, 3)], cover=1, polarization=polarization, resonances=window
    )
    truth = (np.arange(2, 7) * np.pi - 1j * np.log(2)) / 3
    result = pwtiar.resonances(case, accuracy=1e-9)
    assert mismatch(k0_of(result), truth) < 1e-8
    mode, x = result.modes[0], np.array([1.0, 1.7])
    assert np.divide(*mode.field(x, 0)) == pytest.approx(np.exp(-0.7j * mode.k0))
    fields = mode.fields(1.5, 0)
    assert (
        fields["Hz"] / fields["Ey"] if polarization == "TE" else -fields["Ez"] / fields["Hy"]
    ) == pytest.approx(1)


def test_a_table_is_continued_like_the_formula_behind_it(tmp_path):
    wavelengths = np.linspace(0.6, 1.2, 61)
    rows = "".join(f"{w},{2 + 0.1 / w**2:.12f},0.001\n" for w in wavelengths)
    (tmp_path / "n.csv").write_text("wavelength (um),n,k\n" + rows)
    found = [
        pwtiar.resonances(
            Case(unit="um", wavelength=0.85, substrate=1, layers=[Layer(2, film)], cover=1), accuracy=1e-3
        )
        for film in (
            Material(index="2 + 0.1/wavelength**2 + 0.001j"),
            pwtiar.load_material(tmp_path / "n.csv"),
        )
    ]
    assert found[0].modes and found[1].converged
    for exact, fitted in zip(found[0].modes, found[1].modes, strict=True):
        assert abs(fitted.k0 / exact.k0 - 1) <= fitted.error_estimate + exact.error_estimate


def test_q_falls_as_the_inverse_square_beside_a_bound_state():
    at_bic = VALUES["cylinder_bic"]["n_eff"][0] * 0.4854
    case = pwtiar.load_case(
        "cylinder-bic", **{"resonances.wavelength": [2.04, 2.08], "resonances.min_q": 500}
    )
    result = pwtiar.resonances(case, {"k": at_bic + np.array([-0.002, 0.002, -0.004, 0.004])}, accuracy=1e-9)
    (branch,) = result.branches
    near, far = np.reshape([mode.q for mode in branch], (2, 2)).prod(axis=1) ** 0.5
    assert result.converged and near / far == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("seed", seeds(5, 60))
def test_random_gratings(seed):
    k, accuracy, depth = np.random.default_rng([seed, 1]).uniform(0, 0.5), 1e-5, 0.1
    case, grating = random_grating(seed, resonances={"k": k})
    result = pwtiar.resonances(case, accuracy=accuracy)
    found = k0_of(result)
    assert result.converged and result.complete, result.notes
    for k0 in found:
        rough, fine = (grating.resonance(k0, k, order) for order in (20, 40))
        assert abs(k0 - fine) < accuracy * abs(k0) + abs(fine - rough)
    low, high = grating.k0 / 1.09, grating.k0 / 0.91
    for k0 in grating.resonances(k, low, high, depth):
        assert abs(found - k0).min() < 0.02


def test_a_guided_mode_is_a_resonance_at_its_own_k():
    case = pwtiar.load_case("soi-coupler", period=0.25, polarization="TM", search=None)
    k = pwtiar.solve(case, accuracy=1e-7).main.n_eff.real * 0.25 / 1.55
    (mode,) = pwtiar.resonances(
        case.updated({"resonances.k": k, "resonances.wavelength": [1.54, 1.56]})
    ).modes
    assert mode.wavelength == pytest.approx(1.55, rel=2e-6) and mode.q_is_bound


def test_bands_keep_their_identity_through_a_crossing_and_are_drawn():
    """A slab with a period has folded bands, which cross without meeting."""
    window = {"wavelength": [1.45, 2.3], "min_q": 100}
    case = Case(wavelength=1.8, period=1, substrate=1, layers=[Layer(0.4, 2.2)], cover=1, resonances=window)
    result = pwtiar.resonances(case, "k=-0.09:0.09:6", accuracy=1e-4)
    slopes = [np.sign(np.diff([mode.wavelength for mode in branch])).sum() for branch in result.branches]
    assert result.converged and sorted(slopes) == [-5, 5]
    wide = pwtiar.resonances(case, "k=0.3:0.5:2", accuracy=1e-3).plot().axes[0]
    line = next(line for line in wide.lines if line.get_label().startswith("light line"))
    assert abs(line.get_xdata() - np.rint(line.get_xdata())) == pytest.approx(
        abs(1 / line.get_ydata() - np.rint(1 / line.get_ydata()))
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["resonant-filter", "--set", "film=2-0.001j"], "gain = true"),
        (
            [
                "resonant-filter",
                "--set",
                "film=sqrt(4 + 0.01/(0.85**2 - wavelength**2 - 0.001j*wavelength)*0.85**2)",
                "--set",
                "layer.1.gain=true",
            ],
            "pole at the wavelength 0.85",
        ),
        (["resonant-filter", "--set", "layer.1.material=Si"], "1.2"),
        (["resonant-filter", "--set", "resonances.wavelength=[0.9,0.8]"], "no range"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    done = launch.pwtiar("resonances", *arguments)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("shape", [[], ["layer.2.patches=[{y=[-0.1,0.1],index=1.5}]", "width=0.3"]])
def test_a_dark_mode_that_absorbs_has_no_beam(shape):
    """Loss gives the filter's bound state a finite Q, but its symmetry still forbids it to radiate."""
    arguments = [part for text in ("film=2+0.001j", *shape) for part in ("--set", text)]
    modes = launch.solve_json("resonances", "resonant-filter", *arguments)["modes"]
    dark, bright = sorted(modes, key=lambda mode: -mode["q"])
    assert not dark["q_is_bound"] and dark["radiation"] == []
    assert sorted(order["side"] for order in bright["radiation"]) == ["cover", "substrate"]
