"""Guess which columns are variables and which one is the value."""

import keyword
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.data.names import without_unit

_TIME = re.compile(r"t|tt|time.*")
_COORDINATE = re.compile(r"[xyzr]|xx|yy|zz|x_?\d+|(points|coord\w*)\W?\d|[xyz][_ ]\w+|pos\w*|lat\w*|lon\w*")
_VALUE = re.compile(r"u|usol|f|values?|target|output|response")
_COUNTER = re.compile(r"|run|index|idx|id|i|n|no\.?|nr\.?|row|sample|case|step|unnamed.*")
# Names that already mean something in a formula or in the output.
_TAKEN = ("e", "pi", "xi", "u")


@dataclass(frozen=True, eq=False)
class Column:
    """`label` selects the column in a config; `name` is empty where the file gives none."""

    label: str | int
    name: str
    numbers: Floats

    def __str__(self) -> str:
        return self.name or f"column {self.label}"


def _called(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(without_unit(name).lower()))


def is_time(name: str) -> bool:
    return _called(_TIME, name) and without_unit(name) != "T"


def is_coordinate(name: str) -> bool:
    return is_time(name) or _called(_COORDINATE, name)


def is_value(name: str) -> bool:
    return _called(_VALUE, name)


def is_monotonic(numbers: Floats) -> bool:
    steps = np.diff(numbers.ravel())
    return bool((steps > 0).all() or (steps < 0).all())


def identifier(name: str, used: Collection[str]) -> str:
    """A new name for a variable, close to the name in the file."""
    word = "t" if is_time(name) else re.sub(r"\W+", "_", without_unit(name), flags=re.ASCII).strip("_")
    if not word.isidentifier():
        word = f"x{len(used) + 1}"
    while word in used or word in _TAKEN or keyword.iskeyword(word):
        word += "_"
    return word


def assign_roles(columns: Sequence[Column]) -> tuple[Column, list[Column], list[Column]]:
    """The value, the variables, and the columns that tell nothing: constants, copies and row counters."""
    useful: list[Column] = []
    for column in columns:
        varies = np.nanmin(column.numbers) < np.nanmax(column.numbers)
        if varies and not any(np.array_equal(column.numbers, other.numbers) for other in useful):
            useful.append(column)
    if len(useful) > 2:
        useful = [column for column in useful if not _counts_rows(column)]
    if len(useful) < 2:
        useful = list(columns)
    value, variables = _split(useful)
    return value, variables, [column for column in columns if column not in useful]


def _counts_rows(column: Column) -> bool:
    steps = np.diff(column.numbers)
    return _called(_COUNTER, column.name) and column.numbers[0] in (0, 1) and bool((steps == 1).all())


def _on_levels(column: Column) -> bool:
    """Whether each number occurs equally often, as along the axis of a grid."""
    counts = np.unique(column.numbers, return_counts=True)[1]
    return bool(counts.min() == counts.max() > 1)


def _split(columns: list[Column]) -> tuple[Column, list[Column]]:
    coordinates = [column for column in columns if is_coordinate(column.name) or _on_levels(column)]
    others = [column for column in columns if column not in coordinates]
    named = next((column for column in others if is_value(column.name)), None)
    if named:
        before = columns[: columns.index(named)]
        chosen = [column for column in columns if column in before or column in coordinates]
        return named, chosen or [column for column in columns if column is not named]
    if others and any(is_coordinate(column.name) for column in coordinates):
        return others[0], coordinates
    first, *rest = columns
    if len(rest) > 2 and is_time(first.name) and is_monotonic(first.numbers):
        return rest[0], [first]  # Several signals recorded over time.
    responses = [column for column in columns if column.name.lower() in ("y", "z")]
    value = (others or responses or columns)[-1]
    return value, [column for column in columns if column is not value]
