"""A given profile in place of the learned one with which its wave was found."""

from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import Part, Plane
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import waves_of
from lrx.search.given import PLACES, best_match
from lrx.waves.fit.curves import plane_of
from lrx.waves.fit.survey import WaveFit


def with_given_profile(model: WaveFit, expansion: Expansion) -> Expansion:
    """The last term gets its kind's profile, stretched and shifted to match the learned one best."""
    fit = model.survey.fitter.fit(expansion)
    wave, term = waves_of(expansion)[-1], expansion.terms[-1]
    kind, numbers = term.kind, expansion.numbers[term.plane]
    stretch, shift = 1.0, 0.0
    if fit.system is not None:
        coefficients = fit.expansion.coefficients[-1]
        learned = coefficients.spline(int(coefficients.values.var(axis=0).argmax()))
        xi = np.linspace(learned.low, learned.high, PLACES)
        stretch, shift = best_match(model.survey.problem.completed(expansion), xi, learned(xi))
    matched = np.clip(stretch * numbers + [0, 0, shift], kind.low, kind.high)
    plane = plane_of(model, kind, matched, is_straight=wave.argument.path is None)
    changed: dict[Part, Floats] = {plane: matched}
    if wave.argument.path is not None:  # it takes up what the plane's bounds do not allow
        path = wave.argument.path
        missing = matched - (stretch * numbers + [0, 0, shift])
        changed[path] = (
            stretch * expansion.numbers[path] + missing[wave.along] * path.knots.centres + Plane.offset(missing)
        )
    given = replace(
        model.survey.problem.term(kind, None), argument=replace(wave.argument, plane=plane), amplitude=term.amplitude
    )
    unknowns = model.survey.problem.completed(Expansion()).numbers
    stretched = Expansion((*expansion.terms[:-1], given), {**unknowns, **expansion.numbers, **changed})
    return model.restiffened(stretched, model.fit)
