"""Bases, kinds of target, and the coefficients for given directions."""

import json

import numpy as np
import pytest

import lrx
from lrx.errors import ComputationError, InputError
from lrx.problem.quadrature import Rule

SQUARE = {"domain": {"t": [0, 1], "x": [0, 2]}, "quadrature": {"points": 17}}
POINTS, WEIGHTS = Rule("trapezoid", (17, 17)).on(np.array([[0.0, 0.0], [1.0, 2.0]]))
T, X = POINTS.T


def fit(target, **entries):
    return lrx.fit(SQUARE | {"target": target} | entries)


def coefficients(terms):
    return [term.coefficient for term in terms]


def fixed(profile, t, x):
    return {"profile": profile, "direction": [t, x], "offset": 0}


def test_a_basis_alone_gives_the_l2_projection():
    result = fit("x^2", basis=[1, "x"], quadrature={"rule": "gauss", "points": 3})
    assert coefficients(result.basis) == pytest.approx([-2 / 3, 2], rel=1e-14)
    assert result.error == pytest.approx(np.sqrt(8 / 45), rel=1e-14)
    assert result.relative_error == pytest.approx(1 / 6, rel=1e-14)
    assert (result.status, result.ridges) == ("converged", [])


def test_a_dependent_basis():
    result = fit("1 + 3*x", basis=[1, "x", "2*x", 0, "x + 1", "sin(t)^2 + cos(t)^2"])
    assert result.relative_error < 1e-15
    assert np.abs(coefficients(result.basis)).max() < 3


def test_an_ill_conditioned_basis():
    assert fit("exp(x)", basis=[f"x^{k}" for k in range(16)]).relative_error < 1e-13


def test_functions_of_very_different_size():
    result = fit("1 + x + t", basis=["1e-200", "1e200*x", "t"])
    assert coefficients(result.basis) == pytest.approx([1e200, 1e-200, 1], rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("target", "entries"),
    [
        ("x", {"basis": ["1e-320*x"]}),
        ("1e200*x", {"basis": ["1e-200*x"]}),
        ("1e200*x", {"profiles": fixed("1e-200*xi", 0, 1)}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_coefficient_overflows(target, entries):
    result = fit(target, **entries)
    json.dumps(result.model_dump(), allow_nan=False)
    assert result.relative_error == 1


def test_a_negligible_function_spoils_no_other():
    assert coefficients(fit("2*t", basis=["1e-320*x", "t"]).basis) == pytest.approx([0, 2])


def test_polynomials_by_total_degree():
    result = fit("1 - 2*t*x + 3*x^2", basis={"polynomial": 2})
    assert [term.function for term in result.basis] == ["1", "t", "x", "t^2", "t*x", "x^2"]
    assert coefficients(result.basis) == pytest.approx([1, 0, 0, 0, -2, 3], abs=1e-13)


@pytest.mark.parametrize("low", [2000, -1e6])
def test_polynomials_far_from_the_origin(low):
    result = lrx.fit({"domain": {"x": [low, low + 1]}, "target": f"(x - {low})^6", "basis": {"polynomial": 6}})
    assert result.relative_error < 1e-14


def test_snapshots_follow_derived_parameters():
    parameters = {"mu": 2, "speed": "2*mu"}
    result = fit("sin(mu*x + speed*t)", parameters=parameters, basis=[1, {"snapshots": {"mu": [-1, 2, 3]}}])
    assert result.basis[1].function == "sin((-1)*x + (-2)*t)"
    assert coefficients(result.basis) == pytest.approx([0, 0, 1, 0], abs=1e-14)


@pytest.mark.parametrize(
    "target",
    [
        lambda t, x: 2 * t + x,
        lambda x, t: 2 * t + x,
        lambda a, b: 2 * a + b,
        lambda points: points @ [2, 1],
        lambda t, x, mu: mu * t + x,
        2 * T + X,
        (2 * T + X).reshape(17, 17).astype(np.float32),
    ],
)
def test_callables_and_arrays(target):
    assert coefficients(fit(target, parameters={"mu": 2}, basis=["t", "x"]).basis) == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (np.ones(5), "shape"),
        (lambda t, x: 1j * t, "complex"),
        (lambda a, b, c: a, "takes"),
        (T * np.nan, "nan at"),
    ],
)
def test_bad_targets(target, message):
    with pytest.raises(InputError, match=message):
        fit(target, basis=1)


def test_a_weight_counts_like_repeated_samples():
    x, y, weights = np.arange(5.0), np.array([1, 3, 2, 7, 100.0]), np.array([1, 2, 3, 1, 0])
    weighted, repeated = (
        lrx.fit({"target": target, "basis": {"polynomial": 1}})
        for target in ({"points": x, "values": y, "weights": weights}, (x.repeat(weights), y.repeat(weights)))
    )
    assert coefficients(weighted.basis) == pytest.approx(coefficients(repeated.basis))
    rss = weights @ (y - weighted.predict(x)) ** 2
    assert (weighted.rss, weighted.error) == pytest.approx((rss, np.sqrt(rss / 7)))


def test_weights_of_the_wrong_length():
    with pytest.raises(InputError, match="weights"):
        lrx.fit({"target": {"points": T, "values": X, "weights": T[1:]}, "basis": 1})


@pytest.mark.parametrize("extra", ["0", "1e-9*t*x", "t*x"])
def test_the_error_is_that_of_the_prediction(extra):
    def target(t, x):
        return 1 + t + np.sin(3 * x - t) + {"0": 0, "1e-9*t*x": 1e-9, "t*x": 1}[extra] * t * x

    result = fit(target, basis=[1, "t"], profiles="sin")
    residual = target(T, X) - result.predict(POINTS)
    assert result.error == pytest.approx(np.sqrt(WEIGHTS @ residual**2), rel=1e-12, abs=0)


def test_ridges_that_add_nothing_are_unused():
    profiles = [
        fixed("sin", 1, 2),
        fixed("sin", -1, -2),
        fixed("relu", -1, -1),
        fixed("xi", 0, 3),
        fixed("cos", 5, 1),
    ]
    result = fit("x + 2*sin(t + 2*x)", basis="x", profiles=profiles)
    assert [ridge.unused for ridge in result.ridges] == [False, True, True, True, True]
    assert coefficients(result.ridges) == pytest.approx([2, 0, 0, 0, 0], abs=1e-15)
    assert result.relative_error < 1e-15


def test_a_target_of_zero():
    result = fit(0, profiles="sin")
    assert (result.error, result.relative_error, result.status) == (0, 0, "converged")


def test_a_profile_that_is_not_finite_is_blamed():
    with pytest.raises(ComputationError, match=r"profile log\(xi\) is not finite at t = 0, x = 0"):
        fit("x", profiles=fixed("log(xi)", 1, 1))
