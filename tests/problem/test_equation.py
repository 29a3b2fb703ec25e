"""Targets that are given by an equation, against closed forms."""

import numpy as np
import pytest

import lrx
from lrx.errors import InputError

POINTS = np.random.default_rng(0).random((200, 2))
T, X = POINTS.T
PULSE = "exp(-50*(x - 0.3)^2)"
START = ({"t": 0}, "u = sin(x)")


def pulse(x):
    return np.exp(-50 * (x - 0.3) ** 2)


def solved(equation, *conditions, **entries):
    target = {"equation": equation, "conditions": [{"at": at, "equation": text} for at, text in conditions]}
    config = {"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"points": 33}, "parameters": {"mu": 0.8}}
    return lrx.fit(config | {"target": target} | entries)


def assert_matches(result, exact):
    assert np.abs(result.predict(POINTS) - exact).max() < 1e-10
    assert result.status == "converged"


@pytest.mark.parametrize("quadrature", [None, {"rule": "gauss", "points": 24}, {"rule": "sobol", "points": 300}])
def test_transport(quadrature):
    result = solved("u_t + mu*u_x = 0", ({"t": 0}, f"u = {PULSE}"), profiles="gaussian", quadrature=quadrature)
    assert_matches(result, pulse(X - 0.8 * T))


@pytest.mark.parametrize(("velocity", "left"), [("0", 0.5), (f"-40*(x - 0.3)*{PULSE}", 0.75)])
def test_wave(velocity, left):
    conditions = ({"t": 0}, f"u = {PULSE}"), ({"t": 0}, f"u_t = {velocity}")
    result = solved("u_tt = mu^2*u_xx", *conditions, profiles={"profile": "gaussian", "count": 2})
    assert_matches(result, left * pulse(X + 0.8 * T) + (1 - left) * pulse(X - 0.8 * T))


def test_helmholtz_recovers_three_directions():
    angles = np.array([0.3, 1.4, 2.5])
    waves = " + ".join(f"cos(10*(cos({a})*x + sin({a})*y) + {a})/{i + 1}" for i, a in enumerate(angles))
    result = solved(
        "u_xx + u_yy + 100*u = 0",
        ("boundary", f"u = {waves}"),
        domain={"x": [0, 1], "y": [0, 1]},
        profiles={"profile": "cos", "count": 3},
    )
    a, b = np.array([ridge.direction for ridge in result.ridges]).T
    np.testing.assert_allclose(np.sort(np.arctan2(b, a) % np.pi), angles, atol=1e-10)
    np.testing.assert_allclose(np.hypot(a, b), 10, atol=1e-10)


def test_neumann_conditions_on_two_faces():
    conditions = ({"t": 0}, "u = cos(pi*x)"), ({"t": 0}, "u_t = 0"), ({"x": [0, 1]}, "u_x = 0")
    result = solved("u_tt − u_xx = 0", *conditions, profiles={"profile": "cos", "count": 2})
    assert_matches(result, np.cos(np.pi * X) * np.cos(np.pi * T))


def test_variable_coefficients_and_a_source():
    equation = "u_t + (1 + x)*u_x + t*u_xt = 2*t + (1 + 3*x)*cos(3*x - 2*t) + 6*t*sin(3*x - 2*t)"
    result = solved(equation, ("boundary", "u = t^2 + sin(3*x - 2*t)"), basis={"polynomial": 2}, profiles="sin")
    assert_matches(result, T**2 + np.sin(3 * X - 2 * T))


def test_an_ordinary_equation_with_a_basis_of_powers():
    conditions = ({"x": 0}, "u = 0"), ({"x": 1}, "u_x + u = 0")
    result = solved("−u_xx = 6·x", *conditions, domain={"x": [0, 1]}, basis=[f"x^{k}" for k in range(4)])
    assert [term.coefficient for term in result.basis] == pytest.approx([0, 2, 0, -1], abs=1e-13)


def test_long_variable_names():
    result = solved(
        "u_x1x1 + u_x10_x10 + u_x1x10 = 0",
        ("boundary", "u = x1^2 - 2*x1*x10"),
        domain={"x1": [0, 1], "x10": [0, 1]},
        basis={"polynomial": 2},
    )
    assert_matches(result, T**2 - 2 * T * X)


def test_the_weighting_of_the_residual():
    """With u = c, the squared error is (c - 1)² / (1 + 2π/2)² + 3 c², whatever multiplies an equation."""
    condition = {"at": {"x": 0}, "equation": "1e-9*u = 0", "weight": 3}
    target = {"equation": "5*(u + u_x) = 5", "conditions": condition}
    result = lrx.fit({"domain": {"x": [0, 2]}, "target": target, "basis": 1})
    share = (1 + np.pi) ** -2
    assert result.basis[0].coefficient == pytest.approx(share / (share + 3))
    assert result.error**2 == pytest.approx(3 * share / (share + 3))


@pytest.mark.parametrize(
    ("equation", "condition", "profile", "message"),
    [
        *(
            (f"u_t + {term} = 0", START, "sin", "not linear")
            for term in ("u*u_x", "sin(u)", "abs(u_x)", "step(u)", "where(u > 0, 1, 2)", "u_x²", "max(u, 0)")
        ),
        ("u_t + u_x = 0", START, "step", "a jump, so it is too rough"),
        ("u_t + u_x = 0", START, "haar", "a jump, so it is too rough"),
        ("u_tt = u_xx", START, "relu", "a kink, so it is too rough"),
        ("u_tt = u_xx", START, "exp(-abs(xi))", "a kink, so it is too rough"),
        ("u_t + u_x = 0", ({"t": 0}, "u = 0"), "sin", "u = 0 satisfies"),
        ("u_t + u_xxx = 0", START, "sin", "order 3"),
        ("u_t + u_y = 0", START, "sin", "u_y is no derivative"),
        ("u_t + u_x", START, "sin", "one = sign"),
        ("x = 1", START, "sin", "does not involve u"),
        ("u_t = 1/x", START, "sin", "not finite at t = 0, x = 0"),
        ("1e308*u_xx = 1", START, "sin", "range of doubles"),
        ("1e-300*u = 1e300", START, "sin", "range of doubles"),
        ("u_t = u_x", ({"t": 2}, "u = 1"), "sin", "outside the domain"),
        ("u_t = u_x", ({"T": 0}, "u = 1"), "sin", "Did you mean 't'"),
        ("u_t = u_x", ({"t": [0] * 5000, "x": [0] * 5000}, "u = 1"), "sin", "25,000,000 places"),
    ],
)
def test_refusals(equation, condition, profile, message):
    with pytest.raises(InputError, match=message):
        solved(equation, condition, profiles=profile)


@pytest.mark.parametrize(
    ("equation", "profile"),
    [("u_t + u_x = 0", "relu"), ("u_tt = u_xx", "relu(xi)^2"), ("u_tt = u_xx", "sinc")],
)
def test_profiles_that_are_smooth_enough(equation, profile):
    initial = profile.replace("xi", "x") if "xi" in profile else f"{profile}(x)"
    ridge = {"profile": profile, "direction": [-1, 1], "offset": 0}
    result = solved(equation, ({"t": 0}, f"u = 2*{initial}"), profiles=ridge)
    assert result.ridges[0].coefficient == pytest.approx(2) and result.error < 1e-14


def test_the_outward_derivative():
    condition = "u_n + 2*u = where(t == 0, 1, where(t == 1, 3, 0))*exp(t - x)"
    sides = [({"x": 0}, "u_n = exp(t)"), ({"x": 1}, "u_n = -exp(t - 1)")]
    assert_matches(solved("u_tt + u_xx = 2*u", ({"t": [0, 1]}, condition), *sides, profiles="exp"), np.exp(T - X))


@pytest.mark.parametrize(
    ("equation", "condition", "words"),
    [
        ("u_t = ((1 + x)*u_x)_x", START, "Multiply out"),
        ("u_t = u_x", ({"x": 0}, "u(t, 0) = u(t, 1)"), "periodic"),
        ("u_t = u_x", ({"x": 0.5}, "u_n = 1"), "outward"),
    ],
)
def test_other_notations_are_explained(equation, condition, words):
    with pytest.raises(InputError, match=words):
        solved(equation, condition, profiles="sin")
