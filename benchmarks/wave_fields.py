"""Random records with known waves: curved, fading, crossing, on backgrounds, in white or correlated noise."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import find_peaks

from benchmarks.wave_records import bump, on_grid

# The record covers t and x from 0 to 1. Two waves run against each other, or differ in speed by this factor at least.
_DISTINCT = 1.5
# The slant stack's slopes. A peak counts if its semblance is this far above the median, and has this share of the
# best peak's height. Of 56 pairs, none does better on the seeds 0 to 219.
_STACKED_SLOPES = np.linspace(-1.2, 1.2, 241)
_LEAST_SEMBLANCE, _OF_THE_BEST = 0.12, 0.25


class Record(NamedTuple):
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray  # [t, x]
    speeds: list[float]  # each averaged over its wave's energy
    on_sensors: bool
    is_correlated: bool

    def config(self) -> dict:
        return on_grid(self.u, self.t, self.x)


def _profile(rng: np.random.Generator):
    """A function of the distance from the centre, in widths."""
    kind, phase = rng.integers(4), rng.uniform(0, 2 * np.pi)
    if kind == 0:
        return lambda z: np.exp(-z * z)
    if kind == 1:
        return lambda z: (1 - 2 * z * z) * np.exp(-z * z)
    if kind == 2:
        return lambda z: np.exp(-z * z / 6) * np.cos(2.2 * z + phase)
    centres, heights = rng.uniform(-6, 6, 4), rng.uniform(0.4, 1, 4) * rng.choice([-1, 1], 4)
    return lambda z: sum(height * np.exp(-((z - centre) ** 2)) for centre, height in zip(centres, heights, strict=True))


def _slopes(rng: np.random.Generator, count: int) -> list[float]:
    """By how much of the record each wave moves from its first line to its last."""
    slopes: list[float] = []
    while len(slopes) < count:
        slope = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.15), np.log(0.7)))
        if all(slope * other < 0 or max(slope / other, other / slope) > _DISTINCT for other in slopes):
            slopes.append(float(slope))
    return slopes


def record(seed: int) -> Record:
    """On a grid the waves change along time; at a few uneven sensors, along the place."""
    rng = np.random.default_rng(seed)
    on_sensors, is_correlated = bool(rng.integers(2)), bool(rng.integers(2))
    if on_sensors:
        count = rng.integers(6, 17)
        s = np.concatenate([[0], np.cumsum(rng.uniform(0.5, 1.5, count - 1))])
        s, z = s / s[-1], np.linspace(0, 1, rng.integers(400, 900))
    else:
        s, z = np.linspace(0, 1, rng.integers(60, 160)), np.linspace(0, 1, rng.integers(120, 260))
    along, u, speeds = s[:, None] - 0.5, np.zeros((len(s), len(z))), []
    for slope in _slopes(rng, rng.integers(4)):
        bend, fading, spreading = rng.uniform([-0.25, -1.2, -0.4], [0.25, 1.2, 0.4]) * (rng.random(3) < [0.6, 0.6, 0.3])
        path = rng.uniform(0.42, 0.58) + slope * (along + bend * along**2)
        width = rng.uniform(0.012, 0.03) * (1 + spreading * along)
        wave = np.exp(fading * along) * _profile(rng)((z - path) / width)
        u += wave * rng.uniform(0.6, 1) * rng.choice([-1, 1]) / wave.std()
        slopes = slope * (1 + 2 * bend * along) + (z - path) * spreading / (1 + spreading * along)
        local = np.average(slopes, axis=1, weights=wave**2 + 1e-300)
        speeds.append(float(np.average(1 / local if on_sensors else local, weights=(wave**2).sum(axis=1) * _spans(s))))
    noise = rng.standard_normal(u.shape)
    if is_correlated:
        noise = gaussian_filter(noise, (0.5 if on_sensors else rng.uniform(1, 3), rng.uniform(0.005, 0.015) * len(z)))
    u += noise / noise.std() * rng.uniform(0.05, 0.4)
    if rng.random() < 0.6:  # each sensor has an offset; a grid has a shape that stands still
        shape = gaussian_filter(rng.standard_normal(len(z)), len(z) / 12, mode="wrap")
        u += rng.uniform(0.3, 2) * (rng.standard_normal((len(s), 1)) if on_sensors else shape / shape.std())
    u += rng.uniform(-3, 3)
    return (
        Record(z, s, u.T, speeds, True, is_correlated) if on_sensors else Record(s, z, u, speeds, False, is_correlated)
    )


def _spans(places: np.ndarray) -> np.ndarray:
    return np.diff(np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]]))


def crossing(samples: int) -> dict:
    """The config for two curved, fading pulses that cross on a background, in 10% of noise."""
    t = np.linspace(0, 1, round((samples / 2.5) ** 0.5))[:, None]
    x = np.linspace(0, 1, samples // len(t))
    u = np.exp(-t) * bump(x - 0.1 - 0.9 * t + 0.2 * t * t, 0.03) - (0.5 + t / 2) * bump(x - 0.9 + 0.6 * t, 0.05)
    u += 0.3 * np.sin(5 * x) + 0.1 * u.std() * np.random.default_rng(0).standard_normal(u.shape)
    return on_grid(u, t[:, 0], x)


def semblance(field: Record) -> np.ndarray:
    """For each slope, the share of the energy that the lines have in common. It is told how the lines lie."""
    table, s, z = (field.u.T, field.x, field.t) if field.on_sensors else (field.u, field.t, field.x)
    table = table - table.mean(axis=1, keepdims=True)
    if not field.on_sensors:
        table = table - table.mean(axis=0)
    spectra, frequencies = np.fft.rfft(table, 3 * len(z)), np.fft.rfftfreq(3 * len(z), z[1] - z[0])
    phases = 2j * np.pi * s[:, None] * frequencies
    powers = [np.square(np.abs((spectra * np.exp(slope * phases)).sum(axis=0))).sum() for slope in _STACKED_SLOPES]
    return np.array(powers) / (len(s) * np.square(np.abs(spectra)).sum())


def slant_stack(field: Record) -> list[float]:
    """The speeds at the prominent peaks of the semblance."""
    heights = semblance(field)
    heights -= np.median(heights)
    least = max(_LEAST_SEMBLANCE, _OF_THE_BEST * heights.max())
    slopes = _STACKED_SLOPES[find_peaks(heights, height=least, prominence=least / 2)[0]]
    return [1 / slope if field.on_sensors else slope for slope in slopes if slope]
