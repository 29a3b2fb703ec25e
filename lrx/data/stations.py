"""`places`: a file that says where each sensor is, by the sensor's name. It is StationXML or a table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrx.data.files import check_file, guarded, open_data
from lrx.data.geography import flattened
from lrx.data.kinds import HEAD_BYTES, is_station_xml
from lrx.data.limits import check_bytes
from lrx.data.names import is_called, listing
from lrx.data.options import TableOptions
from lrx.data.quantity import Quantity
from lrx.data.stores.seismic import import_obspy
from lrx.data.tables.table import Table
from lrx.data.units import METRES_IN
from lrx.errors import InputError, Key, shorten, suggest

PLACES: Key = ("places",)
_COLUMNS = {
    "name": re.compile(r"names?|station|sensor|channel|id|code"),
    "x": re.compile(r"x(?:_[kcm]?m)?|east(?:ing)?"),
    "y": re.compile(r"y(?:_[kcm]?m)?|north(?:ing)?"),
    "latitude": re.compile(r"lat(?:itude)?"),
    "longitude": re.compile(r"lon(?:g|gitude)?"),
}
_LAYOUT = "A table of places has the columns `name`, and either `x` and `y` or `latitude` and `longitude`."


class _Entry(NamedTuple):
    place: tuple[float, ...]  # x and perhaps y, or longitude and latitude
    # In nanoseconds since 1970. A station that was moved has an entry for each period.
    period: tuple[float, float] = (-np.inf, np.inf)
    orientation: tuple[float | None, ...] = ()


@dataclass
class Stations:
    """The entries of a file of places, under each name in lower case. `unit` is that of x and y."""

    file: str
    entries: dict[str, list[_Entry]] = field(default_factory=lambda: defaultdict(list))
    in_degrees: bool = False
    unit: str = ""
    notes: list[str] = field(default_factory=list)

    def knows(self, names: Sequence[str]) -> bool:
        return any(_folded(name) in self.entries for name in names)

    def coordinates(self, sensors: Sequence[Sequence[str]], moment: int | None, of: str) -> dict[str, Quantity]:
        """`x`, and `y` unless the file has none, for some sensors.

        Args:
            sensors: For each sensor the names that it may go by, the most exact first.
            moment: When they recorded, in nanoseconds since 1970, if that is known.
            of: The file of their record, for messages.
        """
        if unknown := [names[0] for names in sensors if not self.knows(names)]:
            raise InputError(
                f"{self.file} has no place for {listing(unknown)}, of {of}.",
                f"Add it, or leave it out with `value` or `select`. {suggest(unknown[0], self.entries, 'It names')}",
                PLACES,
            )
        entries = [self._entry(names, moment) for names in sensors]
        if len({entry.orientation for entry in entries} - {()}) > 1:
            self.notes.append(f"In {self.file} the sensors differ in azimuth or dip. The traces were not turned.")
        columns = np.array([entry.place for entry in entries]).T
        if not self.in_degrees:
            return {name: Quantity(column, self.unit) for name, column in zip("xy", columns, strict=False)}
        plane = flattened(columns[1], columns[0], self.file, PLACES)
        self.notes.append(plane.remark(self.file))
        return {"x": Quantity(plane.east, "m"), "y": Quantity(plane.north, "m")}

    def _entry(self, names: Sequence[str], moment: int | None) -> _Entry:
        name = next(name for name in names if self.knows([name]))
        entries = self.entries[_folded(name)]
        entries = [own for own in entries if moment is not None and own.period[0] <= moment < own.period[1]] or entries
        if np.isnan([entry.place for entry in entries]).any():
            raise InputError(f"{self.file} lacks a coordinate of '{shorten(name)}'.", "Fill it in.", PLACES)
        if len({entry.place for entry in entries}) > 1:
            problem = f"{self.file} gives '{shorten(name)}' several places."
            raise InputError(problem, "Keep the one that it had during the record.", PLACES)
        return entries[0]


def _folded(name: str) -> str:
    return name.strip().casefold()


def read_stations(path: Path, options: TableOptions) -> Stations:
    try:
        with guarded(path.name), ExitStack() as stack:
            check_file(path)
            with path.open("rb") as stream:
                if is_station_xml(stream.read(HEAD_BYTES)):
                    return _from_station_xml(path)
            table = open_data(path, options, stack)
            if not isinstance(table, Table):
                raise InputError(f"{path.name} is neither StationXML nor a table.", _LAYOUT)
            return _from_table(table)
    except InputError as error:
        error.key = PLACES
        raise


def _from_table(table: Table) -> Stations:
    found = {
        role: next((number for number, name in enumerate(table.names, 1) if is_called(pattern, name)), 0)
        for role, pattern in _COLUMNS.items()
    }
    in_degrees = bool(found["latitude"] and found["longitude"]) and not (found["x"] and found["y"])
    roles = ["longitude", "latitude"] if in_degrees else [role for role in "xy" if found[role]]
    if not found["name"] or roles[:1] not in (["x"], ["longitude"]):
        raise InputError(f"{table.file} has the columns: {listing(table.names) or 'none with a name'}.", _LAYOUT)
    first, *others = table.read({(*PLACES, role): found[role] for role in roles}).values()
    columns = [first.numbers]
    for other in others:
        are_lengths = first.unit in METRES_IN and other.unit in METRES_IN
        columns.append(other.numbers * (METRES_IN[other.unit] / METRES_IN[first.unit] if are_lengths else 1))
    stations = Stations(table.file, in_degrees=in_degrees, unit=first.unit)
    for name, *place in zip(table.texts(found["name"] - 1), *columns, strict=True):
        stations.entries[_folded(name)].append(_Entry(tuple(place)))
    return stations


def _from_station_xml(path: Path) -> Stations:
    obspy = import_obspy(path.name, "StationXML")
    check_bytes(path.stat().st_size, path.name)
    content = path.read_bytes()
    if b"<!DOCTYPE" in content:  # Its entities could name other files, or unfold without end.
        raise InputError(f"{path.name} has a DOCTYPE, which StationXML does not.", "Remove that declaration.")
    stations = Stations(path.name, in_degrees=True)
    for network in obspy.read_inventory(BytesIO(content), format="STATIONXML", level="channel"):
        for station in network:
            code = f"{network.code}.{station.code}"
            named = [(station.code, station), (code, station)]
            for channel in station:
                sensor = f"{code}.{channel.location_code.strip()}"
                named += [(sensor, channel), (f"{sensor}.{channel.code}", channel)]
            for name, node in named:
                period = (
                    node.start_date.ns if node.start_date else -np.inf,
                    node.end_date.ns if node.end_date else np.inf,
                )
                orientation = (node.azimuth, node.dip) if name.count(".") == 3 else ()
                entry = _Entry((float(node.longitude), float(node.latitude)), period, orientation)
                stations.entries[_folded(name)].append(entry)
    return stations
