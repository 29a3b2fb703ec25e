"""Dispersion curves against the modes that a record was made from."""

import csv

import numpy as np
import pytest
from support import lrx_cli, relative, written

import lrx
from benchmarks.dispersion import judged, record
from benchmarks.wave_records import AUTO, bump, on_grid


@pytest.mark.parametrize("seed", [102, 105, 106, 107])
def test_the_curves_lie_on_the_modes_and_cover_them(seed):
    field = record(seed)
    curves = [wave.dispersion for wave in lrx.fit(field.config()).waves if wave.dispersion]
    right, points, covered, clear = judged(field, curves)
    assert right > 0.85 * points
    assert covered > 0.75 * clear


def clean_shot():
    t, x, f = np.arange(600) * 0.002, 10 + 2.0 * np.arange(24), np.fft.rfftfreq(600, 0.002)[:, None]
    spectra = bump(f - 32, 10) * np.sqrt(10 / x) * np.exp(-2j * np.pi * f * (0.15 + x / phase_speed(f)))
    return t, x, np.fft.irfft(spectra, axis=0)


def phase_speed(f):
    return 110 + 70 * np.exp(-f / 25)


def test_a_clean_shot_is_one_term_that_saves_loads_and_predicts(tmp_path):
    t, x, u = clean_shot()
    np.savez(tmp_path / "shot.npz", t=t, x=x, u=u)
    target = {"file": "shot.npz", "value": "u", "variables": ["t", "x"], "axes": ["t", "x"]}
    lrx_cli("fit", written(tmp_path, {"target": target, "profiles": [AUTO]}), "--out", tmp_path)
    result = lrx.load(tmp_path)
    assert (result.format, len(result.waves), len(result.dispersive_waves)) == (3, 1, 1)
    assert relative(result.predict(np.column_stack([np.repeat(t, len(x)), np.tile(x, len(t))])), u.ravel()) < 1e-3
    between = np.array([[0.3011, 20.0], [0.3, 20.0], [0.302, 20.0]])
    assert result.predict(between)[1:] == pytest.approx(u[150:152, 5], abs=1e-3 * u.max())
    assert (tmp_path / "dispersion.png").stat().st_size > 20_000
    with open(tmp_path / "dispersion.csv") as file:
        header, *rows = csv.reader(file)
    assert header == ["wave", "frequency", "phase_speed", "phase_speed_error", "group_speed", "wavelength"]
    _, f, speed, _, group_speed, wavelength = np.array([row for row in rows if 15 < float(row[1]) < 50], dtype=float).T
    assert speed == pytest.approx(phase_speed(f), rel=0.005)
    assert group_speed == pytest.approx(
        0.002 / ((f + 0.001) / phase_speed(f + 0.001) - (f - 0.001) / phase_speed(f - 0.001)), rel=0.02
    )
    assert wavelength == pytest.approx(speed / f)
    assert wavelength.min() < 3  # past twice the spacing


def test_a_wave_that_does_not_disperse_gets_a_curve_only_if_asked():
    t, x = np.arange(600) * 0.002, 10 + 2.0 * np.arange(16)
    phase = (t[:, None] - 0.1 - x / 150) / 0.012
    u = phase * bump(phase, 1) + 0.02 * np.random.default_rng(0).standard_normal((600, 16))
    assert lrx.fit(on_grid(u, t, x)).waves[0].dispersion is None
    result = lrx.fit(on_grid(u, t, x, dispersion=True))
    curve = result.waves[0].dispersion
    misses = np.abs(np.array(curve.phase_speed) - 150)
    assert (misses < np.maximum(3 * np.array(curve.phase_speed_error), 1.5)).all()
    assert not any("dispersive" in note for note in result.notes)


def test_regular_waves_at_three_gauges_get_speeds_at_their_tones_only():
    t, x = np.arange(4000) * 0.04, np.array([0, 0.6, 0.9])
    phase = 2 * np.pi * 0.753 * (t[:, None] - x / 1.4)
    u = np.cos(phase) + 0.2 * np.cos(2 * phase) + 0.01 * np.random.default_rng(0).standard_normal((4000, 3))
    (wave,) = lrx.fit(on_grid(u, t, x, dispersion=True)).waves
    assert set(np.round(np.array(wave.dispersion.frequency) / 0.753, 1)) == {1.0, 2.0}
    assert wave.dispersion.phase_speed == pytest.approx(np.full(len(wave.dispersion.frequency), 1.4), rel=0.01)
