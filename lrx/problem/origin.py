"""A separable model, measured from where its samples begin in place of a distant origin.

In sin(w*x + p) with x in timestamps, each change of w needs a change of p that is millions of times as large;
and exp(-k*x) leaves the range of doubles. Both are cured by what p and the coefficient can make up for.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.formula import ZERO, Node, apply, constant, differentiate, evaluate, names, substitute, walk
from lrx.formula.algebra import factors, summands, with_factor, without
from lrx.problem.rows import Rows
from lrx.problem.separable import Column, Scalar, Separable

_WHOLE_PERIOD = 1 - 1e-12  # of a period, in spite of round-off


def distant_start(rows: Rows) -> dict[str, float]:
    """For each variable that is further from zero than half its range is long, its value nearest to zero."""
    low, high = rows.box
    nearest = np.clip(0.0, low, high)
    return {name: float(nearest[k]) for k, name in enumerate(rows.variables) if abs(nearest[k]) > (high - low)[k] / 2}


class Recentred:
    """A separable model whose phases and exponentials are measured from the first sample, and not from zero.

    Far from the origin, as with time stamps, a frequency and a phase can hardly be searched apart. `model` spans the
    same functions as `written` without that trouble. `inward` turns vectors of `written` into those of `model`.
    """

    def __init__(self, written: Separable, rows: Rows) -> None:
        self.written, self._variables = written, set(rows.variables)
        start = distant_start(rows)
        self._start: dict[Hashable, Node] = {name: constant(start.get(name, 0.0)) for name in rows.variables}
        self._distant = set(start)
        self._shifts: dict[Scalar, Node] = {}  # what is added to a scalar, as a formula of the others
        # A phase whose range holds a whole period is as good as free, and is wrapped into that range on the way out.
        ranges = np.diff(written.bounds, axis=0)[0]
        self._phases = {
            k: period for k, period in written.periods.items() if period * _WHOLE_PERIOD <= ranges[k] < np.inf
        }
        released = frozenset(written.scalars[k] for k in self._phases)
        self._free = [scalar for scalar in written.scalars if scalar.is_unbounded or scalar in released]
        nodes = [column.node for column in written.columns]
        for node in walk(*nodes) if start else ():
            if node.op in ("add", "sub"):
                self._find_shift(node)
        nodes = substitute(nodes, {scalar: scalar.node - shift for scalar, shift in self._shifts.items()})
        columns = [replace(column, node=node) for column, node in zip(written.columns, nodes, strict=True)]
        self.model = replace(written, columns=tuple(map(self._of_order_one, columns)), released=released)

    def inward(self, vectors: Floats) -> Floats:
        """Of shape (count, scalars)."""
        return self._shifted(vectors, 1.0)

    def outward(self, vectors: Floats) -> Floats:
        vectors, (low, high) = self._shifted(vectors, -1.0), self.written.bounds
        for k, period in self._phases.items():
            vectors[:, k] = np.minimum(low[k] + (vectors[:, k] - low[k]) % period, high[k])
        return vectors

    def _shifted(self, vectors: Floats, sign: float) -> Floats:
        values: dict[Hashable, Floats] = dict(zip(self.written.scalars, vectors.T, strict=True))
        shifted = vectors.copy()
        for scalar, shift in self._shifts.items():
            shifted[:, self.written.scalars.index(scalar)] += sign * evaluate(shift, values)
        return shifted

    def _find_shift(self, total: Node) -> None:
        """In p + Σ unknown · function of the variables, p is to mean the sum's value at the start."""
        terms = summands(total)
        varying = [term for term in terms if names(term) & self._distant and names(term) - self._variables]
        if not varying or not all(map(self._is_separated, varying)):
            return
        (at_start,) = substitute([sum(varying, ZERO)], self._start)
        if names(at_start) & set(self._shifts):
            return
        taken = {name for shift in [at_start, *self._shifts.values()] for name in names(shift)} | set(self._shifts)
        for scalar in self._free:
            slope = differentiate(total, scalar)
            if scalar not in taken and slope.op == "const" and slope.value:
                self._shifts[scalar] = at_start / slope
                return

    def _is_separated(self, product: Node) -> bool:
        return all(names(own) <= self._variables or not names(own) & self._variables for own in factors(product))

    def _of_order_one(self, column: Column) -> Column:
        """With each exponential factor divided by its value at the start."""
        node = column.node
        for factor in factors(node) if column.has_any_scale and self._distant else ():
            if factor.op not in ("exp", "pow"):
                continue
            *base, exponent = factor.args
            if self._grows_evenly(exponent) and not any(names(own) & self._variables for own in base):
                (at_start,) = substitute([exponent], self._start)
                node = with_factor(node, factor, apply(factor.op, *base, exponent - at_start))
        return replace(column, node=node)

    def _grows_evenly(self, exponent: Node) -> bool:
        """Whether it is a straight line in the variables that passes through a fixed point at their origin."""
        slopes = [differentiate(exponent, name) for name in self._variables]
        is_straight = not any(names(slope) & self._variables for slope in slopes)
        return is_straight and bool(names(exponent) & self._distant) and not names(without(exponent, self._variables))
