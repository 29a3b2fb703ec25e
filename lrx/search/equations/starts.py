"""One more wave for an equation: on a characteristic through what the conditions still lack."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import ndimage

from lrx.arrays import Floats
from lrx.expansion.terms import Expansion
from lrx.problem.motion import Motion
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.problem.scope import ANY_COEFFICIENT
from lrx.search.equations.curves import wave_on
from lrx.search.equations.refinement import Refiner
from lrx.search.equations.tracing import Characteristics, Ray
from lrx.search.given import PLACES, best_match

# A pulse ends where its slope falls to the first share of the steepest. Slopes below the second share are none.
_LEVEL, _ROUND_OFF = 1e-3, 1e-9
_ANY_CURVES = Motion(path=None, width=None, amplitude=None, modes=1)


def with_wave(refiner: Refiner, characteristics: Characteristics, fit: Fit, kind: Ridge, along: int) -> Fit:
    """The fit with a further wave of that kind, which changes `along` that variable.

    It starts on the family of characteristics that leaves the least residual.
    """
    rays = characteristics.rays(_seed(refiner, fit), along)
    if not any(face.values.any() for face in refiner.collocation.faces):
        # A wave of constant amplitude on a characteristic would take up nothing of the source.
        rays = [ray._replace(heights=np.linspace(0, 1, len(ray.s))) for ray in rays]
    if kind.profile is None:
        waves = [wave_on(refiner.problem, kind, ray) for ray in rays]
    else:
        waves = _matched(refiner, fit.expansion, kind, rays)
    return min((refiner.with_first_profiles(fit.expansion, wave) for wave in waves), key=refiner.residual)


def _seed(refiner: Refiner, fit: Fit) -> Floats:
    """The centre of the steepest pulse or front in the conditions' residuals or, if all are level, the worst row."""
    collocation, (residual,) = refiner.collocation, fit.residual
    points, start = refiner.problem.rows.points, len(collocation.inside)
    seed, steepest = points[np.abs(residual).argmax()], _ROUND_OFF * np.abs(residual).max()
    for face in collocation.faces:
        values = residual[start : start + len(face)] * face.roots.max() / face.roots
        start += len(face)
        if len(face) > 1 and (slopes := np.abs(np.gradient(values))).max() > steepest:
            steepest = slopes.max()
            # Widening the steep stretches by a row joins the two flanks of a pulse.
            stretches, _ = ndimage.label(ndimage.binary_dilation(slopes > _LEVEL * steepest))
            is_own = stretches == stretches[slopes.argmax()]
            seed = np.average(face.points[is_own], axis=0, weights=np.square(slopes[is_own] / steepest))
    return np.clip(seed, *collocation.box)


def _matched(refiner: Refiner, known: Expansion, kind: Ridge, rays: list[Ray]) -> list[Expansion]:
    """Profiles are learned on all rays at once. For each, the given one is stretched and shifted to resemble it."""
    problem, free = refiner.problem, np.full(3, np.inf)
    stand_in = replace(
        kind, profile=None, low=-free, high=free, ties=(), coefficient=ANY_COEFFICIENT, motion=_ANY_CURVES
    )
    stand_ins = reduce(Expansion.plus, (wave_on(problem, stand_in, ray) for ray in rays))
    fit = refiner.with_finer_profiles(refiner.with_first_profiles(_frozen(known), stand_ins))
    if fit.system is None:
        return [wave_on(problem, kind, ray) for ray in rays]
    waves = []
    for ray, coefficients in zip(rays, fit.expansion.coefficients[-len(rays) :], strict=True):
        learned = coefficients.spline()
        xi = np.linspace(learned.low, learned.high, PLACES)
        stretch, shift = _match(wave_on(problem, replace(kind, motion=_ANY_CURVES), ray), xi, learned(xi))
        waves.append(wave_on(problem, kind, ray, stretch, shift))
    return waves


def _frozen(expansion: Expansion) -> Expansion:
    """With the coefficients of given profiles fixed, so that a learned one takes up only what they leave."""
    terms = []
    for term, coefficients in zip(expansion.terms, expansion.coefficients, strict=True):
        value = float(coefficients.factors[0])
        terms.append(term if term.learned else replace(term, bounds=(value, value)))
    return expansion.with_terms(terms)


def _match(expansion: Expansion, xi: Floats, values: Floats) -> tuple[float, float]:
    """With a steepness that the config fixes, only the shift is sought."""
    term = expansion.terms[0]
    assert term.argument is not None and term.argument.along is not None
    across = 1 - term.argument.along
    steepness = 1.0 if term.kind.free[across] else float(term.kind.low[across]) or 1.0
    stretch, shift = best_match(expansion, steepness * xi, values)
    return steepness * stretch, shift
