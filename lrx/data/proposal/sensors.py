"""Recognise a table with a column for each sensor, and propose its target."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lrx.data.calendars import time_unit
from lrx.data.dates import is_date
from lrx.data.names import listing
from lrx.data.places import places_in_names
from lrx.data.proposal.draft import TIME, Entry, Proposal, variable_name
from lrx.data.proposal.roles import Candidate, is_monotonic, is_place, is_value
from lrx.data.quantity import Quantity
from lrx.data.source import REST
from lrx.errors import InputError

# Columns without names, of which there are more than this, are a field on a grid whatever they hold.
WIDEST_TABLE = 24
# Where only their numbers speak for them, it takes this many columns to make a line of sensors.
_FEWEST_ALIKE = 3
# Neighbouring sensors scatter within this factor of each other, and their levels lie within so many scatters.
_SCATTER_FACTOR = 5
_LEVEL_SCATTERS = 3
# The steps of a clock differ by less than this share, even when written with few digits.
_EVEN = 0.02
_NUMBER = re.compile(r"[-−]?\d+(?:[.,p]\d+)?(?:[eE][-+]?\d+)?(?: ?[kcm]?m(?![a-z]))?")
_INSTRUMENT = re.compile(r"ch|sensor|ga[u]?ge|wg|probe|trace|geophone|rec|station|mic|\d ?[kcm]?m\b", re.IGNORECASE)
# What a logger records about itself.
_HOUSEKEEPING = re.compile(r"^(?:batt|v_?batt|ptemp|panel_?te?mp)", re.IGNORECASE)
# Whole numbers with this many digits are serial numbers or codes rather than places.
_SERIAL_DIGITS = 5
_TIME_IN_NAME = re.compile(r"\b(?:t|time) ?=")
_PLACE_BY_TIME = re.compile(r"[xyz] ?[\\/] ?t(?:ime)?")
_X_AXIS = re.compile(r"x[-_ ](?:value|axis)", re.IGNORECASE)
_INPUT = re.compile(r"x_?\d+", re.IGNORECASE)
# A column's low end, level and high end. A few markers of missing values move none of them.
_PERCENTILES = (5, 50, 95)


@dataclass(frozen=True)
class SensorTable:
    """`axis` is the column that runs down the rows, if there is one."""

    axis: Candidate | None
    sensors: list[Candidate]


def find_sensors(columns: Sequence[Candidate]) -> SensorTable | None:
    axis = _axis(columns)
    others = [column for column in columns if column is not axis and not column.counts_rows]
    others = [column for column in others if not column.is_time and not _HOUSEKEEPING.search(column.name)]
    # Side by side, the channels of an oscilloscope each have a copy of the time.
    if axis is not None:
        others = [c for c in others if c.name != axis.name or not np.array_equal(c.numbers, axis.numbers)]
    if len(others) < 2 or any(is_value(column.name) for column in others):
        return None
    family = _largest_family(others)
    if _is_line_of_sensors(family, others, axis):
        return SensorTable(axis, family)
    if any(column.is_coordinate for column in others):
        return None
    is_nameless = not any(column.name for column in others)
    if is_nameless and len(others) > WIDEST_TABLE:
        return SensorTable(axis, others)
    alike = _alike(others)
    if len(alike) < _FEWEST_ALIKE + (axis is None):
        return None
    if axis is not None and axis.runs_through:
        is_record = axis.is_time or _are_smooth(alike)
    else:
        is_record = is_nameless and _are_smooth(alike)
    if not is_record:
        return None
    return SensorTable(axis, alike)


def _axis(columns: Sequence[Candidate]) -> Candidate | None:
    """The column of times, or else a first column that rises and is unlike the others."""
    times = [column for column in columns if column.is_time and column.known.size]
    if times:
        return max(times, key=lambda column: (column.runs_through, not column.counts_rows))
    if len(columns) > 2 and columns[0].counts_rows and (columns[0].name or _is_even(columns[1])):
        columns = columns[1:]
    first, *others = columns
    if not others or not first.known.size or not is_monotonic(first.known):
        return None
    is_unlike = _pattern(first.name) != _pattern(others[0].name)
    rises_alone = not any(is_monotonic(column.known) for column in others)
    if is_unlike or rises_alone or _is_even(first):
        return first
    return None


def _is_even(column: Candidate) -> bool:
    steps = np.diff(column.known)
    return bool(steps.size > 1 and np.ptp(steps) < _EVEN * abs(steps.mean()))


def _pattern(name: str) -> str:
    """What the names of like sensors share."""
    if is_date(name):
        return "date"
    return _NUMBER.sub("#", name).casefold()


def _largest_family(columns: Sequence[Candidate]) -> list[Candidate]:
    """The columns whose names differ only in numbers."""
    families = defaultdict(list)
    for column in columns:
        if re.search(r"\d", column.name):
            families[_pattern(column.name)].append(column)
    family = max(families.values(), key=len, default=[])
    # Programs number only the repeats of a name: Voltage, Voltage_0, Voltage_1.
    stems = {re.sub(r"[ _.]\d+(?=(?:_\D+)?$)", "", column.name) for column in family} - {""}
    return [column for column in columns if column in family or column.name in stems]


def _is_line_of_sensors(family: Sequence[Candidate], others: Sequence[Candidate], axis: Candidate | None) -> bool:
    """Numbered names are also how the inputs of a model, x1 to xn, are written."""
    is_all = len(family) == len(others)
    if len(family) < 2:
        return False
    if is_place(family[0].name) and not _INPUT.fullmatch(family[0].name):
        return is_all and axis is not None and axis.runs_through
    if len(family) < _FEWEST_ALIKE:
        return is_all and axis is not None and axis.is_time and axis.runs_through
    if _INPUT.fullmatch(family[0].name) and not is_all:
        return False
    places = _places(family)
    if is_all and places is not None and _are_plainly_places(places, family):
        return True
    if _INSTRUMENT.search(family[0].name) or (axis is not None and axis.is_coordinate and axis.runs_through):
        return True
    return (axis is not None or 2 * len(family) >= len(others)) and _are_smooth(family)


def _are_smooth(columns: Sequence[Candidate]) -> bool:
    """Whether most are signals, in which a row resembles the one before, and none is the axis of a grid."""
    signals = [column for column in columns if column.known.size > 2 and np.var(column.known)]
    smooth = sum(np.var(np.diff(column.known)) < np.var(column.known) for column in signals)
    return 2 * smooth > len(signals) and not any(column.is_on_levels for column in signals)


class _Size(NamedTuple):
    level: float
    scatter: float

    @classmethod
    def of(cls, column: Candidate) -> "_Size":
        low, level, high = np.percentile(column.known.real, _PERCENTILES)
        return cls(level, high - low)

    def is_like(self, other: "_Size") -> bool:
        smaller, larger = sorted((self.scatter, other.scatter))
        return larger < _SCATTER_FACTOR * smaller and abs(self.level - other.level) <= _LEVEL_SCATTERS * larger


def _alike(columns: Sequence[Candidate]) -> list[Candidate]:
    """Those of the commonest unit, if most are of one size. A wave may fade, so neighbours are compared."""
    unit = Counter(column.quantity.unit for column in columns).most_common(1)[0][0]
    columns = [column for column in columns if column.quantity.unit == unit]
    varying = [column for column in columns if column.varies]
    sizes = list(map(_Size.of, varying))
    links = [index for index, (left, right) in enumerate(pairwise(sizes)) if left.is_like(right)]
    if not links or 2 * len(links) < len(varying) - 1:
        return []
    # A quiet or faulty sensor between like ones is a sensor still.
    return columns[columns.index(varying[links[0]]) : columns.index(varying[links[-1] + 1]) + 1]


def propose_sensors(table: SensorTable, columns: Sequence[Candidate], proposal: Proposal) -> None:
    axis, sensors = table.axis, table.sensors
    places = _places(sensors)
    holds_snapshots = _holds_snapshots(table, places)
    down, across, kind = TIME, "x", "sensor"
    if holds_snapshots:
        if axis and is_place(axis.name):
            down = variable_name(axis.name, [TIME])
        else:
            down = "x"
        across, kind = TIME, "snapshot"
    is_serial = places is not None and _is_serial(places, sensors)
    if places is not None and is_serial:
        sensors = [sensors[index] for index in np.argsort(places.numbers)]

    variables: dict[str, Entry] = {}
    if axis:
        variables[down] = axis.label
    elif proposal.row_step and down == TIME:
        variables[down] = proposal.take_step(down, proposal.row_step)
    else:
        variables[down] = proposal.leave_blank(down, "the first row's coordinate, and the step")
    request = f"where the {len(sensors)} {kind}s are, as {{start, step}} or as a list"
    if places is None or (is_serial and np.ptp(places.numbers) == len(sensors) - 1):
        variables[across] = proposal.leave_blank(across, request)
    else:
        variables[across] = {"from": "header"}
        if is_serial:
            proposal.blanks[across] = request
        elif places.unit or places.dates or "=" in sensors[0].name:
            proposal.certain.add(across)
        else:
            proposal.guesses[across] = f"that the numbers in the names are {across}, and no serial numbers"
    others = [column for column in columns if column is not axis and column not in sensors]
    is_rest = sensors == table.sensors and _is_rest(others, columns) and not proposal.has_left_out
    proposal.target["value"] = REST if is_rest else [sensor.label for sensor in sensors]
    proposal.set_variables(variables)

    along = f", and {down} is {axis}" if axis and axis.name != down else ""
    proposal.comments.append(f"Guessed: each of {len(sensors)} columns is a {kind} ({listing(sensors)}){along}.")
    if axis is None and not sensors[0].name:
        proposal.comments.append("If each row is a sensor instead, add `axes: [x, t]`.")
    if others:
        proposal.comments.append(f"Left out: {listing(others)}.")
    if holds_snapshots:
        proposal.say_speed_unit(down, "rows", "column")
    else:
        proposal.say_speed_unit(across, "sensors", "row")


def _holds_snapshots(table: SensorTable, header: Quantity | None) -> bool:
    """Whether time runs across the columns, and the place down the rows."""
    if table.axis is not None and table.axis.is_time:
        return False
    if header is not None and (header.dates or time_unit(header.unit) or _TIME_IN_NAME.search(table.sensors[0].name)):
        return True
    if table.axis is not None and _PLACE_BY_TIME.fullmatch(table.axis.name):
        return True
    # Instruments call their time the x axis.
    return table.axis is not None and is_place(table.axis.name) and not _X_AXIS.fullmatch(table.axis.name)


def _is_rest(others: Sequence[Candidate], columns: Sequence[Candidate]) -> bool:
    """Whether `rest` would pass over all the columns that are no sensors."""
    if any(column.name.lower() == REST for column in columns):
        return False
    has_names = any(column.name for column in columns)
    return all(column.quantity.is_moments or (has_names and not column.name) for column in others)


def _places(sensors: Sequence[Candidate]) -> Quantity | None:
    try:
        places = places_in_names([sensor.name for sensor in sensors], "", ())
    except InputError:
        return None
    is_code = places.numbers.min() >= 10 ** (_SERIAL_DIGITS - 1) and not _are_plainly_places(places, sensors)
    if is_code or np.unique(places.numbers).size != len(sensors):
        return None
    return places


def _is_serial(places: Quantity, sensors: Sequence[Candidate]) -> bool:
    """Whether the numbers only count the sensors, perhaps with a few left out."""
    if _are_plainly_places(places, sensors):
        return False
    return bool(np.median(np.diff(np.sort(places.numbers))) < 2)


def _are_plainly_places(places: Quantity, sensors: Sequence[Candidate]) -> bool:
    return bool(places.unit or places.dates or "=" in sensors[0].name or (places.numbers % 1).any())
