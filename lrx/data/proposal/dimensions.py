"""The target for an array whose axes have names: netCDF and images."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrx.data.calendars import spell_dates
from lrx.data.grid import varies_along
from lrx.data.names import is_longitude, is_time, listing
from lrx.data.proposal.arrays import WIDEST_PLANE, in_metres, mention_fields, scattered_places
from lrx.data.proposal.draft import TIME, Entry, Proposal, variable_name
from lrx.data.proposal.roles import is_coordinate, is_place, runs_east, runs_north
from lrx.data.quantity import Quantity
from lrx.data.stores import images
from lrx.data.stores.store import Array, Store

# Where along the spare axes a slice is tried, until one holds data.
_SHARES = (0.5, 0.0, 1.0, 0.25, 0.75)
# An image says nothing of time. A stack is taken for a film, and a single image for a scan of one line.
_IMAGE_TIME = ("frame", "page", "z", images.ROWS)
# So few pages are channels, or repeats of a scan.
_MOST_CHANNELS = 4
_STEP_WORDS = {images.ROWS: "row", images.COLUMNS: "pixel"}
# A position is written short, or else with the digits of single or of double precision.
_DIGITS = (4, 7, 17)


@dataclass(frozen=True, eq=False)
class _Axis:
    """`label` names the array of its coordinates, which may only count."""

    index: int
    dimension: str
    length: int
    label: str
    array: Array

    @property
    def name(self) -> str:
        return self.label.rpartition(".")[2]

    @property
    def is_time(self) -> bool:
        return _holds_time(self.label, self.array) or is_time(self.dimension.rpartition(".")[2])

    @property
    def step_word(self) -> str:
        return _STEP_WORDS.get(self.dimension, f"{self.dimension} step")


def propose_named(store: Store, value: str, proposal: Proposal) -> None:
    field = store.arrays[value]
    axes = [_axis(store, field, index) for index, length in enumerate(field.shape) if length > 1]
    time = _time_axis(axes, is_image=store.main == images.IMAGE)
    kept, plane = axes, None
    if time is not None:
        line = max((axis for axis in axes if axis is not time), key=_promise)
        plane = _plane(store, line, [axis for axis in axes if axis is not time and axis is not line])
        kept = sorted([time, *(plane or [_with_mesh(store, field, line, time)])], key=lambda axis: axis.index)
    spare = [axis for axis in axes if axis.index not in [other.index for other in kept]]

    variables: dict[str, Entry] = {}
    if time and plane:
        kept = [time, *plane]
    for axis in kept:
        name = "xy"[plane.index(axis)] if plane and axis in plane else _variable(axis, time, variables)
        variables[name] = _coordinates(store, axis, name, proposal)
    if plane:
        variables |= in_metres(store, plane[0].label, plane[1].label, proposal)
    proposal.target["value"] = value
    proposal.set_variables(variables)
    if sum(axis.array.is_count for axis in kept) > 1 and not (plane and store.main == images.IMAGE):
        proposal.target["axes"] = [name for _, name in sorted(zip((a.index for a in kept), variables, strict=True))]
    dimensions = listing([axis.dimension for axis in kept])
    proposal.comments.append(f"Guessed: the value is {value}, whose axes {dimensions} are {listing(list(variables))}.")
    if store.main == images.IMAGE and len(axes) == 2:
        proposal.comments.append("If time runs from left to right, swap the names under `axes`.")
    if plane and plane[0].index != plane[1].index:
        proposal.comments.append(
            f"For one line of the movie, remove y and add `select: {{{plane[1].label}: POSITION}}`."
        )

    if select := _slice(store, field, spare):
        proposal.target["select"] = select
        proposal.comments.append(f"Check `select`: it takes one slice along {listing(list(select))}.")
    further = [name for name, array in store.data_arrays().items() if array.dimensions == field.dimensions]
    if len(further) > 1 and store.main is None:
        mention_fields(value, [name for name in further if name != value], proposal)
    if time is not None:
        name = next(name for name in variables if name != TIME)
        proposal.say_speed_unit(name, f"{line.step_word}s", time.step_word)


def _coordinates(store: Store, axis: _Axis, name: str, proposal: Proposal) -> Entry:
    if not axis.array.is_count:
        return axis.label
    # In a line scan the rows are times, whatever length the metadata give them.
    if axis.dimension in store.steps and (name == TIME) == (axis.dimension == images.FRAMES):
        return proposal.take_step(name, store.steps[axis.dimension])
    return proposal.leave_blank(
        name, f"the first of the {axis.length:,} coordinates along `{axis.dimension}`, and their step"
    )


def _plane(store: Store, line: _Axis, others: Sequence[_Axis]) -> list[_Axis] | None:
    """The x and the y of a movie, or of sensors that each have both. None if the record is better taken as a line."""
    along = [name for name, array in store.arrays.items() if array.dimensions == (line.dimension,) and array.size > 2]
    if pair := scattered_places({name: _read(store, name) for name in along if not store.arrays[name].is_count}):
        return [replace(line, label=name, array=store.arrays[name]) for name in pair]
    northward = [axis for axis in others if runs_north(axis.name, axis.array.unit) and axis.length > _MOST_CHANNELS]
    if not northward or not runs_east(line.name, line.array.unit) or line.length <= _MOST_CHANNELS:
        return None
    if is_longitude(line.name, line.array.unit) and np.ptp(_read(store, line.label).numbers) > WIDEST_PLANE:
        return None
    return [line, northward[0]]


def _holds_time(name: str, array: Array) -> bool:
    return array.dates is not None or array.holds_dates or is_time(name.rpartition(".")[2])


def _axis(store: Store, field: Array, index: int) -> _Axis:
    """Its coordinates are those of its own name, unless another vector along it is more plainly a time or a place."""
    dimension = field.dimensions[index]

    def rank(name: str) -> tuple[bool, bool, bool]:
        array, last_part = store.arrays[name], name.rpartition(".")[2]
        is_telling = not array.is_count and (_holds_time(name, array) or is_place(last_part))
        return is_telling, name == dimension, is_longitude(last_part)

    along = [name for name, array in store.arrays.items() if array.dimensions == (dimension,) or name == dimension]
    varying = [name for name in along if name == dimension or _varies(_read(store, name))]
    label = max(varying, key=rank)
    return _Axis(index, dimension, field.shape[index], label, store.arrays[label])


def _read(store: Store, name: str) -> Quantity:
    return store.arrays[name].read(store.describe(name), ("file",), store.date_order)


def _varies(quantity: Quantity) -> bool:
    return np.unique(quantity.numbers).size > 1


def _time_axis(axes: Sequence[_Axis], is_image: bool) -> _Axis | None:
    if is_image:
        long = [axis for axis in axes if axis.length > _MOST_CHANNELS or axis.dimension == images.ROWS]
        return next((axis for name in _IMAGE_TIME for axis in long if axis.dimension == name), None)
    if len(axes) == 2 and all(axis.array.is_count and not is_coordinate(axis.name) for axis in axes):
        return next((axis for axis in axes if axis.is_time), axes[0])
    return max((axis for axis in axes if axis.is_time), key=lambda axis: axis.length, default=None)


def _promise(axis: _Axis) -> tuple[bool, bool, int, int]:
    """How likely waves are to travel along an axis."""
    return runs_east(axis.name, axis.array.unit), not axis.is_time, axis.length, axis.index


def _with_mesh(store: Store, field: Array, place: _Axis, time: _Axis) -> _Axis:
    """On a curved grid the places are a mesh, which becomes a vector once a slice is taken."""
    if not place.array.is_count:
        return place
    still = set(field.dimensions) - {time.dimension}
    for name, array in store.arrays.items():
        is_mesh = len(array.extent) > 1 and place.dimension in array.dimensions and set(array.dimensions) <= still
        if is_mesh and runs_east(name.rpartition(".")[2]):
            axis = array.dimensions.index(place.dimension)
            if varies_along(_read(store, name).numbers, axis):
                return replace(place, label=name, array=array)
    return place


def _variable(axis: _Axis, time: _Axis | None, used: dict[str, Entry]) -> str:
    if axis is time:
        return TIME
    if time and axis.array.is_count and not is_place(axis.name):
        return "x"
    if time:
        return variable_name(axis.name, [*used, TIME])
    return variable_name(axis.name, used)


def _slice(store: Store, field: Array, spare: Sequence[_Axis]) -> dict[str, Entry]:
    """A position on each spare axis: the middle, or another if nothing was recorded there."""
    if not spare:
        return {}
    for share in _SHARES:
        indices = {axis.index: int(share * (axis.length - 1)) for axis in spare}
        if _holds_data(store, field, indices):
            break
    return {axis.label: _position(_read(store, axis.label), indices[axis.index]) for axis in spare}


def _holds_data(store: Store, field: Array, indices: dict[int, int]) -> bool:
    box, shape = [slice(None)] * len(field.shape), list(field.shape)
    for axis, index in indices.items():
        box[axis], shape[axis] = slice(index, index + 1), 1
    part = Array.lazy(tuple(shape), lambda: field.load(tuple(box))).read(f"A slice of {store.file}", ("file",))
    return not np.isnan(part.numbers).all()


def _position(coordinate: Quantity, index: int) -> Entry:
    """The shortest number that picks the entry; for dates, the date."""
    numbers = coordinate.numbers
    if coordinate.dates and coordinate.is_moments:
        return spell_dates(numbers[[index]], coordinate.dates)[0]
    for digits in _DIGITS:
        rounded = float(f"{numbers[index]:.{digits}g}")
        if np.nanargmin(np.abs(numbers - rounded)) == index:
            break
    if rounded.is_integer():
        return int(rounded)
    return rounded
