"""The one spline: cubic B-splines on equidistant knots, for profiles, amplitudes, paths and widths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats
from lrx.formula import Node, apply, constant

# Row k holds the coefficients of f^k in the four B-splines that cover one interval, 0 <= f <= 1.
POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def _overhang(periodic: bool) -> int:
    """How many more B-splines there are than intervals. In a periodic spline those three are the first again."""
    return 0 if periodic else 3


class Knots(NamedTuple):
    """The knots of a cubic spline, which cut [low, high] into equal intervals.

    Outside that range a `periodic` spline repeats, and any other keeps its end values.
    """

    low: float
    high: float
    intervals: int
    periodic: bool = False

    @staticmethod
    def over(arguments: Floats, intervals: int, period: float | None = None) -> Knots:
        """Knots that start at the least argument, so that they move with the data when the origin does."""
        low, high = float(arguments.min()), float(arguments.max())
        if period:
            return Knots(low, low + period, intervals, True)
        if not high > low:  # all arguments are equal, and any length serves that round-off does not lose
            high = low + max(abs(low), 1.0)
        return Knots(low, high, intervals)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.intervals + _overhang(self.periodic)

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.intervals

    @property
    def centres(self) -> Floats:
        """Where each B-spline peaks. A straight line's coefficients are its values there."""
        return self.low + self.step * (np.arange(self.size) - 1)

    def covers(self, arguments: Floats) -> Flags:
        """Where the spline is not merely continued by a constant."""
        return ((self.low <= arguments) & (arguments <= self.high)) | self.periodic

    def positions(self, arguments: Floats) -> Floats:
        """The arguments in intervals from the first knot, within [0, intervals]."""
        positions = arguments - self.low
        positions /= self.step
        if self.periodic:
            positions -= np.floor(positions / self.intervals) * self.intervals
        return positions.clip(0.0, float(self.intervals), out=positions)


@dataclass(frozen=True, eq=False)
class Spline:
    """A cubic spline with equidistant knots on [low, high].

    Calling it with an array gives its values there, and `of` gives it as a formula that can be differentiated.

    Attributes:
        coefficients: One for each B-spline. There are three more than intervals, or as many if it is periodic.
    """

    low: float
    high: float
    coefficients: Floats
    periodic: bool = False

    @staticmethod
    def on(knots: Knots, coefficients: Floats) -> Spline:
        return Spline(knots.low, knots.high, coefficients, knots.periodic)

    @property
    def intervals(self) -> int:
        return len(self.coefficients) - _overhang(self.periodic)

    @property
    def knots(self) -> Knots:
        return Knots(self.low, self.high, self.intervals, self.periodic)

    def of(self, xi: Node) -> Node:
        """The spline of `xi`, as a formula."""
        count = float(self.intervals)
        position = (xi - self.low) * (count / (self.high - self.low))
        if self.periodic:
            position = position - apply("floor", position / count) * count
        else:
            position = apply("min", apply("max", position, 0.0), count)
        cell = apply("min", apply("floor", position), count - 1)
        fraction = position - cell
        value, linear, square, cube = (apply("lookup", constant(table), cell) for table in self._polynomials())
        return ((cube * fraction + square) * fraction + linear) * fraction + value

    def __call__(self, arguments: Floats) -> Floats:
        fraction, (value, linear, square, cube) = self._pieces(arguments)
        return ((cube * fraction + square) * fraction + linear) * fraction + value

    def refined(self, intervals: int) -> Spline:
        """The same spline, not periodic, on a power of two times as many intervals."""
        coefficients = self.coefficients
        while len(coefficients) - 3 < intervals:  # a B-spline is (1, 4, 6, 4, 1) / 8 of those half as wide
            finer = np.empty(2 * len(coefficients) - 3)
            finer[::2] = (coefficients[:-1] + coefficients[1:]) / 2
            finer[1::2] = (coefficients[:-2] + 6 * coefficients[1:-1] + coefficients[2:]) / 8
            coefficients = finer
        return Spline(self.low, self.high, coefficients)

    def slopes(self, arguments: Floats) -> Floats:
        """The first derivative; outside the knots, that at their end."""
        fraction, (_, linear, square, cube) = self._pieces(arguments)
        return (linear + fraction * (2 * square + 3 * fraction * cube)) / self.knots.step

    def _pieces(self, arguments: Floats) -> tuple[Floats, Floats]:
        """How far each argument lies in its interval, and the four coefficients of that interval's cubic."""
        positions = self.knots.positions(arguments)
        cells = np.fmin(positions, self.intervals - 1).astype(int)  # NaN goes to the last, and stays in the fraction
        return positions - cells, self._polynomials().take(cells, axis=1)

    def _polynomials(self) -> Floats:
        """Of shape (4, intervals): each interval's cubic in the fraction of it."""
        covering = (np.arange(self.intervals) + np.arange(4)[:, None]) % len(self.coefficients)
        return POWERS @ self.coefficients[covering]
