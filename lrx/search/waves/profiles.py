"""Where a wave's profile needs knots, and how many."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from lrx.arrays import TINY, Floats
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.terms import Learned
from lrx.kernels.smoother import Scatter
from lrx.search.learned.smoothing import FEWEST_INTERVALS, best_penalty

# An interval holds this many rows at least, or this share of the lines if those are fewer.
_ROWS_AN_INTERVAL, _OF_THE_LINES = 6, 0.8
# Halving the knots' distance has to gain this share of the squared error; below a cell's length, and for many
# intervals, the second.
_MANY_INTERVALS = 200
_WORTH_HALVING, _WORTH_BELOW_A_CELL = 0.02, 0.15
_FINEST = 1 / 8  # of a cell
# Beyond its support a profile is constant. That may cost this share of the squared error at either end,
# and the support is this share longer than it has to be, so that the wave can still move.
_TRIMMED, _MARGIN = 0.003, 0.1
# It may cost the first share if that is below the second of the profile's energy, since closer knots then gain more.
_TRIMMED_IF_NEGLIGIBLE, _NEGLIGIBLE = 0.05, 1e-4
_TRIMMING_BINS = 256
# A pulse is where a profile leaves its trend by this many times the median, which is five deviations of noise,
# and by this share of the most. Its tails reach this share of its length further.
_ABOVE_THE_WIGGLES, _OF_THE_PEAK, _PULSE_MARGIN = 7.5, 0.02, 0.3
_BELOW_A_CELL = 0.7  # of a cell: a margin, since knots one cell apart are common


class _Option(NamedTuple):
    score: float
    profile: Learned


def chosen_profile(
    scatter: Scatter, noise: Floats, period: float | None, spacing: float, cell: float, lines: int, alike: float = 1.0
) -> Learned:
    """The support and the smoothing that validate best, for knots that start about `spacing` apart.

    `noise` holds the squared residuals that an earlier profile left, and `cell` is the samples' distance in xi.
    The noise is `alike` in so many successive samples of a line.
    """
    xi = scatter.coordinates[0]
    rows = min(_ROWS_AN_INTERVAL, _OF_THE_LINES * lines)
    if period:
        return _climbed(scatter, (float(xi.min()), float(xi.min()) + period), period, spacing, cell, rows).profile
    alike = max(min(alike, len(xi) / _TRIMMING_BINS / lines), 1.0)  # within one bin
    support = _support(scatter, noise, alike, spacing)
    return _climbed(scatter, support, None, spacing, cell, rows).profile


def _support(scatter: Scatter, noise: Floats, alike: float, spacing: float) -> tuple[float, float]:
    """The interval outside which constants do as well as the earlier profile, or as the means of short bins."""
    xi, factors = scatter.coordinates[0], scatter.factors
    (low, high, *_), order = Knots.over(xi, 1), np.argsort(xi)
    starts = np.unique(np.linspace(0, len(xi), _TRIMMING_BINS, endpoint=False).astype(int))
    masses = np.add.reduceat(np.square(factors)[order], starts) + TINY
    sums = np.add.reduceat((factors * scatter.values)[:, order], starts, axis=1)
    between = np.square(sums).sum(axis=0) / masses
    left_over = np.add.reduceat(noise[order], starts)
    # What a bin's own mean gains by chance.
    chance = 2 * alike * left_over / np.diff(starts, append=len(xi))
    allowed = np.clip(_NEGLIGIBLE * between.sum(), _TRIMMED * noise.sum(), _TRIMMED_IF_NEGLIGIBLE * noise.sum())

    def flat_bins(side: slice) -> int:
        pooled = np.square(np.cumsum(sums[:, side], axis=1)).sum(axis=0) / np.cumsum(masses[side])
        excess = np.cumsum((between - chance)[side]) - pooled
        rise = excess - np.minimum.accumulate(np.minimum(excess, 0))
        return int(np.argmax(np.append(rise > allowed, True)))

    first, last = flat_bins(slice(None)), len(starts) - flat_bins(slice(None, None, -1))
    if first >= last:
        return low, high
    edges = np.append(xi[order[starts]], high)
    begin, end = edges[max(first - 1, 0)], edges[min(last + 1, len(starts))]
    margin = _MARGIN * (end - begin) + spacing
    return max(begin - margin, low - spacing), min(end + margin, high + spacing)


def _climbed(
    scatter: Scatter, support: tuple[float, float], period: float | None, spacing: float, cell: float, rows: float
) -> _Option:
    """Halve the knots' distance while that pays, or else double it while that costs next to nothing."""
    length = support[1] - support[0]
    xi = scatter.coordinates[0]
    inside = len(xi) if period else int(((support[0] <= xi) & (xi <= support[1])).sum())
    most = max(min(inside / rows, length / (_FINEST * cell)), FEWEST_INTERVALS)
    # Two rows without weight make the smoother's knots those of the support.
    arguments = xi if period else np.clip(xi, *support)
    ends = support[:1] * 2 if period else support
    padded = Scatter(
        np.append(arguments, ends)[None], np.append(scatter.factors, [0, 0]), np.pad(scatter.values, ((0, 0), (0, 2)))
    )

    def option(intervals: int) -> _Option:
        score, smoothing = best_penalty(padded, period, 0.0, intervals)
        return _Option(score, Learned(smoothing, period, support))

    def pays(fine: _Option, coarse: _Option) -> bool:
        is_below_a_cell = length / fine.profile.smoothing.intervals < _BELOW_A_CELL * cell
        is_dear = is_below_a_cell or fine.profile.smoothing.intervals > _MANY_INTERVALS
        return fine.score < coarse.score * (1 - (_WORTH_BELOW_A_CELL if is_dear else _WORTH_HALVING))

    intervals = round(min(max(length / spacing, FEWEST_INTERVALS), most))
    best = first = option(intervals)
    while 2 * intervals <= most and pays(finer := option(2 * intervals), best):
        best, intervals = finer, 2 * intervals
    if best is first:
        while intervals >= 2 * FEWEST_INTERVALS and not pays(first, coarser := option(intervals // 2)):
            best, intervals = coarser, intervals // 2
    return best


def pulse_of(spline: Spline) -> tuple[float, float] | None:
    """The short interval in which a profile stands out from its own trend and wiggles, if there is one."""
    values, centres = spline.coefficients, spline.knots.centres
    heights = np.abs(values - median_filter(values, len(values) // 2 + 1, mode="nearest"))
    stands_out = np.flatnonzero(heights > max(_ABOVE_THE_WIGGLES * np.median(heights), _OF_THE_PEAK * heights.max()))
    if spline.periodic or not len(stands_out):
        return None
    begin, end = centres[stands_out[[0, -1]]]
    margin = _PULSE_MARGIN * (end - begin) + 2 * spline.knots.step
    low, high = max(begin - margin, spline.low), min(end + margin, spline.high)
    return (float(low), float(high)) if 0 < high - low < (spline.high - spline.low) / 2 else None
