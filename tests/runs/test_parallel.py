import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import RUNS, lrx_cli, timeless, written

import lrx
from lrx.config import load_config
from lrx.fitting import run_fit
from lrx.problem.problem import build_problem
from lrx.runs.cluster import connect
from lrx.runs.run import Run


def test_a_cluster_gives_the_local_result_bit_for_bit(tmp_path, dask_cluster):
    for kind, (command, config) in RUNS.items():
        arguments = [command, written(tmp_path, config), "--no-plots", "--out"]
        lrx_cli(*arguments, tmp_path / kind)
        lrx_cli(*arguments, tmp_path / f"{kind}-remote", "--cluster", dask_cluster.address)
        assert timeless(tmp_path / f"{kind}-remote") == timeless(tmp_path / kind), kind
    dask_cluster.client.run(lambda: setattr(sys.modules["lrx"], "__version__", "0.0.0"))
    refused = lrx_cli(*arguments, tmp_path, "--cluster", dask_cluster.address, status=2)
    dask_cluster.client.run(lambda version: setattr(sys.modules["lrx"], "__version__", version), lrx.__version__)
    assert "lrx 0.0.0" in refused.stderr


def test_a_lost_workers_share_is_redone(dask_cluster):
    config = load_config(RUNS["grid"][1])
    experiment, victim = config.experiment(), dask_cluster.workers[0]

    def observe(progress):
        if progress.done > 10 and progress.done % 1:  # between two batches of an iteration
            victim.kill()

    with connect(dask_cluster.address, None) as cluster:
        run = Run(executor=cluster, observe=observe)
        remote = run_fit(experiment, build_problem(experiment, config.folder), run).result
    assert victim.poll() is not None
    assert remote.history.error == lrx.fit(RUNS["grid"][1]).history.error


def test_local_workers(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    arguments = ["fit", written(tmp_path, RUNS["auto"][1]), "--no-plots", "--out"]
    lrx_cli(*arguments, tmp_path / "a")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    environment = dict(os.environ)
    lrx_cli(*arguments, tmp_path / "b", "--cluster", "local:2")
    assert dict(os.environ) == environment
    assert timeless(tmp_path / "a") == timeless(tmp_path / "b")


def test_an_absent_scheduler_and_an_absent_dask(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    arguments = ["fit", written(tmp_path, RUNS["auto"][1]), "--out", tmp_path, "--cluster"]
    monkeypatch.setattr("lrx.runs.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:  # bound, so the port is ours, but not listening
        closed.bind(("127.0.0.1", 0))
        assert "No Dask scheduler" in lrx_cli(*arguments, f"127.0.0.1:{closed.getsockname()[1]}", status=2).stderr
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "lrx[cluster]" in lrx_cli(*arguments, "local:2", status=2).stderr


def test_two_threads_at_once():
    configs = [RUNS[kind][1] for kind in ("grid", "auto", "learned")] * 2
    alone = [lrx.fit(config, threads=1).history.error for config in configs[:3]]
    with ThreadPoolExecutor(2) as pool:
        assert [result.history.error for result in pool.map(lrx.fit, configs)] == alone * 2


def test_multiprocessing_after_the_kernels_have_run():
    config = RUNS["grid"][1] | {"algorithm": {"method": "grid", "particles_per_axis": 40, "iterations": 3}}
    code = (
        f"import multiprocessing, lrx; config = {config!r}; first = lrx.fit(config)\n"
        "for method, count in [('fork', 2), ('spawn', 1)]:\n"
        "    with multiprocessing.get_context(method).Pool(count) as pool:\n"
        "        print([result.error == first.error for result in pool.map(lrx.fit, [config] * 2)])"
    )
    outcome = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=240)
    assert outcome.stdout == "[True, True]\n" * 2, outcome.stderr
