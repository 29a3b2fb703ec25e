import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from lrx.data import DataSource, read_samples


@pytest.mark.parametrize(
    ("keys", "place", "words"),
    [
        ({"variables": ["Time(s)"]}, ("variables",), '{t: "Time(s)"}'),
        ({"variables": [2]}, ("variables",), "{t: 2}"),
        ({"variables": []}, ("variables",), "list of names"),
        ({"variables": ["x", "x"]}, ("variables",), "twice"),
        ({"variables": {"x": 0}}, ("variables", "x"), "from 1"),
        ({"variables": {"x": {"start": 0}}}, ("variables", "x", "step"), "required"),
        ({"variables": {"x": {"step": 0}}}, ("variables", "x", "step"), "cannot be 0"),
        ({"variables": {"x": {"name": "x", "unit": "moons"}}}, ("variables", "x", "unit"), "days, hours"),
        ({"value": True}, ("value",), "name or a number"),
        ({"weights": ["a", "b"]}, ("weights",), "one name"),
        ({"value": [[1], [1, 2]]}, ("value",), "differ in length"),
        ({"axes": ["y"]}, ("axes",), "each of x once"),
        ({"encoding": "zip"}, ("encoding",), "unknown encoding"),
        ({"delimiter": "ab"}, ("delimiter",), "one separating character"),
        ({"file": None}, (), "`file` is required"),
        ({"skiprows": 1}, ("skiprows",), "not permitted"),
    ],
)
def test_a_bad_entry_is_located(keys, place, words):
    with pytest.raises(ValidationError) as caught:
        DataSource(**{"file": "a.csv", "value": "u", "variables": ["x"], **keys})
    (error,) = caught.value.errors()
    assert error["loc"] == place
    assert words in error["msg"]


def test_names_files_and_round_trip():
    variables = {"t": {"start": 0, "step": 2}, "x": {"file": "b.mat"}, "y": {"file": "b.mat", "name": 2}}
    source = DataSource(file=Path("a.mat"), value="u", variables=variables)
    assert source.names == ("t", "x", "y")
    assert source.files(Path("base")) == [Path("base/a.mat"), Path("base/b.mat")]
    assert DataSource.model_validate_json(source.model_dump_json()) == source


def test_arrays_in_memory_are_copied_and_masks_respected():
    values = np.ma.array([1, 2, 3], mask=[0, 1, 0])
    x = np.array([4.0, 5.0, 6.0])
    samples = read_samples(DataSource(value=values, variables={"x": x}, weights=[1, 1, 2]), Path())
    assert samples.points.tolist() == [[4], [6]]
    assert samples.values.tolist() == [1, 3]
    assert samples.weights.tolist() == [1, 2]
    assert not np.shares_memory(read_samples(DataSource(value=x, variables={"x": x}), Path()).values, x)


@pytest.mark.parametrize(("weights", "words"), [([1, 2], "shape (2,)"), ([1, -2, 1], "sample 2"), ([0, 0, 0], "zero")])
def test_bad_weights(refusal, weights, words):
    error = refusal(read_samples, DataSource(value=[1, 2, 3], variables={"x": [1, 2, 3]}, weights=weights), Path())
    assert error.key == ("weights",)
    assert words in error.problem


def test_the_import_is_light():
    code = "import sys, lrx.data; print([m for m in ('scipy', 'h5py', 'openpyxl') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
