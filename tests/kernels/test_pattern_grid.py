"""The kernel for a model's frames against their evaluation with NumPy."""

import numpy as np
import pytest

from lrx.expansion.patterns import POSE_NAMES, Modes
from lrx.expansion.spline import Knots
from lrx.expansion.stored import StoredModes
from lrx.reduction.frames.stored import Frames, ModelFrame

PLAIN, PERIODIC, ROUND = Knots(-1, 1.5, 5), Knots(-0.5, 2, 4, True), Knots(-np.pi, np.pi, 7, True)


@pytest.mark.parametrize("time", [0, 1, 2])
@pytest.mark.parametrize(
    ("shape", "knots", "names"),
    [
        ("patch", (PLAIN, PERIODIC), POSE_NAMES[:6]),
        ("patch", (PERIODIC, PLAIN), ("size", "x", "y", "stretch")),
        ("patch", (PLAIN, PLAIN), ()),
        ("plane", (PLAIN,), ("x", "y", "angle", "path", "size")),
        ("plane", (PLAIN, PLAIN), ("angle", "path", "size")),
        ("ring", (PLAIN,), POSE_NAMES),
        ("ring", (PLAIN, ROUND), POSE_NAMES),
        ("ring", (PLAIN, ROUND), ("path",)),
    ],
)
def test_the_grid_has_the_values_of_its_points(shape, knots, names, time):
    random = np.random.default_rng(0)
    modes = Modes(shape, knots, random.normal(size=(3, 2, *(own.size for own in knots))))
    stored = StoredModes.of(modes, np.full((3, 2), 1e-6))
    frame = ModelFrame(**dict(stored), pose=list(names), pose_intervals=2, amplitude_intervals=3)
    frames = Frames(time=time, low=-1, high=1, frames=[frame, frame])
    numbers, axes = 0.3 * random.normal(size=(2, frames.size)), [np.linspace(-2, 2, count) for count in (5, 7, 9)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    out = np.ones((2, 2, 5, 7, 9))
    frames.add_on_grid(numbers, axes, out)
    expected = np.array([1 + frames.values(own, points) for own in numbers])
    assert out.reshape(expected.shape) == pytest.approx(expected, abs=1e-12)
