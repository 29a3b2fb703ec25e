"""Of the numbers that give the same wave, those that mean something.

A learned wave's xi is 0 at its centre, its width is 1 on average over its energy, and each of its amplitudes is
1 where it is largest. The profile is then the wave as it looks at its strongest, in the units of the data.
"""

from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import Curve, Part
from lrx.expansion.terms import Expansion, Learned
from lrx.expansion.waves import Wave, waves_of
from lrx.waves.fit.survey import Survey
from lrx.waves.fit.track import Track
from lrx.waves.speeds import PRESENT


def in_standard_form(survey: Survey, expansion: Expansion) -> Expansion:
    """From one with coefficients. Ridges and waves come first, by falling energy, then the background and the basis."""
    tracks = [Track(wave, survey.problem.rows, survey.data) for wave in waves_of(expansion)]
    ranks = {track.wave.argument: -float(track.energies @ np.gradient(track.s)) for track in tracks}
    for number, track in enumerate(tracks):
        wave = waves_of(expansion)[number]
        expansion = _with_unit_amplitudes(wave, track)
        if wave.terms[0].learned and wave.kind is not survey.whole.background:
            rank = ranks[wave.argument]
            expansion = _centred(waves_of(expansion)[number], track)
            ranks[waves_of(expansion)[number].argument] = rank

    def place(j: int) -> tuple[bool, bool, float]:
        term = expansion.terms[j]
        if term.argument is None:
            return True, True, 0.0
        return False, term.kind is survey.whole.background, ranks.get(term.argument, 0.0)

    return expansion.keeping(sorted(range(len(expansion.terms)), key=place))


def _with_unit_amplitudes(wave: Wave, track: Track) -> Expansion:
    expansion, numbers = wave.expansion, dict[Part, Floats]()
    for term in wave.terms:
        if isinstance(term.amplitude, Curve) and not np.isfinite(term.bounds).any():
            values = wave.curve(term.amplitude, track.s[track.energies >= PRESENT**2 * track.energies.max()], 1.0)
            numbers[term.amplitude] = expansion.numbers[term.amplitude] / (values[np.abs(values).argmax()] or 1.0)
    return expansion.with_numbers(numbers)


def _centred(wave: Wave, track: Track) -> Expansion:
    """The new xi is (xi − centre) · scale."""
    expansion, argument, centre, scale = wave.expansion, wave.argument, track.centre, 1.0
    plane, path, width = argument.plane, argument.path, argument.width
    numbers: dict[Part, Floats] = {}
    if width is None and wave.kind.unbounded[-1]:
        moved = expansion.numbers[plane] - [0, 0, centre]
        is_held = plane.low == plane.high
        plane = replace(plane, low=np.where(is_held, moved, plane.low), high=np.where(is_held, moved, plane.high))
        numbers[plane] = moved
    elif width is not None and path is not None:
        knots = max(path.knots, width.knots, key=lambda own: own.intervals)
        coefficients = sum(
            factor * part.spline(expansion.numbers[part]).refined(knots.intervals).coefficients
            for factor, part in ((1.0, path), (centre, width))
        )
        held = None if path.held is None else path.held * (knots.size - 1) // (path.knots.size - 1)
        path = Curve.of(path.name, path.inputs[0], knots, path.weight, held)
        numbers[path] = np.asarray(coefficients)
    else:
        centre = 0.0
    if width is not None:
        scale = float(np.average(wave.curve(width, track.s, 1.0), weights=track.energies))
        numbers[width] = expansion.numbers[width] / scale
    expansion = wave.with_argument(replace(argument, plane=plane, path=path), numbers)
    terms = list(expansion.terms)
    for j in wave.index:
        profile = terms[j].profile
        if isinstance(profile, Learned) and profile.support is not None:
            low, high = profile.support
            terms[j] = replace(
                terms[j], profile=profile._replace(support=((low - centre) * scale, (high - centre) * scale))
            )
    return expansion.with_terms(terms)
