"""Further terms, started from a stack of the residual: a wave, a mode, or an offset for each line."""

import math
from dataclasses import replace

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Part
from lrx.expansion.terms import Argument, Expansion, Learned, Smoothing, Term
from lrx.expansion.waves import Wave, waves_of
from lrx.kernels.smoother import Scatter
from lrx.problem.ridges import Ridge
from lrx.search.waves.curves import (
    LINES_AN_INTERVAL,
    UNCHOSEN,
    Change,
    changed,
    curve_through,
    misfits_of,
    plane_of,
    with_path,
    worthwhile,
)
from lrx.search.waves.given import with_given_profile
from lrx.search.waves.profiles import chosen_profile
from lrx.search.waves.stack import Stack, stacked, steady_stack
from lrx.search.waves.stage import ScoredFit

# No profile is charged less.
_LEAST_CHARGE = 12
_HARDLY_ANY_PENALTY = 1e-8  # it only joins the offsets of sensors smoothly
# A start's curves need not be finer than those that miss this share of the stack's gain.
_CLOSE_ENOUGH = 0.03


def mode_stack(scored: ScoredFit, wave: Wave) -> Stack:
    """Of the residual along a wave's path."""
    table = scored.table
    shifts = (wave.places(table.places) - table.z[0]) / table.step
    stretches = None if wave.argument.width is None else np.abs(wave.widths(table.places))
    return stacked(table, shifts, stretches)


def still_stack(scored: ScoredFit) -> Stack:
    """Each sensor may have a gain of its own."""
    shifts = np.zeros(len(scored.table.places))
    options = stacked(scored.table, shifts, blurred=False), steady_stack(scored.table, shifts)
    return max(options, key=lambda stack: merit(scored, stack))


def _path_intervals(scored: ScoredFit, stack: Stack) -> tuple[int, float]:
    """A path that misses the stack's by a correlation length loses most of its gain."""
    table, weights = scored.table, stack.energies * np.square(stack.amplitudes) + TINY
    misfits = misfits_of(table.places, stack.shifts / table.length, weights / weights.sum(), 1, _CLOSE_ENOUGH / 2)
    most = max(len(table.places) / LINES_AN_INTERVAL, 1)
    gains = {intervals: stack.gain / (1 + 2 * misfit) for intervals, misfit in misfits.items() if intervals <= most}
    return worthwhile(scored, gains)


def _amplitude_intervals(scored: ScoredFit, stack: Stack) -> tuple[int, float]:
    amplitudes, weights = stack.amplitudes / np.sqrt(scored.stage.weights), stack.energies * scored.stage.weights
    misfits = misfits_of(
        scored.table.places, amplitudes, weights / (weights @ np.square(amplitudes) + TINY), 0, _CLOSE_ENOUGH
    )
    return worthwhile(scored, {intervals: stack.gain * (1 - misfit) for intervals, misfit in misfits.items()})


def merit(scored: ScoredFit, stack: Stack) -> float:
    """What a wave along the stack promises by the criterion, with the curves that it deserves."""
    (_, of_path), (_, of_amplitude) = _path_intervals(scored, stack), _amplitude_intervals(scored, stack)
    _, of_all = worthwhile(scored, {0: stack.gain})
    return of_path + of_amplitude - of_all


def may_pay(scored: ScoredFit, stack: Stack) -> bool:
    """Whether a term from the stack is worth fitting."""
    return merit(scored, stack) > _LEAST_CHARGE


def with_wave(scored: ScoredFit, kind: Ridge, stack: Stack) -> Expansion:
    """The fit's expansion and a wave along the stack's path, with xi = 0 where its profile is largest."""
    table, along = scored.table, scored.stage.along
    assert kind.motion is not None
    weights = stack.energies * np.square(stack.amplitudes)
    line = int(weights.argmax())
    peak = np.square(stack.profile[:, stack.bins[line]]).sum(axis=0).argmax()
    path = table.z[peak] + table.step * (stack.shifts - stack.shifts[line])
    numbers = np.zeros(3)
    steepness = kind.start[1 - along] or 1.0
    numbers[1 - along], numbers[2] = steepness, -steepness * table.z[peak]
    numbers = np.clip(numbers, kind.low, kind.high)
    plane = plane_of(scored, kind, numbers, is_straight=True)
    term = Term(Argument(plane, along=along), Learned(UNCHOSEN, kind.period), kind.amplitude, kind=kind)
    unknowns = scored.stage.problem.completed(Expansion()).numbers
    expansion = Expansion(
        (*scored.fit.expansion.terms, term), {**unknowns, **scored.fit.expansion.numbers, plane: numbers}
    )
    if kind is not scored.stage.problem.background:
        intervals, _ = _path_intervals(scored, stack)
        intervals = {True: max(intervals, 1), False: 0, None: intervals}[kind.motion.path]
        expansion = with_path(scored, waves_of(expansion)[-1], steepness * path, weights, intervals)
    expansion = _started(scored, expansion, stack)
    if kind.profile is not None:
        expansion = with_given_profile(scored, expansion)
    if kind.motion.width:
        number = len(waves_of(expansion)) - 1
        expansion = changed(scored, expansion, Change(number, "width", len(expansion.terms) - 1, 1, weights))
    return expansion


def with_mode(scored: ScoredFit, wave: Wave, stack: Stack) -> Expansion:
    term = replace(wave.terms[0], amplitude=None)
    return _started(scored, wave.expansion.with_terms([*wave.expansion.terms, term]), stack)


def with_offsets(scored: ScoredFit) -> Expansion:
    """A profile of s alone."""
    stage, fit = scored.stage, scored.fit
    background, places = stage.problem.background, stage.lines.places
    assert background is not None
    numbers = np.zeros(3)
    numbers[stage.along] = 1.0
    plane = stage.survey.whole.term(background, UNCHOSEN).plane.holding(np.ones(3, dtype=bool), numbers)
    scatter = Scatter(stage.problem.rows.points[None, :, stage.along], stage.objective.roots, fit.residual)
    closest = float(np.diff(places).min())
    spacing = max(closest, np.ptp(places) / (4 * len(places)))
    if stage.has_few_lines:
        profile = Learned(Smoothing(math.ceil(np.ptp(places) / spacing), _HARDLY_ANY_PENALTY, len(places)))
    else:
        noise = np.square(fit.residual).sum(axis=0)
        profile = chosen_profile(scatter, noise, None, spacing, closest, stage.lines.cells)
    term = Term(Argument(plane), profile, kind=background)
    return fit.expansion.plus(Expansion((term,), {plane: numbers}))


def _started(scored: ScoredFit, expansion: Expansion, stack: Stack) -> Expansion:
    """Give the last term the stack's amplitudes, and the knots that the residual shows it to need."""
    stage, table, term = scored.stage, scored.table, expansion.terms[-1]
    argument = term.argument
    assert argument is not None
    amplitudes = stack.amplitudes / np.sqrt(stage.weights)
    weights = stack.energies * stage.weights
    size = np.sqrt(weights @ np.square(amplitudes) / (weights.sum() + TINY))
    intervals, _ = _amplitude_intervals(scored, stack)
    numbers: dict[Part, Floats] = {}
    demanded = term.kind.motion.amplitude
    if size > 0 and (demanded or (intervals and demanded is None)):
        curve, numbers[curve] = curve_through(scored, "amplitude", amplitudes / size, weights, max(intervals, 1))
        term = replace(term, amplitude=curve)
    expansion = expansion.with_terms([*expansion.terms[:-1], term], numbers)
    rows = stage.problem.rows
    xi = rows.apply(expansion.bound(argument.node))
    factors = stage.objective.roots
    if term.amplitude is not None:
        factors = factors * rows.apply(expansion.bound(term.amplitude.node))
    cell = stage.cell(expansion, term)
    spacing = cell * max(table.length * table.step / stage.lines.step / 2, 1.0)
    residual = scored.fit.residual
    scatter = Scatter(xi[None], factors, residual)
    profile = chosen_profile(
        scatter, np.square(residual).sum(axis=0), term.kind.period, spacing, cell, len(table.places)
    )
    term = replace(term, profile=scored.restrained(term, profile, scatter, scored.fit))
    return expansion.with_terms([*expansion.terms[:-1], term])
