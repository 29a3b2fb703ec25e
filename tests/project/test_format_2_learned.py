"""A checkpoint of format 2 from a search for learned ridges. Never write it again."""

import shutil

import pytest
from support import ROOT, lrx_cli

import lrx

STEM = ROOT / "tests" / "fixtures" / "format-2" / "learned"


def test_the_checkpoint_resumes_to_the_same_ridges(tmp_path):
    shutil.copy(STEM.with_suffix(".npz"), tmp_path / "checkpoint.npz")
    assert "Resuming" in lrx_cli("fit", STEM.with_suffix(".yaml"), "--out", tmp_path, "--resume", "--no-plots").stderr
    result = lrx.load(tmp_path)
    assert sorted(ridge.speed(result.variables) for ridge in result.ridges) == pytest.approx([-0.3, 0.6], abs=1e-4)
