"""A given profile in place of the learned one with which its wave was found."""

from dataclasses import replace

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Part, Plane
from lrx.expansion.terms import Expansion, Given
from lrx.expansion.waves import waves_of
from lrx.formula import evaluate
from lrx.search.waves.curves import plane_of
from lrx.search.waves.stage import ScoredFit

# The learned profile is matched at this many places, for this many stretches to either side and this many shifts.
_PLACES, _STRETCHES, _SHIFTS = 300, 120, 25
_WIDEST = 0.1  # of its features fit into the learned profile, at the least stretch
_EDGE = 0.02  # of the learned profile's steepness, which is left out at either end


def with_given_profile(scored: ScoredFit, expansion: Expansion) -> Expansion:
    """The last term gets its kind's profile, stretched and shifted to match the learned one best."""
    fit = scored.stage.fitter.fit(expansion)
    wave, term = waves_of(expansion)[-1], expansion.terms[-1]
    kind, numbers = term.kind, expansion.numbers[term.plane]
    stretch, shift = 1.0, 0.0
    if fit.system is not None:
        coefficients = fit.expansion.coefficients[-1]
        learned = coefficients.spline(int(coefficients.values.var(axis=0).argmax()))
        xi = np.linspace(learned.low, learned.high, _PLACES)
        stretch, shift = best_match(scored.stage.problem.completed(expansion), xi, learned(xi))
    matched = np.clip(stretch * numbers + [0, 0, shift], kind.low, kind.high)
    plane = plane_of(scored, kind, matched, is_straight=wave.argument.path is None)
    changed: dict[Part, Floats] = {plane: matched}
    if wave.argument.path is not None:  # it takes up what the plane's bounds do not allow
        path = wave.argument.path
        missing = matched - (stretch * numbers + [0, 0, shift])
        changed[path] = (
            stretch * expansion.numbers[path] + missing[wave.along] * path.knots.centres + Plane.offset(missing)
        )
    given = replace(
        scored.stage.problem.term(kind, None), argument=replace(wave.argument, plane=plane), amplitude=term.amplitude
    )
    unknowns = scored.stage.problem.completed(Expansion()).numbers
    stretched = Expansion((*expansion.terms[:-1], given), {**unknowns, **expansion.numbers, **changed})
    return scored.restiffened(stretched, scored.fit)


def best_match(expansion: Expansion, xi: Floats, values: Floats) -> tuple[float, float]:
    """The stretch and the shift for which profile(stretch · xi + shift) correlates best with the values."""
    wave = waves_of(expansion)[-1]
    kind, across = wave.kind, 1 - wave.along
    profile, shape = expansion.bound(Given(kind.text, kind.profile).node), kind.shape
    values = values - values.mean()
    sizes = (shape.period or shape.width or 1.0) / np.ptp(xi) * np.geomspace(_WIDEST, _PLACES / 3, _STRETCHES)
    stretches = np.concatenate([sizes, -sizes]) if kind.free[across] else np.ones(1)
    # The profile's feature is put at places that the learned one's changes pick.
    steepness = np.cumsum(np.square(np.gradient(values)) + TINY)
    places = np.interp(np.linspace(_EDGE, 1 - _EDGE, _SHIFTS) * steepness[-1], steepness, xi)
    feature = float(np.median(shape.anchors)) if len(shape.anchors) else 0.0
    shifts = feature - stretches[:, None] * places
    with np.errstate(all="ignore"):
        trials = evaluate(profile, {"xi": stretches[:, None, None] * xi + shifts[..., None]})
        trials = trials - trials.mean(axis=-1, keepdims=True)
        scores = np.nan_to_num(np.square(trials @ values) / np.square(trials).sum(axis=-1), posinf=0)
    best, place = np.unravel_index(scores.argmax(), scores.shape)
    return float(stretches[best]), float(shifts[best, place])
