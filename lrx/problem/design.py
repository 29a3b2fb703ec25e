"""Columns of terms and of their derivatives, side by side: splines first, then dense ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.expansion.parts import Columns, SplineColumns
from lrx.kernels import splines

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def width_of(columns: Columns) -> int:
    return columns.knots.size if isinstance(columns, SplineColumns) else len(columns)


def combined(columns: Columns, weights: Floats) -> Floats:
    """Σ weights[k] · column k, of shape (n,)."""
    if not isinstance(columns, SplineColumns):
        return weights @ columns
    out = np.zeros(len(columns.positions))
    splines.add_values(columns.positions, columns.factors, columns.knots.intervals, np.ascontiguousarray(weights), out)
    return out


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
    """The rows, columns and entries of DᵀD, for the differences D of that order."""
    stencil = np.diff(np.eye(order + 1), order)[:, 0]
    first = np.arange(size if periodic else size - order)
    touched = (first[:, None] + np.arange(order + 1)) % size
    places, index = np.unique(touched[:, :, None] * size + touched[:, None], return_inverse=True)
    entries = np.bincount(index.ravel(), np.tile(np.outer(stencil, stencil).ravel(), len(first)))
    return places // size, places % size, entries.astype(float)


class Design:
    """A matrix with a row for each of `count` points. `slots[k]` says where the columns of block k stand."""

    def __init__(self, blocks: Sequence[Columns], count: int) -> None:
        self.blocks, self.count = blocks, count
        self._splines = [block for block in blocks if isinstance(block, SplineColumns)]
        self.banded = sum(block.knots.size for block in self._splines)  # the number of the splines' columns
        self.slots: list[slice] = []
        ends = {True: 0, False: self.banded}
        for block in blocks:
            start = ends[isinstance(block, SplineColumns)]
            ends[isinstance(block, SplineColumns)] = start + width_of(block)
            self.slots.append(slice(start, start + width_of(block)))
        self.size = ends[False]
        self.dense = np.vstack([np.zeros((0, count)), *(b for b in blocks if not isinstance(b, SplineColumns))])

    @cached_property
    def packed(self) -> splines.Splines:
        """The splines, in the form of the kernels."""
        orders = max((len(block.factors) for block in self._splines), default=1)
        positions = np.empty((len(self._splines), self.count))
        factors = np.zeros((len(self._splines), orders, self.count))
        layout, start = np.empty((len(self._splines), 3), dtype=np.int64), 0
        for j, block in enumerate(self._splines):
            positions[j], factors[j, : len(block.factors)] = block.positions, block.factors
            layout[j] = start, block.knots.intervals, block.knots.size
            start += block.knots.size
        return splines.Splines(positions, factors, layout)

    def _spline_products(self, vectors: Floats) -> Floats:
        out = np.zeros((self.banded, len(vectors)))
        if out.size:
            splines.add_products(self.packed, np.ascontiguousarray(vectors.T), out)
        return out

    def products(self, vectors: Floats) -> Floats:
        """Each column's inner product with each of the `vectors`, of shape (m, n). Returns shape (size, m)."""
        return np.vstack([self._spline_products(vectors), self.dense @ vectors.T])

    def gram(self) -> Floats:
        gram = np.zeros((self.size, self.size))
        if self.banded:
            splines.add_gram(self.packed, self.packed, True, gram)
            for start, _, size in self.packed.layout.tolist():
                gram[:start, start : start + size] = gram[start : start + size, :start].T
        gram[:, self.banded :] = self.products(self.dense)
        gram[self.banded :, : self.banded] = gram[: self.banded, self.banded :].T
        return gram

    def cross(self, other: Design) -> Floats:
        """The inner products of its columns with the other's, of shape (size, other.size)."""
        out = np.zeros((self.size, other.size))
        if self.banded and other.banded:
            splines.add_gram(self.packed, other.packed, False, out)
        out[:, other.banded :] = self.products(other.dense)
        out[self.banded :, : other.banded] = other._spline_products(self.dense).T
        return out

    @cached_property
    def sparse(self) -> csr_array:
        """The matrix itself, of shape (n, size)."""
        from scipy.sparse import csr_array

        banded = 4 * len(self._splines)
        width = banded + len(self.dense)
        indices, entries = np.empty((self.count, width), dtype=np.int64), np.empty((self.count, width))
        if banded:
            splines.fill_entries(self.packed, indices, entries)
        indices[:, banded:], entries[:, banded:] = np.arange(self.banded, self.size), self.dense.T
        starts = np.arange(self.count + 1) * width
        return csr_array((entries.ravel(), indices.ravel(), starts), shape=(self.count, self.size))
