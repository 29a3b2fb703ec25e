"""Many dates at once. The rows of a log are written alike, and differ mostly in the digits of their time of day."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from lrx.arrays import Floats

_CLOCK = re.compile(r"(?<![\d:+−-])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?![\d:]|[.,]\d)", re.ASCII)
_HALF_DAY = re.compile(r"[ap]\.?m\b", re.IGNORECASE)
# Days, months and hours of one or two digits give a column eight ways of writing, and AM and PM change none.
_MOST_PATTERNS = 8


def moments_at_once(texts: Sequence[str], nanoseconds: Callable[[str], int]) -> Floats:
    """The texts as microseconds, NaN for those that have to be read one by one.

    Args:
        texts: Dates, each of at most a few dozen characters.
        nanoseconds: Reads one text exactly, or raises ValueError. It is called once for each day, with the clock
            set to zero; the clock's digits are added with NumPy.
    """
    moments = np.full(len(texts), np.nan)
    letters = np.array(texts, dtype=str)[:, None].view(np.uint32)
    is_digit = letters - np.uint32(ord("0")) < 10
    # Rows are written alike if their digits, marks and letters stand in the same places.
    patterns = np.where(is_digit, np.uint32(ord("0")), np.minimum(letters, ord("A")))
    waiting = np.flatnonzero(is_digit.any(axis=1))
    for _ in range(_MOST_PATTERNS):
        if not waiting.size:
            break
        example = texts[waiting[0]]
        is_alike = (patterns[waiting] == patterns[waiting[0]]).all(axis=1)
        rows, waiting = waiting[is_alike], waiting[~is_alike]
        if not example.lstrip().startswith(("-", "−")):  # In a countdown the clock is subtracted.
            moments[rows] = _written_like(example, letters[rows], nanoseconds)
    return moments


def _written_like(example: str, letters: np.ndarray, nanoseconds: Callable[[str], int]) -> Floats:
    """`letters` has a row of character codes for each text, and is changed."""
    times = []
    if clock := _CLOCK.search(example):
        # For the hour, the minute, the second and its fraction: the microseconds in one, and the largest allowed.
        parts = {1: (3.6e9, 24), 2: (6e7, 59), 3: (1e6, 60), 4: (1e6 / 10 ** len(clock[4] or ""), np.inf)}
        if _HALF_DAY.search(example):
            del parts[1]
        for group, (unit, largest) in parts.items():
            if clock[group]:
                digits = letters[:, slice(*clock.span(group))]
                number = (digits - ord("0")) @ 10.0 ** np.arange(digits.shape[1])[::-1]
                times.append(np.where(number <= largest, number * unit, np.nan))
                digits[:] = ord("0")
    starts = np.flatnonzero(np.append(True, (letters[1:] != letters[:-1]).any(axis=1)))
    days = letters[starts].view(f"U{letters.shape[1]}").ravel().tolist()
    known = dict.fromkeys(days, np.nan)
    for day in known:
        with suppress(ValueError):
            known[day] = nanoseconds(day) / 1000
    moments = np.repeat([known[day] for day in days], np.diff(starts, append=len(letters)))
    for time in times:  # The fraction comes last, when the large numbers have cancelled.
        moments += time
    return moments
