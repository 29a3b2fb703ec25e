import numpy as np
import pytest
from scipy.interpolate import BSpline

from lrx.expansion.spline import Spline
from lrx.formula import differentiate, evaluate, parse, variable
from lrx.formula.functions import FUNCTIONS


def derivative(formula, order, x):
    node = parse(formula, ["x"]) if isinstance(formula, str) else formula
    for _ in range(order):
        node = differentiate(node, "x")
    return evaluate(node, {"x": np.asarray(x, dtype=float)})


CALLS = [
    f"{name}({'1 + ' * ('acosh' in name or 'ccosh' in name)}0.9*x)" for name in FUNCTIONS if FUNCTIONS[name][0] == 1
]
OTHERS = ["atan2(x, 1 - x^2)", "x^x", "2^x", "x^2.5", "mod(3*x, 0.7)", "min(x, 1 - x)", "max(x^2, 0.2)"]


@pytest.mark.parametrize("text", [*CALLS, *OTHERS, "where(x < 0.5, x^3, -x)/(1 + x)"])
@pytest.mark.parametrize("order", [1, 2])
def test_against_differences(text, order):
    x, h = np.array([0.21, 0.43, 0.77]), 1e-4
    difference = (derivative(text, order - 1, x + h) - derivative(text, order - 1, x - h)) / (2 * h)
    np.testing.assert_allclose(derivative(text, order, x), difference, rtol=3e-5, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize(
    ("text", "order", "closed_form"),
    [
        ("sin(3*x)", 2, "-9*sin(3*x)"),
        ("gaussian(x)", 2, "(4*x^2 - 2)*exp(-x^2)"),
        ("exp(-x^2/2)", 2, "-mexican_hat(x)"),
        ("tanh(x)", 1, "sech2(x)"),
        ("step(x) + floor(x)", 1, "0"),
        ("x^2", 3, "0"),
        ("x^1", 2, "0"),
        ("sum(x^k, k, 0, 3)", 1, "1 + 2*x + 3*x^2"),
        ("abs(x)^(2 + x^2)", 1, "where(x == 0, 0, abs(x)^(2 + x^2)*(2*x*log(abs(x)) + (2 + x^2)/x))"),
    ],
)
def test_closed_forms_also_at_zero(text, order, closed_form):
    x = np.linspace(-2, 2, 9)
    expected = derivative(closed_form, 0, x)
    np.testing.assert_allclose(derivative(text, order, x), expected, rtol=1e-13, atol=1e-15, equal_nan=False)


def test_the_derivatives_of_sinc_do_not_cancel_near_zero():
    x = np.array([0, 1e-17, -1e-9, 1e-5])
    np.testing.assert_allclose(derivative("sinc(x)", 1, x), -x / 3, rtol=1e-9)
    np.testing.assert_allclose(derivative("sinc(x)", 2, x), -1 / 3, rtol=1e-9)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("periodic", [False, True])
def test_spline_equals_scipys(order, periodic):
    rng = np.random.default_rng(0)
    spline = Spline(-1.0, 2.0, rng.normal(size=9), periodic)
    knots = -1 + 3 * np.arange(-3, spline.intervals + 4) / spline.intervals
    reference = BSpline(knots, np.resize(spline.coefficients, spline.intervals + 3), 3, "periodic")
    x = rng.uniform(-9, 9, 100) if periodic else rng.uniform(-1, 2, 100)
    np.testing.assert_allclose(derivative(spline.of(variable("x")), order, x), reference(x, order), atol=1e-11)


def test_spline_keeps_its_end_values():
    node = Spline(0.0, 1.0, np.arange(7.0)).of(variable("x"))
    np.testing.assert_allclose(derivative(node, 0, [-np.inf, -3, 0, 1, 1e300]), [1, 1, 1, 5, 5])
    assert np.isnan(derivative(node, 0, [np.nan])).all()
