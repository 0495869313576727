"""Series arithmetic against Cauchy integrals, and the search for cuts and poles."""

import numpy as np
import pytest
from pwtiar.nep.split.disc import Disc, padded, tile

from pwtiar import InputError
from pwtiar.expression import FUNCTIONS, parse
from pwtiar.nep.split.formulas import Formulas

NOT_ANALYTIC = ["abs(x)", "real(x)", "imag(x)", "min(x, 1)", "max(1, x)", "atan2(x, 1)"]
ANALYTIC = [name for name in FUNCTIONS if not any(text.startswith(f"{name}(") for text in NOT_ANALYTIC)]
SCALAR = {**FUNCTIONS, "radians": lambda x: x * np.pi / 180, "degrees": lambda x: x * 180 / np.pi}
TEXTS = [f"{name}(x + 0.1*x**2)" for name in ANALYTIC]
TEXTS += ["x**-3", "x**2.5", "x**(1+2j)", "2**x", "x**x", "(1 - x)/(x**2 + 9)", "x**0", "-x**7 + abs(-2)"]


@pytest.mark.parametrize("point", [0.5 + 0.6j, -1.3 - 0.5j, -0.6 + 1.4j])
@pytest.mark.parametrize("text", TEXTS)
def test_coefficients_agree_with_a_cauchy_integral(text, point):
    formulas, circle = Formulas([text]), point + 0.2 * np.exp(2j * np.pi * np.arange(128) / 128)
    values = np.array([parse(text).evaluate({"x": complex(x)}, SCALAR) for x in circle])
    truth = np.fft.fft(values, norm="forward")[:21]
    assert abs(formulas.series(point, 0.2, 20)[:, 0] - truth).max() < 1e-13 * abs(values).max()
    value, slope = formulas(np.array([point]))
    assert abs(value[0, 0] - truth[0]) + abs(0.2 * slope[0, 0] - truth[1]) < 1e-13 * abs(values).max()


def test_a_polynomial_ends_in_exact_zeros_also_about_its_own_root():
    assert Formulas(["x**3 - 2*x"]).series(0, 2, 6)[:, 0].tolist() == [0, -4, 0, 8, 0, 0, 0]


def test_300_coefficients_stay_accurate():
    series = Formulas(["1/(1 - x)", "log(1 - x)"]).series(0, 0.99, 300)[1:]
    orders = np.arange(1, 301)
    assert np.allclose(series, np.column_stack([0.99**orders, -(0.99**orders) / orders]), 1e-11, 0)


@pytest.mark.parametrize("text", NOT_ANALYTIC)
def test_what_is_not_analytic_is_refused_by_name(text):
    with pytest.raises(InputError, match=f"term 2: {text.partition('(')[0]} is not analytic"):
        Formulas(["x", text])


@pytest.mark.parametrize(
    ("text", "center", "clearance", "cause"),
    [
        ("sqrt(x)", 3 + 4j, 5, "cut of its sqrt"),
        ("log(x)", -7 + 1j, 1, "cut of its log"),
        ("(x**2 + 4)**1.5", 0, 2, "cut of its fractional power"),
        ("sqrt(exp(x))", 0, np.pi, "cut of its sqrt"),
        ("x**x", 2, 2, "cut of its log"),
        ("asin(x)", 0, 1, "cut of its asin"),
        ("acosh(x)", 3, 2, "cut of its acosh"),
        ("atan(x)", 2 + 3j, 2, "cut of its atan"),
        ("exp(1/(x - 2))", 0, 2, "pole at x = 2|overflows"),
        ("1/(x**2 + 1)**2", 0.5j, 0.5, r"pole at x = 0\+1j"),
        ("1e-30/(exp(x) - 2)", 0, np.log(2), "pole at x = 0.693147"),
        ("tan(3*x)", 0.1, np.pi / 6 - 0.1, "pole at x = 0.523599"),
        ("tanh(x)", 1j, np.pi / 2 - 1, r"pole at x = 0\+1.5708j"),
    ],
)
def test_a_disc_is_refused_just_when_it_meets_a_singularity(text, center, clearance, cause):
    formulas, inside = Formulas(["1", text]), Disc(center, 0.99 * clearance)
    with pytest.raises(InputError, match=f"term 2, .*({cause})"):
        padded(formulas, Disc(center, 1.01 * clearance))
    boxes = tile(formulas, padded(formulas, inside))
    points = center + np.outer(np.linspace(0, inside.radius, 20), np.exp(1j * np.arange(100))).ravel()
    assert np.min([box.distance(points) for box in boxes], axis=0).max() < 1e-12
