"""A cubic spline on equidistant knots, as a formula."""

from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.formula.graph import Node, apply, constant

# Row k holds the coefficients of f^k in the four B-splines that cover one interval, 0 <= f <= 1.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class Spline:
    """B-spline coefficients over [low, high]. Outside it the spline repeats, or keeps its end values."""

    low: float
    high: float
    coefficients: Floats
    periodic: bool = False

    @property
    def intervals(self) -> int:
        return len(self.coefficients) - (0 if self.periodic else 3)

    def of(self, xi: Node) -> Node:
        count = float(self.intervals)
        position = (xi - self.low) * (count / (self.high - self.low))
        if self.periodic:
            position = position - apply("floor", position / count) * count
        else:
            position = apply("min", apply("max", position, 0.0), count)
        cell = apply("min", apply("floor", position), count - 1)
        fraction = position - cell
        covering = (np.arange(self.intervals) + np.arange(4)[:, None]) % len(self.coefficients)
        terms = [apply("lookup", constant(table), cell) for table in _POWERS @ self.coefficients[covering]]
        return ((terms[3] * fraction + terms[2]) * fraction + terms[1]) * fraction + terms[0]
