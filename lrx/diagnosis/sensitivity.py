"""How a fit changes with each of its numbers, and how far the data leave any combination of them open."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.terms import Expansion
from lrx.formula import Node, constant, differentiate, names, substitute, walk
from lrx.formula.operations import SWITCHES
from lrx.problem.problem import Problem
from lrx.problem.rows import norm
from lrx.problem.scope import has_unknowns
from lrx.problem.separable import Scalar, plain_formulas, scalars_of
from lrx.problem.solve import Solution

# Derivatives by the fitted numbers: a Scalar, or (a term or the index of a basis function, the field).
Gradient = dict[Hashable, float]

# Directions of the scaled Jacobian with a smaller relative singular value are round-off.
_RANK_TOLERANCE = 1e-13
# A combination with a larger share in those directions is not determined.
_OPEN_SHARE = 1e-4
# A number this close to an end, as a share of its range, is at that end.
_AT_AN_END = 1e-9


@dataclass(eq=False)
class Sensitivity:
    """The Jacobian of a fit: the derivative of its values by each fitted number. Standard errors come from it."""

    expansion: Expansion
    columns: dict[Hashable, Floats] = field(default_factory=dict)  # weighted derivatives, of shape (fields, n)
    at_bounds: set[Hashable] = field(default_factory=set)  # numbers that have no column, since their range holds them
    at_jumps: set[Hashable] = field(default_factory=set)  # or since they only move a jump between two samples

    def slopes(self, formula: Node) -> dict[Scalar, Node]:
        """The derivatives of a formula in the expansion's parts, as formulas of the variables."""
        if formula.op == "const":
            return {}
        (plain,) = plain_formulas(self.expansion, [formula])
        used = names(plain)
        values = {scalar: constant(value) for scalar, value in scalars_of(self.expansion).items() if scalar in used}
        slopes = substitute([differentiate(plain, scalar) for scalar in values], dict(values.items()))
        return dict(zip(values, slopes, strict=True))

    def gradient(self, formula: Node) -> Gradient:
        """Of a formula in named unknowns alone."""
        return {scalar: float(slope.value) for scalar, slope in self.slopes(formula).items()}


def is_at_an_end(value: float, low: float, high: float) -> bool:
    margin = _AT_AN_END * min(high - low, abs(value))
    return low < high and (value <= low + margin or value >= high - margin)


def jacobian_of(problem: Problem, solution: Solution) -> Sensitivity:
    """By every number that was free to move. An unused ridge has none."""
    rows, expansion = problem.rows, solution.expansion
    sensitivity, one_field = Sensitivity(expansion), np.eye(len(rows.targets))[:, :, None]
    columns = sensitivity.columns
    for i, column in enumerate(problem.columns):
        columns |= {(i, k): own * column for k, own in enumerate(one_field)}
    for j, term in enumerate(expansion.terms):
        coefficients = expansion.coefficients[j].factors
        is_unused = term.argument is not None and not coefficients.any()
        if is_at_an_end(coefficients[0], *term.bounds):
            sensitivity.at_bounds.add((term, 0))
        elif term.bounds[0] < term.bounds[1] and not is_unused:
            column = rows.apply(expansion.formula(j))
            columns |= {(term, k): own * column for k, own in enumerate(one_field)}
        for scalar, slope in sensitivity.slopes(term.node).items() if not term.learned else ():
            if is_at_an_end(expansion.numbers[scalar.part][scalar.place], *scalar.bounds):
                sensitivity.at_bounds.add(scalar)
            elif not (is_unused and scalar.part is term.plane):
                # Where a slope is 0 · ∞, as that of sqrt(k*x) at x = 0, the value does not depend on the number.
                values = np.nan_to_num(coefficients[:, None] * rows.apply(slope), posinf=0, neginf=0)
                columns[scalar] = columns.get(scalar, 0.0) + values
        if term.argument is not None and not (is_unused or term.learned):
            _pin_redundancy(problem, expansion, j, columns)
    sensitivity.at_jumps = {key for key in _in_comparisons(expansion) if key in columns and not columns[key].any()}
    sensitivity.columns = {key: columns[key] * rows.roots for key in columns if key not in sensitivity.at_jumps}
    return sensitivity


def _in_comparisons(expansion: Expansion) -> set[Hashable]:
    switches = [node for term in expansion.terms for node in walk(term.node) if node.op in SWITCHES]
    return {name for switch in plain_formulas(expansion, switches) for name in names(switch)}


def _pin_redundancy(problem: Problem, expansion: Expansion, j: int, columns: dict[Hashable, Floats]) -> None:
    """Hold what the result pins down by convention: an exponential's offset, the length of a power's direction."""
    term = expansion.terms[j]
    ridge, frame = term.kind, problem.coordinate_frame
    if term.bounds[1] < np.inf or has_unknowns(ridge.profile):
        return
    *components, offset = (Scalar(term.plane, k) for k in range(len(ridge.low)))
    numbers, direction = expansion.numbers[term.plane], expansion.direction(term)
    if ridge.shape.rate:
        by_offset = columns.pop(offset, None)
        if by_offset is None and numbers[-1] != ridge.low[-1]:  # it was moved, to stay within the range of doubles
            by_offset = ridge.shape.rate * columns[term, 0] * expansion.coefficients[j].factors[0]
        if by_offset is not None and numbers[-1]:  # the coefficient is then the value at the peak
            for component, place in zip(components, frame.corner(direction, ridge.shape.rate), strict=True):
                if component in columns:
                    columns[component] = columns[component] - place * by_offset
    elif ridge.shape.homogeneous and not ridge.ties and not numbers[~ridge.free].any():
        columns.pop(components[int(np.abs(direction * frame.half).argmax())], None)


class Spread:
    """The covariance (JᵀJ)⁻¹ of the fitted numbers for noise of size 1, where J is the Jacobian.

    It exists only for those combinations of the numbers that the data determine.
    """

    def __init__(self, columns: dict[Hashable, Floats], samples: int) -> None:
        self._places = {key: i for i, key in enumerate(columns)}
        self._norms = np.array([norm(column) for column in columns.values()])
        self._sizes = np.where(self._norms > 0, self._norms, 1.0)
        jacobian = np.array(list(columns.values())).reshape(len(columns), samples)
        _, singular, right = np.linalg.svd(np.linalg.qr(jacobian.T / self._sizes, mode="r"))
        self.rank = int((singular > _RANK_TOLERANCE * singular.max(initial=0)).sum())
        self._root = right[: self.rank] / singular[: self.rank, None]
        self._open = right[self.rank :]

    def of(self, gradient: Gradient) -> Floats | None:
        """A vector whose products with others' are covariances for s = 1; None if the data leave the quantity open."""
        scaled = np.zeros(len(self._sizes))
        for key, slope in gradient.items():
            scaled[self._places[key]] = slope / self._sizes[self._places[key]]
        if norm(self._open @ scaled) > _OPEN_SHARE * norm(scaled):
            return None
        return self._root @ scaled

    def size(self, gradient: Gradient) -> float:
        """How much a unit change of those numbers alone moves the fit."""
        return float(sum(self._norms[self._places[key]] for key in gradient))
