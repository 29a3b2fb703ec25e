"""How a text table separates its cells, and how its header lines are split into names."""

import csv
import re
from collections.abc import Iterator, Sequence

from lrx.data.dates import is_date
from lrx.data.options import WHITESPACE
from lrx.data.tables.cells import is_number, is_text
from lrx.data.tables.columns import spans_in_row
from lrx.data.tables.layout import cell_names
from lrx.data.tables.lines import Line
from lrx.data.tables.rows import COMMENT, Row, hash_label

_DELIMITERS = "\t;|,"
# So many of the last lines choose the delimiter, and so many show whether tabs only align the columns.
_TELLING_LINES = 5
_ALIGNED_LINES = 50
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_NAME_WITH_UNIT = re.compile(r"[^\s(\[]++(?:\s*+[(\[][^)\]]*+[)\]])?")
_NUMBER = re.compile(r"(?<![\w.])\.?\d")
_REMARK = re.compile(r"\s#\s")


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes, surrounding spaces and a remark at its end."""
    remark = None
    if "#" in text and '"' not in text:
        remark = _REMARK.search(text)
    if remark and (delimiter == WHITESPACE or delimiter not in text[remark.start() :]):
        text = text[: remark.start()]
    if delimiter == WHITESPACE:
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(text)]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return list(map(str.strip, cells))


def to_row(line: Line, delimiter: str) -> Row:
    number, text = line
    mark = COMMENT.match(text)
    if mark is None:
        return Row(number, split(text, delimiter), text=text)
    blanked = " " * mark.end() + text[mark.end() :]
    label = ""
    if hash_label(text.lstrip()):
        label = hash_label(text.partition(delimiter)[0].strip())
    return Row(number, split(blanked, delimiter), comment=True, text=blanked, hash_label=label)


def detect_delimiter(head: Sequence[Line]) -> str:
    """The delimiter that makes the most of the last lines' digits into numbers and dates."""
    numeric = [text for _, text in head if _NUMBER.search(text)]
    data = [text for text in numeric if not COMMENT.match(text)] or numeric
    recent = data[-_TELLING_LINES:]
    best = max(_DELIMITERS, key=lambda delimiter: _digits(recent, delimiter))
    if not _digits(recent, best):
        return WHITESPACE
    spaces_do_better = _digits(recent, WHITESPACE) > _digits(recent, best)
    words = [split(text, WHITESPACE) for text in recent if best in text]
    if best == "\t":
        numbers_only = not any(is_text(word) for row in words for word in row)
        spaced = numbers_only and (spaces_do_better or _tabs_only_align(head, data))
    else:
        is_stray = 2 * len(words) < len(recent)
        is_within_numbers = not any(best in word and is_text(word) for row in words for word in row)
        spaced = spaces_do_better and (is_within_numbers or is_stray)
    return WHITESPACE if spaced else best


def _digits(lines: Sequence[str], delimiter: str) -> int:
    """Dates count only if the last line has one, since titles often do."""
    rows = [split(text, delimiter) for text in lines]
    has_dates = any(is_date(cell) for row in rows[-1:] for cell in row)
    cells = (cell for row in rows if len(row) > 1 for cell in row if is_number(cell) or (has_dates and is_date(cell)))
    return sum(character.isdigit() for cell in cells for character in cell)


def _tabs_only_align(head: Sequence[Line], data: Sequence[str]) -> bool:
    """Such tabs come in varying numbers. A header with as many words as every row tells them from empty cells."""
    header = [text for _, text in head if not _NUMBER.search(text)][-1:]
    rows = data[-_ALIGNED_LINES:]
    word_counts = {len(split(text, WHITESPACE)) for text in (*header, *rows)}
    tab_counts = {text.rstrip().count("\t") for text in rows}
    return bool(header) and len(word_counts) == 1 and len(tab_counts) > 1


def header_names(delimiter: str, row: Row, first: Row, width: int) -> list[str] | None:
    """The names in a header line, which may hold the delimiter itself or be written with another one."""
    spaced = delimiter == WHITESPACE
    # In a table that spaces separate, a date with its time may have a single name.
    later_parts = [column for span in spans_in_row(first.cells, spaced) for column in span[1:] if spaced]
    is_quoted = all(line.text.lstrip().startswith('"') for line in (row, first))
    if len(row.cells) == width - 1 and is_quoted and not later_parts:
        return ["", *map(str, row.cells)]  # R gives no name to its column of row labels.
    if not spaced and (names := cell_names(row, first, width)):
        return names
    readings = [[name.strip() for name in names] for names in _splittings(row, delimiter)]
    for names in readings:
        if len(names) == width:
            return names
    for names in readings:
        for unnamed in (later_parts, later_parts[:-1], later_parts[1:]):
            if unnamed and len(names) + len(unnamed) == width:
                remaining = iter(names)
                return ["" if column in unnamed else next(remaining) for column in range(width)]
    if not spaced:
        return None
    return _aligned_names(row, first, width)


def _splittings(row: Row, delimiter: str) -> Iterator[list[str]]:
    """The ways in which a line can be split into names, the likeliest first."""
    text = row.text.strip()
    cells = [str(cell) for cell in row.cells]
    if delimiter == WHITESPACE and '"' in text:
        yield re.findall(r'"([^"]*)"', text)
    if delimiter == WHITESPACE and "," in text:
        yield split(text, ",")
    has_caption = bool(cells) and cells[0].endswith(":")
    if has_caption:
        cells = cells[1:]
    yield cells
    if delimiter == WHITESPACE:
        yield re.split(r"\s{2,}|\t", text)
        yield _NAME_WITH_UNIT.findall(text)
    elif row.comment:
        yield re.split(re.escape(delimiter) + "(?! )", text)
        yield text.split()


def _aligned_names(row: Row, first: Row, width: int) -> list[str] | None:
    """The leading names of a fixed-width header, as far as each stands alone right above its column."""
    names = []
    for name, cell in zip(re.finditer(r"\S+", row.text), re.finditer(r"\S+", first.text), strict=False):
        if name.start() > cell.end() or name.end() < cell.start() or row.text[name.end() :][:2] != "  ":
            break
        names.append(name[0])
    if len(names) > 1:
        return (names + [""] * width)[:width]
    return None
