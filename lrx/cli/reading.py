"""The options that say how to read a data file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError

from lrx.data.source import TableOptions
from lrx.errors import InputError, shorten, suggest


def assignments(option: str, texts: Sequence[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError("The value is missing.", f"Write {option} NAME=VALUE.", place=f"{option} {shorten(text)}")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}


def table_options(settings: Sequence[str]) -> TableOptions:
    entries = assignments("--set", settings)
    for key in entries.keys() - TableOptions.model_fields.keys():
        raise InputError(
            f"Unknown key '{shorten(key)}'.", suggest(key, TableOptions.model_fields, "Keys"), place="--set"
        )
    try:
        return TableOptions.model_validate({k: int(v) if v.isdecimal() else v for k, v in entries.items()})
    except ValidationError as failure:
        key, message = str(failure.errors()[0]["loc"][0]), failure.errors()[0]["msg"].removeprefix("Value error, ")
        place = f"--set {key}={shorten(entries[key])}"
        raise InputError("This value is not allowed.", f"{message[0].upper()}{message[1:]}.", place=place) from None


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file in an InputError, and say where the keys of its remedy go when there is no config."""
    try:
        yield
    except InputError as error:
        error.place = error.place or str(path)
        if any(key in error.remedy for key in TableOptions.model_fields):
            error.remedy += " Here such a key is given as --set KEY=VALUE."
        raise
