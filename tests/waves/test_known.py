"""The standard tests of transport reduction, public records, and random ones with their errors."""

import numpy as np
import pytest
from support import needs_public_data

import lrx
from benchmarks import waves
from benchmarks.wave_fields import record, slant_stack
from benchmarks.wave_records import PUBLIC, STANDARD

_FITTED_TO = {"Burgers": 1e-3, "wildfire": 0.012, "KdV solitons": 2e-4}


@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_test(name):
    config, counts, error = STANDARD[name]
    result = lrx.fit(config())
    assert len(result.waves) in counts
    assert result.relative_error < error


@needs_public_data
@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "radar"])
def test_a_public_record(name):
    result, known = lrx.fit(PUBLIC[name].config()), sorted(PUBLIC[name].speeds)
    found = sorted((wave.speed, wave.speed_error) for wave in result.waves if wave.share > 0.1)
    assert len(found) == len(known)
    for (speed, error), (low, high) in zip(found, known, strict=True):
        assert low - error <= speed <= high + error
        assert error < 0.13 * abs(speed)
    if name in _FITTED_TO:
        assert result.relative_error < _FITTED_TO[name]


def test_random_records_have_their_speeds_within_the_stated_errors():
    outcomes = [waves.outcome(seed) for seed in (2, 3, 4, 5, 7, 8)]
    assert all(outcome.is_right for outcome in outcomes)
    misses = np.array([miss for outcome in outcomes for miss in outcome.misses])
    assert np.mean(misses < 2) > 0.75
    assert np.median(misses) > 0.1


def test_the_baseline_finds_a_plain_wave():
    assert slant_stack(record(7)) == pytest.approx(record(7).speeds, rel=0.05)
