"""Rows in two variables, sorted into a table: a line for each value of s, and equal cells along z."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Flags, Floats, Ints
from lrx.problem.rows import Rows

# A table may have this many cells for each row before the rows count as scattered.
_SPARSEST = 4
# A variable whose values repeat this often marks lines of its own, such as sensors with separate clocks.
_REPEATS = 16


class Lines:
    """`along` is the index of s. With a `period`, z wraps round."""

    def __init__(self, rows: Rows, along: int, period: float | None = None) -> None:
        self.along, self.period = along, period
        s, z = rows.points[:, along], rows.points[:, 1 - along]
        self.places, self.step = _axes(np.unique(s), np.unique(z), len(rows))
        self.start = float(z.min())
        self.cells = round(np.ptp(z) / self.step) + 1
        if period:
            self.cells = min(max(round(period / self.step), 1), _SPARSEST * self.cells)
            self.step = period / self.cells
        self.line = self.line_of(s)
        self.cell = np.rint((z - self.start) / self.step).astype(np.int64) % self.cells
        self.shape = len(self.places), self.cells
        self._flat = self.line * self.cells + self.cell

    def line_of(self, s: Floats) -> Ints:
        return np.searchsorted((self.places[1:] + self.places[:-1]) / 2, s)

    @cached_property
    def z(self) -> Floats:
        """The cells' centres."""
        return self.start + self.step * np.arange(self.cells)

    @cached_property
    def spacings(self) -> Floats:
        """The length of s for which each line stands."""
        edges = np.concatenate([self.places[:1], (self.places[1:] + self.places[:-1]) / 2, self.places[-1:]])
        return np.diff(edges)

    @cached_property
    def counts(self) -> Ints:
        """Of the rows in each cell."""
        return np.bincount(self._flat, minlength=math.prod(self.shape)).reshape(self.shape)

    @cached_property
    def filled(self) -> Flags:
        return self.counts > 0

    def table(self, values: Floats) -> Floats:
        """From shape (fields, n) to the cells' means, of shape (fields, lines, cells); 0 where there is no row."""
        sums = np.array([np.bincount(self._flat, own, self.counts.size) for own in values])
        return sums.reshape(-1, *self.shape) / np.maximum(self.counts, 1)

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Each line's weighted mean of `values`, of shape (n,)."""
        count = len(self.places)
        return np.bincount(self.line, weights * values, count) / (np.bincount(self.line, weights, count) + TINY)


def _axes(s: Floats, z: Floats, count: int) -> tuple[Floats, float]:
    """The lines' places and the cells' length, from the distinct values of both variables at `count` rows."""
    lines, cells = len(s), len(z)
    if lines * cells > _SPARSEST * count:
        if lines <= min(cells, count / _REPEATS):
            cells = count // lines
        elif cells <= count / _REPEATS:
            lines = count // cells
        else:
            lines, cells = math.isqrt(count // 4) + 2, math.isqrt(count) + 2
    places = s if lines >= len(s) else np.linspace(s[0], s[-1], max(lines, 2))
    if len(z) < 2:
        return places, 1.0
    length = z[-1] - z[0]
    if cells < len(z):
        return places, length / max(cells - 1, 1)
    step = max(float(np.median(np.diff(z))), length / (_SPARSEST * cells))
    return places, length / round(length / step)


def correlation_length(table: Floats) -> float:
    """In cells, the lag at which the correlation along the lines has fallen to 1/e of that of neighbours.

    White noise does not count. The table has shape (fields, lines, cells).
    """
    from scipy import fft

    cells = table.shape[-1]
    if cells < 4:
        return 1.0
    size = fft.next_fast_len(2 * cells, real=True)
    spectra = fft.rfft(table - table.mean(axis=-1, keepdims=True), size)
    covariance = fft.irfft(np.square(np.abs(spectra)).sum(axis=(0, 1)), size)[:cells]
    if not covariance[1] > 0:
        return 1.0
    return max(float(np.argmax(covariance < covariance[1] / math.e)), 1.0)


def independent_samples(table: Floats) -> float:
    """How many independent samples a table of residuals is worth: the number of frequencies that share its power."""
    from scipy import fft

    power = np.square(np.abs(fft.rfft2(table / (np.abs(table).max() or 1.0))))
    # The half spectrum holds half the numbers, and a periodogram's mean square is twice its squared mean.
    return float(4 * power.sum() ** 2 / (np.square(power).sum() + TINY))
