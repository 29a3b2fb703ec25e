"""Files as other people's programs saved them. They are not part of the repository."""

from pathlib import Path

import pytest

from lrx.data import DataSource, propose, read_samples

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not in ../shared/data")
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
    samples = read_samples(DataSource(file=file, **keys), DATA)
    assert len(samples.values) == count
    assert [*samples.points[1], samples.values[1]] == pytest.approx(second_sample, rel=0, abs=1e-8)


@pytest.mark.parametrize("path", sorted(DATA.glob("*/*")), ids=lambda path: path.name)
def test_every_file_gets_a_target_that_reads(path):
    target = propose(path).target
    assert read_samples(DataSource(**target), Path()).values.std() > 0
