"""The weighted sample rows of a problem."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Literal, NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats, Ints
from lrx.data.metadata import Metadata
from lrx.formula import Node, differentiate, tabulate

# Successive fields enter their mixture with these factors' powers, at which no two terms are likely to cancel.
_MIXING = 0.7548776662466927
# A norm over more rows is taken in parts, so that a movie needs no further copies of its values.
_ROWS_AT_ONCE = 2**20


def norm(values: Floats) -> float:
    """The Euclidean norm, without under- or overflow."""
    largest = float(np.abs(values).max(initial=0))
    return largest * float(np.linalg.norm(values / largest)) if 0 < largest < np.inf else largest


class Fields(NamedTuple):
    """Several fields at the same rows, each divided by its scale so that its units do not matter."""

    values: Floats  # (fields, n)
    scales: Floats  # (fields,)

    @staticmethod
    def of(values: Floats, weights: Floats, same_unit: bool) -> Fields:
        """From `values` of shape (fields, n) and `weights` that sum to one. The scale is the standard deviation."""
        if same_unit:
            return Fields(np.ascontiguousarray(values), np.ones(len(values)))
        roots = np.sqrt(weights)
        scales = np.ones(len(values))
        for k, own in enumerate(values):
            size = norm(roots * own)
            deviation = norm(roots * (own - own @ weights))
            scales[k] = deviation if deviation > 1e-12 * size else size or 1.0
        return Fields(np.ascontiguousarray(values / scales[:, None]), scales)

    @property
    def mixture(self) -> Floats:
        """One field that holds the terms of all, for the searches that take only one."""
        return _MIXING ** np.arange(len(self.values)) @ self.values


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i asks that (L u)(points[i]) = values[i]; the error is sqrt(Σ weights · residual²).

    L is the identity, or for an equation Σ operator[α][i] ∂^α, where α lists the axes to differentiate along.
    With several `fields`, `values` is their mixture, and the error sums over all of them.
    """

    kind: Literal["formula", "data", "equation"]
    variables: tuple[str, ...]
    points: Floats
    values: Floats
    weights: Floats
    operator: dict[tuple[int, ...], Floats] = field(default_factory=dict)
    total_weight: float = 1.0  # of data, whose `weights` sum to one
    fields: Fields | None = None
    metadata: Metadata = field(default_factory=Metadata)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def targets(self) -> Floats:
        """What is fitted, of shape (fields, n)."""
        return self.values[None] if self.fields is None else self.fields.values

    @property
    def scales(self) -> Floats:
        """By what each field was divided."""
        return np.ones(1) if self.fields is None else self.fields.scales

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def size(self) -> float:
        """The norm of the target."""
        return self.norm(self.targets)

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
        if len(self) <= _ROWS_AT_ONCE:
            return norm(self.roots * values)
        parts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(self), _ROWS_AT_ONCE))
        return norm(np.array([norm(self.roots[part] * values[..., part]) for part in parts]))

    def residual(self, fields: Floats) -> Floats:
        """Of a fit of shape (fields, n), weighted so that a row of mean weight keeps the target's units."""
        residual: Floats = (self.targets - fields) * np.sqrt(self.weights / self.weights.mean())
        return residual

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

    def take(self, index: Ints | Flags, weights: Floats | None = None) -> Rows:
        return replace(
            self,
            points=np.asfortranarray(self.points[index]),
            values=self.values[index],
            weights=self.weights[index] if weights is None else weights,
            operator={axes: factors[index] for axes, factors in self.operator.items()},
            fields=self.fields and self.fields._replace(values=self.fields.values[:, index]),
        )

    def with_targets(self, targets: Floats) -> Rows:
        """The same rows with other values, of shape (fields, n)."""
        if len(targets) == 1:
            return replace(self, values=targets[0], fields=None)
        fields = Fields(targets, self.scales)
        return replace(self, values=fields.mixture, fields=fields)

    def place(self, row: int) -> str:
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.variables[:6], self.points[row], strict=False))
