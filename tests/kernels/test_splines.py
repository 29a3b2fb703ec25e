"""The spline kernels against dense matrices of SciPy's B-splines."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from lrx.kernels.jit import using_threads
from lrx.kernels.splines import smooth
from lrx.problem.additive import AdditiveSystem, SplineColumns

RNG = np.random.default_rng(0)
POINTS, ROOTS, NOISE = RNG.uniform(-2, 3, (2, 301)), RNG.uniform(0.5, 1, 301), RNG.normal(size=(5, 301))
VALUES = ROOTS * (np.sin(2 * POINTS[0]) + POINTS[1] ** 2 + 0.1 * NOISE[0])


def design(xi, intervals, period=None, order=0):
    low, high = (0, period) if period else (xi.min(), xi.max())
    knots = low + (high - low) * np.arange(-3, intervals + 4) / intervals
    coefficients = np.eye(intervals)[np.arange(intervals + 3) % intervals] if period else np.eye(intervals + 3)
    return BSpline(knots, coefficients, 3)(xi % period if period else xi, order) * ROOTS[:, None]


def roughness(intervals, penalty, period=None):
    unit = np.eye(intervals if period else intervals + 3)
    differences = np.diff(np.vstack([unit, unit[:2]]) if period else unit, 2, axis=0)
    return differences.T @ differences * penalty * (ROOTS @ ROOTS) / intervals


@pytest.mark.parametrize("period", [None, 2.0])
@pytest.mark.parametrize("intervals", [4, 17])
def test_products_and_values(intervals, period):
    part = SplineColumns.over(POINTS[0], ROOTS, intervals, 0.0, period)
    coefficients = NOISE[1, : part.size]
    matrices = [design(POINTS[0], intervals, period, order) for order in (0, 1)]
    np.testing.assert_allclose(part.products(NOISE), matrices[0].T @ NOISE.T, atol=1e-12)
    np.testing.assert_allclose(part.values(coefficients), matrices @ coefficients, atol=1e-12)


@pytest.mark.parametrize("period", [None, np.pi])
@pytest.mark.parametrize("dense", [0, 2])
def test_additive_system(period, dense):
    settings = [(POINTS[0], 12, 1e-2, period), (POINTS[1], 7, 1e-4, None)]
    parts = [SplineColumns.over(xi, ROOTS, *rest) for xi, *rest in settings]
    system = AdditiveSystem(parts, NOISE[1 : 1 + dense])
    matrix = np.hstack([*(design(xi, n, p) for xi, n, _, p in settings), NOISE[1 : 1 + dense].T])
    penalty = block_diag(*(roughness(*rest) for _, *rest in settings), np.zeros((dense, dense)))
    hat = matrix @ np.linalg.pinv(matrix.T @ matrix + penalty, rcond=1e-12) @ matrix.T
    np.testing.assert_allclose(system.solve(VALUES)[2], VALUES - hat @ VALUES, atol=1e-8)
    whitened = system.whiten(NOISE)
    np.testing.assert_allclose(whitened.T @ whitened, NOISE @ hat @ NOISE.T, atol=1e-7)


def test_smoother():
    directions, penalties = NOISE[:2, :3].T, np.array([1e-6, 1e-1, 1e2])
    rss, freedom = smooth(np.vstack([POINTS, ROOTS, VALUES]), directions, 0.0, 9, penalties)
    for i, j in np.ndindex(rss.shape):
        matrix = design(directions[i] @ POINTS, 9)
        hat = matrix @ np.linalg.solve(matrix.T @ matrix + roughness(9, penalties[j]), matrix.T)
        expected = np.sum((VALUES - hat @ VALUES) ** 2), np.trace(hat)
        assert (rss[i, j], freedom[i, j]) == pytest.approx(expected, rel=1e-7)


def test_smoother_resolves_a_tiny_residual():
    data = np.vstack([POINTS[0], ROOTS, ROOTS * POINTS[0] ** 3])
    assert 0 <= smooth(data, np.ones((1, 1)), 0.0, 8, np.zeros(1))[0][0, 0] < 1e-18


def test_threads_change_no_bit():
    results = []
    for threads in (1, 2):
        with using_threads(threads):
            results.append(smooth(np.vstack([POINTS, ROOTS, VALUES]), NOISE[:2].T, 0.0, 9, np.ones(2)))
    np.testing.assert_array_equal(*results)
