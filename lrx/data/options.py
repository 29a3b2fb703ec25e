"""The keys that say how to read a file."""

import codecs
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, field_validator

from lrx.data.dates import Order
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

# A column, array or sheet: its name, or its number from 1.
Label = str | int
# What `select` asks for: a number, a date or a word; of traces, also several.
Position = float | str | list[float | str]


def to_label(entry: object) -> Label:
    if isinstance(entry, str) and entry.strip():
        return entry
    if isinstance(entry, float) and entry.is_integer():
        entry = int(entry)
    if not isinstance(entry, int | np.integer) or isinstance(entry, bool):
        raise ValueError(f"expected a name or a number, not '{shorten(entry)}'")
    if entry < 1:
        raise ValueError(f"columns and sheets are numbered from 1, not {entry}")
    return int(entry)


CheckedLabel = Annotated[Label, PlainValidator(to_label)]
LineNumber = Annotated[int, Field(ge=0, lt=2**31)]


class TableOptions(BaseModel):
    """What a table does not say about itself. Whatever is left out is detected."""

    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)

    skip_rows: LineNumber = 0
    header_row: LineNumber | None = None  # 0 says that there is no header
    last_row: Annotated[LineNumber, Field(ge=1)] | None = None
    empty_rows: Literal["missing", "skip"] | None = None
    sheet: CheckedLabel | None = None
    delimiter: str | None = None
    widths: Annotated[list[Annotated[LineNumber, Field(ge=1)]], Field(min_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    date_order: Order | None = None
    missing: list[float | str] | None = None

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

    @field_validator("missing", mode="before")
    @classmethod
    def _markers(cls, markers: object) -> list[float | str] | None:
        if markers is None:
            return None
        if not isinstance(markers, list | tuple):
            markers = [markers]
        return [_marker(marker) for marker in markers]

    @property
    def missing_numbers(self) -> list[float]:
        return [marker for marker in self.missing or () if isinstance(marker, float)]

    @property
    def missing_words(self) -> frozenset[str]:
        return frozenset(marker for marker in self.missing or () if isinstance(marker, str))


def _marker(entry: object) -> float | str:
    if not isinstance(entry, str | int | float | np.number):
        raise ValueError("expected the numbers or words that stand for a missing value, such as [-9999, ERR]")
    try:
        number = float(entry)
    except ValueError:
        return str(entry).strip()
    if np.isfinite(number):
        return number
    return str(entry).strip()
