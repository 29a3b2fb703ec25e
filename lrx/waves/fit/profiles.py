"""Where a wave's profile needs knots, and how many."""

from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Learned
from lrx.kernels.smoother import Scatter
from lrx.search.learned.smoothing import FEWEST_INTERVALS, best_penalty

# An interval holds this many rows at least, and is no shorter than this share of a cell.
_ROWS_AN_INTERVAL, _FINEST = 6, 1 / 8
# Halving the knots' distance, or trimming the support, has to gain or may cost this share of the squared error.
_WORTH_KNOTS = 0.02
_BINS = 256


class _Option(NamedTuple):
    score: float
    profile: Learned


def chosen_profile(
    scatter: Scatter, noise: Floats, period: float | None, spacing: float, cell: float, lines: int
) -> Learned:
    """The support and the smoothing that validate best.

    Args:
        scatter: What the profile has to fit, over its argument xi.
        noise: The squared residuals that an earlier profile left, of shape (rows,).
        period: Of xi, if the profile repeats.
        spacing: The distance of the knots at which the search starts.
        cell: The distance in xi of the samples on one line.
        lines: How many lines there are. A few sensors fill an interval with fewer rows.
    """
    xi = scatter.coordinates[0]
    support = (float(xi.min()), float(xi.min()) + period) if period else _support(scatter, noise, spacing)
    length = support[1] - support[0]
    inside = len(xi) if period else int(((support[0] <= xi) & (xi <= support[1])).sum())
    most = max(min(inside / min(_ROWS_AN_INTERVAL, lines - 0.5), length / (_FINEST * cell)), FEWEST_INTERVALS)
    # Two rows without weight make the smoother's knots those of the support.
    arguments = np.append(xi, support[:1] * 2) if period else np.append(np.clip(xi, *support), support)
    padded = Scatter(arguments[None], np.append(scatter.factors, [0, 0]), np.pad(scatter.values, ((0, 0), (0, 2))))

    def option(intervals: int) -> _Option:
        score, smoothing = best_penalty(padded, period, 0.0, intervals)
        return _Option(score, Learned(smoothing, period, support))

    def is_worth_it(fine: _Option, coarse: _Option) -> bool:
        """Many knots make every later step dear, so they have to gain more."""
        price = _WORTH_KNOTS * min(max(fine.profile.smoothing.intervals / _BINS * 4, 1), 8)
        return fine.score < coarse.score * (1 - price)

    intervals = round(min(max(length / spacing, FEWEST_INTERVALS), most))
    best = first = option(intervals)
    while 2 * intervals <= most and is_worth_it(finer := option(2 * intervals), best):
        best, intervals = finer, 2 * intervals
    if best is first:
        while intervals >= 2 * FEWEST_INTERVALS and not is_worth_it(first, coarser := option(intervals // 2)):
            best, intervals = coarser, intervals // 2
    return best.profile


def _support(scatter: Scatter, noise: Floats, spacing: float) -> tuple[float, float]:
    """The interval outside which constants do as well as the means of short bins, and a margin in which it can move."""
    xi, factors = scatter.coordinates[0], scatter.factors
    (low, high, *_), order = Knots.over(xi, 1), np.argsort(xi)
    starts = np.unique(np.linspace(0, len(xi), _BINS, endpoint=False).astype(int))
    masses = np.add.reduceat(np.square(factors)[order], starts) + TINY
    sums = np.add.reduceat((factors * scatter.values)[:, order], starts, axis=1)
    explained = np.square(sums).sum(axis=0) / masses
    left_over = np.add.reduceat(noise[order], starts)
    by_chance = 2 * left_over / np.diff(starts, append=len(xi))
    if explained.sum() < 2 * by_chance.sum():  # the profile is finer than the bins
        return low, high
    # What the earlier profile has explained within a bin counts too.
    explained = np.maximum(explained, np.add.reduceat(np.square(scatter.values).sum(axis=0)[order], starts) - left_over)
    allowed = _WORTH_KNOTS * min(noise.sum(), explained.sum() / 10)

    def flat_bins(side: slice) -> int:
        pooled = np.square(np.cumsum(sums[:, side], axis=1)).sum(axis=0) / np.cumsum(masses[side])
        excess = np.cumsum((explained - by_chance)[side]) - pooled
        rise = excess - np.minimum.accumulate(np.minimum(excess, 0))
        return int(np.argmax(np.append(rise > allowed, True)))

    first, last = flat_bins(slice(None)), len(starts) - flat_bins(slice(None, None, -1))
    if first >= last:
        return low, high
    edges = np.append(xi[order[starts]], high)
    begin, end = edges[max(first - 1, 0)], edges[min(last + 1, len(starts))]
    margin = (end - begin) / 10 + spacing
    return max(begin - margin, low - spacing), min(end + margin, high + spacing)
