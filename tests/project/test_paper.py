import csv
import json

import numpy as np
import pytest
from support import ROOT, lrx_cli

import lrx
from lrx.config import load_config
from lrx.paper import claims
from lrx.paper.catalogue import ENTRIES
from lrx.paper.particles import swarm_claims

# Each experiment as small as still shows what is asserted of it.
SMALLER = {
    "landscape": ["quadrature.points=17"],
    "swarm": ["quadrature.points=17"],
    "wavelets": ["quadrature.points=17"],
    "staircase": ["quadrature.points=17"],
    "series": ["quadrature.points=21"],
    "table1": ["quadrature.points=33"],
    "fig8": ["quadrature.points=5", "algorithm.iterations=60"],
    "training": ["quadrature.points=17", "algorithm.particles_per_axis=21", "algorithm.tolerance=1e-6"],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    for name, settings in SMALLER.items():
        lrx_cli("reproduce", name, "--out", folder, *(f"--set={setting}" for setting in settings))
    return folder


def verdicts(folder):
    return {claim["subject"]: claim["verdict"] for claim in json.loads((folder / "claims.json").read_text())["claims"]}


def columns(path):
    with path.open() as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_every_experiment_has_its_figures_and_its_section(out):
    for entry in ENTRIES:
        assert (out / entry.name / f"{entry.name}.pdf").read_bytes().startswith(b"%PDF")
        assert f"{entry.name}/{entry.name}.png" in (out / "README.md").read_text()
    assert "Not the paper's set-up" in (out / "README.md").read_text()


def test_the_config_is_named_and_an_edited_copy_is_kept(tmp_path):
    command = "reproduce", "fig8", "--out", tmp_path, "--set", "quadrature.points=3", "--set", "algorithm.iterations=1"
    original, copy = ROOT / "configs/paper/plane-wave.yaml", tmp_path / "plane-wave/plane-wave.yaml"
    said = lrx_cli(*command).stdout
    assert "configs/paper/plane-wave.yaml" in said and f"lrx fit {copy} --set quadrature.points=3" in said
    assert copy.read_text() == original.read_text()
    copy.write_text("# mine")
    assert "was kept" in lrx_cli(*command).stdout
    assert copy.read_text() == "# mine"


def test_the_landscape_is_lowest_at_the_true_directions_and_the_swarm_goes_there(out):
    truth, costs = 2 / np.pi * np.arctan([-1 / 2, 1 / 3]), columns(out / "landscape/costs.csv")
    best = costs["case 3"].argmin()
    assert [costs["p1"][best], costs["p2"][best]] == pytest.approx(truth, abs=0.03)
    particles = columns(out / "swarm/particles.csv")
    assert [np.median(particles[p][-100:]) for p in ("p1", "p2")] == pytest.approx(truth, abs=1e-3)


def test_the_exact_problems(out):
    assert lrx.load(out / "wavelets").error < 5e-14
    assert lrx.load(out / "staircase/n-4").error < 5e-14
    assert lrx.load(out / "staircase/n-2").error > 0.01
    assert lrx.load(out / "plane-wave").error < 3e-4


def test_the_series(out):
    errors = columns(out / "series/errors.csv")
    assert [errors[f"M = {m}"][0] for m in range(4)] == pytest.approx([1.131, 0.5046, 0.1622, 0.03994], rel=0.02)


def test_the_table(out):
    results = [lrx.load(path) for path in (out / "table1").glob("*/result.json")]
    assert max(result.error for result in results) < 5e-14
    assert [result.iterations for result in results].count(0) == 3
    assert verdicts(out / "table1")["the thermal block needs no ridge"] == "agrees"
    assert verdicts(out / "table1")["transport and wave need no basis"] == "agrees"
    assert (out / "table1/table1.tex").read_text().count(r"\\") == 16


def test_the_training(out):
    table = columns(out / "training/errors.csv")
    assert table["direction by search"] == pytest.approx(-(table["mu"] ** -0.5), rel=1e-5)
    assert table["direction by spline"] == pytest.approx(table["direction by search"], rel=0.02)


def test_the_rules():
    assert [claims.count("", 20, n).verdict for n in (10, 22, 30, None)] == ["better", "agrees", "differs", "differs"]
    assert [claims.error("", 1e-4, e).verdict for e in (1e-5, 2e-4, 1e-3)] == ["better", "agrees", "differs"]
    assert claims.error("", 0, 1e-15).verdict == "agrees"
    assert [claims.statement("", "", holds, "why").verdict for holds in (True, False)] == ["not testable", "differs"]


def test_a_claim_that_cannot_fail_is_not_testable(out):
    def lines_verdict(*others):
        return swarm_claims(np.array([[0, 0], *others]).T, np.zeros(2))[1].verdict

    assert lines_verdict([0, 0], [0, 0]) == "not testable"
    assert lines_verdict([0, 0.5], [0.5, 0]) == "agrees"
    assert lines_verdict([0.5, 0.5], [0.3, 0.5]) == "differs"
    assert verdicts(out / "landscape")["case 1 is symmetric"] == "not testable"
    assert verdicts(out / "wavelets")["the error never rises"] == "not testable"


@pytest.mark.parametrize("path", sorted((ROOT / "configs/paper").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_default_search_solves_the_papers_problems(path):
    config = load_config(path).entries
    del config["algorithm"]
    assert lrx.fit(config).relative_error < (1e-13 if path.stem != "series" else 1e-3)
