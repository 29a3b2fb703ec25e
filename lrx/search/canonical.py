"""Of the directions and offsets that give the same ridge, the one that a reader expects."""

import numpy as np

from lrx.arrays import Floats
from lrx.problem.cost import Frame
from lrx.problem.ridges import Ridge


def allowed(ridge: Ridge, numbers: Floats) -> bool:
    return bool(((ridge.low <= numbers) & (numbers <= ridge.high)).all())


def without_redundancy(ridge: Ridge, numbers: Floats, frame: Frame) -> Floats:
    """Pin down what the coefficient can make up for: the length of a step's direction, an exponential's offset."""
    if ridge.spline is not None or ridge.profile is None:
        return numbers
    other = numbers
    if ridge.shape.homogeneous and (swing := np.linalg.norm(numbers[:-1] * frame.half)) > 0:
        other = numbers * (np.linalg.norm(frame.half) / swing / len(frame.half) ** 0.5)
    elif ridge.shape.exponential and ridge.unbounded[-1]:
        reach = np.abs(numbers[:-1]) @ frame.extent / (ridge.shape.width or 1.0)
        other = np.append(numbers[:-1], 0.0 if reach < 10 else -numbers[:-1] @ frame.centre)
    return other if allowed(ridge, other) else numbers


def tidied(ridge: Ridge, numbers: Floats, frame: Frame) -> Floats:
    """A positive last component where the profile is symmetric, and the smallest offset where it is periodic."""
    numbers = without_redundancy(ridge, numbers, frame)
    if ridge.spline is not None:
        return numbers
    shape, swing = ridge.shape, numbers[:-1] * frame.half
    leading = swing[np.abs(swing) > 1e-8 * np.abs(swing).max()][-1:]
    if shape.mirror == 0 and not shape.jumps and (leading < 0).any() and allowed(ridge, -numbers):
        numbers = 0.0 - numbers
    if shape.period and ridge.unbounded[-1]:
        numbers = np.append(numbers[:-1], numbers[-1] - shape.period * np.round(numbers[-1] / shape.period))
    return numbers
