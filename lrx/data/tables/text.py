"""CSV, TSV and whitespace tables."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, pairwise, repeat
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.options import WHITESPACE, TableOptions
from lrx.data.tables.block import Block
from lrx.data.tables.body import Lines
from lrx.data.tables.cells import COMMA, POINT, Notation
from lrx.data.tables.columns import date_text
from lrx.data.tables.dialect import detect_delimiter, header_names, split, to_row
from lrx.data.tables.fixed_width import UnevenRows, widths_of, with_tabs
from lrx.data.tables.layout import HEAD_ROWS, Layout, find_layout
from lrx.data.tables.lines import FALLBACK_ENCODING, Line, count_lines, detect_encoding, read_blocks
from lrx.data.tables.rows import COMMENT, Row, used_width
from lrx.data.tables.table import Table
from lrx.errors import NAME_WIDTH, InputError, shorten

# Starts a new pass over a file.
Blocks = Callable[[], Iterator[Block[str]]]

# The head of a very wide table ends at this size, once it has enough rows for a header and some data.
_HEAD_CHARACTERS = 2**19
_FEWEST_HEAD_ROWS = 20
# Of a longer run of comments the head keeps the start, which may be samples, and the end, which may be the header.
_FIRST_COMMENTS, _LAST_COMMENTS = 100, 4
# Blank lines between so many rows, without exception, are the file's line spacing.
_FEWEST_SPACED_ROWS = 4
_ROWS_FOR_WIDTHS = 100_000
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_PLAIN = re.compile(r'[\s",;]*[-+.]{0,2}[^\W_]')
# Numbers and then vectors of numbers, as in `0.01 (1.2 0 0) (1.1 0 0)`.
_VECTORS = re.compile(r"[\d\s.eE+-]++(?:\([\d.eE+-]++(?: ++[\d.eE+-]++)++\)\s*+)++")
_COMMA_REMEDY = (
    "Correct the line, or set `delimiter` or `skip_rows`. "
    "Between commas, a number with a decimal comma or a thousands separator needs quotes."
)


def open_text(path: Path, options: TableOptions, limited: bool) -> Table[str]:
    encoding = options.encoding or detect_encoding(path)
    line_count = count_lines(path, options.last_row) if limited else 0
    blocks: Blocks = partial(read_blocks, path, encoding, options.skip_rows, options.last_row)
    head = _head(blocks())
    declared = _DECLARATION.fullmatch(head[0][1]) if head else None
    if options.widths:
        delimiter, blocks = "\t", _rewritten(blocks, partial(with_tabs, widths=options.widths))
        head = _head(blocks())
    elif head and _VECTORS.fullmatch(head[-1][1]) and options.delimiter in (None, WHITESPACE):
        delimiter, blocks = WHITESPACE, _rewritten(blocks, _without_brackets)
        head = _head(blocks())
    elif declared:
        delimiter = options.delimiter or declared[1]
        blocks = partial(read_blocks, path, encoding, head.pop(0)[0], options.last_row)
    else:
        delimiter = options.delimiter or detect_delimiter(head)
    source = TextLines(path.name, blocks, delimiter, options.missing_words)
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


def _rewritten(blocks: Blocks, rewrite: Callable[[Iterator[Line]], Iterator[Line]]) -> Blocks:
    return lambda: (Block.of(rewrite(iter(block))) for block in blocks())


def _without_brackets(lines: Iterator[Line]) -> Iterator[Line]:
    """Each component of a vector becomes a column."""
    for number, text in lines:
        yield number, text if COMMENT.match(text) else text.replace("(", " ").replace(")", " ")


def _head(blocks: Iterator[Block[str]]) -> list[Line]:
    """The first lines that are not blank."""
    head: list[Line] = []
    size = rows = comments = 0
    for line in chain.from_iterable(blocks):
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
    def __init__(self, file: str, blocks: Blocks, delimiter: str, missing: frozenset[str]) -> None:
        self.spaced = delimiter == WHITESPACE
        self.is_double_spaced = False
        self._file = file
        self._blocks = blocks
        self._delimiter = delimiter
        self._missing = missing
        self._short_row_noted = False

    def blocks(self) -> Iterator[Block[str]]:
        return self._blocks()

    def row(self, line: Line) -> Row:
        return to_row(line, self._delimiter).with_missing(self._missing)

    def are_plain(self, contents: Sequence[str]) -> bool:
        start_with_digits = bool(contents) and min(contents)[:1] >= "0" and max(contents)[:1] <= "9"
        return start_with_digits or all(map(_PLAIN.match, contents))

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
        if self.spaced and (error := self._uneven_rows(row, layout)):
            raise error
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
        self, block: Block[str], columns: Sequence[int], layout: Layout, notation: Notation
    ) -> Floats | None:
        lines = block.contents
        has_points = notation.decimal_marks == POINT

        def respelled(lines: list[str]) -> list[str]:
            text = "\n".join(lines)
            if not has_points:  # A point then needs the exact way, unless it stands in a column that is not read.
                text = text.replace(".", "?")
            if notation.decimal_marks == COMMA and self._delimiter != ",":
                text = text.replace(",", ".")
            return text.replace("D", "e").replace("−", "-").split("\n")

        # The cheapest way that NumPy accepts.
        ways: list[Callable[[list[str]], list[str]]] = [list, self._gaps_filled] if has_points else []
        ways += [respelled, lambda lines: self._gaps_filled(respelled(lines))]
        for way in ways:
            numbers = self._load(way(lines), columns, layout.width)
            if numbers is not None and len(numbers) == len(block):
                return numbers
        return None

    def date_texts(self, block: Block[str], span: range) -> list[str]:
        """Split no further than the span reaches, unless quotes or markers of missing cells are about."""
        lines = block.contents
        has_quotes = '"' in "".join(lines)
        if self._missing or (has_quotes and self.spaced):
            return super().date_texts(block, span)
        delimiter, start, stop = None if self.spaced else self._delimiter, span.start, span.stop
        rows: Iterable[list[str]] = map(str.split, lines, repeat(delimiter), repeat(stop))
        if has_quotes:
            rows = list(csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True))
            if len(rows) != len(lines):
                return super().date_texts(block, span)
        if len(span) == 1:
            return [cells[start] if start < len(cells) else "" for cells in rows]
        return [date_text(cells[start:stop]) for cells in rows]

    def _uneven_rows(self, row: Row, layout: Layout) -> UnevenRows | None:
        """The error for a row with too few or too many cells, if blank cells explain it: the columns line up."""
        texts = (text for number, text in self.lines() if number >= layout.first.line and not COMMENT.match(text))
        rows = [text for text in islice(texts, _ROWS_FOR_WIDTHS) if text.strip()]
        counts = [len(text.split()) for text in rows]
        widths = widths_of(rows)
        # One odd row is more likely a mistake than a layout.
        if len(widths) < max(counts) or sum(count != layout.width for count in counts) < 2:
            return None
        remedy = f"If its columns have fixed widths and some cells are blank, set `widths: {widths}`."
        error = UnevenRows(self._misfit(row, layout.width, remedy).problem, remedy, ("file",))
        error.widths = widths
        return error

    def _misfit(self, row: Row, width: int, remedy: str) -> InputError:
        return InputError(
            f"{self._file}, line {row.line} has {used_width(row.cells)} cells, but the table has "
            f"{width} columns: '{shorten(row.text)}'.",
            remedy,
            ("file",),
        )

    def _gaps_filled(self, lines: list[str]) -> list[str]:
        """The lines with the commonest missing cells spelled as NumPy reads them."""
        mark, filled = self._delimiter, list(lines)
        gap = mark + mark
        for index, line in enumerate(lines):
            if gap in line or "NA" in line or line[0] == mark or line[-1] == mark:
                line = f"{mark}{line}{mark}".replace("NAN", "nan").replace("NA", "nan")
                if not self.spaced:  # Twice, since neighbouring gaps share a delimiter.
                    line = line.replace(gap, f"{mark}nan{mark}").replace(gap, f"{mark}nan{mark}")
                filled[index] = line[1:-1]
        return filled

    def _load(self, lines: list[str], columns: Sequence[int], width: int) -> Floats | None:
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
        numbers = np.empty((len(records), len(columns)), order="F")
        for position, column in enumerate(columns):
            numbers[:, position] = records[str(column)]
        has_surplus = any((records[str(column)] != "").any() for column in range(width, count))
        if has_surplus or np.isinf(numbers).any():
            return None
        return numbers
