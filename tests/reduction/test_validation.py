"""The choice of the interpolation, and whether the stated error is true."""

import itertools

import numpy as np
import pytest
from families import T, X, from_snapshots, true_error

import lrx
from lrx.cli.summary import summary
from lrx.expansion.spline import Knots, Spline
from lrx.problem.rows import Rows
from lrx.reduction.interpolation import Scheme, exponents_up_to
from lrx.reduction.ridges.profiles import is_resolved
from lrx.reduction.schemes import CrossValidation, choose_scheme, folds_of
from lrx.reduction.withheld import excess_between, withheld_lines

BOX = np.array([[0.1, 1.0], [1.0, 3.0]])
SCATTERED = BOX[0] + np.random.default_rng(0).random((30, 2)) * (BOX[1] - BOX[0])
GRIDDED = np.random.default_rng(0).permutation(list(itertools.product(np.geomspace(0.1, 1, 6), [1, 1.5, 2, 2.2, 3])))
POINTS = np.stack(np.meshgrid(T, X, indexing="ij"), axis=-1).reshape(-1, 2)
ROWS = Rows("data", ("t", "x"), POINTS, np.ones(len(POINTS)), np.full(len(POINTS), 1 / len(POINTS)))


@pytest.mark.parametrize(
    ("points", "scheme"),
    [
        (GRIDDED, Scheme(kind="spline", degree=3, logarithmic=[True, False])),
        (GRIDDED, Scheme(kind="radial", kernel="cubic", exponents=exponents_up_to(1, 2))),
        (SCATTERED, Scheme(kind="radial", kernel="quintic", exponents=exponents_up_to(2, 2), logarithmic=[True, True])),
        (SCATTERED, Scheme(kind="radial", kernel="multiquadric", width=0.5, exponents=exponents_up_to(1, 2))),
        (SCATTERED, Scheme(kind="polynomial", exponents=exponents_up_to(3, 2))),
    ],
)
def test_the_closed_form_of_a_fold_is_the_interpolation_without_it(points, scheme):
    values, folds = np.random.default_rng(1).standard_normal((len(points), 2)), folds_of(points)
    plain = []
    for members, _ in folds:
        interpolant = scheme.through(np.delete(points, members, 0), np.delete(values, members, 0)).interpolant(BOX)
        plain += [values[k] - interpolant(points[k]) for k in members]
    assert CrossValidation(points, BOX, folds)._misses(scheme) @ values == pytest.approx(np.array(plain), abs=1e-6)


@pytest.mark.parametrize("points", [SCATTERED, GRIDDED])
def test_each_parameter_gets_the_logarithm_that_suits_it(points):
    values = (np.log(points[:, :1]) + points[:, 1:]) ** 2
    choice = choose_scheme(points, values, np.ones(1), BOX)
    assert (choice.scheme.logarithmic, choice.error) == ([True, False], pytest.approx(0, abs=1e-9))


def test_noisy_numbers_are_smoothed_and_a_kink_gets_straight_pieces():
    line, box = np.linspace(-1, 1, 121)[:, None], np.array([[-1.0], [1.0]])
    noisy = line + 0.01 * np.random.default_rng(1).standard_normal(line.shape)
    assert choose_scheme(line, noisy, np.ones(1), box).scheme.kind == "polynomial"
    kinked = choose_scheme(line, np.maximum(line, 0), np.ones(1), box).scheme
    assert kinked.through(line, np.maximum(line, 0)).interpolant(box)([0.25]) == pytest.approx(0.25, abs=1e-3)


def test_the_excess_is_that_on_each_variable_s_withheld_lines():
    times, places = withheld_lines(ROWS)
    assert np.unique(POINTS[times, 0]) == pytest.approx(T[[1, 8, 15]])
    residual = np.sqrt(0.1**2 + 0.3**2 * times + 0.2**2 * places)
    assert excess_between(ROWS, residual[None]) == pytest.approx([0.3, 0.2])


@pytest.mark.parametrize(
    ("direction", "frequency", "resolved"), [([-1, 1], 30, True), ([-17, 1], 25, False), ([1, 0], 3, True)]
)
def test_a_ridge_is_unresolved_if_it_changes_between_lines_that_hardly_overlap(direction, frequency, resolved):
    knots = Knots.over(POINTS @ direction, 500)
    assert is_resolved(ROWS, Spline.on(knots, np.sin(frequency * knots.centres)), np.array(direction), 0.0) == resolved


def test_modes_that_are_exact_on_the_grid_state_their_error_between_its_times():
    def fast(t, x, a):
        return a * np.exp(-(((x - t) / 0.03) ** 2))

    model = lrx.train(from_snapshots(fast, "a", [1, 2, 3, 4], 1e-3, basis={"pod": 2}))
    assert max(model.fit_errors) < 1e-12
    assert (model.status, model.validation.limit) == ("stalled", "between")
    assert 0.05 < true_error(model, fast) < 2 * model.relative_error
    assert "more values of t" in model.advice


def test_a_formula_is_validated_between_its_points():
    config = {"domain": {"x": [0, 1]}, "quadrature": {"points": 11}, "target": "a*(1 + sin(10*pi*x))", "basis": 1}
    model = lrx.train(config | {"training": {"parameters": {"a": [1, 2]}}})
    assert (model.status, model.validation.limit) == ("stalled", "between")
    assert model.relative_error == pytest.approx(np.sqrt(0.5), rel=0.2)


def test_a_profile_is_judged_on_a_snapshot_that_it_has_not_seen():
    def odd_one_out(t, x, c):
        return np.tanh(6 * (x - 0.3 * t - 0.4)) + (c not in (1, 3)) * 0.2 * np.sin(25 * (x - 0.3 * t))

    model = lrx.train(from_snapshots(odd_one_out, "c", [1, 2, 3], profiles="learn"))
    assert model.validation.points == [[2]]
    assert model.relative_error > 0.1


def test_scattered_snapshots_state_the_error_in_the_corners_that_they_miss():
    def block(x, a, b, c):
        return np.sin(3 * x) / (a + b) + x / (b + c) + x**2 / (a * c + 0.1)

    values = np.random.default_rng(0).uniform(0.1, 1, (30, 3))
    snapshots = [{"value": block(X, *own), **dict(zip("abc", own, strict=True))} for own in values]
    model = lrx.train({"target": {"variables": {"x": X}}, "basis": {"pod": 5}, "training": {"snapshots": snapshots}})
    errors = []
    for own in np.random.default_rng(1).uniform(values.min(axis=0), values.max(axis=0), (300, 3)):
        exact = block(X, *own)
        errors.append(
            np.linalg.norm(model.predict(X, **dict(zip("abc", own, strict=True))) - exact) / np.linalg.norm(exact)
        )
    assert (model.validation.limit, len(model.modes)) == ("interpolation", 3)
    assert model.relative_error / 10 < max(errors) < 2 * model.relative_error


def test_a_model_that_explains_little_says_so_first_whatever_its_status():
    def ripple(t, x, k):
        return 100 + np.sin(20 * x - k * t)

    model = lrx.train(from_snapshots(ripple, "k", [1, 2, 3], 0.1, basis=1))
    assert model.status == "converged"
    assert model.explained < 0.1
    assert summary(model).startswith("This model explains little")
    assert model.notes[0].startswith("This model explains little")
