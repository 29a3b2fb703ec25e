"""The default search, without starting values."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares

import lrx

DECAY = {"profile": "exp(xi)", "offset": 0}
MODELS = {
    "Misra1a": {"profiles": {"profile": "1 - exp(-xi)", "offset": 0}},
    "Gauss1": {"profiles": [DECAY, "exp(-xi^2)", "exp(-xi^2)"]},
    "MGH17": {"basis": 1, "profiles": [DECAY] * 2},
}


def peaks(x, p):
    return p[0] * np.exp(p[1] * x) + sum(c * np.exp(-(((x - at) / width) ** 2)) for c, at, width in (p[2:5], p[5:]))


@pytest.mark.parametrize(
    ("like", "model", "truth", "noise"),
    [
        ("Misra1a", lambda x, p: p[0] * (1 - np.exp(-p[1] * x)), [240, 2e-3], 0.1),
        (
            "MGH17",
            lambda x, p: p[0] + p[1] * np.exp(p[2] * x) + p[3] * np.exp(p[4] * x),
            [0.4, 2, -0.01, -1.5, -0.03],
            1e-3,
        ),
        ("Gauss1", peaks, [100, -0.01, 90, 70, 20, 70, 170, 15], 2),
    ],
)
def test_generated_data_end_where_a_start_at_the_truth_does(like, model, truth, noise):
    x = np.linspace(1, 250, 120)
    y = model(x, truth) + noise * np.random.default_rng(0).normal(size=len(x))
    reference = least_squares(lambda p: model(x, p) - y, truth, x_scale=np.abs(truth), ftol=1e-15, gtol=1e-15)
    assert lrx.fit({"target": (x, y)} | MODELS[like]).rss == pytest.approx(2 * reference.cost, rel=1e-8)


X = np.linspace(0, 10, 150)
Y = 2 * np.exp(-((X - 3) ** 2)) + np.sin(2.3 * X + 1) + 0.05 * np.random.default_rng(1).normal(size=150)


def noisy(x=X, y=Y, threads=None, **algorithm):
    return lrx.fit({"target": (x, y), "profiles": ["gaussian", "sin"], "algorithm": algorithm}, threads=threads)


unhurried = cache(noisy)


@pytest.mark.parametrize(("x", "y"), [(X * 1e6, Y), (X * 1e-6, Y), (X + 1000, Y), (X, Y * 1e-9), (X, Y * 1e100)])
def test_units_and_origin_change_nothing(x, y):
    assert noisy(x, y, iterations=4).relative_error == pytest.approx(unhurried().relative_error, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_seed_fixes_the_run_whatever_the_threads_and_the_global_state(seed):
    runs = []
    for threads in (1, 2):
        np.random.seed(threads)
        result = noisy(threads=threads, seed=seed, iterations=8)
        runs.append((result.ridges, result.history.error, result.history.evaluations))
        assert np.random.random() == np.random.RandomState(threads).random()
    assert runs[0] == runs[1]


def test_the_default_seed_is_zero_and_others_differ():
    default, zero, one = (noisy(iterations=4, **seed).history.evaluations for seed in ({}, {"seed": 0}, {"seed": 1}))
    assert default == zero != one


def test_statuses():
    stalled, limited, hurried = unhurried(), noisy(iterations=2), noisy(time_limit=1e-9)
    assert stalled.status == "stalled" and stalled.error == pytest.approx(0.05, rel=0.2)
    assert (limited.status, limited.iterations) == ("iteration_limit", 2)
    assert (hurried.status, hurried.iterations) == ("time_limit", 0) and hurried.relative_error <= 1
    assert noisy(tolerance=0.06).status == "converged"
    assert noisy(tolerance=0.01).status == "stalled"


def square(target, **entries):
    return lrx.fit({"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"points": 33}, "target": target} | entries)


@pytest.mark.parametrize(
    ("target", "profiles"),
    [
        ("sin(10*(x + 4*t)) + sin(10*(x - 4*t))", ["sin(10*xi)"] * 2),
        ("tanh(8*x - 5*t - 1) + 2*gaussian(4*x + 6*t - 5)", ["tanh", "gaussian"]),
        ("step(x - 0.37*t - 0.21) + relu(t - 0.6*x - 0.1)", ["step", "relu"]),
    ],
)
def test_exact_targets_end_at_round_off(target, profiles):
    result = square(target, profiles=profiles)
    assert result.relative_error < 1e-13 and result.status == "converged"


@pytest.mark.parametrize("algorithm", [{}, {"method": "grid", "iterations": 5, "polish": True}])
@pytest.mark.parametrize("profile", ["sin", "gaussian", "step"])
def test_ranges_hold_although_the_best_fit_lies_outside(profile, algorithm):
    ridge = {"profile": profile, "direction": {"t": [-2, -1.1], "x": 3}, "offset": [-0.7, -0.3]}
    (found,) = square(f"{profile}(3*x - 0.5*t - 1)", profiles=ridge, algorithm=algorithm).ridges
    assert -2 <= found.direction[0] <= -1.1 and found.direction[1] == 3 and -0.7 <= found.offset <= -0.3


def test_uneven_samples_resolve_more_than_their_mean_spacing():
    rng = np.random.default_rng(0)
    nights = np.concatenate([365 * year + rng.choice(180, 60, replace=False) for year in range(5)])
    days = nights + rng.uniform(-0.15, 0.15, 300)
    result = lrx.fit({"target": (days, np.sin(2 * np.pi * days / 4.23 + 1)), "profiles": ["sin"]})
    assert result.ridges[0].direction == pytest.approx([2 * np.pi / 4.23])
