"""The whole way from a record to `lrx init`, the summary and `lrx predict`."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import lrx_cli, written

import lrx

HOURS, X = np.arange(40), np.array([0, 2, 3, 6, 8, 9, 12])
DATES = pd.date_range("2024-01-12", periods=len(HOURS), freq="h")
PULSE = np.exp(-(((X - 0.25 * HOURS[:, None] - 1) / 2) ** 2))
SOIL = {"file": "soil.csv", "value": "rest", "variables": {"t": "stamp", "x": {"from": "header"}}}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(PULSE, DATES, [f"T{x}cm (K)" for x in X])
    frame.to_csv("soil.csv", index_label="stamp", date_format="%d.%m.%Y %H:%M")


def fit(target, profile="gaussian"):
    return lrx_cli("fit", written(Path(), {"target": target, "profiles": [profile]}), "--out", "out", "--no-plots")


def predicted(points, *options):
    if "\n" in points:
        Path("points.csv").write_text(points)
        points = "points.csv"
    return pd.read_csv(io.StringIO(lrx_cli("predict", "out", points, *options).stdout))


def test_init_marks_what_the_file_does_not_say():
    pd.DataFrame(PULSE, columns=[f"Channel {i}" for i in range(len(X))]).to_csv("channels.csv", index=False)
    assert "sensors per row" in lrx_cli("init", "--from", "channels.csv").stderr
    marked = [line for line in Path("config.yaml").read_text().splitlines() if "# FILL IN" in line]
    assert [line.split("#")[0].strip() for line in marked] == ["t: {start: 0, step: 1}", "x: {start: 0, step: 1}"]
    assert "280" in lrx_cli("check", "config.yaml").stdout


def test_init_takes_the_keys_that_its_errors_name():
    Path("days.csv").write_text("day,u\n01/02/2024,1\n02/02/2024,ERR\n03/02/2024,3\n")
    assert "--set KEY=VALUE" in lrx_cli("init", "--from", "days.csv", status=2).stderr
    lrx_cli("init", "--from", "days.csv", "--set", "date_order=day_first", "--set", "missing=ERR,-9999")
    assert "  date_order: day_first\n  missing: [ERR, -9999.0]\n" in Path("config.yaml").read_text()
    lrx_cli("check", "config.yaml")


def test_dates_go_in_and_come_out():
    assert "Units: t in days since 2024-01-12, x in cm, values in K, speeds in cm/day." in fit(SOIL).stdout
    expected = np.exp(-0.25)
    by_date = predicted("stamp,x\n12 Jan 2024 12:00,5\n,5\n")
    assert by_date["t"][0] == "2024-01-12T12:00:00"
    assert by_date["u"].tolist() == pytest.approx([expected, np.nan], nan_ok=True)
    assert predicted("2024-01-12 12:00 5\n")["u"][0] == pytest.approx(expected)
    assert predicted("t,x\n0.5,5\n").iloc[0].tolist() == pytest.approx([0.5, 5, expected])


def test_the_fitted_record_serves_as_points():
    fit(SOIL | {"variables": {"t": {"name": "stamp", "unit": "hours"}, "x": X.tolist()}})
    table = predicted("soil.csv")
    assert table["u"].to_numpy() == pytest.approx(PULSE.ravel(), abs=1e-9)
    assert table.iloc[-1, :2].tolist() == ["2024-01-13T15:00:00", 12]


def test_netcdf_counts_from_another_origin():
    field = xr.DataArray(PULSE, {"time": DATES, "x": X}, name="h")
    field.to_netcdf("a.nc")
    field.to_netcdf("b.nc", encoding={"time": {"units": "minutes since 2020-01-01"}})
    fit({"file": "a.nc", "variables": {"t": "time", "x": "x"}})
    assert predicted("b.nc")["u"].to_numpy() == pytest.approx(PULSE.ravel(), abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "columns"),
    [({"fields": ["heat", "fuel"]}, {"heat": 300, "fuel": -1e-3}), ({"value": "psi"}, {"real": 1, "imag": 2})],
)
def test_each_field_gets_a_column(keys, columns):
    np.savez("a.npz", t=HOURS, x=X, heat=300 * PULSE, fuel=-1e-3 * PULSE, psi=(1 + 2j) * PULSE)
    summary = fit({"file": "a.npz", "variables": ["t", "x"], **keys}).stdout
    assert all(f"{name}(t, x) ≈" in summary for name in columns)
    assert predicted("t,x\n4,2\n").iloc[0].to_dict() == pytest.approx({"t": 4, "x": 2, **columns})


def test_the_picture_shows_each_field_with_its_units(monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    fields = {"heat": (("t", "x"), 300 * PULSE, {"units": "K"}), "fuel": (("t", "x"), -PULSE, {"units": "kg"})}
    xr.Dataset(fields, {"t": DATES, "x": ("x", X, {"units": "m"})}).to_netcdf("a.nc")
    target = {"file": "a.nc", "fields": ["heat", "fuel"], "variables": ["t", "x"]}
    lrx_cli("fit", written(Path(), {"target": target, "profiles": ["learn"]}))
    profiles = pd.read_csv("outputs/config/profiles.csv")
    assert [profiles["value_heat"].max(), profiles["value_fuel"].min()] == pytest.approx([300, -1], rel=1e-3)
    panels = {panel.get_title(): panel for panel in drawn}
    assert panels["heat: target (K)"].collections[0].get_array().max() == pytest.approx(300)
    fuel = panels["fuel: fit (kg)"]
    assert fuel.collections[0].get_array().min() == pytest.approx(-1, rel=1e-3)
    assert (fuel.get_xlabel(), fuel.get_ylabel()) == ("x (m)", "t (hours since 2024-01-12)")


def test_init_leads_from_a_sensor_table_to_its_speed():
    lrx_cli("init", "--from", "soil.csv")
    lrx_cli("fit", "config.yaml", "--no-plots")
    assert [wave.speed for wave in lrx.load("outputs/config").waves] == pytest.approx([6], rel=1e-3)


@pytest.mark.parametrize(("step", "period"), [(360 / 7, ", period: 360"), (10, "")])
def test_init_closes_longitudes_that_go_round_the_globe(step, period):
    xr.DataArray(PULSE, {"time": HOURS, "lon": step * np.arange(7)}, name="h").to_netcdf("a.nc")
    lrx_cli("init", "--from", "a.nc")
    assert f"- {{profile: wave, count: auto{period}}}" in Path("config.yaml").read_text()
    lrx_cli("check", "config.yaml")
