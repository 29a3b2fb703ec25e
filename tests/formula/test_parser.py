import math

import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

from lrx.errors import InputError
from lrx.formula import evaluate, number, parse, parse_profile, with_values
from lrx.formula.functions import FUNCTIONS, PROFILES
from lrx.formula.parser import MAX_DEPTH, MAX_LENGTH

X = np.array([-2.5, -1, -0.3, -0.05, 0, 0.25, 0.5, 0.75, 1, 3])


def values(text, **parameters):
    return evaluate(parse(text, ["x"], parameters), {"x": X})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7), ("2 - 3 - 4", -5), ("8/4/2", 1), ("1/2*4", 2), ("-2^2", -4), ("(-2)^2", 4),
        ("2^3^2", 512), ("2**3**2", 512), ("2^-1*4", 2), ("2*-3", -6), ("--2", 2), ("1 + 1 < 3", 1),
        ("1 < 3 < 2", 0), ("3 > 2 >= 2", 1), ("1 != 2", 1), ("not 1 == 2", 1), ("1 or 0 and 0", 1),
        ("1 < 2 & 3 < 2", 0), ("0 | -5", 1), ("1e-3 + .5 + 2.", 2.501), ("010", 10), ("e", math.e),
        ("2×π − 1", 2 * math.pi - 1), ("3²", 9), ("2²³", 2**23), ("2·10⁻³", 0.002), ("2⁴ ≤ 16", 1),
        ("sum(k^2, k, 1, 10)", 385), ("sum(k, k, 3, 2)", 0), ("sum(sum(j, j, 1, k), k, 0, 3)", 10),
        ("sum(max(k, 0), k, -2, 2)", 3), ("sum(e, e, 1, 2) + e", 3 + math.e), ("where(-2, 1, 1/0)", 1),
    ],
)  # fmt: skip
def test_constant_formulas(text, expected):
    assert number(text) == pytest.approx(expected, rel=1e-15)


SAME_NAME = "abs sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh sign floor ceil"
INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
ONE_ARGUMENT = {
    **{name: getattr(np, name) for name in SAME_NAME.split()},
    **{prefix + name: getattr(np, f"arc{name}") for name in INVERSES for prefix in ("a", "arc")},
    **{name: getattr(scipy.special, name) for name in ("erf", "erfc", "gamma", "j0", "j1")},
    "lambertw": lambda x: np.where(x < -1 / np.e, np.nan, scipy.special.lambertw(x).real),
    "ln": np.log,
    "cot": lambda x: 1 / np.tan(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "coth": lambda x: 1 / np.tanh(x),
    "sech": lambda x: 1 / np.cosh(x),
    "sinc": lambda x: np.sinc(x / np.pi),
    "factorial": lambda x: scipy.special.gamma(x + 1),
    "gaussian": lambda x: np.exp(-(x**2)),
    "sech2": lambda x: np.cosh(x) ** -2,
    "sigmoid": scipy.special.expit,
    "relu": lambda x: x * (x > 0),
    "step": lambda x: 1.0 * (x > 0),
    "haar": lambda x: 1.0 * ((x >= 0) & (x < 0.5)) - ((x >= 0.5) & (x < 1)),
    "mexican_hat": lambda x: (1 - x**2) * np.exp(-(x**2) / 2),
    "morlet": lambda x: np.cos(5 * x) * np.exp(-(x**2) / 2),
}
SEVERAL = {
    "atan2(x, -2)": np.arctan2(X, -2),
    "pow(2, x)": 2**X,
    "voigt(x, 1, 2)": scipy.special.voigt_profile(X, 1, 2),
    "mod(x, 2)": X % 2,
    "min(x, 1, -x)": -np.abs(X),
    "max(x, 0.5)": np.maximum(X, 0.5),
    "where(x > 0, x, 7)": np.where(X > 0, X, 7),
}


def test_every_function_has_a_reference():
    assert {*ONE_ARGUMENT, *(text.split("(")[0] for text in SEVERAL)} == set(FUNCTIONS)


@pytest.mark.parametrize("name", ONE_ARGUMENT)
def test_function_of_one_argument(name):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values(f"{name}(x)"), ONE_ARGUMENT[name](X), rtol=1e-14)


@pytest.mark.parametrize("text", SEVERAL)
def test_function_of_several_arguments(text):
    np.testing.assert_allclose(values(text), SEVERAL[text], rtol=1e-15)


@pytest.mark.parametrize("name", PROFILES)
def test_a_name_is_a_profile_with_finite_tails(name):
    xi = np.array([*X, -1e100, -800, 800, 1e100])
    found = evaluate(parse_profile(name, {}), {"xi": xi})
    np.testing.assert_array_equal(found[: len(X)], values(f"{name}(x)"))
    assert np.isfinite(found).all()


def test_the_greek_letter_alone_is_a_profile():
    np.testing.assert_array_equal(evaluate(parse_profile("ξ", {}), {"xi": X}), X)


def test_a_parameter_may_have_the_name_of_a_function():
    np.testing.assert_array_equal(values("gamma*x + gamma(3) + e", gamma=4, e=1), 4 * X + 3)


def _combined(parts):
    infix = st.tuples(parts, st.sampled_from([" + ", " - ", "*", "/", "**"]), parts).map("".join)
    calls = st.tuples(st.sampled_from(["", "-", "sin", "exp", "tanh", "abs", "sqrt", "log"]), parts)
    return infix | calls.map("{0[0]}({0[1]})".format)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.recursive(st.sampled_from(["x", "a", "b", "-x"]), _combined, max_leaves=12))
def test_random_formulas_mean_what_they_mean_to_numpy(text):
    scope = vars(np) | {"x": X, "a": np.full(len(X), 1.7), "b": np.full(len(X), 0.3)}
    with np.errstate(all="ignore"):
        expected = eval(text, scope)
    found = values(text.replace("**", "^"), a=1.7, b=0.3)
    removed = np.isnan(expected) & (X == 0) & ("/" in text)  # 0/0 may have a limit
    np.testing.assert_allclose(found[~removed], expected[~removed], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "Write products with *"),
        ("x(1 + x)", "An operator is missing"),
        ("sin(x", "close every bracket"),
        ("", "Something is missing"),
        ("sinn(x)", "Did you mean 'sin'?"),
        ("X", "Did you mean 'x'?"),
        ("muu*x", "Did you mean 'mu'?"),
        ("sin + 1", "Write sin(...)"),
        ("sin(x, 1)", "sin got 2 arguments"),
        ("max(x)", "two or more"),
        ("0,5*x", "decimals with a point"),
        ("x!", "factorial"),
        ("x = 1", "Compare with =="),
        ("sum(x)", "no index"),
        ("sum(k, k, 1, x)", "no proper limits"),
        ("sum(k, k, 1, 2.5)", "no proper limits"),
        ("sum(k, k, 1, 2) + k", "Unknown name 'k'"),
        ("sum(typo, k, 1, 0)", "Unknown name 'typo'"),
        pytest.param("x+" * MAX_LENGTH + "x", "longer than", id="long"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "levels of nesting", id="brackets"),
        pytest.param("-" * 5000 + "x", "levels of nesting", id="signs"),
        pytest.param("x^" * 5000 + "x", "levels of nesting", id="powers"),
        ("sum(x, k, 1, 1e18)", "terms"),
        pytest.param(f"sum(sum({'1+' * 5000}1, j, 1, 0), k, 1, 10000)", "terms", id="empty sums"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError) as caught:
        values(text, mu=1)
    assert message in str(caught.value)


def test_formulas_at_the_limits_work():
    np.testing.assert_array_equal(values("abs(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH), np.abs(X))
    np.testing.assert_allclose(values("x+" * 8999 + "x"), 9000 * X, rtol=1e-11)


@pytest.mark.parametrize("text", ["1/0", "log(-1)", "1e999", "9^9^9^9"])
def test_a_number_is_finite(text):
    with pytest.raises(InputError, match="finite"):
        number(text)


@pytest.mark.parametrize(
    "text",
    ["open({!r}, 'w')", "__import__('os').mkdir({!r})", "x.tofile({!r})", "(lambda: open({!r}, 'w'))()"],
)
def test_nothing_is_run_as_python(text, tmp_path):
    with pytest.raises(InputError):
        values(text.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text", ["k^2*x", "x^k - 1e2", "gamma*gamma(x + 4)", "k + sum(k*x, k, 1, 3)", "sum(j*k, j, k, -k)", "k²"]
)
def test_values_written_into_the_text_mean_the_same(text):
    known = {"k": -2.0, "gamma": 0.1, "e2": 5.0}
    np.testing.assert_array_equal(values(with_values(text, known)), values(text, **known))
