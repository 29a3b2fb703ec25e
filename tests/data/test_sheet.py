import datetime

import pytest
from openpyxl import Workbook

TABLE = [["t", "x", "u"], [0, 1, 1.234], [1, 2, 3]]


@pytest.fixture
def read_book(tmp_path, read):
    def run(sheets, **keys):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.dat")
        return read("book.dat", **keys)

    return run


def test_a_table_among_titles_units_and_side_notes(read_book):
    rows = [
        ["Tank 3"],
        [],
        [None, "T ", "x\n(m)", "u"],
        [None, "s", "m", "m/s"],
        [None, 0, 1, 1.234, None, "mean", 2.1],
        [None, 1, "2", "3,5"],
        [None, 2, 3, None],
    ]
    samples = read_book({"Sheet": rows})
    assert samples.points.tolist() == [[0, 1], [1, 2]]
    assert samples.values.tolist() == [1.234, 3.5]
    assert "Dropped 1 of 3" in samples.notes[-1]


def test_the_choice_of_a_sheet(read_book, refusal):
    sheets = {"Notes": [["About"]], "Run 1": TABLE, "Run 2": [TABLE[0], [5, 6, 7]]}
    assert "Sheet 'Run 1'" in read_book(sheets).notes[0]
    assert read_book(sheets, sheet="run 2").values.tolist() == [7]
    assert read_book(sheets, sheet=3).values.tolist() == [7]
    error = refusal(read_book, sheets, sheet=4)
    assert error.key == ("sheet",)
    assert "Notes, Run 1, Run 2" in error.remedy


@pytest.mark.parametrize("cell", [datetime.date(2020, 1, 2), "#DIV/0!", True])
def test_a_cell_that_is_no_number(read_book, refusal, cell):
    error = refusal(read_book, {"Sheet": [*TABLE, [cell, 1, 1]]})
    assert error.key == ("variables", "t")
    assert "book.dat, line 4, column 1" in error.problem
