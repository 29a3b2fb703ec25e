"""Tell a header of numbers, such as the places of sensors or the `0,1,2` of pandas, from a first sample."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from lrx.arrays import Floats
from lrx.data.dates import is_date
from lrx.data.tables.cells import Cell, is_number, is_text, spell
from lrx.data.tables.rows import Row

# This many rows show what the samples are like.
_ROWS = 50
# Fewer numbers than these rise or fall too often by chance: beside a corner cell, and without one.
_FEWEST_BESIDE_CORNER = 3
_FEWEST_ALONE = 4
# A row is out of line if its step to the next one is this many times the largest step among the rest.
_JUMP = 3


class RowKind(Enum):
    SAMPLE = auto()
    MAY_BE_HEADER = auto()
    HEADER = auto()
    MIXED = auto()  # text among numbers: names, or bad data


def classify_first_row(row: Row, below: Sequence[Row], has_names: bool) -> RowKind:
    """What the first row that holds numbers is. `has_names` says that a header stands above it."""
    below = below[:_ROWS]
    columns = [column for column in range(len(row.cells)) if _holds_data(column, below)]
    cells = row.pick(columns)
    if not cells or any(map(is_date, cells)):
        return RowKind.SAMPLE
    start = next((index for index, cell in enumerate(cells) if is_number(cell)), len(cells))
    corner, numbers = cells[:start], _numbers(cells[start:])
    names_an_axis = len(numbers) >= _FEWEST_BESIDE_CORNER and _is_monotonic(numbers)
    if any(map(is_text, cells)):
        if names_an_axis:
            return RowKind.HEADER
        return RowKind.MIXED
    if has_names:
        return RowKind.SAMPLE
    counts_columns = len(numbers) > 1 and [spell(cell) for cell in cells[start:]] == list(map(str, range(len(numbers))))
    if corner:
        if corner == [""] and (names_an_axis or counts_columns):
            return RowKind.HEADER
        return RowKind.SAMPLE
    samples = np.array([_numbers([other.cell(column) for column in columns]) for other in below])
    if counts_columns:
        is_header = _jumps(numbers, samples).any() or _writes_points(below, columns)
        if is_header:
            return RowKind.HEADER
        return RowKind.MAY_BE_HEADER
    # The corner of a header may hold any number.
    if len(numbers) <= _FEWEST_ALONE or not _is_monotonic(numbers[1:]) or _is_monotonic(samples[0, 1:]):
        return RowKind.SAMPLE
    most_jump = _jumps(numbers, samples).mean() > 0.5
    if most_jump:
        return RowKind.HEADER
    return RowKind.MAY_BE_HEADER


def _holds_data(column: int, rows: Sequence[Row]) -> bool:
    cells = [row.cell(column) for row in rows]
    data = sum(is_number(cell) or is_date(cell) for cell in cells)
    return data > sum(is_text(cell) and not is_date(cell) for cell in cells)


def _numbers(cells: Sequence[Cell]) -> Floats:
    """Read roughly, since the file's notation is not yet known; NaN where that fails."""
    numbers = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            numbers[index] = float(str(cell).replace(",", ".").replace("−", "-"))
        except ValueError:
            continue
    return numbers


def _is_monotonic(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool((steps > 0).all() or (steps < 0).all())


def _jumps(first: Floats, samples: Floats) -> np.ndarray:
    """For each column, whether the first number is out of line with those below it."""
    if len(samples) < _FEWEST_ALONE:
        return np.zeros(len(first), dtype=bool)
    largest_step = np.fmax.reduce(np.abs(np.diff(samples, axis=0)), axis=0)
    return np.abs(first - samples[0]) > _JUMP * largest_step


def _writes_points(rows: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether whole numbers are written as `1.0` below, so that a bare `1` is no sample."""
    cells = (cell for row in rows for cell in row.pick(columns))
    return any(isinstance(cell, str) and cell.endswith((".0", ",0")) for cell in cells)
