"""The best coefficients for given directions, to full accuracy, and the error of exactly those numbers."""

from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.errors import ComputationError, shorten
from lrx.expansion import BasisTerm, Expansion, RidgeTerm, StoredSpline, ridge_formula
from lrx.problem.basis import NEGLIGIBLE
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.rows import norm

_ROUND_OFF = 1e-15


@dataclass(frozen=True, eq=False)
class Solution:
    ridges: tuple[Ridge, ...]
    particle: Floats  # (M, d + 1)
    basis_coefficients: Floats
    ridge_coefficients: Floats
    gains: Floats  # by how much the squared relative error grows without each ridge
    fitted: Floats  # at the rows
    error: float

    @property
    def ridge_numbers(self) -> Floats:
        """A row (direction..., offset, coefficient) for each ridge."""
        return np.column_stack([self.particle, self.ridge_coefficients])

    def expansion(self, problem: Problem) -> Expansion:
        basis = zip(problem.functions, self.basis_coefficients.tolist(), strict=True)
        ridges = zip(self.ridges, self.particle.tolist(), self.ridge_coefficients.tolist(), strict=True)
        return Expansion(
            variables=list(problem.rows.variables),
            parameters=problem.parameters,
            basis=[BasisTerm(function=text, coefficient=value) for text, value in basis],
            ridges=[
                RidgeTerm(
                    profile=ridge.text,
                    direction=numbers[:-1],
                    offset=numbers[-1],
                    coefficient=value,
                    unused=value == 0,
                    spline=StoredSpline.of(ridge.spline) if ridge.spline else None,
                )
                for ridge, numbers, value in ridges
            ],
        )


def ridge_columns(problem: Problem, ridges: tuple[Ridge, ...], particle: Floats) -> Floats:
    rows, columns = problem.rows, np.empty((len(ridges), len(problem.rows)))
    for j, (ridge, numbers) in enumerate(zip(ridges, particle, strict=True)):
        assert ridge.profile is not None
        columns[j] = rows.apply(ridge_formula(ridge.profile, rows.variables, numbers[:-1], numbers[-1]))
    return columns


def solve(problem: Problem, ridges: tuple[Ridge, ...], particle: Floats) -> Solution:
    """A ridge that adds only round-off, to the basis or to the other ridges, gets coefficient zero."""
    rows, span = problem.rows, problem.span
    columns = ridge_columns(problem, ridges, particle)
    for ridge, finite in zip(ridges, np.isfinite(columns), strict=True):
        if not finite.all():
            raise ComputationError(
                f"The profile {shorten(ridge.text)} is not finite at {rows.place(int(finite.argmin()))}, "
                "for the best direction and offset that were found. Choose a `direction` and an "
                "`offset`, or ranges for them, that keep xi where the profile is defined."
            )
    size = rows.size or 1.0
    weighted = columns * rows.roots
    sizes = np.array([norm(column) for column in weighted])
    sizes[sizes < NEGLIGIBLE * max(size, 1.0)] = np.inf
    projected = span.remainder(weighted / sizes[:, None])
    orthonormal, triangle = np.linalg.qr(projected.T)
    target = orthonormal.T @ problem.remainder / size
    outside = norm(problem.remainder / size - orthonormal @ target)
    used, gains = _useful(triangle, target, outside)
    inverse = _pseudo_inverse(triangle[:, used])

    alpha, c, fitted = np.zeros(len(problem.columns)), np.zeros(len(ridges)), np.zeros(len(rows))
    best = Solution(ridges, particle, alpha, c, gains, fitted, rows.size)
    for _ in range(3):  # solve, then refine on the residual that was really formed
        residual = rows.roots * (rows.values - fitted)
        step = np.zeros(len(ridges))
        step[used] = inverse @ (orthonormal.T @ span.remainder(residual)) / sizes[used]
        alpha, c = alpha + span.coefficients @ (span.vectors @ (residual - step @ weighted)), c + step
        fitted = np.zeros(len(rows))
        for coefficient, column in zip([*alpha, *c], [*problem.columns, *columns], strict=True):
            fitted += coefficient * column  # in the order in which `predict` adds them
        error = rows.norm(rows.values - fitted)
        if error < best.error:
            best = Solution(ridges, particle, alpha, c, gains, fitted, error)
        if error > 1e-6 * size:
            break
    return best


def _pseudo_inverse(matrix: Floats) -> Floats:
    """Of columns that had norm one before the basis was projected out."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > 1e-13
    return right[kept].T / singular[kept] @ left[:, kept].T


def _useful(triangle: Floats, target: Floats, outside: float) -> tuple[list[int], Floats]:
    """Backward elimination on the small triangular problem: the ridges that stay, and what each gains."""

    def error(chosen: list[int]) -> float:
        part = triangle[:, chosen]
        return float(np.hypot(outside, np.linalg.norm(target - part @ (_pseudo_inverse(part) @ target))))

    used, gains = list(range(triangle.shape[1])), np.zeros(triangle.shape[1])
    full = error(used)
    for j in reversed(range(len(gains))):
        without = error([k for k in used if k != j])
        if without <= full * (1 + 1e-12) + _ROUND_OFF:
            used.remove(j)
        else:
            gains[j] = without**2 - full**2
    return used, gains
