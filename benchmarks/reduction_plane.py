"""Waves in two space dimensions against POD, from seven runs each.

With arguments, only the families whose names contain one of them: `python -m benchmarks.reduction_plane blob`.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import lrx
from benchmarks.common import best_time, heading, table
from benchmarks.plane_families import AXIS, FAMILIES, NODES, PlaneFamily
from lrx.reduction.model import Model

RUNS, POD_MODES = 7, 30
UNSEEN = np.array([0.08, 0.42, 0.75, 0.93])  # shares of the parameter's range


def interpolated_pod(values: np.ndarray, snapshots: np.ndarray) -> Callable[[float], np.ndarray]:
    """Modes in space, whose coefficients at each time are joined by a cubic spline in the parameter."""
    runs = snapshots.reshape(*snapshots.shape[:2], -1)
    modes = np.linalg.svd(np.concatenate(runs), full_matrices=False)[2][:POD_MODES].copy()
    coefficients = CubicSpline(values, runs @ modes.T)
    return lambda mu: coefficients(mu) @ modes


def trained(family: PlaneFamily, values: np.ndarray, snapshots: np.ndarray) -> Model:
    target = {"variables": {"t": family.times, "x": AXIS, "y": AXIS}, "axes": ["t", "x", "y"]}
    if family.is_on_a_mesh:
        target = {"variables": {"t": family.times, "x": NODES[0], "y": NODES[1]}}
    training = {"snapshots": [{"value": u, "mu": mu} for u, mu in zip(snapshots, values, strict=True)]}
    return lrx.train({"target": target, "profiles": [{"profile": "wave", "count": "auto"}], "training": training})


def row_of(family: PlaneFamily) -> list[str]:
    values = np.linspace(*family.range, RUNS)
    snapshots = np.array([family.solve(mu) for mu in values])
    start = time.perf_counter()
    model = trained(family, values, snapshots)
    seconds = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.json")
        size = (Path(folder) / "model.json").stat().st_size / snapshots.nbytes
    pod, x, y = interpolated_pod(values, snapshots), *(own.ravel() for own in family.places)
    points = np.stack(np.broadcast_arrays(family.times[:, None], x, y), axis=-1).reshape(-1, 3)
    errors = []
    for mu in values[0] + UNSEEN * np.ptp(values):
        truth = family.solve(mu).ravel()
        misses = model.predict(points, mu=mu) - truth, pod(mu).ravel() - truth
        errors.append(np.linalg.norm(misses, axis=1) / np.linalg.norm(truth))
    ours, theirs = np.max(errors, axis=0)
    online = ["", ""]
    if not family.is_on_a_mesh:
        times = family.times
        calls = (lambda: model.field(t=times, x=AXIS, y=AXIS, mu=mu)), (lambda: pod(mu))
        online = [f"{1e6 * best_time(call, seconds=0.2):.0f}" for call in calls]
    found = ", ".join(f"{frame.description} ({len(frame.modes)})" for frame in model.frame_shapes.frames)
    figures = (f"{error:.1e}" for error in (ours, model.relative_error, theirs))
    return [family.name, found, *figures, f"{seconds:.0f}", f"{size:.1%}", *online]


def compare(words: Sequence[str] = ()) -> None:
    header = ["family", "found (modes)", "error", "stated", f"POD, {POD_MODES} modes", "training (s)"]
    header += ["file / snapshots", "`field` (µs)", "POD (µs)"]
    if chosen := [family for family in FAMILIES if any(word in family.name for word in words or [""])]:
        table(header, map(row_of, chosen))


if __name__ == "__main__":
    heading("Model reduction in two space dimensions")
    compare(sys.argv[1:])
