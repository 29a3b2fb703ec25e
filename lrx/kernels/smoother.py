"""One penalised spline for each of many directions and penalties: its residual and its degrees of freedom.

A symmetric band matrix is stored by rows from the diagonal: entry (r, r + k) is band[r, k]. A periodic
spline's coefficients are taken from both ends in turn, which makes its cyclic matrix a band twice as wide.
Each row of a factorisation waits for the one before, so four systems are solved side by side: the last axis of
their arrays is the lane, and `fours` treats all lanes at once.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels import fours
from lrx.kernels.fours import Four
from lrx.kernels.jit import inner, kernel
from lrx.kernels.splines import locate, pieces, wrapped
from lrx.threads import thread_map

# Added to the diagonal, relative to an interval's weight, so that an interval without samples does no harm.
_FLOOR = 1e-14
# Below this share of the values' energy, the residual's closed formula has cancelled.
_CANCELLED = 1e-10
# Directions go to the threads in batches of about this many rows in all.
_BATCH_ROWS = 200_000
_SECOND_DIFFERENCE = (1.0, -2.0, 1.0)
_BAND = 4  # a B-spline overlaps itself and the next three
_LANES = 4
_ZEROS, _ONES = (0.0, 0.0, 0.0, 0.0), (1.0, 1.0, 1.0, 1.0)


class Scatter(NamedTuple):
    """Samples to smooth: values ≈ factors · spline(direction · coordinates)."""

    coordinates: Floats  # (d, n)
    factors: Floats  # (n,)
    values: Floats  # (fields, n)


@inner
def _range_of(values: Floats) -> tuple[float, float]:
    """The least and the greatest. Four at a time, so that few comparisons wait for another."""
    low, high = np.inf, -np.inf
    for i in range(0, len(values) - 3, 4):
        a, b, c, d = fours.load(values, i)
        low, high = min(low, min(min(a, b), min(c, d))), max(high, max(max(a, b), max(c, d)))
    for value in values[len(values) // 4 * 4 :]:
        low, high = min(low, value), max(high, value)
    return low, high


@inner
def _place(scatter: Scatter, direction: Floats, period: float, intervals: int, positions: Floats) -> None:
    """The samples' positions among the knots, which start at the least argument."""
    count = len(positions)
    positions[:] = 0.0
    for k in range(len(direction)):
        component, coordinates = direction[k], scatter.coordinates[k]
        for i in range(count):
            positions[i] += component * coordinates[i]
    low, high = _range_of(positions)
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
    intervals, first_field = len(blocks), scatter.values[0]
    for i in range(len(positions)):
        cell, fraction = locate(positions[i], intervals)
        four = fours.times(scatter.factors[i], pieces(fraction, 0))
        for a in range(4):
            fours.add(blocks, 16 * cell + 4 * a, four[a], four)
        fours.add(sums, 4 * cell, first_field[i], four)
    for field in range(1, len(sums)):
        for i in range(len(positions)):
            cell, fraction = locate(positions[i], intervals)
            fours.add(sums[field], 4 * cell, scatter.factors[i] * scatter.values[field, i], pieces(fraction, 0))


@inner
def _add_entry(band: Floats, order: Ints, first: int, second: int, value: float) -> None:
    """Add to the entry of two coefficients, if it lies in the stored half."""
    row, column = order[wrapped(first, len(order))], order[wrapped(second, len(order))]
    if row <= column:
        band[row, column - row] += value


@inner
def _add_roughness(band: Floats, order: Ints, is_periodic: bool) -> None:
    """Add DᵀD, for the coefficients' second differences D."""
    for r in range(len(order) if is_periodic else len(order) - 2):
        for a in range(3):
            for b in range(3):
                _add_entry(band, order, r + a, r + b, _SECOND_DIFFERENCE[a] * _SECOND_DIFFERENCE[b])


@inner
def _assemble(blocks: Floats, sums: Floats, order: Ints, gram: Floats, sides: Floats) -> None:
    """The band of the Gram matrix and each field's right-hand side, from the sums of each interval."""
    gram[:] = 0.0
    sides[:] = 0.0
    is_periodic = len(blocks) == len(order)
    for cell in range(len(blocks)):
        for a in range(4):
            row = order[wrapped(cell + a, len(order))]
            for field in range(len(sums)):
                sides[field, row] += sums[field, cell, a]
            if is_periodic:
                for b in range(4):
                    _add_entry(gram, order, cell + a, cell + b, blocks[cell, a, b])
            else:
                for b in range(a, 4):
                    gram[cell + a, b - a] += blocks[cell, a, b]


@inner
def _entry(band: Floats, row: int, k: int) -> Four:
    return fours.load(band, _LANES * (row * band.shape[1] + k))


@inner
def _set_entry(band: Floats, row: int, k: int, four: Four) -> None:
    fours.store(band, _LANES * (row * band.shape[1] + k), four)


@inner
def _factorise(band: Floats, size: int) -> None:
    """LDLᵀ in place: 1 / D on the diagonal, and the columns of −L beside it."""
    width = band.shape[1]
    for r in range(size):
        reciprocal = fours.quotient(_ONES, _entry(band, r, 0))
        _set_entry(band, r, 0, reciprocal)
        for a in range(1, width):
            multiplier = fours.product(fours.times(-1.0, _entry(band, r, a)), reciprocal)
            for b in range(a, width):
                below = fours.product_plus(multiplier, _entry(band, r, b), _entry(band, r + a, b - a))
                _set_entry(band, r + a, b - a, below)
            _set_entry(band, r, a, multiplier)


@inner
def _solve(factor: Floats, size: int, side: Floats, solution: Floats) -> None:
    width = factor.shape[1]
    for r in range(size):
        entry = fours.load(side, _LANES * r)
        for a in range(min(width - 1, r), 0, -1):
            entry = fours.product_plus(_entry(factor, r - a, a), fours.load(solution, _LANES * (r - a)), entry)
        fours.store(solution, _LANES * r, entry)
    for r in range(size - 1, -1, -1):
        entry = fours.product(fours.load(solution, _LANES * r), _entry(factor, r, 0))
        for a in range(width - 1, 0, -1):
            entry = fours.product_plus(_entry(factor, r, a), fours.load(solution, _LANES * (r + a)), entry)
        fours.store(solution, _LANES * r, entry)


@inner
def _freedom(factor: Floats, gram: Floats, size: int, inverse: Floats) -> Four:
    """The trace of the smoother, from the band of the inverse by Takahashi's recurrence."""
    width, trace = factor.shape[1], _ZEROS
    for r in range(size - 1, -1, -1):
        diagonal, beside = _entry(factor, r, 0), _ZEROS
        for b in range(width - 1, 0, -1):
            entry = _ZEROS
            for a in range(width - 1, 0, -1):
                entry = fours.product_plus(_entry(factor, r, a), _entry(inverse, r + min(a, b), abs(a - b)), entry)
            _set_entry(inverse, r, b, entry)
            diagonal = fours.product_plus(_entry(factor, r, b), entry, diagonal)
            beside = fours.product_plus(entry, _entry(gram, r, b), beside)
        _set_entry(inverse, r, 0, diagonal)
        trace = fours.times_plus(2.0, beside, fours.product_plus(diagonal, _entry(gram, r, 0), trace))
    return trace


@inner
def _explained(gram: Floats, size: int, side: Floats, solution: Floats) -> Four:
    """By how much the solution lowers the sum of squares: solution · (2 · side − gram · solution)."""
    total = _ZEROS
    for r in range(size):
        own, beside = fours.load(solution, _LANES * r), _ZEROS
        for a in range(1, gram.shape[1]):
            beside = fours.product_plus(_entry(gram, r, a), fours.load(solution, _LANES * (r + a)), beside)
        fitted = fours.times_plus(2.0, beside, fours.product(_entry(gram, r, 0), own))
        gain = fours.times_plus(-1.0, fitted, fours.times(2.0, fours.load(side, _LANES * r)))
        total = fours.product_plus(own, gain, total)
    return total


@inner
def _formed_rss(scatter: Scatter, field: int, positions: Floats, intervals: int, order: Ints, own: Floats) -> float:
    rss = 0.0
    for i in range(len(positions)):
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
    """`totals` holds each field's sum of squares, then that of the factors. `out` has a row for each system."""
    size, fields = len(order), len(scatter.values)
    intervals, width = size - 3, _BAND
    if period > 0:
        intervals, width = size, 2 * _BAND - 1
    weight = totals[fields] / intervals
    positions = np.empty(len(scatter.factors))
    blocks, sums = np.empty((intervals, 4, 4)), np.empty((fields, intervals, 4))
    own_gram, roughness, own_sides = np.empty((size, width)), np.zeros((size, width)), np.empty((fields, size))
    # The lanes' arrays go on with zeros for a band's width, so that the last rows need no care.
    bands, sides = np.zeros((3, size + width, width, _LANES)), np.zeros((fields, size + width, _LANES))
    gram, factor, inverse, solution = bands[0], bands[1], bands[2], np.zeros((size + width, _LANES))
    _add_roughness(roughness, order, period > 0)
    # System s has direction s // len(penalties) and penalty s % len(penalties).
    for first in range(0, len(out), _LANES):
        lanes = min(_LANES, len(out) - first)
        for lane in range(lanes):
            item, p = divmod(first + lane, len(penalties))
            if p == 0:
                _place(scatter, directions[item], period, intervals, positions)
                _accumulate(scatter, positions, blocks, sums)
                _assemble(blocks, sums, order, own_gram, own_sides)
            for r in range(size):
                for a in range(width):
                    gram[r, a, lane] = own_gram[r, a]
                    factor[r, a, lane] = own_gram[r, a] + penalties[p] * weight * roughness[r, a]
                factor[r, 0, lane] += _FLOOR * weight
                for field in range(fields):
                    sides[field, r, lane] = own_sides[field, r]
        _factorise(factor, size)
        freedom = _freedom(factor, gram, size, inverse)
        for lane in range(lanes):
            out[first + lane, 0], out[first + lane, 1] = 0.0, freedom[lane]
        for field in range(fields):
            _solve(factor, size, sides[field], solution)
            explained = _explained(gram, size, sides[field], solution)
            for lane in range(lanes):
                rss = totals[field] - explained[lane]
                if not rss > _CANCELLED * totals[field]:
                    item = (first + lane) // len(penalties)
                    _place(scatter, directions[item], period, intervals, positions)
                    rss = _formed_rss(scatter, field, positions, intervals, order, solution[:, lane])
                out[first + lane, 0] += rss
        # A lane whose direction is not finite leaves NaN there.
        factor[size:] = 0.0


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
        _smooth(scatter, directions[part], float(period), order, penalties, totals, out[part].reshape(-1, 2))

    if len(directions) <= batch:
        run(0)
    else:
        thread_map(run, range(0, len(directions), batch))
    rss, freedom = out[..., 0], out[..., 1]
    return np.where(np.isnan(rss), np.inf, rss), freedom
