"""The names of columns and arrays: which one a user means, and what a name says about its numbers."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

from lrx.errors import NAME_WIDTH, InputError, Key, shorten

# The dimensions of a table of sensors. The space keeps them apart from any that a file names.
ROW, SENSOR = "table row", "table column"

FULL_CIRCLE = 360.0

_UNIT = re.compile(r"(?<=.)(\([^()]*\)|\[[^\[\]]*\])$")
_TIME = re.compile(
    r"t|tt|t[_ ]/? ?(?:[mµun]?s|sec|min|h|d)|.*time|(?:.*[ _])?time.*|dates?|datum|stamp|zeit.*|temps|tiempo|elapsed.*"
)
_LONGITUDE = re.compile(r"(?:.*\.)?(?:lons?|long|longitudes?|lon_\w+)")
_LATITUDE = re.compile(r"(?:.*\.)?(?:lats?|latitudes?|lat_\w+)")
# Names that already mean something in a formula or in the output.
_TAKEN = ("e", "pi", "xi", "u")
# The names that a message lists.
_MOST_LISTED = 8


def without_unit(name: str) -> str:
    """`Time` for `Time (s)`."""
    return _UNIT.sub("", name.strip()).strip()


def is_called(pattern: re.Pattern[str], name: str) -> bool:
    """Whether a name, in lower case and without its unit, has the pattern."""
    return bool(pattern.fullmatch(without_unit(name).lower()))


def is_time(name: str) -> bool:
    """A capital T alone is a temperature."""
    return is_called(_TIME, name) and without_unit(name) != "T"


def is_longitude(name: str, unit: str = "") -> bool:
    """By its name, or by a unit in the manner of netCDF."""
    return is_called(_LONGITUDE, name) or bool(re.fullmatch(r"degrees?_?e(?:ast)?", unit.lower()))


def is_latitude(name: str, unit: str = "") -> bool:
    return is_called(_LATITUDE, name) or bool(re.fullmatch(r"degrees?_?n(?:orth)?", unit.lower()))


def identifier(name: str, used: Collection[str]) -> str:
    """A name that a variable can have, close to `name` and not among `used`."""
    word = re.sub(r"\W+", "_", without_unit(name), flags=re.ASCII).strip("_")
    if not word.isidentifier():
        word = f"x{len(used) + 1}"
    while word in used or word in _TAKEN or keyword.iskeyword(word):
        word += "_"
    return word


def _folded(name: str) -> str:
    visible = (c for c in unicodedata.normalize("NFKC", name) if c.isprintable() and not c.isspace())
    return "".join(visible).strip("'").casefold()


def find_name(wanted: str, names: Sequence[str], file: str, key: Key) -> int | None:
    """The index of the one closest name: exact, or but for a unit in brackets, letter case and spaces."""
    folded = _folded(wanted)
    comparisons: tuple[Callable[[str], bool], ...] = (
        lambda name: name == wanted,
        lambda name: without_unit(name) == wanted,
        lambda name: _folded(name) == folded,
        lambda name: _folded(without_unit(name)) == folded,
    )
    for matches in comparisons:
        found = [index for index, name in enumerate(names) if matches(name)]
        if len(found) > 1:
            rivals = ", ".join(f"'{shorten(names[i], NAME_WIDTH)}' (number {i + 1})" for i in found[:_MOST_LISTED])
            raise InputError(
                f"'{shorten(wanted)}' fits several names in {file}: {rivals}.",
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
        if key == ("weights",) or users.setdefault(what, key) == key:
            continue
        first, second = role(users[what]), role(key)
        if first == second:
            raise InputError(f"{what} is listed twice in {first}.", "List it once.", key)
        raise InputError(f"{what} is used for both {first} and {second}.", "Give each its own data.", key)


def role(key: Key) -> str:
    """The variable that a key of the target belongs to, or else its first word."""
    if key[0] == "variables" and len(key) > 1:
        return str(key[1])
    return str(key[0])


def listing(names: Sequence[object], most: int = _MOST_LISTED) -> str:
    """Names for a sentence. Of many, the first few and the last."""
    shown = [shorten(name, NAME_WIDTH) for name in names[:most]]
    if len(names) > most:
        shown[-2:] = ["…", shorten(names[-1], NAME_WIDTH)]
    return ", ".join(shown)
