"""What frames add to their error at times, places and runs that they were not fitted to. All errors are relative."""

from __future__ import annotations

import math

import numpy as np

from lrx.arrays import TINY, Flags, Floats
from lrx.problem.holdout import NEVER, folds
from lrx.reduction.frames.curves import bridged
from lrx.runs.executors import Halted
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Images
from lrx.search.patterns.objective import Fit, evaluated, fitted

# Every third inner time is withheld in turn, so that each gap has two stored times on either side.
TIME_FOLDS = 3
# Withholding a time doubles a gap. That doubles the error at a kink, and multiplies that of a smooth curve by 16.
DOUBLED_GAP = 2.0
_STRIDE = 13  # it is prime, so that few patterns in the data keep step with it
_STEPS, _GAIN = 3, 0.1


def _squares(fit: Fit) -> Floats:
    return np.asarray((fit.residual**2).sum(axis=0))


def added_between_times(fit: Fit) -> float:
    """From the curves through all times but some, at those times."""
    images = fit.images
    fold_of = np.concatenate(
        [folds(images.times[images.runs == run], TIME_FOLDS, keeps_ends=True) for run in range(images.run_count)]
    )
    is_inner, added = fold_of != NEVER, 0.0
    for fold in np.unique(fold_of[is_inner]):
        is_withheld = fold_of == fold
        other = evaluated(images, bridged(fit.frames, images, 1.0 * ~is_withheld))
        added += np.vdot(images.weights[is_withheld], ((other.residual - fit.residual) ** 2).sum(axis=0)[is_withheld])
    return math.sqrt(added / (images.weights[is_inner].sum() + TINY)) / DOUBLED_GAP


def at_unseen_places_and_runs(fit: Fit, is_seen: Flags, halted: Halted) -> tuple[float, Floats]:
    """Fit the modes again without some places, and without the runs that are not seen.

    Returns:
        What is added to the error between the places, and for each run its whole error, or 0 if it is seen.
    """
    images = fit.images
    is_withheld, gap = _withheld_places(images)
    in_a_seen_run = is_seen[images.runs, None]
    fewer = evaluated(images.fitting_only(in_a_seen_run & ~is_withheld), list(map(_blurred, fit.frames)), fit)
    other = fitted(fewer, _STEPS, _GAIN, halted, poses=False)
    weights = images.weights * (in_a_seen_run & is_withheld)
    added = math.sqrt(max(np.vdot(weights, _squares(other) - _squares(fit)), 0.0) / (weights.sum() + TINY)) / gap
    other = evaluated(images.fitting_only(~is_withheld), other.frames, other)
    other = fitted(other, 1, _GAIN, halted, modes=False, poses=False)
    return added, np.where(is_seen, 0.0, errors_of_runs(other, other.images.weights))


def errors_of_runs(fit: Fit, weights: Floats) -> Floats:
    """The relative error of each run at the samples that have these weights."""
    images, all_weights = fit.images, fit.images.weights + fit.images.held_out

    def means(squares: Floats, weights: Floats) -> Floats:
        sums, totals = (np.bincount(images.runs, own.sum(axis=1)) for own in (weights * squares, weights))
        return np.asarray(sums / (totals + TINY))

    return np.sqrt(means(_squares(fit), weights) / (means((images.values**2).sum(axis=0), all_weights) + TINY))


def _withheld_places(images: Images) -> tuple[Flags, float]:
    """The samples at every so many values of x or of y, and by which factor that overstates the error.

    On a grid these are whole lines. On a mesh they are single nodes, which lie in the gaps as any other place does.
    """
    flags, counts = np.zeros(images.x.shape, dtype=bool), []
    for places in (images.x, images.y):
        fold_of = folds(places.ravel(), _STRIDE, keeps_ends=True).reshape(places.shape)
        flags |= (fold_of == fold_of.max() // 2) & (fold_of != NEVER)
        counts.append(len(np.unique(places)))
    is_grid = math.prod(counts) <= 2 * len(np.unique(images.x + 1j * images.y))
    return flags, DOUBLED_GAP if is_grid else 1.0


def _blurred(frame: Frame) -> Frame:
    """Without the detail that single places have put into the modes."""
    knots = frame.modes.knots
    coarse = tuple(own._replace(intervals=max(own.intervals // 2, 4)) for own in knots)
    return frame.with_knots(coarse).with_knots(knots)
