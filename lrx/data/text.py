"""CSV, TSV and whitespace tables."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.cells import COMMA, POINT
from lrx.data.dialect import detect_delimiter, header_names, split, to_row
from lrx.data.layout import COMMENT, HEAD_ROWS, Row, find_layout, used_width
from lrx.data.lines import FALLBACK_ENCODING, Line, detect_encoding, read_lines
from lrx.data.source import WHITESPACE, TableOptions
from lrx.data.table import Columns, Table
from lrx.errors import InputError, shorten

_HEAD_CHARACTERS = 2**19
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMA_REMEDY = (
    "Correct the line, or set `delimiter` or `skip_rows`. "
    "Between commas, a number with a decimal comma or a thousands separator needs quotes."
)


class TextTable(Table):
    def __init__(self, path: Path, options: TableOptions) -> None:
        encoding = options.encoding or detect_encoding(path)
        self._lines = partial(read_lines, path, encoding, options.skip_rows)
        head = self._head()
        declared = _DECLARATION.fullmatch(head[0][1]) if head else None
        if declared:
            del head[0]
        self.delimiter = options.delimiter or (declared[1] if declared else detect_delimiter(head))
        rows = list(self._rows(head))
        layout = find_layout(rows, path.name, partial(header_names, self.delimiter))
        # Programs that write semicolons often group thousands with a point.
        super().__init__(path.name, layout, rows, options.decimal, "" if self.delimiter == ";" else ".")
        self._short_row_noted = False
        if not layout.headers:
            self._check_missing_header(rows, explicit=options.delimiter is not None)
        if encoding == FALLBACK_ENCODING and not options.encoding:
            self.name_hint = " The file is not UTF-8; if its names look garbled, set `encoding`."

    def blocks(self, columns: Columns) -> Iterator[Floats]:
        lines = dropwhile(lambda line: line[0] < self.layout.first.line, self._lines())
        while block := list(islice(lines, self.block_rows)):
            numbers = self._convert_at_once(block, columns)
            if numbers is None:
                rows = (self._checked(row) for row in self._rows(block) if not row.comment)
                numbers = self.convert(rows, columns)
            yield numbers

    def _head(self) -> list[Line]:
        head: list[Line] = []
        size = 0
        for line in self._lines():
            if COMMENT.match(line[1]):
                # Of a long run of comments, only the last few can be a header.
                if len(head) > 3 and all(COMMENT.match(text) for _, text in head[-4:]):
                    del head[-4]
            else:
                size += len(line[1])
            head.append(line)
            if len(head) == HEAD_ROWS or (size > _HEAD_CHARACTERS and len(head) > 10):
                break
        return head

    def _rows(self, lines: Sequence[Line]) -> Iterator[Row]:
        return (row for line in lines if any((row := to_row(line, self.delimiter)).cells))

    def _check_missing_header(self, rows: Sequence[Row], explicit: bool) -> None:
        """Too few names above comma-separated numbers are the sign of unquoted decimal commas."""
        above = [row for row in rows if row.line < self.layout.first.line and not row.comment]
        if not above or self.delimiter != "," or explicit:
            return
        cells = (cell for row in self.head for cell in row.cells)
        if used_width(above[-1].cells) > 1 or not any("." in str(cell) for cell in cells):
            raise InputError(
                f"{self.file}, line {above[-1].line} ('{shorten(above[-1].text, 40)}') does not name the "
                f"{self.layout.width} cells of the rows below it, whose commas may be decimal marks.",
                'Set `delimiter: ","` if every comma separates cells, `delimiter: whitespace` if none does. '
                "Otherwise save the file with semicolons between the cells.",
                ("file",),
            )

    def _checked(self, row: Row) -> Row:
        """Refuse a row whose cells cannot be assigned to the columns."""
        count, width = len(row.cells), self.layout.width
        if count == width:
            return row
        if used_width(row.cells) > width:
            remedy = _COMMA_REMEDY if self.delimiter == "," else "Correct the line, or set `delimiter`."
        elif count < width and self.delimiter == WHITESPACE:
            remedy = "Write NaN for a missing value, and start a line that is no data with #."
        else:
            if count < width and not self._short_row_noted:
                self._short_row_noted = True
                self.notes.append(
                    f"Some rows of {self.file}, first on line {row.line}, have fewer than {width} cells; "
                    "their last cells were taken as missing."
                )
            return row
        raise InputError(
            f"{self.file}, line {row.line} has {used_width(row.cells)} cells, but the table has "
            f"{width} columns: '{shorten(row.text)}'.",
            remedy,
            ("file",),
        )

    def _convert_at_once(self, block: Sequence[Line], columns: Columns) -> Floats | None:
        """The fast way, for a block of regular rows. None leaves the block to the exact way."""
        text = "\n".join([line for _, line in block])
        if any(mark in text for mark in ("#", "%", "!", "//", "`")):
            text = "\n".join([line for _, line in block if not COMMENT.match(line)])
        marks = self.notation.decimal_marks
        if marks != POINT and "." in text:
            return None
        if marks == COMMA and self.delimiter != ",":
            text = text.replace(",", ".")
        text = text.replace("D", "e").replace("−", "-")
        numbers = self._load(text.split("\n"), columns)
        if numbers is None and self.delimiter != WHITESPACE:
            numbers = self._load(self._gaps_filled(text), columns)
        return numbers

    def _gaps_filled(self, text: str) -> list[str]:
        """The lines that are not blank, with the commonest missing cells spelled as NumPy reads them."""
        mark = self.delimiter
        lines = (line for line in text.split("\n") if line.strip(mark + ' "'))
        text = "\n" + "\n".join(lines).replace("NA", "nan") + "\n"
        for before, after in ((mark, mark), (mark, mark), (mark, "\n"), ("\n", mark)):
            text = text.replace(before + after, f"{before}nan{after}")
        return text[1:-1].split("\n")

    def _load(self, lines: list[str], columns: Columns) -> Floats | None:
        count, width = len(split(lines[0], self.delimiter)), self.layout.width
        if count < width:
            return None
        # A field for every cell makes NumPy check the length of each row without parsing unused cells.
        used = {column for column, _ in columns}
        fields = [(str(column), "f8" if column in used else "U1") for column in range(count)]
        delimiter = None if self.delimiter == WHITESPACE else self.delimiter
        try:
            records = np.loadtxt(lines, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        numbers = np.column_stack([records[str(column)] for column, _ in columns])
        surplus = any((records[str(column)] != "").any() for column in range(width, count))
        return None if surplus or len(numbers) != len(lines) or np.isinf(numbers).any() else numbers
