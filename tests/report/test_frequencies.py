"""What a microwave engineer writes and reads: mils, loss tangents, gigahertz, beta, alpha and directivity."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad

import pwtiar
from pwtiar import Case, InputError, Layer, Material, Search
from pwtiar.problems.device.lobes import beams_and_patterns, beams_from_samples, pattern_angles

LIGHT_SPEED = 299_792_458.0


def plates(board, **more):
    """A board between two perfect plates, whose TEM wave has the board's own index."""
    keys = {"unit": "mil", "frequency": "10 GHz", "polarization": "TM", "search": Search((1.2, 1.8))}
    return Case(substrate="PEC", layers=[Layer("0.062 in", board)], cover="PEC", **keys | more)


def test_mils_and_inches_are_lengths():
    case = plates(1.5)
    assert case.real("0.062 in", "length") == 62
    assert case.real("2.54 mm", "length") == 100
    assert case.replace(unit="in").value("wavelength") == pytest.approx(LIGHT_SPEED / 1e10 / 0.0254)


def test_beta_and_alpha_of_a_lossy_board():
    case = plates(Material(permittivity=2.2, loss_tangent="tan_d"), parameters={"tan_d": 0.002})
    assert Case.from_dict(case.to_dict()) == case
    result = pwtiar.solve(case)
    exact = 2 * np.pi * 1e10 / LIGHT_SPEED * np.sqrt(2.2 * (1 + 0.002j))
    entry = result.to_dict()["modes"][0]
    assert (entry["beta"], entry["alpha"]) == pytest.approx((exact.real, exact.imag), rel=1e-5)
    assert entry["radiation_efficiency"] is None
    assert re.search(r"frequency 10 GHz.*beta \(rad/m\).*alpha \(Np/m\).*310\.86.*0\.3108", str(result), re.S)
    swept = str(pwtiar.sweep(case, "frequency=9:11GHz:2", accuracy=1e-3))
    assert "frequency from 9 to 11 GHz" in swept and "frequency (GHz)" in swept and "beta (rad/m)" in swept


@pytest.mark.parametrize(
    "keys, cure",
    [
        ({"index": 1.5, "loss_tangent": 0.01}, "beside a real permittivity"),
        ({"permittivity": "2+0.1j", "loss_tangent": 0.01}, "imaginary part"),
        ({"permittivity": 2, "loss_tangent": -0.01}, "gain = true"),
    ],
)
def test_a_misplaced_loss_tangent_is_refused(keys, cure):
    with pytest.raises(InputError, match=cure):
        plates(Material(**keys))


def test_a_resonance_is_given_in_gigahertz():
    """A slab in air rings where it is half a wavelength thick."""
    slab = Case(unit="mm", frequency="5 GHz", substrate=1, layers=[Layer(3, 10)], cover=1)
    result = pwtiar.resonances(slab)
    assert "frequency (GHz)" in str(result) and f"{LIGHT_SPEED / 60e6:.4f}" in str(result)
    axes = result.plot(kind="spectrum").axes[0]
    assert axes.get_xlabel() == "frequency (GHz)"
    assert axes.lines[0].get_xdata() == pytest.approx([LIGHT_SPEED / 60e6])


def test_the_table_shows_what_an_antenna_absorbs():
    """In a weak grating far from a stop band, absorption hardly changes the alpha that is radiated."""
    case = pwtiar.load_case("strip-antenna").updated({"frequency": "18 GHz", "fill": 0.1})
    lossless = pwtiar.solve(case, accuracy=1e-4)
    lossy = pwtiar.solve(case.updated({"layer.1.loss_tangent": 0.002}), accuracy=1e-4)
    efficiency = lossy.main.radiation_efficiency
    assert efficiency == pytest.approx(lossless.main.alpha / lossy.main.alpha, rel=0.02)
    assert 0.1 < efficiency < 0.99
    assert f"{efficiency:.2%}" in str(lossy) and "100.00" not in str(lossy)
    assert "efficiency" not in str(lossless) and "100.00" in str(lossless)


@pytest.mark.parametrize("phase", [40, 700])
def test_the_lobes_of_an_even_aperture(phase):
    """Its first sidelobe is that of sin(u) / u. A quarter as much power goes into the substrate."""

    def field(angles):
        return np.sinc(phase * (np.sin(angles) - 0.2) / (2 * np.pi))

    fields = {"cover": field, "substrate": lambda angles: field(angles) / 2}
    radiated = 1.25 * quad(lambda angle: field(angle) ** 2, -np.pi / 2, np.pi / 2, limit=2000)[0]
    solution = SimpleNamespace(far_fields=lambda: fields, wavenumber=lambda side: phase)
    samples = {side: one(pattern_angles(phase)) for side, one in fields.items()}
    for beams in (beams_and_patterns(solution, 1.0)[0], beams_from_samples(samples)):
        directivity = 10 * math.log10(2 * np.pi / radiated)
        assert beams["cover"].directivity_dbi == pytest.approx(directivity, abs=0.01)
        assert beams["substrate"].directivity_dbi == pytest.approx(directivity - 6.0206, abs=0.01)
        assert beams["cover"].sidelobe_db == pytest.approx(-13.2615, abs=0.02)


def test_the_directivity_of_a_device_agrees_with_its_radiated_power():
    case = pwtiar.load_case("strip-antenna").updated({"device": {"periods": 20, "guide": {"fill": 0}}})
    device = pwtiar.device(case, accuracy=1e-3)
    peak = 360 * device.patterns["cover"].power_per_deg.max() / device.radiated["cover"]
    directivity = device.to_dict()["beams"]["cover"]["directivity_dbi"]
    assert directivity == pytest.approx(10 * math.log10(peak), abs=0.02)
    assert f"{directivity:.2f} dBi" in str(device)
    [axes] = device.plot(kind="polar").axes
    assert axes.name == "polar" and axes.lines[0].get_ydata().max() == pytest.approx(directivity)
