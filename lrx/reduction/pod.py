"""Proper orthogonal decomposition of what the ridges leave over.

A `rest` matrix has a row for each pilot: its weighted target less ridges and basis, over the target's norm.
"""

import numpy as np

from lrx.arrays import Floats
from lrx.problem.problem import Problem
from lrx.problem.solve import ridge_columns

_NEGLIGIBLE = 1e-13


def mean(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def weighted(problem: Problem, numbers: Floats | None) -> Floats:
    """The target less the ridges, whose rows of `numbers` are (direction..., offset, coefficient)."""
    values = problem.rows.values
    if numbers is not None:
        values = values - numbers[:, -1] @ ridge_columns(problem, problem.ridges, numbers[:, :-1])
    return values * problem.rows.roots


def rest(problem: Problem, numbers: Floats | None) -> Floats:
    return problem.span.remainder(weighted(problem, numbers))


class LeaveOneOut:
    def __init__(self, rest: Floats) -> None:
        self.orthonormal, self.triangle = np.linalg.qr(rest.T)

    def _axes(self, k: int, rank: int) -> Floats:
        left, singular, _ = np.linalg.svd(np.delete(self.triangle, k, axis=1), full_matrices=False)
        return left[:, : min(rank, int((singular > _NEGLIGIBLE).sum()))]

    def modes(self, k: int, rank: int) -> Floats:
        """Of all rows but the k-th."""
        return (self.orthonormal @ self._axes(k, rank)).T

    def errors(self, rank: int) -> Floats:
        """What the modes of the others leave of each row."""
        pairs = ((own, self._axes(k, rank)) for k, own in enumerate(self.triangle.T))
        return np.array([np.linalg.norm(own - axes @ (own @ axes)) for own, axes in pairs])


def weights(rest: Floats, rank: int, goal: float) -> Floats:
    """The combinations of the rows that are the orthonormal modes: at most `rank`, and none that `goal` can spare."""
    _, singular, right = np.linalg.svd(np.linalg.qr(rest.T, mode="r"), full_matrices=False)
    count = min(rank, int((singular > max(goal, _NEGLIGIBLE)).sum()))
    return right[:count] / singular[:count, None]
