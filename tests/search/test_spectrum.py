import numpy as np
import pytest

from lrx.search.spectrum import highest_frequency, strongest_frequencies

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_a_grid_with_gaps_resolves_up_to_its_nyquist_frequency(jitter):
    days = np.sort(RNG.choice(400, 80, replace=False)) + jitter * RNG.uniform(-1, 1, 80)
    assert highest_frequency(days) == pytest.approx(np.pi, rel=0.03)


def test_random_places_resolve_far_above_their_mean_rate_unless_they_are_few():
    assert highest_frequency(RNG.uniform(0, 60, 60)) > 50 * np.pi
    assert highest_frequency(RNG.uniform(0, 8, 8)) < 10 * np.pi


def test_the_strongest_frequencies_are_those_of_the_direct_sum():
    x = 1e6 + RNG.uniform(0, 50, 200)
    values = np.sin(31.7 * x) + 0.7 * np.cos(4.2 * x)
    frequencies = np.arange(0.1, 60, 0.005)
    power = np.abs(np.exp(1j * np.outer(frequencies, x)) @ values)
    assert strongest_frequencies(x, values, 60, 2) == pytest.approx([frequencies[power.argmax()], 4.2], abs=0.03)
