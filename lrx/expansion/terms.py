"""A term, coefficient · amplitude · profile(argument), and the Expansion that sums terms."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import Curve, Part, Plane, SplinePart, Symbol, symbols_in
from lrx.expansion.spline import Knots, Spline
from lrx.formula import ONE, Node, apply, substitute


class Given(NamedTuple):
    """A formula as the user wrote it: a profile in xi, or an amplitude in the variables."""

    text: str
    node: Node
    spline: Spline | None = None  # if it is a profile that was learned earlier


class Smoothing(NamedTuple):
    """How many knot intervals a learned profile has, and the weights of the penalties that keep it smooth."""

    intervals: int
    penalty: float  # on second differences, relative to the weight of the samples in one interval
    freedom: float  # the effective number of coefficients
    tension: float = 0.0  # on first differences, relative to the weight of all samples
    shrinkage: float = 0.0  # on the coefficients themselves, relative to the weight of the samples in one interval


class Learned(NamedTuple):
    """A profile that is learned from the data: a spline whose coefficients join the linear solve.

    Attributes:
        period: The length in xi after which it repeats, if it does.
        support: The range of xi that its knots cover. By default they cover all values that xi takes at the rows.
    """

    smoothing: Smoothing
    period: float | None = None
    support: tuple[float, float] | None = None

    def knots(self, arguments: Floats) -> Knots:
        if self.support is None:
            return Knots.over(arguments, self.smoothing.intervals, self.period)
        return Knots(*self.support, self.smoothing.intervals, self.period is not None)


class Tie(NamedTuple):
    """Sets one number of a plane to a formula of named unknowns, as `offset: -centre/width` does.

    `place` is the index of that number in (direction..., offset). The plane itself holds 0 there.
    """

    place: int
    formula: Node


@dataclass(frozen=True, eq=False)
class Argument:
    """What a profile is a function of: xi = (plane − path) / width.

    A plain ridge has only the plane, direction · x + offset. A path bends the ridge, and a width stretches it. The
    terms that share one argument move together, and are the modes of one wave.
    """

    plane: Plane
    path: Curve | None = None
    width: Curve | None = None
    along: int | None = None  # the variable that the curves, and its terms' amplitudes, are functions of
    ties: tuple[Tie, ...] = ()

    @cached_property
    def node(self) -> Node:
        path, width = (None if curve is None else curve.node for curve in (self.path, self.width))
        plane, coordinates = self.plane.node, (*self.plane.inputs, ONE)
        for place, formula in self.ties:
            plane = plane + formula * coordinates[place]
        return argument_formula(plane, path, width)


def argument_formula(plane: Node, path: Node | None, width: Node | None) -> Node:
    xi = plane if path is None else plane - path
    if width is None:
        return xi
    return xi / apply("where", apply("lt", 0.0, width), width, np.nan)


@dataclass(frozen=True, eq=False)
class Term:
    """One summand of an expansion: coefficient · amplitude · profile(argument).

    A term describes a form and holds no fitted number; those are in the `Expansion`. A plain ridge has no amplitude. A
    basis function has no argument and no profile, and is its amplitude alone.
    """

    argument: Argument | None = None
    profile: Given | Learned | None = None
    amplitude: Given | Curve | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)  # on its coefficient; equal ends fix it
    kind: Any = None  # the entry of the problem that asked for it
    factor: Node = ONE  # a coefficient that is a formula of named unknowns; `bounds` then fix the linear one at 1

    @property
    def plane(self) -> Plane:
        assert self.argument is not None
        return self.argument.plane

    @property
    def smoothing(self) -> Smoothing:
        assert isinstance(self.profile, Learned)
        return self.profile.smoothing

    @cached_property
    def learned(self) -> SplinePart | None:
        """What stands for a learned profile in `node`."""
        if self.argument is None or not isinstance(self.profile, Learned):
            return None
        return SplinePart("profile", np.zeros(0), np.zeros(0), (self.argument.node,))

    @cached_property
    def node(self) -> Node:
        """amplitude · profile(argument), in the variables and the parts."""
        amplitude = self.factor * (ONE if self.amplitude is None else self.amplitude.node)
        if self.learned is not None:
            return amplitude * self.learned.node
        if self.argument is None or not isinstance(self.profile, Given):
            return amplitude
        return amplitude * substitute([self.profile.node], {"xi": self.argument.node})[0]

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The unknowns that it depends on."""
        parts = (symbol.part for symbol in symbols_in(self.node))
        return tuple(dict.fromkeys(part for part in parts if part is not self.learned))

    def with_smoothing(self, smoothing: Smoothing) -> Term:
        assert isinstance(self.profile, Learned)
        if smoothing == self.profile.smoothing:
            return self
        return replace(self, profile=self.profile._replace(smoothing=smoothing))


class Coefficients(NamedTuple):
    """The numbers of one term that the linear solve finds.

    Attributes:
        values: Shape (1, fields) for a given profile. For a learned one, a row for each B-spline.
        knots: Those of a learned profile, and otherwise None.
    """

    values: Floats
    knots: Knots | None = None

    @property
    def factors(self) -> Floats:
        """The term's coefficient for each field. A learned profile holds its own scale, so it has 1, or 0 if unused."""
        if self.knots is None:
            return self.values[0]
        return self.values.any(axis=0).astype(float)

    def spline(self, field: int = 0) -> Spline:
        assert self.knots is not None
        return Spline.on(self.knots, self.values[:, field])


@dataclass(frozen=True, eq=False)
class Expansion:
    """A sum of basis functions and terms, with the values of all their numbers. Every search returns one.

    It is never changed. Its methods return new expansions without coefficients, which an `Objective` then solves for.

    Attributes:
        numbers: The nonlinear numbers of each part. Joined into one vector, they are called θ.
        coefficients: The linear numbers of each term. It is empty until they have been solved for.
    """

    terms: tuple[Term, ...] = ()
    numbers: Mapping[Part, Floats] = field(default_factory=dict)
    coefficients: tuple[Coefficients, ...] = ()
    basis: Floats = field(default_factory=lambda: np.zeros((0, 1)))  # the α of a problem's basis, (N, fields)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return tuple(dict.fromkeys(part for term in self.terms for part in term.parts))

    @property
    def theta(self) -> Floats:
        """All nonlinear numbers as one vector, in the order of `parts`."""
        return np.concatenate([np.zeros(0), *(self.numbers[part] for part in self.parts)])

    def split(self, vector: Floats) -> dict[Part, Floats]:
        """A vector in the order of `theta`, part by part."""
        pieces, start = {}, 0
        for part in self.parts:
            pieces[part] = vector[start : start + len(part.low)]
            start += len(part.low)
        return pieces

    def with_numbers(self, numbers: Mapping[Part, Floats]) -> Expansion:
        """The same terms, with new numbers for some of their parts."""
        return Expansion(self.terms, {**self.numbers, **numbers})

    def with_terms(self, terms: Iterable[Term], numbers: Mapping[Part, Floats] | None = None) -> Expansion:
        """Other terms, whose parts take their numbers from `numbers` or else from this expansion."""
        terms, known = tuple(terms), {**self.numbers, **(numbers or {})}
        return Expansion(terms, {part: known[part] for term in terms for part in term.parts})

    def with_curves(self, new: Mapping[Any, Curve]) -> Expansion:
        """With other curves, which take over the numbers of those that they replace."""
        arguments = {
            old: replace(old, path=new.get(old.path, old.path), width=new.get(old.width, old.width))
            for old in (term.argument for term in self.terms)
            if old is not None and (old.path in new or old.width in new)
        }
        terms = []
        for term in self.terms:
            if term.argument in arguments:
                term = replace(term, argument=arguments[term.argument])
            if isinstance(term.amplitude, Curve) and term.amplitude in new:
                term = replace(term, amplitude=new[term.amplitude])
            terms.append(term)
        return self.with_terms(terms, {curve: self.numbers[old] for old, curve in new.items()})

    def plus(self, other: Expansion) -> Expansion:
        """The terms of both expansions, with those of `other` last."""
        return self.with_terms(self.terms + other.terms, other.numbers)

    def keeping(self, index: Iterable[int]) -> Expansion:
        """Only the terms with these indices, in that order."""
        return self.with_terms(self.terms[j] for j in index)

    def direction(self, term: Term) -> Floats:
        return Plane.direction(self.plane_numbers(term))

    def plane_numbers(self, term: Term) -> Floats:
        """(direction..., offset), with the tied ones worked out."""
        assert term.argument is not None
        numbers = self.numbers[term.plane].copy()
        for place, formula in term.argument.ties:
            numbers[place] = self.value(formula)
        return numbers

    def value(self, node: Node) -> float:
        """The value of a formula that depends on named unknowns alone."""
        return float(node.value if node.op == "const" else self.bound(node).value)

    def bound(self, node: Node) -> Node:
        """A formula with the parts' numbers put in."""
        plain: dict[Hashable, Node] = {}
        for part, _ in symbols_in(node):
            inputs = substitute(part.inputs, plain) if part.inner_symbols else list(part.inputs)
            plain[Symbol(part)] = part.formula(self.numbers[part], inputs)
        return substitute([node], plain)[0]

    def formula(self, j: int, field: int = 0) -> Node:
        """Term j as a plain formula of the variables: with a learned profile's coefficients, without a given one's."""
        term = self.terms[j]
        if term.learned is None:
            return self.bound(term.node)
        amplitude = ONE if term.amplitude is None else self.bound(term.amplitude.node)
        return amplitude * self.coefficients[j].spline(field).of(self.bound(term.learned.inputs[0]))
