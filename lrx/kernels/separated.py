"""The cost of ridges that separate on a grid, from sums along its two sides instead of over its points.

The grid is a matrix, with a line for each point of its first side and a place on every line for each point of its
second. A ridge's column is then a sum of a few outer products, its terms. The inner product of two terms is that of
their first factors times that of their second factors.

The target and the fixed columns are written in an orthonormal basis of the first side, from singular value
decompositions. A smooth target needs few vectors, and noise needs all. For a small error, the particle's first factors
extend that basis. The residual then has only a line for each vector, and is formed there with all its digits.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from lrx.arrays import Floats, Ints
from lrx.kernels import tiles
from lrx.kernels.columns import DERIVATIVES, ENTRY_WIDTH, NUMBERS, PADDING, ROUTINE, Program
from lrx.kernels.elimination import SMALLEST_SQUARE
from lrx.kernels.jit import inner, inner_sum, keep_small, kernel, next_ticket, share
from lrx.kernels.memory import (
    DOUBLE_BYTES,
    Address,
    Offsets,
    address,
    clear,
    copy,
    doubles,
    integer_table,
    integers,
    padded,
    record,
    start_of,
    table,
)
from lrx.kernels.projection import PASSES, PROFILE_WORK, UNSETTLED, Layout, System, layout_for, solve
from lrx.kernels.simd import LANES, Routine, build, run

# A matrix product keeps this many rows of two registers each in flight, which leaves AVX2 room for the operands.
_ROWS_AT_ONCE = 6
_WIDTH = 2 * LANES
# The share of a number, or of a matrix's norm in one singular value, that a few roundings may leave.
FEW_ROUNDINGS = 4 * float(np.finfo(float).eps)
# A column whose squared norm is less than this share of its terms' has lost two digits to their cancellation.
_CANCELLED = 1e-2
# While no factor's squared norm is above this, and the column's is above its reciprocal, underflow has cost no digit.
_LARGEST_SQUARE = 1e100


class Side(NamedTuple):
    """One of the two sides of a grid, with the routines that evaluate the ridges' factors along it."""

    fields: Floats  # (1 + variables, points): the weights' factor on this side, and the coordinates
    programs: Sequence[Program]  # for each ridge, of its terms' factors on this side


class _Side(NamedTuple):
    """A `Side` as the kernel takes it, with addresses in place of arrays."""

    points: int
    stride: int  # the bytes of a padded row
    fields: Address
    programs: Address
    vectors: Address  # (points, width): the basis on the first side; on the second, the rows' lines in that basis
    width: int  # padded
    # Places in the scratch:
    factors: int  # (terms, padded points)
    products: int  # (terms, width): of the factors with the vectors


class _Plan(NamedTuple):
    """The sizes, addresses and places in the scratch that the separated cost works with."""

    terms: int
    rank: int  # the number of vectors in the basis
    fixed_rank: int  # the fixed columns need only this many of the first
    owners: Address  # (terms,) integers: each term's ridge
    basis: Address  # (rank, padded lines)
    target: Address  # (rank + terms, padded places): in the basis, and zeros for its extension
    fixed: Address  # (fixed columns, fixed rank, padded places)
    multiply: Address  # the table of `_products`
    # Places in the scratch:
    gram: int  # the columns' part of the Gram matrix, which `solve` overwrites
    multiples: int  # (terms,): factors for `subtract`
    along: int  # (terms, padded places): each first factor times the residual
    residual: int  # (rank + terms, padded places)


def _write_product(module: ir.Module, rows: int) -> None:
    """`(left, stride, right, stride, depth, out, stride, count)`: out = left @ right, for that many rows."""
    code = Routine(module, f"product{rows}", _WIDTH)
    left, left_stride, right, right_stride, depth, out, out_stride, count = code.args
    with code.loop(count, code.width) as index:
        totals = [code.constant(0) for _ in range(rows)]
        with code.loop(depth, 1, totals) as k:
            values = code.load(code.at(code.at(right, k, right_stride), index))
            for i in range(rows):
                totals[i] = code.broadcast(code.at(code.at(left, i, left_stride), k)).fma(values, totals[i])
        for i, total in enumerate(totals):
            code.write(code.at(code.at(out, i, out_stride), index), total.value)
    code.builder.ret_void()


@cache
def _products() -> Ints:
    """Entry i is the routine for i + 1 rows."""
    counts = range(1, _ROWS_AT_ONCE + 1)

    def write(module: ir.Module) -> None:
        for rows in counts:
            _write_product(module, rows)

    return np.array(build("products", "the matrix products", write, [f"product{rows}" for rows in counts]), np.int64)


@inner_sum
def _dot(one: Address, other: Address, count: int) -> float:
    left, right, total = doubles(one), doubles(other), 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@inner
def _multiply(plan: _Plan, left: Address, stride: int, depth: int, right: Address, width: int, out: Address) -> None:
    """out = left @ right, of shapes (terms, depth) and (depth, width). The left rows are `stride` bytes apart."""
    keep_small()
    pitch = DOUBLE_BYTES * width
    for row in range(0, plan.terms, _ROWS_AT_ONCE):
        routine = integers(plan.multiply)[min(_ROWS_AT_ONCE, plan.terms - row) - 1]
        run(routine, (left + stride * row, stride, right, pitch, depth, out + pitch * row, pitch, width))


@inner
def _tabulate(problem: System, plan: _Plan, side: _Side, scratch: Address, particle: Address, pitch: int) -> None:
    """The terms' factors on one side, and their products with its vectors."""
    keep_small()
    out, stride = scratch + side.factors, side.stride
    for j in range(problem.ridges):
        program, scalars = integer_table(side.programs, ENTRY_WIDTH)[j], particle + pitch * j
        count = stride // DOUBLE_BYTES
        run(program[ROUTINE], (side.fields, stride, scalars, program[NUMBERS], out, out + stride, stride, count))
        out += stride * (1 + program[DERIVATIVES])
    _multiply(plan, scratch + side.factors, stride, side.points, side.vectors, side.width, scratch + side.products)


@inner
def _fill_gram(problem: System, layout: Layout, plan: _Plan, first: _Side, second: _Side, scratch: Address) -> bool:
    """The columns' products with each other and with the rows. Returns whether they are as exact as point by point."""
    keep_small()
    gram, uncancelled = table(scratch + plan.gram, layout.width), doubles(scratch + layout.norms)
    owners = integers(plan.owners)
    firsts, seconds = scratch + first.factors, scratch + second.factors
    for s in range(plan.terms):
        j = owners[s]
        for t in range(s + 1):
            across = _dot(firsts + first.stride * s, firsts + first.stride * t, first.stride // DOUBLE_BYTES)
            along = _dot(seconds + second.stride * s, seconds + second.stride * t, second.stride // DOUBLE_BYTES)
            times = 2 if owners[t] == j and t < s else 1  # two terms of one column meet twice in its square
            gram[j][owners[t]] += times * across * along
            if t == s:
                if not across + along < _LARGEST_SQUARE:
                    return False
                uncancelled[j] += across * along
        in_basis = scratch + first.products + DOUBLE_BYTES * first.width * s
        with_lines, count = scratch + second.products + DOUBLE_BYTES * second.width * s, plan.rank
        for row in range(1 + problem.fixed):
            gram[j][layout.size + row] += _dot(in_basis, with_lines, count)
            with_lines, count = with_lines + DOUBLE_BYTES * count, plan.fixed_rank
    is_exact = True
    for j in range(problem.ridges):
        is_exact &= gram[j][j] > _CANCELLED * uncancelled[j] + 1 / _LARGEST_SQUARE
    return is_exact


@inner
def _extend_basis(problem: System, plan: _Plan, first: _Side, scratch: Address) -> None:
    """Append to the first factors' products the coordinates of what they have outside the basis.

    This is the modified Gram–Schmidt method, whose coordinates are accurate even where its vectors are not.
    """
    keep_small()
    subtract, count = integers(problem.tiles)[0], first.stride // DOUBLE_BYTES
    coordinates, multiple = table(scratch + first.products, first.width), scratch + plan.multiples
    for s in range(plan.terms):
        rest = scratch + first.factors + first.stride * s
        run(subtract, (rest, plan.basis, first.stride, address(coordinates[s]), plan.rank, rest, count))
        for t in range(s):
            earlier, length = scratch + first.factors + first.stride * t, coordinates[t][plan.rank + t]
            if length > 0:
                coordinates[s][plan.rank + t] = _dot(earlier, rest, count) / length
                doubles(multiple)[0] = coordinates[s][plan.rank + t] / length
                run(subtract, (rest, earlier, 0, multiple, 1, rest, count))
        square = _dot(rest, rest, count)
        coordinates[s][plan.rank + s] = math.sqrt(square) if square > SMALLEST_SQUARE else 0.0


@inner
def _add_residual(problem: System, layout: Layout, plan: _Plan, first: _Side, second: _Side, scratch: Address) -> None:
    """Form the residual of the coefficients so far, and put its products into the last row of the Gram matrix."""
    keep_small()
    products, owners = table(scratch + layout.gram, layout.width)[problem.ridges], integers(plan.owners)
    coefficients, multiples = doubles(scratch + layout.coefficients), scratch + plan.multiples
    subtract, stride, places = integers(problem.tiles)[0], second.stride, second.stride // DOUBLE_BYTES
    coordinates, seconds = table(scratch + first.products, first.width), scratch + second.factors
    residual, along, lines = scratch + plan.residual, scratch + plan.along, plan.rank + plan.terms

    fixed_bytes, fixed_count = stride * plan.fixed_rank, places * plan.fixed_rank
    factors = scratch + layout.fixed_coefficients
    run(subtract, (plan.target, plan.fixed, fixed_bytes, factors, problem.fixed, residual, fixed_count))
    for line in range(lines):
        for s in range(plan.terms):
            doubles(multiples)[s] = coefficients[owners[s]] * coordinates[s][line]
        start = (residual if line < plan.fixed_rank else plan.target) + stride * line
        run(subtract, (start, seconds, stride, multiples, plan.terms, residual + stride * line, places))

    products[problem.ridges] = _dot(residual, residual, places * lines)
    _multiply(plan, scratch + first.products, DOUBLE_BYTES * first.width, lines, residual, places, along)
    for s in range(plan.terms):
        products[owners[s]] += _dot(along + stride * s, seconds + stride * s, places)
    for k in range(problem.fixed):
        products[layout.size + 1 + k] = _dot(residual, plan.fixed + fixed_bytes * k, fixed_count)


@kernel("the separated cost")
def _errors(
    tickets: Ints,
    room: Floats,
    problem: System,
    layout: Layout,
    plan: _Plan,
    first: _Side,
    second: _Side,
    particles: Floats,
    out: Floats,
) -> None:
    keep_small()
    scratch, pitch = address(room), DOUBLE_BYTES * particles.shape[2]
    while True:
        i = next_ticket(tickets)
        if i >= len(out):
            break
        particle = address(particles) + pitch * problem.ridges * i
        clear(scratch, scratch + plan.multiples)
        _tabulate(problem, plan, first, scratch, particle, pitch)
        _tabulate(problem, plan, second, scratch, particle, pitch)
        error2 = UNSETTLED if _fill_gram(problem, layout, plan, first, second, scratch) else math.nan
        passes = 0
        while error2 == UNSETTLED:
            passes += 1
            copy(scratch + plan.gram, scratch + layout.gram, DOUBLE_BYTES * layout.size * layout.width)
            if passes == 2:
                _extend_basis(problem, plan, first, scratch)
            if passes > 1:
                _add_residual(problem, layout, plan, first, second, scratch)
            error2 = solve(problem, layout, scratch, passes > 1, passes == PASSES)
        doubles(address(out))[i] = error2


def _line_basis(matrix: Floats, norm: float) -> Floats:
    """Orthonormal rows that span the matrix's columns, up to the rounding of a matrix with that norm."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left.T[singular > FEW_ROUNDINGS * norm]


class Separated:
    """A problem on a grid, packed for this kernel.

    Args:
        first, second: The grid's two sides.
        rows: Shape (1 + fixed columns, lines, places): the weighted target less its part in the fixed columns, and
            those, which are orthonormal.
        size: The norm that the target had before, to which its round-off is in proportion.

    Attributes:
        work: Roughly the multiply-adds for a particle.
    """

    def __init__(self, first: Side, second: Side, rows: Floats, size: float) -> None:
        self._kept: list[object] = [first.programs, second.programs]  # whatever the records hold addresses of
        owners = np.repeat(np.arange(len(first.programs)), [program.outputs for program in first.programs])
        terms, ridges, target, fixed = len(owners), len(first.programs), rows[0], rows[1:]
        self._problem = System(0, 0, 0, 0, len(fixed), ridges, 0, tiles.start(), float(np.vdot(target, target)))
        self._layout = layout_for(ridges, len(fixed))

        lines, places = target.shape
        of_fixed = _line_basis(fixed.swapaxes(0, 1).reshape(lines, -1), math.sqrt(len(fixed)))
        of_target = _line_basis(target - of_fixed.T @ (of_fixed @ target), size)
        basis = np.linalg.qr(np.vstack([of_fixed, of_target]).T).Q.T
        target, fixed = basis @ target, (basis[: len(of_fixed)] @ fixed).reshape(-1, places)
        extension = (0, terms), (0, 0)  # a row of zeros for each term
        parts = [padded(part, PADDING) for part in (basis, np.pad(target, extension), fixed)]
        addresses = map(self._keep, (owners.astype(np.int64), *parts, _products()))

        offsets, residual = Offsets(self._layout.sums), parts[1]
        lengths = self._layout.size * self._layout.width, terms, terms * residual.shape[1], residual.size
        self._plan = _Plan._make([terms, len(basis), len(of_fixed), *addresses, *map(offsets.reserve, lengths)])
        sides = [(first, np.pad(basis, extension)), (second, np.vstack([target, fixed]))]
        self._sides = [self._packed(side, vectors, offsets) for side, vectors in sides]
        self._scratch = offsets.end // DOUBLE_BYTES
        self.work = sum(side.points * terms * (PROFILE_WORK + side.width + terms) for side in self._sides)

    def _keep(self, array: np.ndarray) -> Address:
        self._kept.append(array)
        return start_of(array)

    def _packed(self, side: Side, vectors: Floats, offsets: Offsets) -> _Side:
        points, fields, vectors = side.fields.shape[1], padded(side.fields, PADDING), padded(vectors.T, _WIDTH)
        fields[1:, points:] = fields[1:, :1]  # the padding is a real point, so that it is finite where the rest is
        programs = np.array([program.entry for program in side.programs], dtype=np.int64)
        addresses = map(self._keep, (fields, programs, vectors))
        places = [offsets.reserve(self._plan.terms * part.shape[1]) for part in (fields, vectors)]
        return _Side._make([points, DOUBLE_BYTES * fields.shape[1], *addresses, vectors.shape[1], *places])

    def errors(self, particles: Floats) -> Floats:
        """The error of each particle, or NaN where it has to be computed point by point.

        `particles` is (count, ridges, variables + 1).
        """
        out = np.empty(len(particles))
        records = map(record, (self._problem, self._layout, self._plan, *self._sides))
        arguments = *records, np.ascontiguousarray(particles), out
        share(_errors, *arguments, items=len(out), work=self.work * len(out), scratch=self._scratch)
        return np.sqrt(np.where(out < np.inf, out, np.nan))
