"""Sensors and nodes that lie anywhere in a plane."""

import numpy as np
import pytest
import xarray as xr
from obspy.geodetics import gps2dist_azimuth

import lrx
from lrx.data import DataSource, propose, read_samples
from lrx.data.options import TableOptions

T, X, Y = np.arange(6) / 2, np.array([0.0, 30, 5, -8]), np.array([0.0, 2, 30, 11])
PLANE = ["t", "x", "y"]


def field(t, x, y):
    return t + 100 * x + 1e4 * y


def holds_the_field(samples, count=24):
    return samples.points.shape == (count, 3) and np.array_equal(samples.values, field(*samples.points.T))


@pytest.mark.parametrize("name", ["array.npz", "array.mat", "array.h5"])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_places_share_the_axis_of_the_sensors(read, save, name, is_transposed):
    u = field(T[:, None], X, Y)
    save(name, t=T, x=X, y=Y, u=u.T if is_transposed else u)
    assert holds_the_field(read(name, variables=PLANE))
    assert holds_the_field(read(name, variables={"t": {"step": 0.5}, "x": list(X), "y": "y"}))
    assert holds_the_field(read(name, variables=PLANE, axes=["x", "y", "t"] if is_transposed else PLANE))


def test_as_many_times_as_sensors_need_axes(read, save, refusal):
    save("square.npz", t=T[:4], x=X, y=Y, u=field(T[:4], X[:, None], Y[:, None]))
    assert "`axes: [x, y, t]`" in refusal(read, "square.npz", variables=PLANE).remedy
    assert holds_the_field(read("square.npz", variables=PLANE, axes=["x", "y", "t"]), 16)


def test_lists_of_places_must_agree(read, save, refusal):
    save("array.npz", t=T, x=X, y=Y[:3], u=np.ones((6, 4)))
    assert refusal(read, "array.npz", variables=PLANE).key == ("variables", "y")


@pytest.mark.parametrize(("x", "places"), [(list(X), X), ({"step": 3}, 3 * np.arange(4))])
@pytest.mark.parametrize("t", ["Time", {"step": 0.5}])
def test_a_table_with_two_lists_of_places(read_text, x, places, t):
    rows = np.column_stack([T, field(T[:, None], places, Y)])
    text = "Time,a,b,c,d\n" + "\n".join(",".join(map(str, row)) for row in rows)
    samples = read_text(text, value=list("abcd"), variables={"t": t, "x": x, "y": list(Y)})
    assert holds_the_field(samples) and not samples.notes


def test_the_nodes_of_a_mesh_in_training(save):
    x, y = np.random.default_rng(0).random((2, 15))
    snapshots = [
        {"file": str(save(f"{mu}.npz", t=T, x=x, y=y, u=mu * T[:, None] + x - y)), "mu": mu} for mu in (1, 2, 3, 4)
    ]
    target = {"value": "u", "variables": PLANE}
    model = lrx.train({"target": target, "basis": PLANE, "training": {"snapshots": snapshots}})
    assert model.predict([[1, 0.5, 0.25]], mu=2.5) == pytest.approx([2.75])


def table(tmp_path):
    rows = np.column_stack([T, field(T[:, None], X, Y), T + 12])
    np.savetxt(tmp_path / "gauges.csv", rows, delimiter=",", header="Time,007,b (cm),c,d,battery", comments="")
    places = zip(["007", "B", "c", "d"], X, Y / 1000, strict=True)
    lines = [f"{name};{x};{y}\n" for name, x, y in places]
    (tmp_path / "places.csv").write_text("".join(["name;x (m);y (km)\n", *reversed(lines)]))
    return DataSource(file="gauges.csv", places="places.csv", decimal=".")


def test_places_are_matched_to_columns_by_name(tmp_path):
    samples = read_samples(table(tmp_path), tmp_path)
    assert holds_the_field(samples) and "no place for battery" in samples.notes[0]
    proposal = propose(tmp_path / "gauges.csv", TableOptions(decimal="."), tmp_path / "places.csv")
    assert proposal.variables == {"t": "Time", "x": "x", "y": "y"} and not proposal.blanks


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name,x\n007,0\nb,1\nc,2\nd,3", "`variables: [t, x]`"),
        ("name,east,height\n007,0,0\n007,1,1", "several places"),
        ("name,x,y\n007,0,\nb,1,1\nc,1,2", "lacks a coordinate of '007'"),
        ("name,lat,lon\n007,-110.7,39.4\nb,-110.6,39.4", "not swapped"),
        ("who,x,y\na,1,2\nb,3,4", "has the columns `name`"),
    ],
)
def test_bad_places_are_named(tmp_path, refusal, content, words):
    source = table(tmp_path)
    (tmp_path / "places.csv").write_text(content)
    error = refusal(read_samples, source, tmp_path)
    assert words in str(error) and error.key == ("places",)


def test_places_are_matched_to_names_in_a_file_of_arrays(tmp_path, save):
    table(tmp_path)
    u, names = field(T[:, None], X, Y), ["007", "b", "c", "d"]
    save("a.npz", u=u, time=T, sensor=np.array(names))
    xr.DataArray(u, {"time": T, "station": names}, name="u").to_netcdf(tmp_path / "a.nc")
    for file in ("a.npz", "a.nc"):
        assert holds_the_field(
            read_samples(DataSource(file=file, value="u", places="places.csv", decimal="."), tmp_path)
        )


@pytest.mark.parametrize("centre", [(0, 0), (-33.9, 151.2), (78, 179.99), (89.9, 40)])
def test_degrees_keep_the_distances_and_bearings_of_the_ellipsoid(save, read, centre):
    latitude, longitude = np.array(centre)[:, None] + np.random.default_rng(0).uniform(-0.05, 0.05, (2, 4))
    path = save("a.npz", u=np.random.default_rng(0).normal(size=(6, 4)), t=T, lat=latitude, lon=longitude)
    places = read_samples(DataSource(**propose(path).target), path.parent).points[:4, 1:]
    for other in range(1, 4):
        distance, azimuth, _ = gps2dist_azimuth(latitude[0], longitude[0], latitude[other], longitude[other])
        east, north = places[other] - places[0]
        assert np.hypot(east, north) == pytest.approx(distance, rel=1e-5)
        assert np.degrees(np.arctan2(east, north)) % 360 == pytest.approx(azimuth, abs=0.06)
    assert "`x: {longitude: lon}`" in read("a.npz", variables=["t", "lon", "lat"]).notes[0]


def test_an_array_is_proposed_as_a_plane(save, tmp_path):
    u = field(T[:, None], X, Y)
    xr.Dataset({"u": (("time", "k"), u)}, {"time": T, "x": ("k", X), "y": ("k", Y)}).to_netcdf(tmp_path / "a.nc")
    for path in (save("a.mat", u=u.T, t=T, x=X, y=Y), tmp_path / "a.nc"):
        proposal = propose(path)
        assert proposal.is_wave and holds_the_field(read_samples(DataSource(**proposal.target), tmp_path))


def test_a_long_table_in_degrees_is_proposed_in_metres(tmp_path):
    rows = [f"{t},{50 + y / 1e4},{x / 1e4},{np.sin(t + x)}\n" for t in T for x, y in zip(X, Y, strict=True)]
    (tmp_path / "a.csv").write_text("".join(["time,lat,lon,u\n", *rows]))
    proposal = propose(tmp_path / "a.csv")
    assert proposal.is_wave and proposal.variables == {"t": "time", "x": {"longitude": "lon"}, "y": {"latitude": "lat"}}
