"""The unknowns of an expansion, in named groups.

A part is a function that is linear in its own numbers. It stands in a term's formula as a variable,
so derivatives by the unknowns and by the coordinates both come from `differentiate`. A part that
two terms hold is a tie.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats
from lrx.expansion.spline import Knots, Spline
from lrx.formula import ZERO, Node, constant, differentiate, names, variable

# Where a plane's direction and its offset stand among its numbers.
DIRECTION, OFFSET = slice(-1), -1


class SplineColumns(NamedTuple):
    """The columns of a spline's B-splines at n rows, held without their zeros.

    Row i of column k is the sum over the orders r of factors[r, i] times the r-th derivative of B-spline k at
    positions[i]. The derivatives are by the position, which is counted in knot intervals.
    """

    knots: Knots
    positions: Floats  # (n,), in intervals from the first knot
    factors: Floats  # (orders, n)


# Columns at the rows of a problem: a spline's, or an array of shape (columns, n).
Columns = SplineColumns | Floats


class Symbol(NamedTuple):
    """The name under which a part, or one of its derivatives, stands in formulas."""

    part: Part
    derivative: int = 0  # 0 for the part itself; what others mean is the part's own matter

    def slope(self, by: Hashable) -> Node:
        return self.part.slope(self.derivative, by)


@dataclass(frozen=True, eq=False)
class Part:
    """A named group of the nonlinear unknowns of an expansion, such as a ridge's direction and offset.

    A part holds only the bounds of its numbers. Their values are in `Expansion.numbers`, so that one part serves every
    step of a search. Parts are compared by identity: two terms share numbers by holding the same part. A subclass
    defines `columns` and `formula`.

    Attributes:
        low: Shape (size,). The least value of each number.
        high: Shape (size,). The greatest value of each number. Where it equals `low`, the number is fixed.
    """

    name: str
    low: Floats
    high: Floats
    inputs: tuple[Node, ...] = ()  # the formulas that it is a function of

    @cached_property
    def node(self) -> Node:
        return Node("var", value=Symbol(self))

    @cached_property
    def inner_symbols(self) -> list[Symbol]:
        """The parts on which its inputs depend."""
        return symbols_in(*self.inputs)

    @property
    def family(self) -> Hashable:
        """Parts of one family have the same columns for the same inputs."""
        return self

    def slope(self, derivative: int, by: Hashable) -> Node:
        """The derivative of `Symbol(self, derivative)` by a variable or a symbol."""
        return ZERO

    def columns(self, derivative: int, inputs: list[Floats], count: int) -> Columns:
        """What `weights(numbers)` combine to that derivative, at `count` rows with these values of the inputs."""
        raise NotImplementedError

    def formula(self, numbers: Floats, inputs: list[Node]) -> Node:
        """The part with these numbers, as a plain formula of its inputs."""
        raise NotImplementedError

    def weights(self, numbers: Floats) -> Floats:
        """The factors on its `columns`. Steps of a descent are made in these."""
        return numbers

    def moved(self, numbers: Floats, step: Floats) -> Floats:
        """The numbers after their `weights` have changed by `step`, within the bounds."""
        return np.clip(numbers + step, self.low, self.high)

    def free(self, numbers: Floats) -> Flags:
        """Which numbers a descent may change: neither fixed ones, nor one that another part makes up for."""
        return self.low < self.high

    def stiffness(self) -> float:
        """The weight of the squared second differences of its numbers, beside the squared relative error."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Number(Part):
    """A part with a single number: one of the named `unknowns` of a config."""

    @staticmethod
    def between(name: str, low: float, high: float) -> Number:
        return Number(name, np.array([low]), np.array([high]))

    def columns(self, derivative: int, inputs: list[Floats], count: int) -> Columns:
        return np.ones((1, count))

    def formula(self, numbers: Floats, inputs: list[Node]) -> Node:
        return constant(numbers[0])


@dataclass(frozen=True, eq=False)
class Plane(Part):
    """direction · inputs + offset. Its numbers are the direction's components, then the offset.

    Derivative k + 1 is that by input k. Steps turn the plane about `centre`, which keeps them apart from
    those of the offset however distant the origin is.
    """

    centre: Floats = field(kw_only=True)
    lengths: Floats | None = field(default=None, kw_only=True)  # of the inputs' ranges, if its scale is arbitrary

    @staticmethod
    def direction(numbers: Floats) -> Floats:
        return numbers[DIRECTION]

    @staticmethod
    def offset(numbers: Floats) -> float:
        return float(numbers[OFFSET])

    def holding(self, fixed: Flags, numbers: Floats) -> Plane:
        """The plane with those of its numbers fixed; one that holds a component no longer has an arbitrary scale."""
        if not (fixed & (self.low < self.high)).any():
            return self
        low, high = np.where(fixed, numbers, self.low), np.where(fixed, numbers, self.high)
        return replace(self, low=low, high=high, lengths=None)

    @cached_property
    def family(self) -> Hashable:
        return self.inputs, self.centre.tobytes()

    def slope(self, derivative: int, by: Hashable) -> Node:
        total = ZERO
        if derivative == 0:
            for k, coordinate in enumerate(self.inputs, 1):
                total = total + Node("var", value=Symbol(self, k)) * differentiate(coordinate, by)
        return total

    def columns(self, derivative: int, inputs: list[Floats], count: int) -> Columns:
        columns = np.zeros((len(inputs) + 1, count))
        if derivative:
            columns[derivative - 1] = 1
            return columns
        for row, values, centre in zip(columns, inputs, self.centre, strict=False):
            row[:] = values - centre
        columns[len(inputs)] = 1
        return columns

    def formula(self, numbers: Floats, inputs: list[Node]) -> Node:
        return plane_formula(inputs, self.direction(numbers).tolist(), self.offset(numbers))

    def weights(self, numbers: Floats) -> Floats:
        weights = numbers.astype(float)
        weights[OFFSET] += self.direction(numbers) @ self.centre
        return weights

    def moved(self, numbers: Floats, step: Floats) -> Floats:
        moved = (numbers + step).clip(self.low, self.high)
        turn = self.direction(moved - numbers)
        moved[OFFSET] = numbers[OFFSET] + step[OFFSET] - turn @ self.centre
        return moved.clip(self.low, self.high)

    def free(self, numbers: Floats) -> Flags:
        free = self.low < self.high
        if self.lengths is not None:  # the component that matters most sets the arbitrary scale
            free[np.abs(self.direction(numbers) * self.lengths).argmax()] = False
        return free


@dataclass(frozen=True, eq=False)
class SplinePart(Part):
    """A spline of its one input. Derivative k is the k-th by that input."""

    def slope(self, derivative: int, by: Hashable) -> Node:
        return Node("var", value=Symbol(self, derivative + 1)) * differentiate(self.inputs[0], by)


@dataclass(frozen=True, eq=False)
class Curve(SplinePart):
    """A path, a width or an amplitude: a spline on fixed knots, whose coefficients are unknowns."""

    knots: Knots = field(kw_only=True)
    weight: float = field(default=0.0, kw_only=True)  # its `stiffness`
    held: int | None = field(default=None, kw_only=True)  # the coefficient for which a learned profile makes up

    @staticmethod
    def of(name: str, argument: Node, knots: Knots, weight: float = 0.0, held: int | None = None) -> Curve:
        unbounded = np.full(knots.size, np.inf)
        return Curve(name, -unbounded, unbounded, (argument,), knots=knots, weight=weight, held=held)

    @property
    def family(self) -> Hashable:
        return self.inputs, self.knots

    def columns(self, derivative: int, inputs: list[Floats], count: int) -> Columns:
        return spline_columns(self.knots, inputs[0], derivative)

    def formula(self, numbers: Floats, inputs: list[Node]) -> Node:
        return self.spline(numbers).of(inputs[0])

    def spline(self, numbers: Floats) -> Spline:
        return Spline.on(self.knots, numbers)

    def free(self, numbers: Floats) -> Flags:
        held = self.held
        if held is not None and self.name != "path":
            # A factor's scale is not fixed by a coefficient that tends to zero, so a larger neighbour takes over.
            inner = np.clip([held - 1, held, held + 1], 1, len(numbers) - 2)
            held = inner[np.abs(numbers[inner]).argmax()]
        return (self.low < self.high) & (np.arange(len(numbers)) != held)

    def stiffness(self) -> float:
        return self.weight


def spline_columns(knots: Knots, arguments: Floats, derivative: int = 0) -> SplineColumns:
    """The B-splines of `knots`, or their derivative of that order, at `arguments` of shape (n,)."""
    factors = np.zeros((derivative + 1, len(arguments)))
    factors[derivative] = knots.step**-derivative
    return SplineColumns(knots, knots.positions(arguments), factors)


def plane_formula(coordinates: list[Node], direction: Sequence[Node | float], offset: Node | float) -> Node:
    """The formula direction · coordinates + offset.

    It is summed in the order that the kernels use, so that both round alike and put a point on the same side of a
    jump.
    """
    products = (coordinate * component for coordinate, component in zip(coordinates, direction, strict=True))
    return reduce(Node.__add__, products) + offset


@lru_cache(maxsize=64)
def coordinates_of(variables: tuple[str, ...]) -> tuple[Node, ...]:
    """The variables as formulas; always the same ones, so that planes and curves share their columns."""
    return tuple(map(variable, variables))


def symbols_in(*formulas: Node) -> list[Symbol]:
    """The symbols on which the formulas depend, directly or through another part, each after its inputs'."""
    found: dict[Symbol, None] = {}
    for formula in formulas:
        for name in names(formula):
            if isinstance(name, Symbol):
                found |= dict.fromkeys([*name.part.inner_symbols, name])
    return list(found)
