"""How a text table separates its cells, and how its header lines are split into names."""

import csv
import re
from collections.abc import Sequence

from lrx.data.cells import is_number, is_text
from lrx.data.layout import COMMENT, Row, cell_names
from lrx.data.lines import Line
from lrx.data.source import WHITESPACE

_DELIMITERS = "\t;|,"
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_NAME_WITH_UNIT = re.compile(r"[^\s(\[]++(?:\s*+[(\[][^)\]]*+[)\]])?")
_NUMBER = re.compile(r"(?<![\w.])\.?\d")
_REMARK = re.compile(r"\s#\s")


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes, surrounding spaces and a remark at its end."""
    remark = _REMARK.search(text) if "#" in text and '"' not in text else None
    if remark and (delimiter == WHITESPACE or delimiter not in text[remark.start() :]):
        text = text[: remark.start()]
    if delimiter == WHITESPACE:
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(text)]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def to_row(line: Line, delimiter: str) -> Row:
    number, text = line
    if mark := COMMENT.match(text):
        text = " " * mark.end() + text[mark.end() :]
    return Row(number, split(text, delimiter), bool(mark), text)


def detect_delimiter(head: Sequence[Line]) -> str:
    """The delimiter that makes the most of the last lines' digits into numbers."""
    data = [text for _, text in head if not COMMENT.match(text) and _NUMBER.search(text)]
    recent = data[-5:]

    def digits(delimiter: str) -> int:
        rows = (split(text, delimiter) for text in recent)
        cells = (cell for row in rows if len(row) > 1 for cell in row if is_number(cell))
        return sum(character.isdigit() for cell in cells for character in cell)

    best = max(_DELIMITERS, key=digits)
    if not digits(best):
        return WHITESPACE
    words = [split(text, WHITESPACE) for text in recent if best in text]
    if best == "\t":
        # Tabs that only align the columns come mixed with spaces, or in varying numbers. A header with
        # as many words as every row tells the latter from empty cells.
        header = [text for _, text in head if not _NUMBER.search(text)][-1:]
        even = bool(header) and len({len(split(text, WHITESPACE)) for text in header + data[-50:]}) == 1
        ragged = len({text.rstrip().count(best) for text in data[-50:]}) > 1
        numbers_only = not any(is_text(word) for row in words for word in row)
        spaced = numbers_only and (digits(WHITESPACE) > digits(best) or (even and ragged))
    else:
        intact = not any(best in word and is_text(word) for row in words for word in row)
        spaced = digits(WHITESPACE) > digits(best) and (intact or 2 * len(words) < len(recent))
    return WHITESPACE if spaced else best


def header_names(delimiter: str, row: Row, first: Row, width: int) -> list[str] | None:
    """The names in a header line, which may hold the delimiter itself or be written with another one."""
    cells = [str(cell) for cell in row.cells]
    if len(cells) == width - 1 and all(line.text.lstrip().startswith('"') for line in (row, first)):
        return ["", *cells]  # R gives no name to its column of row labels.
    if delimiter != WHITESPACE and (names := cell_names(row, first, width)):
        return names
    text = row.text.strip()
    readings = [cells[1:] if cells and cells[0].endswith(":") else cells]
    if delimiter == WHITESPACE:
        readings += [re.split(r"\s{2,}|\t", text), _NAME_WITH_UNIT.findall(text)]
        readings.insert(0, split(text, ",") if "," in text else [])
    elif row.comment:
        readings += [re.split(re.escape(delimiter) + "(?! )", text), text.split()]
    for names in readings:
        if len(names) == width:
            return [name.strip() for name in names]
    return _aligned_names(row, first, width) if delimiter == WHITESPACE else None


def _aligned_names(row: Row, first: Row, width: int) -> list[str] | None:
    """The leading names of a fixed-width header, as far as each stands alone right above its column."""
    names = []
    for name, cell in zip(re.finditer(r"\S+", row.text), re.finditer(r"\S+", first.text), strict=False):
        if name.start() > cell.end() or name.end() < cell.start() or row.text[name.end() :][:2] != "  ":
            break
        names.append(name[0])
    return (names + [""] * width)[:width] if len(names) > 1 else None
