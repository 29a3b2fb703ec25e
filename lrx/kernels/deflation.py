"""Taking further fixed columns out of the target, by Gram–Schmidt."""

import math

from lrx.arrays import Floats
from lrx.kernels.elimination import SMALLEST_SQUARE
from lrx.kernels.jit import kernel
from lrx.kernels.memory import address, table

# A row that keeps less than this share of its squared norm has lost digits, and is orthogonalised once more.
_CANCELLED = 0.01
# One that keeps less than this share in all is round-off.
_DEPENDENT = 1e-22


@kernel("the projection", reorder=True)
def deflate(matrix: Floats, target: int, start: int) -> tuple[int, float]:
    """Orthonormalise the rows from `start` on against all after `target`, and take them out of the target.

    Dependent rows are dropped and the rest move up. Returns the number of rows left and the target's squared norm.
    """
    count, length = matrix.shape
    rows = table(address(matrix), length)
    kept, norm2 = start, 0.0
    for turn in range(start, count + 1):
        is_target = turn == count
        if is_target:
            source = row = rows[target]
        else:
            source, row = rows[turn], rows[kept]
        initial = 0.0
        for k in range(length):
            value = source[k]
            row[k] = value
            initial += value * value
        norm2 = initial
        for _ in range(2):
            for earlier in range(target + 1, kept):
                other = rows[earlier]
                overlap = 0.0
                for k in range(length):
                    overlap += row[k] * other[k]
                for k in range(length):
                    row[k] -= overlap * other[k]
            before, norm2 = norm2, 0.0
            for k in range(length):
                norm2 += row[k] * row[k]
            if norm2 > _CANCELLED * before:
                break
        if not is_target and norm2 > _DEPENDENT * initial and norm2 > SMALLEST_SQUARE:
            factor = 1 / math.sqrt(norm2)
            for k in range(length):
                row[k] *= factor
            kept += 1
    return kept, norm2
