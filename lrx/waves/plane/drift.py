"""Patterns that drift, such as clouds or rain. Unlike crests they vary across their motion too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import fft, special

from lrx.arrays import TINY, Floats, Ints
from lrx.result import WaveSummary
from lrx.waves.evidence import THRESHOLD, as_evidence
from lrx.waves.gather import correlation_length
from lrx.waves.measure import SIGNIFICANT, Timing, few_repeats
from lrx.waves.plane.movie import Movie, Pairs, read_at
from lrx.waves.plane.summary import summary_from
from lrx.waves.speeds import Speeds

# A longer gap times the drift better. It is taken while it shows this share of the best contrast.
_STILL_CLEAR = 2 / 3
# A contrast in correlation above this is no chance peak.
_CLEAR = 1 / 4
# A pattern is at most this many times as wide as it is long. What is wider is a band, or a crest.
_WIDEST = 4.0
# Up to so many plane waves are a simpler explanation than a pattern.
_MOST_CRESTS = 3
_STEPS, _SETTLED = 8, 1e-3  # of Newton's method, which ends at that share of a pixel
# A side of a frame has at most so many tiles.
_MOST_TILES = 8
# So many sensors can show how the agreement falls in two directions.
_FEWEST_SENSORS = 8


@dataclass(frozen=True, eq=False)
class Shift:
    """How pairs of frames agree when one is moved against the other by so many `pixels` along x and y."""

    pairs: Pairs
    pixels: Floats

    @cached_property
    def _aligned(self) -> tuple[Floats, Floats]:
        return self.pairs.aligned(self.pixels)

    @cached_property
    def correlation(self) -> float:
        earlier, later = self._aligned
        return float(np.vdot(earlier, later) / (np.linalg.norm(earlier) * np.linalg.norm(later) + TINY))

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        first, second = (np.array(np.gradient(own, axis=(1, 2))) for own in self._aligned)
        return first, second

    @cached_property
    def information(self) -> Floats:
        """Of shape (2, 2): the products of the two frames' slopes. Noise adds nothing, since they do not share it."""
        first, second = (own.reshape(2, -1) for own in self._slopes)
        return (first @ second.T + second @ first.T) / 2

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        """The information in units of place: its eigenvalues, rising, and its eigenvectors as columns."""
        return np.linalg.eigh(self.information / np.outer(self.pairs.pixel, self.pairs.pixel))

    @property
    def is_a_band(self) -> bool:
        """Whether the frames vary in one direction only, so that no shift along their crests can be seen."""
        least, greatest = self.axes[0]
        return bool(least < greatest / _WIDEST**2)

    @cached_property
    def inverse(self) -> Floats:
        """Of the information. For a band it moves at right angles to the crests, and away from a peak it is zero."""
        sizes, vectors = self.axes
        seen = vectors[:, int(self.is_a_band) :] / self.pairs.pixel[:, None]
        return seen / sizes[int(self.is_a_band) :] @ seen.T if sizes[1] > 0 else np.zeros((2, 2))

    @cached_property
    def pulls(self) -> Floats:
        """Of shape (2, pairs, columns, rows): what each pixel adds to the Newton step."""
        earlier, later = self._aligned
        return (self._slopes[0] + self._slopes[1]) * (earlier - later) / 2

    def settled(self) -> Shift | None:
        """At the nearest peak of the correlation, or None if there is none that leaves an overlap."""
        shift = self
        for _ in range(_STEPS):
            if not shift.inverse.any():
                return None
            step = shift.inverse @ shift.pulls.sum(axis=(1, 2, 3))
            shift = Shift(self.pairs, shift.pixels + step / max(np.linalg.norm(step) / self.length, 1))
            if (np.abs(shift.pixels) > self.pairs.sides / 2 - 2).any():
                return None
            if np.abs(step).max() < _SETTLED:
                break
        return shift if shift.inverse.any() else None

    @cached_property
    def length(self) -> float:
        """The frames' correlation length in pixels, along the axis on which it is shorter."""
        return min(correlation_length(own) for own in (self.pairs.earlier, self.pairs.earlier.mT))

    @cached_property
    def evidence(self) -> float:
        """Sharp frames hold more features, and plain ones less noise. Both are tried."""
        chances = [self._chance_at_rest(own) for own in (self.pairs, self.pairs.plain) if own]
        shifts_tried = (1 + 2 * np.linalg.norm(self.pixels) / self.length) ** 2
        return as_evidence(np.log(min(chances) * len(chances) * shifts_tried + TINY))

    def _chance_at_rest(self, pairs: Pairs) -> float:
        """That frames at rest agree so much better along this shift than along the opposite one.

        As in `against_rest`, each frame is regressed on the difference of two predictions, and tiles give the error.
        """
        pixels = self.pixels
        later = read_at(pairs.later, 0 * pixels, pixels)
        along, rival = (read_at(pairs.earlier, offset, pixels) for offset in (-pixels, pixels))
        scale = max(np.vdot(along, later), 0) / (np.vdot(along, along) + TINY)
        lean, beyond_the_middle = scale * (along - rival), later - scale * (along + rival) / 2
        energy = np.vdot(lean, lean) + TINY
        slope = np.vdot(lean, beyond_the_middle) / energy
        scores = lean * (beyond_the_middle - slope * lean)
        tile = _tiles(scores).ravel()
        leverages = np.bincount(tile, np.square(lean).ravel()) / energy
        changes = np.bincount(tile, scores.ravel()) / (energy * np.maximum(1 - leverages, 1e-6))
        freedom = 1 / (leverages @ leverages + TINY) - 1
        return float(special.stdtr(max(freedom, 0.1), -slope / (np.linalg.norm(changes) + TINY)))

    @cached_property
    def deviations(self) -> list[Floats]:
        """Changes of the shift whose squares add up to its variance: from parts of the frame, and from times."""
        _, count, columns, rows = self.pulls.shape
        blocks = _blocks(columns, 4)[:, None] * 4 + _blocks(rows, 4), _blocks(count, 6)[:, None, None]
        weights = np.abs((self._slopes[0] * self._slopes[1]).sum(axis=0)).ravel()
        ways: list[Floats] = []
        for block in (np.broadcast_to(own, self.pulls.shape[1:]).ravel() for own in blocks):
            leverages = np.bincount(block, weights) / weights.sum()
            if (freedom := round(1 / (leverages @ leverages)) - 1) > 1 or not ways:
                sums = np.array([np.bincount(block, own.ravel()) for own in self.pulls])
                changes = self.inverse @ sums / np.maximum(1 - leverages, 0.1)
                ways.append(changes.T * few_repeats(max(freedom, 2)))
        return ways

    @cached_property
    def _wavenumbers(self) -> tuple[Floats, Floats]:
        """For each entry of the cross spectrum, the cycles by which the shift moves it, and its cycles per length."""
        columns, rows = 2 * self.pairs.sides
        k = np.stack(np.meshgrid(fft.fftfreq(columns), fft.rfftfreq(rows), indexing="ij"), axis=-1)
        return k @ self.pixels, np.linalg.norm(k / self.pairs.pixel, axis=-1)

    @property
    def sideways_share(self) -> float:
        """Of the agreement: the part in features that face more than 45° away from the motion. Round ones have half."""
        cycles, sizes = self._wavenumbers
        agreement = (self.pairs.cross_spectrum * np.exp(2j * np.pi * cycles)).real
        is_sideways = np.abs(cycles) < sizes * np.linalg.norm(self.pixels * self.pairs.pixel) / np.sqrt(2)
        return float(agreement[is_sideways].sum() / (agreement.sum() + TINY))

    def is_a_translation(self) -> bool:
        """Whether all features move by this one shift, rather than each at right angles to its own crests.

        Waves from many sides, or a ring, have the same speed in each direction. A pattern's features that lie at an
        angle to its motion advance more slowly, by the cosine of that angle.
        """
        pairs, (cycles, sizes) = self.pairs, self._wavenumbers

        def agreement(phases: Floats) -> float:
            return float((pairs.cross_spectrum * np.exp(2j * np.pi * phases)).real.sum())

        distances = np.linalg.norm(self.pixels * pairs.pixel) * np.linspace(0.5, 1.1, 13)
        return agreement(cycles) > max(agreement(np.sign(cycles) * sizes * distance) for distance in distances)


def _blocks(count: int, parts: int) -> Ints:
    return np.arange(count) * min(parts, count) // count


def _tiles(scores: Floats) -> Ints:
    """For each entry, the number of its tile. A tile is twice as long as the scores are correlated, along each axis."""
    parts = [
        int(np.clip(side / (2 * correlation_length(np.moveaxis(scores, axis, -1))), 1, _MOST_TILES))
        for axis, side in enumerate(scores.shape)
    ]
    time, column, row = map(_blocks, scores.shape, parts)
    return (time[:, None, None] * parts[1] + column[:, None]) * parts[2] + row


def _best_shift(pairs: Pairs) -> tuple[float, Floats]:
    """The contrast between the correlation at a shift and at the opposite one, and the shift with the greatest."""
    near = pairs.correlation
    contrast = near - np.flip(near).clip(min=0)
    return float(contrast.max()), np.unravel_index(contrast.argmax(), near.shape) - pairs.sides // 3.0


def longest_clear_gap(movie: Movie) -> tuple[Pairs, Floats] | None:
    """The pairs of frames at that gap, and about how many pixels they are shifted."""
    chosen, best = None, 0.0
    for pairs in map(movie.pairs, movie.gaps):
        contrast, pixels = _best_shift(pairs.sharpened)
        # Crests that have come more than half a wavelength seem to go backwards.
        if chosen and (contrast < _STILL_CLEAR * best or (best > _CLEAR and pixels @ chosen[1] < 0)):
            break
        chosen, best = (pairs, pixels), max(best, contrast)
        if contrast > _CLEAR and (np.abs(pixels) > pairs.sides / 8).any():  # twice as far leaves little overlap
            break
    return chosen


def drift_in(movie: Movie, crests: list[WaveSummary]) -> WaveSummary | None:
    """What drifts through a movie, if the plane waves that were measured do not account for it.

    That is a pattern; or a band, which is a plane wave that moves too little for single pixels to time it.
    """
    if (chosen := longest_clear_gap(movie)) is None:
        return None
    pairs, start = chosen
    # Sharpening marks the edges of a frame, and that would make a smooth band seem to vary along its crests.
    least, greatest = Shift(pairs, start).axes[0]
    frames = pairs if least < greatest / (2 * _WIDEST) ** 2 else pairs.sharpened
    shift = Shift(frames, start).settled()
    if shift is not None and shift.is_a_band:
        normal = shift.axes[1][:, 1]
        shift = Shift(frames, shift.pixels * movie.pixel @ normal * normal / movie.pixel).settled()
    if shift is None or shift.evidence < THRESHOLD:
        return None
    if not (not crests if shift.is_a_band else shift.is_a_translation() and _goes_beyond(crests, pairs, shift)):
        return None
    scale, neighbours = movie.pixel / pairs.gap, movie.pairs(1)
    share = max(Shift(neighbours, shift.pixels * neighbours.gap / pairs.gap).correlation, 0.0)
    ways, span = [way * scale for way in shift.deviations], (float(movie.times[0]), float(movie.times[-1]))
    moves: Literal["crests", "pattern"] = "crests" if shift.is_a_band else "pattern"
    found = summary_from(shift.pixels * scale, ways, share, shift.evidence, moves, span)
    if shift.is_a_band:  # its direction is that of its slopes, which the few across it leave this uncertain
        found.direction_error = float(np.degrees(np.sqrt(abs(shift.axes[0][0]) / shift.axes[0][1]) / SIGNIFICANT))
    return found if SIGNIFICANT * (found.speed_error or 0) < found.speed else None


def _goes_beyond(crests: list[WaveSummary], pairs: Pairs, shift: Shift) -> bool:
    """Whether a pattern is left without the strongest plane waves. Any two of those drift with one velocity too."""
    # Features that all face the way they move are short crests, as at sea. The plane wave has their direction too.
    if crests and shift.sideways_share < 1 / (1 + _WIDEST):
        return False
    strongest = sorted(crests, key=lambda wave: -wave.share)[:_MOST_CRESTS]
    rest = Shift(pairs.without_crests([own.direction or 0.0 for own in strongest]).sharpened, shift.pixels)
    return bool(rest.axes[0][0] > shift.axes[0][1] / _WIDEST**2 and rest.evidence > THRESHOLD)


def is_a_pattern(wave: Speeds) -> bool:
    """On an array: whether the sensors cease to agree within a few of the wave's own lengths across its motion.

    The logarithm of each pair's correlation along the path is fitted by a plane in its distances across and along.
    """
    candidate, gather = wave.candidate, wave.gather
    if gather.lines < _FEWEST_SENSORS or wave.view.moves != "crests":
        return False
    correlations = Timing(candidate.gather.levelled()[0], candidate.timing.path).correlations
    first, second = np.triu_indices(gather.lines, 1)
    correlation, size = correlations[first, second].clip(min=0.01), np.linalg.norm(candidate.moveout)
    east, north = candidate.moveout / size
    distances = np.abs((gather.coordinates[second] - gather.coordinates[first]) @ [[-north, east], [east, north]])
    design = np.column_stack([distances, np.ones(len(first))]) * correlation[:, None]
    across, along, _ = np.linalg.lstsq(design, -np.log(correlation) * correlation, rcond=None)[0]
    # The fall has to be seen within the array, and not only be extrapolated.
    is_seen = (across - along) * distances[:, 0].max() > 1 / 4
    return bool(is_seen and across > 2 * along and _WIDEST * (across - along) * candidate.length > size)
