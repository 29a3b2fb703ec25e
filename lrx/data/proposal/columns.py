"""The target for a table, or for vectors of one length."""

import re
from collections.abc import Sequence

import numpy as np

from lrx.data.calendars import DAY, origin_moment
from lrx.data.names import is_called, is_time, listing
from lrx.data.proposal.draft import MOST_NAMED, TIME, Entry, Proposal, variable_name
from lrx.data.proposal.instruments import propose_probes, stated_step
from lrx.data.proposal.roles import Candidate, assign_roles
from lrx.data.proposal.sensors import find_sensors, propose_sensors
from lrx.data.quantity import Quantity
from lrx.data.tables.cells import COMMA, Notation, is_number
from lrx.data.tables.columns import Content
from lrx.data.tables.table import Table
from lrx.data.timeline import joined_dates
from lrx.errors import NAME_WIDTH, InputError, shorten

# The guess rests on at most this many cells, which take about a second to read.
_CELLS_LOOKED_AT = 3_000_000
_FEWEST_ROWS = 2
# A column with a longer name is given by its number.
_LONGEST_LABEL = 24
# The columns of a date, in order. Month and minute are both mm.
_DATE_PARTS = tuple(
    re.compile(pattern)
    for pattern in (
        r"year|yr|yy|yyyy|jahr",
        r"month|mon|mo|mm|monat",
        r"day|dy|dd|tag",
        r"hours?|hr|hh|stunde",
        r"minute|min|mn|mi|mm",
        r"second|sec|ss",
    )
)
_HOUR = 3
_DATE_CODE = re.compile(r"(?:yy){1,2}(?:mm|ddd)(?:dd)?(?:hh)?")
_COMPACT_DATE = re.compile(r".*(?:date|datum|stamp|yyyymm).*|time|day")


def propose_table(table: Table, proposal: Proposal) -> None:
    """Of the columns of dates, only the first day and the first time of day are read."""
    _guess_decimal_comma(table, proposal)
    if propose_probes(table, proposal) or _propose_placed(table, proposal):
        return
    proposal.row_step = stated_step(table)
    indices = [index for index, content in enumerate(table.contents) if content is Content.NUMBERS]
    if not indices:
        raise InputError(f"{table.file} has no column of numbers.", "Check that it is the right file.", ("file",))
    names = _telling_names(table)
    # A sensor that recorded nothing still has its place.
    indices += [index for index, content in enumerate(table.contents) if content is Content.NOTHING and names[index]]
    is_clock = {span.start: table.is_time_of_day(span) for span in table.date_spans}
    for wanted in (False, True):
        indices += [start for start in is_clock if is_clock[start] == wanted][:1]
    indices.sort()
    labels = [_label(names, index) for index in indices]
    if table.line_count * len(indices) > _CELLS_LOOKED_AT:
        table.row_limit = max(_FEWEST_ROWS, _CELLS_LOOKED_AT // len(indices))
    quantities = table.read({("file", index): label for index, label in zip(indices, labels, strict=True)})
    columns = [
        Candidate(label, names[index], quantities["file", index]) for index, label in zip(indices, labels, strict=True)
    ]
    if columns[0].numbers.size < _FEWEST_ROWS:
        problem = f"{table.file} has just one row with numbers, on line {table.layout.first.line}."
        raise InputError(problem, "Check that the file is complete.", ("file",))
    heading = ", with no header"
    if table.names:
        heading = f": {listing([name for name in table.names if name], MOST_NAMED)}"
    if table.row_limit:
        rows = f"about {table.line_count:,}"
    else:
        rows = f"{columns[0].numbers.size:,}"
    proposal.comments.append(f"{table.file} holds {rows} rows of {len(names)} columns{heading}.")
    if texts := [index + 1 for index, content in enumerate(table.contents) if content is Content.TEXT]:
        proposal.comments.append(f"Columns of text, by number: {listing(texts)}.")
    for number in texts:
        if is_time(names[number - 1]):
            cell = shorten(table.head[0].cell(number - 1), NAME_WIDTH)
            proposal.comments.append(f"'{names[number - 1]}' is not used: lrx does not understand '{cell}' as a date.")
    propose_columns(columns, proposal)


def _propose_placed(table: Table, proposal: Proposal) -> bool:
    """With `places`, the sensors are the columns that it names. Returns whether the target has that key."""
    if "places" not in proposal.target:
        return False
    dated = [span.start + 1 for span in table.date_spans]
    times = [*filter(is_time, table.names), *dated]
    time = times[0] if times else proposal.leave_blank(TIME, "the time of the first row, and the step")
    proposal.set_variables({TIME: time, **proposal.places_from_file()})
    proposal.comments.append(f"The sensors are those columns of {table.file} that `places` names.")
    return True


def _guess_decimal_comma(table: Table, proposal: Proposal) -> None:
    """Semicolons between the cells are the sign of a decimal comma. So are such numbers in the lines above."""
    cells = (cell for row in table.head for cell in row.cells)
    has_commas = any("," in str(cell) and is_number(cell) for cell in cells)
    above = Notation.detect((cell for row in table.above for cell in row.cells), None, "")
    is_open = not Notation.detect({cell for row in table.head for cell in row.cells}, None, "").decimal_marks
    if (
        has_commas
        and is_open
        and not table.options.decimal
        and (";" in table.head[0].text or above.decimal_marks == COMMA)
    ):
        table.notation = Notation.detect((), ",", "")
        proposal.target["decimal"] = ","
        proposal.comments.append("Guessed: the comma is the decimal mark, and does not separate thousands.")


def _telling_names(table: Table) -> list[str]:
    """A name for each column; none where the header only counts them."""
    width = table.layout.width
    is_count = table.names == list(map(str, range(width)))
    if is_count or not table.names:
        return [""] * width
    return table.names


def _label(names: Sequence[str], index: int) -> str | int:
    name = names[index]
    is_handy = name.isprintable() and "\ufffd" not in name and len(name) <= _LONGEST_LABEL and names.count(name) == 1
    if name and is_handy:
        return name
    return index + 1


def propose_columns(columns: Sequence[Candidate], proposal: Proposal) -> None:
    columns = _with_joined_dates(list(columns))
    columns = _with_counted_times(list(columns), proposal)
    if sensors := find_sensors(columns):
        propose_sensors(sensors, columns, proposal)
        return
    roles = assign_roles([column for column in columns if column.known.size] or columns)
    variables: dict[str, Entry] = {}
    for column in sorted(roles.variables, key=lambda column: not column.is_time):
        if column.name == column.label:
            name = column.name.rpartition(".")[2]
        else:
            name = column.name
        if not name and len(roles.variables) == 1:
            name = "x"
        variables[variable_name(name, variables, column.is_time)] = column.label
    if variables:
        proposal.comments.append(
            f"Guessed: the value is {roles.value}, a function of {listing(roles.variables, MOST_NAMED)}."
        )
    else:
        proposal.comments.append(f"Guessed: the value is {roles.value}.")
        if proposal.row_step:
            variables[TIME] = proposal.take_step(TIME, proposal.row_step)
        else:
            variables["x"] = proposal.leave_blank("x", "the first coordinate, and the step between rows")
    if roles.idle:
        proposal.comments.append(f"Left out as constant, repeated or a row counter: {listing(roles.idle)}.")
    used = (roles.value, *roles.variables, *roles.idle)
    if unused := [column for column in columns if column not in used and column.known.size]:
        proposal.comments.append(
            f"Not used: {listing(unused)}. A list under `value` takes several sensors, and `fields` several quantities."
        )
    proposal.target["value"] = roles.value.label
    proposal.set_variables(variables)


def _with_counted_times(columns: list[Candidate], proposal: Proposal) -> list[Candidate]:
    """`{start, step}` in place of a column that only counts the samples, or whose digits spell a date, as in YYMM."""
    first = columns[0]
    code = next((column for column in columns if is_called(_DATE_CODE, column.name)), None)
    if proposal.row_step and len(columns) > 1 and first.steps_by_one and not first.is_time:
        replaced, entry = first, proposal.take_step(TIME, proposal.row_step)
    elif code and len(columns) > 1 and not any(column.is_time for column in columns):
        replaced, entry = code, proposal.leave_blank(TIME, f"the step between rows; '{code}' is a date in digits")
    else:
        return columns
    proposal.has_left_out = True
    rows = Candidate(entry, TIME, Quantity(np.arange(first.numbers.size) + 0.5))
    return [rows, *(column for column in columns if column is not replaced)]


def _with_joined_dates(columns: list[Candidate]) -> list[Candidate]:
    """One column in place of a day and its time, of year, month, day and so on, or of numbers such as 20240131."""
    days = [column for column in columns if column.quantity.is_moments and not column.quantity.is_time_of_day]
    clocks = [column for column in columns if column.quantity.is_time_of_day]
    if days:
        times = clocks[:1] or _parts(columns, _DATE_PARTS[_HOUR:])
        if times and _are_whole_days(days[0]):
            choices = [[days[0], *times]]
        else:
            choices = []
    elif not any(column.quantity.dates for column in columns if column not in clocks):
        compact = [[column] for column in columns if column not in clocks and is_called(_COMPACT_DATE, column.name)]
        choices = [[*parts, *clocks[:1]] for parts in (_date_parts(columns), *compact) if parts]
    else:
        choices = []
    for parts in choices:
        if dates := joined_dates([part.quantity for part in parts]):
            names = [part.label for part in parts]
            label = {"name": names if len(names) > 1 else names[0], "unit": "days"}
            joined = Candidate(label, " + ".join(map(str, parts)), dates)
            return [joined, *(column for column in columns if column not in parts)]
    return columns


def _are_whole_days(column: Candidate) -> bool:
    assert column.quantity.dates is not None
    return not ((column.known + origin_moment(column.quantity.dates) % DAY) % DAY).any()


def _date_parts(columns: Sequence[Candidate]) -> list[Candidate]:
    parts = _parts(columns, _DATE_PARTS)
    return parts if len(parts) > 1 else []


def _parts(columns: Sequence[Candidate], patterns: Sequence[re.Pattern[str]]) -> list[Candidate]:
    """A column for each pattern, up to the first that none has."""
    parts: list[Candidate] = []
    for pattern in patterns:
        part = next((c for c in columns if c not in parts and is_called(pattern, c.name)), None)
        if part is None:
            break
        parts.append(part)
    return parts
