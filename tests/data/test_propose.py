import numpy as np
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
