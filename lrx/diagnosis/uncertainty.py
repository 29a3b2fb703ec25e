"""For data: standard errors and the covariance of the fitted numbers, and which ridges only fit noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.diagnosis.degeneracy import on_the_origin
from lrx.diagnosis.sensitivity import Gradient, Sensitivity, Spread, jacobian_of
from lrx.expansion.parts import Number
from lrx.expansion.stored import Covariance, StandardErrors, StoredExpansion, StoredTerm
from lrx.expansion.terms import Term
from lrx.formula import Node
from lrx.problem.problem import Problem
from lrx.problem.robust import robust_weights
from lrx.problem.rows import norm
from lrx.problem.separable import Scalar
from lrx.problem.solve import Solution, basis_places
from lrx.runs.run import EXACT

# The covariance of more numbers than this is kept for the named ones alone.
_LARGEST_COVARIANCE = 200
_MOST_NAMED = 6
# A number is poorly determined if its error exceeds it, and alone would move the fit by this many times the target.
_POORLY = 3.0


class Uncertainty(NamedTuple):
    reason: str | None = None  # why some or all standard errors are missing
    covariance: Covariance | None = None
    notes: tuple[str, ...] = ()


class _Quantity(NamedTuple):
    """A number of the result."""

    name: str  # in the covariance
    words: str  # in a message
    value: float
    gradient: Gradient
    store: Callable[[float], None]  # its standard error

    @property
    def is_tied(self) -> bool:
        """Whether it is a number of a term that only restates named unknowns."""
        of_unknowns = all(isinstance(key, Scalar) and isinstance(key.part, Number) for key in self.gradient)
        return of_unknowns and not self.name.isidentifier()


class _SpreadOfFields(Spread):
    """The spread where each field has noise of its own size: (JᵀJ)⁻¹ JᵀS²J (JᵀJ)⁻¹, with those sizes in S."""

    def __init__(self, columns: dict[Hashable, Floats], residual: Floats) -> None:
        """`residual` is weighted as the columns are, and has their shape (fields, n)."""
        super().__init__(columns, residual.size)
        noise = np.array([norm(own) for own in residual])
        # In units of the noise's size over all fields, by which the caller multiplies.
        noise *= math.sqrt(len(noise)) / (norm(noise) or 1.0)
        noisy = np.array([(column * noise[:, None]).ravel() for column in columns.values()])
        self._root = np.linalg.qr(noisy.T / self._sizes @ self._root.T, mode="r") @ self._root


def mark_insignificant(problem: Problem, solution: Solution, expansion: StoredExpansion) -> None:
    """Mark a ridge as unused if it gains less than the Bayesian information criterion asks."""
    count = len(problem.rows)
    numbers = [1 + int(ridge.free.sum()) for ridge in solution.ridges]
    spare = count - len(expansion.basis) - len(problem.scope.unknowns) - sum(numbers)
    if spare > 0 and 0 < EXACT * problem.rows.size < solution.error and problem.loss == "squares":
        variance = (solution.error / problem.rows.size) ** 2 / spare
        for own, gain, term in zip(numbers, solution.gains, expansion.ridges, strict=False):
            term.unused |= bool(gain < own * math.log(count) * variance)


def add_standard_errors(
    problem: Problem, solution: Solution, expansion: StoredExpansion, loss_scale: float | None = None
) -> Uncertainty:
    """Fill in the roots of the diagonal of s² (JᵀWJ)⁻¹, for each number that the data determine."""
    for j, ridge in enumerate(solution.ridges):
        if solution.ridge_coefficients[j] and ridge.spline is not None:
            return Uncertainty(
                f"ridge {j + 1} has a learned profile, whose smoothing has a bias that they would leave out"
            )
        if solution.ridge_coefficients[j] and (ridge.free.any() or ridge.ties) and ridge.shape.jumps:
            return Uncertainty(f"the profile of ridge {j + 1} has a jump, so the error has no derivative")
    sensitivity = jacobian_of(problem, solution)
    samples, numbers = problem.rows.targets.size, len(sensitivity.columns)
    if samples <= numbers:
        return Uncertainty(f"{samples} samples leave no freedom beside {numbers} fitted numbers")
    spread = Spread(sensitivity.columns, samples)
    if problem.rows.fields is not None and numbers:
        residual = problem.rows.targets - solution.fields
        if loss_scale:
            residual = residual * robust_weights(problem.loss, problem.rows.residual(solution.fields), loss_scale)
        spread = _SpreadOfFields(sensitivity.columns, residual * problem.rows.roots)
    deviation = _deviation(problem, solution, samples - spread.rank, loss_scale)

    missing: dict[str, list[str]] = {"bound": [], "jump": [], "redundant": [], "overflow": []}
    poor, factors = [], {}
    for quantity in _quantities(problem, solution, expansion, sensitivity):
        gradient = {key: slope for key, slope in quantity.gradient.items() if key in sensitivity.columns}
        if not sensitivity.at_jumps.isdisjoint(quantity.gradient):
            missing["jump"].append(quantity.words)
        elif not gradient:
            if not sensitivity.at_bounds.isdisjoint(quantity.gradient):
                missing["bound"].append(quantity.words)
        elif (factor := spread.of(gradient)) is None:
            missing["redundant"].append(quantity.words)
        elif not math.isfinite(error := deviation * math.hypot(*factor)):
            missing["overflow"].append(quantity.words)
        else:
            quantity.store(error)
            if not quantity.is_tied:
                factors[quantity.name] = deviation * factor
            is_unknown = quantity.name in problem.scope.unknowns
            if (
                is_unknown
                and error > abs(quantity.value)
                and error * spread.size(gradient) > _POORLY * problem.rows.size
            ):
                poor.append(quantity.words)
    for ridge_term in expansion.ridges if problem.is_plain else ():
        if ridge_term.standard_errors and ridge_term.standard_errors.coefficient is None:
            ridge_term.standard_errors = None
    notes = tuple(_notes(problem, missing["redundant"], poor))
    return Uncertainty(reason_for_missing(missing), covariance_of(problem, factors), notes)


def _deviation(problem: Problem, solution: Solution, freedom: int, loss_scale: float | None) -> float:
    """s. For a robust loss ρ it is Huber's sqrt(Σ ρ′² / freedom) / mean ρ″."""
    if not loss_scale:
        return solution.error / math.sqrt(freedom)
    rows, step = problem.rows, 1e-6
    residual = rows.residual(solution.fields) / loss_scale
    weights, further = (robust_weights(problem.loss, residual * stretch, 1.0) for stretch in (1, 1 + step))
    curvature = float(np.mean(weights + (further - weights) / step))
    return rows.norm((rows.targets - solution.fields) * weights) / math.sqrt(freedom) / max(curvature, step)


def _quantities(
    problem: Problem, solution: Solution, result: StoredExpansion, sensitivity: Sensitivity
) -> Iterator[_Quantity]:
    scope, expansion, scales = problem.scope, solution.expansion, problem.rows.scales
    named: dict[str, Node] = {name: unknown.node for name, unknown in scope.unknowns.items()} | scope.derived
    for name, estimate in ((result.unknowns or {}) | (result.derived or {})).items():
        store = partial(setattr, estimate, "standard_error")
        yield _Quantity(name, name, estimate.value, sensitivity.gradient(named[name]), store)

    def coefficients(
        term: Term | int, stored: StoredTerm, name: str, words: str, store_first: Callable[[float], None]
    ) -> Iterator[_Quantity]:
        """One for each field, of a term or of the basis function with that index."""

        def store(field: int, error: float) -> None:
            if field == 0:
                store_first(error)
            if stored.coefficients:
                stored.coefficient_errors = stored.coefficient_errors or [None] * len(scales)
                stored.coefficient_errors[field] = error

        tied = sensitivity.gradient(term.factor) if isinstance(term, Term) else {}
        for field, scale in enumerate(scales.tolist()):
            key = f"{name}.coefficients[{field}]" if field else f"{name}.coefficient"
            in_field = f" in field {field + 1}" if field else ""
            gradient = tied or {(term, field): scale}
            yield _Quantity(key, words + in_field, stored.coefficient_of(field), gradient, partial(store, field))

    in_basis: list[Term | int] = [*range(len(problem.functions)), *(t for t in expansion.terms if t.argument is None)]
    for place, function in sorted(zip(basis_places(problem), in_basis, strict=True), key=lambda pair: pair[0]):
        own = result.basis[place]
        store = partial(setattr, own, "standard_error")
        yield from coefficients(function, own, f"basis[{place}]", f"the coefficient of {own.function}", store)

    for j, (term, ridge) in enumerate(zip(expansion.terms, result.ridges, strict=False)):
        if not any(ridge.coefficients or [ridge.coefficient]):
            continue
        assert term.argument is not None
        errors = ridge.standard_errors = StandardErrors(direction=[None] * len(ridge.direction))
        numbers: list[Gradient] = [{Scalar(term.plane, k): 1.0} for k in range(len(term.plane.low))]
        for place, formula in term.argument.ties:
            numbers[place] = sensitivity.gradient(formula)
        name, words = f"ridges[{j}]", f"of ridge {j + 1}"
        store = partial(setattr, errors, "coefficient")
        yield from coefficients(term, ridge, name, f"the coefficient {words}", store)
        for k, (coordinate, value) in enumerate(zip(scope.coordinates, ridge.direction, strict=True)):
            store = partial(errors.direction.__setitem__, k)
            yield _Quantity(f"{name}.direction[{k}]", f"the {coordinate} component {words}", value, numbers[k], store)
        store = partial(setattr, errors, "offset")
        yield _Quantity(f"{name}.offset", f"the offset {words}", ridge.offset, numbers[-1], store)


def _listed(words: list[str]) -> str:
    if len(words) > _MOST_NAMED:
        words = [*words[: _MOST_NAMED - 1], f"{len(words) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def reason_for_missing(missing: dict[str, list[str]]) -> str | None:
    endings = {
        "bound": "is at a bound of its range",
        "jump": "moves a jump, so the error has no derivative by it",
        "redundant": "is redundant: other numbers can make up for it",
        "overflow": "has an error beyond the range of doubles",
    }
    reasons = []
    for cause, words in missing.items():
        if words:
            reasons.append(f"{'each of ' if len(words) > 1 else ''}{_listed(words)} {endings[cause]}")
    return "; ".join(reasons) or None


def _notes(problem: Problem, redundant: list[str], poor: list[str]) -> Iterator[str]:
    origin = on_the_origin(problem.rows)
    if any(name in problem.scope.unknowns for name in redundant) or (redundant and origin and problem.scope.features):
        remedy = f"{origin} Else fix or remove one of them." if origin else "Fix or remove one of them."
        if any(words.startswith("the coefficient") for words in redundant) and not problem.scope.features:
            remedy = "If a formula holds its own scale, give it `coefficient: 1`; else fix or remove one of them."
        yield f"The data do not determine {_listed(redundant)}: other values fit as well, or ran to a limit. {remedy}"
    if poor:
        remedy = "The best fit may be a limit of the model: give a range, or simplify it."
        if origin:
            remedy = "A value at the distant origin is an extrapolation: count the variable from the first sample."
        yield f"The data do not determine {_listed(poor)}: the error exceeds the value. {remedy}"


def covariance_of(problem: Problem, factors: dict[str, Floats]) -> Covariance | None:
    """Of the numbers whose variance is a double. Each is its row of a root of the matrix."""
    named: set[Hashable] = {*problem.scope.unknowns, *problem.scope.derived}
    names = [name for name, factor in factors.items() if not factor.any() or 1e-150 < math.hypot(*factor) < 1e150]
    if len(names) > _LARGEST_COVARIANCE:
        names = [name for name in names if name in named]
    if not names:
        return None
    root = np.array([factors[name] for name in names])
    return Covariance(names=names, matrix=(root @ root.T).tolist())
