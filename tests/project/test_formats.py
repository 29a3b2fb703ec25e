"""Files that a release stored. They are never written again: every later release has to open them."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, lrx_cli

import lrx

FOLDER = ROOT / "tests" / "fixtures" / "format-1"
T, X = POINTS = np.array([[0.1, 0.5, 0.9], [0.3, 0.4, 0.8]])


def test_a_result():
    result = lrx.load(FOLDER / "result.json")
    assert result.predict(POINTS.T) == pytest.approx(T + np.sin(3 * X + T) + np.exp(-((X - T) ** 2)), abs=1e-4)


def test_a_model():
    exact = np.exp(-20 * (X - 0.7 * T) ** 2) + 0.7 * T * X
    assert lrx.load(FOLDER / "model.json").predict(POINTS.T, k=0.7) == pytest.approx(exact, abs=1e-8)


def test_a_result_with_standard_errors():
    (ridge,) = lrx.load(FOLDER / "data.json").ridges
    assert ridge.direction == pytest.approx([1], abs=3 * ridge.standard_errors.direction[0])
    assert ridge.standard_errors.offset is None


@pytest.mark.parametrize("name", ["result.json", "data.json", "model.json"])
def test_nothing_is_lost_on_the_way_through(tmp_path, name):
    lrx.load(FOLDER / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((FOLDER / name).read_text())


@pytest.mark.parametrize(
    ("command", "name"), [("fit", "grid"), ("fit", "auto"), ("fit", "learned"), ("train", "model")]
)
def test_a_checkpoint(tmp_path, command, name):
    shutil.copy(
        FOLDER / f"{name}.npz", tmp_path / ("checkpoint.npz" if command == "fit" else "training-checkpoint.npz")
    )
    assert "Resuming" in lrx_cli(command, FOLDER / f"{name}.yaml", "--out", tmp_path, "--resume").stderr
    assert lrx.load(tmp_path).relative_error < 1e-8


@pytest.mark.parametrize(
    ("change", "words"), [({"format": 4}, "Upgrade"), ({"ridges": [{}]}, "damaged"), ({"format": None}, "not written")]
)
def test_other_files_are_refused(tmp_path, change, words):
    (tmp_path / "result.json").write_text(json.dumps(json.loads((FOLDER / "result.json").read_text()) | change))
    with pytest.raises(lrx.InputError, match=words):
        lrx.load(tmp_path)
