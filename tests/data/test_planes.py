"""Sensors and nodes that lie anywhere in a plane."""

import numpy as np
import pytest

import lrx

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
