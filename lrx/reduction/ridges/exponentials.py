"""An exponential's offset and coefficient are one number. These are the ways to split it that interpolate well."""

import numpy as np

from lrx.arrays import Floats
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.reduction.ridges.family import COEFFICIENT, DIRECTION, OFFSET


def rate(ridge: Ridge) -> float:
    """r for a profile exp(r·xi) with a free offset, otherwise 0."""
    return ridge.shape.rate if ridge.unbounded[-1] else 0.0


def with_unit_peaks(ridges: tuple[Ridge, ...], numbers: Floats, frame: Frame) -> Floats:
    """With each exponential of order one where it is largest, by an offset that is smooth in the direction."""
    numbers = numbers.copy()
    for own, r in zip(numbers, map(rate, ridges), strict=True):
        if not r:
            continue
        swings = r * own[DIRECTION] * frame.half
        offset = -own[DIRECTION] @ frame.centre - np.logaddexp(swings, -swings).sum() / r
        if own[COEFFICIENT]:
            own[COEFFICIENT] *= np.exp(r * (own[OFFSET] - offset))
        own[OFFSET] = offset
    return numbers


def with_unit_coefficients(numbers: Floats, rates: Floats) -> Floats:
    """For `numbers` of shape (samples, ridges, d + 2): where a sign never changes, the offset takes all."""
    numbers = numbers.copy()
    for own, r in zip(numbers.swapaxes(0, 1), rates.T, strict=True):
        signs = np.sign(own[:, COEFFICIENT])
        if r.all() and abs(signs.sum()) == len(signs):
            own[:, OFFSET] += np.log(np.abs(own[:, COEFFICIENT])) / r
            own[:, COEFFICIENT] = signs
    return numbers
