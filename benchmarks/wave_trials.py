"""Records for testing what `profile: wave` claims: ones in which nothing travels, and ones with one known speed."""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from benchmarks.wave_records import bump


def _axes(rng, fewest=3):
    """Times, and the places of a few uneven sensors or of a grid."""
    if rng.random() < 0.7:
        return np.linspace(0, 1, rng.integers(200, 900)), np.cumsum(rng.uniform(0.5, 1.5, rng.integers(fewest, 25)))
    return np.linspace(0, 1, rng.integers(40, 120)), np.arange(rng.integers(40, 140), dtype=float)


def _white(rng, t, x):
    return rng.standard_normal((len(t), len(x)))


def _smooth(rng, t, x):
    return gaussian_filter(_white(rng, t, x), (rng.uniform(0.005, 0.06) * len(t), rng.uniform(0.01, 0.15) * len(x)))


def _walks(rng, t, x):
    return _white(rng, t, x).cumsum(axis=0)


def _hum(rng, t, x):
    phases = rng.uniform(0, 2 * np.pi, len(x))
    return np.sin(2 * np.pi * rng.uniform(0.04, 0.2) * np.arange(len(t))[:, None] + phases)


def _random_times(rng, t, x):
    return bump(t[:, None] - rng.uniform(0.1, 0.9, len(x)), rng.uniform(0.01, 0.04))


def _common_signal(rng, t, x):
    return gaussian_filter1d(rng.standard_normal(len(t)), rng.uniform(1, 8))[:, None] * rng.normal(1, 0.6, len(x))


def _kinetics(rng, t, x):
    """Fixed spectra that rise and decay at their own rates."""
    place, since = (x - x[0]) / np.ptp(x), np.maximum(t - 0.1, 0)[:, None]
    return sum(
        rng.normal()
        * bump(place - rng.random(), rng.uniform(0.15, 0.5))
        * (np.exp(-since * rate) - np.exp(-since * 80))
        for rate in rng.uniform(1, 20, 3)
    )


def _blobs(rng, t, x):
    place = (x - x[0]) / np.ptp(x)
    return sum(rng.normal() * bump(place - rng.random(), 0.08) * bump(t[:, None] - rng.random(), 0.1) for _ in range(8))


AT_REST = {
    "white noise": _white,
    "smooth noise": _smooth,
    "random walks": _walks,
    "hum of random phases": _hum,
    "pulses at random times": _random_times,
    "one signal at all sensors": _common_signal,
    "decaying spectra": _kinetics,
    "blobs": _blobs,
}


def at_rest(kind: str, seed: int) -> dict:
    """The arrays t, x and u of a record of that kind, in 2 to 30% of white noise."""
    rng = np.random.default_rng([seed, list(AT_REST).index(kind)])
    t, x = _axes(rng, fewest=4)
    u = AT_REST[kind](rng, t, x)
    return {"t": t, "x": x, "u": u + rng.uniform(0.02, 0.3) * u.std() * rng.standard_normal(u.shape)}


def scrambled(record: dict, seed: int) -> dict:
    """A measured record at rest: 4 to 40 of its sensors, each moved in time at random."""
    rng = np.random.default_rng(seed)
    count = min(len(record["x"]), rng.integers(4, 41))
    kept = np.sort(rng.choice(len(record["x"]), count, replace=False))
    columns = [np.roll(record["u"][:, sensor], rng.integers(len(record["t"]))) for sensor in kept]
    return {"t": record["t"], "x": record["x"][kept], "u": np.column_stack(columns).astype(float)}


def _red_noise(rng, t, x, arrivals):
    noise = gaussian_filter(_white(rng, t, x).cumsum(axis=0), (0, 0.7))
    return _pulse(t, arrivals) + 0.15 * noise / noise.std(axis=0).mean()


def _with_hum(rng, t, x, arrivals):
    phases = rng.uniform(0, 2 * np.pi, len(x)) * rng.integers(2)
    return _pulse(t, arrivals) + rng.uniform(0.1, 1) * np.sin(rng.uniform(100, 400) * t[:, None] + phases)


def _scattered_arrivals(rng, t, x, arrivals):
    return _pulse(t, arrivals + rng.normal(0, 0.004, len(x)))


def _pulse(t, arrivals):
    return bump(t[:, None] - arrivals, 0.02)


DISTURBED = {"red noise": _red_noise, "hum": _with_hum, "scattered arrival times": _scattered_arrivals}


def disturbed(kind: str, seed: int) -> tuple[dict, float]:
    """A pulse on 6 to 16 sensors, with that disturbance and 3% of white noise; and its speed."""
    rng = np.random.default_rng([seed, list(DISTURBED).index(kind)])
    t, x = np.linspace(0, 1, 400), np.arange(rng.integers(6, 17), dtype=float)
    speed = rng.choice([-1, 1]) * np.ptp(x) / rng.uniform(0.2, 0.5)
    u = DISTURBED[kind](rng, t, x, 0.5 + (x - x.mean()) / speed)
    return {"t": t, "x": x, "u": u + 0.03 * rng.standard_normal(u.shape)}, speed


def with_known_wave(record: dict, seed: int) -> tuple[dict, float]:
    """A scrambled measured record, with a train of three wavelets that has its variance; and the train's speed."""
    rng, texture = np.random.default_rng([seed, 1]), scrambled(record, seed)
    t, x = texture["t"].astype(float), texture["x"].astype(float)
    speed = rng.choice([-1, 1]) * np.ptp(x) / np.ptp(t) / rng.uniform(0.15, 0.35)
    phases = (t[:, None] - t[0] - (x - x.mean()) / speed) / np.ptp(t)
    width = max(0.015, 2.5 / len(t))
    wave = sum((phases - centre) * bump(phases - centre, width) for centre in rng.uniform(0.25, 0.75, 3))
    u = texture["u"] - np.nanmean(texture["u"], axis=0)
    return texture | {"u": u / (np.nanstd(u, axis=0) + 1e-300) + wave / wave.std()}, speed
