import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from pwtiar.errors import InputError
from pwtiar.expression import parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2/pi", 2 / math.pi),
        (" 1 +\n 2 ", 3),
        ("1 + 2^3 * 2", 17),
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1", 0.5),
        ("3.4+0.002j", 3.4 + 0.002j),
        ("3.4+2e-3i", 3.4 + 0.002j),
        ("1e3 + 1.E-1 + .5", 1000.6),
        ("−2 × π", -2 * math.pi),
        ("x1² + x1", 12),
        ("tan(radians(45)) + max(x1, 2) + abs(3+4j)", 9),
        ("sqrt(-1)", 1j),
        ("sqrt(-(1+0j))", 1j),
        ("sqrt(1j*1j*4)", 2j),
        ("sqrt(below)", 2j),
        ("(-8)**0.5", math.sqrt(8) * 1j),
        ("log(-1)", math.pi * 1j),
    ],
)
def test_values(text, expected):
    assert parse(text).evaluate({"x1": 3, "below": complex(-4, -0.0)}) == pytest.approx(expected, abs=1e-13)


def test_names_are_the_variables_alone():
    assert parse("a*sin(pi*b) + a").names == {"a", "b"}


def test_arrays_take_the_upper_side_too():
    for text in ("sqrt(-x)", "(-x)**0.5"):
        values = parse(text).evaluate({"x": np.array([4 + 0j, -9])}, {"sqrt": np.sqrt})
        assert values == pytest.approx([2j, 3])
    assert parse("x**0.5").evaluate({"x": np.array([-4.0, 9])}) == pytest.approx([2j, 3])


def test_other_operands_and_functions():
    result = parse("1 - twice(x)^2 / 2").evaluate({"x": Polynomial([1, 1])}, {"twice": lambda p: 2 * p})
    assert result.coef == pytest.approx([-1, -4, -2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("fill.real", "not arithmetic"),
        ("[1][0]", "not arithmetic"),
        ("1 if fill else 2", "not arithmetic"),
        ("True", "not arithmetic"),
        ("5 // 2", "not arithmetic"),
        ("1 # + 2", "not arithmetic"),
        ("sqrt(*fill)", "not arithmetic"),
        ("1\0", "not arithmetic"),
        ("", "empty"),
        ("9**9**9**9", "too large"),
        ("1e308*10", "too large"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("exp(1000)", "too large"),
        ("1+" * 1500 + "1", "longer than 2000"),
        ("-" * 1900 + "1", "nested"),
        ("1/(fill - 0.5)", "divides by zero"),
        ("log(0)", "argument"),
        ("max(1j, 2)", "argument"),
        ("sqrt(fill, 2)", "one argument"),
        ("1,55", "decimal comma; write 1.55"),
        ("0,05*fill", "decimal comma"),
        ("sqrt(2,25)", "decimal comma"),
        ("220 nm", "without a unit"),
        ("50%", "fraction"),
        ("2pi", r"needs a \*"),
        ("(1 + 2", "parentheses"),
        ("1/lambda", "wavelength"),
        ("fil", "did you mean 'fill'"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("ln(2)", "did you mean 'log'"),
        ("2*i", "1j"),
        ("NaN", "finite"),
    ],
    ids=lambda value: value[:20].replace("\0", ""),
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text).evaluate({"fill": 0.5})


PIECES = [*"0129.ej+-*/^(), x", "**", "sqrt(", "log(", "max(", "pi", "if", "1e308"]


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    try:
        value = parse(text).evaluate({"x": -2})
    except InputError:
        return
    assert cmath.isfinite(value)
