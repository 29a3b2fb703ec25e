"""Find the column or array that a user means by a name."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from lrx.errors import InputError, Key, shorten

_UNIT = re.compile(r"(?<=.)(\([^()]*\)|\[[^\[\]]*\])$")


def _folded(name: str) -> str:
    visible = (c for c in unicodedata.normalize("NFKC", name) if c.isprintable() and not c.isspace())
    return "".join(visible).strip("'").casefold()


def without_unit(name: str) -> str:
    """`Time` for `Time (s)`."""
    return _UNIT.sub("", name.strip()).strip()


def find_name(wanted: str, names: Sequence[str], file: str, key: Key) -> int | None:
    """The index of the one closest name: exact, or but for a unit in brackets, letter case and spaces."""
    folded = _folded(wanted)
    for matches in (
        lambda name: name == wanted,
        lambda name: without_unit(name) == wanted,
        lambda name: _folded(name) == folded,
        lambda name: _folded(without_unit(name)) == folded,
    ):
        found = [index for index, name in enumerate(names) if matches(name)]
        if len(found) > 1:
            listing = ", ".join(f"'{shorten(names[i], 40)}' (number {i + 1})" for i in found[:5])
            raise InputError(
                f"'{shorten(wanted)}' fits several names in {file}: {listing}.",
                "Give the exact name, or the column's number.",
                key,
            )
        if found:
            return found[0]
    return None


def check_distinct(selected: Mapping[Key, str]) -> None:
    """Refuse one column or array in two roles. The weights may repeat any."""
    users: dict[str, Key] = {}
    for key, what in selected.items():
        if key != ("weights",) and users.setdefault(what, key) != key:
            raise InputError(
                f"{what} is used for both {users[what][-1]} and {key[-1]}.", "Give each its own data.", key
            )
