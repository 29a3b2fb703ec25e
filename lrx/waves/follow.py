"""Paths that bend in any way, found by following a wave's local moveout from line to line."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats
from lrx.waves.gather import Gather

# A path is followed through at most this many windows of lines, among this many moveouts to either side.
_WINDOWS, _MOVEOUTS = 64, 60
# The price of a change of moveout by one step, in mean gains of a window.
_TURNING_PRICE = 0.03
# In `corrected`, a path's third differences count this much beside a mean pair of lines.
_STIFFNESS = 1000.0


class Follower:
    """Follows waves through a gather on a line.

    Only lines near each other are compared, so a wave may change freely.
    """

    def __init__(self, gather: Gather) -> None:
        self.gather, self.coordinates = gather, gather.coordinates[:, 0]
        self.size = gather.cells if gather.is_periodic else fft.next_fast_len(2 * gather.cells, real=True)
        self.spectra = fft.rfft((gather.centred(gather.values) * gather.known).astype(np.float32), self.size)

    def _correlations(self, apart: int, lags: Floats) -> Floats:
        """Of each line with the one `apart` lines on, at `lags` of shape (pairs, n), in cells."""
        fine = 2 * self.size  # half cells, so that straight interpolation keeps the peaks
        values = fft.irfft((self.spectra[:, apart:] * self.spectra[:, :-apart].conj()).sum(axis=0), fine)
        below = np.floor(2 * lags).astype(np.int64)
        fraction, pair = 2 * lags - below, np.arange(len(values))[:, None]
        between = (1 - fraction) * values[pair, below % fine] + fraction * values[pair, (below + 1) % fine]
        return between if self.gather.is_periodic else between * (np.abs(lags) < self.gather.cells)

    def followed(self, reach: int) -> Floats:
        """The shifts, in cells, of the path whose moveout changes slowly and on which lines up to `reach` apart
        agree.
        """
        gather, coordinates = self.gather, self.coordinates
        step = gather.length / 2 * (gather.lines - 1) / reach
        moveouts = step * np.arange(-_MOVEOUTS, _MOVEOUTS + 1)
        if gather.is_periodic:
            moveouts = moveouts[np.abs(moveouts) <= max(gather.cells / 2 * (gather.lines - 1), step)]
        windows = min(_WINDOWS, (gather.lines - 1) // max(reach // 2, 1))
        gains = np.zeros((windows, len(moveouts)))
        for apart in sorted({max(reach * thirds // 3, 1) for thirds in (1, 2, 3)}):
            distances, middles = (
                coordinates[apart:] - coordinates[:-apart],
                (coordinates[apart:] + coordinates[:-apart]) / 2,
            )
            window = np.minimum(((middles + 0.5) * windows).astype(int), windows - 1)
            np.add.at(gains, window, self._correlations(apart, distances[:, None] * moveouts))
        states = _best_route(gains, _TURNING_PRICE * gains.max(axis=1).mean())
        local = np.interp(coordinates + 0.5, (np.arange(windows) + 0.5) / windows, moveouts[0] + step * states)
        shifts = np.concatenate([[0], np.cumsum((local[1:] + local[:-1]) / 2 * np.diff(coordinates))])
        return shifts - shifts.mean()

    def corrected(self, shifts: Floats) -> Floats:
        """The nearest path on which neighbouring lines agree best. It goes on smoothly where the wave is faint."""
        probe, identity = max(self.gather.length / 4, 1.0), np.eye(self.gather.lines)
        jerks = np.diff(identity, 3, axis=0)
        roughness = _STIFFNESS * jerks.T @ jerks
        for _ in range(3):
            gram, pull = 1e-6 * identity + roughness, -roughness @ shifts  # only differences are measured
            for apart in (1, 2, 4):
                lags = (shifts[apart:] - shifts[:-apart])[:, None] + probe * np.array([-1, 0, 1])
                below, here, above = self._correlations(apart, lags).T
                curvatures = np.maximum(2 * here - below - above, 0) + TINY
                misses = probe * np.clip((above - below) / (2 * curvatures), -1, 1)
                weights = np.maximum(curvatures / curvatures.mean() - 1 / 8, 0)
                differences = identity[apart:] - identity[:-apart]
                gram += differences.T @ (weights[:, None] * differences)
                pull += differences.T @ (weights * misses)
            shifts = shifts + np.linalg.solve(gram, pull)
        return shifts


def followed_paths(gather: Gather) -> list[Floats]:
    """The shifts of the strongest wave as its nearest lines show it, and as lines further apart do.

    Few lines show none.
    """
    if gather.lines < 16:
        return []
    follower = Follower(gather)
    near, far = (follower.followed(max(round(share * gather.lines), 1)) for share in (1 / 100, 1 / 16))
    return [follower.corrected(near), far]


def offsets_to_match(gather: Gather, model: Gather) -> Floats:
    """By how many cells each line of a model has to move to match the gather's line. Neighbours move alike."""
    reach = int(min(4 * gather.length, gather.cells / 2 - 1)) + 1
    size = gather.cells if gather.is_periodic else fft.next_fast_len(gather.cells + reach, real=True)
    spectra = [fft.rfft(own.values * own.known, size) for own in (gather, model)]
    stride = 1 + reach // 256  # the route's cost grows as the square of the lags, and a long wave needs few
    lags = np.arange(-reach, reach + 1, stride)
    matches = fft.irfft((spectra[0] * spectra[1].conj()).sum(axis=0), size)[:, lags]
    energies = np.square(model.values * model.known).sum(axis=(0, 2))
    windows = min(_WINDOWS // 2, gather.lines)
    window = np.arange(gather.lines) * windows // gather.lines
    gains = np.zeros((windows, len(lags)))
    np.add.at(gains, window, np.square(np.maximum(matches, 0)) / (energies + energies.max() / 100 + TINY)[:, None])
    price = _TURNING_PRICE * gains.max(axis=1).sum() * windows * (stride / reach) ** 2
    offsets = stride * _best_route(gains, price) - reach
    coordinates = gather.coordinates[:, 0]
    return np.interp(coordinates, np.bincount(window, coordinates) / np.bincount(window), offsets)


def _best_route(gains: Floats, price: float) -> Floats:
    """Viterbi's algorithm: the state in each window, for `gains` of shape (windows, states) and a price on squared
    changes.

    The states are refined to fractions, and interpolated through the windows that gain next to nothing.
    """
    windows, count = gains.shape
    every = np.arange(count)
    prices = price * np.square(every[:, None] - every)
    best, sources = gains[0], np.zeros(gains.shape, dtype=np.int64)
    for window in range(1, windows):
        options = best - prices
        sources[window] = options.argmax(axis=1)
        best = options[every, sources[window]] + gains[window]
    states = np.full(windows, best.argmax())
    for window in range(windows - 1, 0, -1):
        states[window - 1] = sources[window, states[window]]
    below, here, above = (gains[np.arange(windows), np.clip(states + side, 0, count - 1)] for side in (-1, 0, 1))
    refined = states + np.clip((above - below) / (2 * np.maximum(2 * here - below - above, TINY)), -0.5, 0.5)
    weights = np.maximum(here, 0) + 1e-6 * np.abs(gains).max() + TINY
    return gaussian_filter1d(weights * refined, 0.5, mode="nearest") / gaussian_filter1d(weights, 0.5, mode="nearest")
