import numpy as np
import pandas as pd
import pytest

from lrx.data import propose

MADE_UP = {"start": 0, "step": 1}
NOISE = np.random.default_rng(0).normal(size=(30, 4))


def guess(path):
    proposal = propose(path)
    target, comments = proposal.target, proposal.comments
    assert target.pop("file") == str(path)
    assert path.name in comments[0]
    return target


@pytest.mark.parametrize(
    ("header", "value", "variables"),
    [
        ("x,t,mu,u", "u", ["t", "x", "mu"]),
        ("pressure,length,Points:0,Points:1", "pressure", {"Points_0": "Points:0", "Points_1": "Points:1"}),
        ("x1,x2,Lift,Drag", "Lift", ["x1", "x2"]),
        ("a,e,Time (s),u", "u", {"t": "Time (s)", "a": "a", "e_": "e"}),
        ("", 4, {"x1": 1, "x2": 2, "x3": 3}),
    ],
)
def test_roles_in_a_table(tmp_path, header, value, variables):
    np.savetxt(tmp_path / "a.csv", NOISE, delimiter=",", header=header, comments="")
    assert guess(tmp_path / "a.csv") == {"value": value, "variables": variables}


def test_counters_constants_and_text_are_left_out(tmp_path):
    (tmp_path / "a.csv").write_text("Run,site,a,g,b\n1,p,0.3,9,5\n2,q,0.1,9,7\n3,r,0.7,9,6\n")
    assert guess(tmp_path / "a.csv") == {"value": "b", "variables": ["a"]}


def test_arrays(save, tmp_path):
    t, x = np.arange(4), np.arange(30)
    assert guess(save("a.mat", x=x, t=t, field=NOISE)) == {"value": "field", "variables": ["t", "x"]}
    assert guess(save("a.npz", x=t, t=t, u=NOISE[:4]))["axes"] == ["x", "t"]
    tt, xx = np.meshgrid(t, x)
    assert guess(save("a.h5", a=tt, b=xx, c=NOISE)) == {"value": "c", "variables": ["b", "a"]}
    assert guess(save("a.npz", X=NOISE[:, :2], y=NOISE[:, 2])) == {
        "value": "y",
        "variables": {"x1": 1, "x2": 2},
    }
    assert guess(save("a.npz", y=NOISE[:, 0], x=NOISE[:, 1])) == {"value": "y", "variables": ["x"]}
    np.save(tmp_path / "a.npy", NOISE.T)
    assert guess(tmp_path / "a.npy") == {"variables": {"t": MADE_UP, "x": MADE_UP}, "axes": ["t", "x"]}
    assert any("made up" in line for line in propose(tmp_path / "a.npy").comments)


STEPS = np.arange(40.0)
PULSE = np.exp(-(((np.arange(4) * 2 + 3 - 0.3 * STEPS[:, None]) / 3) ** 2))
HEADER = {"from": "header"}


def record(tmp_path, header, *columns):
    rows = zip(*(column.tolist() for column in columns), strict=True)
    (tmp_path / "a.csv").write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return propose(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("header", "t", "x"),
    [
        ("Time,G0m,G2m,G4m,G6m", "Time", HEADER),
        ("time,x1,x2,x3,x4", "time", MADE_UP),
        ("Sekunden,T5,T10,T20,T50", "Sekunden", HEADER),
        ("t,0.5,1.5,2,4", "t", HEADER),
        ("time,Dover,Calais,Ostend,Hook", "time", MADE_UP),
        ("X_Value,Voltage,Voltage_0,Voltage_1,Voltage_2", "X_Value", MADE_UP),
        ("", 1, MADE_UP),
        ("0,1,2,3,4", 1, MADE_UP),
    ],
)
def test_a_table_of_sensors_is_seen(tmp_path, header, t, x):
    proposal = record(tmp_path, header, STEPS / 10, *PULSE.T)
    assert (proposal.target["value"], proposal.target["variables"]) == ("rest", {"t": t, "x": x})
    assert list(proposal.blanks) == ["x"] * (x is MADE_UP)
    assert proposal.is_wave


@pytest.mark.parametrize("header", ["Channel 1,Channel 2,Channel 3,Channel 4", ""])
def test_sensors_without_a_time(tmp_path, header):
    proposal = record(tmp_path, header, *PULSE.T)
    assert proposal.target["variables"] == {"t": MADE_UP, "x": MADE_UP}
    assert any("sensors per row" in comment for comment in proposal.comments)


def test_other_columns_are_no_sensors_and_serial_numbers_give_the_order(tmp_path):
    proposal = record(tmp_path, "RECORD,Time,G10,G8,G9,battery", STEPS, STEPS / 10, *PULSE.T)
    assert proposal.target["value"] == ["G8", "G9", "G10"]


def test_snapshots_in_columns(tmp_path):
    assert record(tmp_path, "x,t=0,t=1,t=2,t=3", STEPS, *PULSE.T).target["variables"] == {"t": HEADER, "x": "x"}


def test_a_count_of_steps_is_not_the_time(tmp_path):
    assert (
        record(tmp_path, "Time Step,flow-time,p1,p2,p3,p4", STEPS, STEPS / 9, *PULSE.T).target["variables"]["t"]
        == "flow-time"
    )
    assert record(tmp_path, "", STEPS, STEPS / 9, *PULSE.T).target["value"] == [3, 4, 5, 6]
    assert record(tmp_path, "x1,x2,x3,response time", *NOISE.T).target["value"] == "response time"


def test_named_stations_beside_another_signal(tmp_path):
    proposal = record(tmp_path, "Year,Dover,Calais,Ostend,Hook,battery", STEPS + 1900, *PULSE.T, 12 + STEPS % 2 / 50)
    assert proposal.target["value"] == ["Dover", "Calais", "Ostend", "Hook"]


def test_sensors_along_which_a_wave_fades(tmp_path):
    assert record(tmp_path, "time,a,b,c,d", STEPS, *(PULSE / 3 ** np.arange(4)).T).target["value"] == "rest"


def test_a_long_table_with_gaps(tmp_path):
    columns = np.tile([0, 2, 5, 9], 40), STEPS.repeat(4), PULSE.ravel()
    target = record(tmp_path, "km,time,level", *(np.delete(column, [3, 7, 20]) for column in columns)).target
    assert (target["value"], target["variables"]) == ("level", {"t": "time", "km": "km"})


def test_the_sheet_with_the_data_is_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.Series({"depth": 0.4, "rate": 50}).to_excel(book, sheet_name="About")
        pd.DataFrame({"x": STEPS, "u": PULSE[:, 0]}).to_excel(book, sheet_name="Run", index=False)
    assert guess(tmp_path / "a.xlsx") == {"sheet": "Run", "value": "u", "variables": ["x"]}


def test_unlike_signals_and_numbered_inputs_are_no_sensors(tmp_path):
    weather = record(tmp_path, "time,air,pressure,rain", STEPS, 20 + PULSE[:, 0], 1000 + PULSE[:, 1], PULSE[:, 2])
    assert (weather.target["value"], weather.target["variables"]) == ("air", {"t": "time"})
    assert record(tmp_path, "p1,p2,p3,p4", *NOISE.T).target["value"] == "p4"


def test_a_date_in_columns_and_a_marker_of_missing_values(tmp_path):
    gauges = np.where(PULSE > 0.99, -9999, PULSE).T
    days = np.full(40, 2024), 1 + STEPS // 20, 1 + STEPS % 20
    target = record(tmp_path, "Year,Month,Day,G1,G2,G3,G4", *days, *gauges).target
    assert target["variables"]["t"] == {"name": ["Year", "Month", "Day"], "unit": "days"}
    assert target["missing"] == [-9999]
