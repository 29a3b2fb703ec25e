"""What a model that was trained on an equation stores: that equation, and the waves that were learned from it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.config import Config
from lrx.expansion.stored import Stored, StoredExpansion
from lrx.formula.bundle import Bundle
from lrx.problem.bound.approximation import Approximation
from lrx.problem.equation import Posed


class StoredEquation(Stored):
    """The equation as its config states it, so that it can be posed for any value of the parameters."""

    entries: dict[str, Any]  # the config's `parameters`, `domain` and `target`
    has_period: bool
    is_bounded: bool  # whether the model's stated errors are bounds; otherwise they are residuals

    @staticmethod
    def of(config: Config, has_period: bool, is_bounded: bool) -> StoredEquation:
        entries = {key: config.entries[key] for key in ("parameters", "domain", "target") if key in config.entries}
        plain = json.loads(json.dumps(entries, default=lambda array: np.asarray(array).tolist()))
        return StoredEquation(entries=plain, has_period=has_period, is_bounded=is_bounded)

    def posed(self, values: Mapping[str, float]) -> Posed:
        """The equation for these values of the trained parameters."""
        parameters = {**values, **(self.entries.get("parameters") or {})}  # the others may be formulas of these
        experiment = Config(self.entries | {"parameters": parameters, "basis": "1"}).experiment(values)
        return replace(Posed.of(experiment), has_period=self.has_period)


class LearnedSolution(Stored):
    """An expansion whose numbers all depend on the parameters, while its terms and its knots do not.

    `template` is the expansion at one value. The model interpolates the numbers that `numbers_of` takes out of it.
    """

    template: StoredExpansion

    def labels(self) -> list[str]:
        entries = self.template.model_dump()
        return [
            f"{label} {k}" if isinstance(holder[key], list) else label
            for label, holder, key in _places(entries)
            for k in range(1, np.size(holder[key]) + 1)
        ]

    def suits(self, variables: int, fields: int) -> bool:
        return (variables, fields) == (len(self.template.variables), 1)

    def expansion(self, numbers: Floats) -> StoredExpansion:
        """The expansion with these numbers, of shape (size,)."""
        entries, start = self.template.model_dump(), 0
        for _, holder, key in _places(entries):
            own = numbers[start : start + np.size(holder[key])]
            holder[key] = own.reshape(np.shape(holder[key])).tolist()
            start += len(own)
        return StoredExpansion.model_validate(entries)

    def values(self, numbers: Floats, points: Floats) -> Floats:
        """Shape (1, n), at points of shape (n, 2). The numbers hold for all points, or have a row for each."""
        if numbers.ndim == 1:
            return self.expansion(numbers)._values(points)[None]
        rows, index = np.unique(numbers, axis=0, return_inverse=True)
        values = np.empty((1, len(points)))
        for k, row in enumerate(rows):
            values[:, index.ravel() == k] = self.values(row, points[index.ravel() == k])
        return values

    def add_on_grid(self, numbers: Floats, axes: list[Floats], out: Floats) -> None:
        """Add the solution for each row of `numbers` to `out`, of shape (rows, 1, *lengths of the axes)."""
        inputs: dict[Any, Floats] = dict(zip(self.template.variables, np.ix_(*axes), strict=True))
        with np.errstate(all="ignore"):
            for row, field in zip(numbers, out, strict=True):
                field += Bundle([Approximation.of(self.expansion(row)).formula])(inputs)[0]


def numbers_of(expansion: StoredExpansion) -> list[float]:
    """All numbers of an expansion but its knots, in the order of a `LearnedSolution`."""
    return list(np.hstack([holder[key] for _, holder, key in _places(expansion.model_dump())]).tolist())


def _places(entries: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Where a dumped expansion has a number or a list of them: a label, the dict that holds it, and its key there."""
    for name in entries["parameters"]:
        yield f"parameter {name}", entries["parameters"], name
    for name, estimate in ((entries["unknowns"] or {}) | (entries["derived"] or {})).items():
        yield name, estimate, "value"
    for term in entries["basis"]:
        yield f"basis {term['function']}", term, "coefficient"
    for j, ridge in enumerate(entries["ridges"], 1):
        for key in ("direction", "offset", "coefficient"):
            yield f"term {j} {key}", ridge, key
        for key, name in (("spline", "profile"), ("path", "path"), ("width", "width"), ("amplitude", "amplitude")):
            if isinstance(ridge[key], dict):
                yield f"term {j} {name}", ridge[key], "coefficients"
