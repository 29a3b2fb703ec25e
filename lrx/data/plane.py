"""Make x and y a true map, as a direction needs: one unit of length for both, and y pointing up."""

from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.data.collect import Collected
from lrx.data.coordinates import Spacing
from lrx.data.geography import flattened
from lrx.data.names import is_latitude, is_longitude, is_time
from lrx.data.source import DataSource
from lrx.data.stores.images import COLUMNS, ROWS


def as_a_map(meshes: dict[str, Floats], collected: Collected, source: DataSource, file: str) -> dict[str, Floats]:
    """The coordinates with degrees in metres and an image's rows turned. `collected` gets the units and the notes.

    Each of the `meshes` holds a variable's coordinates, in a shape that broadcasts to that of the values.
    """
    if degrees := source.degrees:
        east, north = degrees["longitude"], degrees["latitude"]
        plane = flattened(meshes[north], meshes[east], file, ("variables", north))
        collected.notes.append(plane.remark(file))
        for name in (east, north):
            entry = collected.coordinates[name]
            in_metres = (
                entry.model_copy(update={"unit": "m"}) if isinstance(entry, Spacing) else replace(entry, unit="m")
            )
            collected.coordinates[name] = in_metres
        return meshes | {east: plane.east, north: plane.north}
    _note_units(collected, file)
    if collected.is_image and {"x", "y"} <= meshes.keys():
        return meshes | {"y": _upright(meshes["y"], collected, source, file)}
    return meshes


def _note_units(collected: Collected, file: str) -> None:
    units = {name: entry.unit or "" for name, entry in collected.coordinates.items() if not is_time(name)}
    if len(units) != 2 or len(collected.coordinates) != 3:
        return
    labels = {name: collected.sources.get(name, name) for name in units}
    east = [label for name, label in labels.items() if is_longitude(label, units[name])]
    north = [label for name, label in labels.items() if is_latitude(label, units[name])]
    if east and north:
        collected.notes.append(
            f"The places in {file} stay in degrees, which distorts speeds and directions. For metres, write "
            f"`x: {{longitude: {east[0]}}}` and `y: {{latitude: {north[0]}}}` under `variables`."
        )
    elif units.keys() == {"x", "y"} and all(units.values()) and units["x"] != units["y"]:
        collected.notes.append(f"x is in {units['x']} and y in {units['y']}. A speed and a direction need one unit.")


def _upright(y: Floats, collected: Collected, source: DataSource, file: str) -> Floats:
    """An image stores its top row first. `{start, step}` counts from the bottom row, unless y is to point down."""
    dimensions = next(iter(collected.values.values())).dimensions
    if not {ROWS, COLUMNS} <= set(dimensions) or y.shape[rows := dimensions.index(ROWS)] == 1:
        if y.size > 1:
            collected.notes.append(f"y does not count the rows of {file}. For a picture as seen, leave `axes` out.")
        return y
    entry = collected.coordinates["y"]
    # A config that lists `axes` gets every axis in its stored order, unless it asks otherwise.
    points = source.y_points or ("down" if source.axes else "up")
    if isinstance(entry, Spacing) and entry.step > 0 and points == "up":
        y = np.flip(y, rows)
    if y.flat[0] > y.flat[-1]:
        collected.notes.append(
            f"y points up: the first row of {file} is the top of the picture, and has the largest y."
        )
    else:
        remedy = (
            "`y_points: up` turns it" if isinstance(entry, Spacing) else "`y: {step: 1}` with `y_points: up` turns it"
        )
        collected.notes.append(f"y points down, from the first row of {file}, so directions are mirrored. {remedy}.")
    return y
