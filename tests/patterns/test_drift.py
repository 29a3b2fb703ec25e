"""The fit of one drifting pattern."""

import numpy as np
import pytest

from lrx.search.patterns import drift
from lrx.search.patterns.drift import fit_drift

TIMES = np.arange(16.0)
PIXELS = np.indices((24, 24)).reshape(2, -1).T.astype(float)


def blob(places, x, y, width=2.5):
    return np.exp(-((places[:, 0] - x[:, None]) ** 2 + (places[:, 1] - y[:, None]) ** 2) / width**2)


def relative_error(fitted, values):
    return np.linalg.norm(fitted - values) / np.linalg.norm(values)


@pytest.mark.parametrize(("origin", "unit"), [(0.0, 1.0), (5e5, 1e200)])
def test_a_clean_blob_is_fitted_through_gaps_in_any_units(origin, unit):
    truth = blob(PIXELS, 6 + 0.7 * TIMES, 16 - 0.5 * TIMES)
    values = np.where(np.random.default_rng(0).random(truth.shape) < 0.1, np.nan, truth)
    values[5] = np.nan
    found = fit_drift(TIMES + 1e3 * origin, PIXELS + origin, unit * values, np.array([0.8, -0.4]))
    assert relative_error(found.fitted / unit, truth) < 1e-3
    assert found.velocity == pytest.approx([0.7, -0.5], abs=1e-3)
    (pattern,) = found.patterns
    t, x, y = np.array([[7.5 + 1e3 * origin], [11.25 + origin], [12.25 + origin]])
    assert pattern.values(t, x, y).item() / unit == pytest.approx(1, abs=1e-3)


def test_a_thinned_movie_of_a_blob_that_bends_before_a_strong_background(monkeypatch):
    monkeypatch.setattr(drift, "_MOST_SAMPLES", 7000)
    values = 3 + np.sin(PIXELS[:, 0] / 4) + blob(PIXELS, 6 + 0.7 * TIMES, 16 - 0.03 * TIMES**2, 3.5)
    found = fit_drift(TIMES, PIXELS, values, np.array([0.7, -0.4]))
    assert [pattern.wave for pattern in found.patterns] == [1, 0]
    assert relative_error(found.fitted, values) < 1e-3
    assert found.velocity == pytest.approx([0.7, -0.45], abs=0.02)


def test_a_noisy_texture_over_scattered_sensors_gives_its_velocity():
    random = np.random.default_rng(1)
    places, wavenumbers = 20 * random.random((300, 2)), 0.4 * random.normal(size=(2, 20))
    truth = np.cos((places - TIMES[:, None, None] * [-0.6, 0.3]) @ wavenumbers + random.random(20) * 7).sum(axis=2)
    found = fit_drift(TIMES, places, truth + random.normal(size=truth.shape), np.array([-0.5, 0.4]))
    assert found.velocity == pytest.approx([-0.6, 0.3], abs=0.02)
    assert relative_error(found.fitted, truth) < 0.15
    assert found.share == pytest.approx(truth.var() / (1 + truth.var()), abs=0.04)


@pytest.mark.parametrize("level", [0.0, 2.0])
def test_a_constant_record_is_fitted(level):
    found = fit_drift(TIMES[:3], PIXELS[::97], np.full((3, 6), level), np.array([1.0, 0.0]))
    assert found.fitted == pytest.approx(np.full((3, 6), level), abs=1e-3)
    assert np.isfinite(found.velocity).all()
