"""What all files of arrays have in common: named arrays, loaded on demand."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lrx.data.calendars import MICROSECONDS_IN, axis_at, cf_axis, origin_nanoseconds
from lrx.data.dates import Order
from lrx.data.limits import check_samples
from lrx.data.metadata import DateAxis
from lrx.data.names import check_distinct, find_name
from lrx.data.options import Label
from lrx.data.quantity import Quantity, to_quantity
from lrx.data.reader import Labels, Reader
from lrx.errors import NAME_WIDTH, InputError, Key, shorten, suggest

Index = tuple[slice, ...]
NUMERIC_KINDS = "biufc"
NO_NUMBERS = "is not a plain array of numbers"
_EXACT_INTEGERS = 2**53  # up to here, a double holds every whole number
_NO_UNITS = ("1", "-", "none", "dimensionless", "unitless", "unknown")


class Step(NamedTuple):
    """The distance from one pixel, frame or row to the next, as a file's metadata state it."""

    size: float
    unit: str
    start: float = 0.0


@dataclass(frozen=True, eq=False)
class Array:
    """An array in a file. `load` takes a slice for each axis. `dimensions` names all the axes, or none."""

    shape: tuple[int, ...]
    load: Callable[[Index], np.ndarray]
    dimensions: tuple[str, ...] = ()
    unit: str = ""
    dates: DateAxis | None = None
    # Whether the file says that it locates other arrays.
    is_coordinate: bool = False
    # Whether it only counts along a dimension for which the file has no coordinates.
    is_count: bool = False
    # Whether it holds dates, as text or objects.
    holds_dates: bool = False
    # A sentence for whoever reads it.
    remark: str = ""

    @classmethod
    def lazy(cls, shape: tuple[int, ...], load_all: Callable[[], np.ndarray]) -> "Array":
        """An array that can only be loaded whole."""
        whole = cache(load_all)
        return cls(shape, lambda index: whole()[index])

    @classmethod
    def of(cls, array: np.ndarray) -> "Array":
        return cls(array.shape, array.__getitem__)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without the axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    def along(self, *dimensions: str) -> "Array":
        """The array with its axes named. One name for two axes tells nothing."""
        if len(set(dimensions)) < len(dimensions):
            return self
        return replace(self, dimensions=dimensions)

    def with_attributes(self, attributes: Mapping[str, Any]) -> "Array":
        """The array with the unit, and the dates, that attributes in the manner of netCDF state."""
        units = attribute_text(attributes.get("units", ""))
        calendar = attribute_text(attributes.get("calendar", "standard"))
        dates = cf_axis(units, calendar)
        unit = dates.unit if dates else units.partition(" since ")[0]
        if unit.lower() in _NO_UNITS:
            unit = ""
        return replace(self, unit=shorten(unit, NAME_WIDTH), dates=dates)

    def column(self, column: int) -> "Array":
        def load(index: Index) -> np.ndarray:
            return self.load((*index, slice(column, column + 1)))[:, 0]

        return Array(self.shape[:1], load, unit=self.unit)

    def read(self, what: str, key: Key, order: Order | None = None) -> Quantity:
        check_samples(self.size, 1, what, key)
        return self._quantity(self.load((slice(None),) * len(self.shape)), what, key, order)

    def pieces(self, size: int, what: str, key: Key, order: Order | None = None) -> Iterator[Quantity]:
        """The array in C order, in pieces of at most `size` numbers. Dates in text come whole, to be settled."""
        if self.holds_dates:
            whole = self.read(what, key, order)
            yield from (
                replace(whole, numbers=part.numbers) for part in Array.of(whole.numbers).pieces(size, what, key)
            )
            return
        if self.size <= size:
            yield self.read(what, key)
            return
        axis = next(axis for axis in range(len(self.shape)) if math.prod(self.shape[axis + 1 :]) <= size)
        inner = self.shape[axis + 1 :]
        step = size // math.prod(inner)
        for outer in np.ndindex(self.shape[:axis]):
            for start in range(0, self.shape[axis], step):
                index = (*(slice(i, i + 1) for i in outer), slice(start, start + step), *[slice(None)] * len(inner))
                yield self._quantity(self.load(index), what, key, order)

    def _quantity(self, content: np.ndarray, what: str, key: Key, order: Order | None) -> Quantity:
        content, dates = np.asanyarray(content), self.dates
        if dates and content.dtype == np.int64 and content.size and (first := int(content.min())) > _EXACT_INTEGERS:
            # As doubles, nanoseconds since 1970 would lose their last digits. They count from the earliest instead.
            origin = origin_nanoseconds(dates) + first * round(1000 * MICROSECONDS_IN[dates.unit])
            content, dates = content - first, axis_at(origin, dates.unit, dates.calendar)
        quantity = to_quantity(content, what, key, order)
        if quantity.dates or quantity.unit:
            return replace(quantity, dimensions=self.dimensions)
        return Quantity(quantity.numbers, self.unit, self.dimensions, dates)


def attribute_text(attribute: object) -> str:
    entry = np.asarray(attribute).ravel().tolist()[:1]
    if entry and isinstance(entry[0], bytes):
        return entry[0].decode("utf-8", "replace").strip()
    return "".join(map(str, entry)).strip()


class Store(Reader):
    """The arrays of a file by dotted path. `refused` says why each other entry cannot be used, and what to do."""

    def __init__(self, file: str) -> None:
        super().__init__(file)
        self.arrays: dict[str, Array] = {}
        self.refused: dict[str, str] = {}
        # The array that an image or a gather is all about.
        self.main: str | None = None
        # The columns of a DataFrame, which go by number too.
        self.columns: list[str] = []
        # The lists of words, among which may be the names of the sensors.
        self.texts: dict[str, Array] = {}
        # By dimension. Metadata are wrong too often to be applied unasked, so `lrx init` only proposes them.
        self.steps: dict[str, Step] = {}
        self.date_order: Order | None = None
        # Takes the part of an array that `select` asks for.
        self.cut: Callable[[Array], Array] = lambda array: array

    def add(self, name: str, array: Array, dtype: np.dtype) -> None:
        """Enter an array of numbers or dates, or each field of a structured array."""
        if dtype.names:
            for part in dtype.names:
                member = Array(array.shape + dtype[part].shape, partial(_field, array, part))
                path = f"{name}.{part}" if name else part
                self.add(path, member, dtype[part].base)
        elif dtype.kind in NUMERIC_KINDS + "mM":
            self.arrays[name] = replace(array, holds_dates=dtype.kind == "M")
        elif dtype.hasobject:
            self.refused[name] = "holds Python objects, which are never unpickled"
        else:
            self.refused[name] = NO_NUMBERS
            if dtype.kind in "US" and len(array.shape) == 1:
                self.texts[name] = array

    def count_bare_dimensions(self) -> None:
        """Give each dimension without coordinates an array that counts along it."""
        for array in list(self.arrays.values()):
            for dimension, length in zip(array.dimensions, array.shape, strict=False):
                if dimension not in self.arrays:
                    remark = f"{self.file} has no coordinates for '{shorten(dimension)}'; it counts 0, 1, 2, … instead."
                    counts = Array.lazy((length,), partial(np.arange, length)).along(dimension)
                    self.arrays[dimension] = replace(counts, is_coordinate=True, is_count=True, remark=remark)
                    self.refused.pop(dimension, None)

    def has(self, name: str, key: Key) -> bool:
        return self.find(name, key) is not None

    def name_of(self, label: Label, key: Key) -> str:
        label = self._named(label)
        if isinstance(label, int):
            return ""
        return self._path(label, key)

    def unused(self, used: Mapping[Key, Label]) -> list[Label]:
        """The vectors of the commonest length, or else the columns of the only matrix."""
        taken = {self._path(label, key) for key, given in used.items() if isinstance(label := self._named(given), str)}
        free = {name: array for name, array in self.data_arrays().items() if name not in taken}
        vectors = {name: array.size for name, array in free.items() if len(array.extent) == 1}
        matrices = self.matrices()
        if len(matrices) == 1 and len(vectors) < 2:
            return [number for number in range(1, self.arrays[matrices[0]].shape[1] + 1) if number not in used.values()]
        lengths = list(vectors.values())
        usual = max(set(lengths), key=lambda length: (lengths.count(length), length), default=0)
        return [name for name, length in vectors.items() if length == usual]

    def read(self, labels: Labels) -> dict[Key, Quantity]:
        selected = {key: self.select(label, key) for key, label in labels.items()}
        check_distinct({key: what for key, (_, what) in selected.items()})
        arrays = {key: (self.cut(array), what) for key, (array, what) in selected.items()}
        sensors = [array.size for key, (array, _) in arrays.items() if key[0] == "value"]
        check_samples(sum(sensors), 1, self.file, ("value",))
        for key, (array, what) in arrays.items():
            check_samples(array.size, len(labels), what, key)
            if array.remark:
                self.note(array.remark)
        return {key: array.read(what, key, self.date_order) for key, (array, what) in arrays.items()}

    def describe(self, name: str) -> str:
        if name:
            return f"'{shorten(name)}' in {self.file}"
        return f"The array in {self.file}"

    def find(self, wanted: str, key: Key) -> str | None:
        """The array with this path, or else with this last part of its path."""
        paths = [*self.arrays, *self.refused]
        if wanted in paths:
            return wanted
        wanted = wanted.strip("/").replace("/", ".")
        index = find_name(wanted, paths, self.file, key)
        last_parts = [path.rpartition(".")[2] for path in paths]
        if index is None and last_parts.count(wanted) < 2:
            index = find_name(wanted, last_parts, self.file, key)
        if index is None:
            return None
        return paths[index]

    def select(self, label: Label | None, key: Key) -> tuple[Array, str]:
        """An array by name, a column of the only matrix by number, or the only array; and words for it."""
        label = label and self._named(label)
        if isinstance(label, int):
            return self._column(label, key)
        name = self._only(key) if label is None else self._path(label, key)
        return self.arrays[name], self.describe(name)

    def listing(self, wanted: object = "") -> str:
        if "" in self.arrays:
            shape = self.arrays[""].shape
            return f"It holds one unnamed array of shape {shape}: give columns by number, or leave `value` out."
        return suggest(wanted, self.arrays, "Its arrays of numbers")

    def data_arrays(self) -> dict[str, Array]:
        """The arrays that are neither coordinates nor dates."""
        return {name: array for name, array in self.arrays.items() if not (array.is_coordinate or array.holds_dates)}

    def matrices(self) -> list[str]:
        """The arrays that can be tables."""
        tables = [name for name, array in self.arrays.items() if len(array.shape) == 2]
        if len(tables) == 1:
            return tables
        return [name for name in tables if len(self.arrays[name].extent) == 2]

    def _named(self, label: Label) -> Label:
        if isinstance(label, int) and label <= len(self.columns):
            return self.columns[label - 1]
        return label

    def _path(self, wanted: str, key: Key) -> str:
        name = self.find(wanted, key)
        if name is None:
            raise InputError(f"{self.file} has no array '{shorten(wanted)}'.", self.listing(wanted), key)
        if name in self.refused:
            reason, _, remedy = f"{self.refused[name]}.".partition(". ")
            problem = f"{self.describe(name)} {reason.removesuffix('.')}."
            raise InputError(problem, remedy or self.listing(), key)
        return name

    def _only(self, key: Key) -> str:
        if self.main is not None:
            return self.main
        names = list(self.data_arrays() or self.arrays)
        if len(names) > 1:
            raise InputError(f"{self.file} holds several arrays; name the one to read.", self.listing(), key)
        return names[0]

    def _column(self, number: int, key: Key) -> tuple[Array, str]:
        names = self.matrices()
        if not names and number == 1 and len(self.arrays) == 1:
            return self.select(None, key)
        if len(names) != 1:
            raise InputError(
                f"A column number needs exactly one matrix in the file; {self.file} has {len(names)}.",
                self.listing(),
                key,
            )
        array = self.arrays[names[0]]
        if number > array.shape[1]:
            raise InputError(
                f"{self.describe(names[0])} has no column {number}: its shape is {array.shape}.",
                "Columns are numbered from 1.",
                key,
            )
        return array.column(number - 1), f"Column {number} of {self.file}"


def _field(array: Array, name: str, index: Index) -> np.ndarray:
    rank = len(array.shape)
    return array.load(index[:rank])[name][(slice(None),) * rank + index[rank:]]


def piece_size(shape: tuple[int, ...], index: Index) -> int:
    return math.prod(len(range(length)[piece]) for length, piece in zip(shape, index, strict=True))
