"""Trained models against POD, on solver output and on formulas. The plot goes to docs/images/pod.png.

With arguments, only the solvers whose names contain one of them are compared: `python -m benchmarks.reduction flame`.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels
from pymor.vectorarrays.numpy import NumpyVectorSpace

import lrx
from benchmarks import reduction_plane
from benchmarks.common import ROOT, best_time, heading, problem_of, table
from benchmarks.reduction_cases import cases
from benchmarks.reduction_solvers import compare
from lrx.config import load_config
from lrx.report.drawing import drawing, logarithmic

STEP = ("target=step(x - t/sqrt(mu))", "profiles=step", "particle_map={direction: {x: 1}, offset: 0}")
CASES = {"pulse": ("train-transport", ()), "wave": ("train-wave", ()), "step": ("train-transport", STEP)}
MODES = 60


def config_of(name: str, *settings: str) -> dict[str, Any]:
    file, own = CASES[name]
    return load_config(ROOT / "configs" / f"{file}.yaml", settings=[*own, *settings]).entries


def errors(name: str) -> tuple[int, float, np.ndarray]:
    """The worst relative errors at 50 unseen values: of lrx, and of the best approximation by each number of modes."""
    config, rng = config_of(name), np.random.default_rng(0)
    model = lrx.train(config)
    values = [{key: rng.uniform(*ends) for key, ends in model.ranges.items()} for _ in range(350)]
    rows = [problem_of(config | {"parameters": own}).rows for own in values]
    snapshots = np.array([own.roots * own.values / own.size for own in rows])
    ours = max(
        r.norm(model.predict(r.points, **own) - r.values) / r.size for r, own in zip(rows[:50], values, strict=False)
    )
    vectors = NumpyVectorSpace(snapshots.shape[1]).from_numpy(snapshots[50:].T)
    modes = pod(vectors, modes=MODES, rtol=1e-14, method="qr_svd")[0].to_numpy().T
    left, theirs = snapshots[:50], []
    for mode in modes:
        left = left - np.outer(left @ mode, mode)
        theirs.append(np.linalg.norm(left, axis=1).max())
    return len(model.ridges), ours, np.pad(theirs, (0, MODES - len(theirs)), "edge")


def online() -> Iterator[list[str]]:
    for name, at in (("pulse", {"mu": 0.37}), ("wave", {"k": 1.7, "share": 0.3})):
        for points in (129, 408):
            config = config_of(name, f"quadrature.points={points}")
            model = lrx.train(config)
            fit = best_time(lambda config=config, at=at: lrx.fit(config | {"parameters": at}))
            new = best_time(lambda model=model, at=at: [model.expansion(**at) for _ in range(100)]) / 100
            yield [name, f"{points**2:,}", f"{1e3 * fit:.1f}", f"{1e6 * new:.1f}", f"{fit / new:,.0f}"]


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    heading("Model reduction")
    compare(case for case in cases() if any(word in case.name for word in sys.argv[1:] or [""]))
    reduction_plane.compare(sys.argv[1:])
    if sys.argv[1:]:
        sys.exit()
    results = {name: errors(name) for name in CASES}
    table(
        ("problem", "ridges", "lrx", "POD, 2 modes", "10 modes", "50 modes"),
        (
            [name, count, *(f"{e:.1e}" for e in (ours, *theirs[[1, 9, 49]]))]
            for name, (count, ours, theirs) in results.items()
        ),
    )
    with drawing([ROOT / "docs" / "images" / "pod.png"], (7, 4), 110, mathematics=True, layout="constrained") as figure:
        axes = figure.subplots()
        logarithmic(axes, [error for _, ours, theirs in results.values() for error in (ours, *theirs)])
        for name, (count, ours, theirs) in results.items():
            (line,) = axes.plot(range(1, MODES + 1), theirs, label=f"{name}: POD")
            axes.plot(count, ours, "*", markersize=12, color=line.get_color(), label=f"{name}: lrx")
        axes.set(xlabel="terms", ylabel="worst relative error at unseen parameters")
        figure.legend(loc="outside right upper")
    table(("problem", "training points", "fit (ms)", "online (µs)", "ratio"), online())
