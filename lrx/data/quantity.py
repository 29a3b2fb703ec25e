"""Numbers as every reader hands them over, with what their source says about them."""

import datetime
import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lrx.arrays import Floats
from lrx.data.calendars import GREGORIAN, SECOND, moments_axis
from lrx.data.dates import BadDate, Order, is_date, settle_format
from lrx.data.metadata import DateAxis
from lrx.errors import NAME_WIDTH, InputError, Key, shorten

# An imaginary part below this share of the largest real part is the round-off of a transform in single precision.
_ROUND_OFF = 1e-5


@dataclass(frozen=True, eq=False)
class Quantity:
    """Float64 or complex128 `numbers`, NaN where one is missing. `dimensions` names all their axes, or none."""

    numbers: np.ndarray
    unit: str = ""
    dimensions: tuple[str, ...] = ()
    dates: DateAxis | None = None
    is_time_of_day: bool = False

    @property
    def is_moments(self) -> bool:
        """Whether the source gave dates, rather than numbers that it counts from a date."""
        return self.dates is not None and not self.unit

    def values(self, what: str, key: Key) -> np.ndarray:
        """The numbers, which are to be fitted or to weigh the fit."""
        if self.is_moments:
            raise InputError(f"{what} holds dates.", "Only a variable can be a date; name numbers here.", key)
        return self.numbers

    def real(self, what: str, key: Key) -> Floats:
        if np.iscomplexobj(self.numbers):
            imaginary, real = _largest_parts(self.numbers)
            raise InputError(
                f"{what} is complex: its imaginary part reaches {imaginary:.3g}, its real part {real:.3g}.",
                "Only the values can be complex. Save the real part, the imaginary part or the modulus as an array.",
                key,
            )
        return self.numbers


def to_quantity(
    array: np.ndarray, what: str, key: Key, order: Order | None = None, calendar: str = GREGORIAN
) -> Quantity:
    """Numbers, durations, or dates as datetime64, objects or text. Masked entries are missing."""
    mask = np.ma.getmask(array)
    array = np.asarray(np.ma.getdata(array))
    if array.dtype.kind == "m":
        seconds = array.astype("m8[ns]") / np.timedelta64(1, "s")
        return Quantity(_masked(seconds, mask), unit="seconds")
    if array.dtype.kind == "M" and calendar == GREGORIAN:
        if np.datetime_data(array.dtype)[0] != "ns":
            array = array.astype("M8[us]")
        dates = array[~np.isnat(array)]
        first = dates[0].astype("M8[s]") if dates.size else np.datetime64(0, "s")
        moments = (array - first) / np.timedelta64(1, "us")
        return Quantity(_masked(moments, mask), dates=moments_axis(since=int(first.astype(np.int64)) * SECOND))
    if array.dtype.kind == "M":
        array = array.astype("M8[us]").astype(object)
    if array.dtype.kind in "OUT":
        entries = np.where(mask, np.array(None), array.astype(object))
        return _from_objects(entries, what, key, order, calendar)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} holds neither numbers nor dates.", "Give numbers.", key)
    return Quantity(_finite(_masked(array, mask), what, key))


def _masked(array: np.ndarray, mask: np.ndarray | np.bool_) -> np.ndarray:
    """The array in double precision, with NaN under the mask."""
    precision = np.complex128 if array.dtype.kind == "c" else np.float64
    numbers = array.astype(precision, copy=False)
    if mask.any():
        return np.where(mask, np.nan, numbers)
    return numbers


def _finite(numbers: np.ndarray, what: str, key: Key) -> np.ndarray:
    if np.isinf(numbers).any():
        raise InputError(f"{what} holds an infinite number.", "Replace it with NaN to leave the sample out.", key)
    if np.iscomplexobj(numbers):
        imaginary, real = _largest_parts(numbers)
        if imaginary <= _ROUND_OFF * real:
            return np.where(np.isnan(numbers), np.nan, numbers.real)
    return numbers


def _largest_parts(numbers: np.ndarray) -> tuple[float, float]:
    """The largest imaginary and real parts."""
    known = ~np.isnan(numbers)
    return np.abs(numbers.imag).max(initial=0, where=known), np.abs(numbers.real).max(initial=0, where=known)


def is_absent(entry: object) -> bool:
    """None, NaN, empty text, and the markers of NumPy and pandas for what is missing."""
    if isinstance(entry, float):
        return math.isnan(entry)
    return entry is None or str(entry).strip() in ("", "NaT", "<NA>", "nan", "--")


def _from_objects(entries: np.ndarray, what: str, key: Key, order: Order | None, calendar: str) -> Quantity:
    present = np.array([not is_absent(entry) for entry in entries.flat], dtype=bool).reshape(entries.shape)
    known = entries[present].tolist()
    numbers = np.full(entries.shape, np.nan)
    if all(isinstance(entry, Real) and not isinstance(entry, np.timedelta64) for entry in known):
        numbers[present] = known
        return Quantity(_finite(numbers, what, key))
    if all(isinstance(entry, datetime.timedelta | np.timedelta64) for entry in known):
        numbers[present] = [entry / np.timedelta64(1, "s") for entry in map(_duration, known)]
        return Quantity(numbers, unit="seconds")
    texts = [as_text(entry) for entry in known]
    if not is_date(texts[0]):
        odd = next(text for text, entry in zip(texts, known, strict=True) if not isinstance(entry, Real))
        problem = f"{what} holds '{shorten(odd, NAME_WIDTH)}', which is neither a number nor a date."
        raise InputError(problem, "Give numbers, or dates such as 2024-01-31T12:00.", key)
    # The dates of cftime carry their calendar.
    calendar = getattr(known[0], "calendar", None) or calendar
    date_format = settle_format(texts, order, calendar, what[0].lower() + what[1:], key)
    try:
        numbers[present] = date_format.moments(texts)
    except BadDate as error:
        problem = f"{what}: '{shorten(texts[error.index], NAME_WIDTH)}' {error.reason}."
        raise InputError(problem, "Write dates as 2024-01-31T12:00.", key) from None
    return Quantity(numbers, dates=date_format.axis, is_time_of_day=not date_format.has_day)


def _duration(entry: datetime.timedelta | np.timedelta64) -> np.timedelta64:
    """Those of pandas have nanoseconds, which NumPy would drop."""
    return entry.to_timedelta64() if hasattr(entry, "to_timedelta64") else np.timedelta64(entry)


def as_text(entry: object) -> str:
    if isinstance(entry, np.datetime64):
        return str(entry if np.datetime_data(entry.dtype)[0] == "ns" else entry.astype("M8[us]"))
    if hasattr(entry, "isoformat"):
        return str(entry.isoformat())
    return str(entry)
