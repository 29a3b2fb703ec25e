"""The samples to which patterns are fitted, as a stack of images: each is the values at one time of one run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lrx.arrays import TINY, Flags, Floats, Ints
from lrx.expansion.patterns import b_splines
from lrx.expansion.spline import Knots
from lrx.problem.holdout import folds

_FOLDS = 8  # of which one is held out
# An image that is thinned spends this share of its samples evenly, and the rest where something is to be seen.
_EVEN_SHARE = 1 / 3
# How much is to be seen is averaged over cells of about this many samples, so that no sample is chosen for its noise.
_SAMPLES_IN_A_CELL = 25


class Image(NamedTuple):
    """The n samples of one time. A sample whose weight is zero is ignored, but its value has to be finite."""

    run: int
    time: float
    places: Floats  # (2, n)
    values: Floats  # (fields, n)
    weights: Floats  # (n,)


@dataclass(frozen=True, eq=False)
class Images:
    """Images of equally many samples. The values are divided by `scale`, so that Σ weights · values² is about one."""

    runs: Ints  # (images,), counted from 0
    times: Floats  # (images,)
    x: Floats  # (images, n)
    y: Floats  # (images, n)
    values: Floats  # (fields, images, n)
    weights: Floats  # (images, n), of the samples that are fitted; together with `held_out` they sum to one
    held_out: Floats  # (images, n), the weights of the samples that only judge a fit
    scale: float
    spacing: Floats  # (2,), between neighbouring places before any were thinned out
    span: tuple[float, float]  # of the time, over which the curves have their knots
    _curve_bases: dict[int, Any] = field(default_factory=dict, init=False)

    @property
    def run_count(self) -> int:
        return int(self.runs.max()) + 1

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def count(self) -> int:
        """Of the samples that are fitted."""
        return max(int(np.count_nonzero(self.weights)), 1)

    def time_knots(self, size: int) -> Knots:
        """Of a curve with `size` coefficients. A constant has 1, a straight line 2, and a cubic 4."""
        return Knots(*self.span, max(size - 1, 1))

    def curve_basis(self, size: int) -> Any:
        """The sparse matrix that takes curves of shape (runs, size), flattened, to their value in each image."""
        if size not in self._curve_bases:
            table = sparse.coo_array(b_splines(self.time_knots(size), self.times) @ as_spline(size))
            entries = (table.data, (table.row, table.col + size * self.runs[table.row]))
            self._curve_bases[size] = sparse.csr_array(entries, shape=(len(self.times), self.run_count * size))
        return self._curve_bases[size]

    def along(self, curves: Floats) -> Floats:
        """The value in each image of curves of shape (runs, size)."""
        values: Floats = self.curve_basis(curves.shape[1]) @ curves.ravel()
        return values

    def curves_through(self, values: Floats, size: int, weights: Floats | None = None, order: int = 2) -> Floats:
        """The curves, of shape (runs, size), that come nearest to one value for each image.

        Where the values leave them open, their differences of that `order` are as small as can be.
        """
        from scipy.sparse.linalg import spsolve

        weights = np.ones(len(values)) if weights is None else weights / (weights.mean() + TINY)
        basis, offset = self.curve_basis(size), np.average(values, weights=weights + TINY)
        stiffness = 1e-8 * differences(size, order) + 1e-14 * np.eye(size)
        matrix = basis.T @ (basis * weights[:, None]) + sparse.block_diag([stiffness] * self.run_count)
        curves: Floats = spsolve(matrix.tocsc(), basis.T @ (weights * (values - offset))) + offset
        return curves.reshape(self.run_count, size)

    def with_all_fitted(self) -> Images:
        return replace(self, weights=self.weights + self.held_out, held_out=np.zeros_like(self.held_out))

    def fitting_only(self, chosen: Flags) -> Images:
        """With the `chosen` samples fitted, and all others held out."""
        weights = self.weights + self.held_out
        return replace(self, weights=weights * chosen, held_out=weights * ~chosen)


def as_spline(size: int) -> Floats:
    """The matrix that takes the `size` coefficients of a curve to those of a cubic spline with `size` knots.

    The spline has two more, one beyond each end. They continue the polynomial through their neighbours, which is the
    not-a-knot condition, so that the values at the knots determine the curve.
    """
    if size == 1:
        return np.ones((4, 1))
    order, matrix = min(size, 4), np.eye(size + 2, size, -1)
    continued = [(-1) ** k * math.comb(order, k + 1) for k in range(order)]
    matrix[0, :order], matrix[-1, -order:] = continued, continued[::-1]
    return matrix


def differences(size: int, order: int, periodic: bool = False) -> Floats:
    """The matrix of the sum of squared differences of that order, for `size` coefficients."""
    rows = np.eye(size)
    for _ in range(order):
        rows = np.roll(rows, 1, axis=0) - rows if periodic else np.diff(rows, axis=0)
    return rows.T @ rows


def spacing_of(places: Floats) -> Floats:
    """The usual distance between neighbouring places, of shape (2, n), along x and along y."""
    counts, lengths = np.array([len(np.unique(own)) for own in places]), np.ptp(places, axis=1)
    if counts.min() > 1 and counts.prod() <= 2 * places.shape[1]:  # a grid, of which some may be missing
        return np.asarray(lengths / (counts - 1))
    between = max(np.sqrt(lengths.prod() / places.shape[1]), lengths.max() / places.shape[1])
    return np.full(2, between or 1.0)


def thinned(image: Image, count: int, random: np.random.Generator) -> Image:
    """At most `count` samples, weighted so that a sum over them estimates that over all.

    Most lie where the image departs from its usual level, since a small feature would otherwise get few.
    """
    present = np.flatnonzero(image.weights)
    if len(present) <= count:
        return _taken(image, present, image.weights[present])
    cells = _cells(image.places)
    level = np.median(image.values[:, present[:: 1 + len(present) // 256]], axis=1)
    departures = np.abs(image.values - level[:, None]).sum(axis=0) * (image.weights > 0)
    interest = (np.bincount(cells, departures) / np.maximum(np.bincount(cells), 1))[cells[present]]
    shares = _EVEN_SHARE / len(present) + (1 - _EVEN_SHARE) * interest / (interest.sum() + TINY)
    chances = np.minimum(count * shares / shares.sum(), 1.0)
    for _ in range(3):  # hand on what the samples that are certain do not need
        uncertain = chances < 1
        spare = count - np.count_nonzero(~uncertain)
        chances[uncertain] = np.minimum(chances[uncertain] * spare / (chances[uncertain].sum() + TINY), 1.0)
    # One sample is drawn from each stretch of the running sum, so that they spread evenly but form no lattice.
    totals = np.cumsum(chances)
    draws = np.searchsorted(totals, np.arange(int(totals[-1])) + random.random(int(totals[-1])))
    chosen, repeats = np.unique(draws, return_counts=True)
    return _taken(image, present[chosen], image.weights[present[chosen]] * repeats / chances[chosen])


def _taken(image: Image, index: Ints, weights: Floats) -> Image:
    return image._replace(places=image.places[:, index], values=image.values[:, index], weights=weights)


def _cells(places: Floats) -> Ints:
    side = max(int(np.sqrt(places.shape[1] / _SAMPLES_IN_A_CELL)), 1)
    column, row = ((own - own.min()) * ((side - 0.5) / (np.ptp(own) or 1.0)) for own in places)
    return column.astype(np.int64) * side + row.astype(np.int64)


def stacked(images: Sequence[Image], spacing: Floats, span: tuple[float, float], scale: float | None = None) -> Images:
    """The images, with a random share of their samples held out. Shorter ones are filled up with ignored samples."""
    count = max(len(image.weights) for image in images)

    def filled(values: Floats) -> Floats:
        return values[..., np.arange(count) % values.shape[-1]]

    x, y = np.stack([filled(image.places) for image in images], axis=1)
    values = np.stack([filled(image.values) for image in images], axis=1)
    weights = np.array([np.pad(image.weights, (0, count - len(image.weights))) for image in images])
    weights /= weights.sum()
    if scale is None:
        largest = float(np.abs(values).max()) or 1.0  # dividing by it first keeps the squares within range
        scale = largest * float(np.sqrt((weights * (values / largest) ** 2).sum())) or 1.0
    held = folds(np.arange(weights.size), _FOLDS, "random").reshape(weights.shape) == 0
    runs, times = np.array([image.run for image in images]), np.array([image.time for image in images], dtype=float)
    return Images(runs, times, x, y, values / scale, weights * ~held, weights * held, scale, spacing, span)
