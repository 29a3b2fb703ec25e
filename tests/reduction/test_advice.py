"""Advice helps when it is followed, and names nothing that was used or would be refused."""

import re

import numpy as np
from families import WAVES, from_snapshots, pulse

import lrx

SPEEDS = np.linspace(0.5, 1.5, 5)


def spreading(t, x, c):
    return np.tanh((x - 0.2 - c * t) / 0.08) + 0.3 * t * np.exp(-(((x - 0.3 - c * t) / 0.15) ** 2))


def on_spreading(tolerance, profiles=WAVES):
    return lrx.train(from_snapshots(spreading, "c", np.linspace(0.3, 0.5, 4), tolerance, profiles=profiles))


def test_the_tolerance_that_is_suggested_lowers_the_error():
    model = on_spreading(0.2)
    tolerance = float(re.search(r"`tolerance` of (\S+) asks for more modes", model.advice)[1])
    assert on_spreading(tolerance).relative_error < model.relative_error / 2


def test_modes_that_the_config_fixes_are_named_as_the_cause():
    assert "without `modes`" in on_spreading(0.1, {"profile": "wave", "modes": 1, "width": "constant"}).advice


def test_waves_are_suggested_only_where_they_are_accepted():
    assert "`profiles: wave`" in lrx.train(from_snapshots(pulse, "speed", SPEEDS, basis=1)).advice
    assert "wave" not in lrx.train(from_snapshots(pulse, "speed", SPEEDS, basis=1, loss="huber")).advice


def test_modes_are_not_suggested_for_snapshots_on_different_points():
    grids = [np.linspace(0, 1, count) for count in (20, 21, 22)]
    snapshots = [{"value": np.sin(9 * k * x), "variables": {"x": x}, "k": k} for k, x in enumerate(grids, 1)]
    advice = lrx.train({"target": {}, "basis": 1, "training": {"snapshots": snapshots}}).advice
    assert advice.endswith("Try other or more profiles.")
