"""What each column of a table holds, as its first rows show."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from lrx.data.dates import DateFormat, continues_date, is_date
from lrx.data.tables.cells import Cell, are_plain_numbers, is_missing, is_number, spell
from lrx.data.tables.rows import Row
from lrx.errors import Key

# Dates are looked for in this many rows, spread over the head.
_ROWS_FOR_DATES = 25
_MOST_SETTINGS = 50
# `31 Jan 2024` is three cells in a table that spaces separate.
_WORDS_IN_DAY = 3


class Content(Enum):
    NUMBERS = auto()
    DATES = auto()
    TEXT = auto()
    NOTHING = auto()


@dataclass(frozen=True)
class Column:
    """A column to read, from 0, with the config key that asked for it. A date may take the cells of a `span`."""

    index: int
    key: Key
    span: range = range(0)
    dates: DateFormat | None = None


def spans_in_row(cells: Sequence[Cell], spaced: bool) -> Iterator[range]:
    """The runs of cells that are one date each: a day, its time of day, AM or PM, and its zone."""
    start = 0
    while start < len(cells):
        end = start + _day_length(cells[start : start + _WORDS_IN_DAY], spaced)
        if end == start:
            start += 1
            continue
        while end < len(cells) and continues_date(" ".join(map(spell, cells[start:end])), cells[end]):
            end += 1
        yield range(start, end)
        start = end


def _day_length(cells: Sequence[Cell], spaced: bool) -> int:
    if is_date(cells[0]):
        return 1
    has_month_name = spaced and any(str(cell)[:1].isalpha() for cell in cells[:2])
    if has_month_name and len(cells) == _WORDS_IN_DAY and is_date(" ".join(map(spell, cells))):
        return _WORDS_IN_DAY
    return 0


def date_spans(head: Sequence[Row], spaced: bool) -> list[range]:
    """The runs of columns that hold a date in most rows that hold anything there."""
    rows = head[:: max(1, len(head) // _ROWS_FOR_DATES)]
    found = [span for row in rows for span in spans_in_row(row.cells, spaced)]
    spans: list[range] = []
    # The longest first: a date at midnight may lack its time.
    for span in sorted(set(found), key=lambda span: (-len(span), span.start)):
        dated = sum(other.start == span.start for other in found)
        filled = sum(not is_missing(row.cell(span.start)) for row in rows)
        if 2 * dated > filled and not any(span.start in other for other in spans):
            spans.append(span)
    return sorted(spans, key=lambda span: span.start)


def date_text(cells: Sequence[Cell]) -> str:
    """The cells of a span as one text; empty if the day is missing."""
    if not cells or is_missing(cells[0]):
        return ""
    return " ".join(map(spell, cells)).strip()


def contents(head: Sequence[Row], width: int, spans: Sequence[range]) -> list[Content]:
    found = []
    for column in range(width):
        if any(column in span for span in spans):
            found.append(Content.DATES)
            continue
        cells = Counter(row.cells[column] if column < len(row.cells) else "" for row in head)
        if are_plain_numbers(cells):
            found.append(Content.NUMBERS)
            continue
        numbers = sum(count for cell, count in cells.items() if is_number(cell))
        blanks = sum(count for cell, count in cells.items() if is_missing(cell))
        texts = len(head) - numbers - blanks
        # An oscilloscope lists its settings beside the first samples: a few numbers and words, and then nothing.
        are_settings = texts > 1 and all(
            is_missing(row.cell(column)) for row in head[min(_MOST_SETTINGS, len(head) // 2) :]
        )
        if numbers > texts and not are_settings:
            found.append(Content.NUMBERS)
        elif texts:
            found.append(Content.TEXT)
        else:
            found.append(Content.NOTHING)
    return found
