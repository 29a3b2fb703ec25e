"""Given formulas that are more than plain ridges."""

import numpy as np
import pytest
from families import BETWEEN, from_snapshots, true_error

import lrx

LINE = np.linspace(0.01, 0.99, 50)[:, None]


def test_named_unknowns_follow_the_parameter(tmp_path):
    config = {
        "domain": {"x": [0, 1]},
        "quadrature": {"points": 65},
        "target": "3*exp(-mu^2*x)*exp(-((x - mu/2)/(0.1*mu))^2) + x^mu",
        "unknowns": {"k": "free", "w": [0.01, 1], "c": "free", "p": [0.1, 3]},
        "derived": {"fwhm": "1.665*w", "sharpness": "1/w"},
        "basis": {"function": "x^p", "coefficient": 1},
        "profiles": {
            "profile": "gaussian",
            "direction": "sharpness",
            "offset": "-c/w",
            "amplitude": "exp(-k*x)",
            "coefficient": 3,
        },
        "training": {"parameters": {"mu": [0.8, 1.4]}, "tolerance": 1e-6},
    }
    lrx.train(config).save(tmp_path / "model.json")
    model = lrx.load(tmp_path)
    assert (model.status, model.format) == ("converged", 2)
    expected = {"k": 1.21, "w": 0.11, "c": 0.55, "p": 1.1, "fwhm": 0.18315, "sharpness": 1 / 0.11}
    assert model.expansion(mu=1.1).unknowns == pytest.approx(expected, rel=1e-5)
    x, mu = LINE[:, 0], np.linspace(0.8, 1.4, 50)
    exact = 3 * np.exp(-(mu**2) * x) * np.exp(-(((x - mu / 2) / (0.1 * mu)) ** 2)) + x**mu
    assert model.predict(LINE, mu=mu) == pytest.approx(exact, abs=1e-5)


def test_a_direction_along_a_feature():
    def rings(t, x, k):
        return np.cos(k * np.hypot(t, x))

    entry = {"profile": "cos", "direction": {"t": 0, "x": 0}, "offset": 0}
    model = lrx.train(from_snapshots(rings, "k", [4, 5, 6], profiles=entry, features={"r": "sqrt(t^2 + x^2)"}))
    assert true_error(model, rings) < 1e-9


def test_fields_share_a_ridge_and_its_modes():
    def fields(t, x, c):
        front = np.exp(-60 * (x - c * t - 0.2) ** 2)
        return np.array([c * front + 2, -1e4 * front + 1e4 * c])

    config = from_snapshots(fields, "c", np.linspace(0.1, 0.7, 5), profiles="gaussian", basis=[1, {"pod": 1}])
    config["target"]["fields"] = ["a", "b"]
    model = lrx.train(config)
    assert model.expansion(c=0.3).coefficients == pytest.approx(np.array([[0.3, -1e4]]))
    assert model.predict(BETWEEN, c=0.3) == pytest.approx(fields(*BETWEEN.T, 0.3).T, rel=1e-6, abs=1e-4)


def test_complex_snapshots_give_complex_values():
    def envelope(t, x, a):
        return np.exp(2j * x) * a + 1j * t * a**2

    model = lrx.train(from_snapshots(envelope, "a", [1, 2, 3, 4, 5], basis={"pod": 3}))
    assert model.predict(BETWEEN, a=2.5) == pytest.approx(envelope(*BETWEEN.T, 2.5), abs=1e-5)


def test_a_robust_loss_ignores_a_spike_in_each_snapshot():
    def spiked(t, x, a):
        return a * x + 50 * ((t == 0.5) & (x == 0.5))

    model = lrx.train(from_snapshots(spiked, "a", [1, 2, 3], basis="x", loss="cauchy"))
    assert model.expansion(a=1.5).basis_coefficients == pytest.approx([1.5], abs=1e-4)


def test_a_learned_profile_with_unknowns_is_refused():
    keys = {"profiles": {"profile": "learn", "amplitude": "exp(-k*t)"}, "unknowns": "k"}
    with pytest.raises(lrx.InputError, match="plain ridges, or as waves"):
        lrx.train(from_snapshots(lambda t, x, a: a * x * t, "a", [1, 2], **keys))
