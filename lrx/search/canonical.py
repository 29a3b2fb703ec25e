"""Of the directions and offsets that give the same ridge, the one that a reader expects.

`numbers` is always one ridge's (direction..., offset), as a result states them.
"""

import math

import numpy as np

from lrx.arrays import Floats
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.problem.rows import Rows

# An exponential is written with offset 0 while that keeps its peak within this many of its widths from xi = 0.
_NEAR_ORIGIN = 10
# A component this much smaller than the largest is round-off, and has no sign.
_NEGLIGIBLE = 1e-8


def allowed(ridge: Ridge, numbers: Floats) -> bool:
    """Whether the numbers (direction..., offset) lie within the ridge's bounds."""
    return bool(((ridge.low <= numbers) & (numbers <= ridge.high)).all())


def without_redundancy(ridge: Ridge, numbers: Floats, frame: Frame) -> Floats:
    """Pin down what the coefficient can make up for: the length of a step's direction, an exponential's offset."""
    if ridge.spline is not None or ridge.profile is None:
        return numbers
    shape, direction, other = ridge.shape, numbers[:-1], numbers
    if shape.homogeneous and (swing := np.linalg.norm(direction * frame.half)) > 0:
        other = numbers * (np.linalg.norm(frame.half) / swing / math.sqrt(len(direction)))
    elif shape.rate and ridge.unbounded[-1]:
        peak = frame.peak(direction, shape.rate)
        other = np.append(direction, 0.0 if abs(peak) < _NEAR_ORIGIN * (shape.width or 1.0) else -peak)
    return other if allowed(ridge, other) else numbers


def unaliased(ridge: Ridge, numbers: Floats, period: float, rows: Rows) -> Floats:
    """On an even grid, many directions of a profile with this period give the same values: the shortest of them."""
    if not period or rows.operator:
        return numbers
    periods_a_step = numbers[:-1] * rows.steps / period
    for k in np.flatnonzero(ridge.free[:-1] & (np.abs(periods_a_step) > 0.5)):
        change, other = period / rows.steps[k] * round(periods_a_step[k]), numbers.copy()
        other[k] -= change
        turns = change * rows.box[0, k] / period
        if ridge.profile is not None and abs(turns - round(turns)) > 1e-9:  # a spline absorbs the phase
            other[-1] += period * (turns - round(turns))
        if allowed(ridge, other):
            numbers = other
    return numbers


def tidied(ridge: Ridge, numbers: Floats, frame: Frame, rows: Rows) -> Floats:
    """A positive last component where the profile is symmetric, and the smallest offset where it is periodic."""
    numbers = without_redundancy(ridge, numbers, frame)
    if ridge.spline is not None:
        return numbers
    shape = ridge.shape
    numbers = unaliased(ridge, numbers, shape.full_period, rows)
    swings = numbers[:-1] * frame.half
    significant = swings[np.abs(swings) > _NEGLIGIBLE * np.abs(swings).max()]
    ends_negative = len(significant) and significant[-1] < 0
    if shape.mirror == 0 and not shape.jumps and ends_negative and allowed(ridge, -numbers):
        numbers = 0.0 - numbers  # unlike -numbers, this leaves no negative zero
    if shape.period and ridge.unbounded[-1]:
        numbers = np.append(numbers[:-1], numbers[-1] - shape.period * np.round(numbers[-1] / shape.period))
    return numbers
