"""One cell of a table as a number."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

Cell = str | float

_MISSING = frozenset(
    ("", "-", "--", "—", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "missing", "#n/a")
)
_SPELLING = str.maketrans("−–Dd\u00a0\u202f\u2009’", "--ee   '", "\u200b\u200e\u200f\ufeff")
_PLAIN = re.compile(r"[+-]?(?:\d++\.?\d*+|[.,]\d++|\d++,\d++)(?:[eE][+-]?\d++)?")
_WITH_A_POINT = re.compile(r"[+-]?\d*+\.?\d*+(?:[eE][+-]?\d++)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*+(?:(?!\1)([.,])\d++)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*+\.\d++)([+-]\d{3})")
POINT, COMMA = frozenset("."), frozenset(",")
_OTHER_MARK = {".": ",", ",": "."}


class BadCell(ValueError):
    """Why a cell is no number, and the remedy."""


class Uncalculated(str):
    """A workbook's formula that was saved without its value. It stands where a number should."""


def _plain(cell: str) -> str:
    text = cell.translate(_SPELLING).strip()
    bare = _BARE_EXPONENT.fullmatch(text)
    if bare:
        return f"{bare[1]}e{bare[2]}"
    return text


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under some convention."""
    if not isinstance(cell, str) or isinstance(cell, Uncalculated):
        return True
    if _PLAIN.fullmatch(cell):
        return True
    text = _plain(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) or text.lstrip("+-").lower() == "inf"


def are_plain_numbers(cells: Iterable[Cell]) -> bool:
    """A quick test for the usual column, in which no cell is missing or spelled in an unusual way."""
    return all(map(_PLAIN.fullmatch, map(str, cells)))


def spell(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.15g}"


def is_text(cell: Cell) -> bool:
    return not is_number(cell) and not is_missing(cell)


@dataclass(frozen=True)
class Notation:
    """What is known of the way a file writes numbers. It decides how `1,234` and `1.234` are read."""

    decimal_marks: frozenset[str]
    group_marks: frozenset[str] = frozenset()
    declared: bool = False

    @classmethod
    def detect(cls, cells: Iterable[Cell], decimal: str | None, presumed: str) -> "Notation":
        """`decimal` is the user's word; `presumed` is the decimal mark, if any, where no cell shows one."""
        if decimal:
            return cls(frozenset(decimal), frozenset(_OTHER_MARK[decimal]), declared=True)
        decimal_marks: set[str] = set()
        group_marks: set[str] = set()
        for cell in cells:
            # Once the decimal point is known, further numbers with one tell nothing new.
            if not isinstance(cell, str) or (decimal_marks == POINT and _WITH_A_POINT.fullmatch(cell)):
                continue
            text = _plain(cell)
            if _EITHER.fullmatch(text):
                continue
            if grouped := _GROUPED.fullmatch(text):
                group_marks.add(grouped[1])
                decimal_marks.update(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
            elif _PLAIN.fullmatch(text):
                decimal_marks.update(mark for mark in ".," if mark in text)
        return cls(frozenset(decimal_marks or presumed), frozenset(group_marks))

    def number(self, cell: Cell) -> float:
        """The finite value of a cell, or NaN where it is missing."""
        if isinstance(cell, str):
            cell = self._parse(cell)
        if math.isinf(cell):
            raise BadCell("is not finite", "Correct the cell, or empty it to leave the sample out.")
        return cell

    def _parse(self, cell: str) -> float:
        # Python would read 1_0 as ten.
        if self.decimal_marks == POINT and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if isinstance(cell, Uncalculated):
            raise BadCell(
                "is a formula that was never calculated",
                "Open the workbook in a spreadsheet program, recalculate it and save it again.",
            )
        if is_missing(cell):
            return math.nan
        if not is_number(cell):
            raise BadCell(
                "is not a number",
                "Correct the cell, or list it under `missing` to leave the sample out. "
                "A line that is no data can start with #, or be cut off with `skip_rows` or `last_row`.",
            )
        return self._with_marks(_plain(cell))

    def _with_marks(self, text: str) -> float:
        if either := _EITHER.fullmatch(text):
            mark = either[1]
            if self.decimal_marks == {mark}:
                return float(text.replace(mark, "."))
            if mark in self.group_marks and mark not in self.decimal_marks:
                return float(text.replace(mark, ""))
            raise BadCell(
                f"is ambiguous: '{mark}' may be the decimal mark or may separate thousands",
                'Set `decimal: ","` or `decimal: "."`, or save the file with decimal points and no grouping.',
            )
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if self.declared and any(mark in text for mark in self.group_marks):
            raise BadCell("has another decimal mark than `decimal` says", "Correct the cell, or `decimal`.")
        return float(text.replace(",", "."))
