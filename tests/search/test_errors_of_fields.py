"""Standard errors where there are several fields."""

import numpy as np
import pytest

import lrx

X = np.linspace(0, 3, 400)
NOISE = np.random.default_rng(0).normal(size=(2, 400))


def fit(fields, **keys):
    return lrx.fit({"target": {"fields": fields, "variables": {"x": X}}, **keys})


def test_each_field_has_the_errors_of_its_own_line():
    fields = {"quiet": 1 + 2 * X + 0.01 * NOISE[0], "noisy": 500 - 80 * X + 40 * NOISE[1]}
    result = fit(fields, basis=["x", 1])
    for k, values in enumerate(fields.values()):
        expected = np.sqrt(np.diag(np.polyfit(X, values, 1, cov=True)[1]))
        assert [term.coefficient_errors[k] for term in result.basis] == pytest.approx(expected, rel=1e-9)
    assert result.basis[0].standard_error == result.basis[0].coefficient_errors[0]
    assert "basis[1].coefficients[1]" in result.covariance.names


def test_a_shared_ridge_has_an_error_for_each_coefficient():
    shape, noise = np.sin(5 * X + 1), np.array([0.01, 3.0])
    fields = {"a": 2 * shape + noise[0] * NOISE[0], "b": -40 * shape + noise[1] * NOISE[1]}
    (ridge,) = fit(fields, profiles=[{"profile": "sin", "direction": [[4, 6]]}]).ridges
    assert ridge.coefficient_errors == pytest.approx(noise / np.linalg.norm(shape), rel=0.1)
