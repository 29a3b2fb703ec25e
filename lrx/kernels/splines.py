"""Least squares with cubic B-splines on equidistant knots. A point touches only four of them.

A `position` counts intervals from the first knot. A spline is periodic when it has as many coefficients as
intervals: their indices then wrap round. All arrays are C-ordered.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.expansion import spline
from lrx.kernels import fours
from lrx.kernels.fours import Four
from lrx.kernels.jit import inner, keep_small, kernel
from lrx.kernels.memory import DOUBLE_BYTES, Address, address, doubles, integer_table, integers, table

# The B-splines of this many rows are worked out once for all that uses them, and stay in the cache. A power of two.
_CHUNK = 256
# Neighbouring rows add to entries that overlap in part, which stalls the processor's stores to a third of their
# speed. So a chunk's rows are tabulated with this stride: odd, and near the golden section of the chunk.
_STRIDE = 65
# A chunk's table holds four entries for each row, and then each row's interval.
_ENTRIES_BYTES, _TABLE_BYTES = DOUBLE_BYTES * 4 * _CHUNK, DOUBLE_BYTES * 5 * _CHUNK

# Entry [order, k, a] is the coefficient of f^k in that derivative of B-spline a, at the fraction f of an interval.
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], 1)
_POWERS = np.array([np.linalg.matrix_power(_DERIVATIVE, order) @ spline.POWERS for order in range(4)])


class Splines(NamedTuple):
    """The columns of K splines at n rows. Each has three more than intervals: a periodic one is not wrapped here."""

    positions: Floats  # (K, n)
    factors: Floats  # (K, orders, n): on each derivative by the position
    layout: Ints  # (K, 2): the first column and the intervals


@inner
def interval_of(position: float, intervals: int) -> float:
    """Where the position's interval starts. NaN goes to the first."""
    inside = position if position > 0 else 0.0
    last = intervals - 1.0
    return np.floor(inside if inside < last else last)


@inner
def pieces(f: float, order: int) -> Four:
    """That derivative of the four B-splines that cover an interval, at the fraction f of it."""
    powers, at = doubles(address(_POWERS)), 16 * (order if order < 3 else 3)
    four = fours.times_plus(f, fours.load(powers, at + 12), fours.load(powers, at + 8))
    four = fours.times_plus(f, four, fours.load(powers, at + 4))
    return fours.times_plus(f, four, fours.load(powers, at))


@inner
def _tabulate(splines: Splines, j: int, first: int, count: int, stride: int, entries: Address, cells: Address) -> None:
    """Spline j at `count` rows from the `first`: row i's four entries and its interval go to place i · stride."""
    _, orders, rows = splines.factors.shape
    intervals = integer_table(address(splines.layout), 2)[j][1]
    positions = table(address(splines.positions) + DOUBLE_BYTES * first, rows)[j]
    factors = table(address(splines.factors) + DOUBLE_BYTES * (rows * orders * j + first), rows)
    for i in range(count):
        place, start = i * stride & (_CHUNK - 1), interval_of(positions[i], intervals)
        integers(cells)[place] = np.int64(start)
        fours.store(doubles(entries), 4 * place, fours.times(factors[0][i], pieces(positions[i] - start, np.int64(0))))
    for order in range(1, orders):
        for i in range(count):
            place = i * stride & (_CHUNK - 1)
            fraction = positions[i] - integers(cells)[place]
            fours.add(doubles(entries), 4 * place, factors[order][i], pieces(fraction, order))


@inner
def _add_pair(corner: Address, pitch: int, count: int, left: Address, right: Address) -> None:
    """Add the products of two chunks' tables to the block of a matrix that starts at `corner`."""
    downs, across, block = integers(left + _ENTRIES_BYTES), integers(right + _ENTRIES_BYTES), doubles(corner)
    for i in range(count):
        at, theirs = downs[i] * pitch + across[i], fours.load(doubles(right), 4 * i)
        for a in range(4):
            fours.add(block, at + a * pitch, doubles(left)[4 * i + a], theirs)


@kernel("the splines' Gram matrix")
def _add_gram(left: Splines, right: Splines, upper: bool, chosen: Ints, gram: Floats, room: Floats) -> None:
    keep_small()
    rows, rights, pitch, tables = left.positions.shape[1], right.layout.shape[0], gram.shape[1], address(room)
    left_layout, right_layout = integer_table(address(left.layout), 2), integer_table(address(right.layout), 2)
    for first in range(0, rows, _CHUNK):
        count, stride = (_CHUNK, _STRIDE) if first + _CHUNK <= rows else (rows - first, 1)
        for k in range(rights):
            own = tables + _TABLE_BYTES * k
            _tabulate(right, k, first, count, stride, own, own + _ENTRIES_BYTES)
        for index in range(chosen.shape[0]):
            j = integers(address(chosen))[index]
            own = tables + _TABLE_BYTES * (j if upper else rights)
            if not upper:
                _tabulate(left, j, first, count, stride, own, own + _ENTRIES_BYTES)
            for k in range(j if upper else 0, rights):
                corner = address(gram) + DOUBLE_BYTES * (left_layout[j][0] * pitch + right_layout[k][0])
                _add_pair(corner, pitch, count, own, tables + _TABLE_BYTES * k)


def add_gram(left: Splines, right: Splines, upper: bool, chosen: Ints, gram: Floats) -> None:
    """Add leftᵀ · right to `gram`; with `upper`, only the blocks on and above the diagonal.

    Only the rows of the `chosen` left splines are touched. The work does not depend on the number of knots.
    """
    tables = np.empty((len(right.layout) + 1) * _TABLE_BYTES // DOUBLE_BYTES)  # the last is for each left one in turn
    _add_gram(left, right, upper, np.ascontiguousarray(chosen), gram, tables)


@inner
def _add_by_interval(sums: Address, vectors: Address, width: int, rows: int, count: int, chunk: Address) -> None:
    """Add a chunk's products with the vectors, four vectors at a time, which hides each sum's latency."""
    totals, values = doubles(sums), table(vectors, rows)
    entries, cells, whole = doubles(chunk), integers(chunk + _ENTRIES_BYTES), width - (width & 3)
    for e in range(0, whole, 4):
        for i in range(count):
            at, four = 4 * (cells[i] * width + e), fours.load(entries, 4 * i)
            for k in range(4):
                fours.add(totals, at + 4 * k, values[e + k][i], four)
    for e in range(whole, width):
        for i in range(count):
            fours.add(totals, 4 * (cells[i] * width + e), values[e][i], fours.load(entries, 4 * i))


@kernel("the splines' inner products")
def _add_products(splines: Splines, vectors: Floats, chosen: Ints, out: Floats, room: Floats) -> None:
    keep_small()
    width, rows = vectors.shape
    layout, chunk, sums = integer_table(address(splines.layout), 2), address(room), address(room) + _TABLE_BYTES
    for first in range(0, rows, _CHUNK):
        count = _CHUNK if first + _CHUNK <= rows else rows - first
        for index in range(chosen.shape[0]):
            j = integers(address(chosen))[index]
            _tabulate(splines, j, first, count, np.int64(1), chunk, chunk + _ENTRIES_BYTES)
            own = sums + DOUBLE_BYTES * 4 * width * layout[j][0]
            _add_by_interval(own, address(vectors) + DOUBLE_BYTES * first, width, rows, count, chunk)
    for index in range(chosen.shape[0]):
        own_layout = layout[integers(address(chosen))[index]]
        for place in range(width * own_layout[0], width * (own_layout[0] + own_layout[1])):
            for a in range(4):
                doubles(address(out))[place + width * a] += table(sums, 4)[place][a]


def add_products(splines: Splines, vectors: Floats, chosen: Ints, out: Floats) -> None:
    """Add splinesᵀ · vectorsᵀ to `out`, of shape (columns, m), for `vectors` of shape (m, n).

    Only the rows of the `chosen` splines are touched.
    """
    room = np.zeros(_TABLE_BYTES // DOUBLE_BYTES + 4 * out.size)  # with sums for each interval apart, so none overlap
    _add_products(splines, vectors, np.ascontiguousarray(chosen), out, room)


@kernel("the splines' values")
def _add_values(positions: Floats, factors: Floats, order: int, weights: Floats, cubics: Floats, out: Floats) -> None:
    intervals, size, powers = cubics.shape[0], weights.shape[0], table(address(_POWERS) + DOUBLE_BYTES * 16 * order, 4)
    cubic, coefficients = table(address(cubics), 4), doubles(address(weights))
    for cell in range(intervals):
        for k in range(4):
            for a in range(4):
                cubic[cell][k] += powers[k][a] * coefficients[cell + a if cell + a < size else cell + a - size]
    for i in range(out.shape[0]):
        start = interval_of(positions[i], intervals)
        own, f = cubic[np.int64(start)], positions[i] - start
        out[i] += factors[i] * (((own[3] * f + own[2]) * f + own[1]) * f + own[0])


def add_values(positions: Floats, factors: Floats, order: int, intervals: int, weights: Floats, out: Floats) -> None:
    """Add `factors` times that derivative by the position of the spline with the coefficients `weights`."""
    _add_values(positions, factors, min(order, 3), weights, np.zeros((intervals, 4)), out)


@kernel("the splines' entries")
def fill_entries(splines: Splines, cells: Ints, entries: Floats) -> None:
    """Each spline's interval at each row, of shape (K, n), and its four entries there, of shape (K, n, 4)."""
    keep_small()
    rows = cells.shape[1]
    for j in range(cells.shape[0]):
        for first in range(0, rows, _CHUNK):
            count, at = _CHUNK if first + _CHUNK <= rows else rows - first, DOUBLE_BYTES * (rows * j + first)
            _tabulate(splines, j, first, count, np.int64(1), address(entries) + 4 * at, address(cells) + at)
