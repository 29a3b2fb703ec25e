"""Of the values of named unknowns that give the same fit, those that a reader expects.

Widths and frequencies are positive, phases lie within half a period of zero and make their amplitudes positive, and
terms of one form stand in ascending order. A change is only kept if it leaves the fit as it is.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lrx.arrays import Floats
from lrx.problem.population import Population
from lrx.problem.separable import Separable

# Fits that differ by less than this share of the residual, or this share of the target, are the same.
_SAME_RESIDUAL, _SAME_TARGET = 1e-5, 1e-14


def as_expected(population: Population, vector: Floats) -> Floats:
    model, solved = population.model, population.solved(vector[None])
    slack = _SAME_RESIDUAL * math.sqrt(solved.rss[0]) + _SAME_TARGET
    low, high = model.bounds

    def is_same(other: Floats) -> bool:
        if not ((low <= other) & (other <= high)).all():
            return False
        own = population.solved(other[None])
        return bool(own.rss[0] < np.inf and np.linalg.norm(own.residual - solved.residual) <= slack)

    def negatives(own: Floats) -> int:
        return int((population.solved(own[None]).coefficients < 0).sum())

    periods = model.periods
    for k in range(len(vector)):
        if vector[k] < 0 and k not in periods:
            vector = next(filter(is_same, _sign_changes(vector, k, periods)), vector)
    for k, period in periods.items():
        options = (_with_phase(vector, k, vector[k] + shift, period) for shift in (0, period / 2))
        vector = min(filter(is_same, options), key=negatives, default=vector)
    for first, second in _like_groups(model):
        other = vector.copy()
        other[first + second] = vector[second + first]
        if vector[first[0]] > vector[second[0]] and is_same(other):
            vector = other
    return vector


def _with_phase(vector: Floats, k: int, phase: float, period: float) -> Floats:
    other = vector.copy()
    other[k] = math.remainder(phase, period)
    return other


def _sign_changes(vector: Floats, k: int, periods: dict[int, float]) -> Iterator[Floats]:
    """Scalar k changes its sign alone, with a phase, or with a scalar that is negative or comes later."""
    alone = vector.copy()
    alone[k] *= -1
    yield alone
    for partner in range(len(vector)):
        if partner != k and (partner > k or partner in periods or vector[partner] < 0):
            both = alone.copy()
            both[partner] *= -1
            yield both
            if partner in periods:
                yield _with_phase(both, partner, both[partner] + periods[partner] / 2, periods[partner])


def _like_groups(model: Separable) -> Iterator[tuple[list[int], list[int]]]:
    """Pairs of equally large groups of scalars, in an order in which exchanging them sorts them."""
    groups = sorted(sorted(group) for group in model.own_scalars)
    return ((first, second) for first, second in itertools.combinations(groups, 2) if len(first) == len(second))
