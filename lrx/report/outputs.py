"""The files of a fit and of a training."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import StoredSpline
from lrx.formula import evaluate
from lrx.problem.rows import Rows
from lrx.result import Result
from lrx.runs.files import write_csv


def write_fit(folder: Path, result: Result, rows: Rows, fitted: Floats, plots: bool) -> list[str]:
    """Returns the files' names. The result goes first; an earlier run's other files do not outlive it."""
    result.save(folder / "result.json")
    remove_stale(folder, "history.csv", "profiles.csv", "fit.png")
    history = result.history
    steps = zip(history.error, history.evaluations, history.seconds, strict=True)
    write_csv(
        folder / "history.csv",
        ("iteration", "error", "evaluations", "seconds"),
        ((i, np.inf if error is None else error, count, f"{time:.6f}") for i, (error, count, time) in enumerate(steps)),
    )
    names = ["result.json", "history.csv"]
    names += write_profiles(folder / "profiles.csv", [(r.spline, r.coefficient) for r in result.ridges])
    if plots:
        from lrx.report.figures import draw_fit

        draw_fit(folder / "fit.png", result, rows, fitted)
        names.append("fit.png")
    return names


def remove_stale(folder: Path, *names: str) -> None:
    for name in names:
        if (folder / name).is_file():
            (folder / name).unlink()


def write_profiles(path: Path, ridges: Sequence[tuple[StoredSpline | None, float]]) -> list[str]:
    """Each learned profile times its coefficient, at several points to a knot interval."""

    def lines() -> Iterator[Any]:
        for j, (spline, coefficient) in enumerate(ridges, 1):
            if spline is not None:
                xi = np.linspace(spline.low, spline.high, max(401, 4 * len(spline.coefficients) + 1))
                values = coefficient * evaluate(spline.formula(), {"xi": xi})
                yield from ((j, *pair) for pair in zip(xi.tolist(), values.tolist(), strict=True))

    if not any(spline for spline, _ in ridges):
        return []
    write_csv(path, ("ridge", "xi", "value"), lines())
    return [path.name]
