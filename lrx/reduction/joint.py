"""All pilots' ridges, their shared splines and the modes, optimised together.

This is Levenberg–Marquardt on the distance of the rest matrix (see `pod`) from the matrices of a given
rank. Alternating between the ridges and the modes converges far too slowly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from lrx.arrays import Floats
from lrx.problem.cost import Cost
from lrx.problem.frame import Frame
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.solve import ridge_columns
from lrx.reduction import pod
from lrx.reduction.profiles import design_matrix, with_spline


@dataclass(frozen=True, eq=False)
class Joint:
    """A state of the optimisation, with the decomposition of its rest matrix."""

    numbers: Floats  # (pilots, ridges, direction + offset + coefficient)
    learned: dict[int, Ridge]
    error: float
    left_over: Floats
    modes: Floats  # (rows, rank)
    mixing: Floats  # (pilots, rank), orthonormal


class JointProblem:
    def __init__(self, problems: list[Problem], sizes: list[float]) -> None:
        self.problems, self.sizes, self.frame = problems, sizes, Frame(problems[0].rows.box)
        self.costs = [Cost(problem, self.frame) for problem in problems]
        self.learned = {j: ridge for j, ridge in enumerate(problems[0].ridges) if ridge.spline}
        self.free = np.array([[[*ridge.free, True] for ridge in problem.ridges] for problem in problems])
        self.low = np.array([[[*ridge.low, -np.inf] for ridge in problem.ridges] for problem in problems])
        self.high = np.array([[[*ridge.high, np.inf] for ridge in problem.ridges] for problem in problems])
        self.owner = np.nonzero(self.free)[0]

    def smallest_rank(self, numbers: Floats, rank: int, goal: float) -> Joint:
        """A spare mode would hide one pilot's wrong ridge, so each rank of the bisection starts from `numbers`."""
        best, failed, goal = self.descend(numbers, rank), 0, max(goal, 1e-12)
        while best.error <= goal and rank - failed > 1:
            other = self.descend(numbers, middle := (rank + failed) // 2)
            best, rank, failed = (other, middle, failed) if other.error <= goal else (best, rank, middle)
        return best

    def descend(self, numbers: Floats, rank: int) -> Joint:
        state, damping = self._state(numbers, self.learned, rank), 1e-4
        for _ in range(25):
            if not 1e-14 < state.error < np.inf:
                break
            hessian, pull, scales = self._normal_equations(state)
            before = state.error
            for _ in range(5):
                step: Any = np.linalg.solve(hessian + np.diag(damping * scales), pull)
                if (trial := self._moved(state, step)).error < before:
                    state, damping = trial, max(damping / 30, 1e-13)
                    break
                damping *= 30
            if state.error > 0.97 * before:
                break
        return state

    def _ridges(self, k: int, learned: dict[int, Ridge]) -> tuple[Ridge, ...]:
        return tuple(learned.get(j, ridge) for j, ridge in enumerate(self.problems[k].ridges))

    def _state(self, numbers: Floats, learned: dict[int, Ridge], rank: int) -> Joint:
        matrix = np.empty((len(numbers), len(self.problems[0].rows)))
        for k, (problem, own) in enumerate(zip(self.problems, numbers, strict=True)):
            fitted = own[:, -1] @ ridge_columns(problem, self._ridges(k, learned), own[:, :-1])
            matrix[k] = problem.span.remainder(problem.remainder - fitted * problem.rows.roots) / self.sizes[k]
        if not np.abs(matrix).max() < 1e100:
            return Joint(numbers, learned, np.inf, matrix, matrix, matrix)
        modes, singular, right = np.linalg.svd(matrix.T, full_matrices=False)
        left_over = (right[rank:].T * singular[rank:]) @ modes[:, rank:].T
        error = pod.mean(np.linalg.norm(left_over, axis=1))
        return Joint(numbers, learned, error, left_over, modes[:, :rank], right[:rank].T)

    def _moved(self, state: Joint, step: Floats) -> Joint:
        change, learned, start = np.zeros_like(state.numbers), {}, len(self.owner)
        change[self.free] = step[:start]
        for problem, own in zip(self.problems, change, strict=True):
            own[:, :-1] = self.frame.outward(problem.ridges, own[:, :-1])
        for j, ridge in state.learned.items():
            assert ridge.spline is not None
            old = ridge.spline.coefficients
            learned[j] = with_spline(ridge, replace(ridge.spline, coefficients=old + step[start : start + len(old)]))
            start += len(old)
        return self._state(np.clip(state.numbers + change, self.low, self.high), learned, state.modes.shape[1])

    def _own_slopes(self, state: Joint) -> Floats:
        """The derivatives by each pilot's own numbers, a row each, in the order of `self.free`."""
        out = []
        for k, (problem, own) in enumerate(zip(self.problems, state.numbers, strict=True)):
            ridges = self._ridges(k, state.learned)
            columns = self.costs[k].columns(ridges, self.frame.inward(ridges, own[:, :-1]), True)
            columns = columns[:, : len(problem.rows)] * (problem.rows.roots.max() / self.sizes[k])
            rows = iter(problem.span.remainder(columns))
            for ridge, coefficient in zip(ridges, own[:, -1], strict=True):
                value = next(rows)
                out += [*(coefficient * next(rows) for _ in range(ridge.free.sum())), value]
        return np.nan_to_num(np.array(out), posinf=0, neginf=0)

    def _shared_slopes(self, state: Joint, k: int) -> Any:
        """Pilot k's derivatives by the splines' coefficients, as sparse columns."""
        rows, own = self.problems[k].rows, state.numbers[k]
        factors = rows.roots / self.sizes[k]
        blocks = [
            design_matrix(ridge.spline, rows.points @ own[j, :-2] + own[j, -2], own[j, -1] * factors)
            for j, ridge in state.learned.items()
            if ridge.spline
        ]
        return scipy.sparse.hstack(blocks, format="csr")

    def _normal_equations(self, state: Joint) -> tuple[Floats, Floats, Floats]:
        """With the modes' own changes projected out: the matrix, the right side and the scale of each unknown."""
        own, owner, mixing = self._own_slopes(state), self.owner, state.mixing
        scales = np.square(own).sum(axis=1) + 1e-280
        own -= own @ state.modes @ state.modes.T
        hessian = own @ own.T * (np.eye(len(mixing)) - mixing @ mixing.T)[np.ix_(owner, owner)]
        pull = np.einsum("ij,ij->i", own, state.left_over[owner])
        if not state.learned:
            return hessian, pull, scales
        shared = [self._shared_slopes(state, k) for k in range(len(mixing))]
        fixed = np.hstack([state.modes, self.problems[0].span.vectors.T])
        corner: Any = sum((part.T @ part).toarray() for part in shared)
        scale = np.full(len(corner), corner.diagonal().mean())
        corner -= sum((part.T @ fixed) @ (part.T @ fixed).T for part in shared)
        border = np.hstack([part.T @ own[owner == k].T for k, part in enumerate(shared)])
        for weights in mixing.T:
            sparse: Any = sum(weight * part for weight, part in zip(weights, shared, strict=True))
            blend = sparse.toarray()
            blend -= fixed @ (fixed.T @ blend)
            corner -= blend.T @ blend
            border -= blend.T @ own.T * weights[owner]
        side = sum(part.T @ left for part, left in zip(shared, state.left_over, strict=True))
        return (
            np.block([[hessian, border.T], [border, corner]]),
            np.append(pull, side),
            np.append(scales, scale),
        )
