"""Of the directions and offsets that give the same ridge, the one that a reader expects."""

import numpy as np

from lrx.arrays import Floats
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.problem.rows import Rows


def allowed(ridge: Ridge, numbers: Floats) -> bool:
    return bool(((ridge.low <= numbers) & (numbers <= ridge.high)).all())


def without_redundancy(ridge: Ridge, numbers: Floats, frame: Frame) -> Floats:
    """Pin down what the coefficient can make up for: the length of a step's direction, an exponential's offset."""
    if ridge.spline is not None or ridge.profile is None:
        return numbers
    other = numbers
    if ridge.shape.homogeneous and (swing := np.linalg.norm(numbers[:-1] * frame.half)) > 0:
        other = numbers * (np.linalg.norm(frame.half) / swing / len(frame.half) ** 0.5)
    elif ridge.shape.rate and ridge.unbounded[-1]:
        reach = np.abs(numbers[:-1]) @ frame.extent / (ridge.shape.width or 1.0)
        peak = numbers[:-1] @ frame.centre + np.sign(ridge.shape.rate) * np.abs(numbers[:-1]) @ frame.half
        other = np.append(numbers[:-1], 0.0 if reach < 10 else 0.0 - peak)
    return other if allowed(ridge, other) else numbers


def unaliased(ridge: Ridge, numbers: Floats, period: float, rows: Rows) -> Floats:
    """On an even grid, many directions of a profile with this period give the same values: the shortest of them."""
    if not period or rows.operator:
        return numbers
    for k in np.flatnonzero(ridge.free[:-1] & (np.abs(numbers[:-1]) * rows.steps > period / 2)):
        change, other = period / rows.steps[k] * round(numbers[k] * rows.steps[k] / period), numbers.copy()
        other[k] -= change
        turns = change * rows.box[0, k] / period
        if ridge.profile is not None and abs(turns - round(turns)) > 1e-9:  # a spline absorbs the phase
            other[-1] += period * (turns - round(turns))
        numbers = other if allowed(ridge, other) else numbers
    return numbers


def tidied(ridge: Ridge, numbers: Floats, frame: Frame, rows: Rows) -> Floats:
    """A positive last component where the profile is symmetric, and the smallest offset where it is periodic."""
    numbers = without_redundancy(ridge, numbers, frame)
    if ridge.spline is not None:
        return numbers
    shape = ridge.shape
    numbers = unaliased(ridge, numbers, shape.period * (1 + shape.alternates), rows)
    swing = numbers[:-1] * frame.half
    leading = swing[np.abs(swing) > 1e-8 * np.abs(swing).max()][-1:]
    if shape.mirror == 0 and not shape.jumps and (leading < 0).any() and allowed(ridge, -numbers):
        numbers = 0.0 - numbers
    if shape.period and ridge.unbounded[-1]:
        numbers = np.append(numbers[:-1], numbers[-1] - shape.period * np.round(numbers[-1] / shape.period))
    return numbers
