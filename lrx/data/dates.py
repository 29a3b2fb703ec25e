"""Dates and times of day in text. The order of day, month and year is settled from a whole column."""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.data.calendars import CACHED_DAYS, DAY, GREGORIAN, SECOND, midnight, moments_axis
from lrx.data.clocks import moments_at_once
from lrx.data.metadata import DateAxis
from lrx.errors import InputError, Key, shorten

Order = Literal["day_first", "month_first", "year_first"]

# English, German, French and Spanish. Any start of three letters or more that fits one month names it.
_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_HALF_DAY = r"[ap]\.?m\.?"
# Hours ahead of UTC. Where a name has several meanings, this is the European or North American one.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONE_NAME = "|".join(_ZONES)
# Time that has elapsed, as pandas and stopwatches write it: `2 days 03:00:00`, and minutes and seconds in `12:30.5`.
_ELAPSED_DAYS = re.compile(r"([+-]?\d{1,5}) days?,? ?\+?")
_STOPWATCH = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)")
_NANOSECONDS = 1000 * SECOND  # in a second
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,:]\d+)?))?"
    rf"\s*(?P<half>{_HALF_DAY})?"
    rf"\s*(?P<zone>(?P<zone_name>{_ZONE_NAME})?(?:(?P<sign>[+-])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?)?)"
    r"(?!\S)"
)
_CLOCK_SUFFIX = re.compile(rf"{_HALF_DAY}|{_ZONE_NAME}|[+-]\d\d:\d\d", re.IGNORECASE)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)t(\d\d):?(\d\d):?(\d\d)")
_NUMERIC_DAY = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_YEAR_AND_MONTH = re.compile(r"(\d{4})[-/](0[1-9]|1[0-2])")
_CJK_DAY = re.compile(r"(\d{4}) ?[年년] ?(\d{1,2}) ?[月월] ?(\d{1,2}) ?[日일]")
_NUMBER = re.compile(r"[+-]?\d*+[.,]?\d*+(?:[eE][+-]?\d++)?")
_LONG_YEAR = re.compile(r"\d{4}")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")
_WORDS = re.compile(r"\d+|[^\W\d_]+|[^-/.,\s]")
# Weekday, month name, fractions of a second and a zone together stay below this.
_LONGEST_DATE = 64
# As in POSIX, two digits stand for the years from 1969 to 2068.
_FIRST_SHORT_YEAR = 69


class Day(NamedTuple):
    year: int
    month: int
    day: int


class Stamp(NamedTuple):
    """A date as written. `day` is empty for a time of day alone; `time` is in nanoseconds, less the zone's offset."""

    day: str
    time: int
    has_zone: bool


def parse_stamp(cell: str) -> Stamp | None:
    """The parts of a date, a time of day, or both. None for any other text."""
    if len(cell) > _LONGEST_DATE:
        return None
    text = " ".join(cell.lower().replace("−", "-").split())
    if text[8:9] == "t":
        text = _COMPACT.sub(r"\1-\2-\3t\4:\5:\6", text)
    if text[:1] in ("-", "+") and "day" not in text:  # a countdown, or the time since a trigger
        stamp = parse_stamp(text[1:]) if text[1:2].isdecimal() else None
        if stamp is None or stamp.day or stamp.has_zone:
            return None
        return stamp._replace(time=int(f"{text[0]}{stamp.time}"))
    clock = _CLOCK.search(text)
    if clock is None:
        if watch := _STOPWATCH.fullmatch(text):
            return Stamp("", 60 * int(watch[1]) * _NANOSECONDS + _nanoseconds(watch[2]), has_zone=False)
        if not _readings(text):
            return None
        return Stamp(text, 0, has_zone=False)
    before = text[: clock.start()].removesuffix("t").rstrip(" ,_-")
    day = (before + text[clock.end() :]).strip()
    time = _time_of_day(clock, elapsed=not day)
    if time is not None and "day" in day and (elapsed := _ELAPSED_DAYS.fullmatch(day)):
        return Stamp("", 1000 * int(elapsed[1]) * DAY + time, has_zone=False)
    if time is None or (day and not _readings(day)):
        return None
    return Stamp(day, time, has_zone=bool(clock["zone"]))


def is_date(cell: object) -> bool:
    return isinstance(cell, str) and not _NUMBER.fullmatch(cell) and parse_stamp(cell) is not None


def continues_date(date: str, cell: object) -> bool:
    """Whether a cell is the next part of the date to its left: its time of day, AM or PM, or its zone."""
    if not isinstance(cell, str) or not (_CLOCK.fullmatch(cell.lower()) or _CLOCK_SUFFIX.fullmatch(cell)):
        return False
    return is_date(f"{date} {cell}")


def _time_of_day(clock: re.Match[str], elapsed: bool) -> int | None:
    """In nanoseconds. Only a time that stands alone, and so may have elapsed, can pass 24 hours."""
    hour = int(clock["hour"])
    if hour > 24 and not elapsed:
        return None
    if clock["half"]:
        if hour > 12:
            return None
        hour %= 12
        if clock["half"].startswith("p"):
            hour += 12
    minutes = 60 * hour + int(clock["minute"])
    if clock["zone_name"]:
        minutes -= 60 * _ZONES[clock["zone_name"]]
    if clock["sign"]:
        offset = 60 * int(clock["zone_hour"]) + int(clock["zone_minute"] or 0)
        minutes -= int(f"{clock['sign']}{offset}")
    return 60 * minutes * _NANOSECONDS + _nanoseconds(clock["second"] or "0")


def _nanoseconds(seconds: str) -> int:
    """Some loggers set off the fraction with a colon."""
    return round(float(seconds.replace(",", ".").replace(":", ".")) * _NANOSECONDS)


@lru_cache(maxsize=CACHED_DAYS)
def _readings(text: str) -> dict[Order | None, Day]:
    """The days that a text can mean, by order; under None if its spelling leaves no choice."""
    text = _WEEKDAY.sub("", text)
    readings: dict[Order | None, Day | None]
    if numeric := _NUMERIC_DAY.fullmatch(text):
        first, second, third = numeric[1], numeric[3], numeric[4]
        if len(first) == 4:
            readings = {None: _day(first, second, third)}
        else:
            readings = {
                "day_first": _day(third, second, first),
                "month_first": _day(third, first, second),
                "year_first": _day(first, second, third),
            }
    elif month := _YEAR_AND_MONTH.fullmatch(text):
        readings = {None: _day(month[1], month[2], "1")}
    elif cjk := _CJK_DAY.fullmatch(text):
        readings = {None: _day(*cjk.groups())}
    else:
        readings = {None: _day_with_month_name(text)}
    return {order: day for order, day in readings.items() if day}


def _day(year: str, month: str, day: str) -> Day | None:
    if len(year) not in (2, 4) or len(day) > 2 or not (1 <= int(month) <= 12 and 1 <= int(day) <= 31):
        return None
    if len(year) == 4:
        return Day(int(year), int(month), int(day))
    century = 2000
    if int(year) >= _FIRST_SHORT_YEAR:
        century = 1900
    return Day(century + int(year), int(month), int(day))


def _day_with_month_name(text: str) -> Day | None:
    words = _WORDS.findall(_ORDINAL.sub("", text))
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal()]
    if len(names) != 1 or len(names[0]) < 3:
        return None
    months = [
        str(month)
        for month, spellings in enumerate(_MONTHS, 1)
        if any(spelling.startswith(names[0]) for spelling in spellings.split())
    ]
    if len(months) != 1:
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _day(numbers[0], months[0], "1")
    if len(numbers) != 2:
        return None
    if len(numbers[0]) == 4:
        return _day(numbers[0], months[0], numbers[1])
    return _day(numbers[1], months[0], numbers[0])


class BadDate(ValueError):
    """`reason` ends a sentence about the text with this index."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(index, reason)
        self.index = index
        self.reason = reason


@dataclass(frozen=True)
class DateFormat:
    """How one column writes its dates."""

    order: Order | None
    has_day: bool
    has_zone: bool
    calendar: str = GREGORIAN
    # The moment from which `moments` counts: the whole second of the first date, or 0 for times without a day.
    since: int = 0

    @property
    def axis(self) -> DateAxis:
        return moments_axis(self.calendar, self.has_zone, self.since)

    def moments(self, texts: Sequence[str], is_missing: Callable[[str], bool] = operator.not_) -> Floats:
        """Microseconds on `axis`, NaN for a text that `is_missing`."""

        def elapsed(text: str) -> int:
            return self.nanoseconds(text) - 1000 * self.since

        moments = np.full(len(texts), np.nan)
        if 0 < max(map(len, texts), default=0) <= _LONGEST_DATE:
            moments = moments_at_once(texts, elapsed)
        for index in np.flatnonzero(np.isnan(moments)).tolist():
            try:
                if not is_missing(texts[index]):
                    moments[index] = elapsed(texts[index]) / 1000
            except ValueError as error:
                raise BadDate(index, str(error)) from None
        return moments

    def nanoseconds(self, text: str) -> int:
        """Since 1970. The ValueError for a text that does not fit ends a sentence about it."""
        stamp = parse_stamp(text)
        if stamp is None or bool(stamp.day) != self.has_day:
            raise ValueError("is not a date like the others")
        if stamp.has_zone != self.has_zone:
            raise ValueError("is among dates of which only some have a zone")
        if not stamp.day:
            return stamp.time
        readings = _readings(stamp.day)
        day = readings.get(None) or readings.get(self.order)
        if day is None:
            order = (self.order or "year_first").replace("_", " ")
            raise ValueError(f"is not {order}, as the other dates or `date_order` say")
        try:
            return 1000 * midnight(*day, self.calendar) + stamp.time
        except ValueError:
            raise ValueError("is a day that the calendar does not have") from None


def settle_format(cells: Iterable[str], order: Order | None, calendar: str, what: str, key: Key) -> DateFormat:
    """The format of a column that holds dates. It is read no further than it takes to settle their order."""
    stamps = filter(None, map(parse_stamp, cells))
    first = next(stamps, Stamp("1970-01-01", 0, has_zone=False))
    if order is None and first.day and None not in _readings(first.day):
        order = _settle_order(chain([first.day], (stamp.day for stamp in stamps)), what, key)
    readings = _readings(first.day)
    since = 0
    if day := readings.get(None) or readings.get(order):
        with suppress(ValueError):  # A day that the calendar lacks is refused when it is read, with its line.
            since = midnight(*day, calendar) + first.time // _NANOSECONDS * SECOND
    return DateFormat(order, bool(first.day), first.has_zone, calendar, since)


def _settle_order(texts: Iterable[str], what: str, key: Key) -> Order:
    """The one order in which all the texts are days."""
    possible: list[Order] = ["day_first", "month_first", "year_first"]
    seen: dict[str, dict[Order | None, Day]] = {}
    for text in texts:
        readings = _readings(text)
        fitting = [order for order in possible if order in readings]
        if fitting:
            seen[text] = readings
            possible = fitting
        # A year of two digits has to be seen to its end, for the sake of its century.
        if len(possible) == 1 and _LONG_YEAR.search(text):
            return possible[0]
    days = {order: [readings[order] for readings in seen.values()] for order in possible}
    if "year_first" in days and len(days) > 1 and not _is_shortest(days["year_first"], days.values()):
        del days["year_first"]
    order, *rivals = days
    for rival in rivals:
        for text, day, rival_day in zip(seen, days[order], days[rival], strict=True):
            if day != rival_day:
                choices = " or ".join(f"`date_order: {choice}`" for choice in days)
                raise InputError(
                    f"The dates in {what} are ambiguous: '{shorten(text)}' may be {_iso(day)} or {_iso(rival_day)}, "
                    "and no other date settles it.",
                    f"Set {choices}, or write the dates as 2024-01-31.",
                    key,
                )
    _check_century(days[order], what, key)
    return order


def _is_shortest(record: list[Day], records: Iterable[list[Day]]) -> bool:
    """Two digits for the year come first so rarely that this counts only if it makes the record span fewer years."""

    def years(days: list[Day]) -> int:
        return max(days).year - min(days).year

    return all(years(record) < years(other) for other in records if other is not record)


def _check_century(days: list[Day], what: str, key: Key) -> None:
    years = {day.year for day in days}
    earliest, latest = 1900 + _FIRST_SHORT_YEAR, 2000 + _FIRST_SHORT_YEAR - 1
    if {earliest, latest} <= years and 2000 not in years:
        raise InputError(
            f"The years in {what} pass from 68 to 69, and two digits do not tell their century.",
            "Write the years with four digits.",
            key,
        )


def _iso(day: Day) -> str:
    return f"{day.year:04}-{day.month:02}-{day.day:02}"
