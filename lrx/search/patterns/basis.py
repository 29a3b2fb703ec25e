"""The tensor B-splines of one frame at all samples, as sparse matrices."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lrx.arrays import Floats
from lrx.expansion.patterns import cells_of
from lrx.expansion.spline import POWERS, Knots

# As POWERS, for the first derivatives of the B-splines.
_SLOPES = np.diag([1.0, 2.0, 3.0], 1) @ POWERS


class Basis:
    """Coefficients have shape (modes, fields, *sizes), amplitudes (images, modes), and values (fields, images, n)."""

    def __init__(self, knots: tuple[Knots, ...], coordinates: list[Floats]) -> None:
        self.knots, self.coordinates = knots, coordinates
        self.sizes = tuple(own.size for own in knots)
        self.size, self.shape = math.prod(self.sizes), coordinates[0].shape
        self.cells: list[Any] = []
        self.powers = []  # of each sample's fraction of its interval, for each axis, of shape (4, samples)
        for own, arguments in zip(knots, coordinates, strict=True):
            cells, fractions = cells_of(own, arguments.ravel())
            self.cells.append(cells)
            self.powers.append(np.array([np.ones_like(fractions), fractions, fractions**2, fractions**2 * fractions]))
        self.columns = self._columns()
        self.matrix = self._sparse(self._entries([POWERS] * len(knots)), self.columns, self.size)

    def _columns(self) -> Any:
        """The B-splines that cover each sample, of shape (samples, 4) or (samples, 16)."""
        covering = [(np.arange(own.intervals)[:, None] + np.arange(4)) % own.size for own in self.knots]
        if len(covering) == 1:
            return covering[0].astype(np.int32).take(self.cells[0], axis=0)
        first, second = (own.astype(np.int32) for own in covering)
        table = (first[:, None, :, None] * self.sizes[1] + second[None, :, None, :]).reshape(-1, 16)
        return table.take(self.cells[0] * len(second) + self.cells[1], axis=0)

    def _entries(self, tables: list[Floats]) -> Floats:
        if len(tables) == 1:
            return np.asarray(self.powers[0].T @ tables[0])
        monomials = (self.powers[0][:, None] * self.powers[1]).reshape(16, -1)
        return np.asarray(monomials.T @ np.kron(*tables))

    @staticmethod
    def _sparse(entries: Floats, columns: Any, size: int) -> Any:
        starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=np.int32)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(entries), size))

    @cached_property
    def _by_image(self) -> Any:
        """The matrix for coefficients that differ from image to image. With it many modes cost as much as one."""
        images = self.shape[0]
        columns = self.columns.reshape(images, -1) + self.size * np.arange(images, dtype=np.int32)[:, None]
        return self._sparse(self.matrix.data.reshape(self.columns.shape), columns, images * self.size)

    def mode_values(self, coefficients: Floats) -> Floats:
        """Each mode at each sample, of shape (modes, fields, images, n)."""
        values: Floats = self.matrix @ coefficients.reshape(-1, self.size).T
        return values.T.reshape(*coefficients.shape[:2], *self.shape)

    def values(self, coefficients: Floats, amplitudes: Floats) -> Floats:
        """The sum of the modes, each times its amplitude."""
        flat = coefficients.reshape(*coefficients.shape[:2], self.size).swapaxes(0, 1)
        if len(coefficients) == 1:
            return np.array([(self.matrix @ own[0]).reshape(self.shape) * amplitudes for own in flat])
        return np.array([(self._by_image @ (amplitudes @ own).ravel()).reshape(self.shape) for own in flat])

    def transposed(self, values: Floats, amplitudes: Floats) -> Floats:
        """The transpose of `values`, as a linear function of the coefficients."""
        if amplitudes.shape[1] == 1:
            sums = np.array([self.matrix.T @ (own * amplitudes).ravel() for own in values])
        else:
            sums = (amplitudes.T @ self.sums_by_image(values)).swapaxes(0, 1)
        return sums.reshape(amplitudes.shape[1], len(values), *self.sizes)

    def sums_by_image(self, values: Floats) -> Floats:
        """The products of each image with each B-spline, of shape (fields, images, B-splines)."""
        return np.array([(self._by_image.T @ own.ravel()).reshape(-1, self.size) for own in values])

    def slopes(self, coefficients: Floats, amplitudes: Floats) -> list[Floats]:
        """The derivatives of `values` by each coordinate of the frame."""
        slopes = []
        for axis, (knots, arguments) in enumerate(zip(self.knots, self.coordinates, strict=True)):
            entries = self._entries([_SLOPES if other == axis else POWERS for other in range(len(self.knots))])
            by_mode = self._sparse(entries, self.columns, self.size) @ coefficients.reshape(-1, self.size).T
            total = np.einsum("knmf,km->fkn", by_mode.reshape(*self.shape, *coefficients.shape[:2]), amplitudes)
            slopes.append(total * (knots.covers(arguments) / knots.step))
        return slopes

    def densities(self, weights: Floats, amplitudes: Floats) -> Floats:
        """The diagonal of the normal equations, of shape (modes, B-splines)."""
        squares = self.matrix.data.reshape(self.columns.shape) ** 2
        if amplitudes.shape[1] == 1:
            sums = self._sparse(squares, self.columns, self.size).T @ (weights * amplitudes**2).ravel()
        else:
            by_image = self._sparse(squares, self._by_image.indices, self._by_image.shape[1]).T @ weights.ravel()
            sums = (amplitudes**2).T @ by_image.reshape(-1, self.size)
        return np.asarray(sums).reshape(-1, self.size)


def roughness_times(knots: tuple[Knots, ...], coefficients: Floats) -> Floats:
    """Half the gradient of the sum of the squared second differences along each axis."""
    total = np.zeros_like(coefficients)
    for axis, own in enumerate(knots, start=2):
        along, sums = np.moveaxis(coefficients, axis, 0), np.moveaxis(total, axis, 0)
        if own.periodic:
            second = np.roll(along, 1, axis=0) - 2 * along + np.roll(along, -1, axis=0)
            sums += np.roll(second, 1, axis=0) - 2 * second + np.roll(second, -1, axis=0)
        else:
            second = np.diff(along, 2, axis=0)
            sums[:-2] += second
            sums[1:-1] -= 2 * second
            sums[2:] += second
    return total
