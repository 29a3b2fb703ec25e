"""Damaged configs give a result or one of lrx's two errors, never anything else."""

import copy
import json
import math
import random

import numpy as np
import pytest

import lrx
from lrx.config import load_config
from lrx.errors import ComputationError, InputError

X = np.linspace(0.1, 1, 12)
COMMON = {"parameters": {"mu": 0.5}, "algorithm": {"iterations": 1, "seed": 1, "time_limit": 2}}
BOX = {"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"rule": "trapezoid", "points": 5}}
CONFIGS = [
    {
        **COMMON,
        **BOX,
        "target": "sin(x + mu*t)",
        "basis": [1, {"polynomial": 1}, {"snapshots": {"mu": [1, 2]}}],
        "profiles": [{"profile": "sin(xi)", "count": 2}],
        "particle_map": {"direction": {"t": "free", "x": 1}, "offset": [0, 1]},
        "algorithm": {
            "method": "grid",
            "particles_per_axis": 2,
            "iterations": 1,
            "delta": 0.3,
            "time_limit": 2,
        },
    },
    {
        **COMMON,
        **BOX,
        "target": {
            "equation": "u_t + mu*u_x = 0",
            "conditions": [{"at": {"t": 0}, "equation": "u = sin(x)", "weight": 2}],
        },
        "profiles": [{"profile": "sin", "direction": ["free", [0, 2]], "offset": 0}],
    },
    {
        **COMMON,
        "domain": {"x": [0, 2]},
        "target": {"value": np.exp(X).tolist(), "variables": {"x": X.tolist()}, "weights": [1] * 12},
        "basis": ["x"],
        "profiles": [{"profile": "exp(xi)", "count": 1, "direction": {"x": [-3, 3]}}],
    },
]
VALUES = [
    *(None, True, 0, 1, -1, 3, 0.5, 1e-320, 1e-200, 1e140, 1e308, -1e308, 10**400, math.nan, math.inf, 1j),
    *("", " ", "x", "xi", "mu", "free", "auto", "learn", "gauss", "sobol", "boundary", "1/0", "0*x", "1/x"),
    *("1e300*x", "1e-320*x", "log(xi)", "u = 1", "u_x = u", "u*1e308 = 1e-300", "(", "\0", b"x", "é"),
    *(
        [],
        [[]],
        [0, 0],
        [1, 0],
        [0, 1e-310],
        [0, 1e-160],
        [0, 1e149],
        [1e300, 1e300],
        [1, 1 + 2e-16],
        [1, 2, 3],
    ),
    *({}, {"x": 1}, {1: 2}, {"file": "absent.csv"}, {"pod": 1}, {"step": 1}, (1, 2), {1, 2}, range(10**12)),
    *(np.zeros(0), np.ones(2), np.ones((2, 2)), np.array(1.0), np.float32(2), np.int64(2), np.array(["a"])),
]
KEYS = [
    "basis",
    "profiles",
    "training",
    "parameters",
    "period",
    "tolerance",
    "polish",
    "offset",
    "points",
    "u",
    3,
]


def places(value):
    for key in list(value) if isinstance(value, dict) else range(min(len(value), 3)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def damaged(seed):
    rng = random.Random(seed)
    config = copy.deepcopy(rng.choice(CONFIGS))
    for _ in range(rng.choice([1, 1, 2])):
        holder, key = rng.choice(list(places(config)))
        action = rng.random()
        if action < 0.1 and key not in ("quadrature", "algorithm"):
            del holder[key]
        else:
            key = rng.choice(KEYS) if action < 0.2 and isinstance(holder, dict) else key
            holder[key] = copy.deepcopy(rng.choice(VALUES))
    return config


def outcome(config):
    try:
        result = lrx.fit(config)
    except (InputError, ComputationError) as error:
        assert 0 < len(str(error)) < 2000
        return "refused"
    json.dumps(result.model_dump(), allow_nan=False)
    return "fitted"


@pytest.mark.filterwarnings("error")
def test_damaged_dicts():
    assert {outcome(damaged(seed)) for seed in range(250)} == {"refused", "fitted"}


TEXT = """\
parameters: &p {mu: 0.5, nu: 2*mu}
domain:
  t: [0, 1]  # seconds
  x: [0, 1e0]
target: >
  sin(x + mu*t)
basis: [1, "max(t, x)", {snapshots: *p}]
profiles:
  - &first {profile: sin, count: 2}
  - <<: *first
    offset: free
training: {parameters: {mu: [0, 1]}, samples: 3}
"""
PIECES = [
    *"[]{}:,-&*!|>'\"#%@`?\\\t\n \0\x85\u2028.0",
    "<<",
    "---",
    "!!",
    "*p",
    ": ",
    "\n  ",
    '"\\U99999999"',
]


def damaged_text(seed):
    rng, text = random.Random(seed), TEXT
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*PIECES, ""]) + text[at + rng.choice([0, 0, 1, 5, 500]) :]
    return text


def test_damaged_text(tmp_path):
    path, accepted = tmp_path / "c.yaml", 0
    for seed in range(300):
        path.write_text(damaged_text(seed), encoding="utf-8")
        try:
            accepted += bool(load_config(path).experiment())
        except InputError as error:
            assert str(error).startswith(str(path))
    assert 0 < accepted < 300
