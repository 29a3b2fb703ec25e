"""Penalised least squares on several splines and some dense columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from lrx.arrays import Floats
from lrx.errors import ComputationError
from lrx.formula.spline import Spline
from lrx.kernels import splines


@dataclass(frozen=True, eq=False)
class SplineColumns:
    """The B-splines of one profile over the range of its arguments, each row times a factor."""

    positions: Floats
    factors: Floats
    low: float
    high: float
    intervals: int
    penalty: float
    periodic: bool
    tension: float

    @staticmethod
    def over(
        xi: Floats,
        factors: Floats,
        intervals: int,
        penalty: float,
        period: float | None,
        tension: float = 0.0,
    ) -> "SplineColumns":
        low, high = (0.0, period) if period else (float(xi.min()), float(xi.max()))
        high = high if high > low else low + max(abs(low), 1.0)
        positions = (np.mod(xi, period) if period else xi - low) * (intervals / (high - low))
        return SplineColumns(positions, factors, low, high, max(intervals, 1), penalty, bool(period), tension)

    @property
    def size(self) -> int:
        return self.intervals + (0 if self.periodic else 3)

    def products(self, columns: Floats) -> Floats:
        out, by_point = np.zeros((self.size, len(columns))), np.ascontiguousarray(columns.T)
        if len(columns):
            splines.add_products(self.positions, self.factors, self.intervals, by_point, out)
        return out

    def values(self, coefficients: Floats) -> Floats:
        """The spline and its derivative by xi, times the factors."""
        out = np.empty((2, len(self.positions)))
        splines.fill_values(self.positions, self.intervals, np.ascontiguousarray(coefficients), out)
        out[1] *= self.intervals / (self.high - self.low)
        out *= self.factors
        return out

    def spline(self, coefficients: Floats) -> Spline:
        return Spline(self.low, self.high, coefficients, self.periodic)

    def add_penalty(self, block: Floats) -> None:
        """Second differences relative to an interval's weight, and first differences relative to all weight."""
        mass = self.factors @ self.factors
        for stencil, weight in (
            ((1, -2, 1), self.penalty / self.intervals),
            ((1, -1), self.tension * self.intervals),
        ):
            places, entries = _roughness(self.size, self.periodic, stencil)
            block[places] += entries * (weight * mass)


@lru_cache(maxsize=64)
def _roughness(size: int, periodic: bool, stencil: tuple[int, ...]) -> tuple[tuple[Any, Any], Floats]:
    """Where DᵀD is not zero and what it is there, for the differences D."""
    first = np.arange(size if periodic else size + 1 - len(stencil))
    touched = (first[:, None] + np.arange(len(stencil))) % size
    places, index = np.unique(touched[:, :, None] * size + touched[:, None], return_inverse=True)
    entries = np.bincount(index.ravel(), np.tile(np.outer(stencil, stencil).ravel(), len(first)))
    return np.divmod(places, size), entries.astype(float)


class AdditiveSystem:
    """The factorised normal equations. Unknowns: each spline's coefficients, then the dense columns'."""

    def __init__(self, parts: Sequence[SplineColumns], dense: Floats) -> None:
        self.parts, self.dense = parts, np.ascontiguousarray(dense)
        self.starts = np.cumsum([0, *(part.size for part in parts)])
        end = self.starts[-1]
        gram = np.zeros((end + len(dense),) * 2)
        if parts:
            layout = np.array(
                [(start, part.intervals, part.size) for start, part in zip(self.starts, parts, strict=False)]
            )
            splines.add_gram(
                np.array([part.positions for part in parts]),
                np.array([part.factors for part in parts]),
                layout,
                gram,
            )
        gram[end:] = self.products(self.dense).T
        # The splines share constants, and may share more. A trace of damping picks the smallest coefficients.
        floor = gram.diagonal().copy() * 1e-2 + 1e-290
        for start, part in zip(self.starts, parts, strict=False):
            block = slice(start, start + part.size)
            floor[block] = gram[block, block].diagonal().mean() + 1e-290
            part.add_penalty(gram[block, block])
        damping = 1e-13
        while True:
            gram.flat[:: len(gram) + 1] += damping * floor
            try:
                self.factor = scipy.linalg.cholesky(gram, lower=True, check_finite=False) if len(gram) else gram
                return
            except np.linalg.LinAlgError:
                if damping > 1e20:
                    raise ComputationError("The splines' linear system is not finite.") from None
                damping *= 100

    def products(self, columns: Floats) -> Floats:
        columns = np.asfortranarray(columns)  # once, for all parts
        return np.vstack([*(part.products(columns) for part in self.parts), self.dense @ columns.T])

    def whiten(self, columns: Floats) -> Floats:
        """W such that WᵀW is what the system explains of the columns' Gram matrix."""
        return scipy.linalg.solve_triangular(self.factor, self.products(columns), lower=True, check_finite=False)

    def solve(self, target: Floats) -> tuple[list[Floats], list[Floats], Floats]:
        """The coefficients of each spline and of the dense columns, each spline's `values`, and the residual."""
        solution = scipy.linalg.solve_triangular(
            self.factor, self.whiten(target[None])[:, 0], lower=True, trans="T", check_finite=False
        )
        coefficients = np.split(solution, self.starts[1:])
        values = [part.values(own) for part, own in zip(self.parts, coefficients, strict=False)]
        return coefficients, values, target - coefficients[-1] @ self.dense - sum(own[0] for own in values)
