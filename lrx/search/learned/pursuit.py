"""One step of the pursuit: a further ridge, from its starts to a settled fit."""

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import DIRECTION
from lrx.expansion.terms import Expansion
from lrx.kernels.smoother import Scatter
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.search.learned.fitter import Fitter
from lrx.search.learned.smoothing import best_penalty, fixed_smoothing
from lrx.search.learned.starts import Starts

# Starts are compared with splines of at most so many intervals. The best one then gets up to the second number.
_ROUGH_INTERVALS, _FINE_INTERVALS = 128, 512
# From this many ridges on, a step is dear: starts are compared with half the intervals, and only the best is followed.
_MANY_RIDGES = 4
# Descents stop when a step gains less than these shares: while starts are compared, and for the best one.
_ROUGH_GAIN, _FINE_GAIN = 1e-3, 3e-4
# An oscillation is looked for if the new ridge leaves this share of the variance, and of what was left before it.
_MUCH_LEFT, _LITTLE_GAINED = 0.01, 0.64
# A simpler fit is nearly as good if its error is larger by no more than this factor.
_NEARLY_AS_GOOD = 1.1
# A spline finds nothing in a residual if it leaves this share of its square. A ridge has to gain far more.
_NOTHING_FOUND = 0.985
# Starts race in rounds. In each, all take so many steps, and one goes on if it has this share of the best one's gain.
# Those of a dense scan lie near their minima. Others say little before they have descended.
_QUICK_RACE, _PATIENT_RACE = ((0, 0.5), (2, 0.8), (6, 0.9)), ((3, 0.6), (5, 0.9))
# Two directions with a larger cosine between them have met.
_SAME_DIRECTION_COSINE = 0.99999


def extended(fitter: Fitter, starts: Starts, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> Fit:
    """The `fit` with one more term, of the kind `ridge`, and with all terms settled.

    Several starts race with coarse splines. Only the best one gets the detail that the data allow.
    """
    count, is_learned = len(fit.expansion.terms), ridge.profile is None
    rough = _ROUGH_INTERVALS if count < _MANY_RIDGES else _ROUGH_INTERVALS // 2
    fine = min(_FINE_INTERVALS, 2 * _FINE_INTERVALS // (count + 1))
    while (others := _coarsened(fitter, fit, rough)) is None:
        rough *= 2
    # The new spline gets a tenth of the usual tension, since the error that sets it still holds the spline's own part.
    smoothing = starts.smoothing._replace(tension=fitter.tension(fit, starts.smoothing.intervals) / 10)

    def started(numbers: Floats) -> Fit:
        return fitter.fit(others.plus(fitter.problem.expansion([ridge], numbers[None], smoothing)))

    propose = starts.directions if is_learned else starts.placements
    options = [started(numbers) for numbers in propose(fit, ridge, rng)]
    rounds = _QUICK_RACE if is_learned and starts.has_few_variables else _PATIENT_RACE
    leaders = _raced(fitter, fit, options, rounds)[: 3 if count < _MANY_RIDGES else 1]
    if len(leaders) > 1:
        leaders = [fitter.descend(fitter.resmoothed(own, rough), steps=12, gain=_ROUGH_GAIN) for own in leaders]
    best = fitter.settled(min(leaders, key=fitter.score), _FINE_GAIN, fine)

    much_is_left = fitter.unexplained(best) > max(_MUCH_LEFT, _LITTLE_GAINED * fitter.unexplained(fit))
    if is_learned and ridge.free.any() and not ridge.period and much_is_left and not fitter.halted():
        oscillation = fitter.settled(started(starts.along_a_sine(fit, ridge, rng)), _FINE_GAIN, fine)
        best = min(best, oscillation, key=fitter.score)
    if ridge.period and ridge.unbounded[DIRECTION].all():
        return _with_the_period_of_a_variable(fitter, best, fine)
    return best


def _raced(fitter: Fitter, before: Fit, options: list[Fit], rounds: tuple[tuple[int, float], ...]) -> list[Fit]:
    """The different options that keep up with the best one as they descend, best first. Each extends `before`."""
    for steps, share in rounds:
        best, *others = sorted((fitter.descend(option, steps, _ROUGH_GAIN) for option in options), key=fitter.score)
        options = [best]
        for other in others:
            is_new = not any(_have_met(fitter, other, kept) for kept in options)
            if is_new and _keeps_up(fitter, before, other, best, share):
                options.append(other)
    return options


def _keeps_up(fitter: Fitter, before: Fit, option: Fit, leader: Fit, share: float) -> bool:
    """Whether the option has that share of the leader's gain, or there are too few samples to tell."""
    start, own, least = map(fitter.validation_error, (before, option, leader))
    return not start - own < share * (start - least)


def _have_met(fitter: Fitter, one: Fit, other: Fit) -> bool:
    """Whether the newest terms have directions of arbitrary length that lie the same way."""
    if one.expansion.terms[-1].plane.lengths is None:
        return False
    first, second = (fit.expansion.direction(fit.expansion.terms[-1]) * fitter.frame.half for fit in (one, other))
    return bool(abs(first @ second) > _SAME_DIRECTION_COSINE * np.linalg.norm(first) * np.linalg.norm(second))


def leaves_only_noise(fitter: Fitter, starts: Starts, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> bool:
    """Whether no spline along any start finds anything in the residual, so that no further search can pay."""

    def finds_something(numbers: Floats) -> bool:
        scatter = Scatter((numbers[DIRECTION] @ fitter.centred)[None], fitter.objective.roots, fit.residual)
        errors = (best_penalty(scatter, ridge.period, 0.0, own)[0] for own in (_ROUGH_INTERVALS // 2, _FINE_INTERVALS))
        return any(error < _NOTHING_FOUND * fit.rss for error in errors)

    if any(map(finds_something, starts.directions(fit, ridge, rng))):
        return False
    may_oscillate = fitter.unexplained(fit) > _MUCH_LEFT and ridge.free.any()
    return not (may_oscillate and finds_something(starts.along_a_sine(fit, ridge, rng)))


def _with_the_period_of_a_variable(fitter: Fitter, fit: Fit, most: int) -> Fit:
    """A direction so short that the newest profile never repeats fits as well as the one that was meant."""
    expansion = fit.expansion
    term = expansion.terms[-1]
    for component in reversed(expansion.direction(term)):
        stretched = expansion.with_numbers({term.plane: expansion.numbers[term.plane] / (component or 1.0)})
        other = fitter.settled(fitter.fit(stretched), _FINE_GAIN, most)
        if fitter.validation_error(other) < _NEARLY_AS_GOOD * fitter.validation_error(fit):
            return other
    return fit


def _coarsened(fitter: Fitter, fit: Fit, most: int) -> Expansion | None:
    """With `most` intervals to a spline at most, or None if that loses much."""
    terms = list(fit.expansion.terms)
    fine = [j for j, term in enumerate(terms) if term.learned and term.smoothing.intervals > most]
    if not fine:
        return fit.expansion
    for j in fine:
        terms[j] = terms[j].with_smoothing(fixed_smoothing(most, tension=terms[j].smoothing.tension))
    coarse = fitter.fit(fit.expansion.with_terms(terms))
    if fitter.unexplained(coarse) < _NEARLY_AS_GOOD**2 * fitter.unexplained(fit) + _MUCH_LEFT**2:
        return coarse.expansion
    return None
