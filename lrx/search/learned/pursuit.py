"""One step of the pursuit: a further ridge, from its starts to a settled fit."""

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import DIRECTION
from lrx.expansion.terms import Expansion, Smoothing
from lrx.kernels.smoother import Scatter
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.search.learned import race
from lrx.search.learned.fitter import Fitter
from lrx.search.learned.smoothing import best_penalty
from lrx.search.learned.starts import Starts

# From this many ridges on, starts are compared with coarser splines and only the best one is followed.
_MANY_RIDGES = 4
_ROUGH_INTERVALS, _ROUGH_IF_MANY = 128, 64
_FOLLOWED = 3
# The most intervals of one spline and of all together, until the search has ended.
_FINE_INTERVALS, _FINE_IN_ALL = 512, 1024
# Steps of the descent from each leader of the race, and the gain at which the best one's descent stops.
_LEADER_STEPS, _FINE_GAIN = 12, 3e-4
# An oscillation is looked for if the new ridge leaves this share of the variance, and of what was left before it.
_MUCH_LEFT, _LITTLE_GAINED = 0.01, 0.64
# The direction that a period was meant for is taken if it validates within this factor.
_NEARLY_AS_GOOD = 1.1
# Coarser splines are harmless if they leave this factor on the unexplained share, plus this share.
_HARMLESS_FACTOR, _HARMLESS_SHARE = 1.2, 1e-4
_COARSE_PENALTY = 1e-4  # hardly any: so few knots smooth enough
# A new spline has this share of the usual tension, since the error that sets it still holds the spline's own part.
_FIRST_TENSION = 0.1
# Splines on so many intervals probe a residual. They find nothing if they leave this share of its square:
# a further ridge would have to gain four times as much.
_PROBE_INTERVALS, _NOTHING_FOUND = (64, _FINE_INTERVALS), 0.985


def extended(fitter: Fitter, starts: Starts, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> Fit:
    """The fit with one more ridge of that kind. Only the best start gets the detail that the data allow."""
    count = len(fit.expansion.terms)
    rough, followed = _ROUGH_INTERVALS, _FOLLOWED
    if count >= _MANY_RIDGES:
        rough, followed = _ROUGH_IF_MANY, 1
    fine = min(_FINE_INTERVALS, _FINE_IN_ALL // (count + 1))
    while (others := _coarsened(fitter, fit, rough)) is None:
        rough *= 2
    tension = fitter.tension(fit, starts.smoothing.intervals) * _FIRST_TENSION
    smoothing = starts.smoothing._replace(tension=tension)

    def started(numbers: Floats) -> Fit:
        return fitter.fit(others.plus(fitter.problem.expansion([ridge], numbers[None], smoothing)))

    is_learned = ridge.profile is None
    propose = starts.directions if is_learned else starts.placements
    options = [started(numbers) for numbers in propose(fit, ridge, rng)]
    rounds = race.QUICK if is_learned and starts.has_few_variables else race.PATIENT
    leaders = race.raced(fitter, fit, options, rounds)[:followed]
    if len(leaders) > 1:
        leaders = [fitter.descend(fitter.resmoothed(own, rough), _LEADER_STEPS, race.ROUGH_GAIN) for own in leaders]
    best = fitter.settled(min(leaders, key=fitter.score), _FINE_GAIN, fine)

    much_is_left = fitter.unexplained(best) > max(_MUCH_LEFT, _LITTLE_GAINED * fitter.unexplained(fit))
    if is_learned and ridge.free.any() and not ridge.period and much_is_left and not fitter.halted():
        oscillation = fitter.settled(started(starts.along_a_sine(fit, ridge, rng)), _FINE_GAIN, fine)
        best = min(best, oscillation, key=fitter.score)
    if ridge.period and ridge.unbounded[DIRECTION].all():
        return _with_the_period_of_a_variable(fitter, best, fine)
    return best


def leaves_only_noise(fitter: Fitter, starts: Starts, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> bool:
    """Whether no spline along any start finds anything in the residual, so that no further search can pay."""
    proposals = list(starts.directions(fit, ridge, rng))
    if fitter.unexplained(fit) > _MUCH_LEFT and ridge.free.any():
        proposals.append(starts.along_a_sine(fit, ridge, rng))
    for numbers in proposals:
        scatter = Scatter((numbers[DIRECTION] @ fitter.centred)[None], fitter.objective.roots, fit.residual)
        for intervals in _PROBE_INTERVALS:
            if best_penalty(scatter, ridge.period, 0.0, intervals)[0] < _NOTHING_FOUND * fit.rss:
                return False
    return True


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
        terms[j] = terms[j].with_smoothing(Smoothing(most, _COARSE_PENALTY, most + 3, terms[j].smoothing.tension))
    coarse = fitter.fit(fit.expansion.with_terms(terms))
    if fitter.unexplained(coarse) < _HARMLESS_FACTOR * fitter.unexplained(fit) + _HARMLESS_SHARE:
        return coarse.expansion
    return None
