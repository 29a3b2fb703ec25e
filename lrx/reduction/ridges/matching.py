"""Keeping each ridge's identity: of all ways to write an expansion, the one nearest to what was expected.

Here a ridge's numbers are (direction..., offset, coefficient).
"""

import itertools
import math

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Spline
from lrx.formula import evaluate
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.reduction.ridges.exponentials import rate
from lrx.reduction.ridges.family import COEFFICIENT, DIRECTION, OFFSET, PLANE
from lrx.search.canonical import allowed

_COEFFICIENT_WEIGHT = 0.05  # a coefficient only decides between ridges that lie alike
_PROBES = np.linspace(0.1, 0.9, 7)  # in widths of a profile, where its image is compared with it
_MIRROR_POINTS = 1024
_FAR = 1e100


def distance(ridge: Ridge, one: Floats, other: Floats, frame: Frame) -> float:
    """How far the argument moves, in widths of the profile's features, plus the coefficient's relative change."""
    change = one - other
    moved = np.linalg.norm(change[DIRECTION] * frame.half)
    width = ridge.shape.width or np.linalg.norm(one[DIRECTION] * frame.half) or 1.0
    if rate(ridge):  # only the direction tells exponentials apart
        return float(moved / width)
    moved += abs(change[OFFSET] + change[DIRECTION] @ frame.centre)
    size = abs(one[COEFFICIENT]) + abs(other[COEFFICIENT]) or 1.0
    return float(moved / width + _COEFFICIENT_WEIGHT * abs(change[COEFFICIENT]) / size)


def farthest(ridges: tuple[Ridge, ...], one: Floats, other: Floats, frame: Frame) -> float:
    return max((distance(*entry, frame) for entry in zip(ridges, one, other, strict=True)), default=0.0)


def separation(ridges: tuple[Ridge, ...], numbers: Floats, frame: Frame) -> float:
    """The least distance between two ridges that could be mistaken for each other."""
    pairs = itertools.combinations(zip(ridges, numbers, strict=True), 2)
    return min((distance(a, x, y, frame) for (a, x), (b, y) in pairs if a is b), default=np.inf)


def mirror_image(spline: Spline, plane: Floats) -> Floats:
    """A direction and offset, reflected about the place round which the spline's slope is most nearly even or odd."""
    xi, step = np.linspace(spline.low, spline.high, _MIRROR_POINTS + 1, retstep=True)
    slopes = np.diff(spline(xi))
    overlap = np.convolve(slopes, slopes)
    if spline.periodic:
        overlap[: _MIRROR_POINTS - 1] += overlap[_MIRROR_POINTS:]
    image = -plane
    image[-1] += 2 * spline.low + step * (np.abs(overlap).argmax() + 1)
    return image


def matched(
    ridges: tuple[Ridge, ...], numbers: Floats, expected: Floats, frame: Frame, mirror_all: bool = False
) -> Floats:
    """In the order, and with the images, nearest to `expected`. `mirror_all` needs no known symmetry."""
    best = numbers.copy()
    for kind in set(ridges):
        own = [j for j, ridge in enumerate(ridges) if ridge is kind]
        options = np.array([[_nearest(kind, numbers[k], expected[j], frame, mirror_all) for k in own] for j in own])
        best[own] = options[np.arange(len(own)), _assignment(kind, options, expected[own], frame)]
    return best


def _assignment(kind: Ridge, options: Floats, expected: Floats, frame: Frame) -> list[int]:
    """For each expected ridge, which of its options to take so that each is taken once."""
    if len(options) == 1:
        return [0]
    from scipy.optimize import linear_sum_assignment

    costs = np.zeros(options.shape[:2])
    for j, k in zip(*np.nonzero(options[..., COEFFICIENT]), strict=True):  # an absent ridge fits anywhere
        costs[j, k] = distance(kind, options[j, k], expected[j], frame)
    return list(linear_sum_assignment(np.square(np.nan_to_num(costs, nan=_FAR, posinf=_FAR)))[1])


def _nearest(ridge: Ridge, numbers: Floats, expected: Floats, frame: Frame, mirror_all: bool) -> Floats:
    """Among the mirror images and the shifts by a period."""
    if not numbers[COEFFICIENT]:  # a ridge that is absent may lie anywhere
        return np.append(np.clip(expected[PLANE], ridge.low, ridge.high), 0.0)
    shape, images = ridge.shape, []
    probes = (shape.mirror or 0.0) + _PROBES * (shape.width or 1.0)
    if shape.mirror is not None:
        sign = _sign_between(ridge, probes, 2 * shape.mirror - probes)
        images.append(np.array([*-numbers[DIRECTION], 2 * shape.mirror - numbers[OFFSET], sign * numbers[COEFFICIENT]]))
    elif mirror_all:  # a sigmoid beside a constant, say
        images.append(-numbers)
    if (period := ridge.period or shape.period) and ridge.free[-1]:
        sign = _sign_between(ridge, probes, probes + period)
        for image in [numbers, *images]:
            change = expected - image
            fewer = math.floor((change[OFFSET] + change[DIRECTION] @ frame.centre) / period)
            for turns in (fewer, fewer + 1):
                offset, coefficient = image[OFFSET] + turns * period, image[COEFFICIENT] * sign**turns
                images.append(np.array([*image[DIRECTION], offset, coefficient]))
    options = [numbers, *(image for image in images if allowed(ridge, image[PLANE]))]
    return min(options, key=lambda option: distance(ridge, option, expected, frame))


def _sign_between(ridge: Ridge, probes: Floats, images: Floats) -> float:
    """−1 if the profile is turned upside down between the two, otherwise 1."""
    assert ridge.profile is not None
    overlap = evaluate(ridge.profile, {"xi": probes}) @ evaluate(ridge.profile, {"xi": images})
    return -1.0 if overlap < 0 else 1.0
