"""Which of the speeds that learned ridges seem to have cannot be trusted."""

from collections.abc import Iterator

import numpy as np

from lrx.arrays import TINY
from lrx.expansion.stored import StoredExpansion
from lrx.problem.problem import Problem
from lrx.problem.rows import norm
from lrx.problem.solve import Solution

# Ridges cancel each other if the energy of their sum is less than this share of the sum of their energies.
_CANCELLING = 0.5
# Ridges that leave more than this share of the variance may lie anywhere.
_MOST_UNEXPLAINED = 0.5
_ADVICE = "`profile: wave` finds waves that bend, fade or spread, and tests that they are there."
_COMPARED_ROWS = 20_000  # enough to tell ridges' sizes to a percent
_EXACT = 1e-6  # of the variance; ridges that leave less are the true ones


def doubt_ridges(problem: Problem, solution: Solution, stored: StoredExpansion) -> Iterator[str]:
    """Mark the learned ridges whose speeds mean nothing as `doubtful` in `stored`, and yield a note that says why.

    Learned ridges give the best approximation. Where they explain little or cancel each other, their directions are
    not the speeds of anything.
    """
    rows = problem.rows
    moving = [j for j, ridge in enumerate(stored.ridges) if ridge.spline and ridge.speed(rows.variables) is not None]
    if not moving or rows.operator or not problem.variation:
        return
    left = (solution.error / problem.variation) ** 2
    if left > _MOST_UNEXPLAINED:
        for j in moving:
            stored.ridges[j].doubtful = True
        yield f"The ridges leave {min(left, 1):.0%} of the variance, so no speeds are given. {_ADVICE}"
        return
    rows = problem.thinned(_COMPARED_ROWS).rows
    values = np.array([rows.apply(solution.expansion.formula(j)) for j in moving])
    values = (values - np.average(values, axis=1, weights=rows.weights)[:, None]) * rows.roots
    values /= norm(values) or 1.0
    gram = values @ values.T
    energies = gram.diagonal()
    cancels = (1 + 2 * gram / (energies + energies[:, None] + TINY) < _CANCELLING).any(axis=1)
    if gram.sum() < _CANCELLING:
        cancels[:] = True
    if cancels.any():
        for j in np.array(moving)[cancels]:
            stored.ridges[j].doubtful = True
        numbers = ", ".join(str(j + 1) for j in np.array(moving)[cancels])
        yield f"Ridges {numbers} are larger than their sum: they cancel each other, and are no waves. {_ADVICE}"
    elif len(moving) > 2 and left > _EXACT:
        yield f"Several learned ridges may share one wave between them. {_ADVICE}"
