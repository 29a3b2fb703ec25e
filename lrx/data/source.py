"""The description of a data target: which file, and which of its columns or arrays."""

import codecs
import os
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    field_validator,
    model_validator,
)

from lrx.errors import shorten

WHITESPACE = " "
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
    "comma": ",",
    "semicolon": ";",
}


def _file_name(entry: object) -> object:
    if isinstance(entry, str) and (not entry.strip() or "\0" in entry):
        raise ValueError("expected the name of a file")
    return str(entry) if isinstance(entry, PurePath) else entry


def _label(entry: object) -> str | int:
    if isinstance(entry, str) and entry.strip():
        return entry
    if isinstance(entry, float) and entry.is_integer():
        entry = int(entry)
    if not isinstance(entry, int | np.integer) or isinstance(entry, bool):
        raise ValueError(f"expected a name or a number, not '{shorten(entry)}'")
    if entry < 1:
        raise ValueError(f"columns and sheets are numbered from 1, not {entry}")
    return int(entry)


def _selector(entry: object) -> str | int | np.ndarray:
    if not isinstance(entry, list | tuple | range) and not getattr(entry, "shape", ()):
        return _label(entry)
    if isinstance(entry, range) and len(entry[: 10**9]) == 10**9:
        raise ValueError("this range is too long")
    try:
        array = np.asanyarray(entry)
    except ValueError:
        raise ValueError("the rows of this array differ in length") from None
    if array.dtype.kind not in "biufc":
        raise ValueError("expected one name, one column number, or an array of numbers")
    return array


def _dump(entry: object, info: SerializationInfo) -> Any:
    if isinstance(entry, np.ndarray) and info.mode_is_json():
        return f"array of shape {entry.shape}"
    return entry.model_dump(exclude_none=True) if isinstance(entry, BaseModel) else entry


FileName = Annotated[str, BeforeValidator(_file_name)]
Label = Annotated[str | int, PlainValidator(_label), PlainSerializer(_dump)]
Selector = Annotated[str | int | np.ndarray, PlainValidator(_selector), PlainSerializer(_dump)]


class Spacing(BaseModel):
    """Equidistant coordinates, as many as the axis is long."""

    model_config = ConfigDict(extra="forbid")

    start: FiniteFloat = 0.0
    step: FiniteFloat

    @field_validator("step")
    @classmethod
    def _moves(cls, step: float) -> float:
        if step == 0:
            raise ValueError("the step cannot be 0")
        return step


class OtherFile(BaseModel):
    """Coordinates kept in a second file."""

    model_config = ConfigDict(extra="forbid")

    file: FileName
    name: Label | None = None


def _coordinate(entry: object) -> str | int | np.ndarray | Spacing | OtherFile:
    if isinstance(entry, Spacing | OtherFile):
        return entry
    if isinstance(entry, Mapping):
        return (OtherFile if {"file", "name"} & set(entry) else Spacing).model_validate(entry)
    return _selector(entry)


Coordinate = Annotated[
    str | int | np.ndarray | Spacing | OtherFile, PlainValidator(_coordinate), PlainSerializer(_dump)
]


class TableOptions(BaseModel):
    """What a table does not say about itself. Whatever is left out is detected."""

    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)

    skip_rows: int = Field(default=0, ge=0, lt=2**31)
    sheet: Label | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        delimiter = _DELIMITER_NAMES.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.+-':
            raise ValueError('expected one separating character such as ";", or tab, or whitespace')
        return delimiter

    @field_validator("encoding")
    @classmethod
    def _text_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "0".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError("unknown encoding; examples are utf-8, utf-16, cp1252 and shift_jis") from None
        return codecs.lookup(encoding).name


class DataSource(TableOptions):
    """Samples of a function, in a file or in memory."""

    file: FileName | None = None
    value: Selector | None = None
    variables: dict[str, Coordinate]
    weights: Selector | None = None
    axes: list[str] | None = None

    @field_validator("variables", mode="before")
    @classmethod
    def _named(cls, variables: object) -> object:
        if isinstance(variables, str):
            variables = [variables]
        if not isinstance(variables, list | tuple | Mapping) or not variables:
            raise ValueError('expected a list of names such as [t, x], or a mapping such as {t: "Time(s)"}')
        for name in variables:
            if not (isinstance(name, str) and name.isidentifier()):
                column = name if isinstance(name, int) else f'"{shorten(name, 40)}"'
                raise ValueError(
                    f"{column} cannot be the name of a variable in a formula; "
                    f"give the column a name of letters, digits and _, as in variables: {{t: {column}}}"
                )
        if len(set(variables)) < len(variables):
            raise ValueError("a variable is listed twice")
        return variables if isinstance(variables, Mapping) else {name: name for name in variables}

    @field_validator("axes")
    @classmethod
    def _every_variable_once(cls, axes: list[str] | None, info: ValidationInfo) -> list[str] | None:
        names = info.data.get("variables")
        if axes is not None and names is not None and sorted(axes) != sorted(names):
            raise ValueError(f"expected each of {', '.join(names)} once, in the order of the array's axes")
        return axes

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        entries = (self.value, self.weights, *self.variables.values())
        if self.file is None and (self.value is None or any(isinstance(e, str | int) for e in entries)):
            raise ValueError("`file` is required, unless `value` and the variables are given as arrays")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in order."""
        return tuple(self.variables)

    def files(self, base: Path) -> list[Path]:
        """Every file that is read, once."""
        names = [self.file, *(e.file for e in self.variables.values() if isinstance(e, OtherFile))]
        return list(dict.fromkeys(locate(name, base) for name in names if name is not None))


def locate(name: str, base: Path) -> Path:
    """The path of a file named in a config."""
    return base / os.path.expanduser(name)
