"""The names that an expansion's formulas may use beside the variables: unknowns, derived quantities and features."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Experiment
from lrx.config.values import FREE, Constraint
from lrx.errors import InputError, under
from lrx.expansion.parts import Number, Part, symbols_in
from lrx.formula import ONE, Node, constant, parse, parse_profile, substitute, words


class Coefficient(NamedTuple):
    """A term's coefficient is a number within `bounds`, times a formula of the unknowns."""

    bounds: tuple[float, float] = FREE
    factor: Node = ONE


ANY_COEFFICIENT = Coefficient()


@dataclass(frozen=True, eq=False)
class Scope:
    """The names that a config's formulas may use: variables, parameters, unknowns, derived quantities and features.

    It parses those formulas. In the graphs that it returns, each unknown is a `Number`, and derived quantities and
    features are replaced by their definitions.
    """

    variables: tuple[str, ...] = ()
    parameters: dict[str, float] = field(default_factory=dict)
    unknowns: dict[str, Number] = field(default_factory=dict)
    derived: dict[str, Node] = field(default_factory=dict)
    features: dict[str, Node] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)  # of the features

    @staticmethod
    def of(experiment: Experiment, variables: tuple[str, ...]) -> Scope:
        unknowns = {name: Number.between(name, *ends) for name, ends in (experiment.unknowns or {}).items()}
        derived, features = experiment.derived or {}, experiment.features or {}
        scope = Scope(variables, experiment.parameters, unknowns, texts=features)
        for key, texts, nodes, read in (
            ("derived", derived, scope.derived, scope.number),
            ("features", features, scope.features, scope.function),
        ):
            for name in _in_order_of_use(texts, key):
                with under(key, name):
                    nodes[name] = read(texts[name])
            for name in texts:  # back into the config's order
                nodes[name] = nodes.pop(name)
        return scope

    @property
    def coordinates(self) -> tuple[str, ...]:
        """What a direction has a component for."""
        return (*self.variables, *self.features)

    @property
    def _numbers(self) -> dict[str, Node]:
        return {name: unknown.node for name, unknown in self.unknowns.items()} | self.derived

    def number(self, text: str) -> Node:
        """A formula of the unknowns."""
        return _written_out(parse(text, tuple(self._numbers), self.parameters), self._numbers)

    def function(self, text: str) -> Node:
        """A formula of the variables, the features and the unknowns."""
        meanings = self._numbers | self.features
        return _written_out(parse(text, (*self.variables, *meanings), self.parameters), meanings)

    def profile(self, text: str) -> Node:
        """A formula of xi and the unknowns."""
        return _written_out(parse_profile(text, self.parameters, tuple(self._numbers)), self._numbers)

    def coefficient(self, constraint: Constraint | None) -> Coefficient:
        if not isinstance(constraint, str):
            return Coefficient(constraint or FREE)
        with under("coefficient"):
            return Coefficient((1.0, 1.0), self.number(constraint))

    def require_used(self, used: Iterable[Part]) -> None:
        used = set(used)
        for name, unknown in self.unknowns.items():
            if unknown not in used:
                remedy = "Use it in `basis` or `profiles`, or remove it. A known value belongs under `parameters`."
                raise InputError(f"The unknown '{name}' is never used in the expansion.", remedy, ("unknowns", name))


def has_unknowns(*formulas: Node | None) -> bool:
    """Whether any of these formulas depends on a number that is to be fitted. None counts as no formula."""
    return bool(symbols_in(*(formula for formula in formulas if formula is not None)))


def first_value(unknown: Part) -> Floats:
    """What an unknown holds until a search has set it: 1, or the end of its range that is nearest."""
    return np.clip(1.0, unknown.low, unknown.high)


def with_typical_values(formula: Node) -> Node:
    """With each unknown's `first_value` put in."""
    values: dict[Hashable, Node] = {own: constant(first_value(own.part)[0]) for own in symbols_in(formula)}
    return substitute([formula], values)[0] if values else formula


def _written_out(formula: Node, meanings: dict[str, Node]) -> Node:
    replacements: dict[Hashable, Node] = dict(meanings.items())
    return substitute([formula], replacements)[0] if meanings else formula


def _in_order_of_use(texts: dict[str, str], key: str) -> Sequence[str]:
    """The names, each after those that its formula uses."""
    uses = {name: [word for word in words(text) if word in texts] for name, text in texts.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        problem = f"'{cycle[0]}' is defined by itself: {' uses '.join(cycle[:8])}."
        raise InputError(problem, "Make one of them an unknown or a parameter.", (key, cycle[0])) from None
