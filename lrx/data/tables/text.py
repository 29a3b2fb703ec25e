"""CSV, TSV and whitespace tables."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.options import WHITESPACE, TableOptions
from lrx.data.tables.body import Lines
from lrx.data.tables.cells import COMMA, POINT, Cell, Notation
from lrx.data.tables.dialect import detect_delimiter, header_names, split, to_row
from lrx.data.tables.layout import HEAD_ROWS, Layout, find_layout
from lrx.data.tables.lines import FALLBACK_ENCODING, Line, count_lines, detect_encoding, read_lines
from lrx.data.tables.rows import COMMENT, Row, used_width
from lrx.data.tables.table import Table
from lrx.errors import NAME_WIDTH, InputError, shorten

# The head of a very wide table ends at this size, once it has enough rows for a header and some data.
_HEAD_CHARACTERS = 2**19
_FEWEST_HEAD_ROWS = 20
# Of a longer run of comments the head keeps the start, which may be samples, and the end, which may be the header.
_FIRST_COMMENTS, _LAST_COMMENTS = 100, 4
# Blank lines between so many rows, without exception, are the file's line spacing.
_FEWEST_SPACED_ROWS = 4
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_PLAIN = re.compile(r'[\s",;]*[-+.]{0,2}[^\W_]')
_COMMA_REMEDY = (
    "Correct the line, or set `delimiter` or `skip_rows`. "
    "Between commas, a number with a decimal comma or a thousands separator needs quotes."
)


def open_text(path: Path, options: TableOptions, limited: bool) -> Table[str]:
    encoding = options.encoding or detect_encoding(path)
    line_count = count_lines(path, options.last_row) if limited else 0
    lines = partial(read_lines, path, encoding, options.skip_rows, options.last_row)
    head = _head(lines())
    declared = _DECLARATION.fullmatch(head[0][1]) if head else None
    if declared:
        delimiter = options.delimiter or declared[1]
        lines = partial(read_lines, path, encoding, head.pop(0)[0], options.last_row)
    else:
        delimiter = options.delimiter or detect_delimiter(head)
    source = TextLines(path.name, lines, delimiter, options.missing_words)
    rows = [row for row in map(source.row, head) if not row.is_empty]
    layout = find_layout(rows, path.name, partial(header_names, delimiter), options.header_row)
    # Programs that write semicolons often group thousands with a point.
    decimal = "" if delimiter == ";" else "."
    table = Table(path.name, source, layout, rows, options, decimal=decimal)
    table.line_count = line_count
    source.is_double_spaced = options.empty_rows is None and _is_double_spaced(table.head, head)
    if not layout.headers and delimiter == "," and options.delimiter is None:
        _check_commas(table, rows)
    if encoding == FALLBACK_ENCODING and not options.encoding:
        table.name_hint = " The file is not UTF-8; if its names look garbled, set `encoding`."
    return table


def _head(lines: Iterator[Line]) -> list[Line]:
    """The first lines that are not blank."""
    head: list[Line] = []
    size = rows = comments = 0
    for line in lines:
        if not line[1].strip():
            continue
        if COMMENT.match(line[1]):
            comments += 1
            if comments > _FIRST_COMMENTS + _LAST_COMMENTS:
                del head[-_LAST_COMMENTS]
        else:
            size += len(line[1])
            rows += 1
            comments = 0
        head.append(line)
        if rows >= _FEWEST_HEAD_ROWS and (len(head) >= HEAD_ROWS or size > _HEAD_CHARACTERS):
            break
    return head


def _is_double_spaced(data: Sequence[Row], head: Sequence[Line]) -> bool:
    numbers = [number for number, _ in head if number >= data[0].line]
    return len(numbers) >= _FEWEST_SPACED_ROWS and all(below - above == 2 for above, below in pairwise(numbers))


def _check_commas(table: Table[str], rows: Sequence[Row]) -> None:
    """Too few names above comma-separated numbers are the sign of unquoted decimal commas."""
    above = [row for row in rows if row.line < table.layout.first.line and not row.comment]
    if not above or table.options.header_row == 0:
        return
    has_points = any("." in str(cell) for row in table.head for cell in row.cells)
    if used_width(above[-1].cells) > 1 or not has_points:
        raise InputError(
            f"{table.file}, line {above[-1].line} ('{shorten(above[-1].text, NAME_WIDTH)}') does not name the "
            f"{table.layout.width} cells of the rows below it, whose commas may be decimal marks.",
            'Set `delimiter: ","` if every comma separates cells, `delimiter: whitespace` if none does. '
            "Otherwise save the file with semicolons between the cells.",
            ("file",),
        )


class TextLines(Lines[str]):
    def __init__(self, file: str, lines: Callable[[], Iterator[Line]], delimiter: str, missing: frozenset[str]) -> None:
        self.spaced = delimiter == WHITESPACE
        self.is_double_spaced = False
        self._file = file
        self._lines = lines
        self._delimiter = delimiter
        self._missing = missing
        self._short_row_noted = False

    def lines(self) -> Iterator[Line]:
        return self._lines()

    def row(self, line: Line) -> Row:
        return to_row(line, self._delimiter).with_missing(self._missing)

    def are_plain(self, contents: Sequence[str]) -> bool:
        return all(map(_PLAIN.match, contents))

    def is_spacing(self, content: str, layout: Layout, above_data: bool) -> bool:
        """A line with delimiters or quotes was written as a row. So was a blank one in a single column."""
        is_blank = not content.strip(" ") or (self.spaced and content.isspace())
        if is_blank and self.is_double_spaced:
            return True
        if not above_data:
            return False
        if is_blank:
            return layout.width > 1 or not layout.headers or layout.header_is_comment
        return layout.top > 0 and not layout.headers

    def checked(self, row: Row, layout: Layout) -> Row:
        count, width = len(row.cells), layout.width
        if count == width:
            return row
        if used_width(row.cells) > width:
            if self._delimiter == ",":
                remedy = _COMMA_REMEDY
            else:
                remedy = "Correct the line, or set `delimiter`."
            raise self._misfit(row, width, remedy)
        if count < width and self.spaced:
            raise self._misfit(row, width, "Write NaN for a missing value, and start a line that is no data with #.")
        if count < width and not self._short_row_noted:
            self._short_row_noted = True
            layout.notes.append(
                f"Some rows of {self._file}, first on line {row.line}, have fewer than {width} cells; "
                "their last cells were taken as missing."
            )
        return row

    def numbers_at_once(
        self, block: Sequence[Line], columns: Sequence[int], layout: Layout, notation: Notation
    ) -> Floats | None:
        text = "\n".join([line for _, line in block])
        if notation.decimal_marks != POINT:
            # A point then needs the exact way, unless it stands in a column that is not read.
            text = text.replace(".", "?")
        if notation.decimal_marks == COMMA and self._delimiter != ",":
            text = text.replace(",", ".")
        text = text.replace("D", "e").replace("−", "-")
        numbers = self._load(text, columns, layout.width)
        if numbers is None and not self.spaced:
            numbers = self._load(self._gaps_filled(text), columns, layout.width)
        if numbers is None or len(numbers) != len(block):
            return None
        return numbers

    def cells(self, block: Sequence[Line], span: range) -> Sequence[Sequence[Cell]]:
        """Split no further than the span reaches, unless quotes or markers of missing cells are about."""
        if self._missing or any('"' in text for _, text in block):
            return super().cells(block, span)
        delimiter = None if self.spaced else self._delimiter
        return [text.split(delimiter, span.stop)[span.start : span.stop] for _, text in block]

    def _misfit(self, row: Row, width: int, remedy: str) -> InputError:
        return InputError(
            f"{self._file}, line {row.line} has {used_width(row.cells)} cells, but the table has "
            f"{width} columns: '{shorten(row.text)}'.",
            remedy,
            ("file",),
        )

    def _gaps_filled(self, text: str) -> str:
        """The lines with the commonest missing cells spelled as NumPy reads them."""
        mark = self._delimiter
        text = "\n" + text.replace("NAN", "nan").replace("NA", "nan") + "\n"
        # Twice between delimiters, since neighbouring gaps share one.
        for before, after in ((mark, mark), (mark, mark), (mark, "\n"), ("\n", mark)):
            text = text.replace(before + after, f"{before}nan{after}")
        return text[1:-1]

    def _load(self, text: str, columns: Sequence[int], width: int) -> Floats | None:
        lines = text.split("\n")
        count = len(split(lines[0], self._delimiter))
        if count < width:
            return None
        # A field for every cell makes NumPy check the length of each row without parsing unused cells.
        used = set(columns)
        fields = [(str(column), "f8" if column in used else "U1") for column in range(count)]
        delimiter = None if self.spaced else self._delimiter
        try:
            records = np.loadtxt(lines, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        numbers = np.empty((len(records), len(columns)))
        for position, column in enumerate(columns):
            numbers[:, position] = records[str(column)]
        has_surplus = any((records[str(column)] != "").any() for column in range(width, count))
        if has_surplus or np.isinf(numbers).any():
            return None
        return numbers
