"""Models that are trained on an equation alone, against the solutions by characteristics."""

import numpy as np
import pytest
from support import lrx_cli, relative, written

import lrx

POINTS = np.random.default_rng(0).random((40_000, 2))
T, X = POINTS.T


def config(equation, start, profiles, ranges, **training):
    return {
        "domain": {"t": [0, 1], "x": [0, 1]},
        "quadrature": {"points": 65},
        "target": {"equation": equation, "conditions": {"at": {"t": 0}, "equation": f"u = {start}"}},
        "profiles": profiles,
        "training": {"parameters": ranges, **training},
    }


def stretched(mu, slope, centre=0.3):
    return np.exp(-200 * ((X + mu / slope) * np.exp(-slope * T) - mu / slope - centre) ** 2)


def test_a_residual_within_the_tolerance_is_not_passed_off_as_the_error():
    entries = config("u_t + (mu + 0.005*x)*u_x = 0", "exp(-200*(x - 0.3)^2)", "gaussian", {"mu": [0.2, 0.5]})
    entries["training"]["tolerance"] = 2e-3
    model = lrx.train(entries)
    error = relative(model.predict(POINTS, mu=0.48), stretched(0.48, 0.005))
    assert 2e-3 < error < model.error_bound(mu=0.48) < min(3 * error, 1.05 * model.relative_error)
    assert (model.status, model.format) == ("stalled", 1) and "wave, count: auto" in model.advice


def test_waves_follow_a_speed_and_a_starting_place_that_depend_on_the_parameter(tmp_path):
    waves = {"profile": "wave", "count": "auto"}
    entries = config("u_t + (mu + 0.2*x)*u_x = 0", "exp(-200*(x - start)^2)", waves, {"mu": [0.1, 0.3]}, tolerance=1e-3)
    entries["parameters"] = {"start": "0.5 - 2*mu^2"}
    output = lrx_cli("train", written(tmp_path, entries), "--out", tmp_path, "--no-plots").stdout
    model = lrx.load(tmp_path)
    assert (model.status, model.format, model.notes) == ("converged", 3, []) and "by the error bound" in output
    assert len(model.fit_errors) == 5
    for mu in (0.11, 0.27):
        error = relative(model.predict(POINTS, mu=mu), stretched(mu, 0.2, 0.5 - 2 * mu**2))
        assert error < model.error_bound(mu=mu) < 1e-3

    points, values = np.array([[0.5, 0.55], [0.5, 0.6]]), [0.15, 0.25]
    fields = model.field(t=[0.5], x=[0.55, 0.6], mu=values)[:, 0]
    assert model.predict(points, mu=values) == pytest.approx(fields.diagonal())
    slopes = model.gradient(points, mu=0.15)
    assert slopes["t"] == pytest.approx(-(0.15 + 0.2 * points[:, 1]) * slopes["x"], abs=1e-3)


def test_a_model_without_a_bound_says_that_its_figures_are_residuals():
    model = lrx.train(config("u_t + c*u_x = 0", "tanh(5*x)", "tanh", {"c": [0.5, 1]}, tolerance=1e-6))
    assert model.reason.startswith("the residual at unseen values") and "what enters at x = 0" in model.notes[0]
    with pytest.warns(UserWarning, match="what enters at x = 0"):
        assert model.error_bound(c=0.7) is None
