import csv
import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from support import ROOT, SQUARE, WAVE, lrx_cli, written

import lrx


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_imports_neither_numpy_nor_numba():
    code = "import sys; from lrx.cli import main; main(['--help'], standalone_mode=False)"
    check = "; assert not {'numpy', 'numba'} & set(sys.modules)"
    assert b"reproduce" in subprocess.run([sys.executable, "-c", code + check], check=True, capture_output=True).stdout
    assert lrx_cli("--version").stdout == f"lrx {lrx.__version__}\n"


def test_init_check_fit_predict(tmp_path):
    lrx_cli("init")
    assert "exists" in lrx_cli("init", status=2).stderr
    assert "16,641" in lrx_cli("check", "config.yaml").stdout
    assert not (tmp_path / "outputs").exists()
    assert "[speed 2]" in lrx_cli("fit", "config.yaml", "--param", "mu=2").stdout
    folder = tmp_path / "outputs" / "config"
    assert (folder / "history.csv").read_text().startswith("iteration,error,evaluations,seconds\n0,")
    (tmp_path / "points.csv").write_text("x;t\n0,5;0,25\n")
    (row,) = csv.DictReader(io.StringIO(lrx_cli("predict", folder / "result.json", "points.csv").stdout))
    assert float(row["u"]) == pytest.approx(0.5 * np.sin(10), abs=1e-12)
    assert "overwrite" in lrx_cli("predict", folder, "points.csv", "--out", "points.csv", status=2).stderr
    assert "lrx train" in lrx_cli("predict", folder, "points.csv", "--param", "mu=3", status=2).stderr
    lrx_cli("fit", "config.yaml", "--no-plots")
    assert not (folder / "fit.png").exists()


def test_check_counts_particles():
    assert "4^8 = 65,536" in lrx_cli("check", ROOT / "configs/paper/staircase.yaml").stdout
    assert "adaptively" in lrx_cli("check", ROOT / "configs/train-wave.yaml").stdout


def test_init_from_data_whose_columns_are_no_identifiers(tmp_path):
    t, x = np.random.default_rng(0).random((2, 600))
    rows = np.column_stack([t, x, np.tanh(8 * (x - 0.4 * t - 0.3))])
    np.savetxt("field.csv", rows, delimiter=",", header="Time (s),x (m),height", comments="")
    lrx_cli("init", "sub/field.yaml", "--from", "field.csv")
    assert re.search(r"speed \(m/s\).*\n1 +0\.(4000|3999)", lrx_cli("fit", "sub/field.yaml").stdout)
    assert "[speed 0.4]" in lrx_cli("fit", "sub/field.yaml", "--set", "profiles=[{profile: learn, count: auto}]").stdout
    assert (tmp_path / "outputs/field/profiles.csv").read_text().startswith("ridge,xi,value\n")
    lrx_cli("predict", "outputs/field", "field.csv", "--out", "new/u.csv", "--set", "delimiter=,")
    np.testing.assert_allclose(np.loadtxt("new/u.csv", delimiter=",", skiprows=1), rows, atol=1e-5)


def test_a_model_warns_outside_its_range(tmp_path):
    lrx_cli("train", written(tmp_path, WAVE | {"training": {"parameters": {"mu": [0.5, 1]}, "samples": 3}}))
    assert len((tmp_path / "outputs/config/training.csv").read_text().splitlines()) == 4
    (tmp_path / "p.txt").write_text("1 0.5\n")
    outcome = lrx_cli("predict", "outputs/config/model.json", "p.txt", "--param", "mu=1.1")
    assert "outside the trained range" in outcome.stderr
    assert float(outcome.stdout.split(",")[-1]) == pytest.approx(np.sin(5) * np.cos(11), abs=1e-8)
    assert "mu=VALUE" in lrx_cli("predict", "outputs/config", "p.txt", status=2).stderr


@pytest.mark.parametrize(
    "config",
    [
        {"domain": {"x": [0, 1]}, "target": "0", "basis": [1]},
        {"domain": {"x": [0, 1]}, "target": "1e150*exp(x)", "profiles": ["exp"]},
        SQUARE | {"target": "1", "profiles": ["learn"]},
        SQUARE | {"quadrature": {"rule": "gauss", "points": 9}, "target": "x*t", "profiles": ["sin"]},
        SQUARE | {"quadrature": {"rule": "sobol", "points": 200}, "target": "x*t", "profiles": ["sin"]},
        {"domain": {name: [0, 1] for name in "abcd"}, "target": "sin(a + b - d)", "profiles": ["sin"]},
        {"domain": {"x": [0, 1]}, "target": {"equation": "u_x + u = exp(x)"}, "profiles": ["exp"]},
    ],
)
def test_every_kind_of_problem_is_drawn_and_stored_as_strict_json(tmp_path, config):
    lrx_cli("fit", written(tmp_path, config), "--out", "out")
    assert imread("out/fit.png").std() > 0.05
    assert json.loads((tmp_path / "out/result.json").read_text(), parse_constant=pytest.fail)["format"] == 1


def test_bad_input_names_the_place_and_writes_nothing(tmp_path):
    (tmp_path / "c.yaml").write_text("domain: {x: [0, 1]}\ntarget: x\nprofiles: [gausian]\n")
    error = lrx_cli("fit", "c.yaml", status=2).stderr
    assert all(part in error for part in ("c.yaml, line 3", "profiles", "gausian", "Did you mean 'gaussian'"))
    assert "fig4a" in lrx_cli("reproduce", "fig9", status=2).stderr
    assert "nothing to train" in lrx_cli("train", written(tmp_path, WAVE), status=2).stderr
    assert not (tmp_path / "outputs").exists()


def test_a_failed_computation_exits_with_one(tmp_path):
    config = {"domain": {"x": [0, 1]}, "target": "x", "profiles": ["log(-1 - xi^2)"]}
    assert "not finite" in lrx_cli("fit", written(tmp_path, config), status=1).stderr


def test_users_text_cannot_steer_the_terminal(tmp_path):
    outcome = lrx_cli("fit", written(tmp_path, WAVE, "a\x1b[31m[bold].yaml"), "--no-plots")
    assert "\x1b" not in outcome.output
    assert "[bold]" in outcome.stdout


def test_a_model_reads_its_parameters_from_named_columns(tmp_path):
    lrx_cli("train", written(tmp_path, WAVE | {"training": {"parameters": {"mu": [0.5, 1]}, "samples": 3}}))
    (tmp_path / "p.csv").write_text("mu,t,x\n0.9,1,0.5\n0.6,1,0.2\n,1,0.2\n0.9,0.3,0.1\n1.1,1,0.5\n")
    outcome = lrx_cli("predict", "outputs/config", "p.csv")
    t, x, mu, u = np.loadtxt(io.StringIO(outcome.stdout), delimiter=",", skiprows=1).T
    np.testing.assert_allclose(u, np.sin(10 * x) * np.cos(10 * mu * t), atol=1e-8)
    assert "outside the trained range at 1 of" in outcome.stderr
    (tmp_path / "p.txt").write_text("1 0.5 0.7\n")
    assert "--param mu=VALUE" in lrx_cli("predict", "outputs/config", "p.txt", status=2).stderr


def test_predicting_beyond_a_learned_profile_is_noted(tmp_path):
    lrx_cli("fit", written(tmp_path, SQUARE | {"target": "sin(x - t)", "profiles": ["learn"]}), "--no-plots")
    (tmp_path / "p.csv").write_text("t,x\n0,1\n5,0\n")
    assert "end value at 1 of" in lrx_cli("predict", "outputs/config", "p.csv").stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": "../waves.csv"}, "lrx init --from"),
        ({"algorithm": {"time_limit": "10s"}}, "no unit"),
        ({"training": {"snapshots": "runs/*.npz"}}, "training.snapshots"),
    ],
)
def test_common_slips_get_their_own_remedy(tmp_path, keys, words):
    assert words in lrx_cli("fit", written(tmp_path, WAVE | keys), status=2).stderr
