import errno
import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
from support import RUNS, WAVE, lrx_cli, run_with_eager_checkpoints, start, timeless, written

import lrx
from lrx.runs.files import claimed


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_that_is_killed_again_and_again_ends_as_an_unbroken_one(tmp_path, kind):
    command, config = RUNS[kind]
    arguments, out = [command, str(written(tmp_path, config)), "--no-plots", "--out"], tmp_path / "killed"
    lrx_cli(*arguments, tmp_path / "whole")
    context, rng = multiprocessing.get_context("forkserver"), np.random.default_rng(0)
    context.set_forkserver_preload(["lrx.cli.jobs", "lrx.reduction.training", "pytest"])

    def stamps():
        return [path.stat().st_mtime_ns for path in out.glob("[!.]*checkpoint.npz")] + [
            path.stat().st_mtime_ns for path in out.glob("checkpoint.npz")
        ]

    for _ in range(8):
        before = stamps()
        child = context.Process(target=run_with_eager_checkpoints, args=(*arguments, str(out), "--resume"))
        child.start()
        wait_for(lambda before=before, child=child: stamps() != before or not child.is_alive())
        time.sleep(rng.uniform(0, 0.2) * lrx.load(tmp_path / "whole").seconds)
        child.kill()
        child.join()
        assert child.exitcode in (0, -signal.SIGKILL)
        for path in out.glob("*.npz"):
            with np.load(path) as archive:
                assert dict(archive)["record"].size
        for path in out.glob("*.json"):
            assert lrx.load(path).status != "interrupted"
    lrx_cli(*arguments, out, "--resume")
    assert timeless(out) == timeless(tmp_path / "whole")
    assert not list(out.glob(".*.tmp"))


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_that_met_a_limit_can_be_extended(tmp_path, kind):
    command, config = RUNS[kind]
    arguments = [command, written(tmp_path, config), "--no-plots", "--out"]
    lrx_cli(*arguments, tmp_path / "whole")
    limit = "algorithm.iterations=3" if command == "fit" else "training.max_samples=8"
    lrx_cli(*arguments, tmp_path / "parts", "--set", "algorithm.time_limit=1e-4")
    assert lrx.load(tmp_path / "parts").status == "time_limit"
    lrx_cli(*arguments, tmp_path / "parts", "--set", limit, "--resume")
    assert lrx.load(tmp_path / "parts").status == "iteration_limit"
    lrx_cli(*arguments, tmp_path / "parts", "--resume")
    assert timeless(tmp_path / "parts") == timeless(tmp_path / "whole")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_best_so_far(tmp_path, number):
    config = RUNS["grid"][1] | {
        "quadrature": {"points": 257},
        "algorithm": {"method": "grid", "particles_per_axis": 300},
    }
    process = start("fit", written(tmp_path, config), "--out", tmp_path, "--no-plots")
    wait_for((tmp_path / "checkpoint.npz").exists)
    process.send_signal(number)
    _, messages = process.communicate(timeout=120)
    assert process.returncode == 130, messages
    result = lrx.load(tmp_path)
    assert result.status == "interrupted"
    assert result.relative_error < 1


def test_a_changed_problem_is_refused_by_name(tmp_path):
    (tmp_path / "d.csv").write_text("x,u\n0,1\n1,3\n2,7\n3,20\n")
    config = {"target": {"file": "d.csv", "value": "u", "variables": ["x"]}, "profiles": ["exp"]}
    arguments = ["fit", written(tmp_path, config), "--no-plots", "--out", tmp_path, "--resume"]
    lrx_cli(*arguments)
    assert "algorithm.seed was 0 and is now 1" in lrx_cli(*arguments, "--set", "algorithm.seed=1", status=2).stderr
    (tmp_path / "d.csv").write_text("x,u\n0,1\n1,3\n2,7\n3,21\n")
    assert "d.csv" in lrx_cli(*arguments, status=2).stderr
    (tmp_path / "checkpoint.npz").write_bytes(b"PK")
    assert "damaged" in lrx_cli(*arguments, status=2).stderr


def test_folders_that_cannot_be_used(tmp_path, monkeypatch):
    arguments = ["fit", written(tmp_path, WAVE), "--no-plots", "--out"]
    assert "cannot be written" in lrx_cli(*arguments, tmp_path / "config.yaml" / "out", status=2).stderr
    with claimed(tmp_path):
        assert "Another run" in lrx_cli(*arguments, tmp_path, status=2).stderr
    lrx_cli(*arguments, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in lrx_cli(*arguments, tmp_path, "--param", "mu=2", status=1).stderr
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == before
