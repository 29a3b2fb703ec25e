"""summary.csv: a row for each wave, or for each file that has no waves to list."""

import os
from collections.abc import Mapping
from pathlib import Path

from lrx.expansion.stored import RidgeTerm
from lrx.result import Result, WaveSummary
from lrx.runs.files import write_csv

Row = dict[str, str | float | None]

FAILED = "failed"
# The columns about the fit as a whole. They follow those about what it found.
_CLOSING = ("relative_error", "explained", "samples", "status", "reason", "notes")
# A spreadsheet computes a cell that begins with one of these.
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def rows_of(result: Result) -> list[Row]:
    """A fit's rows, less the column `file`. They hold no times, so that a resumed run gives the same table."""
    whole: Row = {
        "relative_error": result.relative_error,
        "explained": result.explained,
        "samples": result.samples,
        "status": result._ending,
        "reason": result.reason,
        "notes": " ".join(result.notes),
    }
    if result.waves is None:
        return [_with_unknowns(_terms(result) | whole, result)]
    waves = [{"wave": number, **_scalars(wave)} for number, wave in enumerate(result.waves, 1)]
    nothing_travels: Row = {"wave": None, "speed": None, "speed_error": None}
    return [_with_unknowns(wave | whole, result) for wave in waves or [nothing_travels]]


def failure(reason: str) -> list[Row]:
    return [{"status": FAILED, "reason": reason}]


def _scalars(wave: WaveSummary) -> Row:
    return {name: value for name, value in wave if isinstance(value, str | int | float)}


def _terms(result: Result) -> Row:
    """The coefficients, directions and offsets, under names such as `ridge1_offset`."""
    row: Row = {}
    for number, function in enumerate(result.basis, 1):
        row |= _estimate(f"basis{number}_coefficient", function.coefficient, function.standard_error)
    for number, ridge in enumerate(result.ridges, 1):
        row |= {f"ridge{number}_{name}": value for name, value in _ridge(ridge, result.variables).items()}
    return row


def _ridge(ridge: RidgeTerm, variables: list[str]) -> Row:
    errors = ridge.standard_errors
    row = _estimate("coefficient", ridge.coefficient, errors.coefficient if errors else None)
    for axis, (variable, component) in enumerate(zip(variables, ridge.direction, strict=False)):
        row |= _estimate(f"direction_{variable}", component, errors.direction[axis] if errors else None)
    row |= _estimate("offset", ridge.offset, errors.offset if errors else None)
    return row | _estimate("speed", ridge.speed(variables), None)


def _estimate(name: str, value: float | None, error: float | None) -> Row:
    return {column: cell for column, cell in [(name, value), (f"{name}_error", error)] if cell is not None}


def _with_unknowns(row: Row, result: Result) -> Row:
    """The row behind the named unknowns and derived quantities. A name that the table uses itself gets a prefix."""
    named: Row = {}
    for name, estimate in ((result.unknowns or {}) | (result.derived or {})).items():
        while {name, f"{name}_error"} & {"file", *row, *named}:
            name = f"fitted_{name}"
        named |= _estimate(name, estimate.value, estimate.standard_error)
    return named | row


def write_table(path: Path, rows_by_file: Mapping[Path, list[Row]]) -> None:
    """Write every column that any row has."""
    rows = [{"file": _file_cell(file)} | row for file, own in rows_by_file.items() for row in own]
    header = ["file", *_merged([[name for name in row if name not in ("file", *_CLOSING)] for row in rows]), *_CLOSING]
    write_csv(path, header, ([_cell(row.get(name)) for name in header] for row in rows))


def _merged(orders: list[list[str]]) -> list[str]:
    """All names, each behind the one that it follows where it first appears."""
    merged: list[str] = []
    for order in dict.fromkeys(map(tuple, orders)):
        place = 0
        for name in order:
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name) + 1
    return merged


def _file_cell(file: Path) -> str:
    name = str(file)
    return os.path.join(os.curdir, name) if name.startswith(_FORMULA_SIGNS) else name


def _cell(value: str | float | None) -> str | float | None:
    """Text stays text, and a file name that is not UTF-8 can be written."""
    if not isinstance(value, str):
        return value
    text = value.encode(errors="backslashreplace").decode()
    return f"'{text}" if text.startswith(_FORMULA_SIGNS) else text
