"""Count time in a calendar. A moment is a number of microseconds since 1970-01-01 of its calendar, in UTC."""

import datetime
import re
from functools import lru_cache
from typing import Literal

import numpy as np

from lrx.arrays import Floats
from lrx.data.metadata import DateAxis

SECOND = 10**6
DAY = 86_400 * SECOND
MICROSECONDS_IN = {
    "years": 365.25 * DAY,
    "weeks": 7 * DAY,
    "days": DAY,
    "hours": 3600 * SECOND,
    "minutes": 60 * SECOND,
    "seconds": SECOND,
    "milliseconds": 1000,
    "microseconds": 1,
    "nanoseconds": 1e-3,
}
_SHORT_UNITS = {
    "yr": "years",
    "d": "days",
    "h": "hours",
    "hr": "hours",
    "hrs": "hours",
    "min": "minutes",
    "mins": "minutes",
    "s": "seconds",
    "sec": "seconds",
    "secs": "seconds",
    "ms": "milliseconds",
    "msec": "milliseconds",
    "us": "microseconds",
    "µs": "microseconds",
}
GREGORIAN = "proleptic_gregorian"
# The standard calendar of netCDF is Julian before October 1582, and Gregorian since.
_STANDARD = ("standard", "gregorian")
_FIRST_GREGORIAN_YEAR = 1583
_EPOCH = datetime.datetime(1970, 1, 1)
_CF_EPOCH = "microseconds since 1970-01-01"
_ORIGIN = re.compile(r"(-?\d+)-(\d+)-(\d+)T(\d+):(\d+):([\d.]+)Z?")
# Ten years of days, each of which a logger repeats on many rows.
CACHED_DAYS = 4096


def time_unit(text: str) -> str | None:
    """The key of MICROSECONDS_IN that a text spells, if any."""
    word = text.strip().lower()
    for spelling in (word, word + "s", _SHORT_UNITS.get(word)):
        if spelling in MICROSECONDS_IN:
            return spelling
    return None


def is_gregorian(calendar: str) -> bool:
    """Whether the calendar agrees with the civil one of today."""
    return calendar == GREGORIAN or calendar in _STANDARD


@lru_cache(maxsize=CACHED_DAYS)
def midnight(year: int, month: int, day: int, calendar: str) -> int:
    """The moment at which a day starts. ValueError if the calendar has no such day."""
    if is_gregorian(calendar) and year >= _FIRST_GREGORIAN_YEAR:
        return (datetime.datetime(year, month, day) - _EPOCH).days * DAY
    import cftime

    start = cftime.datetime(year, month, day, calendar=calendar)
    return int(cftime.date2num(start, "days since 1970-01-01", calendar)) * DAY


def spell_moment(moment: float, calendar: str) -> str:
    """A moment as ISO text."""
    if calendar == GREGORIAN:
        return str(np.datetime64(round(moment), "us")).removesuffix(".000000")
    import cftime

    return str(cftime.num2date(round(moment), _CF_EPOCH, calendar).isoformat())


def spell_dates(numbers: Floats, axis: DateAxis) -> list[str]:
    """Numbers on an axis as ISO text, to the second where that is exact; empty for NaN."""
    known = np.isfinite(numbers)
    moments = np.round(numbers[known] * MICROSECONDS_IN[axis.unit]).astype(np.int64) + origin_moment(axis)
    texts = np.full(len(numbers), "", dtype=object)
    if axis.calendar == GREGORIAN:
        precision: Literal["us", "s"] = "us" if (moments % SECOND).any() else "s"
        texts[known] = np.datetime_as_string(moments.astype("M8[us]"), precision)
    else:
        texts[known] = [spell_moment(moment, axis.calendar) for moment in moments.tolist()]
    if has_zone(axis):
        texts[known] += "Z"
    return list(texts)


def origin_moment(axis: DateAxis) -> int:
    parts = _ORIGIN.fullmatch(axis.origin)
    if parts is None:
        raise ValueError(f"the origin of the dates, '{axis.origin}', is no ISO date")
    year, month, day, hour, minute = map(int, parts.groups()[:5])
    seconds = 3600 * hour + 60 * minute + float(parts[6])
    return midnight(year, month, day, axis.calendar) + round(seconds * SECOND)


def moments_axis(calendar: str = GREGORIAN, zoned: bool = False) -> DateAxis:
    """The axis on which the numbers are moments."""
    zone = "Z" if zoned else ""
    return DateAxis(origin=_EPOCH.isoformat() + zone, unit="microseconds", calendar=calendar)


def has_zone(axis: DateAxis) -> bool:
    return axis.origin.endswith("Z")


def recount(numbers: Floats, old: DateAxis, new: DateAxis) -> Floats:
    """The same dates, counted on another axis. ValueError if the calendars differ."""
    if old == new:
        return numbers
    if old.calendar != new.calendar and not (is_gregorian(old.calendar) and is_gregorian(new.calendar)):
        raise ValueError(f"the dates are in the calendar {old.calendar}, not in {new.calendar}")
    shift = float(origin_moment(old) - origin_moment(new))
    return (numbers * MICROSECONDS_IN[old.unit] + shift) / MICROSECONDS_IN[new.unit]


def axis_from_earliest(numbers: Floats, old: DateAxis, unit: str) -> DateAxis:
    """The axis that counts `unit` from the earliest of the dates that `numbers` are on `old`."""
    known = numbers[~np.isnan(numbers)]
    earliest = float(known.min()) if known.size else 0.0
    moment = origin_moment(old) + round(earliest * MICROSECONDS_IN[old.unit])
    zone = "Z" if has_zone(old) else ""
    return DateAxis(origin=spell_moment(moment, old.calendar) + zone, unit=unit, calendar=old.calendar)


def cf_axis(units: str, calendar: str) -> DateAxis | None:
    """The axis that netCDF units such as `hours since 2000-01-01` state. None if they state no dates."""
    word, since, date = units.partition(" since ")
    unit = time_unit(word)
    # Files disagree on the length of a year.
    if not since or unit is None or unit == "years":
        return None
    import cftime

    try:
        origin = cftime.num2date(0, f"days since {date}", calendar.lower())
    except (ValueError, TypeError, OverflowError):  # such as `days since launch`
        return None
    return DateAxis(origin=origin.isoformat(), unit=unit, calendar=origin.calendar)
