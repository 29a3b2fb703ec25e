"""Walk the lines below a table's header, and keep account of each one that is no sample."""

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Generic

from lrx.arrays import Floats
from lrx.data.tables.block import Block, Raw
from lrx.data.tables.cells import Notation
from lrx.data.tables.columns import date_text
from lrx.data.tables.layout import Layout
from lrx.data.tables.rows import Row, closing_label
from lrx.errors import NAME_WIDTH, shorten
from lrx.words import counted

# A block has at most this many rows and cells, which keeps it near a megabyte.
_BLOCK_ROWS = 4096
_BLOCK_CELLS = 2**18
# At most this many rows at the end are taken for totals, means and closing words.
_CLOSING_ROWS = 10


class Lines(ABC, Generic[Raw]):
    """The numbered lines of one kind of file. It can turn a block of them into numbers faster than cell by cell."""

    # Whether any space separates cells.
    spaced = False

    @abstractmethod
    def blocks(self) -> Iterator[Block[Raw]]:
        """All lines from the top, empty ones too."""

    def lines(self) -> Iterator[tuple[int, Raw]]:
        return chain.from_iterable(self.blocks())

    @abstractmethod
    def row(self, line: tuple[int, Raw]) -> Row: ...

    @abstractmethod
    def are_plain(self, contents: Sequence[Raw]) -> bool:
        """Whether certainly none of the lines is empty or a comment."""

    def is_spacing(self, content: Raw, layout: Layout, above_data: bool) -> bool:
        """Whether an empty line only sets the rows apart, and stands for no sample."""
        return above_data and not layout.headers

    def checked(self, row: Row, layout: Layout) -> Row:
        """The row, if its cells can be assigned to the columns."""
        return row

    def numbers_at_once(
        self, block: Block[Raw], columns: Sequence[int], layout: Layout, notation: Notation
    ) -> Floats | None:
        """Shape (rows, columns). None leaves the block to be read cell by cell."""
        return None

    def date_texts(self, block: Block[Raw], span: range) -> list[str]:
        """For each line, the cells of a date as one text."""
        return [date_text(self.row(line).pick(span)) for line in block]


@dataclass
class _Tally:
    count: int = 0
    first_line: int = 0

    def add(self, line: int) -> None:
        self.count += 1
        self.first_line = self.first_line or line


@dataclass
class Body(Generic[Raw]):
    """One pass over the samples. `empty_rows` holds, for each empty row, the number of samples before it."""

    source: Lines[Raw]
    layout: Layout
    head: Sequence[Row]
    counts_empty_rows: bool = False
    empty_rows: "array[int]" = field(default_factory=lambda: array("q"))
    last_line: int = 0
    _labelled: _Tally = field(default_factory=_Tally)
    _commented: _Tally = field(default_factory=_Tally)
    _closing: list[tuple[int, str]] = field(default_factory=list)

    def blocks(self) -> Iterator[Block[Raw]]:
        """The lines of the samples. The last few wait for the end of the file, which may show them to be totals."""
        size = max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // self.layout.width))
        waiting: Block[Raw] = Block([], [])
        count = 0
        for block in self.source.blocks():
            block.take(bisect_right(block.numbers, self.layout.top))
            if not self.source.are_plain(block.contents):
                block = self._samples(block, count)
            waiting.extend(block)
            count += len(block)
            while len(waiting) > size + _CLOSING_ROWS:
                yield waiting.take(size)
        self._drop_closing_rows(waiting)
        self.last_line = waiting.numbers[-1]
        yield waiting

    def notes(self, file: str) -> Iterator[str]:
        if self._labelled.count:
            yield (
                f"{file} has {counted(self._labelled.count, 'row')} with a label that starts with #, first on line "
                f"{self._labelled.first_line}. Such rows were read as samples. A comment starts with # and a space."
            )
        if self._commented.count:
            yield (
                f"Lines that look like samples but start as comments were left out. {file} has "
                f"{counted(self._commented.count, 'such line')}, first line {self._commented.first_line}."
            )
        if self._closing:
            line, label = self._closing[-1]
            yield (
                f"lrx left out {counted(len(self._closing), 'row')} at the end of {file}, from line {line} "
                f"('{shorten(label, NAME_WIDTH)}'), as totals or closing words."
            )

    def _samples(self, block: Block[Raw], samples_before: int) -> Block[Raw]:
        kept: list[tuple[int, Raw]] = []
        for line in block:
            if self.source.are_plain([line[1]]) or self._is_sample(line, samples_before + len(kept)):
                kept.append(line)
        return Block.of(kept)

    def _is_sample(self, line: tuple[int, Raw], samples_before: int) -> bool:
        row = self.source.row(line)
        if row.is_empty:
            if self.counts_empty_rows and not self.source.is_spacing(line[1], self.layout, not samples_before):
                self.empty_rows.append(samples_before)
            return False
        if not row.comment:
            return True
        if self.layout.is_labelled_sample(row):
            self._labelled.add(row.line)
            return True
        if len(row.cells) <= len(self.layout.first.cells) and row.holds_numbers(self.layout.numeric):
            self._commented.add(row.line)
            # The rows below keep their places.
            if self.counts_empty_rows:
                self.empty_rows.append(samples_before)
        return False

    def _drop_closing_rows(self, block: Block[Raw]) -> None:
        while len(block) > 1 and len(self._closing) < _CLOSING_ROWS:
            label = closing_label(self.source.row((block.numbers[-1], block.contents[-1])), self.head)
            if label is None:
                break
            block.contents.pop()
            self._closing.append((block.numbers.pop(), label))
