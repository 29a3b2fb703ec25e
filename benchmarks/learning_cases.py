"""Timed fits with learned profiles. As a script it prints them as JSON, for whichever lrx is on the path.

It uses only what every release offers, so that another checkout can run it.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lrx

AUTO = [{"profile": "learn", "count": "auto"}]
SEEDS = range(5)  # of the search, for the airfoil
AIRFOIL = "airfoil/NACA0012.txt"


class Timed(NamedTuple):
    seconds: float
    errors: list[float]  # relative, one for each seed


def two_waves(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.exp(-80 * (x - 0.6 * t - 0.2) ** 2) + np.tanh(12 * (x + 0.3 * t - 0.8))


def with_a_packet(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return two_waves(t, x) + 0.5 * np.exp(-60 * (x - 0.23 * t - 0.4) ** 2) * np.cos(90 * (x - 0.23 * t))


def fading(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.exp(-t - 200 * (x - 0.2 - 0.7 * t + 0.2 * t**2) ** 2)


def scattered(count: int) -> dict:
    rng = np.random.default_rng(0)
    t, x = rng.random((2, count))
    return {"value": two_waves(t, x) + 0.01 * rng.standard_normal(count), "variables": {"t": t, "x": x}}


def gridded(function: Callable[[np.ndarray, np.ndarray], np.ndarray], noise: float) -> dict:
    t, x = np.linspace(0, 1, 250), np.linspace(0, 1, 400)
    u = function(t[:, None], x) + noise * np.random.default_rng(0).standard_normal((len(t), len(x)))
    return {"value": u, "variables": {"t": t, "x": x}, "axes": ["t", "x"]}


def fields(data: Path) -> dict[str, dict]:
    targets = {
        "two waves, scattered": scattered(100_000),
        "two waves": gridded(two_waves, 0.05),
        "two waves and a packet": gridded(with_a_packet, 0.05),
        "a pulse that slows and fades": gridded(fading, 0.02),
    }
    if (folder := data / "waves").is_dir():
        frames = {"t": {"start": 0, "step": 0.02}, "x": {"file": str(folder / "flume_x.mat"), "name": "x_coordinates"}}
        named = {"variables": ["t", "x"]}
        targets["flume"] = {"file": str(folder / "flume.mat"), "variables": frames}
        targets["KdV solitons"] = {"file": str(folder / "kdv_two_solitons.mat"), "value": "usol", **named}
        targets["wildfire"] = {
            "file": str(folder / "wildfire.npz"),
            "value": "temperature",
            "axes": ["t", "x"],
            **named,
        }
    return targets


def airfoil(data: Path, output: str) -> tuple[np.ndarray, np.ndarray]:
    """The points, of shape (n, 18), and the values."""
    from lrx.data import DataSource, read_samples

    source = DataSource(file=AIRFOIL, value=output, variables=[f"x{i:02}" for i in range(1, 19)])
    samples = read_samples(source, data)
    return samples.points, samples.values


def with_lrx(points: np.ndarray, values: np.ndarray, seed: int) -> Any:
    return lrx.fit({"target": (points, values), "profiles": AUTO, "algorithm": {"seed": seed}})


def held_out(method: Callable[..., Any], points: np.ndarray, values: np.ndarray) -> Timed:
    """The mean time, and the errors at every fifth row, which the method does not see."""
    held = np.arange(len(values)) % 5 == 0
    start = time.perf_counter()
    models = [method(points[~held], values[~held], seed) for seed in SEEDS]
    seconds = (time.perf_counter() - start) / len(SEEDS)
    misses = [model.predict(points[held]).ravel() - values[held] for model in models]
    return Timed(seconds, [float(np.linalg.norm(miss) / np.linalg.norm(values[held])) for miss in misses])


def timed(target: dict) -> Timed:
    start = time.perf_counter()
    result = lrx.fit({"target": target, "profiles": AUTO})
    return Timed(time.perf_counter() - start, [result.relative_error])


def all_timed(data: Path) -> dict[str, Timed]:
    import scipy.io  # noqa: F401 - like the first fit, so that no import or compilation is timed

    timed(gridded(fading, 0.2))
    cases = {name: timed(target) for name, target in fields(data).items()}
    for output in ("Lift", "Drag") if (data / AIRFOIL).exists() else ():
        cases[f"NACA0012 {output.lower()}"] = held_out(with_lrx, *airfoil(data, output))
    return cases


if __name__ == "__main__":
    print(json.dumps(all_timed(Path(sys.argv[1]))))
