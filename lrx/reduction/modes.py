"""A model's POD modes, as functions that can be evaluated anywhere."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.expansion.stored import Stored, StoredExpansion

# Takes points of shape (n, d) to values of shape (n, columns).
Table = Callable[[Floats], Floats]

_NEIGHBOURS = 20  # for each variable, through which radial functions pass between scattered points
_MARGIN = 0.02  # of each axis, over which a table is continued: Gauss points and cell centres stop short of the ends
_MOST_REMEMBERED = 20_000_000  # values


class Cached(Stored):
    """A stored object that works out functions of itself on first use. They are left out of a pickle."""

    def __getstate__(self) -> dict[str, Any]:
        fields = {name: self.__dict__[name] for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}


class _Modes(Cached):
    fields: int | None = Field(default=None, ge=2)  # a mode has a part for each, if there are several

    def at(self, points: Floats) -> Floats:
        """Of shape (n, modes, fields). The last answer is kept, since a model is often asked at the same points."""
        last = self.__dict__.get("_last")
        if last is not None and np.array_equal(last[0], points):
            return np.asarray(last[1])
        values = self._columns(points)
        values = values.reshape(len(points), values.shape[1] // (self.fields or 1), self.fields or 1)
        if values.size <= _MOST_REMEMBERED:
            self.__dict__["_last"] = points.copy(), values
        return values

    def combination(self, coefficients: Floats, points: Floats) -> Floats:
        """With coefficients of shape (modes,) or (n, modes). Returns shape (fields, n)."""
        return np.einsum("nmf,nm->fn" if coefficients.ndim > 1 else "nmf,m->fn", self.at(points), coefficients)

    def _columns(self, points: Floats) -> Floats:
        raise NotImplementedError


class FormulaModes(_Modes):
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

    def _columns(self, points: Floats) -> Floats:
        total = np.zeros((len(points), len(self)))
        for weights, snapshot in zip(np.transpose(self.weights), self.snapshots, strict=True):
            total += np.outer(snapshot._values(points), weights)
        return total


class TableModes(_Modes):
    """Values on a tensor grid, whose last axis runs fastest, or at scattered points."""

    kind: Literal["table"] = "table"
    coordinates: list[list[float]] = Field(min_length=1)  # for each variable: its axis, or its column
    degree: Literal[1, 3] | None = None  # of the spline on the grid; None for scattered points
    values: list[list[float]] = Field(min_length=1)  # for each mode and, within it, each field

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        lengths = list(map(len, self.coordinates))
        counts = [math.prod(lengths)] if self.degree else lengths
        if len({*map(len, self.values), *counts}) > 1 or len(self.values) % (self.fields or 1):
            raise ValueError("a mode needs one value for each point")
        return self

    @staticmethod
    def of(points: Floats, modes: Floats) -> TableModes:
        """For `modes` of shape (modes, fields, n)."""
        fields = modes.shape[1] if modes.shape[1] > 1 else None
        values = modes.reshape(-1, len(points))
        axes = [np.unique(column) for column in points.T]
        if math.prod(map(len, axes)) != len(points) or len(np.unique(points, axis=0)) != len(points):
            return TableModes(coordinates=points.T.tolist(), values=values.tolist(), fields=fields)
        values = values[:, np.lexsort(points.T[::-1])]
        degree = _better_degree(axes, values.T.reshape(*map(len, axes), -1))
        return TableModes(coordinates=[a.tolist() for a in axes], degree=degree, values=values.tolist(), fields=fields)

    def __len__(self) -> int:
        return len(self.values) // (self.fields or 1)

    @cached_property
    def _table(self) -> Table:
        values = np.array(self.values).T
        if self.degree is None:
            return _between_points(np.array(self.coordinates).T, values)
        axes = list(map(np.array, self.coordinates))
        return _on_grid(axes, values.reshape(*map(len, axes), -1), self.degree)

    def _columns(self, points: Floats) -> Floats:
        return self._table(np.nan_to_num(points))


def _better_degree(axes: list[Floats], table: Floats) -> Literal[1, 3]:
    """Kinks on grid lines want straight pieces, smooth modes cubic ones: see which finds every second line."""
    coarse_axes, coarse_table = [axis[::2] for axis in axes], table[(slice(None, None, 2),) * len(axes)]
    inside = np.ix_(*(np.arange(2 * len(axis) - 1) for axis in coarse_axes))
    probes = np.stack(np.broadcast_arrays(*(axis[i] for axis, i in zip(axes, inside, strict=True))), axis=-1)
    linear, cubic = (np.linalg.norm(_on_grid(coarse_axes, coarse_table, k)(probes) - table[inside]) for k in (1, 3))
    return 1 if linear <= cubic else 3


def _on_grid(axes: list[Floats], table: Floats, degree: int) -> Table:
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
    low, high = np.array([(own[0], own[-1]) for own in knots]).T
    margin = _MARGIN * (high - low)
    return lambda at: function(np.clip(at, low - margin, high + margin))


def _between_points(points: Floats, values: Floats) -> Table:
    """Radial functions through the nearest points. At the points themselves, the values are looked up."""
    from scipy.interpolate import RBFInterpolator
    from scipy.spatial import KDTree

    points, first = np.unique(points, axis=0, return_index=True)
    varying = np.ptp(points, axis=0) > 0
    lengths = np.ptp(points, axis=0)[varying]
    nodes, values = points[:, varying] / lengths, values[first]
    tree, radial = KDTree(nodes), RBFInterpolator(nodes, values, neighbors=_NEIGHBOURS * len(lengths))

    def table(at: Floats) -> Floats:
        at = at[:, varying] / lengths
        distances, nearest = tree.query(at)
        found = values[nearest]
        if distances.any():
            found[distances > 0] = radial(at[distances > 0])
        return found

    return table
