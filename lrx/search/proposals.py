"""Random directions and offsets for one ridge, on the scales of its profile and of the samples."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.problem.shape import Shape
from lrx.search.spectrum import dense_spacing, highest_frequency

_FEWEST_SAMPLES = 5
# An uneven axis resolves waves as its denser parts do, but not more than this many times finer than on average.
_MOST_CLUSTERED = 32
# The gentlest ridge that is proposed crosses this share of its profile's width between the centre and the edge.
_GENTLEST = 0.05
# A profile without confined features is entered between these natural logarithms of its width from zero.
_ENTRY = (-5.0, 2.5)
# Its ridge then changes the argument by between these natural logarithms of the argument's own size.
_CHANGE = (-5.0, 1.0)


def resolution(points: Floats) -> Floats:
    """About how many samples lie along each axis of points (n, d): a grid's counts, or an estimate if scattered."""
    return _resolution([np.unique(column) for column in points.T], len(points))


def _resolution(axes: list[Floats], count: int) -> Floats:
    distinct = np.array([len(axis) for axis in axes], dtype=float)
    if np.log(distinct).sum() > math.log(2 * count):  # no grid
        return np.clip(distinct, _FEWEST_SAMPLES, max(2 * count ** (1 / len(axes)), _FEWEST_SAMPLES))
    counts = np.full(len(axes), float(_FEWEST_SAMPLES))
    for k, axis in enumerate(axes):
        if len(axis) >= _FEWEST_SAMPLES:
            counts[k] = round(1 + (axis[-1] - axis[0]) / dense_spacing(axis))
    return np.clip(counts, distinct, _MOST_CLUSTERED * np.maximum(distinct, _FEWEST_SAMPLES))


def _crowding(axis: Floats) -> float:
    """How many times closer than on average the values lie in their densest eighth, as where a log scale starts."""
    gaps = max(len(axis) // 8, 2)
    if gaps >= len(axis):
        return 1.0
    return float((axis[-1] - axis[0]) / (len(axis) - 1) * gaps / (axis[gaps:] - axis[:-gaps]).min())


def likely_places(rng: np.random.Generator, points: Floats, residual: Floats, count: int) -> Floats:
    """`count` of the points, of shape (count, d), drawn by the size of the residual."""
    total = np.abs(residual).cumsum()
    return points[np.minimum(total.searchsorted(rng.random(count) * total[-1]), len(total) - 1)]


@dataclass(frozen=True, eq=False)
class Proposer:
    frame: Frame
    samples_per_axis: Floats  # as `resolution` gives them
    crowding: Floats | float = 1.0  # how many times finer than that each axis is in its densest part
    highest_frequency: float = 0.0  # with one variable: the angular frequency up to which a periodogram is read

    @staticmethod
    def of(frame: Frame, points: Floats, periodic: bool) -> Proposer:
        """For points of shape (n, d), and profiles of which some may be `periodic`."""
        axes = [np.unique(column) for column in points.T]
        highest = highest_frequency(axes[0]) if periodic and len(axes) == 1 else 0.0
        return Proposer(frame, _resolution(axes, len(points)), np.array([_crowding(axis) for axis in axes]), highest)

    def draw(self, rng: np.random.Generator, ridge: Ridge, shape: Shape, places: Floats) -> Floats:
        """Rows (direction..., offset), one for each of the `places` (count, d), with free offsets at the centre.

        Each puts a feature of the profile through its place, where it can.
        """
        count, half = len(places), self.frame.half
        proposals = np.empty((count, len(ridge.start)))
        proposals[:] = ridge.start
        directions, offsets = proposals[:, :-1], proposals[:, -1]
        (free,), (ranged,) = ridge.free[:-1].nonzero(), (ridge.free & ~ridge.unbounded).nonzero()
        fixed = _fixed_swing(ridge, shape, half)
        features = _features(rng, shape, shape.width or fixed or 1.0, count)
        if len(free):
            directions[:, free] = self._swings(rng, ridge, shape, free, fixed, features) / half[free]
        _into_ranges(rng, ridge, proposals, ranged[ranged < len(half)], every_second=True)
        if ridge.peaks_at_one:
            offsets[:] = 0
        elif ridge.unbounded[-1]:
            offsets[:] = features - _row_products(directions, places - self.frame.centre)
        elif ridge.free[-1]:
            offsets[:] = features - _row_products(directions, places)
        elif len(free) and len(shape.anchors):  # the offset is fixed, so half of the directions are turned instead
            turned = slice(count // 2, None)
            levers = places[turned, free] / half[free]
            miss = features[turned] - _row_products(directions[turned], places[turned]) - offsets[turned]
            directions[turned, free] += (miss / (_row_products(levers, levers) + 1e-12))[:, None] * levers / half[free]
        _into_ranges(rng, ridge, proposals, ranged, every_second=False)
        return proposals

    def _swings(
        self, rng: np.random.Generator, ridge: Ridge, shape: Shape, free: Ints, fixed: float, features: Floats
    ) -> Floats:
        """By how much each free component moves the argument between the domain's centre and its edge."""
        count, third = len(features), len(features) // 3
        width = shape.width or fixed or 1.0
        bearings = _bearings(rng, count, len(free))
        if shape.homogeneous and not fixed:
            return bearings
        # Up to one feature for every two samples: beyond that a ridge only fits aliases and single points.
        if shape.period:
            steepest = (self.samples_per_axis[free] - 1) / 2 * shape.period
        else:
            steepest = ((self.samples_per_axis * self.crowding)[free] - 1) / 2 * width
        gentlest = _GENTLEST * width * (self.frame.half / self.frame.levers(ridge)[:-1])[free].min()
        shares = rng.random(count)
        sizes = gentlest * (steepest.max() / gentlest) ** shares
        if shape.period:  # its minima are equally narrow at all frequencies; on a line, slow waves are more common
            sizes[:third] = steepest.max() * shares[:third] ** (1 if len(free) > 1 else 1.5)
        elif not len(shape.anchors) and ridge.free[-1] and not ridge.peaks_at_one:
            sizes[:third] = np.abs(features[:third]) * np.exp(_CHANGE[1] + (_CHANGE[0] - _CHANGE[1]) * shares[:third])
        if fixed:  # at equal angles to what is fixed
            angled = slice(third, 2 * third if shape.width else None)
            sizes[angled] = fixed * np.tan(np.pi / 2 * shares[angled])
        swings = bearings * sizes[:, None]
        return np.fmod(swings, steepest) if shape.period else swings


def _row_products(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->i", left, right)
    return products


def _fixed_swing(ridge: Ridge, shape: Shape, half: Floats) -> float:
    """The scale that the fixed numbers give the argument, or 0."""
    swings = ridge.start[:-1] * half
    if swings.any() or shape.width:
        return math.sqrt(swings @ swings)
    return abs(ridge.start[-1])


def _features(rng: np.random.Generator, shape: Shape, width: float, count: int) -> Floats:
    """Values of xi at which the profile has something to show."""
    if len(shape.anchors):
        return np.interp(rng.random(count) * (len(shape.anchors) - 1), np.arange(len(shape.anchors)), shape.anchors)
    if shape.period:
        return rng.random(count) * shape.period
    return np.copysign(width * np.exp(rng.uniform(*_ENTRY, count)), rng.random(count) - 0.5)


def _bearings(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """Unit vectors. Every second one leans towards an axis."""
    vectors = rng.standard_normal((count, dimension))
    if dimension == 1:
        return np.sign(vectors)
    vectors[::2] *= np.exp(rng.standard_normal(vectors[::2].shape))
    return vectors / np.sqrt(_row_products(vectors, vectors))[:, None]


def _into_ranges(rng: np.random.Generator, ridge: Ridge, proposals: Floats, ranged: Ints, every_second: bool) -> None:
    """Draw again, uniformly, what lies outside its range, and perhaps every second proposal too."""
    for k in ranged:
        again = ~((ridge.low[k] <= proposals[:, k]) & (proposals[:, k] <= ridge.high[k]))
        again[::2] |= every_second
        proposals[again, k] = rng.uniform(ridge.low[k], ridge.high[k], again.sum())
