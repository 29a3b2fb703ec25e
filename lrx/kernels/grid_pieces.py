"""What the kernels for a model on a grid share: the one spline at a point, and an arctangent that vectorises."""

import math

import numpy as np

from lrx.arrays import Floats
from lrx.kernels.jit import inner_sum

# The series of atan(t) / t in t², highest power first. It is exact to round-off for |t| <= tan(π/16).
_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in reversed(range(11)))
_TURNS = tuple((math.pi / parts, math.tan(math.pi / parts)) for parts in (4, 8, 16))


@inner_sum
def b_splines(f: float) -> tuple[float, float, float, float]:
    """The four B-splines that cover an interval, at the fraction f of it."""
    g = 1 - f
    return g * g * g * (1 / 6), 2 / 3 - f * f * (1 - 0.5 * f), 2 / 3 - g * g * (1 - 0.5 * g), f * f * f * (1 / 6)


@inner_sum
def located(unit: float, intervals: float, periodic: bool) -> tuple[float, float]:
    """The interval of a spline on [0, 1], and the fraction of it. NaN goes to the first, and stays in the fraction."""
    if periodic:
        unit -= np.floor(unit)
    position = unit * intervals
    position = 0.0 if position < 0 else position
    position = intervals if position > intervals else position
    cell = np.floor(position if position > 0 else 0.0)
    cell = cell if cell < intervals - 1 else intervals - 1
    return cell, position - cell


@inner_sum
def arctangent(y: float, x: float) -> float:
    """atan(y / x) for x > 0. Three fixed turns towards the axis make the angle small, and need no branch."""
    turned = 0.0
    for turn, slope in _TURNS:
        signed = math.copysign(slope, y)
        x, y, turned = x + signed * y, y - signed * x, turned + math.copysign(turn, y)
    tangent, series = y / x, 0.0
    for coefficient in _ARCTANGENT:
        series = series * (tangent * tangent) + coefficient
    return turned + tangent * series


@inner_sum
def add_spline(coefficients: Floats, cells: Floats, weights: Floats, line: Floats) -> None:
    """Add a spline to `line`, at points whose intervals are `cells` and whose four B-splines are `weights`."""
    for j in range(len(line)):
        k = int(cells[j])
        first = weights[0, j] * coefficients[k] + weights[1, j] * coefficients[k + 1]
        line[j] += first + (weights[2, j] * coefficients[k + 2] + weights[3, j] * coefficients[k + 3])
