"""Give every entry of an array of values its coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lrx.arrays import Floats
from lrx.data.coordinates import Spacing
from lrx.data.frames import on_axes
from lrx.data.names import ROW, is_time, listing
from lrx.data.quantity import Quantity
from lrx.errors import NAME_WIDTH, InputError, shorten

Coordinates = Mapping[str, Quantity | Spacing]
# In an image and a table of sensors, time runs down the rows unless `axes` says otherwise.
_DIMENSIONS_OF_TIME = ("frame", "page", "row", ROW)
_IN_A_PICTURE = {"x": "column", "y": "row"}


def spread(
    values: Quantity, coordinates: Coordinates, axes: Sequence[str] | None, what: str, notes: list[str]
) -> list[Floats]:
    """For each variable, an array that broadcasts to the shape of the values.

    The names that the file gives to the axes decide first, then `axes`, then the lengths. Where there are more
    variables than axes, the places share one: u[t, sensor] has an x and a y for each sensor.
    """
    grid = _Grid(values.numbers.shape, values.dimensions, what, notes)
    for name, entry in coordinates.items():
        if isinstance(entry, Quantity):
            grid.place_array(name, entry)
    rest = {name: entry for name, entry in coordinates.items() if name not in grid.placed}
    if not axes or len(axes) > len(grid.shape):
        grid.share_axes(rest)
    stated = grid.stated_axes(axes) if axes else None
    positions = stated or grid.inferred_axes({name: rest[name] for name in rest if name not in grid.follows})
    positions = grid.named | positions
    for name, entry in rest.items():
        grid.place_vector(name, entry, positions[grid.follows.get(name, name)])
    grid.check_covered()
    return [grid.placed[name] for name in coordinates]


def varies_along(mesh: Floats, axis: int) -> bool:
    return bool((np.abs(np.diff(mesh, axis=axis)) > 0).any())


@dataclass
class _Grid:
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    what: str
    notes: list[str]
    placed: dict[str, Floats] = field(default_factory=dict)
    # The axis of each vector that the file's own names have placed.
    named: dict[str, int] = field(default_factory=dict)
    # For each variable that has no axis of its own, the variable whose axis it shares.
    follows: dict[str, str] = field(default_factory=dict)

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length != 1]

    def place_array(self, name: str, coordinate: Quantity) -> None:
        """Place what needs no choice of axis: named axes, a coordinate for every sample, or one for all."""
        array = coordinate.numbers
        extent = tuple(self.shape[axis] for axis in self.long_axes)
        if array.size == 1:
            self.placed[name] = array.reshape((1,) * len(self.shape))
        elif self.dimensions and coordinate.dimensions:
            self._place_by_names(name, coordinate)
        elif array.squeeze().shape == extent:
            self.placed[name] = array.reshape(self.shape)
        elif array.squeeze().ndim > 1 or array.size not in extent:
            raise self._misfit(name, array)

    def place_vector(self, name: str, entry: Quantity | Spacing, axis: int) -> None:
        length = self.shape[axis]
        if isinstance(entry, Spacing):
            vector = entry.start + entry.step * np.arange(length)
        else:
            vector = entry.numbers
        if vector.size != length:
            raise InputError(
                f"{name} has {vector.size} coordinates, but axis {axis + 1} of {self.what} has length {length}.",
                f"`axes` lists the variables in the order of the shape, {self.shape}.",
                ("axes",),
            )
        if np.isinf(vector).any():
            raise InputError(f"The coordinates of {name} overflow.", "Use a smaller step.", ("variables", name))
        shape = [1] * len(self.shape)
        shape[axis] = -1
        self.placed[name] = vector.reshape(shape)

    def share_axes(self, rest: Coordinates) -> None:
        """If the axes are too few, take lists of one length for the coordinates of the same sensors or nodes."""
        surplus = sum(array.size > 1 for array in self.placed.values()) + len(rest) - len(self.long_axes)
        if surplus <= 0 or len(self.long_axes) < 2:
            return
        lengths = {name: self.shape[axis] for name, axis in self.named.items()}
        lengths |= {name: entry.numbers.size for name, entry in rest.items() if isinstance(entry, Quantity)}
        places = [name for name in lengths if not is_time(name)]
        for name in places:
            if name in self.named:
                leader = next(other for other in places if self.named.get(other) == self.named[name])
            else:
                leader = next(other for other in places if lengths[other] == lengths[name])
            if leader != name:
                self.follows[name] = leader
        # Sensors may be evenly spaced in x, and have a list for y.
        spaced = [name for name in rest if name not in lengths and not is_time(name)]
        if places and len(self.follows) < surplus and len(spaced) == 1:
            self.follows[spaced[0]] = places[0]

    def stated_axes(self, axes: Sequence[str]) -> dict[str, int] | None:
        """None if the file's own names contradict them."""
        axes = list(dict.fromkeys(self.follows.get(name, name) for name in axes))
        without_meshes = [name for name in axes if name not in self.placed or name in self.named]
        for names in (axes, without_meshes):
            for positions in (range(len(self.shape)), self.long_axes):
                if len(names) != len(positions):
                    continue
                stated = dict(zip(names, positions, strict=True))
                if all(stated[self.follows.get(name, name)] == axis for name, axis in self.named.items()):
                    return stated
                self.notes.append(f"`axes` was not followed, since the axes of {self.what} have names of their own.")
                return None
        raise InputError(
            f"`axes` lists {len(axes)} variables, but {self.what} has shape {self.shape}.",
            "List one variable for each axis of a gridded array; a table needs no `axes`.",
            ("axes",),
        )

    def inferred_axes(self, rest: Coordinates) -> dict[str, int]:
        if len(self.long_axes) <= 1 and len(rest) <= 1:
            return dict.fromkeys(rest, int(np.argmax(self.shape)))
        positions = {name: self.dimensions.index(name) for name in rest if name in self.dimensions}
        in_picture = {
            name: _IN_A_PICTURE[name] for name in rest if isinstance(rest[name], Spacing) and name in _IN_A_PICTURE
        }
        if len(in_picture) == 2 and set(in_picture.values()) <= set(self.dimensions):
            positions |= {name: self.dimensions.index(dimension) for name, dimension in in_picture.items()}
        rest = {name: entry for name, entry in rest.items() if name not in positions}
        free = [axis for axis in self.long_axes if axis not in positions.values()]
        if len(rest) > len(free):
            raise InputError(
                f"{', '.join(rest)} each need an axis of their own, but {self.what} has shape {self.shape}.",
                "Check that `value` names the gridded array.",
                ("variables",),
            )
        if rest and len(rest) < len(free):
            free = [axis for axis in free if not self._has_variable(axis)] or free
        is_short = len(rest) < len(free)
        # Vectors go first, as their lengths bind them; then time, as the names of the axes may tell where it runs.
        for name in sorted(rest, key=lambda name: (isinstance(rest[name], Spacing), not is_time(name))):
            entry = rest[name]
            fitting = [axis for axis in free if isinstance(entry, Spacing) or self.shape[axis] == entry.numbers.size]
            if len(fitting) > 1 and is_time(name):
                fitting = self._time_axis(name, fitting) or fitting
            elif len(fitting) > 1 and self.dimensions and any(map(is_time, self.placed)):
                fitting = [axis for axis in fitting if not is_time(self.dimensions[axis])] or fitting
            if len(fitting) > 1 and is_short:
                raise self._too_few_variables(fitting)
            if len(fitting) != 1:
                raise self._no_one_axis(name, list(rest), fitting)
            positions[name] = fitting[0]
            free.remove(fitting[0])
        return positions

    def check_covered(self) -> None:
        covered = np.broadcast_shapes(*(array.shape for array in self.placed.values()))
        if covered != self.shape:
            raise self._too_few_variables([axis for axis in self.long_axes if covered[axis] == 1])

    def _place_by_names(self, name: str, coordinate: Quantity) -> None:
        lengths = dict(zip(coordinate.dimensions, coordinate.numbers.shape, strict=True))
        long = {dimension: length for dimension, length in lengths.items() if length != 1}
        if not long.keys() <= set(self.dimensions):
            raise InputError(
                f"The coordinates of {name} run along {listing(list(long))}, "
                f"but {self.what} has the axes {listing(self.dimensions)}.",
                "Name a coordinate of one of those axes, or give {start, step}.",
                ("variables", name),
            )
        if any(self.shape[self.dimensions.index(dimension)] != length for dimension, length in long.items()):
            raise self._misfit(name, coordinate.numbers)
        self.placed[name] = on_axes(coordinate.numbers.squeeze(), tuple(long), self.dimensions)
        if len(long) == 1:
            self.named[name] = self.dimensions.index(next(iter(long)))

    def _has_variable(self, axis: int) -> bool:
        return axis in self.named.values() or any(varies_along(mesh, axis) for mesh in self.placed.values())

    def _time_axis(self, name: str, axes: Sequence[int]) -> list[int]:
        """The first of the axes whose name suggests time, if any."""
        names = {self.dimensions[axis]: axis for axis in axes if self.dimensions}
        dimension = next((d for d in names if is_time(d)), None)
        if dimension is None:
            dimension = next((d for d in _DIMENSIONS_OF_TIME if d in names), None)
            if dimension not in (None, ROW):
                self.notes.append(f"{name} was taken to step from {dimension} to {dimension}; `axes` says otherwise.")
        if dimension is None:
            return []
        return [names[dimension]]

    def _misfit(self, name: str, array: Floats) -> InputError:
        return InputError(
            f"The coordinates of {name} have shape {array.shape}, but {self.what} has shape {self.shape}.",
            "A variable needs one number for each value, or one for each index along an axis.",
            ("variables", name),
        )

    def _no_one_axis(self, name: str, names: Sequence[str], fitting: Sequence[int]) -> InputError:
        if not fitting:
            return InputError(
                f"No axis of {self.what}, of shape {self.shape}, is left for {name}.",
                "Each variable needs an axis of its own.",
                ("variables", name),
            )
        groups = [", ".join([one, *(other for other in self.follows if self.follows[other] == one)]) for one in names]
        return InputError(
            f"The lengths do not tell which axis of {self.what}, of shape {self.shape}, belongs to {name}.",
            f"List the variables in the order of the array's axes, such as `axes: [{', '.join(groups)}]` "
            f"or `axes: [{', '.join(reversed(groups))}]`.",
            ("axes",),
        )

    def _too_few_variables(self, axes: Sequence[int]) -> InputError:
        problem = f"An axis of {self.what}, of shape {self.shape}, has no variable."
        remedy = "Add one; an axis without coordinates can be given as {start: 0, step: 1}."
        if self.dimensions and ROW not in self.dimensions:
            name = shorten(self.dimensions[axes[0]].rpartition(".")[2], NAME_WIDTH)
            problem = f"The axis '{name}' of {self.what}, of shape {self.shape}, has no variable."
            remedy = f"Add it to `variables`, or take one slice with `select: {{{name}: POSITION}}`."
        return InputError(problem, remedy, ("variables",))
