"""The spline kernels against dense matrices of SciPy's B-splines."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from lrx.expansion.parts import SplineColumns
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Smoothing
from lrx.kernels.smoother import Scatter, smooth
from lrx.problem import design as designs
from lrx.problem import linear
from lrx.problem.design import Design, SomeColumns, combined
from lrx.problem.objective import profile_penalty
from lrx.threads import using_threads

RNG = np.random.default_rng(0)
POINTS, ROOTS, NOISE = RNG.uniform(-2, 3, (2, 301)), RNG.uniform(0.5, 1, 301), RNG.normal(size=(5, 301))
VALUES = ROOTS * (np.sin(2 * POINTS[0]) + POINTS[1] ** 2 + 0.1 * NOISE[0])
SCATTER = Scatter(POINTS, ROOTS, VALUES[None])


def matrix_of(xi, intervals, period=None, order=0):
    length = period or np.ptp(xi)
    knots = length * np.arange(-3, intervals + 4) / intervals
    coefficients = np.eye(intervals)[np.arange(intervals + 3) % intervals] if period else np.eye(intervals + 3)
    shifted = xi - xi.min()
    return BSpline(knots, coefficients, 3)(shifted % period if period else shifted, order) * ROOTS[:, None]


def columns_of(xi, intervals, period=None, order=0):
    knots = Knots.over(xi, intervals, period)
    factors = np.zeros((order + 1, len(xi)))
    factors[order] = ROOTS * knots.step**-order
    return SplineColumns(knots, knots.positions(xi), factors)


def roughness(intervals, penalty, period=None):
    unit = np.eye(intervals if period else intervals + 3)
    differences = np.diff(np.vstack([unit, unit[:2]]) if period else unit, 2, axis=0)
    return differences.T @ differences * penalty * (ROOTS @ ROOTS) / intervals


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("period", [None, 2.0])
@pytest.mark.parametrize("intervals", [4, 17])
def test_a_design_is_its_matrix(intervals, period, order):
    settings = [(POINTS[0], intervals, period, order), (POINTS[1], 6)]
    design = Design([*(columns_of(*own) for own in settings), NOISE[:2]], 301)
    matrix = np.hstack([*(matrix_of(*own) for own in settings), NOISE[:2].T])
    other = Design([NOISE[2:3], columns_of(POINTS[1], 5, 3.0)], 301)
    np.testing.assert_allclose(design.products(NOISE), matrix.T @ NOISE.T, atol=1e-9)
    np.testing.assert_allclose(design.products(NOISE[:1]), matrix.T @ NOISE[:1].T, atol=1e-9)
    np.testing.assert_allclose(design.gram(), matrix.T @ matrix, atol=1e-8)
    np.testing.assert_allclose(design.sparse.toarray(), matrix, atol=1e-10)
    expected = matrix.T @ np.column_stack([matrix_of(POINTS[1], 5, 3.0), NOISE[2]])
    np.testing.assert_allclose(design.cross(other), expected, atol=1e-9)
    coefficients = NOISE[1, design.slots[0]]
    expected = matrix[:, design.slots[0]] @ coefficients
    np.testing.assert_allclose(combined(design.blocks[0], coefficients), expected, atol=1e-9)


@pytest.mark.parametrize("most_dense", [0, 1000])
@pytest.mark.parametrize("period", [None, np.pi])
@pytest.mark.parametrize("dense", [0, 2])
def test_the_penalised_solve(monkeypatch, period, dense, most_dense):
    monkeypatch.setattr(linear, "_ALWAYS_DENSE", most_dense)
    settings = [(POINTS[0], 12, 1e-2, period), (POINTS[1], 7, 1e-4, None)]
    design = Design([*(columns_of(xi, n, p) for xi, n, _, p in settings), NOISE[1 : 1 + dense]], 301)
    smoothings = [Smoothing(n, penalty, 0) for _, n, penalty, _ in settings]
    system = linear.factorised(design, profile_penalty(smoothings, design))
    matrix = np.hstack([*(matrix_of(xi, n, p) for xi, n, _, p in settings), NOISE[1 : 1 + dense].T])
    penalty = block_diag(*(roughness(*rest) for _, *rest in settings), np.zeros((dense, dense)))
    hat = matrix @ np.linalg.pinv(matrix.T @ matrix + penalty, rcond=1e-12) @ matrix.T
    np.testing.assert_allclose(matrix @ system.solve(NOISE), hat @ NOISE.T, atol=1e-7)


@pytest.mark.parametrize("period", [None, 1.7])
def test_smoother(period):
    directions, penalties, fields = NOISE[:2, :3].T, np.array([1e-6, 1e-1, 1e2]), np.array([VALUES, NOISE[3]])
    rss, freedom = smooth(SCATTER._replace(values=fields), directions, period or 0.0, 9, penalties)
    for i, j in np.ndindex(rss.shape):
        matrix = matrix_of(directions[i] @ POINTS, 9, period)
        hat = matrix @ np.linalg.solve(matrix.T @ matrix + roughness(9, penalties[j], period), matrix.T)
        expected = np.sum((fields - fields @ hat.T) ** 2), np.trace(hat)
        assert (rss[i, j], freedom[i, j]) == pytest.approx(expected, rel=1e-7)


def test_smoother_resolves_a_tiny_residual():
    scatter = Scatter(POINTS[:1], ROOTS, ROOTS * POINTS[:1] ** 3)
    assert 0 <= smooth(scatter, np.ones((1, 1)), 0.0, 8, np.zeros(1))[0][0, 0] < 1e-18


def test_threads_change_no_bit():
    results = []
    for threads in (1, 2):
        with using_threads(threads):
            results.append(smooth(SCATTER, np.tile(NOISE[:2].T, (5, 1)), 0.0, 9, np.ones(2)))
    np.testing.assert_array_equal(*results)


def test_columns_that_are_not_needed_count_as_zero():
    some = SomeColumns(np.array([True, False, True]), [(NOISE[:3], ROOTS), (NOISE[2:], VALUES)])
    design = Design([some, columns_of(POINTS[0], 6, 2.0), NOISE[4:]], 301)
    dense = (NOISE[:3] * ROOTS + NOISE[2:] * VALUES) * some.is_needed[:, None]
    matrix = np.hstack([matrix_of(POINTS[0], 6, 2.0), dense.T, NOISE[4:].T])
    np.testing.assert_allclose(design.dense, matrix[:, 6:].T)
    np.testing.assert_allclose(design.sparse.toarray(), matrix, atol=1e-10)
    np.testing.assert_allclose(design.gram(), matrix.T @ matrix, atol=1e-8)
    np.testing.assert_allclose(design.cross(design), matrix.T @ matrix, atol=1e-8)


def test_threads_change_no_bit_of_a_design(monkeypatch):
    monkeypatch.setattr(designs, "_WORTH_THREADS", 0)
    design = Design([columns_of(xi, 9, period) for xi in NOISE for period in (None, 1.0)], 301)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(designs, "thread_count", lambda threads=threads: threads)
        results.append(np.hstack([design.gram(), design.cross(design), design.products(NOISE)]))
    np.testing.assert_array_equal(*results)


def test_a_direction_that_is_not_finite_spoils_no_other():
    directions = NOISE[:2, :9].T.copy()
    expected = smooth(SCATTER, directions, 0.0, 9, np.ones(1))[0]
    directions[1], expected[1] = np.nan, np.inf
    np.testing.assert_array_equal(smooth(SCATTER, directions, 0.0, 9, np.ones(1))[0], expected)
