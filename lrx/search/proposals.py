"""Random directions and offsets for one ridge, on the scales of its profile and of the domain."""

import math

import numpy as np

from lrx.arrays import Floats
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.problem.shape import Shape


def resolution(points: Floats) -> Floats:
    """About how many samples lie along each axis: a grid's own counts, or an estimate for scattered points."""
    count, dimension = points.shape
    axes = [np.unique(column) for column in points.T]
    distinct = np.array(list(map(len, axes)), dtype=float)
    if dimension == 1 or np.log(distinct).sum() <= math.log(2 * count):
        # An uneven axis resolves as much as its denser parts do.
        dense = [1 + np.ptp(axis) / np.sort(np.diff(axis))[len(axis) // 4] if len(axis) > 4 else 5 for axis in axes]
        return np.maximum(np.clip(np.round(dense), distinct, 32 * distinct), 5)
    return np.clip(distinct, 5, max(2 * count ** (1 / dimension), 5))


class Proposer:
    def __init__(self, frame: Frame, samples_per_axis: Floats) -> None:
        self.frame, self.samples_per_axis = frame, samples_per_axis

    def draw(self, rng: np.random.Generator, ridge: Ridge, shape: Shape, places: Floats) -> Floats:
        """One proposal for each of the `places`, through which it puts a feature of the profile where it can."""
        count, frame = len(places), self.frame
        out = np.empty((count, len(ridge.start)))
        out[:] = ridge.start
        free, ranged = np.flatnonzero(ridge.free[:-1]), np.flatnonzero(ridge.free & ~ridge.unbounded)
        half = frame.half[free]
        known = np.where(ridge.unbounded[:-1], 0, ridge.start[:-1]) * frame.half
        fixed = math.sqrt(known @ known) or abs(ridge.start[-1]) * (not shape.width)
        width = shape.width or fixed or 1.0
        features = self._features(rng, shape, width, count)
        if len(free):
            out[:, free] = self._swings(rng, ridge, shape, free, width, fixed, features) / half
        self._into_ranges(rng, ridge, out, ranged[ranged < len(known)], count // 2)
        if ridge.unbounded[-1]:
            out[:, -1] = features - np.einsum("ij,ij->i", out[:, :-1], places - frame.centre)
        elif ridge.free[-1]:
            out[:, -1] = features - np.einsum("ij,ij->i", out[:, :-1], places)
        elif len(free) and len(shape.anchors):  # the offset is fixed, so turn the direction instead
            part, lever = slice(count // 2, None), places[count // 2 :, free] / half
            miss = features[part] - np.einsum("ij,ij->i", out[part, :-1], places[part]) - ridge.start[-1]
            out[part, free] += (miss / (np.einsum("ij,ij->i", lever, lever) + 1e-12))[:, None] * lever / half
        self._into_ranges(rng, ridge, out, ranged, 0)
        return out

    @staticmethod
    def _features(rng: np.random.Generator, shape: Shape, width: float, count: int) -> Floats:
        if len(shape.anchors):
            return np.interp(rng.random(count), np.linspace(0, 1, len(shape.anchors)), shape.anchors)
        if shape.period:
            return rng.random(count) * shape.period
        return np.copysign(width * np.exp(rng.uniform(-5, 2.5, count)), rng.random(count) - 0.5)

    def _swings(
        self,
        rng: np.random.Generator,
        ridge: Ridge,
        shape: Shape,
        free: np.ndarray,
        width: float,
        fixed: float,
        features: Floats,
    ) -> Floats:
        """By how much each free component moves the argument between the domain's centre and its edge."""
        count, third = len(features), len(features) // 3
        unit = rng.standard_normal((count, len(free)))
        if len(free) > 1:
            unit[::2] *= np.exp(rng.standard_normal(unit[::2].shape))
        unit /= np.sqrt(np.einsum("ij,ij->i", unit, unit))[:, None]
        if shape.homogeneous and not fixed:
            return unit
        # Up to one feature for every two samples: beyond that a ridge only fits aliases and single points.
        finest = (self.samples_per_axis[free] - 1) / 2 * (shape.period or width)
        least = 0.05 * width * (self.frame.half / self.frame.levers(ridge)[:-1])[free].min()
        share = rng.random(count)
        size = least * (finest.max() / least) ** share
        if shape.period:  # its minima are equally narrow at all frequencies
            size[:third] = finest.max() * share[:third] ** (1 if len(free) > 1 else 1.5)
        elif not len(shape.anchors) and ridge.free[-1]:
            size[:third] = np.abs(features[:third]) * np.exp(1 - 6 * share[:third])
        if fixed:  # equal angles to what is fixed
            part = slice(third, None if not shape.width else 2 * third)
            size[part] = fixed * np.tan(np.pi / 2 * share[part])
        swings = unit * size[:, None]
        return np.fmod(swings, finest) if shape.period else swings

    @staticmethod
    def _into_ranges(rng: np.random.Generator, ridge: Ridge, out: Floats, ranged: np.ndarray, always: int) -> None:
        """Draw again, uniformly, what lies outside its range, and `always` proposals spread over all kinds."""
        for k in ranged:
            again = ~((ridge.low[k] <= out[:, k]) & (out[:, k] <= ridge.high[k]))
            again[: 2 * always : 2] = True
            out[again, k] = rng.uniform(ridge.low[k], ridge.high[k], again.sum())


def likely_places(rng: np.random.Generator, points: Floats, residual: Floats, count: int) -> Floats:
    """Points drawn by the size of the residual."""
    total = np.cumsum(np.abs(residual))
    return points[np.minimum(np.searchsorted(total, rng.random(count) * total[-1]), len(total) - 1)]
