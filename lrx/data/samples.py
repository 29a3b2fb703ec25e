"""The samples that a data target describes."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.files import guarded, open_data
from lrx.data.grid import spread
from lrx.data.limits import check_samples
from lrx.data.metadata import Metadata
from lrx.data.names import check_distinct
from lrx.data.source import DataSource, OtherFile, Spacing, TableOptions, locate
from lrx.data.store import Array, Store
from lrx.data.table import Table
from lrx.errors import InputError, Key, suggest

_VALUE: Key = ("value",)
_WEIGHTS: Key = ("weights",)
# None stands for all the numbers of a file.
Labels = Mapping[Key, str | int | None]


@dataclass(frozen=True)
class Samples:
    """Finite float64 arrays of shapes (n, d), (n,) or (n, F) for F fields, and (n,); and sentences for the user."""

    points: Floats
    values: Floats
    weights: Floats | None
    notes: tuple[str, ...]
    metadata: Metadata = field(default_factory=Metadata)


def read_samples(source: DataSource, base: Path) -> Samples:
    """Read the samples in the file's order, leaving out those with a missing number."""
    origin = Path(source.file).name if source.file else "the data"
    notes: list[str] = []
    with guarded(origin):
        arrays = _gather(source, base, notes)
        values = np.atleast_1d(arrays[_VALUE])
        if not values.size:
            raise InputError(f"The array of values in {origin} is empty.", "Check `value`.", _VALUE)
        check_samples(values.size, len(source.names), origin, _VALUE)
        coordinates = {
            name: entry if isinstance(entry, Spacing) else arrays["variables", name]
            for name, entry in source.variables.items()
        }
        what = f"'{source.value}' in {origin}" if isinstance(source.value, str) else f"`value` in {origin}"
        points = np.empty((*values.shape, len(coordinates)))
        for column, array in enumerate(spread(values.shape, coordinates, source.axes, what)):
            points[..., column] = array
        weights = _weights(arrays[_WEIGHTS], values, what) if _WEIGHTS in arrays else None
        return _complete(points.reshape(values.size, -1), values.flatten(), weights, notes, origin)


def _gather(source: DataSource, base: Path, notes: list[str]) -> dict[Key, Floats]:
    entries: dict[Key, object] = {_VALUE: source.value}
    entries.update({("variables", name): entry for name, entry in source.variables.items()})
    if source.weights is not None:
        entries[_WEIGHTS] = source.weights
    labels = {key: entry for key, entry in entries.items() if entry is None or isinstance(entry, str | int)}
    arrays = _read(locate(source.file, base), source, labels, notes) if source.file and labels else {}
    for key, entry in entries.items():
        if isinstance(entry, np.ndarray):
            arrays[key] = Array.of(entry).read(f"The array for {key[-1]}", key)
        elif isinstance(entry, OtherFile):
            path = locate(entry.file, base)
            options = TableOptions(decimal=source.decimal, encoding=source.encoding)
            try:
                arrays |= _read(path, options, {key: entry.name}, notes)
            except InputError as error:
                error.key = key
                raise
    return arrays


def _read(path: Path, options: TableOptions, labels: Labels, notes: list[str]) -> dict[Key, Floats]:
    with guarded(path.name), ExitStack() as stack:
        data = open_data(path, options, stack)
        if isinstance(data, Store):
            selected = {key: data.select(label, key) for key, label in labels.items()}
            check_distinct({key: what for key, (_, what) in selected.items()})
            for key, (array, what) in selected.items():
                check_samples(array.size, len(labels), what, key)
            return {key: array.read(what, key) for key, (array, what) in selected.items()}
        arrays = _read_table(data, labels)
        notes.extend(data.notes)
        return arrays


def _read_table(table: Table, labels: Labels) -> dict[Key, Floats]:
    named = {key: label for key, label in labels.items() if label is not None}
    if len(named) < len(labels):
        key = next(iter(labels))
        if named or (table.names and table.layout.width > 1):
            raise InputError(
                f"{table.file} has several columns; say which one to read.",
                suggest("", filter(None, table.names), "Its columns") if table.names else "Give its number.",
                key,
            )
        numbers = {(*key, number): number for number in range(1, table.layout.width + 1)}
        return {key: table.read([(column, key) for column, _ in table.columns(numbers)])}
    columns = table.columns(named)
    return dict(zip(named, table.read(columns).T, strict=True))


def _weights(weights: Floats, values: Floats, what: str) -> Floats:
    if weights.squeeze().shape != values.squeeze().shape:
        raise InputError(
            f"The weights have shape {weights.shape}, but {what} has shape {values.shape}.",
            "Give one weight for each value.",
            _WEIGHTS,
        )
    weights = weights.flatten()
    negative = np.flatnonzero(weights < 0)
    if negative.size:
        raise InputError(
            f"The weight of sample {negative[0] + 1} of {what} is negative: {weights[negative[0]]:g}.",
            "Weights multiply the squared residuals; for standard deviations σ they are 1/σ².",
            _WEIGHTS,
        )
    return weights


def _complete(points: Floats, values: Floats, weights: Floats | None, notes: list[str], origin: str) -> Samples:
    missing = np.isnan(values) | np.isnan(points).any(axis=1)
    if weights is not None:
        missing |= np.isnan(weights)
    if missing.all():
        raise InputError(
            f"Every one of the {len(values):,} samples in {origin} has a missing value.",
            "Check that no column in use is empty. A spreadsheet must be saved with its formulas computed.",
            _VALUE if np.isnan(values).all() else ("variables",) if np.isnan(points).any() else _WEIGHTS,
        )
    if missing.any():
        notes.append(f"Dropped {missing.sum():,} of {len(values):,} samples in {origin} for a missing value.")
        points, values = points[~missing], values[~missing]
        weights = None if weights is None else weights[~missing]
    if weights is not None and not weights.any():
        raise InputError(f"All weights in {origin} are zero.", "Give some samples a positive weight.", _WEIGHTS)
    return Samples(points, values, weights, tuple(notes))
