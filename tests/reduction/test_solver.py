import numpy as np
import pytest
from families import GRID, WAVES, X, on_grid, pulse, true_error
from support import relative

import lrx

LINE = np.random.default_rng(0).uniform(0, X[-1], (300, 1))


def heat(x, k, source=1.0):
    return source * np.sin(np.pi * x) / k + np.sin(2 * np.pi * x) / (1 + k) + x * np.sqrt(k)


class Counted:
    def __init__(self, function=lambda k: heat(X, k), fails_at=None, failure=None):
        self.function, self.fails_at, self.failure, self.calls = function, fails_at, failure, []

    def __call__(self, **values):
        self.calls.append(tuple(values.values()))
        return self.failure() if len(self.calls) == self.fails_at else self.function(**values)


def config(solver, **training):
    training = {"parameters": {"k": [0.1, 1]}, "tolerance": 1e-3} | training
    return {"target": {"solver": solver, "variables": {"x": X}}, "basis": {"pod": 5}, "training": training}


def test_solves_are_few_counted_and_never_repeated():
    model = lrx.train(config(solver := Counted()))
    assert model.status == "converged"
    assert model.solves == len(solver.calls) == len(set(solver.calls)) <= 14
    assert true_error(model, heat, LINE) < 2 * model.relative_error


def test_two_parameters():
    solver = Counted(lambda k, source: heat(X, k, source))
    model = lrx.train(config(solver, parameters={"k": [0.3, 1], "source": [1, 2]}, tolerance=1e-2))
    assert model.status == "converged"
    assert model.solves == len(set(solver.calls)) <= 25
    assert true_error(model, heat, LINE) < 2 * model.relative_error


def test_waves_from_a_solver():
    target = {"solver": lambda speed: on_grid(pulse, speed=speed), "variables": GRID}
    training = {"parameters": {"speed": [0.5, 1.5]}, "tolerance": 1e-2}
    model = lrx.train({"target": target, "profiles": WAVES, "training": training})
    assert (model.status, model.solves) == ("converged", 5)
    assert true_error(model, pulse) < 2 * model.relative_error


def test_no_solve_is_spent_on_what_more_solves_cannot_mend():
    model = lrx.train(config(Counted(), tolerance=1e-8) | {"basis": {"pod": 1}})
    assert (model.status, model.validation.limit) == ("stalled", "fits")
    assert model.solves <= 6
    assert "more POD modes" in model.advice


@pytest.mark.parametrize(("training", "solves"), [({"max_samples": 6}, 6), ({"samples": 4, "tolerance": None}, 4)])
def test_the_number_of_solves_can_be_set(training, solves):
    assert lrx.train(config(Counted(), **{"tolerance": 1e-5} | training)).solves == solves


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("failure", "kind"),
    [
        (lambda: 1 / 0, lrx.ComputationError),
        (lambda: np.where(X > 0.5, np.nan, X), lrx.ComputationError),
        (lambda: None, lrx.InputError),
        (lambda: X[:-3], lrx.InputError),
        (interrupt, KeyboardInterrupt),
    ],
)
def test_a_failure_names_its_values_and_loses_nothing(failure, kind):
    solver = Counted(fails_at=7, failure=failure)
    with pytest.raises(kind) as caught:
        lrx.train(config(solver))
    assert kind is KeyboardInterrupt or f"k = {solver.calls[-1][0]:g}"[:8] in str(caught.value)
    assert len(caught.value.snapshots) == 6
    model = lrx.train(config(again := Counted(), snapshots=caught.value.snapshots))
    assert model.status == "converged"
    assert not set(again.calls) & set(solver.calls[:6])


def test_a_solver_may_use_its_array_again_and_take_other_parameters():
    out = np.empty(len(X))

    def solve(k, source):
        out[:] = heat(X, k, source)
        return out

    model = lrx.train(config(solve) | {"parameters": {"source": "2*k"}})
    assert relative(model.predict(LINE, k=0.4), heat(LINE[:, 0], 0.4, 0.8)) < 1e-3


def test_a_solver_of_fields():
    model = lrx.train(config(lambda k: {"u": heat(X, k), "v": 1e-9 * k * X**2}))
    u, v = model.predict(LINE, k=0.4).T
    assert max(relative(u, heat(LINE[:, 0], 0.4)), relative(v, 4e-10 * LINE[:, 0] ** 2)) < 2e-3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"target": {"solver": "os.system", "variables": {"x": X}}}, "runs no text"),
        ({"training": None}, "ranges of its parameters"),
        ({"basis": {"pod": -1}}, "basis"),
    ],
)
def test_a_wrong_config_costs_no_solve(change, words):
    with pytest.raises(lrx.InputError, match=words):
        lrx.train(config(solver := Counted()) | change)
    assert not solver.calls


def test_a_fit_refuses_a_solver():
    with pytest.raises(lrx.InputError, match=r"lrx\.train"):
        lrx.fit(config(Counted()))


@pytest.mark.parametrize(
    ("second", "words"),
    [({"value": X[:-1], "k": 2}, r"snapshots\.1"), ({"k": 2}, "a file or an array"), ({"value": X, "k": 1}, "earlier")],
)
def test_a_wrong_snapshot_in_memory_is_named(second, words):
    training = {"snapshots": [{"value": X, "k": 1}, second]}
    with pytest.raises(lrx.InputError, match=words):
        lrx.train({"target": {"variables": {"x": X}}, "basis": {"pod": 1}, "training": training})


def test_snapshots_may_have_grids_of_their_own_and_a_parameter_called_weights():
    grids = {k: np.linspace(0, 1, 20 + k) for k in range(1, 5)}
    snapshots = [{"value": np.sin(k * x), "variables": {"x": x}, "weights": k} for k, x in grids.items()]
    entry = {"profile": "sin", "offset": 0}
    model = lrx.train({"target": {}, "profiles": entry, "training": {"snapshots": snapshots}})
    assert model.predict([0.3], weights=2.5) == pytest.approx(np.sin(0.75))
