"""The kinds of value that config keys take. A number may be a constant formula of the parameters."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Annotated, Any, TypeGuard

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationInfo, model_validator

from lrx import limits
from lrx.config.document import Entries
from lrx.errors import InputError, shorten, suggest, under
from lrx.formula import RESERVED, number, words

FREE = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
MAX_PARAMETERS = 1_000
# The square of a longer interval's length comes close to overflow.
_LONGEST_INTERVAL = 1e150
_WITH_UNIT = re.compile(r"\s*[-+]?[\d.]+ ?([A-Za-z][A-Za-z/]*)\s*")


class Context(dict[str, float]):
    """What a value is read with: the parameters, and the names whose values are only known after the fit."""

    fitted: frozenset[str] = frozenset()


def refuse_unknown_keys(entries: object, known: list[str]) -> None:
    if not isinstance(entries, dict):
        raise InputError("This needs keys and values.", f"Write `key: value`, with keys from: {', '.join(known)}.")
    for key in entries:
        if key not in known:
            remedy = suggest(key, known, "Keys here")
            if ":" in str(key):
                remedy = "Put a space after the colon."
            raise InputError(f"Unknown key '{shorten(key)}'.", remedy, (str(key),))


class Section(BaseModel):
    """A mapping with known keys. A key without a value counts as left out."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entries: Entries) -> Entries:
        refuse_unknown_keys(entries, list(cls.model_fields))
        return {key: value for key, value in entries.items() if value is not None}


def to_number(value: object, parameters: dict[str, float]) -> float:
    if isinstance(value, str):
        try:
            return number(value, parameters)
        except InputError:
            if (unit := _WITH_UNIT.fullmatch(value)) and unit[1] not in parameters and unit[1] not in RESERVED:
                remedy = f"Leave out '{shorten(unit[1])}'. Times are in seconds."
                raise InputError("A number has no unit.", remedy) from None
            raise
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    raise InputError("This is not a finite number.", "Give a number, or a constant formula such as 2*pi.")


def _is_fitted(value: object, info: ValidationInfo) -> bool:
    """Whether it is a formula of unknowns."""
    if not isinstance(value, str) or not isinstance(info.context, Context):
        return False
    return not info.context.fitted.isdisjoint(words(value))


def _number(value: object, info: ValidationInfo) -> float:
    if _is_fitted(value, info):
        raise InputError("This number cannot depend on an unknown.", "Give a number, or a formula of the parameters.")
    return to_number(value, info.context or {})


def _whole(value: object, info: ValidationInfo) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    result = _number(value, info)
    if not result.is_integer():
        raise InputError("This is not a whole number.", "Give a whole number.")
    return int(result)


def is_list(value: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed(value: object) -> list[object]:
    if not is_list(value):
        return [value]
    limits.at_most(len(value), limits.CONFIG_VALUES, "entries", "Use fewer.", ())
    return list(value)


def _ends(value: object, info: ValidationInfo) -> tuple[float, float]:
    if not is_list(value) or len(value) != 2:
        raise InputError("This is not an interval.", "Write [low, high], and decimals with a point.")
    low, high = (_number(end, info) for end in value)
    if low > high:
        raise InputError("The interval's ends are in the wrong order.", f"Write [{high:g}, {low:g}].")
    if not high - low < _LONGEST_INTERVAL:
        raise InputError("The interval is too long.", "Use larger units.")
    return low, high


def _interval(value: object, info: ValidationInfo) -> tuple[float, float]:
    low, high = _ends(value, info)
    if low == high:
        raise InputError("The interval is empty.", "Give two different ends, or make the name a parameter.")
    return low, high


def bounds(value: object, info: ValidationInfo) -> tuple[float, float]:
    """A number, `free` or [low, high], as an interval."""
    if isinstance(value, str) and value.strip().lower() == "free":
        return FREE
    if is_list(value):
        return _ends(value, info)
    try:
        fixed = _number(value, info)
    except InputError as error:
        raise InputError(error.problem, f"Give a number, `free` or [low, high]. {error.remedy}") from None
    return fixed, fixed


def _signed_bounds(value: object, info: ValidationInfo) -> tuple[float, float]:
    """As `bounds`, or `positive`, unless a parameter has that name."""
    if isinstance(value, str) and value.strip().lower() == "positive" and value.strip() not in (info.context or {}):
        return POSITIVE
    return bounds(value, info)


def bounds_or_formula(value: object, info: ValidationInfo) -> tuple[float, float] | str:
    """As `bounds`, but a formula of unknowns stays text."""
    if _is_fitted(value, info):
        return to_formula(value)
    return bounds(value, info)


def _coefficient(value: object, info: ValidationInfo) -> tuple[float, float] | str:
    if _is_fitted(value, info):
        return to_formula(value)
    return _signed_bounds(value, info)


def spell_bounds(interval: tuple[float, float] | str) -> str | float | list[float]:
    """As a config writes it."""
    if isinstance(interval, str):
        return interval
    if interval == FREE:
        return "free"
    if interval == POSITIVE:
        return "positive"
    low, high = interval
    if low == high:
        return low
    return [low, high]


def to_formula(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value)
    raise InputError("This is not a formula.", "Write one such as sin(10*x), in quotes if it has a comma or a colon.")


def _lower(value: object) -> object:
    if isinstance(value, str):
        return value.lower()
    return value


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name.isidentifier() or name in RESERVED:
        remedy = f"Use letters, digits and _, start with a letter, and avoid {', '.join(sorted(RESERVED))}."
        raise InputError(f"'{shorten(name)}' cannot be a name in formulas.", remedy, (str(name),))


def resolve_parameters(definitions: Mapping[str, object]) -> dict[str, float]:
    """The parameters' values. Each may be a formula of those before it."""
    limits.at_most(len(definitions), MAX_PARAMETERS, "parameters", "Use fewer.", ())
    known: dict[str, float] = {}
    for name, value in definitions.items():
        check_name(name)
        with under(name):
            known[name] = to_number(value, known)
    return known


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Interval = Annotated[tuple[float, float], BeforeValidator(_interval)]
Bounds = Annotated[tuple[float, float], BeforeValidator(_signed_bounds), PlainSerializer(spell_bounds)]
# The interval in which a number of the expansion lies, or the formula of unknowns that it equals.
Constraint = tuple[float, float] | str
Offset = Annotated[Constraint, BeforeValidator(bounds_or_formula), PlainSerializer(spell_bounds)]
Coefficient = Annotated[Constraint, BeforeValidator(_coefficient), PlainSerializer(spell_bounds)]
Formula = Annotated[str, BeforeValidator(to_formula)]
Numbers = Annotated[list[Number], BeforeValidator(listed)]
AnyCase = BeforeValidator(_lower)
Counts = Annotated[list[Annotated[Whole, Field(ge=2)]], BeforeValidator(listed), Field(min_length=1)]
