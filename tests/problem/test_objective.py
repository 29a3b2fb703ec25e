"""The one objective: its derivatives, its bounds and its fields, on terms of every kind."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from lrx.config import load_config
from lrx.expansion.parts import Curve, coordinates_of
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Expansion, Smoothing
from lrx.problem import linear
from lrx.problem.objective import Objective
from lrx.problem.problem import build_problem
from lrx.problem.saved import Saved
from lrx.problem.solve import solution_of
from lrx.search.driver import descend

SQUARE = {"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"points": 41}}
BENT = "(1 - t/2) * exp(-((x - 0.2 - 0.8*t + 0.3*t^2) / (0.1 + 0.05*t))^2)"


def problem_of(**config):
    return build_problem(load_config(SQUARE | config).experiment(), Path())


def bent_wave(problem):
    """A straight start, with a path, a width and an amplitude that are free."""
    term = problem.term(problem.ridges[0], Smoothing(64, 1e-9, 67))
    is_learned = term.learned is not None
    time, knots = coordinates_of(("t", "x"))[0], Knots(0.0, 1.0, 1)
    path, width, amplitude = (Curve.of(name, time, knots, held=1 if is_learned else None) for name in "pwa")
    numbers = np.array([-0.5, 1, 0] if is_learned else [-5, 10, -2.5])
    plane = term.plane.holding(np.ones(3, dtype=bool), numbers)
    term = replace(
        term, argument=replace(term.argument, plane=plane, path=path, width=width, along=0), amplitude=amplitude
    )
    return Expansion((term,), {plane: numbers, path: np.zeros(4), width: np.ones(4), amplitude: np.ones(4)})


@pytest.mark.parametrize(
    ("profile", "most_dense", "error"), [("learn", 999, 1e-3), ("learn", 0, 1e-3), ("gaussian", 999, 1e-9)]
)
def test_a_straight_start_descends_to_a_wave_that_bends_spreads_and_fades(monkeypatch, profile, most_dense, error):
    monkeypatch.setattr(linear, "_ALWAYS_DENSE", most_dense)
    problem = problem_of(target=BENT, profiles=[profile])
    objective = Objective(problem)
    fit = descend(objective, objective.evaluate(bent_wave(problem)), 60, 1e-6)
    assert fit.error < error * problem.rows.size
    solution = solution_of(problem, fit.expansion)
    predicted = solution.stored(problem)._values(problem.rows.points)
    assert problem.rows.norm(predicted - problem.rows.values) == pytest.approx(solution.error, rel=1e-6, abs=1e-14)
    assert solution.error < 1.01 * fit.error + 1e-13


def test_the_pull_is_the_gradient():
    problem = problem_of(target=BENT, profiles=["gaussian"], basis=["t"])
    objective = Objective(problem)
    fit = objective.evaluate(bent_wave(problem))
    model = objective.linearise(fit)
    step = np.random.default_rng(0).normal(size=len(model.order)) * model.derivatives.free[model.order] * 1e-6
    change = objective.moved(fit, -step).loss - objective.moved(fit, step).loss
    assert change == pytest.approx(4 * model.derivatives.pull[model.order] @ step, rel=1e-5)


def test_a_saved_expansion_gives_the_same_fit():
    problem = problem_of(target=BENT, profiles=["learn"])
    objective = Objective(problem)
    fit = descend(objective, objective.evaluate(bent_wave(problem)), 2, 0)
    saved = Saved.model_validate(Saved.of(problem, fit.expansion).model_dump())
    again = objective.evaluate(saved.expansion(problem))
    assert objective.linearise(again).step(0.1)[1] == objective.linearise(fit).step(0.1)[1]


@pytest.mark.parametrize("seed", range(5))
def test_bounded_coefficients_are_those_of_scipy(seed):
    rng = np.random.default_rng(seed)
    problem = problem_of(target="sin(5*x + 3*t)", profiles=[{"profile": "gaussian", "count": 5}])
    free = problem.expansion(problem.ridges, rng.normal(0, 2, (5, 3)))
    bounded = free.with_terms(replace(term, bounds=(0.0, 0.4)) for term in free.terms)
    rows = problem.rows
    matrix = np.array([rows.roots * rows.apply(free.formula(j)) for j in range(5)]).T
    expected = lsq_linear(matrix, rows.roots * rows.values, (0, 0.4), method="bvls").x
    np.testing.assert_allclose(solution_of(problem, bounded).ridge_coefficients, expected, atol=1e-8)


@pytest.mark.parametrize("intervals", [[100], [8, 100, 12]])
@pytest.mark.parametrize("basis", [[], ["t*x"]])
def test_eliminating_a_long_spline_as_a_band_changes_neither_the_fit_nor_the_step(monkeypatch, intervals, basis):
    problem = problem_of(target=BENT, profiles=["learn"], basis=basis)
    expansion = Expansion()
    for speed, count in zip((0.4, -0.7, 0.1), intervals, strict=False):
        start = np.array([[speed, 1, 0]])
        expansion = expansion.plus(problem.expansion(problem.ridges, start, Smoothing(count, 1e-3, count, 1e-6)))
    objective = Objective(problem)
    banded = objective.evaluate(expansion)
    monkeypatch.setattr(linear, "_band_of", lambda _: slice(0, 0))
    dense = objective.evaluate(expansion)
    assert banded.system.first.stop - banded.system.first.start == 103
    np.testing.assert_allclose(banded.residual, dense.residual, atol=1e-9)
    np.testing.assert_allclose(*(objective.linearise(fit).step(1e-3)[0] for fit in (banded, dense)), atol=1e-7)
