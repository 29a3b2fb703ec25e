"""Register-blocked inner products and linear combinations of rows."""

from functools import cache
from typing import Any

import numpy as np

from lrx.arrays import Ints
from lrx.kernels.simd import LANES, REGISTERS, Routine, build

# A tile's sums, one row of its operands and one more operand all stay in registers.
TILE_ROWS = 4
TILE_COLUMNS = 6 if REGISTERS == 32 else 3


def _tile(module: Any, rows: int, columns: int) -> None:
    """`(left, stride, right, stride, sums, stride, count, 0)`: add inner products to vectors of partial sums.

    With no columns, the lower triangle of the left rows with themselves.
    """
    pairs = [(i, j) for j in range(columns or rows) for i in range(0 if columns else j, rows)]
    unroll = 4 if len(pairs) <= 2 else 2 if len(pairs) <= 5 else 1  # enough independent sums to fill the pipeline
    code = Routine(module, f"tile{rows}{columns}", LANES * unroll)
    left, left_stride, right, right_stride, sums, sums_stride, count, _ = code.args
    totals = [code.constant(0) for _ in pairs]
    with code.loop(count, code.width, totals) as index:
        a = [code.load(code.at(code.at(left, i, left_stride), index)) for i in range(rows)]
        for k, (i, j) in enumerate(pairs):
            if not columns:
                b = a[j]
            elif i == 0:
                b = code.load(code.at(code.at(right, j, right_stride), index))
            totals[k] = a[i].fma(b, totals[k])
    for (i, j), total in zip(pairs, totals, strict=True):
        slot = code.at(code.at(sums, i, sums_stride), j * LANES)
        parts = [code.shuffle(total.value, range(k, k + LANES)) for k in range(0, code.width, LANES)]
        value = code.read(slot, parts[0].type)
        for part in parts:
            value = code.builder.fadd(value, part)
        code.write(slot, value)
    code.builder.ret_void()


def _subtract(module: Any) -> None:
    """`(start, rows, stride, factors, how many, out, count, 0)`: out = start - factors @ rows."""
    code = Routine(module, "tile00", LANES * 4)
    start, rows, stride, factors, how_many, out, count, _ = code.args
    with code.loop(count, code.width) as index:
        total = [code.load(code.at(start, index))]
        with code.loop(how_many, 1, total) as row:
            values = code.load(code.at(code.at(rows, row, stride), index))
            total[0] = (-code.broadcast(code.at(factors, row))).fma(values, total[0])
        code.write(code.at(out, index), total[0].value)
    code.builder.ret_void()


@cache
def routines() -> Ints:
    """Addresses: [r, c] is the tile of that shape, [r, 0] the triangle, [0, 0] the subtraction."""
    shapes = [(r, c) for r in range(1, TILE_ROWS + 1) for c in range(TILE_COLUMNS + 1)]

    def write(module: Any) -> None:
        _subtract(module)
        for shape in shapes:
            _tile(module, *shape)

    table = np.zeros((TILE_ROWS + 1, TILE_COLUMNS + 1), dtype=np.int64)
    addresses = build("tiles", "the inner products", write, [f"tile{r}{c}" for r, c in [(0, 0), *shapes]])
    table[0, 0], table[1:] = addresses[0], np.reshape(addresses[1:], (TILE_ROWS, -1))
    return table
