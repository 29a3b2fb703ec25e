import datetime

import numpy as np
import pytest
from openpyxl import Workbook

from lrx.data.metadata import DateAxis, Metadata
from lrx.data.points import as_points

T = {"variables": ["t"]}


def table(*stamps):
    return "t;u\n" + "".join(f"{stamp};1\n" for stamp in stamps)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-28", "2024-03-01T06:00"),
        ("2024-02-28 00:00:00.000", "2024-03-01 06:00:00,000"),
        ("20240228T000000", "20240301T060000"),
        ("28/02/2024", "1/3/2024 6:00"),
        ("2/28/24 12:00 AM", "3/1/24 6:00 am"),
        ("28.02.24", "29.02.24 24:00", "01.03.24 06:00"),
        ("28-Feb-2024", "1 March 2024 06:00"),
        ("Feb 28, 2024", "Friday, March 1st, 2024 6:00"),
        ("28. Februar 2024", "1. März 2024 06:00"),
        ("Wed Feb 28 00:00:00 2024", "Fri Mar  1 06:00:00 2024"),
        ("2024年2月28日", "2024年3月1日 06:00"),
    ],
)
def test_dates_count_days_from_the_first(read_text, stamps):
    samples = read_text(table(*stamps), **T)
    assert samples.points[[0, -1], 0].tolist() == [0, 2.25]
    assert samples.metadata.dates == {"t": DateAxis(origin="2024-02-28T00:00:00")}
    assert samples.metadata.units == {"t": "days"}


def test_zones_count_in_utc(read_text):
    stamps = ("2024-10-27T02:30+02:00", "2024-10-27T02:30+0100", "2024-10-27T02:30Z")
    samples = read_text(table(*stamps), variables={"t": {"name": "t", "unit": "hours"}})
    assert samples.points.ravel().tolist() == [0, 1, 2]
    assert samples.metadata.dates["t"] == DateAxis(origin="2024-10-27T00:30:00Z", unit="hours")


def test_named_zones_follow_summer_time(read_text):
    samples = read_text(table("2024-10-27 02:30 CEST", "2024-10-27 02:30:00:500 CET"), **T)
    assert samples.points[1, 0] * 86400 == pytest.approx(3600.5)


@pytest.mark.parametrize(
    ("stamps", "seconds"), [(("00:58.5", "61:00.0"), 3601.5), (("0 days 23:00:00", "1 days 01:00:00"), 7200)]
)
def test_elapsed_time_counts_seconds(read_text, stamps, seconds):
    assert read_text(table(*stamps), **T).points.ravel().tolist() == [0, seconds]


def test_the_last_row_can_settle_the_order(read_text):
    assert read_text(table(*["1/2/2024"] * 5000, "13/2/2024"), **T).points[-1, 0] == 12
    assert read_text(table(*["1/2/2024"] * 5000, "1/13/2024"), **T).points[-1, 0] == 11


def test_an_ambiguous_order_names_its_key(read_text, refusal):
    content = table("01/02/2024", "02/02/2024")
    assert "`date_order: day_first` or `date_order: month_first`" in refusal(read_text, content, **T).remedy
    assert read_text(content, date_order="day_first", **T).points[1, 0] == 1
    assert read_text(content, date_order="month_first", **T).points[1, 0] == 31


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (("13/01/2024", "01/13/2024"), "line 3, column 1 (t): '01/13/2024' is not day first"),
        (("2023-02-28", "2023-02-29"), "'2023-02-29' is a day that the calendar does not have"),
        (("2024-01-01 00:00Z", "2024-01-01 01:00"), "only some have a zone"),
        (("2024-01-01", "2024-01-02", "soon"), "line 4, column 1 (t): 'soon' is not a date"),
        (("31/12/68", "01/01/69"), "century"),
    ],
)
def test_bad_dates_are_named(read_text, refusal, stamps, words):
    assert words in refusal(read_text, table(*stamps), **T).problem


def test_a_missing_date_drops_its_row_and_a_date_is_no_value(read_text, refusal):
    assert read_text(table("NaT", "2024-01-02", "", "2024-01-01"), **T).points.ravel().tolist() == [1, 0]
    assert "holds dates" in refusal(read_text, table("2024-01-01"), value="t", variables=["u"]).problem


@pytest.mark.parametrize(
    ("content", "t"),
    [
        ("Date,Time,u\n31.01.2024,18:00,1\n01.02.2024,06:00,1\n", "Date"),
        ("Date Time u\n2024-01-31 18:00 1\n2024-02-01 06:00 1\n", "Time"),
        ("Date u\n31 Jan 2024 6:00 PM 1\n1 Feb 2024 6:00 AM 1\n", "Date"),
        ("Date,Time,u\n2024-01-31,18:00,1\n2024-02-01,06:00,1\n", {"name": ["Date", "Time"]}),
        ("Time,u,Date\n18:00,1,2024-01-31\n06:00,1,2024-02-01\n", {"name": ["Date", "Time"]}),
        ("#YY MM DD hh u\n2024 1 31 18 1\n2024 2 1 6 1\n", {"name": ["YY", "MM", "DD", "hh"]}),
        ("Date,Hour,u\n2024-01-31,18,1\n2024-02-01,6,1\n", {"name": ["Date", "Hour"]}),
        ("when,u\n202401311800,1\n202402010600,1\n", {"name": "when"}),
    ],
)
def test_a_date_in_several_cells_or_in_digits(read_text, content, t):
    samples = read_text(content, variables={"t": t})
    assert samples.points.ravel().tolist() == [0, 0.5]
    assert samples.metadata.dates["t"].origin == "2024-01-31T18:00:00"


def test_times_of_day_count_seconds_past_midnight(read_text):
    samples = read_text(table("23:59:30", "23:59:59.5", "00:00:10"), **T)
    assert samples.points.ravel().tolist() == [0, 29.5, 40]
    assert as_points(["23:59:40", "00:01"], ["t"], samples.metadata).ravel().tolist() == [10, 90]


def test_numbers_stay_unless_their_unit_is_known(read_text, refusal):
    in_hours = {"variables": {"t": {"name": "t", "unit": "hours"}}}
    assert read_text(table(45000, 45001), **T).points.ravel().tolist() == [45000, 45001]
    assert "serial dates" in read_text("Date,u\n45000,1\n", variables={"t": "Date"}).notes[0]
    assert "holds no dates" in refusal(read_text, table(45000, 45001), **in_hours).problem
    assert read_text("t (min),u\n30,1\n90,1\n", **in_hours).points.ravel().tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        ([datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 3, 6)], 1.25),
        ([datetime.date(2024, 1, 2), "2024-01-04"], 2),
        ([datetime.time(8), datetime.time(8, 1, 0, 500_000)], 60.5),
        ([datetime.timedelta(0), datetime.timedelta(hours=30)], 108_000),
    ],
)
def test_dates_in_a_workbook(tmp_path, read, cells, last):
    book = Workbook()
    for row in [["t", "u"], *([cell, 1] for cell in cells)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read("a.xlsx", **T).points.ravel().tolist() == [0, last]


def test_dates_in_numpy_files(save, read):
    save("a.npz", t=np.array(["2024-01-03", "NaT", "2024-01-01"], "M8[s]"), u=[1, 2, 3])
    assert read("a.npz", **T).points.ravel().tolist() == [2, 0]


@pytest.mark.parametrize(
    "date", ["2024-03-01T06:00", np.datetime64("2024-03-01T06"), datetime.datetime(2024, 3, 1, 6), 2.25]
)
def test_points_take_dates_or_their_count(date):
    metadata = Metadata(dates={"t": DateAxis(origin="2024-02-28T00:00:00")})
    assert as_points([[date, 7]], ["t", "x"], metadata).tolist() == [[2.25, 7]]


def test_points_count_in_the_fitted_calendar(refusal):
    metadata = Metadata(dates={"t": DateAxis(origin="2024-02-28T00:00:00", calendar="360_day")})
    assert as_points(["2024-02-30", "2024-03-01"], ["t"], metadata).ravel().tolist() == [2, 3]
    assert "fitted to numbers" in refusal(as_points, ["2024-03-01"], ["t"]).problem
