"""What a grown expansion has to lose: terms that no longer pay, and waves that are not there."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from lrx.arrays import TINY
from lrx.expansion.terms import Expansion, Learned
from lrx.expansion.waves import CurveName, Wave, waves_of
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.search.learned.smoothing import FEWEST_INTERVALS
from lrx.search.waves.additions import mode_stack
from lrx.search.waves.curves import Change, changed
from lrx.search.waves.kinship import SAME_SPEED, outline, speed_ratio, strongest, table_of, travelling
from lrx.search.waves.moves import least_for_a_wave
from lrx.search.waves.noise import burstiness, variance_along
from lrx.search.waves.profiles import pulse_of
from lrx.search.waves.scan import Scan, turns
from lrx.search.waves.stack import Table
from lrx.search.waves.stage import SEARCH_CHARGE, ScoredFit
from lrx.search.waves.stillness import CLEAR_LEAN, advantage, lean, saturation, transport
from lrx.search.waves.tracks import PRESENT, Track

# A term or a curve goes if the squared error is no more than this many times larger without it.
_IDLE_TERM, _IDLE_CURVE = 1.005, 1.02
_REFIT_STEPS = 4
# The other parts cannot make up for one whose loss multiplies the squared error by this, and adds this share.
_INDISPENSABLE, _INDISPENSABLE_SHARE = 3, 0.1
# A wave without which the squared error is this many times larger is there, whatever the noise is like.
_DECISIVE = 3.0
# Beside a stronger wave that runs the same way, whose leftovers are no even noise, it needs this many times the gain.
_FOLLOWER = 2.0
# A wave is faint if it gains less than this share of the variance, and divides the squared error by less than this.
_FAINT, _UNMISTAKABLE = 0.03, 10
# Between nearby lines, the data must show this share of the one-sided motion that a wave claims.
_CONFIRMED = 0.4
# Lines are taken further apart until that motion shows in the first share of the wave. Below the second, none can tell.
_VISIBLE, _INVISIBLE = 0.5, 0.02
# The data count fully where the wave has this share of its greatest size, blurred over this share of the lines.
_WITHIN_THE_WAVE, _ENVELOPE_BLUR = 0.3, 1 / 16
# A wave rests if it moves by less than this share of its length. One that widens only spreads if its peak,
# or the steepest place of its front, moves by less than the second share of that widening.
_RESTING, _SPREADING = 0.03, 0.2
# Unless the data lean clearly, one wave needs the first `transport`, and all of them together the second.
# A wave that fades by 1/e in each radian, as heat does, has 0.71.
_FADING_ONLY, _MOSTLY_FADING = 0.25, 0.66
# They are also believed if still shapes leave this many times their squared error; on blobs it was 4 at most.
_ADVANTAGE = 4.5
# But not above this `saturation`, unless they leave less than this share of the variance.
_SATURATED, _EXACT = 0.75, 1e-4
# Among few independent samples the noise's level is a guess, and false waves stood out by up to 2. One wave
# has to stand out by 2 among this many, and by the second figure at most.
_FEW_SAMPLES, _AMONG_FEW_SAMPLES = 600, 3.0


def without_idle_terms(scored: ScoredFit) -> Fit:
    """Less the modes and the parts of the background for which the other terms now make up."""
    fit, background = scored.fit, scored.stage.problem.background
    for term in reversed(fit.expansion.terms):
        has_fellows = sum(other.argument is term.argument for other in fit.expansion.terms) > 1
        is_free_mode = term.argument is not None and has_fellows and term.kind.motion.modes is None
        if term.kind is background or is_free_mode:
            other = scored.stage.fitter.fit(fit.expansion.with_terms(t for t in fit.expansion.terms if t is not term))
            if scored.evidence(other, fit) > 0 or other.rss < _IDLE_TERM * fit.rss:
                fit = other
    return fit


def as_pulses(scored: ScoredFit) -> Fit:
    """With profiles cut down to their pulses. Long tails follow the noise, and trade trends with each other."""
    fit = scored.fit
    terms = list(fit.expansion.terms)
    for wave in travelling(scored, fit.expansion):
        j, coefficients = wave.index[0], fit.expansion.coefficients[wave.index[0]]
        if len(wave.index) > 1 or coefficients.knots is None or coefficients.values.shape[1] > 1:
            continue
        if (support := pulse_of(coefficients.spline())) is not None:
            knots, smoothing = coefficients.knots, terms[j].smoothing
            share = (support[1] - support[0]) / (knots.high - knots.low)
            intervals = max(math.ceil(share * knots.intervals), FEWEST_INTERVALS)
            smoothing = smoothing._replace(intervals=intervals, freedom=min(smoothing.freedom, intervals + 3))
            terms[j] = replace(terms[j], profile=Learned(smoothing, None, support))
    if terms == list(fit.expansion.terms):
        return fit
    other = _refitted(scored, fit.expansion.with_terms(terms))
    return other if scored.evidence(other, fit) > 0 else fit


def _refitted(scored: ScoredFit, expansion: Expansion) -> Fit:
    fit = scored.stage.fitter.fit(expansion)
    if scored.stage.fitter.unexplained(fit) > _INDISPENSABLE * scored.unexplained + _INDISPENSABLE_SHARE:
        return fit
    return scored.descended(fit, _REFIT_STEPS)


def straightened(scored: ScoredFit) -> Fit:
    """Less the widths and paths for which the other parts can make up."""
    fit = scored.fit
    names: tuple[CurveName, ...] = ("width", "path")
    for number in range(len(waves_of(fit.expansion))):
        for name in names:
            wave = waves_of(fit.expansion)[number]
            is_needed = getattr(wave.kind.motion, name) or (name == "path" and wave.argument.width is not None)
            if getattr(wave.argument, name) is None or is_needed:
                continue
            change = Change(number, name, wave.index[0], 0, outline(scored.stage, fit, wave).line_energies)
            other = _refitted(scored, changed(scored, fit.expansion, change))
            if scored.evidence(other, fit) > 0 or other.rss < _IDLE_CURVE * fit.rss:
                fit = other
    return fit


def _significance(scored: ScoredFit, simpler: Fit, charge: float, mirrored_only: bool) -> float:
    """What the fit gains over a simpler one, in units of the noise in that direction, over the charge for it."""
    if simpler.system is None:
        return np.inf
    filled = scored.stage.lines.filled
    rest = scored.weighted_table(scored.stage.survey.residual(simpler.expansion))
    gain = float(np.square(rest).sum() - np.square(scored.weighted).sum())
    variance = variance_along(rest - scored.weighted, scored.weighted, filled, mirrored_only)
    variance *= burstiness(scored.weighted, filled) ** 0.5 / (1 - scored.absorbed(scored.fit.expansion)) ** 2
    return gain / (variance + TINY) / max(charge, 1.0)


def _confirmation(scored: ScoredFit, wave: Wave) -> float:
    """The share of the wave's motion that nearby lines of the data show too.

    A ridge through blobs that happen to lie in a row fits them, but each blob leans neither way.
    """
    lines, own = scored.stage.lines, table_of(scored, wave)
    own = (own - np.median(own, axis=-1, keepdims=True)) * lines.filled
    coarse = Table.of(lines, own)
    blur = (_ENVELOPE_BLUR * len(lines.places), 2 * coarse.length * coarse.step / lines.step)
    envelope = np.sqrt(gaussian_filter(np.square(own).sum(axis=0), blur, mode="nearest"))
    envelope = np.minimum(envelope / (_WITHIN_THE_WAVE * envelope.max() + TINY), 1)
    table = Table(own * envelope, lines.filled.astype(float), lines.places, lines.z, 1.0, bool(lines.period))
    claimed, seen = Scan(table), Scan(replace(table, values=(own + scored.weighted) * envelope))
    shifts = wave.places(lines.places) / lines.step
    apart, asymmetry, clearest = 1, 0.0, 1
    while apart <= max(len(shifts) // 2, 1) and asymmetry < _VISIBLE * table.energy:
        asymmetry, clearest = max((asymmetry, clearest), (claimed.asymmetry(shifts, apart), apart))
        apart *= 2
    if asymmetry <= _INVISIBLE * table.energy:
        return 1.0
    return seen.asymmetry(shifts, clearest) / asymmetry


def _leads_its_direction(scored: ScoredFit, wave: Wave) -> bool:
    """Whether no stronger wave runs the same way. If one does, the noise on that side holds its leftovers."""
    own = outline(scored.stage, scored.fit, wave)
    others = [outline(scored.stage, scored.fit, other) for other in travelling(scored, scored.fit.expansion)]
    return not any(other.slope * own.slope > 0 and other.energy > own.energy for other in others)


def _stands_out(scored: ScoredFit, wave: Wave) -> float:
    """Its significance beside the stronger waves alone. Weaker false ones would have thinned out the noise."""
    stage, expansion = scored.stage, scored.fit.expansion
    energies = {own.argument: outline(stage, scored.fit, own).energy for own in travelling(scored, expansion)}
    weaker = [argument for argument, energy in energies.items() if energy < energies[wave.argument]]
    terms = [term for term in expansion.terms if term.argument not in weaker]
    own = stage.scored(stage.fitter.fit(expansion.with_terms(terms))) if weaker else scored
    without = stage.fitter.fit(expansion.with_terms(term for term in terms if term.argument is not wave.argument))
    if own.fit.system is None or without.system is None:
        return np.inf
    threshold = own.threshold(own.fit.expansion, without.expansion)
    if _leads_its_direction(scored, wave):
        return _significance(own, without, threshold, mirrored_only=True)
    return _significance(own, without, _FOLLOWER * threshold, mirrored_only=False)


def _at_rest(scored: ScoredFit, wave: Wave) -> Expansion:
    """With the wave as a part of the background, in its mean place."""
    stage, background = scored.stage, scored.stage.problem.background
    assert background is not None
    energies = outline(stage, scored.fit, wave).line_energies + TINY
    numbers = np.zeros(3)
    numbers[1 - wave.along] = wave.steepness
    numbers[2] = -wave.steepness * np.average(wave.places(stage.lines.places), weights=energies)
    plane = replace(wave.argument.plane, low=numbers, high=numbers)
    expansion = wave.with_argument(replace(wave.argument, plane=plane, path=None, width=None), {plane: numbers})
    return _as_background(expansion, wave, background)


def _as_background(expansion: Expansion, wave: Wave, background: Ridge) -> Expansion:
    terms = (replace(term, kind=background) if j in wave.index else term for j, term in enumerate(expansion.terms))
    return replace(expansion, terms=tuple(terms))


def _decides_the_main_speed(scored: ScoredFit, wave: Wave, without: Fit) -> bool:
    """Whether a faint wave is a correction of the strongest, whose speed the two then share out at will."""
    leader, fitter = strongest(scored), scored.stage.fitter
    is_faint = fitter.unexplained(without) < min(scored.unexplained + _FAINT, _UNMISTAKABLE * scored.unexplained)
    if wave.argument is leader.argument or not is_faint:
        return False
    alone = strongest(scored.stage.scored(without))
    return speed_ratio(outline(scored.stage, scored.fit, leader), outline(scored.stage, without, alone)) > SAME_SPEED


def _certainties(scored: ScoredFit, wave: Wave) -> list[tuple[float, Expansion]]:
    """For each doubt about a wave, a figure that is below 1 if it is justified, and the expansion that then follows."""
    without = _refitted(scored, wave.without())
    if without.system is None:
        return []
    is_there = np.inf if scored.noise(without) > _DECISIVE * scored.noise(scored.fit) else _stands_out(scored, wave)
    gain = 1 - scored.fit.rss / (without.rss + TINY)
    matters = gain / least_for_a_wave(scored.stage.fitter.unexplained(without))
    if _decides_the_main_speed(scored, wave, without):
        matters = 0.0
    if not wave.kind.motion.is_wave:
        return [(min(is_there, matters), without.expansion)]
    if is_there < 1 and scored.is_validated(mode_stack(scored.stage.scored(without), wave).gain):
        is_there = 1.0
    if is_there < 1 and wave.argument is strongest(scored).argument:
        is_there = max(is_there, lean(scored, wave) / CLEAR_LEAN)
    is_confirmed = _confirmation(scored, wave) / _CONFIRMED
    at_rest = _refitted(scored, _at_rest(scored, wave))
    moves = _significance(scored, at_rest, SEARCH_CHARGE, False)
    if (carries := transport(scored, wave) / _FADING_ONLY) < 1:
        moves = min(moves, max(carries, lean(scored, wave, alone=True) / CLEAR_LEAN))
    return [(min(is_there, matters, is_confirmed), without.expansion), (moves, at_rest.expansion)]


def _nothing_travels(scored: ScoredFit, waves: list[Wave]) -> bool:
    """Whether these waves, which are all, may be blobs or smooth noise."""
    energies = [outline(scored.stage, scored.fit, wave).energy + TINY for wave in waves]
    leader = strongest(scored)
    if lean(scored, leader) > CLEAR_LEAN:
        return False
    if saturation(scored) > _SATURATED and not scored.unexplained < _EXACT:
        return True
    if advantage(scored) > _ADVANTAGE:
        return False
    if turns(leader.places(scored.stage.lines.places), outline(scored.stage, scored.fit, leader).line_energies):
        return True
    if np.average([transport(scored, wave) for wave in waves], weights=energies) < _MOSTLY_FADING:
        return True
    needed = min(1 + _FEW_SAMPLES / scored.samples, _AMONG_FEW_SAMPLES)
    return all(_stands_out(scored, wave) < needed for wave in waves)


def without_false_wave(scored: ScoredFit, waves: list[Wave]) -> Expansion | None:
    """The expansion without the least certain of these waves if any is in doubt, or without all of them."""
    expansion = scored.fit.expansion
    are_all = len(waves) == len(travelling(scored, expansion))
    if waves and are_all and waves[0].kind.motion.is_wave and _nothing_travels(scored, waves):
        return expansion.with_terms(term for term in expansion.terms if term.kind is not waves[0].kind)
    doubts = [doubt for wave in waves for doubt in _certainties(scored, wave) if doubt[0] < 1]
    return min(doubts, key=lambda doubt: doubt[0])[1] if doubts else None


def _only_spreads_or_rests(scored: ScoredFit, wave: Wave) -> bool:
    track = Track(wave, scored.stage.survey.problem.rows, scored.stage.lines)
    present = track.weights >= PRESENT**2 * track.weights.max()
    distance = np.ptp(np.cumsum(np.append(0, track.advances[present])))
    lengths = track.sizes[1][1:][present]
    widening = 0.0 if wave.argument.width is None else np.ptp(lengths)
    only_spreads = np.ptp(track.peaks[1:][present]) < _SPREADING * widening
    # No two lines see the same part of it: that is an offset for each.
    never_arrives = np.median(np.abs(track.advances)) > np.ptp(track.lines.z) and not track.lines.period
    return bool(distance < _RESTING * np.median(lengths) or only_spreads or never_arrives)


def with_resting_waves_as_background(scored: ScoredFit, waves: list[Wave]) -> Expansion:
    expansion, background = scored.fit.expansion, scored.stage.problem.background
    for wave in waves:
        if background is not None and wave.kind.motion.is_wave and _only_spreads_or_rests(scored, wave):
            expansion = _as_background(expansion, wave, background)
    return expansion
