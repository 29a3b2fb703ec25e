"""Paths without starting values: straight ones from a slant stack, curved ones by following the local speed."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats
from lrx.search.waves.stack import Stack, Table, restacked, stacked, steady_stack, with_further_modes

# Straight paths are scanned over all lines and over these shares of them, which finds waves that change sign or die.
_APERTURES = (1, 1 / 4, 1 / 16)
_PEAKS = 2  # that each aperture proposes
# Lines are paired at every distance up to this one, and then at distances that grow by this factor.
_NEAR, _GROWTH = 12, 1.15
# A wave has to cross this many lines, or all, to be seen.
_FEWEST_CROSSED = 4
# Of two paths that stack equally well, the one that shifts e times more is an alias; it loses this share.
_ALIAS_HANDICAP = 0.01
# A path is followed through at most this many windows of lines, among this many speeds to either side.
_WINDOWS, _SPEEDS = 64, 60
_FEWEST_LINES_TO_FOLLOW = 16
# Local speeds come from pairs of lines within these shares of all.
_LOCAL_APERTURES = (1 / 100, 1 / 16)
# The price of a change of speed by one step, in mean gains of a window.
_TURNING_PRICE = 0.03
# Lines are realigned by up to this many correlation lengths, in this many windows; a steady drift by so much
# costs this share of the gain.
_REACH, _REALIGNED_WINDOWS, _DRIFT_PRICE = 4, 32, 0.02
_REALIGNMENTS = 3
# A curved path is taken if it gains this factor more than a straight one. A smaller bend is within a descent's reach.
_WORTH_A_BEND = 1.15
# A followed path is corrected so often by the lags of lines these distances apart. Its third differences count
# this much beside a mean pair, which carries it over the lines where the wave has less than this share of its mean.
_CORRECTIONS, _CORRECTING_DISTANCES, _CORRECTION_STIFFNESS, _TOO_FAINT = 3, (1, 2, 4), 1000.0, 0.15
_MODES_OF_A_PATH = 4  # with which a wave may start
# Lines that are within this share of the record from equal distances are scanned as if they were.
_EVEN = 0.005
# Two paths run beside each other if their distance varies by less than this share of a correlation length.
_BESIDE = 0.25
# A path runs one way if its net advance is this share of all its advances.
_ONE_WAY = 0.6
_TRACE = 1e-6  # of the greatest weight, which keeps what is not measured from being undetermined
_TWO_WAVES = 1.5  # times a straight path's gain, from which a curved one may be joining two waves
_MOSTLY_OUTSIDE = 0.05  # of a profile's energy, below which a match with its edge counts for less
_WORTH_REALIGNING = 1.02  # times the gain before


class Scan:
    def __init__(self, table: Table, taken: Sequence[Floats] = ()) -> None:
        """A path that runs beside one of the `taken` ones is that of a mode, and is left out."""
        self.table, self.taken = table, taken
        self.count = len(table.places)
        self.size = table.cells if table.periodic else fft.next_fast_len(2 * table.cells, real=True)

    @cached_property
    def _spectra(self) -> np.ndarray:
        table = self.table
        means = table.values.sum(axis=-1, keepdims=True) / (table.filled.sum(axis=-1, keepdims=True) + TINY)
        return fft.rfft((table.values - means * table.filled).astype(np.float32), self.size)

    def _correlations(self, apart: int, lags: Floats, summed: bool) -> Floats:
        """Of each line with the one `apart` lines on, at `lags` of shape (pairs, m); or of all such pairs together."""
        cross = (self._spectra[:, apart:] * self._spectra[:, :-apart].conj()).sum(axis=0)
        if summed:
            cross = cross.sum(axis=0, keepdims=True)
        fine = 2 * self.size  # half cells, so that straight interpolation keeps the peaks
        values = fft.irfft(cross, fine)
        below = np.floor(2 * lags).astype(np.int64)
        fraction = 2 * lags - below
        pair = np.arange(len(values))[:, None]
        between = (1 - fraction) * values[pair, below % fine] + fraction * values[pair, (below + 1) % fine]
        return between if self.table.periodic else between * (np.abs(lags) < self.table.cells)

    def asymmetry(self, shifts: Floats, apart: int) -> float:
        """By how much lines so far apart agree better along a path than along its mirror image."""
        lags = (shifts[apart:] - shifts[:-apart])[:, None] * np.array([1, -1])
        along, against = self._correlations(apart, lags, False).sum(axis=0)
        return float(2 * (along - against) * len(shifts) / (len(shifts) - apart))

    def _totals(self) -> Floats:
        """The shifts from the first line to the last that are scanned: in equal steps, then in equal ratios."""
        table = self.table
        step = max(table.length, 2) / 4
        even = np.arange(0, table.cells, step)
        most = table.cells * max(self.count / _FEWEST_CROSSED, 1.0)
        growing = np.exp(np.arange(np.log(table.cells), np.log(most), step / table.cells))
        positive = np.concatenate([even, growing])
        return np.concatenate([-positive[:0:-1], positive])

    def straight_paths(self) -> list[Floats]:
        """Each line's shift, for the peaks of the slant stack."""
        fractions, totals = self.table.fractions, self._totals()
        is_even = np.abs(fractions - np.linspace(0, 1, self.count)).max() < _EVEN
        limits = sorted({max(round(share * (self.count - 1)), 1) for share in _APERTURES})
        power, chosen, apart = np.zeros(len(totals)), set(), 1
        for limit in limits:
            while apart <= limit:
                following = apart + 1 if apart < _NEAR else int(apart * _GROWTH) + 1
                distances = fractions[apart:] - fractions[:-apart]
                lags = (distances.mean(keepdims=True) if is_even else distances)[:, None] * totals
                power += (following - apart) * self._correlations(apart, lags, is_even).sum(axis=0)
                apart = following
            peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
            chosen.update(peaks[np.argsort(-power[peaks])[:_PEAKS]].tolist())
        return [totals[peak] * (fractions - 0.5) for peak in sorted(chosen)] or [np.zeros(self.count)]

    def followed_paths(self) -> list[Floats]:
        """For each aperture, the path whose speed changes slowly and agrees best with the local correlations."""
        if self.count < _FEWEST_LINES_TO_FOLLOW:
            return []
        return [self._followed(most) for most in sorted({max(round(s * self.count), 1) for s in _LOCAL_APERTURES})]

    def _followed(self, most: int) -> Floats:
        table, fractions = self.table, self.table.fractions
        step = table.length / 2 * (self.count - 1) / most
        speeds = step * np.arange(-_SPEEDS, _SPEEDS + 1)
        if table.periodic:
            speeds = speeds[np.abs(speeds) <= max(table.cells / 2 * (self.count - 1), step)]
        windows = min(_WINDOWS, (self.count - 1) // max(most // 2, 1))
        gains = np.zeros((windows, len(speeds)))
        for apart in sorted({max(most * k // 3, 1) for k in (1, 2, 3)}):
            distances, middles = fractions[apart:] - fractions[:-apart], (fractions[apart:] + fractions[:-apart]) / 2
            np.add.at(gains, _window(middles, windows), self._correlations(apart, distances[:, None] * speeds, False))
        states = _best_route(gains, _TURNING_PRICE * gains.max(axis=1).mean())
        local = np.interp(fractions, (np.arange(windows) + 0.5) / windows, speeds[0] + step * states)
        shifts = np.concatenate([[0], np.cumsum((local[1:] + local[:-1]) / 2 * np.diff(fractions))])
        return shifts - shifts.mean()

    def corrected(self, shifts: Floats) -> Floats:
        """A path on which nearby lines agree best. That holds however the wave's shape changes on the way."""
        reach, identity = max(self.table.length / 4, 1.0), np.eye(self.count)
        jerks = np.diff(identity, 3, axis=0)
        roughness = _CORRECTION_STIFFNESS * jerks.T @ jerks
        for _ in range(_CORRECTIONS):
            gram, pull = np.zeros_like(identity), np.zeros(self.count)
            for apart in _CORRECTING_DISTANCES:
                lags = (shifts[apart:] - shifts[:-apart])[:, None] + reach * np.array([-1, 0, 1])
                below, here, above = self._correlations(apart, lags, False).T
                curvatures = np.maximum(2 * here - below - above, 0) + TINY
                misses = reach * np.clip((above - below) / (2 * curvatures), -1, 1)
                weights = np.maximum(curvatures / curvatures.mean() - _TOO_FAINT, 0)
                differences = identity[apart:] - identity[:-apart]
                gram += differences.T @ (weights[:, None] * differences)
                pull += differences.T @ (weights * misses)
            anchor = _TRACE * identity  # only differences are measured
            shifts = shifts + np.linalg.solve(gram + roughness + anchor, pull - roughness @ shifts)
        return shifts

    def _less_handicap(self, stack: Stack) -> float:
        steps = np.abs(np.diff(stack.shifts)).sum() / self.table.length
        weights = stack.energies * np.square(stack.amplitudes) + TINY
        for shifts in self.taken:
            apart = stack.shifts - shifts
            if np.cov(apart, aweights=weights, ddof=0) < (_BESIDE * self.table.length) ** 2:
                return 0.0
        return stack.gain * (1 - _ALIAS_HANDICAP * np.log1p(steps))

    @cached_property
    def straight(self) -> list[Stack]:
        """From the best downwards."""
        return sorted(
            (stacked(self.table, shifts) for shifts in self.straight_paths()), key=self._less_handicap, reverse=True
        )

    @cached_property
    def followed(self) -> list[Stack]:
        return [stacked(self.table, shifts) for shifts in self.followed_paths()]

    def with_modes(self) -> Stack | None:
        """Along the finest local path, if several modes of like strength gain there. No single one would show it."""
        if not self.followed:
            return None
        first = stacked(self.table, self.corrected(self.followed[0].shifts))
        stack = with_further_modes(self.table, first, _MODES_OF_A_PATH)
        return stack if stack.further_gains and self._less_handicap(first) > 0 else None

    def best(self, may_bend: bool, may_turn: bool, merit: Callable[[Stack], float]) -> Stack:
        """A curved path has to beat two straight ones: a pulse and its echo are two waves, not one that turns."""

        def handicapped(stack: Stack) -> float:
            return merit(stack._replace(gain=self._less_handicap(stack)))

        steady = [steady_stack(self.table, stack.shifts) for stack in self.straight]
        straight = max([*self.straight[:3], *sorted(steady, key=self._less_handicap)[-2:]], key=handicapped)
        straight = straight._replace(gain=straight.gain * (self._less_handicap(straight) > 0))
        if not may_bend:
            return straight
        starts = [straight, *self.followed]
        leaders = sorted(starts, key=self._less_handicap)[-2:]
        options = [realigned(self.table, start) for start in leaders]
        options = [
            own for own in options if may_turn or not turns(own.shifts, own.energies * np.square(own.amplitudes))
        ]
        curved = max([straight, *options], key=handicapped)
        if curved.gain < _WORTH_A_BEND * straight.gain:
            return straight
        rest = self.table.less(straight)
        second = Scan(rest).straight[0]
        if straight.gain + second.gain * rest.energy / self.table.energy > curved.gain > _TWO_WAVES * straight.gain:
            return straight
        return curved


def turns(places: Floats, energies: Floats) -> bool:
    """Whether a path runs both ways, where its wave has energy."""
    advances = np.diff(places) * (energies[1:] + energies[:-1])
    return bool(abs(advances.sum()) < _ONE_WAY * np.abs(advances).sum())


def realigned(table: Table, stack: Stack) -> Stack:
    """Move each line to where it matches the stack's profile best, for as long as that gains."""
    reach = int(min(_REACH * table.length, table.cells / 2)) + 1
    windows = min(_REALIGNED_WINDOWS, len(table.places))
    window = np.arange(len(table.places)) * windows // len(table.places)
    centres = np.bincount(window, table.fractions) / np.bincount(window)
    for _ in range(_REALIGNMENTS):
        bins = stack.bins[:, :1] + np.arange(-reach, table.cells + reach)
        wide = np.take(stack.profile, bins, axis=1, mode="wrap" if table.periodic else "clip")
        moved = sliding_window_view(wide, table.cells, axis=-1)[:, :, ::-1]
        matches = np.einsum("fsoz,fsz->so", moved, table.values) * np.sign(stack.amplitudes)[:, None]
        totals = np.cumsum(np.square(wide).sum(axis=0), axis=1)
        energies = (totals[:, table.cells - 1 :] - np.pad(totals[:, : 2 * reach], ((0, 0), (1, 0))))[:, ::-1]
        gains = np.zeros((windows, 2 * reach + 1))
        energies += _MOSTLY_OUTSIDE * energies.max() + TINY
        np.add.at(gains, window, np.square(np.maximum(matches, 0)) / energies)
        price = _DRIFT_PRICE * gains.max(axis=1).sum() * windows / reach**2
        offsets = np.interp(table.fractions, centres, _best_route(gains, price) - reach)
        other = restacked(table, stack, np.rint(stack.shifts) + offsets)
        if not other.gain > stack.gain:
            break
        stack, gained = other, other.gain / max(stack.gain, TINY)
        if gained < _WORTH_REALIGNING:
            break
    return stack


def _window(fractions: Floats, windows: int) -> np.ndarray:
    return np.minimum((fractions * windows).astype(int), windows - 1)


def _best_route(gains: Floats, price: float) -> Floats:
    """Viterbi: the state in each window, for `gains` of shape (windows, states) and a price on squared changes.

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
    bend = np.maximum(2 * here - below - above, TINY)
    refined = states + np.clip((above - below) / (2 * bend), -0.5, 0.5)
    weights = np.maximum(here, 0) + _TRACE * np.abs(gains).max() + TINY
    return gaussian_filter1d(weights * refined, 0.5, mode="nearest") / gaussian_filter1d(weights, 0.5, mode="nearest")
