"""`lrx predict`: points in, a CSV table out, a chunk at a time."""

import itertools
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from lrx.arrays import Floats
from lrx.cli.reading import about, assignments, table_options
from lrx.cli.terminal import say
from lrx.data import DataSource, PointFile
from lrx.data.calendars import spell_dates
from lrx.data.metadata import Metadata
from lrx.data.names import identifier
from lrx.data.options import TableOptions
from lrx.errors import InputError, shorten
from lrx.expansion.stored import StoredSpline
from lrx.formula import number, tabulate
from lrx.quiet import ignoring_warnings
from lrx.reduction.model import Model
from lrx.report.loading import load
from lrx.result import Result
from lrx.runs.files import atomic

# A model that is this far off at unseen values gets a warning with each use.
_POOR_MODEL = 0.1
# Points this share of its range beyond the end of a spline still count as reached by the data.
_MARGIN = 0.01


@dataclass(frozen=True)
class _Prediction:
    """`fixed` are the parameters that options give; `varying` are the ranges of those that the file gives."""

    document: Result | Model
    fixed: dict[str, float]
    varying: dict[str, tuple[float, float]]

    @property
    def inputs(self) -> list[str]:
        return [*self.document.variables, *self.varying]

    @property
    def metadata(self) -> Metadata:
        return getattr(self.document, "metadata", None) or Metadata()

    @property
    def outputs(self) -> list[str]:
        fields = self.metadata.fields
        if not fields:
            return ["u_fit" if "u" in self.inputs else "u"]
        names: list[str] = []
        for field in fields:
            name = field if field.isidentifier() else identifier(field, ())
            while name in (*self.inputs, *names):
                name += "_fit"
            names.append(name)
        return names

    def values(self, chunk: Floats) -> Floats:
        """Shape (points, outputs), for a chunk with a column for each input."""
        points, parameters = np.hsplit(chunk, [len(self.document.variables)])
        values = self.document.predict(points, **self.fixed, **dict(zip(self.varying, parameters.T, strict=True)))
        return np.ascontiguousarray(values).view(np.float64).reshape(len(chunk), -1)

    def doubts(self, chunk: Floats, values: Floats) -> Iterator[tuple[str, np.ndarray]]:
        """Sentences with a gap for a count, each with the points to which it applies."""
        is_complete = np.asarray(np.isfinite(chunk).all(axis=1))
        yield "The expansion is not finite at {} of the points.", is_complete & ~np.isfinite(values).all(axis=1)
        for name, (low, high) in self.varying.items():
            column = chunk[:, self.inputs.index(name)]
            yield f"{name} is outside the trained range at {{}} of the points.", (column < low) | (column > high)
        if isinstance(self.document, Result):
            yield from _beyond_the_data(self.document, chunk)
            return
        for name, column, (low, high) in zip(self.inputs, chunk.T, self.document._domain.limits, strict=False):
            text = f"At {{}} of the points, {name} lies beyond the range on which the model was trained."
            yield text, (column < low) | (column > high)


def _beyond_the_data(result: Result, points: Floats) -> Iterator[tuple[str, np.ndarray]]:
    beyond_curves = {name: np.zeros(len(points), dtype=bool) for name in result.variables}
    for j, ridge in enumerate(result.ridges, 1):
        if ridge.spline and ridge.wave is None:
            argument = tabulate(result._argument(ridge), tuple(result.variables), points)
            text = f"Learned profile {j} is continued by its end value at {{}} of the points, which no data reach."
            yield text, _is_beyond(ridge.spline, argument)
        for curve in (ridge.path, ridge.width, ridge.amplitude):
            if isinstance(curve, StoredSpline) and ridge.along:
                beyond_curves[ridge.along] |= _is_beyond(curve, points[:, result.variables.index(ridge.along)])
    for name, beyond in beyond_curves.items():
        yield f"At {{}} of the points, {name} lies beyond the data from which the waves were learned.", beyond


def _is_beyond(spline: StoredSpline, argument: Floats) -> np.ndarray:
    margin = _MARGIN * (spline.high - spline.low)
    return ((argument < spline.low - margin) | (argument > spline.high + margin)) & (not spline.periodic)


def predict_file(
    result: Path, points: Path, parameters: Sequence[str], out: Path | None, settings: Sequence[str]
) -> None:
    prediction = _prepare(result, parameters)
    if out is not None:
        check_destination(out, result, points)
    count = 0
    doubts = Counter[str]()
    with about(points), ignoring_warnings():
        source, chunks = _open_points(prediction, points, table_options(settings))
        destination = nullcontext(sys.stdout) if out is None else atomic(out)
        with destination as file:
            file.write(",".join([*prediction.inputs, *prediction.outputs]) + "\n")
            for chunk in chunks:
                values = prediction.values(chunk)
                file.write(_rows(source, chunk, values))
                count += len(chunk)
                doubts.update({text: int(applies.sum()) for text, applies in prediction.doubts(chunk, values)})
    for note in [*source.notes, *(text.format(f"{times:,}") for text, times in doubts.items() if times)]:
        say(f"Note: {note}")
    if out is not None:
        may_be_stdout = out.is_char_device() or out.is_fifo() or out.is_symlink()
        say(f"Wrote {count:,} points to {out}", err=may_be_stdout)


def given_parameters(parameters: Sequence[str]) -> dict[str, float]:
    """The values that the `--param` options give."""
    fixed = {}
    for name, text in assignments("--param", parameters).items():
        with about(Path(f"--param {shorten(name)}={shorten(text)}")):
            fixed[name] = number(text)
    return fixed


def _prepare(result: Path, parameters: Sequence[str]) -> _Prediction:
    """Load the result, and try it at one point, so that a wrong parameter is refused before anything is written."""
    document = load(result)
    fixed = given_parameters(parameters)
    ranges = document.ranges if isinstance(document, Model) else {}
    varying = {name: ends for name, ends in ranges.items() if name not in fixed}
    lowest = {name: low for name, (low, _) in varying.items()}
    with about(result), warnings.catch_warnings(record=True, action="always") as caught:
        document.predict(np.full((1, len(document.variables)), np.nan), **fixed, **lowest)
    for warning in caught:
        say(f"Warning: {warning.message}")
    if ranges and (document.relative_error or 0) > _POOR_MODEL:
        say(f"Warning: this model's relative {document._measure} at unseen values is {document.relative_error:.2g}.")
    return _Prediction(document, fixed, varying)


def check_destination(out: Path, *inputs: Path) -> None:
    if out.is_dir():
        raise InputError("This is a folder.", "Give --out the name of a file.", place=str(out))
    if out.is_file() and any(path.exists() and os.path.samefile(out, path) for path in inputs):
        raise InputError("This would overwrite an input.", "Give --out another name.", place=str(out))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder cannot be made: {error.strerror}.", "Choose another.", place=str(out)) from None


def _open_points(prediction: _Prediction, path: Path, options: TableOptions) -> tuple[PointFile, Iterator[Floats]]:
    """The first chunk is read at once. A file that names no points may be laid out like the one that was fitted."""
    fitted = fitted_source(prediction.document)
    metadata = prediction.metadata
    if fitted is not None:
        columns = {name: entry for name, entry in fitted.variables.items() if isinstance(entry, str)}
        metadata = metadata.model_copy(update={"sources": columns | metadata.sources})
        options = options.model_copy(update={"date_order": options.date_order or fitted.date_order})
    source = PointFile(path, prediction.inputs, metadata, options, by_name=bool(prediction.varying))
    try:
        return source, _started(source.chunks())
    except InputError as error:
        if prediction.varying:
            error.remedy += f" Or give {' '.join(f'--param {name}=VALUE' for name in prediction.varying)}."
        elif fitted is not None:
            with suppress(InputError):
                return source, _started(source.chunks_like(fitted))
        raise


def _started(chunks: Iterator[Floats]) -> Iterator[Floats]:
    return itertools.chain([next(chunks)], chunks)


def fitted_source(document: Result | Model) -> DataSource | None:
    """None unless the target was a file."""
    target = document.config.get("target")
    if isinstance(target, dict) and "file" in target:
        with suppress(ValidationError):
            return DataSource.model_validate(target)
    return None


def _rows(source: PointFile, chunk: Floats, values: Floats) -> str:
    """CSV lines. What the file gave as dates is written as dates."""
    columns = []
    for name, column in zip(source.variables, chunk.T, strict=True):
        if name in source.dated:
            columns.append(spell_dates(column, source.metadata.dates[name]))
        else:
            columns.append(list(map(repr, column.tolist())))
    columns += [list(map(repr, column.tolist())) for column in values.T]
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"
