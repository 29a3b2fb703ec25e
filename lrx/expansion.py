"""A Linear/Ridge expansion as it is stored, and its evaluation. Nothing here needs compiling."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from lrx.arrays import Floats
from lrx.errors import InputError
from lrx.formula import Node, parse, parse_profile, substitute, variable
from lrx.formula.spline import Spline
from lrx.problem.rows import tabulate


class Stored(BaseModel):
    """Part of a file. Its fields read as attributes or, as in the JSON, by key."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    def __getitem__(self, key: str) -> Any:
        return getattr(self, key)


class StoredSpline(Stored):
    low: float
    high: float
    periodic: bool
    coefficients: list[float] = Field(min_length=4)

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not self.low < self.high:
            raise ValueError("low must be below high")
        return self

    @staticmethod
    def of(spline: Spline) -> StoredSpline:
        return StoredSpline(
            low=spline.low,
            high=spline.high,
            periodic=spline.periodic,
            coefficients=spline.coefficients.tolist(),
        )

    def spline(self) -> Spline:
        return Spline(self.low, self.high, np.array(self.coefficients), self.periodic)

    def formula(self) -> Node:
        return self.spline().of(variable("xi"))


class StandardErrors(Stored):
    """None for a number that was fixed."""

    coefficient: float
    direction: list[float | None]
    offset: float | None = None


class BasisTerm(Stored):
    function: str
    coefficient: float
    standard_error: float | None = None


class RidgeTerm(Stored):
    profile: str
    direction: list[float]
    offset: float
    coefficient: float
    unused: bool = False
    standard_errors: StandardErrors | None = None
    spline: StoredSpline | None = None

    def formula(self, parameters: dict[str, float]) -> Node:
        """The profile, in xi."""
        return parse_profile(self.profile, parameters) if self.spline is None else self.spline.formula()

    def speed(self, variables: Sequence[str]) -> float | None:
        """With two variables, unless both are x, y or z: how fast the ridge moves through space."""
        time = time_axis(variables)
        if len(variables) != 2 or set(variables) <= set("xyz") or not self.direction[1 - time]:
            return None
        return 0.0 - self.direction[time] / self.direction[1 - time]


def ridge_formula(
    profile: Node, variables: Sequence[str], direction: Iterable[Node | float], offset: Node | float
) -> Node:
    """profile(direction · x + offset), summed in the order that the kernels use."""
    terms = (variable(name) * component for name, component in zip(variables, direction, strict=True))
    return substitute([profile], {"xi": reduce(Node.__add__, terms) + offset})[0]


def superposed(terms: Iterable[tuple[Floats | float, Node]], variables: Sequence[str], points: Floats) -> Floats:
    """Σ coefficient · formula, with one coefficient or one for each point. Where it is zero, the formula is ignored."""
    total = np.zeros(len(points))
    with np.errstate(all="ignore"):
        for coefficient, node in terms:
            if np.any(coefficient):
                total += np.where(coefficient, coefficient * tabulate(node, tuple(variables), points), 0.0)
    total[np.isnan(points).any(axis=1)] = np.nan
    return total


def time_axis(variables: Sequence[str]) -> int:
    """The variable that is called t or time, or else the first that is not called x."""
    names = [name.lower() for name in variables]
    timelike = (k for k, name in enumerate(names) if name == "t" or name.startswith(("time", "t_")))
    return next(timelike, int(names[0] == "x" and len(names) > 1))


def as_points(points: Any, variables: Sequence[str]) -> Floats:
    remedy = f"Give an array of shape (n, {len(variables)}), with the columns {', '.join(variables)}."
    try:
        array = np.asarray(points).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError("The points are not real numbers.", remedy) from None
    if array.ndim < 2 and (len(variables) == 1 or array.size == len(variables)):
        array = array.reshape(-1, len(variables))
    if array.ndim != 2 or array.shape[1] != len(variables):
        raise InputError(f"The points have shape {array.shape}.", remedy)
    return array


class Expansion(Stored):
    variables: list[str] = Field(min_length=1)
    parameters: dict[str, float]
    basis: list[BasisTerm]
    ridges: list[RidgeTerm]

    @model_validator(mode="after")
    def _directions_fit(self) -> Self:
        if any(len(ridge.direction) != len(self.variables) for ridge in self.ridges):
            raise ValueError("a direction needs one component for each variable")
        return self

    def _terms(self) -> list[tuple[float, Node]]:
        terms = [(term.coefficient, parse(term.function, self.variables, self.parameters)) for term in self.basis]
        return terms + [
            (r.coefficient, ridge_formula(r.formula(self.parameters), self.variables, r.direction, r.offset))
            for r in self.ridges
        ]

    def _values(self, points: Floats) -> Floats:
        return superposed(self._terms(), self.variables, points)
