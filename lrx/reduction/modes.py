"""The trained linear part of a model, as functions that can be evaluated anywhere."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.expansion.stored import Stored, StoredExpansion


class FormulaModes(Stored):
    """Mode m is Σₖ weights[m][k] · snapshots[k](x), which is exact between the training points too."""

    kind: Literal["formula"] = "formula"
    snapshots: list[StoredExpansion]
    weights: list[list[float]] = Field(min_length=1)

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if set(map(len, self.weights)) != {len(self.snapshots)}:
            raise ValueError("a mode needs one weight for each snapshot")
        return self

    def __len__(self) -> int:
        return len(self.weights)

    def combination(self, coefficients: Floats, points: Floats) -> Floats:
        total = np.zeros(len(points))
        for factor, snapshot in zip((coefficients @ self.weights).T, self.snapshots, strict=True):
            total += factor * snapshot._values(points)
        return total


class TableModes(Stored):
    """Values on a tensor grid, whose last axis runs fastest, or at scattered points."""

    kind: Literal["table"] = "table"
    coordinates: list[list[float]] = Field(min_length=1)  # for each variable: its axis, or its column
    degree: Literal[1, 3] | None = None  # of the spline on the grid; None for scattered points
    values: list[list[float]] = Field(min_length=1)

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        lengths = list(map(len, self.coordinates))
        if len({*map(len, self.values), *([math.prod(lengths)] if self.degree else lengths)}) > 1:
            raise ValueError("a mode needs one value for each point")
        return self

    @staticmethod
    def of(points: Floats, values: Floats) -> TableModes:
        axes = [np.unique(column) for column in points.T]
        if math.prod(map(len, axes)) != len(points) or len(np.unique(points, axis=0)) != len(points):
            return TableModes(coordinates=points.T.tolist(), values=values.tolist())
        values = values[:, np.lexsort(points.T[::-1])]
        # Kinks on grid lines want straight pieces, smooth modes cubic ones: see which finds every second line.
        table = values.T.reshape(*map(len, axes), -1)
        coarse = [axis[::2] for axis in axes], table[(slice(None, None, 2),) * len(axes)]
        inside = np.ix_(*(np.arange(0, 2 * len(axis) - 1) for axis in coarse[0]))
        probes = np.stack(np.broadcast_arrays(*(a[i] for a, i in zip(axes, inside, strict=True))), axis=-1)
        linear, cubic = (np.linalg.norm(_on_grid(*coarse, k)(probes) - table[inside]) for k in (1, 3))
        return TableModes(
            coordinates=[axis.tolist() for axis in axes],
            degree=1 if linear <= cubic else 3,
            values=values.tolist(),
        )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _function(self) -> Callable[[Floats], Floats]:
        values = np.array(self.values).T
        if self.degree:
            axes = list(map(np.array, self.coordinates))
            return _on_grid(axes, values.reshape(*map(len, axes), -1), self.degree)
        from scipy.interpolate import RBFInterpolator

        points, index = np.unique(np.array(self.coordinates).T, axis=0, return_index=True)
        varying = np.ptp(points, axis=0) > 0
        lengths = np.ptp(points, axis=0)[varying]
        local = RBFInterpolator(points[:, varying] / lengths, values[index], neighbors=20 * len(lengths))
        return lambda at: local(at[:, varying] / lengths)

    def combination(self, coefficients: Floats, points: Floats) -> Floats:
        return (self._function(np.nan_to_num(points)) * coefficients).sum(axis=1)


def _on_grid(axes: list[Floats], table: Floats, degree: int) -> Callable[[Floats], Floats]:
    """A tensor spline that keeps its edge values outside the grid."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    knots, degrees = [], []
    for k, axis in enumerate(axes):
        if len(axis) == 1:
            axis, table = np.append(axis, axis[0] + abs(axis[0]) + 1), np.repeat(table, 2, axis=k)
        spline = make_interp_spline(axis, np.moveaxis(table, k, 0), min(degree, len(axis) - 1))
        table = np.moveaxis(spline.c, 0, k)
        knots.append(spline.t)
        degrees.append(spline.k)
    function = NdBSpline(tuple(knots), table, tuple(degrees))
    low, high = np.array([(t[0], t[-1]) for t in knots]).T
    margin = 0.02 * (high - low)  # Gauss points and cell centres stop short of the boundary
    return lambda at: function(np.clip(at, low - margin, high + margin))
