"""Where the header and the numbers are in the first rows of a table."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from lrx.data.dates import is_date
from lrx.data.tables.cells import Cell, is_missing, is_number, is_text, spell
from lrx.data.tables.number_header import RowKind, classify_first_row
from lrx.data.tables.rows import Row, used_width
from lrx.data.units import is_unit
from lrx.errors import InputError

# The layout is found from this many rows.
HEAD_ROWS = 1000
# The last few of them show which columns hold numbers: enough for an odd row to be outvoted.
_TELLING_ROWS = 5
# Dates that stand in none of so many rows at either end of the head do not date the samples.
_FIRST_ROWS = 50
# Loggers write up to three rows above the data: names, units, and how each number was averaged.
_HEADER_ROWS = 3
_END_OF_SETTINGS = "***End_of_Header***"
# Below the names, the USGS's files give each column's width and type, as in 20d.
_COLUMN_FORMAT = re.compile(r"\d+[sdn]")
_LOOKS_LIKE_UNIT = re.compile(r"[(\[].*[)\]]|.*[/°%^²³].*|[-1]?")


@dataclass
class Layout:
    """`headers` holds every line that could name the columns, the likeliest first."""

    first: Row
    width: int
    numeric: list[int]
    headers: list[list[str]] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    # The last line above the data that is not empty, or 0.
    top: int = 0
    header_is_comment: bool = False
    # The line of a header that may as well be a row of bad data.
    header_in_doubt: int | None = None
    # Whether the first column holds labels, which may start with #.
    is_labelled: bool = False
    notes: list[str] = field(default_factory=list)

    def is_labelled_sample(self, row: Row) -> bool:
        """Whether a row that starts like a comment is a sample."""
        return self.is_labelled and _is_labelled_sample(row, self.numeric)


# The names that a row gives to the columns of a first data row of some width, if it can be their header.
Namer = Callable[[Row, Row, int], list[str] | None]


@dataclass(frozen=True)
class _Header:
    row: Row
    names: list[str]


def cell_names(row: Row, first: Row, width: int) -> list[str] | None:
    """The cells of a row as names, if it reaches the last column of numbers and is no mere title."""
    names = [spell(cell) for cell in row.cells[: used_width(row.cells)]]
    last = max((column for column, cell in enumerate(first.cells) if is_number(cell)), default=0)
    is_title = len(names) <= last and sum(map(bool, names)) < 2
    if is_title or len(row.cells) <= last or (row.comment and len(names) > len(first.cells)):
        return None
    full_width = min(width, max(len(row.cells), len(first.cells)))
    return names + [""] * (full_width - len(names))


def find_layout(rows: Sequence[Row], file: str, namer: Namer, header_row: int | None) -> Layout:
    """The last rows show which columns hold numbers; the data start with the first run of such rows."""
    rows, is_labelled = _with_labelled_samples(rows)
    # LabVIEW writes two blocks of settings, of which the second has rows of numbers, and marks the end of each.
    ends = [row.line for row in rows if row.cell(0) == _END_OF_SETTINGS][:2]
    body = [row for row in rows if not row.comment and row.line > (header_row or max(ends, default=0))]
    # Points to predict at may be dates alone.
    holds: Callable[[Cell], bool] = is_number
    columns = _columns_with(is_number, body)
    if not columns:
        holds, columns = is_date, _columns_with(is_date, body)
    if not columns:
        raise InputError(
            f"No rows of numbers were found at the start of {file}.",
            "Check that it is the right file; `skip_rows`, `delimiter` and `encoding` say how to read it.",
            ("file",),
        )
    data = body[_data_start(body, columns, holds) :]
    layout = Layout(data[0], _width(data), columns, is_labelled=is_labelled)
    if header_row is None:
        headers = _detected_headers(rows, data, layout, namer, file)
    else:
        headers = _stated_header(rows, header_row, layout, namer, file)
    _apply_headers(layout, headers, rows, file)
    return layout


def _is_labelled_sample(row: Row, numeric: Sequence[int]) -> bool:
    return bool(row.hash_label) and row.uncommented().holds_numbers(numeric)


def _with_labelled_samples(rows: Sequence[Row]) -> tuple[Sequence[Row], bool]:
    """The rows, those with a label such as `#12` no longer as comments; and whether the table has labels."""
    plain = [row for row in rows if not row.comment]
    if not _columns_with(is_number, plain):
        plain = [row.uncommented() for row in rows if row.hash_label]
    numeric = _columns_with(is_number, plain)
    if not numeric or 0 in numeric:
        return rows, False
    labels = (row.cell(0) for row in plain if row.holds_numbers(numeric))
    first = list(islice(labels, _TELLING_ROWS))
    if any(map(is_date, first)) or not any(map(is_text, chain(first, labels))):
        return rows, False
    return [row.uncommented() if _is_labelled_sample(row, numeric) else row for row in rows], True


def _columns_with(holds: Callable[[Cell], bool], body: Sequence[Row]) -> list[int]:
    """The columns in which a typical one of the last rows has such cells."""
    recent: list[list[int]] = []
    for row in reversed(body):
        if columns := [column for column, cell in enumerate(row.cells) if holds(cell)]:
            recent.append(columns)
        elif len(recent) > 1:
            break
        if len(recent) == _TELLING_ROWS:
            break
    if not recent:
        return []
    return sorted(recent, key=len)[len(recent) // 2]


def _data_start(body: Sequence[Row], columns: Sequence[int], holds: Callable[[Cell], bool]) -> int:
    def is_complete(row: Row) -> bool:
        cells = row.pick(columns)
        return len(cells) == len(columns) and any(map(holds, cells)) and all(holds(c) or is_missing(c) for c in cells)

    def is_partial(row: Row, sample: Row) -> bool:
        cells = row.pick(columns)
        if _names_the_dates(row, sample):
            return False
        return any(map(holds, cells)) or all(map(is_missing, cells or row.cells))

    # Above the names, a logger may write a row of numbers for its sensors, such as their gains. It has no date.
    dated = _columns_with(is_date, [*body[:_FIRST_ROWS], *body[_FIRST_ROWS:][-_FIRST_ROWS:]])
    complete = (index for index, row in enumerate(body) if is_complete(row))
    start = next(complete)
    if not all(map(is_date, body[start].pick(dated))):
        start = next((index for index in complete if all(map(is_date, body[index].pick(dated)))), start)
    while start and (is_partial(body[start - 1], body[start]) or _are_alike(body[start - 1], body[start])):
        start -= 1
    return start


def _names_the_dates(row: Row, sample: Row) -> bool:
    """Below a header of several rows, pandas gives the name of its index a row of its own."""
    is_word = used_width(row.cells) == 1 and is_text(row.cell(0)) and not is_date(row.cell(0))
    return is_word and is_date(sample.cell(0))


def _are_alike(row: Row, sample: Row) -> bool:
    """Whether a row is as long as a sample, and has numbers and dates in at least half the same places."""
    if len(row.cells) != len(sample.cells):
        return False
    pairs = zip(row.cells, sample.cells, strict=True)
    shared = sum((is_number(a) and is_number(b)) or (is_date(a) and is_date(b)) for a, b in pairs)
    return 2 * shared >= sum(is_number(cell) or is_date(cell) for cell in sample.cells) > 0


def _width(data: Sequence[Row]) -> int:
    lengths = Counter(len(row.cells) for row in data)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    return max(used_width(row.cells) for row in data if len(row.cells) <= usual)


def _stated_header(rows: Sequence[Row], line: int, layout: Layout, namer: Namer, file: str) -> list[_Header]:
    if not line:
        return []
    row = next((row for row in rows if row.line == line), None)
    names = namer(row, layout.first, layout.width) if row else None
    if row is None or names is None:
        raise InputError(
            f"Line {line} of {file} does not name the {layout.width} columns below it.",
            "`header_row` counts every line of the file, from 1.",
            ("header_row",),
        )
    below = _headers_above([other for other in rows if other.line > line], layout, namer)
    return [*(header for header in below if _are_units(header.names)), _Header(row, names)]


def _detected_headers(
    rows: Sequence[Row], data: Sequence[Row], layout: Layout, namer: Namer, file: str
) -> list[_Header]:
    """The rows of names and units, the nearest first. One of them may be what looked like the first row of data."""
    headers = _headers_above(rows, layout, namer)
    has_names = any(not header.row.comment for header in headers)
    # Lines such as `Rate, 100` may stand between the titles and a header of numbers.
    index = next((i for i, row in enumerate(data) if len(row.pick(layout.numeric)) == len(layout.numeric)), 0)
    row, below = data[index], data[index + 1 :]
    kind = classify_first_row(row, below, has_names)
    names = namer(row, below[0], layout.width) if below else None
    if names is None or kind is RowKind.SAMPLE:
        return headers
    if kind is RowKind.MAY_BE_HEADER:
        layout.notes.append(
            f"Line {row.line} of {file} was read as a sample, but may be a header of numbers. "
            f"If it is, set `header_row: {row.line}`; `header_row: 0` says that there is none."
        )
        return headers
    if kind is RowKind.MIXED:
        if headers:
            return headers
        layout.header_in_doubt = row.line
    else:
        layout.notes.append(
            f"Line {row.line} of {file} was read as a header of numbers. If it is a sample, set `header_row: 0`."
        )
    layout.first = below[0]
    return [_Header(row, names), *headers]


def _rows_above(rows: Sequence[Row], layout: Layout) -> list[Row]:
    """Without rules such as `-----`, and without a row of formats."""
    above = (row for row in rows if row.line < layout.first.line and not _are_formats(row.cells))
    return [row for row in above if re.search(r"\w|°|%", "".join(map(str, row.cells)))]


def _are_formats(cells: Sequence[Cell]) -> bool:
    """Names such as 10s and 20s are times. Formats also have an n, for numbers."""
    are_codes = all(_COLUMN_FORMAT.fullmatch(str(cell)) for cell in cells)
    return are_codes and any(str(cell).endswith("n") for cell in cells)


def _headers_above(rows: Sequence[Row], layout: Layout, namer: Namer) -> list[_Header]:
    """The rows just above the data that fit as names or units, the nearest first. Comments come second."""
    above = _rows_above(rows, layout)
    for comment in (False, True):
        candidates = [row for row in above if row.comment == comment][-_HEADER_ROWS:]
        found: list[_Header] = []
        for row in reversed(candidates):
            names = namer(row, layout.first, layout.width)
            if names and any(map(is_text, names)):
                found.append(_Header(row, names))
            elif found or not _are_units(row.cells):
                break
        if found:
            return found
    return []


def _are_units(cells: Sequence[Cell]) -> bool:
    count = sum(is_unit(str(cell)) or bool(_LOOKS_LIKE_UNIT.fullmatch(str(cell))) for cell in cells)
    return 2 * count > len(cells)


def _likeliest(headers: list[_Header]) -> _Header:
    """The nearest row that is no row of units and does not keep repeating itself, as one of `Avg` does."""
    most = max(len(set(header.names)) for header in headers)
    for header in headers:
        repeats = len(set(header.names)) < most and 2 * len(set(header.names) - {""}) <= len(header.names)
        if not repeats and not _are_units(header.names):
            return header
    return headers[min(1, len(headers) - 1)]


def _apply_headers(layout: Layout, headers: list[_Header], rows: Sequence[Row], file: str) -> None:
    layout.top = max((row.line for row in rows if row.line < layout.first.line), default=0)
    titles = [row for row in _rows_above(rows, layout) if not row.comment]
    if headers:
        header = _likeliest(headers)
        layout.header_is_comment = header.row.comment
        layout.width = len(header.names)
        others = [other for other in headers if other is not header and len(other.names) == layout.width]
        units = [other for other in others if other.row.line > header.row.line and _are_units(other.names)]
        if units:
            layout.units = [_bare_unit(name) for name in units[-1].names]
        layout.headers = [header.names, *(other.names for other in others if other not in units)]
        titles = [row for row in titles if row is not header.row]
    if titles:
        layout.notes.append(
            f"The data of {file} start on line {layout.first.line}; the text above was taken as titles, names or units."
        )


def _bare_unit(cell: str) -> str:
    unit = cell.strip()
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    return "" if unit in ("-", "1") else unit
