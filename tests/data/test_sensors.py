"""Tables with a column for each sensor."""

import datetime
import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lrx.data import DataSource, propose, read_samples
from lrx.data.places import places_in_names

TABLE = "site,Time (s),G1m (mm),G3m (mm),G7m (mm)\nA,0,1,3,7\nA,10,11,,17\nA,20,21,23,27\n"
HEADER = {"from": "header"}


def is_sum(samples, count=8):
    return len(samples.values) == count and samples.points.sum(axis=1).tolist() == samples.values.tolist()


@pytest.mark.parametrize("value", ["rest", ["G1m", "g3m", "G7m"], [3, 4, 5], ["G1m", 4, 5]])
@pytest.mark.parametrize("x", [[1, 3, 7], HEADER])
def test_uneven_sensors_with_a_gap(read_text, value, x):
    samples = read_text(TABLE, value=value, variables={"t": "Time", "x": x})
    assert is_sum(samples)
    assert samples.metadata.value_unit == "mm"
    assert samples.metadata.units == ({"t": "s", "x": "m"} if x is HEADER else {"t": "s"})


@pytest.mark.parametrize("t", [{"step": 10}, [0, 10]])
@pytest.mark.parametrize("x", [{"start": 1, "step": 2, "unit": "m"}, [1, 3]])
def test_time_runs_down_the_rows_whatever_the_lengths_and_the_order(read_text, t, x):
    assert is_sum(read_text("a,b\n1,3\n11,13\n", value="rest", variables={"x": x, "t": t}), 4)


def test_sensors_in_a_plane_and_a_weight_for_each_row(read_text):
    variables = {"t": "t", "x": [1, 2], "y": [10, 30]}
    samples = read_text(
        "t,w,a,b\n0,1,11,32\n100,2,111,132\n200,3,211,232\n", value="rest", variables=variables, weights="w"
    )
    assert is_sum(samples, 6)
    assert samples.weights.tolist() == [1, 1, 2, 2, 3, 3]


def test_a_sensor_that_recorded_nothing_keeps_its_place(read_text):
    content = ",t,a,b,c\n0,0,1,,3\n1,10,11,,13\n"
    assert is_sum(read_text(content, value="rest", variables={"t": "t", "x": {"start": 1, "step": 1}}), 4)


@pytest.mark.parametrize("header", ["t,1,3,7", ",1,3,7", "t,7,1,3", "0,1,3,7", "t,a,b,c\nx (m),1,3,7"])
def test_a_header_of_places(read_text, header):
    places = [float(cell) for cell in header.split(",")[-3:]]
    rows = "".join(f"\n{t}," + ",".join(str(t + x) for x in places) for t in (10, 20, 30))
    assert is_sum(read_text(header + rows, value="rest", variables={"t": 1, "x": HEADER}), 9)


def test_numbers_above_the_names_are_no_samples(read_text):
    content = "gain,2,2\nstamp,G1m,G3m\n2024-01-01,1,3\n2024-01-02,2,4\n"
    assert is_sum(read_text(content, value="rest", variables={"t": "stamp", "x": HEADER}), 4)


def test_times_that_repeat_are_named(read_text):
    samples = read_text("t,G1,G2\n0,5,7\n0,6,5\n1,5,5\n", value="rest", variables={"t": "t", "x": HEADER})
    assert any("In 1 of 3 rows, t in table.csv repeats" in note for note in samples.notes)


def test_a_snapshot_in_each_column(read_text):
    content = "x,2024-01-01,2024-01-03\n5,5,7\n6,6,8\n"
    assert is_sum(read_text(content, value="rest", variables={"t": HEADER, "x": "x"}), 4)


def test_a_column_called_rest_keeps_its_meaning(read_text):
    assert read_text("x,rest,b\n1,2,3\n", value="rest", variables=["x"]).values.tolist() == [2]


def test_whole_numbers_beside_columns_alone_are_values(read_text):
    assert read_text("x,a\n1,2\n3,4\n", value=[2, 1], variables=["x"]).values.tolist() == [2, 1]


def test_vectors_and_matrices_are_tables_of_sensors_too(save, read, tmp_path):
    t = np.array([0, 10, 20])
    save("a.mat", t=t, G1=t + 1, G3=t + 3, rate=5)
    assert is_sum(read("a.mat", value="rest", variables={"t": "t", "x": HEADER}), 6)
    np.save(tmp_path / "a.npy", np.column_stack([t, t + 1, t + 3]))
    assert is_sum(read("a.npy", value="rest", variables={"t": 1, "x": [1, 3]}), 6)


@pytest.mark.parametrize(
    ("names", "places", "unit"),
    [
        ("T5cm|T10cm|T1m", [5, 10, 100], "cm"),
        ("G4_M|G5_M", [4, 5], ""),
        ("WG1 (12,6 m)|WG2 (15 m)", [12.6, 15], "m"),
        ("x=-0.5|x=1e-1", [-0.5, 0.1], ""),
        ("G-1|G-2", [1, 2], ""),
        ("x-1|x0|x1p5", [-1, 0, 1.5], ""),
        ("-2|-.5", [-2, -0.5], ""),
        ("CO2_10_m|CO2_20_m", [10, 20], "m"),
        ("u (m2/s) @ t=0.5 s|u (m2/s) @ t=1 s", [0.5, 1], "s"),
    ],
)
def test_the_number_in_a_name(names, places, unit):
    found = places_in_names(names.split("|"), "a.csv", ())
    assert (found.numbers.tolist(), found.unit) == (places, unit)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (TABLE, {"variables": {"t": "Time", "x": [1, 3]}}, "2 places, but there are 3 sensors"),
        (TABLE, {"variables": {"t": "Time"}}, "has no variable"),
        (TABLE, {"value": ["G1m", "G1m"]}, "listed twice"),
        (TABLE, {"value": "G1m"}, "`value: rest`"),
        (TABLE, {"select": {"x": 1}}, "`domain`"),
        ("Time,a,b\n1,2,3\n", {}, "'a' in table.csv holds no number"),
        ("Time,a1b2,a2b3\n1,2,3\n", {}, "just one number"),
        ("Time,a\n1,b\n", {}, "no further column"),
    ],
)
def test_refusals_name_the_cause(read_text, refusal, content, keys, words):
    keys = {"value": "rest", "variables": {"t": "Time", "x": HEADER}, **keys}
    assert words in str(refusal(read_text, content, **keys))


def test_the_places_are_part_of_the_stored_config():
    source = DataSource(file="a.csv", value=["a", "b"], variables={"t": {"name": "s"}, "x": [1, 2.5], "y": HEADER})
    stored = source.model_dump(exclude_none=True)
    assert stored["variables"] == {"t": {"name": ["s"], "unit": "days"}, "x": [1, 2.5], "y": HEADER}
    assert DataSource(**stored).model_dump(exclude_none=True) == stored


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M+02:00",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d %b %Y %H:%M",
    "%d-%b-%Y %H:%M:%S",
    "%Y/%m/%d %H:%M",
]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    spelling=st.sampled_from(SPELLINGS),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "# Bücher 1, 2\n", "Run 7; tank 2\n\n"]),
    units=st.booleans(),
    gap=st.booleans(),
    packed=st.booleans(),
)
def test_a_record_saved_another_way_gives_the_same_samples(
    tmp_path, spelling, marks, encoding, title, units, gap, packed
):
    delimiter, decimal = marks
    rows = [["stamp", "T5cm", "T10cm", "T20cm"]] + [["-", "°C", "°C", "°C"]] * units
    for step in range(8):
        stamp = datetime.datetime(2024, 2, 27) + datetime.timedelta(hours=12 * step)
        rows.append([stamp.strftime(spelling), *(str(step / 2 + x).replace(".", decimal) for x in (5, 10, 20))])
    if gap:
        rows.insert(5, [""] * 4)
    content = (title + "\n".join(map(delimiter.join, rows))).encode(encoding)
    (tmp_path / "a.txt").write_bytes(gzip.compress(content) if packed else content)
    samples = read_samples(DataSource(**propose(tmp_path / "a.txt").target), tmp_path)
    assert is_sum(samples, 24)
    assert samples.metadata.value_unit == "°C" * units
