"""A record whose sensors are the pixels of an image, as pairs of frames that can be shifted against each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats, Ints
from lrx.waves.gather import longest_stretch
from lrx.waves.record import Record

# A side of a frame needs the first number of pixels. Pixels are merged until it has at most the second.
FEWEST_PIXELS, _MOST_PIXELS = 8, 128
# At most so many pairs of frames are compared at each gap.
_MOST_PAIRS = 24
# What is smoother than this share of a frame's side is taken away, since too few such features fit into a frame.
_SMOOTHEST = 1 / 12


@dataclass(frozen=True, eq=False)
class Pairs:
    """Frames, and those that follow them after a gap.

    Attributes:
        earlier: Of shape (pairs, columns, rows), as is `later`. Pixels without a sample hold the frame's mean.
        gap: The time between the two frames of a pair.
        pixel: The sides of a pixel along x and y.
        plain: If these frames are sharpened, the ones that they were made from.
    """

    earlier: Floats
    later: Floats
    gap: float
    pixel: Floats
    plain: Pairs | None = None

    @property
    def sides(self) -> Ints:
        return np.array(self.earlier.shape[1:])

    @cached_property
    def sharpened(self) -> Pairs:
        """Without the smoothest features."""
        return replace(self, earlier=self._sharp(self.earlier), later=self._sharp(self.later), plain=self)

    def _sharp(self, frames: Floats) -> Floats:
        widths = zip(frames.shape[1:], _SMOOTHEST * self.sides, strict=True)
        across, up = (gaussian_filter1d(np.eye(side), width, axis=0) for side, width in widths)
        return frames - across @ frames @ up.T

    @cached_property
    def cross_spectrum(self) -> np.ndarray:
        """Summed over the pairs, on a grid of twice the frame's sides, and scaled as a correlation."""
        size = tuple(2 * self.sides)
        first, second = (fft.rfft2(own.astype(np.float32), size) for own in (self.earlier, self.later))
        norm = np.linalg.norm(self.earlier) * np.linalg.norm(self.later) + TINY
        return np.asarray((first.conj() * second).sum(axis=0) / norm)

    @cached_property
    def correlation(self) -> Floats:
        """At the shifts of up to a third of a side either way, with no shift in the middle."""
        (columns, rows), (right, top) = self.sides, self.sides // 3
        whole = fft.fftshift(fft.irfft2(self.cross_spectrum))
        return np.asarray(whole[columns - right : columns + right + 1, rows - top : rows + top + 1])

    def aligned(self, shift: Floats) -> tuple[Floats, Floats]:
        """Both stacks, each moved halfway so that what drifts by `shift` pixels coincides. Only the overlap is kept."""
        if self.plain is not None:  # sharpening marks the edges, and those marks would stand still
            earlier, later = self.plain.aligned(shift)
            return self._sharp(earlier), self._sharp(later)
        return read_at(self.earlier, -shift / 2, shift / 2), read_at(self.later, shift / 2, shift / 2)

    def without_crests(self, directions: list[float]) -> Pairs:
        """Without all that is constant along the crests of plane waves which go in these directions, in degrees."""
        x, y = (np.indices(self.earlier.shape[1:]) * self.pixel[:, None, None]).reshape(2, -1)
        frames = np.concatenate([self.earlier, self.later]).reshape(-1, len(x))
        if directions:
            distances = [x * np.cos(angle) + y * np.sin(angle) for angle in np.radians(directions)]
            frames = _without_profiles(frames, [own / self.pixel.min() for own in distances])
        earlier, later = frames.reshape(2, *self.earlier.shape)
        return replace(self, earlier=earlier, later=later)


def _without_profiles(frames: Floats, distances: list[Floats]) -> Floats:
    """Flat frames less their best sum of profiles, one of each distance. A profile is straight within a pixel."""
    from scipy import sparse

    blocks = []
    for distance in distances:
        below, part = np.divmod(distance - distance.min(), 1)
        entries = np.tile(np.arange(len(part)), 2), np.concatenate([below, below + 1]).astype(int)
        blocks.append(sparse.coo_array((np.concatenate([1 - part, part]), entries)))
    design = sparse.hstack(blocks).tocsr()
    gram = (design.T @ design).toarray()
    return frames - (design @ np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), design.T @ frames.T)).T


def read_at(frames: Floats, offset: Floats, margins: Floats) -> Floats:
    """The frames less their margins, read `offset` pixels further along x and y."""
    across, up = map(_interpolation, frames.shape[1:], np.ceil(np.abs(margins)).astype(int), offset)
    return across @ frames @ up.T


def _interpolation(side: int, margin: int, by: float) -> Floats:
    """The matrix of a windowed sinc that reads a line of pixels, less its margins, `by` pixels further on."""
    distances = np.arange(side) - (np.arange(margin, side - margin)[:, None] + by)
    taps = np.sinc(distances) * np.sinc(distances / 4) * (np.abs(distances) < 4)
    return taps / taps.sum(axis=1, keepdims=True)


class Movie:
    """The first field of a record as frames. `Movie.of` makes one.

    Each frame has the frame half a record later taken away. That removes whatever stands still, and what drifts still
    drifts with the same velocity, which would not be so if the mean frame were taken away.
    """

    def __init__(self, record: Record, columns: Ints, rows: Ints, pixel: Floats) -> None:
        stretch = longest_stretch(record.times)
        self.times, self.values = record.times[stretch], record.values[0, stretch]
        merged = -(-np.array([columns.max() + 1, rows.max() + 1]) // _MOST_PIXELS)
        self.pixel, self.sides = pixel * merged, (columns.max() // merged[0] + 1, rows.max() // merged[1] + 1)
        self.cell = columns // merged[0] * self.sides[1] + rows // merged[1]
        self.half = len(self.times) // 2 if len(self.times) > 3 else 0
        self._frames: dict[int, Floats] = {}

    @staticmethod
    def of(record: Record) -> Movie | None:
        """None unless the sensors fill at least half of an even grid."""
        indices, pixel = [], []
        for places in record.places.T:
            axis = np.unique(places)
            if len(axis) < FEWEST_PIXELS:
                return None
            steps = round(np.ptp(axis) / np.median(np.diff(axis)))
            position = (places - axis[0]) / np.ptp(axis) * steps
            if steps > 2 * len(axis) or np.abs(position - np.rint(position)).max() > 1 / 4:
                return None
            indices.append(np.rint(position).astype(int))
            pixel.append(np.ptp(axis) / steps)
        columns, rows = indices
        is_filled = (columns.max() + 1) * (rows.max() + 1) <= 2 * len(columns)
        return Movie(record, columns, rows, np.array(pixel)) if is_filled else None

    @property
    def gaps(self) -> list[int]:
        """In frames: 1, 2, 4 and so on, up to a quarter of the record."""
        return [2**power for power in range(max(self.half // 2, 1).bit_length())] if len(self.times) > 1 else []

    def pairs(self, gap: int) -> Pairs:
        """Those that are `gap` frames apart, and at the usual distance in time."""
        lengths = self.times[gap:] - self.times[:-gap]
        usual = np.quantile(lengths, 0.5, method="lower")
        is_usual = np.abs(lengths - usual) <= usual / gap / 4
        is_usual = is_usual[: len(lengths) - self.half] & is_usual[self.half :]
        starts = np.flatnonzero(is_usual) if is_usual.any() else np.arange(len(is_usual))
        starts = starts[:: -(-len(starts) // _MOST_PAIRS)]
        earlier, later = (np.array([self._change(int(k)) for k in own]) for own in (starts, starts + gap))
        return Pairs(earlier, later, float(lengths[[starts, starts + self.half]].mean()), self.pixel)

    def _change(self, k: int) -> Floats:
        change = self._frame(k) - (self._frame(k + self.half) if self.half else 0.0)
        is_known = np.isfinite(change)
        return np.where(is_known, change, change[is_known].sum() / max(is_known.sum(), 1))

    def _frame(self, k: int) -> Floats:
        if k not in self._frames:
            is_known, size = np.isfinite(self.values[k]), self.sides[0] * self.sides[1]
            sums = np.bincount(self.cell, np.where(is_known, self.values[k], 0.0), size)
            counts = np.bincount(self.cell, is_known, size)
            self._frames[k] = (sums / np.where(counts > 0, counts, np.nan)).reshape(self.sides)
        return self._frames[k]
