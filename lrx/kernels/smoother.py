"""One penalised spline for each of many directions and penalties: its residual and its degrees of freedom.

A symmetric band matrix is stored by rows from the diagonal: entry (r, r + k) is band[r, k]. A periodic
spline's coefficients are taken from both ends in turn, which makes its cyclic matrix a band twice as wide.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, kernel
from lrx.kernels.splines import add_four, locate, pieces, wrapped
from lrx.threads import thread_map

# Added to the diagonal, relative to an interval's weight, so that an interval without samples does no harm.
_FLOOR = 1e-14
# Below this share of the values' energy, the residual's closed formula has cancelled.
_CANCELLED = 1e-10
# Directions go to the threads in batches of about this many rows in all.
_BATCH_ROWS = 200_000
_SECOND_DIFFERENCE = (1.0, -2.0, 1.0)


class Scatter(NamedTuple):
    """Samples to smooth: values ≈ factors · spline(direction · coordinates)."""

    coordinates: Floats  # (d, n)
    factors: Floats  # (n,)
    values: Floats  # (fields, n)


@inner
def _place(scatter: Scatter, direction: Floats, period: float, intervals: int, positions: Floats) -> None:
    """The samples' positions among the knots, which start at the least argument."""
    count = np.uint64(len(positions))
    positions[:] = 0.0
    for k in range(len(direction)):
        for i in range(count):
            positions[i] += direction[k] * scatter.coordinates[k, i]
    low, high = np.inf, -np.inf
    for i in range(count):
        low, high = min(low, positions[i]), max(high, positions[i])
    length = period if period > 0 else high - low
    stretch = intervals / length if length > 0 else 0.0
    for i in range(count):
        positions[i] = (positions[i] - low) * stretch
    if period > 0:
        for i in range(count):
            positions[i] -= intervals * np.floor(positions[i] / intervals)


@inner
def _accumulate(scatter: Scatter, positions: Floats, blocks: Floats, sums: Floats) -> None:
    """For each interval, the Gram matrix of its four B-splines and their products with each field."""
    blocks[:] = 0.0
    sums[:] = 0.0
    intervals, fields = len(blocks), len(scatter.values)
    for i in range(np.uint64(len(positions))):
        cell, fraction = locate(positions[i], intervals)
        a, b, c, d = pieces(fraction, 0)
        factor = scatter.factors[i]
        four = a * factor, b * factor, c * factor, d * factor
        for k in range(4):
            add_four(blocks, 16 * cell + 4 * k, four[k], four)
        for field in range(fields):
            add_four(sums, 4 * (cell * fields + field), scatter.values[field, i], four)


@inner
def _add_entry(band: Floats, order: Ints, first: int, second: int, value: float) -> None:
    """Add to the entry of two coefficients, if it lies in the stored half."""
    row, column = order[wrapped(first, len(order))], order[wrapped(second, len(order))]
    if row <= column:
        band[row, column - row] += value


@inner
def _factorise(band: Floats, size: int, floor: float) -> None:
    """LDLᵀ in place: D on the diagonal, and L's columns beside it."""
    width = band.shape[1]
    for r in range(size):
        band[r, 0] += floor
        for a in range(1, width):
            multiplier = band[r, a] / band[r, 0]
            for b in range(a, width):
                band[r + a, b - a] -= multiplier * band[r, b]
            band[r, a] = multiplier


@inner
def _solve(factor: Floats, size: int, vector: Floats) -> None:
    width = factor.shape[1]
    for r in range(size):
        for a in range(1, width):
            vector[r + a] -= factor[r, a] * vector[r]
    for r in range(size - 1, -1, -1):
        vector[r] /= factor[r, 0]
        for a in range(1, width):
            vector[r] -= factor[r, a] * vector[r + a]


@inner
def _freedom(factor: Floats, gram: Floats, size: int, inverse: Floats) -> float:
    """The trace of the smoother, from the band of the inverse by Takahashi's recurrence."""
    width, trace = factor.shape[1], 0.0
    for r in range(size - 1, -1, -1):
        for b in range(width - 1, -1, -1):
            entry = 0.0 if b else 1 / factor[r, 0]
            for a in range(1, width):
                entry -= factor[r, a] * inverse[r + min(a, b), abs(a - b)]
            inverse[r, b] = entry
            trace += (2 if b else 1) * entry * gram[r, b]
    return trace


@inner
def _explained(gram: Floats, size: int, side: Floats, solution: Floats) -> float:
    """By how much the solution lowers the sum of squares."""
    total = 0.0
    for r in range(size):
        fitted = gram[r, 0] * solution[r]
        for a in range(1, gram.shape[1]):
            fitted += 2 * gram[r, a] * solution[r + a]
        total += solution[r] * (2 * side[r] - fitted)
    return total


@inner
def _formed_rss(scatter: Scatter, field: int, positions: Floats, intervals: int, order: Ints, own: Floats) -> float:
    rss = 0.0
    for i in range(np.uint64(len(positions))):
        cell, fraction = locate(positions[i], intervals)
        four, residual = pieces(fraction, 0), scatter.values[field, i]
        for a in range(4):
            residual -= scatter.factors[i] * four[a] * own[order[wrapped(cell + a, len(order))]]
        rss += residual * residual
    return rss


@kernel("the spline smoother")
def _smooth(
    scatter: Scatter, directions: Floats, period: float, order: Ints, penalties: Floats, totals: Floats, out: Floats
) -> None:
    """`totals` holds each field's sum of squares, then that of the factors."""
    size, fields = len(order), len(scatter.values)
    intervals, width = (size, 7) if period > 0 else (size - 3, 4)
    weight = totals[fields] / intervals
    positions, solution = np.empty(len(scatter.factors)), np.zeros(size + width)
    blocks, sums = np.empty((intervals, 4, 4)), np.empty((intervals, fields, 4))
    bands, sides = np.zeros((4, size + width, width)), np.empty((fields, size + width))
    gram, roughness, factor, inverse = bands[0], bands[1], bands[2], bands[3]
    for r in range(size if period > 0 else size - 2):
        for a in range(3):
            for b in range(3):
                _add_entry(roughness, order, r + a, r + b, _SECOND_DIFFERENCE[a] * _SECOND_DIFFERENCE[b])
    for item in range(len(directions)):
        _place(scatter, directions[item], period, intervals, positions)
        _accumulate(scatter, positions, blocks, sums)
        gram[:] = 0.0
        sides[:] = 0.0
        for cell in range(intervals):
            for a in range(4):
                for b in range(4):
                    _add_entry(gram, order, cell + a, cell + b, blocks[cell, a, b])
                for field in range(fields):
                    sides[field, order[wrapped(cell + a, size)]] += sums[cell, field, a]
        for p in range(len(penalties)):
            for r in range(size):
                for a in range(width):
                    factor[r, a] = gram[r, a] + penalties[p] * weight * roughness[r, a]
            _factorise(factor, size, _FLOOR * weight)
            out[item, p, 0], out[item, p, 1] = 0.0, _freedom(factor, gram, size, inverse)
            for field in range(fields):
                for r in range(size):
                    solution[r] = sides[field, r]
                _solve(factor, size, solution)
                rss = totals[field] - _explained(gram, size, sides[field], solution)
                if not rss > _CANCELLED * totals[field]:
                    rss = _formed_rss(scatter, field, positions, intervals, order, solution)
                out[item, p, 0] += rss


def _band_order(intervals: int, periodic: bool) -> Ints:
    """Each coefficient's row in the band matrix."""
    if not periodic:
        return np.arange(intervals + 3)
    index = np.arange(intervals)
    return np.minimum(2 * index, 2 * (intervals - index) - 1)


def smooth(
    scatter: Scatter, directions: Floats, period: float, intervals: int, penalties: Floats
) -> tuple[Floats, Floats]:
    """Fit one spline for each of the `directions`, of shape (m, d), and each penalty; `period` 0 is none.

    The penalty is on second differences, relative to an interval's mean weight. Returns the sums of
    squared residuals over all fields and one field's degrees of freedom, each of shape (m, penalties).
    """
    scatter = Scatter(*(np.ascontiguousarray(array) for array in scatter))
    directions, order = np.ascontiguousarray(directions), _band_order(intervals, period > 0)
    totals = np.array([row @ row for row in (*scatter.values, scatter.factors)])
    out = np.empty((len(directions), len(penalties), 2))
    batch = max(_BATCH_ROWS // len(scatter.factors), 1)

    def run(first: int) -> None:
        part = slice(first, first + batch)
        _smooth(scatter, directions[part], float(period), order, penalties, totals, out[part])

    thread_map(run, range(0, len(directions), batch))
    rss, freedom = out[..., 0], out[..., 1]
    return np.where(np.isnan(rss), np.inf, rss), freedom
