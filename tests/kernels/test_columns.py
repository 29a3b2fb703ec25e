"""Compiled formulas against their NumPy evaluation."""

import logging

import numpy as np
import pytest

from lrx.expansion.spline import Spline
from lrx.formula import differentiate, evaluate, parse, variable
from lrx.formula.functions import PROFILES
from lrx.formula.operations import UNARY
from lrx.kernels.columns import PADDING, compile_columns
from lrx.kernels.tape import recorded

LIMITS = np.finfo(float)
EDGES = np.array([0, 5e-324, LIMITS.tiny, LIMITS.max, np.inf, np.nan, 0.5, 1, 2, 3, 1e11, 1e15])
THRESHOLDS = np.array([20, 700, 708, 709, 709.782712893384, 710, 710.4758600739439, 745.1332191019411])
SPECIAL = np.concatenate([sign * part for sign in (1, -1) for part in (EDGES, THRESHOLDS)])
# SciPy's versions of these are less accurate than the C library's, which the kernels call.
SPECIAL_FUNCTIONS = ("erfc", "gamma", "j0", "j1")


def arguments(count=20_000):
    rng = np.random.default_rng(0)
    anything = rng.integers(0, 2**64, count, dtype=np.uint64).view(float)
    return np.concatenate(
        [
            SPECIAL,
            anything[np.isfinite(anything)],
            rng.uniform(-750, 750, count),
            rng.uniform(-4, 4, count),
            rng.uniform(-1, 1, count) * 1e-308,
            rng.choice([-1, 1], count) * 10 ** rng.uniform(-20, 13, count),
            np.round(10 ** rng.uniform(0, 12, count)) * np.pi / 2,
            1 + rng.normal(size=count) * 10 ** rng.uniform(-16, 0, count),
        ]
    )


def compiled(nodes, x, y=1.0, s=0.0):
    fields = np.ones((2, len(x) + -len(x) % PADDING))
    fields[0, : len(x)], fields[1, : len(x)] = x, y
    out = np.empty((len(nodes), fields.shape[1]))
    compile_columns(nodes, ["x", "y"], ["s"]).fill(fields, np.array([s], dtype=float), out)
    return out[:, : len(x)]


def both(text, x, y=1.0, s=0.0):
    node = parse(text, ["x", "y", "s"])
    return compiled([node], x, y, s)[0], evaluate(node, {"x": x, "y": y, "s": np.full(len(x), float(s))})


def ulps(found, expected):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    found, expected = found[finite], expected[finite]
    return np.max(np.abs(found - expected) / np.spacing(np.minimum(np.abs(expected), 1e308)), initial=0)


@pytest.mark.parametrize("name", [name for name in UNARY if name not in SPECIAL_FUNCTIONS])
def test_within_four_ulp_over_all_doubles(name):
    assert ulps(*both(f"{name}(x)", arguments())) <= 4


@pytest.mark.parametrize("name", SPECIAL_FUNCTIONS)
def test_special_functions(name):
    floor = 1e-15 if name in ("j0", "j1") else 0  # these have zeros
    np.testing.assert_allclose(*both(f"{name}(x)", np.linspace(-20.01, 20, 999)), rtol=1e-13, atol=floor)


@pytest.mark.parametrize("gamma", [0, 1e-3, 1, 300])
def test_voigt(gamma):
    found, expected = both("voigt(x, 1, s)", np.sinh(np.linspace(-12, 12, 999)), s=gamma)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-15)


def test_powers_from_underflow_to_overflow():
    x, rng = np.abs(arguments()), np.random.default_rng(1)
    with np.errstate(all="ignore"):
        y = rng.uniform(-750, 712, len(x)) / np.log(x)
    assert ulps(*both("x^y", x, y)) <= 4
    assert ulps(*both("x^y", arguments(), rng.integers(-9, 9, len(x)) * 1.0)) <= 4


@pytest.mark.parametrize("s", [0, 1, 2, 3, 4, 5, -1, -2, -3, -4, 0.5, -2.5, np.inf, np.nan])
def test_powers_with_one_exponent(s):
    assert ulps(*both("x^s", arguments(5000), s=s)) <= 4


@pytest.mark.parametrize(
    "text",
    [
        "x^y",
        "x/y",
        "min(x, y)",
        "max(x, y)",
        "(x < y) + 2*(x <= y) + 4*(x != y)",
        "where(x, y, 7)",
        "atan2(x, y)",
    ],
)
def test_all_pairs_of_special_values(text):
    assert ulps(*both(text, *(axis.ravel() for axis in np.meshgrid(SPECIAL, SPECIAL)))) <= 4


@pytest.mark.parametrize("name", ["sin", "exp", "log", "sinh"])
def test_a_value_does_not_depend_on_its_neighbours(name):
    x = arguments(2000)
    order = np.random.default_rng(2).permutation(len(x))
    np.testing.assert_array_equal(both(f"{name}(x)", x[order])[0], both(f"{name}(x)", x)[0][order])


@pytest.mark.parametrize("name", PROFILES)
def test_named_profiles_with_their_derivatives(name):
    x, node = np.linspace(-6, 6, 97), parse(f"{name}(x)", ["x"])
    nodes = [node, differentiate(node, "x")]
    np.testing.assert_allclose(compiled(nodes, x), [evaluate(n, {"x": x}) for n in nodes], atol=4e-15)


def test_a_jump_puts_each_point_on_numpys_side():
    np.testing.assert_array_equal(*both("floor(x/s) + step(0.1*x - 0.3)", np.arange(2000.0), s=49))


@pytest.mark.parametrize("periodic", [False, True])
def test_spline_tables(periodic):
    x = np.array([*np.linspace(-3, 3, 99), np.nan, np.inf, -np.inf])
    node = Spline(-1.0, 2.0, np.random.default_rng(3).normal(size=11), periodic).of(variable("x"))
    np.testing.assert_allclose(compiled([node], x)[0], evaluate(node, {"x": x}), atol=1e-13)


def test_a_repeated_operation_is_recorded_once():
    tape, _ = recorded([parse("sin(x)*exp(sin(x)) + sin(x)", ["x"])], ["x"], [])
    assert [step.op for step in tape.steps] == ["field", "sin", "exp", "mul", "add"]


def test_changing_a_number_compiles_nothing(caplog):
    def program(a, b):
        return compile_columns([parse(f"{a}*sin({b}*x) + x^{a}", ["x"])], ["x"], [])

    first = program(2.5, 7)
    caplog.clear()
    with caplog.at_level(logging.INFO, "lrx.compile"):
        assert {program(a, b).routine for a, b in [(0, 1), (1, 0), (2, 2), (1e-300, -3)]} == {first.routine}
    assert not caplog.records
