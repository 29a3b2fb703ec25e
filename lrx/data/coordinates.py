"""The ways in which a config can give the coordinates of a variable."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    field_validator,
)

from lrx.data.calendars import MICROSECONDS_IN, time_unit
from lrx.data.options import CheckedLabel, Label, to_label
from lrx.errors import shorten

# A range is turned into an array, which for this many numbers would take 8 GB.
_LONGEST_RANGE = 10**9


def to_file_name(entry: object) -> object:
    if isinstance(entry, str) and (not entry.strip() or "\0" in entry):
        raise ValueError("expected the name of a file")
    if isinstance(entry, PurePath):
        return str(entry)
    return entry


FileName = Annotated[str, BeforeValidator(to_file_name)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Spacing(_Keys):
    """Equidistant coordinates, as many as the axis is long. `unit` only labels them."""

    start: FiniteFloat = 0.0
    step: FiniteFloat
    unit: str | None = None

    @field_validator("step")
    @classmethod
    def _moves(cls, step: float) -> float:
        if step == 0:
            raise ValueError("the step cannot be 0")
        return step


class OtherFile(_Keys):
    """Coordinates kept in a second file."""

    file: FileName
    name: CheckedLabel | None = None


class FromHeader(_Keys):
    """The place of each sensor is the number in its name."""

    source: Literal["header"] = Field(alias="from")


class Dates(_Keys):
    """Dates counted in `unit`. Several columns are a day and its time, or year, month, day, hour and so on."""

    name: Annotated[list[CheckedLabel], Field(min_length=1, max_length=6)]
    unit: str = "days"

    @field_validator("name", mode="before")
    @classmethod
    def _one_or_several(cls, name: object) -> object:
        if isinstance(name, list | tuple):
            return name
        return [name]

    @field_validator("unit")
    @classmethod
    def _of_time(cls, text: str) -> str:
        unit = time_unit(text)
        if unit is None:
            raise ValueError(f"expected one of {', '.join(MICROSECONDS_IN)}, not '{shorten(text)}'")
        return unit


Coordinate = Label | np.ndarray | Spacing | OtherFile | FromHeader | Dates


@dataclass(frozen=True, eq=False)
class Degrees:
    """`{longitude: ...}` or `{latitude: ...}`: coordinates in degrees, which become metres east or north."""

    angle: str
    coordinate: Coordinate


def as_given(entry: Coordinate | Degrees) -> Coordinate:
    return entry.coordinate if isinstance(entry, Degrees) else entry


def is_array(entry: object) -> bool:
    return isinstance(entry, list | tuple | range) or bool(getattr(entry, "shape", ()))


def to_array(entry: Any) -> np.ndarray:
    if isinstance(entry, range) and len(entry[:_LONGEST_RANGE]) == _LONGEST_RANGE:
        raise ValueError("this range is too long")
    try:
        return np.asanyarray(entry)
    except ValueError:
        raise ValueError("the rows of this array differ in length") from None


def _coordinate(entry: object) -> Coordinate:
    if isinstance(entry, Spacing | OtherFile | FromHeader | Dates):
        return entry
    if not isinstance(entry, Mapping):
        if is_array(entry):
            return to_array(entry)
        return to_label(entry)
    for key, model in (("file", OtherFile), ("from", FromHeader), ("name", Dates)):
        if key in entry:
            return model.model_validate(entry)
    return Spacing.model_validate(entry)


def to_variable(entry: object) -> Coordinate | Degrees:
    if isinstance(entry, Degrees):
        return entry
    if isinstance(entry, Mapping) and list(entry) in (["longitude"], ["latitude"]):
        ((angle, coordinate),) = entry.items()
        return Degrees(angle, _coordinate(coordinate))
    return _coordinate(entry)
