"""Whether a fit explains a record down to noise, so that its waves can stand in for the measured ones."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from lrx.arrays import TINY, Floats
from lrx.expansion.waves import Wave, waves_of
from lrx.waves.fit.curves import LINES_A_NUMBER, intervals_of
from lrx.waves.fit.survey import WaveFit
from lrx.waves.fit.track import Track
from lrx.waves.record import Record
from lrx.waves.select import FAINTEST

# White noise is taken for all that is left if it is at most this share of the variance, and its neighbours correlate
# by less than the second.
MOST_NOISE, _WHITE = 0.2, 0.15


def noise_floors(record: Record) -> list[float]:
    """The share of the record's variance that looks like white noise in time, and in place, by its third
    differences.
    """
    floors = []
    for axis in (1, 2):
        if record.values.shape[axis] > 8:
            stride = max(record.values.shape[3 - axis] // 64, 1)
            values = record.values[:, :, ::stride] if axis == 1 else record.values[:, ::stride]
            # Their variance is 20 times that of the noise, and the median of a normal square is 0.455.
            noise = np.nanmedian(np.square(np.diff(values, 3, axis)), axis=(1, 2)) / (20 * 0.455)
            floors.append(np.nan_to_num(noise).sum() / (np.nanvar(values, axis=(1, 2)).sum() + TINY))
    return floors or [0.0]


def is_white(model: WaveFit) -> bool:
    """Whether the residual correlates neither from cell to cell nor from line to line."""
    values = model.gather.values * model.gather.known
    products = np.vdot(values[..., 1:], values[..., :-1]), np.vdot(values[:, 1:], values[:, :-1])
    return bool(max(products) < _WHITE * np.vdot(values, values))


def explains_down_to_noise(model: WaveFit) -> bool:
    return model.is_clean or (model.unexplained < MOST_NOISE and is_white(model))


def beats_shapes_at_rest(model: WaveFit) -> bool:
    """Whether it leaves less than as many shapes at rest would. Enough terms of any kind fit a smooth record."""
    data = model.survey.data
    energies = _energies(data.centred(data.values) * data.known)
    return bool(model.unexplained < energies[len(model.expansion.terms) :].sum() / (energies.sum() + TINY))


def _energies(table: Floats) -> Floats:
    """Of the singular vectors of a table of shape (fields, lines, cells), falling."""
    lines = np.concatenate(list(table), axis=1)
    return np.linalg.eigvalsh(lines @ lines.T)[::-1].clip(min=0)


def match_speeds(fitted: list[float], measured: list[float]) -> list[int | None]:
    """For each fitted speed, the index of the measured one that is the same wave's: the nearest, within a factor of
    two.
    """
    ratios = np.divide.outer(fitted, measured)
    distances = np.abs(np.log(np.where(ratios > 0, ratios, TINY)))
    matches: list[int | None] = [None] * len(fitted)
    for row, column in zip(*linear_sum_assignment(np.nan_to_num(distances, posinf=1e3)), strict=True):
        matches[row] = int(column) if distances[row, column] < np.log(2) else None
    return matches


def false_waves(model: WaveFit, waves: list[Wave], measured: list[float]) -> list[Wave]:
    """Those that do not travel, the weakest first."""
    tracks = [Track(wave, model.survey.problem.rows, model.survey.data) for wave in waves]
    matches = match_speeds([track.speed for track in tracks], measured)
    false = [
        track
        for track, match in zip(tracks, matches, strict=True)
        if match is None and not _travels(model, track, bool(measured))
    ]
    return [track.wave for track in sorted(false, key=lambda track: track.energies.sum())]


def _travels(model: WaveFit, track: Track, has_company: bool) -> bool:
    """A wave travels if shapes at rest, even two more than it has modes, cannot stand in for it.

    It also has to move by a part of its own length, and to lie on more lines than its path has numbers to spare.
    """
    survey, wave = model.survey, track.wave
    terms = survey.objective.terms_at_rows(model.expansion)
    own = sum(terms[j] for j in wave.index) * (survey.problem.rows.roots / survey.objective.scale)
    table = np.nan_to_num(survey.layout.table(own))
    table = table if survey.has_snapshots else table.mT
    energies = _energies(table - table.mean(axis=-1, keepdims=True)) * own.size / table.size
    # A sine wave is two shapes at rest, and so is hum. Beside a measured wave, it is taken for that wave's echo.
    spare_shapes = 0 if has_company and _is_one_tone(track) else 2
    beyond_rest = energies[min(len(wave.index) + spare_shapes, max(len(energies) // 2, 1)) :].sum()
    is_strong = energies.sum() > FAINTEST * survey.objective.variation
    # Beyond white noise a gain of ten standard errors will do. But several modes can fit a smooth record so closely
    # that what is left only looks white, and they have to gain as much as is left.
    has_noise = is_white(model) and (len(wave.index) == 1 or not model.is_clean)
    price = 100 / model.samples if has_noise else 1 if model.is_clean else 4
    is_needed = beyond_rest > model.rss * price
    is_needed &= len(model.expansion.terms) < 4 or beats_shapes_at_rest(model)
    present = track.energies >= track.energies.max() / 100
    moved = np.ptp(wave.places(track.s, track.middle)[present]) > survey.data.step * track.length / (
        8 if model.is_clean else 2
    )
    # An arrival time that falls and then rises with the place is that of two waves. In noise, so is a path that turns
    # round, and a change of shape can pass for motion.
    if not (survey.has_snapshots and model.is_clean):
        moved &= abs(track.weights @ track.advances) > 0.9 * (track.weights @ np.abs(track.advances))
        moved &= model.is_clean or abs(track.slope) > 2 * track.drift_deviation
    # A few lines can be joined by some path whatever they hold. Some of the gather's lines have to check it.
    bends = 0 if wave.argument.path is None else min(intervals_of(wave.argument.path) + 1, 4)
    is_checked = present.sum() >= min(LINES_A_NUMBER * (bends + 2) - 1, len(present)) > bends + 2
    is_checked &= len(survey.places) >= 2 * len(waves_of(model.expansion))
    return bool(is_strong and is_needed and moved and is_checked)


def _is_one_tone(track: Track) -> bool:
    """Whether one frequency of at least three periods, with its neighbours, holds nearly all of the wave."""
    power = np.square(np.abs(np.fft.rfft(track.values - track.values.mean(axis=-1, keepdims=True)))).sum(axis=(0, 1))
    peak = int(power.argmax())
    return peak >= 3 and bool(power[peak - 1 : peak + 2].sum() > 0.8 * power.sum())
