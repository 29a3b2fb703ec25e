"""Read what a target names: its values, its coordinates and its weights, each still in its own shape."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lrx.data.coordinates import Coordinate, Dates, FromHeader, OtherFile, Spacing
from lrx.data.files import guarded, open_data
from lrx.data.names import ROW, SENSOR, is_time, listing, without_unit
from lrx.data.options import Label, Position, TableOptions
from lrx.data.paths import expand, locate
from lrx.data.places import places_in_names
from lrx.data.quantity import Quantity, to_quantity
from lrx.data.reader import Reader
from lrx.data.source import REST, DataSource
from lrx.data.stations import PLACES, Stations, read_stations
from lrx.data.stores.images import IMAGE
from lrx.data.stores.memory import open_in_memory
from lrx.data.stores.selection import select_slices
from lrx.data.stores.store import Array, Store, attribute_text
from lrx.data.stores.traces import TIME, TRACE, Traces
from lrx.data.tables.table import Table
from lrx.data.timeline import as_elapsed_time, in_unit, is_too_coarse, may_be_serial_dates, past_midnight
from lrx.errors import InputError, Key, shorten
from lrx.words import counted

WEIGHTS: Key = ("weights",)
# The end of summer time, or a logger's restart, repeats no more than this share of the times.
_FEW_REPEATS = 0.05


@dataclass
class Collected:
    """`values` holds `value`, or each field, by its key; a table of sensors has the dimensions (ROW, SENSOR)."""

    values: dict[Key, Quantity] = field(default_factory=dict)
    coordinates: dict[str, Quantity | Spacing] = field(default_factory=dict)
    weights: Quantity | None = None
    # For each variable that has one, the name of its column or array.
    sources: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_image: bool = False


def collect(source: DataSource, base: Path) -> Collected:
    with ExitStack() as stack:
        return _Collection(source, base, _open(source, base, stack)).run()


def _open(source: DataSource, base: Path, stack: ExitStack) -> Reader:
    """A target of arrays alone has a reader that holds nothing."""
    reader: Reader = Store("the data")
    if source.data is not None:
        reader = open_in_memory(source.data)
    elif source.file is not None and source.needs_file:
        paths = expand(source.file, base)
        reader = open_data(paths, source, stack)
        wants_header = any(isinstance(entry, FromHeader) for entry in source.variables.values())
        if isinstance(reader, Table) and wants_header and source.header_row is None:
            # The user says that there is a header, so a first row of numbers is one.
            if reader.names:
                line = reader.layout.header_in_doubt
            else:
                line = reader.layout.first.line
            if line:
                reader = open_data(paths, source.model_copy(update={"header_row": line}), stack)
    if isinstance(reader, Store):
        reader.date_order = source.date_order
    return reader


def _time_label(reader: Reader, given: str) -> str:
    """A target with `places` need not name its time: that is the first column or array that is named like one."""
    names = reader.names if isinstance(reader, Table) else list(reader.arrays) if isinstance(reader, Store) else []
    return next(filter(is_time, names), given) if given == "t" else given


def _names_of(column: str) -> tuple[str, ...]:
    return column, without_unit(column)


class _Collection:
    def __init__(self, source: DataSource, base: Path, reader: Reader) -> None:
        self.source = source
        self.base = base
        self.reader = reader
        self.result = Collected(notes=reader.notes, is_image=isinstance(reader, Store) and reader.main == IMAGE)
        # What a second file shares with the first, having come from the same computer.
        self.options = TableOptions(**source.model_dump(include={"decimal", "encoding", "date_order"}))
        self.stations = read_stations(locate(source.places, base), self.options) if source.places else None
        # The variables that do not come from `places`.
        self.variables = {name: entry for name, entry in source.coordinates.items() if name not in source.placed}
        # The columns of each value that is a table of sensors.
        self.sensors: dict[Key, list[Label]] = {}
        self.read: dict[Key, Quantity] = {}

    def run(self) -> Collected:
        if self.stations and isinstance(self.variables.get("t"), str) and not self.reader.has("t", ("variables", "t")):
            self.variables["t"] = _time_label(self.reader, str(self.variables["t"]))
        positions = self._choose_traces(self.source.select or {})
        labels = self._labels()
        if positions:
            self._select(labels, positions)
        self.read = self.reader.read(labels) if labels else {}
        for key, entry in self.source.values.items():
            self.result.values[key] = self._values(key, entry)
        coordinates = {name: self._coordinate(name, entry) for name, entry in self.variables.items()}
        if self.stations:
            coordinates |= self._from_places(self.stations)
        self.result.coordinates = {name: coordinates[name] for name in self.source.names}
        if isinstance(self.source.weights, np.ndarray):
            self.read[WEIGHTS] = to_quantity(self.source.weights, "The array for weights", WEIGHTS)
        self.result.weights = self.read.get(WEIGHTS)
        self._restore_empty_rows()
        return self.result

    def _choose_traces(self, positions: Mapping[str, Position]) -> Mapping[str, Position]:
        """Let a recording of traces keep those that belong together. Returns what is left of `select`."""
        if not isinstance(self.reader, Traces):
            return positions
        used = {name: label for name, label in self.variables.items() if isinstance(label, str)}
        for name, label in used.items():
            if self.reader.find(label, ("variables", name)) == TIME and self.source.weights is None:
                self.reader.span = self.source.range_of(name)
        self.reader.choose(positions, list(used.values()))
        return {name: position for name, position in positions.items() if name not in self.reader.headers.labels}

    def _labels(self) -> dict[Key, Label | None]:
        """Everything to be read from the file, the values first."""
        used: dict[Key, Label] = {}
        for name, entry in self.variables.items():
            if isinstance(entry, Dates):
                used |= {("variables", name, "name", i): label for i, label in enumerate(entry.name)}
            elif isinstance(entry, Label):
                used["variables", name] = entry
        if isinstance(self.source.weights, Label):
            used[WEIGHTS] = self.source.weights
        labels: dict[Key, Label | None] = {}
        for key, values in self.source.values.items():
            if isinstance(values, str) and values == REST and not self.reader.has(REST, key):
                values = self._rest(used, key)
            elif values is None and self.stations and isinstance(self.reader, Table):
                values = self._columns_with_places(self.reader, self.stations, used, key)
            if isinstance(values, list):
                self.sensors[key] = values
                labels |= {(*key, i): label for i, label in enumerate(values)}
            elif not isinstance(values, np.ndarray):
                labels[key] = values
        return labels | used

    def _rest(self, used: Mapping[Key, Label], key: Key) -> list[Label]:
        columns = self.reader.unused(used)
        if not columns:
            raise InputError(f"{self.reader.file} has no further column of numbers.", "Name the values.", key)
        names = [self.reader.name_of(label, key) or f"number {label}" for label in columns]
        self.reader.note(f"`rest` is {counted(len(columns), 'column')} of {self.reader.file}: {listing(names)}.")
        return columns

    def _columns_with_places(
        self, table: Table, stations: Stations, used: Mapping[Key, Label], key: Key
    ) -> list[Label]:
        columns = table.unused(used)
        placed = [label for label in columns if stations.knows(_names_of(table.name_of(label, key)))]
        if placed and (others := [table.name_of(label, key) for label in columns if label not in placed]):
            table.note(f"{stations.file} has no place for {listing(others)}, so these columns were left out.")
        return placed or self._rest(used, key)

    def _select(self, labels: Mapping[Key, Label | None], positions: Mapping[str, Position]) -> None:
        key = next((key for key in labels if key[0] in ("value", "fields")), None)
        if not isinstance(self.reader, Store) or key is None:
            raise InputError(
                f"`select` takes a slice of a named array, and {self.reader.file} holds none.",
                "To keep some rows of a table, give a variable's range under `domain`.",
                ("select",),
            )
        values, _ = self.reader.select(labels[key], key)
        select_slices(self.reader, values, positions)

    def _values(self, key: Key, entry: object) -> Quantity:
        if isinstance(entry, np.ndarray):
            self.read[key] = to_quantity(entry, f"The array for {key[-1]}", key)
        if key not in self.sensors:
            return replace(self.read[key], numbers=self.read[key].values(f"`{key[-1]}` in {self.reader.file}", key))
        sensors = [self.read[(*key, i)] for i in range(len(self.sensors[key]))]
        columns = [sensor.values(f"A sensor in {self.reader.file}", key).squeeze() for sensor in sensors]
        if len({column.shape for column in columns}) > 1 or columns[0].ndim > 1:
            raise InputError(
                f"The sensors in {self.reader.file} are not vectors of one length.",
                "A list under `value` has a column for each sensor. Several quantities go under `fields`.",
                key,
            )
        units = list(dict.fromkeys(sensor.unit for sensor in sensors if sensor.unit))
        if len(units) > 1:
            self.reader.note(f"The sensors in {self.reader.file} differ in their units: {listing(units)}.")
        shared_unit = units[0] if len(units) == 1 else ""
        return Quantity(np.column_stack(columns), shared_unit, (ROW, SENSOR))

    def _coordinate(self, name: str, entry: Coordinate) -> Quantity | Spacing:
        key = ("variables", name)
        what = f"{name} in {self.reader.file}"
        if isinstance(entry, Spacing):
            return entry
        if isinstance(entry, FromHeader):
            quantity = self._from_header(key)
        elif isinstance(entry, OtherFile):
            quantity = self._placed(name, self._from_other_file(entry, key))
        elif isinstance(entry, np.ndarray):
            quantity = self._placed(name, to_quantity(entry, f"The array for {name}", key, self.source.date_order))
        elif isinstance(entry, Dates):
            parts = [self.read[(*key, "name", i)] for i in range(len(entry.name))]
            if len(parts) == 1:
                parts = [self._from_column(name, entry.name[0], parts[0])]
            quantity = self._placed(name, in_unit(parts, entry.unit, what, key), is_column=True)
        else:
            quantity = self._placed(name, self._from_column(name, entry, self.read[key]), is_column=True)
        numbers = quantity.real(f"The coordinate {what}", key)
        if is_time(name) and is_too_coarse(numbers):
            self.reader.note(
                f"The numbers of {what} are so large that double precision blurs their steps. "
                "Count them from the first sample, or write them as dates."
            )
        if self.sensors and quantity.dimensions == (ROW,) and self._runs_down_alone(name):
            self._note_repeats(numbers[~np.isnan(numbers)], what)
        return as_elapsed_time(quantity, None)

    def _runs_down_alone(self, name: str) -> bool:
        """Whether no other variable is a column of the table."""
        return not any(isinstance(c, Label | Dates) for other, c in self.variables.items() if other != name)

    def _note_repeats(self, times: np.ndarray, what: str) -> None:
        repeats = times.size - np.unique(times).size
        if repeats > _FEW_REPEATS * times.size:
            self.reader.note(
                f"In {repeats:,} of {times.size:,} rows, {what} repeats an earlier value. Check that it is written "
                "in full, and that the table holds one record."
            )

    def _from_column(self, name: str, label: Label, quantity: Quantity) -> Quantity:
        spelled = self.reader.name_of(label, ("variables", name))
        if spelled and spelled != name:
            self.result.sources[name] = spelled
        if may_be_serial_dates(spelled, quantity):
            self.reader.note(
                f"'{shorten(spelled)}' in {self.reader.file} holds numbers, perhaps a spreadsheet's serial dates in "
                "days. They stay as they are, and are not counted from the first."
            )
        # In a long table the time starts again for each place, so only a record of one row a time passes midnight.
        is_record = bool(self.sensors) or len(self.source.variables) == 1
        if quantity.is_time_of_day and is_record and (rising := past_midnight(quantity)):
            self.reader.note(f"The times of day in {self.reader.file} pass midnight, where a day was added.")
            return rising
        return quantity

    def _from_header(self, key: Key) -> Quantity:
        file = self.reader.file
        if not self.sensors:
            remedy = "List the sensors' columns under `value`, or write `value: rest`."
            raise InputError(
                f"Only a table of sensors has its places in the header, and {file} gives none.", remedy, key
            )
        value_key, labels = next(iter(self.sensors.items()))
        names = [self.reader.name_of(label, value_key) for label in labels]
        places = places_in_names(names, file, key, self.source.date_order)
        if not places.dates:
            spelled = listing([f"{place:g}" for place in places.numbers])
            self.reader.note(f"The header of {file} gives {key[-1]} = {f'{spelled} {places.unit}'.strip()}.")
        return replace(places, dimensions=(SENSOR,))

    def _from_places(self, stations: Stations) -> dict[str, Quantity]:
        names, dimensions = self._sensor_names(stations)
        moment = self.reader.origin if isinstance(self.reader, Traces) else None
        places = stations.coordinates(names, moment, self.reader.file)
        self.result.notes += stations.notes
        wanted = self.source.placed
        if "y" in wanted.values() and "y" not in places:
            raise InputError(f"{stations.file} has no y.", "For sensors on a line, write `variables: [t, x]`.", PLACES)
        if "y" not in wanted.values() and "y" in places and np.ptp(places["y"].numbers):
            raise InputError(f"The sensors in {stations.file} differ in y.", "Add y to `variables`.", PLACES)
        return {name: replace(places[label], dimensions=dimensions) for name, label in wanted.items()}

    def _sensor_names(self, stations: Stations) -> tuple[list[tuple[str, ...]], tuple[str, ...]]:
        """For each sensor the names that it may go by, and the sensors' dimension if that has a name."""
        reader = self.reader
        if self.sensors:
            key, labels = next(iter(self.sensors.items()))
            return [_names_of(reader.name_of(label, key) or str(label)) for label in labels], (SENSOR,)
        if isinstance(reader, Traces) and reader.headers.names:
            kept = reader.cut(Array.of(reader.kept).along(TRACE)).load((slice(None),))
            return [reader.headers.names[index] for index in kept], (TRACE,)
        shape = next(iter(self.result.values.values())).numbers.shape
        for array in map(reader.cut, reader.texts.values()) if isinstance(reader, Store) else ():
            if array.size in shape:
                names: list[tuple[str, ...]] = [(attribute_text(word),) for word in array.load((slice(None),))]
                if any(map(stations.knows, names)):
                    return names, array.dimensions
        raise InputError(
            f"`places` finds sensors by name, and {reader.file} has none of the names in {stations.file}.",
            "Save the names beside the values, or give the places under `variables` as `x: [...]` and `y: [...]`.",
            PLACES,
        )

    def _from_other_file(self, entry: OtherFile, key: Key) -> Quantity:
        path = locate(entry.file, self.base)
        try:
            with guarded(path.name), ExitStack() as stack:
                other = open_data(path, self.options, stack)
                quantity = other.read({key: entry.name})[key]
        except InputError as error:
            error.key = key
            raise
        self.result.notes += other.notes
        # Its axes are those of the values only where both files name them alike.
        shared = set(next(iter(self.result.values.values())).dimensions) - {ROW}
        if set(quantity.dimensions) <= shared:
            return quantity
        return replace(quantity, dimensions=())

    def _placed(self, name: str, quantity: Quantity, is_column: bool = False) -> Quantity:
        """In a table of sensors, a vector runs down the rows or across the sensors."""
        if not self.sensors or quantity.numbers.squeeze().ndim > 1:
            return quantity
        rows, sensors = self.result.values[next(iter(self.sensors))].numbers.shape
        vector = quantity.numbers.ravel()
        fits_rows = vector.size in (rows, rows + len(self.reader.empty_rows()))
        if fits_rows and (is_column or is_time(name) or vector.size != sensors):
            return replace(quantity, numbers=vector, dimensions=(ROW,))
        if vector.size != sensors:
            raise InputError(
                f"{name} has {vector.size} places, but there are {sensors} sensors in {self.reader.file}.",
                " ".join(
                    ["Give one place for each sensor.", *(n for n in self.reader.notes if n.startswith("`rest`"))]
                ),
                ("variables", name),
            )
        return replace(quantity, numbers=vector, dimensions=(SENSOR,))

    def _restore_empty_rows(self) -> None:
        """Where the rows have their coordinates by counting, an empty row is a missing sample."""
        gaps, result = self.reader.empty_rows(), self.result
        if not gaps:
            return
        rows = len(next(iter(self.read.values())).numbers)
        coordinates = list(result.coordinates.values())
        lengths = [entry.numbers.size for entry in coordinates if isinstance(entry, Quantity)]
        if rows + len(gaps) not in lengths and not self._counts_rows(coordinates, rows):
            return

        def restored(quantity: Quantity) -> Quantity:
            if quantity.dimensions == (SENSOR,) or quantity.numbers.shape[:1] != (rows,):
                return quantity
            return replace(quantity, numbers=np.insert(quantity.numbers, gaps, np.nan, axis=0))

        result.values = {key: restored(quantity) for key, quantity in result.values.items()}
        result.weights = result.weights and restored(result.weights)
        for name, entry in result.coordinates.items():
            if isinstance(entry, Quantity) and entry.dimensions:
                result.coordinates[name] = restored(entry)
        self.reader.note(
            f"{self.reader.file} has {counted(len(gaps), 'empty row')}. Such rows count as missing samples, so the "
            "later rows keep their places. `empty_rows: skip` closes the gaps."
        )

    def _counts_rows(self, coordinates: Sequence[Quantity | Spacing], rows: int) -> bool:
        """Whether `{start, step}` runs down the rows."""
        spacings = sum(isinstance(entry, Spacing) for entry in coordinates)
        rank = next(iter(self.result.values.values())).numbers.ndim
        if spacings >= rank:
            return True
        vectors = [entry for entry in coordinates if isinstance(entry, Quantity) and entry.dimensions != (SENSOR,)]
        return spacings > 0 and all(vector.numbers.size != rows for vector in vectors)
