"""Whole particle grids of sines and exponentials on 129² points, and the time to compile the spline kernels.

`python -m benchmarks.grid FOLDER` sets them beside the lrx in another checkout.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ROOT, heading, table

_ROUNDS = 3
# These programs use only the public names and the clock of compilation, so they run on earlier releases too.
_FIT = """
import json, sys, time, lrx
config, times = json.loads(sys.argv[1]), []
for _ in range(3):
    start = time.perf_counter()
    result = lrx.fit(config)
    times.append(time.perf_counter() - start)
print(json.dumps([min(times), (result.error / result.relative_error), result.history.error]))
"""
_COMPILE = """
import json, sys, lrx
from lrx.kernels.store import seconds_compiling
lrx.fit(json.loads(sys.argv[1]))
print(seconds_compiling())
"""


def cases(folder: Path) -> dict[str, Any]:
    plane = {"domain": {"t": [0, 1], "x": [-1, 1]}, "quadrature": {"points": 129}}
    speeds, free = {"particle_map": {"direction": {"x": 1}, "offset": 0}}, {"particle_map": {"offset": 0}}
    t, x = np.linspace(0, 1, 129), np.linspace(-1, 1, 129)
    u = np.sin(1.7 * t[:, None] + 2.4 * x) + np.exp(0.6 * x - 0.9 * t[:, None])
    np.savez(folder / "noisy.npz", u=u + 0.05 * np.random.default_rng(1).normal(size=u.shape), t=t, x=x)
    noisy = {"target": {"file": str(folder / "noisy.npz"), "value": "u", "variables": ["t", "x"], "axes": ["t", "x"]}}
    exact = plane | {"target": "sin(1.7*t + 2.4*x) + exp(0.6*x - 0.9*t)", "profiles": ["sin", "exp"]}
    three = {"target": "sin(4*(x + 0.6*t)) + exp(x - 0.3*t) + cos(x - 2*t)", "profiles": ["sin(4*xi)", "exp", "cos"]}

    def grid(nodes: int, iterations: int) -> dict[str, Any]:
        return {"algorithm": {"method": "grid", "particles_per_axis": nodes, "iterations": iterations}}

    return {
        "the paper's transport": str(ROOT / "configs/paper/transport.yaml"),
        "the paper's wave": str(ROOT / "configs/paper/wave.yaml"),
        "three speeds": plane | speeds | three | grid(6, 100),
        "free directions": exact | free | grid(5, 80),
        "the same with a basis": exact | free | {"basis": {"polynomial": 2}} | grid(4, 80),
        "the same in noise": noisy | free | {"profiles": ["sin", "exp"]} | grid(5, 40),
    }


def output_of(checkout: Path, code: str, config: Any, **environment: str) -> Any:
    command = [sys.executable, "-c", code, json.dumps(config)]
    environment = os.environ | {"PYTHONPATH": str(checkout)} | environment
    return json.loads(subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def compared(name: str, config: Any, other: Path) -> list[str]:
    """The two take turns, and each one's best time counts."""
    runs = [[output_of(checkout, _FIT, config) for checkout in (other, ROOT)] for _ in range(_ROUNDS)]
    (old, size, old_errors), (new, _, new_errors) = (min(own) for own in zip(*runs, strict=True))
    difference = max(abs(a - b) for a, b in zip(old_errors, new_errors, strict=False)) / size
    lengths = f"{len(old_errors) - 1}, {len(new_errors) - 1}"
    return [name, f"{old:.3f}", f"{new:.3f}", f"{old / new:.1f}", lengths, f"{difference:.0e}"]


def main(other: Path) -> None:
    heading(f"Particle grids, against {other.name}")
    with tempfile.TemporaryDirectory() as folder:
        header = "problem", "other (s)", "this (s)", "ratio", "iterations", "histories differ by, of the target's norm"
        table(header, (compared(name, config, other) for name, config in cases(Path(folder)).items()))
        front = {
            "domain": {"t": [0, 1], "x": [0, 1]},
            "quadrature": {"points": 33},
            "target": "tanh(9*(x - t/2 - 0.2))",
        }
        rows = []
        for profile in ("learn", "wave"):
            config = front | {"profiles": [profile]}
            caches = {other: f"{folder}/other-{profile}", ROOT: f"{folder}/this-{profile}"}
            seconds = [
                output_of(checkout, _COMPILE, config, LRX_CACHE_DIR=caches[checkout]) for checkout in (other, ROOT)
            ]
            rows.append([profile, *(f"{own:.1f}" for own in seconds)])
        table(("compiling for the first fit with the profile", "other (s)", "this (s)"), rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else ROOT)
