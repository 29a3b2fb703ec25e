"""Training in two space dimensions, on small grids and against closed forms."""

import csv
import json
import warnings

import numpy as np
import pytest
from support import lrx_cli

import lrx

T = np.linspace(0, 1, 9)
AXIS = (np.arange(24) + 0.5) / 24
GRID = T[:, None, None], AXIS[:, None], AXIS
WAVES = {"profile": "wave", "count": "auto"}


def gaussian(x, y, width=0.13):
    return np.exp(-(x * x + y * y) / width**2)


def blob(t, x, y, mu):
    return gaussian(x - 0.25 - 0.5 * t * np.cos(mu), y - 0.25 - 0.5 * t * np.sin(mu))


def turning(t, x, y, mu):
    z = (x - 0.3 - 0.4 * t + 1j * (y - 0.5)) * np.exp(-4j * mu * t)
    return gaussian(z.real / 1.5, z.imag, 0.11)


def passing(t, x, y, mu):
    return gaussian(x - 0.15 - mu * t, y - 0.45, 0.1) + gaussian(x - 0.85 + mu * t, y - 0.55, 0.1)


def plane(t, x, y, mu):
    return np.tanh((x * np.cos(mu) + y * np.sin(mu) - 0.3 - 0.5 * t) / 0.08)


def ring(t, x, y, mu):
    return np.tanh((np.hypot(x - 0.45, y - 0.5) - 0.2 - 0.3 * mu * t) / 0.05)


def periodic(t, x, y, mu):
    return np.exp(2 * np.cos(2 * np.pi * (x - 2 * mu * t)) + 2 * np.cos(2 * np.pi * (y + 0.7 * t)))


def before_a_background(t, x, y, mu):
    return blob(t, x, y, mu) + 1 + 2 * y * np.sin(3 * x)


def standing(t, x, y, mu):
    return np.sin(np.pi * x) * (np.sin(2 * np.pi * y) * np.cos(5 * mu * t) + np.sin(np.pi * y) * np.exp(-mu * t) / 3)


def config(solution, runs=5, tolerance=5e-3, **entry):
    snapshots = [{"value": solution(*GRID, mu), "mu": mu} for mu in np.linspace(0.5, 0.7, runs)]
    return {
        "target": {"variables": {"t": T, "x": AXIS, "y": AXIS}, "axes": ["t", "x", "y"]},
        "profiles": [WAVES | entry],
        "training": {"snapshots": snapshots, "tolerance": tolerance},
    }


def true_error(model, solution):
    """At values of the parameter, times and places that the training has not seen."""
    t, x, y = points = np.random.default_rng(0).uniform([0, 0.03, 0.03], [1, 0.97, 0.97], (3000, 3)).T
    truths = {mu: solution(t, x, y, mu) for mu in (0.52, 0.63)}
    return max(np.linalg.norm(model.predict(points.T, mu=mu) - u) / np.linalg.norm(u) for mu, u in truths.items())


def descriptions(model):
    return sorted(frame.description for frame in model.frame_shapes.frames)


@pytest.fixture(scope="module")
def blob_model():
    return lrx.train(config(blob))


@pytest.mark.parametrize(
    ("solution", "expected", "speed"),
    [
        (turning, ["a pattern that shifts and turns"], None),
        (passing, ["a pattern that shifts"] * 2, 0.6),
        (plane, ["a plane front"], 0.5),
        (ring, ["a circular front"], 0.18),
        (periodic, ["a pattern that shifts"], np.hypot(1.2, 0.7)),
        (standing, ["a pattern that stands still"], None),
    ],
)
def test_the_frames_are_found_unaided_and_the_stated_error_holds(solution, expected, speed):
    model = lrx.train(config(solution))
    assert descriptions(model) == expected
    assert true_error(model, solution) < min(5e-3, 2 * model.relative_error)
    if speed is not None:
        assert [wave.speed for wave in model.waves] == pytest.approx([speed] * len(model.waves), rel=0.02)
    assert any("period" in note for note in model.notes) == (solution is periodic)


def test_a_blob_takes_one_mode_and_a_small_file(blob_model, tmp_path):
    blob_model.save(tmp_path / "model.json")
    model = lrx.load(tmp_path)
    assert (model.format, model.status, [wave.modes for wave in model.waves]) == (3, "converged", [1])
    assert true_error(model, blob) == true_error(blob_model, blob) < 2e-3
    assert (tmp_path / "model.json").stat().st_size < 5 * blob(*GRID, 0.5).nbytes / 10
    start, end = model.expansion(mu=0.63).paths([0, 1])[0]
    assert start == pytest.approx([0.25, 0.25], abs=2e-3)
    assert end - start == pytest.approx(0.5 * np.array([np.cos(0.63), np.sin(0.63)]), abs=1e-3)


def test_field_predict_gradient_and_infer_agree(blob_model):
    points = np.column_stack([own.ravel() for own in np.broadcast_arrays(*GRID)])
    fields = blob_model.field(t=T, x=AXIS, y=AXIS, mu=[0.55, 0.66])
    assert fields[0].ravel() == pytest.approx(blob_model.predict(points, mu=0.55), abs=1e-12)
    assert fields[1].ravel() == pytest.approx(blob_model.predict(points, mu=np.full(len(points), 0.66)), abs=1e-12)
    sensors = points[fields[1].ravel() > 0.3][::9]
    slopes = (blob(*sensors.T, 0.6601) - blob(*sensors.T, 0.6599)) / 2e-4
    assert blob_model.gradient(sensors, mu=0.66)["mu"] == pytest.approx(slopes, abs=0.05)
    assert blob_model.infer(sensors, blob(*sensors.T, 0.66)).parameters["mu"] == pytest.approx(0.66, abs=1e-3)


def test_a_mesh_with_two_fields_and_the_time_last_and_more_runs_than_pilots():
    x, y = np.random.default_rng(1).random((2, 400))

    def fields(t, x, y, mu):
        return {"u": blob(t, x, y, mu), "v": 1e3 * blob(t, x, y, mu) * (y - 0.25 - 0.5 * t * np.sin(mu))}

    snapshots = [{"fields": fields(T[:, None], x, y, mu), "mu": mu} for mu in np.linspace(0.3, 1.2, 12)]
    training = {"snapshots": snapshots, "tolerance": 1e-2}
    model = lrx.train({"target": {"variables": {"x": x, "y": y, "t": T}}, "profiles": [WAVES], "training": training})
    axes = {"x": AXIS[1:-1], "y": AXIS[2:-2], "t": T[1:] - 0.05}
    x, y, t = np.meshgrid(*axes.values(), indexing="ij")
    truth = np.stack(list(fields(t, x, y, 0.77).values()), axis=-1)
    misses = (model.field(**axes, mu=0.77) - truth).reshape(-1, 2)
    assert (np.linalg.norm(misses, axis=0) < 5e-3 * np.linalg.norm(truth.reshape(-1, 2), axis=0)).all()


def test_the_config_sets_the_count_the_modes_and_the_width():
    (frame,) = lrx.train(config(blob, 3, 3e-2, count=1, modes=2, width="learn")).frame_shapes.frames
    assert (frame.pose, len(frame.modes)) == (["x", "y", "size"], 2)


def test_a_time_limit_leaves_a_model_that_says_so():
    model = lrx.train(config(passing) | {"algorithm": {"time_limit": 1e-3}})
    assert model.status == "time_limit"
    assert np.isfinite(model.predict([[0.5, 0.5, 0.5]], mu=0.6)).all()


def test_noise_gets_no_wave_and_says_so():
    random = np.random.default_rng(2)
    model = lrx.train(config(lambda *_: random.normal(size=(9, 24, 24)), 3))
    assert model.waves == []
    assert "explains little" in model.notes[0]


def test_a_time_beyond_the_training_is_warned_of(blob_model):
    with pytest.warns(UserWarning, match="t = 1.5 is outside"):
        blob_model.predict([[1.5, 0.5, 0.5]], mu=0.6)
    with warnings.catch_warnings(action="error"):
        assert np.isnan(blob_model.predict([[np.nan, 0.5, 0.5]], mu=0.6)).all()


def test_the_command_describes_and_draws_the_waves(tmp_path):
    listed = []
    for mu in (0.5, 0.6, 0.7):
        np.savez(tmp_path / f"{mu}.npz", u=before_a_background(*GRID, mu), t=T, x=AXIS, y=AXIS)
        listed.append({"file": f"{mu}.npz", "mu": mu})
    target = {"value": "u", "variables": ["t", "x", "y"], "axes": ["t", "x", "y"]}
    entries = {"target": target, "profiles": [WAVES], "training": {"snapshots": listed, "tolerance": 3e-2}}
    (tmp_path / "plane.yaml").write_text(json.dumps(entries))
    output = lrx_cli("train", tmp_path / "plane.yaml", "--out", tmp_path / "out").stdout
    assert "wave 1: a pattern that shifts, 1 mode" in output
    assert "background: 1 mode" in output
    assert true_error(lrx.load(tmp_path / "out"), before_a_background) < 1e-2
    assert (tmp_path / "out" / "training.png").stat().st_size > 10_000
    with open(tmp_path / "out" / "training-profiles.csv") as file:
        assert {line["wave"] for line in csv.DictReader(file)} == {"0", "1"}


def test_what_cannot_stand_beside_the_waves_is_refused():
    with pytest.raises(lrx.InputError, match="only POD modes may stand beside"):
        lrx.train(config(blob) | {"basis": ["x"]})
    t, x, y = np.random.default_rng(0).random((3, 300))
    scattered = config(blob) | {"target": {"variables": {"t": t, "x": x, "y": y}}}
    scattered["training"]["snapshots"] = [{"value": blob(t, x, y, mu), "mu": mu} for mu in (0.5, 0.7)]
    with pytest.raises(lrx.InputError, match="fewer than 16 places for each value of t"):
        lrx.train(scattered)


@pytest.mark.parametrize(("key", "value"), [("pose", ["x"]), ("pose", ["x", "tilt"]), ("amplitude_intervals", 0)])
def test_a_damaged_model_is_refused(blob_model, tmp_path, key, value):
    blob_model.save(tmp_path / "model.json")
    document = json.loads((tmp_path / "model.json").read_text())
    document["frame_shapes"]["frames"][0][key] = value
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(lrx.InputError, match="damaged"):
        lrx.load(tmp_path)
