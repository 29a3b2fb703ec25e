"""A first guess at the target for a data file."""

import textwrap
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.data.cells import is_number, is_text
from lrx.data.files import guarded, open_data
from lrx.data.grid import varies_along
from lrx.data.roles import Column, assign_roles, identifier, is_coordinate, is_monotonic, is_time, is_value
from lrx.data.samples import read_samples
from lrx.data.source import DataSource, TableOptions
from lrx.data.store import Store
from lrx.data.table import Table
from lrx.errors import InputError, shorten

Target = dict[str, Any]
# A matrix without names that is wider than this is taken for a field on a grid.
_WIDEST_TABLE = 24


def propose_target(path: Path, options: TableOptions | None = None) -> tuple[Target, list[str]]:
    """A `target` that reads the file, and lines that say what the file holds and what was guessed."""
    comments: list[str] = []
    options = options or TableOptions()
    with guarded(path.name), ExitStack() as stack:
        data = open_data(path, options, stack)
        guess = _for_table(data, comments) if isinstance(data, Table) else _for_store(data, comments)
    target = {"file": str(path), **options.model_dump(exclude_defaults=True), **guess}
    comments += read_samples(DataSource(**target), Path()).notes
    return target, [shorten(line, 1000) for line in comments]


def _listing(entries: Iterable[object]) -> str:
    return textwrap.shorten(", ".join(shorten(entry, 40) for entry in entries), 160, placeholder=" …")


def _for_table(table: Table, comments: list[str]) -> Target:
    width, names = table.layout.width, table.names
    indices, numbers = _numeric_columns(table, comments)
    heading = f": {_listing(filter(None, names))}" if names else ", with no header"
    comments.insert(0, f"{table.file} holds {len(numbers):,} rows of {width} columns{heading}.")
    if not names and len(indices) == width > _WIDEST_TABLE:
        return _for_grid("", numbers, {}, comments)
    columns = []
    for index, column in zip(indices, numbers.T, strict=True):
        name = names[index] if names else ""
        usable = name and name.isprintable() and len(name) <= 24 and names.count(name) == 1
        columns.append(Column(name if usable else index + 1, name, column))
    return _for_columns(columns, comments)


def _numeric_columns(table: Table, comments: list[str]) -> tuple[list[int], Floats]:
    """The columns that mostly hold numbers, and their numbers. A bad cell in one of them is an error."""
    indices, texts = [], []
    for index in range(table.layout.width):
        cells = [row.cells[index] for row in table.head if index < len(row.cells)]
        if sum(map(is_number, cells)) > sum(map(is_text, cells)):
            indices.append(index)
        elif any(map(is_text, cells)):
            texts.append(index + 1)
    if not indices:
        raise InputError(f"{table.file} has no column of numbers.", "Check that it is the right file.", ("file",))
    if texts:
        comments.append(f"Columns of text, by number: {_listing(texts)}.")
    return indices, table.read([(index, ("file",)) for index in indices])


def _for_columns(columns: Sequence[Column], comments: list[str]) -> Target:
    filled = [column for column in columns if not np.isnan(column.numbers).all()]
    value, inputs, idle = assign_roles(filled or columns)
    variables: dict[str, Any] = {}
    for column in sorted(inputs, key=lambda column: not is_time(column.name)):
        name = column.name or ("x" if len(inputs) == 1 else "")
        variables[identifier(name.rpartition(".")[2] if name == column.label else name, variables)] = column.label
    comments.append(f"Guessed: the value is {value}" + (f", a function of {_listing(inputs)}." if inputs else "."))
    if idle:
        comments.append(f"Left out as constant, repeated or a row counter: {_listing(idle)}.")
    if not inputs:
        variables["x"] = _invented("x", comments)
    return {"value": value.label, "variables": _compact(variables)}


def _for_store(store: Store, comments: list[str]) -> Target:
    shapes = _listing(f"{name or 'an array of shape'} {array.shape}" for name, array in store.arrays.items())
    comments.append(f"{store.file} holds {shapes}.")
    largest = max(store.arrays, key=lambda name: (store.arrays[name].size, is_value(name)))
    extent = store.arrays[largest].extent
    arrays = {
        name: array.read(store.describe(name), ("file",)).squeeze()
        for name, array in store.arrays.items()
        if name == largest or array.extent == extent or (len(array.extent) == 1 and array.size in extent)
    }
    if not arrays[largest].size:
        raise InputError(f"The arrays in {store.file} are empty.", "Check that it is the right file.", ("file",))
    if len(extent) <= 1 and len(arrays) > 1:
        return _for_columns([Column(name, name, array.ravel()) for name, array in arrays.items()], comments)
    narrow = len(extent) == 2 and extent[1] <= min(_WIDEST_TABLE, max(3, extent[0] // 4))
    if narrow and store.matrices() == [largest]:
        columns = [Column(number, "", column) for number, column in enumerate(arrays[largest].T, 1)]
        vectors = [name for name, array in arrays.items() if array.ndim == 1]
        if not vectors:
            return _for_columns(columns, comments)
        if not any(is_monotonic(arrays[name]) for name in vectors) and arrays[vectors[0]].size == extent[0]:
            comments.append(f"Guessed: the value is {vectors[0]}, a function of the columns of {largest}.")
            return {"value": vectors[0], "variables": {f"x{c.label}": c.label for c in columns}}
    fields = [name for name, array in arrays.items() if array.shape == extent]
    name = max(fields, key=lambda name: (is_value(name), not is_coordinate(name), len(_varying(arrays[name]))))
    return _for_grid(name, arrays.pop(name), arrays, comments)


def _varying(array: Floats) -> list[int]:
    return [axis for axis in range(array.ndim) if varies_along(array, axis)]


def _for_grid(value: str, field: Floats, others: dict[str, Floats], comments: list[str]) -> Target:
    shape = field.shape or (1,)
    found: list[str | None] = []
    for axis, length in enumerate(shape):
        fitting = [
            name
            for name, array in others.items()
            if name not in found and (array.size == length if array.ndim == 1 else _varying(array) == [axis])
        ]
        found.append(max(fitting, key=lambda n: (is_coordinate(n), is_monotonic(others[n])), default=None))
    names: dict[str | None, str] = {}
    for label in filter(None, found):
        names[label] = identifier(label.rpartition(".")[2], names.values())
    defaults = ["x"] if len(shape) == 1 else ["t", "x", "y", "z"]
    spare = (n for n in (*defaults, *(f"x{i}" for i in range(1, 130))) if n not in names.values())
    axes = [names[label] if label else next(spare) for label in found]
    comments.append(f"Guessed: the value is {value or 'the whole array'}, with the axes {', '.join(axes)}.")
    variables = {name: label or _invented(name, comments) for name, label in zip(axes, found, strict=True)}
    target: Target = {"value": value} if value else {}
    target["variables"] = _compact(dict(sorted(variables.items(), key=lambda item: item[0] != "t")))
    if len(set(shape)) < len(shape) or (None in found and len(shape) > 1):
        target["axes"] = axes
        comments.append(f"Check `axes`: it names the axes of the shape {shape} in order.")
    return target


def _invented(name: str, comments: list[str]) -> dict[str, int]:
    comments.append(f"The file has no coordinates for {name}: its start and step are made up; set them.")
    return {"start": 0, "step": 1}


def _compact(variables: dict[str, Any]) -> dict[str, Any] | list[str]:
    return list(variables) if all(name == label for name, label in variables.items()) else variables
