"""Keeping each ridge's identity: of all ways to write an expansion, the one nearest to what was expected.

Here a ridge's numbers are (direction..., offset, coefficient).
"""

import itertools

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Spline
from lrx.formula import evaluate, variable
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.reduction.exponentials import rate
from lrx.search.canonical import allowed


def distance(ridge: Ridge, one: Floats, other: Floats, frame: Frame) -> float:
    """How far the argument moves, in widths of the profile's features, plus the coefficient's relative change."""
    change = one - other
    if rate(ridge):  # only the direction tells exponentials apart
        change[-2:] = -change[:-2] @ frame.centre, 0
    moved = np.linalg.norm(change[:-2] * frame.half) + abs(change[-2] + change[:-2] @ frame.centre)
    width = ridge.shape.width or np.linalg.norm(one[:-2] * frame.half) or 1.0
    return float(moved / width + 0.05 * abs(change[-1]) / (abs(one[-1]) + abs(other[-1]) or 1.0))


def farthest(ridges: tuple[Ridge, ...], one: Floats, other: Floats, frame: Frame) -> float:
    return max((distance(*entry, frame) for entry in zip(ridges, one, other, strict=True)), default=0.0)


def separation(ridges: tuple[Ridge, ...], numbers: Floats, frame: Frame) -> float:
    """The least distance between two ridges that could be mistaken for each other."""
    pairs = itertools.combinations(zip(ridges, numbers, strict=True), 2)
    return min((distance(a, x, y, frame) for (a, x), (b, y) in pairs if a is b), default=np.inf)


def _nearest(ridge: Ridge, numbers: Floats, expected: Floats, frame: Frame, daring: bool) -> Floats:
    """Among the mirror images and shifts by a period. `daring` also mirrors a profile of no known symmetry."""
    assert ridge.profile is not None
    if not numbers[-1]:  # a ridge that is absent may lie anywhere
        return np.append(np.clip(expected[:-1], ridge.low, ridge.high), 0.0)
    shape, options = ridge.shape, [numbers]
    period = ridge.period or shape.period
    probes = (shape.mirror or 0.0) + np.linspace(0.1, 0.9, 7) * (shape.width or 1.0)

    def sign(moved: Floats) -> float:
        before, after = (evaluate(ridge.profile, {"xi": xi}) for xi in (probes, moved))  # type: ignore[arg-type]
        return -1.0 if before @ after < 0 else 1.0

    if shape.mirror is not None:
        factor = sign(2 * shape.mirror - probes)
        options.append(np.array([*-numbers[:-2], 2 * shape.mirror - numbers[-2], factor * numbers[-1]]))
    elif daring:  # a sigmoid beside a constant, say
        options.append(-numbers)
    if period and ridge.free[-1]:
        factor, shifted = sign(probes + period), []
        for option in options:
            gap = (expected[-2] - option[-2] + (expected[:-2] - option[:-2]) @ frame.centre) / period
            for turns in (int(np.floor(gap)), int(np.floor(gap)) + 1):
                shifted.append(np.array([*option[:-2], option[-2] + turns * period, option[-1] * factor**turns]))
        options += shifted
    options = [numbers, *(option for option in options[1:] if allowed(ridge, option[:-1]))]
    return min(options, key=lambda option: distance(ridge, option, expected, frame))


def mirror_image(spline: Spline, numbers: Floats) -> Floats:
    """A direction and offset, reflected about the place round which the spline's slope is most nearly even or odd."""
    count = 1024
    step = (spline.high - spline.low) / count
    slopes = np.diff(evaluate(spline.of(variable("xi")), {"xi": np.linspace(spline.low, spline.high, count + 1)}))
    overlap = np.convolve(slopes, slopes)
    if spline.periodic:
        overlap[: count - 1] += overlap[count:]
    return np.append(-numbers[:-1], 2 * spline.low + step * (np.abs(overlap).argmax() + 1) - numbers[-1])


def matched(ridges: tuple[Ridge, ...], numbers: Floats, expected: Floats, frame: Frame, daring: bool = False) -> Floats:
    out = numbers.copy()
    for kind in set(ridges):
        own = [j for j, ridge in enumerate(ridges) if ridge is kind]
        options = np.array([[_nearest(kind, numbers[k], expected[j], frame, daring) for k in own] for j in own])
        chosen = [0]
        if len(own) > 1:
            from scipy.optimize import linear_sum_assignment

            costs = [
                [distance(kind, option, expected[j], frame) * bool(option[-1]) for option in row]
                for j, row in zip(own, options, strict=True)
            ]
            chosen = linear_sum_assignment(np.square(np.nan_to_num(costs, nan=1e100, posinf=1e100)))[1]
        out[own] = options[np.arange(len(own)), chosen]
    return out
