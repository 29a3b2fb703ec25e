"""The cost of a particle: the least-squares residual of the target on its ridges' columns.

A pass over the points gathers the Gram matrix. The columns exist only for one block of points at a time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels import tiles
from lrx.kernels.columns import DERIVATIVES, ENTRY_WIDTH, NUMBERS, ROUTINE
from lrx.kernels.elimination import solve_leading
from lrx.kernels.jit import inner, keep_small, kernel, next_ticket, share, thread_count
from lrx.kernels.memory import (
    CACHED_LAYOUTS,
    DOUBLE_BYTES,
    LINE,
    Address,
    Doubles,
    Offsets,
    address,
    clear,
    doubles,
    integer_table,
    integers,
    record,
    start_of,
    table,
)
from lrx.kernels.patches import Patches, find_levels, sums_on
from lrx.kernels.simd import LANES, run
from lrx.kernels.tiles import TILE_COLUMNS, TILE_ROWS

# Points in a block: a dozen of its columns fit the first-level cache.
BLOCK = 256
# From one column of a block to the next. The extra line puts them into different cache sets.
_COLUMN_BYTES = DOUBLE_BYTES * (BLOCK + LINE)
_VECTOR_BYTES = DOUBLE_BYTES * LANES
# At most this many particles take turns on a block, as long as their scratches fit the second-level cache
# and each thread gets enough groups to finish with the others.
_GROUP = 8
_GROUP_BYTES = 800_000
_GROUPS_A_THREAD = 8
# A typical profile costs as much as this many multiply-adds a point.
PROFILE_WORK = 20

# The Gram formula is trusted while the squared error is at least this share of what it cancelled,
_TRUSTED = 1e-5
# or when that is so small a share of the target's squared norm that its round-off is below the target's own.
_NEGLIGIBLE = 1e-21
# Each pass gains at least eight digits on a well-posed problem; the rest is for ill-posed ones.
PASSES = 4
# In place of a squared error that takes another pass.
UNSETTLED = -1.0


class System(NamedTuple):
    """A problem's rows and its ridges' programs."""

    fields: Address  # the rows that the programs read
    target: Address  # followed by the fixed columns, which are orthonormal, and orthogonal to the target
    stride: int  # bytes from one row to the next
    points: int
    fixed: int
    ridges: int
    programs: Address  # a `Program.entry` for each ridge
    tiles: Address
    norm2: float  # of the target


def system(rows: Floats, fields: int, programs: Ints, norm2: float) -> System:
    """Valid while the arrays live. `rows` holds the fields, the target and the fixed columns, padded with weight 0."""
    start, stride = start_of(rows), rows.strides[0]
    fixed = len(rows) - fields - 1
    target = start + fields * stride
    return System(start, target, stride, rows.shape[1], fixed, len(programs), start_of(programs), tiles.start(), norm2)


class Layout(NamedTuple):
    """A particle's scratch. The rows of its Gram matrix are the ridges' values, their derivatives and the residual.

    The columns are the same, then the target, then the fixed columns. The parts' places are offsets in bytes.
    """

    size: int  # rows of the Gram matrix
    width: int  # its columns
    coefficients: int  # of the ridges
    fixed_coefficients: int
    change: int  # the latest change of the ridges' coefficients
    norms: int  # each row's squared norm
    gram: int
    sums: int  # for each entry of the Gram matrix, a vector of partial sums
    end: int
    block_bytes: int  # what the columns need, behind the scratches of a group


@lru_cache(maxsize=CACHED_LAYOUTS)
def layout_for(columns: int, fixed: int) -> Layout:
    size = columns + 1
    width = size + 1 + fixed
    offsets = Offsets()
    lengths = size, fixed, size, size, size * width, size * width * LANES
    places = [offsets.reserve(length) for length in lengths]
    return Layout._make([size, width, *places, offsets.end, size * _COLUMN_BYTES])


def work(problem: System, columns: int) -> int:
    """Roughly the multiply-adds of one pass."""
    return problem.points * columns * (PROFILE_WORK + 1 + problem.fixed + columns // 2)


@inner
def _varying(levels: Doubles | None, start: int, stop: int) -> int:
    """How many columns in a row, from `start` on and before `stop`, were evaluated on this block."""
    if levels is None:
        return stop - start
    end = start
    while end < stop and math.isnan(levels[end]):
        end += 1
    return end - start


@inner
def _add_block(
    problem: System,
    layout: Layout,
    patches: Patches | None,
    levels: Doubles | None,
    scratch: Address,
    particle: Address,
    pitch: int,
    block: Address,
    first: int,
    warm: bool,
) -> None:
    """Add the block of points from `first` on to the particle's sums. Its ridges' scalars are `pitch` bytes apart.

    With `patches`, `levels` gets the value of each ridge that is constant on the block, and NaN for the others.
    """
    keep_small()
    length = min(BLOCK, problem.points - first)
    fields = problem.fields + DOUBLE_BYTES * first
    target = problem.target + DOUBLE_BYTES * first
    stride = problem.stride
    routines = integer_table(problem.tiles, TILE_COLUMNS + 1)

    if patches is not None and levels is not None:
        find_levels(patches, first // BLOCK, problem.ridges, particle, pitch, levels)
    slopes = block + _COLUMN_BYTES * problem.ridges
    for j in range(problem.ridges):
        program = integer_table(problem.programs, ENTRY_WIDTH)[j]
        scalars, values = particle + pitch * j, block + _COLUMN_BYTES * j
        if levels is not None and not math.isnan(levels[j]):
            continue
        run(program[ROUTINE], (fields, stride, scalars, program[NUMBERS], values, slopes, _COLUMN_BYTES, length))
        slopes += _COLUMN_BYTES * program[DERIVATIVES]

    # The first pass takes the products with the target. A later one forms the residual, and takes its products.
    rows, first_outer = layout.size - 1, layout.size
    if warm:
        residual, subtract = block + _COLUMN_BYTES * rows, routines[0][0]
        start, j = target, 0
        if levels is not None:
            _subtract_levels(problem, layout, levels, scratch, first, residual)
            start = residual
        while j < problem.ridges:
            count = _varying(levels, j, problem.ridges)
            if count:
                columns, factors = block + _COLUMN_BYTES * j, scratch + layout.coefficients + DOUBLE_BYTES * j
                run(subtract, (start, columns, _COLUMN_BYTES, factors, count, residual, length))
            j += count + 1
        if problem.fixed:
            factors = scratch + layout.fixed_coefficients
            run(subtract, (residual, target + stride, stride, factors, problem.fixed, residual, length))
        rows += 1
        first_outer += 1

    sums_stride, i = _VECTOR_BYTES * layout.width, 0
    while i < rows:
        height = _varying(levels, i, min(i + TILE_ROWS, rows))
        if not height:
            i += 1
            continue
        tile, j = routines[height], 0
        left, sums = block + _COLUMN_BYTES * i, scratch + layout.sums + sums_stride * i
        while j < i:
            width = _varying(levels, j, min(j + TILE_COLUMNS, i))
            if width:
                right, out = block + _COLUMN_BYTES * j, sums + _VECTOR_BYTES * j
                run(tile[width], (left, _COLUMN_BYTES, right, _COLUMN_BYTES, out, sums_stride, length))
            j += max(width, 1)
        run(tile[0], (left, _COLUMN_BYTES, 0, 0, sums + _VECTOR_BYTES * i, sums_stride, length))
        for k in range(first_outer, layout.width, TILE_COLUMNS):
            right, out = target + stride * (k - layout.size), sums + _VECTOR_BYTES * k
            run(
                tile[min(TILE_COLUMNS, layout.width - k)],
                (left, _COLUMN_BYTES, right, stride, out, sums_stride, length),
            )
        i += height
    if patches is not None and levels is not None:
        _add_levels(problem, layout, patches, levels, scratch, block, first, rows)


@inner
def _subtract_levels(
    problem: System, layout: Layout, levels: Doubles, scratch: Address, first: int, out: Address
) -> None:
    """Write the target on a block less the ridges that are constant there, which are multiples of the weights."""
    keep_small()
    spare, total = address(levels) + DOUBLE_BYTES * layout.size, 0.0
    for j in range(problem.ridges):
        if not math.isnan(levels[j]):
            total += levels[j] * doubles(scratch + layout.coefficients)[j]
    doubles(spare)[0] = total
    target, weights = problem.target + DOUBLE_BYTES * first, problem.fields + DOUBLE_BYTES * first
    subtract = integers(problem.tiles)[0]
    run(subtract, (target, weights, 0, spare, 1, out, min(BLOCK, problem.points - first)))


@inner
def _add_levels(
    problem: System,
    layout: Layout,
    patches: Patches,
    levels: Doubles,
    scratch: Address,
    block: Address,
    first: int,
    rows: int,
) -> None:
    """Add the products of the ridges that are constant on a block, from those of the weights."""
    keep_small()
    sums = table(scratch + layout.sums, LANES)
    shared = sums_on(patches, first // BLOCK, 1 + problem.fixed)
    any_level = False
    for j in range(problem.ridges):
        if abs(levels[j]) > 0:
            any_level = True
            for k in range(1 + problem.fixed):
                sums[layout.width * j + layout.size + k][0] += levels[j] * shared[1 + k]
    if not any_level:
        return
    spare = address(levels) + DOUBLE_BYTES * layout.size
    weights, length = problem.fields + DOUBLE_BYTES * first, min(BLOCK, problem.points - first)
    for i in range(rows):
        if levels[i] == 0:
            continue
        varies, with_weights = math.isnan(levels[i]), 0.0
        if varies:
            clear(spare, spare + _VECTOR_BYTES)
            product = integer_table(problem.tiles, TILE_COLUMNS + 1)[1][1]
            run(product, (block + _COLUMN_BYTES * i, 0, weights, 0, spare, 0, length))
            for lane in range(LANES):
                with_weights += doubles(spare)[lane]
        else:
            with_weights = levels[i] * shared[0]
        for j in range(problem.ridges if varies else i + 1):
            if abs(levels[j]) > 0:
                sums[layout.width * max(i, j) + min(i, j)][0] += levels[j] * with_weights


@inner
def solve(problem: System, layout: Layout, scratch: Address, warm: bool, last_pass: bool) -> float:
    """Update the coefficients from the Gram matrix. Returns the squared error, infinity, or UNSETTLED."""
    keep_small()
    gram, norms = table(scratch + layout.gram, layout.width), doubles(scratch + layout.norms)
    last, target = layout.size - 1, layout.size
    first_fixed = target + 1
    residual = gram[last]
    if not warm:  # the residual is the target
        residual[last] = problem.norm2
        for j in range(last):
            residual[j] = gram[j][target]
    formed = residual[last]

    # Take the fixed columns out of all others.
    for i in range(layout.size):
        row = gram[i]
        norms[i] = row[i]
        for j in range(i + 1):
            other = gram[j]
            overlap = 0.0
            for k in range(first_fixed, layout.width):
                overlap += row[k] * other[k]
            row[j] -= overlap

    change = doubles(scratch + layout.change)
    solve_leading(gram, layout.size, problem.ridges, norms, change)
    coefficients = doubles(scratch + layout.coefficients)
    cancelled = math.sqrt(formed)
    for j in range(problem.ridges):
        coefficients[j] += change[j]
        cancelled += abs(change[j]) * math.sqrt(norms[j])
    fixed_coefficients = doubles(scratch + layout.fixed_coefficients)
    for k in range(problem.fixed):
        value = fixed_coefficients[k] + residual[first_fixed + k]
        for j in range(problem.ridges):
            value -= change[j] * gram[j][first_fixed + k]
        fixed_coefficients[k] = value

    if not cancelled < np.inf:
        return np.inf
    error2, cancelled2 = residual[last], cancelled * cancelled
    if error2 >= _TRUSTED * cancelled2 or cancelled2 <= _NEGLIGIBLE * problem.norm2:
        return 0.0 if error2 < 0 else error2
    return formed if last_pass else UNSETTLED


@inner
def project(
    problem: System,
    layout: Layout,
    patches: Patches | None,
    levels: Doubles | None,
    scratches: Address,
    particles: Address,
    pitch: int,
    count: int,
    warm: bool,
    out: Doubles,
) -> None:
    """The squared errors, or infinity, of `count` particles, each with a scratch of its own.

    The Gram formula cancels, so while an error is small it is applied again, to the residual of the coefficients so
    far. With `warm`, the first pass starts from those in the scratch. The particles take turns on each block of
    points, which therefore comes from memory only once. With `patches`, `levels` has room for a double for each row of
    the Gram matrix and then for a vector.
    """
    keep_small()
    block = scratches + layout.end * count
    for i in range(count):
        out[i] = UNSETTLED
        if not warm:
            clear(scratches + layout.end * i, scratches + layout.end * i + layout.change)
    waiting = count
    for passes in range(1, PASSES + 1):
        for first in range(0, problem.points, BLOCK):
            for i in range(count):
                if out[i] == UNSETTLED:
                    scratch, particle = scratches + layout.end * i, particles + pitch * problem.ridges * i
                    if first == 0:
                        clear(scratch + layout.sums, scratch + layout.end)
                    _add_block(problem, layout, patches, levels, scratch, particle, pitch, block, first, warm)
        for i in range(count):
            if out[i] == UNSETTLED:
                scratch = scratches + layout.end * i
                gram, sums = doubles(scratch + layout.gram), table(scratch + layout.sums, LANES)
                for entry in range(layout.size * layout.width):
                    total = 0.0
                    for lane in range(LANES):
                        total += sums[entry][lane]
                    gram[entry] = total
                out[i] = solve(problem, layout, scratch, warm, passes == PASSES)
                waiting -= out[i] != UNSETTLED
        if not waiting:
            break
        warm = passes > 0  # not `True`, for which Numba would compile the callees once more


@kernel("the cost")
def _errors(
    tickets: Ints,
    scratch: Floats,
    problem: System,
    layout: Layout,
    patches: Patches | None,
    group: int,
    particles: Floats,
    out: Floats,
) -> None:
    keep_small()
    pitch, start, cold = DOUBLE_BYTES * particles.shape[2], address(scratch), np.bool_(False)
    while True:
        first = group * next_ticket(tickets)
        if first >= len(out):
            break
        own_particles = address(particles) + pitch * problem.ridges * first
        own_out = doubles(address(out) + DOUBLE_BYTES * first)
        count = min(group, len(out) - first)
        if patches is None:
            project(problem, layout, None, None, start, own_particles, pitch, count, cold, own_out)
        else:
            levels = doubles(start + layout.end * group + layout.block_bytes)
            levels[problem.ridges] = np.nan  # the residual varies
            project(problem, layout, patches, levels, start, own_particles, pitch, count, cold, own_out)


def errors(problem: System, particles: Floats, patches: Patches | None = None) -> Floats:
    """The error of each particle, or infinity where it is not finite. `particles` is (count, ridges, scalars)."""
    count, layout = len(particles), layout_for(problem.ridges, problem.fixed)
    group = max(1, min(_GROUP, count // (_GROUPS_A_THREAD * thread_count()), _GROUP_BYTES // layout.end))
    scratch = (group * layout.end + layout.block_bytes) // DOUBLE_BYTES + layout.size + LANES
    out = np.empty(count)
    tables = None if patches is None else record(patches)
    arguments = record(problem), record(layout), tables, group, np.ascontiguousarray(particles), out
    share(_errors, *arguments, items=count, work=work(problem, problem.ridges) * count, scratch=scratch)
    return np.sqrt(out)
