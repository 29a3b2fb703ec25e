"""A particle grid's checkpoint of format 2, made after 8 iterations. It is never written again."""

import shutil

import pytest
from support import ROOT, lrx_cli

import lrx

STEM = ROOT / "tests" / "fixtures" / "format-2" / "grid"


def test_the_checkpoint_resumes_to_the_history_of_an_unbroken_run(tmp_path):
    shutil.copy(STEM.with_suffix(".npz"), tmp_path / "checkpoint.npz")
    assert "Resuming" in lrx_cli("fit", STEM.with_suffix(".yaml"), "--out", tmp_path, "--resume", "--no-plots").stderr
    resumed, unbroken = lrx.load(tmp_path), lrx.fit(STEM.with_suffix(".yaml"))
    assert resumed.status == "converged"
    assert resumed.history.error == pytest.approx(unbroken.history.error, rel=1e-6, abs=1e-14)
