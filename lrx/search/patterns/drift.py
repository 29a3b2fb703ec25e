"""One pattern that drifts through a movie or over an array of sensors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Spline
from lrx.expansion.stored import StoredPattern, StoredSpline
from lrx.runs.executors import Halted
from lrx.search.growth import Move, grow
from lrx.search.patterns import moves
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Image, Images, as_spline, spacing_of, stacked, thinned
from lrx.search.patterns.objective import Fit, evaluated, fitted
from lrx.search.patterns.velocity import velocities_of

# The budget. A longer record is thinned, first within each time and then in time.
_MOST_SAMPLES, _LEAST_SAMPLES_OF_A_TIME = 80_000, 100
_SAMPLES_FOR_A_COEFFICIENT = 3
_MOST_MODES = 3
# The relative error at which the growth ends.
_GOAL = 3e-4
# Twice as many numbers in a curve, or in the modes, have to lower the error at the held-out samples by this share.
_PRICE = 0.002
# A turn, a stretch or a further mode has to lower it by this share, since each makes the velocity less certain.
_DEFORMATION_PRICE = 0.05
_FIRST_INTERVALS = 12  # across the places
# A fit ends when a step gains less than this share. The last one goes further, since noise may be most of its loss.
_STEPS, _GAIN, _LAST_GAIN = 8, 0.02, 5e-4


class Drift(NamedTuple):
    """A fitted pattern.

    Attributes:
        patterns: The drifting pattern, with `wave` 1; and if it pays, one that stands still, with `wave` 0.
        fitted: Their sum, of the shape of the values, and finite in the gaps too.
        velocity: The mean velocity of the drifting pattern, of shape (2,), in units of place per unit of time.
        share: The part of the variance about the background that the drifting pattern explains, at held-out samples.
    """

    patterns: list[StoredPattern]
    fitted: Floats
    velocity: Floats
    share: float


def fit_drift(
    times: Floats,
    places: Floats,
    values: Floats,
    velocity: Floats,
    variables: tuple[str, str, str] = ("t", "x", "y"),
    halted: Halted = bool,
) -> Drift:
    """Fit a pattern whose frame starts on a straight path, and bends, turns and stretches as far as that pays.

    Args:
        times: Of shape (times,), with at least two different values.
        places: Of shape (sensors, 2). They may be scattered, or the pixels of a movie in any order.
        values: Of shape (times, sensors), with NaN for gaps.
        velocity: Of shape (2,). Its error over the whole record should be less than the pattern's largest features.
        variables: The names of the time and of the two places, for the stored patterns.
        halted: Is asked between the steps. If it returns True, the fit ends with what it has.
    """
    images = _images(times, places, values)
    growth = _Growth(images, halted)
    fit = grow(growth.first(np.asarray(velocity, dtype=float)), growth.moves, _score, lambda _: not halted())
    share = _share(fit)
    fit = fitted(evaluated(images.with_all_fitted(), fit.frames, fit), _STEPS, _LAST_GAIN, halted)
    patterns = [_stored(fit, frame, variables) for frame in fit.frames]
    motion = velocities_of(fit, 0)
    mean_velocity = np.average(motion.velocity, axis=1, weights=motion.weights)
    return Drift(patterns, _at_all_samples(patterns, times, places), mean_velocity, share)


def _images(times: Floats, places: Floats, values: Floats) -> Images:
    random, columns = np.random.default_rng(0), np.ascontiguousarray(places.T, dtype=float)
    present = np.flatnonzero(np.isfinite(values).any(axis=1))
    count = min(max(_MOST_SAMPLES // len(present), _LEAST_SAMPLES_OF_A_TIME), len(places))
    images = []
    for k in np.sort(random.permutation(present)[: _MOST_SAMPLES // count]):
        known = np.isfinite(values[k])
        image = Image(0, float(times[k]), columns, np.where(known, values[k], 0.0).astype(float)[None], 1.0 * known)
        images.append(thinned(image, count, random))
    return stacked(images, spacing_of(columns), (float(np.min(times)), float(np.max(times))))


def _score(fit: Fit) -> float:
    doublings = 0.0
    for frame in fit.frames:
        curves = [*frame.pose.values(), *frame.amplitudes]
        doublings += math.log2(frame.modes.coefficients.size) + sum(math.log2(1 + own.size) for own in curves)
    deformations = len(fit.frames[0].pose) - 2 + len(fit.frames[0].modes) - 1
    return math.log(max(fit.held_out_error, _GOAL)) + _PRICE * doublings + _DEFORMATION_PRICE * deformations


class _Growth:
    """The drifting frame is the first, and the background is the second."""

    def __init__(self, images: Images, halted: Halted) -> None:
        self.images, self.halted = images, halted
        self.most = images.count / _SAMPLES_FOR_A_COEFFICIENT

    def first(self, velocity: Floats) -> Fit:
        """A rigid pattern on a straight path. Coarse knots come first, since they find the path from further away."""
        images = self.images
        centre = np.array([np.average(own, weights=images.weights) for own in (images.x, images.y)])
        ends = centre[:, None] + np.outer(velocity, [-0.5, 0.5]) * (images.span[1] - images.span[0])
        frame = Frame.blank("patch", {"x": ends[:1], "y": ends[1:]}, np.ones((1, 1)), 1)
        still = fitted(self._with_background(evaluated(images, [])), 1, _GAIN, self.halted)
        # A background that outweighs the pattern has to be there from the start, or the frame would come to rest on it.
        is_strong = still.held_out_error**2 < _variance(images, images.values) / 2
        fit = best = evaluated(images, [frame, *(still.frames if is_strong else ())], still)
        box = moves.extent_of(fit, frame, fit.residual, _GOAL)
        width = min(np.ptp(box, axis=1).max(), max(np.ptp(images.x), np.ptp(images.y)))
        steps = images.spacing * max(width / _FIRST_INTERVALS / images.spacing.max(), 1.0)
        while (finer := moves.with_steps(fit, 0, steps, _GOAL, self.most)) is not None:
            # Knots that are too coarse for a fine texture explain next to nothing, and would lead the path astray.
            fit = fitted(finer, 1, _GAIN, self.halted, poses=False)
            if fit.held_out_error < finer.held_out_error:
                fit = fitted(fit, _STEPS, _GAIN, self.halted)
            if best.frames[0] is frame or _score(fit) < _score(best):
                best = fit
            else:
                fit = moves.with_frame(
                    fit, 0, Frame(fit.frames[0].modes, best.frames[0].pose, fit.frames[0].amplitudes)
                )
            steps = steps / 2
            if (steps < images.spacing).all() or best.held_out_error < _GOAL or self.halted():
                break
        return best

    def moves(self, fit: Fit) -> Iterator[Move[Fit]]:
        if fit.held_out_error < _GOAL:
            return
        frame = fit.frames[0]
        yield self._of_modes("knots", partial(moves.with_steps, fit, 0, frame.steps / 1.6, _GOAL, self.most))
        # The curves alone are quick to fit. All are tried, since one can stand in badly for another.
        trials = [fitted(own, _STEPS, _GAIN, self.halted, modes=False) for own in self._with_freer_curves(fit)]
        if trials and _score(best := min(trials, key=_score)) < _score(fit):
            yield self._of_modes("curves", lambda: best)
        if len(fit.frames) == 1:
            yield self._of_modes("background", partial(self._with_background, fit))
        else:
            yield self._of_modes("no background", partial(moves.with_frame, fit, 1, None))
        if len(frame.modes) < _MOST_MODES and frame.amplitudes[0].size > 1:
            yield self._of_modes("mode", partial(moves.with_more_modes, fit, 0, 1))

    def _with_background(self, fit: Fit) -> Fit:
        return moves.with_background(fit, self.images.spacing, self.most / 4)

    def _with_freer_curves(self, fit: Fit) -> Iterator[Fit]:
        frame, most_size = fit.frames[0], len(self.images.times) / _SAMPLES_FOR_A_COEFFICIENT
        pose_size, amplitude_size = frame.pose["x"].size, frame.amplitudes[0].size
        if moves.next_size(amplitude_size) <= most_size:
            yield moves.with_curve_sizes(fit, 0, amplitude_size=moves.next_size(amplitude_size))
        if len(frame.modes) > 1:
            return
        if moves.next_size(pose_size) <= most_size:
            yield moves.with_curve_sizes(fit, 0, pose_size=moves.next_size(pose_size))
        for names in moves.FREEDOMS:
            if names[0] not in frame.pose:
                yield moves.with_freedom(fit, 0, names, pose_size)

    def _of_modes(self, name: str, change: Callable[[], Fit | None]) -> Move[Fit]:
        def make() -> Fit | None:
            trial = change()
            return trial and fitted(trial, _STEPS, _GAIN, self.halted)

        return Move(name, make)


def _variance(images: Images, values: Floats) -> float:
    """At the held-out samples, of values of shape (1, images, n)."""
    weights = images.held_out if images.held_out.any() else images.weights
    return float(np.average((values[0] - np.average(values[0], weights=weights)) ** 2, weights=weights))


def _share(fit: Fit) -> float:
    variance = _variance(fit.images, fit.residual + fit.values_of(0))
    return max(1 - fit.held_out_error**2 / variance, 0.0) if variance else 0.0


def _stored(fit: Fit, frame: Frame, variables: tuple[str, str, str]) -> StoredPattern:
    def spline(curves: Floats) -> StoredSpline:
        return StoredSpline.of(Spline(*fit.images.span, as_spline(curves.size) @ curves[0]))

    return StoredPattern(
        **dict(frame.stored_modes(fit.images, fit.error, np.ones(1))),
        variables=variables,
        pose={name: spline(curves) for name, curves in frame.pose.items()},
        amplitudes=list(map(spline, frame.amplitudes)),
        wave=1 if frame.pose else 0,
    )


def _at_all_samples(patterns: list[StoredPattern], times: Floats, places: Floats) -> Floats:
    (x, column), (y, row) = (np.unique(own, return_inverse=True) for own in places.T.astype(float))
    total = np.zeros((len(times), len(places)))
    batch = max(_MOST_SAMPLES * 8 // len(places), 1)
    for pattern in patterns:
        modes = pattern.splines()
        for first in range(0, len(times), batch):
            part = total[first : first + batch]
            pose, amplitudes = pattern.curves(np.asarray(times[first : first + batch], dtype=float))
            if len(x) * len(y) <= 2 * len(places):
                part += modes.on_grid(pose, amplitudes, x, y).reshape(len(part), -1).take(column * len(y) + row, axis=1)
            else:
                part += modes.at_times(pose, amplitudes, x[column], y[row])[:, 0]
    return total


def fit_ring(
    times: Floats,
    places: Floats,
    values: Floats,
    source: Floats,
    speed: float,
    length: float,
    variables: tuple[str, str, str] = ("t", "x", "y"),
    halted: Halted = bool,
) -> Drift:
    """Fit a circular front. The other arguments are those of `fit_drift`.

    Args:
        source: Where it starts, of shape (2,).
        speed: At which its radius grows.
        length: The correlation length of its profile, in units of place.

    Returns:
        The fit, whose `velocity` holds the mean rate at which the radius grows.
    """
    images = _images(times, places, values)
    path = np.array([[0.0, speed * (images.span[1] - images.span[0])]])
    frame = Frame.blank("ring", {"x": source[None, :1], "y": source[None, 1:], "path": path}, np.ones((1, 1)), 1)
    growth = _Growth(images, halted)

    def settled(trial: Fit | None) -> Fit | None:
        return trial and fitted(fitted(trial, 1, _GAIN, halted, poses=False), _STEPS, _GAIN, halted)

    def changes(fit: Fit) -> Iterator[Move[Fit]]:
        ring = fit.frames[0]
        size = moves.next_size(ring.amplitudes[0].size)
        if fit.held_out_error < _GOAL:
            return
        yield Move("knots", lambda: settled(moves.with_steps(fit, 0, ring.steps / 2, _GOAL, growth.most)))
        if size <= len(images.times) / _SAMPLES_FOR_A_COEFFICIENT:
            yield Move("amplitude", lambda: settled(moves.with_curve_sizes(fit, 0, amplitude_size=size)))
        if len(ring.modes) < _MOST_MODES and ring.amplitudes[0].size > 1:
            yield Move("mode", lambda: settled(moves.with_more_modes(fit, 0, 1)))

    blank = evaluated(images, [frame])
    first = settled(moves.with_steps(blank, 0, np.array([length / 2]), _GOAL, growth.most)) or blank
    fit = grow(first, changes, _score, lambda _: not halted())
    pose, patterns = fit.frames[0].pose, [_stored(fit, fit.frames[0], variables)]
    rate = np.diff(pose["path"][0]) / (images.span[1] - images.span[0])
    return Drift(patterns, _at_all_samples(patterns, times, places), rate, _share(fit))
