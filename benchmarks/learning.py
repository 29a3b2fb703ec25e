"""Learned profiles: against skpp on the NACA0012 data, with many variables, and with a million samples."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lrx
from benchmarks.common import DATA, heading, in_child, table
from lrx.data import DataSource, read_samples

AUTO = [{"profile": "learn", "count": "auto"}]
_FIELD = """
import time, numpy as np, lrx
def fit(count):
    rng = np.random.default_rng(0)
    t, x = rng.random((2, count))
    u = np.exp(-80 * (x - 0.6 * t - 0.2) ** 2) + np.tanh(12 * (x + 0.3 * t - 0.8)) + 0.01 * rng.standard_normal(count)
    start = time.perf_counter()
    result = lrx.fit({{"target": {{"value": u, "variables": {{"t": t, "x": x}}}}, "profiles": {profiles!r}}})
    return time.perf_counter() - start, result.error
fit(30_000)
answer = fit({count})
"""


def _with_lrx(points: np.ndarray, values: np.ndarray, seed: int) -> Any:
    return lrx.fit({"target": (points, values), "profiles": AUTO, "algorithm": {"seed": seed}})


def _with_skpp(points: np.ndarray, values: np.ndarray, seed: int) -> Any:
    from skpp import ProjectionPursuitRegressor

    with warnings.catch_warnings(action="ignore"):
        return ProjectionPursuitRegressor(r=6, degree=5, random_state=seed).fit(points, values)


def airfoil(file: Path) -> Iterator[list[str]]:
    for value in ("Lift", "Drag"):
        source = DataSource(file=str(file), value=value, variables=[f"x{i:02}" for i in range(1, 19)])
        samples = read_samples(source, Path())
        points, values = samples.points, samples.values
        row = [value, f"{lrx.fit({'target': (points, values), 'profiles': 'learn'}).relative_error:.4f}"]
        held = np.arange(len(values)) % 5 == 0
        for method in (_with_lrx, _with_skpp):
            start = time.perf_counter()
            models = [method(points[~held], values[~held], seed) for seed in range(5)]
            seconds = (time.perf_counter() - start) / 5
            misses = [np.linalg.norm(m.predict(points[held]).ravel() - values[held]) for m in models]
            errors = np.array(misses) / np.linalg.norm(values[held])
            row += [f"{errors.min():.3f} to {errors.max():.3f}", f"{seconds:.1f}"]
        yield row


def dimensions() -> Iterator[list[Any]]:
    for dimension in (1, 5, 20, 50, 100):
        rng = np.random.default_rng(dimension)
        points = rng.uniform(-1, 1, (12_000, dimension))
        xi = points @ rng.standard_normal((dimension, 2)) * np.sqrt(3 / dimension)
        values = np.tanh(2 * xi[:, 0]) + np.exp(-(xi[:, 1] ** 2))
        result = _with_lrx(points[2000:], values[2000:] + 0.02 * rng.standard_normal(10_000), 0)
        error = np.linalg.norm(result.predict(points[:2000]) - values[:2000]) / np.linalg.norm(values[:2000])
        yield [dimension, len(result.ridges), f"{error:.4f}", f"{result.seconds:.1f}"]


def sizes() -> Iterator[list[str]]:
    for name, profiles in (("learned", AUTO), ("given", ["gaussian", "tanh"])):
        for count in (100_000, 1_000_000):
            (seconds, error), memory = in_child(_FIELD.format(profiles=profiles, count=count))
            yield [name, f"{count:,}", f"{error:.4f}", f"{seconds:.1f}", f"{memory:.0f}"]


if __name__ == "__main__":
    heading("Learned profiles")
    if (file := DATA / "airfoil" / "NACA0012.txt").exists():
        table(("output", "one ridge, all rows", "lrx, held out", "seconds", "skpp, held out", "seconds"), airfoil(file))
    else:
        print(f"Skipped the airfoil: {file} is missing.\n")
    table(("variables", "ridges found", "error without the noise", "seconds"), dimensions())
    table(("profiles", "samples", "error (noise 0.01)", "seconds", "peak MB"), sizes())
