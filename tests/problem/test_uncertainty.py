import numpy as np
import pytest
from scipy.optimize import curve_fit

import lrx
from lrx.cli.summary import summary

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


def formula(text, unknowns, **entries):
    return {"unknowns": list(unknowns), "basis": {"function": text, "coefficient": 1}} | entries


def test_named_unknowns_have_the_covariance_of_curve_fit_and_pass_it_on():
    best, covariance = curve_fit(lambda x, c, a, m, w: c + a * np.exp(-(((x - m) / w) ** 2)), X, PEAK, [1, 3, 1.5, 0.5])
    result = fit(PEAK, **formula("c + a*gaussian((x - m)/w)", "camw", derived={"area": "a*w*sqrt(pi)"}))
    assert result.covariance.names == [*"camw", "area"]
    scales = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert np.array(result.covariance.matrix)[:4, :4] / scales == pytest.approx(covariance / scales, abs=1e-4)
    gradient = np.sqrt(np.pi) * np.array([0, best[3], 0, best[1]])
    area = result.derived["area"]
    assert area.value == pytest.approx(best[1] * best[3] * np.sqrt(np.pi))
    assert area.standard_error == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-4)


def test_an_undetermined_unknown_is_named_and_leaves_the_others_their_errors():
    values = 3 * np.exp(-X) + NOISE
    sound = fit(values, **formula("a*exp(-k*x)", "ak")).unknowns
    result = fit(values, **formula("a*b*exp(-k*x)", "abk", derived={"product": "a*b"}))
    errors = {name: own.standard_error for name, own in (result.unknowns | result.derived).items()}
    assert errors == pytest.approx(
        {"a": None, "b": None, "k": sound["k"].standard_error, "product": sound["a"].standard_error}
    )
    assert "do not determine a and b" in result.notes[0]


def test_a_formula_with_its_own_scale_is_told_to_fix_its_coefficient():
    result = fit(3 * np.exp(-X) + NOISE, unknowns=["a", "k"], basis="a*exp(-k*x)")
    assert (result.basis[0].coefficient, result.unknowns["a"].value) == pytest.approx((1, 3), rel=0.01)
    assert "`coefficient: 1`" in result.notes[0]


def test_the_place_of_a_jump_has_none():
    result = fit(2.0 * (X > 1) + NOISE, **formula("a*step(x - c)", "ac"))
    assert "c moves a jump" in result.no_standard_errors and result.unknowns["a"].standard_error > 0
    assert result.unknowns["c"].value == pytest.approx(1, abs=0.07)


def test_the_summary_names_correlations_near_one():
    text = summary(fit(X + NOISE, x=X + 50, **formula("a + b*x", "ab")))
    assert "Correlations near 1: a and b (-0.9997)" in text
    assert "Correlations" not in summary(fit(X + NOISE, x=X - 2, **formula("a + b*x", "ab")))
