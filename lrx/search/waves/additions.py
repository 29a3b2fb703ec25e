"""Further terms, started from a stack of the residual: a wave, a mode, or an offset for each line."""

import math
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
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
from lrx.search.waves.stage import Judge

# No profile is charged less.
_LEAST_CHARGE = 12
_HARDLY_ANY_PENALTY = 1e-8  # it only joins the offsets of sensors smoothly
# A start's curves need not be finer than those that miss this share of the stack's gain.
_CLOSE_ENOUGH = 0.03


def mode_stack(judge: Judge, wave: Wave) -> Stack:
    """Of the residual along a wave's path."""
    table = judge.table
    shifts = (wave.places(table.places) - table.z[0]) / table.step
    stretches = None if wave.argument.width is None else np.abs(wave.widths(table.places))
    return stacked(table, shifts, stretches)


def still_stack(judge: Judge) -> Stack:
    """Each sensor may have a gain of its own."""
    shifts = np.zeros(len(judge.table.places))
    options = stacked(judge.table, shifts, blurred=False), steady_stack(judge.table, shifts)
    return max(options, key=lambda stack: merit(judge, stack))


def _path_intervals(judge: Judge, stack: Stack) -> tuple[int, float]:
    """A path that misses the stack's by a correlation length loses most of its gain."""
    table, weights = judge.table, stack.energies * np.square(stack.amplitudes) + 1e-300
    misfits = misfits_of(table.places, stack.shifts / table.length, weights / weights.sum(), 1, _CLOSE_ENOUGH / 2)
    most = max(len(table.places) / LINES_AN_INTERVAL, 1)
    gains = {intervals: stack.gain / (1 + 2 * misfit) for intervals, misfit in misfits.items() if intervals <= most}
    return worthwhile(judge, gains)


def _amplitude_intervals(judge: Judge, stack: Stack) -> tuple[int, float]:
    amplitudes, weights = stack.amplitudes / np.sqrt(judge.stage.weights), stack.energies * judge.stage.weights
    misfits = misfits_of(
        judge.table.places, amplitudes, weights / (weights @ np.square(amplitudes) + 1e-300), 0, _CLOSE_ENOUGH
    )
    return worthwhile(judge, {intervals: stack.gain * (1 - misfit) for intervals, misfit in misfits.items()})


def merit(judge: Judge, stack: Stack) -> float:
    """What a wave along the stack promises by the criterion, with the curves that it deserves."""
    (_, of_path), (_, of_amplitude) = _path_intervals(judge, stack), _amplitude_intervals(judge, stack)
    _, of_all = worthwhile(judge, {0: stack.gain})
    return of_path + of_amplitude - of_all


def may_pay(judge: Judge, stack: Stack) -> bool:
    """Whether a term from the stack is worth fitting."""
    return merit(judge, stack) > _LEAST_CHARGE


def with_wave(judge: Judge, kind: Ridge, stack: Stack) -> Expansion:
    """The fit's expansion and a wave along the stack's path, with xi = 0 where its profile is largest."""
    table, along = judge.table, judge.stage.along
    assert kind.motion is not None
    weights = stack.energies * np.square(stack.amplitudes)
    line = int(weights.argmax())
    peak = np.square(stack.profile[:, stack.bins[line]]).sum(axis=0).argmax()
    path = table.z[peak] + table.step * (stack.shifts - stack.shifts[line])
    numbers = np.zeros(3)
    steepness = kind.start[1 - along] or 1.0
    numbers[1 - along], numbers[2] = steepness, -steepness * table.z[peak]
    numbers = np.clip(numbers, kind.low, kind.high)
    plane = plane_of(judge, kind, numbers, is_straight=True)
    term = Term(Argument(plane, along=along), Learned(UNCHOSEN, kind.period), kind.amplitude, kind=kind)
    unknowns = judge.stage.problem.completed(Expansion()).numbers
    expansion = Expansion(
        (*judge.fit.expansion.terms, term), {**unknowns, **judge.fit.expansion.numbers, plane: numbers}
    )
    if kind is not judge.stage.problem.background:
        intervals, _ = _path_intervals(judge, stack)
        intervals = {True: max(intervals, 1), False: 0, None: intervals}[kind.motion.path]
        expansion = with_path(judge, waves_of(expansion)[-1], steepness * path, weights, intervals)
    expansion = _started(judge, expansion, stack)
    if kind.profile is not None:
        expansion = with_given_profile(judge, expansion)
    if kind.motion.width:
        number = len(waves_of(expansion)) - 1
        expansion = changed(judge, expansion, Change(number, "width", len(expansion.terms) - 1, 1, weights))
    return expansion


def with_mode(judge: Judge, wave: Wave, stack: Stack) -> Expansion:
    term = replace(wave.terms[0], amplitude=None)
    return _started(judge, wave.expansion.with_terms([*wave.expansion.terms, term]), stack)


def with_offsets(judge: Judge) -> Expansion:
    """A profile of s alone."""
    stage, fit = judge.stage, judge.fit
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


def _started(judge: Judge, expansion: Expansion, stack: Stack) -> Expansion:
    """Give the last term the stack's amplitudes, and the knots that the residual shows it to need."""
    stage, table, term = judge.stage, judge.table, expansion.terms[-1]
    argument = term.argument
    assert argument is not None
    amplitudes = stack.amplitudes / np.sqrt(stage.weights)
    weights = stack.energies * stage.weights
    size = np.sqrt(weights @ np.square(amplitudes) / (weights.sum() + 1e-300))
    intervals, _ = _amplitude_intervals(judge, stack)
    numbers: dict[Part, Floats] = {}
    demanded = term.kind.motion.amplitude
    if size > 0 and (demanded or (intervals and demanded is None)):
        curve, numbers[curve] = curve_through(judge, "amplitude", amplitudes / size, weights, max(intervals, 1))
        term = replace(term, amplitude=curve)
    expansion = expansion.with_terms([*expansion.terms[:-1], term], numbers)
    rows = stage.problem.rows
    xi = rows.apply(expansion.bound(argument.node))
    factors = stage.objective.roots
    if term.amplitude is not None:
        factors = factors * rows.apply(expansion.bound(term.amplitude.node))
    cell = stage.cell(expansion, term)
    spacing = cell * max(table.length * table.step / stage.lines.step / 2, 1.0)
    residual = judge.fit.residual
    scatter = Scatter(xi[None], factors, residual)
    profile = chosen_profile(
        scatter, np.square(residual).sum(axis=0), term.kind.period, spacing, cell, len(table.places)
    )
    term = replace(term, profile=judge.restrained(term, profile, scatter, judge.fit))
    return expansion.with_terms([*expansion.terms[:-1], term])
