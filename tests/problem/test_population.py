"""The batched evaluation against the one objective."""

from pathlib import Path

import numpy as np
import pytest

from lrx.config import load_config
from lrx.problem.objective import Objective
from lrx.problem.origin import Recentred
from lrx.problem.population import Population
from lrx.problem.problem import build_problem
from lrx.problem.separable import Separable
from lrx.search.driver import descend

X = np.linspace(3, 5, 40)
Y = 1 + np.exp(-X / 2) * np.sin(3 * X) + 0.01 * np.random.default_rng(0).normal(size=40)
DATA = {"target": {"value": Y, "variables": {"x": X}, "weights": 1 + X}}
WAVE = {"profile": "sin", "amplitude": "exp(-k*x)"}
CONFIGS = {
    "amplitude": DATA | {"unknowns": ["k"], "basis": 1, "profiles": WAVE},
    "linear unknowns": DATA
    | {"unknowns": list("akwpc"), "basis": {"function": "a*exp(-k*x)*sin(w*x + p) + c", "coefficient": 1}},
    "ties": DATA
    | {"unknowns": list("kw"), "basis": [1, "x^k"], "profiles": WAVE | {"direction": "w", "offset": "k/w"}},
    "bounds": DATA
    | {
        "unknowns": ["k"],
        "basis": [{"function": "1", "coefficient": [0, 0.9]}, {"function": "x", "coefficient": 0.01}],
        "profiles": WAVE | {"coefficient": "positive"},
    },
    "fields": {"target": {"fields": {"a": Y, "b": Y**2}, "variables": {"x": X}}, "unknowns": ["k"], "profiles": WAVE},
    "equation": {
        "domain": {"x": [0, 1]},
        "target": {"equation": "u_xx + u_x + 9*u = x", "conditions": [{"at": {"x": 0}, "equation": "u = 1"}]},
        "unknowns": ["k"],
        "profiles": WAVE,
    },
}


@pytest.fixture(params=CONFIGS)
def population(request):
    problem = build_problem(load_config(CONFIGS[request.param]).experiment(), Path())
    with np.errstate(all="ignore"):
        yield Population(problem, Separable.of(problem))


def vectors_of(population, count):
    return np.random.default_rng(1).uniform(0.3, 3, (count, len(population.model.scalars)))


def test_errors_are_those_of_the_objective(population):
    problem, vectors = population.problem, vectors_of(population, 8)
    expected = [Objective(problem).evaluate(population.model.expansion(problem, own)).error for own in vectors]
    assert np.sqrt(population.rss(vectors)) * population.size == pytest.approx(expected, rel=1e-10)


def test_the_pull_is_half_the_steepest_descent(population):
    vectors = vectors_of(population, 4)
    for k, step in enumerate(1e-6 * np.eye(vectors.shape[1])):
        slopes = (population.rss(vectors + step) - population.rss(vectors - step)) / 2e-6
        assert population.quadratics(vectors).pull[:, k] == pytest.approx(-slopes / 2, rel=1e-4, abs=1e-9)


def test_a_descent_ends_at_a_minimum_of_the_objective(population):
    problem, vectors = population.problem, vectors_of(population, 64)
    member = descend(population, population.member(vectors[population.rss(vectors).argmin()]), 500, 1e-14)
    objective = Objective(problem)
    fit = descend(objective, objective.evaluate(population.model.expansion(problem, member.vector)), 50, 1e-14)
    assert fit.error == pytest.approx(np.sqrt(member.loss) * population.size, rel=1e-7)


def test_recentring_changes_no_error(population):
    recentred, vectors = Recentred(population.model, population.problem.rows), vectors_of(population, 8)
    inner = recentred.inward(vectors)
    assert Population(population.problem, recentred.model).rss(inner) == pytest.approx(population.rss(vectors))
    assert recentred.outward(inner) == pytest.approx(vectors)
