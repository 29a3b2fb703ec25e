"""How fine and how smooth a learned profile may be."""

from collections.abc import Callable

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.terms import Smoothing
from lrx.kernels.smoother import Scatter, smooth
from lrx.runs.run import EXACT

MOST_INTERVALS = 2048  # of all splines together
FEWEST_INTERVALS = 4
_SAMPLES_AN_INTERVAL = 3  # at least
# Three that only settle what the samples leave open, and then two for each decade in which a penalty smooths.
_PENALTIES = np.concatenate([[1e-12, 1e-9, 1e-6], np.geomspace(1e-4, 1e4, 17)])
# Cross-validation counts each degree of freedom this many times: once is known to undersmooth.
_FREEDOM_INFLATION = 1.4
# A fit that leaves less than this share of the samples over cannot be validated.
_LEAST_SPARE = 0.05
# Squared errors within this share are equal for the choice of a penalty, and within the next for that of the knots.
_SAME_PENALTY = 1e-4
_SAME_KNOTS = 0.01


def fixed_smoothing(intervals: int, penalty: float = _PENALTIES[2], tension: float = 0.0) -> Smoothing:
    """A spline on so many intervals whose penalty is too light to take any of its freedom."""
    return Smoothing(intervals, float(penalty), intervals + 3, tension)


def validated(rss: Floats | float, freedom: Floats | float, count: int) -> Floats:
    """Generalised cross-validation: the squared error to expect at samples that were left out.

    `rss` is the sum of squared residuals of a fit with so many degrees of `freedom` to `count` samples.
    """
    spare = 1 - _FREEDOM_INFLATION * np.asarray(freedom) / count
    return np.where(spare > _LEAST_SPARE, rss / np.maximum(spare, _LEAST_SPARE) ** 2, np.inf)


def best_penalty(scatter: Scatter, period: float | None, spent: float, intervals: int) -> tuple[float, Smoothing]:
    """The squared validation error of the best spline on so many intervals, and its smoothing.

    The spline is one of the scatter's only coordinate, and other terms have `spent` degrees of freedom.
    """
    (rss,), (freedom,) = smooth(scatter, np.ones((1, 1)), period or 0.0, intervals, _PENALTIES)
    scores = validated(rss, freedom + spent, len(scatter.factors))
    # Among penalties that the data cannot tell apart, the largest behaves best between the samples.
    best = int(np.flatnonzero(scores <= scores.min() * (1 + _SAME_PENALTY))[-1])
    return float(scores[best]), Smoothing(intervals, float(_PENALTIES[best]), float(freedom[best]))


def choose_smoothing(
    scatter: Scatter,
    period: float | None,
    spent: float,
    most: int,
    aliasing_penalty: Callable[[Smoothing], float] | None = None,
    fewest: int = FEWEST_INTERVALS,
) -> Smoothing:
    """The coarsest spline of the scatter's one coordinate that validates nearly as well as any.

    It has from `fewest` to `most` intervals, and other terms have `spent` degrees of freedom.
    `aliasing_penalty` is a factor on a spline's squared error.
    """
    most = min(most, len(scatter.factors) // _SAMPLES_AN_INTERVAL)
    score, smoothing = best_penalty(scatter, period, spent, max(min(fewest, most), FEWEST_INTERVALS))
    scores, factor = {smoothing: score}, 1.0
    while 2 * smoothing.intervals <= most and score > EXACT**2 / 10:
        score, smoothing = best_penalty(scatter, period, spent, 2 * smoothing.intervals)
        if aliasing_penalty and score * factor < min(scores.values()):
            factor = max(factor, aliasing_penalty(smoothing))
        if factor == np.inf:
            break
        scores[smoothing] = score * factor
    least = min(scores.values())
    return next(smoothing for smoothing, score in scores.items() if score <= least * (1 + _SAME_KNOTS))
