"""Learned profiles: on fields, against skpp on the NACA0012 data, with many variables, and with a million samples.

`python -m benchmarks.learning FOLDER` also times the checkout of lrx in that folder.
"""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lrx
from benchmarks import learning_cases
from benchmarks.common import DATA, ROOT, heading, in_child, table
from benchmarks.learning_cases import AIRFOIL, AUTO, Timed, airfoil, held_out, with_lrx

_FIELD = """
import time, lrx
from benchmarks.learning_cases import scattered
def fit(count):
    target = scattered(count)
    start = time.perf_counter()
    result = lrx.fit({{"target": target, "profiles": {profiles!r}}})
    return time.perf_counter() - start, result.error
fit(30_000)
answer = fit({count})
"""


def _timed_in(checkout: Path) -> dict[str, Timed]:
    command = [sys.executable, "-P", learning_cases.__file__, str(DATA.resolve())]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout.resolve())})
    return {name: Timed(*numbers) for name, numbers in json.loads(output).items()}


def _cells(timed: Timed) -> list[str]:
    errors = f"{timed.errors[0]:.4g}"
    if len(timed.errors) > 1:
        errors = f"{min(timed.errors):.3f} to {max(timed.errors):.3f}"
    return [errors, f"{timed.seconds:.2f}"]


def fits(other: Path | None) -> None:
    header, own = ["samples", "relative error", "seconds"], _timed_in(ROOT)
    rows = [[name, *_cells(timed)] for name, timed in own.items()]
    if other is not None:
        header += ["the other checkout's error", "seconds", "times as fast"]
        for row, (name, timed) in zip(rows, _timed_in(other).items(), strict=True):
            row += [*_cells(timed), f"{timed.seconds / own[name].seconds:.1f}"]
    table(header, rows)


def _with_skpp(points: np.ndarray, values: np.ndarray, seed: int) -> Any:
    from skpp import ProjectionPursuitRegressor

    with warnings.catch_warnings(action="ignore"):
        return ProjectionPursuitRegressor(r=6, degree=5, random_state=seed).fit(points, values)


def peers() -> Iterator[list[str]]:
    import skpp  # noqa: F401 - so that its import is not timed

    for output in ("Lift", "Drag"):
        points, values = airfoil(DATA, output)
        one_ridge = lrx.fit({"target": (points, values), "profiles": "learn"}).relative_error
        yield [output, f"{one_ridge:.4f}", *_cells(held_out(_with_skpp, points, values))]


def dimensions() -> Iterator[list[Any]]:
    for dimension in (1, 5, 20, 50, 100):
        rng = np.random.default_rng(dimension)
        points = rng.uniform(-1, 1, (12_000, dimension))
        xi = points @ rng.standard_normal((dimension, 2)) * np.sqrt(3 / dimension)
        values = np.tanh(2 * xi[:, 0]) + np.exp(-(xi[:, 1] ** 2))
        result = with_lrx(points[2000:], values[2000:] + 0.02 * rng.standard_normal(10_000), 0)
        error = np.linalg.norm(result.predict(points[:2000]) - values[:2000]) / np.linalg.norm(values[:2000])
        yield [dimension, len(result.ridges), f"{error:.4f}", f"{result.seconds:.1f}"]


def sizes() -> Iterator[list[str]]:
    for name, profiles in (("learned", AUTO), ("given", ["gaussian", "tanh"])):
        for count in (100_000, 1_000_000):
            (seconds, error), memory = in_child(_FIELD.format(profiles=profiles, count=count))
            yield [name, f"{count:,}", f"{error:.4f}", f"{seconds:.1f}", f"{memory:.0f}"]


if __name__ == "__main__":
    other = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    if other is not None and not (other / "lrx" / "__init__.py").exists():
        sys.exit(f"{other} is no checkout of lrx: it has no lrx/__init__.py.")
    heading("Learned profiles")
    fits(other)
    if (DATA / AIRFOIL).exists():
        table(("output", "lrx, one ridge on all rows", "skpp, held out", "seconds"), peers())
    else:
        print(f"Skipped the public data: {DATA} is missing.\n")
    table(("variables", "ridges found", "error without the noise", "seconds"), dimensions())
    table(("profiles", "samples", "error (noise 0.01)", "seconds", "peak MB"), sizes())
