"""One penalised spline for each of many directions and penalties: its residual and its degrees of freedom.

A symmetric band matrix is stored by rows from the diagonal: entry (r, r + k) is band[r][k]. A periodic
spline's coefficients are taken from both ends in turn, which makes its cyclic matrix a band twice as wide.
Each row of a factorisation waits for the one before, so four systems are solved side by side: each entry of their
matrices and vectors is a `Four`, with a lane for each system.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels import fours
from lrx.kernels.fours import Four
from lrx.kernels.jit import inner, keep_small, kernel
from lrx.kernels.memory import (
    CACHED_LAYOUTS,
    DOUBLE_BYTES,
    Address,
    Doubles,
    Offsets,
    Table,
    address,
    clear,
    doubles,
    integers,
    record,
    table,
)
from lrx.kernels.splines import interval_of, pieces
from lrx.threads import thread_map

# Added to the diagonal, relative to an interval's weight, so that an interval without samples does no harm.
_FLOOR = 1e-14
# Below this share of the values' energy, the residual's closed formula has cancelled.
_CANCELLED = 1e-10
# Directions go to the threads in batches of about this many rows in all.
_BATCH_ROWS = 200_000
_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])
_BAND = 4  # a B-spline overlaps itself and the next three
_LANES = 4


class Scatter(NamedTuple):
    """Samples to smooth: values ≈ factors · spline(direction · coordinates)."""

    coordinates: Floats  # (d, n)
    factors: Floats  # (n,)
    values: Floats  # (fields, n)


class _Band(NamedTuple):
    """Where a spline's coefficients stand in its band matrix."""

    rows: Ints  # (intervals, 4): of the B-splines that cover each interval
    places: Ints  # (intervals, 4, 4): of their products in the flat band, or its size if that half is not stored
    roughness: Floats  # (coefficients, width): DᵀD, for the coefficients' second differences D


class _Plan(NamedTuple):
    """The sizes of one smoothing problem, and where its arrays lie in the scratch."""

    samples: int
    fields: int
    intervals: int
    size: int  # the number of coefficients
    width: int  # of the band
    # Places in the scratch. For one direction:
    positions: int  # (samples,)
    blocks: int  # (intervals, 4, 4): the Gram matrix of each interval's B-splines
    sums: int  # (fields, intervals, 4): their products with each field
    own_gram: int  # (size, width), and one entry for what is not stored
    own_sides: int  # (fields, size)
    # For the four lanes. These go on with zeros for a band's width, so that the last rows need no care.
    gram: int
    factor: int
    inverse: int
    sides: int
    solution: int
    end: int


@inner
def _place(plan: _Plan, coordinates: Table, direction: Doubles, axes: int, period: float, scratch: Address) -> None:
    """The samples' positions among the knots, which start at the least argument."""
    positions, count = doubles(scratch + plan.positions), plan.samples
    clear(scratch + plan.positions, scratch + plan.blocks)
    for k in range(axes):
        component, own = direction[k], coordinates[k]
        for i in range(count):
            positions[i] += component * own[i]
    for i in range(count, count + 3):  # the range is taken four at a time
        positions[i] = positions[0]
    lows = highs = fours.load(positions, 0)
    for i in range(4, count, 4):
        lows, highs = fours.least(lows, fours.load(positions, i)), fours.greatest(highs, fours.load(positions, i))
    low = high = positions[0]
    for lane in range(4):
        low = fours.entry(lows, lane) if fours.entry(lows, lane) < low else low
        high = fours.entry(highs, lane) if fours.entry(highs, lane) > high else high
    length, intervals = period if period > 0 else high - low, plan.intervals
    stretch = intervals / length if length > 0 else 0.0
    for i in range(count):
        position = (positions[i] - low) * stretch
        positions[i] = position - intervals * np.floor(position / intervals) if period > 0 else position


@inner
def _accumulate(plan: _Plan, factors: Doubles, values: Table, scratch: Address) -> None:
    """For each interval, the Gram matrix of its four B-splines and their products with each field."""
    clear(scratch + plan.blocks, scratch + plan.gram)
    positions, blocks, intervals = doubles(scratch + plan.positions), doubles(scratch + plan.blocks), plan.intervals
    sums = table(scratch + plan.sums, 4 * intervals)
    for i in range(plan.samples):
        start = interval_of(positions[i], intervals)
        cell, four = np.int64(start), fours.times(factors[i], pieces(positions[i] - start, np.int64(0)))
        for a in range(4):
            fours.add(blocks, 16 * cell + 4 * a, fours.entry(four, a), four)
        fours.add(sums[0], 4 * cell, values[0][i], four)
    for field in range(1, plan.fields):
        for i in range(plan.samples):
            start = interval_of(positions[i], intervals)
            four = pieces(positions[i] - start, np.int64(0))
            fours.add(sums[field], 4 * np.int64(start), factors[i] * values[field][i], four)


@inner
def _assemble(plan: _Plan, rows: Ints, places: Ints, scratch: Address) -> None:
    """The band of the Gram matrix and each field's right-hand side, from the sums of each interval."""
    keep_small()
    gram, blocks, entries = doubles(scratch + plan.own_gram), doubles(scratch + plan.blocks), 4 * plan.intervals
    for i in range(4 * entries):
        gram[places[i]] += blocks[i]
    for field in range(plan.fields):
        side, sums = table(scratch + plan.own_sides, plan.size)[field], table(scratch + plan.sums, entries)[field]
        for i in range(entries):
            side[rows[i]] += sums[i]


@inner
def _fill_lane(plan: _Plan, roughness: Doubles, penalty: float, floor: float, lane: int, scratch: Address) -> None:
    keep_small()
    size, width, start = plan.size, plan.width, scratch + DOUBLE_BYTES * lane
    own, gram, factor = doubles(scratch + plan.own_gram), doubles(start + plan.gram), doubles(start + plan.factor)
    for i in range(size * width):
        gram[_LANES * i], factor[_LANES * i] = own[i], own[i] + penalty * roughness[i]
    for r in range(size):
        factor[_LANES * width * r] += floor
    sides, own_sides = table(start + plan.sides, _LANES * size), table(scratch + plan.own_sides, size)
    for field in range(plan.fields):
        for r in range(size):
            sides[field][_LANES * r] = own_sides[field][r]


@inner
def _factorise(band: Table, size: int, width: int) -> None:
    """LDLᵀ in place: 1 / D on the diagonal, and the columns of −L beside it."""
    keep_small()
    for r in range(size):
        reciprocal = fours.quotient(1.0, fours.load(band[r], 0))
        fours.store(band[r], 0, reciprocal)
        for a in range(1, width):
            multiplier = fours.times(fours.times(-1.0, fours.load(band[r], _LANES * a)), reciprocal)
            for b in range(a, width):
                fours.add(band[r + a], _LANES * (b - a), multiplier, fours.load(band[r], _LANES * b))
            fours.store(band[r], _LANES * a, multiplier)


@inner
def _solve(factor: Table, size: int, width: int, side: Doubles, solution: Doubles) -> None:
    keep_small()
    for r in range(size):
        entry = fours.load(side, _LANES * r)
        for a in range(r if r < width else width - 1, 0, -1):
            earlier = fours.load(solution, _LANES * (r - a))
            entry = fours.times_plus(fours.load(factor[r - a], _LANES * a), earlier, entry)
        fours.store(solution, _LANES * r, entry)
    for r in range(size - 1, -1, -1):
        entry = fours.times(fours.load(solution, _LANES * r), fours.load(factor[r], 0))
        for a in range(width - 1, 0, -1):
            entry = fours.times_plus(fours.load(factor[r], _LANES * a), fours.load(solution, _LANES * (r + a)), entry)
        fours.store(solution, _LANES * r, entry)


@inner
def _freedom(factor: Table, gram: Table, size: int, width: int, inverse: Table) -> Four:
    """The trace of the smoother, from the band of the inverse by Takahashi's recurrence."""
    keep_small()
    trace = fours.all_of(0.0)
    for r in range(size - 1, -1, -1):
        diagonal, beside = fours.load(factor[r], 0), fours.all_of(0.0)
        for b in range(width - 1, 0, -1):
            entry = fours.all_of(0.0)
            for a in range(width - 1, 0, -1):
                later = fours.load(inverse[r + (a if a < b else b)], _LANES * abs(a - b))
                entry = fours.times_plus(fours.load(factor[r], _LANES * a), later, entry)
            fours.store(inverse[r], _LANES * b, entry)
            diagonal = fours.times_plus(fours.load(factor[r], _LANES * b), entry, diagonal)
            beside = fours.times_plus(entry, fours.load(gram[r], _LANES * b), beside)
        fours.store(inverse[r], 0, diagonal)
        trace = fours.times_plus(2.0, beside, fours.times_plus(diagonal, fours.load(gram[r], 0), trace))
    return trace


@inner
def _explained(gram: Table, size: int, width: int, side: Doubles, solution: Doubles) -> Four:
    """By how much the solution lowers the sum of squares: solution · (2 · side − gram · solution)."""
    keep_small()
    total = fours.all_of(0.0)
    for r in range(size):
        own, beside = fours.load(solution, _LANES * r), fours.all_of(0.0)
        for a in range(1, width):
            beside = fours.times_plus(fours.load(gram[r], _LANES * a), fours.load(solution, _LANES * (r + a)), beside)
        fitted = fours.times_plus(2.0, beside, fours.times(fours.load(gram[r], 0), own))
        gain = fours.times_plus(-1.0, fitted, fours.times(2.0, fours.load(side, _LANES * r)))
        total = fours.times_plus(own, gain, total)
    return total


@inner
def _formed_rss(plan: _Plan, factors: Doubles, values: Doubles, rows: Ints, lane: int, scratch: Address) -> float:
    positions, solution, rss = doubles(scratch + plan.positions), table(scratch + plan.solution, _LANES), 0.0
    for i in range(plan.samples):
        start = interval_of(positions[i], plan.intervals)
        four, residual = pieces(positions[i] - start, np.int64(0)), values[i]
        for a in range(4):
            residual -= factors[i] * fours.entry(four, a) * solution[rows[4 * np.int64(start) + a]][lane]
        rss += residual * residual
    return rss


@kernel("the spline smoother")
def _smooth(
    plan: _Plan,
    scatter: Scatter,
    band: _Band,
    totals: Floats,
    directions: Floats,
    period: float,
    penalties: Floats,
    room: Floats,
    out: Floats,
) -> None:
    """`totals` holds each field's sum of squares, then that of the factors.

    `out` starts at zero and has a row for each system: system s has direction s // penalties and penalty s % penalties.
    """
    keep_small()
    size, width, axes, scratch = plan.size, plan.width, directions.shape[1], address(room)
    coordinates, each_direction = table(address(scatter.coordinates), plan.samples), table(address(directions), axes)
    factors, values = doubles(address(scatter.factors)), table(address(scatter.values), plan.samples)
    gram, factor = table(scratch + plan.gram, _LANES * width), table(scratch + plan.factor, _LANES * width)
    rows, solution, results = integers(address(band.rows)), doubles(scratch + plan.solution), table(address(out), 2)
    weight = totals[plan.fields] / plan.intervals
    for first in range(0, out.shape[0], _LANES):
        lanes = _LANES if first + _LANES <= out.shape[0] else out.shape[0] - first
        clear(scratch + plan.gram, scratch + plan.end)  # a lane whose direction was not finite has left NaN
        for lane in range(lanes):
            item = (first + lane) // penalties.shape[0]
            p = first + lane - item * penalties.shape[0]
            if p == 0:
                _place(plan, coordinates, each_direction[item], axes, period, scratch)
                _accumulate(plan, factors, values, scratch)
                _assemble(plan, rows, integers(address(band.places)), scratch)
            penalty = penalties[p] * weight
            _fill_lane(plan, doubles(address(band.roughness)), penalty, _FLOOR * weight, lane, scratch)
        _factorise(factor, size, width)
        freedom = _freedom(factor, gram, size, width, table(scratch + plan.inverse, _LANES * width))
        for field in range(plan.fields):
            side = table(scratch + plan.sides, _LANES * size)[field]
            _solve(factor, size, width, side, solution)
            explained = _explained(gram, size, width, side, solution)
            for lane in range(lanes):
                rss = totals[field] - fours.entry(explained, lane)
                if not rss > _CANCELLED * totals[field]:
                    direction = each_direction[(first + lane) // penalties.shape[0]]
                    _place(plan, coordinates, direction, axes, period, scratch)
                    rss = _formed_rss(plan, factors, values[field], rows, lane, scratch)
                results[first + lane][0] += rss
                results[first + lane][1] = fours.entry(freedom, lane)


@lru_cache(maxsize=128)
def _band(intervals: int, is_periodic: bool) -> _Band:
    size, width = (intervals, 2 * _BAND - 1) if is_periodic else (intervals + 3, _BAND)
    order = np.arange(size)
    if is_periodic:
        order = np.minimum(2 * order, 2 * (size - order) - 1)

    def neighbours(count: int, length: int) -> tuple[Ints, Ints]:
        """For `count` runs of neighbouring coefficients: their rows, and the places of their products."""
        rows = order[(np.arange(count)[:, None] + np.arange(length)) % size]
        down, across = rows[:, :, None], rows[:, None]
        return rows, np.where(down <= across, down * width + across - down, size * width)

    _, places = neighbours(size if is_periodic else size - 2, len(_SECOND_DIFFERENCE))
    products = np.broadcast_to(np.outer(_SECOND_DIFFERENCE, _SECOND_DIFFERENCE), places.shape)
    roughness = np.bincount(places.ravel(), products.ravel(), size * width + 1)[:-1].astype(float)
    return _Band(*neighbours(intervals, _BAND), roughness.reshape(size, width))


@lru_cache(maxsize=CACHED_LAYOUTS)
def _plan(samples: int, fields: int, intervals: int, size: int, width: int) -> _Plan:
    offsets, band = Offsets(), (size + width) * width * _LANES
    own = samples + 3, 16 * intervals, 4 * fields * intervals, size * width + 1, fields * size
    lanes = band, band, band, fields * size * _LANES, (size + width) * _LANES
    places = [offsets.reserve(length) for length in (*own, *lanes)]
    return _Plan._make([samples, fields, intervals, size, width, *places, offsets.end])


def smooth(
    scatter: Scatter, directions: Floats, period: float, intervals: int, penalties: Floats
) -> tuple[Floats, Floats]:
    """Fit one spline for each of the `directions`, of shape (m, d), and each penalty; `period` 0 is none.

    The penalty is on second differences, relative to an interval's mean weight. Returns the sums of
    squared residuals over all fields and one field's degrees of freedom, each of shape (m, penalties).
    """
    scatter = Scatter(*(np.ascontiguousarray(array, dtype=float) for array in scatter))
    directions, band = np.ascontiguousarray(directions, dtype=float), _band(intervals, period > 0)
    totals = np.array([row @ row for row in (*scatter.values, scatter.factors)])
    plan = _plan(len(scatter.factors), len(scatter.values), intervals, *band.roughness.shape)
    out = np.zeros((len(directions), len(penalties), 2))
    batch = max(_BATCH_ROWS // len(scatter.factors), 1)

    def run(first: int) -> None:
        part, room = slice(first, first + batch), np.empty(plan.end // DOUBLE_BYTES)
        systems = out[part].reshape(-1, 2)
        _smooth(record(plan), scatter, band, totals, directions[part], float(period), penalties, room, systems)

    if len(directions) <= batch:
        run(0)
    else:
        thread_map(run, range(0, len(directions), batch))
    rss, freedom = out[..., 0], out[..., 1]
    return np.where(np.isnan(rss), np.inf, rss), freedom
