"""The cost of ridges that separate on a grid, from sums along its two sides instead of over its points.

The grid is a matrix, with a line for each point of its first side and a place on every line for each point of its
second. A ridge's column is then a sum of a few outer products, its terms. The inner product of two terms is that of
their first factors times that of their second factors. The target and the fixed columns are sums of outer products
too, by singular value decompositions. Only a small error takes a pass over the points, which forms the residual.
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
    fields: Floats  # (1 + variables, points): the weights' factor on this side, and the coordinates
    programs: Sequence[Program]  # for each ridge, of its terms' factors on this side


class _Side(NamedTuple):
    points: int
    stride: int  # the bytes of a padded row
    fields: Address
    programs: Address
    factors: Address  # (points, rank): of the target's outer products, and then of each fixed column's
    rank: int  # padded
    # Places in the scratch:
    terms: int  # (terms + shared, padded points): the terms' factors, and those of the fixed columns' part of the fit
    products: int  # (terms, rank): of the terms' factors with `factors`


class _Plan(NamedTuple):
    terms: int
    target_rank: int
    shared: int  # the number of first factors, which all fixed columns have in common
    owners: Address  # (terms,) integers: each term's ridge
    target: Address  # (lines, padded places)
    firsts: Address  # (shared, padded lines)
    seconds: Address  # (fixed columns, shared, padded places)
    multiply: Address  # the table of `_products`
    # Places in the scratch:
    gram: int  # the columns' part of the Gram matrix, which `solve` overwrites
    multiples: int  # (terms + shared,): of the second factors, on one line
    along: int  # (terms + shared, padded places): each first factor times the residual
    residual: int  # (lines, padded places)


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
def _multiply(
    plan: _Plan, side: _Side, scratch: Address, terms: int, matrix: Address, width: int, out: Address
) -> None:
    """The terms' factors on that side times a matrix that has a row of `width` doubles for each of its points."""
    keep_small()
    pitch = DOUBLE_BYTES * width
    for first in range(0, terms, _ROWS_AT_ONCE):
        routine = integers(plan.multiply)[min(_ROWS_AT_ONCE, terms - first) - 1]
        left = scratch + side.terms + side.stride * first
        run(routine, (left, side.stride, matrix, pitch, side.points, out + pitch * first, pitch, width))


@inner
def _tabulate(problem: System, plan: _Plan, side: _Side, scratch: Address, particle: Address, pitch: int) -> None:
    """The terms' factors on one side, and their products with those of the rows."""
    keep_small()
    out, stride = scratch + side.terms, side.stride
    for j in range(problem.ridges):
        program, scalars = integer_table(side.programs, ENTRY_WIDTH)[j], particle + pitch * j
        count = stride // DOUBLE_BYTES
        run(program[ROUTINE], (side.fields, stride, scalars, program[NUMBERS], out, out + stride, stride, count))
        out += stride * (1 + program[DERIVATIVES])
    _multiply(plan, side, scratch, plan.terms, side.factors, side.rank, scratch + side.products)


@inner
def _fill_gram(problem: System, layout: Layout, plan: _Plan, first: _Side, second: _Side, scratch: Address) -> bool:
    """The columns' products with each other and with the rows. Returns whether they are as exact as point by point."""
    keep_small()
    gram, uncancelled = table(scratch + plan.gram, layout.width), doubles(scratch + layout.norms)
    owners = integers(plan.owners)
    first_terms, second_terms = scratch + first.terms, scratch + second.terms
    for s in range(plan.terms):
        j = owners[s]
        for t in range(s + 1):
            across = _dot(first_terms + first.stride * s, first_terms + first.stride * t, first.stride // DOUBLE_BYTES)
            along = _dot(
                second_terms + second.stride * s, second_terms + second.stride * t, second.stride // DOUBLE_BYTES
            )
            times = 2 if owners[t] == j and t < s else 1  # two terms of one column meet twice in its square
            gram[j][owners[t]] += times * across * along
            if t == s:
                if not across + along < _LARGEST_SQUARE:
                    return False
                uncancelled[j] += across * along
        start, count = DOUBLE_BYTES * first.rank * s, plan.target_rank
        for row in range(1 + problem.fixed):
            product = _dot(scratch + first.products + start, scratch + second.products + start, count)
            gram[j][layout.size + row] += product
            start, count = start + DOUBLE_BYTES * count, plan.shared
    is_exact = True
    for j in range(problem.ridges):
        is_exact &= gram[j][j] > _CANCELLED * uncancelled[j] + 1 / _LARGEST_SQUARE
    return is_exact


@inner
def _add_residual(problem: System, layout: Layout, plan: _Plan, first: _Side, second: _Side, scratch: Address) -> None:
    """Form the residual of the coefficients so far, and put its products into the last row of the Gram matrix."""
    keep_small()
    products, owners = table(scratch + layout.gram, layout.width)[problem.ridges], integers(plan.owners)
    coefficients, multiples = doubles(scratch + layout.coefficients), doubles(scratch + plan.multiples)
    subtract, places = integers(problem.tiles)[0], second.stride // DOUBLE_BYTES
    first_terms, second_terms = table(scratch + first.terms, first.stride // DOUBLE_BYTES), scratch + second.terms
    residual, along, terms = scratch + plan.residual, scratch + plan.along, plan.terms + plan.shared

    # The fixed columns' part of the fit joins the ridges' terms. `subtract` gives its second factors with a minus sign.
    fixed_part, fixed_bytes = second_terms + second.stride * plan.terms, second.stride * plan.shared
    copy(plan.firsts, scratch + first.terms + first.stride * plan.terms, first.stride * plan.shared)
    clear(fixed_part, fixed_part + fixed_bytes)
    factors = scratch + layout.fixed_coefficients
    run(subtract, (fixed_part, plan.seconds, fixed_bytes, factors, problem.fixed, fixed_part, places * plan.shared))
    for line in range(first.points):
        for s in range(terms):
            multiples[s] = first_terms[s][line] * (coefficients[owners[s]] if s < plan.terms else -1.0)
        at, factors = second.stride * line, scratch + plan.multiples
        run(subtract, (plan.target + at, second_terms, second.stride, factors, terms, residual + at, places))

    products[problem.ridges] = _dot(residual, residual, places * first.points)
    _multiply(plan, first, scratch, terms, residual, places, along)
    for s in range(plan.terms):
        products[owners[s]] += _dot(along + second.stride * s, second_terms + second.stride * s, places)
    for k in range(problem.fixed):
        seconds = plan.seconds + fixed_bytes * k
        products[layout.size + 1 + k] = _dot(along + second.stride * plan.terms, seconds, places * plan.shared)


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
        work: Roughly the multiply-adds for a particle,
        residual_work: and those of a pass over the points.
    """

    def __init__(self, first: Side, second: Side, rows: Floats, size: float) -> None:
        self._kept: list[object] = [first.programs, second.programs]  # whatever the records hold addresses of
        owners = np.repeat(np.arange(len(first.programs)), [program.outputs for program in first.programs])
        terms, ridges, target, fixed = len(owners), len(first.programs), rows[0], rows[1:]
        self._problem = System(0, 0, 0, 0, len(fixed), ridges, 0, tiles.start(), float(np.vdot(target, target)))
        self._layout = layout_for(ridges, len(fixed))

        lines, places = target.shape
        own = _line_basis(target, size)
        shared = _line_basis(fixed.swapaxes(0, 1).reshape(lines, -1), math.sqrt(len(fixed)))
        seconds = (shared @ fixed).reshape(-1, places)
        first_factors, second_factors = np.vstack([own, *[shared] * len(fixed)]), np.vstack([own @ target, seconds])
        arrays = [owners.astype(np.int64), *(padded(part, PADDING) for part in (target, shared, seconds)), _products()]

        offsets, room, width = Offsets(self._layout.sums), terms + len(shared), places + -places % PADDING
        lengths = self._layout.size * self._layout.width, room, room * width, lines * width
        counts = terms, len(own), len(shared)
        self._plan = _Plan._make([*counts, *map(self._keep, arrays), *map(offsets.reserve, lengths)])
        self._sides = self._packed(first, first_factors, offsets), self._packed(second, second_factors, offsets)
        self._scratch = offsets.end // DOUBLE_BYTES
        self.work = (lines + places) * terms * (PROFILE_WORK + len(first_factors) + terms)
        self.residual_work = 2 * room * target.size

    def _keep(self, array: np.ndarray) -> Address:
        self._kept.append(array)
        return start_of(array)

    def _packed(self, side: Side, factors: Floats, offsets: Offsets) -> _Side:
        points, fields, factors = side.fields.shape[1], padded(side.fields, PADDING), padded(factors.T, _WIDTH)
        fields[1:, points:] = fields[1:, :1]  # the padding is a real point, so that it is finite where the rest is
        programs = np.array([program.entry for program in side.programs], dtype=np.int64)
        addresses = map(self._keep, (fields, programs, factors))
        terms = offsets.reserve((self._plan.terms + self._plan.shared) * fields.shape[1])
        products = offsets.reserve(self._plan.terms * factors.shape[1])
        return _Side._make([points, DOUBLE_BYTES * fields.shape[1], *addresses, factors.shape[1], terms, products])

    def errors(self, particles: Floats) -> Floats:
        """The error of each particle, or NaN where it has to be computed point by point.

        `particles` is (count, ridges, variables + 1).
        """
        out = np.empty(len(particles))
        records = map(record, (self._problem, self._layout, self._plan, *self._sides))
        arguments = *records, np.ascontiguousarray(particles), out
        share(_errors, *arguments, items=len(out), work=self.work * len(out), scratch=self._scratch)
        return np.sqrt(np.where(out < np.inf, out, np.nan))
