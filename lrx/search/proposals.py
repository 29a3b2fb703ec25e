"""Random directions and offsets for one ridge, on the scales of its profile and of the samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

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
# Any run of this number's multiples, modulo 1, covers (0, 1) evenly, where random numbers leave gaps.
_GOLDEN = (math.sqrt(5) - 1) / 2


def resolution(points: Floats) -> Floats:
    """About how many samples lie along each axis of points (n, d): a grid's counts, or an estimate if scattered."""
    return _resolution([np.unique(column) for column in points.T], len(points), points.shape[1])


def _resolution(axes: list[Floats], count: int, dimension: int) -> Floats:
    distinct = np.array([len(axis) for axis in axes], dtype=float)
    if np.log(distinct).sum() > math.log(2 * count):  # no grid
        return np.clip(distinct, _FEWEST_SAMPLES, max(2 * count ** (1 / dimension), _FEWEST_SAMPLES))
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


def axis_of_wave(ridge: Ridge) -> int | None:
    """The one axis along which a periodic ridge varies, if there is one and its frequency is unknown."""
    if not ridge.shape.period:
        return None
    (varying,) = (ridge.free | (ridge.start != 0))[:-1].nonzero()
    return int(varying[0]) if len(varying) == 1 and ridge.free[varying[0]] else None


def likely_places(rng: np.random.Generator, points: Floats, residual: Floats, count: int) -> Floats:
    """`count` of the points, of shape (count, d), drawn by the size of the residual."""
    total = np.abs(residual).cumsum()
    return points[np.minimum(total.searchsorted(rng.random(count) * total[-1]), len(total) - 1)]


class Drafts(NamedTuple):
    """The part of some proposals that does not depend on the residual, and so serves for several."""

    ridge: Ridge
    proposals: Floats  # (count, d + 1), without their offsets
    features: Floats  # (count,): the value of xi that each is to have at its place
    turning: Ints  # the components that may turn a ridge towards its place
    ranged: Ints  # the numbers that have a range


@dataclass(frozen=True, eq=False)
class Proposer:
    """Draws random directions and offsets for a ridge, on the scales that the samples can resolve."""

    frame: Frame
    samples_per_axis: Floats  # as `resolution` gives them
    crowding: Floats | float = 1.0  # how many times finer than that each axis is in its densest part
    # For each axis along which alone a wave varies: the angular frequency up to which a periodogram is read.
    highest_frequencies: dict[int, float] = field(default_factory=dict)

    @staticmethod
    def of(frame: Frame, points: Floats, ridges: tuple[Ridge, ...], dimension: int) -> Proposer:
        """For points of shape (n, d) on a surface of that `dimension`."""
        axes = [np.unique(column) for column in points.T]
        highest = {k: highest_frequency(axes[k]) for k in set(map(axis_of_wave, ridges)) if k is not None}
        crowding = np.array([_crowding(axis) for axis in axes])
        return Proposer(frame, _resolution(axes, len(points), dimension), crowding, highest)

    def draw(self, rng: np.random.Generator, ridge: Ridge, shape: Shape, places: Floats) -> Floats:
        """Rows (direction..., offset), one for each of the `places` (count, d), with free offsets at the centre.

        Each puts a feature of the profile through its place, where it can.
        """
        return self.placed(rng, self.drafts(rng, ridge, shape, len(places)), places)

    def drafts(self, rng: np.random.Generator, ridge: Ridge, shape: Shape, count: int) -> Drafts:
        half, (free,) = self.frame.half, ridge.free[:-1].nonzero()
        proposals = np.empty((count, len(ridge.start)))
        proposals[:] = ridge.start
        fixed = _fixed_swing(ridge, shape, half)
        features = _features(rng, shape, shape.width or fixed or 1.0, count)
        if len(free):
            proposals[:, free] = self._swings(rng, ridge, shape, free, fixed, features) / half[free]
        (ranged,) = (ridge.free & ~ridge.unbounded).nonzero()
        _into_ranges(rng, ridge, proposals, ranged[ranged < len(half)], every_second=True)
        return Drafts(ridge, proposals, features, free if len(shape.anchors) else free[:0], ranged)

    def placed(self, rng: np.random.Generator, drafts: Drafts, places: Floats) -> Floats:
        """As `draw`, from drafts."""
        ridge, features, turning = drafts.ridge, drafts.features, drafts.turning
        proposals = drafts.proposals.copy()
        directions, offsets = proposals[:, :-1], proposals[:, -1]
        if ridge.peaks_at_one:
            offsets[:] = 0
        elif ridge.unbounded[-1]:
            offsets[:] = features - _row_products(directions, places - self.frame.centre)
        elif ridge.free[-1]:
            offsets[:] = features - _row_products(directions, places)
        elif len(turning):  # the offset is fixed, so half of the directions are turned instead
            turned, half = slice(len(places) // 2, None), self.frame.half[turning]
            levers = places[turned, turning] / half
            miss = features[turned] - _row_products(directions[turned], places[turned]) - offsets[turned]
            directions[turned, turning] += (miss / (_row_products(levers, levers) + 1e-12))[:, None] * levers / half
        _into_ranges(rng, ridge, proposals, drafts.ranged, every_second=False)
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
        shares = (rng.random() + _GOLDEN * np.arange(count)) % 1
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
    products: Floats = np.vecdot(left, right)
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
    """Unit vectors. Every second one leans towards an axis or, on a line, points backwards."""
    if dimension == 1:
        return np.where(np.arange(count) % 2, -1.0, 1.0)[:, None]
    vectors = rng.standard_normal((count, dimension))
    vectors[::2] *= np.exp(rng.standard_normal(vectors[::2].shape))
    return vectors / np.sqrt(_row_products(vectors, vectors))[:, None]


def _into_ranges(rng: np.random.Generator, ridge: Ridge, proposals: Floats, ranged: Ints, every_second: bool) -> None:
    """Draw again, uniformly, what lies outside its range, and perhaps every second proposal too."""
    for k in ranged:
        again = ~((ridge.low[k] <= proposals[:, k]) & (proposals[:, k] <= ridge.high[k]))
        again[::2] |= every_second
        proposals[again, k] = rng.uniform(ridge.low[k], ridge.high[k], again.sum())
