"""The moves and the score by which the frames of a training grow.

The frames are found first, with one mode each and on a few of the samples. Then they get modes and finer knots.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import ProfileEntry
from lrx.reduction.frames import runs
from lrx.reduction.frames.proposals import Proposer
from lrx.reduction.frames.settings import FrameSettings
from lrx.runs.executors import Halted
from lrx.search.growth import Move
from lrx.search.patterns import moves
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.objective import Fit, evaluated, fitted

# A further frame, mode or entry of a pose, and twice as many coefficients, have to lower the error by these shares.
_FRAME_PRICE, _POSE_PRICE, _DOUBLING_PRICE, _CURVE_DOUBLING_PRICE = 0.05, 0.03, 0.1, 0.02
# Leaving out a run doubles the gap between two runs, which at least doubles the error of the interpolation.
_LEFT_OUT_SHARE = 0.5
# A frame is at rest if its motion changes it by less than this share. A shift of a tenth of its width does that.
_AT_REST = 0.03
_FEW_COEFFICIENTS = 1000  # fewer cost next to nothing
# No further frame is tried once one leaves less than this share of the error.
_NEARLY_ALL = 0.01
_FINALISTS = 3
_MOST_MODES = 24  # of a frame
_FIRST_STEP, _FIRST_STEP_AT_REST = math.sqrt(2), 2.0  # of the knots, in spacings of the places
_AHEAD = 1 / 4
_SAMPLES_FOR_A_COEFFICIENT = 4
# A trial takes a few steps of the fit. A move that stays takes more, until one gains less than this share.
_TRIAL_STEPS, _STEPS, _GAIN = 2, 12, 0.1


class Scored(NamedTuple):
    """A fit, and how it compares with others. The lower score is the better."""

    fit: Fit
    error: float  # at the held-out samples, together with what the interpolation over the parameters adds
    score: float


@dataclass(frozen=True, eq=False)
class Growth:
    """The moves of the two stages, `frame_moves` and `mode_moves`, and their score.

    Attributes:
        points: The parameter values of the runs, of shape (runs, parameters), and `box` their ranges.
        most_size: Of a curve.
        most_coefficients: Of all modes together.
    """

    settings: FrameSettings
    proposer: Proposer
    points: Floats
    box: Floats
    most_size: int
    most_coefficients: float
    halted: Halted

    def scored(self, fit: Fit) -> Scored:
        error = math.hypot(fit.held_out_error, _LEFT_OUT_SHARE * runs.interpolation_error(fit, self.points, self.box))
        return Scored(fit, error, self._score(fit, error))

    def _score(self, fit: Fit, error: float | None = None) -> float:
        """By default without the interpolation, which is dear to judge."""
        error = fit.held_out_error if error is None else error
        coefficients = sum(frame.modes.coefficients.size for frame in fit.frames)
        price = _DOUBLING_PRICE * math.log2(1 + coefficients / _FEW_COEFFICIENTS)
        for frame in fit.frames:
            sizes = [own.shape[1] for own in (frame.amplitudes[0], *list(frame.pose.values())[:1])]
            price += _FRAME_PRICE + _POSE_PRICE * len(frame.pose) + _CURVE_DOUBLING_PRICE * np.log2(sizes).sum()
        return math.log(max(error, self.settings.goal)) + price if math.isfinite(error) else math.inf

    def frame_moves(self, model: Scored) -> Iterator[Move[Scored]]:
        """While each frame has one mode, and so is free to move."""
        fit, waves = model.fit, _count_waves(model.fit)
        if waves < len(self.settings.counted):
            yield self._move("frame", partial(self._with_a_frame, fit, True), is_required=True)
        for j, frame in enumerate(fit.frames):
            if waves > len(self.settings.counted) and _hardly_moves(fit, j):
                yield self._move(("rest", j), partial(self._with_frame_at_rest, fit, j), is_required=True)
            if frame.pose and self._entry(fit, j).width == "learn" and "size" not in frame.pose and _can_deform(frame):
                yield self._move(("size", j), partial(moves.with_freedom, fit, j, ["size"], _pose_size(frame)), True)
        if fit.held_out_error > self.settings.goal:
            yield self._move(("run", _level(fit)), partial(runs.with_lost_runs_replaced, fit, self.points, self.box))
            # Knots come first, or another move would be taken only to make up for them.
            yield from self._finer_knots(fit)
            yield self._move("frame", partial(self._with_a_frame, fit, False))
            yield self._move("curves", partial(self._with_freer_curves, fit))
        for j, frame in enumerate(fit.frames):
            for names in moves.FREEDOMS if frame.modes.shape == "patch" and frame.pose else ():
                is_idle = all(name in frame.pose and np.ptp(frame.pose[name]) < _AT_REST for name in names)
                if is_idle and not (names == ("size",) and self._entry(fit, j).width == "learn"):
                    pose = {name: own for name, own in frame.pose.items() if name not in names}
                    yield self._move(
                        ("without", j, names), partial(moves.with_frame, fit, j, replace(frame, pose=pose))
                    )
        for j, frame in enumerate(fit.frames if len(fit.frames) > 1 else ()):
            if not frame.pose or waves > len(self.settings.counted):
                yield self._move(("without", j), partial(moves.with_frame, fit, j, None), _is_negligible(fit, j))

    def mode_moves(self, model: Scored) -> Iterator[Move[Scored]]:
        fit = model.fit
        wanted = [self._wanted_modes(fit, j) for j in range(len(fit.frames))]
        for j, (frame, count) in enumerate(zip(fit.frames, wanted, strict=True)):
            if count is not None and len(frame.modes) < count:
                yield self._move(("modes", j), partial(self._with_modes, fit, j, count - len(frame.modes)), True)
        if fit.held_out_error > self.settings.goal:
            yield self._move("detail", partial(self._with_more_detail, fit))
            if all(frame.pose for frame in fit.frames):
                yield self._move("background", partial(self._with_background, fit))

    def _with_more_detail(self, fit: Fit) -> Fit | None:
        """The best of more modes and more knots, which compete for the room in the file."""
        trials = []
        for j, frame in enumerate(fit.frames):
            changed = [self._with_steps(fit, j, steps) for steps in _finer_steps(frame, fit.images.spacing)]
            if len(frame.steps) == 1:
                changed.append(self._with_knots_along_the_front(fit, j))
            room = int(self._room(fit, j) // frame.modes.coefficients[0].size)
            count = min(2 * len(frame.modes), room, _MOST_MODES) - len(frame.modes)
            if count > 0 and self._wanted_modes(fit, j) is None:
                changed.append(self._with_modes(fit, j, count))
            if len(frame.modes) > 2 and room < 2 * len(frame.modes):  # finer knots have to take the room of some modes
                fewer = moves.with_fewer_modes(fit, j, max((room + 1) // 2, 1))
                changed += [self._with_steps(fewer, j, steps) for steps in _finer_steps(frame, fit.images.spacing)]
            trials += [fitted(own, 1, _GAIN, self.halted) for own in changed if own]
        return min(trials, key=self._score, default=None)

    def _move(self, name: Hashable, change: Callable[[], Fit | None], is_required: bool = False) -> Move[Scored]:
        def make() -> Scored | None:
            if self.halted() or (changed := change()) is None:
                return None
            return self.scored(fitted(changed, _STEPS, _GAIN, self.halted))

        return Move(name, make, is_required)

    def _entry(self, fit: Fit, j: int) -> ProfileEntry:
        """The entry of `profiles` for moving frame j."""
        return self.settings.entry(sum(bool(frame.pose) for frame in fit.frames[:j]))

    def _wanted_modes(self, fit: Fit, j: int) -> int | None:
        return self._entry(fit, j).modes if fit.frames[j].pose else None

    def _room(self, fit: Fit, j: int) -> float:
        """How many coefficients the modes of frame j may have together."""
        most = min(self.most_coefficients, fit.images.count * len(fit.images.values) / _SAMPLES_FOR_A_COEFFICIENT)
        return most - sum(frame.modes.coefficients.size for k, frame in enumerate(fit.frames) if k != j)

    def _with_steps(self, fit: Fit, j: int, steps: Floats) -> Fit | None:
        modes = fit.frames[j].modes
        most = self._room(fit, j) / (len(modes) * modes.fields)
        # The knots are laid anew whenever the error has halved, so they need only cover what matters until well after.
        goal = max(self.settings.goal, _AHEAD * fit.error if modes.coefficients.any() else 0.0)
        return moves.with_steps(fit, j, steps, goal, max(most, 4.0 ** len(steps)))

    def _finer_knots(self, fit: Fit) -> Iterator[Move[Scored]]:
        for j, frame in enumerate(fit.frames):
            for axis, steps in enumerate(_finer_steps(frame, fit.images.spacing)):
                yield self._move(("knots", j, axis, _level(fit)), partial(self._with_steps, fit, j, steps))

    def _with_modes(self, fit: Fit, j: int, count: int) -> Fit:
        fit = runs.with_smooth_pose(fit, j, self.points, self.box)
        if fit.frames[j].amplitudes.shape[2] < self.most_size:
            fit = moves.with_curve_sizes(fit, j, amplitude_size=self.most_size)
        return moves.with_more_modes(fit, j, count)

    def _with_knots_along_the_front(self, fit: Fit, j: int) -> Fit:
        return moves.with_knots_along_the_front(runs.with_smooth_pose(fit, j, self.points, self.box), j)

    def _with_background(self, fit: Fit) -> Fit | None:
        """Its knots start coarse. Finer ones then inherit a smooth shape wherever the places leave it open."""
        most = self._room(fit, len(fit.frames)) / len(fit.images.values)
        if most < 4**2:
            return None
        changed = moves.with_background(fit, _FIRST_STEP_AT_REST * fit.images.spacing, most)
        return moves.with_first_amplitude(changed, len(fit.frames), self.most_size)

    def _with_frame_at_rest(self, fit: Fit, j: int) -> Fit | None:
        """The background takes over from frame j."""
        without = moves.with_frame(fit, j, None)
        return self._with_background(without) if _count_waves(without) == len(without.frames) else without

    def _tried(self, fit: Fit, first: int) -> Fit:
        """With the new frames, from number `first` on, roughly fitted.

        Their modes are zero, and have to be fitted before the poses can be. Stiff curves then carry each frame past the
        others, and only after that do they become cubics.
        """
        fit = fitted(fitted(fit, 1, _GAIN, self.halted, poses=False), 1, _GAIN, self.halted)
        for j, frame in enumerate(fit.frames[first:], first):
            if frame.pose:
                pose_size = max(_pose_size(frame), min(4, self._most_pose_size(self._entry(fit, j))))
                fit = moves.with_curve_sizes(fit, j, pose_size, max(frame.amplitudes.shape[2], min(4, self.most_size)))
        return fitted(fit, _TRIAL_STEPS, _GAIN, self.halted)

    def _with_a_frame(self, fit: Fit, is_required: bool) -> Fit | None:
        """The best further frame. With its pose it has about twice the freedom of a mode, and has to gain that much."""
        j, trials = len(fit.frames), []
        for start in self._with_proposed_frames(fit, may_rest=not is_required):
            trials.append(self._tried(start, j))
            if self.halted() or trials[-1].held_out_error < _NEARLY_ALL * fit.held_out_error:
                break
        if not trials:
            return None
        # A pose that the samples leave open fits well, and only shows its fault between the runs.
        best = min(sorted(trials, key=self._score)[:_FINALISTS], key=lambda own: self.scored(own).score)
        best = fitted(best, _STEPS, _GAIN, self.halted)
        if best.frames[j].pose and not trials[0].frames[j].pose:  # each frame competes with two modes at rest
            at_rest = self._with_modes(trials[0], j, 2 * (len(best.frames) - j) - 1)
            if self._score(fitted(at_rest, _STEPS, _GAIN, self.halted)) < self._score(best):
                best = trials[0]  # with its one mode, so that a wave may still be found beside it
        if mended := runs.with_lost_runs_replaced(best, self.points, self.box):
            best = min(best, fitted(mended, _STEPS, _GAIN, self.halted), key=self._score)
        if is_required or self._score(best) > self._score(fit):
            return best
        rivals = [partial(self._with_modes, fit, k, len(best.frames) - j) for k in range(j)]
        rivals += [partial(moves.with_knots_along_the_front, fit, k) for k in range(j) if len(fit.frames[k].steps) == 1]
        for rival in rivals:
            ratio = fitted(rival(), _STEPS, _GAIN, self.halted).held_out_error / fit.held_out_error
            if max(best.held_out_error, self.settings.goal) / fit.held_out_error > min(ratio, 1.0) ** 2:
                return None
        return best

    def _with_proposed_frames(self, fit: Fit, may_rest: bool) -> Iterator[Fit]:
        """The background comes first, if there is none yet."""
        waves = _count_waves(fit)
        if may_rest and waves == len(fit.frames) and (start := self._with_background(fit)):
            yield start
        if waves < self.settings.most_waves:
            most_size = self._most_pose_size(self._entry(fit, len(fit.frames)))
            for frames in self.proposer.frames(fit.residual, most_size, self.settings.most_waves - waves):
                if start := self._with_blank_frames(fit, frames):
                    yield start

    def _with_blank_frames(self, fit: Fit, frames: list[Frame]) -> Fit | None:
        """A single frame gets knots over all that the residual holds. Several keep the reach that they came with."""
        steps, j = _FIRST_STEP * fit.images.spacing[: len(frames[0].modes.knots)], len(fit.frames)
        if len(steps) == 1:  # a ridge has so few coefficients that it can start finer
            steps = steps / 2
        if len(frames) == 1:
            changed = self._with_steps(moves.with_frame(fit, j, frames[0]), j, steps)
            return changed and moves.with_first_amplitude(changed, j, self.most_size)
        ready, most = [], max(self._room(fit, j) / len(frames) / len(fit.images.values), 1.0)
        for frame in frames:
            box = np.array([(knots.low, knots.high) for knots in frame.modes.knots])
            ready.append(
                frame.with_knots(moves.knots_over(frame, box, np.maximum(steps, np.ptp(box, axis=1) / math.sqrt(most))))
            )
        return evaluated(fit.images, [*fit.frames, *ready], fit)

    def _most_pose_size(self, entry: ProfileEntry) -> int:
        return min(2, self.most_size) if entry.path == "straight" else self.most_size

    def _with_freer_curves(self, fit: Fit) -> Fit | None:
        """The best way to free the curves. All are tried, since one can stand in badly for another."""
        trials = [fitted(own, _TRIAL_STEPS, _GAIN, self.halted) for own in self._freer_curves(fit)]
        return min(trials, key=self._score, default=None)

    def _freer_curves(self, fit: Fit) -> Iterator[Fit]:
        for j, frame in enumerate(fit.frames):
            if (size := frame.amplitudes.shape[2]) < self.most_size:
                yield moves.with_curve_sizes(fit, j, amplitude_size=self._larger(size, self.most_size))
            if not frame.pose:
                continue
            entry, size = self._entry(fit, j), _pose_size(frame)
            if size < self._most_pose_size(entry):
                yield moves.with_curve_sizes(fit, j, pose_size=self._larger(size, self.most_size))
            for names in moves.FREEDOMS if _can_deform(frame) else ():
                is_allowed = names == ("angle",) or entry.width != "constant"
                if names[0] not in frame.pose and is_allowed and (frame.modes.shape == "patch" or names == ("size",)):
                    yield moves.with_freedom(fit, j, names, size)

    @staticmethod
    def _larger(size: int, most: int) -> int:
        """Knots that nearly match the stored times are made to match them."""
        larger = moves.next_size(size)
        return most if 1.5 * larger > most else larger


def _level(fit: Fit) -> int:
    """A move that did not pay may do so at half the error. With this in its name, it then counts as a new one."""
    return math.floor(math.log2(fit.held_out_error))


def _variance(fit: Fit, values: Floats) -> float:
    flat, weights = values.reshape(len(values), -1), fit.images.weights.ravel()
    return float((((flat - np.average(flat, axis=1, weights=weights)[:, None]) ** 2) @ weights).sum())


def _is_negligible(fit: Fit, j: int) -> bool:
    """Whether moving frame j is too faint to be worth its price, whatever a few held-out samples say."""
    return bool(fit.frames[j].pose) and _variance(fit, fit.values_of(j)) < _FRAME_PRICE * fit.held_out_error**2


def _hardly_moves(fit: Fit, j: int) -> bool:
    """Whether moving frame j would look nearly the same if it kept its mean pose. Then it is no wave."""
    frame = fit.frames[j]
    if not frame.pose:
        return False
    pose = {name: np.full_like(own, own.mean()) for name, own in frame.pose.items()}
    change = moves.with_frame(fit, j, replace(frame, pose=pose)).residual - fit.residual
    return _variance(fit, change) < _AT_REST**2 * _variance(fit, fit.values_of(j))


def _finer_steps(frame: Frame, spacing: Floats) -> list[Floats]:
    """Each doubles the coefficients. Across a front and along it, the detail has nothing in common."""
    if frame.modes.shape != "patch":
        return list(frame.steps / (1 + np.eye(len(frame.steps))))
    has_a_knot_for_each_place = not frame.pose and (frame.steps < 1.1 * spacing).all()
    return [] if has_a_knot_for_each_place else [frame.steps / math.sqrt(2)]


def _count_waves(fit: Fit) -> int:
    return sum(bool(frame.pose) for frame in fit.frames)


def _pose_size(frame: Frame) -> int:
    return int(frame.pose["x"].shape[1])


def _can_deform(frame: Frame) -> bool:
    """A pattern that repeats would lose its period."""
    return frame.modes.shape != "patch" or not any(knots.periodic for knots in frame.modes.knots)
