"""netCDF 3 and 4. The netCDF4 library applies the conventions: fill values, valid ranges, signs and packing."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrx.data.dates import is_date
from lrx.data.limits import check_bytes
from lrx.data.stores.store import NO_NUMBERS, Array, Index, Store, attribute_text, piece_size

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

# The C library serves one thread at a time.
_LIBRARY = threading.RLock()
# These attributes name other variables, which are then no data of their own.
_REFERENCES = ("coordinates", "bounds", "climatology", "grid_mapping", "ancillary_variables")
# The bytes that the classic format spends on each entry of its header, beside names and values in whole words.
_FILE_HEADER, _DIMENSION_HEADER, _VARIABLE_HEADER, _ATTRIBUTE_HEADER = 32, 8, 28, 12
_WORD = 4
# No date in text is longer.
_LONGEST_TEXT = 64


def open_netcdf(path: Path, stack: ExitStack) -> Store:
    from netCDF4 import Dataset

    store = Store(path.name)
    with _LIBRARY:
        # The library would take a relative path such as `http://…` for an address.
        root = Dataset(path.resolve(), auto_complex=True)
        stack.callback(_close, root)
        if root.data_model.startswith("NETCDF3") and path.stat().st_size < _least_size(root):
            raise ValueError("it is shorter than its variables")
        variables = dict(_variables(root))
        helpers = {name for variable in variables.values() for name in _references(variable)}
        for name, variable in variables.items():
            _add(store, name, variable, is_helper=variable.name in helpers)
    store.count_bare_dimensions()
    return store


def _close(root: Dataset) -> None:
    with _LIBRARY:
        root.close()


def _least_size(root: Dataset) -> int:
    """Of a whole netCDF 3 file, in bytes. The library reads what is cut off as zeros."""
    size = _FILE_HEADER + _attributes_size(root)
    size += sum(_DIMENSION_HEADER + _padded(len(name)) for name in root.dimensions)
    for name, variable in root.variables.items():
        size += _VARIABLE_HEADER + _padded(len(name)) + _WORD * variable.ndim + _attributes_size(variable)
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size


def _attributes_size(owner: Dataset | Variable) -> int:
    size = 0
    for name in owner.ncattrs():
        attribute = owner.getncattr(name)
        if isinstance(attribute, str):
            content = len(attribute)
        else:
            content = np.asarray(attribute).nbytes
        size += _ATTRIBUTE_HEADER + _padded(len(name)) + _padded(content)
    return size


def _padded(size: int) -> int:
    return _WORD * math.ceil(size / _WORD)


def _path(group: Dataset, name: str) -> str:
    return f"{group.path}/{name}".strip("/").replace("/", ".")


def _variables(group: Dataset) -> Iterator[tuple[str, Variable]]:
    for name, variable in group.variables.items():
        yield _path(group, name), variable
    for inner in group.groups.values():
        yield from _variables(inner)


def _references(variable: Variable) -> list[str]:
    present = [name for name in _REFERENCES if name in variable.ncattrs()]
    return [word for name in present for word in attribute_text(variable.getncattr(name)).split()]


def _add(store: Store, name: str, variable: Variable, is_helper: bool) -> None:
    dimensions = [_path(dimension.group(), dimension.name) for dimension in variable.get_dims()]
    attributes = {key: variable.getncattr(key) for key in variable.ncattrs() if key in ("units", "calendar")}
    array = Array(variable.shape, partial(_load, variable, store.describe(name)))
    array = replace(array.with_attributes(attributes), is_coordinate=is_helper or dimensions == [name])
    if variable.dtype is str or variable.dtype == "S1":
        _add_text(store, name, variable, dimensions)
    elif type(variable.datatype).__name__ == "VLType":
        store.refused[name] = NO_NUMBERS
    else:
        store.add(name, array.along(*dimensions), variable.dtype)


def _add_text(store: Store, name: str, variable: Variable, dimensions: list[str]) -> None:
    """A list of dates or names, as strings or as rows of characters."""
    if variable.dtype is str:
        is_list = variable.ndim == 1
    else:
        is_list = variable.ndim == 2
    if is_list and variable.size and max(variable.shape[1:], default=0) <= _LONGEST_TEXT:
        array = Array(variable.shape[:1], partial(_load_text, variable))
        if is_date(array.load((slice(1),))[0]):
            store.arrays[name] = replace(array.along(dimensions[0]), is_coordinate=True, holds_dates=True)
            return
        store.texts[name] = array.along(dimensions[0])
    store.refused[name] = NO_NUMBERS


def _load(variable: Variable, what: str, index: Index) -> np.ndarray:
    with _LIBRARY:
        chunks = variable.chunking()
        chunk = math.prod(chunks) if isinstance(chunks, list) else 0
        check_bytes(max(piece_size(variable.shape, index), chunk) * variable.dtype.itemsize, what)
        return np.ma.asarray(variable[index or ...])


def _load_text(variable: Variable, index: Index) -> np.ndarray:
    with _LIBRARY:
        variable.set_auto_chartostring(False)
        entries = variable[index[0]]
    if variable.dtype is str:
        return np.asarray(entries, dtype=object)
    rows = np.ma.filled(entries, b"")
    return np.array([b"".join(row).decode("ascii", "replace") for row in rows], dtype=object)
