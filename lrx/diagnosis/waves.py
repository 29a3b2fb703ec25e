"""The table of waves: each one's speed with its error, its range, its share, and its track."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Curve, Part, spline_columns
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.design import Design
from lrx.problem.lines import Lines
from lrx.problem.objective import Fit, Objective
from lrx.problem.problem import Problem
from lrx.result import WaveSummary, WaveTrack
from lrx.search.waves.noise import variance_along
from lrx.search.waves.tracks import PRESENT, Track

# The influence of the samples on a speed comes from a step that changes the fit by this share of the target.
_PROBE = 1e-5
# The mean of a speed that varies depends on how the places are weighted, by about this share of its deviation.
_WEIGHTING = 0.1
_WEIGHTING_OF_MODES = 0.5  # where the shape changes, motion is told from that change only so well
_HARDLY_DAMPED = 1e-11


class Findings:
    """`problem` is the user's; `weighted` is the same with the weights under which the waves were fitted."""

    def __init__(self, problem: Problem, weighted: Problem, expansion: Expansion) -> None:
        self.problem, self.expansion = problem, expansion
        self.objective = Objective(weighted)
        every = waves_of(expansion)
        self.waves = [wave for wave in every if wave.kind is not problem.background]
        self.still = [wave for wave in every if wave.kind is problem.background]
        if every:
            self.lines = Lines(problem.rows, every[0].along, every[0].kind.period)
        self._tracks: dict[Wave, Track] = {}
        self.terms = self.objective.terms_at_rows(expansion)

    def track(self, wave: Wave) -> Track:
        if wave not in self._tracks:
            self._tracks[wave] = Track(wave, self.problem.rows, self.lines)
        return self._tracks[wave]

    def _about_its_mean(self, wave: Wave) -> Floats:
        """Weighted, in units of the target's variation."""
        rows, values = self.problem.rows, np.sum([self.terms[j] for j in wave.index], axis=0)
        values -= np.average(values, axis=1, weights=rows.weights)[:, None]
        return values * rows.roots / (self.problem.variation or 1.0)

    def variance_share(self, wave: Wave) -> float:
        """Of the target's whole variance."""
        return float(np.square(self._about_its_mean(wave)).sum())

    def cancellation(self) -> float:
        """The waves' energy over that of their sum."""
        values = np.array([self._about_its_mean(wave) for wave in self.waves])
        return float(np.square(values).sum() / (np.square(values.sum(axis=0)).sum() + TINY))

    def summaries(self) -> list[tuple[Wave, WaveSummary]]:
        """By falling share."""
        if not self.waves:
            return []
        tracks = [self.track(wave) for wave in self.waves]
        errors = [math.nan] * len(tracks) if self.problem.rows.operator else self._slope_errors(tracks)
        summaries = [self._summary(track, error) for track, error in zip(tracks, errors, strict=True)]
        return sorted(zip(self.waves, summaries, strict=True), key=lambda pair: -pair[1].share)

    def _summary(self, track: Track, slope_error: float) -> WaveSummary:
        speed = track.speed
        low, high = track.slope_range
        if not track.is_along_time and low * high <= 0:  # through infinity: keep the side that the mean is on
            same_side = track.local_slopes[track.local_slopes * track.slope > 0]
            low, high = min(track.slope, *same_side), max(track.slope, *same_side)
        ends = sorted(track.as_speed(np.array([low, high])).tolist())
        error = math.hypot(slope_error, _WEIGHTING * track.slope_deviation, _WEIGHTING_OF_MODES * track.drift_deviation)
        if not track.is_along_time:
            error *= speed * speed
        return WaveSummary(
            speed=speed,
            speed_error=error if math.isfinite(error) else None,
            speed_range=(ends[0], ends[1]),
            share=self.share(track.wave),
            modes=len(track.wave.index),
            track=self._columns(track),
        )

    def share(self, wave: Wave) -> float:
        """The wave's covariance with the target less the background, over the variance of that."""
        rows, expansion = self.problem.rows, self.expansion
        moving = {j for own in self.waves for j in own.index}
        rest = rows.targets - expansion.basis.T @ self.problem.columns
        for j, values in enumerate(self.terms):
            if j not in moving:
                rest = rest - values
        weights = rows.weights / rows.weights.sum()
        rest = (rest - (rest @ weights)[:, None]) / (self.problem.variation or 1.0)
        own = sum(self.terms[j] for j in wave.index) / (self.problem.variation or 1.0)
        return float(np.clip(((own * rest) @ weights).sum() / ((np.square(rest) @ weights).sum() + TINY), 0, 1))

    def _columns(self, track: Track) -> WaveTrack:
        """Where the wave is present and its centre lies in the record."""
        rows, along, period = self.problem.rows, track.wave.along, self.lines.period
        low, high = rows.box[:, 1 - along]
        places = low + (track.places - low) % period if period else track.places
        is_present = track.energies >= PRESENT**4 * track.energies.max()
        shown = is_present & (low <= places) & (places <= high + self.lines.step)
        shown = shown if shown.sum() > 1 else is_present
        speeds = track.as_speed(_on_the_lines(track.s, track.local_slopes))
        heights, lengths = track.sizes
        scale = rows.scales[track.field]
        coordinates = [track.s, places] if along == 0 else [places, track.s]
        return WaveTrack(
            centre=[own[shown].tolist() for own in coordinates],
            speed=np.nan_to_num(speeds[shown]).tolist(),
            amplitude=(heights[shown] * scale).tolist(),
            width=lengths[shown].tolist(),
        )

    def _slope_errors(self, tracks: list[Track]) -> list[float]:
        """The standard error of each mean dz/ds: the noise's size in the direction in which samples influence it."""
        objective, lines = self.objective, self.lines
        fit = objective.evaluate(self.expansion)
        linearised = objective.linearise(fit)
        if linearised is None or fit.system is None:
            return [math.nan] * len(tracks)
        # The amplitudes of several modes can mimic a shift, which the speed counts in any case.
        held = {term.amplitude for wave in self.waves if len(wave.index) > 1 for term in wave.terms}
        is_held = np.concatenate([np.full(len(part.low), part in held) for part in fit.expansion.parts])
        free = linearised.derivatives.free.copy()
        free[linearised.order[is_held]] = False
        residual, errors = lines.table(fit.residual), []
        for track in tracks:
            pull = np.zeros(len(free))
            pull[linearised.order] = _slope_gradient(fit, track)
            model = fit.system.model(linearised.derivatives._replace(pull=pull, free=free))
            step, squared_norm = model.step(_HARDLY_DAMPED)
            if not squared_norm > 0:
                errors.append(math.nan)
                continue
            size = _PROBE * math.sqrt(objective.variation / squared_norm)
            influence = (fit.residual - objective.moved(fit, size * step[linearised.order]).residual) / size
            sums = lines.table(influence) * lines.counts
            errors.append(math.sqrt(variance_along(sums, residual, lines.filled) * np.square(sums).sum()))
        return errors


def _on_the_lines(s: Floats, between: Floats) -> Floats:
    """From values halfway between the lines, continued straight to the first and the last."""
    if len(between) == 1:
        return np.repeat(between, 2)
    values: Floats = make_interp_spline((s[1:] + s[:-1]) / 2, between, k=1)(s)
    return values


def _slope_gradient(fit: Fit, track: Track) -> Floats:
    """The derivative of the mean dz/ds by θ."""
    wave, argument = track.wave, track.wave.argument
    # The mean slope is Σ factors · z over the lines.
    factors = -np.diff(track.weights, prepend=0, append=0) / (track.weights @ np.diff(track.s)) / wave.steepness
    gradients: dict[Part, Floats] = {argument.plane: np.zeros(3)}
    gradients[argument.plane][wave.along] = -factors @ (track.s - track.s.mean())
    gradients[argument.plane][1 - wave.along] = -track.slope / wave.steepness
    for curve, lever in ((argument.path, 1.0), (argument.width, track.middle)):
        if isinstance(curve, Curve):
            design = Design([spline_columns(curve.knots, track.s)], len(track.s))
            gradients[curve] = lever * design.products(factors[None])[:, 0]
    return np.concatenate([gradients.get(part, np.zeros(len(part.low))) for part in fit.expansion.parts])
