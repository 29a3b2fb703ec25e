"""An equation in time and one space variable, sorted into its coefficients, its start and its two ends."""

from __future__ import annotations

from typing import NamedTuple

from lrx.expansion.stored import time_axis
from lrx.formula import ZERO, Node, algebra, constant, differentiate, substitute, walk
from lrx.formula.operations import SWITCHES
from lrx.problem.equation import LinearEquation, Posed

# The outward direction at the lower and at the upper end, and the column of a mesh that lies there.
OUTWARD, END_COLUMNS = (-1, 1), (0, -1)


class NoBoundError(Exception):
    """An assumption of the error bound does not hold. The message says which, in a sentence for the user."""


class UndeterminedError(NoBoundError):
    """The conditions leave the solution open."""


class UnresolvedError(NoBoundError):
    """The theorem holds, but its integrals cannot be worked out within the budget."""


class End(NamedTuple):
    """The condition that an estimate uses at one end of the space interval.

    Attributes:
        misfit: What the approximation leaves of the condition, as a formula in time.
        damping: None if the condition gives u. Otherwise it gives the outward derivative of u plus this factor
            times u or, for a wave equation, times u_t.
        is_assumed: Whether the config has no condition there, so that nothing is taken to enter.
    """

    misfit: Node
    damping: Node | None = None
    is_assumed: bool = False


class Split(NamedTuple):
    """A bound on the L2 error, in two parts that add up: from what the config states, and from each assumed end."""

    stated: float
    assumed: tuple[float, float]

    @staticmethod
    def of(interior: float, ends: list[End], from_ends: list[float]) -> Split:
        first, last = (part * end.is_assumed for part, end in zip(from_ends, ends, strict=True))
        return Split(interior + sum(from_ends) - first - last, (first, last))

    @property
    def total(self) -> float:
        return self.stated + sum(self.assumed)


class Statement:
    """A posed equation in two variables. Derivatives are named by letters: "" is u, "t" is u_t, "xx" is u_xx."""

    def __init__(self, posed: Posed) -> None:
        if len(posed.variables) != 2:
            raise NoBoundError("The bound is for equations in time and one space variable.")
        self.variables = posed.variables
        self._time = time_axis(posed.variables)
        self.time, self.place = posed.variables[self._time], posed.variables[1 - self._time]
        self.span_of_time, self.interval = posed.box[:, self._time], posed.box[:, 1 - self._time]
        self.equation, self._conditions = posed.equation(), posed.conditions()
        self.is_periodic = posed.has_period and not (self.end_conditions(0) or self.end_conditions(1))

    def factors(self, equation: LinearEquation) -> dict[str, Node]:
        """The factor of each derivative in the equation or a condition, without those that are a multiple of 0."""
        named = {}
        for axes, factor in equation.factors.items():
            if not any(part.op == "const" and part.value == 0 for part in algebra.factors(factor)):
                named["t" * axes.count(self._time) + "x" * axes.count(1 - self._time)] = factor
        return named

    def misfit(self, equation: LinearEquation, approximation: Node, leading: str) -> Node:
        """The residual of the equation or a condition, scaled so that the `leading` derivative has the factor 1."""
        return equation.residual(approximation, self.variables) / self.factors(equation)[leading]

    def initial_condition(self, derivative: str) -> LinearEquation:
        """The condition that gives that derivative of u at the first time."""
        for condition in self._on_face(self._time, self.span_of_time[0]):
            if self.factors(condition).keys() == {derivative}:
                return condition
        name = f"u_{self.time}" if derivative else "u"
        start = f"{self.time} = {self.span_of_time[0]:g}"
        raise UndeterminedError(f"Initial conditions are missing: none gives {name} at {start}.")

    def initial_misfit(self, approximation: Node, derivative: str) -> Node:
        """The error in that derivative at the first time, as a formula in the place."""
        return self.at_start(self.misfit(self.initial_condition(derivative), approximation, derivative))

    def end_conditions(self, side: int) -> list[LinearEquation]:
        """Those that hold for all time at the lower (0) or upper (1) end."""
        return self._on_face(1 - self._time, self.interval[side])

    def end(self, approximation: Node, side: int, damped: str, open_damping: Node) -> End | None:
        """The condition at one end, or None if those of the config are of no kind that the estimate can use.

        Args:
            damped: The derivative that may stand beside u_x in a condition.
            open_damping: Its factor in the condition that lets nothing in, which is assumed if the config has none.
        """
        conditions = self.end_conditions(side)
        for condition in conditions:
            if self.factors(condition).keys() == {""}:
                return End(self.at_end(self.misfit(condition, approximation, ""), side))
        for condition in conditions:
            factors = self.factors(condition)
            if factors.keys() - {damped} == {"x"}:
                misfit = self.misfit(condition, approximation, "x") * OUTWARD[side]
                damping = factors.get(damped, ZERO) / factors["x"] * OUTWARD[side]
                return End(self.at_end(misfit, side), self.at_end(damping, side))
        if conditions:
            return None
        held = differentiate(approximation, self.time) if damped else approximation
        misfit = -(differentiate(approximation, self.place) * OUTWARD[side] + open_damping * held)
        return End(self.at_end(misfit, side), self.at_end(open_damping, side), is_assumed=True)

    def at_start(self, formula: Node) -> Node:
        return substitute([formula], {self.time: constant(self.span_of_time[0])})[0]

    def at_end(self, formula: Node, side: int) -> Node:
        return substitute([formula], {self.place: constant(self.interval[side])})[0]

    def name_of_end(self, side: int) -> str:
        return f"{self.place} = {self.interval[side]:g}"

    def _on_face(self, axis: int, value: float) -> list[LinearEquation]:
        """The conditions on the whole of the face where that variable has that value."""
        return [
            condition
            for condition in self._conditions
            if (condition.region[:, axis] == value).all()
            and condition.region[0, 1 - axis] < condition.region[1, 1 - axis]
        ]


def may_jump(formula: Node) -> bool:
    """Whether the formula compares or rounds something, or takes an angle."""
    return any(node.op in SWITCHES or node.op == "atan2" for node in walk(formula))


def may_have_kinks(formula: Node) -> bool:
    """Whether the formula or its slope may jump."""
    return may_jump(formula) or any(node.op in ("abs", "min", "max") for node in walk(formula))
