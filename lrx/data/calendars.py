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
    "ns": "nanoseconds",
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
_CF_ORIGIN = re.compile(
    r"(?P<day>-?\d+-\d\d?-\d\d?)(?:[T_ ] *(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *[A-Za-z]{0,4} *(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?|0?0:?00)?"
)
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


def spell_moment(nanoseconds: int, calendar: str) -> str:
    """A time in nanoseconds since 1970 as ISO text, with 0, 6 or 9 decimals."""
    seconds, fraction = divmod(nanoseconds, 10**9)
    if calendar == GREGORIAN:
        text = str(np.datetime64(seconds, "s"))
    else:
        import cftime

        text = str(cftime.num2date(seconds * SECOND, _CF_EPOCH, calendar).isoformat())
    return f"{text}.{fraction:09}".removesuffix("000").removesuffix(".000000")


def spell_dates(numbers: Floats, axis: DateAxis) -> list[str]:
    """Numbers on an axis as ISO text, to the second where that is exact; empty for NaN."""
    known = np.isfinite(numbers)
    origin, beyond = divmod(origin_nanoseconds(axis), 1000)
    elapsed = numbers[known] * MICROSECONDS_IN[axis.unit] + beyond / 1000
    moments = np.round(elapsed).astype(np.int64) + origin
    # On an axis of seconds or longer units, nanoseconds are round-off, unless only they tell the dates apart.
    nanoseconds = np.round(1000 * (elapsed - np.round(elapsed))).astype(np.int64)
    if MICROSECONDS_IN[axis.unit] >= SECOND and not beyond and len(np.unique(moments)) == len(np.unique(elapsed)):
        nanoseconds[:] = 0
    texts = np.full(len(numbers), "", dtype=object)
    if axis.calendar == GREGORIAN and not nanoseconds.any():
        precision: Literal["us", "s"] = "us" if (moments % SECOND).any() else "s"
        texts[known] = np.datetime_as_string(moments.astype("M8[us]"), precision)
    else:
        pairs = zip(moments.tolist(), nanoseconds.tolist(), strict=True)
        texts[known] = [spell_moment(1000 * moment + rest, axis.calendar) for moment, rest in pairs]
    if has_zone(axis):
        texts[known] += "Z"
    return list(texts)


def origin_nanoseconds(axis: DateAxis) -> int:
    """Since 1970. Python's integers hold them exactly, at any date."""
    parts = _ORIGIN.fullmatch(axis.origin)
    if parts is None:
        raise ValueError(f"the origin of the dates, '{axis.origin}', is no ISO date")
    year, month, day, hour, minute = map(int, parts.groups()[:5])
    whole_minutes = midnight(year, month, day, axis.calendar) + 60 * (60 * hour + minute) * SECOND
    return 1000 * whole_minutes + round(float(parts[6]) * 1e9)


def origin_moment(axis: DateAxis) -> int:
    return origin_nanoseconds(axis) // 1000


def axis_at(nanoseconds: int, unit: str, calendar: str = GREGORIAN, zoned: bool = False) -> DateAxis:
    """The axis that counts `unit` from a time in nanoseconds since 1970."""
    return DateAxis(origin=spell_moment(nanoseconds, calendar) + "Z" * zoned, unit=unit, calendar=calendar)


def moments_axis(calendar: str = GREGORIAN, zoned: bool = False, since: int = 0) -> DateAxis:
    """The axis on which the numbers are microseconds since a moment.

    Counted from 1970, a double holds today's dates only to 250 ns. So a reader counts from one of its own dates.
    """
    return axis_at(1000 * since, "microseconds", calendar, zoned)


def has_zone(axis: DateAxis) -> bool:
    return axis.origin.endswith("Z")


def recount(numbers: Floats, old: DateAxis, new: DateAxis) -> Floats:
    """The same dates, counted on another axis. ValueError if the calendars differ."""
    if old == new:
        return numbers
    if old.calendar != new.calendar and not (is_gregorian(old.calendar) and is_gregorian(new.calendar)):
        raise ValueError(f"the dates are in the calendar {old.calendar}, not in {new.calendar}")
    shift = (origin_nanoseconds(old) - origin_nanoseconds(new)) / 1000
    return (numbers * MICROSECONDS_IN[old.unit] + shift) / MICROSECONDS_IN[new.unit]


def axis_from_earliest(numbers: Floats, old: DateAxis, unit: str) -> DateAxis:
    """The axis that counts `unit` from the earliest of the dates that `numbers` are on `old`."""
    known = numbers[~np.isnan(numbers)]
    earliest = float(known.min()) if known.size else 0.0
    elapsed = earliest * MICROSECONDS_IN[old.unit]
    # What lies below a few of the number's last bits is round-off, and stays out of the origin.
    is_whole = abs(elapsed - round(elapsed)) < 4 * np.spacing(abs(elapsed))
    nanoseconds = 1000 * round(elapsed) if is_whole else round(1000 * elapsed)
    return axis_at(origin_nanoseconds(old) + nanoseconds, unit, old.calendar, has_zone(old))


def cf_axis(units: str, calendar: str) -> DateAxis | None:
    """The axis that netCDF units such as `hours since 2000-01-01` state. None if they state no dates."""
    word, since, date = units.partition(" since ")
    unit = time_unit(word)
    # Files disagree on the length of a year.
    if not since or unit is None or unit == "years":
        return None
    # cftime passes over what it does not understand, such as an hour without minutes, so it gets only the day.
    parts = _CF_ORIGIN.fullmatch(date.strip())
    if parts is None:  # such as `days since launch`
        return None
    import cftime

    try:
        day = cftime.num2date(0, f"days since {parts['day']}", calendar.lower())
    except (ValueError, TypeError, OverflowError):
        return None
    minutes = 60 * int(parts["hour"] or 0) + int(parts["minute"] or 0)
    if parts["sign"]:
        minutes -= int(f"{parts['sign']}{60 * int(parts['zone_hour']) + int(parts['zone_minute'] or 0)}")
    moment = midnight(day.year, day.month, day.day, day.calendar) + 60 * minutes * SECOND
    return axis_at(1000 * moment + round(float(parts["second"] or 0) * 1e9), unit, day.calendar)
