"""The files of a fit and of a training."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import RidgeTerm, StoredSpline
from lrx.formula import evaluate
from lrx.problem.rows import Rows
from lrx.result import Dispersion, Result, WaveSummary, WaveWindow
from lrx.runs.files import write_csv

# A table of a profile is fine enough to be plotted with straight lines.
_LEAST_STEPS, _STEPS_A_KNOT = 400, 4


def write_fit(folder: Path, result: Result, rows: Rows, fitted: Floats, plots: bool) -> list[str]:
    """Returns the files' names. The result goes first; an earlier run's other files do not outlive it."""
    result.save(folder / "result.json")
    remove_stale(
        folder, "history.csv", "profiles.csv", "waves.csv", "dispersion.csv", "windows.csv", "fit.png", "dispersion.png"
    )
    write_csv(folder / "history.csv", ("iteration", "error", "evaluations", "seconds"), _steps(result))
    names = ["result.json", "history.csv"]
    fields = result.metadata.fields if result.metadata else []
    columns = [f"value_{name}" for name in fields] or ["value"]
    names += write_profiles(folder / "profiles.csv", list(map(_learned, result.ridges)), columns)
    names += _write_waves(folder, result)
    if plots and result.waves is not None and rows.kind != "equation":
        names += _draw_waves(folder, result, rows, fitted)
    elif plots:
        from lrx.report.figures import draw_fit

        draw_fit(folder / "fit.png", result, rows, fitted)
        names.append("fit.png")
    return names


def _draw_waves(folder: Path, result: Result, rows: Rows, fitted: Floats) -> list[str]:
    from lrx.report.dispersion_figure import draw_dispersion
    from lrx.report.wave_figure import draw_waves

    if len(result.variables) > 2:
        from lrx.report.plane_figure import draw_plane

        draw_plane(folder / "fit.png", result, rows, fitted)
    else:
        draw_waves(folder / "fit.png", result, rows, fitted)
    if (picture := result._pictures.get("dispersion")) is None:
        return ["fit.png"]
    draw_dispersion(folder / "dispersion.png", result, picture)
    return ["fit.png", "dispersion.png"]


def _write_waves(folder: Path, result: Result) -> list[str]:
    """The tracks of waves on a line, the dispersion curves and the windows, as far as the result has them."""
    tables: dict[str, tuple[Sequence[str], Iterable[Sequence[object]]]] = {}
    is_plane = len(result.variables) > 2
    if result.waves is not None and not is_plane:
        tables["waves.csv"] = ("wave", *result.variables, "speed", "amplitude", "width"), _tracks(result.waves)
    if result.waves and any(wave.dispersion for wave in result.waves):
        tables["dispersion.csv"] = ("wave", *Dispersion.model_fields, "wavelength"), _curves(result.waves)
    if result.windows is not None:
        header = [name for name in WaveWindow.model_fields if is_plane or not name.startswith("direction")]
        tables["windows.csv"] = header, ([window[name] for name in header] for window in result.windows)
    for name, (header_row, rows) in tables.items():
        write_csv(folder / name, header_row, rows)
    return list(tables)


def _curves(waves: list[WaveSummary]) -> Iterator[tuple[float, ...]]:
    for number, wave in enumerate(waves, 1):
        if (curve := wave.dispersion) is not None:
            for frequency, speed, *others in zip(*curve.model_dump().values(), strict=True):
                yield number, frequency, speed, *others, abs(speed) / frequency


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
