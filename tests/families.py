"""Small families with closed forms, and how far a model is from them."""

import numpy as np
from support import relative

T, X = np.linspace(0, 1, 21), np.arange(64) / 64
GRID = {"t": T, "x": X}
WAVES = [{"profile": "wave", "count": "auto"}]
BETWEEN = np.random.default_rng(0).random((1500, 2)) * [1, X[-1]]


def pulse(t, x, speed):
    """Round a circle of length 1, on a path that bends, and fading."""
    return (1 - 0.3 * speed * t) * np.exp(8 * (np.cos(2 * np.pi * (x - 0.3 - speed * t + 0.1 * t**2)) - 1))


def on_grid(function, t=T, x=X, **values):
    return function(t[:, None], x, **values)


def from_snapshots(function, name, values, tolerance=None, **keys):
    snapshots = [{"value": on_grid(function, **{name: value}), name: value} for value in values]
    return {"target": {"variables": GRID}, "training": {"snapshots": snapshots, "tolerance": tolerance}} | keys


def true_error(model, function, points=BETWEEN):
    """The worst at other parameter values, times and places."""
    errors = []
    for shares in np.random.default_rng(1).random((8, len(model.ranges))):
        values = {
            name: low + s * (high - low) for s, (name, (low, high)) in zip(shares, model.ranges.items(), strict=True)
        }
        errors.append(relative(model.predict(points, **values), np.transpose(function(*points.T, **values))))
    return max(errors)
