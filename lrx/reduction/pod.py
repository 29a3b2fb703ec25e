"""Proper orthogonal decomposition of what the ridges leave over.

A `rest` matrix has a row for each pilot: its weighted target less ridges and basis, over the target's norm.
"""

from collections.abc import Callable

import numpy as np

from lrx.arrays import Floats
from lrx.problem.cost import Cost, Frame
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


def refined(
    problems: list[Problem], numbers: list[Floats], rank: int, goal: float, size: Callable[[Problem], float]
) -> tuple[list[Floats], int]:
    """The ridges of all pilots, optimised together with the modes, and the smallest rank that reaches the goal.

    A spare mode would hide one pilot's wrong ridge, so the rank is found by bisection, each time from `numbers`.
    """
    joint = _Joint(problems, [size(problem) for problem in problems])
    best, error = joint.descend(np.array(numbers), rank)
    failed, goal = 0, max(goal, 1e-12)
    while error <= goal and rank - failed > 1:
        other, reached = joint.descend(np.array(numbers), middle := (rank + failed) // 2)
        best, rank, failed = (other, middle, failed) if reached <= goal else (best, rank, middle)
    return list(best), rank


class _Joint:
    """Levenberg–Marquardt on the distance of the rest matrix from the matrices of a given rank."""

    def __init__(self, problems: list[Problem], sizes: list[float]) -> None:
        self.problems, self.sizes, self.frame = problems, sizes, Frame(problems[0].rows.box)
        self.costs = [Cost(problem, self.frame) for problem in problems]
        self.free = np.array([[[*ridge.free, True] for ridge in problem.ridges] for problem in problems])
        self.low, self.high = (
            np.array([[[*getattr(ridge, end), far] for ridge in problem.ridges] for problem in problems])
            for end, far in (("low", -np.inf), ("high", np.inf))
        )

    def decomposed(self, numbers: Floats, rank: int) -> tuple[float, Floats, Floats, Floats]:
        """The error, the matrix that the modes leave, the modes, and their coefficients' orthonormal columns."""
        matrix = np.array([rest(*pair) for pair in zip(self.problems, numbers, strict=True)])
        matrix /= np.array(self.sizes)[:, None]
        if not np.isfinite(matrix).all():
            return np.inf, matrix, matrix, matrix
        modes, singular, right = np.linalg.svd(matrix.T, full_matrices=False)
        left_over = (right[rank:].T * singular[rank:]) @ modes[:, rank:].T
        return mean(np.linalg.norm(left_over, axis=1)), left_over, modes[:, :rank], right[:rank].T

    def jacobian(self, numbers: Floats) -> Floats:
        """The ridges' derivatives by the free numbers, a row each, in the order of `self.free`."""
        out = []
        for problem, cost, size, own in zip(self.problems, self.costs, self.sizes, numbers, strict=True):
            ridges = problem.ridges
            columns = cost.columns(ridges, self.frame.inward(ridges, own[:, :-1]), True)[:, : len(problem.rows)]
            rows = iter(problem.span.remainder(columns) * (problem.rows.roots.max() / size))
            for ridge, coefficient in zip(ridges, own[:, -1], strict=True):
                value = next(rows)
                out += [*(coefficient * next(rows) for _ in range(ridge.free.sum())), value]
        return np.nan_to_num(np.array(out), posinf=0, neginf=0)

    def moved(self, numbers: Floats, step: Floats) -> Floats:
        change = np.zeros_like(numbers)
        change[self.free] = step
        for problem, own in zip(self.problems, change, strict=True):
            own[:, :-1] = self.frame.outward(problem.ridges, own[:, :-1])
        return np.clip(numbers + change, self.low, self.high)

    def descend(self, numbers: Floats, rank: int) -> tuple[Floats, float]:
        owner, damping = np.nonzero(self.free)[0], 1e-4
        error, left_over, modes, mixing = self.decomposed(numbers, rank)
        for _ in range(25):
            if not 1e-14 < error < np.inf:
                break
            jacobian = self.jacobian(numbers)
            scales = np.linalg.norm(jacobian, axis=1) + 1e-150
            jacobian = (jacobian - jacobian @ modes @ modes.T) / scales[:, None]
            coupling = (np.eye(len(numbers)) - mixing @ mixing.T)[np.ix_(owner, owner)]
            hessian, pull = jacobian @ jacobian.T * coupling, np.einsum("ij,ij->i", jacobian, left_over[owner])
            before = error
            for _ in range(5):
                step = np.linalg.solve(hessian + damping * np.eye(len(pull)), pull) / scales
                if (trial := self.decomposed(other := self.moved(numbers, step), rank))[0] < error:
                    numbers, (error, left_over, modes, mixing) = other, trial
                    damping = max(damping / 30, 1e-13)
                    break
                damping *= 30
            if error > 0.97 * before:
                break
        return numbers, error
