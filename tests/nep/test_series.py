"""Taylor coefficients from Cauchy integrals, and the search for cuts and poles."""

import numpy as np
import pytest
from scipy.special import binom, factorial

from pwtiar import InputError
from pwtiar.expression import FUNCTIONS, parse
from pwtiar.nep.box import disc
from pwtiar.nep.contour import NO_POINTS
from pwtiar.nep.series import cauchy_series
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.region import Region, padding

NOT_ANALYTIC = ["abs(x)", "real(x)", "imag(x)", "min(x, 1)", "max(1, x)", "atan2(x, 1)"]
ANALYTIC = [name for name in FUNCTIONS if not any(text.startswith(f"{name}(") for text in NOT_ANALYTIC)]
SCALAR = {**FUNCTIONS, "radians": lambda x: x * np.pi / 180, "degrees": lambda x: x * 180 / np.pi}
TEXTS = [f"{name}(x + 0.1*x**2)" for name in ANALYTIC]
TEXTS += ["x**-3", "x**2.5", "x**(1+2j)", "2**x", "x**x", "(1 - x)/(x**2 + 9)", "x**0", "-x**7 + abs(-2)"]


@pytest.mark.parametrize("text", TEXTS)
def test_arrays_give_what_single_numbers_give(text):
    points = np.array([0.5 + 0.6j, -1.3 - 0.5j, -0.6 + 1.4j])
    truth = [parse(text).evaluate({"x": x}, SCALAR) for x in points.tolist()]
    assert Formulas([text])(points)[:, 0] == pytest.approx(truth, rel=1e-13)


def test_coefficients_match_the_closed_forms():
    table, radius = cauchy_series(Formulas(["exp(2*x)", "sqrt(1 + x)"]), 0, 30, 0.5, NO_POINTS)
    orders = np.arange(31)
    truth = np.column_stack([2.0**orders / factorial(orders), binom(0.5, orders)]) * radius ** orders[:, None]
    assert radius == 0.5 and abs(table - truth).max() < 1e-14


def test_a_polynomial_ends_in_exact_zeros_also_about_its_own_root():
    table, _ = cauchy_series(Formulas(["x**3 - 2*x"]), 0, 6, 2, NO_POINTS)
    assert table[:, 0] == pytest.approx([0, -4, 0, 8, 0, 0, 0], rel=1e-14, abs=0)


def test_the_circle_shrinks_to_keep_a_singularity_out():
    table, radius = cauchy_series(Formulas(["1/(1 - x)", "log(1 - x)"]), 0, 300, 5, NO_POINTS)
    orders = np.arange(1, 301)
    truth = np.column_stack([radius**orders, -(radius**orders) / orders])
    assert 0.7 < radius < 1 and abs(table[1:] - truth).max() < 1e-11


@pytest.mark.parametrize("text", NOT_ANALYTIC)
def test_what_is_not_analytic_is_refused_by_name(text):
    with pytest.raises(InputError, match=f"term 2: {text.partition('(')[0]} is not analytic"):
        Formulas(["x", text])


@pytest.mark.parametrize(
    ("text", "center", "clearance"),
    [
        ("sqrt(x)", 3 + 4j, 5),
        ("log(x)", -7 + 1j, 1),
        ("(x**2 + 4)**1.5", 0, 2),
        ("sqrt(exp(x))", 0, np.pi),
        ("x**x", 2, 2),
        ("asin(x)", 0, 1),
        ("acosh(x)", 3, 2),
        ("atan(x)", 2 + 3j, 2),
        ("exp(1/(x - 2))", 0, 2),
        ("hankel1(0, x)", 2, 2),
    ],
)
def test_a_disc_is_refused_just_when_it_meets_a_cut_or_an_essential_singularity(text, center, clearance):
    formulas = Formulas(["1", text])
    with pytest.raises(InputError, match="term 2, .*take a radius below"):
        padding(formulas, Region(center, 1.01 * clearance))
    assert not padding(formulas, Region(center, 0.99 * clearance))[1].size


@pytest.mark.parametrize(
    ("text", "poles"),
    [
        ("1/(x**2 + 1)**2", [1j, 1j, -1j, -1j]),
        ("1e-30/(exp(x) - 2)", [np.log(2)]),
        ("tan(3*x)", np.pi / 6 * np.array([-3, -1, 1, 3])),
        ("tanh(x)", [0.5j * np.pi, -0.5j * np.pi]),
        ("sin(x)/x", []),
        ("cosh(7*sqrt(x))", []),
        ("sinh(sqrt(x + 1))/sqrt(x + 1)", []),
    ],
)
def test_poles_are_found_with_their_orders_and_what_cancels_is_not(text, poles):
    found = Formulas([text]).poles(disc(0.01, 2))
    assert np.sort_complex(found.round(6)) == pytest.approx(np.sort_complex(np.round(poles, 6)), abs=2e-6)


@pytest.mark.parametrize("center", [100, 3e7j, 0.1 + 0.3j])
def test_rounding_in_a_tiny_disc_is_no_pole(center):
    assert not Formulas(["-x", "x**0", "exp(-x/1e7) - x"]).poles(disc(center, 1e-9 * abs(center))).size
