"""The two ways in which lrx fails, and help with wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]

# The most characters that a message quotes: of a name or a cell, of a line, and of another library's message or a list.
NAME_WIDTH, LINE_WIDTH, LONG_WIDTH = 40, 80, 200
_MOST_NAMES = 30


class InputError(ValueError):
    """Bad input. `key` is the path of the config entry at fault, from which its line and value are found."""

    def __init__(self, problem: str, remedy: str = "", key: Key = (), place: str = "") -> None:
        super().__init__(problem, remedy, key, place)
        self.problem = problem
        self.remedy = remedy
        self.key = key
        self.place = place

    def __str__(self) -> str:
        return "\n  ".join(part for part in (self.place, self.problem, self.remedy) if part)


class ComputationError(RuntimeError):
    """The input was accepted, but no result could be computed or stored."""


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Treat the key of an InputError from the block as relative to `key`."""
    try:
        yield
    except InputError as error:
        if not error.place:
            error.key = (*key, *error.key)
        raise


def shorten(text: object, width: int = LINE_WIDTH) -> str:
    """One printable line of a user's text."""
    line = "".join(c if c.isprintable() else " " for c in str(text)[: width + 1])
    if len(line) > width:
        return line[: width - 1] + "…"
    return line


def suggest(name: object, known: Iterable[str], what: str = "Known names") -> str:
    """A remedy for an unknown name: the nearest known one, and the list."""
    names = list(known)
    lowered = {entry.lower(): entry for entry in names}
    close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    shown = [shorten(entry, NAME_WIDTH) for entry in names[:_MOST_NAMES]]
    if len(names) > _MOST_NAMES:
        shown.append("…")
    remedy = f"{what}: {', '.join(shown) or 'none'}."
    if close:
        return f"Did you mean '{shorten(lowered[close[0]])}'? {remedy}"
    return remedy
