"""For data: standard errors of the fitted numbers, and which ridges only fit noise."""

import math

import numpy as np

from lrx.expansion.stored import StandardErrors, StoredExpansion, ridge_formula
from lrx.formula import differentiate
from lrx.problem.problem import Problem
from lrx.problem.rows import norm
from lrx.problem.solve import Solution, ridge_columns


def mark_insignificant(problem: Problem, solution: Solution, expansion: StoredExpansion) -> None:
    """Mark a ridge as unused if it gains less than the Bayesian information criterion asks."""
    count = len(problem.rows)
    spare = count - len(problem.columns) - sum(1 + ridge.free.sum() for ridge in solution.ridges)
    if spare > 0 and solution.error > 1e-12 * problem.rows.size:
        variance = (solution.error / problem.rows.size) ** 2 / spare
        for ridge, gain, term in zip(solution.ridges, solution.gains, expansion.ridges, strict=True):
            term.unused |= bool(gain < (1 + ridge.free.sum()) * math.log(count) * variance)


def add_standard_errors(problem: Problem, solution: Solution, expansion: StoredExpansion) -> str | None:
    """Fill in the square roots of the diagonal of s² (JᵀWJ)⁻¹, or return the reason why there are none."""
    rows, variables = problem.rows, problem.rows.variables
    if rows.fields is not None:
        return "they are not worked out for several fields"
    used = np.flatnonzero(solution.ridge_coefficients).tolist()
    labels = [f"the coefficient of {text}" for text in problem.functions] + [
        f"the coefficient of ridge {j + 1}" for j in used
    ]
    columns = [
        *problem.columns,
        *ridge_columns(problem, tuple(solution.ridges[j] for j in used), solution.particle[used]),
    ]
    for j in used:
        ridge, numbers = solution.ridges[j], solution.particle[j]
        assert ridge.profile is not None
        if ridge.spline is not None:
            return f"ridge {j + 1} has a learned profile, whose smoothing has a bias that they would leave out"
        if ridge.free.any() and ridge.shape.jumps:
            return f"the profile of ridge {j + 1} has a jump, so the error has no derivative"
        slope = rows.apply(ridge_formula(differentiate(ridge.profile, "xi"), variables, numbers[:-1], numbers[-1]))
        for k in np.flatnonzero(ridge.free):
            labels.append(
                f"the offset of ridge {j + 1}"
                if k == len(variables)
                else f"the {variables[k]} component of ridge {j + 1}"
            )
            margin = min(numbers[k] - ridge.low[k], ridge.high[k] - numbers[k])
            if not ridge.unbounded[k] and margin <= 1e-9 * (ridge.high[k] - ridge.low[k]):
                return f"{labels[-1]} is at a bound of its range"
            columns.append(solution.ridge_coefficients[j] * slope * (1 if k == len(variables) else rows.points[:, k]))
    if len(rows) <= len(columns):
        return f"{len(rows)} samples leave no freedom beside {len(columns)} fitted numbers"
    if not columns:
        return None
    jacobian = np.array(columns) * rows.roots
    sizes = np.array([norm(column) or 1.0 for column in jacobian])
    if not np.isfinite(sizes).all():
        return f"the derivative by {labels[int(np.isfinite(sizes).argmin())]} is not finite"
    _, singular, right = np.linalg.svd(np.linalg.qr(jacobian.T / sizes, mode="r"))
    if singular[-1] <= 1e-13 * singular[0]:
        tied = np.flatnonzero(np.abs(right[-1]) > 0.3 * np.abs(right[-1]).max())[-1]
        return f"{labels[tied]} is redundant: other numbers can make up for it"
    deviation = solution.error / math.sqrt(len(rows) - len(columns))
    spreads = deviation * np.linalg.norm(right / singular[:, None], axis=0) / sizes
    if not np.isfinite(spreads).all():
        return f"that of {labels[int(np.isfinite(spreads).argmin())]} is beyond the range of doubles"
    errors = iter(spreads.tolist())
    for term in expansion.basis:
        term.standard_error = next(errors)
    for j, of_coefficient in zip(used, [next(errors) for _ in used], strict=True):
        *direction, offset = (next(errors) if free else None for free in solution.ridges[j].free)
        expansion.ridges[j].standard_errors = StandardErrors(
            coefficient=of_coefficient, direction=direction, offset=offset
        )
    return None
