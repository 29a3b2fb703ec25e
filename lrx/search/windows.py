"""A start for waves whose frequency changes: fit a small part of the samples, and let that part grow.

A chirp fits only if its phase is right everywhere, so its minimum is narrow in all its unknowns at once. On a part
of the samples that minimum is wide, and each fit predicts the phase a little beyond its own part.
"""

import numpy as np

from lrx.problem.problem import Problem
from lrx.search.orders import Order
from lrx.search.proposals import likely_places

# After the first fresh start, this share of them begins on a small window of the rows.
_SHARE = 0.5
# The first window holds between these shares of the rows, but this many for each fitted number.
_FIRST_SHARES, _ROWS_A_NUMBER = (1 / 40, 1 / 6), 6
_GROWTH = 1.5


def growing_windows(problem: Problem, order: Order, fitted_numbers: int, rng: np.random.Generator) -> list[Problem]:
    """The problem on ever more rows round one place, short of all. None, if this move is to start otherwise."""
    if order.parents or order.effort == 0 or problem.rows.operator or rng.random() > _SHARE:
        return []
    points = problem.rows.points
    (place,) = likely_places(rng, points, problem.remainder, 1)
    nearest = np.square((points - place) / problem.frame.half).sum(axis=1).argsort(kind="stable")
    share = np.exp(rng.uniform(*np.log(_FIRST_SHARES)))
    count = max(int(share * len(points)), _ROWS_A_NUMBER * fitted_numbers)
    windows = []
    while count < len(points):
        windows.append(problem.take(np.sort(nearest[:count])).thinned(order.rows(fitted_numbers)))
        count = int(count * _GROWTH)
    return windows
