"""Tables in XLSX workbooks."""

import datetime
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, Literal
from zipfile import ZipFile

from lrx.data.names import find_name
from lrx.data.options import Label, TableOptions
from lrx.data.tables.block import Block
from lrx.data.tables.body import Lines
from lrx.data.tables.cells import Cell, Uncalculated, is_number
from lrx.data.tables.layout import HEAD_ROWS, cell_names, find_layout
from lrx.data.tables.rows import COMMENT, Row, hash_label, used_width
from lrx.data.tables.table import Table
from lrx.errors import InputError, shorten, suggest

# openpyxl has no types for what it reads on demand.
Worksheet = Any
Cells = list[Cell]

_EXCEL_ROWS = 2**20
_LAST_DAY = 2_958_466  # the end of the year 9999
_NANOSECONDS_IN_DAY = 86_400 * 10**9
# Libraries that write formulas, but cannot calculate them, leave this request to the spreadsheet program.
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def open_workbook(path: Path, archive: ZipFile, options: TableOptions, stack: ExitStack) -> Table[Cells]:
    from openpyxl import load_workbook

    @cache
    def worksheets(values_of_formulas: bool) -> list[Worksheet]:
        stream = stack.enter_context(path.open("rb"))
        book = load_workbook(stream, read_only=True, data_only=values_of_formulas, keep_links=False)
        # openpyxl would round dates to a millisecond. Without its list of date formats, it leaves their numbers.
        book._date_formats = set()
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()  # Some programs declare a wrong size.
        return list(book.worksheets)

    awaits_calculation = bool(_CALCULATE_ON_LOAD.search(archive.read("xl/workbook.xml")))

    def lines_of(index: int) -> SheetLines:
        return SheetLines(worksheets(False)[index], lambda: worksheets(True)[index], awaits_calculation, options)

    titles = [worksheet.title for worksheet in worksheets(False)]
    if options.sheet is None:
        visible = (index for index, sheet in enumerate(worksheets(False)) if sheet.sheet_state == "visible")
        chosen = next((index for index in visible if lines_of(index).has_numbers()), 0)
    else:
        chosen = _sheet_index(options.sheet, titles, path.name)
    source = lines_of(chosen)
    head = source.head()
    layout = find_layout(head, path.name, _names, options.header_row)
    table = Table(path.name, source, layout, head, options, decimal=".")
    if len(titles) > 1 and options.sheet is None:
        others = suggest("", titles, "`sheet` chooses among")
        table.note(f"Sheet '{shorten(titles[chosen])}' of {path.name} was read. {others}")
        table.other_sheets = [title for title in titles if title != titles[chosen]]
        table.name_hint = " " + table.notes[-1]
    return table


def _sheet_index(wanted: Label, titles: Sequence[str], file: str) -> int:
    if isinstance(wanted, int) and wanted <= len(titles):
        return wanted - 1
    index = find_name(str(wanted), titles, file, ("sheet",))
    if index is None:
        raise InputError(f"{file} has no sheet '{shorten(wanted)}'.", suggest(wanted, titles, "Its sheets"), ("sheet",))
    return index


class SheetLines(Lines[Cells]):
    """openpyxl shows either a sheet's formulas or their values. The second view is opened at the first formula."""

    def __init__(
        self, formulas: Worksheet, values: Callable[[], Worksheet], awaits_calculation: bool, options: TableOptions
    ) -> None:
        self._formulas = formulas
        self._values = values
        self._awaits_calculation = awaits_calculation
        self._options = options

    def blocks(self) -> Iterator[Block[Cells]]:
        lines = self.lines()
        while block := Block.of(islice(lines, HEAD_ROWS)):
            yield block

    def lines(self) -> Iterator[tuple[int, Cells]]:
        for line, entries, saved in self._both_views():
            cells = [_cell(entry) for entry in entries]
            for column, cell in enumerate(saved):
                if _is_formula(entries[column]):
                    cells[column] = self._result(entries[column], cell)
                elif entries[column] is None:
                    cells[column] = _cell(_entry(cell))
            yield line, cells[: used_width(cells)]

    def row(self, line: tuple[int, Cells]) -> Row:
        number, cells = line
        first = str(cells[0]) if cells else ""
        if mark := COMMENT.match(first):
            return Row(number, [first[mark.end() :].strip(), *cells[1:]], comment=True, hash_label=hash_label(first))
        return Row(number, cells).with_missing(self._options.missing_words)

    def are_plain(self, contents: Sequence[Cells]) -> bool:
        return all(cells and isinstance(cells[0], float) for cells in contents)

    def head(self) -> list[Row]:
        rows = (row for row in map(self.row, self.lines()) if not row.is_empty)
        return list(islice(rows, HEAD_ROWS))

    def has_numbers(self) -> bool:
        return sum(any(map(is_number, row.cells)) for row in self.head()) > 1

    def _both_views(self) -> Iterator[tuple[int, Sequence[Any], Sequence[Any]]]:
        """Each line's number and entries and, from the first formula on, its cells as they were saved."""
        saved_rows = None
        last = min(self._options.last_row or _EXCEL_ROWS, _EXCEL_ROWS)
        for line, cells in islice(enumerate(self._formulas.rows, 1), self._options.skip_rows, last):
            entries = list(map(_entry, cells))
            if saved_rows is None and any(map(_is_formula, entries)):
                saved_rows = self._values().iter_rows(min_row=line)
            saved = () if saved_rows is None else next(saved_rows)
            yield line, entries, saved

    def _result(self, formula: Any, saved: Any) -> Cell:
        # A formula whose result is empty text has the type of text.
        has_no_value = saved.value is None and saved.data_type == "n"
        if has_no_value or (saved.value == 0 and self._zeros_are_placeholders):
            return Uncalculated(getattr(formula, "text", formula))
        return _cell(_entry(saved))

    @cached_property
    def _zeros_are_placeholders(self) -> bool:
        """Whether the workbook asks to be calculated, and no formula has anything but 0 saved with it."""
        if not self._awaits_calculation:
            return False
        pairs = (pair for _, entries, saved in self._both_views() for pair in zip(entries, saved, strict=False))
        return not any(cell.value for entry, cell in pairs if _is_formula(entry))


def _is_formula(entry: object) -> bool:
    if isinstance(entry, str):
        return entry.startswith("=")
    return hasattr(entry, "ref")  # an array formula


def _names(row: Row, first: Row, width: int) -> list[str] | None:
    """Cells of a sheet cannot shift, so a header need not reach numbers that stand beside the table."""
    padding = [""] * max(width, len(first.cells))
    return cell_names(row._replace(cells=[*row.cells, *padding]), first, width)


def _entry(cell: Any) -> object:
    """What a cell holds. A number that is shown as a date or a time becomes the text that a text file would hold."""
    value = cell.value
    if cell.data_type != "n" or value is None or not cell.has_style:
        return value
    shown = _shown_as(cell.number_format)
    if shown == "number" or not abs(value) < _LAST_DAY:
        return value
    # Programs save 15 or 16 digits. A time that close to a whole millisecond is one.
    doubt = 10.0 ** math.ceil(math.log10(abs(value) or 1)) * 1e-15 * _NANOSECONDS_IN_DAY
    exact = Fraction(value) * _NANOSECONDS_IN_DAY
    nanoseconds = round(exact, -6)
    if abs(nanoseconds - exact) > doubt / 2:
        nanoseconds = round(exact, -3 if doubt > 10 else 0)
    seconds, fraction = divmod(abs(int(nanoseconds)), 10**9)
    decimals = f".{fraction:09}".rstrip("0").rstrip(".")
    # A clock that passes midnight holds 1 and more, and so would be a day in January 1900.
    if shown == "duration" or value < (366 if shown == "time" else 1):
        return f"{'-' * (value < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimals}"
    epoch = cell.parent.parent.epoch
    # Excel takes 1900 for a leap year, and its epoch makes up for that from March on.
    date = epoch + datetime.timedelta(days=value < 60 and epoch.year < 1900, seconds=seconds)
    return f"{date}{decimals}".removesuffix(" 00:00:00")


@lru_cache(maxsize=256)
def _shown_as(number_format: str) -> Literal["number", "date", "time", "duration"]:
    from openpyxl.styles.numbers import STRIP_RE, is_date_format, is_timedelta_format

    if not is_date_format(number_format):
        return "number"
    if is_timedelta_format(number_format):
        return "duration"
    return "date" if re.search("[dy]", STRIP_RE.sub("", number_format), re.IGNORECASE) else "time"


def _cell(value: object) -> Cell:
    """A number, or text."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(str(value).split())
