import numpy as np
import pytest
from support import PUBLIC, needs_public_data, relative

import lrx
from lrx.data import DataSource, read_samples
from lrx.search.learned.fourier import fourier_directions

AUTO = [{"profile": "learn", "count": "auto"}]


def speeds(result):
    return sorted(ridge.speed(result.variables) for ridge in result.ridges)


def field(function, noise=0.0, count=4000):
    rng = np.random.default_rng(0)
    t, x = rng.random((2, count))
    return {"value": function(t, x) + noise * rng.standard_normal(count), "variables": {"t": t, "x": x}}


def two_waves(t, x):
    return np.exp(-80 * (x - 0.6 * t - 0.2) ** 2) + np.tanh(12 * (x + 0.3 * t - 0.8))


@pytest.mark.parametrize("noise", [0, 0.05])
def test_speeds_and_the_number_of_ridges_are_found(noise):
    result = lrx.fit({"target": field(two_waves, noise), "profiles": AUTO})
    assert speeds(result) == pytest.approx([-0.3, 0.6], abs=1e-6 + noise / 10)
    points = np.random.default_rng(1).uniform(0.05, 0.95, (500, 2))
    assert relative(result.predict(points), two_waves(*points.T)) < 1e-6 + noise / 4


def test_the_error_on_a_grid_holds_between_its_lines():
    def fading(t, x):
        return np.exp(-2 * t - 100 * (x - 0.25 * t - 0.3) ** 2)

    t, x = np.mgrid[0:1:65j, 0:1:65j].reshape(2, -1)  # at this speed the grid's lines nearly coincide in xi
    result = lrx.fit({"target": {"value": fading(t, x), "variables": {"t": t, "x": x}}, "profiles": ["learn"]})
    points = np.random.default_rng(0).random((4000, 2))
    assert relative(result.predict(points), fading(*points.T)) == pytest.approx(result.relative_error, rel=0.1)


def test_noise_is_not_fitted():
    result = lrx.fit({"target": field(lambda t, x: 0 * t, 1, 400), "profiles": AUTO})
    assert len(result.ridges) == 1
    assert result.relative_error > 0.93


def test_learned_and_given_profiles_mix():
    result = lrx.fit({"target": field(two_waves), "profiles": ["learn", "tanh"]})
    assert result.relative_error < 1e-6
    assert result.ridges[1].direction == pytest.approx([3.6, 12], rel=1e-4)


def test_a_periodic_profile_repeats_beyond_the_data():
    def wave(t, x):
        return np.exp(2 * np.cos(2 * np.pi * (x - 3 * t)))

    result = lrx.fit({"target": field(wave), "profiles": [{"profile": "learn", "period": 1}]})
    assert result.predict([[7.3, -4.1]]) == pytest.approx(wave(7.3, -4.1), rel=1e-4)


def test_a_periodic_profile_does_not_depend_on_the_origin():
    x, entry = np.linspace(-1.5, 1.5, 1500), {"profile": "learn", "direction": [1], "period": 1}
    results = {shift: lrx.fit({"target": (x + shift, x % 1), "profiles": [entry]}) for shift in (0, 0.3, 0.5, -1000.7)}
    for shift, result in results.items():
        assert result.relative_error < 0.05
        assert result.predict(x + shift) == pytest.approx(results[0].predict(x), abs=1e-6)


@pytest.mark.parametrize(
    "speeds_and_heights", [{0.6: 1, -0.3: 1}, {0.6: 1, -0.3: 1, 0.1: 0.1}, {0.6: 1, -0.3: 1, 0.5: 0.3}]
)
def test_the_search_of_a_large_field_ends_only_at_its_noise(speeds_and_heights):
    def pulses(t, x):
        return sum(height * np.exp(-200 * (x - 0.5 - c * (t - 0.5)) ** 2) for c, height in speeds_and_heights.items())

    result = lrx.fit({"target": field(pulses, 0.02, 20_000), "profiles": AUTO})
    assert speeds(result) == pytest.approx(sorted(speeds_and_heights), abs=0.03)
    assert result.error < 0.0201


def test_a_late_wave_is_seen_among_points_from_a_usual_seed():
    def late(t, x):
        return two_waves(t, x) + 0.3 * np.exp(-100 * (x + 2 * t - 2.6) ** 2)

    result = lrx.fit({"target": field(late, 0.01, 100_000), "profiles": AUTO})
    assert speeds(result) == pytest.approx([-2, -0.3, 0.6], abs=0.01)


def test_fifty_variables():
    rng = np.random.default_rng(0)
    points, direction = rng.uniform(-1, 1, (3000, 50)), rng.standard_normal(50) / 5
    result = lrx.fit({"target": (points, np.exp(-((points @ direction) ** 2))), "profiles": ["learn"]})
    assert abs(direction @ result.ridges[0].direction) == pytest.approx(np.linalg.norm(direction), rel=1e-6)


def test_huge_weights_do_not_overflow():
    target = {"points": [1, 2, 3, 4], "values": [1, 3, 2, 5], "weights": [1e308, 1e308, 1, 1]}
    assert lrx.fit({"target": target, "basis": [1]}).basis[0].coefficient == pytest.approx(2)


def waves(name, value):
    return {"file": PUBLIC / "waves" / name, "value": value, "variables": ["t", "x"]}


@needs_public_data
def test_two_solitons():
    result = lrx.fit({"target": waves("kdv_two_solitons.mat", "usol"), "profiles": AUTO})
    assert speeds(result) == pytest.approx([0.5, 1], abs=1e-3)
    assert result.relative_error < 3e-4


@needs_public_data
def test_flume_periodic_soliton_and_burgers():
    axes = {"t": {"start": 0, "step": 0.02}, "x": {"file": str(PUBLIC / "waves/flume_x.mat"), "name": "x_coordinates"}}
    flume = lrx.fit({"target": waves("flume.mat", "y_coordinates") | {"variables": axes}, "profiles": ["learn"]})
    assert speeds(flume) == pytest.approx([-0.69], abs=0.01)
    assert flume.relative_error <= 0.1
    keys = {"domain": {"t": [1e-6, 100]}, "profiles": [{"profile": "learn", "period": "2*pi"}]}
    assert speeds(lrx.fit({"target": waves("kdv_periodic.mat", "u")} | keys)) == pytest.approx([9], abs=0.01)
    assert 0.15 < lrx.fit({"target": waves("burgers.mat", "usol"), "profiles": ["learn"]}).relative_error < 0.3


@needs_public_data
@pytest.mark.parametrize(("value", "published", "skpp"), [("Lift", 0.119252, 0.075), ("Drag", 0.159378, 0.056)])
def test_the_airfoil(value, published, skpp):
    source = DataSource(file="airfoil/NACA0012.txt", value=value, variables=[f"x{i:02}" for i in range(1, 19)])
    samples = read_samples(source, PUBLIC)
    points, values, held = samples.points, samples.values, np.arange(len(samples.values)) % 5 == 0
    assert lrx.fit({"target": (points, values), "profiles": ["learn"]}).relative_error < 1.01 * published
    result = lrx.fit({"target": (points[~held], values[~held]), "profiles": AUTO})
    assert relative(result.predict(points[held]), values[held]) < skpp


def on_grid(function, noise, t, x):
    t, x = (axis.ravel() for axis in np.meshgrid(t, x))
    values = function(t, x) + noise * np.random.default_rng(0).standard_normal(len(t))
    return {"value": values, "variables": {"t": t, "x": x}}


@pytest.mark.parametrize("basis", [[], [1]])
def test_a_background_hides_no_wave(basis):
    result = lrx.fit({"target": field(lambda t, x: 1013 + two_waves(t, x), 0.02), "profiles": AUTO, "basis": basis})
    assert speeds(result) == pytest.approx([-0.3, 0.6], abs=0.005)


@pytest.mark.parametrize(("gauges", "drift"), [(3, 0), (4, 0), (4, 1e-4), (8, 0)])
def test_a_few_gauges_with_long_records(gauges, drift):
    def pulses(t, x):
        return np.exp(-4 * (x - 1.5 * t + 3) ** 2) + 0.5 * np.exp(-4 * (x + 1.5 * t - 12) ** 2)

    target = on_grid(pulses, 0.01, np.linspace(0, 10, 800), np.linspace(0, 3, gauges))
    target["variables"]["x"] += drift * np.random.default_rng(1).standard_normal(800 * gauges)
    result = lrx.fit({"target": target, "profiles": AUTO})
    assert speeds(result) == pytest.approx([-1.5, 1.5], abs=0.01)
    assert result.error < 0.0103


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("profile", [{"profile": "learn", "period": 1}, {"profile": "exp(cos(2*pi*xi))"}])
def test_of_all_aliases_the_slowest_is_taken(profile, seed):
    axis = np.linspace(0.123, 1.123, 40)
    target = on_grid(lambda t, x: np.exp(np.cos(2 * np.pi * (x - 2.3 * t))), 0.01, axis, axis)
    result = lrx.fit({"target": target, "profiles": [profile | {"direction": {"x": 1}}], "algorithm": {"seed": seed}})
    assert speeds(result) == pytest.approx([2.3], abs=0.01)
    assert result.error < 0.0105


@pytest.mark.parametrize(("periods", "count"), [(3, 100), (12, 1000), (50, 10_000)])
def test_many_oscillations_are_resolved(periods, count):
    x, between = np.linspace(0, 1, count), np.random.default_rng(1).random(500)
    values = np.sin(2 * np.pi * periods * x) + 0.02 * np.random.default_rng(0).standard_normal(count)
    result = lrx.fit({"target": (x, values), "profiles": ["learn"]})
    assert relative(result.predict(between), np.sin(2 * np.pi * periods * between)) < 0.02


def test_an_oscillation_in_many_variables():
    points, direction = np.random.default_rng(0).uniform(-1, 1, (4000, 5)), np.array([2, -3, 5, 4, -3])
    assert lrx.fit({"target": (points, np.sin(points @ direction)), "profiles": AUTO}).relative_error < 1e-5


def test_two_wave_packets():
    def packets(t, x):
        right, left = x - 0.43 * t - 0.3, x + 0.61 * t - 0.8
        return np.exp(-70 * right**2) * np.cos(250 * right) + np.exp(-100 * left**2) * np.sin(200 * left)

    result = lrx.fit({"target": field(packets, 0.005, 20_000), "profiles": AUTO})
    assert speeds(result) == pytest.approx([-0.61, 0.43], abs=1e-4)


def test_a_hundred_samples():
    result = lrx.fit({"target": field(two_waves, 0, 100), "profiles": AUTO})
    points = np.random.default_rng(1).uniform(0.05, 0.95, (500, 2))
    assert relative(result.predict(points), two_waves(*points.T)) < 0.02


@pytest.mark.parametrize("counts", [(400, 8), (8, 400), (100, 12)])
def test_exact_data_on_few_lines_get_no_false_speed(counts):
    result = lrx.fit({"target": on_grid(two_waves, 0, *(np.linspace(0, 1, n) for n in counts)), "profiles": AUTO})
    assert speeds(result) == pytest.approx([-0.3, 0.6], abs=1e-3)


@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 2, 2.9])
def test_the_spectrum_shows_the_direction_of_a_faint_ripple_beside_a_broad_pulse(angle):
    places, along = np.random.default_rng(0).uniform(-1, 1, (2, 12_000)), np.array([np.cos(angle), np.sin(angle)])
    values = np.exp(-10 * (places[0] - places[1]) ** 2) + 0.3 * np.sin(60 * along @ places)
    directions = fourier_directions(places, values[None], 4)
    assert np.abs(directions @ along).max() > np.cos(0.02) and np.abs(directions @ [1, -1]).max() > 1.414
