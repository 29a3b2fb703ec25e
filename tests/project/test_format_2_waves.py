"""A result and a checkpoint of format 2, with a wave in two fields and an unknown. They are never written again."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, lrx_cli

import lrx

STEM = ROOT / "tests" / "fixtures" / "format-2" / "waves"
RESULT = STEM.with_suffix(".json")


def test_the_result_predicts_both_fields_and_keeps_its_wave():
    result, (t, x) = lrx.load(RESULT), np.array([[0.1, 0.5, 0.9], [0.3, 0.4, 0.8]])
    xi = (x - 0.2 - 0.4 * t - 0.2 * t * t) / 0.1
    pulse, front = result.predict(np.column_stack([t, x])).T
    assert pulse == pytest.approx(np.exp(-t - xi * xi), abs=0.01)
    assert front == pytest.approx(50 * np.exp(-t) * np.tanh(xi), abs=0.5)
    assert result.waves[0].speed_range == pytest.approx((0.4, 0.8), abs=0.02)
    assert result.unknowns["k"].value == pytest.approx(1, abs=0.01)


def test_nothing_is_lost_on_the_way_through(tmp_path):
    lrx.load(RESULT).save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text()) == json.loads(RESULT.read_text())


def test_the_checkpoint_resumes_to_the_same_wave(tmp_path):
    shutil.copy(STEM.with_suffix(".npz"), tmp_path / "checkpoint.npz")
    assert "Resuming" in lrx_cli("fit", STEM.with_suffix(".yaml"), "--out", tmp_path, "--resume", "--no-plots").stderr
    resumed, stored = lrx.load(tmp_path), lrx.load(RESULT)
    assert resumed.history.error[:2] == stored.history.error[:2]
    assert resumed.waves[0].speed == pytest.approx(stored.waves[0].speed, rel=0.01)
    assert resumed.error < 1.01 * stored.error
