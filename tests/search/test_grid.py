"""The particle grid against a plain transcription and against the paper's figures."""

import itertools

import numpy as np
import pytest

import lrx
from lrx.search.particles import move, start_positions


def plain_step(positions, errors, nodes, delta):
    """Positions and errors are dicts by grid index. All 3^P neighbours are visited, the particle first."""
    moved = {}
    for index, position in positions.items():
        places = [np.add(index, shift) for shift in itertools.product((0, -1, 1), repeat=len(index))]
        best = min(places, key=lambda place: errors[tuple(place % nodes)])
        moved[index] = (1 - delta) * position + delta * (positions[tuple(best % nodes)] + 2 * (best // nodes))
    return moved


def plain_start(nodes, unknowns):
    return {index: (2 * np.array(index) + 1) / nodes - 1 for index in np.ndindex((nodes,) * unknowns)}


@pytest.mark.parametrize(("nodes", "unknowns"), [(1, 2), (2, 3), (3, 1), (3, 4), (5, 2)])
def test_steps_equal_the_transcription(nodes, unknowns):
    rng, plain, positions = (
        np.random.default_rng(0),
        plain_start(nodes, unknowns),
        start_positions(nodes, unknowns),
    )
    for _ in range(3):
        errors = rng.random(len(plain))
        plain = plain_step(plain, dict(zip(plain, errors, strict=True)), nodes, 0.3)
        move(positions, errors, nodes, 0.3)
        np.testing.assert_allclose(positions.T, list(plain.values()), atol=1e-15)


def test_ties_move_nothing():
    positions, errors = start_positions(4, 2), np.ones(16)
    move(positions, errors, 4, 1 / 3)
    np.testing.assert_array_equal(positions, start_positions(4, 2))


def test_the_history_equals_the_transcriptions():
    t, x = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, 12)] * 2))
    roots = np.sqrt(np.where(t % 1, 1, 0.5) * np.where(x % 1, 1, 0.5)) / 11
    target = roots * (np.sin(2.2 * t + x) + np.exp(-((x - 0.7 * t + 0.2) ** 2)) + t)

    def cost(position):
        p = (position + 1) % 2 - 1
        a, b, offset = np.tan(np.pi / 2 * p[0]), np.tan(np.pi / 2 * p[1]), -1 + (p[2] + 1) * 1.5
        matrix = (roots * np.array([t, np.sin(a * t + x), np.exp(-((b * t + x + offset) ** 2))])).T
        return np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target)[0])

    positions, history = plain_start(4, 3), []
    for _ in range(16):
        errors = {index: cost(position) for index, position in positions.items()}
        history.append(min(errors.values()))
        positions = plain_step(positions, errors, 4, 1 / 3)
    result = lrx.fit(
        {
            "domain": {"t": [0, 1], "x": [0, 1]},
            "quadrature": {"points": 12},
            "target": "sin(2.2*t + x) + gaussian(x - 0.7*t + 0.2) + t",
            "basis": "t",
            "profiles": ["sin", {"profile": "gaussian", "offset": [-1, 2]}],
            "particle_map": {"direction": {"x": 1}, "offset": 0},
            "algorithm": {"method": "grid", "particles_per_axis": 4, "iterations": 15},
        }
    )
    np.testing.assert_allclose(result.history.error, history, rtol=1e-8)
    assert history[-1] < history[0] / 3


def wave(mu=0.8, points=33, **algorithm):
    return lrx.fit(
        {
            "parameters": {"mu": mu},
            "domain": {"t": [0, 1], "x": [0, 1]},
            "quadrature": {"points": points},
            "target": "0.5*sin(10*(x + mu*t)) + 0.5*sin(10*(x - mu*t))",
            "profiles": {"profile": "sin(10*xi)", "count": 2},
            "particle_map": {"direction": {"t": "free", "x": 1}, "offset": 0},
            "algorithm": {"method": "grid", "particles_per_axis": 11} | algorithm,
        }
    )


@pytest.mark.parametrize(("mu", "iterations"), [(0.25, 19), (1, 21), (4, 28)])
def test_the_papers_wave(mu, iterations):
    result = wave(mu, 129, tolerance=1e-14)
    assert abs(np.argmax(np.array(result.history.error) <= 1e-4) - iterations) <= 2
    assert result.status == "converged" and result.error <= 1e-14
    assert sorted(ridge.direction[0] for ridge in result.ridges) == pytest.approx([-mu, mu], abs=1e-13)


def test_statuses():
    limited, hurried, alone = wave(iterations=3), wave(time_limit=1e-9), wave(particles_per_axis=1)
    assert (limited.status, limited.iterations) == ("iteration_limit", 3)
    assert (hurried.status, hurried.iterations) == ("time_limit", 0)
    assert (alone.status, alone.evaluations) == ("stalled", 1)


def test_it_stops_at_the_first_error_within_the_tolerance():
    result = wave(tolerance=1e-3)
    assert result.status == "converged" and result.history.error[-1] <= 1e-3 < result.history.error[-2]


def test_polish_finishes_a_short_run():
    assert wave(iterations=5).relative_error > 1e-4
    polished = wave(iterations=5, polish=True)
    assert polished.relative_error < 1e-14 and polished.status == "converged"


def test_a_grid_that_is_caught_points_to_the_default_search():
    assert "method: auto" in wave(particles_per_axis=1).reason
    caught = wave(mu=7, particles_per_axis=2, iterations=40)
    assert caught.relative_error > 0.1 and "method: auto" in caught.reason
    assert "method: auto" not in wave(iterations=30).reason  # its error is still falling
