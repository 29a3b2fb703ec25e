"""The columns of a pandas DataFrame and the arrays of xarray, found by their attributes and with no import."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lrx.data.names import ROW
from lrx.data.units import unit_in_name


class Member(NamedTuple):
    """A column or array. `content` is whatever NumPy can turn into an array."""

    content: Any
    dimensions: tuple[str, ...]
    unit: str = ""
    is_index: bool = False


def is_frame(data: object) -> bool:
    return hasattr(data, "columns") and hasattr(data, "index")


def is_labelled(data: object) -> bool:
    """Whether it is a DataArray or a Dataset."""
    return hasattr(data, "dims") and hasattr(data, "coords")


def own_name(data: Any) -> str | None:
    """The name under which `members` holds the values of a DataArray. None for anything else."""
    if not is_labelled(data) or hasattr(data, "data_vars"):
        return None
    if data.name is None or data.name in data.coords:
        return "values"
    return str(data.name)


def members(data: Any) -> dict[str, Member]:
    """The columns and index levels of a DataFrame, or the arrays and coordinates of xarray, by name."""
    if is_frame(data):
        return _columns(data)
    arrays: Mapping[Any, Any]
    if name := own_name(data):
        arrays = {name: data, **data.coords}
    else:
        arrays = {**data.data_vars, **data.coords}
    found = {}
    for name, array in arrays.items():
        dimensions = tuple(map(str, array.dims))
        found[str(name)] = Member(array, dimensions, str(array.attrs.get("units", "")), is_index=name in data.coords)
    return found


def _columns(frame: Any) -> dict[str, Member]:
    found = {str(name): Member(column, (ROW,), unit_in_name(str(name))) for name, column in frame.items()}
    if len(found) < len(frame.columns):
        raise ValueError("several columns of the DataFrame have one name")
    for level, name in enumerate(frame.index.names):
        label = "index" if name is None else str(name)
        index = Member(frame.index.get_level_values(level), (ROW,), unit_in_name(label), is_index=True)
        found.setdefault(label, index)
    return found


def on_axes(array: np.ndarray, dimensions: tuple[str, ...], full: tuple[str, ...]) -> np.ndarray:
    """An array with some of the dimensions `full`, arranged to broadcast against one that has them all."""
    ordered = array.transpose([dimensions.index(name) for name in full if name in dimensions])
    return np.expand_dims(ordered, tuple(axis for axis, name in enumerate(full) if name not in dimensions))
