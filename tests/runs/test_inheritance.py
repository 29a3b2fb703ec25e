"""A checkpoint that another revision of lrx wrote: its search cannot be continued step for step."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, RUNS, lrx_cli, written

import lrx
from lrx.runs import checkpoint

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
KINDS = ["grid", "auto", "learned"]


def check_resuming(config, out, earlier_error, *settings):
    with np.load(out / "checkpoint.npz") as archive:
        history = json.loads(archive["record"].tobytes())["history"]
    _, errors, evaluations, seconds = map(list, zip(*history, strict=True))
    assert "Resuming" in lrx_cli("fit", config, "--no-plots", "--out", out, "--resume", *settings).stderr
    result, kept = lrx.load(out), len(errors)
    assert result.history.error[:kept] == errors
    assert result.history.evaluations[:kept] == evaluations
    assert result.history.seconds[:kept] == seconds
    assert result.history.evaluations == sorted(result.history.evaluations)
    first_error = max(result.history.error[kept : kept + 1], default=0)
    assert first_error <= min(errors) * (1 + 1e-6) + 1e-12, "it did not start from the stored best"
    assert result.error <= min(*errors, earlier_error) * (1 + 1e-6) + 1e-12


@pytest.mark.parametrize("limit", [[], ["--set", "algorithm.time_limit=1e-4"]], ids=["free", "no time"])
@pytest.mark.parametrize("kind", KINDS)
def test_format_1(tmp_path, kind, limit):
    shutil.copy(FORMAT_1 / f"{kind}.npz", tmp_path / "checkpoint.npz")
    check_resuming(FORMAT_1 / f"{kind}.yaml", tmp_path, np.inf, *limit)


@pytest.mark.parametrize("kind", KINDS)
def test_other_revisions(tmp_path, monkeypatch, kind):
    config = written(tmp_path, RUNS[kind][1])
    lrx_cli("fit", config, "--no-plots", "--out", tmp_path, "--set", "algorithm.iterations=3")
    for name, limit in (("without time", ["--set", "algorithm.time_limit=1e-4"]), ("to the end", [])):
        monkeypatch.setattr(checkpoint, "revision", lambda name=name: name)
        check_resuming(config, tmp_path, lrx.load(tmp_path).error, *limit)
