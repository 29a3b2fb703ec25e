"""The coherence of the sensors in narrow bands of frequency, and the wavenumbers at which it peaks.

Frequencies are in cycles per unit of time, and wavenumbers in cycles per aperture. So the resolution is 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from lrx.arrays import TINY, Floats, Ints
from lrx.waves.evidence import groups_of
from lrx.waves.gather import Gather
from lrx.waves.measure import PARTS, few_repeats

# A band is at most this share of its frequency wide, and a wave's wavenumber changes by at most this much across it.
_WIDEST, _WAVENUMBERS_A_BAND = 0.12, 0.6
# Bands with less than this share of the strongest one's power per frequency hold only what leaks from others.
_LEAKAGE = 1e-5
# So many modes may share one band.
_MOST_MODES = 3
_STEPS_A_WAVENUMBER = 8
_MOST_BANDS, _DISTANCES = 250, 500
# A single band's peak is kept if chance gives it less often than this. Its neighbours on a curve have to confirm it.
_PEAK_CHANCE = 0.2


class Pick(NamedTuple):
    """One peak of one band.

    Attributes:
        band: The band's index.
        frequency: The mean frequency of the peak's energy.
        wavenumber: With its sign on a line. It may be an alias.
        error: The wavenumber's standard error.
        surprise: The negative logarithm of the chance that sensors with random phases give such a peak.
        share: Its part of the record's variance.
    """

    band: int
    frequency: float
    wavenumber: float
    error: float
    surprise: float
    share: float


@dataclass(frozen=True, eq=False)
class Bands:
    """The spectra of a levelled gather of sensors, in bands that overlap by half.

    Attributes:
        gather: The sensors.
        crossing: For a frequency, the time that the strongest wave's energy takes to cross the aperture; 0 if unknown.
    """

    gather: Gather
    crossing: Callable[[float], float]

    @cached_property
    def spectra(self) -> np.ndarray:
        """Of shape (frequencies, lines).

        A record that is busy at both ends is tapered, so that its tones do not leak.
        """
        values = (self.gather.values * self.gather.known)[0]
        squares = np.square(values).sum(axis=0)
        ends = min(own.mean() for own in np.array_split(squares, PARTS)[:: PARTS - 1])
        from_the_ends = 1 / 2 - np.abs(np.linspace(-1 / 2, 1 / 2, len(squares)))
        ramp = 1 / 4 if ends > squares.mean() / 10 else 1 / 100
        taper = np.square(np.sin(np.pi / 2 * np.minimum(from_the_ends / ramp, 1)))
        return fft.rfft(values * taper).T

    @cached_property
    def resolution(self) -> float:
        return 1 / (self.gather.cells * self.gather.step)

    @cached_property
    def centres(self) -> Floats:
        """Of the bands that hold energy, in steps of `resolution`."""
        power = np.square(np.abs(self.spectra)).sum(axis=1)
        last = np.flatnonzero(power > _LEAKAGE * power[2:].max(initial=0) + TINY).max(initial=0)
        centres = [2.0]
        while (
            following := centres[-1] + max(self._width(centres[-1]) / 2, last / _MOST_BANDS * (centres[-1] > last / 8))
        ) <= last:
            centres.append(following)
        return np.array(centres)

    def _width(self, centre: float) -> float:
        return max(
            min(
                _WIDEST * centre,
                _WAVENUMBERS_A_BAND / (self.crossing(centre * self.resolution) * self.resolution + TINY),
            ),
            2.0,
        )

    @cached_property
    def widths(self) -> Floats:
        return np.array([self._width(centre) for centre in self.centres])

    def band(self, index: int) -> tuple[Floats, np.ndarray]:
        """Its frequencies, and its tapered spectra of shape (frequencies, lines)."""
        centre = self.centres[index]
        width = self.widths[index]
        bins = np.arange(max(int(centre - width) + 1, 1), min(int(np.ceil(centre + width)), len(self.spectra)))
        return bins.astype(float) * self.resolution, self.spectra[bins] * np.cos(np.pi / 2 * (bins - centre) / width)[
            :, None
        ]

    @cached_property
    def powers(self) -> Floats:
        """Each band's share of the variance."""
        powers = np.array([np.square(np.abs(self.band(index)[1])).sum() for index in range(len(self.centres))])
        return powers / (powers.sum() + TINY)

    @cached_property
    def is_loud(self) -> np.ndarray:
        densities = self.powers / self.widths
        return densities > _LEAKAGE * densities.max()

    @cached_property
    def alias_step(self) -> float | None:
        """On a line: by how much wavenumbers differ that the sensors cannot tell apart, if they lie on a lattice."""
        places = self.gather.coordinates[:, 0]
        gaps = np.diff(places)
        for step in np.arange(1, 5) / np.quantile(gaps, 0.1, method="lower"):
            multiples = np.concatenate([[0], np.cumsum(np.rint(gaps * step))])
            step = np.polyfit(places, multiples, 1)[0]
            if abs(np.exp(2j * np.pi * step * places).mean()) > 0.97:
                return float(step)
        return None

    @cached_property
    def _closest(self) -> float:
        return float(max(np.quantile(np.partition(self.gather.distances, 1, axis=1)[:, 1], 0.25), 1e-3))

    @cached_property
    def wavenumbers(self) -> Floats:
        """The grid that is scanned."""
        if self.gather.dimension == 2:
            return np.arange(0.2, 1.5 / self._closest, 1 / (2 * _STEPS_A_WAVENUMBER))
        greatest = min(self.alias_step / 2 if self.alias_step else 1.5 / self._closest, self.gather.lines * 4)
        return np.linspace(-greatest, greatest, 2 * int(greatest * _STEPS_A_WAVENUMBER) + 3)

    @cached_property
    def steering(self) -> np.ndarray:
        """On a line: the sensors' phases for each wavenumber of the grid, of shape (lines, wavenumbers)."""
        return phases(self.gather.coordinates[:, 0], self.wavenumbers)

    @cached_property
    def groups(self) -> np.ndarray:
        size = PARTS ** (-1 / self.gather.dimension)
        return groups_of(self.gather, size if self.gather.lines > 2 * PARTS else 0.0)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """The first and the second sensor of each pair, and the class of its distance."""
        first, second = np.triu_indices(self.gather.lines, 1)
        return first, second, np.rint(self.gather.distances[first, second] * _DISTANCES).astype(int)

    @cached_property
    def rings(self) -> Floats:
        """On a plane: the coherence of waves from all sides, for each class of distance and each wavenumber."""
        return special.j0(2 * np.pi * np.outer(np.arange(_DISTANCES + 1) / _DISTANCES, self.wavenumbers))

    @cached_property
    def squared_rings(self) -> Floats:
        return np.square(self.rings)

    @cached_property
    def is_tonal(self) -> bool:
        """Whether a few bands hold nearly all of the record, as for regular waves."""
        return bool(np.sort(self.powers)[-8:].sum() > 0.95)

    def picks(self) -> list[Pick]:
        peaks = _peaks_on_a_line if self.gather.dimension == 1 else _peak_on_a_plane
        return [pick for index in np.flatnonzero(self.is_loud) for pick in peaks(self, int(index))]

    def image(self, slownesses: Floats, count: int) -> Floats:
        """The coherence at slownesses in time per aperture, in the first `count` bands: shape (count, slownesses)."""
        rows = []
        for index, centre in enumerate(self.centres[:count]):
            spectra, wavenumbers = evened(self.band(index)[1]), slownesses * centre * self.resolution
            if self.gather.dimension == 1:
                rows.append(_power(spectra, phases(self.gather.coordinates[:, 0], wavenumbers)))
            else:
                rows.append(np.interp(wavenumbers, self.wavenumbers, _ring_fits(self, spectra).clip(min=0) ** 2, 0, 0))
        return np.array(rows) * self.is_loud[:count, None]


def phases(places: Floats, wavenumbers: Floats) -> np.ndarray:
    """Of waves that go towards greater places, as unit vectors of shape (lines, wavenumbers)."""
    return np.exp(-2j * np.pi * np.outer(places, wavenumbers)) / np.sqrt(len(places))


def evened(spectra: np.ndarray) -> np.ndarray:
    """A band's spectra with the same power at each sensor, and 1 in all."""
    return spectra / (np.linalg.norm(spectra, axis=0) * np.sqrt(spectra.shape[1]) + TINY)


def _power(spectra: np.ndarray, steering: np.ndarray) -> Floats:
    return np.square(np.abs(spectra @ steering.conj())).sum(axis=0)


def _independent(spectra: np.ndarray) -> float:
    """How many frequencies share the band's power."""
    powers = np.square(np.abs(spectra)).sum(axis=1)
    return float(powers.sum() ** 2 / (powers @ powers + TINY))


def _peaks_on_a_line(bands: Bands, index: int) -> list[Pick]:
    """One peak after the other, each in what the earlier ones leave. All are then refined together."""
    frequencies, spectra = bands.band(index)
    places, spectra = bands.gather.coordinates[:, 0], evened(spectra)
    lines, count = len(places), _independent(spectra)
    wavenumbers, surprises, rest = np.zeros(0), [], spectra
    for found in range(min(_MOST_MODES, max(lines // 6, 1))):
        power = _power(rest, bands.steering)
        share = min(power.max() / (np.square(np.abs(rest)).sum() + TINY), 1 - 1e-9)
        chance = special.betaincc(count, count * (lines - 1 - found), share) * np.ptp(bands.wavenumbers)
        distance = np.abs(_wrapped(bands, wavenumbers - bands.wavenumbers[power.argmax()])).min(initial=np.inf)
        # A mode's wavenumber changes across the band, which leaves weak peaks right beside it.
        if chance > _PEAK_CHANCE or distance < (0.7 if power.max() > 0.1 else 1.3):
            break
        wavenumbers = _refined(places, spectra, np.append(wavenumbers, bands.wavenumbers[power.argmax()]))
        surprises.append(-np.log(chance + 1e-30))
        rest = spectra - _parts(places, spectra, wavenumbers).sum(axis=0)
    picks = []
    for wavenumber, surprise, part in zip(wavenumbers, surprises, _parts(places, spectra, wavenumbers), strict=True):
        powers = np.square(np.abs(part)).sum(axis=1)
        others = np.abs(_wrapped(bands, wavenumbers - wavenumber))
        # Noise at rest has as much power in the opposite direction.
        mirrored = _power(rest, phases(places, -wavenumber + np.linspace(-1, 1, 5))).mean()
        against_rest = 3 * count * np.log1p(powers.sum() / (3 * mirrored + TINY)) - np.log(2 + 2 * abs(wavenumber))
        surprise = min(surprise, against_rest)
        if surprise > -np.log(_PEAK_CHANCE) and np.sort(others)[1:].min(initial=np.inf) > 0.5 and powers.sum() > 0.03:
            error = _error(bands, part, rest, count)
            frequency = float(powers @ frequencies / powers.sum())
            picks.append(
                Pick(index, frequency, wavenumber, error, surprise, min(powers.sum(), 1) * bands.powers[index])
            )
    return picks


def _wrapped(bands: Bands, differences: Floats) -> Floats:
    step = bands.alias_step
    return differences if step is None else differences - step * np.rint(differences / step)


def _parts(places: Floats, spectra: np.ndarray, wavenumbers: Floats) -> np.ndarray:
    """The waves of these wavenumbers that fit a band best, of shape (waves, frequencies, lines)."""
    steering = phases(places, wavenumbers)
    gram = steering.conj().T @ steering + 1e-6 * np.eye(len(wavenumbers))
    return np.linalg.solve(gram, (spectra @ steering.conj()).T)[:, :, None] * steering.T[:, None, :]


def _refined(places: Floats, spectra: np.ndarray, wavenumbers: Floats) -> Floats:
    """Gauss–Newton steps, each of less than the resolution."""
    levers = 2 * np.pi * (places - places.mean())
    for _ in range(2 + 2 * len(wavenumbers)):
        parts = _parts(places, spectra, wavenumbers)
        pulls = -((parts.conj() * (spectra - parts.sum(axis=0))).imag @ levers).sum(axis=1)
        information = (np.square(np.abs(parts)) @ np.square(levers)).sum(axis=1)
        wavenumbers = wavenumbers + np.clip(pulls / (information + TINY), -0.25, 0.25)
    return wavenumbers


def _error(bands: Bands, part: np.ndarray, rest: np.ndarray, count: float) -> float:
    """From the pulls of groups of sensors on the wavenumber, and at least what white noise of that size would give."""
    places = bands.gather.coordinates[:, 0]
    levers = 2 * np.pi * (places - places.mean())
    information = (np.square(np.abs(part)) @ np.square(levers)).sum() + TINY
    pulls = np.bincount(bands.groups, (part.conj() * rest).imag.sum(axis=0) * levers) / information
    freedom = max(len(pulls) - 2, 1)
    white = np.square(np.abs(rest)).sum() / (2 * count * (len(places) - 1) * information)
    return float(np.sqrt(max(pulls @ pulls * len(pulls) / freedom, white)) * few_repeats(max(freedom, 2)))


def _ring_fits(bands: Bands, spectra: np.ndarray, kept: np.ndarray | None = None) -> Floats:
    """For each wavenumber: how well the pairs' coherences follow those of waves from all sides, between -1 and 1.

    `kept` has a row of flags on the pairs for each repeat, and the result then has a row for each.
    """
    first, second, distance = bands.pairs
    coherences = (spectra.conj().T @ spectra).real[first, second]
    weights = np.sqrt(bands.gather.pair_weights[first, second]) * (np.ones((1, 1)) if kept is None else kept)
    sums, masses = (
        np.array([np.bincount(distance, row, _DISTANCES + 1) for row in own]) for own in (weights * coherences, weights)
    )
    fits = (
        sums @ bands.rings / np.sqrt((masses @ bands.squared_rings) * (weights @ np.square(coherences))[:, None] + TINY)
    )
    return fits[0] if kept is None else fits


def _peak_on_a_plane(bands: Bands, index: int) -> list[Pick]:
    """The spatial autocorrelation method. Averaged over the pairs' directions, any waves of one wavenumber give J₀."""
    frequencies, spectra = bands.band(index)
    spectra, (first, second, _) = evened(spectra), bands.pairs
    fits = _ring_fits(bands, spectra)
    peaks = 1 + np.flatnonzero((fits[1:-1] > fits[:-2]) & (fits[1:-1] >= fits[2:]))
    if not len(peaks):
        return []
    peak = peaks[fits[peaks].argmax()]
    groups = bands.groups
    kept = [(groups[first] != left_out) & (groups[second] != left_out) for left_out in range(groups.max() + 1)]
    repeats = np.array([_top_near(own, peak) for own in _ring_fits(bands, spectra, np.array(kept))])
    step = bands.wavenumbers[1] - bands.wavenumbers[0]
    freedom = min(len(first), 2 * bands.gather.lines * _independent(spectra)) - 2
    chance = special.betaincc(1 / 2, max(freedom, 1) / 2, fits[peak] ** 2 * (fits[peak] > 0)) * np.ptp(
        bands.wavenumbers
    )
    if chance > _PEAK_CHANCE:
        return []
    powers = np.square(np.abs(spectra)).sum(axis=1)
    wavenumber = bands.wavenumbers[0] + step * _top_near(fits, peak)
    error = step * np.sqrt((len(repeats) - 1) * repeats.var()) * few_repeats(max(len(repeats) - 1, 4))
    frequency = float(powers @ frequencies / powers.sum())
    return [
        Pick(index, frequency, wavenumber, float(error), -np.log(chance + 1e-30), fits[peak] ** 2 * bands.powers[index])
    ]


def _top_near(values: Floats, index: int) -> float:
    """The top of the parabola through the highest of the values near an index, and its neighbours."""
    near = np.arange(max(index - _STEPS_A_WAVENUMBER, 1), min(index + _STEPS_A_WAVENUMBER + 1, len(values) - 1))
    top = near[values[near].argmax()]
    below, here, above = values[top - 1 : top + 2]
    return float(top + np.clip((above - below) / (2 * max(2 * here - below - above, TINY)), -1, 1))
