"""`lrx infer`: a model and a file of measurements in, the parameters with their errors out."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.cli.predict import check_destination, fitted_source, given_parameters
from lrx.cli.reading import about, table_options
from lrx.cli.terminal import say
from lrx.data import PointFile
from lrx.data.metadata import Metadata
from lrx.data.options import TableOptions
from lrx.errors import InputError
from lrx.reduction.model import Model
from lrx.report.loading import load
from lrx.runs.files import write_json


def infer_file(
    model: Path, data: Path, parameters: Sequence[str], noise: float | None, out: Path | None, settings: Sequence[str]
) -> None:
    """Print the parameters at which the model explains the data best, and write them to `out` as JSON."""
    document = load(model)
    if not isinstance(document, Model):
        remedy = "Give the model.json of `lrx train`."
        raise InputError("This is the result of one fit, which has no parameters to find.", remedy, place=str(model))
    if out is not None:
        check_destination(out, model, data)
    with about(data), warnings.catch_warnings(record=True, action="always") as caught:
        points, values, notes = _measurements(document, data, table_options(settings))
        found = document.infer(points, values, noise=noise, **given_parameters(parameters))
    for warning in caught:
        say(f"Warning: {warning.message}")
    for name, value in found.parameters.items():
        say(f"{name} = {value:.6g} ± {found.standard_errors[name]:.2g}", err=False)
    count = np.isfinite(values).sum()
    say(f"The model differs from the {count:,} measurements by {found.relative_error:.2g} of their norm.", err=False)
    for note in [*notes, *found.notes]:
        say(f"Note: {note}")
    if out is not None:
        write_json(out, asdict(found))


def _measurements(model: Model, path: Path, options: TableOptions) -> tuple[Floats, np.ndarray, list[str]]:
    """The points, the values and the reader's notes. The values go by their field's name, as `lrx predict` has it."""
    metadata, fields = model.metadata or Metadata(), model._field_names or ["u_fit" if "u" in model.variables else "u"]
    if (fitted := fitted_source(model)) is not None:
        trained_on = {fields[0]: fitted.value, **fitted.variables, **(fitted.fields or {})}
        columns = {name: entry for name, entry in trained_on.items() if isinstance(entry, str)}
        metadata = metadata.model_copy(update={"sources": columns | metadata.sources})
    source = PointFile(path, [*model.variables, *fields], metadata, options)
    points, values = np.hsplit(np.vstack(list(source.chunks())), [len(model.variables)])
    notes = [note.replace("A coordinate", "A number") for note in source.notes]
    return points, model._shaped(values.T), notes
