"""Nodes that miss no feature of a formula.

Samples cannot show that nothing lies between them, but the formula can. Interval arithmetic encloses the values that
each of its parts takes in a cell. A cell is halved until no part crosses more than half of its whole range there,
so that even a pulse of a millionth of the domain gets nodes of its own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node, walk
from lrx.formula.operations import OPERATIONS
from lrx.problem.bound.mesh import divided
from lrx.problem.bound.statement import UnresolvedError

Interval = tuple[Floats, Floats]

# A jump is located to this share of the axis, and no cell becomes shorter.
_SHORTEST_CELL = 2.0**-32
# The budget of points, which take about a second and half a gigabyte.
_MOST_POINTS = 3_000_000

_ARITHMETIC = frozenset({"add", "sub", "mul", "div", "neg", "min", "max", "where", "lt", "le", "lookup"})
_OSCILLATING = frozenset({"sin", "cos", "tan", "j0", "j1"})


def check_budget(times: Floats, places: Floats) -> None:
    if len(times) * len(places) > _MOST_POINTS:
        raise UnresolvedError(f"The residual has features that {_MOST_POINTS:,} points do not resolve.")


class Features:
    """The formulas whose features a mesh has to resolve, and the `knot_counts` of the splines among them."""

    def __init__(self, formulas: Sequence[Node], knot_counts: Sequence[Node], time: str, place: str) -> None:
        self._time, self._place, self._knot_counts = time, place, knot_counts
        self._parts = walk(*formulas, *knot_counts)
        # Intervals say nothing useful about a spline's table and the arithmetic on it. Its knots resolve it instead.
        self._of_splines: set[Node] = set()
        for formula in (*formulas, *knot_counts):
            parts = walk(formula)
            if any(part.op == "lookup" for part in parts):
                self._of_splines |= {part for part in parts if part.op == "floor"}
        for part in self._parts:
            is_square = len(part.args) == 2 and part.args[0] is part.args[1]
            if part.op in _ARITHMETIC and not is_square and not self._of_splines.isdisjoint(part.args):
                self._of_splines.add(part)
        self._shapes = [part for part in self._parts if part not in self._of_splines and _may_form_a_feature(part)]
        self._enclosed = [part for part in walk(*self._shapes) if part.args and part not in self._of_splines]

    def resolved(self, times: Floats, places: Floats, along: int) -> Floats:
        """The times (`along` = 0) or the places (1), with further nodes wherever a feature needs them."""
        nodes = [times, places]
        while True:
            check_budget(*nodes)
            pieces = self._pieces(nodes[0], nodes[1], along)
            pieces[np.diff(nodes[along]) < _SHORTEST_CELL * np.ptp(nodes[along])] = 1
            before, nodes[along] = nodes[along], np.unique(divided(nodes[along], np.minimum(pieces, len(pieces))))
            if len(nodes[along]) == len(before):
                return before

    def _pieces(self, times: Floats, places: Floats, along: int) -> Floats:
        """Into how many pieces each cell of that axis should be divided."""
        values = self._values(times, places)
        pieces = np.ones(len((times, places)[along]) - 1)
        for count in self._knot_counts:
            # A profile that moves is resolved in space at each time. It needs no finer times for that.
            if values[count].shape[along] > 1 and (along == 1 or values[count].shape[1] == 1):
                knots_in_cell = np.abs(np.diff(values[count], axis=along)).max(axis=1 - along)
                pieces = np.fmax(pieces, np.ceil(knots_in_cell))
        at_each_time = self._enclosures(values, axes=(1,))
        enclosures = at_each_time if along == 1 else self._enclosures(values, axes=(0, 1))
        for part in self._shapes:
            if values[part].shape[along] > 1:
                low, high = enclosures[part]
                change = (high - low).max(axis=0) if along == 1 else _change_in_time(at_each_time[part], (low, high))
                pieces = np.maximum(pieces, 1 + (change > _whole_range(low, high) / 2))
        return pieces

    def _values(self, times: Floats, places: Floats) -> dict[Node, Floats]:
        """Each part at the nodes, of shape (times, places); an axis on which it does not depend has the length 1."""
        inputs = {self._time: times[:, None], self._place: places[None]}
        values: dict[Node, Floats] = {}
        for part in self._parts:
            if part.args:
                values[part] = OPERATIONS[part.op](*(values[argument] for argument in part.args))
            elif part.op == "var":
                values[part] = inputs[part.value]
            else:
                values[part] = part.value if np.ndim(part.value) else np.full((1, 1), part.value)
        return values

    def _enclosures(self, values: dict[Node, Floats], axes: tuple[int, ...]) -> dict[Node, Interval]:
        """The least and the greatest value of each part in each cell, where cells extend along the `axes`."""
        enclosures: dict[Node, Interval] = {}
        for part in self._enclosed:
            for argument in part.args:
                if argument not in enclosures:
                    enclosures[argument] = _between_corners(values[argument], axes)
            enclosures[part] = _enclosure(part, enclosures)
        return enclosures


def _may_form_a_feature(part: Node) -> bool:
    """A sum or a multiple has only the features of its terms."""
    if part.op == "mul":
        return all(factor.op != "const" for factor in part.args)
    if part.op == "div":
        return part.args[1].op != "const"
    return part.op not in ("const", "var", "add", "sub", "neg")


def _between_corners(values: Floats, axes: tuple[int, ...]) -> Interval:
    low = high = values
    if 0 in axes and values.shape[0] > 1:
        low, high = np.minimum(low[1:], low[:-1]), np.maximum(high[1:], high[:-1])
    if values.shape[1] > 1:
        low, high = np.minimum(low[:, 1:], low[:, :-1]), np.maximum(high[:, 1:], high[:, :-1])
    return low, high


def _enclosure(part: Node, known: dict[Node, Interval]) -> Interval:
    """An operation takes its extremes at the ends of its arguments' intervals, at 0, or at a quarter of a turn."""
    arguments = list(dict.fromkeys(part.args))
    candidates = []
    for argument in arguments:
        low, high = known[argument]
        points = [low] if low is high else [low, high]
        is_divisor = part.op == "div" and argument is part.args[1]
        if low is not high and part.op in _OSCILLATING:
            first = np.ceil(low / (math.pi / 2))
            points += [np.minimum((first + quarter) * (math.pi / 2), high) for quarter in range(4)]
        elif low is not high and (part.op not in _ARITHMETIC or is_divisor or len(arguments) < len(part.args)):
            points.append(np.clip(0.0, low, high))
        candidates.append(points)
    results = [
        OPERATIONS[part.op](*(choice[arguments.index(argument)] for argument in part.args))
        for choice in itertools.product(*candidates)
    ]
    return reduce(np.fmin, results), reduce(np.fmax, results)


def _change_in_time(at_each_time: Interval, between_times: Interval) -> Floats:
    """By how much a part's extremes over all places may change within each cell of time. Moving changes neither."""
    lowest, highest = at_each_time[0].min(axis=1), at_each_time[1].max(axis=1)
    rise = between_times[1].max(axis=1) - np.minimum(highest[1:], highest[:-1])
    fall = np.maximum(lowest[1:], lowest[:-1]) - between_times[0].min(axis=1)
    return np.asarray(np.maximum(rise, fall))


def _whole_range(low: Floats, high: Floats) -> float:
    """The distance between the finite extremes, but no less than their round-off."""
    least, greatest = (
        low.min(initial=np.inf, where=np.isfinite(low)),
        high.max(initial=-np.inf, where=np.isfinite(high)),
    )
    return float(max(greatest - least, 1e3 * np.spacing(abs(greatest))))
