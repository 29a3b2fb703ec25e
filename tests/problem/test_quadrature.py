import numpy as np
import pytest

from lrx.config.schema import Quadrature
from lrx.problem.quadrature import Rule

BOX = np.array([[0.0, -1.0], [1.0, 2.0]])
INTEGRAL = (np.e - 1) * (np.exp(2) - np.exp(-1))


def error(name, count):
    points, weights = Rule.of(Quadrature(rule=name, points=count), 2).on(BOX)
    return abs(weights @ np.exp(points.sum(axis=1)) / INTEGRAL - 1)


def test_trapezoid_is_of_second_order():
    counts = np.array([9, 17, 33, 65])
    rate = np.polyfit(np.log(counts - 1), np.log([error("trapezoid", n) for n in counts]), 1)[0]
    assert rate == pytest.approx(-2, abs=0.01)


def test_gauss_is_exact_to_degree_2n_minus_1():
    points, weights = Rule("gauss", (2, 3)).on(BOX)
    assert weights @ (points[:, 0] ** 3 * points[:, 1] ** 5) == pytest.approx(63 / 24, rel=1e-14)
    assert error("gauss", 10) < 1e-14


def test_sobol_beats_random_points():
    counts = 2 ** np.arange(5, 15)
    assert np.polyfit(np.log(counts), np.log([error("sobol", n) for n in counts]), 1)[0] < -0.9


@pytest.mark.parametrize("rule", [Rule("trapezoid", (4, 5)), Rule("gauss", (4, 5)), Rule("sobol", (20,))])
def test_weights_sum_to_the_measure_of_a_box_or_a_face(rule):
    points, weights = rule.on(BOX)
    assert points.shape == (20, 2) and weights.sum() == pytest.approx(3)
    assert ((points >= BOX[0]) & (points <= BOX[1])).all()
    points, weights = rule.on(np.array([[0.5, -1], [0.5, 1]]))
    assert (points[:, 0] == 0.5).all() and weights.sum() == pytest.approx(2)


def test_defaults():
    assert [Rule.of(None, dimension) for dimension in (1, 2, 3, 4)] == [
        Rule("trapezoid", (129,)),
        Rule("trapezoid", (129, 129)),
        Rule("trapezoid", (33, 33, 33)),
        Rule("sobol", (8192,)),
    ]
