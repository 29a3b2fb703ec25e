"""The compiled cost, counting and descent against the general objective and driver."""

from pathlib import Path

import numpy as np
import pytest

from lrx.config import load_config
from lrx.problem.cost import Cost
from lrx.problem.frame import Frame
from lrx.problem.objective import Objective
from lrx.problem.problem import build_problem
from lrx.problem.shortcuts import completed, counted
from lrx.search.driver import descend

WAVES = "sin(3*t + 2*x + 0.5) + 2*sin(-t + 5*x)"
NEAR = np.array([[2.9, 2.1, 0.4], [-1.1, 4.8, 0.1]])
EQUATION = {"equation": "u_t + u_x = 5*cos(3*t + 2*x + 0.5) + 8*cos(-t + 5*x) + t*x"}
SMOOTH = {
    "inexact": {"target": f"{WAVES} + 0.3*t*x"},
    "basis": {"target": f"{WAVES} + 0.3*exp(t*x)", "basis": {"polynomial": 1}},
    "bound": {"target": f"{WAVES} + 0.3*t*x", "particle_map": {"direction": {"x": [0, 4.9]}}},
    "equation": {
        "target": EQUATION | {"conditions": [{"at": {"t": 0}, "equation": "u = sin(2*x + 0.5) + 2*sin(5*x)"}]}
    },
    "two profiles": {"target": "tanh(3*t + 2*x + 0.5) + sin(-t + 5*x) + 0.05*t*x", "profiles": ["tanh", "sin"]},
}


def problem_of(**entries):
    config = {"domain": {"t": [0, 1], "x": [-1, 2]}, "quadrature": {"points": 19}, "profiles": ["sin", "sin"]}
    return build_problem(load_config(config | entries).experiment(), Path())


def general_errors(problem, particles):
    objective = Objective(problem)
    return [objective.evaluate(problem.expansion(problem.ridges, particle)).error for particle in particles]


@pytest.mark.parametrize("name", SMOOTH)
def test_the_cost_is_the_objectives_error(name):
    problem, particles = problem_of(**SMOOTH[name]), np.random.default_rng(0).uniform(-5, 5, (10, 2, 3))
    np.testing.assert_allclose(
        Cost(problem).errors(problem.ridges, particles), general_errors(problem, particles), 1e-9
    )


@pytest.mark.parametrize("basis", [[], {"polynomial": 2}])
def test_the_counted_cost_is_the_objectives_error(basis):
    profiles = ["step", "haar", "sign(1 - 3*xi)"]
    problem = problem_of(target="sin(3*x) + step(x)", profiles=profiles, basis=basis, quadrature={"points": [9, 129]})
    cost, particles = Cost(problem), np.random.default_rng(0).uniform(-2, 2, (30, 3, 3))
    errors = completed(cost, problem.ridges, counted(cost, problem.ridges))
    np.testing.assert_allclose(errors(particles), general_errors(problem, particles), 1e-9)


@pytest.mark.parametrize("name", SMOOTH)
def test_the_descent_ends_where_the_driver_does(name):
    problem = problem_of(**SMOOTH[name])
    frame, ridges, objective = Frame(problem.rows.box), problem.ridges, Objective(problem)
    (particle,), (error,), _ = Cost(problem, frame).descend(ridges, frame.inward(ridges, NEAR)[None], 200, 1e-14)
    fit = descend(objective, objective.evaluate(problem.expansion(ridges, NEAR)), 200, 1e-14)
    expected = [fit.expansion.numbers[term.plane] for term in fit.expansion.terms]
    assert error == pytest.approx(fit.error, rel=1e-10)
    np.testing.assert_allclose(frame.outward(ridges, particle), expected, atol=1e-5)
