"""Least squares with cubic B-splines on equidistant knots. A point touches only four of them.

A `position` counts intervals from the first knot. A spline is periodic when it has as many coefficients as
intervals: their indices then wrap round.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.expansion import spline
from lrx.kernels import fours
from lrx.kernels.fours import Four
from lrx.kernels.jit import inner, kernel

# The B-splines of this many rows are worked out once for all that uses them, and stay in the cache. A power of two.
_CHUNK = 256
# Neighbouring rows add to entries that overlap in part, which stalls the processor's stores to a third of their
# speed. So a chunk's rows are tabulated with this stride: odd, and near the golden section of the chunk.
_STRIDE = 65

# Entry [order, k, a] is the coefficient of f^k in that derivative of B-spline a, at the fraction f of an interval.
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], 1)
_POWERS = np.array([np.linalg.matrix_power(_DERIVATIVE, order) @ spline.POWERS for order in range(4)])


class Splines(NamedTuple):
    """The columns of K splines at n rows. Each has three more than intervals: a periodic one is not wrapped here."""

    positions: Floats  # (K, n)
    factors: Floats  # (K, orders, n): on each derivative by the position
    layout: Ints  # (K, 2): the first column and the intervals


@inner
def locate(position: float, intervals: int) -> tuple[int, float]:
    """The interval, and the fraction of it. NaN goes to the first, and stays in the fraction."""
    inside = position if position > 0 else 0.0
    last = intervals - 1.0
    start = np.floor(inside if inside < last else last)
    return int(start), position - start


@inner
def pieces(f: float, order: int) -> Four:
    """That derivative of the four B-splines that cover an interval, at the fraction f of it."""
    at = 16 * min(order, 3)
    four = fours.times_plus(f, fours.load(_POWERS, at + 12), fours.load(_POWERS, at + 8))
    four = fours.times_plus(f, four, fours.load(_POWERS, at + 4))
    return fours.times_plus(f, four, fours.load(_POWERS, at))


@inner
def wrapped(index: int, size: int) -> int:
    return index - size if index >= size else index


@inner
def _tabulate(splines: Splines, j: int, first: int, count: int, stride: int, cells: Ints, values: Floats) -> None:
    """Spline j at `count` rows from the `first`: row i's interval and four entries go to place i · stride."""
    intervals, positions = splines.layout[j, 1], splines.positions[j, first:]
    factors = splines.factors[j, 0, first:]
    for i in range(count):
        place = i * stride & (_CHUNK - 1)
        cells[place], fraction = locate(positions[i], intervals)
        fours.store(values, 4 * place, fours.times(factors[i], pieces(fraction, 0)))
    for order in range(1, splines.factors.shape[1]):
        factors = splines.factors[j, order, first:]
        for i in range(count):
            place = i * stride & (_CHUNK - 1)
            fours.add(values, 4 * place, factors[i], pieces(positions[i] - cells[place], order))


@inner
def _add_pair(gram: Floats, corner: int, count: int, downs: Ints, left: Floats, across: Ints, right: Floats) -> None:
    """Add the products of two tabulated splines to their block, which starts at the flat index `corner`."""
    pitch = gram.shape[1]
    for i in range(count):
        at, mine, theirs = corner + downs[i] * pitch + across[i], fours.load(left, 4 * i), fours.load(right, 4 * i)
        for a in range(4):
            fours.add(gram, at + a * pitch, mine[a], theirs)


@kernel("the splines' Gram matrix")
def add_gram(left: Splines, right: Splines, upper: bool, chosen: Ints, gram: Floats) -> None:
    """Add leftᵀ · right to the C-ordered `gram`; with `upper`, only the blocks on and above the diagonal.

    Only the rows of the `chosen` left splines are touched. The work does not depend on the number of knots.
    """
    rows, rights = left.positions.shape[1], len(right.layout)
    # The tables of the right splines, and then one for each left spline in turn.
    cells, values = np.empty((rights + 1, _CHUNK), np.int64), np.empty((rights + 1, _CHUNK, 4))
    for first in range(0, rows, _CHUNK):
        count = min(_CHUNK, rows - first)
        stride = _STRIDE if count == _CHUNK else 1
        for k in range(rights):
            _tabulate(right, k, first, count, stride, cells[k], values[k])
        for j in chosen:
            own = j if upper else rights
            if not upper:
                _tabulate(left, j, first, count, stride, cells[own], values[own])
            for k in range(j if upper else 0, rights):
                corner = left.layout[j, 0] * gram.shape[1] + right.layout[k, 0]
                _add_pair(gram, corner, count, cells[own], values[own], cells[k], values[k])


@inner
def _add_by_interval(sums: Floats, vectors: Floats, first: int, count: int, cells: Ints, values: Floats) -> None:
    """Add a tabulated spline's products with the vectors, four vectors at a time, which hides each sum's latency."""
    width = len(vectors)
    for e in range(0, width - 3, 4):
        rows = vectors[e, first:], vectors[e + 1, first:], vectors[e + 2, first:], vectors[e + 3, first:]
        for i in range(count):
            at, four = 4 * (cells[i] * width + e), fours.load(values, 4 * i)
            for k in range(4):
                fours.add(sums, at + 4 * k, rows[k][i], four)
    for e in range(width - width % 4, width):
        vector = vectors[e, first:]
        for i in range(count):
            fours.add(sums, 4 * (cells[i] * width + e), vector[i], fours.load(values, 4 * i))


@kernel("the splines' inner products")
def add_products(splines: Splines, vectors: Floats, chosen: Ints, out: Floats) -> None:
    """Add splinesᵀ · vectorsᵀ to `out`, of shape (columns, m), for `vectors` of shape (m, n).

    Only the rows of the `chosen` splines are touched.
    """
    width, rows = vectors.shape
    cells, values = np.empty(_CHUNK, np.int64), np.empty((_CHUNK, 4))
    sums = np.zeros((len(out), width, 4))  # for each interval apart, so that none overlap
    for first in range(0, rows, _CHUNK):
        count = min(_CHUNK, rows - first)
        for j in chosen:
            _tabulate(splines, j, first, count, np.int64(1), cells, values)
            _add_by_interval(sums[splines.layout[j, 0] :], vectors, first, count, cells, values)
    for j in chosen:
        for column in range(splines.layout[j, 0], splines.layout[j, 0] + splines.layout[j, 1]):
            for e in range(width):
                for a in range(4):
                    out[column + a, e] += sums[column, e, a]


@kernel("the splines' values")
def add_values(positions: Floats, factors: Floats, order: int, intervals: int, weights: Floats, out: Floats) -> None:
    """Add `factors` times that derivative by the position of the spline with the coefficients `weights`."""
    cubics = np.zeros((intervals, 4))
    for cell in range(intervals):
        for k in range(4):
            for a in range(4):
                cubics[cell, k] += _POWERS[min(order, 3), k, a] * weights[wrapped(cell + a, len(weights))]
    for i in range(len(positions)):
        cell, f = locate(positions[i], intervals)
        at = np.uint64(cell)
        out[i] += factors[i] * (((cubics[at, 3] * f + cubics[at, 2]) * f + cubics[at, 1]) * f + cubics[at, 0])


@kernel("the splines' entries")
def fill_entries(splines: Splines, cells: Ints, entries: Floats) -> None:
    """Each spline's interval at each row, of shape (K, n), and its four entries there, of shape (K, n, 4)."""
    rows = cells.shape[1]
    for j in range(len(cells)):
        for first in range(0, rows, _CHUNK):
            _tabulate(splines, j, first, min(_CHUNK, rows - first), np.int64(1), cells[j, first:], entries[j, first:])
