"""How fine and how smooth a learned profile may be."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.kernels.splines import smooth
from lrx.problem.rows import norm

MOST_INTERVALS = 2048  # of all splines together
_PENALTIES = np.concatenate([[1e-12, 1e-9, 1e-6], np.geomspace(1e-4, 1e4, 17)])
# Cross-validation counts each degree of freedom this many times: once is known to undersmooth.
_CAUTION = 1.4


class Detail(NamedTuple):
    intervals: int
    penalty: float
    freedom: float  # the spline's effective number of coefficients
    tension: float = 0.0


def validation_score(rss: Floats | float, freedom: Floats | float, count: int) -> Floats:
    """Generalised cross-validation: the squared error to expect at samples that were left out."""
    left = 1 - _CAUTION * np.asarray(freedom) / count
    return np.where(left > 0.05, rss / np.maximum(left, 0.05) ** 2, np.inf)


class GridLines:
    """A guard for samples on a grid.

    Along some directions a fine spline can tell the grid's lines apart. It then fits any field and
    predicts none, which validation on the grid cannot see. It shows in that the spline can also fit
    the samples' own coordinates, which a function of a·x should not be able to.
    """

    def __init__(self, centred: Floats, half: Floats, roots: Floats) -> None:
        self.centred, self.half, self.roots = centred, half, roots

    @cached_property
    def _counts(self) -> Floats:
        """About how many different values each variable takes; a tight cluster counts as one."""
        some = self.centred[:, np.random.default_rng(0).permutation(len(self.roots))[:50_000]]
        gaps = np.diff(np.sort(some / (2 * self.half[:, None]), axis=1), axis=1)
        return 1 + gaps.sum(axis=1) ** 2 / (np.square(gaps).sum(axis=1) + 1e-300)

    def _unexplained(self, directions: Floats, period: float, intervals: int, penalty: float, roots: Floats) -> Floats:
        """The variance that a spline along each direction leaves of the coordinates."""
        total = np.full(len(directions), 1e-300)
        for coordinate in self.centred / self.half[:, None]:
            data = np.vstack([self.centred, roots, roots * coordinate])
            rss, freedom = smooth(data, directions, period, intervals, np.array([penalty]))
            total += rss[:, 0] / np.maximum(len(self.roots) - freedom[:, 0], 1)
        return total

    def distrust(
        self, directions: Floats, period: float, intervals: int, penalty: float, slopes: Floats | None = None
    ) -> Floats:
        """For each direction, a factor on such a spline's squared error: from 1 to, if it tells most lines apart, ∞.

        With a profile's weighted `slopes` at the samples, the places where it changes count most.
        """
        swings, factors = np.abs(directions) * self.half, np.ones(len(directions))
        steps = swings.sum(axis=1) / ((swings / self._counts).max(axis=1) + 1e-300)  # of the coarsest axis
        if len(self.half) > 1 and (finer := steps < intervals).any():
            roots = self.roots
            if slopes is not None and (size := norm(slopes)):
                roots = np.abs(slopes) / size + 0.1 * roots / norm(roots)
            coarse, fine = (self._unexplained(directions[finer], period, n, penalty, roots) for n in (4, intervals))
            # The margin is for the corners of the domain, which a fine spline follows a little better anyway.
            ratio = np.maximum(np.nan_to_num(0.97 * coarse / fine), 1)
            factors[finer] = np.where(ratio < 2, np.minimum(ratio, 2) ** 3, np.inf)
        return factors


def choose_detail(
    data: Floats, period: float | None, spent: float, most: int, distrust: Callable[[int, float], Floats] | None = None
) -> Detail:
    """The coarsest spline, with its best penalty, that validates nearly as well as any.

    `data` holds the arguments, the roots of the weights and the weighted values; other terms have
    `spent` degrees of freedom. `distrust(intervals, penalty)` is a factor on a spline's score.
    """
    count, options, previous, factor = data.shape[1], list[tuple[float, Detail]](), np.inf, 1.0
    for intervals in (4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048):
        if options and (intervals > min(most, count / 3) or previous <= 1e-25):
            break
        (rss,), (freedom,) = smooth(data, np.ones((1, 1)), period or 0.0, intervals, _PENALTIES)
        scores = validation_score(rss, freedom + spent, count)
        # Among penalties that the data cannot tell apart, the largest behaves best between the samples.
        best = int(np.flatnonzero(scores <= scores.min() * (1 + 1e-4))[-1])
        score, detail = float(scores[best]), Detail(intervals, float(_PENALTIES[best]), float(freedom[best]))
        if distrust and options and score * factor < min(option[0] for option in options):
            factor = max(factor, distrust(*detail[:2]).item())
            if factor == np.inf:
                break
        options.append((score * factor, detail))
        previous = score
    least = min(score for score, _ in options)
    return next(detail for score, detail in options if score <= least * 1.01)
