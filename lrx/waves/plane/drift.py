"""Patterns that drift, such as clouds or rain. Unlike crests they vary across their motion too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from lrx.arrays import TINY, Floats, Ints
from lrx.result import WaveSummary
from lrx.waves.evidence import THRESHOLD, as_evidence
from lrx.waves.gather import correlation_length
from lrx.waves.measure import Timing, few_repeats
from lrx.waves.plane.movie import Movie, Pairs
from lrx.waves.plane.summary import summary_from
from lrx.waves.speeds import Speeds

# A longer gap times the drift better. It is taken while it shows this share of the best contrast.
_STILL_CLEAR = 2 / 3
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
    def pulls(self) -> Floats:
        """Of shape (2, pairs, columns, rows): what each pixel adds to the Newton step."""
        earlier, later = self._aligned
        return (self._slopes[0] + self._slopes[1]) * (earlier - later) / 2

    def settled(self) -> Shift | None:
        """At the nearest peak of the correlation, or None if there is none within half a frame."""
        shift = self
        for _ in range(_STEPS):
            if not np.linalg.eigvalsh(shift.information)[0] > 0:
                return None
            step = np.linalg.solve(shift.information, shift.pulls.sum(axis=(1, 2, 3)))
            shift = Shift(self.pairs, shift.pixels + step / max(np.linalg.norm(step) / self.length, 1))
            if (np.abs(shift.pixels) > self.pairs.sides / 2).any():
                return None
            if np.abs(step).max() < _SETTLED:
                break
        return shift if np.linalg.eigvalsh(shift.information)[0] > 0 else None

    @cached_property
    def length(self) -> float:
        """The frames' correlation length in pixels, along the axis on which it is shorter."""
        return min(correlation_length(own) for own in (self.pairs.earlier, self.pairs.earlier.mT))

    @cached_property
    def evidence(self) -> float:
        """That the frames agree better along this shift than along the opposite one, which a field at rest does not.

        As in `against_rest`, each frame is regressed on the difference of two predictions, and tiles give the error.
        """
        ahead, behind = self._aligned, self.pairs.aligned(-self.pixels)
        products = ahead[0] * ahead[1] - behind[0] * behind[1]
        energies = sum(np.square(own) for own in (*ahead, *behind))
        slope = products.sum() / (np.sum(energies) + TINY)
        scores = products - slope * energies
        tile = _tiles(scores).ravel()
        leverages = np.bincount(tile, np.ravel(energies)) / (np.sum(energies) + TINY)
        changes = np.bincount(tile, scores.ravel()) / (np.sum(energies) * np.maximum(1 - leverages, 1e-6) + TINY)
        freedom = 1 / (leverages @ leverages + TINY) - 1
        shifts_tried = (1 + 2 * np.linalg.norm(self.pixels) / self.length) ** 2
        chance = special.stdtr(max(freedom, 0.1), -slope / (np.linalg.norm(changes) + TINY))
        return as_evidence(np.log(chance * shifts_tried + TINY))

    @cached_property
    def deviations(self) -> list[Floats]:
        """Changes of the shift whose squares add up to its variance: from parts of the frame, and from times."""
        _, count, columns, rows = self.pulls.shape
        blocks = _blocks(columns, 4)[:, None] * 4 + _blocks(rows, 4), _blocks(count, 6)[:, None, None]
        weights = np.abs((self._slopes[0] * self._slopes[1]).sum(axis=0)).ravel()
        ways = []
        for block in (np.broadcast_to(own, self.pulls.shape[1:]).ravel() for own in blocks):
            leverages = np.bincount(block, weights) / weights.sum()
            if (freedom := round(1 / (leverages @ leverages)) - 1) > 1 or not ways:
                sums = np.array([np.bincount(block, own.ravel()) for own in self.pulls])
                changes = np.linalg.solve(self.information, sums) / np.maximum(1 - leverages, 0.1)
                ways.append(changes.T * few_repeats(max(freedom, 2)))
        return ways

    def is_a_translation(self) -> bool:
        """Whether all features move by this one shift, rather than each at right angles to its own crests.

        Waves from many sides, or a ring, have the same speed in each direction. A pattern's features that lie at an
        angle to its motion advance more slowly, by the cosine of that angle.
        """
        pairs, (columns, rows) = self.pairs, 2 * self.pairs.sides
        k = np.stack(np.meshgrid(fft.fftfreq(columns), fft.rfftfreq(rows), indexing="ij"), axis=-1)
        cycles, sizes = k @ self.pixels, np.linalg.norm(k / pairs.pixel, axis=-1)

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
    correlation = fft.fftshift(fft.irfft2(pairs.cross_spectrum))
    (columns, rows), (right, top) = pairs.sides, pairs.sides // 3
    near = correlation[columns - right : columns + right + 1, rows - top : rows + top + 1]
    contrast = near - np.flip(near).clip(min=0)
    return float(contrast.max()), np.unravel_index(contrast.argmax(), near.shape) - pairs.sides // 3.0


def drift_in(movie: Movie, crests: list[WaveSummary]) -> WaveSummary | None:
    """The pattern that drifts through a movie, if the plane waves that were measured do not account for it."""
    options = []
    for pairs in map(movie.pairs, movie.gaps):
        options.append((*_best_shift(pairs.sharpened), pairs))
        # At twice the gap, a pattern that has come this far would leave the range of the search.
        if options[-1][0] < _STILL_CLEAR * max(own[0] for own in options):
            options.pop()
            break
        if (np.abs(options[-1][1]) > pairs.sides / 8).any() and options[-1][0] > 1 / 4:
            break
    if not options or (shift := Shift(options[-1][2].sharpened, options[-1][1]).settled()) is None:
        return None
    if shift.evidence < THRESHOLD or not shift.is_a_translation():
        return None
    # Any two plane waves drift together with one velocity, and one drifts with many.
    strongest = sorted(crests, key=lambda wave: -wave.share)[:_MOST_CRESTS]
    rest = Shift(options[-1][2].without_crests([own.direction or 0.0 for own in strongest]).sharpened, shift.pixels)
    in_lengths = np.outer(movie.pixel, movie.pixel)
    least, greatest = (np.linalg.eigvalsh(own.information / in_lengths)[k] for own, k in ((rest, 0), (shift, 1)))
    if least < greatest / _WIDEST**2 or rest.evidence < THRESHOLD:
        return None
    scale = movie.pixel / shift.pairs.gap
    share = Shift(movie.pairs(1), shift.pixels * movie.pairs(1).gap / shift.pairs.gap).correlation
    ways = [way * scale for way in shift.deviations]
    span = float(movie.times[0]), float(movie.times[-1])
    return summary_from(shift.pixels * scale, ways, max(share, 0.0), shift.evidence, "pattern", span)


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
