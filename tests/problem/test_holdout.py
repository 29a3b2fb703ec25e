"""The one splitter and the one spline fit."""

import numpy as np
import pytest

from lrx.expansion.spline import Knots
from lrx.problem.holdout import NEVER, folds
from lrx.problem.spline_fit import spline_through

TIMES = np.repeat([5.0, 1, 2, 3, 4, 0], 2)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [5, 1, 2, 3, 4, 0]),
        ({"count": 2}, [1, 1, 0, 1, 0, 0]),
        ({"count": 3, "order": "blocks"}, [2, 0, 1, 1, 2, 0]),
        ({"count": 9, "order": "blocks", "keeps_ends": True}, [NEVER, 0, 1, 2, 3, NEVER]),
    ],
)
def test_samples_with_one_label_share_a_fold(options, expected):
    assert folds(TIMES, **options).tolist() == np.repeat(expected, 2).tolist()


def test_random_folds_are_of_one_size_and_two_labels_leave_nothing_to_hold_out():
    dealt = folds(np.arange(80), 8, "random")
    assert np.bincount(dealt).tolist() == [10] * 8 and (dealt != np.arange(80) % 8).any()
    assert folds(np.array([1, 2]), keeps_ends=True).tolist() == [NEVER, NEVER]


def test_a_spline_fit_gives_a_cubic_back_and_ignores_samples_without_weight():
    s = np.linspace(2, 3, 50)
    cubic, is_wild = 1e3 + s**3, np.arange(50) == 20
    assert spline_through(Knots(2, 3, 4), s, cubic + is_wild, 1.0 - is_wild)(s) == pytest.approx(cubic, abs=1e-9)
