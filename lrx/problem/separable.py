"""An expansion with named unknowns as plain formulas: columns, whose coefficients are solved for, and the rest.

An unknown in which the model is linear, such as a in `a*exp(-k*x)` with a fixed coefficient, becomes the
coefficient of a column. The search then never has to guess it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.values import FREE
from lrx.errors import ComputationError
from lrx.expansion.parts import Part, Plane, Symbol
from lrx.expansion.terms import Expansion, Given, Term
from lrx.formula import ONE, ZERO, Node, constant, differentiate, names, substitute, walk
from lrx.formula.algebra import factors, names_outside, summands, without
from lrx.problem.problem import Problem
from lrx.problem.solve import solution_of


class Scalar(NamedTuple):
    """One number of θ, and its name in plain formulas."""

    part: Part
    place: int

    @property
    def node(self) -> Node:
        return Node("var", value=self)

    def slope(self, by: Hashable) -> Node:
        """It depends on no other name."""
        return ZERO

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.part.low[self.place]), float(self.part.high[self.place])

    @property
    def is_unbounded(self) -> bool:
        return self.bounds == FREE


def plain_formulas(expansion: Expansion, formulas: Sequence[Node]) -> list[Node]:
    """Formulas in the expansion's parts, as formulas of the variables and of scalars. Fixed numbers are put in."""
    plain: dict[Hashable, Node] = {}
    for part in expansion.parts:
        *direction, total = (_number(Scalar(part, k), own) for k, own in enumerate(expansion.numbers[part]))
        if isinstance(part, Plane):
            coordinates = substitute(part.inputs, plain)
            total = sum((a * x for a, x in zip(direction, coordinates, strict=True)), ZERO) + total
        plain[Symbol(part)] = total
    return substitute(formulas, plain)


def _number(scalar: Scalar, value: float) -> Node:
    low, high = scalar.bounds
    if low < high:
        return scalar.node
    return constant(value) if value else ZERO


def scalars_of(expansion: Expansion) -> dict[Scalar, float]:
    """The values of all scalars that are not fixed."""
    return {
        Scalar(part, k): float(expansion.numbers[part][k])
        for part in expansion.parts
        for k in np.flatnonzero(part.low < part.high).tolist()
    }


def with_scalars(expansion: Expansion, values: Mapping[Scalar, float]) -> Expansion:
    """The expansion with these values for some of its numbers, each moved into its bounds."""
    numbers = {part: expansion.numbers[part].copy() for part in expansion.parts}
    for scalar, value in values.items():
        numbers[scalar.part][scalar.place] = np.clip(value, *scalar.bounds)
    return expansion.with_numbers(numbers)


@dataclass(frozen=True, eq=False)
class Column:
    """One summand of a `Separable`: a formula whose coefficient the linear solve finds."""

    node: Node
    bounds: tuple[float, float]  # on its coefficient; equal ends fix it
    scalar: Scalar | None = None  # the unknown that is its coefficient, if it is a named one

    @property
    def is_fixed(self) -> bool:
        return self.bounds[0] == self.bounds[1]

    @property
    def has_any_scale(self) -> bool:
        """Whether its coefficient can make up for any positive factor."""
        return not self.is_fixed and all(end in (0, -math.inf, math.inf) for end in self.bounds)


@dataclass(frozen=True, eq=False)
class Separable:
    """A model written as Σ coefficient · column, so that as few unknowns as possible have to be searched for.

    The coefficients are solved for. The columns depend on the remaining unknowns, the `scalars`. A vector of this
    model holds one value for each scalar.
    """

    columns: tuple[Column, ...]
    scalars: tuple[Scalar, ...]
    terms: Expansion  # of which it is a form
    released: frozenset[Scalar] = frozenset()  # those whose bounds it ignores

    @staticmethod
    def of(problem: Problem) -> Separable:
        """For given profiles."""
        expansion = problem.first_expansion()
        scalars = list(scalars_of(expansion))
        nodes = plain_formulas(expansion, [term.node for term in expansion.terms])
        users = Counter(name for node in nodes for name in names(node))
        # Fields have coefficients of their own, but share the named unknowns.
        candidates = scalars if problem.rows.fields is None else []
        columns, fixed = [], ZERO
        for term, node in zip(expansion.terms, nodes, strict=True):
            low, high = term.bounds
            own = [scalar for scalar in candidates if users[scalar] == 1 and scalar.is_unbounded]
            if low == high:
                fixed = fixed + node * {0.0: ZERO, 1.0: ONE}.get(low, constant(low))
            elif low < 1 < high == math.inf and without(node, _linear(node, own)) is ZERO:
                fixed = fixed + node  # its own unknowns can stand in for its coefficient
            else:
                columns.append(Column(node, term.bounds))
        in_columns = {name for column in columns for name in names(column.node)}
        linear = _linear(fixed, [scalar for scalar in candidates if scalar not in in_columns])
        columns += [Column(slope, scalar.bounds, scalar) for scalar, slope in linear.items()]
        columns += [Column(node, (1.0, 1.0)) for node in summands(without(fixed, linear)) if node is not ZERO]
        needed = {name for column in columns for name in names(column.node)}
        return Separable(tuple(columns), tuple(scalar for scalar in scalars if scalar in needed), expansion)

    def expansion(self, problem: Problem, vector: Floats) -> Expansion:
        """The problem's terms with these scalars, and with the best values of the unknowns that are coefficients."""
        values = dict(zip(self.scalars, vector.tolist(), strict=True))
        if any(column.scalar for column in self.columns):
            numbers: dict[Hashable, Node] = {scalar: constant(value) for scalar, value in values.items()}
            nodes = substitute([column.node for column in self.columns], numbers)
            terms = [
                Term(amplitude=Given("", node), bounds=column.bounds)
                for column, node in zip(self.columns, nodes, strict=True)
            ]
            with suppress(ComputationError):  # it is raised again for the terms as the user wrote them
                solved = solution_of(problem, Expansion(tuple(terms))).expansion.coefficients
                pairs = zip(self.columns, solved, strict=True)
                values |= {column.scalar: own.factors[0] for column, own in pairs if column.scalar}
        return with_scalars(self.terms, values)

    @cached_property
    def bounds(self) -> Floats:
        """The least and the greatest vector, of shape (2, scalars)."""
        return np.array([FREE if own in self.released else own.bounds for own in self.scalars]).reshape(-1, 2).T

    @cached_property
    def needs(self) -> list[frozenset[int]]:
        """For each column, the places in a vector of the scalars on which it depends."""
        return [self.places(names(column.node)) for column in self.columns]

    @cached_property
    def own_scalars(self) -> list[frozenset[int]]:
        """The distinct `needs`, each without the scalars that tie it to the others, unless that leaves none."""
        needs = [needed for needed in dict.fromkeys(self.needs) if needed]
        return [needed.difference(*(other for other in needs if other != needed)) or needed for needed in needs]

    @cached_property
    def periods(self) -> dict[int, float]:
        """Of the scalars that are only ever added to the argument of a sine or a cosine, by their places."""
        nodes = [column.node for column in self.columns]
        waves = [node for node in walk(*nodes) if node.op in ("sin", "cos")]
        outside = names_outside(nodes, waves)
        periods = {}
        for k, scalar in enumerate(self.scalars):
            slopes = [slope for wave in waves if (slope := differentiate(wave.args[0], scalar)) is not ZERO]
            if slopes and scalar not in outside and all(slope.op == "const" and slope.value for slope in slopes):
                rates = np.abs([slope.value for slope in slopes])
                if np.allclose(rates / rates.min(), np.round(rates / rates.min()), rtol=1e-14):
                    periods[k] = 2 * math.pi / float(rates.min())
        return periods

    def places(self, among: Iterable[Hashable]) -> frozenset[int]:
        """Where those of these names that are scalars stand in a vector."""
        among = set(among)
        return frozenset(k for k, scalar in enumerate(self.scalars) if scalar in among)

    def within(self, known: Iterable[int]) -> tuple[int, ...]:
        """The columns that depend on no other scalars than those."""
        known = frozenset(known)
        return tuple(j for j, needed in enumerate(self.needs) if needed <= known)


def _linear(formula: Node, candidates: Sequence[Scalar]) -> dict[Scalar, Node]:
    """Scalars in all of which together the formula is linear, each with the column that it multiplies."""
    present = names(formula)
    # In a*(x + b) either would do, but only a leaves no part behind whose size has to be guessed.
    outermost = {factor.value for term in summands(formula) for factor in factors(term) if factor.op == "var"}
    linear: dict[Scalar, Node] = {}
    for scalar in sorted((own for own in candidates if own in present), key=lambda own: own not in outermost):
        slope = differentiate(formula, scalar)
        if slope is ZERO or names(slope) & {scalar, *linear}:
            continue
        if scalar not in names(without(formula, {scalar})) and not any(scalar in names(s) for s in linear.values()):
            linear[scalar] = slope
    return linear
