"""Rows that could be lost, invented or moved without a word."""

import re
from zipfile import ZipFile

import numpy as np
import pytest
from openpyxl import Workbook

X = np.arange(20) / 10
U = np.sin(X)
COUNTED = {"variables": {"x": {"start": 0, "step": 0.1}}}
BY_NAME = {"variables": ["x"]}
BY_NUMBER = {"value": 2, "variables": {"x": 1}}
GAP = range(5, 8)


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def workbook(path, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path.name


def is_sine(samples, count):
    return len(samples.values) == count and np.allclose(samples.values, np.sin(samples.points[:, 0]), atol=1e-14)


@pytest.mark.parametrize("gap", ["", '""', "  ", "NaN"])
@pytest.mark.parametrize("missing", [GAP, range(2)])
def test_an_empty_row_is_a_missing_sample(read_text, gap, missing):
    samples = read_text(lines("u", *(gap if i in missing else u for i, u in enumerate(U)), "", ""), **COUNTED)
    assert is_sine(samples, 20 - len(missing))
    assert f"Dropped {len(missing)} of 20" in samples.notes[-1]


def test_an_empty_row_of_a_sheet_is_a_missing_sample(tmp_path, read):
    rows = [["u"], *([] if i in GAP else [u] for i, u in enumerate(U))]
    assert is_sine(read(workbook(tmp_path / "a.xlsx", rows), **COUNTED), 17)


@pytest.mark.parametrize("gap", [",,", ""])
@pytest.mark.parametrize("value", [None, "rest"])
@pytest.mark.parametrize("t", [{"step": 1}, list(range(20))])
def test_empty_rows_of_a_grid_do_not_move_the_later_ones(read_text, gap, value, t):
    content = lines(*(gap if i in GAP else f"{i + 0.5},{i + 100.5},{i + 200.5}" for i in range(20)))
    samples = read_text(content, value=value, variables={"t": t, "x": [0, 100, 200]})
    assert samples.values.tolist() == (samples.points.sum(axis=1) + 0.5).tolist()
    assert len(samples.values) == 51


def test_empty_rows_that_are_no_samples(read_text):
    assert is_sine(read_text(lines("u", *U).replace("\n", "\r\r\n"), **COUNTED), 20)
    spaced = lines("u", *U[:5], "", *U[5:])
    assert is_sine(read_text(spaced, empty_rows="skip", **COUNTED), 20)
    assert is_sine(read_text(spaced, variables={"x": X}), 20)
    assert is_sine(read_text(lines("u,v", "", *(f"{u},1" for u in U)), **COUNTED), 20)


@pytest.mark.parametrize("every", [1, 4])
@pytest.mark.parametrize("delimiter", ",\t ")
def test_a_label_may_start_with_a_hash(read_text, every, delimiter):
    rows = (f"{'A' if i % every else '#'}{i},{x},{u}" for i, (x, u) in enumerate(zip(X, U, strict=True)))
    samples = read_text(lines("id,x,u", *rows, "# the end").replace(",", delimiter), **BY_NAME)
    assert is_sine(samples, 20)
    assert f"{20 // every} row" in samples.notes[0]


def test_a_label_in_a_sheet_may_start_with_a_hash(tmp_path, read):
    rows = [["id", "x", "u"], *([f"{'#A'[i % 2]}{i}", x, np.sin(x)] for i, x in enumerate(X))]
    assert is_sine(read(workbook(tmp_path / "a.xlsx", rows), **BY_NAME), 20)


def test_a_row_that_is_commented_out_is_named_and_keeps_its_place(read_text):
    samples = read_text(lines("u", *U[:5], f"#{U[5]}", *U[6:]), **COUNTED)
    assert is_sine(samples, 19)
    assert "first line 7" in samples.notes[0]


@pytest.mark.parametrize("start", [0, 10])
def test_the_default_header_of_pandas_is_no_sample(read_text, start):
    samples = read_text(lines("0,1", *(f"{x},{np.sin(x)}" for x in X + start)), **BY_NUMBER)
    assert is_sine(samples, 20)
    assert "header_row: 0" in samples.notes[0]


def test_a_first_row_that_may_be_a_header_is_kept_and_named(read_text):
    content = lines(*(f"{x:g},{np.cos(x):g}" for x in X / 2))
    samples = read_text(content, **BY_NUMBER)
    assert len(samples.values) == 20
    assert "header_row: 1" in samples.notes[0]
    assert len(read_text(content, header_row=1, **BY_NUMBER).values) == 19
    assert read_text(content, header_row=0, **BY_NUMBER).notes == ()


@pytest.mark.parametrize(
    "closing", [["a,Total,9,9"], ["Total,,9,9"], ["a,Sum:,9,9", "", "a,Mean,1,1"], ["a,b,Total,9"], [",,End of data,"]]
)
def test_closing_rows_are_no_samples(read_text, closing):
    samples = read_text(lines("site,kind,x,u", *(f"a,b,{x},{np.sin(x)}" for x in X), *closing), **BY_NAME)
    assert is_sine(samples, 20)
    assert "from line 22" in samples.notes[0]


def test_a_category_called_mean_is_a_sample(read_text):
    assert is_sine(read_text(lines("kind,x,u", *(f"mean,{x},{np.sin(x)}" for x in X)), **BY_NAME), 20)


def test_totals_without_a_label_are_named(read_text):
    content = lines("x,u", *(f"{x},{np.sin(x)}" for x in X), f"{X.sum():.6g},{U.sum():.6g}")
    assert "`last_row: 21`" in read_text(content, **BY_NAME).notes[0]
    assert is_sine(read_text(content, last_row=21, **BY_NAME), 20)


def with_saved_values(path, values, calculated):
    """As a library or a spreadsheet program leaves a workbook whose formulas have these values."""
    with ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    values, sheet = iter(values), "xl/worksheets/sheet1.xml"
    members[sheet] = re.sub("<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", members[sheet])
    if calculated:
        members["xl/workbook.xml"] = members["xl/workbook.xml"].replace('fullCalcOnLoad="1"', "")
    with ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("saved", "calculated", "is_read"),
    [(None, False, False), (0 * U, False, False), (U, False, True), (0 * U, True, True)],
)
def test_formulas_that_were_never_calculated_are_named(tmp_path, read, refusal, saved, calculated, is_read):
    name = workbook(tmp_path / "a.xlsx", [["x", "u"], *([x, f"=SIN(A{i})"] for i, x in enumerate(X, 2))])
    if saved is not None:
        with_saved_values(tmp_path / name, saved, calculated)
    if is_read:
        assert read(name, **BY_NAME).values.tolist() == saved.tolist()
    else:
        assert "line 2, column 2 (u): '=SIN(A2)' is a formula that was never" in refusal(read, name, **BY_NAME).problem


def test_bad_cells_do_not_turn_the_rows_above_them_into_titles(read_text, refusal):
    content = lines("day,x,u", *["2024-01-01,1,(2)"] * 5, *["2024-01-01,,2"] * 5)
    assert "line 2, column 3 (u)" in refusal(read_text, content, **BY_NAME).problem


def test_markers_of_missing_values(read_text):
    content = lines("x,u", "5,-9999", *(f"{x},{np.sin(x)}" for x in X))
    assert "`missing: -9999`" in read_text(content, **BY_NAME).notes[0]
    assert is_sine(read_text(content + "6,ERR\n", missing=[-9999, "ERR"], **BY_NAME), 20)
