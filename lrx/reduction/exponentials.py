"""An exponential's offset and coefficient are one number. These are the ways to split it that interpolate well."""

import numpy as np

from lrx.arrays import Floats
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge


def rate(ridge: Ridge) -> float:
    """r for a profile exp(r·xi) with a free offset, otherwise 0."""
    return ridge.shape.rate if ridge.unbounded[-1] else 0.0


def with_unit_peaks(ridges: tuple[Ridge, ...], numbers: Floats, frame: Frame) -> Floats:
    """With each exponential of order one where it is largest, by an offset that is smooth in the direction."""
    numbers = numbers.copy()
    for own, r in zip(numbers, map(rate, ridges), strict=True):
        if r:
            swings = r * own[:-2] * frame.half
            offset = -own[:-2] @ frame.centre - np.logaddexp(swings, -swings).sum() / r
            own[-2:] = offset, own[-1] and own[-1] * np.exp(r * (own[-2] - offset))
    return numbers


def with_unit_coefficients(numbers: Floats, rates: Floats) -> Floats:
    """For `numbers` of shape (samples, ridges, d + 2): where a sign never changes, the offset takes all."""
    numbers = numbers.copy()
    for own, r in zip(numbers.swapaxes(0, 1), rates.T, strict=True):
        signs = np.sign(own[:, -1])
        if r.all() and abs(signs.sum()) == len(signs):
            own[:, -2] += np.log(np.abs(own[:, -1])) / r
            own[:, -1] = signs
    return numbers
