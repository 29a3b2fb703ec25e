"""Columns of terms and of their derivatives, side by side: splines first, then dense ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats, Ints
from lrx.expansion.parts import Columns, SplineColumns
from lrx.kernels import splines
from lrx.threads import thread_count, thread_map

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# So many additions of four entries take about half a millisecond, which pays for waking the threads.
_WORTH_THREADS = 300_000


class SomeColumns(NamedTuple):
    """Dense columns, Σ columns · factor, of which only some are needed; the others count as zero."""

    is_needed: Flags  # (columns,)
    pairs: list[tuple[Floats, Floats]]  # of shapes (columns, n) and (n,)

    def write(self, out: Floats) -> None:
        """The needed columns."""
        (columns, factor), *others = self.pairs
        np.take(columns, np.flatnonzero(self.is_needed), axis=0, out=out, mode="clip")  # "raise" would copy
        out *= factor
        for columns, factor in others:
            out += columns[self.is_needed] * factor


def combined(columns: Columns, weights: Floats) -> Floats:
    """Σ weights[k] · column k, of shape (n,)."""
    if not isinstance(columns, SplineColumns):
        return weights @ columns
    out = np.zeros(len(columns.positions))
    for order, factors in enumerate(columns.factors):
        add_derivative(columns, order, factors, weights, out)
    return out


def add_derivative(columns: SplineColumns, order: int, factors: Floats, weights: Floats, out: Floats) -> None:
    """To `out`, add `factors` times that derivative by the position of the spline with the coefficients `weights`."""
    factors, weights = np.ascontiguousarray(factors), np.ascontiguousarray(weights)
    splines.add_values(columns.positions, factors, order, columns.knots.intervals, weights, out)


def scaled_sum(pairs: Sequence[tuple[Columns, Floats]]) -> Columns:
    """Σ columns · factor, for columns of one part and a factor on each row."""
    first = pairs[0][0]
    if not isinstance(first, SplineColumns):
        total = first * pairs[0][1]
        for columns, factor in pairs[1:]:
            total += np.asarray(columns) * factor
        return total
    tables = [columns.factors * factor for columns, factor in pairs if isinstance(columns, SplineColumns)]
    total, *others = sorted(tables, key=len, reverse=True)
    for table in others:
        total[: len(table)] += table
    return first._replace(factors=total)


@lru_cache(maxsize=128)
def roughness(size: int, periodic: bool, order: int) -> tuple[Ints, Ints, Floats]:
    """The matrix DᵀD, where D takes the differences of that order of `size` spline coefficients.

    Returns the row, the column and the value of each of its nonzero entries.
    """
    stencil = np.diff(np.eye(order + 1), order)[:, 0]
    first = np.arange(size if periodic else size - order)
    touched = (first[:, None] + np.arange(order + 1)) % size
    places, index = np.unique(touched[:, :, None] * size + touched[:, None], return_inverse=True)
    entries = np.bincount(index.ravel(), np.tile(np.outer(stencil, stencil).ravel(), len(first)))
    return places // size, places % size, entries.astype(float)


class Design:
    """The design matrix of a least-squares problem, which keeps the splines' columns in their compact form.

    Args:
        blocks: Groups of columns, each a spline's or a dense array. `slots[k]` says where those of block k stand.
        count: The number of rows.
    """

    def __init__(self, blocks: Sequence[Columns | SomeColumns], count: int) -> None:
        self.blocks, self.count = blocks, count
        self._splines = [block for block in blocks if isinstance(block, SplineColumns)]
        self.banded = sum(block.knots.size for block in self._splines)  # the number of the splines' columns
        self.slots: list[slice] = []
        dense: list[tuple[Floats | SomeColumns, Ints]] = []  # with the places of their needed columns
        spline_end, self.size = 0, self.banded
        for block in blocks:
            if isinstance(block, SplineColumns):
                self.slots.append(slice(spline_end, spline_end + block.knots.size))
                spline_end += block.knots.size
                continue
            is_needed = block.is_needed if isinstance(block, SomeColumns) else np.ones(len(block), dtype=bool)
            dense.append((block, self.size + is_needed.nonzero()[0]))
            self.slots.append(slice(self.size, self.size + len(is_needed)))
            self.size += len(is_needed)
        self._places = np.concatenate([np.zeros(0, dtype=np.int64), *(places for _, places in dense)])
        self._needed = np.empty((len(self._places), count))  # the dense columns that are not zero
        start = 0
        for own, places in dense:
            if isinstance(own, SomeColumns):
                own.write(self._needed[start : start + len(places)])
            else:
                self._needed[start : start + len(places)] = own
            start += len(places)

    @cached_property
    def dense(self) -> Floats:
        """The columns after the splines', of shape (size − banded, n)."""
        if len(self._needed) == self.size - self.banded:
            return self._needed
        dense = np.zeros((self.size - self.banded, self.count))
        dense[self._places - self.banded] = self._needed
        return dense

    def products(self, vectors: Floats) -> Floats:
        """Each column's inner product with each of the `vectors`, of shape (m, n). Returns shape (size, m)."""
        out = np.zeros((self.size, len(vectors)))
        out[: self.banded] = self._spline_products(vectors)
        if len(self._needed):
            out[self._places] = self._needed @ vectors.T
        return out

    def upper_gram(self) -> Floats:
        """The columns' inner products, of shape (size, size). Below the diagonal, entries may be missing."""
        gram = self._spline_cross(self, upper=True)
        if len(self._needed):
            gram[:, self._places] = self.products(self._needed)
        return gram

    def gram(self) -> Floats:
        gram = self.upper_gram()
        for block, slot in zip(self.blocks, self.slots, strict=True):
            if isinstance(block, SplineColumns):
                gram[slot.stop :, slot] = gram[slot, slot.stop :].T
        return gram

    def cross(self, other: Design) -> Floats:
        """The inner products of its columns with the other's, of shape (size, other.size)."""
        out = self._spline_cross(other, upper=False)
        out[:, other._places] = self.products(other._needed)
        out[self._places, : other.banded] = other._spline_products(self._needed).T
        return out

    @cached_property
    def sparse(self) -> csr_array:
        """The matrix itself, of shape (n, size)."""
        from scipy.sparse import csr_array

        number = len(self._splines)
        cells, values = np.empty((number, self.count), dtype=np.int64), np.empty((number, self.count, 4))
        if number:
            splines.fill_entries(self._packed, cells, values)
        unwrapped = self._packed.layout[:, :1, None] + cells[:, :, None] + np.arange(4)
        dense_places = np.broadcast_to(self._places, (self.count, len(self._places)))
        indices = np.hstack([*self._wrapping[unwrapped], dense_places])
        entries = np.hstack([*values, self._needed.T])
        starts = np.arange(self.count + 1) * indices.shape[1]
        return csr_array((entries.ravel(), indices.ravel(), starts), shape=(self.count, self.size))

    @cached_property
    def _packed(self) -> splines.Splines:
        """The splines, in the form of the kernels."""
        orders = max((len(block.factors) for block in self._splines), default=1)
        positions = np.empty((len(self._splines), self.count))
        factors = np.empty((len(self._splines), orders, self.count))
        layout, start = np.empty((len(self._splines), 2), dtype=np.int64), 0
        for j, block in enumerate(self._splines):
            positions[j] = block.positions
            factors[j, : len(block.factors)] = block.factors
            factors[j, len(block.factors) :] = 0
            layout[j] = start, block.knots.intervals
            start += block.knots.intervals + 3
        return splines.Splines(positions, factors, layout)

    @cached_property
    def _surplus(self) -> int:
        """How many more columns the kernels see: the last three of a periodic spline are its first three again."""
        return 3 * sum(block.knots.periodic for block in self._splines)

    @cached_property
    def _wrapping(self) -> Ints:
        """For each column that the kernels see, the one that it is."""
        places, start = [], 0
        for block in self._splines:
            places.append(start + np.arange(block.knots.intervals + 3) % block.knots.size)
            start += block.knots.size
        return np.concatenate([*places, np.arange(self.banded, self.size)])

    def _wrapped(self, matrix: Floats) -> Floats:
        """From a row for each column that the kernels see, or for each of the splines', to one for each true one."""
        if not self._surplus:
            return matrix
        places = self._wrapping[: len(matrix)]
        is_first = np.diff(np.maximum.accumulate(places), prepend=-1) > 0
        wrapped = matrix[is_first]
        np.add.at(wrapped, places[~is_first], matrix[~is_first])
        return wrapped

    def _by_spline(self, work: Callable[[Ints], None], additions: int) -> None:
        """Call `work` with groups of splines, on threads if each spline's `additions` a row make that pay.

        Each sum is made by one call, in the order of the rows, so the grouping changes no bit.
        """
        index = np.arange(len(self._splines))
        groups = min(thread_count(), len(index))
        if groups == 1 or len(index) * self.count * additions < _WORTH_THREADS:
            work(index)
            return
        # Dealt out forth and back, since each spline has fewer blocks of a Gram matrix than the one before.
        turn = index % (2 * groups)
        owners = np.minimum(turn, 2 * groups - 1 - turn)
        thread_map(work, [index[owners == group] for group in range(groups)])

    def _spline_products(self, vectors: Floats) -> Floats:
        out = np.zeros((self.banded + self._surplus, len(vectors)))
        if out.size:
            packed, vectors = self._packed, np.ascontiguousarray(vectors)
            self._by_spline(lambda chosen: splines.add_products(packed, vectors, chosen, out), len(vectors))
        return self._wrapped(out)

    def _spline_cross(self, other: Design, upper: bool) -> Floats:
        """`cross`, with zeros for the dense columns of either."""
        out = np.zeros((self.size + self._surplus, other.size + other._surplus))
        if self.banded and other.banded:
            left, right = self._packed, other._packed
            self._by_spline(lambda chosen: splines.add_gram(left, right, upper, chosen, out), 2 * len(right.layout))
        return np.ascontiguousarray(self._wrapped(other._wrapped(out.T).T))
