"""Register-blocked inner products and linear combinations of rows."""

from functools import cache

import numpy as np
from llvmlite import ir

from lrx.arrays import Ints
from lrx.kernels.memory import Address, start_of
from lrx.kernels.simd import LANES, REGISTERS, Routine, Vec, build

# A tile's sums, the operands of its shorter side and one more operand all stay in registers.
TILE_ROWS = 4
TILE_COLUMNS = 6 if REGISTERS == 32 else 3
# Two units with a latency of four cycles are kept busy by eight independent sums; six come close.
_INDEPENDENT_SUMS = 6
# The most registers of one row that a routine handles at a time.
_MOST_UNROLLING = 4

Pair = tuple[int, int]


def _name(rows: int, columns: int) -> str:
    return f"tile{rows}{columns}"


def _pairs(rows: int, columns: int) -> list[Pair]:
    """A tile's entries. The longer side is the outer one, so that each of its operands is soon done with."""
    if not columns:
        return [(i, j) for j in range(rows) for i in range(j, rows)]
    if rows > columns:
        return [(i, j) for i in range(rows) for j in range(columns)]
    return [(i, j) for j in range(columns) for i in range(rows)]


def _tile(module: ir.Module, rows: int, columns: int) -> None:
    """`(left, stride, right, stride, sums, stride, count)`: add inner products to vectors of partial sums.

    With no columns, the lower triangle of the left rows with themselves.
    """
    pairs = _pairs(rows, columns)
    unrolling = 1
    while unrolling * len(pairs) < _INDEPENDENT_SUMS and unrolling < _MOST_UNROLLING:
        unrolling *= 2
    code = Routine(module, _name(rows, columns), LANES * unrolling)
    left, left_stride, right, right_stride, sums, sums_stride, count, _ = code.args
    left_rows = [code.at(left, i, left_stride) for i in range(rows)]
    right_rows = [code.at(right, j, right_stride) for j in range(columns)] or left_rows

    totals = [code.constant(0) for _ in pairs]
    with code.loop(count, code.width, totals) as index:

        @cache
        def operand(row: ir.Value) -> Vec:
            return code.load(code.at(row, index))

        for k, (i, j) in enumerate(pairs):
            totals[k] = operand(left_rows[i]).fma(operand(right_rows[j]), totals[k])

    for (i, j), total in zip(pairs, totals, strict=True):
        slot = code.at(code.at(sums, i, sums_stride), j * LANES)
        parts = total.registers()
        value = code.read(slot, parts[0].type)
        for part in parts:
            value = code.builder.fadd(value, part)
        code.write(slot, value)
    code.builder.ret_void()


def _subtraction(module: ir.Module) -> None:
    """`(start, rows, stride, factors, how many, out, count)`: out = start - factors @ rows."""
    code = Routine(module, _name(0, 0), LANES * _MOST_UNROLLING)
    start, rows, stride, factors, how_many, out, count, _ = code.args
    with code.loop(count, code.width) as index:
        total = [code.load(code.at(start, index))]
        with code.loop(how_many, 1, total) as row:
            values = code.load(code.at(code.at(rows, row, stride), index))
            total[0] = (-code.broadcast(code.at(factors, row))).fma(values, total[0])
        code.write(code.at(out, index), total[0].value)
    code.builder.ret_void()


@cache
def _routines() -> Ints:
    shapes = [(rows, columns) for rows in range(1, TILE_ROWS + 1) for columns in range(TILE_COLUMNS + 1)]

    def write(module: ir.Module) -> None:
        _subtraction(module)
        for shape in shapes:
            _tile(module, *shape)

    places = [(0, 0), *shapes]
    addresses = build("tiles", "the inner products", write, [_name(*place) for place in places])
    table = np.zeros((TILE_ROWS + 1, TILE_COLUMNS + 1), dtype=np.int64)
    for place, routine in zip(places, addresses, strict=True):
        table[place] = routine
    return table


@cache
def start() -> Address:
    """Of a table of routines: [r][c] is the tile of that shape, [r][0] the triangle, [0][0] the subtraction."""
    return start_of(_routines())
