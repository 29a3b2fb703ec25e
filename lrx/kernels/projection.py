"""The cost of one particle: the least-squares residual of the target on its ridge columns.

`rows` holds, one to a row and padded with zero weights, the `fields` that the ridges read, the
target, and orthonormal fixed columns to which the target is already orthogonal. `ridges` holds a
`Program.entry` for each ridge. Columns exist only a block of points at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels import tiles
from lrx.kernels.jit import inner, kernel, next_ticket, share, thread_count
from lrx.kernels.simd import LANES, address, run
from lrx.kernels.tiles import TILE_COLUMNS, TILE_ROWS

BLOCK = 256
_ROW = 8 * (BLOCK + 8)  # bytes; the rows of a block fall into different cache sets
_GROUP = 8  # particles that take turns on a block
# A column is dependent when less than this share of its squared norm is new.
DEPENDENT = 1e-13
# The Gram formula is trusted while the squared error is at least this share of what it cancelled.
_TRUSTED = 1e-5


class System(NamedTuple):
    rows: Floats
    fields: int
    ridges: Ints
    tiles: Ints
    norm2: float  # of the target row


def system(rows: Floats, fields: int, ridges: Ints, norm2: float) -> System:
    return System(rows, fields, ridges, tiles.routines(), norm2)


def scratch_size(problem: System, columns: int, group: int = 1) -> int:
    size, fixed = columns + 1, len(problem.rows) - problem.fields
    return group * (3 * size + fixed + size * (size + fixed) * (LANES + 1) + 16) + size * _ROW // 8


def work(problem: System, columns: int) -> int:
    """Roughly the multiply-adds of one pass."""
    return problem.rows.shape[1] * columns * (20 + len(problem.rows) - problem.fields + columns // 2)


@inner
def _products(
    table: Ints,
    left: int,
    count: int,
    right: int,
    stride: int,
    others: int,
    sums: int,
    width: int,
    length: int,
) -> None:
    """Add the inner products of `count` block rows with `others` rows or, if that is negative, themselves."""
    apart = 8 * LANES * width
    for i in range(0, count, TILE_ROWS):
        height = min(TILE_ROWS, count - i)
        tile, out = left + _ROW * i, sums + apart * i
        stop = i if others < 0 else others
        for j in range(0, stop, TILE_COLUMNS):
            routine = table[height, min(TILE_COLUMNS, stop - j)]
            run(routine, tile, _ROW, right + stride * j, stride, out + 8 * LANES * j, apart, length, 0)
        if others < 0:
            run(table[height, 0], tile, _ROW, 0, 0, out + 8 * LANES * i, apart, length, 0)


@inner
def eliminate(matrix: Floats, start: int, width: int, size: int, pivots: int, norms: int) -> None:
    """Eliminate the first `pivots` columns of the symmetric matrix whose lower triangle is at `start`.

    The multipliers go into the upper triangle. A dependent column, judged against its entry at
    `norms`, gets multipliers of zero and so a coefficient of zero.
    """
    for k in range(pivots):
        pivot = matrix[start + k * width + k]
        inverse = 1 / pivot if pivot > DEPENDENT * matrix[norms + k] and pivot > 1e-280 else 0.0
        top = np.uint64(start + k * width + k + 1)
        for i in range(k + 1, size):
            entry = matrix[start + i * width + k]
            matrix[start + k * width + i] = entry * inverse
            row = np.uint64(start + i * width + k + 1)
            for j in range(np.uint64(i - k)):
                matrix[row + j] -= entry * matrix[top + j]


@inner
def back_substitute(matrix: Floats, start: int, width: int, pivots: int, side: int, out: int) -> None:
    """After `eliminate`: the solution for column `side`."""
    for k in range(pivots - 1, -1, -1):
        value = matrix[start + k * width + side]
        for j in range(k + 1, pivots):
            value -= matrix[start + k * width + j] * matrix[out + j]
        matrix[out + k] = value


@inner
def layout(problem: System, columns: int) -> tuple[int, int, int, int, int]:
    """With size = columns + 1: size, the row length of the Gram matrix, and where things start in a scratch.

    A scratch holds the coefficients at 0, the columns' squared norms at size, the latest change of the
    coefficients at 2 size and the fixed columns' coefficients at 3 size. Then come the Gram matrix of
    [values, derivatives, residual] with themselves and the fixed rows, its vectors of partial sums, and a block.
    """
    size, fixed = columns + 1, len(problem.rows) - problem.fields
    width, gram = size + fixed, 3 * size + fixed
    sums = (gram + size * width + 7) // 8 * 8
    return size, width, gram, sums, (sums + size * width * LANES + 7) // 8 * 8


@inner
def begin(problem: System, columns: int, warm: bool, s: Floats) -> None:
    _, _, gram, sums, block = layout(problem, columns)
    for at in range(np.uint64(0 if warm else gram)):
        s[at] = 0.0
    for at in range(np.uint64(sums), np.uint64(block)):
        s[at] = 0.0


@inner
def _add_block(
    problem: System, particle: int, pitch: int, columns: int, warm: bool, base: int, block: int, first: int
) -> None:
    """Add the points from `first` to the sums in the scratch at `base`, with `block` as room for their columns."""
    rows, fields, ridges, table, _ = problem
    size, width, _, sums, _ = layout(problem, columns)
    count, fixed, stride = len(ridges), width - size, 8 * rows.shape[1]
    length, here = min(BLOCK, rows.shape[1] - first), address(rows) + 8 * first
    target, slopes, residual = here + stride * fields, block + _ROW * count, block + _ROW * columns
    for j in range(count):
        run(
            ridges[j, 0],
            here,
            stride,
            particle + pitch * j,
            ridges[j, 1],
            block + _ROW * j,
            slopes,
            _ROW,
            length,
        )
        slopes += _ROW * ridges[j, 2]
    if warm:
        run(table[0, 0], target, block, _ROW, base, count, residual, length, 0)
        if fixed > 1:
            run(
                table[0, 0],
                residual,
                target + stride,
                stride,
                base + 24 * size + 8,
                fixed - 1,
                residual,
                length,
                0,
            )
    used, skip = (size, 1) if warm else (columns, 0)
    _products(table, block, used, block, _ROW, np.int64(-1), base + 8 * sums, width, length)
    outer = base + 8 * (sums + LANES * (size + skip))
    _products(table, block, used, target + stride * skip, stride, fixed - skip, outer, width, length)


@inner
def solve(problem: System, columns: int, warm: bool, last_pass: bool, s: Floats) -> float:
    """Update the coefficients from the sums. Returns the squared error, or -1 if it has cancelled."""
    size, width, gram, sums, _ = layout(problem, columns)
    count, fixed, last = len(problem.ridges), width - size, gram + columns * width
    norms, change, beta = size, 2 * size, 3 * size
    for k in range(np.uint64(size * width)):
        total = 0.0
        for lane in range(np.uint64(LANES)):
            total += s[np.uint64(sums) + k * np.uint64(LANES) + lane]
        s[np.uint64(gram) + k] = total
    if not warm:
        s[last + columns] = problem.norm2
        for j in range(columns):
            s[last + j] = s[gram + j * width + size]
    formed = s[last + columns]
    for i in range(size):
        s[norms + i] = s[gram + i * width + i]
        for j in range(i + 1):
            one, other = np.uint64(gram + i * width + size), np.uint64(gram + j * width + size)
            total = 0.0
            for k in range(np.uint64(1), np.uint64(fixed)):
                total += s[one + k] * s[other + k]
            s[gram + i * width + j] -= total
    eliminate(s, gram, width, size, count, norms)
    back_substitute(s, gram, width, count, columns, change)
    error2, cancelled = s[last + columns], math.sqrt(formed)
    for j in range(count):
        s[j] += s[change + j]
        cancelled += abs(s[change + j]) * math.sqrt(s[norms + j])
    for q in range(1, fixed):
        s[beta + q] += s[last + size + q]
        for j in range(count):
            s[beta + q] -= s[change + j] * s[gram + j * width + size + q]
    if not cancelled < np.inf:
        return np.inf
    if error2 >= _TRUSTED * cancelled**2 or cancelled**2 <= 1e-21 * problem.norm2:
        return max(error2, 0.0)
    return formed if last_pass else -1.0


@inner
def project(problem: System, particles: int, pitch: int, columns: int, warm: bool, s: Floats, out: Floats) -> None:
    """The squared errors, or infinity, of the len(out) particles at that address, each with a scratch in `s`.

    The Gram formula cancels, so while an error is small it is applied again, to the residual of the
    coefficients so far (`warm`: to those already in `s`). The particles take turns on each block of
    rows, which therefore comes from memory only once.
    """
    each, apart = layout(problem, columns)[4], pitch * len(problem.ridges)
    block = address(s) + 8 * each * len(out)
    for i in range(len(out)):
        out[i] = -1.0
    for attempt in range(4):
        again, waiting = warm or attempt > 0, 0
        for i in range(len(out)):
            if out[i] < 0:
                begin(problem, columns, again, s[each * i :])
                waiting += 1
        for first in range(0, problem.rows.shape[1] if waiting else 0, BLOCK):
            for i in range(len(out)):
                if out[i] < 0:
                    base = address(s) + 8 * each * i
                    _add_block(problem, particles + apart * i, pitch, columns, again, base, block, first)
        for i in range(len(out)):
            if out[i] < 0:
                out[i] = solve(problem, columns, again, attempt == 3, s[each * i :])


@kernel("the cost")
def _errors(ticket: Ints, scratch: Floats, problem: System, group: int, particles: Floats, out: Floats) -> None:
    for _ in range(len(out)):
        i = group * next_ticket(ticket)
        if i >= len(out):
            break
        at, pitch = address(particles) + i * particles.strides[0], 8 * particles.shape[2]
        project(problem, at, pitch, len(problem.ridges), i < 0, scratch, out[i : i + group])


def errors(problem: System, particles: Floats) -> Floats:
    """The error of each particle, of shape (ridges, scalars); infinity where it is not finite."""
    out, columns = np.empty(len(particles)), len(problem.ridges)
    group = max(1, min(_GROUP, len(out) // (8 * thread_count()), 100_000 // scratch_size(problem, columns)))
    size, total = scratch_size(problem, columns, group), work(problem, columns) * len(out)
    share(_errors, problem, group, np.ascontiguousarray(particles), out, items=len(out), work=total, scratch=size)
    return np.sqrt(out)
