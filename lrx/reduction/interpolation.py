"""An expansion's numbers as functions of the parameters: stored as samples, evaluated in microseconds."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats, Ints
from lrx.expansion.stored import Stored

Point = Sequence[float] | Floats  # a value of each parameter
Interpolant = Callable[[Point], Floats]
Kernel = Literal["linear", "cubic", "quintic", "septic", "multiquadric"]

_POWERS = {"linear": 1, "cubic": 3, "quintic": 5, "septic": 7}
_RANK_TOLERANCE = 1e-14


class Scheme(Stored):
    """How to interpolate.

    A spline is a tensor product on a grid of points. A polynomial with fewer terms than points is their
    least-squares fit. Radial functions come with a polynomial, and see each parameter's range as of length one.
    """

    kind: Literal["spline", "polynomial", "radial"]
    degree: int = Field(default=3, ge=1, le=9)  # of a spline
    exponents: list[list[int]] = []  # of each term of the polynomial
    logarithmic: list[bool] = []  # the parameters whose logarithm is taken
    kernel: Kernel | None = None  # None is quintic where there are points enough, and otherwise cubic
    width: float | None = Field(default=None, gt=0)  # of a multiquadric

    def through(self, points: Floats, values: Floats) -> Interpolation:
        """For `points` of shape (n, parameters) and `values` of shape (n, numbers)."""
        scheme = {name: getattr(self, name) for name in Scheme.model_fields}
        return Interpolation(points=points.tolist(), values=values.tolist(), **scheme)

    def coordinates(self, points: Floats) -> Floats:
        """The points, of shape (n, parameters), with the logarithms taken."""
        columns, points = np.flatnonzero(self.logarithmic), points.copy()
        points[:, columns] = np.log(points[:, columns])
        return points

    def description(self, names: Sequence[str]) -> str:
        flags = self.logarithmic or [False] * len(names)
        arguments = ", ".join(f"log {name}" if flag else name for name, flag in zip(names, flags, strict=True))
        if self.kind == "spline":
            return f"a spline of degree {self.degree} in {arguments}"
        if self.kind == "polynomial":
            return f"a polynomial of degree {max(map(sum, self.exponents))} in {arguments}"
        return f"{self.kernel or 'polyharmonic'} radial functions in {arguments}"


class Interpolation(Scheme):
    """`values[i]` belong to the parameter values `points[i]`."""

    points: list[list[float]] = Field(min_length=1)
    values: list[list[float]]

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if len(self.values) != len(self.points) or len(set(map(len, self.values))) > 1:
            raise ValueError("the tables differ in size")
        if len({*map(len, self.points), *map(len, self.exponents)}) > 1 or len(self.exponents) > len(self.points):
            raise ValueError("the points and the exponents differ in size")
        if (self.kind == "polynomial" or self.kernel) and not self.exponents:
            raise ValueError("the polynomial has no terms")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether format 1 can say it."""
        return self.kernel is None and (self.kind != "polynomial" or len(self.exponents) == len(self.points))

    def interpolant(self, box: Floats) -> Interpolant:
        """A function that is valid inside `box`, of shape (2, parameters)."""
        points, values, box = self.coordinates(np.array(self.points)), np.array(self.values), self.coordinates(box)
        if self.kind == "spline":
            plain = _spline(points, values, self.degree)
        elif self.kind == "polynomial":
            plain = _polynomial(points, values, np.array(self.exponents), box)
        else:
            plain = RadialFunctions(self, points, box).through(values)
        flags = self.logarithmic
        if not any(flags):
            return plain
        return lambda at: plain([math.log(x) if flag else x for flag, x in zip(flags, at, strict=True)])


def exponents_up_to(degree: int, dimension: int) -> list[list[int]]:
    """Of all monomials of at most that total degree, the lowest first."""
    products = (itertools.combinations_with_replacement(range(dimension), total) for total in range(degree + 1))
    return [[axes.count(k) for k in range(dimension)] for axes in itertools.chain(*products)]


def lattice_step(dimension: int) -> Floats:
    """The inverse powers of the generalised golden ratio. Their multiples, modulo one, fill a cube evenly."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return ratio ** -np.arange(1.0, dimension + 1)


def lattice(count: int, dimension: int) -> Floats:
    """Points that fill the unit cube evenly, of shape (count, dimension)."""
    return (0.5 + np.arange(1, count + 1)[:, None] * lattice_step(dimension)) % 1


class _Axis(NamedTuple):
    """A spline's pieces along one parameter."""

    breaks: list[float]  # the inner ones
    spans: list[tuple[float, float]]  # each piece's centre and radius
    pieces: list[Floats]  # each piece's B-splines, in powers of the distance from its centre over its radius
    order: int


def _spline(points: Floats, values: Floats, degree: int) -> Interpolant:
    """A tensor product of not-a-knot splines."""
    from scipy.interpolate import BSpline, make_interp_spline

    nodes = [np.unique(column) for column in points.T]
    table = values[np.lexsort(points.T[::-1])].reshape(*map(len, nodes), values.shape[1])
    axes = []
    for k, x in enumerate(nodes):
        if len(x) == 1:
            axes.append(_Axis([], [(0.0, 1.0)], [np.ones((1, 1))], 1))
            continue
        order = min(degree + 1, len(x))
        spline = make_interp_spline(x, np.moveaxis(table, k, 0), order - 1)
        table, breaks = np.moveaxis(spline.c, 0, k), np.unique(spline.t)
        pieces, unit = [], np.linspace(0, 1, order + 2)[1:-1]
        for low, high in itertools.pairwise(breaks):
            local = BSpline.design_matrix(low + unit * (high - low), spline.t, order - 1).data.reshape(order, order)
            pieces.append(np.linalg.solve(np.vander(2 * unit - 1, increasing=True), local))
        centres, radii = (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks) / 2
        spans = list(zip(centres.tolist(), radii.tolist(), strict=True))
        axes.append(_Axis(breaks[1:-1].tolist(), spans, pieces, order))
    table = np.ascontiguousarray(table)
    if len(axes) == 1:
        return _on_one_axis(axes[0], table)

    def evaluate(at: Point) -> Floats:
        cells = [bisect_right(axis.breaks, x) for axis, x in zip(axes, at, strict=True)]
        part = table[tuple(slice(cell, cell + axis.order) for cell, axis in zip(cells, axes, strict=True))]
        for (_, spans, pieces, order), cell, x in zip(axes, cells, at, strict=True):
            centre, radius = spans[cell]
            z = (x - centre) / radius
            part = np.dot([z**power for power in range(order)], pieces[cell]).dot(part.reshape(order, -1))
        return part

    return evaluate


def _on_one_axis(axis: _Axis, table: Floats) -> Interpolant:
    """With one parameter, each piece's polynomial can be worked out beforehand."""
    breaks, spans, pieces, order = axis
    polynomials = [piece @ table[cell : cell + order] for cell, piece in enumerate(pieces)]
    powers = np.arange(float(order))

    def evaluate(at: Point) -> Floats:
        cell = bisect_right(breaks, at[0])
        centre, radius = spans[cell]
        return (((at[0] - centre) / radius) ** powers).dot(polynomials[cell])

    return evaluate


def chebyshev_table(points: Floats, exponents: Ints, box: Floats) -> Floats:
    """The products of Chebyshev polynomials on `box` with those degrees, of shape (points, terms)."""
    angles = np.arccos(np.clip(2 * (points - box[0]) / (box[1] - box[0]) - 1, -1, 1))
    return np.cos(angles[:, None, :] * exponents).prod(axis=2)


def _polynomial(points: Floats, values: Floats, exponents: Ints, box: Floats) -> Interpolant:
    axes = [(low, 2 / (high - low)) for low, high in box.T.tolist()]
    degrees = np.arange(exponents.max() + 1.0)
    first, *others = np.ascontiguousarray(exponents.T + len(degrees) * np.arange(len(axes))[:, None])
    multiples = np.kron(np.eye(len(axes)), degrees).T.copy()

    def terms(at: Point) -> Floats:
        """A row of `chebyshev_table`, in the fewest calls of NumPy."""
        angles = []
        for (low, stretch), x in zip(axes, at, strict=True):
            z = (x - low) * stretch - 1
            if not -1 < z < 1:
                z = math.copysign(1, z)
            angles.append(math.acos(z))
        table = np.cos(multiples.dot(angles))
        product = table[first]
        for index in others:
            product *= table[index]
        return product

    matrix = np.array([terms(point) for point in points.tolist()])
    if len(exponents) == len(points):
        coefficients = np.linalg.solve(matrix, values)
    else:
        coefficients = np.linalg.lstsq(matrix, values, rcond=_RANK_TOLERANCE)[0]
    return lambda at: terms(at).dot(coefficients)


class RadialFunctions:
    """One round each point, and the polynomial's terms; the constant is the first of those."""

    def __init__(self, scheme: Scheme, points: Floats, box: Floats) -> None:
        self.centre, self.lengths = points.mean(axis=0), box[1] - box[0]
        self.nodes = (points - self.centre) / self.lengths
        kernel, exponents = scheme.kernel, scheme.exponents
        if kernel is None:
            kernel, exponents = "quintic", exponents_up_to(2, len(self.centre))
            if len(points) < 2 * len(exponents):
                kernel, exponents = "cubic", exponents_up_to(1, len(self.centre))
        self.exponents = np.array(exponents)
        # Each kernel is a power of the squared distance, to which a multiquadric adds its squared width.
        self.power, self.shift = _POWERS.get(kernel, 1) / 2, (scheme.width or 0.0) ** 2

    def _terms(self, place: Floats) -> Floats:
        radial = (np.square(self.nodes - place).sum(axis=1) + self.shift) ** self.power
        return np.concatenate([radial, (place**self.exponents).prod(axis=1)])

    def matrix(self) -> Floats:
        """The conditions at the points, then that the radial part is orthogonal to the polynomial."""
        top, extra = np.array([self._terms(node) for node in self.nodes]), len(self.exponents)
        return np.vstack([top, np.hstack([top[:, len(self.nodes) :].T, np.zeros((extra, extra))])])

    def through(self, values: Floats) -> Interpolant:
        mean = values.mean(axis=0)
        sides = np.vstack([values - mean, np.zeros((len(self.exponents), len(mean)))])
        coefficients = np.linalg.lstsq(self.matrix(), sides, rcond=_RANK_TOLERANCE)[0]
        coefficients[len(self.nodes)] += mean
        return lambda at: self._terms((at - self.centre) / self.lengths).dot(coefficients)
