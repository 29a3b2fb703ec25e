"""A result and a checkpoint of format 2, with unknowns and two fields. They are never written again."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, lrx_cli

import lrx

STEM = ROOT / "tests" / "fixtures" / "format-2" / "unknowns"
RESULT = STEM.with_suffix(".json")


def test_the_result_predicts_both_fields_and_keeps_its_errors():
    result, t = lrx.load(RESULT), np.array([0.1, 3.3, 9.0])
    wave = np.exp(-0.3 * t) * np.sin(3 * t + 0.8)
    assert result.format == 2
    assert result.predict(t) == pytest.approx(np.column_stack([0.5 + 2 * wave, 100 - 40 * wave]), rel=0.02)
    rate, half_life = result.unknowns["k"], result.derived["half_life"]
    assert rate.value == pytest.approx(0.3, abs=3 * rate.standard_error)
    assert half_life.value == pytest.approx(np.log(2) / rate.value)
    assert result.covariance.names[:2] == ["k", "half_life"]
    assert np.diag(result.covariance.matrix)[:2] == pytest.approx([rate.standard_error**2, half_life.standard_error**2])


def test_nothing_is_lost_on_the_way_through(tmp_path):
    lrx.load(RESULT).save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text()) == json.loads(RESULT.read_text())


def test_the_checkpoint_resumes_to_the_same_fit(tmp_path):
    shutil.copy(STEM.with_suffix(".npz"), tmp_path / "checkpoint.npz")
    options = "--out", tmp_path, "--resume", "--no-plots", "--set", "algorithm.iterations=3"
    assert "Resuming" in lrx_cli("fit", STEM.with_suffix(".yaml"), *options).stderr
    resumed, stored = lrx.load(tmp_path), lrx.load(RESULT)
    assert resumed.history.evaluations[:2] == stored.history.evaluations[:2]
    assert resumed.unknowns["k"].value == pytest.approx(stored.unknowns["k"].value, rel=1e-6)
