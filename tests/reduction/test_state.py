"""A training's checkpoint holds its state."""

import functools
import itertools
import json
import pickle
import re
import shutil

import numpy as np
import pytest
from support import ROOT, lrx_cli, written

import lrx
from lrx.config import load_config
from lrx.reduction.training import prepare, run_training
from lrx.runs.run import Inherited, Run, State

FIXTURES = ROOT / "tests" / "fixtures"
STORED = ["waves-model", "unknowns-model", "background-model", "learned-model"]
POINTS = np.array([[0.1, 0.3], [0.5, 0.4], [0.9, 0.8]])
SMALL = {"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"points": [13, 41]}}
FRONT = "tanh(10*(x - 0.2 - exp(c)*t/4))"
RANGE = {"parameters": {"c": [0, 1.2]}}
CONFIGS = {
    "waves": SMALL | {"target": FRONT, "profiles": "wave", "training": RANGE | {"tolerance": 2e-3}},
    "learned": SMALL | {"target": FRONT, "profiles": "learn", "training": RANGE | {"samples": 4}},
    "modes": SMALL
    | {"target": f"{FRONT} + c*t*x", "profiles": "tanh", "basis": {"pod": 1}, "training": RANGE | {"samples": 4}},
}


def trained(config, state=None, **settings):
    run = Run(state or State(), **settings)
    return run_training(prepare(load_config(config)), run).model_dump(exclude={"seconds"}), run.state


@functools.cache
def unbroken(kind):
    """The model, and how often its training asked whether it was interrupted."""
    polls = itertools.count()
    return trained(CONFIGS[kind], interrupted=lambda: next(polls) < 0)[0], next(polls)


@pytest.mark.parametrize("kind", CONFIGS)
def test_a_training_that_is_interrupted_again_and_again_ends_bit_for_bit(kind):
    whole, all_polls = unbroken(kind)
    patience, state, statuses = all_polls // 3, State(), []
    while not statuses or statuses[-1] == "interrupted":
        polls = itertools.count()
        model, state = trained(CONFIGS[kind], state, interrupted=lambda polls=polls, most=patience: next(polls) > most)
        state, patience = State(search=json.loads(json.dumps(state.search))), int(1.5 * patience)
        statuses.append(model["status"])
    assert len(statuses) > 1
    assert model == whole


class Elsewhere:
    """What a cluster does to a task: each gets copies of its own, and they are computed in any order."""

    slots = 2

    def map(self, task, workspace, items, halted):
        copies = [pickle.dumps((task, workspace, item)) for item in items]
        results = [task(workspace, item, bool) for task, workspace, item in map(pickle.loads, reversed(copies))]
        return reversed(pickle.loads(pickle.dumps(results)))


@pytest.mark.parametrize("kind", CONFIGS)
def test_tasks_that_run_elsewhere_give_the_same_model(kind):
    assert trained(CONFIGS[kind], executor=Elsewhere())[0] == unbroken(kind)[0]


def test_the_files_and_the_summary_of_waves(tmp_path):
    config = written(tmp_path, CONFIGS["waves"])
    assert "wave 1: 1 mode, speeds from 0.2" in lrx_cli("train", config, "--out", tmp_path).stdout
    assert (tmp_path / "training-profiles.csv").read_text().startswith("wave,mode,xi,value\n1,1,")
    assert "waves" in lrx_cli("check", config).stdout
    (tmp_path / "points.csv").write_text("t,x\n0.5,0.5\n2,0.5\n")
    outcome = lrx_cli("predict", tmp_path, tmp_path / "points.csv", "--param", "c=1")
    assert "At 1 of the points, t lies beyond" in outcome.stderr


def test_a_training_of_format_1_keeps_its_fitted_samples():
    with np.load(FIXTURES / "format-1" / "model.npz") as archive:
        journal = json.loads(archive["record"].tobytes())["journal"]
    samples = {tuple(entry["at"]): entry["numbers"] for entry in journal if isinstance(entry, dict) and "at" in entry}
    model, _ = trained(FIXTURES / "format-1" / "model.yaml", State(inherited=Inherited(1, 0, journal, None, None)))
    table = model["interpolation"]
    kept = {tuple(at): numbers for at, numbers in zip(table["points"], table["values"], strict=True)}
    assert len(kept.keys() & samples.keys()) >= 3
    for at in kept.keys() & samples.keys():
        assert kept[at][1:] == pytest.approx(samples[at][1:], abs=1e-8)
    assert model["relative_error"] < 1e-8


def test_another_revision_s_samples_stand_if_they_are_still_true():
    config = SMALL | {"target": FRONT, "profiles": "tanh", "training": RANGE | {"samples": 5}}
    whole, state = trained(config)
    first, second, *_ = state.search["shared"]["samples"]
    first["evaluations"] += 10**6
    second["numbers"][0] += 0.1
    model, _ = trained(config, State(inherited=Inherited(2, 0, [], state.search, None)))
    assert model["evaluations"] > 10**6
    assert np.array(model["interpolation"]["values"]) == pytest.approx(np.array(whole["interpolation"]["values"]))


def stored_fields(t, x, c):
    """What waves-model-data.npz holds."""
    angle = 2 * np.pi * (x - c * t + 0.1 * t**2)
    return np.array([np.exp(4 * (np.cos(angle) - 1) / (1 + c * t)), 100 * np.exp(-t) * np.sin(angle)])


def test_a_model_of_format_2_with_waves_and_fields():
    model = lrx.load(FIXTURES / "format-2" / "waves-model.json")
    u, v = model.predict(POINTS, c=0.7).T
    exact_u, exact_v = stored_fields(*POINTS.T, 0.7)
    assert (model.format, model.metadata.fields, len(model.waves)) == (2, ["u", "v"], 1)
    assert u == pytest.approx(exact_u, abs=5e-3)
    assert v == pytest.approx(exact_v, abs=0.5)


def test_a_model_of_format_2_with_unknowns():
    model, x = lrx.load(FIXTURES / "format-2" / "unknowns-model.json"), POINTS[:, 1]
    assert model.format == 2
    assert model.expansion(mu=1.2).unknowns == pytest.approx({"k": 1.44, "half_life": np.log(2) / 1.44})
    assert model.predict(x, mu=1.2) == pytest.approx(3 * np.exp(-1.44 * x) * np.sin(9.6 * x))


@pytest.mark.parametrize("name", STORED)
def test_a_model_of_format_2_loses_nothing_on_the_way_through(tmp_path, name):
    stored = FIXTURES / "format-2" / f"{name}.json"
    lrx.load(stored).save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text()) == json.loads(stored.read_text())


def numbers_in(record):
    """Another processor may round their last digits otherwise."""
    return [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", repr(record))]


@pytest.mark.parametrize("name", STORED)
def test_a_training_of_format_2_resumes(tmp_path, name):
    stem = FIXTURES / "format-2" / name
    shutil.copy(stem.with_suffix(".npz"), tmp_path / "training-checkpoint.npz")
    outcome = lrx_cli("train", stem.with_suffix(".yaml"), "--out", tmp_path, "--resume", "--no-plots")
    stored, resumed = lrx.load(stem.with_suffix(".json")), lrx.load(tmp_path)
    assert "Resuming" in outcome.stderr
    assert numbers_in(resumed.wave_shapes) == pytest.approx(numbers_in(stored.wave_shapes), rel=1e-6, abs=1e-9)
    assert resumed.relative_error < 1.01 * stored.relative_error + 1e-9


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("background-model", [0.7997203074075694, -0.0772906584632258, 0.8762200394406054]),
        ("learned-model", [0.2867302543982193, -0.024994783951791062, 0.8194035819343854]),
    ],
)
def test_a_stored_model_predicts_what_its_release_did(name, released):
    assert lrx.load(FIXTURES / "format-2" / f"{name}.json").predict(POINTS, c=0.41) == pytest.approx(released)
