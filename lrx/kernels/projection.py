"""The cost of one particle: the least-squares residual of the target on its ridge columns.

`rows` holds, one to a row and padded with zero weights, the `fields` that the ridges read, the
target, and orthonormal fixed columns to which the target is already orthogonal. `ridges` holds a
`Program.entry` for each ridge. Columns exist only a block of points at a time.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels import tiles
from lrx.kernels.jit import inner, kernel, next_ticket, share
from lrx.kernels.simd import LANES, address, run
from lrx.kernels.tiles import TILE_COLUMNS, TILE_ROWS

BLOCK = 256
_PITCH = BLOCK + 8  # rows of a block fall into different cache sets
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


def scratch_size(problem: System, columns: int) -> int:
    size, fixed = columns + 1, len(problem.rows) - problem.fields
    return 3 * size + fixed + size * (size + fixed) * (LANES + 1) + size * _PITCH + 16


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
    """Add the inner products of `count` block rows with `others` rows; of themselves if `others` is negative."""
    for i in range(0, count, TILE_ROWS):
        height = min(TILE_ROWS, count - i)
        tile, out = left + 8 * _PITCH * i, sums + 8 * LANES * width * i
        stop = i if others < 0 else others
        for j in range(0, stop, TILE_COLUMNS):
            routine = table[height, min(TILE_COLUMNS, stop - j)]
            run(
                routine,
                tile,
                8 * _PITCH,
                right + stride * j,
                stride,
                out + 8 * LANES * j,
                8 * LANES * width,
                length,
                0,
            )
        if others < 0:
            run(table[height, 0], tile, 8 * _PITCH, 0, 0, out + 8 * LANES * i, 8 * LANES * width, length, 0)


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
def project(problem: System, particle: int, pitch: int, columns: int, warm: bool, s: Floats) -> float:
    """The squared error of the particle at that address, or infinity.

    The Gram formula cancels, so while the error is small it is applied again, to the residual of
    the coefficients so far (`warm`: to those already in `s`). With size = columns + 1, `s` ends up
    holding the coefficients at 0, the columns' squared norms at size, and at 3 size + fixed the
    eliminated Gram matrix of [values, derivatives, residual], whose rows are size + fixed long.
    """
    rows, fields, ridges, table, norm2 = problem
    count, fixed, size = len(ridges), len(rows) - fields, columns + 1
    width, stride = size + fixed, 8 * rows.shape[1]
    norms, change, beta, gram = size, 2 * size, 3 * size, 3 * size + fixed
    sums = (gram + size * width + 7) // 8 * 8
    base = address(s)
    block = base + 8 * ((sums + size * width * LANES + 7) // 8 * 8)
    residual, last = block + 8 * _PITCH * columns, gram + columns * width
    if not warm:
        for i in range(gram):
            s[i] = 0.0
    for _ in range(4):
        used, skip = (size, 1) if warm else (columns, 0)
        for at in range(np.uint64(sums), np.uint64(sums + size * width * LANES)):
            s[at] = 0.0
        for first in range(0, rows.shape[1], BLOCK):
            length, here = min(BLOCK, rows.shape[1] - first), address(rows) + 8 * first
            target, slopes = here + stride * fields, block + 8 * _PITCH * count
            for j in range(count):
                out = block + 8 * _PITCH * j
                run(
                    ridges[j, 0],
                    here,
                    stride,
                    particle + pitch * j,
                    ridges[j, 1],
                    out,
                    slopes,
                    8 * _PITCH,
                    length,
                )
                slopes += 8 * _PITCH * ridges[j, 2]
            if warm:
                run(table[0, 0], target, block, 8 * _PITCH, base, count, residual, length, 0)
                if fixed > 1:
                    run(
                        table[0, 0],
                        residual,
                        target + stride,
                        stride,
                        base + 8 * beta + 8,
                        fixed - 1,
                        residual,
                        length,
                        0,
                    )
            _products(table, block, used, block, 8 * _PITCH, np.int64(-1), base + 8 * sums, width, length)
            outer = base + 8 * (sums + LANES * (size + skip))
            _products(table, block, used, target + stride * skip, stride, fixed - skip, outer, width, length)
        for k in range(np.uint64(size * width)):
            total = 0.0
            for lane in range(np.uint64(LANES)):
                total += s[np.uint64(sums) + k * np.uint64(LANES) + lane]
            s[np.uint64(gram) + k] = total
        if not warm:
            s[last + columns] = norm2
            for j in range(columns):
                s[last + j] = s[gram + j * width + size]
        formed = s[last + columns]
        for i in range(size):
            s[norms + i] = s[gram + i * width + i]
            for j in range(i + 1):
                total, one, other = (
                    0.0,
                    np.uint64(gram + i * width + size),
                    np.uint64(gram + j * width + size),
                )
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
        if error2 >= _TRUSTED * cancelled**2 or cancelled**2 <= 1e-21 * norm2:
            return max(error2, 0.0)
        warm = True
    return formed


@kernel("the cost")
def _errors(ticket: Ints, scratch: Floats, problem: System, particles: Floats, out: Floats) -> None:
    for _ in range(len(out)):
        i = next_ticket(ticket)
        if i >= len(out):
            break
        at = address(particles) + i * particles.strides[0]
        out[i] = math.sqrt(project(problem, at, 8 * particles.shape[2], len(problem.ridges), i < 0, scratch))


@kernel("the parallel cost", parallel=True)
def _errors_parallel(ticket: Ints, scratch: Floats, problem: System, particles: Floats, out: Floats) -> None:
    for thread in numba.prange(len(scratch)):
        _errors(ticket, scratch[thread], problem, particles, out)


def errors(problem: System, particles: Floats) -> Floats:
    """The error of each particle, of shape (ridges, scalars); infinity where it is not finite."""
    out, columns = np.empty(len(particles)), len(problem.ridges)
    size, total = scratch_size(problem, columns), work(problem, columns) * len(out)
    share(_errors, _errors_parallel, len(out), total, size, problem, np.ascontiguousarray(particles), out)
    return out
