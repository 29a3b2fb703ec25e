"""The target for arrays whose axes have no names, and so are told by their lengths."""

from collections.abc import Mapping

import numpy as np

from lrx.data.grid import varies_along
from lrx.data.names import is_latitude, is_longitude, is_time, listing
from lrx.data.proposal.columns import propose_columns
from lrx.data.proposal.draft import TIME, Entry, Proposal, variable_name
from lrx.data.proposal.roles import Candidate, is_coordinate, is_monotonic, is_value, runs_east, runs_north
from lrx.data.proposal.sensors import WIDEST_TABLE
from lrx.data.quantity import Quantity
from lrx.data.stores.store import Store

# A matrix is a table of samples if it has this many rows for each column, or at most so many columns.
_ROWS_PER_COLUMN = 4
_ALWAYS_NARROW = 3
# Degrees of longitude. Over a quarter of the globe no plane comes near the truth, and degrees stay degrees.
WIDEST_PLANE = 90


def propose_arrays(store: Store, largest: str, proposal: Proposal) -> None:
    extent = store.arrays[largest].extent
    quantities = {
        name: array.read(store.describe(name), ("file",))
        for name, array in store.arrays.items()
        if array.extent == extent or (len(array.extent) == 1 and array.size in extent)
        if not array.is_count
    }
    arrays = {name: quantity.numbers.squeeze() for name, quantity in quantities.items()}
    if len(extent) <= 1 and len(arrays) > 1:
        marked = {name for name in arrays if store.arrays[name].is_coordinate}
        propose_columns([Candidate(name, name, quantities[name], name in marked) for name in arrays], proposal)
        return
    if _propose_scattered(store, largest, quantities, proposal):
        return
    if _is_narrow(extent) and store.matrices() == [largest]:
        columns = [Candidate(number, "", Quantity(column)) for number, column in enumerate(arrays[largest].T, 1)]
        vectors = [name for name, array in arrays.items() if array.ndim == 1]
        if not vectors:
            propose_columns(columns, proposal)
            return
        if not any(is_monotonic(arrays[name]) for name in vectors) and arrays[vectors[0]].size == extent[0]:
            proposal.comments.append(f"Guessed: the value is {vectors[0]}, a function of the columns of {largest}.")
            proposal.target["value"] = vectors[0]
            proposal.set_variables({f"x{column.label}": column.label for column in columns})
            return
    fields = [name for name, array in arrays.items() if array.shape == extent]
    value = max(fields, key=lambda name: (is_value(name), not is_coordinate(name), len(_varying(arrays[name]))))
    others = {name: quantity for name, quantity in quantities.items() if name != value}
    _propose_grid(value, extent or (1,), others, proposal)
    if further := [name for name in fields if name != value and len(_varying(arrays[name])) == len(extent) > 1]:
        mention_fields(value, further, proposal)


def scattered_places(vectors: Mapping[str, Quantity]) -> tuple[str, str] | None:
    """The names of an x and a y of one length, which both vary. Lengths are preferred to degrees."""
    names = sorted(
        vectors, key=lambda name: is_longitude(name, vectors[name].unit) or is_latitude(name, vectors[name].unit)
    )
    names = [name for name in names if np.unique(vectors[name].numbers).size > 1]
    east = next((name for name in names if runs_east(name.rpartition(".")[2], vectors[name].unit)), None)
    north = next((name for name in names if runs_north(name.rpartition(".")[2], vectors[name].unit)), None)
    if east is None or north is None or vectors[east].numbers.size != vectors[north].numbers.size:
        return None
    return east, north


def in_metres(store: Store, east: str, north: str, proposal: Proposal) -> dict[str, Entry]:
    """The entries for x and y, if these arrays hold degrees; else none."""
    if not (is_longitude(east, store.arrays[east].unit) and is_latitude(north, store.arrays[north].unit)):
        return {}
    if store.arrays[east].is_count or store.arrays[north].is_count:
        return {}
    proposal.certain.update("xy")
    return {"x": {"longitude": east}, "y": {"latitude": north}}


def _propose_scattered(store: Store, value: str, quantities: Mapping[str, Quantity], proposal: Proposal) -> bool:
    """For u[t, sensor] with an x and a y for each sensor. Returns whether the arrays are of that kind."""
    extent = store.arrays[value].extent
    vectors = {name: quantity for name, quantity in quantities.items() if quantity.numbers.squeeze().ndim == 1}
    if len(extent) != 2 or (pair := scattered_places(vectors)) is None:
        return False
    sensors = vectors[pair[0]].numbers.size
    length = extent[1] if extent[0] == sensors else extent[0]
    times = [
        name
        for name, own in vectors.items()
        if own.numbers.size == length and (own.dates or is_time(name.rpartition(".")[2]))
    ]
    if length == sensors and not times:  # a square picture, with a vector for each axis
        return False
    time = times[0] if times else proposal.leave_blank(TIME, f"the first of the {length:,} times, and their step")
    proposal.target["value"] = value
    proposal.set_variables({TIME: time, "x": pair[0], "y": pair[1]} | in_metres(store, *pair, proposal))
    proposal.comments.append(f"Guessed: the value is {value}, recorded at {sensors:,} places in a plane.")
    if length == sensors:
        proposal.target["axes"] = [TIME, "x", "y"]
        proposal.comments.append("Check `axes`: if each row is a sensor, it is [x, y, t].")
    return True


def mention_fields(value: str, further: list[str], proposal: Proposal) -> None:
    proposal.comments.append(
        f"On the same grid: {listing(further)}. To fit two together, write `fields: [{value}, {further[0]}]`."
    )


def _is_narrow(extent: tuple[int, ...]) -> bool:
    return len(extent) == 2 and extent[1] <= min(WIDEST_TABLE, max(_ALWAYS_NARROW, extent[0] // _ROWS_PER_COLUMN))


def _varying(array: np.ndarray) -> list[int]:
    return [axis for axis in range(array.ndim) if varies_along(array, axis)]


def _coordinates(shape: tuple[int, ...], others: Mapping[str, Quantity]) -> list[str | None]:
    """For each axis, the vector or mesh that runs along it."""
    arrays = {name: q.numbers.squeeze() for name, q in others.items() if not np.iscomplexobj(q.numbers)}

    def runs_along(array: np.ndarray, axis: int) -> bool:
        if array.ndim == 1:
            return array.size == shape[axis]
        return _varying(array) == [axis]

    found: list[str | None] = []
    for axis in range(len(shape)):
        fitting = [name for name, array in arrays.items() if name not in found and runs_along(array, axis)]
        found.append(max(fitting, key=lambda name: (is_coordinate(name), is_monotonic(arrays[name])), default=None))
    return found


def _propose_grid(value: str, shape: tuple[int, ...], others: Mapping[str, Quantity], proposal: Proposal) -> None:
    labels = _coordinates(shape, others)
    names: dict[str, str] = {}
    for label in filter(None, labels):
        names[label] = variable_name(label.rpartition(".")[2], names.values(), others[label].dates is not None)
    defaults = ["x"] if len(shape) == 1 else [TIME, "x", "y", "z"]
    spare = (name for name in (*defaults, *(f"x{i + 1}" for i in range(2 * len(shape)))) if name not in names.values())
    variables: dict[str, Entry] = {}
    for length, found in zip(shape, labels, strict=True):
        if found:
            variables[names[found]] = found
        else:
            name = next(spare)
            variables[name] = proposal.leave_blank(name, f"start and step along the axis of length {length}")
    axes = list(variables)
    proposal.comments.append(f"Guessed: the value is {value or 'the whole array'}, with the axes {', '.join(axes)}.")
    if value:
        proposal.target["value"] = value
    proposal.set_variables(variables)
    if len(set(shape)) < len(shape) or (None in labels and len(shape) > 1):
        proposal.target["axes"] = axes
        proposal.comments.append(f"Check `axes`: it names the axes of the shape {shape} in order.")
        if axes == [TIME, "x", "y"] and labels[1:] == [None, None]:
            proposal.comments.append(
                "For frames stored as pictures, top row first, write [t, y, x] and give y a negative step."
            )
    if len(axes) in (2, 3) and TIME in axes:
        proposal.say_speed_unit(next(name for name in axes if name != TIME), "grid points", "time step")
