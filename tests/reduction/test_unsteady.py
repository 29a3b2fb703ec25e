"""POD modes in space, with coefficients in time and the parameters."""

import numpy as np
import pytest

import lrx

T, X = np.linspace(0, 1, 41) ** 1.2, np.linspace(0, 1, 81)


def string(t, x, c):
    """Three standing waves. Modes that span the time cannot follow their phases from five runs."""
    return sum(np.sin(k * np.pi * x) * np.cos(k * np.pi * c * t) / k**2 for k in (1, 2, 3))


def train(solution, variables, values, modes=10):
    snapshots = [{"value": solution(c), "c": c} for c in values]
    return lrx.train(
        {"target": {"variables": variables}, "basis": {"pod": modes}, "training": {"snapshots": snapshots}}
    )


def relative_error(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("order", [("t", "x"), ("x", "t")])
def test_the_modes_are_those_of_space_in_a_file_smaller_than_the_snapshots(order, tmp_path):
    variables = {name: {"t": T, "x": X}[name] for name in order}
    train(lambda c: string(T[:, None], X, c), variables, np.linspace(1, 1.4, 7)).save(tmp_path / "model.json")
    model = lrx.load(tmp_path)
    assert (model.format, len(model.space_modes.table)) == (3, 3)
    assert (tmp_path / "model.json").stat().st_size < 7 * 8 * T.size * X.size / 4
    axes = {"t": np.linspace(0.01, 0.99, 13), "x": np.linspace(0.003, 0.99, 17)}
    grid = dict(zip(order, np.meshgrid(*(axes[name] for name in order), indexing="ij"), strict=True))
    field = model.field(**axes, c=1.03)
    assert relative_error(field, string(**grid, c=1.03)) < min(1e-3, 2 * model.relative_error)
    points = np.column_stack([own.ravel() for own in grid.values()])
    assert model.predict(points, c=1.03) == pytest.approx(field.ravel(), abs=1e-12)
    assert model.predict(points, c=np.full(len(points), 1.03)) == pytest.approx(field.ravel(), abs=1e-12)


def test_few_runs_give_more_modes_than_runs_on_a_mesh_with_two_fields():
    x, y = np.random.default_rng(0).random((2, 300))

    def solve(c, t=T[::2, None]):
        u = sum(np.sin(k * x) * np.cos(k * y) * np.exp(-c * k * t) / k for k in range(1, 6))
        return {"u": u, "v": 1e4 * u * x}

    target = {"solver": solve, "variables": {"t": T[::2], "x": x, "y": y}}
    model = lrx.train(
        {"target": target, "basis": {"pod": 9}, "training": {"parameters": {"c": [1, 1.3]}, "samples": 4}}
    )
    assert len(model.space_modes.table) == 5
    values = model.predict(np.column_stack([np.full(300, 0.4), x, y]), c=1.14)
    assert max(map(relative_error, values.T, solve(1.14, 0.4).values())) < 1e-4


def test_modes_that_span_the_time_stay_where_they_are_far_better():
    pulse = np.exp(-200 * (X - 0.2 - 0.6 * T[:, None]) ** 2)
    model = train(lambda c: c * pulse + c * c * pulse[::-1], {"t": T, "x": X}, [1, 2, 3, 4, 5], modes=3)
    assert model.space_modes is None
    assert len(model.modes) == 2
