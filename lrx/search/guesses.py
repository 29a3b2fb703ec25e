"""Random values for the unknowns of any formula, on the scales that the formula and the samples give them.

A formula is read from the outside in. A function's argument should change by about one between two sample
places. Summands should be of a size, or cancel at a place. Each such demand is passed down through products
and powers until it reaches an unknown, and is solved for it. Nothing has a scale of its own, so the guesses
follow any change of units.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.formula import ONE, ZERO, Node, evaluate
from lrx.formula.algebra import dependencies, factors, summands, with_factor
from lrx.problem.rows import Rows
from lrx.problem.separable import Separable
from lrx.search.proposals import likely_places
from lrx.search.spectrum import highest_frequency, strongest_frequencies

PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceil": 1.0}
_COMPARING = ("lt", "le", "eq", "min", "max", "atan2")
_INVERSES: dict[str, Callable[[Floats], Floats]] = {"exp": np.log, "log": np.exp}
# Powers of ten between which each is drawn.
_ARGUMENT = (-1.3, 0.7)  # the change of a function's argument between two places
_EXPONENT = (-0.7, 0.7)
_BALANCE = (-2.0, 1.0)  # the ratio of two summands
_BEYOND = (0.0, 2.5)  # the distance from the samples of a zero or a pole outside them, in distances of two places
_UNGUIDED = (-3.0, 3.0)  # an unknown of which the formula demands nothing
_PEAKS = 24  # of the periodogram
_DOUBLED = 0.25  # the share of them taken for twice the frequency, which is what a sine's square shows


class Demand(NamedTuple):
    """What a guess should achieve: by how much a formula is to change between two sample places.

    For a formula that is the same at both places, `change` is its size.
    """

    change: Floats
    period: float = 0.0  # of the function that it is the argument of


class Guesser:
    """Draws starting values for a model's unknowns, on the scales that its formula and the rows suggest."""

    def __init__(self, model: Separable, rows: Rows) -> None:
        self.model, self.rows = model, rows
        self.axes = [np.unique(column) for column in rows.points.T]
        self.depends = dependencies(*(column.node for column in model.columns))
        self.highest: dict[bytes, float] = {}  # the highest frequency along the positions with these bytes

    @cached_property
    def typical_value(self) -> float:
        return self.rows.size / math.sqrt(self.rows.weights.sum()) or 1.0

    def draw(
        self, rng: np.random.Generator, vector: Floats, anew: Collection[int], residual: Floats, count: int
    ) -> Floats:
        """`count` copies of the vector, with new values at the places `anew`. `residual` has a value for each row."""
        draw = _Draw(self, rng, vector, anew, residual, count)
        columns = [self.model.columns[j] for j in rng.permutation(len(self.model.columns))]
        for column in columns:
            draw.meet(column.node, None)
        for column in columns:
            if column.is_fixed:
                draw.meet(column.node, Demand(self.typical_value * draw.decades(_ARGUMENT)))
        return np.column_stack([np.broadcast_to(draw.values[scalar], count) for scalar in self.model.scalars])

    def partners(self, rng: np.random.Generator, places: Floats) -> Floats:
        """A second place for each: along every axis from one sample away to all, each doubling equally often.

        Counting in samples makes the distances follow the spacing, be it even or logarithmic.
        """
        partners = np.empty_like(places)
        for k, axis in enumerate(self.axes):
            rank = np.searchsorted(axis, places[:, k])
            distance = (len(axis) ** rng.random(len(places))).astype(np.int64)
            upwards = rng.random(len(places)) * (len(axis) - 1) >= rank
            partners[:, k] = axis[np.clip(np.where(upwards, rank + distance, rank - distance), 0, len(axis) - 1)]
        return partners


class _Draw:
    """Many guesses at once. A scalar's values have shape (count,), and a variable's (2, count): two places."""

    def __init__(
        self,
        guesser: Guesser,
        rng: np.random.Generator,
        vector: Floats,
        anew: Collection[int],
        residual: Floats,
        count: int,
    ) -> None:
        self.guesser, self.rng, self.residual, self.count = guesser, rng, residual, count
        self.rows, scalars = guesser.rows, guesser.model.scalars
        self.values: dict[Hashable, Any] = dict(zip(self.rows.variables, self._places(), strict=True))
        self.values |= zip(scalars, vector, strict=True)
        self.open: set[Hashable] = set()  # the scalars that no demand has reached yet
        self.entered: set[Node] = set()  # the functions whose arguments have had their demands
        for k in sorted(anew):
            self._set(scalars[k], self.signs() * self.decades(_UNGUIDED))
        self.open = {scalars[k] for k in anew}

    def decades(self, span: tuple[float, float]) -> Floats:
        return 10 ** self.rng.uniform(*span, self.count)

    def signs(self) -> Floats:
        return np.where(self.chance(0.5), 1.0, -1.0)

    def chance(self, share: float) -> Any:
        return self.rng.random(self.count) < share

    def meet(self, node: Node, demand: Demand | None) -> None:
        """Draw the open scalars of a formula. Without a demand, one that only scales it stays open."""
        if not self._is_open(node):
            return
        if len(terms := summands(node)) > 1:
            self._meet_sum(terms, demand)
            return
        carrier, power = self._carrier(node)
        if carrier is None or demand is None:
            if carrier is not None and len(summands(carrier)) > 1:
                self.meet(carrier, None)
            return
        rest = self._at(with_factor(node, carrier, ONE))
        if self._varies(carrier):
            change = (demand.change / np.abs(rest[0])) ** (1 / power)
            self.meet(carrier, Demand(change, demand.period / abs(rest[0, 0]) if power == 1 else 0.0))
            return
        # Far from the origin the change is the right measure, but a ratio such as x/x0 is measured by its size.
        scale = np.where(self.chance(0.0 if demand.period else 0.2), np.abs(rest[0]), _change(rest))
        wanted = demand.change / scale
        if demand.period and len(peaks := self._frequencies(with_factor(node, carrier, ONE))):
            strongest = peaks[(len(peaks) * self.rng.random(self.count) ** 2).astype(int)]
            strongest = np.where(self.chance(_DOUBLED), strongest / 2, strongest)
            wanted = np.where(self.chance(0.6), strongest * demand.period / (2 * math.pi), wanted)
        self._solve(carrier, _root(self.signs() * wanted, power))

    def _meet_sum(self, terms: list[Node], demand: Demand | None) -> None:
        self._move_on()
        for term in terms:
            self.meet(term, None)
        # Those that vary come first, so that a constant can cancel them.
        for term in sorted(terms, key=lambda own: not self._varies(own)):
            if not self._is_open(term):
                continue
            others = self._at(sum((own for own in terms if not self._is_open(own)), ZERO))
            if not others.any():
                self.meet(term, demand or Demand(self.decades(_UNGUIDED)))
            elif not self._varies(term):
                self._solve(term, self._constant_beside(others, demand))
            else:
                self._balance(term, others, demand)

    def _constant_beside(self, others: Floats, demand: Demand | None) -> Floats:
        """A summand that cancels the others at a place, or beyond the samples, or is only of their size."""
        like = others[0] * self.decades(_BALANCE) * np.where(self.chance(0.25), -1, 1)
        if (others[0] == others[1]).all():
            return (
                like if demand is None else np.where(self.chance(0.5), like, self.signs() * demand.change - others[0])
            )
        if demand is not None and demand.period:
            return demand.period * self.rng.random(self.count) - others[0]
        distance = _change(others) * np.where(self.chance(0.3), self.decades(_BEYOND), self.rng.random(self.count) / 4)
        return np.where(self.chance(0.25), like, self.signs() * distance - others[0])

    def _balance(self, term: Node, others: Floats, demand: Demand | None) -> None:
        """A varying summand: of the others' size, or cancelling them at a place, or as the whole sum should be."""
        change = _change(others) * self.decades(_BALANCE)
        if demand is not None:
            change = np.where(self.chance(0.75), demand.change, change)
        were_open = set(self.open)
        self._solve(term, -others[0])
        cancelling = {scalar: self.values[scalar] for scalar in were_open - self.open}
        self.open = were_open
        self.meet(term, Demand(change, demand.period if demand else 0.0))
        chosen = self.chance(0.15)
        for scalar, values in cancelling.items():
            self.values[scalar] = np.where(chosen, values, self.values[scalar])

    def _solve(self, node: Node, value: Floats) -> None:
        """Draw the open scalars so that the formula has that value at the first place, if it can."""
        if not self._is_open(node):
            return
        if node.op == "var":
            self._set(node.value, value)
        elif len(terms := summands(node)) > 1:
            for term in terms:
                self.meet(term, None)
            *others, last = [term for term in terms if self._is_open(term)] or [ZERO]
            for term in others:
                self._solve(term, value * self.signs() * self.decades(_ARGUMENT))
            self._solve(last, value - self._at(node)[0] + self._at(last)[0])
        elif node.op in _INVERSES and not self._varies(node):
            self._solve(node.args[0], _INVERSES[node.op](np.abs(value)))
        elif self._is_power_of_a_number(node):
            self._solve(node.args[1], np.log(np.abs(value)) / np.log(node.args[0].value))
        else:
            carrier, power = self._carrier(node)
            if carrier is not None:
                self._solve(carrier, _root(value / self._at(with_factor(node, carrier, ONE))[0], power))

    def _carrier(self, product: Node) -> tuple[Node | None, float]:
        """The open factor that sets the product's size, and its power. The insides of all others are drawn."""
        powers = factors(product)
        for factor in powers:
            if not self._is_scale(factor) and len(summands(factor)) == 1:
                self._enter(factor)
        scales = [factor for factor in powers if self._is_open(factor) and self._is_scale(factor)]
        sums = [factor for factor in powers if self._is_open(factor) and len(summands(factor)) > 1]
        # A sum has a scale of its own, and so has an unknown that is also used inside one.
        for factor in sums if scales else sums[1:]:
            self.meet(factor, None)
        candidates = [factor for factor in scales or sums[:1] if self._is_open(factor)]
        if not candidates:
            return None, 1.0
        carrier = candidates[self.rng.integers(len(candidates))]
        return carrier, powers[carrier]

    def _enter(self, function: Node) -> None:
        if not self._is_open(function) or function in self.entered:
            return
        self.entered.add(function)
        if function.op == "where":  # the last branch is the general one, where the others patch it
            for branch in function.args[:0:-1]:
                self.meet(branch, None)
            self.meet(function.args[0], None)
        elif function.op in _COMPARING:
            self._meet_sum([*summands(function.args[0]), *summands(-function.args[1])], None)
        elif function.op == "pow":
            self._enter_power(*function.args)
        elif function.op in PERIODS:
            period = PERIODS[function.op]
            self.meet(function.args[0], Demand(period / 2 * self.rng.random(self.count), period))
        else:
            for argument in function.args:
                self.meet(argument, Demand(self.decades(_ARGUMENT)))

    def _enter_power(self, base: Node, exponent: Node) -> None:
        if not self._varies(exponent):
            self._solve(exponent, self.signs() * self.decades(_EXPONENT))
        self.meet(exponent, Demand(self.decades(_ARGUMENT)))
        if self._varies(base):
            self.meet(base, Demand(self.decades(_ARGUMENT)))
        else:
            self._solve(base, np.exp(self.signs() * self.decades(_ARGUMENT) / _change(self._at(exponent))))

    def _set(self, scalar: Any, values: Floats) -> None:
        """Within its bounds. A range also gets guesses all over it, since the user chose it."""
        low, high = scalar.bounds
        values = np.where(np.isfinite(values), values, self.decades(_UNGUIDED))
        values = np.where((low <= values) & (values <= high), values, -values)
        if math.isfinite(high - low):
            share = self.rng.random(self.count)
            anywhere = low + (high - low) * share
            if low * high > 0:
                anywhere = np.where(self.chance(0.5), anywhere, low * (high / low) ** share)
            values = np.where((values < low) | (values > high) | self.chance(0.25), anywhere, values)
        self.values[scalar] = np.clip(values, low, high)
        self.open.discard(scalar)

    def _places(self) -> Floats:
        """Of shape (d, 2, count)."""
        places = likely_places(self.rng, self.rows.points, self.residual, self.count)
        return np.stack([places.T, self.guesser.partners(self.rng, places).T], axis=1)

    def _move_on(self) -> None:
        """Half of the guesses get other places: two centres in a formula may be those of one peak, or of two."""
        moved = self.chance(0.5)
        for name, places in zip(self.rows.variables, self._places(), strict=True):
            self.values[name] = np.where(moved, places, self.values[name])

    def _frequencies(self, coordinate: Node) -> Floats:
        """The peaks of the residual's periodogram along a formula."""
        first = {name: np.ravel(values)[0] for name, values in self.values.items() if name not in self.rows.variables}
        positions = evaluate(coordinate, dict(zip(self.rows.variables, self.rows.points.T, strict=True)) | first)
        if not 0 < np.ptp(positions) < np.inf:
            return np.zeros(0)
        known = self.guesser.highest
        if (highest := known.get(positions.tobytes())) is None:
            highest = highest_frequency(positions)
            if len(known) < len(self.guesser.model.scalars):
                known[positions.tobytes()] = highest
        return strongest_frequencies(positions, self.residual * self.rows.roots, highest, _PEAKS)

    def _at(self, node: Node) -> Floats:
        """The formula at both places, of shape (2, count)."""
        return evaluate(node, self.values)

    def _names(self, node: Node) -> frozenset[Hashable]:
        if (known := self.guesser.depends.get(node)) is not None:
            return known
        return frozenset().union(*map(self._names, node.args))

    def _is_open(self, node: Node) -> bool:
        return not self.open.isdisjoint(self._names(node))

    def _varies(self, node: Node) -> bool:
        return not self._names(node).isdisjoint(self.rows.variables)

    def _is_power_of_a_number(self, node: Node) -> bool:
        return node.op == "pow" and node.args[0].op == "const" and not self._varies(node)

    def _is_scale(self, node: Node) -> bool:
        """Whether it is an unknown, perhaps written as exp(k) or 10^k, that can be given any size."""
        invertible = node.op == "var" or node.op in _INVERSES or self._is_power_of_a_number(node)
        return invertible and not self._varies(node)


def _change(values: Floats) -> Floats:
    """Between the two places; the size, where there is none."""
    return np.where(values[0] == values[1], np.abs(values[0]), np.abs(values[1] - values[0]))


def _root(value: Floats, power: float) -> Floats:
    size = np.abs(value) ** (1 / power)
    return np.copysign(size, value) if power % 2 == 1 else size
