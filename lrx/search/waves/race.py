"""Whether waves change along time or along the place: both grow side by side, until one is simpler or better."""

import math
from collections.abc import Callable

import numpy as np

from lrx.arrays import TINY
from lrx.expansion.parts import Curve
from lrx.expansion.waves import waves_of
from lrx.problem.rows import norm
from lrx.search.waves.growth import Growth
from lrx.search.waves.stage import ScoredFit, Survey
from lrx.threads import thread_map

# The race has at most this many steps. From the second figure on, one that is ahead by the third factor has won.
_STEPS, _EARLIEST_DECISION, _FAR_AHEAD = 10, 3, 2.0
# Curves along the place have to do better than those along time by this factor; and by the second,
# if time leaves only this share of the variance.
_HANDICAP, _HANDICAP_IF_GOOD, _GOOD_ENOUGH = 1.1, 30.0, 1e-3
# Of two that were within this factor with as many modes, the one that went on to more has found more.
_GOING_ON = 1.15
# Noise keeps a further mode from halving the error. So size does not count against one whose residual holds
# this share of independent samples, if it leaves less than this share of the other's error.
_WHITE, _CLEARLY_LESS = 0.25, 0.9
# So many numbers in curves count as much as twice the error, and a mode as much as this many times.
_CURVE_NUMBERS, _A_MODE = 50, 2.0


def raced(along_time: Growth, along_place: Growth, goes_on: Callable[[Growth], bool]) -> Growth:
    """`goes_on` is told of the leader after each step."""
    rivals = [along_time, along_place]
    surveys = [growth.survey for growth in rivals]
    # The latest score of each with so many modes.
    by_size = [{1: _score(growth.scored, surveys)} for growth in rivals]
    leader = 0
    for step in range(1, _STEPS + 1):
        thread_map(Growth.step, [growth for growth in rivals if not growth.is_grown])
        scores = [_score(growth.scored, surveys) for growth in rivals]
        if _curve_numbers(along_place.scored):
            scores[1] *= _HANDICAP if along_time.scored.unexplained > _GOOD_ENOUGH else _HANDICAP_IF_GOOD
        sizes = [_modes(growth.scored) for growth in rivals]
        for own, size, score in zip(by_size, sizes, scores, strict=True):
            own[size] = score
        # The one that has added more is also judged by what it did with as few as the other.
        standing = list(scores)
        if sizes[0] != sizes[1]:
            larger = int(sizes[1] > sizes[0])
            standing[larger] = min(scores[larger], by_size[larger].get(min(sizes), math.inf) / _GOING_ON)
        if min(sizes) > 1:  # with enough modes either way fits, so what each did with one counts too
            standing = [score * math.sqrt(own[1]) for score, own in zip(standing, by_size, strict=True)]
        leader = int(standing[1] < standing[0])
        # One that is ahead only by being smaller may yet be overtaken, when the other's last mode leaves nothing.
        is_smaller = sizes[leader] < sizes[1 - leader] and not rivals[1 - leader].is_grown
        is_far_ahead = step >= _EARLIEST_DECISION and max(standing) > _FAR_AHEAD * min(standing)
        is_far_ahead &= not is_smaller or rivals[leader].error < rivals[1 - leader].error
        if not goes_on(rivals[leader]) or is_far_ahead or all(growth.is_grown for growth in rivals):
            break
    other = rivals[1 - leader].scored
    is_down_to_noise = not other.is_clean and other.samples > _WHITE * other.stage.fitter.count
    if is_down_to_noise and _error(other, surveys) < _CLEARLY_LESS * _error(rivals[leader].scored, surveys):
        return rivals[1 - leader]
    return rivals[leader]


def _curve_numbers(scored: ScoredFit) -> int:
    return sum(len(part.low) for part in scored.fit.expansion.parts if isinstance(part, Curve))


def _score(scored: ScoredFit, surveys: list[Survey]) -> float:
    """Its error, raised for its size."""
    return _error(scored, surveys) * (1 + _curve_numbers(scored) / _CURVE_NUMBERS) * _A_MODE ** _modes(scored)


def _error(scored: ScoredFit, surveys: list[Survey]) -> float:
    """The geometric mean of its errors with the user's weights and with each survey's."""
    rows = scored.stage.survey.problem.rows
    weightings = [rows.weights]
    for survey in surveys:
        weightings.append(rows.weights * survey.first_weights[survey.lines.line_of(rows.points[:, survey.lines.along])])
    errors = [norm(scored.residual * np.sqrt(weights / weights.sum())) + TINY for weights in weightings]
    return math.exp(np.log(errors).mean())


def _modes(scored: ScoredFit) -> int:
    """A shape that stands still is an offset for the lines that are laid the other way, and neither counts."""
    terms = [term for wave in waves_of(scored.fit.expansion) for term in wave.terms]
    modes = sum(term.kind is not scored.stage.problem.background or term.amplitude is not None for term in terms)
    return max(modes, 1)
