"""`select`: the nearest slice of a gridded array. Only that slice is loaded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.data.calendars import recount, spell_dates
from lrx.data.limits import check_samples
from lrx.data.names import FULL_CIRCLE, is_longitude
from lrx.data.options import Position
from lrx.data.quantity import Quantity, to_quantity
from lrx.data.stores.store import Array, Store
from lrx.errors import InputError, Key, shorten


@dataclass(frozen=True, eq=False)
class _Cut:
    """The indices to keep along one axis of the values."""

    coordinate: Array
    axis: int
    indices: Ints


def select_slices(store: Store, values: Array, positions: Mapping[str, Position]) -> None:
    """Make the store give only those parts of its arrays that lie at `positions` of `values`."""
    cuts: dict[int, _Cut] = {}
    for name, position in positions.items():
        key = ("select", name)
        coordinate, what = store.select(name, key)
        axis = _axis(coordinate, values, what, key)
        quantity = coordinate.read(what, key, store.date_order)
        numbers = quantity.real(what, key).ravel()
        nearest = _nearest(
            numbers, _number(position, quantity, store, key), is_longitude(name, quantity.unit), quantity, what, key
        )
        indices = np.flatnonzero(numbers == nearest)
        if axis in cuts:
            indices = np.intersect1d(indices, cuts[axis].indices)
        if not indices.size:
            raise InputError(f"Nothing in {store.file} lies at all these positions.", "Select fewer.", key)
        cuts[axis] = _Cut(coordinate, axis, indices)
        counted = ", counted from 0" if coordinate.is_count else ""
        store.note(f"Of {store.file}, the slice at {shorten(name)} = {_spell(nearest, quantity)}{counted} was read.")
    store.cut = partial(_cut, list(cuts.values()), values)


def _axis(coordinate: Array, values: Array, what: str, key: Key) -> int:
    if coordinate.dimensions and values.dimensions:
        axes = [axis for axis, name in enumerate(values.dimensions) if (name,) == coordinate.dimensions]
    else:
        is_vector = len(coordinate.extent) <= 1
        axes = [axis for axis, length in enumerate(values.shape) if is_vector and length == coordinate.size]
    if len(axes) != 1:
        dimensions = ", ".join(map(shorten, values.dimensions)) or f"of the lengths {values.shape}"
        raise InputError(
            f"{what} is not the coordinate of exactly one axis of the values, whose axes are {dimensions}.",
            "`select` takes a vector that runs along one axis.",
            key,
        )
    return axes[0]


def _number(position: Position, coordinate: Quantity, store: Store, key: Key) -> float:
    """The position in the coordinate's own numbers."""
    if isinstance(position, list):
        raise InputError(f"`select` takes one position along {key[-1]}.", "`domain` cuts out a range.", key)
    if isinstance(position, float):
        if coordinate.is_moments:
            raise InputError(f"{key[-1]} holds dates in {store.file}.", "Give a date such as 2024-01-31T12:00.", key)
        return position
    if coordinate.dates is None:
        raise InputError(f"{key[-1]} holds numbers in {store.file}, and no dates.", "Give a number.", key)
    date = to_quantity(np.array([position]), "`select`", key, store.date_order, coordinate.dates.calendar)
    return float(recount(date.numbers, date.dates or coordinate.dates, coordinate.dates)[0])


def _nearest(numbers: Floats, wanted: float, is_angle: bool, coordinate: Quantity, what: str, key: Key) -> float:
    """A position more than one step beyond the ends is a mistake, most likely in its unit."""
    known = np.unique(numbers[~np.isnan(numbers)])
    if not known.size:
        raise InputError(f"{what} holds no numbers.", "Select by another coordinate.", key)
    distances = np.abs(known - wanted)
    if is_angle:
        distances = np.minimum(distances % FULL_CIRCLE, -distances % FULL_CIRCLE)
    if known.size > 1 and not distances.min() <= np.diff(known).max():
        raise InputError(
            f"{what} runs from {_spell(known[0], coordinate)} to {_spell(known[-1], coordinate)}, "
            f"far from {_spell(wanted, coordinate)}.",
            "Give a position in that range.",
            key,
        )
    return float(known[distances.argmin()])


def _spell(number: float, coordinate: Quantity) -> str:
    if coordinate.dates and coordinate.is_moments:
        return spell_dates(np.array([number]), coordinate.dates)[0]
    text = f"{number:.7g} {coordinate.unit}".strip()
    if coordinate.dates:
        text += f" ({spell_dates(np.array([number]), coordinate.dates)[0]})"
    return text


def _cut(cuts: Sequence[_Cut], values: Array, array: Array) -> Array:
    kept = {axis: cut.indices for cut in cuts if (axis := _axis_in(array, cut, values)) is not None}
    if not kept:
        return array
    box, lengths = [slice(0, length) for length in array.shape], list(array.shape)
    for axis, indices in kept.items():
        box[axis], lengths[axis] = slice(indices[0], indices[-1] + 1), len(indices)
    shape = tuple(lengths)

    def load() -> np.ndarray:
        check_samples(int(np.prod([piece.stop - piece.start for piece in box])), 1, "The selected part")
        part = array.load(tuple(box))
        for axis, indices in kept.items():
            part = part.take(indices - indices[0], axis)
        return part

    return replace(array, shape=shape, load=Array.lazy(shape, load).load)


def _axis_in(array: Array, cut: _Cut, values: Array) -> int | None:
    """The axis of another array that runs along a cut axis of the values."""
    if array.dimensions and values.dimensions:
        dimension = values.dimensions[cut.axis]
        if dimension not in array.dimensions:
            return None
        return array.dimensions.index(dimension)
    if array.shape == values.shape:
        return cut.axis
    if array is cut.coordinate and array.shape:
        return int(np.argmax(array.shape))
    return None
