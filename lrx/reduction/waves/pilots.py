"""Waves in training, with each pilot's numbers, and how each change to them is carried out.

A pilot is one of the few snapshots from which the shared shapes are learned. A frame is a wave or the background.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.stored import StoredSpline
from lrx.problem.objective import Fit
from lrx.problem.spline_fit import spline_through
from lrx.reduction.waves.candidates import Candidate
from lrx.reduction.waves.neighbours import Track
from lrx.reduction.waves.snapshot import WaveSnapshot
from lrx.reduction.waves.stored import Curves, ModelWave, Waves

_GRADING_INTERVALS = 256
_MARGIN = 0.02  # of the range of xi, to each side: the paths still move, and other values have other paths
# This much of the mean detail is given to every place, so that the smooth parts keep some knots.
_LEAST_DETAIL = 0.4
# The closest knots, in cells. A moving profile is sampled between the cells too.
_CLOSEST_MOVING, _CLOSEST_STILL = 0.6, 1.5
_POINTS_PER_INTERVAL = 6  # at which one spline is fitted to another
_PATH_STIFFNESS, _STRAIGHT_STIFFNESS = 1e-4, 1e9


@dataclass(frozen=True, eq=False)
class PilotWaves:
    """Waves in training. Each method returns them with one change, which a descent then has to fit.

    Attributes:
        waves: The shapes that all pilots share.
        numbers: For each pilot, the coefficients of all curves.
        origins: For each of `waves.frames`, the number of its candidate, or None for the background.
    """

    waves: Waves
    numbers: list[Floats]
    origins: tuple[int | None, ...]

    def curves(self, j: int) -> list[Curves]:
        """Of frame j, for each pilot."""
        return [self.waves.split(own)[j] for own in self.numbers]

    def with_frame(self, j: int, wave: ModelWave, curves: Sequence[Curves]) -> PilotWaves:
        """With frame j replaced, or added at the end."""
        return self._spliced(j, [wave], [[own] for own in curves])

    def without_frame(self, j: int) -> PilotWaves:
        return replace(self._spliced(j, [], [[]] * len(self.numbers)), origins=self.origins[:j] + self.origins[j + 1 :])

    def _spliced(self, j: int, waves: list[ModelWave], curves: Sequence[list[Curves]]) -> PilotWaves:
        frames, numbers = [*self.waves.frames[:j], *waves, *self.waves.frames[j + 1 :]], []
        for own, new in zip(self.numbers, curves, strict=True):
            old = self.waves.split(own)
            numbers.append(np.ravel([curve for each in [*old[:j], *new, *old[j + 1 :]] for curve in each.present()]))
        return PilotWaves(self.waves.model_copy(update={"frames": frames}), numbers, self.origins)

    def with_knots(self, intervals: int, early: float) -> PilotWaves:
        """With other knots along s."""
        waves = self.waves.model_copy(update={"intervals": intervals, "early": early})
        s = waves.low + (waves.high - waves.low) * np.linspace(0, 1, 2 * _POINTS_PER_INTERVAL * intervals) ** 2
        old = np.array([self.waves.curve(unit, s) for unit in np.eye(self.waves.knots.size)])
        transfer = np.array([spline_through(waves.knots, waves.on_knots(s), own).coefficients for own in old])
        return PilotWaves(waves, [(own.reshape(-1, len(old)) @ transfer).ravel() for own in self.numbers], self.origins)

    def with_width(self, j: int) -> PilotWaves:
        curves = [own._replace(log_width=np.zeros(self.waves.knots.size)) for own in self.curves(j)]
        return self.with_frame(j, self.waves.frames[j].model_copy(update={"widens": True}), curves)

    def with_empty_frame(
        self,
        candidate: Candidate | None,
        origin: int | None,
        snapshots: Sequence[WaveSnapshot],
        intervals: int,
        straight: bool,
    ) -> PilotWaves:
        """With a further wave along the candidate's tracks, or with the background. It has no mode yet."""
        curves = [Curves(None, None, None, [])] * len(snapshots)
        for k, track in enumerate(candidate.tracks if candidate else ()):
            curves[k] = curves[k]._replace(path=curve_along(track, track.z, self.waves, straight))
            if candidate and candidate.phases:
                curves[k] = curves[k]._replace(phase=curve_along(track, candidate.phases[k], self.waves))
        grading = _grading(self.waves, curves, snapshots, intervals)
        wave = ModelWave(moves=candidate is not None, straight=straight, grading=grading, profiles=[])
        wave.oscillates = None if curves[0].phase is None else True
        return replace(self.with_frame(len(self.waves.frames), wave, curves), origins=(*self.origins, origin))

    def with_mode(self, j: int, fits: Sequence[Fit], intervals: int) -> PilotWaves:
        """With the shape that the residuals of the pilots' `fits` have most in common, as seen from frame j."""
        wave, knots, tables, masses = self.waves.frames[j], _profile_knots(self.waves, intervals), [], []
        for fit, curves in zip(fits, self.curves(j), strict=True):
            assert fit.values is not None
            objective = fit.values.objective
            s, z, field = objective.problem.rows.points.T
            graded = wave.graded(self.waves.argument(curves, s, z))
            columns = (knots.positions(graded).round().astype(int) + 1) % knots.size + knots.size * field.astype(int)
            cells = self.waves.knots.positions(self.waves.on_knots(s)).round().astype(int), columns
            factors = [objective.roots]
            if curves.phase is not None:
                factors = [objective.roots * turn(self.waves.curve(curves.phase, s)) for turn in (np.cos, np.sin)]
            table, mass = np.zeros((2, len(factors), self.waves.intervals + 1, int(field.max() + 1) * knots.size))
            for k, factor in enumerate(factors):
                np.add.at(table[k], cells, fit.residual[0] * factor / np.sqrt(objective.energy or 1.0))
                np.add.at(mass[k], cells, factor**2)
            tables.append(np.hstack(list(table)))
            masses.append(np.hstack(list(mass)))
        shape = _leading_shape(np.vstack(tables), np.vstack(masses))
        mode = [StoredSpline.of(Spline.on(knots, own)) for own in shape.reshape(-1, knots.size)]
        zero = np.zeros(self.waves.knots.size)
        longer = [own._replace(amplitudes=[*own.amplitudes, zero]) for own in self.curves(j)]
        return self.with_frame(j, wave.model_copy(update={"profiles": [*wave.profiles, mode]}), longer)

    def regraded(self, j: int, snapshots: Sequence[WaveSnapshot], intervals: int) -> PilotWaves:
        """With frame j's profiles on new knots that suit its present paths, orthonormal, and the strongest first."""
        old, curves = self.waves.frames[j], self.curves(j)
        new = old.model_copy(update={"grading": _grading(self.waves, curves, snapshots, intervals)})
        xi = new.places(_POINTS_PER_INTERVAL * intervals)
        shapes = old.modes_at(xi)
        knots = _profile_knots(self.waves, intervals)
        splines = [spline_through(knots, new.graded(xi), own) for own in shapes.reshape(-1, len(xi))]
        table = np.reshape([spline.coefficients for spline in splines], (old.modes, -1))
        orthonormal, triangle = np.linalg.qr(table.T)
        amplitudes = triangle @ np.hstack([own.amplitudes for own in curves])
        turn = np.linalg.svd(amplitudes @ amplitudes.T)[0]
        size = np.sqrt(knots.size)
        modes = (size * orthonormal @ turn).T.reshape(old.modes, -1, knots.size)
        new.profiles = [[StoredSpline.of(Spline.on(knots, own)) for own in mode] for mode in modes]
        turned = np.hsplit(turn.T @ amplitudes / size, len(curves))
        return self.with_frame(
            j, new, [own._replace(amplitudes=list(a)) for own, a in zip(curves, turned, strict=True)]
        )


def profile_intervals(wave: ModelWave) -> int:
    return wave.profiles[0][0].spline().intervals


def curve_along(track: Track, values: Floats, waves: Waves, straight: bool = False) -> Floats:
    """The coefficients of a smooth curve through a value for each line, as far as the track is seen there."""
    weights = track.confidence**2 + 1e-6
    stiffness = _STRAIGHT_STIFFNESS if straight else _PATH_STIFFNESS
    return spline_through(waves.knots, waves.on_knots(track.s), values, weights, stiffness).coefficients


def _profile_knots(waves: Waves, intervals: int) -> Knots:
    return Knots(0.0, 1.0, intervals, waves.period is not None)


def _leading_shape(sums: Floats, masses: Floats) -> Floats:
    """The right factor of the best fit of rank one to the means sums / masses, weighted by the masses; of size one."""
    masses = masses + 1e-3 * masses.mean()
    shape = np.linalg.svd(sums / np.sqrt(masses), full_matrices=False)[2][0] / np.sqrt(masses.sum(axis=0))
    for _ in range(10):
        amplitudes = sums @ shape / (masses @ shape**2)
        shape = amplitudes @ sums / (amplitudes**2 @ masses + TINY)
        if not shape.any():
            return np.ones(len(shape))
        shape /= np.sqrt(np.mean(shape**2))
    return shape


def _grading(waves: Waves, curves: Sequence[Curves], snapshots: Sequence[WaveSnapshot], intervals: int) -> StoredSpline:
    """Knots in proportion to the data's detail, as seen from a frame with these curves."""
    from scipy.ndimage import gaussian_filter1d

    xi = np.concatenate(
        [waves.argument(own, snapshot.s, snapshot.z) for own, snapshot in zip(curves, snapshots, strict=True)]
    )
    low, high = xi.min() - _MARGIN * np.ptp(xi), xi.max() + _MARGIN * np.ptp(xi)
    if waves.period:
        low, high = xi.min(), xi.min() + waves.period
    knots = Knots(low, high, _GRADING_INTERVALS, waves.period is not None)
    bins = np.minimum(knots.positions(xi).astype(int), knots.intervals - 1)
    sums = np.bincount(bins, np.concatenate([snapshot.detail for snapshot in snapshots]), knots.intervals)
    counts = np.bincount(bins, minlength=knots.intervals).astype(float)
    sums, counts = gaussian_filter1d([sums, counts], 1.0, mode="wrap" if waves.period else "nearest")
    density = sums / (counts + 0.1 * counts.mean()) + _LEAST_DETAIL
    closest = (_CLOSEST_STILL if curves[0].path is None else _CLOSEST_MOVING) * snapshots[0].gather.step
    densest = max((high - low) / (intervals * closest), 1.0)
    for _ in range(8):
        density = np.minimum(density / density.mean(), densest)
    edges = np.linspace(0, 1, knots.intervals + 1)
    bend = np.append(0, np.cumsum(density)) / density.sum() - edges
    # As coefficients, these values give a spline that rises throughout, as they do.
    coefficients = np.roll(bend[:-1], 1) if waves.period else np.concatenate([[-bend[1]], bend, [-bend[-2]]])
    return StoredSpline.of(Spline.on(knots, coefficients))
