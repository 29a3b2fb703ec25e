"""The options that say how to read a data file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError

from lrx.data.options import TableOptions
from lrx.errors import InputError, shorten, suggest


def assignments(option: str, texts: Sequence[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError("The value is missing.", f"Write {option} NAME=VALUE.", place=f"{option} {shorten(text)}")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}


def table_options(settings: Sequence[str]) -> TableOptions:
    """The arguments of `--set`."""
    texts = assignments("--set", settings)
    for key in texts.keys() - TableOptions.model_fields.keys():
        remedy = suggest(key, TableOptions.model_fields, "Keys")
        raise InputError(f"Unknown key '{shorten(key)}'.", remedy, place="--set")
    try:
        return TableOptions.model_validate({key: _entry(key, text) for key, text in texts.items()})
    except ValidationError as failure:
        detail = failure.errors()[0]
        key = str(detail["loc"][0])
        message = detail["msg"].removeprefix("Value error, ")
        place = f"--set {key}={shorten(texts[key])}"
        raise InputError("This value is not allowed.", f"{message[0].upper()}{message[1:]}.", place=place) from None


def _entry(key: str, text: str) -> int | str | list[str]:
    if key in ("missing", "widths"):
        return text.strip("[]").split(",")
    if text.isdecimal():
        return int(text)
    return text


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file in an InputError, and say where the keys of its remedy go when there is no config."""
    try:
        yield
    except InputError as error:
        error.place = error.place or str(path)
        if any(f"`{key}" in error.remedy for key in TableOptions.model_fields):
            error.remedy += " Here such a key is given as --set KEY=VALUE."
        raise
