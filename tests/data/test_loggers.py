"""Fine and negative times, and the tables of loggers, oscilloscopes and solvers."""

import datetime
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import lrx_cli

from lrx.data import DataSource, propose, read_samples
from lrx.data.calendars import GREGORIAN, spell_dates
from lrx.data.dates import settle_format

COUNT = 60
PULSE = np.exp(-(((np.arange(COUNT)[:, None] - 15 - 8 * np.arange(3)) / 6) ** 2)).round(3)


def series(stamps):
    return "t,u\n" + "".join(f"{stamp},{index}\n" for index, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["-1:00:00", "-0:00:00.5", "+0:02:00"], [-3600, -0.5, 120]),
        (["−02:30.5", "00:00.0", "01:00.5"], [-150.5, 0, 60.5]),
        (["-1 days +23:59:58", "0 days 00:00:03"], [-2, 3]),
    ],
)
def test_a_countdown_keeps_its_sign(read_text, stamps, seconds):
    assert read_text(series(stamps), variables=["t"]).points.ravel().tolist() == seconds


@pytest.mark.parametrize("day", ["1601-03-04", "2024-12-31", "2700-01-01"])
def test_text_keeps_nanoseconds_at_any_date(read_text, day):
    stamps = [f"{day}T23:59:58.999999{digits}" for digits in (991, 994, 999)] + [f"{day}T23:59:59.000000002"]
    samples = read_text(series(stamps), variables={"t": {"name": "t", "unit": "ns"}})
    assert samples.points.ravel() == pytest.approx([0, 3, 8, 11], abs=1e-5)
    assert spell_dates(samples.points.ravel(), samples.metadata.dates["t"]) == stamps


def test_arrays_keep_nanoseconds(tmp_path, read):
    stamps = np.datetime64("2025-07-01T10:00:00.000000007") + np.arange(3) * np.timedelta64(5, "ns")
    keys = {"value": "u", "variables": {"t": {"name": "t", "unit": "nanoseconds"}}}
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("t", 3)
        file.createVariable("u", "f8", "t")[:] = 1
        file.createVariable("t", "i8", "t")[:] = stamps.astype("i8")
        file["t"].units = "nanoseconds since 1970-01-01"
    frame = pd.DataFrame({"t": stamps, "u": 1.0})
    zoned = frame.assign(t=frame["t"].dt.tz_localize("UTC"))
    for samples in (read("a.nc", **keys), read(None, data=frame, **keys), read(None, data=zoned, **keys)):
        assert samples.points.ravel() == pytest.approx([0, 5, 10], abs=1e-5)
        assert samples.metadata.dates["t"].origin.startswith("2025-07-01T10:00:00.000000007")


def test_numbers_too_large_for_their_steps_get_a_note(read_text):
    samples = read_text(series(1_700_000_000_000_000_000 + 100 * np.arange(9)), variables=["t"])
    assert "double precision" in samples.notes[0]


@pytest.mark.parametrize(
    ("since", "origin"),
    [
        ("1999-12-31 6", "1999-12-31T06:00:00"),
        ("1999-12-31T18Z", "1999-12-31T18:00:00"),
        ("1992-10-8 15:15:42.5 -6:00", "1992-10-08T21:15:42.500000"),
        ("1800-1-1 00:00:0.0", "1800-01-01T00:00:00"),
    ],
)
def test_the_origin_of_a_netcdf_time(tmp_path, read, since, origin):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("t", 2)
        for name in "tu":
            file.createVariable(name, "f8", "t")[:] = [0, 1]
        file["t"].units = f"hours since {since}"
    assert read("a.nc", variables=["t"]).metadata.dates["t"].origin == origin


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%dT%H:%M:%S.%f+01:00", "%-d.%-m.%Y %-H:%M", "%-m/%-d/%Y %-I:%M:%S %p", "%d %B %Y", "%-H:%M:%S.%f"],
)
def test_dates_read_at_once_equal_those_read_one_by_one(spelling):
    seconds = np.sort(np.random.default_rng(0).integers(0, 10**10, 300)) / 400
    dates = (datetime.datetime(2023, 7, 13) + datetime.timedelta(seconds=own) for own in seconds)
    texts = [date.strftime(spelling) for date in dates]
    texts = [text.rstrip("0").rstrip(".") if spelling.endswith("%f") else text for text in texts]
    style = settle_format(texts, None, GREGORIAN, "", ())
    assert style.moments(texts) == pytest.approx(
        [style.nanoseconds(text) / 1000 - style.since for text in texts], abs=0.01
    )


@pytest.mark.parametrize(
    ("shown", "days", "seconds"),
    [
        ("[h]:mm:ss", np.array([-90, -1, 45]) / 86_400, [-90, -1, 45]),
        ("h:mm", np.array([23, 24, 49.5]) / 24, [0, 3600, 95_400]),
        ("mm:ss.000", np.array([0, 1.25e-5, 1.1e-3]) / 86_400, [0, 1.25e-5, 1.1e-3]),
        ("dd/mm/yyyy hh:mm:ss", 45_000.75 + np.array([0, 2e-4, 1]) / 86_400, [0, 2e-4, 1]),
        ("yyyy-mm-dd hh:mm", [45000.3333333333, 45000.6666666667, 45001], [0, 28_800, 57_600]),
    ],
)
def test_times_in_a_workbook(tmp_path, read, shown, days, seconds):
    book = openpyxl.Workbook()
    for row in [["t", "u"], *([float(day), 1] for day in days)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = shown
    book.save(tmp_path / "a.xlsx")
    samples = read("a.xlsx", variables={"t": {"name": "t", "unit": "seconds"}})
    assert samples.points.ravel() == pytest.approx(seconds, rel=0, abs=1.1e-6 if days[0] == 45_000.75 else 1e-9)


def test_whole_numbers_are_the_labels_of_a_frame_that_has_them(read):
    frame = pd.DataFrame([[5.0, 6, 7], [8, 9, 10]])
    assert read(None, data=frame, value=2, variables={"t": 0}).values.tolist() == [7, 10]
    assert read(None, data=frame, value=3, variables={"t": 1}).points.ravel().tolist() == [5, 8]


def lines(pattern, mark="."):
    rows = (
        pattern.format(*(f"{u + 20:.3f}".replace(".", mark) for u in row), i=i, t=i / 4) for i, row in enumerate(PULSE)
    )
    return "\n".join(rows)


SETTINGS = ["Record Length,60", "Sample Interval,0.25", "Source,CH1", "Vertical Units,V", "Probe Atten,10"]
LOGGER = '"TOA5","a","CR300"\n"TIMESTAMP","RECORD","PTemp_C",{}\n"TS","RN","Deg C","Deg C","Deg C","Deg C"\n'
STAMPED = lines('"2020-01-01 10:{i:02}:00",{i},20.{i},{},{},{}')
END = "***End_of_Header***\n"
TABLES = {
    "a first sensor without a number": (LOGGER.format('"T_Max","T_2_Max","T_3_Max"') + STAMPED, 1 / 1440),
    "a logger's own temperature": (LOGGER.format('"In","Mid","Out"') + STAMPED, 1 / 1440),
    "a start and an increment": (
        "X,CH1,CH2,CH4,Start,Increment\nSequence,Volt,Volt,Volt,0,0.25\n" + lines("{i},{},{},{},"),
        0.25,
    ),
    "a sampling rate": ("Sample rate (Hz),4\nA1,A2,A3\n" + lines("{},{},{}"), 0.25),
    "an x axis in seconds": ("x-axis,1,3,4\nsecond,Volt,Volt,Volt\n" + lines("{t},{},{},{}"), 0.25),
    "serial numbers and commas": (
        "Zeit;T (SN 7001234);T (SN 7000017);T (SN 7003333)\n" + lines("{i};{};{};{}", ","),
        1,
    ),
    "a row of formats": (
        "t\t51234_00060\t51239_00060\t51300_00060\n8n\t14n\t14n\t14n\n" + lines("{t}\t{}\t{}\t{}"),
        0.25,
    ),
    "blocks of settings": (
        f"LabVIEW Measurement\t\n{END}Samples\t60\t60\t60\nX0\t0,0\t0,0\t0,0\nDelta_X\t0,25\t0,25\t0,25\n{END}"
        "X_Value\tai0\tai1\tai2\tComment\n" + lines("\t{}\t{}\t{}", ","),
        0.25,
    ),
    "settings beside the samples": (
        "\n".join(
            row.replace("@", SETTINGS[i] if i < len(SETTINGS) else ",")
            for i, row in enumerate(lines("@,,{t},{},,@,,{t},{},,@,,{t},{},").split("\n"))
        ),
        0.25,
    ),
    "vectors at probes": (
        "".join(f"# Probe {k} (1 {k} 0)\n" for k in range(3)) + "# Time\n" + lines("{t} ({} 0 1) ({} 2 1) ({} 0 0)"),
        0.25,
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_an_instruments_table_is_proposed_as_its_sensors(tmp_path, kind):
    content, step = TABLES[kind]
    (tmp_path / "a").write_text(content)
    proposal = propose(tmp_path / "a")
    samples = read_samples(DataSource(**proposal.target), Path())
    assert proposal.is_wave and samples.values == pytest.approx(20 + PULSE.ravel())
    assert samples.points[::3, 0] == pytest.approx(step * np.arange(COUNT))
    assert samples.points[:3, 1].tolist() in ([0, 1, 2], [1, 2, 4], [1, 3, 4])
    assert list(proposal.blanks) == ([] if "probes" in kind else ["x"])


def test_fixed_widths_with_blank_cells(read_text, refusal):
    content = "   t    u f    v\n" + "   0  1.5 3 10.0\n   1 -2.5   11.0\n   2        12.0\n   3  4.0 1 13.0\n" * 2
    assert "`widths: [5, 5, 2, 4]`" in refusal(read_text, content, variables=["t"]).remedy
    assert read_text(content, variables=["t"], widths=[5, 5, 2, 4]).points.ravel().tolist() == [0, 1, 3] * 2


def test_init_marks_a_guessed_place_but_not_a_stated_one(tmp_path, save, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("a.mat", rf=PULSE, time=np.arange(COUNT) / 7, transmitter=np.arange(1, 4))
    lrx_cli("init", "--from", "a.mat")
    marked = [
        line.split(":")[0].strip() for line in Path("config.yaml").read_text().splitlines() if "# CONFIRM" in line
    ]
    assert marked == ["transmitter"]


def test_a_longitude_is_known_by_its_unit(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, numbers in (("time", np.arange(COUNT)), ("i", [-120, 0, 120])):
            file.createDimension(name, len(numbers))
            file.createVariable(name, "f8", name)[:] = numbers
        file["i"].units = "degree_E"
        file.createVariable("u", "f8", ("time", "i"))[:] = PULSE
    assert propose(tmp_path / "a.nc").period == 360
