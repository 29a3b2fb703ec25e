"""`lrx fit --each`."""

import csv
import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import WAVE, lrx_cli, start, written

import lrx
from lrx.cli.each.records import find_records
from lrx.runs.processes import Lost, Processes

DECAY = {"target": {"value": "u", "variables": ["t"]}, "unknowns": {"k": [0.1, 9]}, "basis": "exp(-k*t)"}
COMMAND = "fit", "config.yaml", "--no-plots", "--each"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, DECAY | {"algorithm": {"iterations": 2}})


def write_decay(name, rate):
    t = np.linspace(0, 2, 40)
    u = 3 * np.exp(-rate * t) + 1e-3 * np.random.default_rng(0).normal(size=len(t))
    Path(name).parent.mkdir(exist_ok=True)
    np.savetxt(name, np.column_stack([t, u]), delimiter=",", header="t,u", comments="")


def table(folder="outputs/config"):
    with open(Path(folder, "summary.csv"), newline="") as file:
        return list(csv.DictReader(file))


def test_each_file_gets_its_row_and_resuming_does_only_what_is_left():
    write_decay("=a.csv", 1)
    write_decay("in/c[1].csv", 3)
    Path("in/b.csv").write_text("t,v\n0,1\n")
    assert "Failed: in/b.csv" in lrx_cli(*COMMAND, "**/*.csv", status=1).stderr
    a, b, c = table()
    assert next(iter(a)) == "file"
    assert [row["file"] for row in (a, b, c)] == ["./=a.csv", "in/b.csv", "in/c[1].csv"]
    assert b["status"] == "failed" and "'u'" in b["reason"]
    assert float(c["k"]) == pytest.approx(3, abs=4 * float(c["k_error"]))
    alone = lrx.fit(DECAY | {"target": DECAY["target"] | {"file": "=a.csv"}, "algorithm": {"iterations": 2}})
    assert float(a["k"]) == alone.unknowns["k"].value == lrx.load("outputs/config/=a").unknowns["k"].value

    stamp = Path("outputs/config/=a/result.json").stat().st_mtime_ns
    write_decay("in/b.csv", 2)
    write_decay("in/c[1].csv", 4)
    assert "1 of 3 files are finished" in lrx_cli(*COMMAND, "**/*.csv", "--resume", "--threads", 1).stderr
    assert [float(row["k"]) for row in table()] == pytest.approx([1, 2, 4], rel=0.01)
    assert Path("outputs/config/=a/result.json").stat().st_mtime_ns == stamp


def test_a_row_for_each_wave_also_from_a_cluster(tmp_path, dask_cluster):
    t, x = np.meshgrid(np.linspace(0, 1, 24), np.linspace(0, 1, 64), indexing="ij")
    two = np.exp(-200 * (x - 0.2 - 0.5 * t) ** 2) + 0.6 * np.exp(-200 * (x - 0.8 + 0.3 * t) ** 2)
    noise = 0.01 * np.random.default_rng(0).normal(size=t.shape)
    np.savez("moving.npz", u=two + noise, t=t[:, 0], x=x[0])
    np.savez("still.npz", u=noise, t=t[:, 0], x=x[0])
    Path("torn.npz").write_bytes(b"PK")
    target = {"value": "u", "variables": ["t", "x"]}
    written(tmp_path, {"target": target, "profiles": [{"profile": "wave", "count": "auto"}]})
    lrx_cli(*COMMAND, "moving.npz", "still.npz", "torn.npz", "--cluster", dask_cluster.address, status=1)
    first, second, still, torn = table()
    assert [(row["wave"], row["file"]) for row in (first, second)] == [("1", "moving.npz"), ("2", "moving.npz")]
    assert [float(first["speed"]), float(second["speed"])] == pytest.approx([0.5, -0.3], rel=0.03)
    assert (still["wave"], still["speed"], torn["status"]) == ("", "", "failed")
    assert lrx.load("outputs/config/moving").waves[0].speed == float(first["speed"])
    assert "2 of 3 files are finished" in lrx_cli(*COMMAND, "*.npz", "--resume", status=1).stderr
    assert table() == [first, second, still, torn]


def test_a_run_that_is_killed_resumes_to_the_same_table():
    for number in range(8):
        write_decay(f"in/{number}.csv", 1 + number / 2)
    process = start(*COMMAND, "in/*.csv")
    while not list(Path().glob("outputs/config/*/summary.json")):
        assert process.poll() is None
        time.sleep(0.002)
    process.kill()
    process.communicate(timeout=60)  # the pipes close once its processes have ended too
    assert "Resuming" in lrx_cli(*COMMAND, "in/*.csv", "--resume").stderr
    lrx_cli(*COMMAND, "in/*.csv", "--out", "whole")
    assert table() == table("whole")
    assert json.loads(Path("whole/7/summary.json").read_text())["rows"][0]["k"] == pytest.approx(4.5, rel=0.01)


def test_a_lost_process_costs_only_its_own_task():
    # `signal.raise_signal` ignores SIGINT in these processes, and dies of SIGKILL.
    with Processes(signal.raise_signal, 1) as processes:
        values = list(processes.as_completed([signal.SIGKILL, signal.SIGINT]))
    assert values == [(signal.SIGKILL, Lost(-signal.SIGKILL)), (signal.SIGINT, None)]


def test_no_two_files_share_a_folder():
    os.mkdir("in")
    for name in ("a.csv", "a.npz", "A.txt", "...csv", "summary.csv.gz"):
        Path("in", name).touch()
    records = find_records(["in/*", "in/.*", "in/a.csv"], Path("out"))
    assert [record.folder.name for record in records] == ["record", "A", "a-2", "a-3", "summary.csv-2"]


def test_slips_are_refused_once(tmp_path):
    write_decay("a.csv", 1)
    assert "No file matches" in lrx_cli(*COMMAND, "*.tif", status=2).stderr
    assert "profile" in lrx_cli(*COMMAND, "a.csv", "--set", "profile=sin", status=2).stderr
    assert "--each" in lrx_cli("fit", "config.yaml", "a.csv", status=2).stderr
    written(tmp_path, WAVE)
    assert "read from a file" in lrx_cli(*COMMAND, "a.csv", status=2).stderr
    assert not Path("outputs").exists()
