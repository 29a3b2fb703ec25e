import runpy
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, SQUARE, relative

import lrx
from lrx.config import load_config
from lrx.formula import evaluate, parse

POINTS = np.random.default_rng(0).random((500, 2))
BLOCK = "min(1/4, max(1/2 - x, 0))/k + t*t*k"
PULSE = "exp(-50*(x - k*t - 0.2)^2)"


def worst_error(model, formula):
    """At new parameter values and between the training points."""
    rng, errors = np.random.default_rng(1), []
    for _ in range(12):
        values = {name: rng.uniform(*ends) for name, ends in model.ranges.items()}
        exact = evaluate(parse(formula, ["t", "x"], values), {"t": POINTS[:, 0], "x": POINTS[:, 1]})
        errors.append(relative(model.predict(POINTS, **values), exact))
    return max(errors)


def trained(target, ranges, training, **keys):
    return lrx.train(SQUARE | {"target": target, "training": {"parameters": ranges, **training}} | keys)


@pytest.mark.parametrize(
    ("name", "ridges", "modes"), [("train-transport", 1, 0), ("train-wave", 2, 0), ("train-mixed", 1, 4)]
)
def test_the_examples_reach_their_tolerance(tmp_path, name, ridges, modes):
    config = load_config(ROOT / "configs" / f"{name}.yaml").entries
    lrx.train(config).save(tmp_path / "model.json")
    model = lrx.load(tmp_path / "model.json")
    assert (model.status, len(model.ridges), len(model.modes or ())) == ("converged", ridges, modes)
    assert worst_error(model, config["target"]) < config["training"]["tolerance"]


@pytest.mark.parametrize("training", [{"samples": 11}, {"tolerance": 1e-8}])
@pytest.mark.parametrize(
    ("target", "profiles"),
    [
        ("sin(10*(x - m*t)) + 0.5*sin(10*(x - (1 - m)*t))", ["sin(10*xi)"] * 2),  # speeds cross at a sample
        ("exp(-50*(x - m*t)^2) + exp(-50*(x - (1 - m)*t)^2)", ["gaussian"] * 2),  # and so do equal pulses
        ("(1 + m)*sin(7*x - 3*t + 40*m^2)", ["sin", "gaussian"]),  # the phase turns six times; a ridge is spare
        ("(m - 0.5)*tanh(5*x - m*t - 2) + sin(3*t)", ["tanh", "sin"]),  # a ridge vanishes and changes sign
    ],
)
def test_ridges_keep_their_identity(target, profiles, training):
    assert worst_error(trained(target, {"m": [0, 1]}, training, profiles=profiles), target) < 1e-8


def test_six_parameters():
    target = "A*exp(-50*(x - c*t - s)^2/w^2) + B*sin(k*x - 3*t)"
    ranges = {"A": [1, 2], "c": [0.2, 0.6], "s": [0.2, 0.4], "w": [0.8, 1.2], "B": [0.5, 1], "k": [4, 8]}
    model = trained(target, ranges, {"tolerance": 1e-6}, profiles=["gaussian", "sin"])
    assert worst_error(model, target) < 1e-6
    assert len(model.fit_errors) < 100


def test_equidistant_samples_converge_with_order_four_and_state_their_error():
    target = "sin(3*(x - t*exp(m)))"
    coarse, fine = (trained(target, {"m": [0, 1]}, {"samples": n}, profiles=["sin"]) for n in (9, 17))
    assert 10 < coarse.relative_error / fine.relative_error < 24
    assert 0.05 < worst_error(fine, target) / fine.relative_error < 1.2


@pytest.mark.parametrize(
    ("target", "profile", "ridges", "modes"),
    [(BLOCK, "gaussian", 0, 2), (PULSE, "gaussian", 1, 0), (PULSE, "learn", 1, 0)],
)
def test_only_the_parts_that_are_needed_stay(target, profile, ridges, modes):
    model = trained(target, {"k": [0.3, 1]}, {"tolerance": 1e-6}, profiles=[profile], basis={"pod": 3})
    assert (len(model.ridges), len(model.modes or ())) == (ridges, modes)
    assert worst_error(model, target) < 1e-6


def test_a_learned_profile_beside_modes_states_its_error():
    training = {"tolerance": 1e-4, "max_samples": 6}
    model = trained(f"{BLOCK} + {PULSE}", {"k": [0.3, 1]}, training, profiles=["learn"], basis={"pod": 2})
    assert worst_error(model, f"{BLOCK} + {PULSE}") < 2 * model.relative_error
    assert (model.status == "converged") == (model.relative_error <= 1e-4)


def test_an_equation_and_a_derived_parameter():
    equation = {"equation": "u_t + c*u_x = 0", "conditions": {"at": {"t": 0}, "equation": "u = tanh(5*x)"}}
    keys = {"profiles": ["tanh"], "parameters": {"c": "m^2"}}
    assert worst_error(trained(equation, {"m": [0.5, 1]}, {"samples": 4}, **keys), "tanh(5*(x - m^2*t))") < 1e-10


def test_a_tolerance_that_the_profiles_cannot_reach_is_reported():
    model = trained(PULSE, {"k": [0.3, 1]}, {"tolerance": 1e-8}, profiles=["sech2"])
    assert model.status == "stalled"
    assert "fits themselves" in model.reason
    assert model.relative_error == pytest.approx(worst_error(model, PULSE), rel=0.3)


def test_snapshots_of_a_solver_predict_within_twice_its_error(tmp_path):
    solver = runpy.run_path(str(ROOT / "configs/solver/advection.py"))
    t, x, files = solver["T"], solver["X"], []
    for speed in solver["SPEEDS"]:
        np.savez(tmp_path / f"{speed}.npz", t=t, x=x, u=solver["solve"](speed))
        files.append({"file": tmp_path / f"{speed}.npz", "speed": speed})
    target = {"value": "u", "variables": ["t", "x"]}
    model = lrx.train({"target": target, "profiles": ["learn"], "training": {"snapshots": files}})
    points = np.stack(np.meshgrid(t, x, indexing="ij"), axis=-1).reshape(-1, 2)
    for speed in (0.33, 0.77, 0.97):
        exact = solver["initial"](points[:, 1] - speed * points[:, 0])
        assert relative(model.predict(points, speed=speed), exact) < 2 * relative(solver["solve"](speed).ravel(), exact)


@pytest.mark.parametrize("scattered", [False, True])
def test_parameters_as_columns_with_tabulated_modes(scattered):
    rng, formula = np.random.default_rng(0), "a*sin(2*x)*t + b*b*x*x + exp(-50*(x - a*t - 0.2)^2)"
    places = rng.random((1500, 2)) if scattered else np.mgrid[0:1:33j, 0:1:33j].reshape(2, -1).T
    values = np.vstack([rng.uniform(0.3, 1, (18, 2)), [[0.3, 0.3], [1, 1]]])
    table = np.column_stack([np.tile(places, (20, 1)), np.repeat(values, len(places), axis=0)])
    columns = dict(zip("txab", table.T, strict=True))
    target = {"value": evaluate(parse(formula, "txab"), columns), "variables": columns}
    training = {"parameters": {"a": [0.3, 1], "b": [0.3, 1]}}
    model = lrx.train({"target": target, "profiles": ["gaussian"], "basis": {"pod": 3}, "training": training})
    assert len(model.modes) == 2
    assert worst_error(model, formula) < (1e-3 if scattered else 1e-5)


def test_using_a_model_loads_no_compiler(tmp_path):
    trained(PULSE, {"k": [0.3, 1]}, {"samples": 3}, profiles=["gaussian"]).save(tmp_path / "model.json")
    code = f"import lrx, sys; print(lrx.load({str(tmp_path)!r}).predict([[0, 0.2]], k=0.5)[0], 'numba' in sys.modules)"
    value, loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert (float(value), loaded) == (pytest.approx(1), "False")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"training": {"parameters": {"k": [0, 1]}, "samples": [3, 3]}}, "one for each"),
        ({"target": "x/k"}, "k = 0"),
        ({"training": {"snapshots": [{"file": "a.csv", "k": 1}]}}, "data target"),
        ({"domain": {"t": [0, 1], "x": [0, "1 + k"]}, "basis": {"pod": 2}}, "same points"),
    ],
)
def test_what_cannot_be_trained_is_explained(keys, words):
    with pytest.raises(lrx.InputError, match=words):
        lrx.train(SQUARE | {"target": PULSE, "profiles": ["sin"], "training": {"parameters": {"k": [0, 1]}}} | keys)


@pytest.mark.parametrize("profile", ["1/(1 + 40*z^2)", "z/(0.1 + 6*z^2)"])
def test_a_symmetric_learned_profile_keeps_its_orientation(profile):
    target = profile.replace("z", "(x - c*t - 0.3)")
    assert worst_error(trained(target, {"c": [-0.5, 0.6]}, {"samples": 7}, profiles=["learn"]), target) < 1e-5


@pytest.mark.parametrize("target", ["exp(-k*x)", "exp(k*x/3 - t)", "(k - 20)*exp(-k*(x + t)/3)"])
def test_an_exponential_is_split_alike_at_all_samples(target):
    assert worst_error(trained(target, {"k": [1, 60]}, {"tolerance": 1e-6}, profiles=["exp"]), target) < 1e-6


def test_a_ridge_that_only_some_values_need_stays():
    target = f"3*max(k - 0.7, 0)*exp(-30*(x + 0.3*t - 0.8)^2) + {PULSE}"
    assert worst_error(trained(target, {"k": [0, 1]}, {"tolerance": 1e-4}, profiles=["gaussian"] * 2), target) < 1e-4


def test_a_useless_model_says_so():
    target, ranges = "a*cos(7*x - 3*t) + b*sin(7*x - 3*t)", {"a": [-1, 1], "b": [-1, 1]}
    model = trained(target, ranges, {"samples": 4}, profiles=["sin"])
    assert model.status == "stalled"
    assert "a sine and a cosine" in model.notes[-1]


def from_snapshots(formula, values, noise=0.0, **keys):
    """`values` has a dict of parameters for each snapshot."""
    t, x = np.mgrid[0:1:33j, 0:1:33j].reshape(2, -1)
    columns = {"t": np.tile(t, len(values)), "x": np.tile(x, len(values))}
    columns |= {name: np.repeat([own[name] for own in values], len(t)) for name in values[0]}
    u = evaluate(parse(formula, list(columns)), columns)
    u = u + noise * np.random.default_rng(0).standard_normal(len(u))
    training = {"parameters": {name: [columns[name].min(), columns[name].max()] for name in values[0]}}
    return lrx.train({"target": {"value": u, "variables": columns}, "training": training} | keys)


def test_geometric_snapshots_are_interpolated_in_the_logarithm():
    values = [{"k": k, "a": a} for k in np.linspace(0.3, 0.8, 4) for a in np.geomspace(0.1, 1, 6)]
    model = from_snapshots(f"{PULSE}/a", values, profiles=["gaussian"])
    assert worst_error(model, f"{PULSE}/a") < min(2e-3, model.relative_error)


def test_noise_does_not_become_a_mode():
    values = [{"k": k} for k in np.linspace(0.3, 0.8, 12)]
    model = from_snapshots(f"{PULSE} + k*sin(3*x)", values, 0.05, profiles=["gaussian"], basis={"pod": 3})
    assert len(model.modes) == 1


def test_a_value_of_the_parameters_for_each_point():
    keys = {"parameters": {"w": "1 + k"}, "profiles": ["gaussian(w*xi)"], "basis": ["sin(w*x)", {"pod": 2}]}
    model = trained(f"{BLOCK} + {PULSE}", {"k": [0.3, 1]}, {"samples": 4}, **keys)
    values = np.array([0.4, 0.9, np.nan, 0.4, 0.55])
    alone = [model.predict(p, k=k)[0] if k > 0 else k for p, k in zip(POINTS, values, strict=False)]
    np.testing.assert_allclose(model.predict(POINTS[:5], k=values), alone, rtol=1e-9)
    with pytest.raises(lrx.InputError, match="one for each point"):
        model.predict(POINTS, k=values)
