"""A text file or a sheet as named columns of numbers and dates, read block by block."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Generic

import numpy as np

from lrx.arrays import Floats
from lrx.data.calendars import GREGORIAN
from lrx.data.dates import BadDate, parse_stamp, settle_format
from lrx.data.limits import check_samples
from lrx.data.names import ROW, check_distinct, find_name, listing
from lrx.data.options import Label, TableOptions
from lrx.data.quantity import Quantity
from lrx.data.reader import Labels, Reader
from lrx.data.tables.block import Block, Raw
from lrx.data.tables.body import Body, Lines
from lrx.data.tables.cells import BadCell, Cell, Notation, is_missing, is_text, spell
from lrx.data.tables.columns import Column, Content, contents, date_spans, date_text
from lrx.data.tables.layout import Layout
from lrx.data.tables.rows import Row, ends_with_totals
from lrx.data.units import unit_in_name
from lrx.errors import NAME_WIDTH, InputError, Key, shorten, suggest


class Table(Reader, Generic[Raw]):
    """Rows of cells under an optional header. `rows` are the first of the file, from which `layout` was found."""

    def __init__(
        self, file: str, source: Lines[Raw], layout: Layout, rows: Sequence[Row], options: TableOptions, decimal: str
    ) -> None:
        """`decimal` is the decimal mark to presume, if any, where no cell shows one."""
        super().__init__(file)
        self.source = source
        self.layout = layout
        self.options = options
        self.notes = layout.notes
        self.above = [row for row in rows if row.line < layout.first.line]
        below = (row for row in rows if row.line >= layout.first.line)
        self.head = [row for row in below if not row.comment or layout.is_labelled_sample(row)]
        self.notation = Notation.detect({cell for row in self.head for cell in row.cells}, options.decimal, decimal)
        # Said when a name is not found.
        self.name_hint = ""
        # The other sheets of a workbook, unless the user chose this one.
        self.other_sheets: list[str] = []
        # Known before the rows are read, if they were counted.
        self.line_count = 0
        # For a first look at a large table, `read` can stop after about this many rows.
        self.row_limit: int | None = None
        self._empty_rows: Sequence[int] = ()

    @property
    def names(self) -> list[str]:
        if not self.layout.headers:
            return []
        return self.layout.headers[0]

    @property
    def has_number_header(self) -> bool:
        return bool(self.names) and not any(map(is_text, self.names))

    @cached_property
    def date_spans(self) -> list[range]:
        return date_spans(self.head, self.source.spaced)

    @cached_property
    def contents(self) -> list[Content]:
        found = contents(self.head, self.layout.width, self.date_spans)
        if self.layout.is_labelled:
            found[0] = Content.TEXT
        return found

    def is_time_of_day(self, span: range) -> bool:
        """Whether a span of dates holds times without a day."""
        stamps = filter(None, (parse_stamp(date_text(row.pick(span))) for row in self.head))
        return not next(stamps).day

    def has(self, name: str, key: Key) -> bool:
        return self._find(name, key) is not None

    def name_of(self, label: Label, key: Key) -> str:
        return self._name(self._index(label, key))

    def unused(self, used: Mapping[Key, Label]) -> list[Label]:
        """A sensor that recorded nothing keeps its place. A column without a name among named ones is no sensor."""
        taken = {self._index(label, key) for key, label in used.items()}
        free = [index for index in range(self.layout.width) if index not in taken]
        numeric = [index for index in free if self.contents[index] in (Content.NUMBERS, Content.NOTHING)]
        chosen = [index for index in numeric if self._name(index)] or numeric
        between = set(range(min(chosen, default=0), max(chosen, default=0)))
        if passed := sorted(between - set(chosen) - taken):
            self.note(
                f"`rest` passes over {'column' if len(passed) == 1 else 'columns'} "
                f"{listing([index + 1 for index in passed])} of {self.file}, for holding no numbers or having no name."
            )
        return [index + 1 for index in chosen]

    def read(self, labels: Labels) -> dict[Key, Quantity]:
        named = {key: label for key, label in labels.items() if label is not None}
        if len(named) < len(labels):
            key = next(iter(labels))
            return {key: self._whole(key, is_alone=not named)}
        columns = self.columns(named)
        samples_per_row = sum(column.key[0] == "value" for column in columns)
        numbers = self._matrix(columns, max(1, samples_per_row))
        return {column.key: self.quantity(column, part) for column, part in zip(columns, numbers.T, strict=True)}

    def texts(self, index: int) -> list[str]:
        """The cells of a column as they are written, one for each row that `read` gives."""
        blocks = Body(self.source, self.layout, self.head).blocks()
        return [spell(self.source.row(line).cell(index)) for block in blocks for line in block]

    def empty_rows(self) -> Sequence[int]:
        return self._empty_rows

    def columns(self, labels: Mapping[Key, Label], calendars: Mapping[Key, str] | None = None) -> list[Column]:
        """The columns with these labels, each column of dates with its format settled."""
        line = self.layout.header_in_doubt
        if line and not any(isinstance(label, str) for label in labels.values()):
            raise InputError(
                f"Line {line} of {self.file} holds both text and numbers; it may be a header or bad data: "
                f"'{shorten(' '.join(self.names))}'.",
                f"Correct the line. Or set `header_row: {line}` if it names the columns, "
                f"and `skip_rows: {line}` if it is no data.",
                ("file",),
            )
        indices = {key: self._index(label, key) for key, label in labels.items()}
        check_distinct({key: f"Column {index + 1} of {self.file}" for key, index in indices.items()})
        return [self._column(index, key, (calendars or {}).get(key, GREGORIAN)) for key, index in indices.items()]

    def quantity(self, column: Column, numbers: Floats) -> Quantity:
        if column.dates:
            return Quantity(numbers, "", (ROW,), column.dates.axis, is_time_of_day=not column.dates.has_day)
        stated = self.layout.units[column.index] if self.layout.units else ""
        return Quantity(numbers, unit_in_name(self._name(column.index)) or stated, (ROW,))

    def blocks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        """The columns as numbers, a block of rows at a time; NaN where a cell is missing."""
        return self._blocks(Body(self.source, self.layout, self.head), columns)

    def _name(self, index: int) -> str:
        if index < len(self.names):
            return self.names[index]
        return ""

    def _find(self, name: str, key: Key) -> int | None:
        found = (find_name(name, names, self.file, key) for names in self.layout.headers)
        return next((index for index in found if index is not None), None)

    def _index(self, label: Label, key: Key) -> int:
        width = self.layout.width
        by_number = f"Columns can be given by number, from 1 to {width}."
        if isinstance(label, int):
            if label > width:
                raise InputError(f"{self.file} has no column {label}.", by_number, key)
            return label - 1
        index = self._find(label, key)
        if index is not None:
            return index
        if not self.names:
            raise InputError(
                f"{self.file} has no column '{shorten(label)}': no header with {width} names was found above "
                f"line {self.layout.first.line}, where the numbers start.",
                f"{by_number} For example `value: {width}` and `variables: {{x: 1}}`.",
                key,
            )
        known = suggest(label, filter(None, self.names), "Its columns")
        raise InputError(f"{self.file} has no column '{shorten(label)}'.", f"{known} {by_number}{self.name_hint}", key)

    def _column(self, index: int, key: Key, calendar: str) -> Column:
        span = next((span for span in self.date_spans if index in span), None)
        if span is None:
            return Column(index, key)
        if sum(bool(self._name(part)) for part in span) > 1:
            parts = " and ".join(f"'{shorten(self._name(part), NAME_WIDTH)}'" for part in span)
            self.note(f"The columns {parts} of {self.file} were read together, as one date.")
        blocks = Body(self.source, self.layout, self.head).blocks()
        texts = (text for block in blocks for text in self.source.date_texts(block, span))
        what = f"column {index + 1} of {self.file}"
        return Column(index, key, span, settle_format(texts, self.options.date_order, calendar, what, key))

    def _whole(self, key: Key, is_alone: bool) -> Quantity:
        """A table without names as one array."""
        width = self.layout.width
        if not is_alone or (self.names and width > 1):
            if self.names:
                remedy = suggest("", filter(None, self.names), "Its columns")
            else:
                remedy = "Give its number."
            raise InputError(
                f"{self.file} has several columns; say which one to read.",
                f"{remedy} With a column for each sensor, write `value: rest`.",
                key,
            )
        if width == 1 or self.date_spans == [range(width)]:
            return self.read({key: 1})[key]
        self.columns({key: 1})  # refuses a header in doubt
        return Quantity(self._matrix([Column(index, key) for index in range(width)], width))

    def _matrix(self, columns: Sequence[Column], samples_per_row: int) -> Floats:
        def check(rows: int) -> None:
            check_samples(rows * samples_per_row, math.ceil(len(columns) / samples_per_row), self.file)

        check(self.row_limit or self.line_count - self.layout.first.line + 1)
        body = Body(self.source, self.layout, self.head, counts_empty_rows=self.options.empty_rows != "skip")
        blocks, count = [], 0
        for block in self._blocks(body, columns):
            count += len(block)
            check(count)
            blocks.append(block)
            if self.row_limit and count >= self.row_limit:
                break
        # Column by column in memory, as they are handed on.
        numbers = np.concatenate(blocks, out=np.empty((count, len(columns)), order="F"))
        self._empty_rows = [before for before in body.empty_rows if before < count]
        if ends_with_totals(numbers):
            self.note(
                f"Line {body.last_line} of {self.file} was read as a sample, but holds the sums of the rows above it. "
                f"If it is a row of totals, set `last_row: {body.last_line - 1}`."
            )
        return numbers

    def _blocks(self, body: Body[Raw], columns: Sequence[Column]) -> Iterator[Floats]:
        numeric = [position for position, column in enumerate(columns) if not column.dates]
        for block in body.blocks():
            numbers = np.empty((len(block), len(columns)), order="F")
            numbers[:, numeric] = self._numbers(block, [columns[position] for position in numeric])
            for position, column in enumerate(columns):
                if column.dates:
                    numbers[:, position] = self._moments(block, column)
            yield numbers
        for sentence in body.notes(self.file):
            self.note(sentence)

    def _numbers(self, block: Block[Raw], columns: Sequence[Column]) -> Floats:
        """At once if the block is regular; else cell by cell, with an exact message for whatever is wrong."""
        indices = [column.index for column in columns]
        at_once = self.source.numbers_at_once(block, indices, self.layout, self.notation)
        if at_once is not None:
            return at_once
        numbers = []
        for line in block:
            row = self.source.checked(self.source.row(line), self.layout)
            for column in columns:
                cell = row.cell(column.index)
                try:
                    numbers.append(self.notation.number(cell))
                except BadCell as error:
                    raise self._bad_cell(row.line, column, cell, *error.args) from None
        return np.array(numbers, dtype=np.float64).reshape(len(block), len(columns))

    def _moments(self, block: Block[Raw], column: Column) -> Floats:
        assert column.dates is not None
        texts = self.source.date_texts(block, column.span)
        try:
            return column.dates.moments(texts, is_missing)
        except BadDate as error:
            remedy = "Correct the cell, or empty it to leave the sample out. 2024-01-31 12:00 is always understood."
            raise self._bad_cell(
                block.numbers[error.index], column, texts[error.index].strip(), error.reason, remedy
            ) from None

    def _bad_cell(self, line: int, column: Column, cell: Cell, reason: str, remedy: str) -> InputError:
        place = f"{self.file}, line {line}, column {column.index + 1}"
        if name := self._name(column.index):
            place += f" ({shorten(name, NAME_WIDTH)})"
        return InputError(f"{place}: '{shorten(cell, NAME_WIDTH)}' {reason}.", remedy, column.key)
