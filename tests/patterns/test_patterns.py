"""The evaluation of a pattern against closed forms and a plain twin, and its place in a result."""

import json

import numpy as np
import pytest
from support import ROOT

import lrx
from lrx.expansion.patterns import POSE_NAMES, Modes, frame_coordinates
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.stored import StoredModes, StoredPattern, StoredSpline


def plain_values(modes, pose, amplitudes, x, y):
    """One point at a time, with the one spline along one axis after the other."""
    values = np.zeros((modes.fields, len(x)))
    for i, field in np.ndindex(len(x), modes.fields):
        table = np.tensordot(amplitudes[:, i], modes.coefficients[:, field], 1)
        here = frame_coordinates(modes.shape, {name: own[i] for name, own in pose.items()}, x[i : i + 1], y[i : i + 1])
        for knots, argument in zip(modes.knots, here, strict=False):
            table = np.apply_along_axis(lambda line, k=knots, a=argument: Spline.on(k, line)(a)[0], 0, table)
        values[field, i] = table
    return values


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("shape", "names"),
    [("patch", POSE_NAMES), ("patch", ("x", "y", "size")), ("plane", POSE_NAMES), ("ring", POSE_NAMES)],
)
def test_all_evaluations_agree_with_the_one_spline(shape, names, periodic):
    random = np.random.default_rng(0)
    knots = (Knots(-1, 1, 5, periodic), Knots(-0.5, 2, 4))[: 2 if shape == "patch" else 1]
    modes = Modes(shape, knots, random.normal(size=(3, 2, *(own.size for own in knots))))
    pose, amplitudes = {name: 0.3 * random.normal(size=2) for name in names}, random.normal(size=(3, 2))
    axes = np.linspace(-3, 3, 5), np.linspace(-2, 3, 4)
    k, x, y = (own.ravel() for own in np.meshgrid([0, 1], *axes, indexing="ij"))
    at_points = {name: own[k] for name, own in pose.items()}, amplitudes[:, k], x, y
    expected = plain_values(modes, *at_points)
    assert modes.at_points(*at_points) == pytest.approx(expected, abs=1e-12)
    assert modes.on_grid(pose, amplitudes, *axes).swapaxes(0, 1).reshape(2, -1) == pytest.approx(expected, abs=1e-12)


def test_a_pose_means_what_its_names_say():
    pose = {"x": 1.0, "y": 2.0, "angle": np.pi / 2, "size": np.log(2)}
    assert frame_coordinates("patch", pose, 1.0, 4.0) == pytest.approx([1, 0])
    assert frame_coordinates("patch", {"stretch": 0.75}, 2.0, 0.5) == pytest.approx([1, 1])
    assert frame_coordinates("ring", {"x": 1.0, "path": 4.0}, 4.0, 4.0) == pytest.approx([1, np.arctan2(4, 3)])
    assert frame_coordinates("plane", {"angle": np.pi / 2, "path": 1.0}, 7.0, 3.0) == pytest.approx([2, -7])


def result_with_a_pattern():
    """(1 + t) · (x − 3t) · y, beside the ridges of a stored result, whose variables become t, x and y."""
    knots = Knots(-5, 5, 2)
    modes = Modes("patch", (knots, knots), np.outer(knots.centres, knots.centres)[None, None])
    times = Knots(0, 1, 1)
    pattern = StoredPattern(
        **dict(StoredModes.of(modes, np.full((1, 1), 1e-9))),
        variables=("t", "x", "y"),
        pose={"x": StoredSpline.of(Spline.on(times, 3 * times.centres))},
        amplitudes=[StoredSpline.of(Spline.on(times, 1 + times.centres))],
    )
    result = lrx.load(ROOT / "tests" / "fixtures" / "format-1" / "result.json")
    changes = {"format": 3, "variables": ["y", "t", "x"], "basis": [], "ridges": [], "patterns": [pattern]}
    return result.model_copy(update=changes)


def test_a_result_with_a_pattern_saves_loads_and_predicts(tmp_path):
    result_with_a_pattern().save(tmp_path / "result.json")
    y, t, x = points = np.array([[0.5, -2, 1], [0.1, 0.9, np.nan], [2, 0.3, 1]])
    assert lrx.load(tmp_path).predict(points.T) == pytest.approx((1 + t) * (x - 3 * t) * y, nan_ok=True)


@pytest.mark.parametrize(
    ("key", "value"), [("amplitudes", []), ("knots", []), ("variables", ["t", "x", "z"]), ("modes", [[]])]
)
def test_a_damaged_pattern_is_refused(tmp_path, key, value):
    file = tmp_path / "result.json"
    result_with_a_pattern().save(file)
    document = json.loads(file.read_text())
    document["patterns"][0][key] = value
    file.write_text(json.dumps(document))
    with pytest.raises(lrx.InputError, match="damaged"):
        lrx.load(file)
