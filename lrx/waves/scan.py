"""The one statistic: how well pairs of lines agree when each is shifted as a wave of some slowness would shift it.

A wave's moveout is the delay, in cells, that it gathers over the gather's aperture: a number on a line, and a vector
on a plane. The coherence at a moveout is the mean correlation of the pairs, each at its share of that delay.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter

from lrx.arrays import TINY, Floats, Ints
from lrx.waves.gather import Gather

# The correlations of all pairs together hold about this many numbers, and the pairs are between these many.
_BUDGET, _FEWEST_PAIRS, _MOST_PAIRS = 2**21, 100, 1000
# Neighbouring moveouts of the scan differ by this share: on a line, and on a plane.
_RATIO = {1: 0.02, 2: 0.06}
# A wave has to cross this share of the aperture within the record, or else from one line to the next.
_CROSSED = 1 / 6
# So many times at least and at most, the lines are shifted at random to see what chance can do.
_FEWEST_DRAWS, _MOST_DRAWS = 20, 400


class Scan:
    """The coherence of a gather, whose lines have mean 0 and size 1, on a grid of moveouts.

    Attributes:
        moveouts: Shape (n, 1) on a line, and (n, n, 2) on a plane. The grid is its own mirror image.
        coherence: Between -1 and 1, for each moveout.
        at_rest: The coherence that a field at rest has with no moveout, if each line may take either sign.
    """

    def __init__(self, gather: Gather) -> None:
        self.gather = gather
        self.size = gather.cells if gather.is_periodic else fft.next_fast_len(2 * gather.cells, real=True)
        self.first, self.second, self.weights = _pairs(
            gather, int(np.clip(_BUDGET / self.size, _FEWEST_PAIRS, _MOST_PAIRS))
        )
        self.separations = gather.coordinates[self.second] - gather.coordinates[self.first]
        self.moveouts = _moveouts(gather)
        self.coherence = self.coherence_at(self.moveouts)
        self.at_rest = max(float(self.weights @ (self.correlations[:, 0] * gather.signs[self.first, self.second])), 0.0)

    @cached_property
    def fineness(self) -> int:
        """How many lags of `correlations` make one cell. Lines that vary from cell to cell need several."""
        return int(np.clip(6 / self.gather.length, 1, 4))

    @cached_property
    def correlations(self) -> Floats:
        """Of each pair, at all lags, of shape (pairs, size · fineness). Negative lags come last."""
        gather = self.gather
        values = (gather.values * gather.known).astype(np.float32)
        values /= np.sqrt(np.square(values).sum(axis=(0, 2), keepdims=True)) + 1e-30
        spectra = fft.rfft(values, self.size)
        products = (spectra[:, self.first].conj() * spectra[:, self.second]).sum(axis=0)
        return fft.irfft(products, self.size * self.fineness) * self.fineness

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the coherence among lines whose timing is random."""
        squares = np.einsum("pl,pl->p", self.correlations, self.correlations) / (self.gather.cells * self.fineness)
        return float(np.sqrt(np.square(self.weights) @ squares))

    def by_pair(self, lags: Floats) -> Floats:
        """Each pair's correlation at its lags, in cells, of shape (pairs, n)."""
        return self._looked_up(lags) * self._overlap(lags)

    def coherence_at(self, moveouts: Floats) -> Floats:
        """For moveouts of shape (..., dimension)."""
        flat = moveouts.reshape(-1, self.gather.dimension)
        chunks = np.array_split(flat, 1 + len(flat) * len(self.first) // 2**18)
        coherence = [self.weights @ self.by_pair(self.separations @ chunk.T) for chunk in chunks]
        return np.concatenate(coherence).reshape(moveouts.shape[:-1])

    def coherence_along(self, shifts: Floats) -> float:
        """For any path, given by its delay on each line."""
        return float(self.weights @ self.by_pair((shifts[self.second] - shifts[self.first])[:, None])[:, 0])

    @cached_property
    def moving(self) -> Floats:
        """The part of the coherence that a field at rest cannot have, for each moveout.

        Such a field agrees as well along the opposite moveout, and best with none. The opposite moveout is the better
        yardstick beside hum or a common signal, and none is the better one beside an echo.
        """
        return self.coherence - np.flip(self.coherence).clip(0, self.at_rest)

    def peaks(self) -> Floats:
        """The moveouts at which the coherence peaks, by falling `moving`, of shape (peaks, dimension)."""
        is_peak = (self.coherence == maximum_filter(self.coherence, 3, mode="constant", cval=np.inf)) & (
            self.coherence > 0
        )
        order = np.argsort(-self.moving[is_peak], kind="stable")
        return self.moveouts[is_peak][order]

    def log_chance(self, moveout: Floats, coherence: float) -> float:
        """The logarithm of the chance that lines with random timing reach that coherence at such a moveout."""
        maxima = self._chance_maxima(moveout)
        start, share, length = _tail(maxima)
        if coherence <= start:
            return float(np.log(np.mean(maxima >= coherence)))
        return float(np.log(share) - (coherence - start) / length)

    def chance_level(self, moveout: Floats, chance: float) -> float:
        """The coherence that they reach with a small given chance."""
        start, share, length = _tail(self._chance_maxima(moveout))
        return float(start + length * np.log(share / chance))

    def _chance_maxima(self, moveout: Floats) -> Floats:
        """The greatest coherence, up to twice that moveout, each time that every line is shifted at random.

        That is what lines with these very signals reach if their timing has nothing to do with their positions.
        """
        reach = 2 * np.linalg.norm(moveout) + self.gather.length
        flat = self.moveouts.reshape(-1, self.gather.dimension)
        flat = flat[np.linalg.norm(flat, axis=1) <= reach]
        affordable = max(_BUDGET // _FEWEST_DRAWS // len(self.first), _FEWEST_DRAWS)
        flat = flat[:: -(-len(flat) // affordable)]
        draws = int(np.clip(_BUDGET / len(flat) / len(self.first), _FEWEST_DRAWS, _MOST_DRAWS))
        # A line that is shifted wraps round, so the lags a whole record apart add up.
        cells = self.gather.cells * self.fineness
        wrapped = self.correlations[:, :cells]
        if not self.gather.is_periodic:
            wrapped = wrapped + self.correlations[:, -cells:]
        twice = np.concatenate([wrapped, wrapped], axis=1).ravel()
        lags = np.rint(self.separations @ flat.T * self.fineness).astype(np.int32) % cells
        lags += 2 * cells * np.arange(len(lags), dtype=np.int32)[:, None]
        shifts = np.random.default_rng(0).integers(cells, size=(draws, self.gather.lines), dtype=np.int32)
        offsets = (shifts[:, self.second] - shifts[:, self.first]) % cells
        weights = self.weights.astype(np.float32)
        return np.array([(weights @ twice.take(lags + offset[:, None])).max() for offset in offsets])

    def _looked_up(self, lags: Floats) -> Floats:
        count = self.correlations.shape[1]
        fine = lags * self.fineness
        below = np.floor(fine)
        index = below.astype(np.int64) % count
        starts = count * np.arange(len(lags))[:, None]
        low, high = self.correlations.take(starts + index), self.correlations.take(starts + (index + 1) % count)
        return low + (fine - below) * (high - low)

    def _overlap(self, lags: Floats) -> np.ndarray | float:
        return 1.0 if self.gather.is_periodic else np.abs(lags) < self.gather.cells


def _tail(maxima: Floats) -> tuple[float, float, float]:
    """Where the greatest tenth of the draws starts, which share of them it is, and over what length it falls.

    Beyond the draws, the tail is taken to fall exponentially, which is slower than it does.
    """
    count = max(len(maxima) // 10, 8)
    start, *tail = np.sort(maxima)[-count - 1 :]
    return float(start), count / len(maxima), float(np.mean(tail) - start) + 1e-9


def _pairs(gather: Gather, most: int) -> tuple[Ints, Ints, Floats]:
    """The first and the second lines of at most so many pairs, and weights that add up to one."""
    first, second = np.triu_indices(gather.lines, 1)
    weights = gather.pair_weights[first, second]
    if len(first) > most:  # draw them by their weights, evenly over the distances
        order = np.lexsort((first, gather.distances[first, second].round(9)))
        drawn = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(most) + 0.5) / most * weights.sum())]
        drawn, counts = np.unique(drawn, return_counts=True)
        first, second, weights = first[drawn], second[drawn], counts.astype(float)
    return first, second, weights / (weights.sum() + TINY)


def _moveouts(gather: Gather) -> Floats:
    """The grid: in steps of a fraction of the correlation length near zero, and in equal ratios further out."""
    ratio = _RATIO[gather.dimension]
    greatest = gather.cells / max(2 * gather.spacing, _CROSSED)
    if gather.dimension == 2:  # the grid is dear on a plane, and only a short record needs moveouts beyond its own half
        greatest = min(greatest, max(gather.cells / 2, 64 * gather.length))
    if gather.is_periodic:
        greatest = gather.cells / (2 * gather.spacing)
    scale = min(gather.length * gather.dimension / 8, greatest / 50) / ratio
    steps = int(np.arcsinh(greatest / scale) / ratio) + 1
    axis = scale * np.sinh(ratio * np.arange(-steps, steps + 1))
    return np.stack(np.meshgrid(*[axis] * gather.dimension, indexing="ij"), axis=-1)


def bent_near(scan: Scan, moveout: Floats) -> Floats:
    """On a line: the moveout and the bend of the parabola near that moveout along which the coherence is greatest."""
    squares = np.square(scan.gather.coordinates[:, 0])
    levers = np.column_stack([scan.separations[:, 0], squares[scan.second] - squares[scan.first]])
    steps = int(np.clip(2 * abs(moveout[0]) / scan.gather.length, 2, np.sqrt(_BUDGET / 16 / len(levers)) / 2))
    shares = np.linspace(-1, 1, 2 * steps + 1)
    grid = moveout * np.stack(np.meshgrid(1 + shares / 4, shares / 2), axis=-1).reshape(-1, 2)
    return grid[(scan.weights @ scan.by_pair(levers @ grid.T)).argmax()]
