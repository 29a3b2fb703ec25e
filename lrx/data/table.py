"""What text files and spreadsheets have in common: named columns of cells, read block by block."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from lrx.arrays import Floats
from lrx.data.cells import BadCell, Notation
from lrx.data.layout import Layout, Row
from lrx.data.limits import check_samples
from lrx.data.names import check_distinct, find_name
from lrx.errors import InputError, Key, shorten, suggest

# The columns to read, from 0, each with the config key that asked for it.
Columns = Sequence[tuple[int, Key]]


class Table(ABC):
    """Rows of cells under an optional header."""

    name_hint = ""

    def __init__(self, file: str, layout: Layout, head: Sequence[Row], decimal: str | None, presumed: str) -> None:
        self.file = file
        self.layout = layout
        self.notes = list(layout.notes)
        self.head = [row for row in head if row.line >= layout.first.line and not row.comment]
        self.notation = Notation.detect((cell for row in self.head for cell in row.cells), decimal, presumed)
        self.block_rows = max(1, min(4096, 2**18 // layout.width))

    @abstractmethod
    def blocks(self, columns: Columns) -> Iterator[Floats]:
        """The columns as numbers, a block of rows at a time; NaN where a cell is missing."""

    @property
    def names(self) -> list[str]:
        return self.layout.headers[0] if self.layout.headers else []

    def find(self, name: str, key: Key) -> int | None:
        found = (find_name(name, names, self.file, key) for names in self.layout.headers)
        return next((column for column in found if column is not None), None)

    def columns(self, labels: Mapping[Key, str | int]) -> Columns:
        line = self.layout.header_in_doubt
        if line and not any(isinstance(label, str) for label in labels.values()):
            raise InputError(
                f"Line {line} of {self.file} holds both text and numbers; it may be a header or bad data: "
                f"'{shorten(' '.join(self.names))}'.",
                f"Correct the line, or set `skip_rows: {line}` if it is no data.",
                ("file",),
            )
        columns = [(self._column(label, key), key) for key, label in labels.items()]
        check_distinct({key: f"Column {column + 1} of {self.file}" for column, key in columns})
        return columns

    def read(self, columns: Columns) -> Floats:
        blocks, count = [], 0
        for block in self.blocks(columns):
            count += len(block)
            check_samples(count, len(columns), self.file)
            blocks.append(block)
        return np.concatenate(blocks)

    def _column(self, label: str | int, key: Key) -> int:
        width = self.layout.width
        by_number = f"Columns can be given by number, from 1 to {width}."
        if isinstance(label, int):
            if label > width:
                raise InputError(f"{self.file} has no column {label}.", by_number, key)
            return label - 1
        column = self.find(label, key)
        if column is not None:
            return column
        if not self.names:
            raise InputError(
                f"{self.file} has no column '{shorten(label)}': no header with {width} names was found above "
                f"line {self.layout.first.line}, where the numbers start.",
                f"{by_number} For example `value: {width}` and `variables: {{x: 1}}`.",
                key,
            )
        known = suggest(label, filter(None, self.names), "Its columns")
        raise InputError(f"{self.file} has no column '{shorten(label)}'.", f"{known} {by_number}{self.name_hint}", key)

    def convert(self, rows: Iterable[Row], columns: Columns) -> Floats:
        """Rows to numbers, cell by cell, with an exact message for whatever is wrong."""
        numbers = []
        for row in rows:
            for column, key in columns:
                cell = row.cells[column] if column < len(row.cells) else ""
                try:
                    numbers.append(self.notation.number(cell))
                except BadCell as error:
                    reason, remedy = error.args
                    name = f" ({shorten(self.names[column], 40)})" if any(self.names[column:][:1]) else ""
                    place = f"{self.file}, line {row.line}, column {column + 1}{name}"
                    raise InputError(f"{place}: '{shorten(cell, 40)}' {reason}.", remedy, key) from None
        return np.array(numbers, dtype=np.float64).reshape(-1, len(columns))
