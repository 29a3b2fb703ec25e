"""Where the header and the numbers are in the first rows of a table."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lrx.data.cells import Cell, is_missing, is_number, is_text
from lrx.errors import InputError

HEAD_ROWS = 1000
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)[#%/!]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³].*|[-1]?|sec|seconds|min|h|deg|rad|bar|rpm|dB"
    r"|[nµμmckMG]?(s|m|g|N|Pa|K|C|V|A|W|J|Hz)"
)


class Row(NamedTuple):
    """A row that is not blank. `text` is its line in a text file, with a comment's mark blanked out."""

    line: int
    cells: Sequence[Cell]
    comment: bool = False
    text: str = ""


@dataclass
class Layout:
    """`headers` holds every line that could name the columns, the likeliest first."""

    first: Row
    width: int
    headers: list[list[str]] = field(default_factory=list)
    header_is_comment: bool = False
    header_in_doubt: int | None = None
    notes: list[str] = field(default_factory=list)


# The names that a row gives to the columns of a first data row of some width, if it can be their header.
Namer = Callable[[Row, Row, int], list[str] | None]


def used_width(cells: Sequence[Cell]) -> int:
    """The number of cells up to the last one that is not empty."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def cell_names(row: Row, first: Row, width: int) -> list[str] | None:
    """The cells of a row as names, if it reaches the last column of numbers and is no mere title."""
    names = [f"{cell:g}" if isinstance(cell, float) else cell for cell in row.cells[: used_width(row.cells)]]
    last = max((column for column, cell in enumerate(first.cells) if is_number(cell)), default=0)
    title = len(names) <= last and sum(map(bool, names)) < 2
    if title or len(row.cells) <= last or (row.comment and len(names) > len(first.cells)):
        return None
    return names + [""] * (min(width, max(len(row.cells), len(first.cells))) - len(names))


def find_layout(rows: Sequence[Row], file: str, namer: Namer) -> Layout:
    """The last rows show which columns hold numbers; the data start with the first run of such rows."""
    body = [row for row in rows if not row.comment]
    numeric = _numeric_columns(body, file)
    start = _data_start(body, numeric)
    lengths = Counter(len(row.cells) for row in body[start:])
    usual = max(lengths, key=lambda length: (lengths[length], length))
    width = max(used_width(row.cells) for row in body[start:] if len(row.cells) <= usual)
    layout = Layout(body[start], width)
    above = [row for row in rows if row.line < body[start].line and re.search(r"\w|°|%", _joined(row))]
    found = _header_rows(above, layout, namer)
    if not found and start + 1 < len(body) and any(map(is_text, _pick(body[start], numeric))):
        names = namer(body[start], body[start + 1], width)
        if names:
            found = [(body[start], names)]
            layout.first, layout.header_in_doubt = body[start + 1], body[start].line
    _apply_header(layout, found, above, file)
    return layout


def _joined(row: Row) -> str:
    return "".join(map(str, row.cells))


def _pick(row: Row, columns: Sequence[int]) -> list[Cell]:
    return [row.cells[column] for column in columns if column < len(row.cells)]


def _numeric_columns(body: Sequence[Row], file: str) -> list[int]:
    recent: list[list[int]] = []
    for row in reversed(body):
        if columns := [column for column, cell in enumerate(row.cells) if is_number(cell)]:
            recent.append(columns)
        elif len(recent) > 1:
            break
        if len(recent) == 5:
            break
    if not recent:
        raise InputError(
            f"No rows of numbers were found at the start of {file}.",
            "Check that it is the right file; `skip_rows`, `delimiter` and `encoding` say how to read it.",
            ("file",),
        )
    return sorted(recent, key=len)[len(recent) // 2]


def _data_start(body: Sequence[Row], numeric: Sequence[int]) -> int:
    def complete(cells: list[Cell]) -> bool:
        return len(cells) == len(numeric) and any(map(is_number, cells)) and not any(map(is_text, cells))

    def partial(row: Row) -> bool:
        cells = _pick(row, numeric)
        return any(map(is_number, cells)) or all(map(is_missing, cells or row.cells))

    start = next(index for index, row in enumerate(body) if complete(_pick(row, numeric)))
    while start and partial(body[start - 1]):
        start -= 1
    return start


def _header_rows(above: Sequence[Row], layout: Layout, namer: Namer) -> list[tuple[Row, list[str]]]:
    """The rows just above the data that fit as names or units, the nearest first. Comments come second."""
    for comment in (False, True):
        found = []
        for row in [row for row in above if row.comment == comment][:-4:-1]:
            names = namer(row, layout.first, layout.width)
            if names and any(map(is_text, names)):
                found.append((row, names))
            elif found or not _units(row.cells):
                break
        if found:
            return found
    return []


def _units(cells: Sequence[Cell]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(str(cell))) for cell in cells) > len(cells)


def _apply_header(layout: Layout, found: list[tuple[Row, list[str]]], above: list[Row], file: str) -> None:
    if len(found) > 1 and _units(found[0][1]):
        found = found[1:]
    header = found[0][0] if found else None
    if header:
        layout.header_is_comment = header.comment
        layout.width = len(found[0][1])
        layout.headers = [names for _, names in found if len(names) == layout.width]
    if any(row is not header and not row.comment for row in above):
        layout.notes.append(
            f"The data of {file} start on line {layout.first.line}; the text above was taken as titles, names or units."
        )
