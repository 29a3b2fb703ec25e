"""A trained model in use: `field`, `gradient`, `infer`, and the warnings outside the training."""

import doctest
import json
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, lrx_cli

import lrx
from lrx.expansion.stored import StoredSpline
from lrx.reduction import model as model_module
from lrx.reduction.waves.stored import ModelWave, Waves

FIXTURES = ROOT / "tests" / "fixtures"
T, X = np.linspace(0, 1, 7), np.linspace(0, 0.95, 11)
POINTS = np.stack(np.meshgrid(T, X, indexing="ij"), axis=-1).reshape(-1, 2)
STORED = ["format-1/model", "format-2/waves-model", "format-2/background-model", "format-2/learned-model"]


def stored(name):
    return lrx.load(FIXTURES / f"{name}.json")


def trained(target, profiles, **ranges):
    domain = {"domain": {"t": [0, 1], "x": [0, 1]}, "quadrature": {"points": [11, 41]}}
    training = {"parameters": ranges, "tolerance": 1e-9}
    return lrx.train(domain | {"target": target, "profiles": profiles, "training": training})


@pytest.fixture(scope="module")
def pulse():
    return trained("a*exp(-200*(x - 0.2 - c*t)^2)", "gaussian", c=[0.2, 0.8], a=[1, 2])


def test_the_examples_in_the_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    model = model_module.Model
    methods = model.predict, model.field, model.gradient, model.infer, model.expansion
    for owner in (lrx.fit, lrx.train, lrx.load, model, *methods):
        example = parser.get_doctest(owner.__doc__, names, owner.__name__, None, None)
        assert example.examples
        assert runner.run(example, clear_globs=False).failed == 0
        names = example.globs


@pytest.mark.parametrize("name", STORED)
def test_a_field_is_what_predict_gives_on_its_grid(name):
    model = stored(name)
    ((parameter, (low, high)),) = model.ranges.items()
    values = [low, 0.3 * low + 0.7 * high, high]
    expected = np.array([model.predict(POINTS, **{parameter: value}) for value in values])
    expected = expected.reshape(3, len(T), len(X), *expected.shape[2:])
    assert model.field(t=T, x=X, **{parameter: values}) == pytest.approx(expected, abs=1e-10)
    assert model.field(x=X, t=T[2], **{parameter: values[1]}) == pytest.approx(expected[1, 2], abs=1e-10)
    assert model.field(t=[0, 1], x=0, **{parameter: high}) == pytest.approx(expected[2, [0, -1], 0], abs=1e-10)
    assert model.field(t=[], x=X, **{parameter: high}).shape[:2] == (0, len(X))
    gaps = np.isnan(model.field(t=[0.5, np.nan], x=[np.nan, 0.5], **{parameter: high}).reshape(4, -1))
    assert gaps.all(axis=1).tolist() == gaps.any(axis=1).tolist() == [True, False, True, True]


@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_agrees_with_numpy_on_random_waves(seed):
    rng = np.random.default_rng(seed)
    period, along, early = [None, 1.5][seed % 2], seed // 2 % 2, 0.85 * (seed // 4)

    def spline(low, high, size, scale):
        coefficients = (scale * rng.normal(size=size)).tolist()
        return StoredSpline(low=low, high=high, periodic=bool(period), coefficients=coefficients)

    def wave(moves, widens, oscillates=None):
        profiles = [[spline(0, 1, 9, 1) for _ in range(4 if oscillates else 2)] for _ in range(rng.integers(1, 4))]
        return ModelWave(
            moves=moves, widens=widens, oscillates=oscillates, grading=spline(-0.5, 1, 12, 0.03), profiles=profiles
        )

    frames = [wave(True, True), wave(False, False), wave(True, False), wave(True, True, True)]
    waves = Waves(along=along, low=0, high=1, intervals=4, early=early, period=period, frames=frames)
    numbers, axes = rng.normal(size=(2, waves.size)), [rng.uniform(-0.5, 1.5, 9), rng.uniform(-1, 2, 21)]
    out = np.ones((2, 2, 9, 21))
    waves.add_on_grid(numbers, axes, out)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    assert out.reshape(2, 2, -1) - 1 == pytest.approx(
        np.array([waves.values(own, points) for own in numbers]), abs=1e-10
    )


def test_a_field_with_unknowns_and_with_two_parameters(pulse):
    x = np.linspace(0, 1, 9)
    rates = np.array([[1.1], [1.2]])
    exact = 3 * np.exp(-(rates**2) * x) * np.sin(8 * rates * x)
    assert stored("format-2/unknowns-model").field(x=x, mu=[1.1, 1.2]) == pytest.approx(exact, abs=1e-6)
    exact = 1.5 * np.exp(-200 * (x - 0.2 - 0.5 * np.array([[0.3], [0.7]])) ** 2)
    assert pulse.field(t=0.5, x=x, c=[0.3, 0.7], a=1.5) == pytest.approx(exact, abs=1e-7)


def test_loading_and_predicting_need_no_compiler():
    program = (
        f"import sys, lrx; model = lrx.load({str(FIXTURES / 'format-2' / 'waves-model.json')!r});"
        "model.predict([[0.5, 0.5]], c=0.7); model.gradient([[0.5, 0.5]], c=0.7); assert 'numba' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("c", [0.2, 0.53, np.linspace(0.2, 0.8, len(POINTS))])
def test_the_gradient_is_the_closed_form_up_to_the_edges(pulse, c):
    t, x = POINTS.T
    shape = np.exp(-200 * (x - 0.2 - c * t) ** 2)
    by_x = -400 * (x - 0.2 - c * t) * 1.5 * shape
    slopes = pulse.gradient(POINTS, c=c, a=1.5)
    for name, exact in {"c": -t * by_x, "a": shape, "t": -c * by_x, "x": by_x}.items():
        assert slopes[name] == pytest.approx(exact, abs=1e-6 * np.abs(exact).max())


def test_the_gradient_of_waves_is_that_of_their_splines():
    model = stored("format-2/waves-model")
    waves, numbers = model.wave_shapes, model.expansion(c=0.7)._numbers
    (wave,), (curves,), (t, x) = waves.frames, waves.split(numbers), POINTS.T
    xi, width = waves.argument(curves, t, x), np.exp(waves.curve(curves.log_width, t))
    half_angle = np.pi * (x - waves.curve(curves.path, t))
    stretch = width / (np.sin(half_angle) ** 2 + (width * np.cos(half_angle)) ** 2)
    grading = 1 / (wave.grading.high - wave.grading.low) + wave.grading.spline().slopes(xi)
    exact = sum(
        waves.curve(amplitude, t) * np.array([profile.spline().slopes(wave.graded(xi)) for profile in mode])
        for amplitude, mode in zip(curves.amplitudes, wave.profiles, strict=True)
    )
    assert pytest.approx(exact * grading * stretch, rel=1e-6, abs=1e-6) == model.gradient(POINTS, c=0.7)["x"].T


def test_infer_finds_the_global_minimum_and_its_errors_cover_the_truth(pulse):
    rng, scores = np.random.default_rng(0), []
    sensor = np.column_stack([np.linspace(0, 1, 41), np.full(41, 0.4)])
    for c in rng.uniform(0.22, 0.78, 12):
        found = pulse.infer(sensor, pulse.predict(sensor, c=c, a=1.5) + rng.normal(0, 0.05, 41), a=1.5)
        assert (list(found.parameters), found.notes) == (["c"], [])
        assert found.standard_errors["c"] < 0.01
        scores.append((found.parameters["c"] - c) / found.standard_errors["c"])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_the_error_of_an_amplitude_is_that_of_linear_regression(pulse):
    shape = pulse.predict(POINTS, c=0.5, a=1)
    found = pulse.infer(POINTS, 1.3 * shape, noise=0.1, c=0.5)
    assert found.parameters["a"] == pytest.approx(1.3)
    assert found.standard_errors["a"] == pytest.approx(0.1 / np.linalg.norm(shape), rel=1e-4)
    assert pulse.infer(POINTS, 1.3 * shape).parameters == pytest.approx({"c": 0.5, "a": 1.3}, abs=1e-6)


def test_the_model_s_own_error_counts_and_a_field_may_be_missing():
    model, angle = stored("format-2/waves-model"), 2 * np.pi * (POINTS @ [-0.7, 1] + 0.1 * POINTS[:, 0] ** 2)
    exact = np.column_stack([np.full(len(POINTS), np.nan), 100 * np.exp(-POINTS[:, 0]) * np.sin(angle)])
    found = model.infer(POINTS, exact, noise=1e-9)
    assert abs(found.parameters["c"] - 0.7) < found.standard_errors["c"] < 0.01


@pytest.mark.parametrize(
    ("points", "values", "words", "least_error"),
    [
        ([[1, 0.7]] * 3, [0.2, 0.21, 0.19], "about as well", 0.1),  # the pulse has not come yet, or has passed
        ([[0, 0.2]] * 3, [1.5, 1.51, 1.49], "say little about c", 0.3),
        (POINTS, 1.5 * np.exp(-200 * (POINTS @ [-0.82, 1] - 0.2) ** 2), "may lie beyond", 0),
        (POINTS, np.cos(40 * POINTS[:, 1]), "explains less than half", 0),
    ],
)
def test_a_doubtful_answer_says_so(pulse, points, values, words, least_error):
    found = pulse.infer(points, values, a=1.5)
    assert words in found.notes[0]
    assert found.standard_errors["c"] > least_error


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model: model.field(t=T, c=0.5, a=1), "values of x"),
        (lambda model: model.field(t=T, x=POINTS, c=0.5, a=1), "use `predict`"),
        (lambda model: model.field(t=T, x=X, c=[0.3, 0.4], a=[1, 1, 1]), "lists do not match"),
        (lambda model: model.field(t=T, x=X, c=0.5), "parameter a"),
        (lambda model: model.gradient(POINTS, c=0.5), "parameter a"),
        (lambda model: model.infer(POINTS, [1, 2]), "do not match the points"),
        (lambda model: model.infer(POINTS[:2], [1, 2]), "too few"),
        (lambda model: model.infer(POINTS, POINTS[:, 0], noise=0), "positive"),
        (lambda model: model.infer(POINTS, POINTS[:, 0], c=0.5, a=1), "nothing to find"),
    ],
)
def test_bad_arguments_are_explained(pulse, call, words):
    with pytest.raises(lrx.InputError, match=words):
        call(pulse)


@pytest.mark.filterwarnings("error")
def test_a_time_or_a_place_outside_the_training_gets_a_warning(pulse):
    assert pulse.domain == {"t": (0, 1), "x": (0, 1)}
    with pytest.warns(UserWarning, match=r"t = 1.2 is outside the trained range \[0, 1\]"):
        pulse.predict([[np.nan, 0.5], [1.2, 0.5]], c=0.5, a=1)
    with pytest.warns(UserWarning, match="x = -0.5 is outside"):
        stored("format-2/background-model").field(t=T, x=[0.5, -0.5], c=0.5)
    stored("format-2/waves-model").field(t=T, x=[-3, 7], c=0.7)  # x is periodic


def test_the_command(tmp_path):
    file = FIXTURES / "format-2" / "waves-model.json"
    table = np.column_stack([POINTS, lrx.load(file).predict(POINTS, c=0.8123)])
    np.savetxt(tmp_path / "sensors.csv", table, delimiter=",", header="t,x,u,v", comments="")
    outcome = lrx_cli("infer", file, tmp_path / "sensors.csv", "--out", tmp_path / "found.json")
    assert outcome.stdout.startswith("c = 0.8123 ± ")
    assert json.loads((tmp_path / "found.json").read_text())["parameters"] == pytest.approx({"c": 0.8123})
    (tmp_path / "other.csv").write_text("t,x,w\n0,0,1\n")
    assert "no column 'u'" in lrx_cli("infer", file, tmp_path / "other.csv", status=2).stderr
    assert "one fit" in lrx_cli("infer", FIXTURES / "format-1" / "result.json", tmp_path / "other.csv", status=2).stderr
