"""An expansion's numbers as functions of the parameters: stored as samples, evaluated in microseconds."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.expansion.stored import Stored

Interpolant = Callable[[Any], Floats]  # of a sequence of parameter values


class Interpolation(Stored):
    """`values[i]` belong to the parameter values `points[i]`."""

    kind: Literal["spline", "polynomial", "radial"]
    points: list[list[float]] = Field(min_length=1)
    values: list[list[float]]
    degree: int = Field(default=3, ge=1, le=9)  # of a spline, whose points form a tensor grid
    exponents: list[list[int]] = []  # of a polynomial: its Chebyshev degrees, one set for each point
    logarithmic: list[bool] = []  # the parameters whose logarithm is taken

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        tables: list[Any] = [self.points, self.values, *([self.exponents] if self.kind == "polynomial" else [])]
        if any(len(table) != len(self.points) or len(set(map(len, table))) > 1 for table in tables):
            raise ValueError("the tables differ in size")
        return self

    def interpolant(self, box: Floats) -> Interpolant:
        """A function that is valid inside `box`, of shape (2, parameters)."""
        points, values = np.array(self.points), np.array(self.values)
        logarithmic, box = np.flatnonzero(self.logarithmic), box.copy()
        for table in (points, box):
            table[:, logarithmic] = np.log(table[:, logarithmic])
        if self.kind == "polynomial":
            plain = _polynomial(points, values, np.array(self.exponents), box)
        else:
            plain = _spline(points, values, self.degree) if self.kind == "spline" else _radial(points, values, box)
        if not len(logarithmic):
            return plain
        flags = self.logarithmic
        return lambda at: plain([math.log(x) if flag else x for flag, x in zip(flags, at, strict=True)])


def _spline(points: Floats, values: Floats, degree: int) -> Interpolant:
    """A tensor product of not-a-knot splines."""
    from scipy.interpolate import BSpline, make_interp_spline

    nodes = [np.unique(column) for column in points.T]
    table = values[np.lexsort(points.T[::-1])].reshape(*map(len, nodes), values.shape[1])
    axes: list[Any] = []  # for each: the inner breaks, the pieces' centres and radii, their matrices, the order
    for axis, x in enumerate(nodes):
        if len(x) == 1:
            axes.append(([], [(0.0, 1.0)], [np.ones((1, 1))], 1))
            continue
        k = min(degree, len(x) - 1)
        spline = make_interp_spline(x, np.moveaxis(table, axis, 0), k)
        table, breaks = np.moveaxis(spline.c, 0, axis), np.unique(spline.t)
        # On each piece, the power form of the k + 1 B-splines that live there.
        pieces, unit = [], np.linspace(0, 1, k + 3)[1:-1]
        for low, high in pairwise(breaks):
            local = BSpline.design_matrix(low + unit * (high - low), spline.t, k).data.reshape(k + 1, k + 1)
            pieces.append(np.linalg.solve(np.vander(2 * unit - 1, increasing=True), local))
        spans = list(zip(((breaks[1:] + breaks[:-1]) / 2).tolist(), (np.diff(breaks) / 2).tolist(), strict=True))
        axes.append((breaks[1:-1].tolist(), spans, pieces, k + 1))
    table = np.ascontiguousarray(table)

    def evaluate(at: Sequence[float]) -> Floats:
        cells = [bisect_right(axis[0], x) for axis, x in zip(axes, at, strict=True)]
        part = table[tuple(slice(cell, cell + axis[3]) for cell, axis in zip(cells, axes, strict=True))]
        for (_, spans, pieces, order), cell, x in zip(axes, cells, at, strict=True):
            z = (x - spans[cell][0]) / spans[cell][1]
            part = np.dot([z**power for power in range(order)], pieces[cell]).dot(part.reshape(order, -1))
        return part

    if len(axes) > 1:
        return evaluate
    inner, spans, pieces, order = axes[0]
    merged = [piece @ table[cell : cell + order] for cell, piece in enumerate(pieces)]
    powers = np.arange(float(order))

    def evaluate_one(at: Sequence[float]) -> Floats:
        cell = bisect_right(inner, at[0])
        return (((at[0] - spans[cell][0]) / spans[cell][1]) ** powers).dot(merged[cell])

    return evaluate_one


def _polynomial(points: Floats, values: Floats, exponents: np.ndarray, box: Floats) -> Interpolant:
    axes = [(low, 2 / (high - low)) for low, high in box.T.tolist()]
    degrees = np.arange(exponents.max() + 1.0)
    first, *others = np.ascontiguousarray(exponents.T + len(degrees) * np.arange(len(axes))[:, None])
    spread = np.kron(np.eye(len(axes)), degrees).T.copy()

    def terms(at: Sequence[float]) -> Floats:
        angles = []
        for (low, stretch), x in zip(axes, at, strict=True):
            z = (x - low) * stretch - 1
            angles.append(math.acos(z) if -1 < z < 1 else 0.0 if z > 0 else math.pi)
        table = np.cos(spread.dot(angles))
        product = table[first]
        for index in others:
            product *= table[index]
        return product

    coefficients = np.linalg.solve(np.array([terms(point) for point in points.tolist()]), values)
    return lambda at: terms(at).dot(coefficients)


def _radial(points: Floats, values: Floats, box: Floats) -> Interpolant:
    """The polyharmonic spline r³ with a linear part, or r⁵ with a quadratic one where there are points enough."""
    centre = points.mean(axis=0)
    nodes, count = (points - centre) / (box[1] - box[0]), len(points)
    left, right = np.triu_indices(points.shape[1] + 1)
    power = 5 if count >= 2 * len(left) else 3
    kept = slice(None if power == 5 else points.shape[1] + 1)

    def terms(at: Sequence[float]) -> Floats:
        z = np.append(1.0, (at - centre) / (box[1] - box[0]))
        return np.append(np.square(nodes - z[1:]).sum(axis=1) ** (power / 2), z[left[kept]] * z[right[kept]])

    top = np.array([terms(point) for point in points])
    extra = top.shape[1] - count
    matrix = np.vstack([top, np.hstack([top[:, count:].T, np.zeros((extra, extra))])])
    sides = np.vstack([values - values.mean(axis=0), np.zeros((extra, values.shape[1]))])
    coefficients = np.linalg.lstsq(matrix, sides, rcond=1e-14)[0]
    coefficients[count] += values.mean(axis=0)
    return lambda at: terms(at).dot(coefficients)
