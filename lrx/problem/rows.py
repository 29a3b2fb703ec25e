"""The weighted sample rows of a problem."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node, differentiate, evaluate

# Formulas are evaluated this many points at a time, which keeps their temporaries small and in cache.
_CHUNK = 32_768


def tabulate(node: Node, variables: tuple[str, ...], points: Floats) -> Floats:
    out = np.empty(len(points))
    for first in range(0, len(points), _CHUNK):
        part = slice(first, first + _CHUNK)
        out[part] = evaluate(node, dict(zip(variables, points[part].T, strict=True)))
    return out


def norm(values: Floats) -> float:
    """The Euclidean norm, without under- or overflow."""
    largest = float(np.abs(values).max(initial=0))
    return largest * float(np.linalg.norm(values / largest)) if 0 < largest < np.inf else largest


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i asks that (L u)(points[i]) = values[i]; the error is sqrt(Σ weights · residual²).

    L is the identity, or for an equation Σ operator[α][i] ∂^α, where α lists the axes to differentiate along.
    """

    kind: Literal["formula", "data", "equation"]
    variables: tuple[str, ...]
    points: Floats
    values: Floats
    weights: Floats
    operator: dict[tuple[int, ...], Floats] = field(default_factory=dict)
    total_weight: float = 1.0  # of data, whose `weights` sum to one

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def size(self) -> float:
        """The norm of the target."""
        return self.norm(self.values)

    @cached_property
    def box(self) -> Floats:
        """The least and the greatest value of each variable."""
        return np.array([[column.min(), column.max()] for column in self.points.T]).T

    @cached_property
    def steps(self) -> Floats:
        """For each variable the step of an even grid that holds all its values, or 0."""
        steps = np.zeros(len(self.variables))
        for k, column in enumerate(self.points.T):
            offsets = np.unique(column) - self.box[0, k]
            if len(offsets) > 1 and (count := offsets[-1] / np.diff(offsets).min()) < 4 * len(offsets):
                step = offsets[-1] / round(count)
                steps[k] = step * (np.abs(offsets / step - np.round(offsets / step)).max() < 1e-4)
        return steps

    def norm(self, values: Floats) -> float:
        return norm(self.roots * values)

    def apply(self, node: Node) -> Floats:
        """L of a formula in the variables, at each row."""
        if not self.operator:
            return tabulate(node, self.variables, self.points)
        total = np.zeros(len(self))
        for axes, factors in self.operator.items():
            derivative = reduce(differentiate, (self.variables[axis] for axis in axes), node)
            used = np.flatnonzero(factors)
            total[used] += factors[used] * tabulate(derivative, self.variables, self.points[used])
        return total

    def take(self, index: Any, weights: Floats | None = None) -> Rows:
        return replace(
            self,
            points=np.asfortranarray(self.points[index]),
            values=self.values[index],
            weights=self.weights[index] if weights is None else weights,
            operator={axes: factors[index] for axes, factors in self.operator.items()},
        )

    def place(self, row: int) -> str:
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.variables[:6], self.points[row], strict=False))
