"""The files of a training."""

from pathlib import Path

from lrx.reduction.model import Model
from lrx.report.outputs import remove_stale, write_profiles
from lrx.runs.files import write_csv


def write_training(folder: Path, model: Model, plots: bool) -> list[str]:
    model.save(folder / "model.json")
    remove_stale(folder, "training.csv", "training-profiles.csv", "training.png")
    table = model.interpolation
    samples = sorted(zip(table.points, model.fit_errors, table.values, strict=True))
    header = [*model.ranges, "relative_error", *model._labels()]
    write_csv(folder / "training.csv", header, ([*at, error, *numbers] for at, error, numbers in samples))
    names = ["model.json", "training.csv"]
    names += write_profiles(folder / "training-profiles.csv", [(ridge.spline, 1.0) for ridge in model.ridges])
    if plots:
        from lrx.report.training_figure import draw_training

        draw_training(folder / "training.png", model)
        names.append("training.png")
    return names
