"""Samples at any points, sorted into a table with a row for each time and a column for each sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lrx.arrays import TINY, Floats, Ints
from lrx.expansion.stored import time_axis
from lrx.problem.rows import Rows

# A table may have this many entries for each sample. Samples that need more are scattered, and are put into bins.
SPARSEST = 4
# Sensors on a plane count as a line if they spread this much less across it than along it. A wave's delay across it
# is then smaller than the usual error of its delay along it.
_THINNEST = 0.01


@dataclass(frozen=True, eq=False)
class Record:
    """What sensors at some places have seen at some times. The pixels of an image count as sensors.

    Attributes:
        times: Shape (times,), rising.
        places: Shape (sensors, 1) on a line, where they rise, or (sensors, 2) on a plane.
        values: Shape (fields, times, sensors), with NaN where there is no sample.
        is_complex: Whether successive fields are the real and the imaginary part of one.
        period: The length of the line, if it closes on itself.
        heading: If the line lies in a plane, the direction in which its places rise, in degrees anticlockwise from +x.
    """

    times: Floats
    places: Floats
    values: Floats
    is_complex: bool = False
    period: float | None = None
    heading: float | None = None

    @property
    def is_plane(self) -> bool:
        return self.places.shape[1] == 2

    def between(self, start: float, end: float) -> Record:
        """The part of the record from `start` up to, but without, `end`."""
        first, last = np.searchsorted(self.times, [start, end])
        return replace(self, times=self.times[first:last], values=self.values[:, first:last])


class Layout:
    """Which entry of a record's table each of a problem's rows belongs to."""

    def __init__(self, rows: Rows, period: float | None = None) -> None:
        self.rows, self.period = rows, period
        self.time_axis = time_axis(rows.variables)
        self.place_axes = [axis for axis in range(len(rows.variables)) if axis != self.time_axis]
        columns = [rows.points[:, axis] for axis in (self.time_axis, *self.place_axes)]
        axes = [np.unique(column) for column in columns]
        if len(axes) == 2:
            axes = _binned_if_scattered(axes[0], axes[1], len(rows))
        self.times = axes[0]
        self.time, *indices = (nearest(axis, column) for axis, column in zip(axes, columns, strict=True))
        self.places, self.sensor = _sensors(axes[1:], indices)
        self.has_own_clocks = False
        if len(axes) == 3 and len(self.times) * len(self.places) > 1.25 * len(rows):
            self._share_one_clock(columns[0])

    def _share_one_clock(self, times: Floats) -> None:
        """If the sensors on a plane are not read at the same moments, give the table their usual step."""
        order = np.lexsort((times, self.sensor))
        steps = np.diff(times[order])[np.diff(self.sensor[order]) == 0]
        step = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf
        if np.quantile(np.diff(self.times), 1 / 4) < 0.9 * step:
            count = int(
                np.clip(np.ptp(self.times) / step + 1.5, 2, max(SPARSEST**2 * len(times) / len(self.places), 2))
            )
            self.times = self.times[0] + max(step if count > 2 else 0, np.ptp(self.times) / count) * np.arange(count)
            self.time, self.has_own_clocks = nearest(self.times, times), True

    @property
    def _entries(self) -> Ints:
        return self.time.astype(np.int64) * len(self.places) + self.sensor

    def table(self, values: Floats) -> Floats:
        """From shape (fields, rows) to (fields, times, sensors).

        Rows in one entry are averaged; an empty one is NaN.
        """
        size, weights = len(self.times) * len(self.places), self.rows.weights
        table, entries = np.full((len(values), size), np.nan), self._entries
        is_taken = np.zeros(size, dtype=bool)
        is_taken[entries] = True
        if is_taken.sum() == len(entries) and weights.all():
            table[:, entries] = values
        else:
            masses = np.bincount(entries, weights, size)
            masses[masses == 0] = np.nan
            table[:] = [np.bincount(entries, weights * field, size) / masses for field in values]
        shaped = table.reshape(len(values), len(self.times), len(self.places))
        return self._at_the_shared_times(shaped) if self.has_own_clocks else shaped

    def _at_the_shared_times(self, table: Floats) -> Floats:
        """Each entry was taken up to half a step from its time in the table, which would bias the delays."""
        from scipy.interpolate import make_interp_spline

        lateness = self.rows.points[:, self.time_axis] - self.times[self.time]
        counts = np.bincount(self._entries, minlength=table[0].size).clip(min=1)
        late = (np.bincount(self._entries, lateness, table[0].size) / counts).reshape(table[0].shape)
        for sensor, is_known in enumerate(np.isfinite(table.sum(axis=0)).T):
            times = self.times[is_known] - self.times[0]
            if len(times) > 5:
                spline = make_interp_spline(times + late[is_known, sensor], table[:, is_known, sensor], k=5, axis=1)
                table[:, is_known, sensor] = spline(times.clip(*spline.t[[0, -1]]))
        return table

    def record(self, values: Floats) -> Record:
        """The record of values at the rows, of shape (fields, rows).

        They are scaled so that squares cannot overflow.
        """
        table = self.table(values)
        table /= max(np.nanmax(values), -np.nanmin(values)) or 1.0
        record = Record(self.times, self.places, table, self.rows.metadata.is_complex, self.period)
        return _as_a_line_if_thin(record) if record.is_plane else record


def _as_a_line_if_thin(record: Record) -> Record:
    """The record along the line on which its sensors lie, if they do."""
    offsets = record.places - record.places.mean(axis=0)
    (across, along), axes = np.linalg.eigh(offsets.T @ offsets)
    if across > _THINNEST**2 * along:
        return record
    east, north = axis = axes[:, 1] * np.sign(axes[np.abs(axes[:, 1]).argmax(), 1])
    order = np.argsort(offsets @ axis, kind="stable")
    heading = math.degrees(math.atan2(north, east))
    return replace(record, places=(offsets @ axis)[order, None], values=record.values[..., order], heading=heading)


def nearest(axis: Floats, values: Floats) -> Ints:
    """For each value, the index of the nearest entry of a rising axis."""
    return np.searchsorted(axis[:-1] + np.diff(axis) / 2, values).astype(np.int32)


def _sensors(axes: list[Floats], indices: list[Ints]) -> tuple[Floats, Ints]:
    """The distinct places, and each row's index among them, from its index along each axis."""
    if len(axes) == 1:
        return axes[0][:, None], indices[0]
    codes = indices[0].astype(np.int64) * len(axes[1]) + indices[1]
    if len(axes[0]) * len(axes[1]) <= len(codes):  # a movie has too many rows to be sorted
        is_used = np.bincount(codes) > 0
        used, sensor = np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[codes]
    else:
        used, sensor = np.unique(codes, return_inverse=True)
    first, second = np.divmod(used, len(axes[1]))
    return np.column_stack([axes[0][first], axes[1][second]]), sensor.astype(np.int32, copy=False)


def _binned_if_scattered(times: Floats, places: Floats, samples: int) -> list[Floats]:
    """The two axes of the table. An axis whose values repeat is kept, as for sensors with clocks of their own."""
    if len(times) * len(places) <= SPARSEST * samples:
        return [times, places]
    fewer = min(len(times), len(places))
    if fewer > samples / SPARSEST**2:
        fewer = math.isqrt(samples // 2)
    counts = [fewer, samples // fewer] if len(times) < len(places) else [samples // fewer, fewer]
    return [
        axis if count >= len(axis) else np.linspace(axis[0], axis[-1], max(count, 2))
        for axis, count in zip((times, places), counts, strict=True)
    ]


def without_glitches(record: Record) -> Record:
    """The record without single samples that stand far out from the samples before and after them.

    If most sensors have such a sample, it is a pulse that the sampling does not resolve, and it stays.
    """
    values = record.values
    if values.shape[1] < 2 * _GLITCH or (record.is_plane and values.size > _MOST_SCREENED):
        return record
    padded = np.pad(values, ((0, 0), (2, 2), (0, 0)), mode="reflect")
    neighbours = [padded[:, first : first + values.shape[1]] for first in (0, 1, 3, 4)]
    low, high = np.fmin(np.fmin(*neighbours[:2]), np.fmin(*neighbours[2:])), np.fmax(*neighbours[:2])
    high = np.fmax(high, np.fmax(*neighbours[2:]))
    spread = np.nan_to_num(high - low)
    usual = spread.mean(axis=1, keepdims=True) + TINY
    is_glitch = np.fmax(values - high, low - values) > _GLITCH * np.maximum(spread, usual)
    if not 0 < is_glitch.any(axis=(0, 1)).mean() <= 1 / 2:
        return record
    return replace(record, values=np.where(is_glitch, np.nan, values))


# A glitch lies outside the range of its four neighbours by this many times that range. Normal noise never does.
_GLITCH = 4
# A movie with more samples is not screened. That would take longer than all else, and a pixel has little say in it.
_MOST_SCREENED = 4_000_000
