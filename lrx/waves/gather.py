"""A record as lines of evenly spaced samples, each line with a position. Waves are found by shifting these lines."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from lrx.arrays import TINY, Floats, Ints
from lrx.waves.record import SPARSEST, Record

# A gather keeps this many lines at most, since each is compared with every other.
MOST_LINES = 128
# Cells are merged while a line has more than the first number, and its correlation length spans the second.
_ENOUGH_CELLS, _CELLS_A_LENGTH = 256, 4
_LARGE = 150_000  # samples
# A gap of more samples than this is a pause in the recording. It is shortened to that many.
PAUSE = 32
# A line needs this many samples to show a profile.
FEWEST_CELLS = 16
# Variation below this share of a line's values is round-off.
_ROUND_OFF = 1e-10


@dataclass(frozen=True, eq=False)
class Gather:
    """Lines of samples. A line is one sensor's samples over time or, in a gather of snapshots, one time's over place.

    Attributes:
        values: Shape (fields, lines, cells). Cells without a sample hold values interpolated from their neighbours.
        known: Shape (lines, cells). It is 1 where there is a sample, and 0 in gaps.
        positions: Shape (lines, 1), or (lines, 2) for sensors on a plane. The sensors' places, or the snapshots' times.
        centres: Shape (cells,). The time, or the place, of each cell.
        step: The length of a cell. The centres are that far apart, except across a pause.
        has_snapshots: Whether the lines are snapshots.
        is_periodic: Whether each line closes on itself.
    """

    values: Floats
    known: Floats
    positions: Floats
    centres: Floats
    step: float
    has_snapshots: bool = False
    is_periodic: bool = False

    @property
    def lines(self) -> int:
        return self.known.shape[0]

    @property
    def cells(self) -> int:
        return self.known.shape[1]

    @property
    def dimension(self) -> int:
        return self.positions.shape[1]

    @cached_property
    def aperture(self) -> float:
        """The greatest distance between two lines."""
        offsets = self.positions - self.positions.mean(axis=0)
        return float(np.linalg.norm(offsets[:, None] - offsets, axis=-1).max())

    @cached_property
    def coordinates(self) -> Floats:
        """The positions about their middle, in apertures. A slope in these is a moveout in cells over the aperture."""
        middle = self.positions.mean(axis=0) if self.dimension == 2 else (self.positions[0] + self.positions[-1]) / 2
        return (self.positions - middle) / self.aperture

    @cached_property
    def distances(self) -> Floats:
        """Between the lines, in apertures, of shape (lines, lines)."""
        return np.linalg.norm(self.coordinates[:, None] - self.coordinates, axis=-1)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a line to the nearest other one, in apertures."""
        return float(np.median(np.partition(self.distances, 1, axis=1)[:, 1]))

    @cached_property
    def pair_weights(self) -> Floats:
        """How much each pair of lines counts, of shape (lines, lines). Each octave of distance counts about alike.

        Near pairs see a wave that bends or changes as it travels, and far pairs tell its speed precisely.
        """
        weights = (self.spacing / np.maximum(self.distances, self.spacing)) ** self.dimension
        np.fill_diagonal(weights, 0)
        return weights

    @cached_property
    def rings(self) -> Ints:
        """For each pair of lines, the half-octave in which its distance lies, from 0 for neighbours."""
        return np.rint(2 * np.log2(np.maximum(self.distances / self.spacing, 1))).astype(int)

    @cached_property
    def correlations(self) -> Floats:
        """Of each line with each other one, with no shift, of shape (lines, lines)."""
        values = self.values * self.known
        products = (values @ values.mT).sum(axis=0)
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()) + TINY)

    @cached_property
    def signs(self) -> Floats:
        """-1 for the pairs of lines that swing against each other, by two errors of a correlation; else 1."""
        return np.where(self.correlations < -2 * np.sqrt(2 * self.length / self.cells), -1.0, 1.0)

    @cached_property
    def length(self) -> float:
        """The correlation length along the lines, in cells."""
        return correlation_length(self.values * self.known)

    @cached_property
    def detail(self) -> float:
        """The length of the finest features, in cells. The slopes decide, so that a fine wave on a drift counts."""
        return min(self.length, 2 * correlation_length(np.diff(self.values) * self.known[:, 1:]))

    def with_values(self, values: Floats) -> Gather:
        """The same lines with other values. What depends on the positions alone is not worked out again."""
        other = replace(self, values=values)
        kept = ("aperture", "coordinates", "distances", "spacing", "pair_weights", "rings")
        vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return other

    def centred(self, values: Floats) -> Floats:
        """The values less each line's mean."""
        sums = np.einsum("flc,lc->fl", values, self.known)
        return values - (sums / (self.known.sum(axis=1) + TINY))[..., None]

    def sizes(self, values: Floats) -> Floats:
        """Each line's root mean square, of shape (lines,)."""
        return np.sqrt(np.einsum("flc,flc,lc->l", values, values, self.known) / (self.known.sum(axis=1) + TINY))

    def levelled(self) -> tuple[Gather, Floats]:
        """The gather with each line at mean 0 and size 1, so that no sensor's gain matters; and the lines' sizes."""
        values = self.centred(self.values)
        sizes = self.sizes(values)
        sizes[sizes <= _ROUND_OFF * self.sizes(self.values)] = 0.0
        factors = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return self.with_values(values * factors[:, None]), sizes

    def filtered(self, gains: Floats) -> Gather:
        """With each frequency times its gain, of shape (cells,), for the `frequencies` of the cosine transform.

        That transform mirrors a line at its ends, so a trend or a front leaves no jump there.
        """
        if self.is_periodic:
            spectra = fft.rfft(self.values)
            every_other = gains[np.minimum(2 * np.arange(spectra.shape[-1]), self.cells - 1)]
            return self.with_values(fft.irfft(spectra * every_other, self.cells))
        return self.with_values(fft.idct(fft.dct(self.values) * gains))

    @property
    def frequencies(self) -> Floats:
        """Of the cosine transform of a line, in cycles a cell."""
        return np.arange(self.cells) / (2 * self.cells)

    def velocity(self, moveout: Floats) -> Floats:
        """dx/dt, from the moveout in cells over the aperture. Both have shape (..., dimension)."""
        slope = moveout * self.step / self.aperture
        if self.has_snapshots:
            return slope
        return slope / (np.square(slope).sum(axis=-1, keepdims=True) + TINY)


def sensor_gather(record: Record, is_thinned: bool = True) -> Gather:
    """A line for each sensor."""
    values, places = record.values.transpose(0, 2, 1), record.places
    return _gather(values, places, record.times, None, is_thinned)


def snapshot_gather(record: Record, is_thinned: bool = True) -> Gather:
    """A line for each time, of a record on a line."""
    gather = _gather(record.values, record.times[:, None], record.places[:, 0], record.period, is_thinned)
    return replace(gather, has_snapshots=True)


def gathers_of(record: Record) -> list[Gather]:
    """The ways to lay lines through the record in which each line is long enough to show a profile."""
    times, sensors = record.values.shape[1:]
    if record.period is not None:
        return [snapshot_gather(record)]
    has_snapshots = not record.is_plane and sensors >= min(2 * FEWEST_CELLS, times)
    has_sensors = times >= FEWEST_CELLS or not has_snapshots
    return [sensor_gather(record)] * has_sensors + ([snapshot_gather(record)] if has_snapshots else [])


def stretches_of(times: Floats) -> list[slice]:
    """The parts of a record between its pauses."""
    gaps = np.diff(times)
    cuts = 1 + np.flatnonzero(gaps > max(PAUSE * np.median(gaps), np.ptp(times) / len(times) * PAUSE))
    return [slice(start, stop) for start, stop in pairwise([0, *cuts.tolist(), len(times)])]


def longest_stretch(times: Floats) -> slice:
    return max(stretches_of(times), key=lambda stretch: stretch.stop - stretch.start)


def _gather(values: Floats, positions: Floats, axis: Floats, period: float | None, is_thinned: bool) -> Gather:
    """From values of shape (fields, lines, samples), whose samples lie at `axis`."""
    has_samples = np.isfinite(values[0]).sum(axis=1) > 1
    chosen = np.flatnonzero(has_samples) if has_samples.sum() > 1 else np.arange(len(positions))
    chosen = chosen[_spread_lines(positions[chosen])] if is_thinned else chosen
    closed, cells, step = _even_axis(axis, period)
    even = np.empty((len(values), len(chosen), len(cells)))
    known = np.ones(even.shape[1:])
    is_even = len(cells) == len(axis) and np.abs(closed - cells).max() < step / 100
    for line, index in enumerate(chosen):
        is_finite = np.isfinite(values[:, index]).all(axis=0)
        if is_even and is_finite.all():
            even[:, line] = values[:, index]
        elif is_finite.any():
            even[:, line] = [
                np.interp(cells, closed[is_finite], own[is_finite], period=period) for own in values[:, index]
            ]
            known[line] = _is_near(cells, closed[is_finite], step)
        else:
            even[:, line], known[line] = 0.0, 0.0
    gather = Gather(even, known, positions[chosen], np.interp(cells, closed, axis), step, False, period is not None)
    return with_merged_cells(gather) if is_thinned else gather


def _is_near(cells: Floats, samples: Floats, step: float) -> Floats:
    """1 for the cells that lie between two samples which are at most three steps apart, or on a sample."""
    after = np.searchsorted(samples, cells).clip(max=len(samples) - 1)
    below, above = samples[(after - 1).clip(min=0)], samples[after]
    is_between = (below <= cells) & (cells <= above) & (above - below < 3.5 * step)
    return (is_between | (np.minimum(np.abs(above - cells), np.abs(cells - below)) < step / 2)).astype(float)


def _even_axis(axis: Floats, period: float | None) -> tuple[Floats, Floats, float]:
    """The axis from zero and with its pauses shortened, even cells that cover it, and their length."""
    gaps = np.diff(axis)
    if not len(gaps):
        return np.zeros(1), np.zeros(1), 1.0
    usual = float(np.median(gaps))
    closed = np.concatenate([[0], np.cumsum(np.minimum(gaps, np.inf if period else PAUSE * usual))])
    length = period or closed[-1]
    count = int(np.clip(round(length / usual), 1, SPARSEST * len(axis)))
    step = float(length / count)
    return closed, step * np.arange(count + (period is None), dtype=float), step


def _spread_lines(positions: Floats) -> np.ndarray:
    """The indices of at most MOST_LINES lines that cover the positions, with near pairs among them.

    A wave may change so fast, or be so short, that only neighbouring lines agree. So lines are kept in runs.
    """
    count = len(positions)
    if count <= MOST_LINES:
        return np.arange(count)
    if positions.shape[1] == 1:
        first = np.linspace(0, count - 2, MOST_LINES // 2)[: MOST_LINES // 4].round().astype(int)
        half = np.concatenate([first, first + 1])
        return np.unique(np.concatenate([half, count - 1 - half]))
    chosen, distances = [], np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    for _ in range(MOST_LINES // 2):  # the place furthest from all that are chosen, and its nearest neighbour
        from_it = np.linalg.norm(positions - positions[distances.argmax()], axis=1)
        chosen += np.argpartition(from_it, 1)[:2].tolist()
        distances = np.minimum(distances, from_it) if len(chosen) > 2 else from_it
    return np.unique(chosen)


def with_merged_cells(gather: Gather) -> Gather:
    """A gather that is sampled far more finely than it varies, with several cells averaged into one."""
    if gather.cells < 2 * _ENOUGH_CELLS:
        return gather
    levelled = gather.levelled()[0]
    # White noise hides how fine the waves are. In a large gather, those that it hides are given up for speed.
    detail = levelled.detail if gather.known.size < _LARGE else max(levelled.detail, _detail_above_noise(levelled))
    merged = int(min(detail / _CELLS_A_LENGTH, gather.cells / _ENOUGH_CELLS))
    while gather.is_periodic and merged > 1 and gather.cells % merged:
        merged -= 1
    if merged < 2:
        return gather

    def coarse(array: Floats) -> Floats:
        whole = gather.cells // merged
        return array[..., : whole * merged].reshape(*array.shape[:-1], whole, merged).mean(axis=-1)

    known = np.round(coarse(gather.known))
    return replace(
        gather, values=coarse(gather.values), known=known, centres=coarse(gather.centres), step=gather.step * merged
    )


def _detail_above_noise(gather: Gather) -> float:
    """A third of the period of the highest frequency that has twice the power of the noise, in cells."""
    power = np.square(fft.dct(gather.values * gather.known)).mean(axis=(0, 1))
    smoothed = uniform_filter1d(power, gather.cells // 100 + 1)
    loud = np.flatnonzero(smoothed > 2 * smoothed.min())
    return 1 / (3 * gather.frequencies[loud[-1]] + TINY) if len(loud) else 1.0


def correlation_length(values: Floats) -> float:
    """The lag, in cells, at which the correlation along the last axis has fallen to 1/e of that of neighbours.

    White noise does not count, since it does not correlate neighbours.
    """
    cells = values.shape[-1]
    if cells < 4:
        return 1.0
    size = fft.next_fast_len(2 * cells, real=True)
    spectra = fft.rfft(values.reshape(-1, cells), size)
    covariance = fft.irfft(np.einsum("lk,lk->k", spectra, spectra.conj()).real, size)[:cells]
    if not covariance[1] > 1e-9 * covariance[0]:
        return 1.0
    level = covariance[1] / np.e
    covariance = np.append(covariance, 0)
    below = int(np.argmax(covariance[1:] < level)) + 1
    return below - float((level - covariance[below]) / (covariance[below - 1] - covariance[below]))
