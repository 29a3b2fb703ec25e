"""A guard for samples on a grid.

Along some directions a fine spline can tell the grid's lines apart. It then fits any field and
predicts none, which validation on the grid cannot see. It shows in that the spline can also fit
the samples' own coordinates, which a function of a·x should not be able to.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.terms import Smoothing
from lrx.kernels.smoother import Scatter, smooth
from lrx.problem.rows import norm
from lrx.search.learned.smoothing import FEWEST_INTERVALS, MOST_INTERVALS

_COUNTED_ROWS = 10 * MOST_INTERVALS  # enough to meet more lines of a grid than a spline has knots
# Where a profile is flat, the samples keep this much of their weight.
_FLAT_WEIGHT = 0.1
# A fine spline follows the coordinates this much better anyway, in the corners of the domain.
_CORNER_ALLOWANCE = 0.97
# A spline that leaves this many times less of the coordinates than a coarse one tells most lines apart.
_ALIASED_RATIO = 2.0
# The ratio's power in the penalty: steep, so that a small gain in the error does not pay for an alias.
_PENALTY_POWER = 3


class GridLines:
    """Says how far a spline along a direction can tell the lines of the samples' grid apart.

    Args:
        centred: The samples' coordinates from the centre of the domain, of shape (d, n).
        half: The domain's half-lengths, of shape (d,).
        roots: The square roots of the samples' weights, of shape (n,).
    """

    def __init__(self, centred: Floats, half: Floats, roots: Floats) -> None:
        self.centred, self.half, self.roots = centred, half, roots

    @cached_property
    def counts(self) -> Floats:
        """About how many different values each variable takes; a tight cluster counts as one."""
        some = self.centred
        if len(self.roots) > _COUNTED_ROWS:
            some = some[:, np.random.default_rng(0).integers(len(self.roots), size=_COUNTED_ROWS)]
        gaps = np.diff(np.sort(some / (2 * self.half[:, None]), axis=1), axis=1)
        return 1 + gaps.sum(axis=1) ** 2 / (np.square(gaps).sum(axis=1) + TINY)

    def _unexplained(self, directions: Floats, period: float, smoothing: Smoothing, roots: Floats) -> Floats:
        """The variance that a spline along each direction leaves of the coordinates."""
        scatter = Scatter(self.centred, roots, roots * self.centred / self.half[:, None])
        rss, freedom = smooth(scatter, directions, period, smoothing.intervals, np.array([smoothing.penalty]))
        return rss[:, 0] / np.maximum(len(roots) - freedom[:, 0], 1) + TINY

    def penalties(
        self, directions: Floats, period: float, smoothing: Smoothing, slopes: Callable[[], Floats] | None = None
    ) -> Floats:
        """For each direction, a factor on such a spline's squared error: from 1 to, if it tells most lines apart, ∞.

        With a profile's weighted `slopes` at the samples, the places where it changes count most.
        """
        swings, factors = np.abs(directions) * self.half, np.ones(len(directions))
        coarsest_steps = swings.sum(axis=1) / ((swings / self.counts).max(axis=1) + TINY)
        is_finer = coarsest_steps < smoothing.intervals
        if len(self.half) == 1 or not is_finer.any():
            return factors
        roots = self.roots
        if slopes is not None and (size := norm(steepness := slopes())):
            roots = np.abs(steepness) / size + _FLAT_WEIGHT * roots / norm(roots)
        coarse = self._unexplained(directions[is_finer], period, smoothing._replace(intervals=FEWEST_INTERVALS), roots)
        fine = self._unexplained(directions[is_finer], period, smoothing, roots)
        ratio = np.clip(np.nan_to_num(_CORNER_ALLOWANCE * coarse / fine), 1, _ALIASED_RATIO)
        factors[is_finer] = np.where(ratio < _ALIASED_RATIO, ratio**_PENALTY_POWER, np.inf)
        return factors
