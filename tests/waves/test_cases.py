"""Small records of the kinds that mislead a search for speeds, each with its right waves."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import lrx
from benchmarks.wave_records import AUTO, bump, on_grid


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def axes(times, places, duration=1.0, length=1.0):
    return np.linspace(0, duration, times)[:, None], np.linspace(0, length, places)


def record(u, t, x, level=0.0, **entry):
    return on_grid(u + level * u.std() * noise(u.shape), t[:, 0], x, **entry)


def shoaling(offsets=0.0, rounding=1e-9):
    t, x = np.arange(600)[:, None] * 0.05, np.array([0, 2.5, 4.5, 6.7, 8.2, 9.6, 10])
    delay = -np.log(1 - x / 30) / 0.05
    u = bump(t - 5 - delay, 0.7) + 0.9 * bump(t - 24 + delay, 0.7) + offsets * noise(7) + 0.01 * noise((600, 7))
    return on_grid(np.round(u / rounding) * rounding, t[:, 0], x)


def steep_decay():
    t, x = axes(250, 40, 200, 11.8)
    fast, slow = ((t - 10 - x / speed) / 4 for speed in (0.3, 0.1))
    return record((fast * bump(fast, 1) + slow * bump(slow, 1)) / (1 + x) ** 1.5, t, x, 0.01)


def damped_heat():
    t, x = np.arange(548)[:, None] * 2.0, np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.0, 1.5, 2.0, 2.5])
    weather = gaussian_filter(noise(548, 1), 2)[:, None] * np.exp(-x / 0.15)
    return record(8 + 12 * np.exp(-x / 2) * np.cos(2 * np.pi * t / 365 - x / 2) + 3 * weather, t, x, 0.005)


def eddies():
    (t, x), rng = axes(80, 80, 594, 39.5), np.random.default_rng(3)
    births = rng.uniform([0, 0], [594, 39.5], (14, 2))
    blobs = (rng.normal() * bump(t - time, 150) * bump(x - place + 0.06 * (t - time), 2.5) for time, place in births)
    return record(1 + 0.1 * sum(blobs), t, x, 0.1)


def pulse_and_ripples(warp=0.0, spike=0.0):
    t, x = axes(150, 100, 1.5, 0.35)
    u = bump(x - 0.7 + 0.6 * t, 0.04) + 0.12 * np.sin(150 * (x + 0.45 * t)) + warp * np.cos(9 * x)
    u += 0.01 * noise(u.shape)
    u[40, 30] += spike
    return on_grid(u, t[:, 0], x)


def bad_channels():
    t, x = axes(300, 32, 0.009, 0.9)
    phase = (t - 0.001 - x / 150) / 2e-4
    drift = (np.arange(32) % 8 == 0) * 4 * (t / 0.009 + 0.5)
    return record(phase * bump(phase, 1) + drift, t, x, 0.01)


def long_scan():
    t, x = np.arange(20_000.0)[:, None], np.arange(8) * 0.5
    cells = gaussian_filter(noise(40_100, 1), 3)
    return record(np.interp(t - x / 1.5, np.arange(40_100) / 2 - 20, cells), t, x, 0.4)


def dispersive():
    t, x = np.arange(400)[:, None] * 0.002, 10 + 2.0 * np.arange(16)
    frequencies = np.arange(5.0, 70)[:, None, None]
    speeds = 110 + 70 * np.exp(-frequencies / 25)
    waves = bump(frequencies - 30, 12) * np.cos(2 * np.pi * frequencies * (t - 0.05 - x / speeds))
    return record(waves.sum(axis=0), t, x, 0.05)


def envelope():
    t, x = axes(60, 48, 59, 47)
    return on_grid(bump(x - 5 - 0.7 * t, 5) * np.exp(1j * (0.5 * x - 0.2 * t)), t[:, 0], x)


def two_sensors():
    t, x = axes(1000, 2, 50, 3)
    return record(np.interp(t - x / 1.7, np.linspace(-20, 80, 2000), gaussian_filter(noise(2000, 1), 6)), t, x, 0.2)


def streaks():
    """A kymograph: particles of nearly one speed, counted in photons."""
    (t, x), rng = axes(150, 100), np.random.default_rng(0)
    u = sum(bump(x - rng.uniform(-1, 1) - rng.normal(0.9, 0.03) * t, 0.015) for _ in range(18))
    return on_grid(rng.poisson(20 * u + 10).astype(float), t[:, 0], x)


def partial_reflection():
    t, x = axes(300, 12, 12, 5)
    return record(np.sin(2 * np.pi * (t / 2 - x / 3)) + 0.4 * np.sin(2 * np.pi * (t / 2 + x / 3) + 1), t, x, 0.05)


def crossing(t, x):
    """Averaged over its energy, the slowing pulse has the speed 0.763."""
    return np.exp(-t) * bump(x - 0.1 - 0.9 * t + 0.2 * t * t, 0.04) - 0.7 * bump(x - 0.9 + 0.6 * t, 0.05)


def scattered():
    t, x = np.random.default_rng(0).random((2, 3000))
    return {"target": {"value": crossing(t, x) + 0.02 * noise(3000), "variables": {"t": t, "x": x}}, "profiles": [AUTO]}


def gaps():
    t, x = axes(50, 70)
    u = crossing(t, x) + 0.02 * noise((50, 70))
    u[20:26], u[:, 42:47], u[noise(u.shape, 1) > 1] = np.nan, np.nan, np.nan
    return on_grid(u, t[:, 0], x)


def outliers():
    t, x = axes(50, 70)
    u = crossing(t, x) + 0.02 * noise((50, 70)) + 3 * noise((50, 70), 1) * (noise((50, 70), 2) > 1.7)
    return on_grid(u, t[:, 0], x) | {"loss": "cauchy"}


def far_from_the_origin():
    t, x = axes(50, 70)
    return record(1e-7 + 1e-12 * crossing(t, x), 1.7e9 + 1e3 * t, 3e8 + 1e6 * x, 0.05)


def round_a_ring():
    t, x = axes(60, 64, 3, 63 / 64)
    return record(np.exp(-t / 3 + 8 * np.cos(2 * np.pi * (x - 0.8 * t)) - 8), t, x, 0.05, period=1)


CASES = {
    "a pulse and its echo on a shoal": (shoaling, [1.24, -1.24]),
    "gauges with offsets and rounding": (lambda: shoaling(0.3, 0.03), [1.24, -1.24]),
    "steep decay": (steep_decay, [0.3, 0.1]),
    "damped heat": (damped_heat, [0.0344]),
    "eddies": (eddies, [-0.06]),
    "a warped background": (lambda: pulse_and_ripples(warp=0.5), [-0.6, -0.45]),
    "a spike": (lambda: pulse_and_ripples(spike=30), [-0.6, -0.45]),
    "drifting channels": (bad_channels, [150]),
    "a long scan": (long_scan, [1.5]),
    "a complex envelope": (envelope, [0.7]),
    "two sensors": (two_sensors, [1.7]),
    "streaks": (streaks, [0.9]),
    "a partial reflection": (partial_reflection, [1.5, -1.5]),
    "scattered points": (scattered, [0.763, -0.6]),
    "gaps": (gaps, [0.763, -0.6]),
    "outliers under a robust loss": (outliers, [0.763, -0.6]),
    "other units and origins": (far_from_the_origin, [763, -600]),
    "a periodic domain": (round_a_ring, [0.8]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_right_waves_and_no_other(name):
    config, speeds = CASES[name]
    waves = lrx.fit(config()).waves
    assert sorted(wave.speed for wave in waves) == pytest.approx(sorted(speeds), rel=0.05)


def test_a_dispersive_wave_is_one_wave_with_a_range():
    result = lrx.fit(dispersive())
    (wave,) = result.waves
    assert 115 < wave.speed_range[0] < 0.93 * wave.speed_range[1] < 0.93 * 150
    assert any("dispersive" in note for note in result.notes)


def blobs():
    (t, x), rng = axes(40, 50), np.random.default_rng(1)
    return record(
        sum(rng.normal() * bump(x - rng.random(), 0.08) * bump(t - rng.random(), 0.15) for _ in range(5)), t, x, 0.1
    )


def diffusing():
    t, x = axes(40, 60)
    width = np.sqrt(0.004 + 0.03 * t)
    return record(bump(x - 0.4, width) / width, t, x, 0.02)


STILL = {
    "white noise": lambda: record(noise((40, 50)), *axes(40, 50)),
    "smooth noise": lambda: record(gaussian_filter(noise((40, 50)), 2.5), *axes(40, 50)),
    "random walks": lambda: record(noise((500, 8)).cumsum(axis=0), *axes(500, 8)),
    "one signal at all sensors": lambda: record(
        gaussian_filter(noise((300, 1)), 4) * np.arange(3, 9), *axes(300, 6), 0.1
    ),
    "blobs": blobs,
    "diffusion": diffusing,
    "a constant": lambda: record(np.full((20, 30), 3.0), *axes(20, 30)),
}


@pytest.mark.parametrize("name", STILL)
def test_nothing_travels(name):
    assert lrx.fit(STILL[name]()).waves == []


def test_a_standing_wave_is_said_to_be_one():
    t, x = axes(50, 40)
    result = lrx.fit(record(np.sin(3 * np.pi * x) * np.cos(20 * t), t, x, 0.05))
    assert result.waves == []
    assert any("standing wave" in note for note in result.notes)
