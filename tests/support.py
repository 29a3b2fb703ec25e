"""What the tests of the whole product share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from lrx.cli import main

ROOT = Path(__file__).parent.parent
PUBLIC = ROOT.parent / "shared" / "data"
needs_public_data = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public data are not beside the checkout")

SQUARE = {"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"points": 33}}
WAVE = SQUARE | {
    "parameters": {"mu": 0.8},
    "target": "0.5*sin(10*(x + mu*t)) + 0.5*sin(10*(x - mu*t))",
    "profiles": [{"profile": "sin(10*xi)", "count": 2}],
    "particle_map": {"direction": {"x": 1}, "offset": 0},
}
INEXACT = WAVE | {"target": "sin(9*x + 7*t) + exp(t*x) * cos(11*x - 3*t)"}
# One of each kind of search, each with many steps: (command, config).
RUNS = {
    "grid": ("fit", INEXACT | {"algorithm": {"method": "grid", "particles_per_axis": 40, "iterations": 60}}),
    "auto": ("fit", INEXACT | {"particle_map": {}}),
    "learned": ("fit", SQUARE | {"target": INEXACT["target"], "profiles": [{"profile": "learn", "count": 3}]}),
    "waves": (
        "fit",
        SQUARE
        | {
            "target": "exp(-t - 90*(x - 0.2 - 0.6*t^2)^2) + exp(-150*(x - 0.8 + 0.5*t)^2)",
            "profiles": [{"profile": "wave", "count": "auto", "along": "t"}],
        },
    ),
    "training": (
        "train",
        SQUARE
        | {
            "target": "exp(-50*(x - t/sqrt(mu))^2)",
            "profiles": ["gaussian"],
            "training": {"parameters": {"mu": [0.1, 1]}, "tolerance": 1e-9},
        },
    ),
}


def written(folder, config, name="config.yaml"):
    (folder / name).write_text(yaml.safe_dump(config, sort_keys=False))
    return folder / name


def lrx_cli(*arguments, status=0):
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def start(*arguments, **options):
    command = [sys.executable, "-m", "lrx", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def run_with_eager_checkpoints(*arguments):
    """The target of a child process."""
    from lrx.runs import checkpoint

    checkpoint._INTERVAL, checkpoint._SHARE = 0, 1
    lrx_cli(*arguments)


def timeless(folder):
    """The stored result or model without its times."""
    name = "model.json" if (folder / "model.json").exists() else "result.json"
    document = json.loads((folder / name).read_text())
    del document["seconds"]
    document.get("history", {}).pop("seconds", None)
    return document


def relative(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)
