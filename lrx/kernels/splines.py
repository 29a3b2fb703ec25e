"""Least squares with cubic B-splines on equidistant knots. A point touches only four of them.

A `position` counts intervals from the first knot. Coefficient indices wrap round `size`, which
makes a spline periodic when it has as many coefficients as intervals.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, kernel

# The B-splines of this many rows are worked out once for all pairs of splines, and stay in the cache.
_CHUNK = 256

Four = tuple[float, float, float, float]


class Splines(NamedTuple):
    """The columns of K splines at n rows."""

    positions: Floats  # (K, n)
    factors: Floats  # (K, orders, n): on each derivative by the position
    layout: Ints  # (K, 3): the first column, the intervals, the size


@inner
def locate(position: float, intervals: int) -> tuple[int, float]:
    """The interval, and the fraction of it."""
    cell = 0
    if position >= intervals:
        cell = intervals - 1
    elif position > 0:
        cell = int(position)
    return cell, position - cell


@inner
def pieces(f: float, order: int) -> Four:
    """That derivative of the four B-splines that cover an interval, at the fraction f of it."""
    g = 1 - f
    if order == 0:
        return g * g * g * (1 / 6), 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f * (1 / 6)
    if order == 1:
        return -g * g / 2, f * (1.5 * f - 2), g * (2 - 1.5 * g), f * f / 2
    if order == 2:
        return g, 3 * f - 2, 3 * g - 2, f
    return -1.0, 3.0, -3.0, 1.0


@inner
def _weighted_pieces(f: float, factors: Floats, i: int) -> Four:
    """Σ over orders of factors[order, i] times that derivative."""
    a, b, c, d = pieces(f, 0)
    a, b, c, d = a * factors[0, i], b * factors[0, i], c * factors[0, i], d * factors[0, i]
    for order in range(1, len(factors)):
        more, factor = pieces(f, order), factors[order, i]
        a, b, c, d = a + factor * more[0], b + factor * more[1], c + factor * more[2], d + factor * more[3]
    return a, b, c, d


@inner
def wrapped(index: int, size: int) -> Any:
    return np.uint64(index - size if index >= size else index)


@intrinsic
def add_four(_: Any, target: Any, at: Any, factor: Any, values: Any) -> Any:
    """target.flat[at : at + 4] += factor · values, as one vector operation; Numba would make it four."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        place = builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())
        factors = addends = ir.Constant(vector, ir.Undefined)
        for k in range(4):
            factors = builder.insert_element(factors, args[2], ir.IntType(32)(k))
            addends = builder.insert_element(addends, builder.extract_value(args[3], k), ir.IntType(32)(k))
        builder.store(builder.fadd(builder.load(place, align=8), builder.fmul(factors, addends)), place, align=8)

    return types.void(target, types.int64, types.float64, types.containers.UniTuple(types.float64, 4)), emit


@inner
def _tabulate(splines: Splines, first: int, count: int, cells: Ints, values: Floats) -> None:
    for j in range(len(splines.layout)):
        factors = splines.factors[j]
        for i in range(count):
            cells[j, i], fraction = locate(splines.positions[j, first + i], splines.layout[j, 1])
            four = _weighted_pieces(fraction, factors, first + i)
            for a in range(4):
                values[j, i, a] = four[a]


@kernel("the splines' Gram matrix")
def add_gram(left: Splines, right: Splines, lower: bool, gram: Floats) -> None:
    """Add leftᵀ · right to the C-ordered `gram`; with `lower`, only the blocks on and below the diagonal.

    The work does not depend on the number of knots.
    """
    rows, pitch = left.positions.shape[1], gram.shape[1]
    most = max(len(left.layout), len(right.layout))
    cells, values = np.empty((2, most, _CHUNK), np.int64), np.empty((2, most, _CHUNK, 4))
    side = 0 if lower else 1
    for first in range(0, rows, _CHUNK):
        count = min(_CHUNK, rows - first)
        _tabulate(left, first, count, cells[0], values[0])
        if not lower:
            _tabulate(right, first, count, cells[1], values[1])
        for j in range(len(left.layout)):
            top, height = left.layout[j, 0], left.layout[j, 2]
            for k in range(j + 1 if lower else len(right.layout)):
                start, width = right.layout[k, 0], right.layout[k, 2]
                mine, theirs = values[0, j], values[side, k]
                for i in range(np.uint64(count)):
                    row, column = cells[0, j, i], cells[side, k, i]
                    four = theirs[i, 0], theirs[i, 1], theirs[i, 2], theirs[i, 3]
                    if row + 4 <= height and column + 4 <= width:
                        for a in range(4):
                            add_four(gram, (top + row + a) * pitch + start + column, mine[i, a], four)
                        continue
                    for a in range(4):
                        for b in range(4):
                            r, c = np.int64(wrapped(row + a, height)), np.int64(wrapped(column + b, width))
                            gram[top + r, start + c] += mine[i, a] * four[b]


@kernel("the splines' inner products")
def add_products(splines: Splines, columns: Floats, out: Floats) -> None:
    """Add splinesᵀ · columns to the C-ordered `out`; `columns` has a row for each point."""
    for j in range(len(splines.layout)):
        top, intervals, size = splines.layout[j, 0], splines.layout[j, 1], splines.layout[j, 2]
        factors = splines.factors[j]
        for i in range(np.uint64(len(columns))):
            cell, fraction = locate(splines.positions[j, i], intervals)
            four = _weighted_pieces(fraction, factors, i)
            if columns.shape[1] == 1 and cell + 4 <= size:
                add_four(out, top + cell, columns[i, 0], four)
                continue
            for a in range(4):
                row = np.uint64(top) + wrapped(cell + a, size)
                for e in range(np.uint64(columns.shape[1])):
                    out[row, e] += four[a] * columns[i, e]


@kernel("the splines' values")
def add_values(positions: Floats, factors: Floats, intervals: int, coefficients: Floats, out: Floats) -> None:
    """Add one spline's columns, combined by `coefficients`, to `out`."""
    size = len(coefficients)
    for i in range(np.uint64(len(positions))):
        cell, fraction = locate(positions[i], intervals)
        four = _weighted_pieces(fraction, factors, i)
        value = 0.0
        for a in range(4):
            value += four[a] * coefficients[wrapped(cell + a, size)]
        out[i] += value


@kernel("the splines' entries")
def fill_entries(splines: Splines, indices: Ints, entries: Floats) -> None:
    """Each row's columns and values, both of shape (n, 4 K): the arrays of a sparse matrix."""
    for j in range(len(splines.layout)):
        top, intervals, size = splines.layout[j, 0], splines.layout[j, 1], splines.layout[j, 2]
        factors = splines.factors[j]
        for i in range(len(indices)):
            cell, fraction = locate(splines.positions[j, i], intervals)
            four = _weighted_pieces(fraction, factors, i)
            for a in range(4):
                indices[i, 4 * j + a] = top + np.int64(wrapped(cell + a, size))
                entries[i, 4 * j + a] = four[a]
