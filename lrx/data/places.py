"""The places of sensors, from the numbers in their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrx.data.calendars import MICROSECONDS_IN, time_unit
from lrx.data.dates import Order, is_date
from lrx.data.quantity import Quantity, to_quantity
from lrx.data.units import METRES_IN, is_unit
from lrx.errors import NAME_WIDTH, InputError, Key, shorten

# In identifiers a decimal point is written as p, as in x0p5.
_NUMBER = re.compile(
    r"(?P<dash>[-−])?(?P<digits>\d+(?:[.,p]\d+)?(?:[eE][-+]?\d+)?|(?<![^\W_])\.\d+)(?P<gap>[ _]?)(?P<word>[^\W\d_]*)"
)
_REMEDY = "Give the places as a list, such as [12.6, 15.0, 17.2], or as {start, step}."


class _Number(NamedTuple):
    size: float
    unit: str
    has_dash: bool
    # A dash after a letter, as in G-1, may be a hyphen.
    follows_word: bool


def places_in_names(names: Sequence[str], file: str, key: Key, order: Order | None = None) -> Quantity:
    """The one number, or date, by which the names differ."""
    if all(map(is_date, names)):
        return to_quantity(np.array(names), f"The header of {file}", key, order)
    found = [_numbers_in(name) for name in names]
    for name, numbers in zip(names, found, strict=True):
        if not numbers:
            raise InputError(f"The name '{shorten(name, NAME_WIDTH)}' in {file} holds no number.", _REMEDY, key)
    candidates = _varying(found)
    if len(candidates) != 1:
        candidates = _varying([[number for number in numbers if number.unit] for numbers in found])
    if len(candidates) != 1:
        raise InputError(
            f"The names in {file}, such as '{shorten(names[0], NAME_WIDTH)}' and '{shorten(names[-1], NAME_WIDTH)}', "
            "do not differ in just one number.",
            _REMEDY,
            key,
        )
    return _in_one_unit(candidates[0], file, key)


def _numbers_in(name: str) -> list[_Number]:
    numbers = []
    for match in _NUMBER.finditer(name):
        size = float(re.sub("[,p]", ".", match["digits"]))
        unit = ""
        if _unit_size(match["word"]) and is_unit(match["word"]):
            unit = match["word"]
        follows_word = name[: match.start()][-1:].isalnum()
        numbers.append(_Number(size, unit, bool(match["dash"]), follows_word))
    return numbers


def _unit_size(unit: str) -> float | None:
    """In metres or in microseconds."""
    return METRES_IN.get(unit) or MICROSECONDS_IN.get(time_unit(unit) or "")


def _varying(found: Sequence[Sequence[_Number]]) -> list[tuple[_Number, ...]]:
    """Of the first, second, … numbers of all names, those that are not all the same."""
    if len(set(map(len, found))) > 1:
        return []
    positions = list(zip(*found, strict=True))
    return [numbers for numbers in positions if len(set(numbers)) > 1 or len(numbers) == 1]


def _in_one_unit(numbers: Sequence[_Number], file: str, key: Key) -> Quantity:
    are_hyphens = all(number.has_dash and number.follows_word for number in numbers)
    places = np.array([number.size for number in numbers])
    if not are_hyphens:
        places[[number.has_dash for number in numbers]] *= -1
    units = [number.unit for number in numbers if number.unit or number.size]
    if len(set(units)) <= 1:
        return Quantity(places, unit="".join(set(units)))
    if "" in units or len({unit in METRES_IN for unit in units}) > 1:
        raise InputError(f"The numbers in the names of {file} have different units.", _REMEDY, key)
    sizes = np.array([_unit_size(number.unit or units[0]) for number in numbers])
    return Quantity(places * (sizes / _unit_size(units[0])), unit=units[0])
