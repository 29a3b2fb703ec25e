"""The best coefficients of an expansion, to full accuracy, and the error of exactly those numbers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.errors import ComputationError, shorten
from lrx.expansion.stored import Estimate, StoredExpansion, ridge_formula
from lrx.expansion.storing import stored
from lrx.expansion.terms import Coefficients, Expansion, Given, Term
from lrx.formula import variable
from lrx.problem.basis import NEGLIGIBLE
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.rows import norm

_ROUND_OFF = 1e-15
# Below this relative error the solve is refined on the residual that was really formed, at most twice.
_WORTH_REFINING = 1e-6
_SOLVES = 3
# Columns whose inverse is right to this, and of which each gains this much, need no elimination.
_INDEPENDENT, _CLEAR_GAIN = 1e-10, 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    """An expansion with its final coefficients, its values at the rows, and its error in the target's units.

    Its properties describe it as a list of ridges, with the coefficients of the first field.
    """

    expansion: Expansion
    gains: Floats  # by how much the squared relative error grows without each term
    fields: Floats  # the fit at the rows, (fields, n), scaled as the rows' targets are
    error: float

    @property
    def fitted(self) -> Floats:
        return self.fields[0]

    @cached_property
    def ridges(self) -> tuple[Ridge, ...]:
        """The kind of each term that is a ridge; a learned profile has become a given one."""
        ridges = []
        for term, coefficients in zip(self.expansion.terms, self.expansion.coefficients, strict=True):
            if term.argument is None:
                continue
            if term.learned is None:
                ridges.append(term.kind)
            else:
                spline = coefficients.spline()
                ridges.append(replace(term.kind, profile=spline.of(variable("xi")), spline=spline))
        return tuple(ridges)

    @cached_property
    def particle(self) -> Floats:
        """A row (direction..., offset) for each ridge."""
        rows = [self.expansion.plane_numbers(term) for term in self.expansion.terms if term.argument]
        return np.array(rows) if rows else np.zeros((0, 1))

    @property
    def basis_coefficients(self) -> Floats:
        return self.expansion.basis[:, 0]

    @cached_property
    def ridge_coefficients(self) -> Floats:
        expansion = self.expansion
        pairs = zip(expansion.terms, expansion.coefficients, strict=True)
        return np.array([own.factors[0] * expansion.value(term.factor) for term, own in pairs if term.argument])

    @property
    def ridge_numbers(self) -> Floats:
        """A row (direction..., offset, coefficient) for each ridge."""
        return np.column_stack([self.particle, self.ridge_coefficients])

    def stored(self, problem: Problem) -> StoredExpansion:
        rows, scope, expansion = problem.rows, problem.scope, self.expansion
        result = stored(expansion, problem.functions, rows.variables, problem.parameters, rows.scales, scope.texts)
        result.basis = [result.basis[j] for j in np.argsort(basis_places(problem))]
        if result.unknowns:
            result.unknowns = {name: result.unknowns[name] for name in scope.unknowns}
        values = {name: expansion.value(formula) for name, formula in scope.derived.items()}
        result.derived = {name: Estimate(value=own) for name, own in values.items() if np.isfinite(own)} or None
        return result


def basis_places(problem: Problem) -> list[int]:
    """Where each of the problem's `functions`, and then each of its `terms`, stands in a result's basis."""
    of_terms = [term.kind.place for term in problem.terms]
    return [j for j in range(len(problem.functions) + len(of_terms)) if j not in of_terms] + of_terms


class _Linear(NamedTuple):
    """The solution for one field."""

    basis: Floats
    factors: Floats  # on each term's column
    gains: Floats
    fitted: Floats
    error: float


def ridge_columns(problem: Problem, ridges: tuple[Ridge, ...], particle: Floats) -> Floats:
    """The values of given profiles at the rows, of shape (ridges, n), without weights or coefficients.

    `particle` has a row (direction..., offset) for each ridge.
    """
    rows, columns = problem.rows, np.empty((len(ridges), len(problem.rows)))
    for j, (ridge, numbers) in enumerate(zip(ridges, particle, strict=True)):
        assert ridge.profile is not None
        columns[j] = rows.apply(ridge_formula(ridge.profile, rows.variables, numbers[:-1], numbers[-1]))
    return columns


def solve(problem: Problem, ridges: tuple[Ridge, ...], particle: Floats) -> Solution:
    """The `Solution` for ridges with given profiles. `particle` has a row (direction..., offset) for each."""
    return solution_of(problem, problem.expansion(ridges, particle))


def solution_of(problem: Problem, expansion: Expansion) -> Solution:
    """Solve for an expansion's coefficients to full accuracy. Its nonlinear numbers stay as they are.

    A term that adds only round-off to the basis and the other terms gets the coefficient zero.
    """
    held: dict[int, float] = {}
    if any(term.learned or np.isfinite(term.bounds).any() for term in expansion.terms):
        expansion = _with_splines(problem, expansion)
        held = _at_bounds(expansion)
    solved = []
    for field, target in enumerate(problem.rows.targets):
        solved.append(_least_squares(problem, _columns(problem, expansion, field), target, held))
    factors = np.array([own.factors for own in solved]).T
    coefficients = []
    for j, term in enumerate(expansion.terms):
        if term.learned is None:
            coefficients.append(Coefficients(factors[j : j + 1]))
        else:
            coefficients.append(
                expansion.coefficients[j]._replace(values=expansion.coefficients[j].values * factors[j])
            )
    basis = np.array([own.basis for own in solved]).T
    return Solution(
        replace(expansion, coefficients=tuple(coefficients), basis=basis),
        np.sum([own.gains for own in solved], axis=0),
        np.array([own.fitted for own in solved]),
        norm(np.array([own.error for own in solved])),
    )


def _with_splines(problem: Problem, expansion: Expansion) -> Expansion:
    """With the objective's coefficients. The constant that plain splines share goes to the first of them."""
    from lrx.problem.objective import Objective

    objective = Objective(problem)
    fit = objective.evaluate(expansion)
    if fit.system is None:
        given = expansion.keeping(j for j, term in enumerate(expansion.terms) if term.learned is None)
        _columns(problem, given, 0)
        raise ComputationError("A learned profile's argument or amplitude is not finite. Choose ranges for them.")
    coefficients = list(fit.expansion.coefficients)
    plain = [j for j, term in enumerate(expansion.terms) if term.learned and term.amplitude is None]
    for j in plain[1:] if not problem.rows.operator else ():
        median = np.median(fit.contributions[j] / objective.roots, axis=1) * objective.unit
        coefficients[j] = coefficients[j]._replace(values=coefficients[j].values - median)
        coefficients[plain[0]] = coefficients[plain[0]]._replace(values=coefficients[plain[0]].values + median)
    return replace(fit.expansion, coefficients=tuple(coefficients))


def _at_bounds(expansion: Expansion) -> dict[int, float]:
    """The coefficients that stand at an end of their range, by term."""
    held = {}
    for j, term in enumerate(expansion.terms):
        for end in term.bounds:
            if np.isfinite(end) and np.isclose(expansion.coefficients[j].factors[0], end, rtol=1e-14, atol=0):
                held[j] = end
    return held


def _columns(problem: Problem, expansion: Expansion, field: int) -> Floats:
    """The terms at the rows, evaluated as `predict` evaluates them."""
    rows = problem.rows
    columns = np.empty((len(expansion.terms), len(rows)))
    for j, term in enumerate(expansion.terms):
        columns[j] = rows.apply(expansion.formula(j, field))
        if not (finite := np.isfinite(columns[j])).all():
            raise ComputationError(_not_finite(problem, term, rows.place(int(finite.argmin()))))
    return columns


def _not_finite(problem: Problem, term: Term, place: str) -> str:
    if problem.is_plain and isinstance(term.profile, Given):
        return (
            f"The profile {shorten(term.profile.text)} is not finite at {place}, "
            "for the best direction and offset that were found. Choose a `direction` and an "
            "`offset`, or ranges for them, that keep xi where the profile is defined."
        )
    texts = [shorten(own.text) for own in (term.amplitude, term.profile) if isinstance(own, Given)]
    return (
        f"The term {' * '.join(texts) or 'with a learned profile'} is not finite at {place}, for the best numbers "
        "that were found. Give ranges that keep it defined, or leave that place out of the domain."
    )


def _least_squares(problem: Problem, columns: Floats, target: Floats, held: dict[int, float]) -> _Linear:
    rows, span = problem.rows, problem.span
    size = rows.size or 1.0
    factors, fitted = np.zeros(len(columns)), np.zeros(len(rows))
    weighted = columns * rows.roots
    sizes = np.array([norm(column) for column in weighted])
    sizes[sizes < NEGLIGIBLE * max(size, 1.0)] = np.inf
    for j, value in held.items():
        factors[j], sizes[j] = value, np.inf
        fitted += value * columns[j]
    orthonormal, triangle = np.linalg.qr(span.remainder(weighted / sizes[:, None]).T)
    remainder = span.remainder(rows.roots * (target - fitted)) / size
    inside = orthonormal.T @ remainder
    used, gains, inverse = _useful(triangle, inside, norm(remainder - orthonormal @ inside))
    gains[[j for j, value in held.items() if value]] = np.inf

    basis = np.zeros(len(problem.columns))
    best = _Linear(basis, factors, gains, fitted, rows.norm(target - fitted))
    for _ in range(_SOLVES):
        residual = rows.roots * (target - fitted)
        step = np.zeros(len(columns))
        step[used] = inverse @ (orthonormal.T @ span.remainder(residual)) / sizes[used]
        basis = basis + span.coefficients @ (span.vectors @ (residual - step @ weighted))
        factors = factors + step
        fitted = np.zeros(len(rows))
        for coefficient, column in zip([*basis, *factors], [*problem.columns, *columns], strict=True):
            fitted += coefficient * column  # in the order in which `predict` adds them
        error = rows.norm(target - fitted)
        if error < best.error:
            best = _Linear(basis, factors, gains, fitted, error)
        if error > _WORTH_REFINING * size:
            break
    return best


def _pseudo_inverse(matrix: Floats) -> Floats:
    """Of columns that had norm one before the basis was projected out."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > 1e-13
    return right[kept].T / singular[kept] @ left[:, kept].T


def _useful(triangle: Floats, target: Floats, outside: float) -> tuple[list[int], Floats, Floats]:
    """Backward elimination on the small triangular problem: the ridges that stay, their gains and pseudo-inverse."""
    inverse = _pseudo_inverse(triangle)
    if (np.abs(inverse @ triangle - np.eye(triangle.shape[1])) <= _INDEPENDENT).all():
        gains = np.square(inverse @ target) / np.square(inverse).sum(axis=1)  # in closed form
        if (gains > _CLEAR_GAIN).all():
            return list(range(len(gains))), gains, inverse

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
    return used, gains, _pseudo_inverse(triangle[:, used])
