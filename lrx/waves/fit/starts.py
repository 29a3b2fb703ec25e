"""Further terms of a fit, each started from the residual: a wave, a mode, or an offset for each line."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Part
from lrx.expansion.terms import Argument, Expansion, Learned, Smoothing, Term
from lrx.expansion.waves import Wave, waves_of
from lrx.kernels.smoother import Scatter
from lrx.problem.ridges import Ridge
from lrx.waves.fit.curves import UNCHOSEN, Change, changed, curve_through, fewest_intervals, plane_of, with_path
from lrx.waves.fit.given import with_given_profile
from lrx.waves.fit.profiles import chosen_profile
from lrx.waves.fit.survey import WaveFit
from lrx.waves.follow import offsets_to_match

# A start's curves may lose this share of what its mode gains. The descent and the later moves do the rest.
_CLOSE_ENOUGH = 0.02


class Mode(NamedTuple):
    """One shape along a path, with an amplitude on each line, as a residual holds it.

    Attributes:
        path: The z of the shape's peak on each line.
        amplitudes: On each line.
        energies: Of the shape on each line, at amplitude 1.
        gain: The share of the residual's energy that the other lines predict of each line.
        rest: The residual without it.
    """

    path: Floats
    amplitudes: Floats
    energies: Floats
    gain: float
    rest: Floats


def mode_along(model: WaveFit, path: Floats, widths: Floats | None = None, residual: Floats | None = None) -> Mode:
    """The strongest mode of the residual along a path, which gives a z for each line. `widths` stretch the lines."""
    survey, line, length = model.survey, model.survey.line, model.gather.length
    values = model.residual if residual is None else residual
    stretches = np.ones(len(path)) if widths is None else widths / np.median(widths)
    cell = survey.data.step * max(length / 4, 1)
    xi = (survey.problem.rows.points[:, 1 - survey.along] - path[line]) / stretches[line]
    if period := survey.layout.period:
        xi %= period
    reach = 2 * len(xi) * cell
    bins = np.rint(np.clip(xi - np.median(xi), -reach, reach) / cell).astype(np.int64)
    bins -= bins.min()
    roots, count = survey.objective.roots, len(path)

    def by_line(products: Floats) -> Floats:
        return np.bincount(line, products.sum(axis=0), count).astype(float)

    def smoothed(sums: Floats) -> Floats:
        return gaussian_filter1d(sums, count / 64, mode="nearest") if count > 32 else sums

    def alternated(amplitudes: Floats) -> Mode:
        for _ in range(3):
            factors = roots * amplitudes[line]
            sums = np.array([np.bincount(bins, factors * field) for field in values])
            masses = np.bincount(bins, np.square(factors))
            masses += 1e-3 * np.square(factors).max() + TINY  # a bin that hardly any line reaches is drawn to zero
            shape = (sums / masses)[:, bins] * roots
            energies = by_line(np.square(shape))
            matches = by_line(shape * values)
            amplitudes = smoothed(matches) / (smoothed(energies) + 1e-3 * energies.max() + TINY)
        # Each row's own part in its bin is left out, and the rest scaled as if lines without noise all agreed.
        own = np.bincount(bins, np.square(factors * values).sum(axis=0)) * max(cell / survey.data.step, 1)
        gain = ((np.square(sums).sum(axis=0) - own) / masses).sum() / model.rss
        peak = xi[np.square(shape * amplitudes[line]).sum(axis=0).argmax()]
        return Mode(path + peak * stretches, amplitudes, energies, float(gain), values - shape * amplitudes[line])

    strongest = smoothed(by_line(np.square(values))).argmax()
    near_the_strongest = np.exp(-np.square((np.arange(count) - strongest) / max(count / 32, 0.5)))
    return max(alternated(np.ones(count)), alternated(near_the_strongest), key=lambda mode: mode.gain)


def realigned(model: WaveFit, mode: Mode) -> Mode:
    """With each line moved to where it matches the mode's shape best, for as long as that gains."""
    data = model.gather
    for _ in range(3):
        shape = model.survey.gather(model.residual - mode.rest)
        other = mode_along(model, mode.path + data.step * offsets_to_match(data, shape))
        if not other.gain > 1.02 * mode.gain:
            return max(mode, other, key=lambda own: own.gain)
        mode = other
    return mode


def further_mode(model: WaveFit, wave: Wave) -> Mode:
    places = model.survey.places
    return mode_along(model, wave.places(places), np.abs(wave.widths(places)))


def with_wave(model: WaveFit, kind: Ridge, mode: Mode) -> Expansion:
    """The model's expansion and a wave of that kind on the mode's path, with xi = 0 at its peak."""
    survey, along = model.survey, model.survey.along
    assert kind.motion is not None
    weights = mode.energies * np.square(mode.amplitudes) + TINY
    numbers = np.zeros(3)
    steepness = kind.start[1 - along] or 1.0
    numbers[1 - along], numbers[2] = steepness, -steepness * mode.path[weights.argmax()]
    numbers = np.clip(numbers, kind.low, kind.high)
    plane = plane_of(model, kind, numbers, is_straight=True)
    term = Term(Argument(plane, along=along), Learned(UNCHOSEN, kind.period), kind.amplitude, kind=kind)
    unknowns = survey.problem.completed(Expansion()).numbers
    expansion = Expansion((*model.expansion.terms, term), {**unknowns, **model.expansion.numbers, plane: numbers})
    if kind is not survey.whole.background:
        # A path that misses the mode's by a correlation length loses all of its gain.
        in_lengths = mode.path / (survey.data.step * model.gather.length)
        intervals = fewest_intervals(survey.places, in_lengths, weights / weights.sum(), "path", _CLOSE_ENOUGH)
        intervals = {True: max(intervals, 1), False: 0, None: intervals}[kind.motion.path]
        expansion = with_path(model, waves_of(expansion)[-1], steepness * mode.path, weights, intervals)
    expansion = _started(model, expansion, mode)
    if kind.profile is not None:
        expansion = with_given_profile(model, expansion)
    if kind.motion.width:
        number = len(waves_of(expansion)) - 1
        expansion = changed(model, expansion, Change(number, "width", len(expansion.terms) - 1, 1, weights))
    return expansion


def with_mode(model: WaveFit, wave: Wave, mode: Mode) -> Expansion:
    term = replace(wave.terms[0], amplitude=None)
    return _started(model, wave.expansion.with_terms([*wave.expansion.terms, term]), mode)


def with_offsets(model: WaveFit) -> Expansion:
    """A profile of s alone. A few sensors each get an offset of their own, and many lines a smooth one."""
    survey, fit = model.survey, model.fit
    background, places = survey.whole.background, survey.places
    assert background is not None
    numbers = np.zeros(3)
    numbers[survey.along] = 1.0
    plane = survey.whole.term(background, UNCHOSEN).plane.holding(np.ones(3, dtype=bool), numbers)
    spacing = max(np.diff(places).min(), np.ptp(places) / (4 * len(places)))
    profile = Learned(Smoothing(math.ceil(np.ptp(places) / spacing), 1e-8, len(places)))
    if survey.has_snapshots:
        scatter = Scatter(
            survey.fitter.problem.rows.points[None, :, survey.along], survey.fitter.objective.roots, fit.residual
        )
        profile = chosen_profile(
            scatter, np.square(fit.residual).sum(axis=0), None, spacing, spacing, survey.data.cells
        )
    return model.expansion.plus(Expansion((Term(Argument(plane), profile, kind=background),), {plane: numbers}))


def _started(model: WaveFit, expansion: Expansion, mode: Mode) -> Expansion:
    """Give the last term the mode's amplitudes, and the knots that the residual shows it to need."""
    survey, term = model.survey, expansion.terms[-1]
    argument, demanded = term.argument, term.kind.motion.amplitude
    assert argument is not None
    weights = mode.energies / (mode.energies.sum() + TINY)
    size = np.sqrt(weights @ np.square(mode.amplitudes))
    numbers: dict[Part, Floats] = {}
    if size > 0 and demanded is not False:
        noise = len(weights) / model.samples / max(mode.gain, 1 / model.samples)
        intervals = fewest_intervals(
            survey.places, mode.amplitudes / size, weights, "amplitude", _CLOSE_ENOUGH + min(noise, 0.1)
        )
        if demanded or intervals:
            curve, numbers[curve] = curve_through(
                model, "amplitude", mode.amplitudes / size, weights, max(intervals, 1)
            )
            term = replace(term, amplitude=curve)
    expansion = expansion.with_terms([*expansion.terms[:-1], term], numbers)
    rows, factors = survey.fitter.problem.rows, survey.fitter.objective.roots
    if term.amplitude is not None:
        factors = factors * rows.apply(expansion.bound(term.amplitude.node))
    cell, residual = survey.cell(expansion, term), model.fit.residual
    scatter = Scatter(rows.apply(expansion.bound(argument.node))[None], factors, residual)
    spacing = cell * max(min(model.gather.length / 2, 2 * model.gather.detail), 1.0)
    profile = chosen_profile(
        scatter, np.square(residual).sum(axis=0), term.kind.period, spacing, cell, len(survey.places)
    )
    term = replace(term, profile=model.restrained(term, profile, scatter, model.fit))
    return expansion.with_terms([*expansion.terms[:-1], term])
