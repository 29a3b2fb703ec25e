"""Files as other people's programs saved them. They are not part of the repository."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import segyio
from PIL import Image
from support import PUBLIC, needs_public_data

from lrx.data import DataSource, propose, read_samples

pytestmark = needs_public_data
COMSOL = (46, [-0.4999999999999999, 337.3224092437208])
FLUME_AXES = {"t": {"start": 0, "step": 0.02}, "x": {"file": "waves/flume_x.mat", "name": "x_coordinates"}}


@pytest.mark.parametrize(
    ("file", "keys", "count", "second_sample"),
    [
        ("nist/Misra1a.dat", {"skip_rows": 60, "value": 1, "variables": {"x": 2}}, 14, [114.9, 14.73]),
        ("nist/ENSO.dat", {"value": "y", "variables": ["x"]}, 168, [2, 11.3]),
        ("formats/comsol.csv", {"value": 6, "variables": ["x"]}, *COMSOL),
        ("formats/comsol.txt", {"value": 6, "variables": ["x"]}, *COMSOL),
        ("formats/gnuplot.dat", {"value": 4, "variables": {"x": 1}}, 484, [0.5, -2.658039]),
        ("formats/excel.xlsx", {"value": "T6", "variables": {"t": "Time(s)"}}, 1233, [1, 69.3]),
        ("formats/gauges.csv", {"value": "x1", "variables": ["time"]}, 1201, [10.05, 0.79532754]),
        (
            "formats/paraview.csv",
            {"value": "pressure", "variables": {"x": "Points:0"}},
            1001,
            [0.001, 2.2165],
        ),
        (
            "formats/matlab73.mat",
            {"variables": {name: {"step": 1} for name in "abc"}, "axes": ["a", "b", "c"]},
            24,
            [0, 0, 1, 13],
        ),
        ("waves/flume.mat", {"variables": FLUME_AXES}, 181200, [0, 0.00029297, 0.00020992]),
    ],
)
def test_known_numbers(file, keys, count, second_sample):
    samples = read_samples(DataSource(file=file, **keys), PUBLIC)
    assert len(samples.values) == count
    assert [*samples.points[1], samples.values[1]] == pytest.approx(second_sample, rel=0, abs=1e-8)


@pytest.mark.parametrize(
    "path",
    sorted({*PUBLIC.glob("*/*")} - {*PUBLIC.glob("measured/*"), *PUBLIC.glob("instruments/*")}),
    ids=lambda path: path.name,
)
def test_every_file_gets_a_target_that_reads(path):
    target = propose(path).target
    assert read_samples(DataSource(**target), Path()).values.std() > 0


def soil(path):
    table = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=range(2, 16))
    return np.ma.masked_invalid(table)


def velocity_potential(path):
    with netCDF4.Dataset(path) as file:
        return file["CHI"][:]


def traces(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


@pytest.mark.parametrize(
    ("name", "reference", "blanks", "last_point"),
    [
        ("tank_gauges.txt", lambda path: np.loadtxt(path, skiprows=7)[:, 1:], ["x"], [295, 6]),
        ("soil_temperature.csv", soil, [], [1475.875, 225]),
        ("velocity_potential.nc", velocity_potential, [], [178, 357.1875]),
        ("blood_flow.tif", lambda path: np.asarray(Image.open(path)), ["t", "x"], [29999, 9]),
        ("radar.npz", lambda path: np.load(path)["u"], [], [759.6, 16.3]),
        ("surface_waves.dat", lambda path: np.loadtxt(path, skiprows=5), ["t", "x"], [2200, 23]),
        ("shot.sgy", traces, ["x"], [779 * 13e-6, 63]),
    ],
)
def test_a_measured_record_is_proposed_as_its_owner_meant(name, reference, blanks, last_point):
    proposal = propose(PUBLIC / "measured" / name)
    samples = read_samples(DataSource(**proposal.target), Path())
    assert np.array_equal(samples.values, np.ma.compressed(reference(PUBLIC / "measured" / name)))
    assert samples.points[-1] == pytest.approx(last_point)
    assert (proposal.is_wave, list(proposal.blanks)) == (True, blanks)
