"""A fitted wave, followed from line to line: its centre, speed, amplitude and width.

All of it is measured on the sum of the modes, so none depends on how the fit split the wave among its parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Given
from lrx.expansion.waves import Wave
from lrx.formula import evaluate, tabulate
from lrx.problem.rows import Rows
from lrx.waves.gather import Gather, correlation_length
from lrx.waves.speeds import PRESENT

_MOST_LINES, _MOST_CELLS = 200, 2048
# Crests that slip through an envelope by this many of its standard deviations do not carry the wave.
_SLIPPING = 3.0
# A front's two sides differ by this share of its range.
_FRONT = 0.75


@dataclass(frozen=True, eq=False)
class Track:
    """One fitted wave, evaluated on the `lines` of the gather that it was fitted on. `rows` are the surveyed samples.

    The variable s is constant on a line, z runs along it, and xi is the wave's own argument.
    """

    wave: Wave
    rows: Rows
    lines: Gather

    @cached_property
    def s(self) -> Floats:
        places = self.lines.positions[:, 0]
        return places[np.unique(np.linspace(0, len(places) - 1, _MOST_LINES).round().astype(int))]

    @cached_property
    def z(self) -> Floats:
        """The cells of a line or, of a long record, so many of them as show the profiles."""
        z, knots = self.lines.centres, [self.wave.expansion.coefficients[j].knots for j in self.wave.index]
        if len(z) <= _MOST_CELLS:
            return z
        spacing = min((own.step for own in knots if own), default=0) * np.abs(self.wave.widths(self.s)).min()
        if max((own.intervals for own in knots if own), default=0) < _MOST_CELLS / 2:
            return z[:: int(np.clip(spacing / self.lines.step / 2, 1, len(z) / _MOST_LINES))]
        return z[(len(z) - _MOST_CELLS) // 2 :][:_MOST_CELLS]

    @cached_property
    def step(self) -> float:
        return float(self.z[1] - self.z[0]) if len(self.z) > 1 else 1.0

    @cached_property
    def xi(self) -> Floats:
        return self.wave.arguments(self.s, self.z)

    @cached_property
    def scale(self) -> float:
        """By what the wave's values are divided, so that their squares cannot overflow."""
        return float(np.abs(self.rows.targets).max()) or 1.0

    def at(self, s: Floats, xi: Floats) -> Floats:
        """The wave on the lines `s`, at `xi` of shape (lines, cells). Returns shape (fields, lines, cells)."""
        wave, expansion = self.wave, self.wave.expansion
        total = np.zeros((len(self.rows.targets), *xi.shape))
        for j, term in zip(wave.index, wave.terms, strict=True):
            amplitude = wave.curve(term.amplitude, s, 1.0)[:, None]
            if isinstance(term.amplitude, Given):
                z = wave.places(s)[:, None] + xi * wave.widths(s)[:, None]
                points = np.column_stack([np.broadcast_to(s[:, None], z.shape).ravel(), z.ravel()])
                ordered = points[:, [wave.along, 1 - wave.along]]
                amplitude = tabulate(expansion.bound(term.amplitude.node), self.rows.variables, ordered).reshape(
                    z.shape
                )
            for field, own in enumerate(total):
                if isinstance(term.profile, Given):
                    shape = evaluate(expansion.bound(term.factor * term.profile.node), {"xi": xi})
                    own += amplitude * np.nan_to_num(shape) * expansion.coefficients[j].values[0, field]
                else:
                    own += amplitude * expansion.coefficients[j].spline(field)(xi)
        return total / self.scale

    @cached_property
    def values(self) -> Floats:
        return self.at(self.s, self.xi)

    @cached_property
    def energies(self) -> Floats:
        """On each line, about its mean there."""
        return self.values.var(axis=-1).sum(axis=0) + TINY

    @cached_property
    def centre(self) -> float:
        """The xi of its strongest feature: the middle of a pulse, or the steepest place of a front."""
        steepness = np.square(np.gradient(self.values, axis=-1)).sum(axis=0)
        line = int(self.energies.argmax())
        length = correlation_length(np.gradient(self.values[:, line : line + 1], axis=-1))
        length = min(3 * length, len(self.z) / 2)
        blurred = gaussian_filter1d(steepness[line], length, mode="wrap" if self.lines.is_periodic else "constant")
        centre, reach = self.xi[line, blurred.argmax()], length * abs(self.xi[line, 1] - self.xi[line, 0])
        for _ in range(4):
            offsets = self._wrapped(self.xi - centre)
            weights = steepness * np.exp(-np.square(offsets / (2 * reach)) / 2)
            centre += (weights * offsets).sum() / (weights.sum() + TINY)
        return float(centre)

    def _wrapped(self, xi: Floats) -> Floats:
        period = self.wave.kind.period
        return xi - period * np.round(xi / period) if period else xi

    @cached_property
    def _between(self) -> tuple[Floats, Floats, Floats]:
        """For neighbouring lines, in the frame of the path: the wave's change, its mean, and its mean slope in z."""
        following = self.at(self.s[1:], self.xi[:-1])
        mean = (following + self.values[:, :-1]) / 2
        slope = np.gradient(mean, self.step, axis=-1)
        return following - self.values[:, :-1], mean, slope

    def _by_energy(self, values: Floats) -> Floats:
        """Filtered along z so that, among slopes, each frequency counts by its energy and not by its steepness."""
        cells = values.shape[-1]
        frequencies = np.arange(cells) * np.pi / cells
        gains = 1 / np.hypot(
            frequencies, 0.5 / correlation_length(self.values - self.values.mean(axis=-1, keepdims=True))
        )
        gains[0] = 0.0
        return fft.dct(values, norm="ortho") * gains

    @cached_property
    def _crest_drifts(self) -> Floats:
        """By how much the modes' changing amplitudes move the crests from each line to the next."""
        if len(self.wave.index) == 1:
            return np.zeros(len(self.s) - 1)
        change, mean, slope = map(self._by_energy, self._between)
        columns = [slope, mean]
        if self.rows.metadata.is_complex:  # a turning phase is no motion
            columns.append(np.stack([-mean[1::2], mean[::2]], axis=1).reshape(mean.shape))
        stacked = np.array(columns)
        gram = np.einsum("afsz,bfsz->sab", stacked, stacked)
        diagonals = np.einsum("saa->sa", gram)
        damping = 1e-3 * diagonals + 1e-6 * diagonals.mean(axis=0) + TINY
        sides = np.einsum("afsz,fsz->sa", stacked, change)[..., None]
        return -np.linalg.solve(gram + damping[..., None] * np.eye(len(columns)), sides)[:, 0, 0]

    @cached_property
    def _envelope(self) -> tuple[Floats, Floats]:
        """On each line, the mean and the standard deviation of the energy's place beside the path."""
        energy = np.square(self._above_its_level).sum(axis=0)
        offsets = self._wrapped(self.xi - self.centre) * self.wave.widths(self.s)[:, None]
        total = energy.sum(axis=1) + TINY
        mean = (energy * offsets).sum(axis=1) / total
        return mean, np.sqrt((energy * np.square(offsets - mean[:, None])).sum(axis=1) / total)

    @cached_property
    def is_packet(self) -> bool:
        """Whether its crests run through an envelope, which moves at another speed."""
        mean, deviation = self._envelope
        present = self.weights >= PRESENT * self.weights.max()
        slip, drift = abs(self._crest_drifts[present].sum()), abs(np.diff(mean)[present].sum())
        return bool(slip > _SLIPPING * np.average(deviation, weights=self.energies) and drift < slip / 4)

    @cached_property
    def weights(self) -> Floats:
        """The energy between each line and the next."""
        return (self.energies[1:] + self.energies[:-1]) / 2

    @cached_property
    def places(self) -> Floats:
        """The z of the centre on each line."""
        return self.wave.places(self.s, self.centre)

    @cached_property
    def middle(self) -> float:
        """The mean xi of its energy or, for a front, of its steepness. Where it widens, this decides its speed."""
        steepest = float(np.average(self.xi, weights=self._steepness))
        if self.is_front:
            return steepest
        # Far from where it is steep, a profile may hold a trend that it has taken from the background.
        squares = np.square(self.xi - steepest)
        is_near = squares <= 16 * np.average(squares, weights=self._steepness)
        return float(np.average(self.xi, weights=np.square(self._above_its_level).sum(axis=0) * is_near + TINY))

    @cached_property
    def _steepness(self) -> Floats:
        return np.square(np.gradient(self.values, axis=-1)).sum(axis=0) + TINY

    @cached_property
    def slope_deviation(self) -> float:
        """The standard deviation of dz/ds over its lines and, where it widens, over its length."""
        weights = self.weights * np.diff(self.s)
        along = np.cov(self.local_slopes, aweights=weights, ddof=0)
        widening = np.average(np.square(np.diff(self.wave.widths(self.s)) / np.diff(self.s)), weights=weights)
        squared_length = np.average(np.square(self.xi - self.middle), weights=self._steepness)
        return float(np.sqrt(along + widening * squared_length))

    @cached_property
    def drift_deviation(self) -> float:
        """The same for the part that its modes add to the path's."""
        drifts = self.local_slopes - self._path_advances / np.diff(self.s)
        along = np.cov(drifts, aweights=self.weights * np.diff(self.s), ddof=0)
        return float(np.sqrt(along))

    @cached_property
    def _above_its_level(self) -> Floats:
        return self.values - np.median(self.values, axis=-1, keepdims=True)

    @cached_property
    def _path_advances(self) -> Floats:
        return np.diff(self.wave.places(self.s, self.middle))

    @cached_property
    def advances(self) -> Floats:
        """By how much it moves in z from each line to the next."""
        return self._path_advances + (0.0 if self.is_packet else self._crest_drifts)

    @cached_property
    def slope(self) -> float:
        """dz/ds, averaged over where it has its energy."""
        return float(self.weights @ self.advances / (self.weights @ np.diff(self.s)))

    @property
    def is_along_time(self) -> bool:
        return self.wave.along == time_axis(self.rows.variables)

    def as_speed(self, slopes: Floats | float) -> Floats:
        """dx/dt from dz/ds."""
        return np.asarray(slopes) if self.is_along_time else 1 / np.where(slopes, slopes, TINY)

    @cached_property
    def local_slopes(self) -> Floats:
        """dz/ds between neighbouring lines; the modes' part in it is averaged over a few lines."""
        gaps, of_path = np.diff(self.s), self._path_advances
        blur = max(len(gaps) / 8, 1.0)
        drift = gaussian_filter1d(self.weights * (self.advances - of_path), blur, mode="nearest")
        return of_path / gaps + drift / gaussian_filter1d(self.weights * gaps, blur, mode="nearest")

    @cached_property
    def speed(self) -> float:
        """dx/dt, averaged over where it has its energy."""
        if self.is_along_time or not self.slope:
            return float(self.as_speed(self.slope))
        factors = np.clip(
            self.local_slopes / self.slope, 1 / 2, 2
        )  # where arrival times hardly differ, the local speed has no bound
        return float(np.average(1 / factors, weights=self.weights * np.diff(self.s)) / self.slope)

    @cached_property
    def crest_slope(self) -> float:
        return float(self.weights @ (self._path_advances + self._crest_drifts) / (self.weights @ np.diff(self.s)))

    @cached_property
    def slope_range(self) -> tuple[float, float]:
        """Over the lines where it is present."""
        slopes = [self.slope, *self.local_slopes[self.weights >= PRESENT * self.weights.max()]]
        return float(min(slopes)), float(max(slopes))

    @cached_property
    def length(self) -> float:
        """Its correlation length, in the cells of the gather."""
        return correlation_length(self._above_its_level) * self.step / self.lines.step

    @cached_property
    def field(self) -> int:
        """The one in which it is strongest."""
        return int(self.values.var(axis=(1, 2)).argmax())

    @cached_property
    def is_front(self) -> bool:
        values = self.values[self.field, self.energies.argmax()]
        return bool(abs(values[-1] - values[0]) > _FRONT * np.ptp(values))

    @cached_property
    def peaks(self) -> Floats:
        """On each line, the z at which it is highest or, if it is a front, steepest."""
        values = self.values[self.field]
        heights = np.gradient(values, axis=1) if self.is_front else values - np.median(values, axis=1, keepdims=True)
        return self.z[np.abs(heights).argmax(axis=1)]

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        """On each line, the height of its strongest field above its usual level, and its length in z.

        They are those of the whole profile, also where part of it has left the record. The length is a pulse's
        width at half its height, or for a front the distance over which it would rise at its steepest.
        """
        line, field = int(self.energies.argmax()), self.field
        xi = (
            self.xi[line]
            if self.wave.kind.period is None
            else self.centre + np.sort(self._wrapped(self.xi[line] - self.centre))
        )
        values = self.at(self.s, np.broadcast_to(xi, self.xi.shape))[field]
        rises = values - np.median(values, axis=1, keepdims=True)
        cell = np.abs(self.wave.widths(self.s) * (xi[1] - xi[0]))
        if self.is_front:
            heights = np.ptp(values, axis=1)
            return heights, cell * heights / (np.abs(np.diff(values, axis=1)).max(axis=1) + TINY)
        peaks = np.abs(rises).argmax(axis=1)
        lengths = [_half_width(own / (own[peak] or 1.0), peak) for own, peak in zip(rises, peaks, strict=True)]
        return np.abs(rises).max(axis=1), cell * np.array(lengths)


def _half_width(shape: Floats, peak: int) -> float:
    """In cells, of a shape that is 1 at its peak."""
    width = 0.0
    for side in (shape[peak:], shape[peak::-1]):
        below = np.flatnonzero(side < 0.5)
        if len(below) and below[0]:
            width += below[0] - (0.5 - side[below[0]]) / (side[below[0] - 1] - side[below[0]])
        else:
            width += len(side) - 0.5
    return float(width)
