"""Give every entry of an array of values its coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np

from lrx.arrays import Floats
from lrx.data.source import Spacing
from lrx.errors import InputError

Shape = tuple[int, ...]
Coordinates = Mapping[str, Floats | Spacing]


def spread(full: Shape, coordinates: Coordinates, axes: Sequence[str] | None, what: str) -> list[Floats]:
    """For each variable, an array that broadcasts to `full`, the shape of the values."""
    shape = tuple(length for length in full if length != 1)
    arrays = {name: entry for name, entry in coordinates.items() if not isinstance(entry, Spacing)}
    # These need no axis: a coordinate for every sample, or one for all.
    placed = {
        name: array.reshape(full if array.size > 1 else (1,) * len(full))
        for name, array in arrays.items()
        if array.squeeze().shape in (shape, ())
    }
    rest = {name: entry for name, entry in coordinates.items() if name not in placed}
    for name, array in arrays.items():
        if name in rest and (array.squeeze().ndim > 1 or array.size not in shape):
            raise InputError(
                f"The coordinates of {name} have shape {array.shape}, but {what} has shape {full}.",
                "A variable needs one number for each value, or one for each index along an axis.",
                ("variables", name),
            )
    if len(shape) <= 1 and len(rest) <= 1 and not axes:
        positions = dict.fromkeys(rest, int(np.argmax(full)))
    elif axes:
        positions = _stated(full, axes, set(placed), what)
    else:
        positions = _by_length(full, rest, list(placed.values()), what)
    for name, entry in rest.items():
        length = full[positions[name]]
        vector = entry.start + entry.step * np.arange(length) if isinstance(entry, Spacing) else entry
        if vector.size != length:
            raise InputError(
                f"{name} has {vector.size} coordinates, but axis {positions[name] + 1} of {what} has length {length}.",
                f"`axes` lists the variables in the order of the shape, {full}.",
                ("axes",),
            )
        if np.isinf(vector).any():
            raise InputError(f"The coordinates of {name} overflow.", "Use a smaller step.", ("variables", name))
        placed[name] = vector.reshape([-1 if axis == positions[name] else 1 for axis in range(len(full))])
    _check_covered(full, list(placed.values()), what)
    return [placed[name] for name in coordinates]


def _stated(full: Shape, axes: Sequence[str], placed: set[str], what: str) -> dict[str, int]:
    long_axes = [axis for axis, length in enumerate(full) if length != 1]
    for names in (axes, [name for name in axes if name not in placed]):
        for positions in (range(len(full)), long_axes):
            if len(names) == len(positions):
                return dict(zip(names, positions, strict=True))
    raise InputError(
        f"`axes` lists {len(axes)} variables, but {what} has shape {full}.",
        "List one variable for each axis of a gridded array; a table needs no `axes`.",
        ("axes",),
    )


def _by_length(full: Shape, rest: Coordinates, meshes: Sequence[Floats], what: str) -> dict[str, int]:
    free = [axis for axis, length in enumerate(full) if length != 1]
    if len(rest) > len(free):
        raise InputError(
            f"{', '.join(rest)} each need an axis of their own, but {what} has shape {full}.",
            "Check that `value` names the gridded array.",
            ("variables",),
        )
    if rest and len(rest) < len(free):
        free = [axis for axis in free if not any(varies_along(mesh, axis) for mesh in meshes)] or free
    positions = {}
    for name, entry in sorted(rest.items(), key=lambda item: isinstance(item[1], Spacing)):
        fitting = [axis for axis in free if isinstance(entry, Spacing) or full[axis] == entry.size]
        if not fitting:
            raise InputError(
                f"No axis of {what}, of shape {full}, is left for {name}.",
                "Each variable needs an axis of its own.",
                ("variables", name),
            )
        if len(fitting) > 1:
            if len(rest) < len(free):
                raise _too_few_variables(full, what)
            raise InputError(
                f"The lengths do not tell which axis of {what}, of shape {full}, belongs to {name}.",
                f"List the variables in the order of the array's axes, such as `axes: [{', '.join(rest)}]` "
                f"or `axes: [{', '.join(reversed(list(rest)))}]`.",
                ("axes",),
            )
        positions[name] = fitting[0]
        free.remove(fitting[0])
    return positions


def varies_along(mesh: Floats, axis: int) -> bool:
    return bool((np.abs(np.diff(mesh, axis=axis)) > 0).any())


def _check_covered(full: Shape, placed: Sequence[Floats], what: str) -> None:
    if np.broadcast_shapes(*(array.shape for array in placed)) != full:
        raise _too_few_variables(full, what)


def _too_few_variables(full: Shape, what: str) -> InputError:
    return InputError(
        f"An axis of {what}, of shape {full}, has no variable.",
        "Add one; an axis without coordinates can be given as {start: 0, step: 1}.",
        ("variables",),
    )
