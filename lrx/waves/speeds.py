"""From a candidate's path to the numbers that are reported: its speed and direction with errors, its share, its
time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.waves.candidate import Candidate
from lrx.waves.gather import Gather
from lrx.waves.select import View

# A wave is present on the lines that have this share of its greatest energy.
PRESENT = 0.1
# A line counts by its energy, but as if its gain were at most this many times the median one.
_LOUDEST = 2.0
# The mean of a speed that varies depends on how its parts are weighted, by about this share of its deviation.
WEIGHTING = 0.1
# The time span holds all but this share of a wave's energy at either end.
_OUTSIDE = 0.025


@dataclass(frozen=True, eq=False)
class Speeds:
    """The numbers that are reported of a candidate in a view. `pieces` are parts of that wave with other speeds."""

    view: View
    candidate: Candidate
    pieces: tuple[Candidate, ...] = ()

    @property
    def gather(self) -> Gather:
        return self.view.gather

    @cached_property
    def _gains(self) -> Floats:
        gains = self.view.gains
        return np.minimum(gains / (_LOUDEST * np.median(gains[gains > 0])), 1.0)

    @cached_property
    def shared(self) -> Floats:
        return self.candidate.shared * np.square(self._gains)[:, None]

    @cached_property
    def energies(self) -> Floats:
        """Of the wave on each line."""
        return np.maximum(self.shared.sum(axis=1), 0) + TINY

    @cached_property
    def weights(self) -> Floats:
        """Of the lines in a mean speed: each line's energy, times the stretch that it stands for.

        They add up to one.
        """
        weights = self.energies * (spans(self.gather.positions[:, 0]) if self.gather.dimension == 1 else 1.0)
        return weights / weights.sum()

    @cached_property
    def share(self) -> float:
        """Of the variance about the background."""
        gather = self.gather
        values = (gather.values - self.view.background) * self._gains[:, None]
        return float(np.clip(self.shared.sum() / ((np.square(values) * gather.known).sum() + TINY), 0, 1))

    def _local_velocities(self, change: Floats | float = 0.0) -> Floats:
        """At each line, of shape (lines, dimension), after a change of the path's numbers."""
        path = self.candidate.timing.path
        moveouts = replace(path, numbers=path.numbers + change).moveouts(self.gather)
        if not self.gather.has_snapshots:  # where arrival times hardly differ, the local speed would have no bound
            mean = self.weights @ moveouts
            along = moveouts @ mean / (mean @ mean + TINY)
            moveouts = moveouts + np.maximum(1 / 2 - along, 0)[:, None] * mean
        return self.gather.velocity(moveouts)

    def _speed_and_angle(self, change: Floats | float = 0.0) -> Floats:
        local = self._local_velocities(change)
        if self.gather.dimension == 1:
            return np.array([self.weights @ local[:, 0], 0.0])
        speeds = np.linalg.norm(local, axis=1)
        east, north = self.weights @ (local / speeds[:, None])
        return np.array([1 / (self.weights @ (1 / speeds)), np.degrees(np.arctan2(north, east))])

    @cached_property
    def speed(self) -> float:
        """dx/dt on a line, and its size on a plane, averaged over where the wave has its energy."""
        return float(self._speed_and_angle()[0])

    @cached_property
    def direction(self) -> float:
        """On a plane, where it goes, in degrees anticlockwise from +x."""
        return float(self._speed_and_angle()[1] % 360)

    @cached_property
    def local_speeds(self) -> Floats:
        local = self._local_velocities()
        return local[:, 0] if self.gather.dimension == 1 else np.linalg.norm(local, axis=1)

    @cached_property
    def errors(self) -> tuple[float, float]:
        """The standard errors of the speed and of the direction."""
        errors = np.zeros(2)
        for way in self.candidate.timing.deviations:
            changes = np.array([self._speed_and_angle(change) - self._speed_and_angle(-change) for change in way]) / 2
            changes[:, 1] = (changes[:, 1] + 90) % 180 - 90
            errors = np.maximum(errors, np.linalg.norm(changes, axis=0))
        along_the_path = np.sqrt(self.weights @ np.square(self.local_speeds - self.speed))
        of_the_pieces = np.std([self.speed, *self._speeds_of_pieces])
        return float(np.hypot(errors[0], WEIGHTING * np.hypot(along_the_path, of_the_pieces))), float(errors[1])

    @cached_property
    def _speeds_of_pieces(self) -> list[float]:
        pieces = (Speeds(self.view, piece) for piece in self.pieces)
        return [piece.speed for piece in pieces if piece.share >= PRESENT * self.share]

    @cached_property
    def speed_range(self) -> tuple[float, float]:
        speeds = [
            self.speed,
            *self.local_speeds[self.energies >= PRESENT * self.energies.max()],
            *self._speeds_of_pieces,
        ]
        return float(min(speeds)), float(max(speeds))

    @cached_property
    def time_span(self) -> tuple[float, float]:
        """Between which times the record holds nearly all of the wave."""
        gather = self.gather
        times, energies = gather.centres, self.shared.sum(axis=0)
        if gather.has_snapshots:
            times, energies = gather.positions[:, 0], self.shared.sum(axis=1)
        return time_span(times, energies)


def time_span(times: Floats, energies: Floats) -> tuple[float, float]:
    """Between which of the times a wave has nearly all of its energy, given for each of them."""
    if (level := np.median(energies)) < energies.mean() / 4:  # a pulse has a level, since its mean was taken away
        energies = energies - level
    rising = np.maximum.accumulate(np.cumsum(energies))
    first, last = np.searchsorted(rising, np.array([_OUTSIDE, 1 - _OUTSIDE]) * rising[-1]).clip(max=len(times) - 1)
    return float(times[first]), float(times[last])


def spans(positions: Floats) -> Floats:
    """The stretch of a line that each of the rising positions stands for."""
    return np.diff(np.concatenate([positions[:1], positions[:-1] + np.diff(positions) / 2, positions[-1:]]))
