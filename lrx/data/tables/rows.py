"""A row of a table, and the rows that only look like samples or comments."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.data.dates import is_date
from lrx.data.tables.cells import Cell, is_missing, is_number, is_text

# A spreadsheet's errors, such as #N/A and #DIV/0!, start no comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)[#%/!]*")
_SUMMARY = re.compile(
    r"(?:.* |sub)?totals?\b.*|sum|summe|somme|suma|gesamt\w*|mean|average|avg|mittelwert|moyenne|promedio|median"
    r"|min(?:imum)?|max(?:imum)?|std?\.? ?(?:dev\w*)?|standard deviation|count|σ|合计|总计|合計|итого"
)
# Totals are often written with fewer digits than their terms.
_TOTAL_TOLERANCE = 1e-4
# In a shorter column, a last number is too often the sum of the others by chance.
_FEWEST_TERMS = 4


class Row(NamedTuple):
    """`text` is the row's line in a text file. A comment has its mark blanked out.

    `hash_label` is the first cell of a comment if that could be a label such as `#12`.
    """

    line: int
    cells: Sequence[Cell]
    comment: bool = False
    text: str = ""
    hash_label: str = ""

    @property
    def is_empty(self) -> bool:
        return not self.comment and not used_width(self.cells)

    def cell(self, column: int) -> Cell:
        if column < len(self.cells):
            return self.cells[column]
        return ""

    def pick(self, columns: Sequence[int]) -> list[Cell]:
        """The cells in those of the columns that the row reaches."""
        return [self.cells[column] for column in columns if column < len(self.cells)]

    def holds_numbers(self, columns: Sequence[int]) -> bool:
        """Whether it reaches all the columns, and has no text and some number in them."""
        cells = self.pick(columns)
        return len(cells) == len(columns) and any(map(is_number, cells)) and not any(map(is_text, cells))

    def with_missing(self, markers: frozenset[str]) -> "Row":
        """The row with the user's markers of missing cells spelled as NaN."""
        if not markers:
            return self
        return self._replace(cells=["nan" if cell in markers else cell for cell in self.cells])

    def uncommented(self) -> "Row":
        """The row with its # as part of the first cell."""
        return Row(self.line, [self.hash_label, *self.cells[1:]], text=self.text)


def hash_label(first_cell: str) -> str:
    """The cell, if it starts with a # that no space follows."""
    if not re.match(r"#(?!\s)", first_cell):
        return ""
    return first_cell


def used_width(cells: Sequence[Cell]) -> int:
    """The number of cells up to the last one that is not empty."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def closing_label(row: Row, head: Sequence[Row]) -> str | None:
    """The words that show a row at the end of a table to be no sample: `Total`, `Mean`, or a line of mere text."""
    words = {column: str(cell) for column, cell in enumerate(row.cells) if is_text(cell) and not is_date(cell)}
    for column, word in words.items():
        is_category = sum(other.cell(column) == word for other in head) > 1
        if not is_category and _SUMMARY.fullmatch(word.lower().strip(" :.*")):
            return word
    only_words = all(column in words or is_missing(cell) for column, cell in enumerate(row.cells))
    is_label = any(is_text(head[0].cell(column)) and not is_date(head[0].cell(column)) for column in words)
    if words and only_words and not is_label and len(head[0].cells) > 1:
        return next(iter(words.values()))
    return None


def ends_with_totals(numbers: Floats) -> bool:
    """Whether the last row of a matrix holds the sums of most columns, as far as it holds anything."""
    if len(numbers) <= _FEWEST_TERMS:
        return False
    last = numbers[-1]
    given = np.abs(last) > 0
    is_sum = np.isclose(last, np.nansum(numbers[:-1], axis=0), rtol=_TOTAL_TOLERANCE, atol=0)
    return bool(2 * (is_sum & given).sum() >= given.sum() > 0)
