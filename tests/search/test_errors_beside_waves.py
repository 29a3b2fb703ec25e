"""Standard errors where there are several fields, and beside waves."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import lrx


def fading_pulse(noise, **keys):
    t, x = np.linspace(0, 1, 120), np.linspace(0, 1, 16)
    u = np.exp(-2 * x) * np.exp(-(((t[:, None] - 0.2 - x / 1.7) / 0.05) ** 2)) + 0.02 * noise
    profiles = [{"profile": "wave", "amplitude": "exp(-k*x)"}]
    config = {"target": {"value": u, "variables": {"t": t, "x": x}}, "unknowns": {"k": [0, 10]}, "profiles": profiles}
    return lrx.fit(config | keys)


def test_an_unknown_beside_a_wave_has_an_error_that_allows_for_correlated_noise():
    white = np.random.default_rng(0).normal(size=(120, 16))
    correlated = gaussian_filter1d(white, 2, axis=0)
    plain, wider = (fading_pulse(noise / noise.std(), derived={"L": "1/k"}) for noise in (white, correlated))
    k = plain.unknowns["k"]
    # With the pulse's shape unknown, k is the slope of a line through log(height), weighted by height².
    x = np.linspace(0, 1, 16)
    weights = np.exp(-4 * x) * 119 * 0.05 * np.sqrt(np.pi / 2) / 0.02**2
    expected = (weights @ (x - np.average(x, weights=weights)) ** 2) ** -0.5
    assert k.standard_error == pytest.approx(expected, rel=0.3) and abs(k.value - 2) < 3 * k.standard_error
    assert plain.derived["L"].standard_error == pytest.approx(k.standard_error / k.value**2, rel=1e-3)
    assert plain.covariance.matrix[0][0] == pytest.approx(k.standard_error**2)
    assert wider.unknowns["k"].standard_error > 1.5 * k.standard_error


def test_an_unknown_beside_a_wave_has_no_error_at_its_bound():
    result = fading_pulse(np.random.default_rng(1).normal(size=(120, 16)), unknowns={"k": [0, 1.8]})
    assert result.unknowns["k"].standard_error is None and "k is at a bound" in result.no_standard_errors
