"""The files of a training."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lrx.reduction.model import Model
from lrx.reduction.waves.stored import Waves
from lrx.report.outputs import remove_stale, write_profiles
from lrx.runs.files import write_csv

_SAMPLES, _PROFILES, _FIGURE = "training.csv", "training-profiles.csv", "training.png"


def write_training(folder: Path, model: Model, plots: bool) -> list[str]:
    model.save(folder / "model.json")
    remove_stale(folder, _SAMPLES, _PROFILES, _FIGURE)
    table = model.interpolation
    samples = sorted(zip(table.points, model.fit_errors, table.values, strict=True))
    header = [*model.ranges, "relative_error", *model._labels()]
    write_csv(folder / _SAMPLES, header, ([*at, error, *numbers] for at, error, numbers in samples))
    names = ["model.json", _SAMPLES]
    if model.frame_shapes is not None:
        header = ["wave", "mode", "xi", "eta", *(model._field_names or ["value"])]
        write_csv(folder / _PROFILES, header, model.frame_shapes.profile_lines())
        names.append(_PROFILES)
    elif model.wave_shapes is None:
        splines = [[(ridge.spline, 1.0)] if ridge.spline else [] for ridge in model.ridges]
        names += write_profiles(folder / _PROFILES, splines)
    else:
        header = ["wave", "mode", "xi", *(model._field_names or ["value"])]
        write_csv(folder / _PROFILES, header, _profile_lines(model.wave_shapes))
        names.append(_PROFILES)
    if plots:
        from lrx.report.training_figure import draw_training

        draw_training(folder / _FIGURE, model)
        names.append(_FIGURE)
    return names


def _profile_lines(waves: Waves) -> Iterator[list[float | str]]:
    """The waves count from 1, and the background is 0. If a wave oscillates, each mode has a cos and a sin part."""
    moves = [wave.moves for wave in waves.frames]
    numbers = np.where(moves, np.cumsum(moves), 0)
    for wave, number in zip(waves.frames, numbers.tolist(), strict=True):
        xi, modes = wave.tabulated()
        labels: list[float | str] = [*range(1, wave.modes + 1)]
        if wave.oscillates:
            labels = [f"{mode} {part}" for mode in labels for part in ("cos", "sin")]
        for label, fields in zip(labels, modes.reshape(len(labels), -1, len(xi)), strict=True):
            for line in np.column_stack([xi, *fields]).tolist():
                yield [number, label, *line]
