"""Named unknowns, features and bounded coefficients, with each kind of target and each search."""

import itertools
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import lrx_cli, written

import lrx
from lrx.config import load_config
from lrx.problem.problem import build_problem
from lrx.runs.run import Run
from lrx.search.auto import moves_for
from lrx.search.dispatch import search
from lrx.search.orders import Order

X = np.linspace(0, 10, 80)
NOISE = 0.01 * np.random.default_rng(0).normal(size=80)
DAMPED = 2 * np.exp(-0.3 * X) * np.sin(7 * X + 0.8)
DAMPED_SINE = {"unknowns": ["k"], "profiles": {"profile": "sin", "amplitude": "exp(-k*x)"}}


def on_line(values, **entries):
    return {"target": {"points": X, "values": values, "variables": ["x"]}} | entries


def values_of(result):
    return {name: estimate.value for name, estimate in result.unknowns.items()}


def test_an_unknown_may_stand_in_every_place_and_ties_them(tmp_path):
    ridge = {"profile": "1/(1 + abs(xi)^n)", "amplitude": "x^k", "direction": "1/w", "offset": "-c/w"}
    config = {
        "domain": {"x": [1, 5]},
        "quadrature": {"points": 50},
        "target": "0.5 + 3*x^0.5 + 6*x^0.5/(1 + abs((x - 2.5)/0.4)^3)",
        "unknowns": {"k": "free", "w": "positive", "c": [1, 5], "n": [2, 5], "h": "free"},
        "derived": {"twice": "2*h"},
        "basis": [{"function": "x^k", "coefficient": "h"}, 1],
        "profiles": ridge | {"coefficient": "twice"},
    }
    lrx.fit(config).save(tmp_path / "result.json")
    result = lrx.load(tmp_path / "result.json")
    assert values_of(result) == pytest.approx({"k": 0.5, "w": 0.4, "c": 2.5, "n": 3, "h": 3})
    assert [(term.function, round(term.coefficient, 9)) for term in result.basis] == [("x^k", 3), ("1", 0.5)]
    (found,) = result.ridges
    assert (found.coefficient, *found.direction, found.offset) == pytest.approx((6, 2.5, -6.25))
    assert result.predict([[2.5]]) == pytest.approx(0.5 + 9 * 2.5**0.5) and result.format == 2


def test_an_equation_determines_unknowns():
    conditions = [{"at": {"x": 0}, "equation": "u = 1"}, {"at": {"x": 0}, "equation": "u_x = 0"}]
    target = {"equation": "u_xx + 0.6*u_x + 25*u = 0", "conditions": conditions}
    result = lrx.fit({"domain": {"x": [0, 3]}, "target": target} | DAMPED_SINE)
    assert (values_of(result)["k"], *result.ridges[0].direction) == pytest.approx((0.3, np.sqrt(25 - 0.09)))


def test_fields_share_the_unknowns():
    target = {"fields": {"a": DAMPED, "b": 3 - 50 * DAMPED}, "variables": {"x": X}}
    result = lrx.fit({"target": target, "basis": 1} | DAMPED_SINE)
    assert values_of(result)["k"] == pytest.approx(0.3) and result.ridges[0].coefficients == pytest.approx([2, -100])


@pytest.mark.parametrize("polish", [False, True])
def test_the_particle_grid_takes_unknowns_and_solves_for_the_linear_ones(polish):
    entries = {
        "unknowns": {"a": "free", "k": "positive", "w": [5, 9], "c": "free"},
        "basis": {"function": "a*exp(-k*x)*sin(w*x + 0.8) + c", "coefficient": 1},
        "algorithm": {"method": "grid", "particles_per_axis": 9, "iterations": 25, "polish": polish},
    }
    result = lrx.fit(on_line(DAMPED + 1, **entries))
    assert result.history.evaluations[0] == 9**2
    assert values_of(result) == pytest.approx({"a": 2, "k": 0.3, "w": 7, "c": 1}, rel=1e-9 if polish else 0.02)


def test_bounded_coefficients_are_those_of_bounded_least_squares():
    columns, y = np.array([X**0, X, np.sin(X), np.cos(X), np.sqrt(X)]), 1 + X - np.sin(X) + 2 * np.cos(X) + NOISE
    kinds = {"1": "free", "x": [0, 0.8], "sin(x)": "positive", "cos(x)": "positive", "sqrt(x)": 0.5}
    result = lrx.fit(on_line(y, basis=[{"function": text, "coefficient": kind} for text, kind in kinds.items()]))
    expected = lsq_linear(
        columns[:4].T, y - 0.5 * columns[4], ([-np.inf, 0, 0, 0], [np.inf, 0.8, np.inf, np.inf]), "bvls"
    )
    assert [term.coefficient for term in result.basis] == pytest.approx([*expected.x, 0.5])
    assert "the function sin(x), coefficient = 0" in result.notes[0]


def test_equivalent_values_come_out_as_a_reader_expects():
    basis = {"function": "a*sin(w*x + p) + b*exp(-((x - c)/s)^2) + d*exp(-((x - f)/t)^2)", "coefficient": 1}
    y = np.sin(3 * X - 2) + 2 * np.exp(-4 * (X - 3) ** 2) + 3 * np.exp(-((X - 7) ** 2))
    for seed in range(3):
        result = lrx.fit(on_line(y, unknowns=list("awpbcsdft"), basis=basis, algorithm={"seed": seed}))
        assert list(values_of(result).values()) == pytest.approx([1, 3, -2, 2, 3, 0.5, 3, 7, 1])


def test_a_feature_gives_a_chirp():
    result = lrx.fit(on_line(np.sin(2 * X + 0.3 * X**2 + 1), features={"q": "x^2"}, profiles="sin"))
    assert (*result.ridges[0].direction, result.ridges[0].offset) == pytest.approx((2, 0.3, 1))
    assert result.predict([[12.0]]) == pytest.approx(np.sin(25 + 0.3 * 144))


@pytest.mark.parametrize("profile", ["gaussian", "learn"])
@pytest.mark.parametrize("known", [True, False])
def test_a_feature_gives_a_ring_wave(profile, known):
    config = {
        "domain": {"x": [-2, 2], "y": [-2, 2], "t": [0, 1]},
        "quadrature": {"points": [11, 11, 3]},
        "target": "gaussian(1.5*(sqrt((x - 0.5)^2 + (y + 0.3)^2) - 1.2*t - 0.4))",
        "features": {"r": "sqrt(square)", "square": "(x - u)^2 + (y - v)^2"},
        "profiles": {"profile": profile, "direction": {"x": 0, "y": 0, "square": 0}},
    }
    result = lrx.fit(config | ({"parameters": {"u": 0.5, "v": -0.3}} if known else {"unknowns": ["u", "v"]}))
    _, _, by_time, by_radius, _ = result.ridges[0].direction
    assert -by_time / by_radius == pytest.approx(1.2, rel=1e-3)
    assert result.predict([[0.5, 0.7, 0.5]]) == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"unknowns": ["k"], "derived": {"q": "2*k"}, "basis": "x"}, "unknowns: [k]\n  The unknown 'k' is never used"),
        ({"unknowns": ["k"], "derived": {"q": "2*r", "r": "q + k"}, "basis": "x^k"}, "q uses r uses q"),
        ({"features": {"r": "r + x"}, "basis": "r"}, "'r' is defined by itself"),
        ({"features": {"r": "log(x)"}, "profiles": "sin"}, "The feature 'r' is not finite at x = 0"),
        ({"unknowns": ["x"], "basis": "x"}, "both a variable and an unknown"),
        ({"unknowns": ["k"], "derived": {"q": "k*x"}, "basis": "x^k"}, "derived.q: k*x\n  Unknown name 'x'"),
        ({"unknowns": ["k"], "profiles": {"profile": "sin", "offset": "k*x"}}, "profiles.offset: k*x"),
        ({"unknowns": ["k"], "profiles": "2*k"}, "does not depend on xi"),
        ({"profiles": {"profile": "learn", "coefficient": 2}}, "holds its own scale"),
        ({"unknowns": ["k"], "basis": "x^k", "profiles": {"profile": "learn", "count": "auto"}}, "Give `count` a"),
    ],
)
def test_a_mistake_in_the_names_is_refused(entries, words):
    with pytest.raises(lrx.InputError) as refusal:
        lrx.fit(on_line(DAMPED, **entries))
    assert words in str(refusal.value)


def test_a_formula_that_is_nowhere_finite_is_named():
    with pytest.raises(lrx.ComputationError, match=r"log\(-k - x\) is not finite at x = 0"):
        lrx.fit(on_line(DAMPED, unknowns={"k": [1, 2]}, basis="log(-k - x)", algorithm={"iterations": 4}))


def test_the_new_words_keep_their_meaning_as_names():
    config = {"parameters": {"positive": 2, "loss": 3, "voigt": 4}, "domain": {"unknowns": [0, 1]}}
    config |= {"target": "voigt*sin(positive*unknowns + loss)", "profiles": {"profile": "sin", "direction": "positive"}}
    result = lrx.fit(config)
    assert result.relative_error < 1e-12 and result.ridges[0].direction == [2] and result.format == 1


def prepared(entries, **algorithm):
    experiment = load_config(on_line(DAMPED + NOISE, algorithm=algorithm, **entries)).experiment()
    return build_problem(experiment, Path()), experiment.algorithm


@pytest.mark.parametrize("entries", [{"profiles": ["sin", "exp"]}, DAMPED_SINE, DAMPED_SINE | {"loss": "huber"}])
def test_a_search_that_is_interrupted_anywhere_resumes_bit_for_bit(entries):
    problem, algorithm = prepared(entries, iterations=5)
    calls = itertools.count()
    whole = Run(interrupted=lambda: next(calls) < 0)
    with np.errstate(all="ignore"):
        expected = search(problem, algorithm, whole).solution.stored(problem)
        for last in np.random.default_rng(0).integers(next(calls), size=2):
            calls = itertools.count()
            broken = Run(interrupted=lambda calls=calls, last=last: next(calls) >= last)
            assert search(problem, algorithm, broken).status == "interrupted"
            resumed = Run(replace(broken.state, search=json.loads(json.dumps(broken.state.search))))
            assert search(problem, algorithm, resumed).solution.stored(problem) == expected
            assert [step[:3] for step in resumed.state.history] == [step[:3] for step in whole.state.history]


def test_a_move_is_the_same_in_another_process():
    moves = moves_for(prepared(DAMPED_SINE)[0])
    order = Order(seed=(0, 0, 0), parents=[], effort=0, detail=0, best_error=np.inf, goal=0)
    with np.errstate(all="ignore"):
        assert moves.make(order, bool) == pickle.loads(pickle.dumps(moves)).make(order, bool)


@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_a_model_that_is_linear_in_its_unknowns_needs_no_search(loss):
    basis = [{"function": "a + b*x", "coefficient": 1}, {"function": "x^k", "coefficient": 0}]
    result = lrx.fit(on_line(1 + 2 * X + NOISE, unknowns=list("abk"), basis=basis, loss=loss))
    assert [values_of(result)[name] for name in "ab"] == pytest.approx([1, 2], abs=0.005)
    assert result.iterations == 0 and result.unknowns["k"].standard_error is None


def test_the_command_draws_and_prints_a_ridge_with_a_feature_and_an_amplitude(tmp_path):
    config = {
        "domain": {"x": [-1, 1], "y": [-1, 1]},
        "quadrature": {"points": 12},
        "target": "exp(-x)*sin(2*(x^2 + y^2))",
        "features": {"r": "x^2 + y^2"},
        "profiles": {"profile": "learn", "amplitude": "exp(-x)", "direction": {"x": 0, "y": 0, "r": 1}},
    }
    printed = lrx_cli("fit", written(tmp_path, config), "--out", tmp_path / "out").output
    assert "exp(-x) * learned1(xi),  xi = r\nwith\n  r = x^2 + y^2" in printed and (tmp_path / "out/fit.png").exists()
