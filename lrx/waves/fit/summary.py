"""The table's entry for a wave as the fit has it. It is reported where the fit explains the record down to noise."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.interpolate import make_interp_spline

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Curve
from lrx.expansion.spline import Spline
from lrx.expansion.waves import Wave
from lrx.result import WaveSummary, WaveTrack
from lrx.waves.fit.curves import path_misses
from lrx.waves.fit.survey import WaveFit
from lrx.waves.fit.track import Track
from lrx.waves.measure import PARTS
from lrx.waves.speeds import PRESENT, WEIGHTING, time_span


class FittedWaves:
    """The waves of a fit, each followed from line to line."""

    def __init__(self, model: WaveFit) -> None:
        self.model, self.survey, self.rows = model, model.survey, model.survey.problem.rows
        self.tracks = [Track(wave, self.rows, self.survey.data) for wave in model.waves]

    @cached_property
    def _terms(self) -> list[Floats]:
        return self.survey.objective.terms_at_rows(self.model.expansion)

    def _about_its_mean(self, waves: list[Wave]) -> Floats:
        """The sum of the waves at the surveyed rows, about its mean at each place, weighted and scaled as the
        residual is.
        """
        values = sum((self._terms[j] for wave in waves for j in wave.index), np.zeros_like(self.rows.targets))
        sensor, weights = self.survey.layout.sensor, self.rows.weights
        means = np.array(
            [np.bincount(sensor, weights * field) / (np.bincount(sensor, weights) + TINY) for field in values]
        )
        values = values - means[:, sensor]  # a wave's level may hold a part of the background
        return values * (self.rows.roots / self.survey.objective.scale)

    def summary(self, track: Track) -> WaveSummary:
        own, layout = self._about_its_mean([track.wave]), self.survey.layout
        moving = self._about_its_mean(self.model.waves) + self.model.residual
        low, high = track.slope_range
        if not track.is_along_time and low * high <= 0:  # through infinity: keep the side that the mean is on
            same_side = track.local_slopes[track.local_slopes * track.slope > 0]
            low, high = min([track.slope, *same_side]), max([track.slope, *same_side])
        slowest, fastest = sorted(track.as_speed(np.array([low, high])).tolist())
        return WaveSummary(
            speed=track.speed,
            speed_error=self._error(track),
            speed_range=(slowest, fastest),
            share=float(np.clip(np.vdot(own, moving) / (np.vdot(moving, moving) + TINY), 0, 1)),
            modes=len(track.wave.index),
            evidence=math.sqrt(min(np.vdot(own, own) / self.model.rss, 1e12) * self.model.samples),
            moves="envelope" if track.is_packet else "crests",
            time_span=time_span(layout.times, np.bincount(layout.time, np.square(own).sum(axis=0)).astype(float)),
            track=self.columns(track),
        )

    def _error(self, track: Track) -> float | None:
        """From how far each line's own timing misses the path: line by line, and in groups of neighbouring lines."""
        if self.rows.operator:
            return None
        places, path = self.survey.places, track.wave.argument.path
        misses, information = path_misses(self.model, track.wave)
        if isinstance(path, Curve):
            columns = np.array([Spline.on(path.knots, unit)(places) for unit in np.eye(path.knots.size)]).T
        else:
            columns = np.vander((places - places.mean()) / np.ptp(places), 2)
        # The mean slope is the sum of these factors times the path's z on the tracked lines.
        factors = np.zeros(len(places))
        factors[np.searchsorted(places, track.s)] = -np.diff(track.weights, prepend=0, append=0)
        factors /= track.weights @ np.diff(track.s) * track.wave.steepness
        weighted = columns * information[:, None]
        influence = weighted @ np.linalg.lstsq(columns.T @ weighted, columns.T @ factors, rcond=1e-10)[0]
        noise = self.model.fit.rss / self.model.fit.residual.size
        group = np.arange(len(places)) * min(PARTS, len(places)) // len(places)
        by_group = np.bincount(group, influence * misses)
        variance = max(noise * np.square(influence) @ (1 / (information + TINY)), by_group @ by_group)
        # Where the shape changes, motion is told from that change only so well.
        error = math.hypot(math.sqrt(variance), WEIGHTING * track.slope_deviation, track.drift_deviation / 2)
        error *= 1 if track.is_along_time else track.speed**2
        return error if math.isfinite(error) else None

    def columns(self, track: Track) -> WaveTrack:
        """For the lines on which the wave is present and its centre lies in the record."""
        along, period = track.wave.along, self.survey.layout.period
        low, high = self.rows.box[:, 1 - along]
        places = low + (track.places - low) % period if period else track.places
        is_present = track.energies >= PRESENT**4 * track.energies.max()
        shown = is_present & (low <= places) & (places <= high + self.survey.data.step)
        shown = shown if shown.sum() > 1 else is_present
        speeds = track.as_speed(_on_the_lines(track.s, track.local_slopes))
        heights, lengths = track.sizes
        coordinates = [track.s, places] if along == 0 else [places, track.s]
        return WaveTrack(
            centre=[own[shown].tolist() for own in coordinates],
            speed=np.nan_to_num(speeds[shown]).tolist(),
            amplitude=(heights[shown] * track.scale * self.rows.scales[track.field]).tolist(),
            width=lengths[shown].tolist(),
        )

    def have_cancelled(self) -> bool:
        """Whether two of the waves are larger than their sum."""
        pairs = combinations([self._about_its_mean([wave]) for wave in self.model.waves], 2)
        return any(
            np.square(one + other).sum() < (np.square(one).sum() + np.square(other).sum()) / 2 for one, other in pairs
        )


def _on_the_lines(s: Floats, between: Floats) -> Floats:
    """From values halfway between the lines, continued straight to the first and the last."""
    if len(between) == 1:
        return np.repeat(between, 2)
    values: Floats = make_interp_spline((s[1:] + s[:-1]) / 2, between, k=1)(s)
    return values
