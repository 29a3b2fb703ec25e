"""Tables in XLSX workbooks."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

from lrx.arrays import Floats
from lrx.data.cells import Cell, is_number
from lrx.data.layout import COMMENT, HEAD_ROWS, Row, cell_names, find_layout, used_width
from lrx.data.names import find_name
from lrx.data.source import TableOptions
from lrx.data.table import Columns, Table
from lrx.errors import InputError, shorten, suggest

_EXCEL_ROWS = 2**20


class SheetTable(Table):
    def __init__(self, path: Path, options: TableOptions, stack: ExitStack) -> None:
        from openpyxl import load_workbook

        stream = stack.enter_context(path.open("rb"))
        sheets = load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets
        self._skip = options.skip_rows
        self._sheet = self._choose(sheets, options.sheet, path.name)
        head = list(islice(self._rows(self._sheet), HEAD_ROWS))
        super().__init__(path.name, find_layout(head, path.name, _names), head, options.decimal, ".")
        if len(sheets) > 1 and options.sheet is None:
            others = suggest("", (sheet.title for sheet in sheets), "`sheet` chooses among")
            self.notes.append(f"Sheet '{shorten(self._sheet.title)}' of {path.name} was read. {others}")
            self.name_hint = " " + self.notes[-1]

    def blocks(self, columns: Columns) -> Iterator[Floats]:
        rows = dropwhile(lambda row: row.line < self.layout.first.line, self._rows(self._sheet))
        while block := list(islice(rows, self.block_rows)):
            yield self.convert((row for row in block if not row.comment), columns)

    def _choose(self, sheets: list[Any], wanted: str | int | None, file: str) -> Any:
        if wanted is None:
            visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
            return next(filter(self._has_numbers, visible), sheets[0])
        titles = [sheet.title for sheet in sheets]
        if isinstance(wanted, int) and wanted <= len(sheets):
            return sheets[wanted - 1]
        index = find_name(str(wanted), titles, file, ("sheet",))
        if index is None:
            raise InputError(
                f"{file} has no sheet '{shorten(wanted)}'.", suggest(wanted, titles, "Its sheets"), ("sheet",)
            )
        return sheets[index]

    def _has_numbers(self, sheet: Any) -> bool:
        return sum(any(map(is_number, row.cells)) for row in islice(self._rows(sheet), HEAD_ROWS)) > 1

    def _rows(self, sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some programs declare a wrong size.
        for line, values in islice(enumerate(sheet.values, 1), self._skip, _EXCEL_ROWS):
            cells = [_cell(value) for value in values]
            if width := used_width(cells):
                if mark := COMMENT.match(str(cells[0])):
                    cells[0] = str(cells[0])[mark.end() :].strip()
                yield Row(line, cells[:width], bool(mark))


def _names(row: Row, first: Row, width: int) -> list[str] | None:
    """Cells of a sheet cannot shift, so a header need not reach numbers that stand beside the table."""
    return cell_names(row._replace(cells=[*row.cells, *[""] * max(width, len(first.cells))]), first, width)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else " ".join(str(value).split())
