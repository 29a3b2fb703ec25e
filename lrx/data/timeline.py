"""Turn the dates of a variable into the numbers that are fitted."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.data.calendars import (
    DAY,
    MICROSECONDS_IN,
    axis_from_earliest,
    has_zone,
    moments_axis,
    origin_moment,
    recount,
    time_unit,
)
from lrx.data.metadata import DateAxis
from lrx.data.names import is_called
from lrx.data.quantity import Quantity
from lrx.errors import InputError, Key

# The parts of a date in several columns: year, month and day, and then these.
_CLOCK_PARTS = ("hours", "minutes", "seconds")
_CLOCK_LIMITS = (24, 60, 61)
# 20240131 has 8 digits, and the hour, minute and second add two each.
_COMPACT_DIGITS = (8, 10, 12, 14)
_YEARS = (1000, 2999)
# A spreadsheet counts days from 1900; these are the years from 1927 to 2119.
_SERIAL_DATES = (10_000, 80_000)
_DATE_NAME = re.compile(r".*(?:date|datum|stamp).*")


def as_elapsed_time(quantity: Quantity, unit: str | None) -> Quantity:
    """Dates count `unit` from the earliest: by default days, and seconds for times of day. Other numbers stay."""
    if quantity.dates is None or (unit is None and not quantity.is_moments):
        return quantity
    if not unit:
        unit = "seconds" if quantity.is_time_of_day else "days"
    axis = axis_from_earliest(quantity.numbers, quantity.dates, unit)
    if quantity.is_time_of_day and not has_zone(axis) and (quantity.numbers < 0).any():
        axis = DateAxis(unit=unit)  # A countdown keeps its zero.
    return Quantity(recount(quantity.numbers, quantity.dates, axis), unit, quantity.dimensions, axis)


def may_be_serial_dates(name: str, quantity: Quantity) -> bool:
    """Whether a column that is named like dates holds the numbers by which a spreadsheet counts them."""
    if quantity.dates or quantity.unit or not is_called(_DATE_NAME, name):
        return False
    low, high = _SERIAL_DATES
    return not ((quantity.numbers < low) | (quantity.numbers > high)).any()


def is_too_coarse(times: Floats) -> bool:
    """Whether double precision rounds the times by more than a hundredth of their mean step."""
    return times.ndim == 1 and times.size > 1 and bool(0 < np.ptp(times) / times.size < 100 * np.spacing(times.max()))


def past_midnight(times: Quantity) -> Quantity | None:
    """Times of day with a day added at each midnight. None unless they fall, and only ever by over half a day."""
    known = ~np.isnan(times.numbers)
    steps = np.diff(times.numbers[known])
    falls = steps < 0
    if not falls.any() or (steps[falls] > -DAY / 2).any():
        return None
    numbers = times.numbers.copy()
    numbers[known] += DAY * np.append(0, np.cumsum(falls))
    return replace(times, numbers=numbers)


def in_unit(parts: Sequence[Quantity], unit: str, what: str, key: Key) -> Quantity:
    """`{name: ..., unit: ...}`: dates from one or several columns, or durations whose unit the file states."""
    first = parts[0]
    if len({part.numbers.shape for part in parts}) > 1:
        raise InputError(f"The parts of {what} differ in shape.", "Name columns of one table.", key)
    if len(parts) == 1 and first.dates:
        return as_elapsed_time(first, unit)
    if len(parts) == 1 and (own_unit := time_unit(first.unit)):
        return replace(first, numbers=first.numbers * MICROSECONDS_IN[own_unit] / MICROSECONDS_IN[unit], unit=unit)
    dates = joined_dates(parts)
    if dates is None:
        raise InputError(
            f"{what[0].upper()}{what[1:]} holds no dates, and no numbers in a stated unit of time.",
            "Numbers stay as they are: give just the name. Several names stand for a day and its time, "
            "or for year, month, day, hour, minute and second.",
            key,
        )
    return as_elapsed_time(dates, unit)


def joined_dates(parts: Sequence[Quantity]) -> Quantity | None:
    """The dates that columns spell together, or that one column spells as in 20240131. None if they spell none."""
    times = [part for part in parts if part.is_time_of_day]
    others = [part for part in parts if not part.is_time_of_day]
    if len(times) == 1 and others:
        days = joined_dates(others)
        if days is None or days.dates is None or times[0].dates is None:
            return None
        axis = moments_axis(zoned=has_zone(times[0].dates), since=origin_moment(days.dates))
        return replace(times[0], numbers=days.numbers + times[0].numbers, dates=axis, is_time_of_day=False)
    # Neighbouring columns come from the table joined already.
    is_one_date = all(part.is_moments and part.dates == parts[0].dates for part in parts)
    if is_one_date and all(np.array_equal(part.numbers, parts[0].numbers, equal_nan=True) for part in parts):
        return parts[0]
    if parts[0].is_moments and not any(part.dates or np.iscomplexobj(part.numbers) for part in parts[1:]):
        time = _time_of_day([part.numbers for part in parts[1:]])
        if time is None:
            return None
        return replace(parts[0], numbers=parts[0].numbers + time)
    if any(part.dates or np.iscomplexobj(part.numbers) for part in parts):
        return None
    numbers = [part.numbers for part in parts]
    if len(parts) == 1:
        numbers = _split_digits(numbers[0])
    dates = _moments(numbers)
    return dates and replace(dates, dimensions=parts[0].dimensions)


def _split_digits(numbers: Floats) -> list[Floats]:
    """202401311200 as year, month, day, hour and minute. The last part keeps any fraction."""
    digits = len(f"{np.fmax.reduce(numbers, axis=None):.0f}")
    if digits not in _COMPACT_DIGITS:
        return []
    rest, parts = numbers, []
    for _ in range((digits - len("yyyy")) // 2):
        rest, last_two_digits = np.divmod(rest, 100)
        parts.append(last_two_digits)
    return [rest, *reversed(parts)]


def _time_of_day(parts: Sequence[Floats]) -> Floats | float | None:
    """In microseconds, from the hour, and perhaps the minute and the second. None if any is impossible."""
    if len(parts) > len(_CLOCK_PARTS):
        return None
    time: Floats | float = 0.0
    for part, unit, limit in zip(parts, _CLOCK_PARTS, _CLOCK_LIMITS, strict=False):
        if ((part < 0) | (part > limit)).any():
            return None
        time = time + part * MICROSECONDS_IN[unit]
    return time


def _moments(parts: Sequence[Floats]) -> Quantity | None:
    """From year and month, and perhaps day, hour, minute and second. None if any is impossible."""
    if len(parts) < 2:
        return None
    known = ~np.isnan(parts).any(axis=0)
    year, month, *finer = (part[known] for part in parts)
    day, *clock = finer or [np.ones_like(year)]
    limits = [(year, *_YEARS), (month, 1, 12), (day, 1, 31)]
    if not all(((low <= part) & (part <= high) & (part % 1 == 0)).all() for part, low, high in limits):
        return None
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype(np.int64)
    time = _time_of_day(clock)
    if time is None or (days.astype("M8[M]") != months).any():
        return None
    moments = np.full(known.shape, np.nan)
    first = int(days[0].astype(np.int64)) if days.size else 0
    moments[known] = (days.astype(np.int64) - first) * float(DAY) + time
    return Quantity(moments, dates=moments_axis(since=first * DAY))
