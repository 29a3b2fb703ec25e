"""The files of a fit and of a training."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import RidgeTerm, StoredSpline
from lrx.formula import evaluate
from lrx.problem.rows import Rows
from lrx.result import Result, WaveSummary
from lrx.runs.files import write_csv

# A table of a profile is fine enough to be plotted with straight lines.
_LEAST_STEPS, _STEPS_A_KNOT = 400, 4


def write_fit(folder: Path, result: Result, rows: Rows, fitted: Floats, plots: bool) -> list[str]:
    """Returns the files' names. The result goes first; an earlier run's other files do not outlive it."""
    result.save(folder / "result.json")
    remove_stale(folder, "history.csv", "profiles.csv", "waves.csv", "fit.png")
    write_csv(folder / "history.csv", ("iteration", "error", "evaluations", "seconds"), _steps(result))
    names = ["result.json", "history.csv"]
    fields = result.metadata.fields if result.metadata else []
    columns = [f"value_{name}" for name in fields] or ["value"]
    names += write_profiles(folder / "profiles.csv", list(map(_learned, result.ridges)), columns)
    if result.waves is not None:
        header = ("wave", *result.variables, "speed", "amplitude", "width")
        write_csv(folder / "waves.csv", header, _tracks(result.waves))
        names.append("waves.csv")
    if plots and result.waves is not None and rows.kind != "equation":
        from lrx.report.wave_figure import draw_waves

        draw_waves(folder / "fit.png", result, rows, fitted)
        names.append("fit.png")
    elif plots:
        from lrx.report.figures import draw_fit

        draw_fit(folder / "fit.png", result, rows, fitted)
        names.append("fit.png")
    return names


def _steps(result: Result) -> Iterator[tuple[int, float, int, str]]:
    history = result.history
    steps = zip(history.error, history.evaluations, history.seconds, strict=True)
    for iteration, (error, evaluations, seconds) in enumerate(steps):
        if error is None:  # JSON has no infinity
            error = np.inf
        yield iteration, error, evaluations, f"{seconds:.6f}"


def _tracks(waves: list[WaveSummary]) -> Iterator[tuple[float, ...]]:
    for number, wave in enumerate(waves, 1):
        if (track := wave.track) is not None:
            yield from (
                (number, *row) for row in zip(*track.centre, track.speed, track.amplitude, track.width, strict=True)
            )


def remove_stale(folder: Path, *names: str) -> None:
    for name in names:
        if (folder / name).is_file():
            (folder / name).unlink()


def _learned(ridge: RidgeTerm) -> list[tuple[StoredSpline, float]]:
    if ridge.spline is None:
        return []
    return [(spline, ridge.coefficient_of(field)) for field, spline in enumerate(ridge.splines or [ridge.spline])]


def write_profiles(
    path: Path, ridges: Sequence[Sequence[tuple[StoredSpline, float]]], columns: Sequence[str] = ("value",)
) -> list[str]:
    """Each learned profile times its coefficient, at several points to a knot interval.

    A ridge has a spline and a coefficient for each field, or nothing if its profile is given.
    """

    def lines() -> Iterator[tuple[float, ...]]:
        for j, fields in enumerate(ridges, 1):
            if fields:
                first, _ = fields[0]
                steps = max(_LEAST_STEPS, _STEPS_A_KNOT * len(first.coefficients))
                xi = np.linspace(first.low, first.high, steps + 1)
                values = [coefficient * evaluate(spline.formula(), {"xi": xi}) for spline, coefficient in fields]
                yield from ((j, *row) for row in np.column_stack([xi, *values]).tolist())

    if not any(ridges):
        return []
    write_csv(path, ("ridge", "xi", *columns), lines())
    return [path.name]
