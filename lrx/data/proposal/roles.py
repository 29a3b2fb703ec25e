"""Guess which columns are variables and which one is the value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrx.arrays import Floats
from lrx.data.calendars import time_unit
from lrx.data.names import is_called, is_latitude, is_longitude, is_time
from lrx.data.proposal.draft import Entry
from lrx.data.quantity import Quantity

_PLACE = re.compile(
    r"[xyzr]|xx|yy|zz|x_?\d+|(points|coord\w*)\W?\d|[xyz][_ ].+|pos\w*|lat|lon|(lat|long)itudes?|(lat|lon)[_ s]\w*"
    r"|.*[xyz]_coordinate|nav_l(at|on)|xl(at|ong)|(depth|dist|distance|offset|chainage)([_ ].*)?"
)
_EASTWARD = re.compile(r"xs?|x_\w+|\w+_x|xi_\w+|east(?:ing)?|west_east|nav_lon|xlong|column")
_NORTHWARD = re.compile(r"ys?|y_\w+|\w+_y|north(?:ing)?|row")
_VALUE = re.compile(r"u|usol|f|values?|target|output|response")
# With more levels than this, each more often than this, nearly equal counts are no accident.
_MANY = 10
_NEARLY_ALL = 0.9
_COUNTER = re.compile(r"|#|anz\.?|run|index|idx|id|i|n|no\.?|nr\.?|row|record|scan|sample|case|(time ?)?step|unnamed.*")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column or vector. `label` selects it in a config; `name` is empty where the file gives none."""

    label: Entry
    name: str
    quantity: Quantity
    # Whether the file says that it locates the others.
    is_marked: bool = False

    def __str__(self) -> str:
        return self.name or f"column {self.label}"

    @property
    def numbers(self) -> Floats:
        return self.quantity.numbers.ravel()

    @cached_property
    def known(self) -> Floats:
        return self.numbers[~np.isnan(self.numbers)]

    @property
    def varies(self) -> bool:
        return bool((self.known != self.known[:1]).any())

    @property
    def is_time(self) -> bool:
        """A `response time` is one only if it never goes back."""
        if self.quantity.dates is not None:
            return True
        # Oscilloscopes call their time the x axis, and give its unit.
        if time_unit(self.quantity.unit) and self.runs_through:
            return True
        is_qualified = "time" in self.name.lower()[1:]
        return is_time(self.name) and not (is_qualified and (np.diff(self.known) < 0).any())

    @property
    def is_coordinate(self) -> bool:
        return self.is_marked or self.is_time or is_place(self.name)

    @property
    def steps_by_one(self) -> bool:
        return bool((np.diff(self.numbers) == 1).all())

    @property
    def counts_rows(self) -> bool:
        starts_low = self.numbers[0] in (0, 1) or self.name.lower() == "record"
        return is_called(_COUNTER, self.name) and starts_low and self.steps_by_one and not self.quantity.dates

    @property
    def runs_through(self) -> bool:
        """Whether nearly every row has its own number, beyond the last. A clock may be set back now and then."""
        steps = np.diff(self.known)
        is_ordered = max((steps > 0).sum(), (steps < 0).sum()) >= _NEARLY_ALL * steps.size
        return bool(is_ordered and np.unique(self.known).size >= _NEARLY_ALL * self.known.size)

    @property
    def is_on_levels(self) -> bool:
        """Whether each number occurs equally often, as along the axis of a grid. A long table may break off."""
        counts = np.sort(np.unique(self.numbers, return_counts=True)[1])
        if counts.size > _MANY and counts[1] > _MANY:
            return bool(counts[-1] - counts[1] <= 1)
        return bool(counts[0] == counts[-1] > 1)


def is_place(name: str) -> bool:
    return is_called(_PLACE, name)


def runs_east(name: str, unit: str = "") -> bool:
    return is_longitude(name, unit) or is_called(_EASTWARD, name)


def runs_north(name: str, unit: str = "") -> bool:
    return is_latitude(name, unit) or is_called(_NORTHWARD, name)


def is_coordinate(name: str) -> bool:
    return is_time(name) or is_place(name)


def is_value(name: str) -> bool:
    return is_called(_VALUE, name)


def is_monotonic(numbers: Floats) -> bool:
    steps = np.diff(numbers.ravel())
    return bool((steps > 0).all() or (steps < 0).all())


@dataclass(frozen=True)
class Roles:
    """`idle` are the columns that tell nothing: constants, copies and row counters."""

    value: Candidate
    variables: list[Candidate]
    idle: list[Candidate]


def assign_roles(columns: Sequence[Candidate]) -> Roles:
    useful: list[Candidate] = []
    for column in columns:
        if column.varies and not any(np.array_equal(column.numbers, other.numbers) for other in useful):
            useful.append(column)
    if len(useful) > 2:
        useful = [column for column in useful if not column.counts_rows]
    if len(useful) < 2:
        useful = list(columns)
    value, variables = _split(useful)
    times = [column for column in variables if column.is_time]
    variables = [column for column in variables if column not in times[1:]]
    return Roles(value, variables, [column for column in columns if column not in useful or column in times[1:]])


def _coordinates(columns: list[Candidate]) -> list[Candidate]:
    """Those that are named so, or that lie on a grid. A grid with gaps shows in times that only a place tells apart."""
    named = [column for column in columns if column.is_coordinate]
    if any(column.is_time and column.runs_through for column in named):
        return named
    found = [column for column in columns if column in named or column.is_on_levels]
    if len(found) != 1 or not found[0].is_time:
        return found
    for column in columns[:-1]:
        pairs = np.unique(np.column_stack([found[0].numbers, column.numbers]), axis=0)
        tells_apart = np.unique(column.numbers).size ** 2 <= len(pairs) == column.numbers.size
        if tells_apart and column not in found:
            return [*found, column]
    return found


def _split(columns: list[Candidate]) -> tuple[Candidate, list[Candidate]]:
    coordinates = _coordinates(columns)
    others = [column for column in columns if column not in coordinates]
    named = next((column for column in others if is_value(column.name)), None)
    if named:
        before = columns[: columns.index(named)]
        chosen = [column for column in columns if column in before or column in coordinates]
        return named, chosen or [column for column in columns if column is not named]
    if others and any(column.is_coordinate for column in coordinates):
        return others[0], coordinates
    responses = [column for column in columns if column.name.lower() in ("y", "z")]
    timeless = [column for column in columns if not column.is_time]
    value = (others or responses or timeless or columns)[-1]
    return value, [column for column in columns if column is not value]
