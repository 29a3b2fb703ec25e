"""The cost, the descent and the deflation against plain least squares."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

from lrx.config import load_config
from lrx.kernels import prange
from lrx.kernels.jit import thread_count, using_threads
from lrx.problem.cost import Cost
from lrx.problem.frame import Frame
from lrx.problem.problem import build_problem
from lrx.problem.solve import ridge_columns

TARGET = "sin(3*t + 2*x + 0.5) + 2*sin(-t + 5*x)"
EXACT = np.array([[3, 2, 0.5], [-1, 5, 0]])


def problem_of(count=2, points=19, **entries):
    config = {
        "domain": {"t": [0, 1], "x": [-1, 2]},
        "quadrature": {"points": points},
        "target": TARGET,
        "profiles": {"profile": "sin", "count": count},
    }
    return build_problem(load_config(config | entries).experiment(), Path())


def plain_residual(problem, particle, ridges=None, extra=()):
    ridges, rows = ridges or problem.ridges, problem.rows
    matrix = (np.array([*problem.columns, *extra, *ridge_columns(problem, ridges, particle)]) * rows.roots).T
    target = rows.values * rows.roots
    return target - matrix @ np.linalg.lstsq(matrix, target, rcond=1e-12)[0]


def plain_errors(problem, particles, *args):
    return [np.linalg.norm(plain_residual(problem, particle, *args)) for particle in particles]


def random_particles(number, count, size=6):
    return np.random.default_rng(0).uniform(-size, size, (number, count, 3))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7, 13])
@pytest.mark.parametrize(("points", "basis"), [(5, []), (16, [1]), (19, [1, "t", "2*t"]), (33, {"polynomial": 3})])
def test_errors_for_every_tile_and_block(count, points, basis):
    problem, particles = problem_of(count, points, basis=basis), random_particles(5, count, 12)
    found = Cost(problem).errors(problem.ridges, particles)
    np.testing.assert_allclose(found, plain_errors(problem, particles), rtol=1e-8)


def test_errors_of_an_equation():
    conditions = [{"at": {"t": 0}, "equation": "u = sin(x)"}, {"at": {"x": 2}, "equation": "u_x + u = t"}]
    problem = problem_of(target={"equation": "u_tt - x*u_xx + u_tx = t", "conditions": conditions}, basis="x^2")
    particles = random_particles(5, 2)
    found = Cost(problem).errors(problem.ridges, particles)
    np.testing.assert_allclose(found, plain_errors(problem, particles), rtol=1e-10)


@pytest.mark.parametrize("second", [[1, 2, 3], [-1, -2, -3], [0, 0, 0], [0, 0, 1], [0, 1, 0]])
def test_singular_gram_matrices(second):
    """The second ridge repeats the first, vanishes, or lies in the span of the basis."""
    problem = problem_of(basis=[1, "sin(x)"])
    particle = np.array([[1.0, 2, 3], second])
    (alone,) = plain_errors(problem, [particle[:1]], problem.ridges[:1])
    found = Cost(problem).errors(problem.ridges, np.array([particle, particle[::-1]]))
    np.testing.assert_allclose(found, alone, rtol=1e-10)


@pytest.mark.parametrize("basis", [[], {"polynomial": 2}])
def test_small_errors_do_not_cancel(basis):
    problem = problem_of(basis=basis)
    particles = EXACT + np.array([*10.0 ** -np.arange(2, 15), 0])[:, None, None]
    found = Cost(problem).errors(problem.ridges, particles)
    np.testing.assert_allclose(found, plain_errors(problem, particles), rtol=1e-6, atol=1e-14)
    assert found[-1] < 1e-15 * problem.rows.size


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_errors_scale_with_the_target(factor):
    plain, scaled, particles = problem_of(), problem_of(target=f"{factor}*({TARGET})"), random_particles(3, 2)
    found = Cost(scaled).errors(scaled.ridges, particles)
    np.testing.assert_allclose(found / factor, plain_errors(plain, particles), rtol=1e-11)


def test_a_particle_that_is_not_finite_loses_and_spoils_no_other():
    problem = problem_of(profiles="exp(xi)")
    particles = np.array([[[1, 1, 0]], [[1e4, 0, 0]], [[np.nan, 0, 0]], [[1, 1, 0]]])
    found = Cost(problem).errors(problem.ridges, particles)
    assert found[0] == found[3] < np.inf == found[1] == found[2]


def test_threads_change_no_bit():
    problem, particles = problem_of(points=33, basis=[1, "t"]), random_particles(200, 2)
    cost = Cost(problem, Frame(problem.rows.box))

    def computed(threads):
        with using_threads(threads):
            moved, errors, spent = cost.descend(problem.ridges, particles, 10, 1e-6)
            return cost.errors(problem.ridges, particles).tobytes(), moved.tobytes(), errors.tobytes(), spent

    expected = computed(1)
    assert computed(2) == expected
    with ThreadPoolExecutor(3) as callers:
        assert list(callers.map(computed, [2, 2, 2])) == [expected] * 3


@pytest.mark.skipif(thread_count() < 2, reason="one core")
def test_the_commands_parallel_loop_gives_the_same_bits(monkeypatch):
    problem, particles = problem_of(points=33), random_particles(200, 2)
    expected, calls, loop = Cost(problem).errors(problem.ridges, particles), [], prange._loop
    monkeypatch.setattr(prange, "_loop", lambda *args: calls.append(loop(*args)))
    with prange.owning_the_process(after_seconds=-1):
        assert (Cost(problem).errors(problem.ridges, particles) == expected).all()
    assert len(calls) == 1


def descended(problem, start):
    frame, ridges = Frame(problem.rows.box), problem.ridges
    moved, errors, _ = Cost(problem, frame).descend(ridges, frame.inward(ridges, start)[None], 200, 1e-14)
    return frame.outward(ridges, moved[0]), errors[0]


def test_descent_reaches_round_off():
    particle, error = descended(problem_of(basis=[1]), EXACT + 0.2)
    np.testing.assert_allclose(particle, EXACT, atol=1e-13)
    assert error < 1e-14


@pytest.mark.parametrize("high", [9, 4.9])
def test_descent_ends_where_scipy_does(high):
    """On a target that two ridges do not match, with the second one's x component inside or at its bound."""
    problem = problem_of(target=f"{TARGET} + 0.3*t*x", particle_map={"direction": {"x": [0, high]}})
    reference = least_squares(
        lambda flat: plain_residual(problem, flat.reshape(2, 3)),
        (EXACT - 0.2).ravel(),
        bounds=([-np.inf, 0, -np.inf] * 2, [np.inf, high, np.inf] * 2),
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )
    particle, error = descended(problem, EXACT - 0.2)
    np.testing.assert_allclose(particle.ravel(), reference.x, atol=1e-5)
    assert error == pytest.approx(np.linalg.norm(reference.fun), rel=1e-9)
    assert (particle[1, 1] == high) == (high == 4.9)


@pytest.mark.parametrize("repeated", [False, True])
def test_deflation_equals_a_joint_fit(repeated):
    problem, particles = problem_of(3, basis=[1, "t"]), random_particles(6, 3)
    particles[:, :2] = particles[0, [0, 0] if repeated else [0, 1]]
    rest = Cost(problem).beside(problem.ridges[:2], particles[0, :2], slopes=False)
    found = rest.errors(problem.ridges[2:], particles[:, 2:])
    np.testing.assert_allclose(found, plain_errors(problem, particles), rtol=1e-10)
    assert rest.error == pytest.approx(plain_errors(problem, particles[:1, :2], problem.ridges[:2])[0])


def test_deflation_with_slopes_also_removes_small_moves():
    problem = problem_of(1)
    frame, ridges, particle = Frame(problem.rows.box), problem.ridges, np.array([[2.5, 2.2, 0.1]])
    t, x = problem.rows.points.T
    slope = np.cos(2.5 * t + 2.2 * x + 0.1)
    (expected,) = plain_errors(problem, [particle], ridges, [slope, t * slope, x * slope])
    rest = Cost(problem, frame).beside(ridges, frame.inward(ridges, particle), slopes=True)
    assert rest.error == pytest.approx(expected, rel=1e-11)
