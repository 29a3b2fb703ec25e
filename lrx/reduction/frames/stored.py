"""The waves of a model on a plane, as its file holds them.

The modes are shared by all values of the parameters. The pose and the amplitudes of each frame are splines in time,
and their coefficients are the numbers that a model interpolates. `expansion/patterns.py` evaluates the frames.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats, Ints
from lrx.expansion.patterns import POSE_NAMES, Modes, PoseName, Shape, b_splines, frame_places
from lrx.expansion.spline import Knots
from lrx.expansion.stored import StoredModes
from lrx.reduction.modes import Cached

# With at least this many points for each time, summing the modes for each time is quicker than evaluating them all.
_POINTS_OF_A_TIME = 200
_BATCH = 50_000  # points


class ModelFrame(StoredModes):
    """The modes of one frame, and which curves in time go with them."""

    pose: list[PoseName]  # the entries that are not zero; none for what stands still
    pose_intervals: int = Field(ge=1)  # of their splines in time
    amplitude_intervals: int = Field(ge=1)

    @property
    def description(self) -> str:
        """Such as "a pattern that shifts and turns"."""
        if self.shape != "patch":
            return "a plane front" if self.shape == "plane" else "a circular front"
        verbs = {"x": "shifts", "angle": "turns", "size": "changes its size", "stretch": "stretches"}
        *others, last = [verb for name, verb in verbs.items() if name in self.pose] or ["stands still"]
        return f"a pattern that {', '.join(others)} and {last}" if others else f"a pattern that {last}"


class LoadedFrame(NamedTuple):
    """A frame, ready to be evaluated."""

    modes: Modes
    names: list[PoseName]
    pose_knots: Knots
    amplitude_knots: Knots
    start: int  # of its numbers: first those of the pose, then those of the amplitudes

    def split(self, numbers: Floats) -> tuple[Floats, Floats]:
        """The splines of the pose and those of the amplitudes, each of shape (..., curves, coefficients)."""
        middle = self.start + len(self.names) * self.pose_knots.size
        end, leading = middle + len(self.modes) * self.amplitude_knots.size, numbers.shape[:-1]
        pose = numbers[..., self.start : middle].reshape(*leading, len(self.names), self.pose_knots.size)
        return pose, numbers[..., middle:end].reshape(*leading, len(self.modes), self.amplitude_knots.size)

    def curves(self, numbers: Floats, times: Floats) -> tuple[dict[PoseName, Floats], Floats]:
        """The pose and the amplitudes at the times, for `numbers` of shape (size,) or with a row for each time."""
        values = []
        for knots, table in zip((self.pose_knots, self.amplitude_knots), self.split(numbers), strict=True):
            splines = b_splines(knots, times)
            values.append(table @ splines.T if numbers.ndim == 1 else np.einsum("nck,nk->cn", table, splines))
        return dict(zip(self.names, values[0], strict=True)), values[1]


class Frames(Cached):
    """All frames of a model, with the span of time that their curves share."""

    time: Literal[0, 1, 2]  # which variable the time is; the other two are x and y, in their order
    low: float  # of the time
    high: float
    frames: list[ModelFrame]

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not self.low < self.high:
            raise ValueError("low must be below high")
        return self

    @property
    def count(self) -> int:
        """Of the frames that move."""
        return sum(bool(frame.pose) for frame in self.frames)

    @property
    def modes(self) -> int:
        return sum(len(frame.modes) for frame in self.frames)

    @property
    def size(self) -> int:
        """How many numbers vary with the parameters."""
        return sum(map(_count_numbers, self.frames))

    @property
    def axes(self) -> list[int]:
        """Which variables the time, x and y are."""
        return [self.time, *(axis for axis in range(3) if axis != self.time)]

    def suits(self, variables: int, fields: int) -> bool:
        return variables == 3 and all(len(frame.modes[0]) == fields for frame in self.frames)

    def names(self) -> list[str]:
        """Of each frame: the waves are counted from 1."""
        counts = np.cumsum([bool(frame.pose) for frame in self.frames])
        return [f"wave {n}" if frame.pose else "background" for frame, n in zip(self.frames, counts, strict=True)]

    def labels(self) -> Iterator[str]:
        for name, frame in zip(self.names(), self.frames, strict=True):
            yield from (f"{name} {entry} [{k}]" for entry in frame.pose for k in range(frame.pose_intervals + 3))
            for mode in range(1, len(frame.modes) + 1):
                yield from (f"{name} amplitude {mode} [{k}]" for k in range(frame.amplitude_intervals + 3))

    @cached_property
    def parts(self) -> list[LoadedFrame]:
        parts, start = [], 0
        for frame in self.frames:
            knots = (Knots(self.low, self.high, own) for own in (frame.pose_intervals, frame.amplitude_intervals))
            parts.append(LoadedFrame(frame.splines(), frame.pose, next(knots), next(knots), start))
            start += _count_numbers(frame)
        return parts

    def paths(self, numbers: Floats, times: Floats) -> Floats:
        """Where each wave is at the times, of shape (waves, times, 2): a patch's centre, or one point of a front."""
        moving = [part for part in self.parts if part.names]
        places = [
            frame_places(part.modes.shape, part.curves(numbers, times)[0], *part.modes.centre()) for part in moving
        ]
        return np.reshape(places, (len(moving), 2, len(times))).swapaxes(1, 2)

    def profile_lines(self) -> Iterator[list[float | None]]:
        """Wave, mode, ξ, η and each field, at the knots. The background is wave 0, and a ridge has no η."""
        counts = np.cumsum([bool(part.names) for part in self.parts]).tolist()
        for part, count in zip(self.parts, counts, strict=True):
            axes, modes = part.modes.tabulated()
            places = list(itertools.product(*(axis.tolist() for axis in axes), *[[None]] * (2 - len(axes))))
            for number, mode in enumerate(modes, 1):
                for place, fields in zip(places, mode.reshape(len(mode), -1).T.tolist(), strict=True):
                    yield [count if part.names else 0, number, *place, *fields]

    def periodic_axes(self) -> list[int]:
        """The variables along which all frames repeat."""
        repeats = [[frame.shape == "patch" and frame.knots[k].periodic for frame in self.frames] for k in (0, 1)]
        return [axis for axis, flags in zip(self.axes[1:], repeats, strict=True) if flags and all(flags)]

    def values(self, numbers: Floats, points: Floats) -> Floats | float:
        """Of shape (fields, n), for `numbers` of shape (size,) or with a row for each point."""
        if not self.frames:
            return 0.0
        t, x, y = points.T[self.axes]
        total = np.zeros((self.parts[0].modes.fields, len(points)))
        if numbers.ndim == 1 and len(t) >= _POINTS_OF_A_TIME and len(t) >= _POINTS_OF_A_TIME * len(np.unique(t)):
            order = np.argsort(t, kind="stable")
            for index in np.split(order, np.flatnonzero(np.diff(t[order])) + 1):
                for part in self.parts:
                    total[:, index] += part.modes.at_times(*part.curves(numbers, t[index[:1]]), x[index], y[index])[0]
            return total
        for first in range(0, len(points), _BATCH):
            batch = slice(first, first + _BATCH)
            for part in self.parts:
                curves = part.curves(numbers if numbers.ndim == 1 else numbers[batch], t[batch])
                total[:, batch] += part.modes.at_points(*curves, x[batch], y[batch])
        return total

    def add_on_grid(self, numbers: Floats, axes: list[Floats], out: Floats) -> None:
        """Add the waves to `out`, of shape (m, fields, *lengths of the axes), for `numbers` of shape (m, size)."""
        from lrx.kernels.pattern_grid import add_pattern

        t, x, y = (axes[axis] for axis in self.axes)
        units = (t - self.low) / (self.high - self.low)
        total = np.zeros((*out.shape[:2], len(t), len(x), len(y))) if self.time else out
        for part, (shape, entries, knots, modes) in zip(self.parts, self._kernel_arrays, strict=True):
            pose, amplitudes = part.split(numbers)
            poses = np.zeros((len(numbers), len(POSE_NAMES), pose.shape[2]))
            poses[:, entries] = pose
            add_pattern(shape, poses, np.ascontiguousarray(amplitudes), knots, modes, units, x, y, total)
        if self.time:
            out += np.moveaxis(total, 2, 2 + self.time)

    @cached_property
    def _kernel_arrays(self) -> list[tuple[int, Ints, Floats, Floats]]:
        """For each frame: its shape, which entries its pose has, its knots and its modes, as the kernel takes them."""
        return [
            (
                get_args(Shape).index(part.modes.shape),
                np.array(list(map(POSE_NAMES.index, part.names)), dtype=np.int64),
                np.array(part.modes.knots, dtype=float),
                part.modes.unwrapped.reshape(len(part.modes), part.modes.fields, -1),
            )
            for part in self.parts
        ]


def _count_numbers(frame: ModelFrame) -> int:
    return len(frame.pose) * (frame.pose_intervals + 3) + len(frame.modes) * (frame.amplitude_intervals + 3)
