"""Kinds of record that mislead a search for speeds. Each is drawn many times, and the count and the speed asserted."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import lrx
from benchmarks.wave_records import bump, on_grid
from benchmarks.wave_trials import AT_REST, DISTURBED, at_rest, disturbed
from lrx.waves.record import Record
from lrx.waves.table import measured

T, X = np.linspace(0, 20, 400), np.linspace(0, 10, 8)


def measure(t, x, u):
    return measured(Record(t, x[:, None], u[None]))


def fit(t, x, u, **entry):
    return lrx.fit(on_grid(u, t, x, **entry))


def pulse(rng, speed=2.0, x=X):
    return bump(T[:, None] - 6 - x / speed, 0.5) + 0.03 * rng.standard_normal((len(T), len(x)))


def two_shots(rng):
    return np.concatenate([T, T + 86_400]), X, np.vstack([pulse(rng), pulse(rng)])


def stray_time(rng):
    return np.concatenate([[0], 1.7e9 + T[1:]]), X, pulse(rng)


def far_places(rng):
    return T, 500_000 + X, pulse(rng)


def uneven_gains(rng):
    return T, X, pulse(rng) * 10 ** rng.uniform(-3, 3, len(X))


def two_microphones(rng):
    source = rng.standard_normal(2100)
    u = np.column_stack([source[20:2020], source[:2000]]) + 0.4 * rng.standard_normal((2000, 2))
    return np.arange(2000) * 0.025, np.array([0.0, 1.0]), u


def three_gauges(rng):
    x = np.array([0, 4.0, 10])
    return T, x, pulse(rng, x=x)


def vibration(rng):
    """Only its strength travels."""
    t, x = np.linspace(0, 20, 1500), np.linspace(0, 20, 16)
    return t, x, (0.15 + bump(t[:, None] - 5 - x / 2, 0.8)) * rng.standard_normal((len(t), len(x)))


KINDS = (two_shots, stray_time, far_places, uneven_gains, two_microphones, three_gauges, vibration)


@pytest.mark.parametrize("kind", KINDS)
def test_one_wave_of_speed_two(kind):
    for seed in range(4):
        (wave,) = fit(*kind(np.random.default_rng(seed))).waves
        assert wave.speed == pytest.approx(2, rel=0.04)
        assert wave.moves == ("envelope" if kind is vibration else "crests")


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_values_of_any_size(scale):
    (wave,) = fit(T, X, scale * pulse(np.random.default_rng(0))).waves
    assert wave.speed == pytest.approx(2, rel=0.01)


def test_a_stray_time_gets_a_note():
    assert any("wrong time stamp" in note for note in fit(*stray_time(np.random.default_rng(0))).notes)


def test_the_year_in_soil_outweighs_the_weather():
    t, x = np.arange(365) * 4.0, np.array([5, 10, 20, 30, 40, 50, 60, 80, 100, 125, 150, 175, 200, 225.0])
    frequencies = np.fft.rfftfreq(len(t), 4)[:, None]
    for seed in range(8):
        weather = gaussian_filter1d(np.random.default_rng(seed).standard_normal(len(t)), 1)
        surface = np.fft.rfft(12 * np.cos(2 * np.pi * t / 365) + 6 * weather)[:, None]
        wavenumbers = 2 * np.pi / 365 / 3 * np.sqrt(frequencies * 365)
        (wave,) = measure(t, x, np.fft.irfft(surface * np.exp(-(1 + 1j) * wavenumbers * x), len(t), axis=0)).waves
        assert wave.speed == pytest.approx(3, rel=0.12)


@pytest.mark.parametrize("kind", DISTURBED)
def test_the_errors_hold_the_true_speed_and_are_not_much_too_large(kind):
    misses = []
    for seed in range(200, 220):
        record, speed = disturbed(kind, seed)
        (wave,) = measure(**record).waves
        misses.append(abs(wave.speed - speed) / wave.speed_error)
    assert np.mean(np.array(misses) < 2) >= 0.85
    assert np.sqrt(np.mean(np.square(misses))) > 0.45


def test_records_at_rest_get_a_wave_at_about_the_false_alarm_rate():
    alarms = [(kind, seed) for kind in AT_REST for seed in range(202, 208) if measure(**at_rest(kind, seed)).waves]
    assert len(alarms) <= 1


def test_a_mirror_image_other_units_and_another_origin_change_nothing():
    record, _ = disturbed("red noise", 0)
    t, x, u = record.values()
    (wave,) = measure(t, x, u).waves
    (other,) = measure(60 * t + 1e6, 5e3 - x[::-1] / 1000, 7 - 1e4 * u[:, ::-1]).waves
    assert -other.speed * 60_000 == pytest.approx(wave.speed, rel=1e-3)


def test_a_long_scan_of_few_lines_needs_little_memory():
    """Lines of a scan that is far shorter than it is wide once asked for a table of many gigabytes."""
    rng, t, x = np.random.default_rng(0), np.arange(250.0), np.arange(40.0)
    cells = gaussian_filter1d(rng.standard_normal(4000), 12)
    u = np.interp(x + 1.2 * t[:, None], np.arange(4000) / 10, cells) + 0.03 * rng.standard_normal((250, 40))
    assert [wave.speed for wave in fit(t, x, u).waves] == pytest.approx([-1.2], rel=0.02)


def aliased():
    """A tone with 2.6 sensors a wavelength. Its alias goes the other way, at 2 / 1.6."""
    t, x = np.arange(600) * 0.05, np.arange(12.0)
    return (
        t,
        x,
        np.sin(2 * np.pi * (t[:, None] - x / 2) / 1.3) + 0.05 * np.random.default_rng(0).standard_normal((600, 12)),
    )


def test_an_alias_that_the_data_cannot_settle_is_no_wave():
    result = fit(*aliased())
    assert result.waves == []
    assert result.candidates[0].speed == pytest.approx(2, rel=0.01)
    assert "-1.25" in result.candidates[0].reason


@pytest.mark.parametrize(("limits", "speed"), [([1, 5], 2), ([-2, -1], -1.25)])
def test_the_key_speed_settles_an_alias(limits, speed):
    assert [wave.speed for wave in fit(*aliased(), speed=limits).waves] == pytest.approx([speed], rel=0.01)


def test_a_wave_outside_the_allowed_speeds_is_a_candidate():
    result = fit(T, X, pulse(np.random.default_rng(0)), speed=[3, 9])
    assert result.waves == []
    assert result.candidates[0].speed == pytest.approx(2, rel=0.01)
    assert "`speed`" in result.candidates[0].reason


def test_a_wave_has_its_evidence_and_its_time():
    (wave,) = fit(T, X, pulse(np.random.default_rng(0))).waves
    assert wave.evidence > 4
    assert wave.time_span == pytest.approx((6, 11), abs=0.6)


def test_windows_follow_a_flow_that_changes():
    rng, t, x = np.random.default_rng(0), np.arange(3000.0), np.arange(10.0)
    travelled = np.cumsum(np.repeat([1.0, 1.5, 2.0], 1000))
    cells = gaussian_filter1d(rng.standard_normal(10_000), 4)
    u = np.interp(travelled[:, None] - x, np.arange(10_000) / 2 - 20, cells) + 0.05 * rng.standard_normal((3000, 10))
    windows = fit(t, x, u, window=1000).windows
    assert [(window.start, window.end) for window in windows] == [(0, 1000), (1000, 2000), (2000, 3000)]
    assert [window.speed for window in windows] == pytest.approx([1, 1.5, 2], rel=0.02)


def test_a_window_longer_than_the_record_is_refused():
    with pytest.raises(lrx.InputError, match="window of 500"):
        fit(T, X, pulse(np.random.default_rng(0)), window=500)
