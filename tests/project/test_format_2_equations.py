"""A result, a model and their checkpoints from equations, as the last release wrote them. Never write them again."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, lrx_cli

import lrx

FOLDER = ROOT / "tests" / "fixtures" / "format-2"
T, X = np.array([[0.1, 0.5, 0.9], [0.35, 0.62, 1.0]])
POINTS = np.column_stack([T, X])
STRETCHED = np.exp(-200 * ((X + 1) * np.exp(-T / 2) - 1.3) ** 2)


@pytest.mark.parametrize("name", ["equation.json", "equation-model.json"])
def test_nothing_is_lost_on_the_way_through(name, tmp_path):
    lrx.load(FOLDER / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((FOLDER / name).read_text())


def test_the_result_predicts_and_its_checkpoint_resumes(tmp_path):
    assert lrx.load(FOLDER / "equation.json").predict(POINTS) == pytest.approx(STRETCHED, abs=1e-4)
    shutil.copy(FOLDER / "equation.npz", tmp_path / "checkpoint.npz")
    assert "Resuming" in lrx_cli("fit", FOLDER / "equation.yaml", "--out", tmp_path, "--resume", "--no-plots").stderr
    assert lrx.load(tmp_path).predict(POINTS) == pytest.approx(STRETCHED, abs=1e-4)


def test_the_model_predicts_and_its_checkpoint_resumes(tmp_path):
    shutil.copy(FOLDER / "equation-model.npz", tmp_path / "training-checkpoint.npz")
    lrx_cli("train", FOLDER / "equation-model.yaml", "--out", tmp_path, "--resume", "--no-plots")
    exact = np.exp(-200 * ((X + 90) * np.exp(-0.005 * T) - 90.3) ** 2)
    for path in (FOLDER / "equation-model.json", tmp_path):
        assert lrx.load(path).predict(POINTS, mu=0.45) == pytest.approx(exact, abs=0.01)
