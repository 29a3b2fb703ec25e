"""The curves of a fit from run to run.

Throughout, `points` are the parameter values of the runs, of shape (runs, parameters), and `box` holds their ranges.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.reduction.frames import curves
from lrx.reduction.interpolation import chebyshev_table, exponents_up_to
from lrx.reduction.schemes import choose_scheme, single_folds
from lrx.search.patterns import moves
from lrx.search.patterns.objective import Fit, evaluated

_SMOOTHING_COST = 0.005  # the share by which smoothing a pose over the parameters may raise the error
_LOST = 2.0  # times the error of the best run


def interpolation_error(fit: Fit, points: Floats, box: Floats) -> float:
    """What is added to the error if the curves of each inner run are interpolated from the other runs."""
    if not fit.frames or len(points) < 3 or not math.isfinite(fit.error):
        return 0.0
    table = curves.table_of(fit.frames, len(points))
    scales = curves.scales_of(curves.sensitivities(fit), [own.shape[1] for own in curves.curves_of(fit.frames)])
    return choose_scheme(points, table, scales, box, single_folds).error


def with_lost_runs_replaced(fit: Fit, points: Floats, box: Floats) -> Fit | None:
    """Runs that fit far worse than the best have lost a track. They start again from the good runs nearby."""
    images, units = fit.images, points / np.ptp(box, axis=0)
    squares = np.bincount(images.runs, (images.weights * (fit.residual**2).sum(axis=0)).sum(axis=1))
    is_lost = squares > _LOST**2 * squares.min()
    if not fit.frames or not is_lost.any():
        return None
    table = curves.table_of(fit.frames, len(squares))
    good, known = units[~is_lost], table[~is_lost]
    for run in np.flatnonzero(is_lost):
        nearest = np.argsort(np.linalg.norm(good - units[run], axis=1))[: 2 * units.shape[1]]
        slopes = np.linalg.lstsq(good[nearest] - good[nearest[0]], known[nearest] - known[nearest[0]], rcond=1e-3)[0]
        table[run] = known[nearest[0]] + (units[run] - good[nearest[0]]) @ slopes
    return evaluated(images, curves.with_table(fit.frames, table))


def with_smooth_pose(fit: Fit, j: int, points: Floats, box: Floats) -> Fit:
    """With the pose as the plainest polynomial in the parameters that fits nearly as well.

    A pose that is about to be fixed need not be the best one, since the modes will make up for it. But they would
    have to make up for its scatter from run to run too, and then their amplitudes could not be interpolated.
    """
    frame = fit.frames[j]
    for degree in itertools.count(1):
        exponents = exponents_up_to(degree, points.shape[1])
        if not frame.free_names or len(exponents) >= len(points):
            break
        terms = chebyshev_table(points, np.array(exponents), box)
        pose = {name: terms @ np.linalg.lstsq(terms, own)[0] for name, own in frame.pose.items()}
        smooth = moves.with_frame(fit, j, replace(frame, pose=pose))
        if smooth.error < (1 + _SMOOTHING_COST) * fit.error:
            return smooth
    return fit
