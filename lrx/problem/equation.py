"""A linear differential equation and its conditions, as rows."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import Condition, Equation, Experiment
from lrx.errors import InputError, suggest, under
from lrx.formula import ZERO, Node, constant, differentiate, names, parse, substitute, tabulate, walk
from lrx.formula.operations import SWITCHES
from lrx.formula.parser import plain
from lrx.problem.quadrature import Rule
from lrx.problem.rows import Rows

MAX_PLACES = 10_000


@dataclass(frozen=True, eq=False)
class LinearEquation:
    """The equation Σ factors[α] · ∂^α u = source, on a region of the domain.

    Attributes:
        factors: For each derivative of u, given by the axes to differentiate along, a formula in the variables.
        source: A formula in the variables.
        region: The two corners, of shape (2, d). On a face they agree in one variable.
        weight: The factor on its mean squared residual.
        key: Where the config states it, for messages.
    """

    factors: dict[tuple[int, ...], Node]
    source: Node
    region: Floats
    weight: float = 1.0
    key: tuple[str | int, ...] = ("equation",)

    def residual(self, function: Node, variables: tuple[str, ...]) -> Node:
        """The source less the left-hand side, if u is that formula in the variables."""
        residual = self.source
        for axes, factor in self.factors.items():
            residual = residual - factor * reduce(differentiate, (variables[axis] for axis in axes), function)
        return residual


@dataclass(frozen=True, eq=False)
class Posed:
    """A linear equation with its conditions and its domain. It can be turned into rows at any points.

    `box` has shape (2, variables), and holds the lower and the upper end of each variable.
    """

    target: Equation
    variables: tuple[str, ...]
    box: Floats
    parameters: dict[str, float]
    has_period: bool = False  # whether the config asks for a solution that repeats

    @staticmethod
    def of(experiment: Experiment) -> Posed:
        """The problem of an experiment whose target is an equation."""
        box = np.array(list(experiment.domain.values())).T
        has_period = any(entry.period is not None for entry in experiment.profiles)
        return Posed(experiment.target, experiment.variables, box, experiment.parameters, has_period)

    def equation(self) -> LinearEquation:
        """The equation that holds in all of the box."""
        with under("equation"):
            return LinearEquation(*_parsed(self.target.equation, self.variables, self.parameters), self.box)

    def conditions(self) -> list[LinearEquation]:
        """Each condition on each of its faces."""
        conditions, variables = [], self.variables
        for i, condition in enumerate(self.target.conditions):
            with under("conditions", i):
                for face in _faces(condition, variables, self.box):
                    text = condition.equation
                    if "n" not in variables and "u_n" not in (*variables, *self.parameters):
                        text = _without_normal(text, face, variables, self.box)
                    with under("equation"):
                        sides = _parsed(text, variables, self.parameters)
                    conditions.append(LinearEquation(*sides, face, condition.weight, ("conditions", i, "equation")))
        return conditions

    def inside(self, rule: Rule) -> Rows:
        """The rows of the equation alone."""
        return self._rows(self.equation(), rule)

    def faces(self, rule: Rule) -> list[Rows]:
        """The rows of each condition on each of its faces."""
        return [self._rows(condition, rule) for condition in self.conditions()]

    def _rows(self, equation: LinearEquation, rule: Rule) -> Rows:
        with under(*equation.key), np.errstate(all="ignore"):
            return _scaled_rows(equation, self.variables, rule, self.box[1] - self.box[0])


def equation_rows(posed: Posed, rule: Rule) -> Rows:
    """The rows of the equation and then of its conditions, at the rule's points."""
    if "u" in posed.variables or "u" in posed.parameters:
        raise InputError("In an equation, u is the unknown function.", "Give the variable or parameter another name.")
    _check_size(posed.target, posed.variables, rule)
    blocks = [posed.inside(rule), *posed.faces(rule)]
    if not any(part.values.any() for part in blocks):
        remedy = "Add a source, or a condition that is not zero, such as {at: {t: 0}, equation: u = sin(x)}."
        raise InputError("u = 0 satisfies the equation and all its conditions.", remedy, ("conditions",))
    return joined(blocks)


def joined(blocks: list[Rows]) -> Rows:
    """The blocks' rows, one after another."""
    return Rows(
        "equation",
        blocks[0].variables,
        np.asfortranarray(np.concatenate([part.points for part in blocks])),
        np.concatenate([part.values for part in blocks]),
        np.concatenate([part.weights for part in blocks]),
        {
            axes: np.concatenate([part.operator.get(axes, np.zeros(len(part))) for part in blocks])
            for axes in sorted({axes for part in blocks for axes in part.operator})
        },
    )


def _check_size(target: Equation, variables: tuple[str, ...], rule: Rule) -> None:
    faces, points = 0, math.prod(rule.counts)
    for condition in target.conditions:
        # The boundary is two faces across each axis.
        groups = [{name: len(values) for name, values in condition.at.items()}]
        for group in groups if condition.at else [{name: 2} for name in variables]:
            count = math.prod(group.values())
            along = (n for name, n in zip(variables, rule.counts, strict=False) if name not in group)
            faces += count
            points += count * (rule.counts[0] if rule.name == "sobol" else math.prod(along))
    remedy, key = "Use fewer conditions or quadrature points.", ("conditions",)
    limits.at_most(faces, MAX_PLACES, "places with a condition", "Use fewer.", key)
    limits.at_most(points, limits.POINTS, "points", remedy, key)
    limits.fits_in_memory(32 * points * (len(variables) + 2), remedy, key)


def _faces(condition: Condition, variables: tuple[str, ...], box: Floats) -> list[Floats]:
    for name, values in condition.at.items():
        if name not in variables:
            raise InputError(f"'{name}' is no variable.", suggest(name, variables, "Variables"), ("at", name))
        low, high = box[:, variables.index(name)]
        if not values or not all(low <= value <= high for value in values):
            raise InputError("This is outside the domain.", f"Give a value in [{low:g}, {high:g}].", ("at", name))
    if condition.at:
        places = [dict(zip(condition.at, at, strict=True)) for at in itertools.product(*condition.at.values())]
    else:
        places = [{name: end} for name, ends in zip(variables, box.T, strict=True) for end in ends]
    return [
        np.array([[at.get(name, x) for name, x in zip(variables, end, strict=True)] for end in box]) for at in places
    ]


def _without_normal(text: str, face: Floats, variables: tuple[str, ...], box: Floats) -> str:
    """With the face's outward derivative in the place of u_n."""
    if not re.search(normal := r"\bu_n\b", text):
        return text
    k, *others = np.flatnonzero(face[0] == face[1])
    if others or face[0, k] not in box[:, k]:
        remedy = "Let `at` be `boundary` or an end of one variable, or name the derivative, as in u_x."
        raise InputError("u_n is the outward derivative on a face of the domain, and this is none.", remedy, ("at",))
    return re.sub(normal, f"({'-' * bool(face[0, k] == box[0, k])}u_{variables[k]})", text)


def _derivatives(text: str, variables: tuple[str, ...], parameters: dict[str, float]) -> dict[str, tuple[int, ...]]:
    """The names u, u_t, u_tx, u_x1_x2, ... in the text, each with its axes."""
    found: dict[str, tuple[int, ...]] = {"u": ()}
    one = "|".join(sorted(map(re.escape, variables), key=len, reverse=True))
    for name in re.findall(r"\bu_\w+", text):
        if name not in parameters and name not in variables:
            if len(name) > 60 or not re.fullmatch(f"(_?({one}))+", name[1:]):
                raise InputError(
                    f"{name} is no derivative.",
                    suggest(name, [f"u_{v}" for v in variables], "First derivatives"),
                )
            found[name] = tuple(sorted(map(variables.index, re.findall(one, name[2:]))))
            if len(found[name]) > 2:
                raise InputError(
                    f"{name} is of order {len(found[name])}.",
                    "Only equations up to second order are supported.",
                )
    return found


def _parsed(
    text: str, variables: tuple[str, ...], parameters: dict[str, float]
) -> tuple[dict[tuple[int, ...], Node], Node]:
    """The factors and the source of a `LinearEquation`."""
    text = plain(text)
    sides = re.split(r"(?<![<>=!])=(?!=)", text)
    if len(sides) != 2:
        raise InputError("An equation has one = sign.", "Write it as in u_t + 2*u_x = 0.")
    if re.search(r"\)_\w", text):
        raise InputError("Only u can be differentiated.", "Multiply out: (k*u_x)_x is k*u_xx plus k's slope times u_x.")
    if re.search(r"\bu(_\w+)?\s*\(", text):
        remedy = "Write plain u, and say where under `at`. A condition cannot join two places, so none is periodic."
        raise InputError("u takes no arguments.", remedy)
    unknowns = _derivatives(text, variables, parameters)
    left, right = (parse(side, (*variables, *unknowns), parameters) for side in sides)
    residual = left - right
    slopes = {name: differentiate(residual, name) for name in unknowns}
    suspects = [
        *slopes.values(),
        *(n.args[0] if n.op == "where" else n for n in walk(residual) if n.op in SWITCHES | {"where"}),
    ]
    if any(names(node) & unknowns.keys() for node in suspects):
        raise InputError(
            "The equation is not linear in u.",
            "Only linear equations are supported. Solve it with your own solver and fit the data.",
        )
    factors: dict[tuple[int, ...], Node] = {}
    for name, axes in unknowns.items():
        if slopes[name] is not ZERO:
            factors[axes] = factors.get(axes, ZERO) + slopes[name]
    return factors, -substitute([residual], dict.fromkeys(unknowns, constant(0)))[0]


def _scaled_rows(equation: LinearEquation, variables: tuple[str, ...], rule: Rule, lengths: Floats) -> Rows:
    """The equation at the rule's points, divided by its size so that the residual has the units of u."""
    points, weights = rule.on(equation.region)
    operator = {axes: tabulate(factor, variables, points) for axes, factor in equation.factors.items()}
    values = tabulate(equation.source, variables, points)
    rows = Rows("equation", variables, points, values, weights, operator)
    if not (finite := np.isfinite([values, *operator.values()]).all(axis=0)).all():
        raise InputError(
            f"The equation is not finite at {rows.place(int(finite.argmin()))}.",
            "Change it or the domain, or use `rule: gauss`.",
        )
    # The operator's size on a wave that spans the domain once. Dividing by it gives a block the units of u.
    size = sum(
        np.abs(factors).max() * math.prod(2 * math.pi / lengths[list(axes)]) for axes, factors in operator.items()
    )
    if not size:
        raise InputError("The equation does not involve u.", "Write it in u and its derivatives, such as u_t or u_xx.")
    if not (np.isfinite([size, np.abs(values).max() / size]).all() and 0 < weights.sum() < np.inf):
        raise InputError("On this domain the equation is beyond the range of doubles.", "Use other units.")
    scaled = {axes: factors / size for axes, factors in operator.items()}
    return Rows("equation", variables, points, values / size, weights / weights.sum() * equation.weight, scaled)
