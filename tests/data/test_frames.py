"""DataFrames, DataArrays and masked arrays, as targets and as points; and several fields."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrx
from lrx.config import load_config
from lrx.data import propose, read_samples
from lrx.data.points import as_points

DATES = pd.date_range("2024-02-28", periods=3, freq="12h")
X = np.array([0, 10, 30])
U = np.array([0, 0.5, 1])[:, None] + X
FIELD = xr.DataArray(U, coords={"time": DATES, "x": ("x", X, {"units": "m"})}, name="u", attrs={"units": "K"})
LONG = FIELD.to_dataframe().reset_index()


def samples_of(target):
    return read_samples(load_config({"target": target, "basis": 1}).experiment().target, Path())


def is_sum(samples, count=9):
    return len(samples.values) == count and samples.values.tolist() == samples.points.sum(axis=1).tolist()


@pytest.mark.parametrize(
    "target",
    [
        FIELD,
        FIELD.T.rename(None),
        FIELD.expand_dims(z=[5]),
        {"data": xr.concat([FIELD, 0 * FIELD], "z"), "select": {"z": 0}},
        {"data": FIELD.to_dataset(), "value": "u", "variables": ["x", "time"]},
        {"data": LONG, "value": "u", "variables": ["time", "x"]},
        {"data": LONG.astype({"time": str}).convert_dtypes(), "value": 3, "variables": {"t": 1, "x": 2}},
        {"data": FIELD.to_dataframe(), "value": "u", "variables": ["time", "x"]},
        {
            "data": FIELD.to_pandas().tz_localize("CET"),
            "value": "rest",
            "variables": {"t": "time", "x": {"from": "header"}},
        },
        {"value": U, "variables": {"t": DATES, "x": ["0", "2*5", 30]}, "axes": ["t", "x"]},
        {"points": LONG[["x", "u", "time"]], "values": LONG["u"], "variables": ["time", "x"]},
    ],
    ids=lambda target: "",
)
def test_every_form_gives_the_same_samples(target):
    assert is_sum(samples_of(target))


@pytest.mark.parametrize("form", ["plain", "turned", "two rows of names"])
def test_a_frame_that_pandas_saved_is_proposed_rightly(tmp_path, form):
    frame = FIELD.to_pandas()
    if form == "two rows of names":
        frame = pd.concat({"u": frame}, axis=1)
    (frame.T.rename_axis(None) if form == "turned" else frame).to_csv(tmp_path / "a.csv")
    assert is_sum(samples_of(propose(tmp_path / "a.csv").target))


def test_units_and_dates_are_kept():
    metadata = samples_of(FIELD).metadata
    assert (metadata.units, metadata.value_unit) == ({"time": "days", "x": "m"}, "K")
    assert metadata.dates["time"].origin == "2024-02-28T00:00:00"


def test_the_dates_of_another_calendar():
    times = xr.date_range("2024-02-28", periods=3, freq="12h", calendar="noleap", use_cftime=True)
    samples = samples_of(FIELD.assign_coords(time=times))
    assert is_sum(samples)
    assert as_points([[times[2], 1], ["2024-03-02", 1]], ["time", "x"], samples.metadata)[:, 0].tolist() == [1, 2]


def test_missing_and_masked_entries_are_no_samples():
    frame = LONG.convert_dtypes()
    frame.loc[4, "u"], frame.loc[5, "time"] = pd.NA, pd.NaT
    assert is_sum(samples_of({"data": frame, "value": "u", "variables": ["time", "x"]}), 7)
    points = np.ma.array([[1, 2], [9, 9], [3, 4], [5, 6]], mask=[[0, 0], [1, 0], [0, 0], [0, 0]])
    assert is_sum(samples_of((points, np.ma.masked_invalid([3, 0, 7, np.inf]))), 2)
    assert np.isnan(as_points(points, ["t", "x"])).tolist() == points.mask.tolist()


def test_a_masked_array_on_the_quadrature_points():
    values = np.ma.masked_greater([0, 1, 99, 3, 4], 50)
    config = {"domain": {"x": [0, 4]}, "quadrature": {"points": 5}, "target": values, "basis": ["x"]}
    assert lrx.fit(config).predict([2]) == pytest.approx(2)


def test_points_go_by_name():
    metadata = samples_of(FIELD).metadata
    for points in (LONG[["u", "x", "time"]], FIELD.to_dataframe(), FIELD):
        assert as_points(points, ["time", "x"], metadata).sum(axis=1).tolist() == U.ravel().tolist()


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (LONG, "needs the names"),
        ({"data": LONG, "value": "v", "variables": ["x"]}, "the DataFrame has no array 'v'"),
        ({"data": LONG.assign(site="a"), "value": "u", "variables": ["site"]}, "not a plain array of numbers"),
        ({"data": U, "variables": ["x"]}, "expected a DataFrame"),
        ({"fields": {"a": U, "b": U[0]}, "variables": {"t": X, "x": X}, "axes": ["t", "x"]}, "share their points"),
        ({"fields": [X], "value": X, "variables": {"x": X}}, "keep one"),
    ],
    ids=lambda entry: entry if isinstance(entry, str) else "",
)
def test_refusals_name_the_cause(refusal, target, words):
    assert words in str(refusal(samples_of, target))


def test_fields_share_their_points_whatever_the_order_of_their_axes():
    data = xr.Dataset({"a": FIELD, "b": (2 * FIELD).T.where(FIELD > 0)})
    samples = samples_of({"data": data, "fields": ["a", "b"], "variables": ["time", "x"]})
    assert samples.values.tolist() == (U.ravel()[1:, None] * [1, 2]).tolist()
    assert (samples.metadata.fields, samples.metadata.is_complex) == (["a", "b"], False)


def test_a_complex_array_is_two_fields():
    samples = samples_of(FIELD * (1 + 2j))
    assert samples.values.tolist() == (U.reshape(-1, 1) * [1, 2]).tolist()
    assert (samples.metadata.fields, samples.metadata.is_complex) == (["real", "imag"], True)


def test_fields_of_sensors(read_text):
    fields = {"h": ["h1", "h2"], "v": ["v1", "v2"]}
    samples = read_text("t,h1,v1,h2,v2\n0,1,-1,2,-2\n", value=None, fields=fields, variables={"t": "t", "x": [1, 2]})
    assert samples.values.tolist() == [[1, -1], [2, -2]]
