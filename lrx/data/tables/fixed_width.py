"""Tables whose columns are told by their places in the line, so that a cell may be blank or touch its neighbour."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from lrx.data.tables.lines import Line
from lrx.data.tables.rows import COMMENT
from lrx.errors import InputError


class UnevenRows(InputError):
    """The rows of a table that spaces separate differ in their number of cells, but line up in these `widths`."""

    widths: list[int]


def with_tabs(lines: Iterable[Line], widths: Sequence[int]) -> Iterator[Line]:
    """The lines cut into cells of these widths, with a tab between them. The last cell takes the rest of the line."""
    starts: list[int | None] = [0, *accumulate(widths[:-1]), None]
    for number, text in lines:
        if text.strip() and not COMMENT.match(text):
            text = "\t".join(text[start:end].strip() for start, end in pairwise(starts))
        yield number, text


def widths_of(rows: Iterable[str]) -> list[int]:
    """The widths of the columns, if places that are blank in all rows set them apart. Else a single width."""
    filled: set[int] = set()
    for row in rows:
        if "\t" in row:
            return [len(row)]
        filled.update(place for place, character in enumerate(row) if character != " ")
    starts = sorted(place for place in filled if place - 1 not in filled)
    return [end - start for start, end in pairwise([0, *starts[1:], max(filled) + 1])]
