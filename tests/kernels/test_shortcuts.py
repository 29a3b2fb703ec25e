"""The cost by separation and by patches against plain least squares, and what they read from a formula."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lrx
from lrx.config import load_config
from lrx.formula import evaluate, parse_profile
from lrx.kernels.jit import using_threads
from lrx.problem import shortcuts
from lrx.problem.cost import Cost
from lrx.problem.plateaus import plateaus
from lrx.problem.problem import build_problem
from lrx.problem.ridges import count_unknowns, map_particles
from lrx.problem.separation import separation
from lrx.problem.shortcuts import completed, condensed, patched, separated
from lrx.problem.solve import ridge_columns

PLANE = {"t": [0, 1], "x": [-1, 2]}
SMOOTH = ["sin(3*xi - 1)", "exp(-xi/2)", "xi*cos(xi)"]
SPEEDS = {"direction": {"x": 1}}


def config_of(profiles, **entries):
    config = {"domain": PLANE, "quadrature": {"points": [37, 45]}, "target": "abs(t - x*x) + sin(x)"}
    return config | {"profiles": profiles} | entries


def problem_of(profiles, **entries):
    return build_problem(load_config(config_of(profiles, **entries)).experiment(), Path())


def plain_errors(problem, particles):
    errors, target = [], problem.rows.values * problem.rows.roots
    for particle in particles:
        columns = np.array([*problem.columns, *ridge_columns(problem, problem.ridges, particle)]) * problem.rows.roots
        matrix = columns.T / np.maximum(np.abs(columns).max(axis=1), 1e-300)
        errors.append(np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target, rcond=1e-10)[0]))
    return errors


def particles_of(problem, count=12):
    positions = np.random.default_rng(0).uniform(-0.9, 0.9, (count_unknowns(problem.ridges), count))
    return map_particles(problem.ridges, positions)


def own_errors(shortcut, problem, particles):
    """With NaN for the particles that the shortcut leaves to the pointwise cost."""
    cost = Cost(problem)
    return shortcut(cost, problem.ridges)(particles) * cost.scale


@pytest.mark.parametrize(
    "text",
    [*SMOOTH, "1 - cos(2*pi*xi)", "sin(xi)^2", "exp(-xi)*sin(5*xi)/3", "sinh(xi) - cosh(-xi/2)", "2^xi", "(xi - 1)^3"],
)
def test_the_products_add_up_to_the_profile(text):
    profile, (u, v) = parse_profile(text, {}), np.random.default_rng(0).uniform(-2, 2, (2, 50))
    products = (evaluate(f, {"xi": u}) * evaluate(g, {"xi": v}) for f, g in zip(*separation(profile), strict=True))
    np.testing.assert_allclose(sum(products), evaluate(profile, {"xi": u + v}), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("text", ["gaussian", "sin(xi^2)", "sin(xi)/xi", "tanh", "abs(sin(xi))", "xi^0.5", "xi^40"])
def test_other_profiles_do_not_separate(text):
    assert separation(parse_profile(text, {})) is None


@pytest.mark.parametrize(
    ("shortcut", "entries"),
    [
        (separated, {}),
        (separated, {"basis": {"polynomial": 2}, "quadrature": {"rule": "gauss", "points": [50, 33]}}),
        (separated, {"domain": {"s": [5, 6], **PLANE}, "quadrature": {"points": [9, 8, 21]}, "basis": ["s*x"]}),
        (separated, {"domain": {"t": [0, 1], "x": [-1, 2], "s": [0, 1]}, "quadrature": {"points": [40, 7, 8]}}),
        (condensed, {"particle_map": SPEEDS}),
        (condensed, {"particle_map": {"direction": {"t": 0.5}, "offset": 0.3}, "basis": ["abs(x - t)", 1]}),
        (condensed, {"particle_map": SPEEDS, "domain": {**PLANE, "s": [0, 1]}, "quadrature": {"points": [7, 40, 6]}}),
    ],
)
def test_separated_errors(shortcut, entries):
    problem = problem_of(SMOOTH, **entries)
    particles = particles_of(problem)
    np.testing.assert_allclose(own_errors(shortcut, problem, particles), plain_errors(problem, particles), rtol=1e-9)


@pytest.mark.parametrize("shortcut", [separated, condensed])
def test_samples_of_a_grid_may_come_in_any_order_but_their_weights_have_to_separate(shortcut):
    problem, rng = problem_of(SMOOTH, particle_map=SPEEDS), np.random.default_rng(0)
    rows, order, particles = problem.rows, rng.permutation(len(problem.rows)), particles_of(problem)
    cost = Cost(problem).reordered(order)
    found = shortcut(cost, problem.ridges)(particles) * cost.scale
    np.testing.assert_allclose(found, plain_errors(problem, particles), rtol=1e-9)
    uneven = replace(problem, rows=replace(rows, weights=rows.weights * rng.uniform(1, 1.001, len(rows))))
    scattered = problem_of(SMOOTH, particle_map=SPEEDS, quadrature={"rule": "sobol", "points": 512})
    assert [shortcut(Cost(own), own.ridges) for own in (uneven, scattered)] == [None, None]


@pytest.mark.parametrize("basis", [[], {"polynomial": 2}])
@pytest.mark.parametrize(
    ("shortcut", "profiles"), [(separated, SMOOTH[:2]), (condensed, SMOOTH[:2]), (patched, ["relu", "step"])]
)
def test_a_small_residual_keeps_its_digits(shortcut, profiles, basis):
    first, second = (text.replace("xi", "({0})") if "xi" in text else text + "({0})" for text in profiles)
    target = f"{first.format('0.7*t + x - 0.503')} + 2*{second.format('x - 1.3*t + 0.2017')}"
    problem = problem_of(profiles, target=target, basis=basis, particle_map=SPEEDS, quadrature={"points": 65})
    particles = np.tile([[0.7, 1, -0.503], [-1.3, 1, 0.2017]], (14, 1, 1))
    particles[:-1, 0, 0] += 10.0 ** -np.arange(2, 15)
    expected, cost = plain_errors(problem, particles), Cost(problem)
    np.testing.assert_allclose(own_errors(shortcut, problem, particles[:9]), expected[:9], rtol=1e-8, atol=1e-14)
    errors = completed(cost, problem.ridges, shortcut(cost, problem.ridges))
    with using_threads(1):
        alone = errors(particles)
    np.testing.assert_allclose(alone, expected, rtol=1e-8, atol=1e-14)
    assert alone[-1] < 1e-15 * problem.rows.size
    assert (errors(np.tile(particles, (60, 1, 1))) == np.tile(alone, 60)).all()


@pytest.mark.parametrize("noise", ["0", "1e-7*sin(1e5*t*x)"])
def test_a_small_separated_residual_with_shared_factors_or_faint_noise(noise):
    """Both ridges have the same first factors, and the basis has some of them too."""
    target = f"sin(2*t + x) + cos(2*t - 3*x) + sin(2*t) + {noise}"
    problem = problem_of(["sin", "cos"], target=target, basis=["sin(2*t)", "x*t"])
    particles = np.array([[2, 1, 0], [2, -3, 0]]) + 10.0 ** -np.arange(3, 11)[:, None, None]
    found = own_errors(separated, problem, particles)
    np.testing.assert_allclose(found, plain_errors(problem, particles), rtol=1e-9, atol=3e-15)


@pytest.mark.parametrize("shortcut", [separated, condensed])
def test_extreme_ridges_get_their_pointwise_errors(shortcut):
    """They overflow, underflow, vanish, repeat each other, or are NaN."""
    problem = problem_of(["exp", "exp", "1 - cos(xi)"], particle_map=SPEEDS)
    particles = particles_of(problem, 7)
    particles[:5, 0] = [[900, 1, 0], [-700, 1, -20], [1, 1, -330], [1, 1, -800], [np.nan, 1, 0]]
    particles[5, 0] = particles[5, 1]
    cost = Cost(problem)
    found = completed(cost, problem.ridges, shortcut(cost, problem.ridges))(particles)
    np.testing.assert_allclose(found, cost.errors(problem.ridges, particles), rtol=1e-9)


BUMP = "where(abs(xi) < 1, exp(-1/(1 - xi^2)), 0)"
LEVELS = {"haar": [0, 1, -1, 0], "relu": [0], "max(1 - 2*abs(xi), 0)": [0, 0], BUMP: [0, 0], "tanh(20*xi)": [-1, 1]}
LEVELS |= {"morlet": [0, 0], "step(xi)*sin(xi)": [0], "min(xi^2, 3)": [3, 3], "sin": [], "max(sqrt(xi), 0)": []}
LEVELS |= {"step(tan(xi))": [], "max(1/xi, 0)": [0], "step(xi)*log(xi)": [], "max(xi^3, -1)": [-1]}


@pytest.mark.parametrize("text", LEVELS)
def test_a_profile_is_constant_on_its_plateaus(text):
    profile = parse_profile(text, {})
    assert set(plateaus(profile)[:, 2].round(9)) == set(LEVELS[text])
    sizes = np.geomspace(1e-9, 1e17, 20_000)
    for low, high, level in plateaus(profile):
        xi = np.clip(np.append(sizes, -sizes), low, high)
        assert (evaluate(profile, {"xi": xi}) == level).all()


@pytest.mark.parametrize(
    "profiles", [["step"] * 9, ["haar", "sin", "relu", "tanh(20*xi)", "sign(1 - 3*xi)", "cos(3*xi)"], ["relu"]]
)
@pytest.mark.parametrize(
    "entries",
    [
        {"quadrature": {"points": 65}, "basis": {"polynomial": 2}},
        {"quadrature": {"rule": "sobol", "points": 2048}},
        {"domain": {"x": [-3, 3]}, "target": "abs(x)^1.5", "quadrature": {"points": 1500}},
    ],
)
def test_patched_errors(profiles, entries):
    """Round numbers put jumps on points and on the patches' edges."""
    problem = problem_of(profiles, **entries)
    particles = particles_of(problem)
    particles[6:] = np.round(particles[6:] * 4) / 4
    np.testing.assert_allclose(own_errors(patched, problem, particles), plain_errors(problem, particles), rtol=1e-7)


@pytest.mark.parametrize(
    ("profiles", "directions"), [(SMOOTH[:2], SPEEDS), (SMOOTH[:2], {}), (["relu", "haar"], SPEEDS)]
)
def test_a_grid_keeps_its_history(monkeypatch, profiles, directions):
    algorithm = {"method": "grid", "particles_per_axis": 3, "iterations": 12}
    config, histories = config_of(profiles, particle_map=directions | {"offset": 0.11}, algorithm=algorithm), []
    for least in (0, np.inf):
        monkeypatch.setattr(shortcuts, "_WORTH_PREPARING", least)
        monkeypatch.setattr(shortcuts, "_WORTH_PATCHES", least)
        histories.append(lrx.fit(config).history.error)
    np.testing.assert_allclose(*histories, rtol=1e-10)
    assert histories[0] != histories[1]  # their last bits show that the two ways were taken
