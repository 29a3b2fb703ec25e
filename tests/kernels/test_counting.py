"""The counted cost against plain least squares, and the tables of piecewise constant profiles."""

from pathlib import Path

import numpy as np
import pytest

from lrx.config import load_config
from lrx.formula import evaluate, parse_profile
from lrx.formula.stairs import stairs
from lrx.kernels.jit import using_threads
from lrx.problem.cost import Cost
from lrx.problem.problem import build_problem
from lrx.problem.shortcuts import completed, counted
from lrx.problem.solve import ridge_columns

PROFILES = ["step", "haar", "sign(1 - 3*xi)", "abs(xi - 0.1) <= 0.7", "exp(where(abs(abs(xi/3) - 0.2) < 0.1, 1, -2))"]
PLANE = {"t": [0, 1], "x": [-1, 1]}


def problem_of(profiles, **entries):
    config = {"domain": PLANE, "quadrature": {"points": [9, 129]}, "target": "sin(3*x) + step(x)", "profiles": profiles}
    return build_problem(load_config(config | entries).experiment(), Path())


def counted_errors(problem, particles):
    cost = Cost(problem)
    return completed(cost, problem.ridges, counted(cost, problem.ridges))(particles)


def plain_errors(problem, particles):
    errors, target = [], problem.rows.values * problem.rows.roots
    for particle in particles:
        columns = [*problem.columns, *ridge_columns(problem, problem.ridges, particle)]
        matrix = (np.array(columns) * problem.rows.roots).T
        errors.append(np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target, rcond=1e-10)[0]))
    return errors


@pytest.mark.parametrize("text", PROFILES)
def test_a_table_is_exact_to_the_last_double(text):
    profile = parse_profile(text, {})
    places, values = stairs(profile)
    xi = np.concatenate([places, *(np.nextafter(places, end) for end in (-9, 9)), np.linspace(-3, 3, 601)])
    assert (values[np.searchsorted(places, xi, side="right")] == evaluate(profile, {"xi": xi})).all()


@pytest.mark.parametrize("text", ["relu", "xi*step(xi)", "floor", "step(sin(xi))", "1/xi < 1", "xi*xi < 1", "xi == 1"])
def test_other_profiles_have_none(text):
    assert stairs(parse_profile(text, {})) is None


@pytest.mark.parametrize("profiles", [["step"] * 5, PROFILES, ["haar"]])
@pytest.mark.parametrize(
    "entries",
    [
        {},
        {"basis": {"polynomial": 2}},
        {"basis": [1], "quadrature": {"rule": "gauss", "points": [5, 120]}},
        {"domain": {"x": [-1, 1]}, "quadrature": {"points": 257}},
        {"domain": {"s": [0, 2], **PLANE}, "quadrature": {"points": [3, 4, 129]}},
    ],
)
def test_counted_errors(profiles, entries):
    """Round numbers put jumps on points, and make ridges level, equal, complementary and zero."""
    problem, rng = problem_of(profiles, **entries), np.random.default_rng(0)
    particles = rng.uniform(-2, 2, (120, len(profiles), len(problem.rows.variables) + 1))
    particles[40:80], particles[80:] = np.round(particles[40:80]), np.round(particles[80:], 1)
    particles[:5] = np.tan(np.pi / 2 * np.round(particles[:5]))
    np.testing.assert_allclose(counted_errors(problem, particles), plain_errors(problem, particles), rtol=1e-9)


def test_an_exact_particle_reaches_round_off_for_any_number_of_threads():
    problem = problem_of(["step"] * 2, target="step(x - 0.3*t) + 2*step(x + 0.7*t)")
    particles = np.random.default_rng(0).uniform(-2, 2, (5000, 2, 3))
    particles[7] = [[-0.3, 1, 0], [0.7, 1, 0]]
    with using_threads(1):
        errors = counted_errors(problem, particles)
    assert errors[7] < 1e-15
    assert (errors == counted_errors(problem, particles)).all()


def test_scattered_points_are_not_counted():
    problem = problem_of(["step"], quadrature={"rule": "sobol", "points": 1024})
    assert counted(Cost(problem), problem.ridges) is None
