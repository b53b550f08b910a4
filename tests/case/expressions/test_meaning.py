"""Expressions mean what their writer meant, or are refused with the remedy."""

import cmath
import math
import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mpi_tdse.case import Case
from mpi_tdse.case.expressions.operations import ALIASES, FUNCTIONS
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler

GRID = {"x": {"min": -2, "max": 2, "points": 5}, "y": {"min": -1.5, "max": 3, "points": 4}}
x, y = np.meshgrid([-2.0, -1, 0, 1, 2], [-1.5, 0, 1.5, 3], indexing="ij")


def values(text, define=None, t=0.0, **equation):
    case = Case(grid=GRID, define=define, equation={"potential": text, **equation})
    return sampler(case, "potential", slice(None))(t)


MEANINGS = {
    "x^2": x**2,
    "-x^2": -(x**2),
    "2*x^2 + 1": 2 * x**2 + 1,
    "2^3^2": 512,
    "2^-x*3": 3 / 2**x,
    "1/2*x": x / 2,
    "8/4/2": 1,
    "x - y - 1": x - y - 1,
    "007 + 1_000 + .5 + 2. + 1E1": 1019.5,
    "x² + 10⁻¹ × y − 1e−1": x**2 + y / 10 - 0.1,
    "2·π ÷ ħ": 2 * np.pi,
    "np.exp(x) + numpy.cos(y) + math.pi": np.exp(x) + np.cos(y) + np.pi,
    "exp(i*x) + 2i + 3j": np.exp(1j * x) + 5j,
    "x +  # a comment\n y": x + y,
    "x > 0 & y > 0": (x > 0) & (y > 0),
    "(x > 0) & (y > 0) | (x < -1)": (x > 0) & (y > 0) | (x < -1),
    "x ≥ 0 && y ≠ 0 || x == -2": (x >= 0) & (y != 0) | (x == -2),
    "not x > 0 and y > 0": (x <= 0) & (y > 0),
    "~(x > 0) * (y > 0)": (x <= 0) & (y > 0),
    "(x > 0) * (y > 0) or x < -1": (x > 0) & (y > 0) | (x < -1),
    "-2 < x <= 1": (x > -2) & (x <= 1),
    "-1 < x - 1 < 1": x == 1,
    "-(x > 0)": np.where(x > 0, -1, 0),
    "(x > 0) + (y > 0) - (x > 1)": 1.0 * (x > 0) + (y > 0) - (x > 1),
    "max(1,5)": 5,
    "min(x, y, 0.5)": np.minimum(np.minimum(x, y), 0.5),
    "heaviside(x)": (np.sign(x) + 1) / 2,
    "heaviside(x-1,0.5)": (np.sign(x - 1) + 1) / 2,
    "x % 2 + y // 2": x % 2 + y // 2,
    "where(x > 0, sqrt(x), 0)": np.sqrt(np.maximum(x, 0)),
    "where(x == 0, 1, sin(x)/x)": np.sinc(x / np.pi),
    "sqrt(x + 0j)": np.emath.sqrt(x),
    "sqrt(-(4 + 0j))": 2j,
    "1/(1 + exp(-1000*x))": (np.sign(x) + 1) / 2,
    "0.5j/cosh(1000*x)": 0.5j * (x == 0),
    "2/(1 + exp(1000*x + 1j))": np.where(x == 0, 2 / (1 + np.exp(1j)), 2.0 * (x < 0)),
    "1/9^9^9": 0,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", MEANINGS)
def test_meaning(text):
    np.testing.assert_allclose(values(text), MEANINGS[text] + 0 * x, rtol=1e-14, atol=1e-15)


REMEDIES = {
    "2x": "2*x",
    "1/2x": "1/(2*x)",
    "2(x + 1)": "product with *",
    "(x)(y)": "product with *",
    "x(y + 1)": "x*(…)",
    "xy": "x*y",
    "sin x": "argument in brackets",
    "sin^2(x)": "product with *",
    "sin*x": "sin(…)",
    "5 nm": "no units",
    "1 000": "without spaces",
    "1d-3": "exponents with e",
    "1,5": "1.5, not 1,5",
    "exp(-0,5*x)": "1.5, not 1,5",
    "max(x, 1,5)": "1.5, not 1,5",
    "where(x > 0, 1,5, 0)": "1.5, not 1,5",
    "oscillator(x, t, omega=1,5)": "1.5, not 1,5",
    "oscillator(x, 0,5)": "1.5, not 1,5",
    "heaviside(x - 0,5)": "1.5, not 1,5",
    "max(x)": "point by point",
    "e^x": "exp(…)",
    "-e^2/x": "give e a value",
    "I*x": "imaginary unit",
    "|x|": "abs(…)",
    "V = x": "right-hand side",
    "1 if x > 0 else 0": "where(",
    "exp[x]": "round brackets",
    "exp(x": "')' is missing",
    "": "empty",
    "z": "no z axis",
    "psi": "equation.interaction",
    "hbr": "Did you mean 'hbar'?",
    "sqr(x)": "Did you mean 'sqrt'?",
    "Exp(x)": "Did you mean 'exp'?",
    "oscillator(x, t, centre=1)": "Did you mean 'center'?",
    "oscillator(x, t, n=1.5)": "whole number",
    "oscillator(x, t, n=x)": "whole number",
    "free_packet(x, t, alpha=-1)": "positive",
    "x > 0 * y > 0": "'and' or 'or'",
    "x > 0 + y < 1": "'and' or 'or'",
    "5 * (x > 0) & (y > 0)": "whole condition in brackets",
    "(x > 0) ^ (y > 0)": "!=",
    "exp(1j*x) > 0": "real(…)",
    "sqrt(-1)": "add 0j",
    "(-8)^(1/3)": "add 0j",
    "sqrt(x)": "NaN at x = -2, y = -1.5",
    "1/hypot(x, y - 1.5)": "infinite at x = 0, y = 1.5",
    "v.npy": "{ file = 'v.npy' }",
    "9**9**9": "inf everywhere",
    "1e999": "too large",
    "9" * 5000: "too large",
    "x+" * 5000 + "x": "limit is 10,000",
    "(" * 101 + "x" + ")" * 101: "nests more than 100",
    "-" * 5000 + "x": "nests more than 100",
    "x^" * 3000 + "x": "nests more than 100",
    "oscillator(x, t, n=1e9)": "0 to 500",
    "+".join(f"oscillator(x, t, n={n})" for n in range(400, 500)): "20,000 operations",
    "x.real": "listed functions",
    "open('v.txt').read()": "Expressions hold",
    "eval(1)": "no function 'eval'",
    "(lambda: 1)()": "Expressions hold",
}


@pytest.mark.parametrize("text", REMEDIES, ids=lambda text: text[:30])
def test_remedy(text):
    with pytest.raises(InputError, match=re.escape(REMEDIES[text])) as refusal:
        values(text)
    assert str(refusal.value).startswith("equation.potential: ")
    assert len(str(refusal.value)) < 600


def test_the_limits_themselves_are_allowed():
    assert (values("abs(" * 100 + "x" + ")" * 100) == abs(x)).all()
    assert (values("x+" * 4999 + "x") == 5000 * x).all()


ORACLES = {
    **{name: getattr(math, name) for name in ("floor", "ceil", "trunc", "cbrt", "erf", "erfc")},
    **{name: getattr(math, name) for name in ("log2", "log1p", "expm1", "radians", "degrees")},
    **{name: getattr(cmath, name) for name in ("exp", "sqrt", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(cmath, name) for name in ("sinh", "cosh", "tanh", "asin", "acos", "atan")},
    **{name: getattr(cmath, name) for name in ("asinh", "atanh")},
    "sech": lambda a: 1 / math.cosh(a),
    "sinc": lambda a: math.sin(math.pi * a) / (math.pi * a),
    "ln": math.log,
}


@pytest.mark.parametrize("name", ORACLES)
def test_functions_against_the_standard_library(name):
    expected = np.vectorize(ORACLES[name])(0.5 + x / 7)
    np.testing.assert_allclose(values(f"{name}(0.5 + x/7)"), expected, rtol=1e-14)


@pytest.mark.parametrize("name", [*FUNCTIONS, *ALIASES])
def test_a_function_of_constants_is_that_of_variables(name):
    arity = FUNCTIONS[ALIASES.get(name, name)].arity
    form = "{} > 1" if name.startswith("logical") else "{} + 1" if "cosh" in name else "{}"
    order = ["3"] * name.endswith(("hermite", "legendre", "laguerre", "_jn", "_yn"))
    places = range(len(order), arity)
    first, second = (
        values(f"{name}({', '.join([*order, *(form.format(f'{a}/{n + 2}') for n in places)])})")
        for a in ("1", "(0*x + 1)")
    )
    np.testing.assert_allclose(first, second, rtol=1e-15)


def test_definitions_come_in_any_order_and_may_shadow_what_is_free():
    define = {"V": "lambda * µ * abs(z)^2", "z": "x + i*y", "lambda": "2*e", "e": 1.5, "μ": "mass"}
    np.testing.assert_allclose(values("V", define, mass="e + hbar", hbar=2), 10.5 * (x * x + y * y))


def test_definitions_that_double_at_every_level_cost_one_operation_each():
    define = {"a0": "x + t"} | {f"a{n}": f"a{n - 1} + a{n - 1}" for n in range(1, 1000)}
    assert (values("a999", define, t=1.0) == 2.0**999 * (x + 1)).all()


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ({"a": "b", "b": "c", "c": "a"}, "needs"),
        ({"a": "a + 1"}, "define.a: it is defined by itself"),
        ({"x": 1}, "define.x: x already has a meaning"),
        ({"i": 1}, "define.i: i already has a meaning"),
        ({"mass": 2}, "set mass in [equation]"),
        ({"v-0": 1}, "define.v-0: a name is"),
        ({"x²": 1}, "a name is"),
        ({"unused": "2x"}, "define.unused: unexpected 'x'"),
        ({"a": [1, 2]}, "neither a number nor an expression"),
        ({"a": True}, "neither a number nor an expression"),
        ({"a": 10**400}, "too large"),
        ({f"a{n}": n for n in range(1001)}, "limit is 1000"),
    ],
)
def test_bad_definitions(define, message):
    with pytest.raises(InputError, match=re.escape(message)):
        values("0", define)


def _longer(formulas):
    return st.one_of(
        st.builds(
            "{} {} {}".format, formulas, st.sampled_from(["+", "-", "*", "/", "^"]), formulas
        ),
        st.builds(str.format, st.sampled_from(["-{}", "({})", "sin({})", "abs({})"]), formulas),
    )


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "t", "2.0", "0.5", "3.0"]), _longer, max_leaves=8
)


@given(FORMULAS)
def test_arithmetic_agrees_with_python(text):
    def python(shift):
        names = {"x": x + 2.3 + shift, "y": y + 1.6 + shift, "t": np.float64(0.7 + shift)}
        with np.errstate(all="ignore"):
            return eval(text.replace("^", "**"), {"sin": np.sin, **names}) + 0 * x

    try:
        expected, nearby = python(0), python(1e-13)
    except ArithmeticError:
        assume(False)
    assume(expected.dtype.kind == "f" and np.isfinite(expected).all())
    assume(np.allclose(expected, nearby, rtol=1e-10, atol=1e-10))
    shifted = re.sub(r"[xy]", lambda name: name[0].upper(), text)
    found = values(shifted, {"X": "x + 2.3", "Y": "y + 1.6"}, t=0.7)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


WORDS = [*"xyti12.,()+-*/^<>=&|~%#²− ", "==", "1j", "1e308", "not ", "n=", "where(", "max(", "log("]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.sampled_from([*WORDS, "oscillator(x,t"]), max_size=9).map("".join) | st.text())
def test_any_text_gives_finite_values_or_a_refusal(text):
    try:
        found = values(text)
    except InputError as refusal:
        assert str(refusal).startswith("equation.potential: ")
    else:
        assert found.shape == x.shape
        assert np.isfinite(found).all()
