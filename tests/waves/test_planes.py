"""Waves over a plane: directions, kinds of motion, clocks, windows, and results that predict."""

import numpy as np
import pytest

import lrx
from benchmarks import plane_fields
from benchmarks.plane_fields import heading, signal
from lrx.waves.plane.measure import measured_on_a_plane
from lrx.waves.record import Record
from lrx.waves.table import measured

PLACES = np.random.default_rng(0).uniform(-30, 30, (7, 2))
TIMES = np.arange(600.0)


def waves_of(times, places, values):
    record = Record(times, places, values.reshape(1, len(times), -1))
    return [wave.summary for wave in measured_on_a_plane(record, measured(record), None).waves]


def passing(direction, places=PLACES, times=TIMES[:, None], noise=0.2):
    """A random signal that travels at a speed of 3."""
    random = np.random.default_rng(1)
    values = signal(random, times.max(), 2.0)(times - places @ heading(direction) / 3)
    return values + noise * random.normal(size=values.shape)


def fitted(folder, arrays, **keys):
    np.savez(folder / "record.npz", **arrays)
    target = {"file": str(folder / "record.npz"), "value": "u", "variables": ["t", "x", "y"]}
    if arrays["u"].ndim == 3:
        target["axes"] = ["t", "x", "y"]
    return lrx.fit({"target": target, "profiles": [{"profile": "wave", "count": "auto"} | keys]})


def on_sensors(values, places=PLACES, times=TIMES):
    return {"t": times, "x": places[:, 0], "y": places[:, 1], "u": values}


def turn(angle, other):
    return abs((angle - other + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("origin", "towards"), [(0, 270), (45, 225), (90, 180), (135, 135), (180, 90), (225, 45), (270, 0), (315, 315)]
)
def test_a_wave_from_each_compass_point(origin, towards):
    (wave,) = waves_of(TIMES, PLACES, passing(towards))
    assert turn(wave.direction, towards) < 1 and turn(wave.back_azimuth, origin) < 1
    assert wave.velocity == pytest.approx(3 * heading(towards), abs=0.05)


def test_turning_the_sensors_turns_the_answer_and_their_order_does_not_matter():
    values, order = passing(20), np.random.default_rng(2).permutation(len(PLACES))
    (wave,) = waves_of(TIMES, PLACES, values)
    (other,) = waves_of(TIMES, (PLACES @ [heading(70), heading(160)])[order], values[:, order])
    assert turn(other.direction, wave.direction + 70) < 0.05
    assert other.speed == pytest.approx(wave.speed, rel=1e-3)


@pytest.mark.parametrize("count", [0, 2])
def test_waves_in_correlated_noise_are_counted(count):
    arrays, velocities = plane_fields.array(0, count, sensors=12, samples=600)
    waves = waves_of(arrays["t"], np.column_stack([arrays["x"], arrays["y"]]), arrays["u"])
    assert sorted(wave.speed for wave in waves) == pytest.approx(sorted(np.hypot(*velocities.T)), rel=0.02)


def test_sensors_on_one_line_say_that_the_direction_has_a_mirror_image(tmp_path):
    places = np.outer(PLACES[:, 0], heading(120))
    result = fitted(tmp_path, on_sensors(passing(330, places), places))
    (wave,) = result.waves
    assert wave.direction == pytest.approx(300) and wave.speed == pytest.approx(3 / np.cos(np.radians(30)), rel=0.01)
    assert any("mirror image" in note for note in result.notes)


def test_windows_follow_a_source_that_moves(tmp_path):
    result = fitted(tmp_path, on_sensors(np.vstack([passing(10)[:300], passing(100)[300:]])), window=300, count=1)
    assert [window.direction for window in result.windows] == pytest.approx([10, 100], abs=2)
    assert len(result.waves) == 1


def test_sensors_with_clocks_of_their_own_keep_their_timing(tmp_path):
    places = PLACES / 5  # the delays are a few steps, so that half a step would show
    times = TIMES[:, None] + np.linspace(0, 0.9, len(places))
    x, y = (np.broadcast_to(own, times.shape).ravel() for own in places.T)
    result = fitted(tmp_path, {"t": times.ravel(), "x": x, "y": y, "u": passing(40, places, times, 0.05).ravel()})
    assert result.waves[0].velocity == pytest.approx(3 * heading(40), abs=0.02)


def test_sources_that_take_turns_in_frequency_and_time_are_parted():
    random, times, places = np.random.default_rng(3), np.arange(30_000.0), PLACES[:4] / 30
    values = 0.01 * random.normal(size=(len(times), 4))
    for direction in [0, 70] * 150:
        delays = times[:, None] - random.uniform(0, times[-1]) - places @ heading(direction) / 0.6
        near = np.abs(delays[:, 0]) < 600
        values[near] += np.exp(-np.square(delays[near] / 200)) * np.sin(random.uniform(0.1, 0.6) * delays[near])
    waves = waves_of(times, places, values)
    assert sorted((wave.direction + 10) % 360 for wave in waves) == pytest.approx([10, 80], abs=3)


def test_clouds_are_a_pattern_with_their_full_velocity():
    arrays, (velocity,) = plane_fields.clouds(1, frames=16, side=48)
    (wave,) = waves_of(arrays["t"], np.indices((48, 48)).reshape(2, -1).T.astype(float), arrays["u"])
    assert wave.moves == "pattern" and wave.velocity == pytest.approx(velocity, abs=0.05 * np.hypot(*velocity))


CLEAN = {
    "crests": (1.1, lambda t, x, y: np.exp(-np.square((0.8 * x + 0.6 * y - 1.1 * t - 0.1) / 0.15))),
    "pattern": (0.5, lambda t, x, y: np.exp(-((x - 0.3 - 0.4 * t) ** 2 + (y - 0.3 - 0.3 * t) ** 2) / 0.15**2)),
    "front": (0.6, lambda t, x, y: np.exp(-np.square((np.hypot(x - 0.45, y - 0.55) - 0.6 * t) / 0.1))),
}


@pytest.mark.parametrize("moves", CLEAN)
def test_a_clean_movie_is_one_wave_that_saves_loads_and_predicts(tmp_path, moves):
    speed, field = CLEAN[moves]
    t, x, y = np.linspace(0, 1, 40), np.linspace(0, 1, 28), np.linspace(0, 1, 24)
    result = fitted(tmp_path, {"t": t, "x": x, "y": y, "u": field(*np.meshgrid(t, x, y, indexing="ij"))})
    (wave,) = result.waves
    assert wave.moves == moves and wave.speed == pytest.approx(speed, rel=1e-3) and result.relative_error < 1e-3
    result.save(tmp_path / "result.json")
    points = np.random.default_rng(0).uniform(0.1, 0.9, (200, 3))
    assert lrx.load(tmp_path / "result.json").predict(points) == pytest.approx(field(*points.T), abs=3e-3)


def test_sensors_keep_their_own_levels_and_the_picture_is_drawn(tmp_path):
    from lrx.cli import main

    arrays = on_sensors(passing(200) + 5 * np.arange(len(PLACES)))
    np.savez(tmp_path / "array.npz", **arrays)
    config = "target: {file: array.npz, value: u, variables: [t, x, y]}\nprofiles: [{profile: wave, count: auto}]\n"
    (tmp_path / "array.yaml").write_text(config)
    main(["fit", str(tmp_path / "array.yaml"), "--out", str(tmp_path / "out")], standalone_mode=False)
    points = np.column_stack([np.full(len(PLACES), 300.0), PLACES])
    assert lrx.load(tmp_path / "out" / "result.json").predict(points) == pytest.approx(arrays["u"][300], abs=0.8)
    assert (tmp_path / "out" / "fit.png").stat().st_size > 10_000
