"""The netCDF4 library is the reference for every number and every mask."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

from lrx.data import DataSource, PointFile, propose, read_samples

T, X = np.linspace(0, 1, 5), np.linspace(0, 2, 5)
U = np.tanh(X - 0.4 * T[:, None] - 0.3)


@pytest.fixture
def create(tmp_path):
    """A file with the given coordinates; a number is a dimension of that length without any."""

    def run(model="NETCDF4", **coordinates):
        file = netCDF4.Dataset(tmp_path / "a.nc", "w", format=model)
        for name, numbers in coordinates.items():
            file.createDimension(name, numbers if np.isscalar(numbers) else len(numbers))
            if not np.isscalar(numbers):
                file.createVariable(name, "f8", name)[:] = numbers
        return file

    return run


def proposed(path):
    proposal = propose(path)
    return proposal, read_samples(DataSource(**proposal.target), Path())


def is_front(samples):
    t, x = samples.points.T
    return len(t) == U.size and np.allclose(samples.values, np.tanh(x - 0.4 * t - 0.3))


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("kind", "attributes", "count"),
    [
        ("f4", {}, 20),
        ("i2", {"scale_factor": 1e-4}, 20),
        ("f4", {"valid_range": np.float32([0, 2])}, 15),
        ("i2", {"_Unsigned": "true", "scale_factor": 1 / 30000, "add_offset": -1.0}, 25),
    ],
)
def test_samples_equal_those_of_the_library(create, read, tmp_path, model, kind, attributes, count):
    with create(model, t=T, x=X) as file:
        u = file.createVariable("u", kind, ("t", "x"))
        u.setncatts(attributes)
        rows = 5 if count == 25 else 4
        u[:rows] = U[:rows]
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["u"][:]
    samples = read("a.nc")
    assert samples.values.tolist() == expected.compressed().tolist()
    t, x = samples.points.T
    assert samples.values == pytest.approx(np.tanh(x - 0.4 * t - 0.3), abs=1e-4)
    assert len(t) == count


@pytest.mark.parametrize("order", ["tx", "xt"])
def test_the_names_of_the_axes_decide(create, read, tmp_path, order):
    with create(x=X, t=T) as file:
        file.createVariable("u", "f8", tuple(order))[:] = U if order == "tx" else U.T
    assert is_front(proposed(tmp_path / "a.nc")[1])
    assert is_front(read("a.nc", variables={"t": {"step": 0.25}, "x": {"step": 0.5}}))
    contradicted = read("a.nc", axes=list(order[::-1]))
    assert is_front(contradicted)
    assert "`axes` was not followed" in contradicted.notes[0]
    assert len(np.concatenate(list(PointFile(tmp_path / "a.nc", ["t", "x"]).chunks()))) == 25


def test_scales_name_the_axes_of_plain_hdf5(save, read):
    with h5py.File(save("a.h5", u=U.T, t=T, x=X), "a") as file:
        for axis, name in enumerate("xt"):
            file[name].make_scale()
            file["u"].dims[axis].attach_scale(file[name])
        file["x"].attrs["units"] = "m"
    assert is_front(read("a.h5"))
    assert read("a.h5").metadata.units == {"x": "m"}


def test_a_dimension_without_coordinates_counts_and_says_so(create, read, tmp_path):
    with create(t=T, x=5) as file:
        file.createVariable("u", "f8", ("t", "x"))[:] = U
    samples = read("a.nc")
    assert samples.points[:5, 1].tolist() == [0, 1, 2, 3, 4]
    assert "no coordinates for 'x'" in samples.notes[0]
    assert list(proposed(tmp_path / "a.nc")[0].blanks) == ["x"]


def test_stations_in_a_group_with_dates_in_text(create, tmp_path):
    with create(station=[7, 3, 9, 1, 4], step=5, letters=19) as file:
        group = file.createGroup("run")
        group.createVariable("x", "f8", "station")[:] = X
        stamps = np.array([f"2024-01-0{1 + i // 4}_{6 * i % 24:02}:00:00" for i in range(5)], "S19")
        group.createVariable("Times", "S1", ("step", "letters"))[:] = stamps.view("S1").reshape(5, 19)
        group.createVariable("eta", "f8", ("station", "step"))[:] = U.T
    assert is_front(proposed(tmp_path / "a.nc")[1])


def test_a_mesh_of_places_is_sliced_with_the_values(create, tmp_path):
    with create(time=T, eta=3, xi=5) as file:
        file.createVariable("x_rho", "f8", ("eta", "xi"))[:] = X + np.array([[9], [0], [9]])
        file.createVariable("zeta_qc", "i1", ("time", "eta", "xi"))[:] = 1
        file.createVariable("zeta", "f8", ("time", "eta", "xi"))[:, 1] = U
    assert is_front(proposed(tmp_path / "a.nc")[1])


@pytest.fixture
def climate(create, tmp_path):
    lat, lon = np.array([60, 40.5, 20]), np.arange(0, 360, 45)
    with create(time=[24, 48, 72], level=[850, 500], lat=lat, lon=lon, ends=2) as file:
        file["time"].setncatts({"units": "hours since 2000-02-28", "calendar": "noleap", "bounds": "time_bnds"})
        file["lon"].units = "degrees_east"
        file.createVariable("time_bnds", "f8", ("time", "ends"))
        grid = np.meshgrid(*(file[name][:] for name in ("time", "level", "lat", "lon")), indexing="ij")
        for name in ("wind", "heat"):
            file.createVariable(name, "f8", ("time", "level", "lat", "lon"))[:] = sum(grid)
            file[name].units = "m s-1" if name == "wind" else "K"
    return tmp_path / "a.nc"


def test_select_takes_the_nearest_slice_and_says_which(climate, read):
    samples = read("a.nc", value="wind", variables=["time", "lon"], select={"lat": 40, "level": 500})
    assert samples.values.tolist() == (samples.points.sum(axis=1) + 540.5).tolist()
    assert "lat = 40.5" in samples.notes[0]
    assert samples.metadata.units == {"time": "hours", "lon": "degrees_east"}
    assert samples.metadata.value_unit == "m s-1"


def test_select_by_date_and_round_the_globe_for_several_fields(climate, read):
    select = {"time": "2000-03-02", "lon": -90}
    samples = read("a.nc", value=None, fields=["wind", "heat"], variables=["level", "lat"], select=select)
    assert samples.values.T.tolist() == [(samples.points.sum(axis=1) + 48 + 270).tolist()] * 2
    assert samples.metadata.field_units == {"wind": "m s-1", "heat": "K"}


def test_dates_can_be_counted_anew_in_their_calendar(climate, read):
    variables = {"t": {"name": "time", "unit": "days"}}
    samples = read("a.nc", value="wind", variables=variables, select={"lat": 40, "level": 500, "lon": 0})
    assert samples.points.ravel().tolist() == [0, 1, 2]
    assert samples.metadata.dates["t"].origin == "2000-03-01T00:00:00"


@pytest.mark.parametrize(
    ("select", "words"),
    [
        ({"level": 500}, "`select: {lat: POSITION}`"),
        ({"level": 50000, "lat": 40}, "runs from 500 to 850"),
        ({"ends": 0}, "not the coordinate of exactly one axis"),
        ({"lat": "2000-01-01"}, "holds numbers"),
        ({"latt": 0}, "Did you mean 'lat'"),
    ],
)
def test_a_bad_slice_is_named(climate, read, refusal, select, words):
    assert words in str(refusal(read, "a.nc", value="wind", variables=["time", "lon"], select=select))


def test_init_selects_the_spare_dimensions_and_sees_the_globe_close(climate):
    proposal, _ = proposed(climate)
    assert proposal.target["variables"] == {"t": "time", "lon": "lon"}
    assert proposal.target["select"] == {"level": 850, "lat": 40.5}
    assert (proposal.is_wave, proposal.period) == (True, 360)


def test_select_finds_an_unnamed_axis_by_its_length(save, read):
    save("a.npz", u=np.stack([0 * U, U], axis=1), t=T, x=X, z=[3, 4])
    assert is_front(read("a.npz", select={"z": 3.9}, axes=["t", "x"]))


def test_only_the_slice_counts_towards_the_limits(create, read, refusal):
    with create(t=T, x=X, y=10**5, z=10**5) as file:
        file.createVariable("u", "f8", ("t", "x", "y", "z"), chunksizes=(5, 5, 1, 1))[:, :, 7, 9] = U
    assert is_front(read("a.nc", select={"y": 7, "z": 9}))
    assert "the limit is" in refusal(read, "a.nc", variables=["t", "x", "y", "z"]).problem


def test_a_file_that_is_cut_short_is_not_read_as_zeros(create, read, refusal, tmp_path):
    with create("NETCDF3_CLASSIC", t=T, x=X) as file:
        file.createVariable("u", "f8", ("t", "x"))[:] = U
    (tmp_path / "a.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:-1])
    assert "shorter than its variables" in refusal(read, "a.nc").problem


def test_no_link_is_followed(create, save, read, refusal, tmp_path):
    create(t=T, x=X).close()
    with h5py.File(tmp_path / "a.nc", "a") as file:
        file["u"] = h5py.ExternalLink(save("other.h5", u=U), "u")
    assert "not followed" in refusal(read, "a.nc").problem
