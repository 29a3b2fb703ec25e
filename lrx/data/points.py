"""The points that `predict` accepts, as an array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.data.calendars import DAY, MICROSECONDS_IN, SECOND, origin_moment, recount, time_unit
from lrx.data.frames import Member, is_frame, is_labelled, members, on_axes, own_name
from lrx.data.metadata import DateAxis, Metadata
from lrx.data.names import ROW
from lrx.data.quantity import Quantity, to_quantity
from lrx.errors import InputError, Key, suggest


def as_points(points: Any, variables: Sequence[str], metadata: Metadata | None = None) -> Floats:
    """An array of shape (n, d), NaN where a coordinate is masked or missing.

    A DataFrame gives its columns by name, a DataArray the grid of its coordinates in C order.
    A variable that was fitted to dates takes dates, or the numbers that count them.
    """
    metadata = metadata or Metadata()
    columns = None
    if is_frame(points) or is_labelled(points):
        columns = _by_name(points, variables, metadata)
    if columns is None:
        array = _by_position(points, variables)
        if array.dtype.kind in "biuf":
            return np.ma.filled(array.astype(float, copy=False), np.nan)
        columns = list(array.T)
    numbers = [_coordinate(column, name, variables, metadata) for column, name in zip(columns, variables, strict=True)]
    return np.column_stack([column.ravel() for column in np.broadcast_arrays(*numbers)])


def on_fitted_axis(quantity: Quantity, name: str, axis: DateAxis | None, what: str) -> Floats:
    """The numbers of a coordinate, with dates counted as the variable `name` counted them in the fit."""
    key = ("variables", name)
    numbers = quantity.real(what, key)
    if axis is None and quantity.is_moments:
        raise InputError(f"{what} holds dates, but {name} was fitted to numbers.", "Give numbers.", key)
    if axis is None or quantity.dates is None:
        return numbers
    if quantity.is_time_of_day:
        numbers = _on_first_day(numbers, axis, what, key)
    try:
        return recount(numbers, quantity.dates, axis)
    except ValueError as error:
        remedy = f"Give dates in the fitted calendar, or {axis.unit} since {axis.origin}."
        raise InputError(f"{what} does not match the fit: {error}.", remedy, key) from None


def _on_first_day(times: Floats, axis: DateAxis, what: str, key: Key) -> Floats:
    """Times of day for a fit to times of day. Those long before its start lie past midnight."""
    start = origin_moment(axis)
    if not 0 <= start < DAY:
        raise InputError(f"{what} holds times of day, but the fit had dates.", "Give the day too.", key)
    return np.where(times < start - DAY / 2, times + DAY, times)


def _remedy(variables: Sequence[str]) -> str:
    return f"Give an array of shape (n, {len(variables)}), with the columns {', '.join(variables)}."


def _by_position(points: Any, variables: Sequence[str]) -> np.ndarray:
    try:
        array = points if np.ma.isMaskedArray(points) else np.asarray(points)
        if array.dtype.kind == "U" and not isinstance(points, np.ndarray):
            # Beside dates in text, NumPy would turn the numbers into text too.
            array = np.array(points, dtype=object)
    except (TypeError, ValueError):
        raise InputError("The points are not real numbers.", _remedy(variables)) from None
    if array.dtype.kind in "cSV" or (array.dtype == object and not array.ndim and len(variables) > 1):
        raise InputError("The points are not real numbers.", _remedy(variables))
    if array.ndim < 2 and (len(variables) == 1 or array.size == len(variables)):
        array = array.reshape(-1, len(variables))
    if array.ndim != 2 or array.shape[1] != len(variables):
        raise InputError(f"The points have shape {array.shape}.", _remedy(variables))
    return array


def _by_name(data: Any, variables: Sequence[str], metadata: Metadata) -> list[np.ndarray] | None:
    """An array for each variable; together they broadcast to the points. None if the order is to decide."""
    try:
        known = members(data)
    except ValueError as error:
        raise InputError(f"The points cannot be told apart: {error}.", "Give each column its own name.") from None
    dimensions: tuple[str, ...] = (ROW,)
    if is_labelled(data):
        dimensions = tuple(map(str, data.dims))
        for dimension, length in data.sizes.items():
            known.setdefault(str(dimension), Member(np.arange(length), (str(dimension),)))
    sources = {name: source for name, source in metadata.sources.items() if name not in known}
    labels = {name: sources.get(name, name) for name in variables}
    missing = [name for name, label in labels.items() if label not in known]
    if missing and _in_order(data, list(labels.values()), known):
        return None
    if missing:
        raise InputError(f"The points have no '{missing[0]}'.", suggest(missing[0], known, "They have"))
    chosen = [known[label] for label in labels.values()]
    columns = [on_axes(np.asarray(member.content), member.dimensions, dimensions) for member in chosen]
    if own_name(data):
        # A DataArray has a point for each of its values, also along an axis that is no variable.
        spare = [name for name in dimensions if all(name not in member.dimensions for member in chosen)]
        if spare:
            columns[0] = np.broadcast_to(columns[0], data.shape)
    return columns


def _in_order(data: Any, labels: list[str], known: dict[str, Member]) -> bool:
    """Whether the data can be read as a plain array, without going against any name that they have."""
    if not is_frame(data):
        is_table = np.ndim(data) == 2 and np.shape(data)[1] == len(labels)
        return (is_table or np.ndim(data) == 1) and not any(label in known for label in labels)
    columns = [str(column) for column in data.columns]
    if len(columns) != len(labels):
        return False
    return all(label == column or label not in known for label, column in zip(labels, columns, strict=True))


def _coordinate(column: np.ndarray, name: str, variables: Sequence[str], metadata: Metadata) -> Floats:
    if column.dtype.kind in "biuf":
        return np.ma.filled(column.astype(float), np.nan)
    axis, what = metadata.dates.get(name), f"The coordinate {name}"
    try:
        quantity = to_quantity(column, what, ("variables", name), calendar=(axis or DateAxis()).calendar)
    except InputError as error:
        if axis is None:
            raise InputError("The points are not real numbers.", _remedy(variables)) from None
        error.remedy = "Give dates as datetime64, as datetime, or as text such as 2024-01-31T12:00."
        raise
    if not quantity.unit:
        return on_fitted_axis(quantity, name, axis, what)
    unit = time_unit(metadata.units.get(name, ""))
    if unit is None:
        raise InputError(f"{what} holds durations, but the fit knows no unit of time for it.", "Give numbers.")
    return quantity.numbers * SECOND / MICROSECONDS_IN[unit]
