import numpy as np
import pytest
from scipy.optimize import curve_fit

import lrx

RNG = np.random.default_rng(0)
X, NOISE, WEIGHTS = np.linspace(0, 4, 60), 0.02 * RNG.normal(size=60), RNG.uniform(1, 9, 60)
PEAK = 1 + 3 * np.exp(-((2 * X - 3) ** 2)) + NOISE


def fit(values, weights=None, x=X, **entries):
    return lrx.fit({"target": {"value": values, "variables": {"x": x}, "weights": weights}} | entries)


def test_a_straight_line_has_the_textbook_errors():
    result = fit(1 + 2 * X + NOISE, basis=[1, "x"])
    slope = np.sqrt(result.rss / 58 / np.sum((X - X.mean()) ** 2))
    expected = [slope * np.sqrt(np.mean(X**2)), slope]
    assert [term.standard_error for term in result.basis] == pytest.approx(expected, rel=1e-12)


def test_a_weighted_peak_has_the_errors_of_curve_fit():
    def model(x, level, height, a, b):
        return level + height * np.exp(-((a * x + b) ** 2))

    _, covariance = curve_fit(model, X, PEAK, [1, 3, 2, -3], sigma=WEIGHTS**-0.5)
    result = fit(PEAK, WEIGHTS, basis=1, profiles="gaussian")
    errors = result.ridges[0].standard_errors
    found = [result.basis[0].standard_error, errors.coefficient, *errors.direction, errors.offset]
    assert found == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)


def test_a_fixed_number_has_none():
    errors = fit(PEAK, basis=1, profiles={"profile": "gaussian", "direction": 2}).ridges[0].standard_errors
    assert errors.direction == [None] and errors.offset > 0


@pytest.mark.parametrize(
    ("values", "entries", "reason"),
    [
        (PEAK, {"basis": ["x", "2*x"]}, "the coefficient of 2*x is redundant"),
        ((X > 1) + NOISE, {"profiles": "step"}, "has a jump"),
        (PEAK, {"profiles": "learn"}, "learned profile"),
        (PEAK[:2], {"x": X[:2], "basis": [1, "x"]}, "2 samples leave no freedom"),
        (NOISE * 1e200, {"basis": "1e-200*x"}, "beyond the range of doubles"),
    ],
)
def test_reasons_for_none(values, entries, reason):
    result = fit(values, **entries)
    assert reason in result.no_standard_errors
    assert not any(ridge.standard_errors for ridge in result.ridges)
    assert not any(term.standard_error for term in result.basis)


def test_a_number_at_a_bound_counts_as_fixed_for_the_others():
    ranged, fixed = (
        fit(PEAK, basis=1, profiles={"profile": "gaussian", "direction": {"x": a}}) for a in ([1, 1.5], 1.5)
    )
    assert "the x component of ridge 1 is at a bound" in ranged.no_standard_errors
    assert ranged.ridges[0].standard_errors.direction == [None]
    assert ranged.ridges[0].standard_errors.offset == pytest.approx(fixed.ridges[0].standard_errors.offset, rel=1e-5)


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_an_exponential_has_the_errors_of_its_rate_and_of_its_first_value(origin):
    values = np.exp(-X) + NOISE
    _, covariance = curve_fit(lambda x, c, a: c * np.exp(a * x), X, values, [1, -1])
    errors = fit(values, x=X + origin, profiles="exp").ridges[0].standard_errors
    assert [errors.coefficient, *errors.direction] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert errors.offset is None


def test_a_ridge_that_fits_only_noise_is_unused():
    result = fit(PEAK, basis=1, profiles=["gaussian", {"profile": "sin", "direction": {"x": [9, 12]}}])
    assert [ridge.unused for ridge in result.ridges] == [False, True]
