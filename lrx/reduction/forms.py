"""A form is a model whose shared shapes are settled. It finds the numbers for one value of the parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.data.metadata import Metadata
from lrx.problem.bound.approximation import Approximation
from lrx.problem.rows import Rows
from lrx.problem.saved import Record
from lrx.reduction.family import Family
from lrx.reduction.interpolation import Point
from lrx.reduction.shapes import Shapes
from lrx.runs.executors import Halted

# A relative error below this counts as exact.
SETTLED = 1e-9
# The single fits aim at this share of the tolerance, and leave the rest to the interpolation.
FITS_SHARE = 0.3
_HOPELESS = 1e300  # stands for an error that is not finite, which JSON cannot hold
_SENSITIVITY_ROWS = 2000
_SENSITIVITY_STEP = 1e-6


class Sample(Record):
    """The fit at one value of the parameters."""

    at: list[float]
    numbers: list[float]  # in the order of `Shapes`
    error: float  # relative
    evaluations: int = 0
    regular: bool = True  # False if ridges have merged or vanished, which leaves their numbers open
    gains: list[float] = []  # by how much the squared error grows without each ridge
    rates: list[float] = []  # r for each ridge exp(r·xi) whose offset and coefficient are one number, otherwise 0


class Order(NamedTuple):
    """The task to fit one sample: where, and what the samples so far suggest."""

    at: list[float]
    anchor: Sample  # the nearest sample so far
    guess: Floats  # the numbers that the neighbours predict
    usual_error: float  # a fit that is worse than this gets a global search


@dataclass(frozen=True, eq=False)
class Form:
    """A kind of model with its shared shapes: ridges, formulas, waves or the solution of an equation.

    A subclass defines `fit`. The sampler, the interpolation and the validation are the same for all.
    """

    family: Family
    shapes: Shapes
    known: tuple[Sample, ...]  # fitted along with the shapes; the first is near the centre of the ranges
    evaluations: int = 0
    seen: frozenset[tuple[float, ...]] = frozenset()  # the values on which profiles were learned
    # For each snapshot, what POD modes that were trained without it leave of it.
    unseen_errors: dict[tuple[float, ...], float] = field(default_factory=dict)
    between: Floats | None = None  # for each variable, the relative error that is added on its withheld lines
    notes: tuple[str, ...] = ()
    doubt: str | None = None  # why the model may be wrong in a way that its validation cannot show

    def fit(self, order: Order, halted: Halted) -> Sample:
        """The best numbers at `order.at`, continued from the neighbours so that they can be interpolated."""
        raise NotImplementedError

    def table(self, samples: list[Sample]) -> Floats:
        """The numbers to interpolate, of shape (samples, size)."""
        return np.array([sample.numbers for sample in samples])

    def error(self, at: Point, numbers: Floats) -> float:
        """The relative error of the model with these numbers."""
        rows = self.family.rows(at)
        error = rows.norm(residual(self.shapes, rows, numbers, self.family.values(at))) / self.family.size(rows)
        return error if error < _HOPELESS else _HOPELESS

    def sensitivities(self, sample: Sample, numbers: Floats) -> Floats:
        """By about how much a change of one in each of a sample's `numbers` changes its relative error."""
        return self._sensitivities_of(sample, numbers, len(numbers))

    def _sensitivities_of(self, sample: Sample, numbers: Floats, count: int) -> Floats:
        """Of the first `count` numbers."""
        whole, values = self.family.rows(sample.at), self.family.values(sample.at)
        rows = whole.take(np.random.default_rng(0).permutation(len(whole))[:_SENSITIVITY_ROWS])
        here = residual(self.shapes, rows, numbers, values)
        steps = _SENSITIVITY_STEP * np.where(numbers, np.abs(numbers), 1.0)
        changes = [
            rows.norm(residual(self.shapes, rows, numbers + step, values) - here) for step in np.diag(steps)[:count]
        ]
        return np.nan_to_num(changes / steps[:count] / self.family.size(rows), posinf=0)


def residual(shapes: Shapes, rows: Rows, numbers: Floats, values: dict[str, float]) -> Floats:
    """The rows' targets less the model, of shape (fields, n), in the rows' scales."""
    if not rows.operator:
        return rows.targets - shapes._values(rows.points, numbers, values) / rows.scales[:, None]
    if shapes.solution is not None:
        return rows.targets - rows.apply(Approximation.of(shapes.solution.expansion(numbers)).formula)
    coefficients, nodes, _ = shapes._formulas(shapes._split(numbers), values)
    return rows.targets - sum(own * rows.apply(node) for own, node in zip(coefficients, nodes, strict=True) if own)


def bare_shapes(family: Family, rows: Rows) -> Shapes:
    """With the family's variables, parameters and fields, and no terms."""
    experiment = family.experiment
    return Shapes(
        variables=list(rows.variables),
        parameters={name: value for name, value in experiment.parameters.items() if name not in family.names},
        derived={name: text for name, text in experiment.derived_parameters().items() if name not in family.names},
        metadata=None if rows.metadata == Metadata() else rows.metadata,
        basis=[],
        ridges=[],
    )
